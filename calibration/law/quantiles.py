"""Makes a table of thresholds that follows the readings where they leave the straight law.

The mean is the law, plus each step or change of slope that the readings prove. A threshold is a
prediction bound about that mean. Where readings are many, σ may change with distance, and the bound
moves towards their own quantile near that distance, since real scatter is not Gaussian.
"""

from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdrmaxlsp.calibration.law.fit import Floats, fit_path_loss
from sdrmaxlsp.calibration.threshold_table import DETECTIONS, ThresholdTable

_ROWS = 16
_MOST_READINGS = 20_000
_MOST_BENDS, _MOST_PLACES = 4, 64
_LEAST_ASIDE = 3
"""The distinct distances that a bend needs on each side."""
_FALSE_BEND = 0.01
"""The chance of finding a bend in a room that has none."""
_LEAST_NEIGHBOURS, _NEIGHBOUR_SHARE = 150, 0.15
_TRUSTED_TAIL = 10
"""With this many independent readings beyond it, a quantile counts as much as the bound."""
_CENSORED_ROUNDS = 12
_SCATTER_ROUNDS = 8
_WILDEST_DBM, _STEEPEST = 1000.0, 100.0
"""Three or four readings can give bounds beyond these, which a profile could not hold."""
_LEAST_SIGMA_DB = 0.1
"""A reading's own error, which stays even where the law is exact."""


class _Bend(NamedTuple):
    """Lies between two neighbouring distances of the readings, given as their log10."""

    near: float
    far: float
    step: bool
    """A step, as at a wall, or else a change of slope."""

    def term(self, decades: Floats) -> Floats:
        past = np.maximum(decades - self.near, 0.0)
        return np.minimum(past / (self.far - self.near), 1.0) if self.step else past


def table_of_law(alpha: float, rss_1m_dbm: float, sigma_db: float) -> ThresholdTable:
    """For a room that is known to follow this law, with Gaussian scatter, at every distance."""
    scores = [NormalDist().inv_cdf(detection) for detection in DETECTIONS]
    rows = (
        tuple(rss_1m_dbm - 10 * alpha * decades - sigma_db * score for score in scores)
        for decades in (-6, 9)
    )
    return ThresholdTable((1e-6, 1e9), DETECTIONS, tuple(rows), alpha)


def fit_thresholds(
    distance_m: ArrayLike, rss_dbm: ArrayLike, censored: ArrayLike | None = None
) -> ThresholdTable:
    """From readings as `fit_path_loss` takes them. Raises ``InputError`` if they give no law."""
    from scipy.special import ndtr, ndtri, stdtrit

    law = fit_path_loss(distance_m, rss_dbm, censored)
    kept = np.random.default_rng(0).permutation(law.used)[:_MOST_READINGS]
    decades = np.log10(np.ravel(distance_m)[kept]).round(4)
    limit_dbm = np.ravel(rss_dbm)[kept].astype(float)
    hidden = np.ravel(np.zeros(law.used) if censored is None else censored)[kept].astype(bool)
    # The two directions of a pair share their path, and so count once.
    spots = np.unique(decades)
    independent = max(spots.size, decades.size / 2)

    # A censored reading is drawn from under its limit, and the fit and the draw take turns.
    power_dbm, mean_dbm, sigma_db = limit_dbm.copy(), law.mean_dbm(10**decades), law.sigma_db
    draws = np.random.default_rng(0).uniform(1e-3, 1, int(hidden.sum()))
    bends: list[_Bend] = []
    for turn in range(_CENSORED_ROUNDS if hidden.any() else 1):
        under = ndtr((limit_dbm - mean_dbm)[hidden] / max(sigma_db, _LEAST_SIGMA_DB))
        drawn_dbm = mean_dbm[hidden] + sigma_db * ndtri(np.maximum(draws * under, 1e-300))
        power_dbm[hidden] = np.minimum(drawn_dbm, limit_dbm[hidden])
        if turn % 4 == 0:
            bends = _find_bends(decades, power_dbm, independent)
        design = _design(decades, bends)
        weights = np.linalg.lstsq(design, power_dbm, rcond=None)[0]
        mean_dbm, freedom = design @ weights, max(independent - design.shape[1], 1.0)
        sigma_db = float(np.sqrt(np.mean((power_dbm - mean_dbm) ** 2) * independent / freedom))

    edges = [edge for bend in bends for edge in (bend.near, bend.far)]
    rows = np.unique(np.r_[np.linspace(spots[0], spots[-1], _ROWS), edges].round(4))
    at_rows = _design(rows, bends)
    inverse = np.linalg.pinv(design.T @ design * independent / decades.size)
    spread_db = max(sigma_db, _LEAST_SIGMA_DB) * np.sqrt(1 + np.sum(at_rows @ inverse * at_rows, 1))
    offset_db = np.outer(spread_db, -stdtrit(freedom, DETECTIONS))
    if decades.size >= _LEAST_NEIGHBOURS and sigma_db > _LEAST_SIGMA_DB:
        residual_db = power_dbm - mean_dbm
        scale = _scatter(decades, residual_db, independent)
        offset_db = _towards_neighbours(offset_db, rows, decades, residual_db / scale(decades))
        offset_db *= scale(rows)[:, None]
    signal_dbm = _falling((at_rows @ weights)[:, None] + offset_db)
    signal_dbm = signal_dbm.clip(-_WILDEST_DBM, _WILDEST_DBM).round(2)
    return ThresholdTable(
        distances_m=tuple(float(f"{10**row:.6g}") for row in rows),
        detections=DETECTIONS,
        signal_dbm=tuple(map(tuple, signal_dbm.tolist())),
        alpha=round(min(max(law.alpha, 0.0), _STEEPEST), 3),
        bends_m=tuple(sorted({float(f"{10 ** ((b.near + b.far) / 2):.3g}") for b in bends})),
    )


def _design(decades: Floats, bends: list[_Bend]) -> Floats:
    return np.column_stack([np.ones(decades.size), decades, *(b.term(decades) for b in bends)])


def _find_bends(decades: Floats, power_dbm: Floats, independent: float) -> list[_Bend]:
    """Add the bend that explains most, for as long as an F test over all places bears it out."""
    from scipy.special import fdtrc

    spots = np.unique(decades)
    after = np.searchsorted(spots, np.quantile(decades, np.linspace(0, 1, _MOST_PLACES)))
    after = np.unique(after[(after >= _LEAST_ASIDE) & (after <= spots.size - _LEAST_ASIDE)])
    places = [_Bend(spots[n - 1], spots[n], step) for n in after for step in (True, False)]
    bends: list[_Bend] = []
    terms = np.array([place.term(decades) for place in places])
    while places and len(bends) < _MOST_BENDS and (freedom := independent - len(bends) - 3) >= 1:
        basis = np.linalg.qr(_design(decades, bends))[0]
        residual_db = power_dbm - basis @ (basis.T @ power_dbm)
        # What is left of each term once the curve so far has been taken out of it.
        sizes = np.einsum("ij,ij->i", terms, terms) - np.sum((terms @ basis) ** 2, axis=1)
        explained = np.where(sizes > 1e-6, (terms @ residual_db) ** 2 / np.maximum(sizes, 1e-6), 0)
        best = int(explained.argmax())
        left = max(residual_db @ residual_db - explained[best], decades.size * _LEAST_SIGMA_DB**2)
        if fdtrc(1, freedom, freedom * explained[best] / left) * len(places) > _FALSE_BEND:
            break
        bends.append(places[best])
    return bends


def _scatter(
    decades: Floats, residual_db: Floats, independent: float
) -> Callable[[Floats], Floats]:
    """σ at a distance over the room's σ, as a power of the distance.

    The exponent is the likeliest one, shrunk by its own variance, so that chance moves it little.
    """
    apart, squares, slope = decades - decades.mean(), residual_db**2, 0.0
    for _ in range(_SCATTER_ROUNDS):
        scaled = squares * np.exp(-slope * apart)
        slope += np.clip(np.mean(apart * scaled) / scaled.mean() / apart.std(), -1, 1) / apart.std()
    variance = 2 / (independent * apart.var())
    slope *= 1 - variance / max(slope**2, variance)
    level = np.mean(squares * np.exp(-slope * apart)) / squares.mean()
    return lambda at: np.sqrt(level * np.exp(slope * (at - decades.mean())))


def _towards_neighbours(
    offset_db: Floats, rows: Floats, decades: Floats, residual_db: Floats
) -> Floats:
    """Blend each row with the quantiles of the residuals that lie nearest to it."""
    count = max(_LEAST_NEIGHBOURS, round(_NEIGHBOUR_SHARE * decades.size))
    missed = 1 - np.array(DETECTIONS)
    tail = count / 2 * np.minimum(missed, 1 - missed)
    own_db = [np.quantile(residual_db[_nearest(decades, row, count)], missed) for row in rows]
    blended: Floats = offset_db + tail / (tail + _TRUSTED_TAIL) * (np.array(own_db) - offset_db)
    return blended


def _nearest(decades: Floats, row: float, count: int) -> NDArray[np.bool_]:
    """Ties are all taken, so that the order of the readings does not matter."""
    apart = np.abs(decades - row)
    nearest: NDArray[np.bool_] = apart <= np.partition(apart, count - 1)[count - 1]
    return nearest


def _falling(table_dbm: Floats) -> Floats:
    """The table that moves no entry further than it must, and rises along neither axis."""
    lower = np.minimum.accumulate(table_dbm, axis=0)
    upper = np.maximum.accumulate(table_dbm[::-1], axis=0)[::-1]
    return -np.sort(-(lower + upper) / 2, axis=1)
