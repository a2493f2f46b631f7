"""The simulated radio at power level."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path

import msgspec
import numpy as np

from sdrmaxlsp.errors import InputError, RadioError
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.model.units import Ladder, from_db, to_db
from sdrmaxlsp.radio.bank import RadioBank, check_gain
from sdrmaxlsp.radio.base import RadioInfo, RadioSpec, Reading
from sdrmaxlsp.radio.dsp.bursts import steady_power
from sdrmaxlsp.radio.modem.format import PacketFormat
from sdrmaxlsp.radio.ports import ModelledRadio
from sdrmaxlsp.sim_backend import seeded
from sdrmaxlsp.sim_backend.power.air import Air
from sdrmaxlsp.text import in_mhz

_RX_GAINS = Ladder(0.0, 70.0, 1.0)
_FULL_SCALE_DBM = 30.0
"""At an RX gain of 0 dB, which is the default, so that no ordinary room clips."""
_CLIP_POWER = 0.1
_RANGED_GAIN_DB = 50.0
"""The default RX gain with ``range_db``. It is a Pluto's."""
_CONVERTER_SHARE = 0.2
"""The part of the noise at that gain that arises after the amplifier, and so does not follow it."""
_STEP_ERROR_DB = 0.5
"""The standard deviation of each other gain step from its nominal value. It is fixed for a unit."""
_STEP_ERRORS = 6


class SimRadio(ModelledRadio):
    """Its TX gain is the level itself: 0 dB is data power, whatever ``[radio]`` says."""

    safe_input_dbm = math.inf
    leaks_when_muted = False
    keeps_transmitting = False

    @classmethod
    def retuning_in_words(cls, spec: RadioSpec) -> str:
        return ""

    def __init__(self, spec: RadioSpec, air: Air | None = None) -> None:
        self._air = air or _join(spec)
        self._node = spec.index
        self._name = spec.node
        self._channels_hz = spec.settings.channels_hz
        self._closed = False
        settings = self._air.settings
        self.info = RadioInfo(
            driver="sim",
            model="simulated radio",
            serial=spec.serial or f"sim-{spec.node}",
            frequency_hz=spec.settings.frequency_hz,
            sample_rate_hz=spec.settings.sample_rate_hz,
            tx_gains=settings.levels,
            rx_gains=_RX_GAINS,
            tx_gain_db=0.0,
            rx_gain_db=0.0,
            window=settings.window,
            gain_jitter_db=settings.gain_jitter_db,
            clip_power=_clip_power(self._air),
        )
        self.set_rx_gain(0.0 if settings.range_db is None else _RANGED_GAIN_DB)
        self._air.load(self._node, None)
        self.retune(spec.settings.frequency_hz)

    def transmit(self, gain_db: float, slot: int) -> float:
        self._check_open()
        if math.isnan(gain_db):
            raise InputError("the TX gain is not a number", node=self._name)
        gain_db = self.info.tx_gains.nearest(gain_db)
        self._air.transmit({self._node: gain_db}, slot)
        return gain_db

    def mute(self) -> None:
        self._air.mute(self._node)

    def sense(self, slot: int) -> Reading:
        self._check_open()
        power, most = self._air.read_mw(self._node, slot) / self.full_scale_mw, self.info.clip_power
        return Reading(power) if power <= most else Reading(most, clipped=True)

    def look(self, count: int, slot: int) -> tuple[Floats, bool]:
        self._check_open()
        powers = self._air.looks_mw(np.array([self._node]), count, slot)[0] / self.full_scale_mw
        return np.minimum(powers, self.info.clip_power), bool(powers.min() > self.info.clip_power)

    def load_packet(self, body: bytes | None, slot: int, form: PacketFormat | None = None) -> None:
        self._check_open()
        self._air.load(self._node, body)

    def receive_packet(
        self, sender: int, slot: int, form: PacketFormat | None = None
    ) -> bytes | None:
        self._check_open()
        return self._air.receive([(self._node, sender)], slot, form)[0]

    def set_rx_gain(self, gain_db: float) -> float:
        gain_db, air, node = _RX_GAINS.nearest(gain_db), self._air, self._node
        settings, full_scale_dbm, error_db = air.settings, _FULL_SCALE_DBM - gain_db, 0.0
        if settings.range_db is not None:
            lowered_db = _RANGED_GAIN_DB - gain_db
            full_scale_dbm = to_db(settings.noise_mw / _CLIP_POWER) + settings.range_db + lowered_db
            air.noises_mw[node] = settings.noise_mw
            if lowered_db and settings.window:
                air.noises_mw[node] *= 1 + _CONVERTER_SHARE * (from_db(lowered_db) - 1)
                key = seeded.derive(settings.seed, _STEP_ERRORS, node)
                error_db = _STEP_ERROR_DB * seeded.normal(key, int(gain_db))
        air.full_scales_mw[node] = self.full_scale_mw = from_db(full_scale_dbm + error_db)
        self.info = msgspec.structs.replace(
            self.info, rx_gain_db=gain_db, full_scale_dbm=full_scale_dbm
        )
        return gain_db

    def tune_receiver(self, frequency_hz: float) -> float:
        self._air.offset_hz = frequency_hz - self.info.frequency_hz
        return frequency_hz

    def retune(self, frequency_hz: float) -> float:
        self._check_open()
        if frequency_hz not in self._channels_hz:
            raise InputError(f"there is no channel at {in_mhz([frequency_hz])}", node=self._name)
        self.mute()
        self._air.tune(self._node, self._channels_hz.index(frequency_hz))
        if frequency_hz != self.info.frequency_hz:
            self.info = msgspec.structs.replace(self.info, frequency_hz=frequency_hz)
        return frequency_hz

    def close(self) -> None:
        self.mute()
        self._closed = True

    def _check_open(self) -> None:
        if self._closed:
            raise RadioError("the radio is closed", remedy="open it again", node=self._name)


class SimBank(RadioBank):
    """All the radios of one air in one process. They are read together, with the same results."""

    def __init__(self, specs: Sequence[RadioSpec], air: Air) -> None:
        super().__init__({spec.index: SimRadio(spec, air) for spec in specs}, specs)
        self._air, self._clip_power = air, _clip_power(air)
        self._step = lru_cache(1024)(self._nearest)

    def key(self, gains_db: Mapping[int, float], slot: int) -> None:
        powers, before, changed_db = self._air.powers.data, self.keyed, {}
        for node, gain_db in gains_db.items():
            if before.get(node) != gain_db:
                changed_db[node] = gain_db and self._step(gain_db)
        for node in before:
            if node not in gains_db:
                powers[node] = 0.0  # type: ignore[call-overload]
        if changed_db:
            self._air.transmit(changed_db, slot)
        self.keyed = dict(gains_db)

    def sense(self, nodes: Sequence[int], slot: int) -> tuple[list[float], list[int]]:
        if not nodes:
            return [], []
        air, at = self._air, np.fromiter(nodes, np.intp, len(nodes))
        if self.looks:
            inputs_mw = steady_power(air.looks_mw(at, self.looks, slot), air.settings.window)
        else:
            inputs_mw = air.read_many_mw(at, slot)
        powers = inputs_mw / air.full_scales_mw[at]
        if powers[powers.argmax()] <= self._clip_power:
            return powers.tolist(), []
        return powers.clip(max=self._clip_power).tolist(), at[powers > self._clip_power].tolist()

    def sense_all(self, slot: int) -> Floats | None:
        if self.looks or (powers := self._air.read_all_mw(slot)) is None:
            return None
        powers /= self._air.full_scales_mw
        return powers if powers[powers.argmax()] <= self._clip_power else None

    def receive(
        self, pairs: Sequence[tuple[int, int]], slot: int, form: PacketFormat | None = None
    ) -> list[bytes | None]:
        return self._air.receive(pairs, slot, form)

    def _nearest(self, gain_db: float) -> float:
        if math.isnan(gain_db):
            raise InputError("a TX gain is not a number")
        check_gain(gain_db, step_db := self._air.settings.levels.nearest(gain_db))
        return step_db


def _clip_power(air: Air) -> float:
    return _CLIP_POWER if air.settings.window or air.settings.range_db else 1e100


def _join(spec: RadioSpec) -> Air:
    try:
        if spec.address:
            return Air.join(Path(spec.address))
    except (OSError, ValueError):
        pass
    raise InputError(
        f"there is no simulated air at {spec.address!r}",
        remedy="simulated agents must run on the controller's machine",
        node=spec.node,
    )
