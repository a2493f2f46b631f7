"""Every protocol that promises β, on the same fresh link sets in six measured rooms.

    python benchmarks/comparison.py [DATA] [--sets 20] [--cache optima.json]

The radios have their limits on. A cell is the links served as a share of the exact optimum, and
then the share of feasible runs.
"""

import sys
from statistics import fmean

import sdrmaxlsp
from rooms import ROOMS, Study, mean_of, row, served, with_limits

TUNED = "maxlsp, tuned"
CONTENDERS = {
    "guarded": {"protocol": "guarded"},
    "no-regret": {"protocol": "no-regret"},
    TUNED: {},
    "maxlsp, proof": {"constants": "proof"},
    "csma": {"protocol": "csma"},
    "strongest": {"protocol": "strongest"},
    "flashlinq": {"protocol": "flashlinq"},
    "greedy": {"protocol": "greedy"},
}
TUNED_SETS = dict.fromkeys(ROOMS, 10) | {"Lille": 1, "Grenoble": 1}
"""Tuning is slow, so it gets only the first sets of each room, each on several seeds."""
GUARDED_SETS = {"Lille": 4, "Grenoble": 2}
"""``guarded`` too is slow to simulate in the large rooms."""


def tuned(testbed):
    """For these very links, on seeds of its own."""
    best = sdrmaxlsp.tune(testbed, runs=20).tuned
    return {"separation": best.separation, "affectance_budget": best.affectance_budget}


def outcome(study, testbed, seed, options):
    """The share, whether it was feasible, the slots, and those on the air."""
    result = sdrmaxlsp.run(testbed, seed=seed, optimum=False, **options)
    good = served(testbed, result)
    slots = result.slots + result.closing_slots + result.retake_slots
    on_air = result.slots_on_air + result.closing_slots_on_air + result.retake_slots
    return good / study.optimum(testbed, seed), good == len(result.selected), slots, on_air


def runs_of(study, name, room, link_sets):
    """Nothing where α ≤ 2 is refused."""
    if name == TUNED:
        first = link_sets[: TUNED_SETS[room]]
        for seed, testbed in first:
            options = {"parameters": tuned(testbed)}
            for again in range(len(link_sets) // len(first)):
                yield outcome(study, testbed, seed + 1000 * again, options)
        return
    if name == "guarded":
        link_sets = link_sets[: GUARDED_SETS.get(room)]
    try:
        yield from (outcome(study, testbed, seed, CONTENDERS[name]) for seed, testbed in link_sets)
    except sdrmaxlsp.InputError as error:
        if "α > 2" not in str(error):
            raise


def span(slots):
    return f"{min(slots):,.0f} to {max(slots):,.0f}" if max(slots) else "central"


def compare(study):
    rooms = {name: study.link_sets(with_limits(study.room(name))) for name in ROOMS}
    heads = (f"{name}, {len(sets[0][1].links)}" for name, sets in rooms.items())
    row("Protocol", *heads, "Slots", "On the air", head=True)
    found = {}
    for name in CONTENDERS:
        found[name] = by_room = [list(runs_of(study, name, *room)) for room in rooms.items()]
        means = [[fmean(column) for column in zip(*runs, strict=True)] for runs in by_room]
        _, _, *times = zip(*filter(None, means), strict=True)
        cells = (f"{mean[0]:.2f}, {mean[1]:.0%}" if mean else "α ≤ 2" for mean in means)
        row(name, *cells, *map(span, times))
    shares, feasible, *_ = zip(*(run for runs in found["guarded"] for run in runs), strict=True)
    least = min(fmean(run[0] for run in runs) for runs in found["guarded"])
    study.target(f"guarded's mean {mean_of(shares)}; its least {least:.3f}, of 0.90", least >= 0.9)
    study.target(f"its feasible runs {fmean(feasible):.1%}, of 99%", fmean(feasible) >= 0.99)


if __name__ == "__main__":
    sys.exit(Study(__doc__, 20, [compare]).run())
