"""Screens a grid of constants, then checks the best with the real node programs on fresh seeds."""

import itertools
import math
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sdrmaxlsp.backends import traits_of
from sdrmaxlsp.jobs.tune.screen import Room, Score, Screen
from sdrmaxlsp.jobs.tune.twin import rooms_of, twin_to_tune
from sdrmaxlsp.model.classes import class_length_m
from sdrmaxlsp.model.options import check_table
from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.protocols.constants import MaxLspOptions
from sdrmaxlsp.protocols.maxlsp import MaxLsp
from sdrmaxlsp.records.observer import Observer, Setup
from sdrmaxlsp.records.result import Result, RunOptions
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.opening import backend_of
from sdrmaxlsp.wire.messages import Start

Execute = Callable[[Testbed, RunOptions, Sequence[Observer]], Result]

DEFAULT_TARGET = 0.95
_CHECK_RUNS = 200
_COARSE_RUNS, _FINE_RUNS = 100, 3000
_BUDGETS = np.geomspace(1e-3, 4, 13)
_LEAST_SEPARATION, _MOST_SEPARATION = 0.25, 1e6
_MOST_SEPARATIONS = 80
_MOST_FINE, _MOST_CHECKS = 150, 6
_ONE_SIDED_95 = 1.645


class Pair(NamedTuple):
    """The two constants that are tuned."""

    separation: float
    affectance_budget: float


class Found(NamedTuple):
    """The best constants that met the target, or else the safest."""

    pair: Pair
    score: Score
    reached: bool


@dataclass
class Search:
    """One search. Every seed is drawn afresh, far above those that people type."""

    twin: Testbed
    options: RunOptions
    execute: Execute
    seeds: random.Random
    on_run: Callable[[int], None] = lambda _: None
    """Told how many runs there have been."""
    runs: int = 0

    @classmethod
    def on(cls, testbed: Testbed, options: RunOptions, execute: Execute, seed: int) -> "Search":
        """A search for the variant and the other parameters in ``options``."""
        plain = RunOptions(
            duplex=options.duplex, power=options.power, parameters=options.parameters, optimum=False
        )
        return cls(twin_to_tune(testbed), plain, execute, random.Random(f"tune/{seed}"))

    def best(self, target: float, runs: int = _CHECK_RUNS) -> Found:
        """The most links at a chance ``target`` of a wholly feasible schedule."""
        spy = _StartSpy()
        self._run(Pair(1.0, 1.0), [spy])
        rooms = rooms_of(self.twin, self._seed())
        screen = Screen(rooms, next(iter(spy.start.sensors.values())))

        def screened(pair: Pair, count: int, seed: int) -> Score:
            table = spy.start.options | pair._asdict()
            protocol = MaxLsp(spy.start.setting, check_table(table, MaxLspOptions, str))
            return screen.score(protocol, count, seed)

        coarse_seed, fine_seed = self._seed(), self._seed()
        grid = itertools.product(_separations(spy.start, rooms[0]), map(_short, _BUDGETS))
        coarse = {pair: screened(pair, _COARSE_RUNS, coarse_seed) for pair in map(Pair._make, grid)}
        fine = {pair: screened(pair, _FINE_RUNS, fine_seed) for pair in _hopeful(coarse, target)}
        for pair in itertools.islice(_frontier(fine, target), _MOST_CHECKS):
            score = self.check(pair, runs, target)
            if score.runs == runs and score.share >= target:
                return Found(pair, score, True)
        safest = max(fine, key=lambda pair: (fine[pair].share, _caution(pair)))
        score = self.check(safest, runs)
        return Found(safest, score, score.share >= target)

    def check(self, pair: Pair, runs: int, target: float = 0.0) -> Score:
        """Run these constants. Stop early once ``target`` is out of reach."""
        played = feasible = links = 0
        while played < runs and runs - (played - feasible) >= target * runs:
            result = self._run(pair)
            played += 1
            feasible += result.feasible
            links += len(result.meeting_beta)
        return Score(played, feasible, links / played)

    def _run(self, pair: Pair, observers: Sequence[Observer] = ()) -> Result:
        parameters = self.options.parameters | pair._asdict()
        options = replace(self.options, parameters=parameters, seed=self._seed())
        result = self.execute(self.twin, options, observers)
        self.runs += 1
        if not observers:
            self.on_run(self.runs)
        return result

    def _seed(self) -> int:
        return self.seeds.randrange(1 << 40, 1 << 62)


class _StartSpy(Observer):
    """Keeps what the nodes were told, so that the screen uses the same levels and floor."""

    start: Start

    def ready(self, setup: Setup) -> None:
        self.start = setup.start


def cautions(testbed: Testbed, found: Found, target: float) -> list[str]:
    """Why these constants may not do on the air what the user asked for."""
    warnings = []
    if testbed.rss_mw is None and traits_of(backend_of(testbed)).real:
        warnings.append(
            "there is no survey, so the twin follows the path-loss law, which real rooms do not; "
            "run `sdrmaxlsp survey` and name its file as [sim] rss"
        )
    if testbed.rss_mw is None and testbed.true_law != testbed.channel:
        warnings.append(
            "the constants were tuned for the law under [channel], not the true one under [sim]"
        )
    if not found.reached:
        warnings.append(
            f"no constants reach the target of {100 * target:g}% feasible runs in this room; the "
            f"safest gave {found.score.share:.0%}. Senders that cannot hear each other may still "
            "interfere: lower the target, or use `sdrmaxlsp run --protocol guarded`"
        )
    return warnings


def _separations(start: Start, room: Room) -> list[float]:
    """About 1 dB of threshold apart, up to where each sender yields to all that it can hear."""
    setting, sensor = start.setting, next(iter(start.sensors.values()))
    powers_mw = room.between_senders_mw[room.between_senders_mw > 0]
    audible_mw = (sensor.floor_mw - sensor.noise_mw) / from_db(min(setting.levels.max_db, 30))
    weakest_mw = max(audible_mw, powers_mw.min() if powers_mw.size else setting.rss_1m_mw)
    reach_decades = math.log10(2 * setting.rss_1m_mw / weakest_mw) / setting.alpha
    most = 10 ** min(reach_decades, 9) / class_length_m(1, setting.shortest_m)
    most = min(max(most, 4.0), _MOST_SEPARATION)
    steps = math.ceil(10 * setting.alpha * math.log10(most / _LEAST_SEPARATION))
    spaced = np.geomspace(_LEAST_SEPARATION, most, min(max(steps, 8), _MOST_SEPARATIONS))
    return [_short(value) for value in spaced]


def _caution(pair: Pair) -> tuple[float, float]:
    return pair.separation, -pair.affectance_budget


def _hopeful(scores: dict[Pair, Score], target: float) -> list[Pair]:
    """Constants worth a closer look. Of those that played alike, the most cautious stands in."""
    cautious_last = sorted(scores, key=_caution)
    distinct = list({scores[pair]: pair for pair in cautious_last}.values())
    possible = [pair for pair in distinct if scores[pair].interval(2.5)[1] >= target]
    possible.sort(key=lambda pair: -scores[pair].links)
    safest = sorted(distinct, key=lambda pair: (-scores[pair].share, -scores[pair].links))
    return list(dict.fromkeys([*possible[:_MOST_FINE], *safest[:10], cautious_last[-1]]))


def _frontier(scores: dict[Pair, Score], target: float) -> Iterator[Pair]:
    """Constants that clear the target, from the most links down, each safer than the last."""
    needed = min(target, 1 - 3 / _FINE_RUNS)
    risk, links = 1.0, math.inf
    for pair in sorted(scores, key=lambda pair: (-scores[pair].links, -scores[pair].share)):
        score = scores[pair]
        safer = 1 - score.share < 0.8 * risk or score.links < 0.9 * links
        if safer and score.interval(_ONE_SIDED_95)[0] >= needed:
            risk, links = 1 - score.share, score.links
            yield pair


def _short(value: float) -> float:
    """Three digits, so that the constants in the file are exactly those that were checked."""
    return float(f"{value:.3g}")
