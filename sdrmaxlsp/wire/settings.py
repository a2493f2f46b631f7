"""The testbed's ``[control]`` table."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

DEFAULT_MAX_ON_S = 60.0
COOLING = 10.0
"""Each second off the air takes this many off the time on it, so blinking does not reset it."""


class ControlSettings(msgspec.Struct, frozen=True):
    """How slots are kept and how agents are reached."""

    timeout_s: Annotated[float, Meta(gt=0, le=3600)] = 5.0
    """How long a node may take to answer within a run."""
    connect_timeout_s: Annotated[float, Meta(gt=0, le=3600)] = 30.0
    """How long to wait for an agent to appear and open its radio."""
    retries: Annotated[int, Meta(ge=0, le=100)] = 3
    """How often a voided keying or reading is repeated."""
    max_on_s: Annotated[float, Meta(gt=0, le=86400)] = DEFAULT_MAX_ON_S
    """The longest continuous transmission of the radios that the controller opens itself."""
    bands_hz: tuple[tuple[float, float], ...] = ()
    """All that a radio emits must lie in one of these. Empty allows any frequency."""
    max_gain_db: float | None = None
    """The highest TX gain of any radio."""
    keys: str = ""
    """The folder of CURVE keys, which any agent off loopback needs."""
    slots: Literal["barrier", "timed"] = "barrier"
    slot_s: Annotated[float, Meta(gt=0, le=60)] = 0.05
    """The length of a timed slot."""
    clock: Literal["auto", "pps", "estimate"] = "auto"
    """How timed slots find a common time."""
    auto_range: bool = True
    """Whether a reading that clips may be taken again at a lower RX gain."""

    def __post_init__(self) -> None:
        if not all(0 <= low_hz < high_hz and high_hz >= 1e5 for low_hz, high_hz in self.bands_hz):
            raise ValueError("bands_hz has a wrong band; write hertz, as [[2400e6, 2483.5e6]]")
