"""Sends lost packets again. A receiver acknowledges many packets at once, in one packet of its own.

Between two acknowledgements a sender numbers its transmissions from 0, in their notes. The
acknowledgement says which of them arrived: one bit each if they fit, and else by the lengths of
runs.
"""

import itertools
from collections.abc import Iterator

from sdrmaxlsp.protocols.api import Received, SendPacket
from sdrmaxlsp.protocols.queue import Packet, Queue

ACK_BYTES = 16
ACK_BITS = 8 * ACK_BYTES - 1
_MOST_IN_FLIGHT = 0xFFFF


class Outbox:
    """A sender's side. The packets in flight are the oldest of its queue."""

    def __init__(self, queue: Queue) -> None:
        self._queue = queue
        self._in_flight: list[tuple[Packet, int]] = []

    @property
    def waiting(self) -> int:
        """How many packets have not been sent since the last acknowledgement."""
        return min(len(self._queue), _MOST_IN_FLIGHT) - len(self._in_flight)

    def send(self, slot: int) -> SendPacket:
        """Yield this, and hand the answer to ``sent``."""
        position = min(len(self._in_flight), _MOST_IN_FLIGHT - 1)
        return SendPacket(slot, position, position.to_bytes(2))

    def sent(self, packet: Packet | None, tag: int = 0) -> None:
        if packet and len(self._in_flight) < _MOST_IN_FLIGHT:
            self._in_flight.append((packet, tag))

    def settle(self, answer: Received) -> list[tuple[int, bool]]:
        """Drop what arrived. Returns the tag and the fate of each packet that the answer covers."""
        in_flight, self._in_flight = self._in_flight, []
        fates = []
        for (packet, tag), arrived in zip(in_flight, _read(answer.note), strict=False):
            fates.append((tag, arrived))
            if arrived:
                self._queue.remove(packet)
        return fates


class Inbox:
    """A receiver's side."""

    def __init__(self) -> None:
        self._arrived: set[int] = set()

    def note(self, received: Received) -> None:
        if received.number is not None and received.note:
            self._arrived.add(int.from_bytes(received.note[:2]))

    def acknowledge(self, slot: int, more: bytes = b"") -> SendPacket:
        """``more`` is the protocol's own, and follows the first ``ACK_BYTES`` of the note."""
        fates = [
            position in self._arrived for position in range(max(self._arrived, default=-1) + 1)
        ]
        self._arrived.clear()
        return SendPacket(slot, None, _write(fates) + more)


def _write(fates: list[bool]) -> bytes:
    if len(fates) <= ACK_BITS:
        text = "0" + "".join("01"[arrived] for arrived in fates)
    else:
        # Runs of arrivals and of losses take turns, each in Elias's gamma code.
        text = "1"
        for _, run in itertools.groupby([True, *fates]):
            digits = f"{len(list(run)):b}"
            if len(text) + 2 * len(digits) - 1 > ACK_BITS + 1:
                break
            text += digits.zfill(2 * len(digits) - 1)
    return int(text.ljust(ACK_BITS + 1, "0"), 2).to_bytes(ACK_BYTES)


def _read(note: bytes | None) -> Iterator[bool]:
    if note is None:
        return iter(())
    kind, digits = note[0] >> 7, f"{int.from_bytes(note[:ACK_BYTES]):0{ACK_BITS + 1}b}"[1:]
    if not kind:
        return itertools.chain((digit == "1" for digit in digits), itertools.repeat(False))
    text, fates, arrived = digits, list[bool](), True
    while (zeros := text.find("1")) >= 0:
        fates += [arrived] * int(text[: 2 * zeros + 1], 2)
        text, arrived = text[2 * zeros + 1 :], not arrived
    return iter(fates[1:])
