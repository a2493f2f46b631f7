"""``guarded`` on radios with limits, beside Wi-Fi and a walking person, and its slots.

    python benchmarks/guarded.py [DATA] [--sets 20] [--only limits|bursts|walks|audit|sizes]

Each run has fresh links, and starts at a random time of its recording.
"""

import random
import sys
import tempfile
from pathlib import Path
from statistics import fmean

import numpy as np

import sdrmaxlsp
from rooms import ROOMS, Study, levels_of, mean_of, row, served, with_limits
from sdrmaxlsp.jobs.run.programs import setting_of
from sdrmaxlsp.protocols.constants import MaxLspOptions
from sdrmaxlsp.protocols.guarded import Guarded
from sdrmaxlsp.protocols.maxlsp import MaxLsp
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.records.verdicts import true_instance
from sdrmaxlsp.testbed.layouts import draw_links, generate

FULL_LINKS = 10
"""Rooms of up to this many links get all the sets."""
SMALL = {"POWDER": ("rooms/powder-rooftop-8", 2), "SPAN": ("rooms/span-basement-10", 5)}
BUSY = {"SPAN": SMALL["SPAN"], "Strasbourg": ("rooms/iotlab-strasbourg", 30)}
TRACE_S = 197
WALKS = {
    "Utah": ("moving/utah-rti-28-walk", 14, (0, 27)),
    "SPAN": ("moving/span-basement-10-walk", 5, (56, 360)),
}
"""The folder, the links, and when the person walks."""
OUTAGES = 0.5, 0.1, 0.01
BURSTS_MS, BURSTS_DBM = (10, 50, 100, 125, 150, 250), (-64, -55)
BURST_AT_S, AUDIT_FROM_END_S = 100, 0.45


def room_of(folder, **sim):
    channel, sim = {"noise_dbm": -100, "beta_db": 6}, {"rss": str(folder / "rss.csv"), **sim}
    nodes = str(folder / "nodes.csv")
    return sdrmaxlsp.load_testbed({"nodes": nodes, "channel": channel, "sim": sim})


def run(testbed, seed, span_s=(0, 0), **parameters):
    parameters["sim.start_s"] = random.Random(seed).uniform(*span_s)
    options = {"protocol": "guarded", "parameters": parameters, "outage_s": 10}
    return sdrmaxlsp.run(testbed, seed=seed, optimum=False, **options)


def air_s(testbed, result):
    """The protocol's time on the air."""
    reading_s = result.band.reading_s if result.band else 0
    return (result.slots_on_air + result.retake_slots) * max(testbed.sim.slot_s, reading_s)


def sets_of(study, room, links=None):
    """A run's cost grows faster than its links, so larger rooms get fewer sets."""
    links = links or len(room.links)
    count = max(len(study.seeds) * FULL_LINKS // max(links, FULL_LINKS), 2)
    return [(seed, draw_links(room, links, seed)) for seed in study.seeds[:count]]


def limits(study):
    heads = "One power", "Power control", "Ratio", "Feasible", "On the air, s"
    row("Room", "Sets", *heads, head=True)
    rooms = {name: (room_of(study.data / folder), n) for name, (folder, n) in SMALL.items()}
    rooms |= {name: (study.room(name), None) for name in ROOMS}
    shares, ratios, feasible = [], [], []
    for name, (room, links) in rooms.items():
        one, many, whole = [], [], []
        for seed, testbed in sets_of(study, with_limits(room), links):
            for runs, power_control in ((one, False), (many, True)):
                result = run(testbed, seed, power_control=power_control)
                good = served(testbed, result)
                runs.append((good / study.optimum(testbed, seed), air_s(testbed, result)))
                whole.append(good == len(result.selected))
        (plain, plain_s), (power, power_s) = zip(*one, strict=True), zip(*many, strict=True)
        shares.append(fmean(plain))
        ratios.append(fmean(power) / fmean(plain))
        feasible += whole
        cells = mean_of(plain), mean_of(power), f"{ratios[-1]:.2f}", count_of(whole)
        row(name, len(one), *cells, f"{fmean(plain_s):.0f}; {fmean(power_s):.0f}")
    study.target(f"lowest room at one power {min(shares):.3f}, of 0.90", min(shares) >= 0.9)
    study.target(f"lowest ratio {min(ratios):.3f}, of 0.97", min(ratios) >= 0.97)
    study.target(f"feasible runs {fmean(feasible):.1%}, of 99%", fmean(feasible) >= 0.99)


def count_of(flags):
    return f"{sum(flags)} of {len(flags)}"


def outage_of(outages):
    return f"{fmean(outages):.1%}; {max(outages):.0%}"


def bursts(study):
    trace = str(study.data / "interference/meyer-heavy.csv.gz")
    heads = "SINRs within 1 dB", "Said busy", "Reading, ms", "On the air, s", "Outage; worst"
    row("Room", "Sets", "Share", *heads, head=True)
    met = True
    for name, (folder, links) in BUSY.items():
        room = with_limits(room_of(study.data / folder, interference=[{"trace": trace}]))
        shares, close, said, outages, readings_ms, times_s = [], [], [], [], [], []
        for seed, testbed in sets_of(study, room, links):
            result = run(testbed, seed, (0, TRACE_S))
            true_db = 10 * np.log10(true_instance(testbed, seed).sinr(levels_of(testbed, result)))
            close += (abs(true_db - list(result.sinr_db.values())) <= 1).tolist()
            shares.append(served(testbed, result) / study.optimum(testbed, seed))
            said.append(any("the band was busy" in warning for warning in result.warnings))
            outages += result.outage.values()
            readings_ms.append(1e3 * result.band.reading_s if result.band else 0)
            times_s.append(air_s(testbed, result))
        times = f"{min(readings_ms):.0f} to {max(readings_ms):.0f}", f"{fmean(times_s):.0f}"
        counts = count_of(close), count_of(said)
        row(name, len(shares), mean_of(shares), *counts, *times, outage_of(outages))
        met &= fmean(shares) >= 0.85 and fmean(close) >= 0.95 and all(said)
    study.target("0.85 of the quiet optimum, 95% of SINRs within 1 dB, and a warning", met)


def walks(study):
    row("Room", "Sets", "`outage`", "Share", "On the air, s", "Outage; worst", head=True)
    met = True
    for name, (folder, links, span_s) in WALKS.items():
        moving = study.data / folder
        room = with_limits(room_of(moving, rss_over_time=str(moving / "rss_over_time.csv.gz")))
        link_sets = sets_of(study, room, links)
        for asked in OUTAGES:
            shares, outages, times_s = [], [], []
            for seed, testbed in link_sets:
                result = run(testbed, seed, span_s, outage=asked)
                own = list(result.outage.values())
                shares.append((len(own) - sum(own)) / study.optimum(testbed, seed))
                outages += own
                times_s.append(air_s(testbed, result))
            cells = mean_of(shares), f"{fmean(times_s):.0f}", outage_of(outages)
            row(name, len(shares), asked, *cells)
            met &= asked != 0.1 or (fmean(shares) >= 0.8 and fmean(outages) <= asked)
    study.target("asked for 10%: 0.80 of the still optimum, and no more outage than that", met)


class SecondEdition(Guarded):
    """The audit as release 0.3.0 had it, to show that the bursts find their mark."""

    latest_edition = 2


def lab_with_burst(folder, length_s, power_dbm):
    """With one phase both links join, unheard by each other. That leaves a0 0.4 dB under β.

    Only its receiver hears the burst. If that dropped the other link, a0 would meet β after all.
    """
    rss, trace = folder / "rss.csv", folder / f"{length_s}{power_dbm}.csv"
    rss.write_text("tx,rx,rss_dbm\na,b,-60\nb,a,-60\nc,d,-60\nd,c,-60\nc,b,-65.6\n")
    steps = (0, -130), (0.01, -130), (BURST_AT_S, power_dbm), (BURST_AT_S + length_s, -130)
    lines = [f"{time_s},{dbm}\n" for time_s, dbm in (*steps, (1000, -130))]
    trace.write_text("time_s,power_dbm\n" + "".join(lines))
    return sdrmaxlsp.load_testbed(
        {
            "nodes": [{"node": name, "x_m": x, "y_m": 0} for x, name in enumerate("abcd")],
            "links": [{"link": "a0", "tx": "a", "rx": "b"}, {"link": "c0", "tx": "c", "rx": "d"}],
            "channel": {"noise_dbm": -100, "beta_db": 6, "alpha": 3, "rss_1m_dbm": -40},
            "sim": {"rss": str(rss), "interference": [{"trace": str(trace), "nodes": ["b"]}]},
        }
    )


def slide(testbed, protocol, length_s):
    """Whether a0 passed, for each place of the burst from the search's end to the run's."""

    def once(start_s, outage_s=0):
        parameters = {"phases": 1, "cycles": 1, "sim.start_s": start_s}
        options = {"protocol": protocol, "parameters": parameters, "outage_s": outage_s}
        return sdrmaxlsp.run(testbed, optimum=False, **options)

    quiet = once(0, outage_s=0.1)
    assert quiet.selected == ["c0"] and quiet.links["a0"].reason.endswith("(audit)")
    end_s = quiet.over_time.time_s[0]
    places_s = np.arange(end_s - AUDIT_FROM_END_S - length_s, end_s, testbed.sim.slot_s)
    return ["a0" in once(BURST_AT_S - float(place_s)).selected for place_s in places_s]


def audit(study):
    row("Burst, ms", "Passed under β", "In edition 2", head=True)
    now, before = [], []
    with tempfile.TemporaryDirectory() as folder:
        for length_ms in BURSTS_MS:
            labs = [lab_with_burst(Path(folder), length_ms / 1e3, dbm) for dbm in BURSTS_DBM]
            found = [
                [passed for lab in labs for passed in slide(lab, protocol, length_ms / 1e3)]
                for protocol in (Guarded, SecondEdition)
            ]
            row(length_ms, *map(count_of, found))
            now, before = now + found[0], before + found[1]
    text = f"no burst fools the audit: {count_of(now)}, and {count_of(before)} in edition 2"
    study.target(text, any(before) and not any(now))


def sizes(study):
    row("Links", "Chosen", "Slots", "On air", "maxlsp's slots", head=True)
    for links in (3, 16, 100, 1000):
        testbed = generate("uniform", links)
        result, paper = run(testbed, 0), MaxLsp(setting_of(testbed, RunOptions()), MaxLspOptions())
        counts = links, len(result.meeting_beta), result.slots, result.slots_on_air, paper.slots
        row(*(f"{count:,}" for count in counts))


if __name__ == "__main__":
    sys.exit(Study(__doc__, 20, [limits, bursts, walks, audit, sizes]).run())
