"""Figures of what went on in the slots: the timeline, and readings against thresholds."""

import math

from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from sdrmaxlsp.model.units import to_db
from sdrmaxlsp.records.reader import Record
from sdrmaxlsp.views.figures import style
from sdrmaxlsp.views.figures.activity import HEARD, IDLE, OVER, QUIET, SENT, Activity
from sdrmaxlsp.views.figures.style import Drawing

_CELLS = {
    SENT: (style.INK, "transmitted"),
    OVER: (style.RED, "heard, over its threshold"),
    HEARD: (style.SKY, "heard"),
    QUIET: (style.PALE, "sensed only noise"),
}
_MOST_NAMED_NODES = 64
_MOST_LINKS = 300
_CHARACTERS_ACROSS = 125


def timeline(record: Record, activity: Activity) -> Drawing | None:
    if not activity.on_air:
        return None
    rows, columns = activity.cells.shape
    named = rows <= _MOST_NAMED_NODES
    figure, axes = style.new_axes(1.5 + min(0.14 * rows, 1.4 + 0.065 * rows) if named else 5.0)
    colours = ListedColormap(["white", *(_CELLS[state][0] for state in sorted(_CELLS))])
    axes.imshow(
        activity.cells, colours, vmin=IDLE, vmax=SENT, aspect="auto", interpolation="nearest"
    )
    axes.images[0].set_label("_0 asleep, 1 noise, 2 heard, 3 over its threshold, 4 transmitted")
    firsts = activity.nodes[:: activity.nodes_per_row]
    style.name_places(axes.yaxis, [record.testbed.nodes[node].name for node in firsts])
    style.name_places(axes.xaxis, activity.column_slots)
    if named:
        names = [style.label(record.testbed.nodes[node].name) for node in activity.nodes]
        axes.set_yticks(range(rows), names, fontsize=7 if rows <= 24 else 5.5)
        axes.tick_params(axis="y", length=0)
        axes.hlines([row - 0.5 for row in range(1, rows)], -0.5, columns - 0.5, "white", lw=0.8)
    else:
        axes.set_yticks([])
    if columns <= 120:
        axes.vlines([x - 0.5 for x in range(1, columns)], -0.5, rows - 0.5, "white", lw=0.6)
    _mark_roles(axes, activity)
    _mark_phases(axes, activity)
    spots = MaxNLocator(round(10 * style.narrowing()), integer=True).tick_values(
        0, max(columns - 1, 1)
    )
    ticks = [int(spot) for spot in spots if 0 <= spot < columns]
    axes.set_xticks(ticks, [f"{activity.column_slots[tick]:,}" for tick in ticks])
    axes.set(xlabel="slot (only those on air)", xlim=(-0.5, columns - 0.5), ylim=(rows - 0.5, -0.5))
    style.legend_above(figure, handles=[Patch(color=c, label=text) for c, text in _CELLS.values()])
    closing = record.closing_slots_on_air
    caption = (
        f"The {activity.on_air:,} slots on air{f' ({closing:,} to close)' if closing else ''}, "
        "with senders in the order in which their links were decided. A node heard something "
        "when it read more than its detector's floor; it is orange only where the protocol "
        "stated its threshold. White is sleep."
    )
    if activity.slots_per_column * activity.nodes_per_row > 1:
        caption += (
            f" A cell covers {activity.slots_per_column} × {activity.nodes_per_row} slots and "
            "nodes, and shows the first state in the legend that occurred there."
        )
    return Drawing("timeline", "Who transmitted, and who heard", caption, figure)


def _mark_roles(axes: Axes, activity: Activity) -> None:
    rows = len(activity.cells)
    edge = activity.senders / activity.nodes_per_row
    if edge < rows:
        axes.axhline(edge - 0.5, color=style.GREY, lw=0.6)
    for name, first, stop in (("senders", 0, edge), ("receivers", edge, rows)):
        if stop - first >= max(rows / 8, 3):
            place = 1.008, (first + stop - 1) / 2
            across = axes.get_yaxis_transform()
            axes.text(*place, name, transform=across, rotation=270, va="center", fontsize=7)


def _mark_phases(axes: Axes, activity: Activity) -> None:
    """Name the phases above a bar that spans each, the longest first, while there is room."""
    columns = activity.cells.shape[1]
    stops = [column for column, _ in activity.phases[1:]] + [columns]
    spans = [
        (first, stop, name) for (first, name), stop in zip(activity.phases, stops, strict=True)
    ]
    inches = axes.figure.dpi_scale_trans
    lines: list[list[tuple[float, float]]] = [[], [], []]
    for first, stop, name in sorted(spans, key=lambda span: span[0] - span[1])[:30]:
        if first and (stop - first) * 80 > columns:
            axes.axvline(first - 0.5, color=style.GREY, lw=0.5, ls=(0, (2, 2)))
        text = style.label(name, 36)
        half = (len(text) + 3) / (_CHARACTERS_ACROSS * style.narrowing() ** 1.2) * columns / 2
        middle = min(max((first + stop) / 2, half), columns - half)
        low, high = min(first, middle - half), max(stop, middle + half)
        free = (n for n, taken in enumerate(lines) if all(b <= low or high <= a for a, b in taken))
        if not text or (line := next(free, None)) is None:
            continue
        lines[line].append((low, high))
        above = axes.get_xaxis_transform() + ScaledTranslation(0, (4 + 12 * line) / 72, inches)
        inset = min(columns / 500, 0.3)
        bar = first - 0.5 + inset, stop - 0.5 - inset
        axes.plot(bar, (1, 1), color=style.GREY, lw=1.6, transform=above, clip_on=False)
        axes.annotate(
            text, (middle - 0.5, 1), (0, 3), above, "offset points", ha="center", size=6.3
        )


def readings(record: Record, activity: Activity) -> Drawing | None:
    shown = [link for link in activity.order if activity.readings_dbm.get(link)]
    if not shown:
        return None
    stride = -(-len(shown) // _MOST_LINKS)
    shown = shown[::stride]
    links = [activity.links[link] for link in shown]
    size = min(max(330 * style.narrowing() / len(shown), 1.6), 5.5)
    figure, axes = style.new_axes(3.2)
    dots = [(x, dbm) for x, link in enumerate(shown) for dbm in sorted(activity.readings_dbm[link])]
    axes.plot(
        *zip(*dots, strict=True),
        "o",
        ms=size * 0.55,
        mew=0,
        color=style.GREY,
        alpha=0.8,
        label="earlier readings",
        rasterized=len(dots) > 1500,
    )
    if won := [(x - 0.5, 1) for x, one in enumerate(links) if one.chosen]:
        full_height = axes.get_xaxis_transform()
        axes.broken_barh(won, (0, 1), transform=full_height, fc="#e2f0f9", zorder=0, label="chosen")
    stated_dbm = (activity.links[n].threshold_dbm or to_db(activity.listened_mw[n]) for n in shown)
    if bars := [(x, dbm) for x, dbm in enumerate(stated_dbm) if math.isfinite(dbm)]:
        xs, levels_dbm = zip(*bars, strict=True)
        ends = [x - 0.42 for x in xs], [x + 0.42 for x in xs]
        axes.hlines(levels_dbm, *ends, style.INK, lw=1.2, zorder=3, label="threshold")
    if last := [(x, one.reading_dbm) for x, one in enumerate(links) if one.reading_dbm is not None]:
        xs, levels_dbm = zip(*last, strict=True)
        axes.plot(xs, levels_dbm, "D", ms=size, mew=0, color=style.RED, label="deciding reading")
    axes.axhline(record.testbed.channel.noise_dbm, color=style.GREY, lw=0.7, ls=":", label="noise")
    axes.set_ylabel("power (dBm)")
    axes.grid(axis="y")
    style.name_links(axes, [record.testbed.links[n].name for n in shown], "in order of decision")
    style.legend_above(figure)
    caption = (
        "What each link's deciding end read until its fate was settled, and the threshold that "
        "settled it. Earlier readings may have been held against other thresholds."
    )
    caption += f" One link in {stride} is shown." if stride > 1 else ""
    return Drawing("readings", "Readings against thresholds", caption, figure)
