"""Each node's share in a matrix of readings: ``reading[i, j] = tx[i] + channel[i, j] + rx[j]``.

All is in dB, with senders in rows and NaN where there is no usable reading. A channel is the same
in both directions, so reciprocity gives each node's ``tx − rx``. It cannot give ``tx + rx``, which
looks exactly like a better antenna. That takes a second assumption, such as a path-loss law.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from sdrmaxlsp.calibration.law.fit import Floats

_UNIT_SPREAD_DB = 2.0
"""How much radios of one make are taken to differ, before anything is measured."""


@dataclass(frozen=True)
class NodeTerms:
    """One number for each node, and what the model leaves unexplained."""

    terms_db: Floats
    residual_db: Floats
    """One for each pair that was used."""
    errors_db: Floats | None
    """The standard error of each term. None if the pairs are too few to tell."""

    @property
    def error_db(self) -> float | None:
        return None if self.errors_db is None else float(self.errors_db.max())


def reciprocity_groups(readings_db: Floats) -> list[list[int]]:
    """Sets of nodes joined by pairs that were heard both ways, the largest first."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(np.isfinite(readings_db + readings_db.T), directed=False)
    groups = [np.flatnonzero(labels == label).tolist() for label in range(count)]
    return sorted(groups, key=len, reverse=True)


def solve_reciprocity(readings_db: Floats) -> NodeTerms:
    """Each node's ``tx − rx`` by least squares, with a mean of zero in each group."""
    difference_db = readings_db - readings_db.T
    both = np.isfinite(difference_db) & ~np.eye(len(readings_db), dtype=bool)
    # The normal equations of "term[i] − term[j] = difference[i, j]" are the graph's Laplacian.
    inverse = np.linalg.pinv(np.diag(both.sum(axis=1)) - both * 1.0, rcond=1e-10, hermitian=True)
    terms_db = inverse @ np.where(both, difference_db, 0.0).sum(axis=1)
    residual_db = (difference_db - (terms_db[:, None] - terms_db))[np.triu(both)]
    unknowns = len(both) - len(reciprocity_groups(readings_db))
    return NodeTerms(terms_db, residual_db, _errors_db(residual_db, unknowns, np.diag(inverse)))


def solve_against_law(readings_db: Floats, distance_m: Floats) -> NodeTerms | None:
    """Each node's ``(tx + rx) / 2``, with a mean of zero, if the channel follows some power law.

    None where the layout cannot tell the nodes' terms from the law's slope: always with fewer
    than four nodes, and with a node that is in no pair heard both ways.
    """
    mean_db = (readings_db + readings_db.T) / 2
    count = len(mean_db)
    both = np.isfinite(mean_db) & ~np.eye(count, dtype=bool)
    slope = -10 * np.log10(np.where(both, distance_m, 1.0))
    mean_db = np.where(both, mean_db, 0.0)
    # The normal equations of "mean[i, j] = term[i] + term[j] + α·slope[i, j]".
    normal = np.zeros((count + 1, count + 1))
    normal[:count, :count] = np.diag(both.sum(axis=1)) + both
    normal[count, :count] = normal[:count, count] = slope.sum(axis=1)
    normal[count, count] = np.sum(slope**2) / 2
    if np.linalg.matrix_rank(normal, 1e-10 * np.abs(normal).max(), hermitian=True) <= count:
        return None
    inverse = np.linalg.inv(normal)
    solution = inverse @ np.append(mean_db.sum(axis=1), np.sum(slope * mean_db) / 2)
    terms_db, alpha = solution[:count], solution[count]
    residual_db = (mean_db - terms_db[:, None] - terms_db - alpha * slope)[np.triu(both)]
    block = inverse[:count, :count]
    centred = np.diag(block) - 2 * block.mean(axis=1) + block.mean()
    errors_db = _errors_db(residual_db, count + 1, centred)
    return NodeTerms(terms_db - terms_db.mean(), residual_db, errors_db)


def blend(estimates: Sequence[tuple[Floats, Floats | float]]) -> tuple[Floats, Floats]:
    """Independent estimates of each node's term, with their standard errors, as one of each."""
    weights = np.array([np.ones_like(terms) / np.square(error) for terms, error in estimates])
    terms_db = np.average([terms for terms, _ in estimates], axis=0, weights=weights)
    return terms_db - terms_db.mean(), weights.sum(axis=0) ** -0.5


def _errors_db(residual_db: Floats, unknowns: int, variances: Floats) -> Floats | None:
    if (freedom := residual_db.size - unknowns) < 1:
        return None
    return math.sqrt(float(np.sum(residual_db**2)) / freedom) * np.sqrt(np.maximum(variances, 0))


def solve_carried(
    readings_db: Sequence[float],
    paths: Sequence[Hashable],
    radios: Sequence[tuple[int, int]],
    count: int,
) -> Floats:
    """``tx[i] + rx[j]`` for ``count`` radios that were carried, against their average.

    Each reading has a path, which is the same both ways, and a sending and a receiving radio.
    Only readings of one path are compared. What they tell badly is shrunk towards zero.
    """
    unit = np.eye(count)
    by_path: dict[Hashable, list[Floats]] = {}
    for reading_db, path, (tx, rx) in zip(readings_db, paths, radios, strict=True):
        by_path.setdefault(path, []).append(np.r_[unit[tx], unit[rx], reading_db])
    if not by_path:
        return np.zeros((count, count))
    centred = np.concatenate([rows - np.mean(rows, axis=0) for rows in by_path.values()])
    design, known_db = centred[:, :-1], centred[:, -1]
    terms_db, _, rank, _ = np.linalg.lstsq(design, known_db, rcond=1e-9)
    freedom = max(len(centred) - len(by_path) - int(rank), 1)
    variance = max(float(np.sum((known_db - design @ terms_db) ** 2)) / freedom, 1e-4)
    normal = design.T @ design + variance / _UNIT_SPREAD_DB**2 * np.eye(2 * count)
    tx_db, rx_db = np.linalg.solve(normal, design.T @ known_db).reshape(2, count)
    errors_db: Floats = tx_db[:, None] + rx_db
    return errors_db
