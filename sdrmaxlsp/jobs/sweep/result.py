"""What a sweep gives: its tables, and the pictures that they call for."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from sdrmaxlsp.jobs.sweep.journal import read_journal
from sdrmaxlsp.jobs.sweep.table import Tables, tabulate
from sdrmaxlsp.results import JobResult, Row, as_json

MAX_POINTS = 400
_MOST_PANEL_ROWS = 8
_MOST_DOUBTS = 4
SCENE_AXES = re.compile(r"layout|links|drawn|load|(layout|channel|sim|radio|control)\..*")


@dataclass(frozen=True)
class Picture(JobResult):
    """The contenders side by side or, given an ``axis``, as curves against that number."""

    tables: Tables
    axis: str | None = None

    @property
    def name(self) -> str:
        if self.axis in (None, "links", "load"):
            return {None: "comparison", "links": "scaling", "load": "load"}[self.axis]
        return "curve-" + re.sub(r"[^\w.]", "_", str(self.axis).removeprefix("set."))


class Comparison(NamedTuple):
    """How a repeated sweep stands to the one in ``folder``."""

    folder: str
    difference: str | None


@dataclass(frozen=True)
class Swept(JobResult):
    """Everything that a sweep's folder holds, and how much of it this call added."""

    tables: Tables
    ran: int
    resumed: int
    warnings: list[str]
    files: list[str] = field(default_factory=list)
    again: Comparison | None = None

    @property
    def reproduced(self) -> bool | None:
        """With ``again``, whether every run came out as before."""
        return None if self.again is None else self.again.difference is None

    @property
    def difference(self) -> str | None:
        """The first that was found."""
        return self.again.difference if self.again else None

    @property
    def runs(self) -> list[Row]:
        """One row for each run, as in ``runs.csv``."""
        return self.tables.runs

    def rows(self) -> list[Row]:
        """The means over seeds with their intervals, as in ``summary.csv``."""
        return self.tables.summary

    def to_dict(self) -> dict[str, Any]:
        counts = {"runs": len(self.runs), "ran": self.ran, "resumed": self.resumed}
        verdict = {"reproduced": self.reproduced, "difference": self.difference}
        plain: dict[str, Any] = as_json(
            counts
            | verdict
            | {"summary": self.rows(), "files": self.files, "warnings": self.warnings}
        )
        return plain

    def summary(self) -> str:
        verdict = {None: "", True: ", reproduced", False: ", NOT reproduced"}[self.reproduced]
        return f"{len(self.runs):,} runs in {len(self.rows()):,} combinations{verdict}"

    def pictures(self) -> list[Picture]:
        """The comparison, and then a curve for each number that was swept."""
        tables = self.tables
        if len(tables.summary) > MAX_POINTS:
            return []
        swept = [axis for axis in tables.axes if _makes_curves(tables, axis)]
        return [Picture(tables, axis) for axis in (None, *swept)]


def _makes_curves(tables: Tables, axis: str) -> bool:
    """Whether rows differ in this number alone, in few enough scenes to draw."""
    others = [other for other in tables.axes if other != axis]
    numbered = [row for row in tables.summary if row[axis] is not None and row["runs"]]
    if any(type(row[axis]) not in (int, float) for row in numbered):
        return False
    lines = {tuple(row[other] for other in others) for row in numbered}
    scenes = {tuple(row[o] for o in others if SCENE_AXES.fullmatch(o)) for row in tables.summary}
    return len(lines) < len(numbered) and len(scenes) <= _MOST_PANEL_ROWS


def load_sweep(folder: Path) -> Swept:
    """A sweep's folder as it stands, of this release or an earlier one. Nothing is written."""
    tables = tabulate(read_journal(folder))
    return Swept(tables, 0, len(tables.runs), warnings_of(tables))


def warnings_of(tables: Tables) -> list[str]:
    refused: dict[tuple[str, str], list[str]] = {}
    for row in tables.runs:
        if row["status"] == "refused":
            refused.setdefault((row["protocol"], row["layout"]), []).append(row["notes"])
    warnings = [
        f"{protocol} refused {len(reasons)} runs on {layout}: {reasons[0]}"
        for (protocol, layout), reasons in refused.items()
    ]
    doubts = tables.doubts.most_common(_MOST_DOUBTS)
    warnings += [f"in {count:,} runs, {doubt}" for doubt, count in doubts]
    if unproven := sum(row.get("unproven", 0) for row in tables.summary):
        warnings.append(
            f"in {unproven} runs the optimum is not proven, so their share may be too high; raise "
            "--optimum-seconds in a fresh --out, unless the runs' notes doubt the survey"
        )
    return warnings
