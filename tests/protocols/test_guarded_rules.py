"""The rules of ``guarded``, on one end whose readings the test dictates. Noise is 1 mW, β is 4."""

import math

import msgspec
import pytest

from sdrmaxlsp.model.units import to_db
from sdrmaxlsp.protocols.guarded import Guarded, GuardedOptions
from sdrmaxlsp.protocols.guarded.power import PowerSearch
from sdrmaxlsp.protocols.guarded.receiver import Target
from sdrmaxlsp.protocols.signals import bits, spread_of
from support.scripted import SENSOR, play, setting

GUARDED = Guarded(setting(links=2, edition=2), GuardedOptions(cycles=2))
TABLE = GUARDED.timetable
OWN, OTHER, AGAIN, _ = TABLE.rounds
OVER, UNDER = 1.001, 0.999


def receiver(changes=(), rest_mw=1.0, protocol=GUARDED, sensor=SENSOR):
    """Link 0 has a signal of 404 mW, and so bears 100. It joins in the first round, and stays."""
    alone = *range(4), OWN.call, OWN.trial, OWN.claim, OWN.hold, AGAIN.hold, TABLE.closing(0) + 1
    heard = dict.fromkeys(alone, 405.0) | dict.fromkeys(TABLE.audit.all_on, 404 + rest_mw)
    # Of its four silent slots, another link is heard in three.
    heard |= dict.fromkeys(TABLE.audit.silent_slots(0)[1:], rest_mw)
    report, sent = play(protocol, heard | dict(changes), "receiver", sensor=sensor)
    return report.outcome, sent


def sender(changes=()):
    """Link 0's receiver wins the first countdown, tells it to stay, and passes the audit."""
    ones = [slot for slot, bit in bits(OWN.code_of(0), OWN.code) if bit]
    heard = dict.fromkeys([*range(4, 8), *ones, AGAIN.stay, TABLE.closing(0)], 405.0)
    report, sent = play(GUARDED, heard | dict(changes))
    return report.outcome, sent


@pytest.mark.parametrize(("share", "passes"), [(UNDER, True), (OVER, False)])
def test_the_audit_passes_a_link_up_to_beta(share, passes):
    outcome, sent = receiver(rest_mw=101 * share)
    assert outcome.chosen == (TABLE.closing(0) in sent) == passes
    assert (outcome.reading_mw, outcome.threshold_mw) == pytest.approx((101 * share, 101))


@pytest.mark.parametrize(("links", "cycles"), [(8, 5), (100, 40), (300, 20), (1000, 10)])
def test_a_large_network_takes_fewer_cycles(links, cycles):
    assert Guarded(setting(links=links), GuardedOptions()).constants()["cycles"] == cycles


def test_the_audit_keeps_a_guard_for_a_noisy_detector():
    outcome, _ = receiver(sensor=msgspec.structs.replace(SENSOR, spread=0.04))
    guard = 2.5 * math.sqrt(1 / 3 + 1 / 8) * 0.04 * 5
    assert outcome.threshold_mw == pytest.approx(404 / (4 + guard))


def test_a_receiver_whose_sender_does_not_confirm_is_not_chosen():
    assert not receiver({TABLE.closing(0) + 1: 1.0})[0].chosen


@pytest.mark.parametrize(("share", "vetoes"), [(UNDER, False), (OVER, True)])
def test_a_member_shows_its_room_and_vetoes_a_trial_beyond_it(share, vetoes):
    _, sent = receiver({OTHER.trial: 101 * share})
    assert sent[OTHER.tone] == pytest.approx(to_db(0.5 / 100), abs=0.13)
    assert sent.get(OTHER.veto) == (pytest.approx(to_db(15 / 100), abs=0.13) if vetoes else None)


@pytest.mark.parametrize(("share", "joins"), [(UNDER, True), (OVER, False)])
def test_a_newcomer_vetoes_its_own_trial_if_it_is_drowned(share, joins):
    outcome, sent = receiver({OWN.trial: 505 * share, AGAIN.hold: 405.0 * joins})
    assert outcome.chosen == (OWN.way in sent) == (OWN.veto not in sent) == joins


@pytest.mark.parametrize(
    ("slot", "limit_mw"), [(AGAIN.claim, 2.5), (OTHER.hold, 101)], ids=["newcomer", "load"]
)
@pytest.mark.parametrize(("share", "stays"), [(UNDER, True), (OVER, False)])
def test_a_resting_receiver_leaves_for_a_newcomer_or_too_much_load(slot, limit_mw, share, stays):
    outcome, sent = receiver({slot: limit_mw * share})
    assert outcome.chosen == (AGAIN.stay in sent) == stays


def test_a_receiver_that_hears_a_rival_in_the_countdown_gives_up():
    outcome, sent = receiver(dict.fromkeys(range(OWN.priority.start, OWN.trial), 1.51))
    assert not outcome.chosen and OWN.way not in sent
    assert receiver(dict.fromkeys(range(OWN.priority.start, OWN.trial), 1.49))[0].chosen


def test_a_members_sender_is_silent_in_the_audit_only_on_its_own_lines():
    outcome, sent = sender()
    audit = TABLE.audit
    assert outcome.chosen and {OWN.call, OWN.trial, OWN.claim, OWN.hold, AGAIN.hold} < set(sent)
    assert set(range(audit.start, audit.stop)) - set(sent) == set(audit.silent_slots(0))
    assert max(sent) == TABLE.closing(0) + 1 < TABLE.closing(1) < TABLE.stop


@pytest.mark.parametrize(
    ("slot", "stops_mw", "goes_on_mw", "unsent"),
    [
        (OWN.tone, 2.51, 2.49, OWN.call),
        (OWN.code[-1], 303.9, 304.1, OWN.trial),
        (OWN.veto, 1.51, 1.49, OWN.claim),
        (AGAIN.way, 1.51, 1.49, AGAIN.hold),
        (AGAIN.stay, 303.9, 304.1, AGAIN.hold),
        (TABLE.closing(0), 303.9, 304.1, TABLE.closing(0) + 1),
    ],
)
def test_a_sender_heeds_each_signal(slot, stops_mw, goes_on_mw, unsent):
    outcome, sent = sender({slot: stops_mw})
    assert not outcome.chosen and unsent not in sent
    assert sender({slot: goes_on_mw})[0].chosen


def test_the_margin_follows_the_swings_of_the_roll_calls():
    # Two readings of link 1, e^0.4 apart, have a standard deviation of 0.4/√2.
    calls = {OWN.roll_call[1]: 100.0, AGAIN.roll_call[1]: 100 * math.exp(0.4)}
    _, sent = receiver(calls)
    room_mw = 404 / (4 * math.exp(0.8416 * 0.4)) - 1
    assert sent[TABLE.rounds[3].tone] == pytest.approx(to_db(0.5 / room_mw), abs=0.13)
    assert Target(4, 1, 2).with_margin(9, 0.1) == 9


def test_readings_count_as_fading_only_if_they_scatter_clearly_more_than_the_detector():
    sensor = msgspec.structs.replace(SENSOR, spread=0.04)
    assert spread_of([8.9, 10, 11.1], sensor) == 0.04
    assert spread_of([8.7, 10, 11.3], sensor) == pytest.approx(0.13)


class Steady:
    def gauss(self, mean, spread):
        return mean


def test_with_powers_a_sender_balances_its_own_shortfall_against_its_harm():
    search = PowerSearch(0, 2, cycles=3, noisy=False, edition=3)
    first, last = search.rules[0], len(search.rules) - 1
    assert search.price(0, 0.5, 10) == pytest.approx(0.5**first.kappa / 10)
    power = search.pick(Steady(), 0, need=1e-3, harm=99, power=0)
    assert (1e-3 / power) ** first.kappa == pytest.approx(power * 100)
    # At its best power a link's cost is (need·harm)^(κ/(κ+1)).
    for bar, now in [(first.join, 0), (first.stay, 0.5)]:
        need = bar ** (1 + 1 / first.kappa) / 100
        assert search.pick(Steady(), 0, need * UNDER, 99, now)
        assert not search.pick(Steady(), 0, need * OVER, 99, now)
    assert not search.pick(Steady(), last, 1e-6, 0, power=0)
    assert search.pick(Steady(), last, 0.01, 99, power=0.02) == pytest.approx(0.01 * 2**0.4)
