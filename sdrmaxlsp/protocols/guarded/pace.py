"""Averaging, for radios whose readings scatter: slots that measure a power are played repeatedly.

The programs count in the timetable's slots, and get one reading for each. On the air such a slot
has several *plays*, in which senders repeat themselves and readers take the mean. A silent slot
follows each play, since a sender that stays keyed keeps its gain error.
"""

from bisect import bisect_right
from collections.abc import Mapping
from copy import copy
from itertools import accumulate
from typing import Any

from msgspec.structs import replace

from sdrmaxlsp.protocols.api import Heard, Listen, Outcome, Program, Sense, Wait
from sdrmaxlsp.protocols.signals import Steps


class Pace:
    """Lays a timetable on the air. A slot that is not in ``plays`` stays a single slot."""

    def __init__(self, slots: int, plays: Mapping[int, int]) -> None:
        self._plays = plays
        self._firsts = [0, *accumulate(2 * plays.get(slot, 0) or 1 for slot in range(slots))]
        self.stop = self._firsts[-1]

    def planned(self, air_slot: int) -> int:
        """The timetable's slot that is being played."""
        return bisect_right(self._firsts, air_slot) - 1

    def play(self, program: Program) -> Program:
        """The same program, in the air's slots."""
        return self._paced(program) if self._plays else program

    def _on_air(self, slot: int) -> range:
        return range(self._firsts[slot], self._firsts[slot + 1], 2)

    def _paced(self, program: Program) -> Program:
        answer: Any = None
        while True:
            try:
                action = program.send(answer)
            except StopIteration as stop:
                outcome: Outcome = stop.value
                if outcome.slot is None:
                    return outcome
                return replace(outcome, slot=self._on_air(outcome.slot)[-1])
            if isinstance(action, Listen):
                answer = yield from self._listen(action)
            elif isinstance(action, Sense):
                slots, answer = self._on_air(action.slot), 0.0
                for slot in slots:
                    answer += (yield Sense(slot, action.always)) / len(slots)
            else:
                answer = None
                for slot in self._on_air(action.slot):
                    again = copy(action)
                    again.slot = slot
                    yield again
                    if action.slot in self._plays:
                        yield Wait(slot + 1)

    def _listen(self, action: Listen) -> Steps[Heard | None]:
        """Listen in the first play of each slot, and on hearing something read its other plays."""
        firsts = self._firsts[action.slots.start : action.slots.stop : action.slots.step]
        while firsts:
            slots = _evenly_spaced(firsts)
            if heard := (yield Listen(slots, action.above_mw, action.always)):
                planned, sum_mw = self.planned(heard.slot), heard.power_mw
                for slot in (plays := self._on_air(planned))[1:]:
                    sum_mw += yield Sense(slot, action.always)
                return Heard(planned, sum_mw / len(plays))
            firsts = firsts[len(slots) :]
        return None


def _evenly_spaced(slots: list[int]) -> range:
    """As many of the first of these as make a range."""
    step = slots[1] - slots[0] if len(slots) > 1 else 1
    count = next((n for n, slot in enumerate(slots) if slot != slots[0] + n * step), len(slots))
    return range(slots[0], slots[0] + count * step, step)
