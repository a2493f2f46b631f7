"""Which slot is for what. Every node works this out alike, from the links and a packet's size."""

import itertools
from bisect import bisect_right
from typing import NamedTuple

from sdrmaxlsp.protocols.planned import messages

LONGEST_PERIOD = 60_000
"""A plan has two bytes for a set's turns."""
_WANTED_PERIOD = 520
"""A shift of load takes three or four periods to clear, so a longer one is slow to recover."""
_LEAST_PER_CONTROL_SLOT, _MOST_PER_CONTROL_SLOT = 8, 11
_FIRST_PERIODS = 0, 1 / 8, 1 / 4, 1 / 2
"""Their data slots, as a share of the usual, so that the first rough plans are soon replaced."""
_LEAST_WINDOW_BYTES = 32
_LEAST_PLANNING_SLOTS = 8
_SPARE_SETS = 8


class Period(NamedTuple):
    """Its slots are listed in their order."""

    number: int
    first_copy: range
    second_copy: range
    """The plan is sent twice at once, and again later, in case a burst covered both."""
    early: range
    third_copy: range
    main: range
    """``early`` and ``main`` are data slots."""
    calls: range
    reports: range
    planning: range
    """More data slots, during which the leader works out the next plan."""

    @property
    def start(self) -> int:
        return self.first_copy.start

    @property
    def stop(self) -> int:
        return self.planning.stop

    @property
    def data_slots(self) -> list[int]:
        return [*self.early, *self.main, *self.planning]

    def is_control(self, slot: int) -> bool:
        """The first period has no plan, and so no data slots."""
        return not (
            self.number and (slot in self.main or slot in self.early or slot in self.planning)
        )


class Timetable:
    def __init__(self, links: int, packet_bytes: int, period_slots: int | None) -> None:
        self.links, self.packet_bytes = links, packet_bytes
        report_bytes = messages.report_bytes(links)
        self.report_slots = self._slots_for(report_bytes + _LEAST_WINDOW_BYTES)
        self.window = min(8 * (self.report_slots * packet_bytes - report_bytes), 0xFFFF)
        """The most packets that one report can acknowledge."""
        self.plan_slots = self._slots_for(messages.plan_bytes(links, links + _SPARE_SETS))
        self.most_sets = messages.sets_within(links, self.plan_slots * packet_bytes)
        self.control_slots = links * (1 + self.report_slots) + 3 * self.plan_slots
        self._planning_slots = max(links, _LEAST_PLANNING_SLOTS)
        self.shortest = self.control_slots + self._planning_slots
        self.period_slots = period_slots or min(
            max(_WANTED_PERIOD, _LEAST_PER_CONTROL_SLOT * self.control_slots),
            _MOST_PER_CONTROL_SLOT * self.control_slots,
            LONGEST_PERIOD,
        )
        lengths = (self.shortest + self._more_data(n) for n in range(len(_FIRST_PERIODS)))
        self._starts = list(itertools.accumulate(lengths, initial=0))
        """Of the first periods, and of the first usual one."""

    def period(self, number: int) -> Period:
        known = min(number, len(_FIRST_PERIODS))
        start = self._starts[known] + (number - known) * self.period_slots
        links, plan, data = self.links, self.plan_slots, self._more_data(number)
        lengths = [plan, plan, data // 8, plan, data - data // 8]
        lengths += [links, links * self.report_slots, self._planning_slots]
        edges = itertools.accumulate(lengths, initial=start)
        return Period(number, *itertools.starmap(range, itertools.pairwise(edges)))

    def period_at(self, slot: int) -> Period:
        later = max(slot - self._starts[-1], 0) // self.period_slots
        return self.period(bisect_right(self._starts, slot) - 1 + later)

    def report_of(self, period: Period, link: int) -> range:
        return period.reports[link * self.report_slots : (link + 1) * self.report_slots]

    def _more_data(self, number: int) -> int:
        """The data slots that this period has beyond the shortest."""
        share = _FIRST_PERIODS[number] if number < len(_FIRST_PERIODS) else 1
        return int(share * (self.period_slots - self.shortest))

    def _slots_for(self, size_bytes: int) -> int:
        return -(-size_bytes // self.packet_bytes)
