"""Reads the numbers back out of any figure, so that its table cannot differ from what it shows.

A series takes its artist's label. One that starts with ``_`` names it here, and in no legend.
Guide lines and shading count only if they have a label.
"""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.container import BarContainer, ErrorbarContainer
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import StepPatch

from sdrmaxlsp.calibration.files.csvout import csv_bytes
from sdrmaxlsp.results import Row
from sdrmaxlsp.views.figures.style import names_along

COLUMNS = (
    *("panel", "series"),
    *("x_title", "x", "x_low", "x_high"),
    *("y_title", "y", "y_low", "y_high"),
    "value",
)
_NO_LABEL = re.compile(r"_(child\d+|container\d+|nolegend_)")


def numbers_csv(figure: Figure) -> bytes:
    """A row for each point, bar or cell. Every figure has the same columns."""
    rows = [row for axes in figure.axes for row in _panel(axes)]
    return csv_bytes([COLUMNS, *([row.get(key) for key in COLUMNS] for row in rows)])


def _panel(axes: Axes) -> Iterator[Row]:
    # Panels that share their x axis have its title under the last one only.
    x_titles = (one.get_xlabel() for one in axes.get_shared_x_axes().get_siblings(axes))
    common = {
        "panel": " ".join(axes.get_title("left").split()),
        "x_title": axes.get_xlabel() or max(x_titles),
        "y_title": axes.get_ylabel() or axes.figure.get_supylabel(),
    }
    names = {"x": names_along(axes.xaxis), "y": names_along(axes.yaxis)}
    held = {part for whole in axes.containers for part in whole.get_children()}
    drawn: Any
    for drawn in (*axes.containers, *(one for one in axes.get_children() if one not in held)):
        label = str(drawn.get_label() or "")
        series = "" if _NO_LABEL.fullmatch(label) else label.removeprefix("_").strip()
        for point in _points(axes, drawn, named=bool(series)):
            cells = {key: _cell(value, names.get(key)) for key, value in point.items()}
            if any(cell is not None for cell in cells.values()):
                yield common | {"series": series} | cells


def _cell(value: float, names: list[str] | None) -> str | None:
    if np.ma.is_masked(value) or not math.isfinite(value):
        return None
    return names[round(value)] if names else f"{value:.10g}"


def _points(axes: Axes, drawn: Any, named: bool) -> Iterator[Row]:
    match drawn:
        case ErrorbarContainer():
            yield from _with_intervals(drawn)
        case BarContainer():
            yield from (_bar(bar, drawn.orientation == "vertical") for bar in drawn)
        case Line2D() if drawn.get_transform() is axes.transData:
            yield from ({"x": x, "y": y} for x, y in np.asarray(drawn.get_xydata()))
        case Line2D() if named:
            x, y = np.asarray(drawn.get_xydata())[0]
            yield {"y": y} if drawn.get_transform() is axes.get_yaxis_transform() else {"x": x}
        case PathCollection():
            yield from ({"x": x, "y": y} for x, y in np.asarray(drawn.get_offsets()))
        case LineCollection() if named:
            for (x, y), (x_end, y_end) in drawn.get_segments():
                yield {"x": (x + x_end) / 2, "y": (y + y_end) / 2}
        case StepPatch():
            values, edges, _ = drawn.get_data()
            for y, low, high in zip(values, edges[:-1], edges[1:], strict=True):
                yield {"x_low": low, "x_high": high, "y": y}
        case AxesImage():
            cells: Any = np.ma.filled(np.ma.asarray(drawn.get_array(), float), np.nan)
            yield from ({"x": x, "y": y, "value": z} for (y, x), z in np.ndenumerate(cells))


def _with_intervals(drawn: Any) -> Iterator[Row]:
    line, _, bars = drawn.lines
    ways = ["x"] * drawn.has_xerr + ["y"] * drawn.has_yerr
    for number, (x, y) in enumerate(line.get_xydata()):
        point = {"x": x, "y": y}
        for way, bar in zip(ways, bars, strict=True):
            ends = bar.get_paths()[number].vertices[:, "xy".index(way)]
            point[f"{way}_low"], point[f"{way}_high"] = ends
        yield point


def _bar(bar: Any, upright: bool) -> Row:
    """Its end, and its start if that is not zero."""
    (x, y), width, height = bar.get_xy(), bar.get_width(), bar.get_height()
    if upright:
        return {"x": x + width / 2, "y": y + height, "y_low": y or math.nan}
    return {"y": y + height / 2, "x": x + width, "x_low": x or math.nan}
