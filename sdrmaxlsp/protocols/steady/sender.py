"""A link's sender: it holds as many places in the frame as its queue calls for."""

import math
from collections import Counter, deque
from dataclasses import dataclass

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
from sdrmaxlsp.protocols.steady.timetable import Period, Timetable

_DRAIN_SLOTS = 15_000
"""A link asks for enough places to work off its backlog in this many slots."""
_MOST_HARM = 0.75
"""The loudest tone at which to join, as a share of the room that the members have left."""
_MOST_JOINS = 3
_SHUN_PERIODS = 8
_IDLE_SHARE = 0.002
"""A place is empty if it is this much quieter than the link's own receiver."""
_RACE = 1.5
_MOVE = 0.5
_STARVING_PERIODS = 2.0
_MOST_PRESSURE = 6.0
_RATE_PERIODS = 40
_CHANGE_SIGMAS = 3.5


@dataclass(slots=True)
class _Place:
    shared: bool
    """Whether other links were last heard in it."""
    strikes: int = 1
    """Bad periods in a row. Two end it, and a newcomer starts with one."""
    peeked: bool = False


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
        self.lacking = 0
        self.pressure = 0.0
        """The backlog, in periods of arrivals."""
        self.success = 1.0
        self.counts = deque([(-1, 0)], _RATE_PERIODS)
        """Slots, each with the packets that had arrived by then."""

    def run(self) -> Program:
        """The sender's whole program."""
        for period in self.timetable.periods():
            if period.greetings:
                yield from self.send(period.greetings[self.end.number], -1)
            for first in period.frames:
                yield from self.frame(first, period.opened if first == period.frames[-1] else [])
                self.race()
            answer = yield ReceivePacket(period.acks[self.end.number])
            self.judge(answer)
            self.fit_to_queue(period)
            yield from self.join(period, answer)
            yield from self.alarm(period)
            self.end.report("places_held", len(self.held))
        return None

    def send(self, slot: int, place: int) -> Steps[None]:
        """A packet, or else a filler, so that others see that the place is taken."""
        if self.outbox.waiting:
            self.outbox.sent((yield self.outbox.send(slot)), place)
        else:
            yield SendPacket(slot, None)

    def frame(self, first: int, opened: list[int]) -> Steps[None]:
        """Send in the places held. Listen in the others if some are lacking, and in the opened."""
        queue, held = self.end.queue, self.held
        if not self.lacking:
            self.idle.clear()
        for place in range(self.timetable.places) if self.lacking else sorted({*held, *opened}):
            slot = first + place
            if (own := held.get(place)) is None:
                self.idle[place] = self.idle[place] + 1 if (yield Sense(slot)) < self.idle_mw else 0
                continue
            if not self.outbox.waiting and queue.now < slot - 1:
                yield Wait(slot - 1)
            # With nothing to send, it may as well learn whether it is alone here.
            own.peeked = not (self.outbox.waiting or own.peeked or opened)
            if own.peeked:
                own.shared = (yield Sense(slot)) >= self.idle_mw
            else:
                yield from self.send(slot, place)

    def race(self) -> None:
        """Take an empty place, the sooner the longer the backlog is."""
        empty = [
            place for place, frames in self.idle.items() if frames > 1 and place not in self.shunned
        ]
        eagerness = (
            _RACE * (0.3 + min(self.pressure, _MOST_PRESSURE)) * len(empty) / self.timetable.links
        )
        if self.lacking and self.end.rng.random() < eagerness:
            self.take(self.end.rng.choice(empty), shared=False)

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
            if own.strikes > 1:
                del self.held[place]
                self.shunned[place] = _SHUN_PERIODS if own.shared else 0
        if kept := [arrived for place, arrived in fates if place in self.held]:
            self.success += (sum(kept) / len(kept) - self.success) / 8

    def rate(self) -> float:
        """Packets a slot, over as long a past as agrees with the latest periods."""
        queue, counts = self.end.queue, self.counts
        counts.append((queue.now, queue.offered))
        for back in range(len(counts) - 2, 0, -1):
            (start, before), (middle, between) = counts[0], counts[back]
            expected = (queue.offered - before) * (queue.now - middle) / (queue.now - start)
            spread = math.sqrt(expected * (middle - start) / (queue.now - start)) + 1
            if abs(queue.offered - between - expected) > _CHANGE_SIGMAS * spread:
                self.counts = counts = deque(list(counts)[back:], _RATE_PERIODS)
                break
        return (queue.offered - counts[0][1]) / (queue.now - counts[0][0])

    def fit_to_queue(self, period: Period) -> None:
        """Work out how many places are lacking, or give up those that are spare."""
        rate, backlog, rng = self.rate(), len(self.end.queue), self.end.rng
        slots = period.alarm + 1 - period.frames.start
        self.pressure = backlog / (rate * slots + 1)
        per_place = len(period.frames) / slots * max(self.success, 0.5)
        wanted = (rate + backlog / _DRAIN_SLOTS) / per_place
        self.lacking = math.floor(wanted - len(self.held) + rng.uniform(0.5, 1.0))
        if backlog and not self.held:
            self.lacking = max(self.lacking, 1)
        if self.lacking < 0:
            # A place that it has to itself is worth most to others.
            order = sorted(self.held, key=lambda place: (self.held[place].shared, rng.random()))
            for place in order[: -self.lacking]:
                del self.held[place]
            self.lacking = 0

    def join(self, period: Period, answer: Received) -> Steps[None]:
        """Join places that the receiver finds clear, where the members' tones are faint."""
        alone = sum(not own.shared for own in self.held.values())
        wanted = self.lacking + math.ceil(_MOVE * alone)
        clear = int.from_bytes(answer.note[ACK_BYTES:]) if answer.note else 0
        limit_mw = self.end.sensor.noise_mw + _MOST_HARM * self.unit_mw
        fitting = []
        for at, (slot, place) in enumerate(zip(period.tones, period.opened, strict=True)):
            free = place not in self.held and not self.shunned.get(place)
            occupied = not self.idle[place]
            if wanted and free and occupied and clear >> at & 1 and (yield Sense(slot)) < limit_mw:
                fitting.append(place)
        self.end.rng.shuffle(fitting)
        for place in fitting[: min(wanted, _MOST_JOINS * (1 + period.young))]:
            self.take(place, shared=True)

    def alarm(self, period: Period) -> Steps[None]:
        """A link that starves makes all leave a place, which it will probably win."""
        if not period.cleared:
            return
        if (
            self.lacking
            and self.pressure > _STARVING_PERIODS
            and max(self.idle.values(), default=2) < 2
        ):
            yield Transmit(period.alarm)
        elif (yield Sense(period.alarm)) > self.idle_mw:
            for place in self.held.keys() & period.cleared:
                del self.held[place]
                self.lacking += 1
