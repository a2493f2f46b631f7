"""Nodes, the links between them, and the channel that joins them."""

import math
from collections.abc import Sequence
from typing import Annotated, Protocol

import msgspec
import numpy as np
from numpy.typing import NDArray

from sdrmaxlsp.calibration.degrees import EARTH_RADIUS_M, east_north_m

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


class Node(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """One radio and where it stands."""

    name: Annotated[str, msgspec.Meta(min_length=1)] = msgspec.field(name="node")
    x_m: float | None = None
    y_m: float | None = None
    z_m: float = 0.0
    radio: str = "sim"
    """The driver: ``sim``, ``pluto``, ``usrp`` or the name of an installed entry point."""
    address: str = ""
    """Where the driver finds the device: a libiio URI, or UHD device arguments."""
    serial: str = ""
    agent: str = ""
    """The endpoint of an agent that is already running. Without it, one is started locally."""
    tx_gain_db: float | None = None
    rx_gain_db: float | None = None
    options: dict[str, bool | int | float | str] = {}
    """Settings that only this node's driver understands."""
    lat: Annotated[float, msgspec.Meta(ge=-90, le=90)] | None = None
    lon: Annotated[float, msgspec.Meta(ge=-180, le=180)] | None = None
    """Decimal degrees, in place of ``x_m`` and ``y_m``."""

    @property
    def degrees(self) -> tuple[float, float] | None:
        return None if self.lat is None or self.lon is None else (self.lat, self.lon)

    @property
    def position_m(self) -> tuple[float, float, float] | None:
        """None without coordinates. With degrees, it counts from the Earth's centre."""
        if self.degrees:
            lat, lon = map(math.radians, self.degrees)
            radius_m = EARTH_RADIUS_M + self.z_m
            ring_m = radius_m * math.cos(lat)
            return ring_m * math.cos(lon), ring_m * math.sin(lon), radius_m * math.sin(lat)
        return None if self.x_m is None or self.y_m is None else (self.x_m, self.y_m, self.z_m)

    def distance_m(self, other: "Node") -> float | None:
        """None unless both have coordinates. With degrees, it follows a great circle."""
        if self.degrees and other.degrees:
            return math.hypot(*east_north_m(other.degrees, self.degrees), other.z_m - self.z_m)
        here, there = self.position_m, other.position_m
        return math.dist(here, there) if here and there else None


def map_m(nodes: Sequence[Node]) -> Floats:
    """A row of x, y and z for each node. Degrees become metres east and north of the first node."""
    origin = nodes[0].degrees
    rows = [
        (*east_north_m(node.degrees, origin), node.z_m)
        if origin and node.degrees
        else node.position_m
        for node in nodes
    ]
    return np.array(rows, dtype=float)


class Link(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """A sender and its receiver, by node name."""

    name: Annotated[str, msgspec.Meta(min_length=1)] = msgspec.field(name="link")
    tx: str
    rx: str
    weight: Annotated[float, msgspec.Meta(ge=0, le=1e12)] = 1.0
    """What this link's rate counts for in a weighted sum."""
    rate: Annotated[float, msgspec.Meta(ge=0, le=1e6)] | None = None
    """The packets a slot that arrive for it under traffic."""
    channel_hz: float | None = None
    """Which of ``frequencies_hz`` it keeps to."""


class Channel(Protocol):
    """The true mean channel. It is for back ends and for judging a result, never for nodes."""

    def received_mw(self, senders: Indices, receivers: Indices) -> Floats:
        """Power at data power, one row per sender and one column per receiver, by node index.

        A node receives nothing from itself.
        """
        ...
