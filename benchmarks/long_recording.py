"""The memory that ``rss_over_time`` takes at its limit of 2 million lines.

    python benchmarks/long_recording.py

A fresh process loads each file and plays it to its end. The figure is that process's peak,
with Python and numpy. Exits 1 if one is over the target.
"""

import gzip
import subprocess
import sys
import tempfile
from itertools import cycle, islice, permutations
from pathlib import Path
from random import Random

ROWS, NODES = 1_999_999, 20
TARGET_MB = 120

PLAY = """
import re, sys, time
import numpy as np, sdrmaxlsp
from sdrmaxlsp.model.recordings import MovingMatrix
count = int(sys.argv[2])
nodes = [{"node": f"node{n}", "x_m": n, "y_m": 0} for n in range(count)]
channel = {"noise_dbm": -100, "beta_db": 6, "alpha": 3, "rss_1m_dbm": -40}
testbed = {"nodes": nodes, "channel": channel, "sim": {"rss_over_time": sys.argv[1]}}
moving = sdrmaxlsp.load_testbed(testbed).recordings.moving
MovingMatrix(moving, np.zeros((count, count))).at(moving.times_s[-1])
peak_kib = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(len(moving.times_s), int(peak_kib) * 1024 / 1e6, time.process_time())
"""


def write(path, backwards):
    """Every row has a time of its own, which is the dearest case."""
    draw, pairs = Random(0), islice(cycle(permutations(range(NODES), 2)), ROWS)
    with gzip.open(path, "wt", 1) if path.suffix == ".gz" else path.open("w") as file:
        file.write("time_s,tx,rx,rss_dbm\n")
        for row, (tx, rx) in enumerate(pairs):
            time_s = (ROWS - row if backwards else row) / 100
            file.write(f"{time_s:.2f},node{tx},node{rx},{draw.uniform(-90, -50):.2f}\n")


if __name__ == "__main__":
    worst_mb = 0.0
    for name, backwards in (("in_order.csv", False), ("backwards.csv.gz", True)):
        with tempfile.TemporaryDirectory() as scratch:
            write(path := Path(scratch, name), backwards)
            command = [sys.executable, "-c", PLAY, str(path), str(NODES)]
            rows, peak_mb, cpu_s = map(float, subprocess.check_output(command).split())
            assert rows == ROWS
        print(f"{name:18}{rows:11,.0f} rows{peak_mb:6.0f} MB{cpu_s:5.0f} s of CPU", flush=True)
        worst_mb = max(worst_mb, peak_mb)
    print(f"target of {TARGET_MB} MB", "met" if worst_mb <= TARGET_MB else "MISSED")
    sys.exit(int(worst_mb > TARGET_MB))
