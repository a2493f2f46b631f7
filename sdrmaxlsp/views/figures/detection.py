"""Draws what the thresholds promised, beside the share of senders that they detected."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from sdrmaxlsp.jobs.calibrate.room_check import Checked
from sdrmaxlsp.views.figures import style
from sdrmaxlsp.views.figures.registry import figure_of

_DENSE = 400


@figure_of.register
def _figure(result: Checked) -> Figure | None:
    found = result.thresholds
    if found["holds"] is None:
        return None
    figure = style.new_figure(4.6)
    above, below = figure.subplots(2, sharex=True)
    _draw_readings(above, found["points"])
    _draw_shares(below, found["bands"], found["promised"])
    nearest_m, furthest_m = found["bands"][0]["from_m"], found["bands"][-1]["to_m"]
    style.log_distances(below, nearest_m, furthest_m)
    below.set_xlim(nearest_m / 1.15, furthest_m * 1.15)
    style.legend_above(figure)
    return figure


def _draw_readings(axes: Axes, points: list[dict[str, Any]]) -> None:
    """A sender that was not heard at all is drawn under all others."""
    heard_dbm = [one["signal_dbm"] for one in points if one["signal_dbm"] is not None]
    bottom_dbm = min([*heard_dbm, points[-1]["threshold_dbm"]]) - 3
    kinds: dict[tuple[str, str, str], list[tuple[float, float]]] = {}
    for one in points:
        if one["signal_dbm"] is None:
            kind, power_dbm = ("not heard", "v", style.RED), bottom_dbm
        else:
            hit = one["detected"] >= 0.5
            kind = ("detected", "o", style.BLUE) if hit else ("missed", "x", style.RED)
            power_dbm = one["signal_dbm"]
        kinds.setdefault(kind, []).append((one["distance_m"], power_dbm))
    size = 1.8 if len(points) > _DENSE else 3.5
    for (label, marker, colour), own in sorted(kinds.items()):
        axes.plot(*zip(*own, strict=True), marker, ms=size, mew=0.7, color=colour, label=label)
    line = ([one[key] for one in points] for key in ("distance_m", "threshold_dbm"))
    axes.plot(*line, color=style.INK, lw=1.2, label="threshold")
    axes.set_ylabel("signal (dBm)")
    axes.grid()


def _draw_shares(axes: Axes, bands: list[dict[str, Any]], promised: float) -> None:
    axes.axhline(promised, color=style.GREY, ls="--", lw=0.8, label=f"promise, {promised:.0%}")
    for holds, colour, label in ((True, style.GREEN, "agrees"), (False, style.RED, "too few")):
        if not (own := [band for band in bands if band["holds"] == holds]):
            continue
        middles_m = [(band["from_m"] * band["to_m"]) ** 0.5 for band in own]
        axes.errorbar(
            middles_m,
            [band["detected"] for band in own],
            xerr=[
                [abs(band[end] - middle_m) for band, middle_m in zip(own, middles_m, strict=True)]
                for end in ("from_m", "to_m")
            ],
            yerr=[[abs(band[end] - band["detected"]) for band in own] for end in ("low", "high")],
            fmt="s",
            ms=3.5,
            lw=1,
            color=colour,
            label=label,
        )
    axes.set(ylabel="senders detected", ylim=(-0.03, 1.03))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid()
