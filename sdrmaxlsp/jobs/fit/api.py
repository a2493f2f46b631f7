"""``sdrmaxlsp.fit``."""

import math
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from sdrmaxlsp.calibration.files.csvout import write_csv
from sdrmaxlsp.calibration.files.outputs import check_new
from sdrmaxlsp.calibration.files.pairs import read_pairs
from sdrmaxlsp.calibration.files.table import read_readings
from sdrmaxlsp.calibration.law.analysis import Analysis, analyse
from sdrmaxlsp.calibration.law.cautions import cautions
from sdrmaxlsp.calibration.readings import Input, TableOptions
from sdrmaxlsp.calibration.thresholds import Threshold, thresholds
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.fit.keywords import FitKeywords
from sdrmaxlsp.jobs.functions import pools
from sdrmaxlsp.jobs.keywords import listed, optional_path
from sdrmaxlsp.results import JobResult, Row, as_json

CONFIDENCE = 0.95
_FOR_PAIRS_TOO = "encoding", "sheets", "missing_codes", "quantity"


@dataclass(frozen=True)
class Fit(JobResult):
    """A path-loss law, and a threshold for each distance."""

    analysis: Analysis
    thresholds: list[Threshold]
    unit: str
    inputs: list[Input]
    warnings: list[str]

    @property
    def alpha(self) -> float:
        return self.analysis.fit.alpha

    @property
    def rss_1m_dbm(self) -> float:
        return self.analysis.fit.rss_1m_dbm

    @property
    def sigma_db(self) -> float:
        return self.analysis.fit.sigma_db

    def to_dict(self) -> dict[str, Any]:
        analysis, law = self.analysis, self.analysis.fit
        plain: dict[str, Any] = as_json(
            {
                "alpha": law.alpha,
                "rss_1m_dbm": law.rss_1m_dbm,
                "sigma_db": law.sigma_db,
                "unit": self.unit,
                "method": "censored" if law.censored else "least squares",
                "confidence": CONFIDENCE,
                "intervals": law.intervals(CONFIDENCE),
                "used": law.used,
                "censored": law.censored,
                "floor_dbm": analysis.floor_dbm,
                "skipped": sum(analysis.skipped.values()),
                "skipped_by_reason": analysis.skipped,
                "span_m": law.span_m,
                "inputs": self.inputs,
                "thresholds": self.thresholds,
                "notes": analysis.notes,
                "warnings": self.warnings,
            }
        )
        return plain

    def rows(self) -> list[Row]:
        """One row for each threshold."""
        return [asdict(level) for level in self.thresholds]

    def summary(self) -> str:
        return (
            f"α = {self.alpha:.2f}, {self.rss_1m_dbm:.1f} {self.unit} at 1 m, "
            f"σ = {self.sigma_db:.1f} dB, from {self.analysis.fit.used:,} readings"
        )


@pools(FitKeywords)
def fit(given: FitKeywords) -> Fit:
    """Fit α, the power at 1 m and σ to files or folders of readings, which are pooled.

    The keywords are the options of ``sdrmaxlsp calibrate fit``. Raises ``InputError`` for a
    table that could be misread, and names the option that settles it.
    """
    paths = [Path(path) for table in listed(given.tables) for path in listed(table)]
    nodes, plot, out = map(optional_path, (given.nodes, given.plot, given.out))
    if not paths:
        raise InputError("there is no table to fit; name a file or a folder")
    _check_outputs([*paths, *filter(None, [nodes])], plot, out, given.force)
    if not all(
        map(
            math.isfinite,
            [given.floor or 0, *(given.sender_at or ()), *(given.distance_of or {}).values()],
        )
    ):
        raise InputError("--floor, --sender-at and --distance-of take finite numbers; give those")
    if given.no_censoring and (given.floor is not None or given.unheard):
        raise InputError("--no-censoring contradicts --floor and --unheard; leave one out")
    about = TableOptions(
        None if given.distance_column is None else str(given.distance_column),
        [str(column) for column in listed(given.power_column)],
        given.distance_unit,
        given.power_unit,
        given.quantity,
        listed(given.missing),
        given.decimal,
        given.encoding,
        [str(one) for one in listed(given.sheet)],
        given.sender_at,
        given.distance_of or {},
    )
    if nodes is None and given.senders:
        raise InputError("--senders turns a matrix, which needs positions; add --nodes")
    if nodes is None:
        readings = read_readings(paths, about)
    elif any(value for key, value in vars(about).items() if key not in _FOR_PAIRS_TOO):
        raise InputError(
            "with --nodes, the headers say what the columns hold (tx,rx,rss_dbm and "
            "node,x_m,y_m,z_m); leave out the options about columns, units and distances"
        )
    else:
        readings = read_pairs(paths, nodes, about, given.senders)
    unheard = nodes is not None if given.unheard is None else given.unheard
    analysis = analyse(
        readings, floor_dbm=given.floor, unheard=unheard, censor=not given.no_censoring
    )
    at_m = sorted(set(listed(given.at))) or None
    levels = thresholds(
        analysis.fit, at_m, given.detection, beyond=given.beyond, floor_dbm=analysis.floor_dbm
    )
    warnings = [*analysis.warnings, *cautions(analysis.fit, levels)]
    result = Fit(analysis, list(levels), readings.unit, readings.inputs, warnings)
    if plot:
        result.save_plot(plot, given.width)
    if out:
        rows = result.rows()
        cells = [
            [float(f"{v:.6g}") if isinstance(v, float) else v for v in r.values()] for r in rows
        ]
        write_csv(out, list(rows[0]), cells)
    return result


def _check_outputs(inputs: list[Path], plot: Path | None, out: Path | None, force: bool) -> None:
    if plot and out and plot.absolute() == out.absolute():
        raise InputError(f"{plot}: --plot and --out name the same file; change one")
    for path in filter(None, (plot, out)):
        if path.exists() and any(path.samefile(i) for i in inputs if os.path.exists(i)):  # noqa: PTH110
            raise InputError(f"{path}: this is an input; write to another file")
        check_new(path, force, picture=path is plot)
