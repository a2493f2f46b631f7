"""Every protocol in the measured rooms. Rewrites the table and figure of docs/comparison.md.

    python benchmarks/comparison.py [ROOMS] [--seeds N] [--out DIR]

ROOMS holds a folder with a testbed.toml for each room. With --out, the runs are kept and resumed.
"""

import argparse
import re
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

from sdrmaxlsp import InputError, RunFault, load_testbed
from sdrmaxlsp.jobs.schedule.rounds import tune_once
from sdrmaxlsp.jobs.sweep.grid import Grid
from sdrmaxlsp.jobs.sweep.result import Picture
from sdrmaxlsp.jobs.sweep.runner import Sweep
from sdrmaxlsp.progress import progress_bars
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.views.sweep_labels import contender_names

PROJECT = Path(__file__).resolve().parents[1]
ROOMS = {
    "Patwari": "patwari-office-44",
    "Strasbourg": "iotlab-strasbourg",
    "Lille": "iotlab-lille",
    "Grenoble": "iotlab-grenoble",
}
PROTOCOLS = "guarded", "maxlsp", "csma", "no-regret", "greedy", "flashlinq", "strongest", "optimum"
FIRST_SEED = 1_000_000
"""Far from the seeds that any protocol was developed on."""


def tuned(room):
    return tune_once(load_testbed(room), RunOptions(constants="tuned"))[0]


def compare(folder, seeds, out):
    print("tuning maxlsp in each room", file=sys.stderr)
    with ProcessPoolExecutor() as pool:
        rooms = dict(zip(ROOMS, pool.map(tuned, [folder / x for x in ROOMS.values()]), strict=True))
    grid = Grid(
        rooms,
        draw=True,
        protocols=PROTOCOLS,
        constants=("proof", "tuned"),
        settings={"csma.threshold_db": ["10", "30"]},
        seeds=range(FIRST_SEED, FIRST_SEED + seeds),
    )
    with progress_bars() as update:
        swept = Sweep(grid, RunOptions(optimum_seconds=300)).run(out, update)
    assert not any(row["unproven"] for row in swept.tables.summary)
    summary = sorted(
        swept.tables.summary,
        key=lambda row: (PROTOCOLS.index(row["protocol"]), [*ROOMS].index(row["layout"])),
    )
    return replace(swept.tables, summary=summary)


def cell(row):
    if not row["runs"]:
        return "refuses: α ≤ 2"
    return f"{row['share']:.2f} ± {row['share_high'] - row['share']:.2f}, {row['feasible']:.0%}"


def markdown(tables, seeds):
    rows = {}
    for name, row in zip(contender_names(tables), tables.summary, strict=True):
        rows.setdefault(name, []).append(row)
    rooms = [f"{row['layout']}, {row['links']} links" for row in rows["guarded"]]
    lines = [["Protocol", *rooms, "Slots"], ["---"] * (len(rooms) + 2)]
    for name, cells in rows.items():
        slots = [row["slots"] for row in cells if row["slots"]]
        span = f"{min(slots):,.0f} to {max(slots):,.0f}" if slots else "centralized"
        lines.append([name, *map(cell, cells), span])
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return f"{table}\n\nEach cell has {seeds} link sets."


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rooms", nargs="?", type=Path, default=PROJECT.parent / "shared/data/rooms")
    parser.add_argument("--seeds", type=int, default=20, choices=range(2, 1001), metavar="N")
    parser.add_argument("--out", type=Path)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        tables = compare(given.rooms, given.seeds, given.out or Path(scratch))
    Picture(tables).save_plot(PROJECT / "docs/images/comparison.png")
    page, table = PROJECT / "docs/comparison.md", markdown(tables, given.seeds)
    marked = re.compile(r"(?<=<!-- table -->\n).*(?=<!-- end of table -->)", re.DOTALL)
    page.write_text(marked.sub(lambda _: f"{table}\n", page.read_text("utf-8")), "utf-8")
    print(table)


if __name__ == "__main__":
    try:
        main()
    except (InputError, RunFault) as error:
        sys.exit(f"error: {error}")
