"""Several channels in two measured rooms: the share of the joint optimum, and what it costs.

    python benchmarks/channels.py [DATA] [--sets 40] [--only shares|optimum]

Each run has fresh links. The radios are simulated, with leakage between the channels.
"""

import itertools
import sys
import time
from pathlib import Path
from statistics import fmean

import sdrmaxlsp
from rooms import OPTIMUM_SECONDS, ROOMS, Study, mean_of, row, with_limits
from sdrmaxlsp.records.verdicts import find_optimum
from sdrmaxlsp.records.visits import channels_after

LINKS = {"Strasbourg": 30, "Lyon": 8}
FOURS = (11, 15, 20, 26), (12, 18, 19, 24)
"""IEEE 802.15.4's numbers. The second four played no part in tuning, and two are neighbours."""
EXAMPLE = Path(__file__).parents[1] / "examples" / "take_turns.py"
RIVALS = {"strongest": "strongest", "random-channel": "random-channel", "take_turns": EXAMPLE}
SLOW_SETS = 20
"""For radios with limits, and for ``maxlsp``, whose constants are tuned for each set in Lyon."""


def room_of(study, name, numbers, beta_db=6):
    return sdrmaxlsp.load_testbed(
        {
            "nodes": str(study.data / "rooms" / ROOMS[name] / "nodes.csv"),
            "channel": {"noise_dbm": -100, "beta_db": beta_db},
            "radio": {"frequencies_hz": [2405e6 + 5e6 * (number - 11) for number in numbers]},
            "sim": {"rss": str(study.data / "channels" / f"{ROOMS[name]}.csv.gz")},
        }
    )


def run_all(sets, protocol):
    return [sdrmaxlsp.run(one, protocol=protocol, seed=seed, optimum=False) for seed, one in sets]


def shares_of(results, best):
    return [len(one.meeting_beta) / size for one, size in zip(results, best, strict=False)]


def cell(results, best):
    return f"{mean_of(shares_of(results, best))}, {fmean(one.feasible for one in results):.0%}"


def shares(study):
    heads = "Optimum", "guarded", "First visits only", "Slots", "With limits", *RIVALS, "maxlsp"
    row("Room", "Channels", *heads, head=True)
    least, whole, dearest = 1.0, 1.0, 0.0
    for (name, links), numbers in itertools.product(LINKS.items(), FOURS):
        sets = study.link_sets(room_of(study, name, numbers), links)
        best = [find_optimum(one, "sim", seed, OPTIMUM_SECONDS)[0].bound for seed, one in sets]
        runs = run_all(sets, "guarded")
        first = fmean(
            len(channels_after(one.visits[: len(numbers)])) / size
            for one, size in zip(runs, best, strict=True)
        )
        seed, testbed = sets[0]
        (single,) = run_all([(seed, testbed.on_channels(testbed.channels_hz[0]))], "guarded")
        cost = max(one.slots for one in runs) / (len(numbers) * single.slots)
        others = [
            run_all([(seed, with_limits(one)) for seed, one in sets[:SLOW_SETS]], "guarded"),
            *(run_all(sets, protocol) for protocol in RIVALS.values()),
            run_all(sets[:SLOW_SETS], "maxlsp"),
        ]
        cells = f"{fmean(best):.1f}", cell(runs, best), f"{first:.2f}", f"{cost:.2f}"
        row(name, str(numbers)[1:-1], *cells, *(cell(results, best) for results in others))
        least, dearest = min(least, fmean(shares_of(runs, best))), max(dearest, cost)
        whole = min(whole, fmean(one.feasible for one in runs))
    study.target(f"lowest share {least:.3f}, of 0.90", least >= 0.9)
    study.target(f"fewest feasible runs {whole:.1%}, of 95%", whole >= 0.95)
    study.target(f"most slots {dearest:.3f} runs for each channel, of 2", dearest <= 2)


def optimum(study):
    """At 6 dB, 16 channels hold every link. Fewer channels, or a higher β, are harder."""
    row("Channels", "β, dB", "Limit, s", "Found", "At most", "Seconds", head=True)
    longest = 0
    for step, beta_db, limit_s in ((1, 6, 30), (1, 25, 30), (2, 6, 30), (2, 6, 2)):
        room, found = room_of(study, "Strasbourg", range(11, 27, step), beta_db), []
        for seed, testbed in study.link_sets(room, LINKS["Strasbourg"])[:3]:
            began_s = time.monotonic()
            best, _ = find_optimum(testbed, "sim", seed, limit_s)
            took_s = time.monotonic() - began_s
            longest = max(longest, took_s / limit_s)
            found.append((best.size, best.bound, round(took_s, 1)))
        columns = (str(values)[1:-1] for values in zip(*found, strict=True))
        row(len(room.channels_hz), beta_db, limit_s, *columns)
    study.target(f"longest {longest:.2f} of its limit", longest <= 1.1)


if __name__ == "__main__":
    sys.exit(Study(__doc__, 40, [shares, optimum]).run())
