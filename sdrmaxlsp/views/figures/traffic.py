"""Figures of a run with traffic: its course, and what became of each link's packets."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from sdrmaxlsp.records.traffic import Traffic
from sdrmaxlsp.views.figures import style
from sdrmaxlsp.views.figures.registry import figure_of
from sdrmaxlsp.views.figures.style import Drawing

_MOST_POINTS = 40


@figure_of.register
def _(result: Traffic) -> Figure:
    return course(result).figure


def course(result: Traffic) -> Drawing:
    times, figure = result.over_time, style.new_figure(5.2)
    rates, queues, delays, control = figure.subplots(4, sharex=True, height_ratios=(3, 2, 2, 1.3))
    stops = np.array(times.slot)
    firsts = np.arange(0, len(stops), -(-len(stops) // _MOST_POINTS))
    edges = np.r_[0, stops][[*firsts, len(stops)]]

    def per_slot(counts: object) -> object:
        return np.add.reduceat(np.asarray(counts, float), firsts) / np.maximum(np.diff(edges), 1)

    for name, colour in (("offered", style.GREY), ("delivered", style.BLUE), ("lost", style.RED)):
        if name != "lost" or result.lost:
            rates.stairs(
                per_slot(getattr(times, name)), edges, baseline=None, color=colour, label=name
            )
    if result.capacity:
        rates.axhline(result.capacity, color=style.GREEN, ls="--", lw=0.9, label="capacity")
    queues.plot(stops, times.queued, color=style.BLUE, lw=1)
    for values, colour, name in (
        (times.p99_delay_slots, style.SKY, "99% delay"),
        (times.mean_delay_slots, style.INK, "mean delay"),
    ):
        delays.plot(stops, np.array(values, float), color=colour, lw=1, label=name)
    control.stairs(
        per_slot(times.control_share * np.diff(stops, prepend=0)),
        edges,
        fill=True,
        color=style.GREY,
    )
    labels = "packets a slot", "packets queued", "delay (slots)", "control"
    for axes, text in zip((rates, queues, delays, control), labels, strict=True):
        axes.set(ylabel=text, ylim=(0, 1.1 * axes.get_ylim()[1]))
        axes.grid(axis="y")
    control.set(xlabel="slot", xlim=(0, max(result.slots, 1)))
    if result.mode and result.time_simulated and (slot_s := result.slot_s):
        seconds = rates.secondary_xaxis("top", (lambda x: x * slot_s, lambda x: x / slot_s))
        seconds.set_xlabel("simulated time (s)")
    control.yaxis.set_major_formatter(PercentFormatter(1, 0))
    control.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    control.locator_params(axis="x", nbins=5)
    style.legend_above(figure)
    figure.align_ylabels()
    caption = (
        "Capacity is the most that any schedule carries in these proportions. Delay is that of the "
        "packets delivered at the time. Control is the share of slots that carried signals "
        "and no data."
    )
    if result.channel_hz:
        caption += " Capacity is for this choice of channels, and control is the mean over them."
    return Drawing("course", "Traffic over time", caption, figure)


def fates(result: Traffic) -> Drawing:
    links = result.links
    names = sorted(links, key=lambda name: links[name].delivered / max(links[name].offered, 1))[
        :300
    ]
    figure, axes = style.new_axes(2.6)
    bottom = np.zeros(len(names))
    for fate, colour in (("delivered", style.BLUE), ("queued", style.SKY), ("lost", style.RED)):
        counts = np.array([getattr(links[name], fate) for name in names])
        axes.bar(range(len(names)), counts, 0.8, bottom, color=colour, label=fate)
        bottom += counts
    axes.set_ylabel("packets")
    axes.grid(axis="y")
    style.name_links(axes, names, "worst first")
    style.legend_above(figure)
    caption = "Each packet that was offered is delivered, lost or still queued at the end."
    return Drawing("packets", "Packets of each link", caption, figure)
