"""Draws delivery against SINR, with the target and the proposed β."""

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from sdrmaxlsp.jobs.calibrate.beta import BetaResult
from sdrmaxlsp.text import printable
from sdrmaxlsp.views.figures import style
from sdrmaxlsp.views.figures.registry import figure_of
from sdrmaxlsp.views.terminal.beta import setting_in_words


@figure_of.register
def _figure(result: BetaResult) -> Figure:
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
    axes.set_title(printable(setting_in_words(result)), loc="left", size=8.5, wrap=True)
    figure.legend(loc="outside lower center", ncols=4 if style.narrowing() == 1 else 1)
    return figure
