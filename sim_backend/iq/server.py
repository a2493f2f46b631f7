"""The process that holds the air and serves every device.

It stands apart from the controller and the agents, as hardware does, so that a device stays as a
killed process left it. It reads a ``Setup`` from its standard input, answers with the devices'
addresses, and ends when that input closes.
"""

import contextlib
import os
import pkgutil
import shutil
import sys
import threading
import time
from multiprocessing.connection import Connection, Listener
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from sdrmaxlsp.errors import InputError, RadioError, SlotVoided
from sdrmaxlsp.model.recordings import Recordings
from sdrmaxlsp.sim_backend.iq.air import Air, Tuning, Unit, UnitPlan
from sdrmaxlsp.sim_backend.iq.handle import UnitStatus, short_path
from sdrmaxlsp.sim_backend.iq.impairments import Impairments
from sdrmaxlsp.sim_backend.iq.kind import DeviceKind

LINGER_S = 3.0
"""How long the devices outlast a parent that died, so that agents can still mute them."""


class Setup(msgspec.Struct, frozen=True):
    plans: list[UnitPlan]
    received_mw: bytes
    """A matrix for each channel."""
    noise_dbm: float
    seed: int
    folder: str


class Started(msgspec.Struct, frozen=True):
    addresses: list[str]
    failure: str = ""
    bad_input: bool = False


def kind_of(plan: UnitPlan) -> DeviceKind:
    kind: DeviceKind = pkgutil.resolve_name(plan.kind)
    return kind


class Requests:
    """What an ``AirHandle`` may ask. Each ``do_`` method is one operation."""

    def __init__(self, air: Air) -> None:
        self._air = air
        self._units = {unit.plan.node: unit for unit in air.units}

    def serve(self, connection: Connection) -> None:
        with connection, contextlib.suppress(OSError, EOFError):
            while True:
                operation, arguments = msgspec.msgpack.decode(connection.recv_bytes())
                try:
                    answer = [None, getattr(self, f"do_{operation}")(*arguments)]
                except (InputError, RadioError) as error:
                    answer = [type(error).__name__, str(error)]
                connection.send_bytes(msgspec.msgpack.encode(answer))

    def do_status(self, node: str) -> UnitStatus:
        unit = self._unit(node)
        return UnitStatus(unit.emitting, unit.impairments, dict(unit.counts), dict(unit.state))

    def do_set_time(self, time_s: float, pace: float) -> None:
        self._air.set_room_time(time_s, pace)

    def do_emitting(self) -> list[str]:
        return [node for node, unit in self._units.items() if unit.emitting]

    def do_impair(self, node: str, changes: dict[str, float]) -> None:
        unit = self._unit(node)
        unit.impairments = unit.impairments.changed(changes, node)

    def do_interfere(self, power_dbm: float | None) -> None:
        power_dbm = Impairments().interferer_dbm if power_dbm is None else power_dbm
        for node in self._units:
            self.do_impair(node, {"interferer_dbm": power_dbm})

    def do_fail(self, node: str, fault: str, after: int, times: int | None, seconds: float) -> None:
        unit = self._unit(node)
        known = kind_of(unit.plan).faults
        if fault not in known:
            raise InputError(
                f"no fault {fault!r}", remedy=f"choose from {', '.join(known)}", node=node
            )
        unit.faults.order(fault, after, times, seconds)

    def do_heal(self, node: str) -> None:
        self._unit(node).faults.heal()

    def do_emit(self, node: str, samples: bytes, tuning: Any, slot: int) -> None:
        unit = self._operate(node, "keyings")
        unit.emit(np.frombuffer(samples, np.complex64), Tuning(*tuning), slot=slot)

    def do_silence(self, node: str) -> None:
        self._operate(node, "mutes").silence()

    def do_snapshot(self, node: str, count: int, tuning: Any, slot: int) -> bytes:
        unit = self._operate(node, "captures")
        if unit.faults.strikes("timeout") is not None:
            raise SlotVoided("a capture timed out, as the simulator was told")
        return unit.snapshot(count, Tuning(*tuning), slot).tobytes()

    def _unit(self, node: str) -> Unit:
        if node not in self._units:
            raise InputError(f"the simulated air has no node {node!r}")
        return self._units[node]

    def _operate(self, node: str, counted_as: str) -> Unit:
        unit = self._unit(node)
        unit.counts[counted_as] += 1
        if unit.faults.strikes("unplug") is not None:
            unit.silence()
            raise RadioError("the radio is unplugged, as the simulator was told")
        unit.faults.hold("freeze")
        if delay_s := unit.impairments.latency_s + (unit.faults.strikes("late") or 0):
            time.sleep(delay_s)
        return unit


def _accept(listener: Listener, requests: Requests) -> None:
    while True:
        threading.Thread(target=requests.serve, args=[listener.accept()], daemon=True).start()


def main() -> None:
    orders = sys.stdin.buffer
    setup = msgspec.json.decode(orders.readline(), type=Setup)
    folder = Path(setup.folder)
    try:
        received_mw = np.frombuffer(setup.received_mw).reshape(-1, *[len(setup.plans)] * 2)
        air = Air(setup.plans, received_mw, setup.noise_dbm, setup.seed, Recordings.load(folder))
        try:
            with short_path(folder / "air") as path:
                listener = Listener(path, "AF_UNIX", backlog=128)
            threading.Thread(target=_accept, args=[listener, Requests(air)], daemon=True).start()
            answer = Started([kind_of(unit.plan).serve(unit, folder) for unit in air.units])
        except (OSError, InputError) as error:
            answer = Started([], str(error), isinstance(error, InputError))
        print(msgspec.json.encode(answer).decode(), flush=True)
        if not orders.readline():
            time.sleep(LINGER_S)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
    # Device threads may be inside numpy, which an orderly shutdown does not survive.
    os._exit(0)
