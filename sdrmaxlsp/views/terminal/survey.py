"""Surveys, walks, profiles and model checks, for the terminal."""

import shlex
import sys
from collections.abc import Iterable, Sequence

import numpy as np
from rich import box
from rich.table import Table

from sdrmaxlsp.calibration.threshold_table import ThresholdTable
from sdrmaxlsp.console import make_console, plain, show, warning_lines
from sdrmaxlsp.jobs.calibrate.api import Calibrated
from sdrmaxlsp.jobs.calibrate.room_check import Checked
from sdrmaxlsp.jobs.calibrate.walk import same_spot
from sdrmaxlsp.jobs.calibrate.walk_guide import Walked
from sdrmaxlsp.jobs.survey.api import Surveyed
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.text import in_mhz

_MOST_IN_MATRIX = 10
_MOST_MATRICES = 4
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
    show(table, *warning_lines(warnings), *filter(None, lines))


def _law(alpha: float, rss_1m_dbm: float, sigma_db: float) -> str:
    return f"Law: α = {alpha:.2f}, {rss_1m_dbm:.1f} dBm at 1 m, scatter σ = {sigma_db:.1f} dB"


def _thresholds(table: ThresholdTable) -> str:
    levels = (f"{table.at(d, 0.9):.1f} dBm at {d:.3g} m" for d in table.span_m)
    bends = ", ".join(f"{distance_m:g}" for distance_m in table.bends_m)
    text = f"Thresholds that hear 90% of senders: from {' to '.join(levels)}"
    return text + (bends and f"; they leave the law at {bends} m")


def _next(command: str, testbed: Testbed, emulate: str | None, seed: int, *options: str) -> str:
    """The command to give next. After a rehearsal it must not reach for real radios."""
    words = [testbed.label, *options, *["--emulate", str(emulate)] * bool(emulate)]
    return f"Next: sdrmaxlsp {command} {shlex.join(words + ['--seed', str(seed)] * bool(seed))}"


def _matrix(result: Surveyed, title: str) -> Table | None:
    """None unless it fits."""
    survey = result.pairs

    def cell(tx: int, rx: int) -> str:
        if survey.heard[tx, rx]:
            return f"{'>' * bool(survey.clipped[tx, rx])}{survey.rss_dbm[tx, rx]:.1f}"
        if survey.under_floor[tx, rx]:
            return f"<{survey.floor_dbm[tx, rx]:.0f}"
        return "" if tx == rx else "?"

    if (count := len(survey.names)) > _MOST_IN_MATRIX:
        return None
    rows = [[survey.names[tx], *(cell(tx, rx) for rx in range(count))] for tx in range(count)]
    rows.append(["noise dBFS", *("?" if np.isnan(db) else f"{db:.1f}" for db in result.noise_dbfs)])
    table = _table(title, ["from \\ at", *survey.names], rows)
    table.padding = (0, 0, 0, 1)
    table.pad_edge = False
    return table if _fits(table) else None


def _channels(result: Surveyed) -> Table:
    rows = (
        [
            f"{hz / 1e6:.10g}",
            f"{one.pairs.heard.sum():,}",
            f"{one.pairs.under_floor.sum():,}",
            f"{np.nanmedian(one.rss_dbm):.1f}",
            f"{np.median(one.noise_dbfs):.1f}",
        ]
        for hz, one in result.channels.items()
    )
    return _table("Channels", ("MHz", "heard", "under floor", "median dBm", "noise dBFS"), rows)


def show_survey(result: Surveyed) -> None:
    """Each channel's matrix, if they fit, and the counts."""
    summary = result.to_dict()
    for hz, one in result.channels.items() if len(result.channels) <= _MOST_MATRICES else ():
        show(_matrix(one, f"Received dBm at {in_mhz([hz])}"))
    recorded = ""
    if about := result.recording and result.recording.about:
        swing = f" A pair swings by σ = {about.swing_db} dB." * (about.swing_db is not None)
        recorded = (
            f"Wrote {about.rounds:,} rounds over {about.seconds:,.0f} s to {about.out}.{swing}"
        )
    if (carried := result.carried) and carried.moves_left:
        _show(None, result.warnings, f"{carried.moves} moves are saved in {carried.log}.")
        return
    if carried and carried.drift_db is not None:
        recorded = (
            f"Over {carried.moves} moves, the revisited pair drifted by {carried.drift_db:+.2f} dB."
        )
    _show(
        _channels(result) if result.channels else _matrix(result, "Received dBm"),
        summary["warnings"],
        f"{result.summary()}; {summary['under_floor']:,} lie under the floor. Repeats spread by "
        f"{summary['spread_db']:.2f} dB.",
        f"Wrote {result.out}.",
        recorded,
        f"Saved in {result.saved}; --emulate sim runs its twin."
        if result.saved
        else "With --save it is named as [sim] rss, for a simulated twin of this room.",
    )


def show_walk(result: Walked, testbed: Testbed, emulate: str | None, seed: int) -> None:
    """The law so far, and what to do next."""
    step = _next("calibrate profile", testbed, emulate, seed, "--walk", result.out, "--save")
    if result.remaining_m:
        step = f"Run the same command again for the other {len(result.remaining_m)}."
    law = _law(**result.law) if result.law else ""
    interval = narrower = ""
    if result.alpha_interval and (next_m := result.next_m):
        interval = "α lies between {:.2f} and {:.2f} (95%).".format(*result.alpha_interval)
        # A walk resumes, so the distance must be named once more than it has been measured.
        spots = 1 + sum(same_spot(point["distance_m"], next_m) for point in result.points)
        narrower = (
            f"One more spot at {next_m:g} m would narrow that most: walk again with "
            f"--distances {','.join([f'{next_m:g}'] * spots)}"
        )
    _show(None, result.warnings, law, interval, narrower, f"{result.summary()}.", step)


def show_profile(result: Calibrated, testbed: Testbed, emulate: str | None, seed: int) -> None:
    """Each node's corrections, the law, and how to use them."""
    profile, out, rows = result.profile, result.out, []
    shown = sorted(profile.nodes, key=lambda n: -abs(n.tx_offset_db))[:_MOST_ROWS]
    for node in sorted(shown, key=lambda n: (testbed.index[n.node], n.frequency_hz)):
        errors_db = np.subtract(node.levels_db, node.gains_db) + node.tx_gain_db - node.tx_offset_db
        measured = len(node.gains_db) > 1
        rows.append(
            [
                node.node,
                *[f"{node.frequency_hz / 1e6:.7g}"] * bool(result.channels),
                f"{node.tx_offset_db:+.2f}",
                f"{node.rx_offset_db:+.2f}",
                "unknown" if node.offset_error_db is None else f"{node.offset_error_db:.1f}",
                f"{node.gains_db[0]:g} to {node.gains_db[-1]:g}" if measured else "none",
                f"{np.abs(errors_db).max():.2f}" if measured else "",
            ]
        )
    columns = "TX offset dB", "RX offset dB", "± dB", "TX gains measured", "worst step dB"
    table = _table("Radios", ["node", *["MHz"] * bool(result.channels), *columns], rows)
    if len(profile.nodes) > _MOST_ROWS:
        table.caption = f"the {_MOST_ROWS} largest TX offsets of {len(profile.nodes)}"
    law = profile.law
    named = [] if result.saved or out == testbed.calibration else ["--calibration", str(out)]
    _show(
        table,
        result.warnings,
        _law(law.alpha, law.rss_1m_dbm, law.sigma_db) if law else "",
        _thresholds(profile.thresholds) if profile.thresholds else "",
        f"Noise: {profile.noise_dbm:.1f} dBm, by the reference." if profile.absolute else _RELATIVE,
        f"± is each offset's standard error, with what the {profile.anchor} anchor has to assume.",
        "Where noise figures differ, --anchor blend finds truer dBm." * (profile.anchor == "noise"),
        f"Wrote {' and '.join(map(str, filter(None, (out, result.rss))))}.",
        f"Saved in {result.saved}." if result.saved else "",
        _next("run", testbed, emulate, seed, *named),
    )


def show_findings(result: Checked) -> None:
    table = Table("property", "verdict", "found", box=box.SIMPLE_HEAD)
    for row in result.rows():
        verdict = plain(*_VERDICTS[row["holds"]])
        table.add_row(row["property"].replace("_", " "), verdict, plain(row["summary"]))
    _show(table, result.warnings)
