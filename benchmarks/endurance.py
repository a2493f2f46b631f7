"""A long run on 16 agents, which must not grow in memory, and one run on 64 agents.

    python benchmarks/endurance.py [--slots 100000] [--agents 64]
    python benchmarks/endurance.py --day

In the long run every slot is on the air, the links take turns, and a run record is written. Needs
Linux. Exits 1 if any process grows by over 1 MB after the first tenth, or if the wide run differs
from a local one. With --day, two nodes keep a day of 50 ms timed slots in virtual time, in this
process, and one slot near the end is voided.
"""

import argparse
import math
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
DAY_S = 86400


def resident_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


class Memory(Observer):
    """Samples each process at the end of each tenth of the run."""

    def __init__(self, pids: list[int], slots: int) -> None:
        self.pids, self.every, self.rows = pids, max(slots // SAMPLES, 1), []
        self.longest_pause_s, self._last_s = 0.0, math.inf

    def step(self, step) -> None:
        now_s = time.perf_counter()
        self.longest_pause_s, self._last_s = max(self.longest_pause_s, now_s - self._last_s), now_s
        if step.slot >= 0 and (step.slot + 1) % self.every == 0:
            self.rows.append(row := [resident_mb(pid) for pid in self.pids])
            print(f"{step.slot + 1:>8}{row[0]:>15.1f}{max(row[1:]):>18.1f}", flush=True)


def long_run(slots: int) -> bool:
    print(f"{'slot':>8}{'controller MB':>15}{'largest agent MB':>18}")
    parameters = {"slots": slots, "groups": 8}
    options = RunOptions(protocol=BUSY, transport="zmq", parameters=parameters, optimum=False)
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


def day_of_timed_slots() -> bool:
    sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
    from support.virtual_time import virtual_testbed

    slots = round(DAY_S / 0.05)
    options = RunOptions(
        protocol=BUSY, transport="local", parameters={"slots": slots}, optimum=False
    )
    memory = Memory([os.getpid()] * 2, slots)
    with virtual_testbed(void_slots=[slots - 100]) as table:
        result = execute(sdrmaxlsp.load_testbed(table), options, [memory])
    growth_mb = max(row[0] for row in memory.rows) - memory.rows[0][0]
    voided = any("voided" in warning for warning in result.warnings)
    print(
        f"{result.slots_on_air:,} timed slots; controller and both nodes grew by "
        f"{growth_mb:.2f} MB; going back from the day's end took {memory.longest_pause_s:.1f} s"
    )
    return result.slots_on_air == slots and voided and growth_mb <= GROWTH_MB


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
    parser.add_argument("--day", action="store_true")
    arguments = parser.parse_args()
    if arguments.day:
        return 0 if day_of_timed_slots() else 1
    return 0 if all([long_run(arguments.slots), wide_run(arguments.agents)]) else 1


if __name__ == "__main__":
    sys.exit(main())
