"""The options of ``survey`` and ``matrix``."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Literal

from msgspec import Meta

from sdrmaxlsp.jobs.keywords import OnTestbed, Profiled, Traced
from sdrmaxlsp.records.options import Adjusted, File, Reached, Seeded

if TYPE_CHECKING:
    from sdrmaxlsp.testbed.file import TestbedSource

Of = Literal["nodes", "links"]
Pairs = Literal["all", "ends", "links"]


@dataclass(frozen=True, kw_only=True)
class Measuring(Adjusted, Reached, Seeded, Traced, OnTestbed):
    """What every job takes that measures a room."""

    repeats: Annotated[int, Meta(ge=1, le=10_000)] | None = None
    """Readings in each mean.  [default: 5 to 200, until it settles]"""


@dataclass(frozen=True, kw_only=True)
class SurveyKeywords(Profiled, Measuring):
    out: File | None = None
    """The table of pairs. An earlier one is kept as rss.1.csv.  [default: rss.csv]"""
    save: bool = False
    """Name the files in the testbed, under [sim]."""
    every: Annotated[float | None, "SECONDS"] = None
    """Then survey again at this interval,"""
    duration: Annotated[float | None, "SECONDS"] = None
    """for this long, or until Ctrl-C,"""
    over_time: File | None = None
    """into this table.  [default: rss_over_time.csv.gz]"""
    carry: Annotated[str | Sequence[str] | None, "NODE,…"] = None
    """Carry these nodes' radios over every node's spot. It saves as it goes, and resumes."""
    pairs: Pairs = "all"
    """Carry them to all pairs, to those of the links' ends, or to each sender and receiver."""
    ask: Callable[[str], str] | None = None
    """Gets each prompt, and returns what you would type.  [default: ask on the terminal]"""


@dataclass(frozen=True, kw_only=True)
class MatrixKeywords(Profiled, Adjusted, Seeded):
    source: "TestbedSource" = field(default=None, kw_only=False)
    out: File | None = None
    """A new .npy, .npz, .mat or .csv file."""
    of: Of = "nodes"
    """dBm between nodes, or linear gains over the noise between links."""
    force: bool = False
    """Let --out replace an existing file."""
