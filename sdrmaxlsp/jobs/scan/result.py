"""What a scan found."""

from typing import Any

import msgspec

from sdrmaxlsp.results import JobResult, Row, as_json
from sdrmaxlsp.text import in_mhz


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
    chosen_hz: list[float] = []
    """The channels for ``frequencies_hz``, of which ``best_hz`` is one. Empty without a list."""
    frequencies_hz: list[float] = []
    """The testbed's own list, before the scan."""

    @property
    def advised_hz(self) -> list[float]:
        return self.chosen_hz or ([self.best_hz] if self.best_hz else [])

    @property
    def own_hz(self) -> list[float]:
        return self.frequencies_hz or [self.frequency_hz]

    @property
    def moves(self) -> bool:
        """Whether it advises a channel that the testbed does not have."""
        return not set(self.advised_hz) <= set(self.own_hz)

    def to_dict(self) -> dict[str, Any]:
        lists = () if self.chosen_hz else ("chosen_hz", "frequencies_hz")
        return {key: value for key, value in as_json(self).items() if key not in lists}

    def busiest(self, among_hz: list[float]) -> float:
        """The highest busy share of those that were scanned."""
        return max((c.busy_share for c in self.channels if c.frequency_hz in among_hz), default=0.0)

    def channel_at(self, frequency_hz: float | None) -> Channel | None:
        return next((one for one in self.channels if one.frequency_hz == frequency_hz), None)

    def rows(self) -> list[Row]:
        return [as_json(channel) for channel in self.channels]

    def summary(self) -> str:
        if not (best := self.channel_at(self.best_hz)):
            return f"None of {len(self.channels)} channels is within the limits"
        if len(self.chosen_hz) > 1:
            line = f"Best: {in_mhz(self.chosen_hz)}, busy at most "
            line += f"{self.busiest(self.chosen_hz):.0%} of the time"
            if (own_share := self.busiest(self.own_hz)) > self.busiest(self.chosen_hz):
                line += f"; the testbed's own, up to {own_share:.0%}"
            return line
        line = f"Best: {best.frequency_hz / 1e6:.7g} MHz, busy {best.busy_share:.0%} of the time"
        if (own := self.channel_at(self.frequency_hz)) and own != best:
            line += f"; the testbed's {own.frequency_hz / 1e6:.7g} MHz is busy {own.busy_share:.0%}"
        return line
