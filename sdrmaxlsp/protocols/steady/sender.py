"""A link's sender: it holds as many places in the frame as its queue calls for."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

from sdrmaxlsp.protocols.api import (
    LinkEnd,
    Program,
    Received,
    ReceivePacket,
    SendPacket,
    Sense,
    Setting,
    Transmit,
    Wait,
)
from sdrmaxlsp.protocols.resend import ACK_BYTES, Outbox
from sdrmaxlsp.protocols.signals import Steps, unit_mw
from sdrmaxlsp.protocols.steady.arrivals import Arrivals
from sdrmaxlsp.protocols.steady.sounds import Sounds
from sdrmaxlsp.protocols.steady.timetable import Period, Timetable

_DRAIN_SLOTS = 30_000
"""In a full frame, a link asks for enough places to work off its backlog in this many slots."""
_ROOMY = 0.03
"""Each such share of empty places makes it e times as quick."""
_SAFE_HARM, _MOST_HARM = 0.8, 3.5
"""Tones, as shares of the room that the members have left. Between the two, a join is worth a
try, since the channel is not quite the same both ways."""
_MOST_JOINS = 4
"""In one period."""
_SHUN_PERIODS = 4
_RIVAL_SPREADS = 4
_MOST_EAGER, _CHECK_FRAMES = 0.3, 4
_CALL = 2.0
"""Times the share of its places that a link lacks, the chance that it has one cleared."""
_PEEK = 0.2
"""The chance, in a period, that a link listens whether a shared place still is so."""
_KEEP = 0.15
"""A link that has no place to itself is in nobody's way, and keeps this many more."""
_BEARABLE = 0.2
"""A place is bad if it loses this share, beyond what fading takes from all of the link's places."""
_MOVE = 0.5
"""The share of its lone places that a link tries to trade for shared ones in a period."""
_WANDER = 1
"""It also tries to trade this many of its oldest places, so that the frame does not jam."""
_TRUSTED = 0.985
_AT_EASE, _MOST_PRESSURE = 2.0, 6.0


@dataclass(slots=True)
class _Place:
    shared: bool
    """Whether other links were last heard in it."""
    strikes: int = 1
    """Bad periods in a row. Two end it, and a newcomer starts with one."""
    peeked: bool = False
    check: int = 0
    """In how many frames it listens for another link that took the same empty place."""


class _Join(NamedTuple):
    frame: int
    """The first slot of the frame in which to begin, unless a rival begins before."""
    rival_mw: float


class Sender:
    def __init__(self, end: LinkEnd, setting: Setting, timetable: Timetable) -> None:
        self.end, self.timetable = end, timetable
        self.outbox = Outbox(end.queue)
        self.unit_mw = unit_mw(setting)
        self.idle_mw = end.sensor.floor_mw
        self.held = {
            place: _Place(False, 0)
            for place in range(end.number, timetable.places, timetable.links)
        }
        self.shunned: dict[int, int] = {}
        """Places that failed, with the periods for which to keep out of them."""
        self.idle: Counter[int] = Counter()
        """For how many frames in a row each place has been empty."""
        self.heard_mw: dict[int, float] = {}
        self.called: int | None = None
        """The place that it asked to have cleared."""
        self.joins: dict[int, _Join] = {}
        self.trials: dict[int, float] = {}
        """The places joined in this period, with how their members were heard before."""
        self.sounds = Sounds(end.sensor.spread)
        self.lacking = self.spare = 0
        self.pressure = 0.0
        """The backlog, in periods of arrivals."""
        self.success = 1.0
        self.arrivals = Arrivals(end.queue)

    def run(self) -> Program:
        """The sender's whole program."""
        for period, following in itertools.pairwise(self.timetable.periods()):
            if period.greetings:
                yield from self.send(period.greetings[self.end.number], -1)
            for first in period.frames:
                yield from self.frame(period, first)
                self.race()
            answer = yield ReceivePacket(period.acks[self.end.number])
            self.judge(answer)
            yield from self.heed_vetoes(period)
            self.fit_to_queue(period)
            yield from self.join(period, following, answer)
            yield from self.call(period)
            self.end.report("places_held", len(self.held))
        return None

    def send(self, slot: int, place: int) -> Steps[None]:
        """A packet, or else a filler, so that others see that the place is taken."""
        if self.outbox.waiting:
            self.outbox.sent((yield self.outbox.send(slot)), place)
        else:
            yield SendPacket(slot, None)

    def frame(self, period: Period, first: int) -> Steps[None]:
        """Send in the places held, and listen in those that may be taken."""
        queue, held, last = self.end.queue, self.held, first == period.frames[-1]
        if not self.lacking:
            self.idle.clear()
        wanted = {*held, *self.joins}
        for place in range(self.timetable.places) if self.lacking or last else sorted(wanted):
            slot = first + place
            if (join := self.joins.get(place)) and join.frame == first:
                del self.joins[place]
                self.take(place, _Place(True))
                self.trials[place] = self.heard_mw[place]
            if (own := held.get(place)) is None:
                self.heard_mw[place] = heard_mw = yield Sense(slot)
                self.idle[place] = self.idle[place] + 1 if heard_mw < self.idle_mw else 0
                if join and heard_mw > join.rival_mw:
                    del self.joins[place]
                continue
            own.check -= 1
            if not own.check:
                if (yield Sense(slot)) >= self.idle_mw:
                    del held[place]
                    self.lacking += 1
                continue
            if not self.outbox.waiting and queue.now < slot - 1:
                yield Wait(slot - 1)
            # Now and then, or with nothing to send, it learns whether it is alone here.
            due = first == period.frames[0] and (
                (self.pressure < _AT_EASE and place in period.opened)
                or (own.shared and self.end.rng.random() < _PEEK)
            )
            parting = self.spare > 0 and not own.shared and not (own.peeked or last)
            own.peeked = parting or (
                (due or not self.outbox.waiting) and not (own.peeked or last or own.strikes)
            )
            if not own.peeked:
                yield from self.send(slot, place)
                continue
            own.shared = (yield Sense(slot)) >= self.idle_mw
            if parting and not own.shared:
                # A place that it has to itself is worth most to others.
                del held[place]
                self.spare -= 1
        if first == period.frames[0]:
            for place in list(held)[: self.spare]:
                del held[place]
            self.spare = 0

    def race(self) -> None:
        """Take empty places: the sooner, the longer the backlog and the fewer links fit beside."""
        rng = self.end.rng
        if self.called is not None and self.idle[self.called] and self.lacking:
            self.take(self.called, _Place(False, check=rng.randint(1, _CHECK_FRAMES)))
            self.called = None
        empty = [p for p, frames in self.idle.items() if frames > 1 and p not in self.shunned]
        if not (empty and self.lacking):
            return
        need = (0.3 + min(self.pressure, _MOST_PRESSURE)) * math.sqrt(min(self.lacking, 4))
        rigid = ((self.alone + 1) / (len(self.held) + 1)) ** 1.5
        eagerness = min(need * rigid / self.timetable.links, _MOST_EAGER) * len(empty)
        count = min(math.floor(eagerness + rng.random()), self.lacking, len(empty) // 3 + 1)
        for place in rng.sample(empty, count):
            self.take(place, _Place(False, check=1 + rng.randint(1, _CHECK_FRAMES)))

    @property
    def alone(self) -> int:
        """How many places it has to itself, for all it knows."""
        return sum(not own.shared for own in self.held.values())

    def take(self, place: int, own: _Place) -> None:
        self.held[place], self.idle[place] = own, 0
        self.lacking = max(self.lacking - 1, 0)

    def judge(self, answer: Received) -> None:
        """Give up the places that keep losing packets."""
        fates = self.outbox.settle(answer)
        self.shunned = {place: left - 1 for place, left in self.shunned.items() if left > 1}
        sent, lost = (
            Counter(place for place, _ in fates),
            Counter(p for p, arrived in fates if not arrived),
        )
        usual = median(lost[place] / sent[place] for place in sent) if sent else 0.0
        bearable = min(_BEARABLE + 3 * usual, 0.5) if self.pressure < _AT_EASE else 0.5
        for place in sent.keys() & self.held.keys():
            own = self.held[place]
            # Losses that have ended were a trial's, or a rival's that has left.
            latest = [arrived for at, arrived in fates if at == place][-4 if own.shared else -2 :]
            bad = lost[place] > sent[place] * bearable and not all(latest)
            own.strikes = own.strikes + 1 if bad else 0
            if own.strikes > 1:
                del self.held[place]
                if own.shared:
                    self.shunned[place] = _SHUN_PERIODS
        if kept := [arrived for place, arrived in fates if place in self.held]:
            self.success += (sum(kept) / len(kept) - self.success) / 8

    def fit_to_queue(self, period: Period) -> None:
        """Work out how many places are lacking, or give up those that are spare."""
        rate, backlog, rng = self.arrivals.rate(), len(self.end.queue), self.end.rng
        slots = period.stop - period.frames.start
        self.pressure = backlog / (rate * slots + 1)
        usual_slots = self.timetable.usual_slots
        per_place = self.timetable.frames / usual_slots * max(self.success, 0.5)
        empty = sum(mw < self.idle_mw for p, mw in self.heard_mw.items() if p not in self.held)
        # With a hidden sender about, places sound empty and are not.
        empty_share = empty / self.timetable.places * (self.success > _TRUSTED)
        drain_slots = max(_DRAIN_SLOTS * math.exp(-empty_share / _ROOMY), 2 * usual_slots)
        wanted = (rate * (1 + empty_share) + backlog / drain_slots) / per_place
        short = wanted - len(self.held) + rng.uniform(0.5, 1.0)
        self.lacking = max(math.floor(short), int(backlog > 0 and not self.held))
        keep = 0.0 if self.alone else _KEEP
        self.spare = max(-math.floor(short + keep), 0)

    def join(self, period: Period, following: Period, answer: Received) -> Steps[None]:
        """Plan to join places that the receiver finds clear, where the members' tones are faint."""
        rng, sensor = self.end.rng, self.end.sensor
        wanted = self.lacking + math.ceil(_MOVE * self.alone) + min(len(self.held), _WANDER)
        clear = int.from_bytes(answer.note[ACK_BYTES:]) if answer.note else 0
        harms = {}
        for at, (slot, place) in enumerate(zip(period.tones, period.opened, strict=True)):
            free = place not in self.held and place not in self.shunned
            if wanted and free and not self.idle[place] and clear >> at & 1:
                harms[place] = ((yield Sense(slot)) - sensor.noise_mw) / self.unit_mw
        fitting = [
            place
            for place, harm in harms.items()
            if harm
            < (_SAFE_HARM if self.sounds.hostile(self.heard_mw.get(place, 0)) else _MOST_HARM)
        ]
        fitting.sort(key=lambda place: rng.random() * max(harms[place], _SAFE_HARM))
        starts = following.trials
        self.joins = {}
        for place in fitting[: min(wanted, _MOST_JOINS * (1 + period.young))]:
            # Likely joins and needed ones tend to begin first, and so to put off the others.
            doubt = min(harms[place] / _SAFE_HARM / 2, 1.0)
            turn = rng.random() ** (2 - doubt - 0.6 * (not self.lacking))
            rival_mw = self.heard_mw.get(place, math.inf) * (1 + _RIVAL_SPREADS * sensor.spread)
            self.joins[place] = _Join(starts[int(turn * len(starts))], rival_mw)

    def call(self, period: Period) -> Steps[None]:
        """A link that fits beside few others starves unless some make way, who fit elsewhere.

        The first call is kept for links with less than an equal share of the frame. Any link with
        more makes way for it, so that an overload cannot shut a link out.
        """
        held, lacking, rng = self.held, self.lacking, self.end.rng
        over = len(held) - self.timetable.places / self.timetable.links
        starving = self.pressure > _AT_EASE and (lacking > 1 or not held)
        first, self.called = next(iter(period.calls)), None
        taken = [
            place
            for place in period.calls
            if not (place in held or self.idle[place]) and (place != first or over <= -1)
        ]
        if starving and taken and rng.random() < _CALL * lacking / (lacking + len(held) + 1):
            self.called = rng.choice(taken)
        for place, slot in period.calls.items():
            if place == self.called:
                yield Transmit(slot)
            elif place in held:
                obliged = over >= 1 if place == first else held[place].shared and not starving
                if obliged and (yield Sense(slot)) > self.idle_mw:
                    del held[place]
                    self.spare, self.shunned[place] = max(self.spare - 1, 0), 1

    def heed_vetoes(self, period: Period) -> Steps[None]:
        trials, self.trials = self.trials, {}
        for place, slot in period.vetoes.items():
            if place in trials and (place not in self.held or (yield Sense(slot)) > self.idle_mw):
                self.held.pop(place, None)
                self.sounds.went_badly(trials[place])
