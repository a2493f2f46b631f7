"""The options of ``calibrate fit``."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal

from msgspec import Meta

from sdrmaxlsp.jobs.keywords import Drawn
from sdrmaxlsp.records.options import File


@dataclass(frozen=True, kw_only=True)
class FitKeywords(Drawn):
    tables: File | Iterable[File] = field(default=(), kw_only=False)
    distance_column: Annotated[str | int | None, "COLUMN"] = None
    """A heading, or a number from 1."""
    power_column: Annotated[str | int | Sequence[str | int], "COLUMN"] = ()
    """A heading, a number from 1, or a range like 2-11. Repeat it to pool columns."""
    distance_unit: Annotated[str | None, "UNIT"] = None
    """m, cm, mm, km, ft, in, yd or mi; deg if x and y are a longitude and a latitude."""
    power_unit: Annotated[str | None, "UNIT"] = None
    """dBm, dBFS, dB, dBW, W, mW, uW, nW or pW."""
    quantity: Literal["power", "loss"] | None = None
    """What the power column holds."""
    missing: Annotated[float | Sequence[float], "NUMBER"] = ()
    """A further code for no reading."""
    decimal: Literal["point", "comma"] | None = None
    """How to read 1,234."""
    encoding: Annotated[str | None, "NAME"] = None
    """Such as cp1250, if the guess is wrong."""
    sheet: Annotated[str | int | Sequence[str | int], "SHEET"] = ()
    """A sheet or variable. Repeat it to pool several."""
    sender_at: Annotated[Sequence[float] | None, "X,Y|LAT,LON"] = None
    """The end that stood still, if the table has the other's coordinates."""
    distance_of: Annotated[Mapping[str, float] | None, "NAME=METRES"] = None
    """For a file, folder or sheet whose name does not tell."""
    nodes: File | None = None
    """Positions, for pairs (tx,rx,rss_dbm) or a matrix."""
    senders: Literal["rows", "columns"] | None = None
    """A matrix's axis of senders.  [default: rows]"""
    floor: Annotated[float | None, "DBM"] = None
    """Readings down here are censored."""
    unheard: bool | None = None
    """Count missing readings as under the floor.  [default: only with --nodes]"""
    no_censoring: bool = False
    """Plain least squares, whatever the readings."""
    detection: Annotated[float, Meta(gt=0, lt=1), "P"] = 0.9
    """The chance of detection that thresholds are set for."""
    at: Annotated[float | Sequence[float], "METRES"] = ()
    """A distance to give a threshold for. Repeat it for more."""
    beyond: Annotated[float, "FACTOR"] = 2.0
    """Hearing a sender this many times as far away is a false alarm."""
    plot: File | None = None
    """Draw the fit in a new PNG, PDF or SVG file."""
    out: File | None = None
    """Write the thresholds to a new CSV file."""
    force: bool = False
    """Let --plot and --out replace existing files."""
