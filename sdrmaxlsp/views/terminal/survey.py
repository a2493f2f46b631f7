"""Surveys, walks, profiles and model checks, for the terminal and as JSON."""

import shlex
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rich import box
from rich.table import Table

from calibration.law.cautions import cautions
from calibration.law.fit import fit_path_loss
from calibration.model_check import Finding
from calibration.profile import Profile
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.calibrate.walk import Walk
from sdrmaxlsp.jobs.survey.meter import Access, Meter
from sdrmaxlsp.jobs.survey.pairs import Survey
from sdrmaxlsp.model.units import to_db
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.text import printable
from sdrmaxlsp.views.terminal.run import make_console, plain

_MOST_IN_MATRIX = 10
_MOST_ROWS = 64
_VERDICTS = {True: ("holds", "green"), False: ("FAILS", "bold red"), None: ("not tested", "dim")}
_RELATIVE = "The dBm are relative to noise_dbm, not absolute."


def _table(title: str, columns: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    table = Table(title=title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD)
    for number, column in enumerate(columns):
        table.add_column(plain(column), justify="right" if number else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(plain, row))
    return table


def _fits(table: Table) -> bool:
    """Squeezed into a narrow terminal, a matrix breaks its numbers across lines."""
    console = make_console()
    unbounded = console.options.update_width(sys.maxsize)
    return console.measure(table, options=unbounded).maximum <= console.width


def _show(table: Table | None, warnings: Iterable[str], *lines: str) -> None:
    console = make_console()
    if table:
        console.print(table)
    for warning in warnings:
        console.print(plain(f"warning: {warning}", "yellow"), soft_wrap=True)
    for line in filter(None, lines):
        console.print(plain(line), soft_wrap=True)


def _law(alpha: float, rss_1m_dbm: float, sigma_db: float) -> str:
    return f"Law: α = {alpha:.2f}, {rss_1m_dbm:.1f} dBm at 1 m, scatter σ = {sigma_db:.1f} dB"


def _next(command: str, testbed: Testbed, access: Access, *options: str) -> str:
    """The command to give next. After a rehearsal it must not reach for real radios."""
    emulate = ["--emulate", access.emulate] if access.emulate else []
    seed = ["--seed", str(access.seed)] if access.seed else []
    return f"Next: sdrmaxlsp {command} {shlex.join([testbed.label, *options, *emulate, *seed])}"


def survey_json(survey: Survey, meter: Meter, out: Path, warnings: list[str]) -> dict[str, Any]:
    """The object that ``survey --json`` prints."""
    names, heard = survey.names, survey.heard
    return {
        "out": printable(str(out)),
        "nodes": len(names),
        "pairs": len(names) * (len(names) - 1),
        "heard": int(heard.sum()),
        "under_floor": int(survey.under_floor.sum()),
        "ranged": int(((survey.lowered_db > 0) & ~survey.clipped).sum()),
        "clipped": int(survey.clipped.sum()),
        "spread_db": round(float(np.nanmedian(survey.spread_db)), 2),
        "noise_dbm": dict(zip(names, survey.noise_dbm.round(2).tolist(), strict=True)),
        "noise_dbfs": {names[n]: round(to_db(meter.quiet.median[n]), 2) for n in meter.nodes},
        "calibrated": meter.calibrated,
        "warnings": warnings,
    }


def show_survey(survey: Survey, summary: Mapping[str, Any]) -> None:
    """The matrix itself, if it fits, and the counts."""

    def cell(tx: int, rx: int) -> str:
        if survey.heard[tx, rx]:
            return f"{'>' * bool(survey.clipped[tx, rx])}{survey.rss_dbm[tx, rx]:.1f}"
        return "" if tx == rx else f"<{survey.floor_dbm[tx, rx]:.0f}"

    table, count = None, len(survey.names)
    if count <= _MOST_IN_MATRIX:
        rows = [[survey.names[tx], *(cell(tx, rx) for rx in range(count))] for tx in range(count)]
        rows.append(["noise dBFS", *(f"{db:.1f}" for db in summary["noise_dbfs"].values())])
        table = _table("Received dBm", ["from \\ at", *survey.names], rows)
        table.padding = (0, 0, 0, 1)
        table.pad_edge = False
    _show(
        table if table and _fits(table) else None,
        summary["warnings"],
        f"Heard {summary['heard']:,} of {summary['pairs']:,} pairs; {summary['under_floor']:,} lie "
        f"under the floor. Repeats spread by {summary['spread_db']:.2f} dB.",
        f"Wrote {summary['out']}. Name it as [sim] rss for a simulated twin of this room.",
    )


def walk_json(walk: Walk, left_m: Sequence[float]) -> dict[str, Any]:
    """The object that ``calibrate walk --json`` prints."""
    points, law, warnings = walk.points, None, list(walk.warnings)
    try:
        fit = fit_path_loss(
            [point.distance_m for point in points],
            [point.floor_dbm if point.rss_dbm is None else point.rss_dbm for point in points],
            [point.rss_dbm is None for point in points],
        )
        law = {key: round(getattr(fit, key), 3) for key in ("alpha", "rss_1m_dbm", "sigma_db")}
        warnings += cautions(fit)
    except InputError as error:
        warnings.append(str(error))
    return {
        "out": printable(str(walk.path)),
        "tx": walk.tx,
        "rx": walk.rx,
        "points": [{"distance_m": p.distance_m, "rss_dbm": p.rss_dbm} for p in points],
        "remaining_m": left_m,
        "law": law,
        "warnings": warnings,
    }


def show_walk(summary: Mapping[str, Any], testbed: Testbed, access: Access) -> None:
    """The law so far, and what to do next."""
    out = summary["out"]
    step = _next("calibrate profile", testbed, access, "--walk", summary["out"])
    if left := len(summary["remaining_m"]):
        step = f"Run the same command again for the other {left}."
    law = _law(**summary["law"]) if summary["law"] else ""
    _show(None, summary["warnings"], law, f"{len(summary['points'])} points are in {out}.", step)


def show_profile(
    profile: Profile, out: Path, testbed: Testbed, access: Access, warnings: Sequence[str]
) -> None:
    """Each node's corrections, the law, and how to use them."""
    rows = []
    for node in sorted(profile.nodes, key=lambda n: -abs(n.tx_offset_db))[:_MOST_ROWS]:
        errors_db = np.subtract(node.levels_db, node.gains_db) + node.tx_gain_db - node.tx_offset_db
        measured = len(node.gains_db) > 1
        rows.append(
            [
                node.node,
                f"{node.tx_offset_db:+.2f}",
                f"{node.rx_offset_db:+.2f}",
                f"{node.gains_db[0]:g} to {node.gains_db[-1]:g}" if measured else "none",
                f"{np.abs(errors_db).max():.2f}" if measured else "",
            ]
        )
    rows.sort(key=lambda row: testbed.index[row[0]])
    columns = "node", "TX offset dB", "RX offset dB", "TX gains measured", "worst step dB"
    table = _table("Radios", columns, rows)
    if len(profile.nodes) > _MOST_ROWS:
        table.caption = f"the {_MOST_ROWS} largest TX offsets of {len(profile.nodes)}"
    law = profile.law
    named = [] if out == testbed.calibration else ["--calibration", str(out)]
    _show(
        table,
        warnings,
        _law(law.alpha, law.rss_1m_dbm, law.sigma_db) if law else "",
        f"Noise: {profile.noise_dbm:.1f} dBm, by the reference." if profile.absolute else _RELATIVE,
        f"Wrote {out}.",
        _next("run", testbed, access, *named),
    )


def findings_json(findings: Mapping[str, Finding], warnings: list[str]) -> dict[str, Any]:
    """The object that ``calibrate check --json`` prints."""
    parts = {
        name: {"holds": found.holds, "summary": found.summary, **found.figures}
        for name, found in findings.items()
    }
    return parts | {"warnings": warnings}


def show_findings(findings: Mapping[str, Finding], warnings: Sequence[str]) -> None:
    table = Table("property", "verdict", "found", box=box.SIMPLE_HEAD)
    for name, found in findings.items():
        table.add_row(name.replace("_", " "), plain(*_VERDICTS[found.holds]), plain(found.summary))
    _show(table, warnings)
