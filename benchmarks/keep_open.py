"""What keeping the radios open saves, over short runs on six emulated Plutos. Needs libiio.

python benchmarks/keep_open.py
"""

import contextlib
import time

import sdrmaxlsp
from sdrmaxlsp.testing import generate

RUNS = 5


def seconds(block):
    testbed, began = generate("line", 3, 0), time.perf_counter()
    with block:
        for seed in range(RUNS):
            sdrmaxlsp.run(testbed, emulate="pluto", seed=seed, optimum=False)
    return time.perf_counter() - began


if __name__ == "__main__":
    afresh_s, kept_s = seconds(contextlib.nullcontext()), seconds(sdrmaxlsp.keep_open())
    print(f"{RUNS} runs: {afresh_s:.1f} s afresh, {kept_s:.1f} s kept open")
    print(f"{afresh_s / kept_s:.1f} times as fast")
