"""Draws tuned constants beside the proof's: the links that they give, and how safely."""

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from sdrmaxlsp.jobs.tune.verdict import Tuning
from sdrmaxlsp.views.figures import style
from sdrmaxlsp.views.figures.registry import figure_of


@figure_of.register
def _tuning(result: Tuning) -> Figure:
    figure = Figure(figsize=(style.WIDTH_IN, 1.7), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    for name, trial in result.trials.items():
        colour = style.GREY if name == "proof" else style.BLUE
        bar = left.barh(name, trial.mean_links, 0.6, color=colour)
        left.bar_label(bar, fmt="%.2f", label_type="center", color="white")
        right.plot(trial.feasible_interval, [name] * 2, color=colour)
        right.plot(trial.feasible_share, name, "o", color=colour)
    if result.optimum:
        left.axvline(result.optimum.size, color=style.INK, linestyle="--", label="optimum")
    right.axvline(result.target, color=style.RED, linestyle="--", label="target")
    right.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    left.set_xlabel("links meeting β, on the simulated twin")
    right.set_xlabel("runs wholly feasible, with 95% interval")
    style.legend_above(figure)
    return figure
