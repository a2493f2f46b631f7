"""A sender's queue, and the packets that arrive for it."""

import itertools
import math
import random
from collections.abc import Iterator
from typing import Literal, NamedTuple

import msgspec

Pattern = Literal["poisson", "periodic", "bursty", "saturated", "file", "pipe"]


class Packet(NamedTuple):
    """One packet of one link. Numbers rise from 0, in the order of arrival."""

    number: int
    arrived: int
    """The slot at whose end it joined the queue, or -1 if it was there from the start."""


class Source(msgspec.Struct, frozen=True, omit_defaults=True):
    """How packets arrive at one link."""

    pattern: Pattern
    rate: float
    """Packets a slot."""
    limit: int
    """The most packets that the queue holds."""
    burst: float = 1.0
    """The mean number of packets in a burst."""
    slots: list[int] = []
    """From a file: each packet's slot, rising."""

    def arrivals(self, rng: random.Random) -> Iterator[int]:
        """The slot of each packet in turn."""
        if self.pattern == "file":
            yield from self.slots
        elif self.pattern == "periodic" and self.rate:
            phase = rng.random()
            yield from (int((number + phase) / self.rate) for number in itertools.count())
        elif self.pattern != "saturated" and self.rate:
            burst, at = self.burst if self.pattern == "bursty" else 1.0, 0.0
            while True:
                at += rng.expovariate(self.rate / burst)
                yield int(at)
                while burst > 1 and rng.random() * burst > 1:
                    yield int(at)


class Queue:
    """The packets that wait at a sender, oldest first. Use it as a list that you cannot add to.

    A packet stays until the program removes it. One that finds the queue full is dropped.
    """

    def __init__(self, source: Source, key: str) -> None:
        self.limit = source.limit
        self.offered = 0
        """How many packets have arrived, the dropped ones included."""
        self.dropped = 0
        self.now = -1
        """The last slot that has ended."""
        self.removed: list[int] = []
        self.saturated = source.pattern == "saturated"
        self.piped = source.pattern == "pipe"
        """Whether its packets hold a user's datagrams, so that nobody can know them in advance."""
        self._arrivals = source.arrivals(random.Random(f"arrivals/{key}"))
        self._next: float = next(self._arrivals, math.inf)
        self._packets: list[Packet] = []
        self.advance(-1)

    def __len__(self) -> int:
        return len(self._packets)

    def __getitem__(self, position: int) -> Packet:
        return self._packets[position]

    def __iter__(self) -> Iterator[Packet]:
        return iter(self._packets.copy())

    def remove(self, packet: Packet) -> None:
        """Give a packet up. It counts as lost unless its receiver has decoded it."""
        try:
            self._packets.remove(packet)
        except ValueError:
            raise ValueError(f"{packet!r} is not in the queue") from None
        self.removed.append(packet.number)
        if self.saturated:
            self.advance(self.now)

    def admit(self, total: int, slot: int) -> None:
        """A pipe has made this many packets by the end of ``slot``. It keeps the limit itself."""
        self._packets += [Packet(n, slot) for n in range(self.offered - self.dropped, total)]
        self.offered = total + self.dropped

    def refuse(self, total: int) -> None:
        """What a pipe has turned away so far would have filled this many packets."""
        self.offered, self.dropped = self.offered + total - self.dropped, total

    def advance(self, slot: int) -> None:
        """Admit what has arrived by the end of ``slot``. The runner does this, not a program."""
        self.now, packets = slot, self._packets
        while self._next <= slot or (self.saturated and len(packets) < self.limit):
            if len(packets) < self.limit:
                packets.append(Packet(self.offered, int(min(self._next, slot))))
            else:
                self.dropped += 1
            self.offered += 1
            self._next = next(self._arrivals, math.inf)
