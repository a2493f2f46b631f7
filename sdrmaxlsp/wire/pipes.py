"""A pipe takes a user's datagrams over one link. The wire has only their sizes and times."""

from typing import Annotated, Final

import msgspec
from msgspec import Meta

MOST_DATAGRAM_BYTES = 1500

ENTERED: Final = 0
EMERGED: Final = 1
OVERFLOWED: Final = 2
TOO_LONG: Final = 3

_LEAST_WINDOW = 4096

Mark = tuple[int, int]
"""Names a datagram on its link: the packet in which it begins, and how many begin there before."""


def window_of(queue_limit: int) -> int:
    """A packet that is this far behind the newest one at the receiver comes too late."""
    return max(4 * queue_limit, _LEAST_WINDOW)


class PipeEnd(msgspec.Struct, frozen=True):
    """Where one link's datagrams go in, or come out."""

    node: int
    link: int
    sends: bool
    port: Annotated[int, Meta(ge=1024, le=65535)] | None = None
    """A UDP port on loopback. Without one, the node has an IP interface."""
    address: str = ""
    peer_address: str = ""


class Passage(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """What became of a datagram at one end of its pipe. A voided slot does not undo it."""

    kind: int
    """One of the four above."""
    link: int
    slot: int
    at_s: float
    """In a reply it counts from the request, and in a record from the opening of the pipes."""
    size_bytes: int
    """Of several that were refused, the longest."""
    mark: Mark = (0, 0)
    count: int = 1
    """Those that are refused in one slot share a passage, so that a flood fills no record."""
