"""Which slot is for what. Every node works this out alike, from the number of links alone."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

MOST_OPEN = 64
"""The most places that an acknowledgement can speak of."""
_GREET_EVERY = 4


class Period(NamedTuple):
    """Its slots are listed in their order. A place is one position in the frame."""

    greetings: range
    """Now and then, one slot in which each sender is alone on the air."""
    frames: range
    """The first slot of each frame."""
    acks: range
    tones: range
    """One for each place in ``opened``."""
    vetoes: range
    """Each stands for some of the places."""
    opened: list[int]
    """The places that other links may join after this period."""
    young: bool
    """Whether the frame is still being built."""

    def veto_slot(self, place: int) -> int:
        return self.vetoes[place % len(self.vetoes)]


@dataclass(frozen=True)
class Timetable:
    links: int
    places: int
    frames: int
    opened: int
    young_periods: int
    vetoes: int

    def periods(self) -> Iterator[Period]:
        """Early periods are short and open many places, so that the frame fills quickly."""
        slot, turn = 0, itertools.cycle(range(self.places))
        for number in itertools.count():
            young = number < self.young_periods
            greet = number % (_GREET_EVERY * 4 if young else _GREET_EVERY) == 0
            greetings = range(slot, slot + self.links * greet)
            count = min(2 + number // 4, self.frames) if young else self.frames
            frames = range(greetings.stop, greetings.stop + count * self.places, self.places)
            acks = range(frames.stop, frames.stop + self.links)
            opened = min(3 * self.opened if young else self.opened, MOST_OPEN, self.places)
            tones = range(acks.stop, acks.stop + opened)
            vetoes = range(tones.stop, tones.stop + self.vetoes)
            yield Period(
                greetings, frames, acks, tones, vetoes, list(itertools.islice(turn, opened)), young
            )
            slot = vetoes.stop
