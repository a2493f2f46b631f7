"""``guarded`` against the exact optimum, on fresh link sets drawn in measured rooms.

    python benchmarks/guarded.py [ROOMS_FOLDER] [--sets 50] [--cache optima.json]

Exits 1 if a target is missed. Most of the time goes into the optima, which ``--cache`` keeps.
"""

import argparse
import hashlib
import json
import sys
import time
from pathlib import Path
from statistics import fmean, stdev
from typing import NamedTuple

from sdrmaxlsp.jobs.run.experiment import execute
from sdrmaxlsp.jobs.run.programs import setting_of
from sdrmaxlsp.model.optimum import solve
from sdrmaxlsp.protocols.constants import MaxLspOptions
from sdrmaxlsp.protocols.maxlsp import MaxLsp
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.records.verdicts import true_instance
from sdrmaxlsp.testbed.file import load_testbed
from sdrmaxlsp.testbed.layouts import draw_links, generate

ROOMS = ("iotlab-strasbourg", "patwari-office-44", "iotlab-lille", "iotlab-grenoble")
SIZES = (3, 8, 16, 1000)
OPTIMUM_SECONDS = 600


class Run(NamedTuple):
    share: float
    feasible: bool
    slots: int
    slots_on_air: int
    maxlsp_slots: int


def optimum_bound(instance, cache):
    """The optimum; if time runs out, its upper bound, which can only lower the share."""
    problem = instance.received_mw.tobytes() + repr((instance.noise_mw, instance.beta)).encode()
    key = hashlib.sha256(problem).hexdigest()
    known = json.loads(cache.read_text()) if cache and cache.exists() else {}
    if key not in known:
        known[key] = solve(instance, OPTIMUM_SECONDS).bound
        if cache:
            cache.write_text(json.dumps(known))
    return known[key]


def maxlsp_slots(testbed):
    """Half duplex, fixed power. The count ignores these two constants, which α ≤ 2 needs set."""
    options = MaxLspOptions(separation=2, affectance_budget=0.5)
    return MaxLsp(setting_of(testbed, RunOptions()), options).slots


def run_guarded(testbed, seed):
    return execute(testbed, RunOptions(protocol="guarded", seed=seed, optimum=False))


def run_set(room, seed, cache):
    """A link counts only if it meets β both on the true channel and as measured on the air."""
    testbed = draw_links(room, len(room.links), seed)
    instance, result = true_instance(testbed, seed), run_guarded(testbed, seed)
    names = [link.name for link in testbed.links]
    truly = instance.sinr([names.index(name) for name in result.selected]) >= instance.beta
    good = sum(
        ok and n in result.meeting_beta for n, ok in zip(result.selected, truly, strict=True)
    )
    share = good / optimum_bound(instance, cache)
    feasible = good == len(result.selected)
    return Run(share, feasible, result.slots, result.slots_on_air, maxlsp_slots(testbed))


def rooms_table(folder, seeds, cache):
    print(
        "| Room | Links | Share of optimum | Worst set | Feasible runs | Slots | On air | maxlsp |"
    )
    print("| --- " * 8 + "|")
    by_room = []
    for name in ROOMS:
        room = load_testbed(folder / name / "testbed.toml")
        runs = [run_set(room, seed, cache) for seed in seeds]
        shares = [run.share for run in runs]
        print(
            f"| {name} | {len(room.links)} "
            f"| {fmean(shares):.3f} ± {1.96 * stdev(shares) / len(runs) ** 0.5:.3f} "
            f"| {min(shares):.2f} | {sum(run.feasible for run in runs)} of {len(runs)} "
            f"| {runs[0].slots:,} | {fmean(run.slots_on_air for run in runs):,.0f} "
            f"| {min(run.maxlsp_slots for run in runs):,} |",
            flush=True,
        )
        by_room.append(runs)
    return by_room


def sizes_table():
    print("\n| Links | Chosen | Feasible | Slots | On air | maxlsp | CPU s |")
    print("| --- " * 7 + "|")
    for links in SIZES:
        testbed, began = generate("uniform", links), time.process_time()
        result = run_guarded(testbed, 0)
        print(
            f"| {links:,} | {len(result.selected)} | {'yes' if result.feasible else 'NO'} "
            f"| {result.slots:,} | {result.slots_on_air:,} | {maxlsp_slots(testbed):,} "
            f"| {time.process_time() - began:.2f} |",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rooms", nargs="?", type=Path, default=Path("../shared/data/rooms"))
    parser.add_argument("--sets", type=int, default=50, help="link sets in each room")
    parser.add_argument("--cache", type=Path, help="a JSON file in which to keep the optima")
    arguments = parser.parse_args()
    if arguments.sets < 2:
        parser.error("--sets must be 2 or more")
    if missing := [name for name in ROOMS if not (arguments.rooms / name).is_dir()]:
        parser.error(f"{arguments.rooms} lacks {', '.join(missing)}; name the folder of the rooms")

    # The defaults were tuned on seeds from 1000 up.
    by_room = rooms_table(arguments.rooms, range(arguments.sets), arguments.cache)
    sizes_table()
    means = [fmean(run.share for run in runs) for runs in by_room]
    runs = [run for runs in by_room for run in runs]
    feasible = fmean(run.feasible for run in runs)
    slots = max(run.slots / run.maxlsp_slots for run in runs)
    targets = {
        f"mean share {fmean(means):.3f}, target 0.90 or more": fmean(means) >= 0.9,
        f"lowest room {min(means):.3f}, target 0.80 or more": min(means) >= 0.8,
        f"feasible runs {feasible:.1%}, target 99% or more": feasible >= 0.99,
        f"slots at most {slots:.2f} of maxlsp's in the rooms, target under 1": slots < 1,
    }
    print()
    for text, met in targets.items():
        print(f"{'met' if met else 'MISSED'}: {text}")
    return 0 if all(targets.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
