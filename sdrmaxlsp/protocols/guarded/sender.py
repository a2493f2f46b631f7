"""A link's sender: it asks to join when it would harm nobody, and obeys vetoes."""

from functools import partial

from sdrmaxlsp.protocols.api import LinkEnd, Outcome, Program, Sense, Setting, Transmit
from sdrmaxlsp.protocols.guarded.audit import be_audited
from sdrmaxlsp.protocols.guarded.swings import Swings
from sdrmaxlsp.protocols.guarded.timetable import SOFT_DB, Round, Timetable
from sdrmaxlsp.protocols.signals import (
    MADE_WAY,
    SHARED_NODE,
    Partner,
    Steps,
    bits,
    greet_receiver,
    threshold_mw,
    unit_mw,
    widen_range,
)
from sdrmaxlsp.protocols.turns import set_level

_MOST_SHARES = 3.0
"""The tone sums over members, so a sender that harms none of them can still read more than 1."""
_FEWEST_SHARES = 0.7
_AFTER_VETO = 0.8
_EACH_CYCLE = 1.3

_RECEIVER_KNOWS = Outcome(False)
"""With no reason here, the result gives the receiver's."""


def send(end: LinkEnd, setting: Setting, timetable: Timetable) -> Program:
    """The sender's whole program."""
    if not (partner := (yield from greet_receiver(end, timetable.greeting_slots))):
        return _RECEIVER_KNOWS
    if setting.edition > 2:
        partner = widen_range(end, partner)
    swings = Swings(end, sends=True, repeats=timetable.repeats)
    solo = timetable.solo(end.number)
    if search := timetable.power:
        for slots in timetable.roll_calls:
            yield from swings.roll_call(slots)
        pick = partial(search.pick, end.rng)
        found = yield from set_level(end, setting, search.turns, partner, pick)
        if found.chosen:
            yield from _send_all(solo, found.level_db)
    else:
        yield from _send_all(solo, SOFT_DB)
        found = yield from Sender(end, setting, partner).search(timetable.rounds, swings)
    if not found.chosen:
        return found

    yield from be_audited(end, timetable.audit, found.level_db)
    slot = timetable.closing(end.number)
    least_mw = partner.faded_mw(end.sensor, 2 * swings.spread)
    if (verdict_mw := (yield Sense(slot))) <= least_mw:
        return _RECEIVER_KNOWS
    yield Transmit(slot + 1)
    reason = "meets β with all chosen links on (audit)"
    return Outcome(True, reason, slot, verdict_mw, least_mw, found.level_db)


def _send_all(slots: range, level_db: float) -> Steps[None]:
    for slot in slots:
        yield Transmit(slot, level_db)


class Sender:
    """What a sender remembers during the search, and its part in a round."""

    def __init__(self, end: LinkEnd, setting: Setting, partner: Partner) -> None:
        self.end, self.partner, self.edition = end, partner, setting.edition
        self.least_mw = partner.least_mw
        self.unit_mw = unit_mw(setting)
        self.alarm_mw = threshold_mw(end.sensor, self.unit_mw)
        self.phase: int | None = None
        """The phase that the link holds, while it is a member."""
        self.most_shares = _MOST_SHARES
        """The loudest tone at which to apply. Vetoes correct it for a channel that is lopsided."""
        self.backs_off = False
        """Whether it sits out the next round."""
        self.setback = _RECEIVER_KNOWS
        """Why the link is not a member."""

    def search(self, rounds: list[Round], swings: Swings) -> Steps[Outcome]:
        """Every round. It ends as chosen if the link is a member."""
        for now in rounds:
            if now.roll_call:
                yield from swings.roll_call(now.roll_call)
                self.least_mw = self.partner.faded_mw(self.end.sensor, swings.spread)
            if self.phase is None:
                yield from self.apply(now)
            elif self.phase == now.phase:
                yield from self.rest(now)
        return self.setback if self.phase is None else Outcome(True)

    def apply(self, now: Round) -> Steps[None]:
        """An outsider's round: heed the tone, call the receiver, and go on trial if it wins."""
        if now.returning and self.end.held != "here":
            return
        if now.phase == 0:
            self.most_shares = min(self.most_shares * _EACH_CYCLE, _MOST_SHARES)
        if self.backs_off:
            self.backs_off = False
            return
        sensor = self.end.sensor
        limit_mw = threshold_mw(sensor, self.most_shares * self.unit_mw)
        tone_mw = yield Sense(now.tone)
        if tone_mw > limit_mw:
            self.setback = Outcome(
                False, "would disturb a chosen link", now.tone, tone_mw, limit_mw
            )
            return
        self.setback = _RECEIVER_KNOWS
        yield Transmit(now.call)
        if not (yield from self.follow_countdown(now)):
            return

        yield Transmit(now.trial)
        veto_mw = yield Sense(now.veto)
        if veto_mw > self.alarm_mw:
            self.setback = Outcome(
                False, "would push a chosen link under β (veto)", now.veto, veto_mw, self.alarm_mw
            )
            shares = (tone_mw - sensor.noise_mw) / self.unit_mw
            self.most_shares = max(_AFTER_VETO * shares, _FEWEST_SHARES)
            # With no member near, it met another newcomer, which would come back in step with it.
            # The first bit of their codes parts them, at once or after a few rounds.
            if self.edition > 2 and tone_mw <= sensor.floor_mw:
                self.backs_off = bool(now.code_of(self.end.number) >> len(now.code) - 1)
            return
        if not self.end.claim():
            self.setback = Outcome(False, SHARED_NODE, now.veto, veto_mw, self.alarm_mw)
            return
        yield Transmit(now.claim)
        yield Transmit(now.hold)
        self.phase = now.phase

    def follow_countdown(self, now: Round) -> Steps[bool]:
        """Whether this link's receiver won: the air then spells out the link's own code."""
        for slot, bit in bits(now.code_of(self.end.number), now.code):
            if ((yield Sense(slot)) > self.least_mw) != bit:
                return False
        return True

    def rest(self, now: Round) -> Steps[None]:
        """A member's round in its own phase: go on only if neither end is in a newcomer's way."""
        yield Sense(now.trial)  # Only to wait: from here on, another link may take this node.
        self.end.release()
        self.phase, self.setback = None, _RECEIVER_KNOWS
        way_mw = yield Sense(now.way)
        if way_mw > self.alarm_mw:
            self.setback = Outcome(False, MADE_WAY, now.way, way_mw, self.alarm_mw)
        elif (yield Sense(now.stay)) > self.least_mw and self.end.claim():
            yield Transmit(now.hold)
            self.phase = now.phase
