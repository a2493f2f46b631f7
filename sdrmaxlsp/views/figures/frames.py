"""Figures of what leaders planned: one frame slot by slot, and all frames over time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from sdrmaxlsp.protocols.frame import REASONS, in_order
from sdrmaxlsp.records.traffic import Traffic
from sdrmaxlsp.text import in_mhz, some
from sdrmaxlsp.views.figures import style
from sdrmaxlsp.views.figures.style import Drawing

_MOST_SLOTS, _MOST_NAMES, _COLUMNS, _MOST_LISTED = 120, 40, 400, 20
_MARKS = (
    ("v", style.RED),
    ("s", style.INK),
    ("D", style.GREEN),
    ("o", style.BLUE),
    ("x", style.GREY),
)


def last_frame(result: Traffic) -> Drawing:
    """Where parts of the room have their own leaders, their frames are drawn together.

    So are those of several channels, each from its own beginning.
    """
    channel_of, by_stop = result.channel_hz.get, sorted(result.frames, key=lambda x: x.stop)
    stops = {channel_of(frame.leader): frame.stop for frame in by_stop}
    frames = [frame for frame in result.frames if frame.stop == stops[channel_of(frame.leader)]]
    rows = _rows(result)
    slots = min(sum(frame.turns) for frame in frames)
    shown = min(slots, round(_MOST_SLOTS * style.narrowing()))
    sends = np.ones((len(rows), shown, 3))
    colours = style.channel_colours([*{*result.channel_hz.values()}])
    for frame in frames:
        colour = to_rgb(colours[result.channel_hz[frame.leader]] if colours else style.BLUE)
        for slot, number in enumerate(in_order(frame.turns)[:shown]):
            sends[[rows[name] for name in frame.sets[number]], slot] = colour
    figure, axes = style.new_axes(_height_in(result))
    axes.imshow(sends, aspect="auto", interpolation="nearest")
    if colours:
        handles = [Patch(color=colour, label=in_mhz([hz])) for hz, colour in colours.items()]
        style.legend_above(figure, handles=handles)
    axes.set_xlabel("data slot of the frame")
    _name_rows(axes, list(rows))
    turns = sum(
        len(members) * count / sum(frame.turns)
        for frame in frames
        for members, count in zip(frame.sets, frame.turns, strict=True)
    )
    caption = (
        f"The links that may send in each of the first {shown} of its {slots:,} data slots. A "
        f"column is one set. There are {sum(len(frame.sets) for frame in frames)} sets, and a slot "
        f"has {turns:.2f} links on average. It was planned by the receiver of link "
        f"{some(frame.leader for frame in frames)}."
    )
    if len(stops) > 1:
        caption += " Each channel has its own sets and its own frame. The length is the shortest's."
    return Drawing("frame", "The last frame", caption, figure)


def plans_over_time(result: Traffic) -> Drawing:
    rows = _rows(result)
    times = (np.arange(_COLUMNS) + 0.5) * result.slots / _COLUMNS
    shares = np.full((len(rows), _COLUMNS), np.nan)
    for frame in result.frames:
        own_hz = result.channel_hz.get(frame.leader)
        turns = np.array([0.0 if result.channel_hz.get(x) == own_hz else np.nan for x in rows])
        for members, count in zip(frame.sets, frame.turns, strict=True):
            turns[[rows[name] for name in members]] += count
        during = (frame.slot <= times) & (times < frame.stop)
        shares[:, during] = np.fmax(shares[:, during], turns[:, None] / sum(frame.turns))

    figure = style.new_figure(_height_in(result) + 0.9)
    marks, axes = figure.subplots(2, sharex=True, height_ratios=(0.5, _height_in(result)))
    colours = LinearSegmentedColormap.from_list("turns", ["white", style.BLUE, style.INK])
    image = axes.imshow(
        shares,
        colours.with_extremes(bad=style.PALE),
        vmin=0,
        aspect="auto",
        interpolation="nearest",
        extent=(0, result.slots, len(rows) - 0.5, -0.5),
    )
    bar = figure.colorbar(image, ax=axes, format=PercentFormatter(1, 0), pad=0.01)
    bar.set_label("share of the data slots")
    for row, (reason, (marker, colour)) in enumerate(zip(REASONS, _MARKS, strict=True)):
        if slots := [frame.slot for frame in result.frames if frame.reason == reason]:
            marks.plot(slots, [-row] * len(slots), marker, color=colour, ms=3.5, label=reason)
    marks.set_ylim(-len(REASONS), 1)
    marks.set_axis_off()
    axes.set(xlabel="slot", xlim=(0, result.slots))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.locator_params(axis="x", nbins=5)
    _name_rows(axes, list(rows))
    style.legend_above(figure)
    changes = (
        f"{frame.slot:,} ({frame.reason}{f', link {frame.leader}' * (frame.reason == REASONS[0])})"
        for frame in result.frames
        if frame.reason
    )
    caption = (
        "Each link's turns in each plan. Grey is time with no plan. Every plan follows the queues, "
        f"and a mark shows where more than that changed: at slot {some(changes, _MOST_LISTED)}."
    )
    return Drawing("plans", "Changes of plan", caption, figure)


def _rows(result: Traffic) -> dict[str, int]:
    """Channel by channel."""
    names = sorted(result.links, key=lambda name: result.channel_hz.get(name, 0))
    return {name: row for row, name in enumerate(names)}


def _height_in(result: Traffic) -> float:
    return 1.0 + 0.11 * min(len(result.links), _MOST_NAMES)


def _name_rows(axes: Axes, names: list[str]) -> None:
    style.name_places(axes.yaxis, names)
    axes.set_ylabel("link")
    rows = range(0, len(names), -(-len(names) // _MOST_NAMES))
    axes.set_yticks(rows, [style.label(names[row]) for row in rows], fontsize=7)
