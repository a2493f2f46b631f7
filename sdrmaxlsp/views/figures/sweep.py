"""Draws a sweep's summary: contenders side by side, and as curves against a swept number."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter, StrMethodFormatter

from sdrmaxlsp.backends import radios_in_words
from sdrmaxlsp.jobs.sweep.grid import CHANNELS
from sdrmaxlsp.jobs.sweep.result import Picture, Swept
from sdrmaxlsp.jobs.sweep.table import Tables
from sdrmaxlsp.results import Row
from sdrmaxlsp.views.figures.registry import figure_of
from sdrmaxlsp.views.figures.style import GREY, Drawing, label, name_places, narrowing, new_figure
from sdrmaxlsp.views.sweep_labels import (
    SLOT_COUNTS,
    TITLES,
    contender_names,
    in_units,
    scene_names,
    shown_metrics,
    time_note,
)

_COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"
_MARKERS = "osD^vPX<"
_LOGARITHMIC = "slots", "mean_delay_slots", "p99_delay_slots", "mean_delay_s"
_PERCENT = "feasible", "delivery", "delivered_share"
_AXIS_TITLES = {
    "load": "offered load (share of capacity)",
    "channel.beta_db": "β (dB)",
    CHANNELS: "channels",
}
_MOST_PANELS = 4
_BEST = "optimum at data power"
_SIZE = "schedule size (links meeting β)"
_OF_SCALING = "meeting_beta", "slots"
_OPTIMUM: dict[str, Any] = {"color": GREY, "linewidth": 2.5, "alpha": 0.6, "zorder": 1}


@figure_of.register
def _telling(swept: Swept) -> Figure | None:
    pictures = swept.pictures()
    return draw(pictures[-1]) if pictures else None


@figure_of.register
def _one(picture: Picture) -> Figure:
    return draw(picture)


def drawings_of(swept: Swept) -> list[Drawing]:
    """For the report, the curves first."""
    drawings = []
    for picture in reversed(swept.pictures()):
        title = f"Against {_axis_title(picture.axis)}" if picture.axis else "Side by side"
        caption = "For one seed, all protocols met the same links and the same channel."
        if picture.axis and any(row[picture.axis] is None for row in swept.rows()):
            caption += " A dashed line is a protocol that has no such parameter."
        drawings.append(Drawing(picture.name, title, caption, draw(picture)))
    return drawings


def _axis_title(axis: str) -> str:
    return _AXIS_TITLES.get(axis, label(axis.removeprefix("set."), 40))


def draw(picture: Picture) -> Figure:
    """In a narrow figure, the panels go below one another."""
    narrow = narrowing() < 1
    tables = replace(picture.tables, summary=list(map(in_units, picture.tables.summary)))
    metrics = [metric for metric in shown_metrics(tables) if metric not in SLOT_COUNTS[1:]]
    if "mode_bps" in metrics:  # Only β changes the mode.
        spare = "delivered_share" if picture.axis == "channel.beta_db" else "mode_bps"
        metrics = [metric for metric in metrics if metric != spare]
    ran = [row for row in tables.summary if row["runs"]]
    if picture.axis in ("links", CHANNELS):
        kept = [metric for metric in _OF_SCALING if metric in metrics]
        metrics = kept + [metric for metric in metrics if metric not in kept]
    elif "share" in metrics:
        metrics.remove("meeting_beta" if all(row["share"] is not None for row in ran) else "share")
    if "slots" in metrics[_MOST_PANELS:]:  # Quality is never drawn without its cost.
        metrics[_MOST_PANELS - 1] = "slots"
    metrics = metrics[:_MOST_PANELS]
    if picture.axis is None:
        return _comparison(tables, metrics, narrow)
    return _curves(tables, picture.axis, metrics, narrow)


def _grid(figure: Figure, scenes: int, metrics: int, **options: Any) -> Any:
    """For each scene, a panel for each metric."""
    across = _across(metrics)
    panels = figure.subplots(scenes * metrics // across, across, squeeze=False, **options)
    return panels.reshape(scenes, metrics)


def _across(metrics: int) -> int:
    return 1 if narrowing() < 1 else 2 if metrics == 4 else metrics


def _legend_columns(series: Sequence[str]) -> int:
    return max(min(len(series), int(104 * narrowing()) // (max(map(len, series)) + 9)), 1)


def _legend_height_in(series: Sequence[str]) -> float:
    return 0.35 + 0.16 * -(-len(series) // _legend_columns(series))


def _style(number: int) -> dict[str, Any]:
    colour, marker = _COLOURS[number % len(_COLOURS)], _MARKERS[number % len(_MARKERS)]
    return {"color": colour, "marker": marker, "markersize": 4.5, "linewidth": 1.1}


def _shown(row: Row, metric: str) -> bool:
    """A centralized baseline uses no slot, and a logarithmic axis has no place for that."""
    return bool(row.get(metric)) if metric in _LOGARITHMIC else row.get(metric) is not None


def _bars(rows: Sequence[Row], metric: str) -> list[list[float]]:
    return [
        [0.0 if row[end] is None else abs(row[end] - row[metric]) for row in rows]
        for end in (f"{metric}_low", f"{metric}_high")
    ]


def _comparison(tables: Tables, metrics: Sequence[str], narrow: bool) -> Figure:
    contenders, scenes = contender_names(tables), scene_names(tables)
    rows, series = list(dict.fromkeys(contenders)), list(dict.fromkeys(scenes))
    names = [textwrap.fill(label(name, 70), 16 if narrow else 24) for name in rows]
    lines = max(name.count("\n") for name in names)
    tall = 0.6 + len(rows) * (0.2 + 0.1 * lines + 0.075 * len(series))
    figure = new_figure(_legend_height_in(series) + tall * len(metrics) / _across(len(metrics)))
    (panels,) = _grid(figure, 1, len(metrics), sharey=True)
    for axes, metric in zip(panels, metrics, strict=True):
        name_places(axes.yaxis, rows)
        for row, contender, scene in zip(tables.summary, contenders, scenes, strict=True):
            number = series.index(scene)
            y = rows.index(contender) + 0.8 * ((number + 0.5) / len(series) - 0.5)
            if _shown(row, metric):
                bars = _bars([row], metric)
                axes.errorbar(row[metric], y, xerr=bars, label=f"_{scene}", **_style(number))
            elif not row["runs"] and axes is panels[0]:
                place = {"transform": axes.get_yaxis_transform(), "va": "center"}
                axes.text(0.02, y, "refused", color=_style(number)["color"], size=7, **place)
        for band in range(0, len(rows), 2):
            axes.axhspan(band - 0.5, band + 0.5, color="#f2f2f2", zorder=0)
        axes.tick_params(axis="y", length=0)
        _scale(axes, "x", metric)
    panels[0].set_yticks(range(len(rows)), names)
    panels[0].set_ylim(len(rows) - 0.5, -0.5)
    _finish(figure, {name: _style(number) for number, name in enumerate(series)}, tables)
    return figure


def _curves(tables: Tables, axis: str, metrics: Sequence[str], narrow: bool) -> Figure:
    contenders, scenes = contender_names(tables, axis), scene_names(tables, axis)
    lines: dict[str, dict[str, list[Row]]] = {}
    for row, contender, scene in zip(tables.summary, contenders, scenes, strict=True):
        lines.setdefault(scene, {}).setdefault(contender, []).append(row)
    lines = {s: of for s, of in lines.items() if any(len(rows) > 1 for rows in of.values())}
    series = list(dict.fromkeys(contenders))
    looks = {name: _style(number) for number, name in enumerate(series)}
    stacked = len(lines) * len(metrics) // _across(len(metrics))
    figure = new_figure(_legend_height_in(series) + (1.7 if narrow else 2.2) * stacked)
    grid = _grid(figure, len(lines), len(metrics))
    for panels, (scene, of) in zip(grid, lines.items(), strict=True):
        values = sorted({row[axis] for rows in of.values() for row in rows} - {None})
        wide = values[0] > 0 and axis != "load" and not axis.endswith(("_db", "_dbm"))
        wide = wide and (axis == "links" or values[-1] >= 20 * values[0])
        for axes, metric in zip(panels, metrics, strict=True):
            for contender, rows in of.items():
                look = looks[contender] | {"label": f"_{contender}"}
                _draw_line(axes, [row for row in rows if _shown(row, metric)], axis, metric, look)
            if metric == "meeting_beta" and _draw_optimum(axes, of, axis):
                looks[_BEST] = _OPTIMUM
            axes.set(xscale="log" if wide else "linear", xlabel=_axis_title(axis))
            if wide or len(values) <= 7:
                ticks = values[:: -(-len(values) // 7)]
                axes.set_xticks(ticks, [f"{value:.4g}" for value in ticks])
                axes.set_xticks([], minor=True)
            _scale(axes, "y", metric)
            if len(lines) > 1:
                where = textwrap.fill(scene, 36)
                axes.set_title(f"{where}:\n{axes.get_title('left')}", loc="left", size=8)
    _finish(figure, looks, tables, label(next(iter(lines)), 70) if len(lines) == 1 else "")
    return figure


def _draw_optimum(axes: Axes, of: dict[str, list[Row]], axis: str) -> bool:
    """At each value, the mean optimum of whichever contender ran on the most seeds."""
    rows = sorted((row for own in of.values() for row in own), key=lambda row: row["runs"])
    best = {row[axis]: row["optimum"] for row in rows if None not in (row[axis], row["optimum"])}
    if best:
        axes.plot(*zip(*sorted(best.items()), strict=True), label=f"_{_BEST}", **_OPTIMUM)
    return bool(best)


def _draw_line(axes: Axes, rows: Sequence[Row], axis: str, metric: str, look: Row) -> None:
    """A contender that does not have the swept parameter is a level line."""
    for row in rows:
        if row[axis] is None:
            axes.axhline(row[metric], linestyle="--", **look).set_marker("")
    if rows := sorted((row for row in rows if row[axis] is not None), key=lambda row: row[axis]):
        points = [row[axis] for row in rows], [row[metric] for row in rows]
        axes.errorbar(*points, _bars(rows, metric), alpha=0.85, **look)


def _scale(axes: Axes, which: Any, metric: str) -> None:
    axis, limits = getattr(axes, f"{which}axis"), f"{which}lim"
    tight = which == "x" and (len(axes.figure.axes) == 3 or narrowing() < 1)
    title = _SIZE if which == "y" and metric == "meeting_beta" else TITLES[metric][1]
    axes.set_title(textwrap.fill(title, 28 if tight else 36), loc="left", size=8)
    if metric in _LOGARITHMIC:
        axes.set(**{f"{which}scale": "log"})
        low, high = axis.get_view_interval()
        low = max(low, 0.5)
        low, high = (low / 3, high * 3) if high < 20 * low else (low, high)
        axes.set(**{limits: (low, high)})
        if high < 100 * low and low >= 1:  # Else it may hold one power of ten alone.
            axis.set_major_locator(LogLocator(subs=(1, 3)))
        axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axis.set_minor_formatter(NullFormatter())
    elif metric in (*_PERCENT, "share", "share_of_fplinq"):
        axes.set(**{limits: (-0.03, max(1.05, 1.03 * axis.get_data_interval()[1]))})
        if metric in _PERCENT:
            axis.set_major_formatter(PercentFormatter(1))
    else:
        axes.set(**{limits: (0, 1.05 * max(axis.get_data_interval()[1], 1e-3))})
    axes.grid(axis=which)


def _finish(figure: Figure, looks: dict[str, Row], tables: Tables, scene: str = "") -> None:
    narrow = narrowing() < 1
    backends = sorted({row["backend"] for row in tables.runs if row["backend"]})
    radios = " and ".join(map(radios_in_words, backends))
    time = time_note(tables, shown_metrics(tables))
    note = "; ".join(filter(None, (scene, "means and 95% confidence intervals", radios, time)))
    figure.legend(
        [Line2D([], [], **look) for look in looks.values()],
        [" " + label(name, 44 if narrow else 70) for name in looks],  # _name would be left out.
        loc="outside lower center",
        ncols=_legend_columns(list(looks)),
        frameon=False,
        title=textwrap.fill(note, round(110 * narrowing())),
    )
