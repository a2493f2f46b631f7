"""Splits and packs datagrams so that they fill packets, and joins them again.

A packet's data is a run of pieces. Each has two bytes before it: a bit if a datagram begins with
it, a bit if one ends with it, and its length. A datagram's pieces are in consecutive packets.

Programs can be rewound, but what was read from a socket or written to one cannot. So all of this
lies outside them: a packet that has been sent never changes, and a receiver takes it only once.
"""

from collections import deque
from collections.abc import Iterator

from sdrmaxlsp.wire.pipes import Mark, window_of

HEADER_BYTES = 2
_BEGINS, _ENDS, _LENGTH = 0x8000, 0x4000, 0x3FFF


class Packer:
    """The data of the packets in one sender's queue."""

    def __init__(self, data_bytes: int, limit: int, most_waiting: int | None = None) -> None:
        self.made = 0
        """How many packets there have been."""
        self._data_bytes, self._limit, self._most_waiting = data_bytes, limit, most_waiting or limit
        self._newest_sent = -1
        self._packets: dict[int, bytearray] = {}
        self._removed: deque[tuple[int, int]] = deque()
        """Slots and numbers. These packets come back if the slot is voided."""
        self._free = self._begun = 0
        """The bytes that the newest packet can still take, and the datagrams that begin in it."""
        self._refused_bytes = 0

    @property
    def refused(self) -> int:
        """How many packets the datagrams would have filled that found the queue full."""
        return -(-self._refused_bytes // self._data_bytes)

    def add(self, datagram: bytes) -> Mark | None:
        """None if the queue is full. The last datagram that it takes may overfill it."""
        needed = HEADER_BYTES + len(datagram)
        held, waiting = len(self._packets) - len(self._removed), self.made - 1 - self._newest_sent
        if needed > self._free and (held >= self._limit or waiting >= self._most_waiting):
            self._refused_bytes += needed
            return None
        mark = None
        while mark is None or datagram:
            if self._free <= HEADER_BYTES - (not datagram):
                self._packets[self.made] = bytearray()
                self.made, self._free, self._begun = self.made + 1, self._data_bytes, 0
            piece = datagram[: self._free - HEADER_BYTES]
            datagram = datagram[len(piece) :]
            header = len(piece) | _BEGINS * (mark is None) | _ENDS * (not datagram)
            self._packets[self.made - 1] += header.to_bytes(HEADER_BYTES) + piece
            self._free -= HEADER_BYTES + len(piece)
            if mark is None:
                mark, self._begun = (self.made - 1, self._begun), self._begun + 1
        return mark

    def has_room(self, number: int) -> bool:
        return number == self.made - 1 and self._free > HEADER_BYTES

    def data(self, number: int) -> bytes:
        """For sending, after which the packet takes no more."""
        self._close(number)
        return bytes(self._packets[number])

    def remove(self, number: int, slot: int) -> None:
        self._close(number)
        self._removed.append((slot, number))

    def rewind(self, slot: int) -> None:
        """Undo the removals of this slot and of later ones."""
        while self._removed and self._removed[-1][0] >= slot:
            self._removed.pop()

    def confirm(self, slot: int) -> None:
        """The slots before this one stand."""
        while self._removed and self._removed[0][0] < slot:
            del self._packets[self._removed.popleft()[1]]

    def _close(self, number: int) -> None:
        self._newest_sent = max(self._newest_sent, number)
        if number == self.made - 1:
            self._free = 0


class Joiner:
    """Takes one link's packets in any order and any number of times."""

    def __init__(self, queue_limit: int) -> None:
        self._window, self._newest = window_of(queue_limit), -1
        self._taken: set[int] = set()
        self._starts: dict[int, tuple[int, bytes]] = {}
        """By packet, a datagram that begins in it and goes on: its place there, and that piece."""
        self._rests: dict[int, tuple[bool, bytes]] = {}
        """By packet, one that goes on in it: whether it ends there, and that piece."""

    def take(self, number: int, data: bytes) -> list[tuple[Mark, bytes]]:
        """The datagrams that this packet makes whole."""
        if number in self._taken or number <= self._newest - self._window:
            return []
        self._note(number)
        whole, begun = [], 0
        for begins, ends, piece in _pieces(data):
            if not begins:
                self._rests[number] = ends, piece
                whole += self._join(number - 1)
            elif ends:
                whole.append(((number, begun), piece))
            else:
                self._starts[number] = begun, piece
                whole += self._join(number)
            begun += begins
        return whole

    def _join(self, packet: int) -> list[tuple[Mark, bytes]]:
        """The datagram that goes on from this packet to the next, if all of it is here."""
        first, last, rests = packet, packet + 1, self._rests
        while first in rests and not rests[first][0]:
            first -= 1
        while last in rests and not rests[last][0]:
            last += 1
        if first not in self._starts or last not in rests:
            return []
        place, start = self._starts.pop(first)
        rest = b"".join(rests.pop(number)[1] for number in range(first + 1, last + 1))
        return [((first, place), start + rest)]

    def _note(self, number: int) -> None:
        self._taken.add(number)
        self._newest = max(self._newest, number)
        if len(self._taken) > 2 * self._window:
            for old in [n for n in self._taken if n <= self._newest - self._window]:
                self._taken.remove(old)
                self._starts.pop(old, None)
                self._rests.pop(old, None)


def _pieces(data: bytes) -> Iterator[tuple[bool, bool, bytes]]:
    """Zeros may follow the last piece."""
    at = 0
    while header := int.from_bytes(data[at : at + HEADER_BYTES]):
        start = at + HEADER_BYTES
        if (at := start + (header & _LENGTH)) > len(data):
            return
        yield bool(header & _BEGINS), bool(header & _ENDS), data[start:at]
