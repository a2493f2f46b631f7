"""Fits ``rss = rss_1m − 10·α·log10(d / 1 m)`` with Gaussian scatter σ, in dB."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdrmaxlsp.calibration.errors import InputError

Floats = NDArray[np.float64]

MIN_SPAN = 1.001
"""Distances closer than this ratio count as one."""


@dataclass(frozen=True)
class PathLossFit:
    """A fitted law, and what is needed to say how sure it is."""

    alpha: float
    rss_1m_dbm: float
    sigma_db: float
    used: int
    """Readings in the fit, the censored ones included."""
    censored: int
    distances: int
    """Distinct distances with a valid reading."""
    span_m: tuple[float, float]
    """The nearest and furthest of them."""
    covariance: Sequence[Sequence[float]] = field(repr=False)
    """Of ``rss_1m_dbm`` and ``alpha``."""
    freedom: int = field(repr=False)
    """Degrees of freedom of the covariance. With none, there are no intervals."""
    sigma_freedom: float = field(repr=False)

    def mean_dbm(self, distance_m: ArrayLike) -> Floats:
        """The expected reading at each distance."""
        level: Floats = self.rss_1m_dbm + self.alpha * _slope_term(distance_m)
        return level

    def mean_error_db(self, distance_m: ArrayLike) -> Floats:
        """The standard error of `mean_dbm`."""
        x = _slope_term(distance_m)
        (level, both), (_, slope) = self.covariance
        error: Floats = np.sqrt(np.maximum(level + 2 * both * x + slope * x * x, 0.0))
        return error

    def alpha_narrowing(self, distance_m: ArrayLike) -> Floats:
        """The share of α's variance that one more reading at each distance would take away."""
        (_, both), (_, slope) = self.covariance
        scatter = self.sigma_db**2 + self.mean_error_db(distance_m) ** 2
        share: Floats = (both + slope * _slope_term(distance_m)) ** 2 / (slope * scatter + 1e-300)
        return share

    def intervals(self, confidence: float = 0.95) -> dict[str, tuple[float, float] | None]:
        """Confidence intervals of ``alpha``, ``rss_1m_dbm`` and ``sigma_db``."""
        from scipy.special import chdtri, stdtrit

        if not 0 < confidence < 1:
            raise InputError(f"a confidence of {confidence} is not between 0 and 1; try 0.95")
        if self.freedom < 1:
            return dict.fromkeys(("alpha", "rss_1m_dbm", "sigma_db"))
        tail = (1 - confidence) / 2
        t = float(stdtrit(self.freedom, 1 - tail))
        level, slope = (t * math.sqrt(self.covariance[i][i]) for i in (0, 1))
        low, high = (
            self.sigma_db * math.sqrt(self.sigma_freedom / chdtri(self.sigma_freedom, p))
            for p in (tail, 1 - tail)
        )
        return {
            "alpha": (self.alpha - slope, self.alpha + slope),
            "rss_1m_dbm": (self.rss_1m_dbm - level, self.rss_1m_dbm + level),
            "sigma_db": (low, high),
        }


def fit_path_loss(
    distance_m: ArrayLike, rss_dbm: ArrayLike, censored: ArrayLike | None = None
) -> PathLossFit:
    """Least squares, or maximum likelihood if any reading is censored.

    Where ``censored`` is true, the power is known only to be at or under ``rss_dbm``.
    """
    distance = np.asarray(distance_m, dtype=float).ravel()
    rss = np.asarray(rss_dbm, dtype=float).ravel()
    hidden = np.zeros(rss.size, bool) if censored is None else np.asarray(censored, bool).ravel()
    if not distance.size == rss.size == hidden.size:
        raise InputError("a fit needs one distance for each reading")
    if not (np.isfinite(distance).all() and (distance > 0).all() and (np.abs(rss) < 1e6).all()):
        raise InputError("a fit needs finite powers and distances above zero; remove the others")
    valid = distance[~hidden]
    if not valid.size:
        raise InputError("there is no valid reading to fit; measure where the signal is heard")
    span_m = (float(valid.min()), float(valid.max()))
    if span_m[1] < MIN_SPAN * span_m[0]:
        raise InputError(
            f"all valid readings are at one distance, {span_m[0]:g} m, so there is no slope to "
            "fit; measure at two distances at least, and better at five or more"
        )

    design = np.column_stack([np.ones(rss.size), _slope_term(distance)])
    line = np.linalg.lstsq(design[~hidden], rss[~hidden], rcond=None)[0]
    residual = rss - design @ line
    freedom = valid.size - 2
    sigma = math.sqrt(float(np.sum(residual[~hidden] ** 2)) / max(freedom, 1))
    sigma_freedom = float(freedom)
    if hidden.any():
        from sdrmaxlsp.calibration.law.censored import fit_censored

        line, sigma, full, residual = fit_censored(design, rss, hidden, line, sigma)
        covariance, sigma_freedom = full[:2, :2], sigma**2 / (2 * full[2, 2])
    else:
        covariance = sigma**2 * np.linalg.pinv(design.T @ design, rcond=1e-30)

    # Repeats at one spot share its shadowing, so they are worth less than their number.
    group = np.unique(design[:, 1].round(6), return_inverse=True)[1]
    spots = int(group.max()) + 1
    if 2 < spots < rss.size and sigma > 1e-6:
        shared = np.sum(np.bincount(group, residual) ** 2) / max(np.sum(residual**2), 1e-300)
        if (inflation := float(shared) * spots / (spots - 2)) > 1.5:
            covariance, freedom = covariance * inflation, min(freedom, spots - 2)
            sigma_freedom = max(sigma_freedom / inflation, 1.0)
    return PathLossFit(
        alpha=float(line[1]),
        rss_1m_dbm=float(line[0]),
        sigma_db=sigma,
        used=rss.size,
        censored=int(hidden.sum()),
        distances=np.unique(group[~hidden]).size,
        span_m=span_m,
        covariance=covariance.tolist(),
        freedom=freedom,
        sigma_freedom=float(sigma_freedom),
    )


def _slope_term(distance_m: ArrayLike) -> Floats:
    term: Floats = -10 * np.log10(np.asarray(distance_m, dtype=float))
    return term
