"""`steady` on 8 links of `sim-iq`, against release 0.2.0. Exits 1 under ten times its speed.

    python benchmarks/packet_slots.py

Both run 1,500 slots on one seed, and must give the same results. Each is timed from call to result.
CPU time includes the air's process.
"""

import json
import os
import subprocess
import sys
import tempfile

from agent_lab import scattered
from pluto_slot import install_release

SLOTS, TARGET = 1500, 10
TESTBED = scattered(16)
TESTBED["channel"]["rss_1m_dbm"] = -55.0
for node in TESTBED["nodes"]:
    node["radio"] = "sim-iq"
RUN = f"""
import json, os, time, sdrmaxlsp
traffic, began, used = sdrmaxlsp.traffic, time.perf_counter(), sum(os.times()[:4])
result = traffic({TESTBED!r}, protocol="steady", load=0.5, duration={SLOTS}, seed=7)
links = [(link.delivered, link.mean_delay_slots) for link in result.links.values()]
print(json.dumps([time.perf_counter() - began, sum(os.times()[:4]) - used, links]))
"""


def measure(name: str, folder: str, **environment: str) -> tuple[float, float, list]:
    answer = subprocess.check_output(
        [sys.executable, "-c", RUN], cwd=folder, env=os.environ | environment
    )
    wall_s, cpu_s, links = json.loads(answer)
    print(f"{name}: {wall_s:.1f} s, {cpu_s:.1f} s of CPU; packets and delays {links}", flush=True)
    return wall_s, cpu_s, links


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        wall_s, cpu_s, links = measure("today", folder)
        old = measure("0.2.0", folder, PYTHONPATH=install_release(folder))
    met = old[0] / wall_s >= TARGET
    print(f"{old[0] / wall_s:.1f} times as fast; target {TARGET}: {'met' if met else 'MISSED'}")
    print(
        f"{old[1] / cpu_s:.1f} times less CPU; results {'agree' if links == old[2] else 'DIFFER'}"
    )
    return int(not met or links != old[2])


if __name__ == "__main__":
    sys.exit(main())
