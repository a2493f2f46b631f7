"""The ends of pipes at one service's nodes. Nothing else in a service ever holds their data.

Programs, journals and replies have packets without it. It is put in as a packet goes to the modem,
and taken out as one comes from it.
"""

import contextlib
import time
from collections import Counter
from collections.abc import Iterable, Mapping

from msgspec.structs import replace

from sdrmaxlsp.agent.pipes.packing import Joiner, Packer
from sdrmaxlsp.agent.pipes.ports import Interface, UdpPort
from sdrmaxlsp.protocols import steps
from sdrmaxlsp.protocols.steps import Move, Pair, Payload
from sdrmaxlsp.wire import pipes as p
from sdrmaxlsp.wire.messages import OpenPipes

_Port = UdpPort | Interface


class Pipes:
    """Making one opens the ports, all or none."""

    def __init__(self, request: OpenPipes, data_bytes: int) -> None:
        ends, limit = request.ends, request.queue_limit
        with contextlib.ExitStack() as stack:
            self.interfaces = {
                node: Interface([end for end in ends if end.node == node], stack)
                for node in sorted({end.node for end in ends if not end.port})
            }
            ports: dict[p.PipeEnd, _Port] = {
                end: UdpPort(end, range(*request.ports), stack)
                if end.port
                else self.interfaces[end.node]
                for end in ends
            }
            self.close = stack.pop_all().close
        self._packers = {
            end.link: Packer(data_bytes, limit, request.most_waiting) for end in ends if end.sends
        }
        self._inlets = {port: 0 for end, port in ports.items() if end.sends}
        """Each with the drops in the kernel that have been reported."""
        self._outlets = {
            (end.node, end.link): (Joiner(limit), port)
            for end, port in ports.items()
            if not end.sends
        }
        self._passages: list[p.Passage] = []

    def admit(self, slot: int) -> tuple[Move, ...]:
        """Take in what waits at the end of this slot, and give each queue's arrivals so far.

        They are totals, so a queue that was rewound catches up, and gets no packet twice.
        """
        refused, longest = Counter[tuple[int, int]](), Counter[tuple[int, int]]()
        for port, reported in self._inlets.items():
            for link, datagram in port.read():
                size_bytes = len(datagram)
                fits = size_bytes <= p.MOST_DATAGRAM_BYTES
                if fits and (mark := self._packers[link].add(datagram)):
                    self._note(p.ENTERED, link, slot, size_bytes, mark)
                else:
                    refused[why := (p.OVERFLOWED if fits else p.TOO_LONG, link)] += 1
                    longest[why] = max(longest[why], size_bytes)
            self._inlets[port] = dropped = port.dropped()
            refused[p.OVERFLOWED, port.link] += (dropped - reported) % 2**32
        for (kind, link), count in (+refused).items():
            self._note(kind, link, slot, longest[kind, link], count=count)
        return tuple(
            (kind, link, total)
            for link, packer in self._packers.items()
            for kind, total in ((steps.ARRIVED, packer.made), (steps.REFUSED, packer.refused))
        )

    def has_room(self, packet: Payload) -> bool:
        return packet.number is not None and self._packers[packet.link].has_room(packet.number)

    def filled(self, packet: Payload) -> Payload:
        """The packet with its data, if it is one of a queue."""
        if packet.number is None:
            return packet
        return replace(packet, data=self._packers[packet.link].data(packet.number))

    def emptied(self, decoded: Mapping[Pair, Payload], slot: int) -> dict[Pair, Payload]:
        """These packets without users' data. The datagrams that it makes whole are handed out.

        That need not wait until the slot stands: a packet whose checksum holds did arrive.
        """
        for (node, _), packet in decoded.items():
            if packet.number is not None and (outlet := self._outlets.get((node, packet.link))):
                joiner, port = outlet
                for mark, datagram in joiner.take(packet.number, packet.data):
                    with contextlib.suppress(OSError):  # It then counts as lost.
                        port.write(datagram)
                        self._note(p.EMERGED, packet.link, slot, len(datagram), mark)
        return {
            at: one if one.number is None else one.without_data() for at, one in decoded.items()
        }

    def follow(self, moves: Iterable[Move], slot: int) -> None:
        """Note which packets left their queues in this slot."""
        for kind, link, number in moves:
            if kind == steps.REMOVED:
                self._packers[link].remove(number, slot)

    def confirm(self, slot: int) -> None:
        """The slots before this one stand."""
        for packer in self._packers.values():
            packer.confirm(slot)

    def rewind(self, slot: int) -> None:
        for packer in self._packers.values():
            packer.rewind(slot)

    def report(self, asked_s: float) -> list[p.Passage]:
        """For a reply. Their times count from when its request came, as hosts' clocks differ."""
        passages, self._passages = self._passages, []
        return [replace(one, at_s=one.at_s - asked_s) for one in passages]

    def _note(
        self, kind: int, link: int, slot: int, size: int, mark: p.Mark = (0, 0), count: int = 1
    ) -> None:
        self._passages.append(p.Passage(kind, link, slot, time.monotonic(), size, mark, count))
