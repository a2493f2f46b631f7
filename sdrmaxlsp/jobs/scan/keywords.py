"""The options of ``scan``."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta

from sdrmaxlsp.jobs.keywords import Drawn, OnTestbed, Profiled, Traced
from sdrmaxlsp.records.options import Adjusted, File, Reached, Seeded


@dataclass(frozen=True, kw_only=True)
class ScanKeywords(Drawn, Adjusted, Profiled, Reached, Seeded, Traced, OnTestbed):
    band: Annotated[str | Sequence[float] | None, "LOW:HIGH"] = None
    """In Hz, as 2400e6:2483.5e6.  [default: the limits, or the band around the frequency]"""
    channels: Annotated[int, Meta(ge=1, le=128)] | None = None
    """Choose this many of the quietest.  [default: as many as the testbed has]"""
    dwell_s: float = 0.25
    """The time in each channel."""
    out: File | None = None
    """Then record one channel in this .csv or .csv.gz."""
    seconds: float = 30.0
    """The length of --out."""
    plot: File | None = None
    """Draw the spectrum in this .png, .pdf or .svg."""
    save: bool = False
    """Put the best frequency or channels, and any --out, in TESTBED."""
