"""The time of a slot on six emulated Plutos, against release 0.2.0 and against a bare script.

    python benchmarks/pluto_slot.py

Three Plutos send while three sense, and then they swap. 0.2.0 is installed from this repository's
history into a temporary folder. The bare script has a process for each radio, and makes the same
libiio calls in the same two rounds. Exits 1 if a target is missed.
"""

import contextlib
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

import sdrmaxlsp
from agent_lab import BUSY, scattered
from sdrmaxlsp.radio.base import RadioSpec
from sdrmaxlsp.radio.pluto.driver import PlutoRadio
from sdrmaxlsp.sim_backend.emulated.lab import EmulatedLab
from sdrmaxlsp.testbed.opening import radio_specs

NODES, SLOTS, ROUNDS = 6, 150, 5
RELEASE = "edb3362"
TARGETS = {"0.2.0": 0.6, "bare script": 1.5}
TESTBED = scattered(NODES)
# No reading may clip: today's would be taken again, which is more than the others do.
TESTBED["channel"]["rss_1m_dbm"] = -55.0
RUNS = f"""
import sys, sdrmaxlsp
with sdrmaxlsp.keep_open():
    for protocol in sys.stdin:
        result = sdrmaxlsp.run({TESTBED!r}, protocol=protocol.strip(), emulate="pluto",
                               optimum=False, parameters={{"slots": {SLOTS}}})
        print(result.protocol_seconds / result.slots_on_air, flush=True)
"""


@contextlib.contextmanager
def product(folder: str, protocol: str, **environment: str) -> Iterator[Callable[[], float]]:
    """Gives a function that measures the seconds per slot. The radios stay open in between."""
    with subprocess.Popen(
        [sys.executable, "-c", RUNS],
        cwd=folder,
        env=os.environ | environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as runs:

        def measure() -> float:
            print(protocol, file=runs.stdin, flush=True)
            return float(runs.stdout.readline())

        yield measure


def install_release(folder: str) -> str:
    archive = ["git", "-C", Path(__file__).parents[1], "archive", "-o", f"{folder}/old.tar.gz"]
    subprocess.run([*archive, RELEASE], check=True)
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
    subprocess.run([*install, f"{folder}/old", f"{folder}/old.tar.gz"], check=True)
    return f"{folder}/old"


def bare_radio(spec: RadioSpec, pipe: Connection) -> None:
    """The driver only sets the Pluto up. A slot calls libiio directly."""
    with PlutoRadio(spec) as radio:
        gain, receiver = radio._device._tx_gain, radio._device._receiver
        pipe.send(None)
        while order := pipe.recv():
            power = None
            if order == "sense":
                assert receiver._waiting.value.strip() == "0"
                receiver.buffer.refill()
                parts = np.frombuffer(receiver.buffer.read(), "<i2").astype(np.float32)
                power = float(parts @ parts)
            else:
                gain.value = f"{radio.info.tx_gain_db:.2f}" if order == "key" else "-89.75"
            pipe.send(power)


@contextlib.contextmanager
def bare_script() -> Iterator[Callable[[], float]]:
    testbed, spawn = sdrmaxlsp.load_testbed(TESTBED), multiprocessing.get_context("spawn")
    with contextlib.ExitStack() as stack:
        lab = stack.enter_context(EmulatedLab(testbed, radio_specs(testbed, "pluto"), 0))
        pipes = []
        for spec in lab.specs:
            ours, theirs = spawn.Pipe()
            (process := spawn.Process(target=bare_radio, args=(spec, theirs))).start()
            stack.callback(process.join)
            stack.callback(ours.send, "")
            pipes.append(ours)
        for pipe in pipes:
            pipe.recv()

        def one_round(orders: dict[Connection, str]) -> None:
            for pipe, order in orders.items():
                pipe.send(order)
            for pipe in orders:
                pipe.recv()

        def measure() -> float:
            senders, listeners, began = pipes[::2], pipes[1::2], time.perf_counter()
            for _ in range(SLOTS):
                one_round(dict.fromkeys(senders, "key") | dict.fromkeys(listeners, "mute"))
                one_round(dict.fromkeys(listeners, "sense"))
                senders, listeners = listeners, senders
            one_round(dict.fromkeys(listeners, "mute"))
            return (time.perf_counter() - began) / SLOTS

        yield measure


def main() -> int:
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        held = Path(folder, "held.py")
        held.write_text(Path(BUSY).read_text().replace("replayable = True", "replayable = False"))
        old = install_release(folder)
        kinds = {
            "today": stack.enter_context(product(folder, BUSY)),
            "held programs": stack.enter_context(product(folder, str(held))),
            "0.2.0": stack.enter_context(product(folder, BUSY, PYTHONPATH=old)),
            "bare script": stack.enter_context(bare_script()),
        }
        rounds = [{name: measure() for name, measure in kinds.items()} for _ in range(ROUNDS)]
    missed = False
    for name in kinds:
        slot_ms = 1e3 * statistics.median(one[name] for one in rounds)
        ratio = statistics.median(one["today"] / one[name] for one in rounds)
        verdict = ""
        if target := TARGETS.get(name):
            verdict = f"; target {target:g}: {'met' if ratio <= target else 'MISSED'}"
            missed |= ratio > target
        print(f"{name:<15}{slot_ms:6.2f} ms a slot; today takes {ratio:.2f} of that{verdict}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
