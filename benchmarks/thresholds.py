"""Thresholds fitted on half of a room's nodes, and tried on the senders of the other half.

Beside them stand the bare law, and the straight law's prediction bound from `calibrate fit`.
"""

import sys

import numpy as np

from rooms import Study, row
from sdrmaxlsp.calibration.law.fit import fit_path_loss
from sdrmaxlsp.calibration.law.quantiles import fit_thresholds
from sdrmaxlsp.calibration.thresholds import thresholds

DETECTION = 0.9
TARGETS = "Strasbourg", "Lille", "Patwari"
BANDS = 5


def pairs_among(room, nodes):
    """Each ordered pair's distance and power."""
    places_m = room.positions_m[nodes]
    distance_m = np.linalg.norm(places_m[:, None] - places_m, axis=2)
    power_mw = room.rss_mw[np.ix_(nodes, nodes)]
    return distance_m[power_mw > 0], 10 * np.log10(power_mw[power_mw > 0])


def split(room, seed, edges_m):
    """For each method, the share detected: of all senders, and in each band of distance."""
    own, others = np.array_split(np.random.default_rng(seed).permutation(len(room.nodes)), 2)
    readings = pairs_among(room, own)
    table, law = fit_thresholds(*readings), fit_path_loss(*readings)
    distance_m, power_dbm = pairs_among(room, others)
    distinct_m, back = np.unique(distance_m, return_inverse=True)
    methods = {
        "table": [table.at(d, DETECTION) for d in distinct_m],
        "straight bound": [one.threshold_dbm for one in thresholds(law, distinct_m, DETECTION)],
        "bare law": law.mean_dbm(distinct_m),
    }
    band = np.searchsorted(edges_m, distance_m)
    heard = {name: power_dbm > np.array(dbm)[back] for name, dbm in methods.items()}
    return {
        name: [flags.mean(), *(flags[band == n].mean() for n in range(BANDS))]
        for name, flags in heard.items()
    }


def held_out(study):
    row("Room", "Thresholds", "All senders", "By fifth of distance, nearest first", head=True)
    found = {}
    for name in (*TARGETS, "Paris"):
        room = study.room(name)
        all_m = pairs_among(room, np.arange(len(room.nodes)))[0]
        edges_m = np.quantile(all_m, np.arange(1, BANDS) / BANDS)
        splits = [split(room, seed, edges_m) for seed in study.seeds]
        for method in splits[0]:
            found[name, method] = shares = np.mean([one[method] for one in splits], axis=0)
            row(name, method, f"{shares[0]:.3f}", ", ".join(f"{x:.2f}" for x in shares[1:]))
    for name in TARGETS:
        whole, *bands = found[name, "table"]
        study.target(f"{name}: {whole:.3f} detected, of 0.85 to 0.95", 0.85 <= whole <= 0.95)
        low, high = min(bands), max(bands)
        study.target(f"so too each band, at {low:.3f} to {high:.3f}", low >= 0.85 and high <= 0.95)


if __name__ == "__main__":
    sys.exit(Study(__doc__, 10, [held_out]).run())
