"""Whether a table of thresholds keeps its promise: the share of senders detected, by distance."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdrmaxlsp.calibration.law.fit import Floats
from sdrmaxlsp.calibration.model_check import Finding, Room
from sdrmaxlsp.calibration.threshold_table import ThresholdTable

_MOST_BANDS, _LEAST_PAIRS = 6, 5
_FALSE_FAILURE = 0.05
"""The most chance that a true table fails by distance. It may fail at a node as often again."""
_MOST_NAMED = 4
_MOST_POINTS = 2000


class Keyings(NamedTuple):
    """What each node read of each sender, referred to data power."""

    signal_dbm: Floats
    """A matrix for each keying, with −inf for no signal, and NaN for a pair that was not tried."""
    floor_dbm: Floats | float = -np.inf
    """The least threshold that each pair's detector can use."""
    clipped: NDArray[np.bool_] | bool = False
    """Protocols keep their thresholds under a clipped reading, so it counts as detected."""


def _thresholds_dbm(room: Room, table: ThresholdTable, detection: float) -> Floats:
    """For each pair, the signal that the table says is exceeded at its distance."""
    distinct_m, back = np.unique(room.distance_m, return_inverse=True)
    levels_dbm = np.array([table.at(d, detection) if d > 0 else np.nan for d in distinct_m])
    each: Floats = levels_dbm[back].reshape(room.distance_m.shape)
    return each


def check_detection(
    room: Room, table: ThresholdTable, detection: float, keyings: Keyings
) -> Finding:
    """It fails if too few senders are detected in all, in a band of distance, or at a node."""
    signal_dbm, floor_dbm, clipped = keyings
    wanted_dbm = _thresholds_dbm(room, table, detection)
    tried = ~np.isnan(signal_dbm).any(axis=0) & (room.distance_m > 0)
    detected = np.mean((signal_dbm > np.fmax(wanted_dbm, floor_dbm)) | clipped, axis=0)
    # The two directions of a pair share their path, and so count once.
    weight = np.where(tried & tried.T, 0.5, 1.0) * tried
    members = _bands(room.distance_m, tried, weight)
    tail = _FALSE_FAILURE / (len(members) + 1)
    whole, *bands = (
        _tally(room.distance_m[own], detected[own], weight[own], detection, tail)
        for own in (tried, *members)
    )
    deaf = _failing_nodes(room, detected * weight, weight, detection)
    holds = all(band["holds"] for band in (whole, *bands)) and not deaf
    summary = (
        f"thresholds for {detection:.0%} detected {whole['detected']:.0%} of senders "
        f"({whole['low']:.0%} to {whole['high']:.0%}, from {whole['pairs']:,} pairs)"
    )
    if short := [band for band in bands if not band["holds"]]:
        summary += ". Too few " + ", ".join(
            f"at {band['from_m']:.3g} to {band['to_m']:.3g} m ({band['detected']:.0%})"
            for band in short
        )
    missed = tried & (detected < 0.5)
    raised = missed & (wanted_dbm < floor_dbm)
    if not holds:
        summary += ". " + _cause(room, table, missed, raised, deaf)
    shown = np.flatnonzero(tried)[:: -(-int(tried.sum()) // _MOST_POINTS)]
    columns = room.distance_m, np.median(signal_dbm, axis=0), wanted_dbm, detected
    points = np.column_stack([column.ravel()[shown] for column in columns]).round(3).tolist()
    keys = "distance_m", "signal_dbm", "threshold_dbm", "detected"
    figures = {
        "promised": detection,
        **{key: whole[key] for key in ("detected", "low", "high", "pairs")},
        "under_floor": int(raised.sum()),
        "failing_nodes": deaf,
        "bands": bands,
        "points": [dict(zip(keys, point, strict=True)) for point in sorted(points)],
    }
    return Finding(holds, summary, figures)


def _bands(distance_m: Floats, tried: NDArray[np.bool_], weight: Floats) -> list[NDArray[np.bool_]]:
    """Ranges of distance with about equally many pairs."""
    count = int(np.clip(weight.sum() // _LEAST_PAIRS, 1, _MOST_BANDS))
    edges_m = np.quantile(distance_m[tried], np.arange(1, count) / count)
    band = np.searchsorted(edges_m, distance_m.round(9) - 1e-6)
    return [tried & (band == number) for number in np.unique(band[tried])]


def _tally(
    distance_m: Floats, detected: Floats, weight: Floats, promised: float, tail: float
) -> dict[str, Any]:
    """The share detected, with Clopper and Pearson's bounds, each of which leaves out ``tail``."""
    from scipy.special import betaincinv

    hits, misses = float(weight @ detected), float(weight @ (1 - detected))
    low = float(betaincinv(hits, misses + 1, tail)) if hits else 0.0
    high = float(betaincinv(hits + 1, misses, 1 - tail)) if misses else 1.0
    return {
        "from_m": round(float(distance_m.min()), 3),
        "to_m": round(float(distance_m.max()), 3),
        "pairs": round(hits + misses),
        "detected": round(hits / (hits + misses), 3),
        "low": round(low, 3),
        "high": round(high, 3),
        "holds": high >= promised,
    }


def _failing_nodes(room: Room, hits: Floats, pairs: Floats, promised: float) -> list[str]:
    """Antennas differ, so a node fails only with under half of the promise, and beyond chance."""
    from scipy.special import betainc

    hits, pairs = (one.sum(axis=0) + one.sum(axis=1) for one in (hits, pairs))
    return [
        name
        for name, own, tried in zip(room.names, hits, pairs, strict=True)
        if own < promised / 2 * tried
        and betainc(tried - own, own + 1, 1 - promised) < _FALSE_FAILURE / len(room.names)
    ]


def _cause(
    room: Room,
    table: ThresholdTable,
    missed: NDArray[np.bool_],
    raised: NDArray[np.bool_],
    deaf: list[str],
) -> str:
    """What most of the misses have in common, and the remedy."""
    most = missed.sum() / 2
    if raised.sum() > most:
        return (
            f"From {room.distance_m[raised].min():.3g} m the threshold lies under the detector's "
            "floor; raise tx_gain_db, and calibrate again"
        )
    if sum(not table.covers(distance_m) for distance_m in room.distance_m[missed]) > most:
        return (
            "The table was measured from {:.3g} to {:.3g} m only; calibrate again at these "
            "distances".format(*table.span_m)
        )
    if 0 < len(deaf) <= len(room.names) / 3:
        named = ", ".join(deaf[:_MOST_NAMED]) + ", …" * (len(deaf) > _MOST_NAMED)
        return f"Most signals to and from {named} are missed; check antennas and positions"
    return "The room is not as the table has it; run `sdrmaxlsp calibrate profile --save` again"
