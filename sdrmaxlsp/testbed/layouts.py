"""Makes testbeds to experiment on: generated layouts, and link sets drawn in a measured room."""

import math
import random
from collections.abc import Callable

import numpy as np

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.layout import Link, Node
from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.testbed.definition import MAX_LINKS, ChannelSettings, SimSettings, Testbed
from sdrmaxlsp.text import suggest

Point = tuple[float, float]

CHANNEL = ChannelSettings(noise_dbm=-90.0, beta_db=6.0, alpha=3.0, rss_1m_dbm=-30.0)
SPACING_M, SHORTEST_M, LONGEST_M = 5.0, 1.0, 4.0

_CLUSTER_LINKS = 10
_NEIGHBOURS = 6
_SPARE_DB = 9.0
"""A drawn link clears β by this much, in both directions, when nothing else is on."""
_TRIES = 20


def _uniform(count: int, spacing_m: float, rng: random.Random) -> list[Point]:
    side_m = spacing_m * math.sqrt(count)
    return [(rng.random() * side_m, rng.random() * side_m) for _ in range(count)]


def _clustered(count: int, spacing_m: float, rng: random.Random) -> list[Point]:
    clusters = math.ceil(count / _CLUSTER_LINKS)
    centres = _uniform(clusters, spacing_m * math.sqrt(count / clusters), rng)
    spread_m = spacing_m / 2
    around = (centres[link % clusters] for link in range(count))
    return [(rng.gauss(x, spread_m), rng.gauss(y, spread_m)) for x, y in around]


def _grid(count: int, spacing_m: float, rng: random.Random) -> list[Point]:
    columns = math.ceil(math.sqrt(count))
    return [(link % columns * spacing_m, link // columns * spacing_m) for link in range(count)]


def _line(count: int, spacing_m: float, rng: random.Random) -> list[Point]:
    return [(link * spacing_m, 0.0) for link in range(count)]


KINDS: dict[str, Callable[[int, float, random.Random], list[Point]]] = {
    "uniform": _uniform,
    "clustered": _clustered,
    "grid": _grid,
    "line": _line,
}


def generate(
    kind: str,
    links: int,
    seed: int = 0,
    *,
    spacing_m: float = SPACING_M,
    shortest_m: float = SHORTEST_M,
    longest_m: float = LONGEST_M,
    channel: ChannelSettings = CHANNEL,
    sim: SimSettings | None = None,
) -> Testbed:
    """A simulated testbed with one sender for each ``spacing_m`` squared, at any size.

    ``kind`` places the senders. Each has its own receiver, in a random direction, at a distance
    that is log-uniform from ``shortest_m`` to ``longest_m``.
    """
    if kind not in KINDS:
        raise InputError(f"there is no layout {kind!r}; {suggest(kind, KINDS)}")
    if not 1 <= links <= MAX_LINKS:
        raise InputError(f"a layout has 1 to {MAX_LINKS} links, not {links}; ask for that many")
    if not (0 < shortest_m <= longest_m < math.inf and 0 < spacing_m < math.inf):
        raise InputError(
            f"a layout cannot have spacing_m = {spacing_m:g} and links from {shortest_m:g} to "
            f"{longest_m:g} m; give lengths above 0, with shortest_m no more than longest_m"
        )
    rng = random.Random(f"layout/{kind}/{seed}")
    nodes, pairs = [], []
    for number, (x_m, y_m) in enumerate(KINDS[kind](links, spacing_m, rng), 1):
        length_m = shortest_m * (longest_m / shortest_m) ** rng.random()
        angle = rng.random() * math.tau
        far_m = x_m + length_m * math.cos(angle), y_m + length_m * math.sin(angle)
        nodes += [Node(f"s{number}", x_m, y_m), Node(f"r{number}", *far_m)]
        pairs.append(Link(f"l{number}", f"s{number}", f"r{number}"))
    return Testbed(nodes, pairs, channel, sim=sim or SimSettings())


def draw_links(testbed: Testbed, count: int, seed: int = 0) -> Testbed:
    """The same room with ``count`` fresh links, no two of which share a node.

    Senders are taken in random order. Each picks its receiver at random among the six nearest
    free nodes that it can reach well.
    """
    most = len(testbed.nodes) // 2
    if not 1 <= count <= most:
        raise InputError(
            f"{testbed.label}: its {len(testbed.nodes)} nodes make 1 to {most} links, not "
            f"{count}; ask for that many"
        )
    rng, best = random.Random(f"links/{seed}"), 0
    for _ in range(_TRIES):
        pairs = _pair_off(testbed, count, rng)
        if len(pairs) == count:
            names = [node.name for node in testbed.nodes]
            links = [Link(f"l{n}", names[tx], names[rx]) for n, (tx, rx) in enumerate(pairs, 1)]
            return testbed.with_links(links)
        best = max(best, len(pairs))
    raise InputError(
        f"{testbed.label}: found only {best} of {count} separate links that clear β by "
        f"{_SPARE_DB:g} dB; ask for fewer"
    )


def _pair_off(testbed: Testbed, count: int, rng: random.Random) -> list[tuple[int, int]]:
    law, places_m = testbed.channel, testbed.positions_m
    least_db = law.noise_dbm + law.beta_db + _SPARE_DB
    free = np.ones(len(places_m), dtype=bool)
    pairs: list[tuple[int, int]] = []
    for tx in rng.sample(range(len(free)), len(free)):
        if len(pairs) == count:
            break
        if not free[tx]:
            continue
        distances_m = np.linalg.norm(places_m - places_m[tx], axis=1)
        if testbed.rss_mw is None:
            reached = distances_m**law.alpha <= from_db(law.rss_1m_dbm - least_db)
        else:
            reached = np.minimum(testbed.rss_mw[tx], testbed.rss_mw[:, tx]) >= from_db(least_db)
        near = np.flatnonzero(free & reached & (distances_m > 0))
        if len(near):
            nearest = near[np.argsort(distances_m[near], kind="stable")[:_NEIGHBOURS]]
            rx = int(rng.choice(nearest.tolist()))
            free[[tx, rx]] = False
            pairs.append((tx, rx))
    return pairs
