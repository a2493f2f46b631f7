"""How well a room obeys the SINR model: its law, reciprocity, powers that add, and steadiness.

Matrices are in dBm, with senders in rows and NaN for a pair that was not heard.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sdrmaxlsp.calibration.errors import InputError
from sdrmaxlsp.calibration.law.analysis import analyse
from sdrmaxlsp.calibration.law.fit import Floats
from sdrmaxlsp.calibration.offsets import solve_against_law, solve_reciprocity
from sdrmaxlsp.calibration.readings import Readings

LAW_SIGMA_DB = 3.0
RECIPROCITY_RMS_DB = 1.0
ADDITIVITY_DB = 0.5
DRIFT_RMS_DB = 1.0
CLEAR_DB = 6.0
"""Only readings this far above the noise are compared with one another."""
LOST_DB = 10.0
"""A pair this far above the noise cannot go unheard by chance."""


@dataclass(frozen=True)
class Finding:
    """One property of the model."""

    holds: bool | None
    """None if it could not be tested."""
    summary: str
    figures: dict[str, object] = field(default_factory=dict)


@dataclass(frozen=True)
class Room:
    """The nodes behind a matrix."""

    names: Sequence[str]
    distance_m: Floats
    noise_dbm: float

    def clear(self, rss_dbm: Floats) -> Floats:
        return np.where(rss_dbm >= self.noise_dbm + CLEAR_DB, rss_dbm, np.nan)

    def lost(self, before_dbm: Floats, after_dbm: Floats) -> int:
        """How many pairs are loud in one matrix and unheard in the other."""
        return int(np.sum((before_dbm >= self.noise_dbm + LOST_DB) & np.isnan(after_dbm)))

    def worst(self, errors_db: Floats) -> tuple[str, dict[str, object]]:
        """The pair with the largest error, in words and as figures."""
        tx, rx = divmod(int(np.nanargmax(np.abs(errors_db))), len(errors_db))
        pair, error_db = [self.names[tx], self.names[rx]], float(errors_db[tx, rx])
        words = f"at worst {error_db:+.1f} dB ({pair[0]} → {pair[1]})"
        return words, {"worst_db": round(error_db, 2), "worst_pair": pair}


def check_path_loss(room: Room, rss_dbm: Floats, floor_dbm: float | None = None) -> Finding:
    """The scatter about the best law, with unheard pairs censored, and nodes that stand apart."""
    if np.isnan(room.distance_m).any():
        return Finding(None, "it takes lengths; give every node x_m and y_m, or lat and lon")
    heard = np.isfinite(rss_dbm)
    # A node that is in no pair was more likely off than out of range.
    tried: NDArray[np.bool_] = np.outer(heard.any(axis=1), heard.any(axis=0)) & (
        room.distance_m > 0
    )
    readings = Readings("the survey", unheard_m=room.distance_m[tried & ~heard].tolist())
    for distance_m, power_dbm in zip(room.distance_m[heard], rss_dbm[heard], strict=True):
        readings.take(float(distance_m), float(power_dbm), None, 0)
    try:
        fit = analyse(readings, floor_dbm=floor_dbm, unheard=True).fit
    except InputError:
        fit = None
    if fit is None or fit.distances < 3:
        return Finding(None, "it takes heard pairs at three distances or more")
    residual_db = rss_dbm - fit.mean_dbm(np.where(heard, room.distance_m, 1.0))
    worst, figures = room.worst(residual_db)
    summary = f"α = {fit.alpha:.2f}; pairs scatter by σ = {fit.sigma_db:.1f} dB, {worst}"
    factor = 10 ** (fit.sigma_db / (10 * fit.alpha)) if fit.alpha > fit.sigma_db / 20 else None
    holds = factor is not None and fit.sigma_db <= LAW_SIGMA_DB
    if not holds:
        summary += (
            f". A threshold misjudges distance by a factor of {factor:.1f}"
            if factor
            else ". Power says next to nothing about distance"
        ) + "; use `sdrmaxlsp tune`, or `sdrmaxlsp run --protocol guarded`"
    apart = _nodes_apart(room, rss_dbm)
    if apart:
        listed = ", ".join(f"{name} {db:+.1f} dB" for name, db in list(apart.items())[:4])
        summary += f". Off the law with all partners: {listed}; check their antennas and positions"
    law = {"alpha": fit.alpha, "rss_1m_dbm": fit.rss_1m_dbm, "sigma_db": fit.sigma_db}
    figures |= {"pairs": fit.used, "censored": fit.censored, "nodes_apart_db": apart}
    return Finding(holds, summary, {key: round(x, 3) for key, x in law.items()} | figures)


def _nodes_apart(room: Room, rss_dbm: Floats) -> dict[str, float]:
    shared = solve_against_law(room.clear(rss_dbm), room.distance_m)
    if shared is None or shared.error_db is None:
        return {}
    terms_db, limit_db = shared.terms_db - np.median(shared.terms_db), 4 * shared.error_db
    return {
        room.names[node]: round(float(terms_db[node]), 2)
        for node in np.argsort(-np.abs(terms_db))
        if abs(terms_db[node]) > max(limit_db, LAW_SIGMA_DB)
    }


def check_reciprocity(room: Room, rss_dbm: Floats) -> Finding:
    """How the two directions of each pair differ, and how much the radios' offsets explain."""
    clear_dbm, one_way = room.clear(rss_dbm), room.lost(rss_dbm, rss_dbm.T)
    difference_db = clear_dbm - clear_dbm.T
    lost = f"; {one_way} loud pairs are unheard the other way" if one_way else ""
    if not (pairs := int(np.isfinite(difference_db).sum()) // 2):
        return Finding(False if one_way else None, f"no pair is heard well both ways{lost}")
    rms_db, left_db = _rms(difference_db), _rms(solve_reciprocity(clear_dbm).residual_db)
    worst, figures = room.worst(difference_db)
    summary = f"the two directions differ by {rms_db:.2f} dB rms, {worst}{lost}"
    if rms_db > RECIPROCITY_RMS_DB:
        summary += f". `sdrmaxlsp calibrate profile` would leave {left_db:.2f} dB"
    figures |= {"pairs": pairs, "one_way": one_way, "rms_after_offsets_db": left_db}
    holds = rms_db <= RECIPROCITY_RMS_DB and not one_way
    return Finding(holds, summary, {"rms_db": rms_db} | figures)


def check_additivity(errors_db: dict[str, float]) -> Finding:
    """``errors_db`` holds, by receiver, two senders together over the sum of each alone."""
    if not errors_db:
        return Finding(None, "it takes a node that hears two others well")
    name = max(errors_db, key=lambda name: abs(errors_db[name]))
    rms_db, holds = _rms(np.array(list(errors_db.values()))), abs(errors_db[name]) <= ADDITIVITY_DB
    summary = (
        f"two senders together read {rms_db:.2f} dB rms from their sum, at worst "
        f"{errors_db[name]:+.2f} dB (at {name})"
    )
    if not holds:
        summary += ". Lower rx_gain_db if it is short of the sum; else keep the room still"
    figures = {"worst_db": round(errors_db[name], 2), "worst_node": name}
    return Finding(holds, summary, {"rms_db": rms_db, **figures, "receivers": len(errors_db)})


def check_drift(room: Room, before_dbm: Floats, after_dbm: Floats) -> Finding:
    """How each pair changed from one survey to the next."""
    loud = np.fmax(before_dbm, after_dbm) >= room.noise_dbm + CLEAR_DB
    change_db = np.where(loud, after_dbm - before_dbm, np.nan)
    changed = room.lost(before_dbm, after_dbm) + room.lost(after_dbm, before_dbm)
    lost = f"; {changed} loud pairs came or went" if changed else ""
    if not (pairs := int(np.isfinite(change_db).sum())):
        return Finding(False if changed else None, f"no pair is heard well in both surveys{lost}")
    rms_db, mean_db = _rms(change_db), round(float(np.nanmean(change_db)), 2)
    worst, figures = room.worst(change_db)
    holds = rms_db <= DRIFT_RMS_DB and not changed
    summary = f"pairs moved by {rms_db:.2f} dB rms, {mean_db:+.2f} dB on average, {worst}{lost}"
    if not holds:
        summary += ". Survey and calibrate again"
    figures |= {"mean_db": mean_db, "pairs": pairs, "came_or_went": changed}
    return Finding(holds, summary, {"rms_db": rms_db} | figures)


def _rms(values_db: Floats) -> float:
    return round(float(np.sqrt(np.nanmean(values_db**2))), 2)
