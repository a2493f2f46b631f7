"""The bytes of a sender's note, a receiver's report and a leader's plan."""

import struct
from collections.abc import Iterable
from typing import NamedTuple

from sdrmaxlsp.protocols.planned.election import Ballot

MOST_LINKS = 250
"""A link's number is one byte."""
_NOTE = struct.Struct("!IHIHB???")
_REPORT = struct.Struct(f"!{_NOTE.size}sIBBB?f")
_PLAN = struct.Struct("!IB")


class Note(NamedTuple):
    """Rides on each packet of a sender, and is passed on in its receiver's report."""

    batch: int = 0
    """The period after the last acknowledgement that the sender got."""
    position: int = 0
    """How many packets it has sent since then, before this one."""
    offered: int = 0
    waiting: int = 0
    node: int = 0
    """The lowest link that sends from the same node."""
    has_plan: bool = False
    acknowledged: bool = False
    """Whether it has heard its receiver of late."""
    quiet: bool = False
    """Whether its call in this period is a quiet one."""

    def pack(self) -> bytes:
        return _NOTE.pack(*self)

    @classmethod
    def unpack(cls, data: bytes) -> "Note":
        return cls(*_NOTE.unpack_from(data))


class Report(NamedTuple):
    note: Note
    """The latest one that it decoded."""
    note_slot: int
    """When that was, or 0 if it has decoded none."""
    vote: int
    reach: int
    """How many links' reports it hears."""
    node: int
    """The lowest link that is received at the same node."""
    has_plan: bool
    weight: float
    """As a share of the largest."""
    row: bytes
    """Its reading of each call, in two bytes."""
    arrived: int
    """A bit for each position of the note's batch."""

    def pack(self) -> bytes:
        arrived = self.arrived.to_bytes(_bytes_for(self.arrived.bit_length()), "little")
        return _REPORT.pack(self.note.pack(), *self[1:7]) + self.row + arrived

    @classmethod
    def unpack(cls, data: bytes, links: int) -> "Report":
        note, *fields = _REPORT.unpack_from(data)
        row, arrived = data[_REPORT.size : report_bytes(links)], data[report_bytes(links) :]
        return cls._make((Note.unpack(note), *fields, row, int.from_bytes(arrived, "little")))


def ballot_in(report: bytes) -> Ballot:
    """All that most nodes want of a report."""
    return Ballot(*_REPORT.unpack_from(report)[2:4])


def report_bytes(links: int) -> int:
    """Without the acknowledgement."""
    return _REPORT.size + 2 * links


class Plan(NamedTuple):
    """It holds for the period of its number alone. Each mask has a bit for each link."""

    number: int
    leader: int
    served: int
    quiet: int
    """The senders that are to make a quiet call, because a reading of theirs clipped."""
    sets: tuple[int, ...]
    turns: tuple[int, ...]

    def pack(self, links: int) -> bytes:
        size = _bytes_for(links)
        data = _PLAN.pack(self.number, self.leader)
        data += self.served.to_bytes(size) + self.quiet.to_bytes(size)
        return data + b"".join(
            members.to_bytes(size) + turns.to_bytes(2)
            for members, turns in zip(self.sets, self.turns, strict=True)
        )

    @classmethod
    def unpack(cls, data: bytes, links: int) -> "Plan":
        size = _bytes_for(links)

        def number_at(at: int, length: int = size) -> int:
            return int.from_bytes(data[at : at + length])

        places = [at for at in range(plan_bytes(links, 0), len(data), size + 2) if number_at(at)]
        number, leader = _PLAN.unpack_from(data)
        return cls(
            number,
            leader,
            number_at(_PLAN.size),
            number_at(_PLAN.size + size),
            tuple(number_at(at) for at in places),
            tuple(number_at(at + size, 2) for at in places),
        )


def plan_bytes(links: int, sets: int) -> int:
    return _PLAN.size + 2 * _bytes_for(links) + sets * (_bytes_for(links) + 2)


def sets_within(links: int, size_bytes: int) -> int:
    return (size_bytes - plan_bytes(links, 0)) // (_bytes_for(links) + 2)


def mask_of(links: Iterable[int]) -> int:
    return sum(1 << link for link in links)


def _bytes_for(bits: int) -> int:
    return -(-bits // 8)
