"""Whether a lab that `survey` and `scan` recorded on emulated Plutos replays the same on `sim`.

    python benchmarks/recorded_lab.py [DATA] [--runs N]

The emulated room follows a measured walk and a measured trace of the band. The twin gets nothing
but what the radios recorded of them. Exits 1 if the two differ beyond their 95% intervals.
"""

import argparse
import contextlib
import sys
import tempfile
from pathlib import Path

import tomlkit

import sdrmaxlsp
from sdrmaxlsp.jobs.sweep.table import mean_interval
from sdrmaxlsp.testbed.layouts import draw_links

WALK_BEGINS_S, RECORDED_S = 60, 300
RUN_S = 60
"""No run starts closer than this to the end of the recording."""


def write_lab(name, data, **sim):
    walk = data / "moving" / "span-basement-10-walk"
    nodes = [
        {"node": node.name, "x_m": node.x_m, "y_m": node.y_m, "radio": "pluto"}
        for node in sdrmaxlsp.load_testbed(data / "rooms" / "span-basement-10").nodes
    ]
    channel = {"noise_dbm": -100.0, "beta_db": 6.0}
    sim = {key: str(walk / x) if key.startswith("rss") else x for key, x in sim.items()}
    Path(name).write_text(
        tomlkit.dumps({"format": 1, "nodes": nodes, "channel": channel, "sim": sim})
    )
    return name


def record(data, trace):
    """The true lab, and one that names only the recordings."""
    band = [{"trace": str(data / "interference" / f"{trace}.csv.gz")}]
    room = {"rss": "rss.csv", "rss_over_time": "rss_over_time.csv.gz", "interference": band}
    true = write_lab("true.toml", data, **room)
    on_air = {"emulate": "pluto", "transport": "local"}
    surveyed, scanned = (write_lab(name, data, **room) for name in ("survey.toml", "scan.toml"))
    start = {"sim.start_s": WALK_BEGINS_S}
    sdrmaxlsp.survey(surveyed, every=2, duration=RECORDED_S, save=True, parameters=start, **on_air)
    sdrmaxlsp.scan(
        scanned, band=(2448e6, 2452e6), out="band.csv.gz", seconds=60, save=True, **on_air
    )
    twin, heard = (tomlkit.parse(Path(name).read_text()).unwrap() for name in (surveyed, scanned))
    twin["sim"]["interference"] = heard["sim"]["interference"][1:]
    Path("twin.toml").write_text(tomlkit.dumps(twin))
    return sdrmaxlsp.load_testbed(true), sdrmaxlsp.load_testbed("twin.toml")


def compare(true, twin, runs, first_seed):
    """Both meet the same links, at the same moment of the walk, and are judged by one optimum."""
    found = {"emulated": [], "twin": []}
    for number in range(runs):
        seed, start_s = first_seed + number, number * (RECORDED_S - RUN_S) / runs
        links = draw_links(true, 4, seed).links
        best = sdrmaxlsp.run(true.with_links(links), emulate="sim", protocol="optimum").optimum.size
        for name, lab, how, offset_s in (
            ("emulated", true, {"emulate": "pluto", "transport": "local"}, WALK_BEGINS_S),
            ("twin", twin, {"emulate": "sim"}, 0),
        ):
            start = {"sim.start_s": start_s + offset_s}
            result = sdrmaxlsp.run(
                lab.with_links(links), protocol="guarded", seed=seed, parameters=start, **how
            )
            outages = list(result.outage.values())
            outage = sum(outages) / len(outages) if outages else None
            found[name].append((len(result.meeting_beta) / best, outage))
            print(f"seed {seed}, {name}: {result.selected} {result.outage}", file=sys.stderr)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    parser.add_argument("data", nargs="?", type=Path, default=default)
    parser.add_argument("--trace", default="meyer-heavy")
    parser.add_argument("--runs", type=int, default=16)
    parser.add_argument("--first-seed", type=int, default=1000)
    given = parser.parse_args()
    data = given.data.resolve()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        found = compare(*record(data, given.trace), given.runs, given.first_seed)
    same = True
    for column, metric in enumerate(("share", "outage")):
        real, twin = (
            mean_interval([run[column] for run in runs if run[column] is not None], most=1.0)
            for runs in found.values()
        )
        same &= real.low <= twin.mean <= real.high and twin.low <= real.mean <= twin.high
        shown = [f"{x.mean:.3f} ({x.low:.3f} to {x.high:.3f})" for x in (real, twin)]
        print(f"{metric:7} emulated {shown[0]}, twin {shown[1]}")
    print("each mean lies", "within" if same else "OUTSIDE", "the other's interval")
    return same


if __name__ == "__main__":
    sys.exit(not main())
