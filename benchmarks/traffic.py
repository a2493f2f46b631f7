"""``steady`` and the baselines under traffic, in measured rooms, with every control slot counted.

    python benchmarks/traffic.py [DATA] [--sets N] [--only PART]

Poisson arrivals at equal rates, for 60,000 slots. Exits 1 if a target is missed.
"""

import sys
import tempfile
import tracemalloc
from dataclasses import replace
from pathlib import Path
from statistics import fmean

import numpy as np

import sdrmaxlsp
from rooms import Study, row, with_limits
from sdrmaxlsp.controller.band_watch import WATCH_EVERY
from sdrmaxlsp.model.recordings import Moving, Recordings
from sdrmaxlsp.testing import generate

SLOTS = 60_000
CASES = [("Patwari", 8), ("Patwari", 22), ("Strasbourg", 30)]
BASELINES = ["tdma", "aloha", "queue-csma", "guarded", "lqf", "max-weight"]
WALK_S = 56, 376
CHANGE_SLOT = 20_000
OPENING_SLOTS = 21
"""How long a run measures the noise and the band before its first slot."""


def carry(testbed, seed, **options):
    return sdrmaxlsp.traffic(testbed, seed=seed, **{"duration": SLOTS} | options)


def shares(results):
    """The share delivered in each run, and that of its worst link."""
    worst = [min(x.delivered / x.offered for x in one.links.values()) for one in results]
    return [one.delivered / one.offered for one in results], worst


def show(label, results):
    total, worst = shares(results)
    row(
        *label,
        f"{fmean(total):.3f} ({min(total):.3f})",
        f"{fmean(worst):.2f} ({min(worst):.2f})",
        f"{fmean(one.mean_delay_slots for one in results):,.0f}",
        f"{fmean(one.p99_delay_slots for one in results):,.0f}",
        f"{fmean(one.control_share for one in results):.1%}",
    )
    assert all(one.throughput <= 1.001 * one.capacity for one in results)
    return total, worst


def heading(*first):
    row(*first, "Delivered (least)", "Worst link (least)", "Delay", "99%", "Control", head=True)


def loads(study):
    heading("Room, links", "Load")
    for load, limits in ((0.8, True), (0.8, False), (0.9, False)):
        for name, links in CASES:
            room = study.room(name)
            sets = study.link_sets(with_limits(room) if limits else room, links)
            results = [carry(testbed, seed, load=load) for seed, testbed in sets]
            total, worst = show([f"{name}, {links}" + ", limits on" * limits, load], results)
            if load == 0.8:
                good = sum(t >= 0.97 and w >= 0.9 for t, w in zip(total, worst, strict=True))
                study.target(
                    f"97%, and 90% on every link: {good} of {len(sets)}", good == len(sets)
                )


def baselines(study):
    heading("Protocol", "Load")
    sets = study.link_sets(study.room("Patwari"), 8)
    for load in (0.2, 0.4, 0.8):
        for protocol in ("steady", *BASELINES):
            results = [carry(lab, seed, load=load, protocol=protocol) for seed, lab in sets]
            show([protocol, load], results)
    results = [carry(lab, seed, load=0.95, protocol="max-weight") for seed, lab in sets]
    study.target("max-weight is stable", min(show(["max-weight", 0.95], results)[0]) > 0.995)


def with_swings(testbed, walk, seed):
    """Each pair takes the swings of a pair of the walk, the same both ways, about its own mean."""
    during = (WALK_S[0] <= walk.times_s) & (walk.times_s < WALK_S[1])
    pairs = walk.senders * 1000 + walk.receivers
    series = [np.flatnonzero(during & (pairs == pair)) for pair in np.unique(pairs[during])]
    rng, nodes, columns = np.random.default_rng(seed), testbed.linked_nodes, []
    for one, other in ((a, b) for a in nodes for b in nodes if a < b):
        rows = series[rng.integers(len(series))]
        swings_db = 10 * np.log10(walk.powers_mw[rows])
        factors = np.roll(10 ** ((swings_db - swings_db.mean()) / 10), rng.integers(len(rows)))
        for tx, rx in ((one, other), (other, one)):
            ends = np.full((2, len(rows)), [[tx], [rx]])
            columns.append(
                [walk.times_s[rows] - WALK_S[0], *ends, testbed.rss_mw[tx, rx] * factors]
            )
    return moved(testbed, np.hstack(columns))


def moved(testbed, table):
    times_s, senders, receivers, powers_mw = table[:, np.argsort(table[0], kind="stable")]
    moving = Moving(times_s, senders.astype(np.intp), receivers.astype(np.intp), powers_mw)
    return replace(testbed, recordings=Recordings(moving))


def span_walk(study):
    folder = study.data / "moving" / "span-basement-10-walk"
    files = {"rss": str(folder / "rss.csv"), "rss_over_time": str(folder / "rss_over_time.csv.gz")}
    channel = {"noise_dbm": -100, "beta_db": 6}
    tables = {"nodes": str(folder / "nodes.csv"), "channel": channel, "sim": files}
    return sdrmaxlsp.load_testbed({"format": 1, **tables}).recordings.moving


def swings(study):
    walk = span_walk(study)
    heading("Room, links, with a walk's swings")
    for name, links in CASES:
        sets = study.link_sets(study.room(name), links)
        results = [carry(with_swings(lab, walk, seed), seed, load=0.65) for seed, lab in sets]
        study.target("95% at 0.65", min(show([f"{name}, {links}"], results)[0]) >= 0.95)


def slots_to_recover(result, change=CHANGE_SLOT):
    """Until 3,000 slots in a row deliver 97% of what arrives in them, from then to the end."""
    course = result.over_time
    width = round(3000 / course.slot[0])
    offered, delivered = (
        np.convolve(x, np.ones(width), "valid") for x in (course.offered, course.delivered)
    )
    short = np.flatnonzero(delivered < 0.97 * offered)
    if short.size and short[-1] == len(offered) - 1:
        return "never"
    return max(course.slot[short[-1]] - change, 0) if short.size else 0


def changed_at(slot, testbed, after_mw):
    """The room's clock also runs while the band is checked, which the count of slots leaves out."""
    cells = np.nonzero(after_mw != testbed.rss_mw)
    at_s = (OPENING_SLOTS + slot + slot // WATCH_EVERY) * testbed.sim.slot_s
    return moved(testbed, np.array([np.full(len(cells[0]), at_s), *cells, after_mw[cells]]))


def with_swap(testbed):
    """The senders of two links, each in the other's place. Both links must still be viable."""
    needed_mw = 10 ** ((testbed.channel.noise_dbm + testbed.channel.beta_db + 3) / 10)
    rss_mw, ends = testbed.rss_mw, list(zip(testbed.senders, testbed.receivers, strict=True))
    one, other = max(
        ((a, b) for a in ends for b in ends if len({*a, *b}) == 4),
        key=lambda pair: min(rss_mw[pair[0][0], pair[1][1]], rss_mw[pair[1][0], pair[0][1]]),
    )
    assert min(rss_mw[one[0], other[1]], rss_mw[other[0], one[1]]) > needed_mw
    order = np.arange(len(rss_mw))
    order[[one[0], other[0]]] = other[0], one[0]
    return changed_at(CHANGE_SLOT, testbed, rss_mw[np.ix_(order, order)])


def with_moved_load(testbed, seed, load, path, change=CHANGE_SLOT):
    """First the even links carry the load, and then the odd ones."""
    rng, lines = np.random.default_rng(seed), ["slot,link"]
    for half, slots in enumerate((range(change), range(change, SLOTS))):
        links = testbed.links[half::2]
        rate = load * carry(testbed.with_links(links), seed, duration=1).capacity / len(links)
        for link in links:
            arrivals = rng.integers(slots.start, slots.stop, rng.poisson(rate * len(slots)))
            lines += [f"{slot},{link.name}" for slot in arrivals]
    path.write_text("\n".join(lines))
    return path


def recovery(study):
    row("Room, links, at 0.65", "Slots after a swap", "After the load moves", head=True)
    for name, links in CASES:
        swapped, shifted = [], []
        for seed, lab in study.link_sets(study.room(name), links):
            swapped.append(slots_to_recover(carry(with_swap(lab), seed, load=0.65)))
            with tempfile.TemporaryDirectory() as folder:
                path = with_moved_load(lab, seed, 0.65, Path(folder, "arrivals.csv"))
                shifted.append(slots_to_recover(carry(lab, seed, arrivals=path)))
        row(f"{name}, {links}", swapped, shifted)
        study.target("it recovers", "never" not in swapped + shifted)


def memory(study):
    testbed, peaks = generate("uniform", 4, 0), []
    carry(testbed, 0, duration=1000)
    for slots in (20_000, 200_000):
        tracemalloc.start()
        carry(testbed, 0, load=0.5, duration=slots)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    found = f"ten times the slots take {peaks[1] / peaks[0]:.2f} times the {peaks[0]:.1f} MB"
    study.target(found, peaks[1] < 1.5 * peaks[0])


if __name__ == "__main__":
    sys.exit(Study(__doc__, 5, [loads, baselines, swings, recovery, memory]).run())
