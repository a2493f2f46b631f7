"""ping beside a saturating iperf3, on six emulated Plutos. Exits 1 if `planned` loses a ping.

    python benchmarks/shared_air.py [PROTOCOL ...]

The three links are so close that only one can send at a time. TCP fills the first, while ping runs
over that link and over the second. It needs what --tun needs. All traffic stays in the
namespaces that the run makes.
"""

import contextlib
import json
import os
import re
import signal
import statistics
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import sdrmaxlsp
from rooms import row

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.cells import cells

SECONDS, PINGS, PATIENCE_S, BETA_DB = 90, 30, 300, 12


def use(enter):
    """Returns iperf3's bit/s, and for each ping its round trips, in seconds."""
    with contextlib.ExitStack() as stack:

        def start(node, command):
            words = f"{enter[node]} timeout {PATIENCE_S} {command}".split()
            process = stack.enter_context(
                subprocess.Popen(words, stdout=subprocess.PIPE, text=True)
            )
            stack.callback(process.terminate)
            return process.stdout

        start("a0rx", "iperf3 --server --one-off --forceflush").readline()
        client = start("a0tx", f"iperf3 --client 10.9.0.2 --time {SECONDS} --json")
        # With a deadline, ping goes on until it has so many answers. Late ones are then not lost.
        ping = f"ping -c {PINGS} -i {SECONDS / PINGS} -w {PATIENCE_S}"
        pings = [start("a0tx", f"{ping} 10.9.0.2"), start("a1tx", f"{ping} 10.9.0.4")]
        answers = [re.findall(r"icmp_seq=(\d+) .* time=([\d.]+)", one.read()) for one in pings]
        trips_s = [[float(ms) / 1e3 for n, ms in one if int(n) <= PINGS] for one in answers]
        return json.load(client)["end"]["sum_received"]["bits_per_second"], trips_s


def measure(protocol):
    testbed, jobs = cells(3, control={"timeout_s": 30, "connect_timeout_s": 60}), []
    testbed["channel"]["beta_db"] = BETA_DB

    def begin(enter):
        jobs.append(pool.submit(use, enter))
        jobs[0].add_done_callback(lambda _: os.kill(os.getpid(), signal.SIGINT))

    with ThreadPoolExecutor(1) as pool:
        result = sdrmaxlsp.traffic(
            testbed, protocol=protocol, emulate="pluto", tun="10.9.0.0/24", on_open=begin
        )
    return *jobs[0].result(), result


def main(*protocols):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    missed = False
    columns = "iperf3, kb/s", "Of one packet a slot", "Pings answered", "Median round trip, s"
    row("Protocol, emulated", "Slot, ms", *columns, head=True)
    for protocol in protocols or ("planned", "steady", "tdma"):
        rate_bps, trips_s, result = measure(protocol)
        row(
            protocol,
            f"{1e3 * result.slot_s:.0f}",
            f"{rate_bps / 1e3:.0f}",
            f"{rate_bps * result.slot_s / (8 * result.packet_bytes):.2f}",
            ", ".join(str(len(one)) for one in trips_s),
            ", ".join(f"{statistics.median(one):.2f}" for one in trips_s),
        )
        missed |= protocol == "planned" and min(map(len, trips_s)) < PINGS
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
