"""How close a survey by carried, emulated Plutos comes to the room, and how many moves it takes.

    python benchmarks/carry.py [--rooms N] [--first-seed N]

Exits 1 if the target is missed.
"""

import argparse
import contextlib
import io
import math
import sys
import tempfile
from pathlib import Path

import numpy as np

import sdrmaxlsp
from sdrmaxlsp.jobs.survey.carry_plan import plan

TARGET_DB = 0.5
SPOTS = 8
CASES = {
    "two units as drawn": [{}, {}],
    "two unequal units": [
        {"sim_tx_error_db": 3, "sim_rx_error_db": -2, "sim_noise_figure_db": 1},
        {"sim_tx_error_db": -3, "sim_rx_error_db": 3, "sim_noise_figure_db": -1},
    ],
    "three unequal units and antennas": [
        {"sim_tx_error_db": 3, "sim_rx_error_db": -2, "sim_rx_antenna_db": 2},
        {"sim_tx_error_db": -1, "sim_rx_error_db": 3, "sim_tx_antenna_db": -2},
        {"sim_tx_error_db": -2, "sim_tx_antenna_db": 2, "sim_rx_antenna_db": -2},
    ],
}
"""Each radio's hidden errors. Their mean is zero, since no survey can tell that from the room."""


def room(seed, units):
    """Spots at random in a square of 10 m, with 6 dB of shadowing. The first ones own a Pluto."""
    spots_m = np.random.default_rng(seed).uniform(0, 10, (SPOTS, 2)).tolist()
    nodes = [{"node": f"n{k}", "x_m": x_m, "y_m": y_m} for k, (x_m, y_m) in enumerate(spots_m)]
    for node, options in zip(nodes, units, strict=False):
        node |= {"radio": "pluto", "address": f"usb:{node['node']}", "options": options}
    channel = {"noise_dbm": -100, "beta_db": 6, "alpha": 3, "rss_1m_dbm": -50}
    return {"nodes": nodes, "channel": channel, "sim": {"shadowing_db": 6, "room_seed": seed}}


def errors_db(seed, units):
    """NaN for a pair that was not heard."""
    testbed, radios = room(seed, units), [f"n{k}" for k in range(len(units))]
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        out = Path(folder, "rss.csv")
        given = {"carry": radios, "emulate": "pluto", "seed": seed, "out": out}
        for last in (False, False, False, True):
            try:
                sdrmaxlsp.survey(testbed, **given, ask=lambda _: "")
                break
            except sdrmaxlsp.RunFault as fault:  # An overloaded host trips an agent's supervisor.
                if last:
                    raise
                print(f"resuming after: {fault}", flush=True)
        found_dbm = sdrmaxlsp.matrix(out).array
    return (found_dbm - sdrmaxlsp.matrix(testbed).array)[~np.eye(SPOTS, dtype=bool)]


def print_moves():
    for spots in (8, 12, 20):
        for radios in (2, 3, 4):
            moves = len(plan(~np.eye(spots, dtype=bool), radios, np.zeros((spots, spots))))
            fewest = 1 + math.ceil((math.comb(spots, 2) - math.comb(radios, 2)) / (radios - 1))
            print(f"{spots} spots, {radios} radios: {moves + 1} moves; none has under {fewest + 1}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rooms", type=int, default=1)
    parser.add_argument("--first-seed", type=int, default=100)
    given = parser.parse_args()
    print_moves()
    met = True
    for case, units in CASES.items():
        seeds = range(given.first_seed, given.first_seed + given.rooms)
        found_db = np.array([errors_db(seed, units) for seed in seeds])
        rms_db = np.sqrt(np.nanmean(found_db**2, axis=1))
        worst_db, unheard = np.nanmax(abs(found_db)), np.isnan(found_db).sum()
        print(
            f"{case}: {rms_db.round(2).tolist()} dB rms, at worst {worst_db:.2f} dB; "
            f"{unheard} of {found_db.size} pairs unheard",
            flush=True,
        )
        met &= bool(rms_db.max() <= TARGET_DB)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
