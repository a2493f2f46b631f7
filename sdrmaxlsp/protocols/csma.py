"""Plain carrier sensing with random backoff."""

from typing import Annotated, Any

import msgspec
from msgspec import Meta

from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.protocols.api import LinkEnd, Listen, Outcome, Program, Protocol, Setting, Transmit
from sdrmaxlsp.protocols.closing import announce, await_announcement

_SLOTS_PER_LINK = 8
_WIDEST_WINDOW = 1024


class CsmaOptions(msgspec.Struct, frozen=True):
    threshold_db: Annotated[float, Meta(ge=0, le=200)] = 10.0
    """The channel is busy this far above the node's noise floor."""
    window: Annotated[int, Meta(ge=1, le=1 << 20)] | None = None
    """Backoff slots. None means 8 for each link, and at most 1,024."""


class Csma(Protocol):
    """A sender that hears nothing during its backoff takes the channel, and holds it."""

    Options = CsmaOptions
    assumes_silence = True
    auto_range = False
    slots: int

    def __init__(self, setting: Setting, options: CsmaOptions) -> None:
        super().__init__(setting, options)
        self.slots = options.window or min(_SLOTS_PER_LINK * setting.links, _WIDEST_WINDOW)

    def sender(self, end: LinkEnd) -> Program:
        if self.setting.full_duplex or self.setting.adaptive:
            end.caveat("csma has one variant, and ran in half duplex at fixed power")
        sensor = end.sensor
        wanted_mw = sensor.noise_mw * from_db(self.options.threshold_db)
        busy_mw = max(min(wanted_mw, sensor.ceiling_mw / 2), sensor.floor_mw)
        backoff = end.rng.randrange(self.slots)
        if heard := (yield Listen(range(backoff), busy_mw)):
            return Outcome(False, "found the channel busy", heard.slot, heard.power_mw, busy_mw)
        for slot in range(backoff, self.slots):
            yield Transmit(slot)
        won = Outcome(True, "found the channel idle", backoff, None, busy_mw)
        return (yield from announce(end, self.slots, won))

    def receiver(self, end: LinkEnd) -> Program:
        return await_announcement(end, self.slots)

    def constants(self) -> dict[str, Any]:
        return super().constants() | {"window": self.slots}

    def stage(self, slot: int) -> str:
        return "backoff" if slot < self.slots else "closing announcement"

    def duplex_needs(self) -> list[tuple[float, float]]:
        return []
