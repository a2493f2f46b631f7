"""A sweep's answers as two tidy tables: a row for each run, and their means with intervals."""

import math
import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from sdrmaxlsp.calibration.files.csvout import write_csv
from sdrmaxlsp.calibration.files.outputs import together
from sdrmaxlsp.controller.sinr_check import NO_SIGNAL_DB
from sdrmaxlsp.jobs.sweep.grid import Contender, Job, Scene
from sdrmaxlsp.jobs.sweep.job import BY_THE_CLOCK, Carried, Ran, Refused, Solved
from sdrmaxlsp.jobs.sweep.journal import Entry
from sdrmaxlsp.model.intervals import wilson
from sdrmaxlsp.results import Row

RUNS, SUMMARY = "runs.csv", "summary.csv"
METRICS = "meeting_beta", "share", "feasible", "slots", "slots_on_air"
YARDSTICK = "fplinq"
CONSTANTS = "separation", "affectance_budget"
_SHARES = "share", "delivery", "outage", "delivered_share", "fairness", "control_share"
_AXES = "layout", "links", "drawn", "protocol", "duplex", "power", "constants"
_LABELS = "mode", "time_simulated"
"""Columns of traffic that are no numbers."""
_RESULTS = (
    "status",
    "backend",
    "chosen",
    "meeting_beta",
    "feasible",
    "least_margin_db",
    "optimum",
    "optimum_proven",
    "share",
    "slots",
    "slots_on_air",
    "record",
    "notes",
)
_Z = statistics.NormalDist().inv_cdf(0.975)


class Estimate(NamedTuple):
    """A mean and its 95% confidence interval, where there are runs enough for them."""

    mean: float | None
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True)
class Tables:
    axes: list[str]
    """The columns that tell one row of the summary from another."""
    runs: list[Row]
    summary: list[Row]
    doubts: Counter[str] = field(default_factory=Counter)
    """Warnings about the constants of ``maxlsp``, and in how many runs."""

    @together()
    def write(self, folder: Path) -> None:
        for name, rows in ((RUNS, self.runs), (SUMMARY, self.summary)):
            if rows:
                write_csv(folder / name, list(rows[0]), ([*map(_cell, r.values())] for r in rows))


def optimum_job(scene: Scene, seed: int, varies: bool) -> Job:
    """A room whose links and channel are the same for every seed is solved only once."""
    return Job(scene, seed if varies else -1, None)


def tabulate(entries: Mapping[bytes, Entry]) -> Tables:
    """The rows are in an order that does not depend on which run ended first."""
    runs = [(e.job, e.job.contender, e.answer) for e in entries.values() if e.job.contender]
    extra = sorted({key for job, one, _ in runs for key in _settings(job.scene, one)})
    axes = [*_AXES, *["load"] * any(job.scene.load for job, _, _ in runs), *extra]
    yardsticks = {
        _occasion(job): rate
        for job, one, answer in runs
        if one.protocol == YARDSTICK and isinstance(answer, Ran) and (rate := _scored_rate(answer))
        if not one.parameters
    }
    rows, doubts = [], Counter[str]()
    for job, contender, answer in runs:
        named = msgspec.structs.asdict(job.scene) | msgspec.structs.asdict(contender)
        named |= _settings(job.scene, contender)
        row = {axis: named.get(axis) for axis in axes} | {"seed": job.seed}
        if isinstance(answer, Ran):
            row |= _results(answer, _optimum(entries, job)) | answer.figures
            if (best := yardsticks.get(_occasion(job))) and (
                own := _scored_rate(answer)
            ) is not None:
                row["share_of_fplinq"] = round(own / best, 6)
        elif isinstance(answer, Carried):
            row |= {"status": "ok", "backend": answer.backend, "slots": answer.slots}
            row |= {"record": answer.record, "notes": " | ".join(answer.warnings)} | answer.figures
            row |= {key: x for key in _LABELS if (x := getattr(answer, key)) is not None}
        elif isinstance(answer, Refused):
            row |= {"status": "refused", "notes": answer.reason}
        if isinstance(answer, Ran | Carried) and answer.constants:
            row |= {name: getattr(answer.constants, name) for name in CONSTANTS}
            doubts.update(answer.constants.warnings)
        rows.append(row)
    further = sorted(
        {key for row in rows for key in row} - {*axes, "seed", *_RESULTS}, key=_own_last
    )
    rows = [{key: row.get(key) for key in (*axes, "seed", *_RESULTS, *further)} for row in rows]
    rows.sort(key=lambda row: [order(row[axis]) for axis in (*axes, "seed")])
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[axis] for axis in axes), []).append(row)
    summary = [_summarise(axes, further, group) for group in groups.values()]
    return Tables(axes, rows, summary, doubts)


def order(value: object) -> tuple[int, Any]:
    """A sort key for a column that mixes blanks, numbers and text."""
    return (0, 0) if value is None else (2 if isinstance(value, str) else 1, value)


def mean_interval(values: Sequence[float], least: float = 0.0, most: float = math.inf) -> Estimate:
    """Student's t interval, cut to the range of the metric unless a value lies beyond it."""
    from scipy.special import stdtrit

    if len(values) < 2:
        return Estimate(values[0] if values else None)
    mean, count = statistics.fmean(values), len(values)
    half = float(stdtrit(count - 1, 0.975)) * statistics.stdev(values) / math.sqrt(count)
    high = mean + half if max(values) > most else min(mean + half, most)
    return Estimate(mean, max(mean - half, least), high)


def rate_interval(values: Sequence[bool]) -> Estimate:
    """Wilson's interval, which keeps a width when every run went the same way."""
    if not values:
        return Estimate(None)
    rate = statistics.fmean(values)
    return Estimate(rate, *wilson(rate, len(values), _Z))


def _settings(scene: Scene, contender: Contender) -> Row:
    return scene.settings | {f"set.{key}": value for key, value in contender.parameters.items()}


def _occasion(job: Job) -> bytes:
    """The same for all contenders that met the same links in the same room."""
    return Job(job.scene, job.seed, None).key


def _scored_rate(ran: Ran) -> float | None:
    return ran.figures.get("weighted_sum_rate", ran.figures.get("sum_rate"))


def _own_last(column: str) -> tuple[bool, str]:
    return column.startswith("number."), column


def _optimum(entries: Mapping[bytes, Entry], job: Job) -> Solved | None:
    for varies in (True, False):
        entry = entries.get(optimum_job(job.scene, job.seed, varies).key)
        if entry and isinstance(entry.answer, Solved):
            return entry.answer
    return None


def _results(ran: Ran, best: Solved | None) -> Row:
    margins_db = [sinr_db - ran.beta_db for sinr_db in ran.sinr_db.values()]
    measured_db = [sinr_db for sinr_db in ran.sinr_db.values() if sinr_db > NO_SIGNAL_DB]
    meeting = sum(margin_db >= 0 for margin_db in margins_db)
    return {
        "status": "ok",
        "backend": ran.backend,
        "chosen": len(margins_db),
        "meeting_beta": meeting,
        "feasible": meeting == len(margins_db) if ran.promises_beta else None,
        "least_margin_db": round(min(measured_db) - ran.beta_db, 3) if measured_db else None,
        "optimum": best.size if best else None,
        "optimum_proven": best.proven and not ran.against_survey if best else None,
        "share": round(meeting / best.size, 6) if best and best.size else None,
        "slots": ran.slots,
        "slots_on_air": ran.slots_on_air,
        "record": ran.record,
        "notes": " | ".join(ran.warnings),
    }


def _summarise(axes: Sequence[str], further: Sequence[str], group: Sequence[Row]) -> Row:
    ran = [row for row in group if row["status"] == "ok"]
    summary = {axis: group[0][axis] for axis in axes}
    summary |= {"runs": len(ran), "refused": len(group) - len(ran)}
    summary["unproven"] = sum(row["optimum_proven"] is False for row in ran)
    for metric in (*METRICS, *further, "optimum"):
        values = [row[metric] for row in ran if row[metric] is not None]
        if metric in CONSTANTS:  # A mean of constants would be no pair that ever ran.
            pairs = {tuple(row[name] for name in CONSTANTS) for row in ran}
            summary[metric] = values[0] if values and len(pairs) == 1 else None
            continue
        if metric in _LABELS:
            summary[metric] = values[0] if len({*values}) == 1 else None
            continue
        least = -math.inf if metric.startswith("number.") else 0.0
        most = (
            1.0 if metric in _SHARES else summary["links"] if metric == "meeting_beta" else math.inf
        )
        estimate = (
            rate_interval(values) if metric == "feasible" else mean_interval(values, least, most)
        )
        digits = 6 if metric in BY_THE_CLOCK else 4
        for suffix, value in zip(("", "_low", "_high"), estimate, strict=True):
            summary[metric + suffix] = None if value is None else round(float(value), digits)
    return summary


def _cell(value: object) -> object:
    return str(value).lower() if isinstance(value, bool) else value
