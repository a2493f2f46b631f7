"""A long run on 16 agents, which must not grow in memory, and one run on 64 agents.

    python benchmarks/endurance.py [--slots 100000] [--agents 64]

In the long run every slot is on the air, the links take turns, and a run record is written. Needs
Linux. Exits 1 if any process grows by over 1 MB after the first tenth, or if the wide run differs
from a local one.
"""

import argparse
import os
import resource
import sys
import tempfile
import time
from pathlib import Path

import sdrmaxlsp
from agent_lab import BUSY, scattered, standing_agents
from sdrmaxlsp.jobs.run.experiment import execute
from sdrmaxlsp.jobs.run.recording import recorder_for
from sdrmaxlsp.records.observer import Observer
from sdrmaxlsp.records.result import RunOptions

GROWTH_MB = 1.0
SAMPLES = 10


def resident_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


class Memory(Observer):
    """Samples each process at the end of each tenth of the run."""

    def __init__(self, pids: list[int], slots: int) -> None:
        self.pids, self.every, self.rows = pids, max(slots // SAMPLES, 1), []

    def step(self, step) -> None:
        if step.slot >= 0 and (step.slot + 1) % self.every == 0:
            self.rows.append(row := [resident_mb(pid) for pid in self.pids])
            print(f"{step.slot + 1:>8}{row[0]:>15.1f}{max(row[1:]):>18.1f}", flush=True)


def long_run(slots: int) -> bool:
    print(f"{'slot':>8}{'controller MB':>15}{'largest agent MB':>18}")
    parameters = {"slots": slots, "groups": 8}
    options = RunOptions(BUSY, transport="zmq", parameters=parameters, optimum=False)
    with standing_agents(scattered(16)) as (table, pids), tempfile.TemporaryDirectory() as folder:
        testbed, memory = sdrmaxlsp.load_testbed(table), Memory([os.getpid(), *pids], slots)
        recorder = recorder_for(testbed, options, Path(folder, "run"))
        result = execute(testbed, options, [recorder, memory])
    growth_mb = [max(column) - column[0] for column in zip(*memory.rows, strict=True)]
    print(
        f"{result.slots_on_air} slots on air in {result.protocol_seconds:.0f} s; the controller "
        f"grew by {growth_mb[0]:.2f} MB, and no agent by over {max(growth_mb[1:]):.2f} MB"
    )
    return result.slots_on_air == slots and max(growth_mb) <= GROWTH_MB


def wide_run(agents: int) -> bool:
    testbed, began = scattered(agents), time.perf_counter()
    apart = sdrmaxlsp.run(testbed, transport="zmq", optimum=False)
    seconds = time.perf_counter() - began
    local = sdrmaxlsp.run(testbed, transport="local", optimum=False)
    same = (apart.selected, apart.sinr_db) == (local.selected, local.sinr_db)
    print(
        f"{agents} agents: {len(apart.selected)} links in {apart.slots_on_air} slots on air, "
        f"{apart.protocol_seconds:.2f} s of slots and {seconds:.0f} s in all; "
        f"{'the same as' if same else 'DIFFERENT from'} the local run"
    )
    return same


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--slots", type=int, default=100_000)
    parser.add_argument("--agents", type=int, default=64)
    arguments = parser.parse_args()
    return 0 if all([long_run(arguments.slots), wide_run(arguments.agents)]) else 1


if __name__ == "__main__":
    sys.exit(main())
