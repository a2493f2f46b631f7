"""A link's sender: it holds as many places in the frame as its queue calls for."""

import itertools
import math
from collections import Counter, deque
from dataclasses import dataclass
from typing import NamedTuple

from sdrmaxlsp.protocols.api import (
    LinkEnd,
    Program,
    Received,
    ReceivePacket,
    SendPacket,
    Sense,
    Setting,
    Wait,
)
from sdrmaxlsp.protocols.resend import ACK_BYTES, Outbox
from sdrmaxlsp.protocols.signals import Steps, unit_mw
from sdrmaxlsp.protocols.steady.sounds import Sounds
from sdrmaxlsp.protocols.steady.timetable import Period, Timetable

_DRAIN_SLOTS = 30_000
"""In a full frame, a link asks for enough places to work off its backlog in this many slots."""
_ROOMY = 0.03
"""Each such share of empty places makes it e times as quick."""
_SAFE_HARM, _MOST_HARM = 0.8, 2.5
"""Tones, as shares of the room that the members have left. Between the two, a join is worth a
try, since the channel is not quite the same both ways."""
_MOST_JOINS, _KNOWN = 4, 4
"""In a period: all joins, and those of unopened places that sound like good ones."""
_SHUN_PERIODS = 8
_IDLE_SHARE = 0.002
"""A place is empty if it is this much quieter than the link's own receiver."""
_RIVAL_SPREADS = 4
_STARTS = 5
"""Joins begin in the last frames of a period, so that a bad one costs few packets."""
_RACE = 0.5
_FORCE = 0.12
"""Times the share of its places that a link lacks, the chance that it takes one by force."""
_MOVE = 0.2
"""The share of its lone places that a link tries to trade for shared ones in a period."""
_WANDER = 1
"""It also tries to trade this many of its oldest places, so that the frame does not jam."""
_TRUSTED = 0.985
_AT_EASE, _MOST_PRESSURE = 2.0, 6.0
_RATE_PERIODS = 40
_CHANGE_SIGMAS = 3.5


@dataclass(slots=True)
class _Place:
    shared: bool
    """Whether other links were last heard in it."""
    strikes: int = 1
    """Bad periods in a row. Two end it, and a newcomer starts with one."""
    peeked: bool = False
    joined_mw: float | None = None
    """How the members were heard before this link joined them, until the join has proved good."""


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
        self.joins: dict[int, _Join] = {}
        self.trials: list[int] = []
        self.sounds = Sounds(end.sensor.spread)
        self.lacking = self.spare = 0
        self.pressure = 0.0
        """The backlog, in periods of arrivals."""
        self.success = 1.0
        self.counts = deque([(-1, 0)], _RATE_PERIODS)
        """Slots, each with the packets that had arrived by then."""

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
            # A place on trial may yet be vetoed, so no other is given up for it.
            trials = [place for place in self.trials if place in self.held]
            self.fit_to_queue(period, len(trials))
            yield from self.join(period, following, answer)
            yield from self.heed_vetoes(period, trials)
            self.force()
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
                self.take(place, shared=True)
                held[place].joined_mw = self.heard_mw.get(place)
                self.trials.append(place)
            if (own := held.get(place)) is None:
                self.heard_mw[place] = heard_mw = yield Sense(slot)
                self.idle[place] = self.idle[place] + 1 if heard_mw < self.idle_mw else 0
                if join and heard_mw > join.rival_mw:
                    del self.joins[place]
                continue
            if not self.outbox.waiting and queue.now < slot - 1:
                yield Wait(slot - 1)
            # Now and then, or with nothing to send, it learns whether it is alone here.
            due = first == period.frames[0] and self.pressure < _AT_EASE and place in period.opened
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
        """Take an empty place, the sooner the longer the backlog is."""
        rng = self.end.rng
        empty = [
            place
            for place, frames in self.idle.items()
            if frames > 1 and not self.shunned.get(place)
        ]
        eagerness = (
            _RACE * (0.3 + min(self.pressure, _MOST_PRESSURE)) * len(empty) / self.timetable.links
        )
        count = min(
            math.floor(eagerness + rng.random()), self.lacking, len(empty) // 3 + 1, len(empty)
        )
        for place in rng.sample(empty, count):
            self.take(place, shared=False)

    def take(self, place: int, shared: bool) -> None:
        self.held[place], self.idle[place] = _Place(shared), 0
        self.lacking = max(self.lacking - 1, 0)

    def judge(self, answer: Received) -> None:
        """Give up the places that keep losing packets."""
        fates = self.outbox.settle(answer)
        self.shunned = {place: left - 1 for place, left in self.shunned.items() if left > 1}
        if answer.note is not None:
            self.idle_mw = self.end.sensor.floor_mw + _IDLE_SHARE * answer.power_mw
        sent, lost = (
            Counter(place for place, _ in fates),
            Counter(p for p, arrived in fates if not arrived),
        )
        for place in sent.keys() & self.held.keys():
            own = self.held[place]
            own.strikes = own.strikes + 1 if lost[place] > sent[place] / 2 else 0
            if own.joined_mw and own.strikes:
                self.sounds.went_badly(own.joined_mw)
            elif own.joined_mw and place not in self.trials:
                self.sounds.went_well(own.joined_mw)
                own.joined_mw = None
            if own.strikes > 1:
                del self.held[place]
                self.shunned[place] = _SHUN_PERIODS if own.shared else 0
        if kept := [arrived for place, arrived in fates if place in self.held]:
            self.success += (sum(kept) / len(kept) - self.success) / 8

    def rate(self) -> float:
        """Packets a slot, over as long a past as agrees with the latest periods."""
        queue, counts = self.end.queue, self.counts
        if queue.saturated:
            return 1.0
        counts.append((queue.now, queue.offered))
        for back in range(len(counts) - 2, 0, -1):
            (start, before), (middle, between) = counts[0], counts[back]
            expected = (queue.offered - before) * (queue.now - middle) / (queue.now - start)
            spread = math.sqrt(expected * (middle - start) / (queue.now - start)) + 1
            if abs(queue.offered - between - expected) > _CHANGE_SIGMAS * spread:
                self.counts = counts = deque(list(counts)[back:], _RATE_PERIODS)
                break
        return (queue.offered - counts[0][1]) / (queue.now - counts[0][0])

    def fit_to_queue(self, period: Period, on_trial: int) -> None:
        """Work out how many places are lacking, or give up those that are spare."""
        rate, backlog, rng = self.rate(), len(self.end.queue), self.end.rng
        slots = period.vetoes.stop - period.frames.start
        self.pressure = backlog / (rate * slots + 1)
        per_place = len(period.frames) / slots * max(self.success, 0.5)
        empty = sum(mw < self.idle_mw for p, mw in self.heard_mw.items() if p not in self.held)
        # With a hidden sender about, places sound empty and are not.
        empty_share = empty / self.timetable.places * (self.success > _TRUSTED)
        drain_slots = max(_DRAIN_SLOTS * math.exp(-empty_share / _ROOMY), 2 * slots)
        wanted = (rate * (1 + empty_share) + backlog / drain_slots) / per_place
        self.lacking = math.floor(wanted - len(self.held) + rng.uniform(0.5, 1.0))
        if backlog and not self.held:
            self.lacking = max(self.lacking, 1)
        if self.lacking < 0:
            self.spare, self.lacking = max(-self.lacking - on_trial, 0), 0

    def join(self, period: Period, following: Period, answer: Received) -> Steps[None]:
        """Plan to join places that the receiver finds clear, where the members' tones are faint."""
        rng, sensor = self.end.rng, self.end.sensor
        alone = sum(not own.shared for own in self.held.values())
        wanted = self.lacking + math.ceil(_MOVE * alone) + min(len(self.held), _WANDER)
        clear = int.from_bytes(answer.note[ACK_BYTES:]) if answer.note else 0
        harms = {}
        for at, (slot, place) in enumerate(zip(period.tones, period.opened, strict=True)):
            free = place not in self.held and not self.shunned.get(place)
            if wanted and free and not self.idle[place] and clear >> at & 1:
                harms[place] = ((yield Sense(slot)) - sensor.noise_mw) / self.unit_mw
        fitting = [
            place
            for place, harm in harms.items()
            if harm
            < (_SAFE_HARM if self.sounds.hostile(self.heard_mw.get(place, 0)) else _MOST_HARM)
        ]
        fitting.sort(key=lambda place: rng.random() * max(harms[place], _SAFE_HARM))
        starts = following.frames[1:][-_STARTS:]
        self.joins, self.trials = {}, []
        known = [
            place
            for place, heard_mw in self.heard_mw.items()
            if not (place in self.held or place in period.opened or self.shunned.get(place))
            and heard_mw > self.idle_mw
            and self.sounds.friendly(heard_mw)
        ]
        fitting += rng.sample(known, min(len(known), _KNOWN))
        for place in fitting[: min(wanted, _MOST_JOINS * (1 + period.young))]:
            # A link that lacks places tends to begin before one that only trades them.
            turn = rng.random() if self.lacking else math.sqrt(rng.random())
            rival_mw = self.heard_mw.get(place, math.inf) * (1 + _RIVAL_SPREADS * sensor.spread)
            self.joins[place] = _Join(starts[int(turn * len(starts))], rival_mw)

    def force(self) -> None:
        """A link that fits beside no other starves unless it drives some out, who fit elsewhere."""
        lacking, rng = self.lacking, self.end.rng
        starved = lacking / (lacking + len(self.held) + 1) - 0.1
        if self.pressure > _AT_EASE and rng.random() < _FORCE * starved:
            taken = [place for place in self.heard_mw if place not in self.held]
            if taken:
                self.take(place := rng.choice(taken), shared=False)
                self.held[place].strikes = -1

    def heed_vetoes(self, period: Period, trials: list[int]) -> Steps[None]:
        for slot in sorted({period.veto_slot(place) for place in trials}):
            if (yield Sense(slot)) > self.idle_mw:
                for place in (place for place in trials if period.veto_slot(place) == slot):
                    if (own := self.held.pop(place, None)) and own.joined_mw:
                        self.sounds.went_badly(own.joined_mw)
                    self.shunned[place] = _SHUN_PERIODS
