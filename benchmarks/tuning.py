"""Proof against tuned constants in each measured room, as the table in docs/figures.md."""

import argparse
from pathlib import Path

from sdrmaxlsp import load_testbed, tune
from sdrmaxlsp.jobs.tune.verdict import Trial


def cell(trial: Trial | None) -> str:
    if trial is None:
        return "none: α ≤ 2"
    return f"{trial.share_of_optimum:.2f}, {trial.feasible_share:.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rooms", type=Path, help="a folder with one folder for each room")
    parser.add_argument("--runs", type=int, default=200)
    arguments = parser.parse_args()
    print("| Room | Optimum | Proof | Tuned | Separation | Budget | Target |")
    print("| --- " * 7 + "|")
    for path in sorted(arguments.rooms.glob("*/testbed.toml")):
        testbed = load_testbed(path)
        if not testbed.links:
            continue
        found = tune(testbed, runs=arguments.runs)
        print(
            f"| {path.parent.name} | {found.optimum.size} | {cell(found.proof)} | "
            f"{cell(found.tuned)} | {found.tuned.separation:g} | "
            f"{found.tuned.affectance_budget:g} | {'met' if found.reached else 'out of reach'} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
