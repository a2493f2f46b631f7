"""The shared air at IQ level: what every unit sent and when, and what each one receives.

Times are true time, in seconds on ``Unit.clock``. The air never waits: a device asks for
samples once their time has passed. Any thread may call any method.
"""

import cmath
import math
import threading
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec
import numpy as np

from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.model.recordings import MovingMatrix, Recordings
from sdrmaxlsp.model.units import from_db, to_db
from sdrmaxlsp.radio.base import RadioSettings, Samples
from sdrmaxlsp.radio.dsp.waveform import TX_RMS, listening_band, sending_band
from sdrmaxlsp.radio.leakage import ISOLATION_DB, leakage
from sdrmaxlsp.sim_backend.iq.clock import ElasticClock
from sdrmaxlsp.sim_backend.iq.faults import Faults
from sdrmaxlsp.sim_backend.iq.impairments import Impairments

FULL_SCALE = 2048
"""Every receiver has 12 bits."""
NOISE_DBFS = -110.0
"""The channel's in-band noise, referred to an RX gain of 0 dB."""
_CONVERTER_NOISE = 2 * (0.2 / FULL_SCALE) ** 2
CONVERTER_FLOOR = _CONVERTER_NOISE + 1 / (6 * FULL_SCALE**2)
"""The full-band noise that no gain changes: the converter's own, and its rounding."""

_LEAST_THERMAL_SHARE = 0.25
_DC_OFFSET = 0.002 + 0.001j
_NEGLIGIBLE = 1e-3
"""A signal this far under the noise is left out of a capture."""
_BURST_STEP = 64
"""Samples over which an outside transmitter's power is held."""
_HISTORY_S = 5.0
_HISTORY_LENGTH = 32


class UnitPlan(msgspec.Struct, frozen=True):
    """What the lab decided about one unit."""

    node: str
    index: int
    kind: str
    """The ``DeviceKind`` that serves it, as ``module:name``."""
    serial: str
    settings: RadioSettings
    tx_gain_db: float
    """The gain that is data power."""
    rx_gain_db: float
    impairments: Impairments
    options: dict[str, bool | int | float | str] = {}
    """The node's ``sim_`` options that belong to its kind of device, without the prefix."""
    shift_db: float = 0.0
    """How much stronger than the channel says the others hear it at data power."""
    isolation_db: float = ISOLATION_DB


class Tuning(NamedTuple):
    """How one side of a device is set."""

    frequency_hz: float
    sample_rate_hz: float
    gain_db: float
    oscillator_hz: float = 0.0
    """How far above ``frequency_hz`` its oscillator is."""


@dataclass(slots=True)
class _Emission:
    start_s: float
    stop_s: float
    samples: Samples | None
    cyclic: bool
    power: float
    """Relative to data power, for samples at ``TX_RMS``."""
    carrier: float
    frequency_hz: float
    keyed: bool
    rate_hz: float
    oscillator_hz: float
    channel: int


@lru_cache(maxsize=1024)
def _short_turn(cycles_per_sample: float, count: int) -> Samples:
    return np.asarray(np.exp(2j * np.pi * cycles_per_sample * np.arange(count)), np.complex64)


def _turn(cycles_per_sample: float, count: int) -> Samples:
    """An oscillator's samples. Long runs are built from two short ones, to bound the cache."""
    if count <= 8192:
        return _short_turn(cycles_per_sample, count)
    rows = _short_turn(cycles_per_sample * 4096, -(-count // 4096))
    return np.outer(rows, _short_turn(cycles_per_sample, 4096)).ravel()[:count]


def _cycle(samples: Samples, first: int, count: int) -> Samples:
    first %= len(samples)
    laps = -(-(first + count) // len(samples))
    return (np.tile(samples, laps) if laps > 1 else samples)[first : first + count]


def _spans(
    heard: Sequence[_Emission], start_s: float, count: int, rate_hz: float
) -> list[tuple[int, int, int]]:
    """Where in a capture each emission has its sample 0, begins and ends. Newest come first.

    The blocks of one burst are joined sample to sample. Placed each by its own time, they would
    turn the clocks' smooth drift into slips of a whole sample, which break packets.
    """
    spans, joint_s, joint = [], math.nan, 0
    for sent in reversed(heard):
        begin, end = (sent.start_s - start_s) * rate_hz, (sent.stop_s - start_s) * rate_hz
        if sent.cyclic:
            origin = -round(start_s * rate_hz)
        else:
            origin = joint if sent.start_s == joint_s else round(begin)
            if math.isclose(sent.rate_hz, rate_hz, rel_tol=1e-3):
                end = origin + (sent.stop_s - sent.start_s) * sent.rate_hz
            begin, joint_s, joint = origin, sent.stop_s, round(end)
        spans.append((origin, round(max(0.0, begin)), round(min(count, end))))
    return spans[::-1]


class Unit:
    """One radio's analogue side. A device model turns its host's commands into calls on this."""

    def __init__(self, air: "Air", row: int, plan: UnitPlan) -> None:
        self.plan = plan
        self.clock = air.clock
        self.impairments = plan.impairments
        self.faults = Faults()
        self.counts: Counter[str] = Counter()
        """Operations by name, for tests and benchmarks. The device model counts them."""
        self.state: dict[str, bool | int | float | str] = {}
        """Whatever else the device model wants a test to see."""
        self._air = air
        self._row = row
        self._band_width = listening_band(plan.settings).width
        self._rng = np.random.default_rng([air.seed, plan.index, 2])
        self._sent: deque[_Emission] = deque()

    def emit(
        self, samples: Samples | None, tuning: Tuning, keyed: bool = True, slot: int | None = None
    ) -> None:
        """From now on repeat ``samples`` (full scale 1.0), or with None leak only the carrier.

        ``keyed`` is false for what a muted device still leaks. ``slot`` seeds the jitter.
        """
        with self._air.lock:
            now_s = self.clock.now_s()
            self.silence(now_s)
            self._add(now_s, math.inf, samples, tuning, keyed, slot)

    def burst(self, samples: Samples, tuning: Tuning, start_s: float) -> float:
        """Send ``samples`` once from ``start_s``, and return when they end. Call in time order."""
        stop_s = start_s + len(samples) / tuning.sample_rate_hz
        with self._air.lock:
            self._add(start_s, stop_s, samples, tuning, True, None)
        return stop_s

    def silence(self, at_s: float | None = None) -> None:
        """Cut whatever is on the air at ``at_s`` (default now), and drop what would follow."""
        with self._air.lock:
            at_s = self.clock.now_s() if at_s is None else at_s
            while self._sent and self._sent[-1].start_s > at_s:
                self._sent.pop()
            if self._sent:
                self._sent[-1].stop_s = min(self._sent[-1].stop_s, at_s)

    @property
    def emitting(self) -> bool:
        """Whether the unit is transmitting right now."""
        with self._air.lock:
            now_s = self.clock.now_s()
            return any(sent.keyed for sent in self._during(now_s, now_s))

    def receive(
        self, start_s: float, count: int, tuning: Tuning, dc_tracking: bool = True
    ) -> Samples:
        """The converter's output from ``start_s`` on, with full scale at 1.0."""
        stop_s = start_s + count / tuning.sample_rate_hz
        with self._air.lock:
            heard = self._heard(start_s, stop_s)
            return self._render(heard, start_s, count, tuning, dc_tracking, self._rng, start_s)

    def snapshot(self, count: int, tuning: Tuning, slot: int) -> Samples:
        """Samples of the air as it stands, which depend on the seed and slot but on no clock."""
        rng = self._seeded_rng(slot, 3)
        with self._air.lock:
            now_s = self.clock.now_s()
            heard = [
                (power, replace(sent, start_s=-math.inf, stop_s=math.inf, cyclic=True))
                for power, sent in self._heard(now_s, now_s)
            ]
            return self._render(heard, float(rng.random()), count, tuning, True, rng, now_s)

    def _seeded_rng(self, slot: int, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self._air.seed, self.plan.index, purpose, slot % 2**64])

    def _add(
        self,
        start_s: float,
        stop_s: float,
        samples: Samples | None,
        tuning: Tuning,
        keyed: bool,
        slot: int | None,
    ) -> None:
        errors, sent = self.impairments, self._sent
        rng = self._rng if slot is None else self._seeded_rng(slot, 4)
        level_db = errors.tx_offset_db(tuning.gain_db - self.plan.tx_gain_db)
        power = from_db(level_db + errors.jitter_db * rng.standard_normal())
        carrier = TX_RMS * from_db(errors.carrier_dbc / 2)
        frequency_hz = tuning.frequency_hz * (1 + 1e-6 * errors.ppm)
        cyclic = stop_s == math.inf
        levels = power, carrier, frequency_hz, keyed
        tuned = tuning.sample_rate_hz, tuning.oscillator_hz, self._air.channel_at(frequency_hz)
        sent.append(_Emission(start_s, stop_s, samples, cyclic, *levels, *tuned))
        while len(sent) > _HISTORY_LENGTH and sent[0].stop_s < self.clock.now_s() - _HISTORY_S:
            sent.popleft()

    def _during(self, start_s: float, stop_s: float) -> Iterator[_Emission]:
        for sent in reversed(self._sent):
            if sent.stop_s <= start_s:
                return
            if sent.start_s <= stop_s:
                yield sent

    def _heard(self, start_s: float, stop_s: float) -> list[tuple[float, _Emission]]:
        """What reaches this unit in an interval, each with its power over the noise."""
        air = self._air
        snrs = air.snrs_at(self._row, start_s)
        snrs[self._row] = from_db(self.impairments.self_leakage_dbm - air.noise_dbm)
        return [
            (snr, sent)
            for unit, by_channel in zip(air.units, snrs.tolist(), strict=True)
            if any(by_channel)
            for sent in unit._during(start_s, stop_s)
            if (snr := by_channel[sent.channel] * sent.power) > _NEGLIGIBLE
        ]

    def _leakage(self, sent: _Emission, offset_hz: float, rate_hz: float) -> float:
        """The share of an emission on another channel that this unit reads."""
        settings = self.plan.settings
        return leakage(
            offset_hz / rate_hz,
            sending_band(settings),
            listening_band(settings),
            self.plan.isolation_db,
            sent.oscillator_hz / rate_hz,
            2 * to_db(sent.carrier / TX_RMS),
            modulated=sent.samples is not None,
        )

    def _thermal_share(self) -> float:
        """The part of the channel's noise that is left for the front end to make.

        With the converter's part, a unit at the testbed's gain then has just the noise stated.
        """
        noise = from_db(NOISE_DBFS + self.plan.rx_gain_db + self.impairments.noise_gain_db)
        return max(1 - CONVERTER_FLOOR * self._band_width / noise, _LEAST_THERMAL_SHARE)

    def _bursts(self, start_s: float, count: int, tuning: Tuning) -> Any:
        """The power of outside transmitters over the noise, for each I and Q value."""
        air = self._air
        if not air.recordings.traces:
            return np.float64(0.0)
        step_s = _BURST_STEP / tuning.sample_rate_hz
        edges_s = air.room_time_s(start_s) + step_s * np.arange(-(-count // _BURST_STEP) + 1)
        band_hz = listening_band(self.plan.settings).in_hz(tuning)
        outside_mw = air.recordings.outside_mw(np.array([self.plan.index]), edges_s, band_hz)[0]
        return np.repeat(outside_mw / from_db(air.noise_dbm), 2 * _BURST_STEP)[: 2 * count]

    def _render(
        self,
        heard: list[tuple[float, _Emission]],
        start_s: float,
        count: int,
        tuning: Tuning,
        dc_tracking: bool,
        rng: np.random.Generator,
        moment_s: float,
    ) -> Samples:
        errors, rate_hz = self.impairments, tuning.sample_rate_hz
        slope_db = errors.rx_slope_error * (tuning.gain_db - self.plan.rx_gain_db)
        noise = from_db(NOISE_DBFS + tuning.gain_db + errors.noise_gain_db + slope_db)
        pickup = from_db(errors.rx_antenna_db - errors.noise_figure_db)
        own_hz = tuning.frequency_hz * (1 + 1e-6 * errors.ppm)

        total = np.zeros(count, np.complex64)
        leaked: Any = np.zeros(2 * count) if len(self._air.channels_hz) > 1 else 0.0
        """From other channels. It arrives as noise, over the noise, in each I and Q value."""
        spans = _spans([sent for _, sent in heard], start_s, count, rate_hz)
        for (snr, sent), (origin, first, last) in zip(heard, spans, strict=True):
            offset_hz = sent.frequency_hz - own_hz
            if last <= first:
                continue
            if abs(offset_hz) > rate_hz / 2:
                if len(self._air.channels_hz) > 1:
                    leaked[2 * first : 2 * last] += snr * self._leakage(sent, offset_hz, rate_hz)
                continue
            # Turning by the sender's oscillator here and by the receiver's below needs one
            # table per unit, not one per pair.
            part = _turn((sent.frequency_hz - tuning.frequency_hz) / rate_hz, count)[first:last]
            if sent.samples is None:
                part = part * np.float32(sent.carrier)
            else:
                played = _cycle(sent.samples, first - origin, last - first)
                part = part * (played + np.float32(sent.carrier))
            phase = 2 * math.pi * (offset_hz * start_s % 1)
            part *= np.complex64(cmath.rect(math.sqrt(snr * pickup * noise) / TX_RMS, phase))
            total[first:last] += part
        if heard:
            total *= _turn((tuning.frequency_hz - own_hz) / rate_hz, count)
        total += -total.mean() if dc_tracking else np.complex64(_DC_OFFSET)

        outside: Any = from_db(errors.interferer_dbm - self._air.noise_dbm)
        outside = pickup * (outside + leaked + self._bursts(moment_s, count, tuning))
        variance = noise * (self._thermal_share() + outside) / self._band_width + _CONVERTER_NOISE
        parts = total.view(np.float32)
        parts += rng.standard_normal(2 * count, np.float32) * np.sqrt(variance / 2).astype(
            np.float32
        )
        parts *= FULL_SCALE
        np.rint(parts, out=parts)
        np.clip(parts, -FULL_SCALE, FULL_SCALE - 1, out=parts)
        parts *= 1 / FULL_SCALE
        return total


class Air:
    """All units, and the channel between them: ``received_mw[sender, receiver]`` at data power.

    With several channels, ``received_mw`` holds such a matrix for each.
    """

    def __init__(
        self,
        plans: Sequence[UnitPlan],
        received_mw: Floats,
        noise_dbm: float,
        seed: int,
        recordings: Recordings | None = None,
    ) -> None:
        self.lock = threading.RLock()
        self.clock: ElasticClock = ElasticClock()
        self.seed = seed % 2**64
        self.noise_dbm = noise_dbm
        self.channels_hz = plans[0].settings.channels_hz
        received_mw = np.broadcast_to(received_mw, (len(self.channels_hz), len(plans), len(plans)))
        self.snr = received_mw / from_db(noise_dbm)
        self._shifts = np.array([from_db(plan.shift_db) for plan in plans])
        self.units = [Unit(self, row, plan) for row, plan in enumerate(plans)]
        self.recordings = recordings or Recordings()
        self._room_time = 0.0, 0.0, 0.0
        self._indices = np.array([plan.index for plan in plans], np.intp)
        self._moving: MovingMatrix | None = None
        if moving := self.recordings.moving:
            count = 1 + max(self._indices.max(), moving.senders.max(), moving.receivers.max())
            baseline_mw = np.zeros((count, count))
            baseline_mw[np.ix_(self._indices, self._indices)] = received_mw[0]
            self._moving = MovingMatrix(moving, baseline_mw)

    def set_room_time(self, time_s: float, pace: float) -> None:
        """Where the recordings stand now, and how fast they run against true time."""
        self._room_time = time_s, pace, self.clock.now_s()

    def room_time_s(self, true_s: float) -> float:
        time_s, pace, since_s = self._room_time
        return time_s + pace * max(true_s - since_s, 0.0)

    def channel_at(self, frequency_hz: float) -> int:
        return min(enumerate(self.channels_hz), key=lambda one: abs(one[1] - frequency_hz))[0]

    def snrs_at(self, row: int, true_s: float) -> Floats:
        """What each unit at data power puts into this one, over the noise: a row of channels."""
        snrs: Floats = self.snr[:, :, row]
        if self._moving:
            matrix = self._moving.at(self.room_time_s(true_s))
            snrs = matrix[None, self._indices, self._indices[row]] / from_db(self.noise_dbm)
        shifted: Floats = (snrs * self._shifts).T
        return shifted
