"""Draws a survey, a matrix of powers, and a calibration profile."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from sdrmaxlsp.backends import radios_in_words
from sdrmaxlsp.jobs.calibrate.api import Calibrated
from sdrmaxlsp.jobs.survey.api import Surveyed
from sdrmaxlsp.jobs.survey.matrix import Matrix
from sdrmaxlsp.jobs.survey.pairs import Survey
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.text import in_mhz
from sdrmaxlsp.views.figures import style
from sdrmaxlsp.views.figures.registry import figure_of

_MOST_NAMES = 32
_MOST_SERIES = 4


def _two_panels(backend: str) -> tuple[Figure, Axes, Axes]:
    figure, left, right = style.two_panels(3.1)
    _name_radios(figure, backend)
    return figure, left, right


def _name_radios(figure: Figure, backend: str) -> None:
    figure.suptitle(f"on {radios_in_words(backend)}", x=0.99, ha="right", color=style.GREY, size=7)


def _channels(parts: Mapping[float, Surveyed], names: Sequence[str]) -> Figure:
    """A matrix for each channel, all on one scale."""
    columns = min(len(parts), 4 if style.narrowing() == 1 else 2)
    rows = -(-len(parts) // columns)
    figure = style.new_figure(0.7 + rows * min(6.2 * style.narrowing() / columns, 2.8))
    panels = figure.subplots(rows, columns, squeeze=False).ravel().tolist()
    all_dbm, unit = [one.rss_dbm for one in parts.values()], "received power (dBm)"
    for axes, (hz, one) in zip(panels, parts.items(), strict=False):
        cells = _cells(axes, one.rss_dbm, names, unit)
        cells.set_clim(np.nanmin(all_dbm), np.nanmax(all_dbm))
        axes.set_title(in_mhz([hz]), loc="left", size=8)
    for axes in panels[len(parts) :]:
        axes.remove()
    figure.colorbar(cells, ax=panels[: len(parts)], label=unit, shrink=0.8 if rows < 2 else 0.5)
    return figure


@figure_of.register
def _survey(result: Surveyed) -> Figure:
    if result.channels:
        _name_radios(figure := _channels(result.channels, result.names), result.backend)
        return figure
    figure, left, right = _two_panels(result.backend)
    draw_matrix(figure, left, result.rss_dbm, result.names, "received power (dBm)")
    if (unmeasured := result.pairs.unmeasured).any():
        left.plot(*np.nonzero(unmeasured.T), "x", color=style.GREY, ms=3, label="not measured")
        left.legend(loc="lower left", bbox_to_anchor=(0, 1))
    if not (recording := result.recording) or len(recording.times_s) < 2:
        _draw_pairs(right, result.pairs)
        return figure
    swings_db = np.nan_to_num(recording.rss_dbm.std(axis=0), nan=-1.0)
    for place in np.argsort(-swings_db, axis=None)[: min(_MOST_SERIES, (swings_db >= 0).sum())]:
        tx, rx = divmod(int(place), len(swings_db))
        name = f" {style.label(result.names[tx])} → {style.label(result.names[rx])}"
        right.plot(recording.times_s, recording.rss_dbm[:, tx, rx], linewidth=0.9, label=name)
    right.set(xlabel="time (s)", ylabel="received power (dBm)")
    right.legend(
        title="the pairs that moved most", ncols=2, loc="lower left", bbox_to_anchor=(0, 1)
    )
    return figure


@figure_of.register
def _matrix(result: Matrix) -> Figure:
    figure, axes = style.new_axes(1.2 + 3.3 * style.narrowing())
    values, unit = result.array, "received power (dBm)"
    if result.of == "links":
        values, unit = 10 * np.log10(np.where(values > 0, values, np.nan)), "over the noise (dB)"
    draw_matrix(figure, axes, values, result.names, unit)
    return figure


@figure_of.register
def _profile(result: Calibrated) -> Figure:
    profile = result.profile
    figure, left, right = _two_panels(profile.backend)
    names, count = result.pairs.names, len(result.channels) or 1
    # A node's channels stand side by side, in the testbed's order.
    places = np.tile(np.arange(len(names)), count)
    beside = np.repeat(np.arange(count) - (count - 1) / 2, len(names)) * 0.36 / count
    errors_db = [n.offset_error_db for n in profile.nodes]
    apart, size = (0.21, 2.5) if result.channels else (0.12, 4)
    for side, shift, colour, marker in (
        ("tx", -apart, style.BLUE, "o"),
        ("rx", apart, style.RED, "s"),
    ):
        offsets_db = [getattr(node, f"{side}_offset_db") for node in profile.nodes]
        look = {"color": colour, "marker": marker, "label": side.upper()}
        at = places + beside + shift
        left.errorbar(at, offsets_db, errors_db, ls="", ms=size, lw=0.8, **look)  # type: ignore[arg-type]
    style.name_places(left.xaxis, names)
    if len(names) <= _MOST_NAMES:
        left.set_xticks(range(len(names)), [style.label(name, 8) for name in names])
    left.axhline(0, color=style.GREY, linewidth=0.6)
    left.set(
        xlabel="node" + ", on each channel in turn" * (count > 1),
        ylabel="offset ± standard error (dB)",
    )
    left.legend(ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    for hz, colour in style.channel_colours(list(result.channels)).items():
        _draw_pairs(right, result.channels[hz], colour, "_" * (count > 6) + in_mhz([hz]))
    if not result.channels:
        _draw_pairs(right, result.pairs)
    if law := profile.law:
        span_m = np.array(law.span_m)
        line_dbm = law.rss_1m_dbm - 10 * law.alpha * np.log10(span_m)
        right.plot(span_m, line_dbm, color=style.INK, linewidth=1, label=f"α = {law.alpha:.2f}")
        right.legend()
    return figure


def draw_matrix(
    figure: Figure, axes: Axes, values: Floats, names: Sequence[str], unit: str
) -> None:
    figure.colorbar(_cells(axes, values, names, unit), label=unit)


def _cells(axes: Axes, values: Floats, names: Sequence[str], unit: str) -> AxesImage:
    cells = axes.imshow(values, cmap="viridis", interpolation="nearest", label=f"_{unit}")
    for axis in (axes.xaxis, axes.yaxis):
        style.name_places(axis, names)
    axes.set(xlabel="receiver", ylabel="sender")
    if len(names) <= _MOST_NAMES:
        labels, size = [style.label(name, 8) for name in names], 7 if len(names) < 16 else 5
        axes.set_xticks(range(len(names)), labels, rotation=90, fontsize=size)
        axes.set_yticks(range(len(names)), labels, fontsize=size)
    return cells


def _draw_pairs(axes: Axes, pairs: Survey, hue: str = style.BLUE, label: str = "_heard") -> None:
    """Power against distance, or without coordinates, from the strongest pair to the weakest."""
    if np.isnan(pairs.distance_m).any():
        ranked_dbm = np.sort(pairs.rss_dbm[pairs.heard])[::-1]
        ranks = np.arange(1, len(ranked_dbm) + 1)
        axes.plot(ranks, ranked_dbm, "o", color=hue, ms=3, mew=0, label=label)
        axes.locator_params(axis="x", integer=True)
        axes.set(xlabel="pair, by strength (no coordinates)", ylabel="received power (dBm)")
        return
    for where, power_dbm, marker, colour, name in (
        (pairs.heard, pairs.rss_dbm, "o", hue, label),
        (pairs.under_floor, pairs.floor_dbm, "v", style.GREY, "_under the floor"),
    ):
        points = pairs.distance_m[where], power_dbm[where]
        (dots,) = axes.plot(*points, marker, color=colour, ms=3, alpha=0.6, mew=0)
        dots.set(label=name, rasterized=where.size > 999)
    axes.set(xscale="log", xlabel="distance (m)", ylabel="received power (dBm)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "25" else "")
