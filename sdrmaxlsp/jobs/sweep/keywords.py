"""The options of ``sweep``."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Literal

from msgspec import Meta

from sdrmaxlsp.jobs.keywords import Drawn, Profiled, ProtocolSource, Traced
from sdrmaxlsp.records.options import Constants, Duplex, File, Power, Running, Verified

if TYPE_CHECKING:
    from sdrmaxlsp.testbed.file import TestbedSource

Layout = Literal["uniform", "clustered", "grid", "line", "d2d"]


@dataclass(frozen=True, kw_only=True)
class SweepKeywords(Drawn, Profiled, Verified, Running, Traced):
    testbeds: "TestbedSource | Iterable[TestbedSource]" = field(default=(), kw_only=False)
    layout: Layout | Iterable[Layout] | None = None
    """Generated layouts.  [default: uniform, if there is no testbed]"""
    links: int | Iterable[int] | None = None
    """Numbers of links.  [default: 30; 50 for d2d]"""
    channels: int | Iterable[int] | None = None
    """Numbers of channels, the first so many of each testbed's frequencies_hz.  [default: all]"""
    draw: bool = False
    """Draw fresh links in each testbed for each seed."""
    protocol: Annotated[ProtocolSource | Iterable[ProtocolSource] | None, "NAME|FILE.py"] = None
    """[default: maxlsp; steady with --load]"""
    duplex: Duplex | Iterable[Duplex] | None = None
    """[default: half]"""
    power: Power | Iterable[Power] | None = None
    """[default: fixed]"""
    constants: Constants | Iterable[Constants] | None = None
    """For maxlsp."""
    parameters: Annotated[Mapping[str, object] | None, "[SCOPE.]KEY=VALUE,…"] = None
    """Values of a setting. SCOPE is a protocol, layout, channel, sim, radio or control."""
    load: Annotated[float | Iterable[float] | None, "X"] = None
    """Carry traffic, at these shares of capacity."""
    duration: int | None = None
    """Slots of traffic.  [default: 10000]"""
    arrivals: Annotated[File | None, "KIND"] = None
    """poisson, periodic or bursty.  [default: poisson]"""
    burst: float | None = None
    """As for traffic."""
    queue_limit: int | None = None
    """As for traffic."""
    hold: int | None = None
    """As for traffic."""
    mode: Annotated[str, "auto|NAME"] | None = None
    """As for traffic. With auto, a sweep over channel.beta_db trades links against bits."""
    seeds: Annotated[int, Meta(ge=1, le=2**62)] = 10
    """How many seeds each combination runs on."""
    first_seed: Annotated[int, Meta(ge=0, le=2**62)] = 0
    """The first of them."""
    out: Annotated[File | None, "DIR"] = None
    """The folder for the inputs, tables and figures.  [default: sweep; DIR-again with --again]"""
    again: Annotated[File | None, "DIR"] = None
    """Repeat the sweep in this folder, from it alone, and compare. It runs the folder's code."""
    on_air: bool = False
    """Let --again use the real radios that the folder's testbeds name."""
    jobs: Annotated[int, Meta(ge=0)] | None = None
    """Processes.  [default: one per core]"""
    scheduler: Annotated[str | None, "ADDRESS"] = None
    """Run on this Dask scheduler's workers."""
    plot: bool = True
    """Draw the comparison."""
