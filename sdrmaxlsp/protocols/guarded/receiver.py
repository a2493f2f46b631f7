"""A link's receiver: it tracks the interference that it gets, and guards its headroom."""

import math
from functools import partial
from typing import NamedTuple

from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.protocols.api import LinkEnd, Outcome, Program, Sense, Setting, Transmit
from sdrmaxlsp.protocols.guarded.audit import measure
from sdrmaxlsp.protocols.guarded.swings import Swings
from sdrmaxlsp.protocols.guarded.timetable import SOFT_DB, Round, Timetable
from sdrmaxlsp.protocols.signals import (
    GREETING_SLOTS,
    MADE_WAY,
    SHARED_NODE,
    Partner,
    Steps,
    bits,
    greet_sender,
    meet,
    threshold_mw,
    tone_db,
    widen_range,
)
from sdrmaxlsp.protocols.turns import ask_price

_RIVAL_SHARE = 0.005
"""Receivers that hear each other above this share of their tolerance contend with each other."""
_NEIGHBOUR_SHARE = 0.015
"""Links of one phase cannot measure each other, so each may take only this share of the other's
tolerance."""
_ENTRY_SPREADS = 0.5
"""Joining takes this much more guard than staying, so that the audit seldom drops a member."""
_LEAST_ROOM_SHARE = 0.03
_VETO_BOOST = 30.0
"""A veto is this much louder than a tone, to get through a channel that is not reciprocal."""
_TONE_SLACK_DB = 3.0
_SAME_SPREADS = 3.0
_MOST_AVERAGED = 8
_STAY_SHARE = 0.85
_LOAD_SWINGS = 2.0

_CROWDED = "too much interference from chosen links"
_WITHDREW = "its sender withdrew"


class Target(NamedTuple):
    """The SINR that a link must show."""

    beta: float
    guard_spreads: float
    swings: float
    """The margin for a moving room, in standard deviations of a pair's power."""

    def needed(self, spread: float, extra_spreads: float = 0.0) -> float:
        """β and the guard. A signal is the difference of two readings, whence the 1 + β."""
        return self.beta + (self.guard_spreads + extra_spreads) * spread * (1 + self.beta)

    def with_margin(self, needed: float, swing: float) -> float:
        """A guard that fading has widened is a margin already."""
        return max(needed, self.beta * math.exp(self.swings * swing))


def receive(end: LinkEnd, setting: Setting, timetable: Timetable, target: Target) -> Program:
    """The receiver's whole program."""
    blur = 1 / math.sqrt(timetable.repeats)
    to_enter = partial(target.needed, extra_spreads=_ENTRY_SPREADS * blur)
    partner = yield from greet_sender(end, to_enter, timetable.greeting_slots)
    if isinstance(partner, Outcome):
        return partner
    if partner.spread > end.sensor.spread:
        end.caveat("the signal fades from slot to slot, so the guard above β was widened")
    if setting.edition > 2:
        partner = widen_range(end, partner)
    swings = Swings(end, sends=False, repeats=timetable.repeats)
    solo, alone = timetable.solo(end.number), partner
    if search := timetable.power:
        for slots in timetable.roll_calls:
            yield from swings.roll_call(slots)
        aim = target.needed(partner.spread) * search.headroom(partner.spread)
        aim = target.with_margin(aim, swings.spread)
        found = yield from ask_price(end, setting, search.turns, partner, aim, search.price)
        if found.chosen and solo:
            alone = yield from meet(end, solo)
    else:
        if solo and partner.signal_mw > end.sensor.ceiling_mw / 2:
            overrated = yield from _overrated(end, setting, partner, solo)
            target = target._replace(beta=target.beta * overrated)
        receiver = Receiver(end, setting, target, partner, timetable.phases, blur)
        found = yield from receiver.search(timetable.rounds, swings)
    if not found.chosen:
        return found

    if swings.spread:
        end.caveat("the room moves, so a margin above β was sized from its swings, for `outage`")
    most_mw = alone.signal_mw * math.exp(_SAME_SPREADS * swings.spread)
    audited = yield from measure(end, timetable.audit, most_mw if solo else None)
    # The audit lasts long enough to see the room move, which the margin is for and not the guard.
    moved = setting.edition > 2 and audited.spread < _LOAD_SWINGS * swings.spread
    spread = partner.spread if moved else max(audited.spread, partner.spread)
    limit_mw = audited.signal_mw / target.needed(spread)
    evidence = timetable.audit.stop - 1, audited.rest_mw, limit_mw
    if audited.rest_mw > limit_mw:
        return Outcome(False, "too weak with all chosen links on (audit)", *evidence)
    if not end.claim():
        return Outcome(False, SHARED_NODE, *evidence)
    slot = timetable.closing(end.number)
    yield Transmit(slot)
    if (reading_mw := (yield Sense(slot + 1))) > end.sensor.floor_mw:
        return Outcome(True, "passed the audit", *evidence)
    return Outcome(False, _WITHDREW, slot + 1, reading_mw, end.sensor.floor_mw)


def _overrated(end: LinkEnd, setting: Setting, partner: Partner, solo: range) -> Steps[float]:
    """By what factor this receiver reads its signal too high, if it does.

    A signal that clips is read at a lower RX gain, and holds the error of that gain step. The
    interference does not. TX steps are much more exact, so a soft solo shows the error.
    """
    soft = yield from meet(end, solo)
    true_mw = soft.signal_mw / from_db(setting.levels.nearest(SOFT_DB))
    return max(partner.signal_mw / max(true_mw, end.sensor.noise_mw), 1.0)


class Receiver:
    """What a receiver remembers during the search, and its part in a round."""

    def __init__(
        self,
        end: LinkEnd,
        setting: Setting,
        target: Target,
        partner: Partner,
        phases: int,
        blur: float,
    ) -> None:
        self.end, self.setting, self.target = end, setting, target
        self.noise_mw = end.sensor.noise_mw
        self.signal_mw, self.least_mw = partner.signal_mw, partner.least_mw
        self.spread = blur * partner.spread
        """Of a measurement, which is the mean of several readings if those scatter widely."""
        self.partner, self.swing = partner, 0.0
        self.signal_readings = GREETING_SLOTS
        self.to_stay = self.still_to_stay = target.needed(partner.spread)
        self.to_join = self.still_to_join = target.needed(partner.spread, _ENTRY_SPREADS * blur)
        self.loads_mw = [0.0] * phases
        """The interference from the members of each phase."""
        self.load_readings = [0] * phases
        self.phase: int | None = None
        """The phase that the link holds, while it is a member."""
        self.setback = Outcome(False)
        """Why the link is not a member."""

    @property
    def tolerance_mw(self) -> float:
        """The most interference at which the link may join, or lets another join."""
        return self.signal_mw / self.to_join - self.noise_mw

    def search(self, rounds: list[Round], swings: Swings) -> Steps[Outcome]:
        """Every round. It ends as chosen if the link is a member."""
        for now in rounds:
            if now.roll_call:
                yield from swings.roll_call(now.roll_call)
                self.note_swing(swings.spread)
            yield from self.play(now)
        return self.setback if self.phase is None else Outcome(True)

    def play(self, now: Round) -> Steps[None]:
        """One round. The members of its phase rest, so their interference does not count."""
        loads_mw = self.loads_mw
        load_mw = sum(loads_mw[: now.phase]) + sum(loads_mw[now.phase + 1 :])
        holding = False
        if self.phase is None:
            if self.may_apply(now):
                holding = yield from self.apply(now, 0.0 if now.returning else load_mw)
        elif self.phase == now.phase:
            holding = yield from self.rest(now, load_mw)
        elif not now.returning:
            yield from self.guard(now, load_mw)

        reading_mw = yield Sense(now.hold)
        if holding and reading_mw > self.least_mw:
            self.phase, loads_mw[now.phase] = now.phase, 0.0
            self.note_signal(reading_mw)
            return
        if holding:
            self.refuse(_WITHDREW, now.hold, reading_mw, self.least_mw)
        if self.phase == now.phase:
            self.phase = None
        self.note_load(now.phase, reading_mw)

    def may_apply(self, now: Round) -> bool:
        """A link that has another channel moves only into a silent phase, so it displaces nobody.

        That leaves room on its old channel, where a link with none may then fit.
        """
        if now.returning:
            return self.end.held == "here"
        silent = self.noise_mw + self.loads_mw[now.phase] <= self.end.sensor.floor_mw
        return silent or self.end.held != "elsewhere"

    def guard(self, now: Round, load_mw: float) -> Steps[None]:
        """A member's round in another's phase: show the headroom, and veto a trial beyond it."""
        tolerance_mw = self.tolerance_mw
        room_mw = tolerance_mw - load_mw
        shown_mw = max(room_mw, _LEAST_ROOM_SHARE * tolerance_mw)
        level_db = tone_db(self.setting, shown_mw)
        # A tone that the radio cannot make soft enough would scare off harmless links.
        if level_db > self.setting.levels.min_db - _TONE_SLACK_DB:
            yield Transmit(now.tone, level_db)
        if (yield Sense(now.trial)) > threshold_mw(self.end.sensor, room_mw):
            yield Transmit(now.veto, tone_db(self.setting, shown_mw / _VETO_BOOST))

    def apply(self, now: Round, load_mw: float) -> Steps[bool]:
        """An outsider's round. True if its sender has claimed the phase."""
        tolerance_mw, noise_mw = self.tolerance_mw, self.noise_mw
        if load_mw > tolerance_mw:
            return self.refuse(_CROWDED, now.tone - 1, noise_mw + load_mw, noise_mw + tolerance_mw)
        if (reading_mw := (yield Sense(now.call))) <= self.least_mw:
            return self.refuse(
                "did not hear its sender ask to join (call)", now.call, reading_mw, self.least_mw
            )
        # A link that is served on another channel tends to lose to one that is not served at all.
        used = 1.0 if self.end.held == "elsewhere" else load_mw / tolerance_mw
        if not (yield from self.count_down(now, used)):
            return False

        room_mw = tolerance_mw - load_mw
        risen_mw = self.signal_mw * math.exp(_SAME_SPREADS * self.swing)
        limit_mw = (noise_mw + risen_mw) * (1 + _SAME_SPREADS * self.spread) + room_mw
        if (reading_mw := (yield Sense(now.trial))) > limit_mw:
            yield Transmit(now.veto, tone_db(self.setting, room_mw / _VETO_BOOST))
            return self.refuse(
                "drowned by a link that tried to join with it (trial)",
                now.trial,
                reading_mw,
                limit_mw,
            )
        if (reading_mw := (yield Sense(now.claim))) <= self.least_mw:
            return self.refuse(_WITHDREW, now.claim, reading_mw, self.least_mw)
        yield Transmit(now.way, tone_db(self.setting, _NEIGHBOUR_SHARE * tolerance_mw))
        return True

    def count_down(self, now: Round, used: float) -> Steps[bool]:
        """Contend bit by bit: send each 1, and give up on hearing a rival during a 0.

        A link that has ``used`` less of its tolerance tends to win, as it leaves room for more.
        """
        merit = 1 - (max(used, 0.0) + self.end.rng.random()) / 2
        ranks = 1 << len(now.priority)
        key = min(int(merit * ranks), ranks - 1) << len(now.code) | now.code_of(self.end.number)
        rival_mw = threshold_mw(self.end.sensor, _RIVAL_SHARE * self.tolerance_mw)
        for slot, bit in bits(key, range(now.priority.start, now.code.stop)):
            if bit:
                yield Transmit(slot)
            elif (reading_mw := (yield Sense(slot))) > rival_mw:
                return self.refuse(
                    "a nearby link won the turn to join (countdown)", slot, reading_mw, rival_mw
                )
        return True

    def rest(self, now: Round, load_mw: float) -> Steps[bool]:
        """A member's round in its own phase. True if it has told its sender to stay."""
        noise_mw = self.noise_mw
        near_mw = threshold_mw(self.end.sensor, _NEIGHBOUR_SHARE * self.tolerance_mw)
        if (reading_mw := (yield Sense(now.claim))) > near_mw:
            return self.refuse(MADE_WAY, now.claim, reading_mw, near_mw)
        limit_mw = self.signal_mw / self.to_stay
        if noise_mw + load_mw > limit_mw:
            return self.refuse(_CROWDED, now.tone - 1, noise_mw + load_mw, limit_mw)
        yield Transmit(now.stay)
        return True

    def refuse(self, reason: str, slot: int, reading_mw: float, limit_mw: float) -> bool:
        """Keep the reason for the result. Always False."""
        self.setback = Outcome(False, reason, slot, reading_mw, limit_mw)
        return False

    def note_swing(self, swing: float) -> None:
        """Size the margin, and expect the sender to fade."""
        target = self.target
        if swing and not self.swing:
            self.signal_readings = 1  # The greeting's readings were all of one moment.
        self.swing, self.least_mw = swing, self.partner.faded_mw(self.end.sensor, swing)
        self.to_join = target.with_margin(self.still_to_join, swing)
        self.to_stay = target.with_margin(self.still_to_stay, _STAY_SHARE * swing)

    def note_signal(self, reading_mw: float) -> None:
        """Refine the link's own signal, unless the reading has something else in it."""
        error_mw = reading_mw - self.noise_mw - self.signal_mw
        if self.swing or abs(error_mw) < _SAME_SPREADS * self.spread * self.signal_mw:
            self.signal_readings += 1
            self.signal_mw += error_mw / self.signal_readings

    def note_load(self, phase: int, reading_mw: float) -> None:
        """Average a phase's readings while they agree, and start afresh when they do not."""
        load_mw = reading_mw - self.noise_mw
        error_mw = load_mw - self.loads_mw[phase]
        before_mw = self.noise_mw + self.loads_mw[phase]
        swung = max(reading_mw, before_mw) < min(reading_mw, before_mw) * math.exp(
            _LOAD_SWINGS * self.swing
        )
        if swung or abs(error_mw) < _SAME_SPREADS * self.spread * reading_mw:
            self.load_readings[phase] = min(self.load_readings[phase] + 1, _MOST_AVERAGED)
            self.loads_mw[phase] += error_mw / self.load_readings[phase]
        else:
            self.loads_mw[phase], self.load_readings[phase] = load_mw, 1
