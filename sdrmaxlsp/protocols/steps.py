"""What goes into a program runner, and what comes out of it."""

from typing import Literal

import msgspec

from sdrmaxlsp.protocols.api import Outcome

Role = Literal["sender", "receiver"]


class End(msgspec.Struct, frozen=True):
    """One end of one link, and all that it is told about that link."""

    node: int
    link: int
    name: str
    role: Role
    length_m: float
    weight: float = 1.0


class EndReport(msgspec.Struct, frozen=True):
    """How one program ended."""

    link: int
    role: Role
    outcome: Outcome | None
    caveats: list[str]


class Event(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """What one program did in one slot."""

    node: int
    link: int
    level_db: float | None
    """The node's level, if this program transmitted."""
    power_mw: float | None
    """The reading, if this program sensed and ``own`` is false."""
    threshold_mw: float | None
    """The threshold, if this program was in a ``Listen``."""
    own: bool
    """The node was transmitting for another link, so this program read infinite power."""


class Plan(msgspec.Struct, frozen=True, array_like=True):
    """When a service next needs the controller."""

    wake: int | None
    transmits: bool
    """Whether it transmits in slot ``wake``."""
    listens: list[tuple[int, int, int]] | None
    """Ranges of slots in which it senses if anyone transmits. None means any slot."""
    insists: bool = False
    """Whether it must take a reading in slot ``wake``, even if nobody transmits."""

    def wants(self, slot: int) -> bool:
        """Whether it may have a reading to take in ``slot``."""
        if self.wake == slot or self.listens is None:
            return True
        return any(slot in range(*span) for span in self.listens)
