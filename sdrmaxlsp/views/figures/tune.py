"""Draws tuned constants beside the proof's: the links that they give, and how safely."""

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from sdrmaxlsp.jobs.tune.verdict import Tuning
from sdrmaxlsp.views.figures import style
from sdrmaxlsp.views.figures.registry import figure_of


@figure_of.register
def _tuning(result: Tuning) -> Figure:
    figure, left, right = style.two_panels(1.7, sharey=True)
    for name, trial in result.trials.items():
        colour = style.GREY if name == "proof" else style.BLUE
        bar = left.barh(name, trial.mean_links, 0.6, color=colour)
        left.bar_label(bar, fmt="%.2f", label_type="center", color="white")
        errors = [[abs(end - trial.feasible_share)] for end in trial.feasible_interval]
        right.errorbar([trial.feasible_share], [name], xerr=errors, marker="o", color=colour)
    for axes in (left, right):
        style.name_places(axes.yaxis, list(result.trials))
        axes.set_ylim(-0.5, len(result.trials) - 0.5)
    if result.optimum:
        left.axvline(result.optimum.size, color=style.INK, linestyle="--", label="optimum")
    right.axvline(result.target, color=style.RED, linestyle="--", label="target")
    right.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    left.set_xlabel("links meeting β, on the simulated twin")
    right.set_xlabel("runs wholly feasible, with 95% interval")
    style.legend_above(figure)
    return figure
