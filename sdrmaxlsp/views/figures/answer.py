"""Figures of the answer: SINR margins, and the distance from the optimum."""

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sdrmaxlsp.records.result import Result
from sdrmaxlsp.text import some
from sdrmaxlsp.views.figures import style
from sdrmaxlsp.views.figures.registry import figure_of
from sdrmaxlsp.views.figures.style import Drawing

_MOST_BARS = 300


@figure_of.register
def _(result: Result) -> Figure | None:
    drawing = margins(result) or levels(result) or against_optimum(result)
    return drawing.figure if drawing else None


def margins(result: Result) -> Drawing | None:
    if not (result.selected and result.promises_beta):
        return None
    names = sorted(result.measured_db, key=result.sinr_db.__getitem__)[:_MOST_BARS]
    margins_db = [result.sinr_db[name] - result.beta_db for name in names]
    figure, axes = style.new_axes(2.4)
    colours = [style.BLUE if margin_db >= 0 else style.RED for margin_db in margins_db]
    width = min(0.8, 0.12 * len(names) + 0.04)
    bars = axes.bar(range(len(names)), margins_db, width, color=colours, label="_margin")
    if len(names) <= 16:
        texts = [f"{margin_db:+.1f}".replace("-", "−") for margin_db in margins_db]
        axes.bar_label(bars, texts, padding=2, fontsize=7)
    axes.axhline(0, color=style.INK, lw=0.8)
    axes.set_ylabel(f"SINR above β = {result.beta_db:g} dB (dB)")
    axes.margins(y=0.15)
    axes.grid(axis="y")
    style.name_links(axes, names, "weakest first")
    caption = "Each chosen link's SINR, measured at its receiver with all chosen links on."
    caption += "" if result.feasible else " Links under the line break β."
    if len(names) < len(result.measured_db):
        caption += f" These are the weakest {len(names)} of {len(result.selected):,}."
    if missing := [name for name in result.selected if name not in result.measured_db]:
        caption += f" {some(missing)} had no SINR: a shared node, or no signal."
    return Drawing("margins", "SINR margins", caption, figure)


def levels(result: Result) -> Drawing | None:
    if not result.measured_db or (result.promises_beta and not any(result.level_db.values())):
        return None
    names = sorted(result.selected, key=result.sinr_db.__getitem__, reverse=True)[:_MOST_BARS]
    figure, axes = style.new_axes(2.6)
    for values, colour, words in (
        (result.sinr_db, style.BLUE, "SINR"),
        (result.level_db, style.GREEN, "level"),
    ):
        width = min(0.8, 0.12 * len(names) + 0.04) / 2
        places = [n + width * (-0.5 if words == "SINR" else 0.5) for n in range(len(names))]
        axes.bar(places, [values[name] for name in names], width, color=colour, label=words)
    axes.axhline(0, color=style.INK, lw=0.8)
    axes.set_ylabel("dB")
    axes.grid(axis="y")
    figure.legend(loc="outside upper right", ncols=2)
    style.name_links(axes, names, "strongest first")
    caption = "Each chosen link's measured SINR, and how far under data power it sends."
    return Drawing("levels", "SINR and levels", caption, figure)


def against_optimum(result: Result) -> Drawing | None:
    if (best := result.optimum) is None or not result.promises_beta:
        return None
    meeting, chosen = len(result.meeting_beta), len(result.selected)
    own = f"{meeting:,}" + (f" meet β, {chosen - meeting:,} below" if chosen > meeting else "")
    bars = [(style.label(result.protocol), meeting, chosen, style.BLUE, style.RED, own)]
    for name, one in (("optimum", best), ("best with powers", result.best_with_powers)):
        if one:
            text = f"{one.size:,}" + ("" if one.proven else f" found, at most {one.bound:,}")
            bars.append((name, one.size, max(one.bound, one.size), style.GREEN, "#b5e3d5", text))
    links = len(result.links)
    bars.append(("all links", links, links, style.PALE, "none", f"{links:,}"))
    figure, axes = style.new_axes(0.55 + 0.3 * len(bars))
    for row, (_, solid, whole, colour, rest, text) in enumerate(bars):
        axes.barh(row, solid, 0.68, color=colour, label="_links")
        more = axes.barh(row, whole - solid, 0.68, solid, color=rest, label="_chosen, or at most")
        axes.bar_label(more, [text], padding=4)
    style.name_places(axes.yaxis, [result.protocol, *(bar[0] for bar in bars[1:])])
    axes.set_yticks(range(len(bars)), [bar[0] for bar in bars])
    axes.set(
        xlabel="links",
        xlim=(0, (1.2 if style.narrowing() == 1 else 1.45) * len(result.links)),
        ylim=(len(bars) - 0.5, -0.5),
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.tick_params(axis="y", length=0)
    caption = (
        "The optimum is the largest set of links that all meet β at data power, worked out "
        "centrally from the whole channel, which no node knows."
    )
    caption += "" if best.proven else " The solver ran out of time before it could prove its size."
    if result.best_with_powers:
        caption += " With powers, each link may turn down, as in this run."
    return Drawing("optimum", "Against the optimum", caption, figure)
