"""Traffic on several channels: the capacity that a choice of channels gives, and what it costs.

    python benchmarks/traffic_channels.py [DATA] [--sets 20] [--only capacity|choosers|emulated]

Each run has fresh links with equal rates, in a measured room on four channels.
"""

import sys
import time
from itertools import cycle
from statistics import fmean

from msgspec.structs import replace

import sdrmaxlsp
from channels import FOURS, LINKS, room_of
from rooms import Study, mean_of, row

CHOOSERS = ("csma", {}), ("guarded", {"cycles": 1}), ("guarded", {"cycles": 4}), ("guarded", {})
LOAD, SLOTS = 0.7, 4000


def on(testbed, channels_hz):
    pairs = zip(testbed.links, channels_hz, strict=False)
    return testbed.with_links([replace(link, channel_hz=hz) for link, hz in pairs])


def capacity_of(testbed, seed):
    return sdrmaxlsp.traffic(testbed, protocol="tdma", rate=1, duration=1, seed=seed).capacity


def capacity(study):
    heads = "One channel", "Dealt in turn", "Chosen on the air", "Delivered by planned"
    row("Room", "Channels", *heads, head=True)
    for name, links in LINKS.items():
        for numbers in FOURS:
            found = []
            for seed, lab in study.link_sets(room_of(study, name, numbers), links):
                rivals = lab.on_channels(lab.channels_hz[0]), on(lab, cycle(lab.channels_hz))
                own = sdrmaxlsp.traffic(
                    lab, protocol="planned", load=LOAD, duration=SLOTS, seed=seed
                )
                others = (capacity_of(one, seed) for one in rivals)
                found.append([*others, own.capacity, own.delivered / own.offered])
            row(name, str(numbers)[1:-1], *map(mean_of, zip(*found, strict=True)))


def choosers(study):
    """``traffic`` chooses as ``schedule`` does with guarded and 4 cycles."""
    row("Chosen by", "Capacity", "Slots on the air", "CPU seconds", head=True)
    sets = study.link_sets(room_of(study, "Strasbourg", FOURS[0]), LINKS["Strasbourg"])
    for protocol, own in CHOOSERS:
        found = []
        for seed, lab in sets:
            began_s = time.process_time()
            full = sdrmaxlsp.schedule(lab, protocol=protocol, parameters=own, seed=seed)
            took_s = time.process_time() - began_s
            won_hz = (full.channel_hz.get(link.name, lab.channels_hz[0]) for link in lab.links)
            found.append([capacity_of(on(lab, won_hz), seed), full.slots_on_air, took_s])
        most, slots, seconds = zip(*found, strict=True)
        row(f"{protocol} {own}", mean_of(most), f"{fmean(slots):,.0f}", f"{fmean(seconds):.2f}")


def emulated(study):
    """Three links side by side on emulated Plutos, of which one channel holds only one."""
    lab = sdrmaxlsp.load_testbed(
        {
            "nodes": [{"node": f"n{n}", "x_m": 2 * (n % 2), "y_m": n // 2 / 2} for n in range(6)],
            "links": [{"link": f"l{n}", "tx": f"n{n}", "rx": f"n{n + 1}"} for n in (0, 2, 4)],
            "channel": {"noise_dbm": -100, "beta_db": 6, "alpha": 3, "rss_1m_dbm": -55},
            "radio": {"frequencies_hz": [2405e6, 2425e6, 2450e6]},
        }
    )
    row("Channels", "Slots on the air to choose", "Seconds for a run of one slot", head=True)
    for name, one in (("given", on(lab, lab.channels_hz)), ("chosen", lab)):
        began_s = time.monotonic()
        choice = sdrmaxlsp.traffic(
            one, protocol="tdma", rate=1, duration=1, emulate="pluto", seed=study.seeds[0]
        ).channel_choice
        row(name, choice.slots_on_air if choice else 0, f"{time.monotonic() - began_s:.1f}")


if __name__ == "__main__":
    sys.exit(Study(__doc__, 20, [capacity, choosers, emulated]).run())
