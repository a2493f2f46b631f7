"""The figure of received power against distance."""

import numpy as np

from sdrmaxlsp.calibration.profile import read_profile
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.records import entries as rf
from sdrmaxlsp.records.reader import Record
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.text import in_mhz
from sdrmaxlsp.views.figures import style
from sdrmaxlsp.views.figures.style import Drawing

_MOST_POINTS = 6000
_LAW_SOURCES = {
    "given": "as the testbed gave it",
    "fitted": "fitted to the testbed's power matrix",
    "profile": "from the calibration profile",
    "assumed": "a guess, since nothing was calibrated",
}


def calibration_curve(record: Record) -> Drawing:
    testbed, law = record.testbed, record.testbed.channel
    figure, axes = style.new_axes(3.1)
    points, source = _profile_points(record), "calibration readings"
    if not len(points):
        points, source = _matrix_points(testbed), "pairs in the power matrix"
        source += f" at {in_mhz(testbed.channels_hz[:1])}" * (len(testbed.matrices_mw) > 1)
    shown = points[np.random.default_rng(0).permutation(len(points))[:_MOST_POINTS]]
    dense = len(shown) > 400
    for censored, marker, colour, text in (
        (0, "o", style.BLUE, source),
        (1, "v", style.GREY, "under the floor"),
    ):
        if len(some := shown[shown[:, 2] == censored]):
            size, alpha = (1.8, 0.3) if dense else (3.5, 0.7)
            (dots,) = axes.plot(*some.T[:2], marker, ms=size, mew=0, color=colour, alpha=alpha)
            dots.set(label=text, rasterized=dense)
    lengths_m = np.array(testbed.lengths_m)
    reach_m = np.r_[lengths_m, shown[:, 0], np.linalg.norm(np.ptp(testbed.positions_m, axis=0))]
    span_m = np.array([reach_m.min() / 1.2, reach_m.max() * 1.2])
    mean_dbm = law.rss_1m_dbm - 10 * law.alpha * np.log10(span_m)
    axes.plot(span_m, mean_dbm, color=style.INK, lw=1.2, label=f"law, α = {law.alpha:.2f}")
    axes.axhline(law.noise_dbm + law.beta_db, color=style.RED, lw=0.8, ls="--", label="noise + β")
    axes.axhline(law.noise_dbm, color=style.GREY, lw=0.8, ls=":", label="noise")
    axes.axvspan(lengths_m.min(), lengths_m.max(), color="#faf3e0", zorder=0, label="link lengths")
    style.log_distances(axes, *span_m)
    axes.set(xlim=span_m, ylabel="received power (dBm)")
    axes.grid()
    style.legend_above(figure, markerscale=2 if dense else 1)
    caption = (
        f"The law by which nodes turn distances into thresholds: α = {law.alpha:.2f} and "
        f"{law.rss_1m_dbm:.1f} dBm at 1 m, {_LAW_SOURCES[testbed.law_source]}."
    ).replace(" -", " −")
    if len(valid := points[points[:, 2] == 0]):
        error_db = valid[:, 1] - law.rss_1m_dbm + 10 * law.alpha * np.log10(valid[:, 0])
        rms_db = np.sqrt(np.mean(error_db**2))
        caption += f" The {len(valid):,} {source} lie {rms_db:.1f} dB from it (rms)."
    else:
        caption += " The record holds no readings against distance."
    caption += f" A random {len(shown):,} are drawn." if len(shown) < len(points) else ""
    return Drawing("calibration", "Calibration curve", caption, figure)


def _profile_points(record: Record) -> Floats:
    """Rows of distance, power, and 1 if the reading is censored."""
    law = record.kept(rf.PROFILE) and read_profile(record.folder / rf.PROFILE).law
    rows = [(x.distance_m, x.rss_dbm, x.censored) for x in law.points] if law else []
    return np.array(rows, dtype=float).reshape(-1, 3)


def _matrix_points(testbed: Testbed) -> Floats:
    if testbed.rss_mw is None:
        return np.empty((0, 3))
    stride = -(-len(testbed.nodes) // 1000)  # A million pairs are plenty.
    matrix, places = testbed.rss_mw[::stride, ::stride], testbed.positions_m[::stride]
    senders, receivers = np.nonzero(np.isfinite(matrix) & (matrix > 0))
    distance_m = np.linalg.norm(places[senders] - places[receivers], axis=1)
    power_dbm = 10 * np.log10(matrix[senders, receivers])
    points: Floats = np.c_[distance_m, power_dbm, np.zeros_like(power_dbm)][distance_m > 0]
    return points
