"""Which slot is for what. Every node works this out alike, from the number of links alone."""

import math
import random
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sdrmaxlsp.protocols.guarded.audit import Audit, plane_order
from sdrmaxlsp.protocols.guarded.power import PowerSearch
from sdrmaxlsp.protocols.signals import greetings_stop

PRIORITY_BITS = 2
_MOST_PHASES = 12
_MOST_CYCLES = 40
_POWER_CYCLES = 28
_FIRST_CALLS = 6
"""So many cycles begin with a roll call, and after them one in so many."""
_POWER_CALLS = 8
_CYCLES_AT_SCALE = 10
_LINK_CYCLES = 6000
"""Between the two limits above, links times cycles is held to this."""


class Round(NamedTuple):
    """One round of the search. Its slots are listed in their order."""

    phase: int
    stride: int
    offset: int
    roll_call: range
    """Empty in most rounds."""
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
    roll_calls: Sequence[range] = ()
    """Those that come before the search with power control."""

    def closing(self, number: int) -> int:
        """The first of a link's two closing slots."""
        return self.audit.stop + 2 * number

    @property
    def stop(self) -> int:
        return self.closing(self.links)

    def stage(self, slot: int) -> str:
        """A few words on a slot."""
        turns = self.power.turns if self.power else None
        if slot < (turns.start if turns else self.rounds[0].tone):
            return "links measure their own signal"
        if slot < self.audit.start and turns:
            return f"search: cycle {turns.sweep_of(slot) + 1} of {turns.sweeps}"
        if slot < self.audit.start:
            cycle = (bisect_right(self.rounds, slot, key=lambda now: now.tone) - 1) // self.phases
            return f"search: cycle {cycle + 1} of {self.cycles}"
        return "audit" if slot < self.audit.stop else "closing handshake"


def usual_cycles(links: int, phases: int) -> int:
    """About m·log2(m) rounds. A network larger than one room searches many places at once."""
    most = min(max(_LINK_CYCLES // links, _CYCLES_AT_SCALE), _MOST_CYCLES)
    return min(2 + math.ceil(links * math.log2(links) / phases), most)


def _roll_slots(links: int) -> int:
    """Few senders should share a slot of a roll call, since their sum swings less than they do."""
    return min(links, max(8, links // 3), 32)


def plan(links: int, phases: int | None, cycles: int | None, roll_calls: bool = True) -> Timetable:
    """The timetable. None stands for the usual number."""
    phases = phases or min(links, _MOST_PHASES)
    cycles = cycles or usual_cycles(links, phases)
    code_slots = (links - 1).bit_length() + 1
    shuffle = random.Random(0)
    rounds, slot = [], greetings_stop(links)
    for number in range(cycles * phases):
        cycle, phase = divmod(number, phases)
        due = roll_calls and phase == 0 and (cycle < _FIRST_CALLS or cycle % _FIRST_CALLS == 0)
        roll_call = range(slot, slot + due * _roll_slots(links))
        slot = roll_call.stop
        # An odd stride keeps distinct numbers distinct, so the countdown has no ties.
        stride, offset = shuffle.getrandbits(16) | 1, shuffle.getrandbits(16)
        priority = range(slot + 2, slot + 2 + PRIORITY_BITS)
        code = range(priority.stop, priority.stop + code_slots)
        rest = range(code.stop, code.stop + 6)
        rounds.append(
            Round(phase, stride, offset, roll_call, slot, slot + 1, priority, code, *rest)
        )
        slot = rest.stop
    return Timetable(links, phases, rounds, Audit(slot, plane_order(links)), cycles)


def plan_with_powers(links: int, cycles: int | None) -> Timetable:
    """The timetable with power control, in which each link has a turn in each cycle."""
    cycles = cycles or min(2 * links, _POWER_CYCLES)
    start, size = greetings_stop(links), _roll_slots(links)
    calls = [range(start + n * size, start + (n + 1) * size) for n in range(_POWER_CALLS)]
    search = PowerSearch(calls[-1].stop, links, cycles)
    audit = Audit(search.turns.stop, plane_order(links))
    return Timetable(links, links, [], audit, cycles, search, calls)
