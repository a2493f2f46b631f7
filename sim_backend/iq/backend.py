"""Starts the air's process for a testbed, and points the radios at it."""

from __future__ import annotations

import contextlib
import os
import pkgutil
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Self

import msgspec
import numpy as np
from msgspec.structs import replace

from sdrmaxlsp.backends import Traits
from sdrmaxlsp.child import child_command
from sdrmaxlsp.controller.air_clock import AirClock, SimClock
from sdrmaxlsp.controller.open_files import require_files
from sdrmaxlsp.errors import InputError, RadioError
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.model.recordings import Recordings
from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.radio.bank import RadioBank, open_radio
from sdrmaxlsp.radio.base import Radio, RadioSpec
from sdrmaxlsp.radio.dsp.waveform import listening_band
from sdrmaxlsp.radio.leakage import ISOLATION_DB
from sdrmaxlsp.sim_backend.iq import gains
from sdrmaxlsp.sim_backend.iq.air import UnitPlan
from sdrmaxlsp.sim_backend.iq.handle import AirHandle
from sdrmaxlsp.sim_backend.iq.impairments import OPTION_PREFIX, draw_impairments
from sdrmaxlsp.sim_backend.iq.kind import DeviceKind
from sdrmaxlsp.sim_backend.iq.server import Setup, Started, kind_of
from sdrmaxlsp.testbed.backend import Backend
from sdrmaxlsp.testbed.definition import SimSettings

if TYPE_CHECKING:
    from sdrmaxlsp.testbed.definition import Testbed

MAX_UNITS = 512
LEAKAGE_SNR_AT_TOP_GAIN_DB = 75.0


class IqBackend(Backend):
    """The shared air for ``sim-iq`` nodes. ``handle`` inspects the devices and makes them fail."""

    traits = Traits(words="radios simulated at IQ level")
    kinds: ClassVar[Mapping[str, str]] = {"sim-iq": "sdrmaxlsp.sim_backend.iq.kind:DIRECT"}
    """The ``DeviceKind`` for each driver, imported only when a node needs it."""

    def __init__(self, testbed: Testbed, specs: Sequence[RadioSpec], seed: int) -> None:
        from sdrmaxlsp.sim_backend.channel import build_rooms

        self._sim, self._recordings = testbed.sim, testbed.recordings
        _check_size(specs)
        rows = np.array([spec.index for spec in specs], np.intp)
        received_mw = np.array(
            [room.received_mw(rows, rows) for room in build_rooms(testbed, seed)]
        )
        noise_dbm, leakage_dbm = testbed.channel.noise_dbm, testbed.sim.self_leakage_dbm
        self._start(specs, received_mw, noise_dbm, leakage_dbm, seed)

    @classmethod
    def from_matrix(
        cls,
        specs: Sequence[RadioSpec],
        received_mw: Floats,
        noise_dbm: float = -100.0,
        self_leakage_dbm: float | None = None,
        seed: int = 0,
    ) -> Self:
        """A lab without a testbed: one row per sender and one column per receiver, as ``specs``."""
        _check_size(specs)
        lab = cls.__new__(cls)
        lab._sim, lab._recordings = SimSettings(), Recordings()
        lab._start(specs, received_mw, noise_dbm, self_leakage_dbm, seed)
        return lab

    def clock(self) -> AirClock:
        tell = partial(self.handle.call, "set_time") if self._recordings else None
        clock = SimClock(self._sim.start_s, self._sim.slot_s, tell)
        clock.eventful = True  # A test may bring an interferer in through the handle.
        return clock

    def open_bank(self, opener: Callable[[RadioSpec], Radio] = open_radio) -> RadioBank:
        os.environ.update(self.environment)
        return super().open_bank(opener)

    def close(self) -> None:
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _start(
        self,
        specs: Sequence[RadioSpec],
        received_mw: Floats,
        noise_dbm: float,
        leakage_dbm: float | None,
        seed: int,
    ) -> None:
        received_mw = np.array(received_mw, np.float64, ndmin=3)
        for room_mw in received_mw:
            np.fill_diagonal(room_mw, 0)
        snr = received_mw.max(axis=0) / from_db(noise_dbm)
        headroom_db = gains.headroom_db(snr)
        plans = [
            self._plan(spec, headroom_db, total_snr, noise_dbm, leakage_dbm, seed)
            for spec, total_snr in zip(specs, snr.sum(axis=0).tolist(), strict=True)
        ]
        # The air's process holds up to five sockets for a vendor's library, and one for sim-iq.
        sockets = sum(1 if spec.driver == "sim-iq" else 5 for spec in specs)
        require_files(sockets, f"{len(specs)} simulated devices")
        self.environment = {}
        for kind in sorted({plan.kind for plan in plans}):
            self.environment |= pkgutil.resolve_name(kind).prepare()

        with contextlib.ExitStack() as cleanup:
            folder = tempfile.mkdtemp(prefix="sdrmaxlsp-")
            cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
            self._recordings.save(Path(folder))
            setup = Setup(plans, received_mw.tobytes(), noise_dbm, seed, folder)
            addresses = self._spawn(setup, cleanup)
            self.handle = cleanup.enter_context(AirHandle(str(Path(folder, "air"))))
            self._cleanup = cleanup.pop_all()
        self.specs = [
            _pointed_at(spec, plan, address)
            for spec, plan, address in zip(specs, plans, addresses, strict=True)
        ]

    def _plan(
        self,
        spec: RadioSpec,
        headroom_db: float,
        total_snr: float,
        noise_dbm: float,
        leakage_dbm: float | None,
        seed: int,
    ) -> UnitPlan:
        if spec.driver not in self.kinds:
            raise InputError(
                f"a {spec.driver!r} radio cannot share this simulated air",
                remedy=f"use {' or '.join(self.kinds)} for every node",
                node=spec.node,
            )
        kind: DeviceKind = pkgutil.resolve_name(self.kinds[spec.driver])
        asked = {
            name.removeprefix(OPTION_PREFIX): value
            for name, value in spec.options.items()
            if name.startswith(OPTION_PREFIX)
        }
        own = {name: asked.pop(name) for name in kind.options if name in asked}
        tx_gains = kind.unit_tx_gains(spec.node, own)
        settings, top_db = spec.settings, tx_gains.max_db
        tx_db, rx_db = settings.tx_gain_db, settings.rx_gain_db
        if tx_db is None:
            tx_db = tx_gains.nearest(top_db - headroom_db)
        band_width = listening_band(settings).width
        if rx_db is None and self._sim.range_db is not None:
            rx_db = gains.ranged_gain_db(self._sim.range_db, band_width, kind.rx_gains)
        elif rx_db is None:
            # A testbed that states its leakage means to listen through it.
            total_snr += 0 if leakage_dbm is None else from_db(leakage_dbm - noise_dbm)
            rx_db = gains.rx_gain_db(total_snr, band_width, kind.rx_gains)
        if leakage_dbm is None:
            leakage_dbm = noise_dbm + LEAKAGE_SNR_AT_TOP_GAIN_DB + min(tx_db - top_db, 0)
        spreads_db = self._sim.noise_figure_db, self._sim.antenna_db
        impairments = draw_impairments(seed, spec.index, kind.worst_ppm, *spreads_db).changed(
            {"self_leakage_dbm": max(leakage_dbm, -400.0), **asked}, spec.node
        )
        return UnitPlan(
            node=spec.node,
            index=spec.index,
            kind=self.kinds[spec.driver],
            serial=f"emulated{spec.index:04d}",
            settings=replace(settings, tx_gain_db=tx_db, rx_gain_db=rx_db),
            tx_gain_db=tx_gains.nearest(tx_db),
            rx_gain_db=rx_db,
            impairments=impairments,
            options=own,
            isolation_db=self._sim.channel_isolation_db or ISOLATION_DB,
        )

    def _spawn(self, setup: Setup, cleanup: contextlib.ExitStack) -> list[str]:
        # Its own session keeps Ctrl-C from ending the devices before the drivers have muted them.
        self.process = subprocess.Popen(
            child_command("sdrmaxlsp.sim_backend.iq.server"),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,
        )
        cleanup.callback(_stop, self.process)
        assert self.process.stdin and self.process.stdout
        with contextlib.suppress(BrokenPipeError):
            self.process.stdin.write(msgspec.json.encode(setup) + b"\n")
            self.process.stdin.flush()
        line = self.process.stdout.readline()
        answer = msgspec.json.decode(line, type=Started) if line else Started([], "they crashed")
        if answer.bad_input:
            raise InputError(answer.failure)
        if answer.failure:
            raise RadioError(f"the simulated devices did not start: {answer.failure}")
        return answer.addresses


def _check_size(specs: Sequence[RadioSpec]) -> None:
    if len(specs) > MAX_UNITS:
        raise InputError(
            f"{len(specs)} nodes are too many to simulate sample by sample (at most {MAX_UNITS}); "
            'use radio = "sim" without --emulate'
        )


def _pointed_at(spec: RadioSpec, plan: UnitPlan, address: str) -> RadioSpec:
    kind = kind_of(plan)
    options = dict(kind.driver_options) | {
        name: value
        for name, value in spec.options.items()
        if not name.startswith(OPTION_PREFIX) and name not in kind.hardware_options
    }
    return replace(
        spec, address=address, serial=plan.serial, settings=plan.settings, options=options
    )


def _stop(process: subprocess.Popen[bytes]) -> None:
    try:
        process.communicate(b"stop\n", timeout=5)
    except subprocess.TimeoutExpired:
        process.kill()
        process.communicate()
