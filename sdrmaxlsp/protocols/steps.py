"""What goes into a program runner, and what comes out of it."""

from typing import Final, Literal

import msgspec

from sdrmaxlsp.protocols.api import Held, Outcome
from sdrmaxlsp.protocols.frame import Frame
from sdrmaxlsp.protocols.queue import Queue, Source

Role = Literal["sender", "receiver"]


SIGNALLED: Final = 0
SENT: Final = 1
DELIVERED: Final = 2
REMOVED: Final = 3
ARRIVED: Final = 4
REFUSED: Final = 5
Move = tuple[int, int, int]
"""Under traffic: what happened (one of the six above), to which link, and to which packet.

Only a pipe has the last two. They come at the end of a slot, with the total of packets so far.
"""
Pair = tuple[int, int]
"""A node that decodes, and the node that it listens to."""


def feed(queue: Queue, move: Move, slot: int) -> bool:
    """Bring a queue up to a pipe's total. False if it was there already."""
    kind, _, total = move
    before = queue.offered
    if kind == ARRIVED:
        queue.admit(total, slot)
    elif kind == REFUSED:
        queue.refuse(total)
    return queue.offered != before


class Payload(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """What one packet carries over the air."""

    link: int
    number: int | None
    """None if it holds no data."""
    note: bytes
    """The protocol's own bytes. A broadcast's may fill a long packet."""
    data: bytes = b""
    """What rides in a long packet. It may be a user's, so it stays with the node's agent."""
    broadcast: bool = False

    def without_data(self) -> "Payload":
        """What the controller, a record or a log may know of it."""
        return Payload(self.link, self.number, self.note) if self.data else self

    def __repr__(self) -> str:
        return f"Payload({self.link}, {self.number}, {self.note!r}, {len(self.data)} bytes of data)"


class End(msgspec.Struct, frozen=True, omit_defaults=True):
    """One end of one link, and all that it is told about that link."""

    node: int
    link: int
    name: str
    role: Role
    length_m: float | None
    weight: float = 1.0
    peer: int | None = None
    """Under traffic, the other end's node. The modem needs it, and the program never sees it."""
    source: Source | None = None
    held: Held | None = None


class EndReport(msgspec.Struct, frozen=True, omit_defaults=True):
    """How one program ended."""

    link: int
    role: Role
    outcome: Outcome | None
    caveats: list[str]
    numbers: dict[str, float] = {}
    frames: list[Frame[int]] = []


class Event(msgspec.Struct, frozen=True, array_like=True, gc=False, omit_defaults=True):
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
    payload: Payload | None = None
    """The packet that this program sent or decoded."""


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
