"""The rules of ``steady``, on one end whose readings the test dictates. Noise is 1 mW, β is 4."""

import itertools

import msgspec
import pytest

from sdrmaxlsp.model.units import to_db
from sdrmaxlsp.protocols.api import Received, ReceivePacket, SendPacket, Sense, Transmit
from sdrmaxlsp.protocols.queue import Source
from sdrmaxlsp.protocols.resend import ACK_BYTES, Inbox
from sdrmaxlsp.protocols.runner import link_end
from sdrmaxlsp.protocols.steady.demand import Arrivals
from sdrmaxlsp.protocols.steady.places import Held
from sdrmaxlsp.protocols.steady.protocol import Steady, SteadyOptions
from sdrmaxlsp.protocols.steady.receiver import receive
from sdrmaxlsp.protocols.steady.sender import Sender
from sdrmaxlsp.protocols.steady.timetable import Timetable
from sdrmaxlsp.protocols.steps import End
from support.scripted import SENSOR, setting

TABLE = Timetable(links=2, places=8, frames=6, opened=4, startup_periods=0)
FIRST, SECOND, THIRD, _, FIFTH = itertools.islice(TABLE.periods(), 5)
"""Link 0 starts with the even places. The first period opens places 0 to 3."""
ALL_CLEAR = Received(100.0, bytes(ACK_BYTES) + b"\xff" * 4)
UNIT_MW = 0.5


def link(source=None, seed=0):
    sensor = msgspec.structs.replace(SENSOR, spread=0.01)
    return link_end(End(0, 0, "l", "sender", 1.0, source=source), seed, sensor, set())


def sender(pattern="saturated", rate=0.0, seed=0):
    return Sender(link(Source(pattern, rate, 1000), seed), setting(links=2), TABLE)


def drive(steps, heard=(), until=10**9):
    """Each slot's action. It reads ``heard[slot]``, or else noise."""
    heard, actions, answer = dict(heard), {}, None
    try:
        while (action := steps.send(answer)).slot < until:
            actions[action.slot] = action
            quiet = {Sense: 1.0, ReceivePacket: Received(1.0)}.get(type(action))
            answer = heard.get(action.slot, quiet)
    except StopIteration:
        pass
    return actions


def sent(actions, first=0):
    return [slot - first for slot, a in actions.items() if type(a) in (SendPacket, Transmit)]


def plan_to_join(one, affectance, members_mw=10.0, ack=ALL_CLEAR):
    """Place 1 is opened, with this tone. Place 3 has a tone that allows nobody."""
    one.places.heard_mw[1] = members_mw
    tones = {FIRST.tones[1]: 1 + UNIT_MW * affectance, FIRST.tones[3]: 100.0}
    drive(one.joining.plan(FIRST, SECOND.trials, ack), tones)
    return list(one.joining.planned)


def try_place_1(one, members_mw=10.0):
    """The frames of the second period in which it sends in place 1."""
    heard = {first + 1: members_mw for first in SECOND.frames}
    return [f for f in SECOND.frames if f + 1 in sent(drive(one.frame(SECOND, f), heard))]


@pytest.mark.parametrize(("veto_mw", "stays"), [(1.0, True), (1.1, False)])
def test_a_newcomer_leaves_on_a_veto_and_is_then_wary_of_a_place_as_loud(veto_mw, stays):
    one = sender()
    assert plan_to_join(one, 2.0) == [1]
    begins = one.joining.planned[1].frame
    assert try_place_1(one) == list(range(begins, SECOND.frames.stop, 8))
    drive(one.joining.end_trials(SECOND), {SECOND.vetoes[1]: veto_mw})
    assert (1 in sent(drive(one.frame(THIRD, THIRD.frames[1])), THIRD.frames[1])) == stays
    one.places.held.pop(1, None)
    one.places.empty_for.clear()
    assert bool(plan_to_join(one, 2.0, members_mw=10.2)) == stays
    assert plan_to_join(one, 2.0, members_mw=10.3) == plan_to_join(one, 0.7) == [1]


def test_the_whole_program_listens_for_the_veto_on_its_trial():
    one = sender()
    heard = {f + place: 10.0 for f in (*FIRST.frames, *SECOND.frames) for place in (1, 3, 5, 7)}
    heard |= {FIRST.acks[0]: ALL_CLEAR, FIRST.tones[3]: 100.0, SECOND.vetoes[1]: 5.0}
    actions = drive(one.run(), heard, until=SECOND.stop)
    assert SECOND.frames[-1] + 1 in sent(actions) and 1 not in one.places.held


def test_a_link_joins_only_a_place_with_a_faint_tone_that_its_receiver_finds_clear():
    assert (plan_to_join(sender(), 3.4), plan_to_join(sender(), 3.6)) == ([1], [])
    assert not plan_to_join(sender(), 0.1, ack=Received(1.0))
    assert not plan_to_join(sender(), 0.1, ack=Received(9.0, bytes(ACK_BYTES + 3) + b"\x0d"))
    (one := sender()).places.backoff[1] = 1
    assert not plan_to_join(one, 0.1)


def test_a_link_joins_during_start_up_too():
    one, startup = sender(), FIRST._replace(startup=True)
    drive(one.joining.plan(startup, SECOND.trials, ALL_CLEAR))
    assert sorted(one.joining.planned) == [1, 3]


@pytest.mark.parametrize(("members_mw", "joins"), [(10.3, True), (10.5, False)])
def test_a_join_is_cancelled_if_another_link_has_joined_first(members_mw, joins):
    plan_to_join(one := sender(), 0.1)
    assert bool(try_place_1(one, members_mw)) == joins


def lose(one, fates):
    """A period in which each place's packets meet these fates."""
    inbox = Inbox()
    each = [(place, fate) for place, own in fates.items() for fate in own]
    for position, (place, fate) in enumerate(each):
        one.outbox.sent(one.end.queue[position], place)
        if fate == "+":
            inbox.note(Received(9.0, position.to_bytes(2), position))
    one.leave_lossy_places(Received(9.0, inbox.acknowledge(0).note))
    return sorted(one.places.held)


@pytest.mark.parametrize(("fate", "kept"), [("++++--", 0), ("+++++-", 1), ("--++++", 1)])
def test_a_place_is_left_after_two_periods_of_losses_that_go_on(fate, kept):
    one, fates = sender(), {0: fate, 2: "++++++", 4: "++++++"}
    one.places.held[0].shared = True
    assert lose(one, fates) == [0, 2, 4, 6]
    assert (0 in lose(one, fates), one.places.backoff) == (kept, {} if kept else {0: 4})
    for _ in range(3):
        lose(one, {})
    assert one.places.backoff == ({} if kept else {0: 1})
    assert lose(one, {}) and not one.places.backoff


def test_a_new_place_is_left_after_one_such_period_unless_all_places_fade_alike():
    for others, kept in ("++++++", False), ("+++++-", True):
        (one := sender()).places.take(1, Held(shared=True))
        assert (1 in lose(one, {1: "++++--", 0: others, 2: others})) == kept


@pytest.mark.parametrize(("heard_mw", "kept"), [(1.0, True), (2.0, False)])
def test_a_link_checks_whether_another_took_the_same_empty_place(heard_mw, kept):
    (one := sender()).places.take(1, Held(False, check_in=2))
    first, second = FIRST.frames[1:3]
    assert first + 1 in sent(drive(one.frame(FIRST, first)))
    assert second + 1 not in sent(drive(one.frame(FIRST, second), {second + 1: heard_mw}))
    assert (1 in one.places.held, one.places.lacking) == (kept, not kept)


def test_an_idle_link_listens_in_every_other_frame_but_shows_itself_in_the_last():
    one = sender("poisson")
    heard = {first + 2: 5.0 for first in FIRST.frames}
    shown = [sent(drive(one.frame(FIRST, first), heard), first) for first in FIRST.frames]
    assert shown == [[], [0, 2, 4, 6]] * 3 and one.places.alone == 3


def test_a_busy_link_listens_to_opened_places_and_to_all_in_the_last_frame_or_when_it_lacks_some():
    def sensed(first, lacking=0, backlog_periods=0.0):
        (one := sender()).places.lacking, one.demand.backlog_periods = lacking, backlog_periods
        actions = drive(one.frame(FIRST, first))
        return [slot - first for slot, action in actions.items() if type(action) is Sense]

    first, second, *_, last = FIRST.frames
    assert (sensed(first), sensed(first, backlog_periods=3), sensed(second)) == ([0, 2], [], [])
    assert sensed(last) == sensed(second, lacking=1) == [1, 3, 5, 7]


def test_spare_places_that_it_has_to_itself_go_first():
    (one := sender()).places.spare = 2
    drive(one.frame(FIRST, first := FIRST.frames[0]), {first: 5.0})
    assert (list(one.places.held), one.places.spare) == ([0, 6], 0)


def test_it_takes_only_places_that_were_empty_twice_and_no_more_than_it_lacks():
    (one := sender()).places.lacking, one.places.backoff = 2, {5: 1}
    for heard_mw in {1: 1.0, 3: 5.0, 5: 1.0}, {1: 1.0, 3: 1.0, 5: 1.0}:
        for place, mw in heard_mw.items():
            one.places.hear(place, mw)
    for _ in range(50):
        one.contention.take_empty(backlog_periods=6.0)
    assert (sorted(one.places.held), one.places.lacking) == ([0, 1, 2, 4, 6], 1)
    assert 2 <= one.places.held[1].check_in <= 5


def test_a_link_that_shares_its_places_leaves_empty_ones_to_those_that_cannot():
    def takers(shared):
        ones = [sender(seed=seed) for seed in range(40)]
        for one in ones:
            one.places.held = {place: Held(shared) for place in (0, 2, 4)}
            one.places.lacking, one.places.empty_for[1] = 4, 2
            one.contention.take_empty(backlog_periods=0.0)
        return sum(1 in one.places.held for one in ones)

    assert takers(shared=False) > 2 * takers(shared=True)


def test_a_starving_link_asks_for_a_place_and_takes_it_once_it_is_empty():
    (one := sender()).places.held.clear()
    one.places.lacking = 3
    assert not drive(one.contention.request_or_give_way(FIRST, backlog_periods=1.9))
    [slot] = sent(drive(one.contention.request_or_give_way(FIRST, backlog_periods=2.1)))
    place = next(place for place, at in FIRST.requests.items() if at == slot)
    for heard_mw, held in (5.0, []), (1.0, [place]):
        one.places.hear(place, heard_mw)
        one.contention.take_empty(2.1)
        assert list(one.places.held) == held


@pytest.mark.parametrize(
    ("held", "lacking", "asked"),
    [([1, 3], 9, {0, 2, 6}), ([1, 2, 3, 5], 9, {6}), ([1], 1, set()), ([], 1, {0, 2, 6})],
)
def test_a_request_is_for_an_occupied_place_and_the_first_is_for_the_poorest(held, lacking, asked):
    (one := sender()).places.held = {place: Held(False) for place in held}
    one.places.lacking, requested = lacking, set()
    one.places.hear(4, 1.0)
    for _ in range(30):
        drive(one.contention.request_or_give_way(FIRST, backlog_periods=3))
        requested.add(one.contention.requested)
    assert requested - {None} == asked


@pytest.mark.parametrize(("more", "left"), [([], [0, 4, 6]), ([1], [1, 4, 6])])
def test_links_give_up_shared_places_on_request_and_any_place_over_an_equal_share(more, left):
    one = sender()
    one.places.held |= {place: Held(False) for place in more} | {2: Held(True), 6: Held(True)}
    heard = {FIRST.requests[place]: 5.0 for place in (0, 2, 4)}
    drive(one.contention.request_or_give_way(FIRST, 0.0), heard)
    assert sorted(one.places.held) == left and one.places.backoff[2] == 1


@pytest.mark.parametrize(
    ("rate", "delivery", "lacking", "spare"), [(0.625, 1, 3, 0), (0.3, 0.5, 3, 0), (0.15, 1, 0, 2)]
)
def test_a_link_wants_the_places_that_its_arrivals_fill(rate, delivery, lacking, spare):
    """A place carries 6 packets in 62.5 slots."""
    one = sender("periodic", rate)
    one.end.queue.advance(999)
    for packet in one.end.queue:
        one.end.queue.remove(packet)
    one.demand.delivery = delivery
    one.demand.update(FIRST)
    assert (TABLE.usual_slots, one.places.lacking, one.places.spare) == (62.5, lacking, spare)


@pytest.mark.parametrize(("delivery", "lacking"), [(0.9, 3), (1.0, 6)])
def test_empty_places_are_used_to_drain_a_backlog_unless_packets_get_lost(delivery, lacking):
    one = sender("periodic", 0.576)
    one.end.queue.advance(999)
    for packet in list(one.end.queue)[140:]:
        one.end.queue.remove(packet)
    one.places.heard_mw = {0: 1.0, 1: 1.0, 3: 5.0}
    one.demand.delivery = delivery
    one.demand.update(FIRST)
    assert one.places.lacking == lacking
    assert one.demand.backlog_periods == pytest.approx(140 / (0.576 * 58 + 1))


@pytest.mark.parametrize(("slots", "held", "lacking"), [([], 0, 0), ([5], 0, 1), ([5], 1, 0)])
def test_a_single_waiting_packet_is_enough_to_want_a_first_place(slots, held, lacking):
    one = Sender(link(Source("file", 0.0, 1000, slots=slots)), setting(links=2), TABLE)
    one.places.held = {place: Held(False) for place in range(held)}
    one.end.queue.advance(9999)
    one.demand.update(FIRST)
    assert one.places.lacking == lacking


def test_the_share_delivered_moves_an_eighth_of_the_way_in_each_period():
    lose(one := sender(), {0: "+-", 2: "++"})
    assert one.demand.delivery == 1 - 0.25 / 8


def test_the_arrival_rate_is_a_long_mean_until_it_clearly_changes():
    slots = [*range(0, 500, 10), *range(500, 600, 8), *range(600, 700)]
    queue = link(Source("file", 0.0, 1000, slots=slots)).queue
    arrivals = Arrivals(queue)
    rates = [queue.advance(slot) or arrivals.rate() for slot in range(99, 700, 100)]
    assert rates == pytest.approx([0.1] * 5 + [63 / 600, 1.0])


def receiver(heard):
    """Its signal is 44 mW, so it bears 10. It has packets in place 1 of both periods."""
    packets = {f + 1: Received(45.0, bytes(2), 0) for f in (*FIRST.frames, *SECOND.frames)}
    heard = {FIRST.greetings[0]: Received(45.0, bytes(2))} | packets | heard
    return drive(receive(link(), setting(links=2), TABLE), heard, until=SECOND.stop)


@pytest.mark.parametrize(("other_mw", "headroom_mw"), [(0, 10), (6, 4), (9.9, 0.5)])
def test_a_members_tone_stands_for_its_headroom(other_mw, headroom_mw):
    actions = receiver({f + 1: Received(45.0 + other_mw, bytes(2), 0) for f in FIRST.frames})
    assert [slot for slot in sent(actions) if slot in FIRST.tones] == [FIRST.tones[1]]
    assert actions[FIRST.tones[1]].level_db == pytest.approx(to_db(UNIT_MW / headroom_mw))


def test_a_receiver_keeps_a_margin_for_the_swings_of_its_signal():
    powers_mw = [45 * 10 ** (db / 10) for db in (-4, 4, 0, 0, 0, 0)]
    own = zip(FIRST.frames, powers_mw, strict=True)
    actions = receiver({f + 1: Received(mw, bytes(2), 0) for f, mw in own})
    margin_db = (32 / 5) ** 0.5 / 4 - to_db(1.01)
    headroom_mw = 11 / 10 ** (margin_db / 10) - 1
    assert actions[FIRST.tones[1]].level_db == pytest.approx(to_db(UNIT_MW / headroom_mw))


@pytest.mark.parametrize(("heard_mw", "signal_mw"), [(99, 66), (396, 396)])
def test_a_receiver_averages_its_greetings_unless_the_signal_has_jumped(heard_mw, signal_mw):
    heard = {FIRST.greetings[0]: Received(45.0), FIFTH.greetings[0]: Received(1.0 + heard_mw)}
    heard |= {f + 1: Received(2.0, bytes(2), 0) for f in FIFTH.frames}
    actions = drive(receive(link(), setting(links=2), TABLE), heard, until=FIFTH.stop)
    assert actions[FIFTH.tones[1]].level_db == pytest.approx(to_db(UNIT_MW / (signal_mw / 4 - 1)))


def test_a_receiver_finds_a_place_clear_if_it_could_bear_the_last_two_frames():
    early, before, last = FIRST.frames[-3:]
    heard = {early: 50.0, last: 10.9, before + 2: 11.1, last + 3: 11.1}
    actions = receiver({slot: Received(mw) for slot, mw in heard.items()})
    assert int.from_bytes(actions[FIRST.acks[0]].note[ACK_BYTES:]) == 0b0001


@pytest.mark.parametrize(
    ("frame", "place", "power_mw", "vetoes"),
    [(-1, 1, 60.0, True), (-1, 1, 20.0, False), (0, 1, 60.0, False), (-1, 2, 60.0, False)],
    ids=["disturbed", "its sender was silent", "before any trial", "not its place"],
)
def test_a_member_vetoes_a_trial_that_cost_it_a_packet(frame, place, power_mw, vetoes):
    actions = receiver({SECOND.frames[frame] + place: Received(power_mw)})
    vetoed = [place for place, slot in SECOND.vetoes.items() if slot in actions]
    assert vetoed == [1] * vetoes


@pytest.mark.parametrize(
    ("links", "frame", "frames"), [(1, 16, 10), (2, 32, 5), (30, 64, 26), (100, 200, 28)]
)
def test_the_frame_follows_the_links_and_control_is_counted_from_the_acks(links, frame, frames):
    steady = Steady(setting(links=links), SteadyOptions())
    assert steady.constants() == {"frame": frame, "frames": frames}
    assert steady.timetable.opened == max(0.6 * links, 4)
    first = next(steady.timetable.periods())
    slots = first.stop + 1, first.acks.start - 1, first.acks.start, first.stop - 1
    assert [steady.is_control(slot) for slot in slots] == [False, False, True, True]
