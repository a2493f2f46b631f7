"""How either end of a link gets the plan, and finds its turns in it."""

from functools import lru_cache

from sdrmaxlsp.protocols.api import Broadcast, ReceiveBroadcast
from sdrmaxlsp.protocols.frame import in_order
from sdrmaxlsp.protocols.planned.messages import Plan
from sdrmaxlsp.protocols.planned.timetable import Period, Timetable
from sdrmaxlsp.protocols.signals import Steps


def broadcast(message: bytes, slots: range, packet_bytes: int) -> Steps[None]:
    """A part in each slot."""
    for part, slot in enumerate(slots):
        yield Broadcast(slot, message[part * packet_bytes : (part + 1) * packet_bytes])


class Following:
    """One end's hold on one period's plan. It starts with none, so no plan outlives its period."""

    def __init__(self, timetable: Timetable, period: Period, link: int) -> None:
        self.plan: Plan | None = None
        self._timetable, self._period, self._link = timetable, period, link
        self._parts: dict[int, dict[int, bytes]] = {}
        """By the leader that sent them, so that the parts of two plans are never joined."""
        self._slots: list[int] = []

    def hear(self, copy: range) -> Steps[None]:
        """Listen to one copy of the plan, unless it has the plan already."""
        for part, slot in enumerate(copy):
            if self.plan:
                return
            _, message, leader = yield ReceiveBroadcast(slot)
            if message:
                parts = self._parts.setdefault(leader, {})
                parts[part] = message.ljust(self._timetable.packet_bytes, b"\0")
                if len(parts) == len(copy):
                    self.adopt(b"".join(parts[part] for part in sorted(parts)))

    def adopt(self, message: bytes) -> None:
        plan, slots = _read(message, self._timetable.links, self._period)
        if plan.number == self._period.number:
            self.plan, self._slots = plan, slots[self._link]

    def turns(self, within: range) -> list[int]:
        """This link's slots. It has none without the plan."""
        return [slot for slot in self._slots if slot in within]


@lru_cache(maxsize=4)
def _read(message: bytes, links: int, period: Period) -> tuple[Plan, list[list[int]]]:
    """A plan, and each link's slots. Programs in one process need not each work them out."""
    plan = Plan.unpack(message, links)
    members = [[link for link in range(links) if mask >> link & 1] for mask in plan.sets]
    slots: list[list[int]] = [[] for _ in range(links)]
    for slot, number in zip(period.data_slots, in_order(list(plan.turns)), strict=False):
        for link in members[number]:
            slots[link].append(slot)
    return plan, slots
