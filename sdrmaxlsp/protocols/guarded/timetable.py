"""Which slot is for what. Every node works this out alike, from the number of links alone."""

import math
import random
from dataclasses import dataclass
from typing import NamedTuple

from sdrmaxlsp.protocols.guarded.audit import Audit, plane_order
from sdrmaxlsp.protocols.guarded.power import PowerSearch
from sdrmaxlsp.protocols.signals import greetings_stop

PRIORITY_BITS = 2
_MOST_PHASES = 12
_MOST_CYCLES = 40
_POWER_CYCLES = 28
_CYCLES_AT_SCALE = 10
_LINK_CYCLES = 6000
"""Between the two limits above, links times cycles is held to this."""


class Round(NamedTuple):
    """One round of the search. Its slots are listed in their order."""

    phase: int
    stride: int
    offset: int
    tone: int
    call: int
    priority: range
    code: range
    trial: int
    veto: int
    claim: int
    way: int
    stay: int
    hold: int

    def code_of(self, number: int) -> int:
        """A link's bits for the ``code`` slots: its number, shuffled afresh, and a closing 1."""
        return (2 * (number * self.stride + self.offset) + 1) % (1 << len(self.code))


@dataclass(frozen=True)
class Timetable:
    """Greetings, the rounds of the search, the audit, and one closing turn for each link."""

    links: int
    phases: int
    rounds: list[Round]
    audit: Audit
    cycles: int
    power: PowerSearch | None = None
    """With power control, this takes the place of the rounds."""

    def closing(self, number: int) -> int:
        """The first of a link's two closing slots."""
        return self.audit.stop + 2 * number

    @property
    def stop(self) -> int:
        return self.closing(self.links)

    def stage(self, slot: int) -> str:
        """A few words on a slot."""
        start = greetings_stop(self.links)
        if slot < start:
            return "links measure their own signal"
        if slot < self.audit.start:
            cycles = self.power.turns.sweeps if self.power else self.cycles
            cycle = (slot - start) * cycles // (self.audit.start - start)
            return f"search: cycle {cycle + 1} of {cycles}"
        return "audit" if slot < self.audit.stop else "closing handshake"


def usual_cycles(links: int, phases: int) -> int:
    """About m·log2(m) rounds. A network larger than one room searches many places at once."""
    most = min(max(_LINK_CYCLES // links, _CYCLES_AT_SCALE), _MOST_CYCLES)
    return min(2 + math.ceil(links * math.log2(links) / phases), most)


def plan(links: int, phases: int | None, cycles: int | None) -> Timetable:
    """The timetable. None stands for the usual number."""
    phases = phases or min(links, _MOST_PHASES)
    cycles = cycles or usual_cycles(links, phases)
    code_slots = (links - 1).bit_length() + 1
    shuffle = random.Random(0)
    rounds, slot = [], greetings_stop(links)
    for number in range(cycles * phases):
        # An odd stride keeps distinct numbers distinct, so the countdown has no ties.
        stride, offset = shuffle.getrandbits(16) | 1, shuffle.getrandbits(16)
        priority = range(slot + 2, slot + 2 + PRIORITY_BITS)
        code = range(priority.stop, priority.stop + code_slots)
        rest = range(code.stop, code.stop + 6)
        rounds.append(Round(number % phases, stride, offset, slot, slot + 1, priority, code, *rest))
        slot = rest.stop
    return Timetable(links, phases, rounds, Audit(slot, plane_order(links)), cycles)


def plan_with_powers(links: int, cycles: int | None) -> Timetable:
    """The timetable with power control, in which each link has a turn in each cycle."""
    cycles = cycles or min(2 * links, _POWER_CYCLES)
    search = PowerSearch(greetings_stop(links), links, cycles)
    return Timetable(links, links, [], Audit(search.turns.stop, plane_order(links)), cycles, search)
