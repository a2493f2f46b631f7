"""`run` with no option where the proof has no constants, beside `--constants tuned`.

Each fresh link set is run once each way. The default's constants then meet further seeds, which
narrows the share of feasible runs without another search.
"""

import sys
from statistics import fmean

import sdrmaxlsp
from rooms import Study, mean_of, row, served
from sdrmaxlsp.jobs.run.parameters import SAFE

FURTHER_SEEDS = 20


def outcome(testbed, seed, **options):
    result = sdrmaxlsp.run(testbed, seed=seed, optimum=False, **options)
    good = served(testbed, result)
    return good, good == len(result.selected), result.constants


def any_room(study):
    found = {name: {} for name in ("Paris", "Lyon")}
    row("Room", "Constants", "Runs", "Links served", "Wholly feasible", head=True)
    for name, runs in found.items():
        for seed, testbed in study.link_sets(study.room(name)):
            default = outcome(testbed, seed)
            runs.setdefault("default", []).append(default)
            runs.setdefault("tuned", []).append(outcome(testbed, seed, constants="tuned"))
            used = {key: default[2][key] for key in SAFE._fields}
            for label, pair in (("default, further seeds", used), ("cautious", SAFE._asdict())):
                runs.setdefault(label, []).extend(
                    outcome(testbed, 1000 * seed + n, parameters=pair) for n in range(FURTHER_SEEDS)
                )
        for label, outcomes in runs.items():
            links, feasible, _ = zip(*outcomes, strict=True)
            row(name, label, len(links), mean_of(links), f"{fmean(feasible):.1%}")
    for name, runs in found.items():
        share = fmean(run[1] for run in runs["default"])
        study.target(f"{name}: {share:.1%} of default runs feasible, of 95%", share >= 0.95)
        own, tuned = (sum(run[0] for run in runs[label]) for label in ("default", "tuned"))
        study.target(f"{name}: {own} links served, and {tuned} if tuned", own >= tuned)


if __name__ == "__main__":
    sys.exit(Study(__doc__, 20, [any_room]).run())
