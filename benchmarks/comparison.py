"""Every protocol that promises β, on the same fresh link sets in six measured rooms.

    python benchmarks/comparison.py [DATA] [--sets 20] [--cache optima.json]

A cell is the links served as a share of the exact optimum, and then the share of feasible runs.
"""

import sys
from dataclasses import replace
from statistics import fmean

import sdrmaxlsp
from rooms import ROOMS, Study, mean_of, row, served
from sdrmaxlsp.testbed.definition import Tuned

CONTENDERS = {
    "guarded": {"protocol": "guarded"},
    "no-regret": {"protocol": "no-regret"},
    "maxlsp, proof": {"constants": "proof"},
    "maxlsp, tuned": {"constants": "tuned"},
    "csma": {"protocol": "csma"},
    "strongest": {"protocol": "strongest"},
    "flashlinq": {"protocol": "flashlinq"},
    "greedy": {"protocol": "greedy"},
}


def tuned(room):
    """Once for each room, on its own links."""
    used = sdrmaxlsp.run(room, constants="tuned", optimum=False).constants
    return replace(room, tuned=Tuned(used["separation"], used["affectance_budget"]))


def runs_of(study, link_sets, options):
    """Each run's share, whether it was feasible, and its slots. Nothing where α ≤ 2 is refused."""
    for seed, testbed in link_sets:
        try:
            result = sdrmaxlsp.run(testbed, seed=seed, optimum=False, **options)
        except sdrmaxlsp.InputError as error:
            if "α > 2" in str(error):
                return
            raise
        good = served(testbed, result)
        yield good / study.optimum(testbed, seed), good == len(result.selected), result.slots


def compare(study):
    rooms = {name: study.link_sets(tuned(study.room(name))) for name in ROOMS}
    heads = (f"{name}, {len(sets[0][1].links)}" for name, sets in rooms.items())
    row("Protocol", *heads, "Slots", head=True)
    found = {}
    for name, options in CONTENDERS.items():
        found[name] = by_room = [list(runs_of(study, sets, options)) for sets in rooms.values()]
        means = [[fmean(column) for column in zip(*runs, strict=True)] for runs in by_room]
        slots = [mean[2] for mean in means if mean]
        row(
            name,
            *(f"{mean[0]:.2f}, {mean[1]:.0%}" if mean else "α ≤ 2" for mean in means),
            f"{min(slots):,.0f} to {max(slots):,.0f}" if max(slots) else "central",
        )
    shares, feasible, _ = zip(*(run for runs in found["guarded"] for run in runs), strict=True)
    study.target(f"guarded's mean share {mean_of(shares)}, of 0.95", fmean(shares) >= 0.95)
    study.target(f"its feasible runs {fmean(feasible):.1%}, of 99%", fmean(feasible) >= 0.99)


if __name__ == "__main__":
    sys.exit(Study(__doc__, 20, [compare]).run())
