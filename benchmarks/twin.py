"""Each of our protocols on ideal radios, on the twin, and on emulated Plutos.

    python benchmarks/twin.py [--rooms 4] [--sets 3] [--only PROTOCOL ...] [--keep scores.json]

A lab is eight Plutos at their default gains, uncalibrated, in a room of 8 m by 6 m. In every other
room they stand in twos, 0.35 to 0.7 m apart, so that a neighbour clips the receiver. Each link set
pairs them off afresh. Exits 1 if the twin is over 0.05 from the Plutos.
"""

import argparse
import json
import sys
from itertools import product
from pathlib import Path
from statistics import fmean

import numpy as np
from scipy.spatial.distance import pdist

import sdrmaxlsp
from rooms import FIRST_SEED, levels_of, mean_of, row, served
from sdrmaxlsp.model.layout import Link
from sdrmaxlsp.model.optimum import solve
from sdrmaxlsp.model.rates import FpLinQ
from sdrmaxlsp.records.verdicts import true_instance

NODES, TARGET = 8, 0.05
NEAREST_M = 0.35
"""A little nearer, and what a muted Pluto leaks is over the noise."""
SLOTS, LOAD = 400, 0.8
"""Few, since a slot of packets on eight emulated Plutos takes a fifth of a second of CPU."""
CHANNEL = {"noise_dbm": -100, "beta_db": 6, "alpha": 3, "rss_1m_dbm": -55}
RADIOS = {
    "ideal": {"emulate": "sim", "parameters": {"sim.ideal": True}},
    "twin": {"emulate": "sim"},
    "Plutos": {"emulate": "pluto"},
}


def lab(seed, nearest_m=NEAREST_M):
    rng = np.random.default_rng(seed)
    spots_m = np.zeros((NODES, 2))
    while pdist(spots_m).min() < nearest_m:
        spots_m = rng.uniform(0, (8, 6), (NODES, 2))
        if seed % 2:
            apart_m, turns = rng.uniform(
                (nearest_m, 0), (2 * nearest_m, 2 * np.pi), (NODES // 2, 2)
            ).T
            spots_m[1::2] = spots_m[::2] + (apart_m * [np.cos(turns), np.sin(turns)]).T
    nodes = [
        {"node": f"n{n}", "x_m": x_m, "y_m": y_m, "radio": "pluto", "serial": f"s{n}"}
        for n, (x_m, y_m) in enumerate(spots_m.tolist())
    ]
    return sdrmaxlsp.load_testbed({"nodes": nodes, "channel": CHANNEL})


def with_links(room, seed):
    """Each sender, in random order, takes one of the two nearest free nodes."""
    rng, links = np.random.default_rng(seed), []
    free = rng.permutation(NODES).tolist()
    while free:
        tx = free.pop()
        near = np.linalg.norm(room.positions_m[free] - room.positions_m[tx], axis=1).argsort()
        links.append(Link(f"l{len(links)}", f"n{tx}", f"n{free.pop(rng.choice(near[:2]))}"))
    return room.with_links(links)


def links_served(protocol, **own):
    def score(testbed, seed, emulate, parameters=()):
        options = {"emulate": emulate, "parameters": dict(parameters) | own, "optimum": False}
        result = sdrmaxlsp.run(testbed, protocol=protocol, seed=seed, **options)
        return served(testbed, result) / solve(true_instance(testbed, seed), 60).bound

    return score


def sum_rate(testbed, seed, **radios):
    result = sdrmaxlsp.run(testbed, protocol="priced", seed=seed, optimum=False, **radios)
    instance = true_instance(testbed, seed)
    unit = instance.sum_rate(FpLinQ(None, None).levels_db(instance, None))
    return instance.sum_rate(levels_of(testbed, result)) / unit


def delivered(testbed, seed, **radios):
    result = sdrmaxlsp.traffic(testbed, seed=seed, load=LOAD, duration=SLOTS, **radios)
    return result.delivered / result.offered


PROTOCOLS = {
    "maxlsp": links_served("maxlsp"),
    "guarded": links_served("guarded"),
    "power_control": links_served("guarded", power_control=True),
    "priced": sum_rate,
    "steady": delivered,
}


def measure(given):
    """``{protocol: {radios: {seed: score}}}``. Scores in the kept file are not taken again."""
    scores = json.loads(given.keep.read_text()) if given.keep and given.keep.exists() else {}
    for room_seed in range(given.first_seed, given.first_seed + given.rooms):
        room = lab(room_seed, given.nearest_m)
        seeds = range(100 * room_seed, 100 * room_seed + given.sets)
        with sdrmaxlsp.keep_open():
            for seed, name, radios in product(seeds, given.only, RADIOS):
                cell = scores.setdefault(name, {}).setdefault(radios, {})
                if str(seed) not in cell:
                    cell[str(seed)] = score_of(name, radios, with_links(room, seed), seed)
                    if given.keep:
                        given.keep.write_text(json.dumps(scores))
    return scores


def score_of(name, radios, testbed, seed, tries=3):
    """On a busy host an agent may stall, and its radio is then muted. Such a run is repeated."""
    try:
        return PROTOCOLS[name](testbed, seed, **RADIOS[radios])
    except sdrmaxlsp.RunFault as fault:
        if tries == 1:
            raise
        print(f"repeating {name} on link set {seed}: {fault}", flush=True)
        return score_of(name, radios, testbed, seed, tries - 1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rooms", type=int, default=4)
    parser.add_argument("--sets", type=int, default=3, help="link sets in each room")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--nearest-m", type=float, default=NEAREST_M, help="between two Plutos")
    parser.add_argument("--only", nargs="+", choices=PROTOCOLS, default=list(PROTOCOLS))
    parser.add_argument("--keep", type=Path, help="a JSON file of scores, from which to resume")
    scores, worst = measure(parser.parse_args()), 0.0
    row("Protocol", "Link sets", *RADIOS, "Twin less Plutos", head=True)
    for name, cells in scores.items():
        apart = [cells["twin"][seed] - score for seed, score in cells["Plutos"].items()]
        means = (f"{fmean(cells[radios].values()):.2f}" for radios in RADIOS)
        row(name, len(apart), *means, mean_of(apart))
        worst = max(worst, abs(fmean(apart)))
    print(f"target of {TARGET}", "met" if worst <= TARGET else "MISSED")
    sys.exit(int(worst > TARGET))
