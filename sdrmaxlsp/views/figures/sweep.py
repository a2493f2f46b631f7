"""Draws a sweep's summary: contenders side by side, and how they grow with the number of links."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter, PercentFormatter, StrMethodFormatter

from sdrmaxlsp.jobs.sweep.table import Row, Tables
from sdrmaxlsp.text import printable
from sdrmaxlsp.views.backends import radios_in_words
from sdrmaxlsp.views.sweep_labels import contender_names, scene_names

MAX_POINTS = 400
_MOST_SCALING_ROWS = 8
_COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"
_MARKERS = "osD^vPX<"
_TITLES = {
    "share": "links meeting β, over the optimum",
    "meeting_beta": "links meeting β",
    "feasible": "runs wholly feasible",
    "slots": "slots",
}


def save_plots(tables: Tables, folder: Path, kinds: Sequence[str] = ("png", "pdf")) -> list[Path]:
    """Write the figures that this summary calls for. Past ``MAX_POINTS`` rows, there is none."""
    if len(tables.summary) > MAX_POINTS:
        return []
    paths = []
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):
        figures = {"comparison": _comparison(tables), "scaling": _scaling(tables)}
        for name, figure in figures.items():
            for kind in kinds if figure else ():
                paths.append(folder / f"{name}.{kind}")
                paths[-1].write_bytes(_render(figure, kind))
    return paths


def _render(figure: Any, kind: str) -> bytes:
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A name's letters may be missing from the font.
        figure.savefig(picture, format=kind, dpi=130)
    return picture.getvalue()


def _metrics(tables: Tables) -> list[str]:
    ran = [row for row in tables.summary if row["runs"]]
    size = "share" if all(row["share"] is not None for row in ran) else "meeting_beta"
    return [size, "feasible"] + ["slots"] * any(row["slots"] for row in ran)


def _style(number: int) -> dict[str, Any]:
    colour, marker = _COLOURS[number % len(_COLOURS)], _MARKERS[number % len(_MARKERS)]
    return {"color": colour, "marker": marker, "markersize": 4.5, "linewidth": 1.1}


def _shown(row: Row, metric: str) -> bool:
    """A centralized baseline uses no slot, and a logarithmic axis has no place for that."""
    return bool(row[metric]) if metric == "slots" else row[metric] is not None


def _bars(row: Row, metric: str) -> list[list[float]]:
    mean, low, high = row[metric], row[f"{metric}_low"], row[f"{metric}_high"]
    return [[0.0], [0.0]] if low is None else [[max(mean - low, 0)], [max(high - mean, 0)]]


def _comparison(tables: Tables) -> Figure:
    contenders, scenes, metrics = contender_names(tables), scene_names(tables), _metrics(tables)
    rows, series = list(dict.fromkeys(contenders)), list(dict.fromkeys(scenes))
    height = 1.3 + len(rows) * (0.2 + 0.075 * len(series)) + 0.2 * (len(series) // 4)
    width = 3 * len(metrics) + 0.07 * max(map(len, map(_label, rows)))
    figure = Figure(figsize=(width, height), layout="constrained")
    panels = figure.subplots(1, len(metrics), sharey=True)
    for axes, metric in zip(panels, metrics, strict=True):
        for row, contender, scene in zip(tables.summary, contenders, scenes, strict=True):
            number = series.index(scene)
            y = rows.index(contender) + 0.8 * ((number + 0.5) / len(series) - 0.5)
            if _shown(row, metric):
                axes.errorbar(row[metric], y, xerr=_bars(row, metric), **_style(number))
            elif not row["runs"] and axes is panels[0]:
                place = {"transform": axes.get_yaxis_transform(), "va": "center"}
                axes.text(0.02, y, "refused", color=_style(number)["color"], size=7, **place)
        for band in range(0, len(rows), 2):
            axes.axhspan(band - 0.5, band + 0.5, color="#f2f2f2", zorder=0)
        axes.set_title(_TITLES[metric], loc="left")
        axes.tick_params(axis="y", length=0)
        _scale(axes, "x", metric)
    panels[0].set_yticks(range(len(rows)), map(_label, rows))
    panels[0].set_ylim(len(rows) - 0.5, -0.5)
    _finish(figure, series, tables)
    return figure


def _scaling(tables: Tables) -> Figure | None:
    contenders, scenes = contender_names(tables), scene_names(tables, with_links=False)
    lines: dict[str, dict[str, list[Row]]] = {}
    for row, contender, scene in zip(tables.summary, contenders, scenes, strict=True):
        lines.setdefault(scene, {}).setdefault(contender, []).append(row)
    lines = {s: of for s, of in lines.items() if any(len(rows) > 1 for rows in of.values())}
    if not 0 < len(lines) <= _MOST_SCALING_ROWS:
        return None
    metrics, series = _metrics(tables), list(dict.fromkeys(contenders))
    size = 3.4 * len(metrics), 0.9 + 2.6 * len(lines) + 0.2 * (len(series) // 4)
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(len(lines), len(metrics), squeeze=False)
    for panels, (scene, of) in zip(grid, lines.items(), strict=True):
        for axes, metric in zip(panels, metrics, strict=True):
            for contender, rows in of.items():
                number = series.index(contender)
                dodge = 1.1 ** ((number + 0.5) / len(series) - 0.5)  # Keeps equal points apart.
                _draw_line(axes, rows, metric, number, dodge)
            axes.set(xscale="log", xlabel="links")
            sizes = sorted({row["links"] for rows in of.values() for row in rows})
            axes.set_xticks(sizes, map(str, sizes))
            axes.set_xticks([], minor=True)
            axes.set_title(_TITLES[metric], loc="left")
            _scale(axes, "y", metric)
        panels[0].set_ylabel(_label(scene))
    _finish(figure, series, tables)
    return figure


def _draw_line(axes: Axes, rows: Sequence[Row], metric: str, number: int, dodge: float) -> None:
    if shown := [row for row in rows if _shown(row, metric)]:
        bars = [[_bars(row, metric)[side][0] for row in shown] for side in (0, 1)]
        sizes = [row["links"] * dodge for row in shown]
        axes.errorbar(sizes, [row[metric] for row in shown], bars, **_style(number))


def _scale(axes: Axes, which: Any, metric: str) -> None:
    axis = getattr(axes, f"{which}axis")
    if metric == "slots":
        axes.set(**{f"{which}scale": "log"})
        low, high = axis.get_view_interval()
        axes.set(**{f"{which}lim": (low / 3, high * 3) if high < 20 * low else (low, high)})
        axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axis.set_minor_formatter(NullFormatter())
    elif metric == "meeting_beta":
        axes.set(**{f"{which}lim": (0, None)})
    else:
        axes.set(**{f"{which}lim": (-0.03, 1.05)})
        if metric == "feasible":
            axis.set_major_formatter(PercentFormatter(1))
    axes.grid(axis=which, alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)


def _finish(figure: Figure, series: Sequence[str], tables: Tables) -> None:
    backends = sorted({row["backend"] for row in tables.runs if row["backend"]})
    figure.legend(
        [Line2D([], [], **_style(number)) for number in range(len(series))],
        [" " + _label(name) for name in series],  # A label that starts with _ would be left out.
        loc="outside lower center",
        ncols=min(len(series), 4 if max(map(len, series)) < 32 else 2),
        frameon=False,
        title=f"means and 95% confidence intervals; {' and '.join(map(radios_in_words, backends))}",
    )


def _label(name: str) -> str:
    text = printable(name)
    return text if len(text) <= 70 else f"{text[:34]}…{text[-35:]}"
