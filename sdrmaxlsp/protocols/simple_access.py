"""Baselines that carry traffic: TDMA, slotted ALOHA, and CSMA that heeds the queue."""

import itertools
import math
from collections.abc import Iterator
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.protocols.api import (
    LinkEnd,
    Listen,
    Program,
    ReceivePacket,
    SendPacket,
    Setting,
    TrafficProtocol,
    Wait,
)
from sdrmaxlsp.protocols.resend import Inbox, Outbox
from sdrmaxlsp.protocols.signals import Steps, threshold_mw

_DATA_SLOTS_PER_LINK = 30


class Tdma(TrafficProtocol):
    """Each link has every m-th slot to itself. Nothing is acknowledged."""

    assumes_silence = True

    def sender(self, end: LinkEnd) -> Program:
        for slot in itertools.count(end.number, self.setting.links):
            if packet := (yield SendPacket(slot)):
                end.queue.remove(packet)
        return None

    def receiver(self, end: LinkEnd) -> Program:
        for slot in itertools.count(end.number, self.setting.links):
            yield ReceivePacket(slot)
        return None


class Acknowledged(TrafficProtocol):
    """Time runs in periods: some slots of access, and then one acknowledgement for each link."""

    access_slots: int
    assumes_silence = True

    def access(self, end: LinkEnd, outbox: Outbox, slots: range) -> Steps[None]:
        """A sender's part in one period."""
        raise NotImplementedError

    def await_packets(self, end: LinkEnd, inbox: Inbox, slots: range) -> Steps[None]:
        """A receiver's part in one period."""
        for slot in slots:
            inbox.note((yield ReceivePacket(slot)))

    def sender(self, end: LinkEnd) -> Program:
        outbox = Outbox(end.queue)
        for slots in self._periods():
            yield from self.access(end, outbox, slots)
            outbox.settle((yield ReceivePacket(slots.stop + end.number)))
        return None

    def receiver(self, end: LinkEnd) -> Program:
        inbox = Inbox()
        for slots in self._periods():
            yield from self.await_packets(end, inbox, slots)
            yield inbox.acknowledge(slots.stop + end.number)
        return None

    def is_control(self, slot: int) -> bool:
        return slot % (self.access_slots + self.setting.links) >= self.access_slots

    def _periods(self) -> Iterator[range]:
        starts = itertools.count(0, self.access_slots + self.setting.links)
        return (range(start, start + self.access_slots) for start in starts)


class AlohaOptions(msgspec.Struct, frozen=True):
    p: Annotated[float, Meta(gt=0, le=1)] | None = None
    """The chance that a sender with a packet sends in a slot. None means 1 over the links."""
    resend: bool = True
    """If false, no slot goes to acknowledgements, and a packet that collides is lost."""


class Aloha(Acknowledged):
    """Slotted ALOHA."""

    Options = AlohaOptions

    def __init__(self, setting: Setting, options: AlohaOptions) -> None:
        super().__init__(setting, options)
        self.p = options.p or 1 / setting.links
        self.access_slots = _DATA_SLOTS_PER_LINK * setting.links

    def access(self, end: LinkEnd, outbox: Outbox, slots: range) -> Steps[None]:
        for slot in slots:
            if end.rng.random() < self.p:
                outbox.sent((yield outbox.send(slot)))

    def sender(self, end: LinkEnd) -> Program:
        return super().sender(end) if self.options.resend else self._send_once(end)

    def receiver(self, end: LinkEnd) -> Program:
        return super().receiver(end) if self.options.resend else TrafficProtocol.receiver(self, end)

    def is_control(self, slot: int) -> bool:
        return bool(self.options.resend) and super().is_control(slot)

    def constants(self) -> dict[str, Any]:
        return super().constants() | {"p": self.p}

    def _send_once(self, end: LinkEnd) -> Program:
        for slot in itertools.count():
            if end.rng.random() < self.p and (packet := (yield SendPacket(slot))):
                end.queue.remove(packet)
        return None


class QueueCsmaOptions(msgspec.Struct, frozen=True):
    threshold_db: Annotated[float, Meta(ge=0, le=200)] = 20.0
    """The channel is busy this far above the node's noise floor."""
    turn: Annotated[int, Meta(ge=2, le=10_000)] = 30
    """The slots for which the winners keep the channel."""


class QueueCsma(Acknowledged):
    """In each turn a sender waits, the less the longer its queue, and sends if it heard nobody."""

    Options = QueueCsmaOptions

    def __init__(self, setting: Setting, options: QueueCsmaOptions) -> None:
        super().__init__(setting, options)
        self.access_slots = options.turn * math.ceil(
            _DATA_SLOTS_PER_LINK * setting.links / options.turn
        )

    def access(self, end: LinkEnd, outbox: Outbox, slots: range) -> Steps[None]:
        sensor, turn = end.sensor, self.options.turn
        busy_mw = threshold_mw(sensor, sensor.noise_mw * (from_db(self.options.threshold_db) - 1))
        for start in slots[::turn]:
            if end.queue.now < start - 1:
                yield Wait(start - 1)
            eagerness = (
                outbox.waiting / (outbox.waiting + turn) / (3 * math.sqrt(self.setting.links))
            )
            first = start + int(end.rng.expovariate(eagerness)) if eagerness else start + turn
            if first < start + turn and not (yield Listen(range(start, first), busy_mw)):
                for slot in range(first, start + turn):
                    outbox.sent((yield outbox.send(slot)))
