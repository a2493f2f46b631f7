"""What a scan found."""

import msgspec

from sdrmaxlsp.results import JobResult, Row, as_json


class Channel(msgspec.Struct, frozen=True):
    """What a run at this frequency would hear from outside. Each figure is its worst node's."""

    frequency_hz: float
    busy_share: float
    """The share of the time with the power at least 6 dB over the node's noise floor."""
    median_dbm: float
    peak_dbm: float
    clipped: bool
    """If true, ``peak_dbm`` is only a lower bound."""
    allowed: bool
    """Whether all that the radios would emit here lies within the band and the limits."""


class Trace(msgspec.Struct, frozen=True):
    """A recording of one channel, as ``[[sim.interference]]`` replays it."""

    path: str
    frequency_hz: float
    seconds: float
    node: str
    """The node that heard most, whose readings the file holds."""
    busy_share: float
    offsets_db: dict[str, float]
    """What each node heard, relative to that one. A node that heard nothing is left out."""
    floor_dbm: float | None = None
    """That node's own noise, which the file includes."""


class Scan(msgspec.Struct, JobResult, frozen=True):
    """The object that ``scan --json`` prints."""

    best_hz: float | None
    """None if no channel is allowed."""
    frequency_hz: float
    """The testbed's own, before the scan."""
    channels: list[Channel]
    backend: str
    trace: Trace | None = None
    saved: bool = False
    warnings: list[str] = []

    def channel_at(self, frequency_hz: float | None) -> Channel | None:
        return next((one for one in self.channels if one.frequency_hz == frequency_hz), None)

    def rows(self) -> list[Row]:
        return [as_json(channel) for channel in self.channels]

    def summary(self) -> str:
        if not (best := self.channel_at(self.best_hz)):
            return f"None of {len(self.channels)} channels is within the limits"
        line = f"Best: {best.frequency_hz / 1e6:.7g} MHz, busy {best.busy_share:.0%} of the time"
        if (own := self.channel_at(self.frequency_hz)) and own != best:
            line += f"; the testbed's {own.frequency_hz / 1e6:.7g} MHz is busy {own.busy_share:.0%}"
        return line
