"""Accounts for every packet of a run, in memory that does not grow with its length.

It keeps its own copy of each queue, from the same seed. The nodes tell it what they sent,
decoded and removed, and it tells them nothing.
"""

import bisect
import itertools
import operator
from collections import Counter
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from sdrmaxlsp.controller.slots.tally import Step
from sdrmaxlsp.protocols import steps
from sdrmaxlsp.protocols.api import Protocol, TrafficProtocol
from sdrmaxlsp.protocols.queue import Packet, Queue
from sdrmaxlsp.protocols.runner import link_key
from sdrmaxlsp.protocols.side_by_side import parts_of
from sdrmaxlsp.records.traffic import Course, LinkTraffic, Traffic
from sdrmaxlsp.wire.messages import Start

_MOST_STRETCHES = 200
_DELAY_BITS = 7
"""A percentile is exact to 127 slots, and beyond that too high by under 2%."""
_NUMBER = operator.itemgetter(0)
_Count = TypeVar("_Count", int, float)


@dataclass
class Delays:
    """Whole numbers of slots, or of any other unit."""

    count: int = 0
    total: int = 0
    counts: Counter[int] = field(default_factory=Counter)

    def add(self, slots: int) -> None:
        self.count += 1
        self.total += slots
        self.counts[slots | (1 << max(slots.bit_length() - _DELAY_BITS, 0)) - 1] += 1

    @classmethod
    def of(cls, parts: Iterable["Delays"]) -> "Delays":
        whole = cls()
        for part in parts:
            whole.count += part.count
            whole.total += part.total
            whole.counts.update(part.counts)
        return whole

    @property
    def mean(self) -> float | None:
        return round(self.total / self.count, 2) if self.count else None

    @property
    def p99(self) -> int | None:
        delays = sorted(self.counts)
        running = itertools.accumulate(self.counts[delay] for delay in delays)
        return next(
            (d for d, n in zip(delays, running, strict=True) if n >= 0.99 * self.count), None
        )


@dataclass
class _Account:
    queue: Queue
    delays: Delays = field(default_factory=Delays)
    arrived: set[int] = field(default_factory=set)
    """Packets that were delivered, and that the sender still holds."""
    control_slots: int = 0
    channel: int = 0

    @property
    def queued(self) -> int:
        return len(self.queue) - len(self.arrived)

    def find(self, number: int) -> Packet | None:
        at = bisect.bisect_left(self.queue, number, key=_NUMBER)
        return self.queue[at] if at < len(self.queue) and self.queue[at].number == number else None


@dataclass
class _Stretch:
    """The counts at its end, and the delays within it."""

    stop: int
    offered: list[int]
    delivered: list[int]
    queued: int
    control_slots: float
    delays: Delays


class Ledger:
    """Give it each step in turn."""

    def __init__(self, start: Start, protocol: Protocol) -> None:
        senders = [(end.name, end.source) for end in start.ends if end.source]
        self._names = [name for name, _ in senders]
        self._accounts = [
            _Account(Queue(source, link_key(start.seed, name))) for name, source in senders
        ]
        self._timetables = [x for x in parts_of(protocol) if isinstance(x, TrafficProtocol)]
        """One for each channel, and none for a central scheduler."""
        for channel, one in enumerate(start.channels):
            for link in one.links:
                self._accounts[link].channel = channel
        self.slots = self.delivered = 0
        self.control_slots = 0.0
        """The mean over the channels in use."""
        self._stretches: list[_Stretch] = []
        self._width, self._delays = 8, Delays()

    def step(self, step: Step) -> None:
        slot, accounts = step.slot, self._accounts
        self.pass_to(slot)
        with_data, with_signals, signalled, removed = set(), set(), set(), []
        for kind, link, number in step.moves:
            account = accounts[link]
            if kind == steps.SENT:
                with_data.add(account.channel)
            elif kind == steps.SIGNALLED:
                signalled.add(link)
            elif kind == steps.REMOVED:
                removed.append((account, number))
            elif kind != steps.DELIVERED:
                steps.feed(account.queue, (kind, link, number), slot)
            elif number not in account.arrived:
                account.queue.advance(slot - 1)
                if packet := account.find(number):
                    account.arrived.add(number)
                    account.delays.add(slot - packet.arrived)
                    self._delays.add(slot - packet.arrived)
                    self.delivered += 1
        for link in signalled:
            accounts[link].control_slots += 1
            with_signals.add(accounts[link].channel)
        for account, number in removed:
            account.queue.advance(slot)
            if packet := account.find(number):
                account.queue.remove(packet)
                account.queue.removed.clear()
                account.arrived.discard(number)
        if slot >= 0:
            self._end_slot(with_data, with_signals)

    def is_idle(self) -> bool:
        """Whether no packet is still to be delivered. Some may await their acknowledgement."""
        return not any(account.queued for account in self._accounts)

    def pass_to(self, slot: int) -> None:
        """Nothing happened in the slots before this one."""
        while self.slots < slot:
            self._end_slot()

    def result(self) -> Traffic:
        """The figures so far. What the ledger cannot know is left at its default."""
        slots, now = max(self.slots, 1), self._snapshot()
        stretches = self._stretches + [now] * (
            not self._stretches or self._stretches[-1].stop < now.stop
        )
        links = {
            name: LinkTraffic(
                offered=account.queue.offered,
                delivered=account.delays.count,
                lost=account.queue.offered - account.delays.count - account.queued,
                queued=account.queued,
                dropped=account.queue.dropped,
                throughput=round(account.delays.count / slots, 6),
                mean_delay_slots=account.delays.mean,
                p99_delay_slots=account.delays.p99,
                control_share=round(account.control_slots / slots, 4),
                delivered_over_time=_changes([one.delivered[link] for one in stretches]),
            )
            for link, (name, account) in enumerate(zip(self._names, self._accounts, strict=True))
        }
        delays = Delays.of(account.delays for account in self._accounts)
        return Traffic(
            slots=self.slots,
            offered=sum(now.offered),
            delivered=delays.count,
            lost=sum(link.lost for link in links.values()),
            queued=now.queued,
            throughput=round(delays.count / slots, 6),
            mean_delay_slots=delays.mean,
            p99_delay_slots=delays.p99,
            fairness=self._fairness(now.delivered, now.offered),
            control_share=round(self.control_slots / slots, 4),
            links=links,
            over_time=self._course(stretches),
        )

    def _end_slot(self, with_data: Container[int] = (), with_signals: Container[int] = ()) -> None:
        for at, timetable in enumerate(self._timetables):
            if at not in with_data and (at in with_signals or timetable.is_control(self.slots)):
                self.control_slots += 1 / len(self._timetables)
        self.slots += 1
        if self.slots % self._width:
            return
        self._stretches.append(self._snapshot())
        self._delays = Delays()
        if len(self._stretches) == _MOST_STRETCHES:
            for first, second in zip(self._stretches[::2], self._stretches[1::2], strict=True):
                second.delays = Delays.of([first.delays, second.delays])
            self._stretches, self._width = self._stretches[1::2], 2 * self._width

    def _snapshot(self) -> _Stretch:
        accounts = self._accounts
        for account in accounts:
            account.queue.advance(self.slots - 1)
        offered, delivered = [a.queue.offered for a in accounts], [a.delays.count for a in accounts]
        queued = sum(account.queued for account in accounts)
        return _Stretch(self.slots, offered, delivered, queued, self.control_slots, self._delays)

    def _fairness(self, delivered: Sequence[int], offered: Sequence[int]) -> float | None:
        """Saturated links are offered what they take, so their counts are compared as they are."""
        saturated = self._accounts[0].queue.saturated
        shares = [
            got if saturated else got / of for got, of in zip(delivered, offered, strict=True) if of
        ]
        squares = sum(share**2 for share in shares)
        return round(sum(shares) ** 2 / (len(shares) * squares), 4) if squares else None

    def _course(self, stretches: list[_Stretch]) -> Course:
        offered, delivered = (
            [sum(x.offered) for x in stretches],
            [sum(x.delivered) for x in stretches],
        )
        lost = [o - d - x.queued for o, d, x in zip(offered, delivered, stretches, strict=True)]
        widths = _changes([x.stop for x in stretches])
        control = _changes([x.control_slots for x in stretches])
        return Course(
            slot=[x.stop for x in stretches],
            offered=_changes(offered),
            delivered=_changes(delivered),
            lost=_changes(lost),
            queued=[x.queued for x in stretches],
            mean_delay_slots=[x.delays.mean for x in stretches],
            p99_delay_slots=[x.delays.p99 for x in stretches],
            fairness=[self._fairness(x.delivered, x.offered) for x in stretches],
            control_share=[
                round(n / max(width, 1), 4) for n, width in zip(control, widths, strict=True)
            ],
        )


def _changes(totals: list[_Count]) -> list[_Count]:
    return totals[:1] + [after - before for before, after in itertools.pairwise(totals)]
