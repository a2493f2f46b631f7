"""Which slot is for what. Every node works this out alike, from the number of links alone."""

import math
import random
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, product
from typing import NamedTuple

from sdrmaxlsp.protocols.guarded.audit import Audit, plane_order
from sdrmaxlsp.protocols.guarded.power import PowerSearch
from sdrmaxlsp.protocols.signals import GREETING_SLOTS, greetings_stop

PRIORITY_BITS = 2
SOFT_DB = -20.0
"""The level of the solos before the rounds."""
_MOST_PHASES = 12
_MOST_CYCLES = 40
_POWER_CYCLES = 28
_FIRST_CALLS = 6
"""So many cycles begin with a roll call, and after them one in so many."""
_POWER_CALLS = 8
_CYCLES_AT_SCALE = 10
_LINK_CYCLES = 6000
"""Between the two limits above, links times cycles is held to this."""
_SEARCH_SPREAD, _AUDIT_ERROR = 0.12, 0.035
"""Readings are averaged until they are this good, as a share of the power that is read."""
_SOLO_ROUNDS = 0.25
"""A link's solo takes about this much of a round, and the search pays for it."""
_MOST_REPEATS, _MOST_PASSES = 16, 32
_RESUMED_CYCLES = 4
"""The first is for the members to return. Many short visits do more than a few long ones."""
_FEWEST_NOISY_CYCLES = 12
"""Errors spoil some rounds, which a small network has too few of."""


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
    returning: bool = False
    """Only the links that held this channel before may join. They fitted then, so none vetoes."""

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
    repeats: int
    """How many readings make one measurement in the search."""
    power: PowerSearch | None = None
    """With power control, this takes the place of the rounds."""
    roll_calls: Sequence[range] = ()
    """Those that come before the search with power control."""
    solos: range = range(0)
    """Senders take turns alone: softly before the rounds, or at their levels after the prices."""

    @property
    def greeting_slots(self) -> int:
        return GREETING_SLOTS * self.repeats

    def solo(self, number: int) -> range:
        size = len(self.solos) // self.links
        return self.solos[number * size : (number + 1) * size]

    def plays(self) -> dict[int, int]:
        """How often to play each slot that measures a power. Those for a yes or no are left out."""
        greetings = range(greetings_stop(self.links, self.greeting_slots))
        # These need each reading by itself, to see how readings scatter, and so are long already.
        plays = dict.fromkeys(
            [*greetings, *self.solos, *range(self.audit.start, self.audit.stop)], 1
        )
        averaged = [slot for now in self.rounds for slot in (*now.roll_call, now.trial, now.hold)]
        plays |= dict.fromkeys(chain(averaged, *self.roll_calls), self.repeats)
        if self.power:
            turns = self.power.turns
            for sweep, number in product(range(self.cycles, turns.sweeps), range(self.links)):
                price = turns.first_slot(sweep, number)
                plays[price + 1] = plays[price + 2] = self.repeats
        return plays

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
        if turns and slot < turns.stop:
            return f"search: cycle {turns.sweep_of(slot) + 1} of {turns.sweeps}"
        if not turns and slot < self.audit.start:
            cycle = (bisect_right(self.rounds, slot, key=lambda now: now.tone) - 1) // self.phases
            return f"search: cycle {cycle + 1} of {self.cycles}"
        return "audit" if slot < self.audit.stop else "closing handshake"


def usual_cycles(links: int, phases: int, edition: int) -> int:
    """About m·log2(m) rounds. A network larger than one room searches many places at once."""
    most = min(max(_LINK_CYCLES // links, _CYCLES_AT_SCALE), _MOST_CYCLES)
    rounds = links * (math.log2(links) - _SOLO_ROUNDS * (edition > 2))
    return min(2 + math.ceil(rounds / phases), most)


def _roll_slots(links: int) -> int:
    """Few senders should share a slot of a roll call, since their sum swings less than they do."""
    return min(links, max(8, links // 3), 32)


def _averaged(spread: float, wanted: float, most: int) -> int:
    """How many readings of this spread have a mean that is as good as ``wanted``."""
    return min(max(round((spread / wanted) ** 2), 1), most)


def _solos(start: int, links: int, repeats: int, edition: int) -> range:
    return range(start, start + (GREETING_SLOTS * repeats * links if edition > 2 else 0))


def _audit(start: int, links: int, spread: float, edition: int) -> Audit:
    once = Audit(start, plane_order(links), interleaved=edition > 2)
    return replace(once, passes=_averaged(spread * once.error, _AUDIT_ERROR, _MOST_PASSES))


def plan(
    links: int,
    phases: int | None,
    cycles: int | None,
    spread: float = 0.0,
    edition: int = 3,
    resumed: bool = False,
) -> Timetable:
    """The timetable for radios of this spread. None stands for the usual number."""
    repeats = _averaged(spread, _SEARCH_SPREAD, _MOST_REPEATS)
    phases = phases or min(links, _MOST_PHASES)
    cycles = cycles or max(
        usual_cycles(links, phases, edition), _FEWEST_NOISY_CYCLES * (repeats > 1)
    )
    cycles = min(cycles, _RESUMED_CYCLES) if resumed else cycles
    code_slots = (links - 1).bit_length() + 1
    shuffle = random.Random(0)
    solos = _solos(greetings_stop(links, GREETING_SLOTS * repeats), links, repeats, edition)
    rounds, slot = [], solos.stop
    for number in range(cycles * phases):
        cycle, phase = divmod(number, phases)
        due = edition > 1 and phase == 0 and (cycle < _FIRST_CALLS or cycle % _FIRST_CALLS == 0)
        roll_call = range(slot, slot + due * _roll_slots(links))
        slot = roll_call.stop
        # An odd stride keeps distinct numbers distinct, so the countdown has no ties.
        stride, offset = shuffle.getrandbits(16) | 1, shuffle.getrandbits(16)
        priority = range(slot + 2, slot + 2 + PRIORITY_BITS)
        code = range(priority.stop, priority.stop + code_slots)
        rest = range(code.stop, code.stop + 6)
        now = Round(phase, stride, offset, roll_call, slot, slot + 1, priority, code, *rest)
        rounds.append(now._replace(returning=resumed and not cycle))
        slot = rest.stop
    audit = _audit(slot, links, spread, edition)
    return Timetable(links, phases, rounds, audit, cycles, repeats, solos=solos)


def plan_with_powers(links: int, cycles: int | None, spread: float, edition: int) -> Timetable:
    """The timetable with power control, in which each link has a turn in each cycle."""
    cycles = cycles or min(2 * links, _POWER_CYCLES)
    repeats = _averaged(spread, _SEARCH_SPREAD, _MOST_REPEATS)
    start, size = greetings_stop(links, GREETING_SLOTS * repeats), _roll_slots(links)
    calls = [range(start + n * size, start + (n + 1) * size) for n in range(_POWER_CALLS)]
    search = PowerSearch(calls[-1].stop, links, cycles, repeats > 1, edition)
    solos = _solos(search.turns.stop, links, repeats, edition)
    audit = _audit(solos.stop, links, spread, edition)
    return Timetable(links, links, [], audit, cycles, repeats, search, calls, solos)
