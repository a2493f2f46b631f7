"""Draws delivery against SINR, with the target and the proposed β, and each mode's need."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from sdrmaxlsp.jobs.calibrate.beta import BetaResult
from sdrmaxlsp.text import printable
from sdrmaxlsp.views.figures import style
from sdrmaxlsp.views.figures.registry import figure_of
from sdrmaxlsp.views.terminal.beta import setting_in_words


@figure_of.register
def _figure(result: BetaResult) -> Figure:
    if result.modes:
        figure, axes, rates = style.two_panels(3.4)
        _draw_modes(rates, result)
    else:
        figure, axes = style.new_axes(3.4)
    points = result.points
    axes.errorbar(
        [one.sinr_db for one in points],
        [one.delivery for one in points],
        yerr=[
            [one.delivery - one.delivery_low for one in points],
            [one.delivery_high - one.delivery for one in points],
        ],
        marker="o",
        markersize=3.5,
        linewidth=1,
        color=style.BLUE,
        label=f"{'modelled' if result.modelled else 'counted'}, with 90% intervals",
    )
    target = f"target, {100 * result.target:g}%"
    axes.axhline(result.target, color=style.GREY, linestyle="--", linewidth=0.8, label=target)
    if result.beta_db is not None and result.threshold_db is not None:
        met = f"met from {result.threshold_db:.1f} dB".replace("-", "−")
        axes.axvline(result.threshold_db, color=style.GREEN, linestyle=":", label=met)
        proposed = f"proposed β, {result.beta_db:g} dB, for many interferers"
        axes.axvline(result.beta_db, color=style.RED, label=proposed)
    axes.set(xlabel="SINR (dB)", ylabel="packets delivered", ylim=(-0.03, 1.03))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid()
    figure.suptitle(printable(setting_in_words(result)), size=8.5, wrap=True)
    figure.legend(loc="outside lower center", ncols=3 if style.narrowing() == 1 else 1)
    return figure


def _draw_modes(axes: Axes, result: BetaResult) -> None:
    listed_db = [one.listed_db for one in result.modes]
    rates = [one.rate_bps / 1e3 for one in result.modes]
    stairs = [*listed_db, listed_db[-1] + 6], [*rates, rates[-1]]
    axes.step(*stairs, where="post", color=style.GREY, linewidth=1, label="the mode that β picks")
    for one, rate in zip(result.modes, rates, strict=True):
        corner = one.listed_db, rate
        axes.annotate(one.mode, corner, (5, -9), textcoords="offset points", size=6.5)
    for at_most, marker, label in (
        (False, "s", "measured need"),
        (True, "<", "needs this or less"),
    ):
        found = [m for m in result.modes if m.measured_db is not None and m.at_most == at_most]
        if found:
            needs = [one.measured_db or 0.0 for one in found], [one.rate_bps / 1e3 for one in found]
            axes.plot(*needs, marker, markersize=4, color=style.INK, label=label)
    axes.set(xlabel="SINR among many interferers (dB)", ylabel="rate of long packets (kb/s)")
    axes.set(xlim=(listed_db[0] - 2, listed_db[-1] + 6), ylim=(0, 1.1 * rates[-1]))
    axes.grid()
