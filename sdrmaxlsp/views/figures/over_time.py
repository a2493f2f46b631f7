"""Figures of a room that does not keep still: SINR against time, and the band's activity."""

from matplotlib.ticker import PercentFormatter

from sdrmaxlsp.controller.band_watch import Band
from sdrmaxlsp.records.result import Result
from sdrmaxlsp.views.figures import style
from sdrmaxlsp.views.figures.style import Drawing

_MOST_LINKS = 8


def sinr_against_time(result: Result) -> Drawing | None:
    if (course := result.over_time) is None:
        return None
    names = sorted(course.median_db, key=lambda name: -result.outage[name])[:_MOST_LINKS]
    figure = style.new_figure(0.6 + 0.85 * len(names))
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for axes, name in zip(panels, names, strict=True):
        median_db = course.median_db[name]
        axes.fill_between(course.time_s, course.least_db[name], median_db, color=style.SKY, lw=0)
        axes.plot(course.time_s, median_db, color=style.BLUE, lw=1, label="_median")
        axes.plot(course.time_s, course.least_db[name], color=style.SKY, lw=0.3, label="_least")
        axes.axhline(result.beta_db, color=style.RED, lw=0.8, label="_β")
        axes.set_title(
            f"{style.label(name)}: under β for {result.outage[name]:.1%} of the time",
            loc="left",
            size=7.5,
            pad=2,
        )
    panels[-1].set_xlabel("time on the air (s)")
    figure.supylabel("SINR (dB)", size=8)
    caption = (
        "With all chosen links on: the median SINR, shaded down to the least, and β in orange."
    )
    if len(names) < len(result.selected):
        caption += f" These are the {len(names)} links with the most outage."
    return Drawing("sinr-over-time", "SINR over time", caption, figure)


def band_activity(band: Band | None) -> Drawing | None:
    if band is None:
        return None
    figure, axes = style.new_axes(1.8)
    axes.plot(band.time_s, band.busy, "o", color=style.RED, ms=2.5, mew=0, clip_on=False)
    axes.axhline(band.busy_share, color=style.GREY, lw=0.8, ls="--", label="_mean")
    axes.set(xlabel="time on the air (s)", ylabel="busy", ylim=(0, 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(axis="y")
    caption = (
        "The share of the time in which outside transmitters were heard, at moments when every "
        f"node was muted. The dashed line is the mean, {band.busy_share:.0%}."
    )
    return Drawing("band", "Activity in the band", caption, figure)
