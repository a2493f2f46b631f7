"""The SINR at which each mode delivers 90% of its longest packets. Exits 1 if one is listed lower.

    python benchmarks/modes.py [SEED]

A staircase finds each: the SINR falls a little after a packet that arrives, and rises nine times as
much after one that is lost. Oscillators are 50 ppm apart, in carrier and in sample clock.
"""

import statistics
import sys
from pathlib import Path

from sdrmaxlsp.radio.modem.format import FEWEST_BLOCKS, MODES, MOST_BLOCKS

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.modem_channel import ECHOES, LongLink

STEP_DB, PACKETS, LINKS = 0.03, 40, 4
CASES = {
    "noise": (MOST_BLOCKS, 0, None),
    "1 interferer": (MOST_BLOCKS, 1, None),
    "5 interferers": (MOST_BLOCKS, 5, None),
    "shortest": (FEWEST_BLOCKS, 0, None),
    "echoes": (MOST_BLOCKS, 0, ECHOES),
}
"""Blocks, interferers and echoes. The listed need makes no allowance for echoes."""


def need_db(mode: str, case: str, seed: int) -> float:
    sinr_db, visited = MODES[mode].needs_db + 1, []
    for number in range(LINKS):
        link = LongLink(mode, *CASES[case], seed=LINKS * seed + number)
        while not number and link.arrives(sinr_db - 0.25):
            sinr_db -= 0.25
        for _ in range(PACKETS):
            visited.append(sinr_db)
            sinr_db += -STEP_DB if link.arrives(sinr_db) else 9 * STEP_DB
    return statistics.mean(visited[PACKETS // 2 :])


def main(seed: int = 2) -> int:
    print(f"{'dB':10}{'listed':>8}", *(f"{case:>14}" for case in CASES))
    missed = False
    for name, mode in MODES.items():
        needs_db = {case: need_db(name, case, seed) for case in CASES}
        cells = (f"{one:14.1f}" for one in needs_db.values())
        print(f"{name:10}{mode.needs_db:8.1f}", *cells, flush=True)
        missed |= any(one > mode.needs_db for case, one in needs_db.items() if case != "echoes")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
