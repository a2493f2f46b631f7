"""What the report's figures have in common."""

import contextlib
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from sdrmaxlsp.text import printable

# Okabe and Ito's colours, which stay apart for colour-blind readers and in grey print.
BLUE, SKY, RED, GREEN = "#0072b2", "#9fd0ee", "#d55e00", "#009e73"
INK, GREY, PALE = "#1c2530", "#8a949e", "#e3e7eb"
WIDTH_IN = 7.2
"""The text width of a two-column paper."""
WIDTHS_IN = {"column": 3.5, "page": WIDTH_IN}
PHONE_WIDTH_IN = 3.7
width_in: ContextVar[float] = ContextVar("width", default=WIDTH_IN)

_REAL_FONTS: dict[Any, Any] = {
    "svg.fonttype": "none",
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
    "ps.fonttype": 42,
}
STYLE: dict[Any, Any] = _REAL_FONTS | {
    "text.parse_math": False,  # A name may hold dollar signs.
    "font.size": 8,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "svg.hashsalt": "sdrmaxlsp",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": PALE,
    "grid.linewidth": 0.5,
    "lines.solid_capstyle": "butt",
    "legend.frameon": False,
    "legend.fontsize": 7.5,
    "legend.columnspacing": 1.4,
    "legend.handletextpad": 0.5,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "axes.labelcolor": INK,
    "text.color": INK,
}

_MOST_LABELS = 60


@dataclass(frozen=True)
class Drawing:
    """A figure, and the words that go with it."""

    name: str
    title: str
    caption: str
    figure: Figure


class _PaperFigure(Figure):
    """It keeps its fonts even when a user saves it, outside our style."""

    def savefig(self, *given: Any, **named: Any) -> None:
        with matplotlib.rc_context(_REAL_FONTS):
            super().savefig(*given, **named)


@contextlib.contextmanager
def at_width(inches: float) -> Iterator[None]:
    """Figures that are drawn within this are so wide."""
    token = width_in.set(inches)
    try:
        yield
    finally:
        width_in.reset(token)


def channel_colours(channels_hz: Sequence[float]) -> dict[float, Any]:
    """None is red, which marks a link under β. Many channels run along a scale by frequency."""
    colours: list[Any] = [BLUE, "#e69f00", "#cc79a7", INK, "#56b4e9", GREEN]
    if (count := len(channels_hz)) > len(colours):
        colours = [matplotlib.colormaps["viridis"](0.9 * n / (count - 1)) for n in range(count)]
    return dict(zip(sorted(channels_hz), colours, strict=False))


def narrowing() -> float:
    """The figure's width, as a share of the usual."""
    return width_in.get() / WIDTH_IN


def new_figure(height_in: float) -> Figure:
    return _PaperFigure(figsize=(width_in.get(), height_in), layout="constrained")


def new_axes(height_in: float) -> tuple[Figure, Axes]:
    figure = new_figure(height_in)
    return figure, figure.subplots()


def two_panels(height_in: float, **options: Any) -> tuple[Figure, Axes, Axes]:
    """Side by side or, in a narrow figure, one above the other."""
    narrow = narrowing() < 1
    figure = new_figure(1.7 * height_in if narrow else height_in)
    first, second = figure.subplots(2) if narrow else figure.subplots(1, 2, **options)
    return figure, first, second


def name_places(axis: Axis, names: Sequence[object]) -> None:
    """Say what 0, 1, 2… stand for, for the figure's table. Ticks may be cut short, or left out."""
    vars(axis)["place_names"] = list(map(str, names))


def names_along(axis: Axis) -> list[str] | None:
    return vars(axis).get("place_names")


def label(name: str, most: int = 16) -> str:
    """A user's name, short enough for an axis. Names often differ at the end, so that is kept."""
    text = printable(name)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def legend_above(figure: Figure, **options: Any) -> None:
    figure.legend(loc="outside upper left", ncols=6 if narrowing() == 1 else 2, **options)


def log_distances(axes: Axes, nearest_m: float, furthest_m: float) -> None:
    """A logarithmic x axis of distance, with plain numbers on it."""
    axes.set(xscale="log", xlabel="distance (m)")
    steps = (1.0, 2.0, 5.0) if furthest_m < 2000 * nearest_m else (1.0,)
    axes.xaxis.set_major_locator(LogLocator(subs=steps))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())


def name_links(axes: Axes, names: Sequence[str], order: str) -> None:
    """Put links along the x axis, by name while the names fit."""
    most = _MOST_LABELS * narrowing()
    name_places(axes.xaxis, names)
    axes.set_xlim(-0.7, len(names) - 0.3)
    axes.set_xlabel(f"{'link' if len(names) <= most else f'{len(names):,} links'}, {order}")
    if len(names) > most:
        axes.set_xticks([])
        return
    labels = [label(name) for name in names]
    upright = len(labels) * (max(map(len, labels)) + 1) < 95 * narrowing()
    axes.set_xticks(range(len(labels)), labels, rotation=0 if upright else 90, fontsize=7)
