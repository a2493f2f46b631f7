"""The cost of a slot on air with 16 node processes, in bare ZeroMQ barriers.

    python benchmarks/slot_cost.py

A bare barrier is one byte to each of 16 processes and back, over loopback TCP without CURVE. It is
measured just before and after each run. Exits 1 if a slot without CURVE costs over 3 of them.
"""

import contextlib
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import zmq

import sdrmaxlsp
from agent_lab import BUSY, scattered, standing_agents

NODES = 16
TARGET = 3.0
ROUNDS = 7
BARRIERS = 100
BUSY_RUN = {"protocol": BUSY, "parameters": {"slots": 100}}
LOADS = {
    "maxlsp, silent slots jumped": {},
    "guarded": {"protocol": "guarded"},
    "half send, half sense": BUSY_RUN,
    "all send and sense": BUSY_RUN | {"duplex": "full"},
}
ECHO = """
import sys, zmq
socket = zmq.Context().socket(zmq.DEALER)
socket.connect(sys.argv[1])
while True:
    socket.send(socket.recv())
"""


@contextlib.contextmanager
def bare_barrier() -> Iterator[Callable[[], float]]:
    """Gives a function that measures the seconds per barrier."""
    with contextlib.ExitStack() as stack:
        context, sockets = stack.enter_context(zmq.Context()), []
        for _ in range(NODES):
            sockets.append(socket := stack.enter_context(context.socket(zmq.DEALER)))
            socket.linger = 0
            address = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
            echo = stack.enter_context(subprocess.Popen([sys.executable, "-c", ECHO, address]))
            stack.callback(echo.kill)

        def measure() -> float:
            began = time.perf_counter()
            for _ in range(BARRIERS):
                for socket in sockets:
                    socket.send(b"x")
                for socket in sockets:
                    socket.recv()
            return (time.perf_counter() - began) / BARRIERS

        measure()
        yield measure


def cost(testbed: dict, load: dict, barrier: Callable[[], float]) -> tuple[float, float, float]:
    """The medians of a slot's seconds, a barrier's seconds and their ratio."""
    rows = []
    for seed in range(ROUNDS):
        before_s = barrier()
        result = sdrmaxlsp.run(testbed, transport="zmq", optimum=False, seed=seed, **load)
        slot_s, bare_s = result.protocol_seconds / result.slots_on_air, (before_s + barrier()) / 2
        rows.append((slot_s, bare_s, slot_s / bare_s))
    return tuple(map(statistics.median, zip(*rows, strict=True)))


def main() -> int:
    missed = []
    print(f"{'load':<30}{'wire':<7}{'slot µs':>9}{'barrier µs':>12}{'ratio':>7}")
    with bare_barrier() as barrier, tempfile.TemporaryDirectory() as folder:
        for wire, keys in (("plain", None), ("CURVE", Path(folder, "keys"))):
            with standing_agents(scattered(NODES), keys) as (testbed, _):
                for name, load in LOADS.items():
                    slot_s, bare_s, ratio = cost(testbed, load, barrier)
                    missed += [name] if ratio > TARGET and not keys else []
                    figures = f"{1e6 * slot_s:>9.0f}{1e6 * bare_s:>12.0f}{ratio:>7.2f}"
                    print(f"{name:<30}{wire:<7}{figures}", flush=True)
    verdict = f"MISSED for {'; '.join(missed)}" if missed else "met"
    print(f"target: at most {TARGET:g} barriers without CURVE: {verdict}")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
