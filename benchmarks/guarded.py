"""``guarded`` beside Wi-Fi and a walking person, and its slots at several sizes.

    python benchmarks/guarded.py [DATA] [--sets 60] [--only bursts|walks|sizes]

Each run has fresh links, and starts at a random time of its recording.
"""

import random
import sys
from statistics import fmean

import numpy as np

import sdrmaxlsp
from rooms import Study, levels_of, mean_of, row, served
from sdrmaxlsp.jobs.run.programs import setting_of
from sdrmaxlsp.protocols.constants import MaxLspOptions
from sdrmaxlsp.protocols.maxlsp import MaxLsp
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.records.verdicts import true_instance
from sdrmaxlsp.testbed.layouts import generate

BUSY = {"Strasbourg": ("rooms/iotlab-strasbourg", 30), "SPAN": ("rooms/span-basement-10", 5)}
BUSY_SETS, TRACE_S = 25, 197
WALKS = {
    "Utah": ("moving/utah-rti-28-walk", 14, (0, 27)),
    "SPAN": ("moving/span-basement-10-walk", 5, (56, 360)),
}
"""The folder, the links, and when the person walks."""
OUTAGES = 0.5, 0.1, 0.01


def room_of(folder, **sim):
    channel, sim = {"noise_dbm": -100, "beta_db": 6}, {"rss": str(folder / "rss.csv"), **sim}
    nodes = str(folder / "nodes.csv")
    return sdrmaxlsp.load_testbed({"nodes": nodes, "channel": channel, "sim": sim})


def run(testbed, seed, span_s=(0, 0), **parameters):
    parameters["sim.start_s"] = random.Random(seed).uniform(*span_s)
    options = {"protocol": "guarded", "parameters": parameters, "outage_s": 10}
    return sdrmaxlsp.run(testbed, seed=seed, optimum=False, **options)


def bursts(study):
    trace = str(study.data / "interference/meyer-heavy.csv.gz")
    row("Room", "Share", "SINRs within 1 dB", "Said busy", "Outage", head=True)
    met = True
    for name, (folder, links) in BUSY.items():
        room = room_of(study.data / folder, interference=[{"trace": trace}])
        shares, close, said, outages = [], [], [], []
        for seed, testbed in study.link_sets(room, links)[:BUSY_SETS]:
            result = run(testbed, seed, (0, TRACE_S))
            true_db = 10 * np.log10(true_instance(testbed, seed).sinr(levels_of(testbed, result)))
            close += (abs(true_db - list(result.sinr_db.values())) <= 1).tolist()
            shares.append(served(testbed, result) / study.optimum(testbed, seed))
            said.append(any("the band was busy" in warning for warning in result.warnings))
            outages += result.outage.values()
        counts = (f"{sum(flags)} of {len(flags)}" for flags in (close, said))
        row(name, mean_of(shares), *counts, f"{fmean(outages):.1%}")
        met &= fmean(shares) >= 0.85 and fmean(close) >= 0.95 and all(said)
    study.target("0.85 of the quiet optimum, 95% of SINRs within 1 dB, and a warning", met)


def walks(study):
    row("Room", "`outage`", "Share", "Mean outage", head=True)
    met = True
    for name, (folder, links, span_s) in WALKS.items():
        moving = study.data / folder
        room = room_of(moving, rss_over_time=str(moving / "rss_over_time.csv.gz"))
        link_sets = study.link_sets(room, links)
        for asked in OUTAGES:
            shares, outages = [], []
            for seed, testbed in link_sets:
                own = list(run(testbed, seed, span_s, outage=asked).outage.values())
                shares.append((len(own) - sum(own)) / study.optimum(testbed, seed))
                outages += own
            row(name, asked, mean_of(shares), f"{fmean(outages):.1%}")
            met &= asked != 0.1 or (fmean(shares) >= 0.8 and fmean(outages) <= asked)
    study.target("asked for 10%: 0.80 of the still optimum, and no more outage than that", met)


def sizes(study):
    row("Links", "Chosen", "Slots", "On air", "maxlsp's slots", head=True)
    for links in (3, 16, 100, 1000):
        testbed = generate("uniform", links)
        result, paper = run(testbed, 0), MaxLsp(setting_of(testbed, RunOptions()), MaxLspOptions())
        counts = links, len(result.meeting_beta), result.slots, result.slots_on_air, paper.slots
        row(*(f"{count:,}" for count in counts))


if __name__ == "__main__":
    sys.exit(Study(__doc__, 60, [bursts, walks, sizes]).run())
