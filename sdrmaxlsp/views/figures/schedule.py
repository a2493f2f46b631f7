"""A full schedule: each link's margin, set by set."""

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sdrmaxlsp.jobs.schedule.rounds import FullSchedule
from sdrmaxlsp.views.figures import style
from sdrmaxlsp.views.figures.registry import figure_of

_MOST_NAMES = 40


@figure_of.register
def _(full: FullSchedule) -> Figure | None:
    if not (served := [row for row in full.rows() if row["set"]]):
        return None
    figure, axes = style.new_axes(2.8)
    spots = [(row["set"], row["sinr_db"]) for row in served]
    for row, spot in zip(served, spots, strict=True):
        axes.plot(*spot, "o", color=style.BLUE, ms=4, label=f"_{row['link']}")
    for row, spot in zip(served, spots, strict=True) if len(served) <= _MOST_NAMES else ():
        axes.annotate(style.label(row["link"]), spot, (5, -2), textcoords="offset points", size=7)
    axes.axhline(full.beta_db, color=style.RED, lw=0.8, label=f"β = {full.beta_db:g} dB")
    axes.set(xlabel="set", ylabel="SINR (dB)", xlim=(0.5, full.length + 0.8))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(axis="y")
    style.legend_above(figure)
    return figure
