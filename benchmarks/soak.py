"""Injects faults into runs on emulated radios, at seeded slots, and checks what follows.

    python benchmarks/soak.py [--injections 200] [--seed 0] [--labs 2] [--fault NAME]...
                              [--radio usrp [--slots timed]]

Exits 1 if a check fails. See docs/faults.md.
"""

import argparse
import functools
import multiprocessing
import os
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from support.faults.injection import CHECKS, inject
from support.faults.kinds import FAULTS
from support.faults.lab import FaultLab

PER_LAB = 25
"""Injection n runs in the lab with seed n // PER_LAB, which also seeds the protocol."""
ATTEMPTS = 3


def soak(radio, slots, lab_seed, plan):
    """Every attempt at each injection. A fault of the product comes back, and a busy spell passes.

    So an injection is repeated if it missed a time or its run never reached the fault. One that
    failed a check after the fault is never repeated.
    """
    injections = []
    with FaultLab(lab_seed, radio, slots) as lab:
        for seed, name in plan:
            injections.append(attempts := [])
            while len(attempts) < ATTEMPTS:
                attempts.append(outcome := inject(lab, name, seed))
                print(describe(outcome), file=sys.stderr, flush=True)
                if outcome.struck and (outcome.problems or not outcome.delays):
                    break
    return injections


def describe(outcome):
    where = f"{outcome.node}{' on the air' * outcome.on_air} after {outcome.slot} slots"
    notes = [f"FAILED {check}: {why.strip()}" for check, why in outcome.problems]
    verdict = "; ".join(notes + [f"slow: {delay}" for delay in outcome.delays]) or "ok"
    return f"{outcome.seed:4} {outcome.fault}, {where}, status {outcome.status}: {verdict}"


def spread(values):
    values = [value for value in values if value is not None]
    return f"{statistics.median(values):.2f} / {max(values):.2f}" if values else "-"


def report(injections):
    """Print the table, and return whether all is well. The times cover every attempt."""
    print(f"{'fault':33}{'runs':>5}{'on air':>7}{'done':>5}{'ended, s':>15}{'muted, s':>15}")
    for name in FAULTS:
        if own := [attempts for attempts in injections if attempts[0].fault == name]:
            last, every = [a[-1] for a in own], [outcome for a in own for outcome in a]
            on_air, done = sum(o.on_air for o in last), sum(o.status == 0 for o in last)
            ended, muted = spread(o.ended_s for o in every), spread(o.muted_s for o in every)
            print(f"{name:33}{len(own):5}{on_air:7}{done:5}{ended:>15}{muted:>15}")
    last = [attempts[-1] for attempts in injections]
    counts = (f"{check} {sum(check in o.failed_checks for o in last)}" for check in CHECKS)
    print(f"times are median / worst; failed checks: {', '.join(counts)}")
    repeated, slow = sum(len(a) > 1 for a in injections), sum(bool(o.delays) for o in last)
    print(f"{repeated} repeated for a missed time or a run that failed early; {slow} always slow")
    bad = [outcome for outcome in last if outcome.problems or outcome.delays]
    for outcome in bad:
        print(describe(outcome))
    return not bad


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--injections", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0, help="that of the first injection")
    parser.add_argument("--labs", type=int, default=2, help="how many work at once")
    parser.add_argument("--fault", action="append", choices=FAULTS, help="default: all in turn")
    parser.add_argument("--radio", choices=["pluto", "usrp"], default="pluto")
    parser.add_argument("--slots", choices=["barrier", "timed"], default="barrier")
    given = parser.parse_args()
    names, plans = [n for n in given.fault or FAULTS if given.radio in FAULTS[n].radios], {}
    if not names or (given.radio, given.slots) == ("pluto", "timed"):
        parser.error(f"a {given.radio} has no such fault, or no such slots")
    for seed in range(given.seed, given.seed + given.injections):
        plans.setdefault(seed // PER_LAB, []).append((seed, names[seed % len(names)]))
    job, began = functools.partial(soak, given.radio, given.slots), time.monotonic()
    with ProcessPoolExecutor(given.labs, multiprocessing.get_context("spawn")) as pool:
        injections = [one for part in pool.map(job, plans, plans.values()) for one in part]
    passed = report(injections)
    minutes, load = (time.monotonic() - began) / 60, os.getloadavg()[1]
    print(f"{len(injections)} injections in {minutes:.1f} min, at a load average of {load:.1f}")
    sys.exit(not passed)


if __name__ == "__main__":
    main()
