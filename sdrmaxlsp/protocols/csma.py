"""Plain carrier sensing with random backoff."""

from typing import Annotated, Any

import msgspec
from msgspec import Meta

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.protocols.api import (
    Detection,
    LinkEnd,
    Listen,
    Outcome,
    Program,
    Protocol,
    Setting,
    Transmit,
)
from sdrmaxlsp.protocols.closing import announce, await_announcement

_SLOTS_PER_LINK = 8
_WIDEST_WINDOW = 1024


class CsmaOptions(msgspec.Struct, frozen=True):
    threshold_db: Annotated[float, Meta(ge=0, le=200)] = 10.0
    """The channel is busy this far above the node's noise floor."""
    window: Annotated[int, Meta(ge=1, le=1 << 20)] | None = None
    """Backoff slots. None means 8 for each link, and at most 1,024."""
    range_m: Annotated[float, Meta(gt=0, le=1e9)] | None = None
    """In place of threshold_db, use the calibrated threshold that hears a sender this far away."""
    detection: Detection | None = None
    """The probability with which it hears that sender. None means 0.9."""


class Csma(Protocol):
    """A sender that hears nothing during its backoff takes the channel, and holds it."""

    Options = CsmaOptions
    assumes_silence = True
    auto_range = False
    slots: int

    def __init__(self, setting: Setting, options: CsmaOptions) -> None:
        super().__init__(setting, options)
        self.slots = options.window or min(_SLOTS_PER_LINK * setting.links, _WIDEST_WINDOW)
        if options.detection and not options.range_m:
            raise InputError("csma's detection needs the distance that it is for; set range_m too")
        self.detection = options.detection or 0.9

    @classmethod
    def wants_thresholds(cls, options: CsmaOptions) -> bool:
        return options.range_m is not None

    def sender(self, end: LinkEnd) -> Program:
        if self.setting.full_duplex or self.setting.adaptive:
            end.caveat("csma has one variant, and ran in half duplex at fixed power")
        sensor = end.sensor
        wanted_mw = sensor.noise_mw * from_db(self.options.threshold_db)
        busy_mw = max(min(wanted_mw, sensor.ceiling_mw / 2), sensor.floor_mw)
        if self.options.range_m:
            busy_mw = self.setting.threshold_mw(end, self.options.range_m, self.detection)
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
        found = super().constants() | {"window": self.slots}
        if table := self.setting.thresholds:
            found |= table.described([self.options.range_m], self.detection)
            found["threshold_db"] = None
        return found

    def stage(self, slot: int) -> str:
        return "backoff" if slot < self.slots else "closing announcement"

    def duplex_needs(self) -> list[tuple[float, float]]:
        return []
