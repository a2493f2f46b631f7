"""``steady`` with fixed places, for traffic that cannot wait while places follow demand.

Each link owns its share of the frame for good, as in TDMA, and joins as a *guest* every other place
in which it fits. No place is ever taken for empty, so a link with nothing to send stays silent,
but for the few frames in which a place is measured or on trial. A guest that is not busy leaves a
place when it is opened, and tries to join again only after the busy links have had their chance.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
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
from sdrmaxlsp.protocols.resend import ACK_BYTES, Inbox, Outbox
from sdrmaxlsp.protocols.signals import Steps
from sdrmaxlsp.protocols.steady.joining import Joining
from sdrmaxlsp.protocols.steady.places import Places
from sdrmaxlsp.protocols.steady.receiver import tone
from sdrmaxlsp.protocols.steady.timetable import MOST_OPEN, Period, Timetable

USUAL_FRAMES = 48
_MOST_OPEN = MOST_OPEN // 2
"""The other half of an acknowledgement's bits says in which trials the link itself got through."""
_OPEN_EVERY, _REQUESTS = 3, 4
_MOST_STARTUP_FRAMES, _STARTUP_ROUNDS, _MOST_STARTUP_PERIODS = 6, 3, 12
_MEASURED_FRAMES = 2
_MOST_LOSS = 0.2
_BACKOFF_PERIODS = 16


@dataclass(frozen=True)
class FixedTimetable(Timetable):
    @classmethod
    def of(cls, setting: Setting, places: int, frames: int) -> "FixedTimetable":
        """Two links need four nodes to send at once. With fewer, no place is ever opened."""
        opened = min(places // 2, _MOST_OPEN) if setting.nodes >= 4 else 0
        rounds = min(setting.links - 1, _STARTUP_ROUNDS)
        startup = opened and min(rounds * math.ceil(places / opened), _MOST_STARTUP_PERIODS)
        return cls(setting.links, places, frames, opened, startup)

    def periods(self) -> Iterator[Period]:
        """Places are opened in each of the first periods, which are short, and then seldom."""
        slot, links, places = 0, self.links, self.places
        to_open, to_clear = itertools.cycle(range(places)), itertools.cycle(range(places))
        opened: list[int] = []
        for number in itertools.count():
            later = number - self.startup_periods
            opens = self.opened > 0 and (later < 0 or later % _OPEN_EVERY == _OPEN_EVERY - 1)
            greetings = range(slot, slot + links * (opens and (later > 0 or not number)))
            short = later <= 0 < self.opened
            count = min(2 + links, _MOST_STARTUP_FRAMES, self.frames) if short else self.frames
            frames = range(greetings.stop, greetings.stop + count * places, places)
            acks = range(frames.stop, frames.stop + links)
            vetoes = {place: acks.stop + at for at, place in enumerate(opened)}
            opened = list(itertools.islice(to_open, self.opened * opens))
            tones = range(acks.stop + len(vetoes), acks.stop + len(vetoes) + len(opened))
            cleared = itertools.islice(to_clear, 0 if short else min(self.opened, _REQUESTS))
            requests = {place: tones.stop + at for at, place in enumerate(cleared)}
            slot = tones.stop + len(requests)
            yield Period(greetings, frames, acks, vetoes, tones, requests, slot, opened, later < 0)


def _probed(period: Period, first: int) -> set[int]:
    """The places in which all members send in this frame, even with nothing to say."""
    measured = period.opened if first in period.frames[-_MEASURED_FRAMES:] else []
    tried = period.vetoes if first >= period.trials.start - period.frames.step else {}
    return {*measured, *tried}


def _on_trial(period: Period, first: int, place: int) -> bool:
    return place in period.vetoes and first in period.trials


class FixedSender:
    def __init__(self, end: LinkEnd, setting: Setting, timetable: Timetable) -> None:
        self.end, self.timetable = end, timetable
        self.outbox = Outbox(end.queue)
        self.places = Places(end, timetable)
        self.owned = frozenset(self.places.held)
        self.joining = Joining(end, setting, self.places)
        self.busy = False

    def run(self) -> Program:
        """The sender's whole program, in the order of a period's slots."""
        end, places, held = self.end, self.places, self.places.held
        for period, following in itertools.pairwise(self.timetable.periods()):
            if period.greetings:
                yield from self.send(period.greetings[end.number], -1, always=True)
            for first in period.frames:
                if first == period.frames[-_MEASURED_FRAMES]:
                    # The queue holds what was sent in this period too.
                    turns = len(self.owned) * len(period.frames)
                    self.busy = 2 * len(end.queue) >= min(turns, end.queue.limit)
                    for place in () if self.busy else set(period.opened) - self.owned:
                        held.pop(place, None)
                yield from self.frame(period, first)
            ack = yield ReceivePacket(period.acks[end.number])
            self.leave_lossy_places(period, ack)
            yield from self.joining.end_trials(period)
            places.lacking = self.timetable.places - len(held)
            trials, half = following.trials, (len(following.trials) + 1) // 2
            starts = trials[:half] if self.busy else trials[half:] or trials
            yield from self.joining.plan(period, starts, ack)
            for place, slot in period.requests.items():
                if place in held.keys() - self.owned and (yield Sense(slot)) > places.busy_mw:
                    self.leave(place)
            end.report("places_held", len(held))
        return None

    def send(self, slot: int, tag: int, always: bool) -> Steps[None]:
        """A packet, even one that arrives at the last moment. If need be, a filler instead."""
        if always and not self.outbox.waiting and self.end.queue.now < slot - 1:
            yield Wait(slot - 1)
        if always and not self.outbox.waiting:
            yield SendPacket(slot, None)
        else:
            self.outbox.sent((yield self.outbox.send(slot)), tag)

    def frame(self, period: Period, first: int) -> Steps[None]:
        places, joining, probed = self.places, self.joining, _probed(period, first)
        for place in sorted(places.held.keys() | probed):
            if place in joining.planned:
                joining.begin(first, place)
            if place in joining.trials_mw and not self.busy:
                yield SendPacket(first + place, None)  # Its data is safer in its other places.
            elif place in places.held:
                tag = -1 if _on_trial(period, first, place) else place
                yield from self.send(first + place, tag, always=place in probed)
            elif place in joining.planned or place in period.opened:
                places.heard_mw[place] = heard_mw = yield Sense(first + place)
                if place in joining.planned:
                    joining.cancel_if_louder(place, heard_mw)

    def leave_lossy_places(self, period: Period, ack: Received) -> None:
        """A guest leaves a place that loses far more than the link's own do, or fails its trial."""
        places, fates = self.places, self.outbox.settle(ack)
        places.backoff = {place: left - 1 for place, left in places.backoff.items() if left > 1}
        sent = Counter(place for place, _ in fates)
        lost = Counter(place for place, arrived in fates if not arrived)
        usual_loss = sum(lost[p] for p in self.owned) / (sum(sent[p] for p in self.owned) or 1)
        for place in places.held.keys() - self.owned:
            if lost[place] > max(1, sent[place] * (_MOST_LOSS + min(usual_loss, 0.5))):
                self.leave(place)
        passed = int.from_bytes(ack.note[ACK_BYTES:]) >> _MOST_OPEN if ack.note else 0
        for at, place in enumerate(period.vetoes):
            if place in self.joining.trials_mw and not passed >> at & 1:
                del places.held[place]

    def leave(self, place: int) -> None:
        del self.places.held[place]
        self.places.backoff[place] = _BACKOFF_PERIODS


def receive_fixed(end: LinkEnd, setting: Setting, timetable: Timetable) -> Program:
    """The receiver's whole program. It listens only where its sender may be, or may come to be."""
    inbox, noise_mw, signal_mw = Inbox(), end.sensor.noise_mw, 0.0
    owned = frozenset(range(end.number, timetable.places, timetable.links))
    held, clean, spoiled = set(owned), Counter[int](), Counter[int]()
    for period in timetable.periods():
        has_data = False
        if period.greetings:
            inbox.note(received := (yield ReceivePacket(period.greetings[end.number])))
            if received.note is not None:
                signal_mw = max(received.power_mw - noise_mw, 0.0)
        probes = defaultdict[int, list[Received]](list)
        for first in period.frames:
            probed = _probed(period, first)
            for place in sorted(held | probed):
                inbox.note(received := (yield ReceivePacket(first + place)))
                has_data |= received.number is not None
                if place in probed:
                    probes[place].append(received)
                if place in owned and not _on_trial(period, first, place):
                    clean[place] += received.note is not None
                    spoiled[place] += received.note is None and received.power_mw > signal_mw > 0

        decoded = {place: [x.note is not None for x in own] for place, own in probes.items()}
        held -= {place for place in decoded.keys() - owned if not any(decoded[place])}
        disturbed = {p for p in held & period.vetoes.keys() if signal_mw and not all(decoded[p])}
        passed = [decoded[place][-1] for place in period.vetoes]
        held |= set(itertools.compress(period.vetoes, passed))
        tolerance_mw = signal_mw / setting.beta - noise_mw
        heard_mw = {p: max(x.power_mw for x in probes[p]) - noise_mw for p in period.opened}
        clear = [heard_mw[place] < tolerance_mw for place in period.opened]
        if has_data or probes:
            bits = _bits(passed) << _MOST_OPEN | _bits(clear)
            yield inbox.acknowledge(period.acks[end.number], bits.to_bytes(MOST_OPEN // 8))
        for place, slot in period.vetoes.items():
            if place in disturbed:
                yield Transmit(slot)
        for slot, place in zip(period.tones, period.opened, strict=True):
            if place in held and signal_mw:
                yield tone(slot, setting, tolerance_mw, heard_mw[place] - signal_mw)
        for place, slot in period.requests.items():
            lost, arrived = spoiled.pop(place, 0), clean.pop(place, 0)
            if lost > max(1, _MOST_LOSS * (lost + arrived)):
                yield Transmit(slot)
    return None


def _bits(flags: list[bool]) -> int:
    return sum(flag << at for at, flag in enumerate(flags))
