"""Sets up the power-level air for a testbed."""

import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import msgspec

from sdrmaxlsp.backends import Traits
from sdrmaxlsp.calibration.files.outputs import writing
from sdrmaxlsp.controller.air_clock import AirClock, SimClock
from sdrmaxlsp.model.units import Ladder, from_db
from sdrmaxlsp.radio.bank import RadioBank, open_radio
from sdrmaxlsp.radio.base import Radio, RadioSpec
from sdrmaxlsp.radio.dsp.bursts import look_s
from sdrmaxlsp.radio.dsp.statistics import window_for
from sdrmaxlsp.radio.dsp.waveform import listening_band
from sdrmaxlsp.sim_backend.channel import build_rooms
from sdrmaxlsp.sim_backend.power.air import Air, AirSettings
from sdrmaxlsp.sim_backend.power.foresight import foresee
from sdrmaxlsp.sim_backend.power.radio import SimBank
from sdrmaxlsp.testbed.backend import Backend
from sdrmaxlsp.testbed.channels import leakage_of
from sdrmaxlsp.testbed.definition import Testbed

_ANY_LEVEL = Ladder(-1000.0, 1000.0, 0.0)
_LEAK_TO_NOISE = 0.1
"""By default a simulated radio is a good full-duplex one."""


class SimBackend(Backend):
    """The air stays in memory until another process needs it."""

    traits = Traits(samples=False, takes_time=False, idealized=True, words="simulated radios")

    def __init__(self, testbed: Testbed, specs: Sequence[RadioSpec], seed: int) -> None:
        super().__init__(testbed, specs, seed)
        settings = _with_channels(_air_settings(testbed, seed), testbed)
        self.air = Air(build_rooms(testbed, seed), settings, testbed.recordings)
        self._sim = testbed.sim
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def clock(self) -> AirClock:
        clock = SimClock(
            self._sim.start_s, self._sim.slot_s, self._set_time if self.air.recordings else None
        )
        clock.foresee = partial(foresee, self.air)
        return clock

    def _set_time(self, time_s: float, pace: float) -> None:
        self.air.time[0] = time_s

    def share(self) -> None:
        if self._folder is None:
            self._folder = tempfile.TemporaryDirectory(prefix="sdrmaxlsp-air-")
            address = self._folder.name
            with writing(address):
                self.air.publish(Path(address))
            self.specs = [msgspec.structs.replace(spec, address=address) for spec in self.specs]

    def open_bank(self, opener: Callable[[RadioSpec], Radio] = open_radio) -> RadioBank:
        return SimBank(self.specs, self.air)

    def close(self) -> None:
        if self._folder:
            self._folder.cleanup()


def _with_channels(settings: AirSettings, testbed: Testbed) -> AirSettings:
    if len(channels_hz := testbed.channels_hz) == 1:
        return settings
    offsets_hz = tuple(hz - testbed.radio.frequency_hz for hz in channels_hz)
    shares = tuple(map(tuple, leakage_of(testbed).tolist()))
    return msgspec.structs.replace(settings, offsets_hz=offsets_hz, leakage=shares)


def _air_settings(testbed: Testbed, seed: int) -> AirSettings:
    sim, noise_mw = testbed.sim, from_db(testbed.channel.noise_dbm)
    rician_k = {"none": None, "rayleigh": 0.0, "rician": from_db(sim.rician_k_db)}[sim.fading]
    radio = testbed.radio
    # Only outside transmitters need the band, and a rate that leaves none is no fault without them.
    looking = (
        (look_s(radio), listening_band(radio).in_hz(radio))
        if testbed.recordings.traces
        else (5e-4, (0.0, 1.0))
    )
    rest = from_db(testbed.channel.beta_db), sim.slot_s, *looking, sim.range_db
    if sim.ideal:
        return AirSettings(seed, noise_mw, 0, 0.0, _ANY_LEVEL, 0.0, rician_k, *rest)
    step_db = sim.gain_step_db
    lowest_db = -(-sim.min_level_db // step_db) * step_db if step_db else sim.min_level_db
    leak_dbm = sim.self_leakage_dbm
    window, levels = sim.window or window_for(radio), Ladder(lowest_db, sim.max_level_db, step_db)
    leak_mw = noise_mw * _LEAK_TO_NOISE if leak_dbm is None else from_db(leak_dbm)
    return AirSettings(seed, noise_mw, window, sim.gain_jitter_db, levels, leak_mw, rician_k, *rest)
