"""The floor plan, or for nodes without coordinates, the powers between the links."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from sdrmaxlsp.jobs.survey.matrix import in_dbm
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.records.reader import Record
from sdrmaxlsp.text import in_mhz
from sdrmaxlsp.views.figures import style
from sdrmaxlsp.views.figures.style import Drawing
from sdrmaxlsp.views.figures.survey import draw_matrix

_MOST_SINGLE_LINKS = 400
"""Up to here, each link is an element of its own, named ``link-N``, that a page can point at."""
_MOST_NAMES = 60
_HALO = "#c6ebdf"
_OUT, _CHOSEN, _LOW = (style.GREY, 0.8), (style.BLUE, 1.9), (style.RED, 2.0)


def floor_plan(record: Record) -> Drawing:
    testbed, result = record.testbed, record.result
    places = testbed.positions_m[:, :2]
    ends = np.stack([places[testbed.senders], places[testbed.receivers]], axis=1)
    names = [link.name for link in testbed.links]
    figure, axes = style.new_axes(height_in := _height_in(places))
    scale = float(np.clip((30 / len(names)) ** 0.25, 0.3, 1.0))
    idle = np.delete(places, testbed.linked_nodes, axis=0)
    (dots,) = axes.plot(*idle.T, ".", color="#cfd5db", ms=4 * scale, zorder=1)
    dots.set(label="_in no link", rasterized=len(idle) > 2000)
    handles, groups = [], _groups(record)
    for text, (colour, width), numbers in groups:
        _draw_links(axes, ends, {n: names[n] for n in numbers}, text, colour, width, scale)
        handles.append(Line2D([], [], color=colour, lw=width, label=text))
    if result and result.optimum:
        best = set(result.optimum.links)
        for pair in ends[[name in best for name in names]]:
            (halo,) = axes.plot(*pair.T, "o-", color=_HALO, lw=10 * scale, ms=10 * scale, mew=0)
            halo.set(label="_in one optimum", zorder=1)
        handles.append(Line2D([], [], color=_HALO, lw=6, label="in one optimum"))
    for text, fill in (("sender", style.INK), ("receiver", "white")):
        handles.append(Line2D([], [], ls="", marker="o", ms=4, mec=style.INK, mfc=fill, label=text))

    inch_m = _set_view(axes, places, height_in)
    labels = [
        (names[number], ends[number], "#66717c" if look is _OUT else look[0])
        for _, look, numbers in groups
        if len(names) <= 16 or (look is not _OUT and len(numbers) <= _MOST_NAMES)
        for number in numbers
    ]
    _name_links(axes, labels, ends.reshape(-1, 2), inch_m)
    style.legend_above(figure, handles=handles)
    caption = f"{len(names):,} link{'s' * (len(names) > 1)} among {len(places):,} nodes, to scale."
    if height_m := np.ptp(testbed.positions_m[:, 2]):
        caption += f" Seen from above: the nodes' heights differ by up to {height_m:.3g} m."
    if np.all(ends[:, 0] == ends[:, 1], axis=1).any():
        caption += " A link that runs straight up or down is a dot."
    return Drawing("floor-plan", "Floor plan", caption, figure)


def link_powers(record: Record) -> Drawing | None:
    testbed, links = record.testbed, record.links()
    if testbed.rss_mw is None or len(links) > _MOST_SINGLE_LINKS:
        return None
    figure, axes = style.new_axes(3.4)
    names = [link.name for link in testbed.links]
    power_dbm = in_dbm(testbed.rss_mw[np.ix_(testbed.senders, testbed.receivers)])
    draw_matrix(figure, axes, power_dbm, names, "received power (dBm)")
    axes.set_aspect("auto")
    chosen = [number for number, name in enumerate(names) if links[name].chosen]
    axes.plot(chosen, chosen, "o", color=style.RED, mec="white", ms=5, label="chosen")
    style.legend_above(figure)
    caption = (
        "Each link's sender at each link's receiver, so the diagonal holds the signals. The nodes "
        "have no coordinates, so there is no floor plan and no path-loss law."
    )
    if len(testbed.matrices_mw) > 1:
        caption += f" These are the powers at {in_mhz(testbed.channels_hz[:1])}."
    return Drawing("link-powers", "Power between links", caption, figure)


def _groups(record: Record) -> list[tuple[str, tuple[str, float], list[int]]]:
    """The legend's words, the colour and width, and the links, of each kind that occurs."""
    result, links = record.result, record.links()
    low = set(result.failing) if result else set()
    channel_hz = result.channel_hz if result else {}
    below, out = "chosen, below β", "not chosen" if result else "out or undecided"
    chosen = "chosen" if result else "chosen so far"
    colours = style.channel_colours(record.testbed.channels_hz)
    looks = {below: _LOW, chosen: _CHOSEN}
    looks |= {in_mhz([hz]): (colour, _CHOSEN[1]) for hz, colour in colours.items()} | {out: _OUT}
    numbers: dict[str, list[int]] = {text: [] for text in looks}
    for number, name in enumerate(link.name for link in record.testbed.links):
        text = in_mhz([channel_hz[name]]) if name in channel_hz else chosen
        numbers[below if name in low else text if links[name].chosen else out].append(number)
    return [(text, look, numbers[text]) for text, look in looks.items() if numbers[text]]


def _height_in(places: Floats) -> float:
    width_m, depth_m = np.ptp(places, axis=0) + 1e-3
    return float(np.clip(1.2 + 6.0 * style.narrowing() * depth_m / width_m, 2.2, 4.4))


def _set_view(axes: Axes, places: Floats, height_in: float) -> float:
    """Fill the figure at one scale for both axes, and return the metres in an inch."""
    room_in = np.array(
        [style.width_in.get() - 0.6, height_in - 0.7 - 0.4 * (style.narrowing() < 1)]
    )
    inch_m = float(np.max((np.ptp(places, axis=0) + 1e-3) / (room_in - (0.9, 0.55))))
    middle = (places.min(axis=0) + places.max(axis=0)) / 2
    (left, bottom), (right, top) = middle - room_in * inch_m / 2, middle + room_in * inch_m / 2
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal", xlabel="x (m)", ylabel="y (m)")
    return inch_m


def _draw_links(
    axes: Axes,
    ends: Floats,
    names: dict[int, str],
    kind: str,
    colour: str,
    width: float,
    scale: float,
) -> None:
    numbers, many, depth = list(names), len(ends) > _MOST_SINGLE_LINKS, 2 + width
    if many:
        lines = LineCollection(list(ends[numbers]), color=colour, lw=width * scale, zorder=depth)
        lines.set_rasterized(True)
        axes.add_collection(lines)
    for side, fill, role in ((1, "white", "receiver"), (0, colour, "sender")):
        axes.plot(
            *ends[numbers, side].T,
            "o",
            ms=(2.6 + width) * scale,
            mew=0.8 * scale,
            mec=colour,
            mfc=fill,
            zorder=depth + 0.1,
            rasterized=many,
            label=f"_{role}, {kind}",
        )
    for number in () if many else numbers:
        (line,) = axes.plot(*ends[number].T, color=colour, lw=width * scale, zorder=depth)
        line.set(gid=f"link-{number}", label=f"_link {names[number]}")


def _name_links(
    axes: Axes, labels: list[tuple[str, Floats, str]], nodes: Floats, inch_m: float
) -> None:
    """Put each name on the side of its link that hides the fewest nodes, and no other name."""
    taken: list[tuple[Floats, Floats]] = []
    for name, pair, colour in labels:
        text = style.label(name)
        half = np.array([0.03 * len(text) + 0.01, 0.055]) * inch_m
        spots = _spots(pair, half, inch_m)
        free = [x for x in spots if not any(np.all(abs(x - at) < half + its) for at, its in taken)]
        if not free:
            continue
        in_the_way = np.r_[nodes, np.linspace(pair[0], pair[1], 40)]
        hidden = [np.all(abs(in_the_way - x) < half + 0.05 * inch_m, axis=1).sum() for x in free]
        taken.append((spot := free[int(np.argmin(hidden))], half))
        words = axes.text(spot[0], spot[1], text, ha="center", va="center", size=6.8, color=colour)
        words.set(zorder=6, in_layout=False)


def _spots(pair: Floats, half: Floats, inch_m: float) -> list[Floats]:
    """Where a name's middle could go: beside the link first, then beyond its ends."""
    line = pair[1] - pair[0]
    along = line / np.linalg.norm(line) if line.any() else np.array([1.0, 0.0])
    across = np.array([-along[1], along[0]]) * (1 if along[0] >= 0 else -1)
    anchors = [(share, side * across) for share in (0.5, 0.3, 0.7) for side in (1, -1)]
    return [
        pair[0] + share * line + way * (abs(way) @ half + space_in * inch_m)
        for space_in in (0.06, 0.13)
        for share, way in (*anchors, (0.0, -along), (1.0, along))
    ]
