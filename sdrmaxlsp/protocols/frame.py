"""A stretch of data slots, shared out among sets of links."""

from typing import Generic, TypeVar

import msgspec
from msgspec.structs import replace

MOST_FRAMES = 200
"""How many a leader keeps for the result."""
REASONS = "a new leader", "links came or went", "gains changed", "demand changed", "losses"
"""Why a plan differs from the last. If several hold, the first is given."""
_GOLDEN = 0.6180339887498949
Link = TypeVar("Link", int, str)


class Frame(msgspec.Struct, Generic[Link], frozen=True):
    """What a leader planned. A program knows links by number, and a result by name."""

    slot: int
    stop: int
    """It holds from ``slot`` up to this one."""
    leader: Link
    sets: list[list[Link]]
    turns: list[int]
    """How many data slots each set has."""
    reason: str
    """One of ``REASONS``, or empty if the frame only follows the queues."""


def keep(frames: list[Frame[int]], frame: Frame[int]) -> None:
    """Add a frame. If there are too many, one for which nothing changed joins the one before."""
    frames.append(frame)
    if len(frames) <= MOST_FRAMES:
        return
    routine = [at for at in range(1, MOST_FRAMES) if not frames[at].reason]
    if not routine:
        del frames[0]
        return
    at = min(routine, key=lambda at: frames[at].stop - frames[at - 1].slot)
    frames[at - 1 : at + 1] = [replace(frames[at - 1], stop=frames[at].stop)]


def in_order(turns: list[int]) -> list[int]:
    """The set of each data slot. A set's turns are evenly spaced, and the sets are out of step."""
    times = [
        ((turn + (number + 1) * _GOLDEN % 1) / count, number)
        for number, count in enumerate(turns)
        for turn in range(count)
    ]
    return [number for _, number in sorted(times)]
