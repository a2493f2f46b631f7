"""ping and iperf3 over two emulated Plutos. Exits 1 if a target is missed.

    python benchmarks/real_data.py [--protocol tdma] [BETA_DB ...]

It needs what --tun needs, and two idle cores. Each β has two runs: an idle one for ping, whose mean
slot is the yardstick, and one in which iperf3 offers more than the link carries.
"""

import argparse
import json
import os
import re
import signal
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import sdrmaxlsp
from sdrmaxlsp.radio.base import RadioSettings
from sdrmaxlsp.radio.modem.format import pick_format
from sdrmaxlsp.records.traffic import Traffic

LEAST_SHARE, MOST_SLOTS = 0.5, 6
OFFERED_SHARE, SECONDS, PINGS = 0.7, 8, 20
Enter = dict[str, str]


def output(enter: str, command: str) -> str:
    return subprocess.check_output(f"{enter} {command}".split(), text=True, timeout=60)


def ping_s(enter: Enter, _: float) -> float:
    said = output(enter["a"], f"ping -c {PINGS} -i 0.337 10.9.0.2")
    times_ms = list(map(float, re.findall(r"time=([\d.]+)", said)))
    assert len(times_ms) == PINGS, said
    return statistics.fmean(times_ms) / 1e3


def goodput_bps(enter: Enter, beta_db: float) -> float:
    offered_bps = OFFERED_SHARE * pick_format(RadioSettings(), beta_db, 1).rate_bps
    server = f"{enter['b']} timeout 60 iperf3 --server --one-off".split()
    with subprocess.Popen(server, stdout=subprocess.DEVNULL):
        time.sleep(0.5)
        # The client spins while the queue drains, and must not take a core from the agents.
        client = f"chrt --batch 0 iperf3 -c 10.9.0.2 -u -b {offered_bps:.0f} -t {SECONDS} -J"
        said = output(enter["a"], client)
    return float(json.loads(said)["end"]["sum_received"]["bits_per_second"])


def measure(
    work: Callable[[Enter, float], float], beta_db: float, protocol: str
) -> tuple[float, Traffic]:
    testbed = {
        "nodes": [{"node": "a", "x_m": 0, "y_m": 0}, {"node": "b", "x_m": 2, "y_m": 0}],
        "links": [{"link": "ab", "tx": "a", "rx": "b"}],
        "channel": {"noise_dbm": -100, "beta_db": beta_db, "alpha": 3, "rss_1m_dbm": -55},
    }
    jobs: list[Future[float]] = []

    def begin(enter: Enter) -> None:
        jobs.append(pool.submit(work, enter, beta_db))
        jobs[0].add_done_callback(lambda _: os.kill(os.getpid(), signal.SIGINT))

    with ThreadPoolExecutor(1) as pool:
        result = sdrmaxlsp.traffic(
            testbed, protocol=protocol, emulate="pluto", tun="10.9.0.0/24", on_open=begin
        )
    return jobs[0].result(), result


def main(betas_db: list[float], protocol: str) -> int:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    missed = False
    for beta_db in betas_db:
        trip_s, idle = measure(ping_s, beta_db, protocol)
        rate_bps, busy = measure(goodput_bps, beta_db, protocol)
        share, slots = rate_bps / busy.mode_bps, trip_s / idle.slot_s
        missed |= (miss := share < LEAST_SHARE or slots > MOST_SLOTS)
        print(
            f"β {beta_db:g} dB, {busy.mode} at {busy.mode_bps / 1e3:.0f} kb/s, emulated: "
            f"iperf3 {rate_bps / 1e3:.0f} kb/s, {share:.2f} of that (target {LEAST_SHARE}); "
            f"ping {1e3 * trip_s:.0f} ms, {slots:.1f} slots of {1e3 * idle.slot_s:.1f} ms "
            f"(target {MOST_SLOTS}): {'MISSED' if miss else 'met'}",
            flush=True,
        )
    return int(missed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("betas_db", nargs="*", type=float, default=[6, 15, 24])
    parser.add_argument("--protocol", default="steady")
    sys.exit(main(**vars(parser.parse_args())))
