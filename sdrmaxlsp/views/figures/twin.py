"""Draws a run beside its simulated twin, link by link."""

from sdrmaxlsp.records.result import Result
from sdrmaxlsp.views.figures import style
from sdrmaxlsp.views.figures.style import Drawing

_LOWEST_DB = -15.0


def beside_twin(result: Result) -> Drawing | None:
    if not (twin := result.twin) or not twin.sinr_db:
        return None
    names = sorted(twin.sinr_db, key=twin.sinr_db.__getitem__)
    lowest_db = min(result.beta_db, 0.0) + _LOWEST_DB
    predicted_db = [max(twin.sinr_db[name], lowest_db) for name in names]
    figure, axes = style.new_axes(2.6)
    places, tolerance = range(len(names)), twin.tolerance_db
    bottoms_db = [db - tolerance for db in predicted_db]
    axes.bar(places, 2 * tolerance, 0.5, bottoms_db, color=style.PALE, label=f"±{tolerance:g} dB")
    axes.hlines(
        predicted_db,
        [x - 0.25 for x in places],
        [x + 0.25 for x in places],
        style.INK,
        label="twin",
    )
    for apart, colour, marker, label in (
        (False, style.BLUE, "o", "measured"),
        (True, style.RED, "X", "disagrees"),
    ):
        if shown := [x for x in places if (names[x] in twin.disagree) == apart]:
            measured_db = [max(result.sinr_db[names[x]], lowest_db) for x in shown]
            axes.plot(shown, measured_db, marker, color=colour, markersize=5, label=label)
    axes.axhline(result.beta_db, color=style.GREY, linestyle="--", linewidth=0.8, label="β")
    axes.use_sticky_edges = False
    axes.set_ylabel("SINR (dB)")
    style.name_links(axes, names, "by the twin's SINR")
    style.legend_above(figure)
    errors_db = [abs(result.sinr_db[name] - twin.sinr_db[name]) for name in names]
    basis = "the survey" if twin.basis == "survey" else "the path-loss law"
    return Drawing(
        "twin",
        "Predicted and measured",
        f"The twin predicts each chosen link's SINR from {basis}. The measurements differ by up "
        f"to {max(errors_db):.1f} dB, and {len(twin.disagree)} of {len(names)} links disagree.",
        figure,
    )
