"""Makes testbeds to experiment on: generated layouts, and link sets drawn in a measured room."""

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.layout import Link, Node
from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.testbed.definition import (
    MAX_LINKS,
    MAX_MEASURED_NODES,
    ChannelSettings,
    SimSettings,
    Testbed,
)
from sdrmaxlsp.testbed.unmeasured import require_pairs_among
from sdrmaxlsp.text import suggest

Point = tuple[float, float]

CHANNEL = ChannelSettings(noise_dbm=-90.0, beta_db=6.0, alpha=3.0, rss_1m_dbm=-30.0)
D2D = "d2d"
"""The sum-rate benchmark of Cui, Shen and Yu: 50 links in a square of 500 m, at 40 dBm."""
_KNEE_M, _KNEE_DBM, _ANTENNA_DB = 72.048, 40 - 77.184, 2.5
_D2D_CHANNEL = ChannelSettings(-102.01, 6.0, 4.0, _KNEE_DBM + 40 * math.log10(_KNEE_M), gap_db=6.0)
"""Its law is that beyond the knee."""
_SHAPE_M, _D2D_SHAPE_M = (5.0, 1.0, 4.0), (500 / math.sqrt(50), 2.0, 65.0)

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
    D2D: _uniform,
}


def channel_of(kind: str) -> ChannelSettings:
    """The ``[channel]`` table that a kind of layout has unless it is given another."""
    return _D2D_CHANNEL if kind == D2D else CHANNEL


def generate(
    kind: str,
    links: int,
    seed: int = 0,
    *,
    spacing_m: float | None = None,
    shortest_m: float | None = None,
    longest_m: float | None = None,
    channel: ChannelSettings | None = None,
    sim: SimSettings | None = None,
) -> Testbed:
    """A simulated testbed with one sender for each ``spacing_m`` squared, at any size.

    ``kind`` places the senders. Each has its own receiver, in a random direction, at a distance
    that is log-uniform from ``shortest_m`` to ``longest_m``. The usual spacing is 5 m, and lengths
    1 to 4 m. In ``d2d`` they are 70.7 m and 2 to 65 m, uniform, and the channel has two slopes.
    """
    if kind not in KINDS:
        raise InputError(f"there is no layout {kind!r}; {suggest(kind, KINDS)}")
    most = MAX_MEASURED_NODES // 2 if kind == D2D else MAX_LINKS
    if not 1 <= links <= most:
        raise InputError(f"a layout has 1 to {most} links, not {links}; ask for that many")
    usual_m, channel = _D2D_SHAPE_M if kind == D2D else _SHAPE_M, channel or channel_of(kind)
    spacing_m = usual_m[0] if spacing_m is None else spacing_m
    shortest_m = usual_m[1] if shortest_m is None else shortest_m
    longest_m = usual_m[2] if longest_m is None else longest_m
    if not (0 < shortest_m <= longest_m < math.inf and 0 < spacing_m < math.inf):
        raise InputError(
            f"a layout cannot have spacing_m = {spacing_m:g} and links from {shortest_m:g} to "
            f"{longest_m:g} m; give lengths above 0, with shortest_m no more than longest_m"
        )
    rng = random.Random(f"layout/{kind}/{seed}")
    senders = KINDS[kind](links, spacing_m, rng)
    if kind == D2D:
        side_m = spacing_m * math.sqrt(links)
        receivers = [_inside(at, senders, side_m, shortest_m, longest_m, rng) for at in senders]
        return d2d_testbed(senders, receivers, channel, sim)
    ratio = longest_m / shortest_m
    receivers = [_away(at, shortest_m * ratio ** rng.random(), rng) for at in senders]
    return _paired(senders, receivers, channel, sim)


def _away(start: Point, length_m: float, rng: random.Random) -> Point:
    angle = rng.random() * math.tau
    return start[0] + length_m * math.cos(angle), start[1] + length_m * math.sin(angle)


def _inside(
    start: Point,
    senders: Sequence[Point],
    side_m: float,
    shortest_m: float,
    longest_m: float,
    rng: random.Random,
) -> Point:
    """A receiver's place in the square, at least 1 m from every sender."""
    for _ in range(1000):
        place = _away(start, rng.uniform(shortest_m, longest_m), rng)
        if 0 <= min(place) <= max(place) <= side_m and all(
            math.dist(place, sender) >= 1 for sender in senders
        ):
            return place
    raise InputError(
        f"d2d: links of {shortest_m:g} to {longest_m:g} m do not fit a square of {side_m:.3g} m "
        "and stay 1 m from every sender; raise spacing_m, or change the lengths"
    )


def _paired(
    senders: Sequence[Point],
    receivers: Sequence[Point],
    channel: ChannelSettings,
    sim: SimSettings | None,
) -> Testbed:
    nodes, links = [], []
    for number, (near, far) in enumerate(zip(senders, receivers, strict=True), 1):
        nodes += [Node(f"s{number}", *near), Node(f"r{number}", *far)]
        links.append(Link(f"l{number}", f"s{number}", f"r{number}"))
    return Testbed(nodes, links, channel, sim=sim or SimSettings())


def d2d_testbed(
    senders: Sequence[Point],
    receivers: Sequence[Point],
    channel: ChannelSettings = _D2D_CHANNEL,
    sim: SimSettings | None = None,
) -> Testbed:
    """Links at these places, on the benchmark's channel: α is 2 up to the knee and 4 beyond."""
    if (channel.alpha, channel.rss_1m_dbm) != (_D2D_CHANNEL.alpha, _D2D_CHANNEL.rss_1m_dbm):
        raise InputError("d2d has its own path loss; leave alpha and rss_1m_dbm as they are")
    testbed = _paired(senders, receivers, channel, sim)
    x, y, _ = testbed.positions_m.T / _KNEE_M
    squared = (x[:, None] - x) ** 2 + (y[:, None] - y) ** 2
    np.fill_diagonal(squared, np.inf)
    rss_mw = from_db(_KNEE_DBM) / np.maximum(squared, squared**2)
    rss_mw[testbed.senders, testbed.receivers] *= from_db(_ANTENNA_DB)
    rss_mw[testbed.receivers, testbed.senders] *= from_db(_ANTENNA_DB)
    return replace(testbed, rss_mw=rss_mw)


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
    require_pairs_among(testbed, None, "links that are drawn at random need")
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
    law = testbed.channel
    least_db = law.noise_dbm + law.beta_db + _SPARE_DB
    free = np.ones(len(testbed.nodes), dtype=bool)
    pairs: list[tuple[int, int]] = []
    for tx in rng.sample(range(len(free)), len(free)):
        if len(pairs) == count:
            break
        if not free[tx]:
            continue
        remoteness = testbed.remoteness(tx)
        if testbed.rss_mw is None:
            reached = remoteness**law.alpha <= from_db(law.rss_1m_dbm - least_db)
        else:
            reached = np.minimum(testbed.rss_mw[tx], testbed.rss_mw[:, tx]) >= from_db(least_db)
        reached[tx] = False
        near = np.flatnonzero(free & reached)
        if len(near):
            nearest = near[np.argsort(remoteness[near], kind="stable")[:_NEIGHBOURS]]
            rx = int(rng.choice(nearest.tolist()))
            free[[tx, rx]] = False
            pairs.append((tx, rx))
    return pairs
