"""What the benchmarks in measured rooms share: fresh link sets, their optima, and a judge."""

import argparse
import hashlib
import json
from dataclasses import replace
from pathlib import Path
from statistics import fmean, stdev

import msgspec

from sdrmaxlsp import load_testbed
from sdrmaxlsp.model.optimum import solve
from sdrmaxlsp.records.verdicts import true_instance
from sdrmaxlsp.testbed.layouts import draw_links

ROOMS = {
    "Lyon": "iotlab-lyon",
    "Patwari": "patwari-office-44",
    "Strasbourg": "iotlab-strasbourg",
    "Paris": "iotlab-paris",
    "Lille": "iotlab-lille",
    "Grenoble": "iotlab-grenoble",
}
FIRST_SEED = 1_000_000
"""Far from the seeds that any protocol was developed on."""
OPTIMUM_SECONDS = 600


class Study:
    """The command line of such a benchmark, and the targets that it has met or missed."""

    def __init__(self, description, sets, parts=()):
        parser = argparse.ArgumentParser(description=description.splitlines()[0])
        parser.add_argument("data", nargs="?", type=Path, default=Path("../shared/data"))
        parser.add_argument("--sets", type=int, default=sets, help="link sets for each figure")
        parser.add_argument("--first-seed", type=int, default=FIRST_SEED, help="of the link sets")
        parser.add_argument("--cache", type=Path, help="a JSON file in which to keep the optima")
        if parts:
            parser.add_argument("--only", choices=[part.__name__ for part in parts])
        self.given, self.parts, self.missed = parser.parse_args(), parts, False
        if self.given.sets < 2:
            parser.error("--sets must be 2 or more")
        if not (self.given.data / "rooms").is_dir():
            parser.error(f"{self.given.data} has no folder rooms; name the folder of the data")
        self.data = self.given.data.resolve()
        self.seeds = range(self.given.first_seed, self.given.first_seed + self.given.sets)
        cache = self.given.cache
        self._optima = json.loads(cache.read_text()) if cache and cache.exists() else {}

    def run(self):
        """Every part. The exit status is 1 if a target was missed."""
        for part in self.parts:
            if self.given.only in (None, part.__name__):
                part(self)
        return int(self.missed)

    def room(self, name):
        return load_testbed(self.data / "rooms" / ROOMS[name] / "testbed.toml")

    def link_sets(self, room, links=None):
        return [(seed, draw_links(room, links or len(room.links), seed)) for seed in self.seeds]

    def optimum(self, testbed, seed):
        """At one power. If time runs out it is the upper bound, which can only lower a share."""
        one = true_instance(testbed, seed)
        key = hashlib.sha256(one.gains.tobytes() + repr(one.beta).encode()).hexdigest()
        if key not in self._optima:
            self._optima[key] = solve(one, OPTIMUM_SECONDS).bound
            if self.given.cache:
                self.given.cache.write_text(json.dumps(self._optima))
        return self._optima[key]

    def target(self, text, met):
        print(f"{'met' if met else 'MISSED'}: {text}", flush=True)
        self.missed |= not met


def with_limits(testbed):
    """On radios that clip as a 12-bit receiver does, and whose gain jitters by 1 dB."""
    sim = msgspec.structs.replace(testbed.sim, range_db=56.0, gain_jitter_db=1.0)
    return replace(testbed, sim=sim)


def levels_of(testbed, result):
    numbers = {link.name: number for number, link in enumerate(testbed.links)}
    return {numbers[name]: level_db for name, level_db in result.level_db.items()}


def served(testbed, result):
    """The links that meet β both on the true channel and as measured on the air."""
    instance = true_instance(testbed, result.seed)
    truly = instance.sinr(levels_of(testbed, result)) >= instance.beta
    return int(truly @ [int(name in result.meeting_beta) for name in result.selected])


def mean_of(values):
    """With its 95% interval."""
    return f"{fmean(values):.3f} ± {1.96 * stdev(values) / len(values) ** 0.5:.3f}"


def row(*cells, head=False):
    print(f"{chr(10) * head}| {' | '.join(map(str, cells))} |", flush=True)
    if head:
        print("| --- " * len(cells) + "|")
