"""The options of ``calibrate profile``, ``walk``, ``check`` and ``beta``."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

from msgspec import Meta

from sdrmaxlsp.jobs.keywords import Drawn, Probability, Profiled
from sdrmaxlsp.jobs.survey.keywords import Measuring
from sdrmaxlsp.records.options import File


@dataclass(frozen=True, kw_only=True)
class ProfileKeywords(Measuring):
    out: File | None = None
    """The profile.  [default: the testbed's calibration, else calibration.json]"""
    save: bool = False
    """Also write the survey, and name both in the testbed."""
    walk: File | None = None
    """Fit the law to this walk, not to the survey."""
    rss: File | None = None
    """Also write the calibrated survey, for [sim] rss."""
    reference: Annotated[tuple[str, str, float] | None, "TX RX DBM"] = None
    """The true power at RX's input while TX sends. It ties the scale to dBm."""
    anchor: Literal["noise", "law", "blend"] = "noise"
    """Assume equal noise floors, a room that follows a power law, or weigh all evidence."""
    noisy: Annotated[str | Sequence[str], "NODE"] = ()
    """Its high noise floor is its own."""
    gain_step_db: float = 2.0
    """Measure TX gains this far apart."""
    above_db: float = 6.0
    """Measure up to this far above tx_gain_db."""


@dataclass(frozen=True, kw_only=True)
class WalkKeywords(Measuring):
    out: File = "walk.csv"
    """Saved after each point, and resumed if it exists."""
    tx: Annotated[str | None, "NODE"] = None
    """The radio that stays.  [default: the first node]"""
    rx: Annotated[str | None, "NODE"] = None
    """The radio that you carry.  [default: the second]"""
    distances: Annotated[str | Sequence[float], "METRES"] = "0.5,1,1.5,2,3,4,6,8"
    """List one twice to measure at two spots."""
    ask: Callable[[str], str] | None = None
    """Gets each prompt, and returns what you would type.  [default: ask on the terminal]"""


@dataclass(frozen=True, kw_only=True)
class CheckKeywords(Drawn, Profiled, Measuring):
    survey: File | None = None
    """Check this saved survey, and transmit nothing."""
    against: File | None = None
    """An earlier survey to measure the drift from.  [default: survey twice]"""
    detection: Probability = 0.9
    """Try the thresholds that promise to hear this share of senders, as 0.9 or 90%."""
    plot: File | None = None
    """Draw the share detected against distance, in a new PNG, PDF or SVG file."""
    force: bool = False
    """Let --plot replace an existing file."""


@dataclass(frozen=True, kw_only=True)
class BetaKeywords(Drawn, Measuring):
    link: Annotated[str | None, "NAME"] = None
    """The link to measure.  [default: the shortest]"""
    interferer: Annotated[str | None, "NODE"] = None
    """[default: the nearest to the receiver]"""
    against_noise: bool = False
    """Use no interferer."""
    target: Probability = 0.9
    """The share of packets that must arrive, as 0.9 or 90%."""
    packets: Annotated[int, Meta(ge=1, le=100_000)] | None = None
    """Packets at each SINR.  [default: 210, or more for a high target]"""
    skip_modes: bool = False
    """Measure only the 32-byte packet, and not each mode of long packets."""
    save: bool = False
    """Keep the proposal in the testbed, as beta_db."""
    plot: File | None = None
    """Draw the curve in a new PNG, PDF or SVG file."""
    force: bool = False
    """Let --plot replace an existing file."""
