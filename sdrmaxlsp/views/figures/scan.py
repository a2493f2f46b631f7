"""Draws a scan: the spectrum, and each channel's busy share."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from sdrmaxlsp.backends import traits_of
from sdrmaxlsp.jobs.scan.result import Scan
from sdrmaxlsp.views.figures import style
from sdrmaxlsp.views.figures.registry import figure_of


@figure_of.register
def spectrum(scan: Scan) -> Figure:
    figure = style.new_figure(3.8)
    power, busy = figure.subplots(2, sharex=True)
    channels = scan.channels
    mhz = np.array([one.frequency_hz for one in channels]) / 1e6
    width_mhz = 0.85 * min(np.diff(mhz), default=1.0)
    medians_dbm = np.array([one.median_dbm for one in channels])
    bottom_dbm = medians_dbm.min() - 3
    for name, values_dbm, colour in (
        ("peak", np.array([one.peak_dbm for one in channels]), style.SKY),
        ("median", medians_dbm, style.BLUE),
    ):
        power.bar(mhz, values_dbm - bottom_dbm, width_mhz, bottom_dbm, color=colour, label=name)
    power.set_ylabel("power (dBm)")
    busy.bar(mhz, [one.busy_share for one in channels], width_mhz, color=style.RED)
    busy.set(xlabel="frequency (MHz)", ylabel="share of time busy", ylim=(0, 1))
    busy.yaxis.set_major_formatter(PercentFormatter(1))
    if (barred := mhz[[not one.allowed for one in channels]]).size:
        busy.bar(barred, 1, width_mhz / 0.85, color=style.PALE, zorder=0, label="not allowed")
    for name, marked_hz, colour, dashes in (
        ("best", scan.advised_hz, style.GREEN, "-"),
        ("the testbed's", scan.own_hz, style.INK, ":"),
    ):
        for number, at_hz in enumerate(filter(scan.channel_at, marked_hz)):
            label = name + f", {at_hz / 1e6:.7g} MHz" * (len(marked_hz) == 1)
            label = "_" * bool(number) + label
            busy.axvline(at_hz / 1e6, color=colour, linestyle=dashes, label=label)
    for axes in (power, busy):
        axes.grid(axis="y")
    if not traits_of(scan.backend).real:
        power.set_title("not from real radios", loc="right", fontsize=6, color=style.GREY)
    style.legend_above(figure)
    return figure
