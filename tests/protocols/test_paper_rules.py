"""Each rule of the paper, on one end whose readings the test dictates. Noise is 1 mW and β is 4."""

import random
from collections import Counter

import msgspec
import pytest

from sdrmaxlsp import InputError
from sdrmaxlsp.model.classes import class_length_m, link_class
from sdrmaxlsp.protocols.api import Heard, Listen, Sense, Transmit, TransmitAndSense
from sdrmaxlsp.protocols.constants import MaxLspOptions, departures, derive_constants
from sdrmaxlsp.protocols.dominating import Sweep, dominate
from sdrmaxlsp.protocols.maxlsp import MaxLsp
from sdrmaxlsp.protocols.ruling import Ruling, coordinate, standing_rounds
from support.scripted import SENSOR, play, setting

OVER, UNDER = 1.0001, 0.9999


def three_classes(**changes):
    """d_i is 2, 4 and 8 m, so ω1 is 10, 20 and 40 m."""
    options = MaxLspOptions(separation=5, affectance_budget=0.1, dominating_range=2.5)
    return MaxLsp(setting(longest_m=4.0, **changes), options)


def thres(distance_m, level=1.0):
    return 1 + level * 1e6 / distance_m**3


@pytest.mark.parametrize(("length_m", "number"), [(3, 1), (5.99, 1), (6, 2), (11.9, 2), (24, 4)])
def test_a_class_holds_lengths_within_a_factor_of_two(length_m, number):
    assert link_class(length_m, 3.0) == number
    assert class_length_m(number, 3.0) == 3 * 2**number


@pytest.mark.parametrize(
    ("alpha", "psi", "phi", "separation", "budget"),
    [
        (3, 0.5, 1, 1152 ** (1 / 3) + 2, 0.0625),
        (4, 0.5, 1, 864**0.25 + 2, 0.5 * (1 - 8**-0.25) ** 4),
        (2.5, 0.25, 3, 768**0.4 + 2, 0.25 * (1 - (3 / 16) ** 0.4) ** 2.5),
        (3, 0.9, 0.01, 290880 ** (1 / 3) + 2, 0.01 / 1.01),  # The budget's cap, φ/(1 + φ).
    ],
)
def test_the_constants_follow_the_proof_at_any_exponent(alpha, psi, phi, separation, budget):
    used = derive_constants(setting(alpha=alpha), MaxLspOptions(psi=psi, phi=phi))
    assert (used.separation, used.affectance_budget) == pytest.approx((separation, budget))
    assert used.dominating_range == used.separation


@pytest.mark.parametrize("changes", [{"alpha": 2.0}, {"beta": 1.0}])
def test_there_is_no_proof_at_its_limits(changes):
    with pytest.raises(InputError, match="α > 2 and β > 0 dB"):
        derive_constants(setting(**changes), MaxLspOptions(separation=3))
    assert departures(setting(**changes), MaxLspOptions(separation=3, affectance_budget=1))


def test_the_ruling_is_as_long_as_the_failure_probability_needs():
    lab, options = setting(links=32, nodes=64), MaxLspOptions(failure_probability=2**-10)
    used = derive_constants(lab, options)
    assert (used.rounds, used.coordination_slots) == (16, 20)
    used = derive_constants(lab, MaxLspOptions(c4=2, c5=0.5))
    assert (used.rounds, used.coordination_slots) == (12, 3)
    assert derive_constants(setting(full_duplex=True), options).coordination_slots == 1


@pytest.mark.parametrize(
    ("name", "weaker", "stronger"),
    [("separation", 12, 13), ("affectance_budget", 0.07, 0.06), ("c4", 4, 5), ("c5", 4, 5)],
)
def test_only_a_constant_weaker_than_the_proofs_voids_it(name, weaker, stronger):
    assert len(departures(setting(), MaxLspOptions(**{name: weaker}))) == 1
    assert departures(setting(), MaxLspOptions(**{name: stronger})) == []


@pytest.mark.parametrize(("share", "viable"), [(OVER, True), (UNDER, False)])
def test_a_link_is_viable_from_an_snr_of_beta_times_one_plus_phi(share, viable):
    report, sent = play(MaxLsp(setting(rss_1m_mw=12 * share), MaxLspOptions(phi=2)))
    assert report.outcome.chosen == bool(sent) == viable


def test_a_chosen_sender_transmits_in_every_later_affectance_check():
    protocol = three_classes()
    first, second, third = (plan.check_slot for plan in protocol.classes)
    assert first is None
    for length_m, expected in [(1, {second, third}), (2, {third}), (4, set())]:
        report, sent = play(protocol, length_m=length_m)
        assert report.outcome.chosen
        assert {slot for slot in (second, third) if sent.get(slot) == 0} == expected


@pytest.mark.parametrize("before", [1, 2])
@pytest.mark.parametrize(("share", "stays"), [(UNDER, True), (OVER, False)])
def test_a_sender_quits_when_chosen_links_use_more_than_its_budget(before, share, stays):
    protocol = three_classes()
    slot, limit_mw = protocol.classes[before].check_slot, 1 + 0.1 * (1e6 / 4**3 / 4 - 1)
    report, sent = play(protocol, {slot: limit_mw * share}, length_m=4)
    assert report.outcome.chosen == bool(sent) == stays
    assert stays or report.outcome.slot == slot


@pytest.mark.parametrize(("shorter", "omega_m"), [(0, 10), (1, 20)])
@pytest.mark.parametrize(("share", "stays"), [(UNDER, True), (OVER, False)])
def test_a_longer_link_quits_on_hearing_a_shorter_winner(shorter, omega_m, share, stays):
    protocol = three_classes()
    slot = protocol.classes[shorter].ruling.decisions[-1]
    # The slot before a decision is coordination, in which nobody has won yet.
    report, _ = play(protocol, {slot - 1: 1e9, slot: thres(omega_m) * share}, length_m=4)
    assert report.outcome.chosen == stays
    assert stays or report.outcome.slot == slot


@pytest.mark.parametrize("full_duplex", [False, True])
@pytest.mark.parametrize(("share", "wins"), [(UNDER, True), (OVER, False)])
def test_a_competitor_is_out_when_a_rival_within_omega_wins(full_duplex, share, wins):
    protocol = three_classes(full_duplex=full_duplex)
    ruling = protocol.classes[0].ruling
    heard = dict.fromkeys(range(ruling.start, ruling.stop), thres(10) * share)
    report, sent = play(protocol, heard)
    assert report.outcome.chosen == wins
    assert [slot for slot in ruling.decisions if slot in sent] == [report.outcome.slot] * wins


def test_a_competitor_that_always_meets_a_rival_is_undecided_and_says_so():
    protocol = three_classes(full_duplex=True)
    report, _ = play(protocol, {slot - 1: 1e9 for slot in protocol.classes[0].ruling.decisions})
    assert not report.outcome.chosen
    assert report.caveats == ["a ruling ended with a competitor undecided"]


def test_the_chance_of_standing_doubles_with_each_phase():
    ruling = Ruling(start=7, most_rivals=8, rounds=4000, coordination_slots=3, full_duplex=False)
    assert (ruling.phases, ruling.stop, ruling.decisions[0]) == (5, 7 + 5 * 4000 * 4, 10)
    turns = list(standing_rounds(ruling, random.Random(1)))
    assert turns == sorted(set(turns))
    stood = Counter(turn // 4000 for turn in turns)
    chances = [stood[phase] / 4000 for phase in sorted(stood)]
    assert chances == pytest.approx([1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2], rel=0.15)


def test_coordination_is_a_fair_coin_in_half_duplex_and_one_slot_in_full():
    steps = coordinate(Ruling(0, 2, 1, 1000, False), 5, -3.0, 2.0, random.Random(1))
    actions = [next(steps), *(steps.send(2.0) for _ in range(999))]
    assert [action.slot for action in actions] == list(range(5, 1005))
    assert 450 < sum(action == Transmit(action.slot, -3.0) for action in actions) < 550
    assert {type(action) for action in actions} == {Transmit, Sense}
    steps = coordinate(Ruling(0, 2, 1, 1, True), 5, -3.0, 2.0, random.Random(1))
    assert next(steps) == TransmitAndSense(5, -3.0)


def test_adaptive_control_power_gives_an_snr_of_beta_at_the_dominating_range():
    protocol = three_classes(adaptive=True, links=64)
    # P_i = βN·(γ3·d_i)^α is 5e-4, 4e-3 and 3.2e-2 of data power, to the nearest 0.25 dB.
    assert protocol.constants()["class_levels_db"] == [-33, -24, -15]
    plan = protocol.classes[1]
    assert plan.ruling.most_rivals == 16
    report, sent = play(protocol, length_m=2)
    assert {level for slot, level in sent.items() if slot < plan.ruling.stop} == {-24}
    assert sent[protocol.classes[2].check_slot] == 0
    assert report.outcome.threshold_mw == pytest.approx(thres(20, 10**-2.4))
    for share, stays in [(UNDER, True), (OVER, False)]:
        report, _ = play(protocol, {plan.sweep.start: thres(10, 10**-2.4) * share}, length_m=2)
        assert report.outcome.chosen == stays


def test_the_dominating_set_sweeps_up_to_certainty_and_a_covered_node_stays_silent():
    sweep = Sweep(start=3, links=4, slots_per_step=2)
    chances = [16 * sweep.probability(slot) for slot in range(3, sweep.stop)]
    assert chances == [1, 1, 2, 2, 4, 4, 8, 8, 16]
    steps = dominate(sweep, -9.0, 2.0, random.Random(0))
    listen = next(steps)
    assert listen == Listen(range(3, listen.slots.stop), 2.0)
    assert steps.send(None) == Transmit(listen.slots.stop, -9.0)
    steps = dominate(sweep, -9.0, 2.0, random.Random(0))
    next(steps)
    with pytest.raises(StopIteration):
        steps.send(Heard(3, 5.0))


def test_thresholds_stay_within_what_the_detector_can_sense():
    deaf = msgspec.structs.replace(SENSOR, floor_mw=5000.0)
    report, _ = play(three_classes(), sensor=deaf)
    assert (report.outcome.threshold_mw, len(report.caveats)) == (5000, 1)
    report, _ = play(three_classes(), sensor=msgspec.structs.replace(SENSOR, ceiling_mw=100.0))
    assert (report.outcome.threshold_mw, report.caveats) == (50, [])


def test_the_closing_announcement_tells_the_receiver_and_lets_it_refuse():
    protocol = three_classes()
    turn = protocol.slots + 2 * 3
    assert max(play(protocol, link=3)[1]) == turn
    assert not play(protocol, {turn + 1: 2.0}, link=3)[0].outcome.chosen
    assert play(protocol, {turn: 2.0}, "receiver", link=3)[0].outcome.chosen
    assert not play(protocol, {turn - 2: 2.0}, "receiver", link=3)[0].outcome.chosen


def test_stages_name_the_class_and_its_step():
    protocol = three_classes(adaptive=True)
    plan = protocol.classes[1]
    slots = plan.check_slot, plan.ruling.start - 1, plan.ruling.start, plan.ruling.stop - 1
    steps = "affectance check", "dominating set", "ruling", "ruling"
    assert list(map(protocol.stage, slots)) == [f"class 2 of 3: {step}" for step in steps]
    assert protocol.stage(protocol.slots) == "closing announcement"
