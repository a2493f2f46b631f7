"""Slotted ALOHA in which a link sends more eagerly the longer its queue is."""

import itertools

import msgspec

from sdrmaxlsp import ReceivePacket, SendPacket, TrafficProtocol


class PoliteAloha(TrafficProtocol):
    """Each data slot is followed by one in which the receivers acknowledge."""

    class Options(msgspec.Struct):
        most: float = 0.4
        """The chance of sending in a slot, with a very long queue."""

    def sender(self, end):
        retries = 0
        for slot in itertools.count(0, 2):
            waiting = len(end.queue) + 1
            if end.rng.random() < self.options.most * waiting / (waiting + 2):
                packet = yield SendPacket(slot)
                if packet and (yield ReceivePacket(slot + 1)).note is not None:
                    end.queue.remove(packet)
                elif packet:
                    end.report("retries", retries := retries + 1)

    def receiver(self, end):
        for slot in itertools.count(0, 2):
            if (yield ReceivePacket(slot)).number is not None:
                yield SendPacket(slot + 1, note=b"ok")
