"""Carries traffic with a protocol that chooses one set: it runs again and again, between data."""

import dataclasses
from typing import Any

from sdrmaxlsp.protocols.api import (
    Heard,
    LinkEnd,
    Listen,
    Outcome,
    Program,
    Protocol,
    ReceivePacket,
    Wait,
)
from sdrmaxlsp.protocols.resend import ACK_BITS, Inbox, Outbox
from sdrmaxlsp.protocols.signals import Steps
from sdrmaxlsp.protocols.simple_access import Acknowledged

_UNSTATED_SLOTS_PER_LINK = 16
_STRETCH_PER_LINK = 16


class Repeated(Acknowledged):
    """A period is one run of the protocol, ``hold`` data slots for its set, and acknowledgements.

    A long hold comes in stretches, each acknowledged, since one packet speaks of only so many.
    A link with an empty queue sits a run out, but for the first.
    """

    def __init__(self, inner: Protocol, hold: int | None) -> None:
        super().__init__(inner.setting, inner.options)
        self.inner = inner
        self.assumes_silence = inner.assumes_silence  # type: ignore[misc]
        links = inner.setting.links
        counted = _UNSTATED_SLOTS_PER_LINK * links if inner.slots is None else inner.slots
        self.control_slots = counted + 2 * links
        self.hold = hold or self.control_slots
        self._stretch = max(ACK_BITS, _STRETCH_PER_LINK * links)
        breaks = (self.hold - 1) // self._stretch
        self.access_slots = self.control_slots + self.hold + breaks * links

    def access(self, end: LinkEnd, outbox: Outbox, slots: range) -> Steps[None]:
        if end.queue.now < slots.start - 1:
            yield Wait(slots.start - 1)
        end.release()
        outcome = (
            (yield from self._shifted(self.inner.sender(end), slots.start))
            if outbox.waiting or not slots.start
            else None
        )
        if outcome.chosen if isinstance(outcome, Outcome) else outcome:
            for data in self._stretches(slots):
                for slot in data:
                    action = outbox.send(slot)
                    action.level_db = outcome.level_db if isinstance(outcome, Outcome) else 0.0
                    outbox.sent((yield action))
                if data.stop < slots.stop:
                    outbox.settle((yield ReceivePacket(data.stop + end.number)))

    def await_packets(self, end: LinkEnd, inbox: Inbox, slots: range) -> Steps[None]:
        end.release()
        outcome = yield from self._shifted(self.inner.receiver(end), slots.start)
        if (outcome.chosen if isinstance(outcome, Outcome) else outcome) is not False:
            for data in self._stretches(slots):
                yield from super().await_packets(end, inbox, data)
                if data.stop < slots.stop:
                    yield inbox.acknowledge(data.stop + end.number)

    def is_control(self, slot: int) -> bool:
        links = self.setting.links
        within = slot % (self.access_slots + links)
        in_stretch = (within - self.control_slots) % (self._stretch + links) < self._stretch
        return not (self.control_slots <= within < self.access_slots and in_stretch)

    def constants(self) -> dict[str, Any]:
        return self.inner.constants() | {"control_slots": self.control_slots, "hold": self.hold}

    def duplex_needs(self) -> list[tuple[float, float]]:
        return self.inner.duplex_needs()

    def _stretches(self, slots: range) -> list[range]:
        starts = slots[self.control_slots :: self._stretch + self.setting.links]
        return [range(start, min(start + self._stretch, slots.stop)) for start in starts]

    def _shifted(self, program: Program, start: int) -> Program:
        """The program as it would run from slot 0."""
        answer: Any = None
        while True:
            try:
                action = program.send(answer)
            except StopIteration as stop:
                outcome: Outcome | bool | None = stop.value
                return outcome
            if isinstance(action, Listen):
                span = action.slots
                last = span[-1] if span else 0
                moved = range(span.start + start, span.stop + start, span.step)
                action = dataclasses.replace(action, slots=moved)
            else:
                last = action.slot
                action = dataclasses.replace(action, slot=last + start)
            if last >= self.control_slots:
                raise ValueError(
                    f"it uses slot {last}, and a run was given {self.control_slots}; to be "
                    "repeated under traffic, a protocol states its length as self.slots"
                )
            answer = yield action
            if isinstance(answer, Heard):
                answer = Heard(answer.slot - start, answer.power_mw)
