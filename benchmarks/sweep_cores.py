"""The same sweep on one core and on two: the whole command, by the wall clock.

    python benchmarks/sweep_cores.py [SEEDS]

It needs two idle cores. Exits 1 if the target is missed or the rows differ.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

TARGET = 1.7
GRID = "--layout uniform,clustered --links 200 --duplex half,full --no-optimum --json"


def sweep(folder, jobs, seeds):
    """The seconds that it took, and its rows."""
    command = [sys.executable, "-m", "sdrmaxlsp", "sweep", *GRID.split(), "--seeds", seeds]
    before, start_s = os.times(), time.perf_counter()
    subprocess.run(
        [*command, "--jobs", str(jobs), "--out", folder], check=True, capture_output=True
    )
    wall_s, after = time.perf_counter() - start_s, os.times()
    cpu_s = sum(after[2:4]) - sum(before[2:4])
    print(f"--jobs {jobs}: {wall_s:5.1f} s, {cpu_s:5.1f} s of CPU", flush=True)
    return wall_s, (folder / "runs.csv").read_bytes()


if __name__ == "__main__":
    seeds = sys.argv[1] if len(sys.argv) > 1 else "150"
    print(f"{4 * int(seeds)} runs; load average at the start: {os.getloadavg()[0]:.1f}")
    with tempfile.TemporaryDirectory() as scratch:
        one_s, one_rows = sweep(Path(scratch, "one"), 1, seeds)
        two_s, two_rows = sweep(Path(scratch, "two"), 2, seeds)
    same = one_rows == two_rows
    print(f"two cores are {one_s / two_s:.2f} times as fast; rows", "equal" if same else "DIFFER")
    all_met = same and one_s >= TARGET * two_s
    print("\ntargets", "met" if all_met else "MISSED")
    sys.exit(not all_met)
