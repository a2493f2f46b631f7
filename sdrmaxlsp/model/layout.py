"""Nodes, the links between them, and the channel that joins them."""

from typing import Annotated, Protocol

import msgspec
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


class Node(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """One radio and where it stands."""

    name: Annotated[str, msgspec.Meta(min_length=1)] = msgspec.field(name="node")
    x_m: float
    y_m: float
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

    @property
    def position_m(self) -> tuple[float, float, float]:
        return self.x_m, self.y_m, self.z_m


class Link(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """A sender and its receiver, by node name."""

    name: Annotated[str, msgspec.Meta(min_length=1)] = msgspec.field(name="link")
    tx: str
    rx: str
    weight: Annotated[float, msgspec.Meta(ge=0, le=1e12)] = 1.0
    """What this link's rate counts for in a weighted sum."""
    rate: Annotated[float, msgspec.Meta(ge=0, le=1e6)] | None = None
    """The packets a slot that arrive for it under traffic."""


class Channel(Protocol):
    """The true mean channel. It is for back ends and for judging a result, never for nodes."""

    def received_mw(self, senders: Indices, receivers: Indices) -> Floats:
        """Power at data power, one row per sender and one column per receiver, by node index.

        A node receives nothing from itself.
        """
        ...
