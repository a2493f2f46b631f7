"""Draws a path-loss fit with its thresholds, and the false alarms that they cost."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from sdrmaxlsp.calibration.law.analysis import Analysis
from sdrmaxlsp.calibration.thresholds import Threshold, thresholds
from sdrmaxlsp.jobs.fit.api import Fit
from sdrmaxlsp.views.figures import style
from sdrmaxlsp.views.figures.registry import figure_of

_MAX_POINTS = 6000
_BLUE, _ORANGE, _GREEN, _GREY = "#0072b2", "#d55e00", "#009e73", "#777777"


@figure_of.register
def fit_figure(result: Fit) -> Figure:
    """Readings, law and thresholds on the left, and detection against false alarms on the right."""
    analysis, levels, unit = result.analysis, result.thresholds, result.unit
    figure, left, right = style.two_panels(3.3, width_ratios=(1.7, 1))
    _draw_law(left, analysis, levels, unit)
    usable = [level for level in levels if not level.under_floor] or levels
    _draw_cost(right, analysis, usable[len(usable) // 2])
    for axes in (left, right):
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def _draw_law(axes: Axes, analysis: Analysis, levels: Sequence[Threshold], unit: str) -> None:
    fit = analysis.fit
    for hidden, marker, colour, label in (
        (False, "o", _BLUE, "readings"),
        (True, "v", _GREY, "at or under the floor"),
    ):
        chosen = np.flatnonzero(analysis.censored == hidden)
        if count := chosen.size:
            chosen = np.random.default_rng(0).permutation(chosen)[:_MAX_POINTS]
            axes.scatter(
                analysis.distance_m[chosen],
                analysis.rss_dbm[chosen],
                s=18 if count < 300 else 7,
                marker=marker,
                color=colour,
                alpha=0.7 if count < 300 else 0.3,
                linewidths=0,
                rasterized=count > 1000,
                label=f"{label} ({count:,})",
            )
    marked = [level.distance_m for level in levels]
    ends = [*marked, analysis.distance_m.min(), analysis.distance_m.max()]
    span = np.geomspace(min(ends), max(ends), 80)
    mean = fit.mean_dbm(span)
    axes.plot(span, mean, color="black", label="censored fit" if fit.censored else "fit")
    if analysis.plain:
        plain = analysis.plain
        label = f"plain least squares, α = {plain.alpha:.2f}"
        axes.plot(span, plain.mean_dbm(span), color="black", linestyle=":", label=label)
    detection = levels[0].detection
    curve = [level.threshold_dbm for level in thresholds(fit, span, detection)]
    axes.plot(span, curve, color=_ORANGE, label=f"threshold for {100 * detection:g}% detection")
    marks_dbm = [level.threshold_dbm for level in levels]
    axes.plot(marked, marks_dbm, "s", color=_ORANGE, markersize=4, label="_thresholds")
    style.log_distances(axes, span[0], span[-1])
    axes.set(ylabel=f"received power ({unit})")
    title = f"α = {fit.alpha:.2f},  {fit.rss_1m_dbm:.1f} {unit} at 1 m,  σ = {fit.sigma_db:.1f} dB"
    axes.set_title(title.replace("-", "−"), loc="left", size=8.5)
    axes.legend(frameon=False, fontsize="small", loc="upper right" if fit.alpha > 0 else "best")


def _draw_cost(axes: Axes, analysis: Analysis, level: Threshold) -> None:
    chances = np.linspace(0.001, 0.999, 120)
    stated = level.beyond_m / level.distance_m
    for factor, colour in ((stated**0.5, _GREY), (stated, _ORANGE), (min(stated**2, 1e5), _GREEN)):
        alarms = [
            thresholds(analysis.fit, [level.distance_m], chance, beyond=factor)[0].false_alarm
            for chance in chances
        ]
        axes.plot(
            alarms, chances, color=colour, label=f"sender at {factor * level.distance_m:.3g} m"
        )
    chosen = f"{100 * level.detection:g}% costs {level.false_alarm:.0%}"
    axes.plot(level.false_alarm, level.detection, "s", color=_ORANGE, label=chosen)
    axes.set(
        xlim=(-0.02, 1),
        ylim=(0, 1.02),
        xlabel="false alarms from a further sender",
        ylabel=f"detection of a sender at {level.distance_m:g} m",
    )
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_title("What detection costs", loc="left", size=8.5)
    axes.legend(frameon=False, fontsize="small", loc="lower right")
