"""Injects faults into runs on emulated radios, at seeded slots, and checks what follows.

    python benchmarks/soak.py [--injections 200] [--seed 0] [--labs 2] [--fault NAME]...
                              [--radio usrp|mixed [--slots timed]] [--job traffic]

Exits 1 if a check fails. By default, half of the injections are one fault, a quarter two at once
(one+other), and a quarter strike while a radio opens (one@open). See docs/reference/faults.md.
"""

import argparse
import functools
import multiprocessing
import os
import random
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from support.faults.injection import CHECKS, inject
from support.faults.kinds import FAULTS, PAIRED, WHILE_OPENING, faults_of
from support.faults.lab import FaultLab

PER_LAB = 25
"""Injection n runs in the lab with seed n // PER_LAB, which also seeds the protocol."""
ATTEMPTS = 3


def soak(radio, slots, job, lab_seed, plan):
    """Every attempt at each injection. A fault of the product comes back, and a busy spell passes.

    So an injection is repeated if it missed a time or its run never reached the fault. One that
    failed a check after the fault is never repeated.
    """
    injections = []
    with FaultLab(lab_seed, radio, slots, job) as lab:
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


def row_of(name):
    return "two at once" if "+" in name else "while opening" if "@" in name else name


def name_for(seed, radios):
    """Each single fault in turn, with a seeded pair or a fault while opening after each."""

    def possible(names):
        return [name for name in names if radios & set(FAULTS[name].radios)]

    if seed % 4 == 1:
        return "+".join(random.Random(seed).sample(possible(PAIRED), 2))
    names = [f"{name}@open" for name in possible(WHILE_OPENING)] if seed % 2 else possible(FAULTS)
    return names[seed // (4 if seed % 2 else 2) % len(names)]


def report(injections):
    """Print the table, and return whether all is well. The times cover every attempt."""
    print(f"{'fault':33}{'runs':>5}{'on air':>7}{'done':>5}{'ended, s':>15}{'muted, s':>15}")
    for name in (*FAULTS, "two at once", "while opening"):
        if own := [attempts for attempts in injections if row_of(attempts[0].fault) == name]:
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
    parser.add_argument("--fault", action="append", help=f"from {', '.join(FAULTS)}")
    parser.add_argument("--radio", choices=["pluto", "usrp", "mixed"], default="pluto")
    parser.add_argument("--slots", choices=["barrier", "timed"], default="barrier")
    parser.add_argument("--job", choices=["run", "traffic"], default="run")
    given = parser.parse_args()
    radios = {"pluto", "usrp"} if given.radio == "mixed" else {given.radio}
    radios -= {"pluto"} if given.slots == "timed" else set()
    names, plans = given.fault or [], {}
    try:
        possible = all(radios & set(fault.radios) for name in names for fault in faults_of(name))
    except KeyError:
        possible = False
    if not possible or (given.radio, given.slots) == ("pluto", "timed"):
        parser.error(f"a {given.radio} has no such fault, or no such slots")
    for seed in range(given.seed, given.seed + given.injections):
        name = names[seed % len(names)] if names else name_for(seed, radios)
        plans.setdefault(seed // PER_LAB, []).append((seed, name))
    job, began = functools.partial(soak, given.radio, given.slots, given.job), time.monotonic()
    with ProcessPoolExecutor(given.labs, multiprocessing.get_context("spawn")) as pool:
        injections = [one for part in pool.map(job, plans, plans.values()) for one in part]
    passed = report(injections)
    minutes, load = (time.monotonic() - began) / 60, os.getloadavg()[1]
    print(f"{len(injections)} injections in {minutes:.1f} min, at a load average of {load:.1f}")
    sys.exit(not passed)


if __name__ == "__main__":
    main()
