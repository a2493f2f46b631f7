"""``planned`` in measured rooms, with every control slot counted, and against its rivals.

    python benchmarks/planned.py [DATA] [--sets N] [--only PART]

Poisson arrivals at equal rates, for 60,000 slots. Exits 1 if a target is missed. The part
``picture`` draws docs/images/delay.png.
"""

import gc
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from statistics import median
from unittest.mock import patch

import numpy as np

from rooms import Study, row, with_limits
from sdrmaxlsp.protocols.planned import Planned
from sdrmaxlsp.views.figures import render, style
from traffic import (
    CHANGE_SLOT,
    carry,
    changed_at,
    shares,
    slots_to_recover,
    span_walk,
    with_moved_load,
    with_swings,
)

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from support.planned import slots_off_plan, watched  # noqa: E402

RIVALS = {"planned": style.BLUE, "steady": style.RED, "tdma": style.GREY, "max-weight": style.GREEN}


def link_sets(study):
    return [one for name in ("Patwari", "Strasbourg") for one in study.link_sets(study.room(name))]


def planned(testbed, seed, **options):
    return carry(testbed, seed, **{"protocol": "planned"} | options)


def heading():
    columns = "Sets at 95%", "Worst link: median, least", "Delay: median, most", "Control"
    row("Case", "Load", *columns, head=True)


def show(case, load, results):
    """Returns each set's worst link, and the median set's mean delay."""
    worst, delays = shares(results)[1], [one.mean_delay_slots for one in results]
    row(
        case,
        load,
        f"{sum(share >= 0.95 for share in worst)} of {len(worst)}",
        f"{median(worst):.3f}, {min(worst):.3f}",
        f"{median(delays):,.0f}, {max(delays):,.0f}",
        f"{median(one.control_share for one in results):.1%}",
    )
    return np.array(worst), median(delays)


def loads(study):
    heading()
    sets = link_sets(study)
    for load, most_delay in ((0.85, None), (0.8, 100), (0.4, 30), (0.9, None)):
        worst, delay = show("still", load, [planned(lab, seed, load=load) for seed, lab in sets])
        if load == 0.85:
            study.target("95% on every link, in 9 sets of 10", np.mean(worst >= 0.95) >= 0.9)
        if most_delay:
            study.target(f"a delay of at most {most_delay}", delay <= most_delay)


def limits(study):
    heading()
    sets = link_sets(study)
    show("limits on", 0.85, [planned(with_limits(lab), seed, load=0.85) for seed, lab in sets])


def swings(study):
    heading()
    walk, sets = span_walk(study), link_sets(study)
    results = [planned(with_swings(lab, walk, seed), seed, load=0.7) for seed, lab in sets]
    worst, _ = show("the SPAN walk's swings", 0.7, results)
    study.target("90% on every link, in 9 sets of 10", np.mean(worst >= 0.9) >= 0.9)


def lost_control(study):
    heading()
    results, off_plan = [], 0
    for seed, lab in link_sets(study):
        results.append(planned(lab, seed, load=0.8, protocol=(protocol := watched(loss=0.1))))
        off_plan += len(slots_off_plan(protocol, results[-1]))
    show("10% of control packets lost", 0.8, results)
    study.target(f"{off_plan} slots with two plans, or with a node off the plan", not off_plan)


def with_far_swap(testbed, slot):
    """The two senders that are farthest apart, of those whose links would still be viable.

    Returns the testbed that changes, and the still one that it changes into.
    """
    needed_mw = 10 ** ((testbed.channel.noise_dbm + testbed.channel.beta_db + 3) / 10)
    rss_mw, ends = testbed.rss_mw, list(zip(testbed.senders, testbed.receivers, strict=True))
    viable = [
        [a, b]
        for a, to_a in ends
        for b, to_b in ends
        if a < b and min(rss_mw[a, to_b], rss_mw[b, to_a]) > needed_mw
    ]
    pair = max(viable, key=lambda two: np.linalg.norm(np.subtract(*testbed.positions_m[two])))
    order = np.arange(len(rss_mw))
    order[pair] = pair[::-1]
    after_mw = rss_mw[np.ix_(order, order)]
    return changed_at(slot, testbed, after_mw), replace(testbed, rss_mw=after_mw)


def slots_to_drain(result, change):
    """Until the backlog, once it has peaked, is again no more than the most of the last third.

    It is 0 if the backlog does not pass that in the 3,000 slots after the change. A later peak is
    not the change's doing: by chance alone, half of all runs pass it in the middle third.
    """
    slots, queued = np.array(result.over_time.slot) - change, np.array(result.over_time.queued)
    usual = queued[-len(queued) // 3 :].max()
    soon = np.flatnonzero((slots > 0) & (slots <= 3000))
    if queued[peak := soon[queued[soon].argmax()]] <= usual:
        return 0
    return slots[peak + np.argmax(queued[peak:] <= usual)]


@patch("sdrmaxlsp.records.ledger._MOST_STRETCHES", 1000)
def recovery(study):
    """The load is 0.65 of the capacity, before or after the change, whichever is less.

    Each set changes at another point of the period. The backlog is read every 64 slots.
    """
    changes, swapped, shifted = [], [], []
    for seed, lab in link_sets(study):
        changes.append(at := CHANGE_SLOT + int(np.random.default_rng(seed).integers(5000)))
        changing, after = with_far_swap(lab, at)
        least = min(carry(one, seed, duration=1).capacity for one in (lab, after))
        swapped.append(planned(changing, seed, rate=0.65 * least / len(lab.links)))
        with tempfile.TemporaryDirectory() as folder:
            path = with_moved_load(lab, seed, 0.65, Path(folder, "arrivals.csv"), at)
            shifted.append(planned(lab, seed, arrivals=path))
    columns = "Delivers 97% again: median, most", "Backlog is gone", "Worst link: least"
    row("Change, at 0.65", *columns, head=True)
    for change, results in ("two senders swap places", swapped), ("the load moves", shifted):
        rate = [np.inf if n == "never" else n for n in map(slots_to_recover, results, changes)]
        gone, worst = list(map(slots_to_drain, results, changes)), min(shares(results)[1])
        row(change, *(f"{median(x):,.0f}, {max(x):,.0f}" for x in (rate, gone)), f"{worst:.3f}")
        # A link that never recovers would make its own backlog look usual.
        study.target("it delivers again within 2,000 slots", max(rate) <= 2000 and worst >= 0.97)
        soon = sum(slots <= 2000 for slots in gone)
        study.target(f"the backlog is gone by then in {soon} of {len(gone)}", soon == len(gone))


def stalls(study):
    """The CPU time that a leader's program takes between two slots."""
    row(
        "Room, links",
        "Longest step, ms",
        "A whole plan, ms",
        "Slots that it is spread over",
        head=True,
    )
    for name in "Patwari", "Strasbourg", "Lille":
        steps_s = {}

        class Timed(Planned):
            def receiver(self, end, steps_s=steps_s):
                program, answer, slot = super().receiver(end), None, -1
                while True:
                    start_s = time.thread_time()
                    action = program.send(answer)
                    steps_s[slot] = max(steps_s.get(slot, 0), time.thread_time() - start_s)
                    answer, slot = (yield action), action.slot

        lab = study.link_sets(study.room(name))[0][1]
        links = len(lab.links)
        gc.disable()  # Here one process has the objects of all nodes, and an agent has not.
        result = planned(lab, 0, rate=1.5 / links, protocol=Timed, duration=120 * links)
        gc.enable()
        stop = result.frames[-1].slot
        plan_s = sum(steps_s[slot] for slot in range(stop - links, stop))
        row(f"{name}, {links}", f"{1e3 * max(steps_s.values()):.1f}", f"{1e3 * plan_s:.0f}", links)


def picture(study):
    """On the first link set in Patwari. A line ends at the last load of which it delivers 97%."""
    seed, lab = study.link_sets(study.room("Patwari"))[0]
    row("Protocol", "Load", "Delivered", "Delay", head=True)
    with render.house_style():
        figure, axes = style.new_axes(3.2)
        for protocol, colour in RIVALS.items():
            points = []
            for load in 0.1, 0.3, 0.45, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95:
                result = carry(lab, seed, load=load, protocol=protocol)
                share = result.delivered / result.offered
                row(protocol, load, f"{share:.3f}", f"{result.mean_delay_slots:,.1f}")
                if share < 0.97:
                    break
                points.append((load, result.mean_delay_slots))
            axes.plot(*zip(*points, strict=True), "o-", ms=3, color=colour, label=protocol)
        axes.set(xlabel="load (share of capacity)", ylabel="mean delay (slots)", yscale="log")
        axes.set_xlim(0, 1)
        axes.yaxis.set_major_formatter("{x:,g}")
        axes.grid(axis="y")
        style.legend_above(figure)
        (ROOT / "docs/images/delay.png").write_bytes(render.render(figure, "png", 130))


if __name__ == "__main__":
    parts = [loads, swings, recovery, lost_control, limits, stalls, picture]
    sys.exit(Study(__doc__, 10, parts).run())
