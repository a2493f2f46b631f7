"""Whether ten times the rows cost about ten times the time and memory, in each shape of table.

    python benchmarks/tables.py

Exits 1 if a ratio is over the target.
"""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

import sdrmaxlsp

ROWS = 10_000
TARGET = 15.0


def readings(count):
    rng = np.random.default_rng(count)
    distance_m = rng.uniform(1, 50, count)
    return distance_m, -40 - 30 * np.log10(distance_m) + rng.normal(0, 5, count)


def save(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.6f", ",", header=header, comments="")
    return path


def walk(folder, count):
    return save(folder / "walk.csv", "distance_m,rss_dbm", *readings(count)), {}


def coordinates(folder, count):
    distance_m, rss_dbm = readings(count)
    path = save(folder / "xy.csv.gz", "x_m,y_m,rssi", 0.6 * distance_m, 0.8 * distance_m, rss_dbm)
    return path, {"sender_at": (0, 0)}


def files(folder, count):
    for metres in range(1, count // 100 + 1):
        noise_db = np.random.default_rng(metres).normal(0, 2, 100)
        save(folder / f"{metres}m.csv", "rssi", -20 - 20 * np.log10(metres) + noise_db)
    return folder, {}


def matrix(folder, count):
    rng, side = np.random.default_rng(count), round(count**0.5)
    spots_m = rng.uniform(0, 50, (side, 2))
    nodes = save(folder / "nodes.csv", "node,x_m,y_m", np.arange(side), *spots_m.T)
    distance_m = np.linalg.norm(spots_m[:, None] - spots_m, axis=2) + np.eye(side)
    np.save(folder / "m.npy", -40 - 30 * np.log10(distance_m) + rng.normal(0, 5, (side, side)))
    return folder / "m.npy", {"nodes": nodes}


def cost(shape, count):
    with tempfile.TemporaryDirectory() as scratch:
        table, options = shape(Path(scratch), count)
        began_s = time.process_time()
        assert sdrmaxlsp.fit(table, **options).analysis.fit.used > 0.95 * count
        seconds = time.process_time() - began_s
        tracemalloc.start()
        sdrmaxlsp.fit(table, **options)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return np.array([seconds, peak])


if __name__ == "__main__":
    cost(walk, 100)  # Imports are not counted.
    print(f"{f'{10 * ROWS:,} over {ROWS:,} rows':26} time  memory")
    worst = 0.0
    for shape in (walk, coordinates, files, matrix):
        ratios = cost(shape, 10 * ROWS) / cost(shape, ROWS)
        print(f"{shape.__name__:26}{ratios[0]:5.1f}{ratios[1]:8.1f}", flush=True)
        worst = max(worst, *ratios)
    print("target", "met" if worst <= TARGET else "MISSED")
    sys.exit(int(worst > TARGET))
