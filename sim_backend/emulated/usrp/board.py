"""The settings and the clock of an emulated USRP."""

import math
import random
from collections import deque
from collections.abc import Mapping
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.units import Ladder, from_db
from sdrmaxlsp.sim_backend.emulated.usrp.models import MODELS, Model
from sdrmaxlsp.sim_backend.iq.air import NOISE_DBFS, Tuning, Unit

_FASTEST_OWN_CLOCK_HZ = 61.44e6
_BLOCKER_HZ = 10e6
_OFF_AIR_HZ = 1e6
"""A frequency at which nobody else sends or listens."""


class Options(msgspec.Struct, frozen=True):
    """A node's options set each of these as ``sim_<field>``."""

    model: Literal["b210", "n210", "x310", "n310"] | None = None
    """None is a B210 that opens at once."""
    open_s: Annotated[float, Meta(ge=0, le=3600)] | None = None
    gain_change_s: Annotated[float, Meta(ge=0, le=1)] | None = None
    gps: bool = True
    """Whether its GPSDO sees satellites."""
    clock_start_s: Annotated[float, Meta(ge=0, le=1e6)] | None = None
    """The clock's first reading. By default each unit has its own, of up to 1000 s."""
    clock_ppm: Annotated[float, Meta(ge=-1e4, le=1e4)] | None = None
    """The clock's error, if it is not to be the oscillator's."""
    pps: bool = True
    """Whether the lab's pulse per second is plugged in."""
    reference: bool = True
    """Whether the lab's 10 MHz reference is plugged in."""
    lock_s: Annotated[float, Meta(ge=0, le=3600)] = 0.002
    """How long the LOs take to lock after tuning."""
    warm_up_s: Annotated[float, Meta(ge=0, le=3600)] = 0.0
    """How long it is deaf after tuning down across 1.5 GHz. A UBX board needs 0.1 s."""
    max_tx_gain_db: Annotated[float, Meta(gt=0, le=120)] | None = None
    tx_gain_step_db: Annotated[float, Meta(gt=0, le=10)] | None = None
    blocker_db: Annotated[float, Meta(ge=-400, le=200)] = -400.0
    """How far above the noise it receives a transmitter 10 MHz outside the band."""
    temperature_c: Annotated[float, Meta(ge=-40, le=125)] = 40.0
    patience_s: Annotated[float, Meta(ge=0, le=4)] = 2.0
    """How long the air waits for this unit's host. With 0 it is as strict as hardware."""

    @property
    def unit(self) -> Model:
        """The model, with what the other options change."""
        model = MODELS[self.model] if self.model else MODELS["b210"]._replace(open_s=0.0)
        top_db = self.max_tx_gain_db or model.tx_gains.max_db
        return model._replace(
            tx_gains=Ladder(0.0, top_db, self.tx_gain_step_db or model.tx_gains.step_db),
            open_s=model.open_s if self.open_s is None else self.open_s,
            gain_change_s=model.gain_change_s if self.gain_change_s is None else self.gain_change_s,
        )


def read_options(node: str, options: Mapping[str, object]) -> Options:
    try:
        return msgspec.convert(options, Options)
    except msgspec.ValidationError as error:
        models = f"; choose from {', '.join(MODELS)}" if "$.model" in str(error) else ""
        raise InputError(f"wrong sim_ option: {error}{models}", node=node) from error


class Board:
    """Everything that a host can set or ask, apart from the streams. It coerces silently."""

    def __init__(self, unit: Unit) -> None:
        self._unit = unit
        self.options = options = read_options(unit.plan.node, unit.plan.options)
        self.model = model = options.unit
        self.ranges = {"tx_gain": model.offered_tx_gains, "rx_gain": model.rx_gains}
        self.stops_s: deque[tuple[float, float]] = deque(maxlen=16)
        """From when to when, in true time, a gain change stopped the transceiver."""
        self.numbers = {"temp": options.temperature_c}
        self.words = {"model": f"{model.name} (emulated)", "serial": unit.plan.serial}
        for key in ("clock_sources", "time_sources", "sensors", "rx_sensors"):
            self.words[key] = " ".join(getattr(model, key))
        self.words["tx_sensors"] = "lo_locked"
        self.words["product"] = options.model or "b210"
        for side in ("tx", "rx"):
            self.ranges[f"{side}_RF"] = model.frequencies
            self.ranges[f"{side}_BB"] = Ladder(-28e6, 28e6, 0)
            self.ranges[f"{side}_rate"] = Ladder(62.5e3, 60e6, 0)
        self._locks_s = {"tx": 0.0, "rx": 0.0}
        self._warm_s = 0.0
        self._own_pps_s = random.Random(unit.plan.index).random()
        start_s = options.clock_start_s
        self._first_s = 1000 * self._own_pps_s if start_s is None else start_s
        self._anchor = unit.clock.now_s(), self._first_s
        """One moment in true time and on the device's clock."""
        self._next_anchor: tuple[float, float] | None = None
        self._reset()

    def open(self) -> None:
        """UHD sets a device up afresh for each host, and starts a B2xx's clock again."""
        self.set_time(self.time_s() if self.model.master_clock_hz else self._first_s)
        self._reset()

    def make_streamer(self, side: str) -> None:
        """A B2xx then calibrates its transmitter, through its RX filter, with tones up to here."""
        highest_tone_hz = self.numbers["master_clock"] / 8
        if side == "tx" and highest_tone_hz > self.numbers["rx_filter"] / 2:
            self._unit.counts["blind_calibrations"] += 1

    def front_end(self) -> float:
        """The share of a wanted signal's amplitude that the RX filter and a blocker leave."""

        def passed(offset_hz: float) -> float:
            # Third-order Butterworth, with its corner at 1.4 times the one-sided width.
            return 1 / (1 + (offset_hz / (0.7 * self.numbers["rx_filter"])) ** 6)

        blocker_dbfs = NOISE_DBFS + self.tuning("rx").gain_db + self.options.blocker_db
        wanted_hz = self.numbers["rx_rate"] / 4 - self.numbers["rx_BB"]
        return math.sqrt(passed(wanted_hz) / (1 + from_db(blocker_dbfs) * passed(_BLOCKER_HZ)))

    def get(self, key: str) -> float | str:
        if key == "ref_locked":
            # An N3xx has no such sensor, and reports its PLLs, which lock to anything.
            own = self.model.pairs_sources and self.words["clock_source"] == "internal"
            return float(own or self._has_reference or self.words["clock_source"] == "gpsdo")
        if key in ("gps_locked", "mimo_locked"):
            return float(key == "gps_locked" and self.options.gps)
        if key.endswith("_lo_locked"):
            return float(self._is_locked(key[:2]))
        return self.words[key] if key in self.words else self.numbers[key]

    def set(self, key: str, text: str) -> None:
        self._unit.counts[f"writes_to_{key}"] += 1
        if key in self.words:
            self.set_time(self.time_s())  # A new reference changes the rate from here on.
            self.words[key] = text
            if self.model.pairs_sources and key.endswith("_source"):
                self._pair_sources(key, text)
        else:
            value = self.ranges[key].nearest(float(text)) if key in self.ranges else float(text)
            if key.endswith("_rate"):
                value = self._divided(value)
            if key.endswith("_gain") and self.model.gain_change_s:
                now_s = self._unit.clock.now_s()
                self.stops_s.append((now_s, now_s + self.model.gain_change_s))
            if key == "rx_bandwidth":
                value = self._set_filter(value)
            if key == "tx_RF":
                self._unit.counts["tx_tunings"] += 1
            if key == "rx_RF" and value < 1.5e9 <= self.numbers[key]:
                self._warm_s = self._unit.clock.now_s() + self.options.warm_up_s
            if key.endswith("_RF"):
                self._locks_s[key[:2]] = self._unit.clock.now_s() + self.options.lock_s
            self.numbers[key] = value
        self._publish()

    def tuning(self, side: str) -> Tuning:
        """What one side really does. The antennas are on TX/RX for sending and RX2 to receive."""
        shift_hz = self.numbers[f"{side}_BB"]
        frequency_hz = self.numbers[f"{side}_RF"] + (shift_hz if side == "tx" else -shift_hz)
        deaf = self.words["rx_antenna"] != "RX2" or self._unit.clock.now_s() < self._warm_s
        if not self._is_locked(side) or (side == "rx" and deaf):
            frequency_hz = _OFF_AIR_HZ
        rate_hz = self.numbers[f"{side}_rate"] * self._pace
        gain_db = self.numbers[f"{side}_gain"]
        if side == "rx":
            gain_db += self.model.fixed_gain_db
        elif self.numbers["tx_RF"] >= 300e6:
            gain_db = min(gain_db, self.model.tx_gains.max_db)
        return Tuning(frequency_hz, rate_hz, gain_db, -shift_hz if side == "tx" else shift_hz)

    def time_s(self, true_s: float | None = None) -> float:
        """The device's clock at a true time, by default now."""
        now_s = self._unit.clock.now_s()
        if self._next_anchor and self._next_anchor[0] <= now_s:
            self._anchor, self._next_anchor = self._next_anchor, None
        elapsed_s = (now_s if true_s is None else true_s) - self._anchor[0]
        return self._anchor[1] + elapsed_s * self._pace

    def true_s(self, time_s: float) -> float:
        """When the device's clock shows this time."""
        now_s = self._unit.clock.now_s()
        return now_s + (time_s - self.time_s(now_s)) / self._pace

    def last_pps_s(self) -> float:
        edge_s = self._last_edge_s()
        return 0.0 if edge_s is None else self.time_s(edge_s)

    def set_time(self, time_s: float, at_next_pps: bool = False) -> None:
        if not at_next_pps:
            self._anchor = self._unit.clock.now_s(), time_s
        elif (edge_s := self._last_edge_s()) is not None:
            self._next_anchor = edge_s + 1, time_s

    def _reset(self) -> None:
        model = self.model
        self.words |= {"tx_antenna": "TX/RX", "rx_antenna": "RX2"}
        self.words |= dict.fromkeys(("clock_source", "time_source"), model.first_source)
        first = {"gain": 0, "agc": 0, "RF": 1e8, "BB": 0, "rate": 1e6}
        for key, value in (first | {"bandwidth": model.bandwidth_hz}).items():
            self.numbers |= {f"tx_{key}": value, f"rx_{key}": value}
        clock_hz = self.numbers["master_clock"] = model.master_clock_hz or 16e6
        self.numbers["rx_filter"] = min(model.bandwidth_hz, clock_hz)
        self._publish()

    def _set_filter(self, width_hz: float) -> float:
        """Only a B2xx's follows. Returns what UHD reports."""
        if self.model.master_clock_hz:
            return self.model.bandwidth_hz
        width_hz = min(max(width_hz, 200e3), self.model.bandwidth_hz)
        self.numbers["rx_filter"] = min(width_hz, self.numbers["master_clock"])
        return width_hz

    def _divided(self, rate_hz: float) -> float:
        """The nearest rate that divides the master clock."""
        if not (clock_hz := self.model.master_clock_hz):
            doublings = max(math.floor(math.log2(_FASTEST_OWN_CLOCK_HZ / rate_hz)), 0)
            clock_hz = rate_hz * (2**doublings if doublings > 1 else 1)
            if clock_hz != self.numbers["master_clock"]:
                # This opens the filter, and UHD goes on reporting the width last asked for.
                self.numbers |= {"master_clock": clock_hz, "rx_filter": clock_hz}
            return rate_hz
        ratio = clock_hz / rate_hz
        step = 4 if ratio > 256 else 2 if ratio > 128 else 1
        return clock_hz / (step * max(round(ratio / step), 1))

    def _pair_sources(self, key: str, source: str) -> None:
        pair = self.words["clock_source"], self.words["time_source"]
        if pair[0] != pair[1] and pair not in (("external", "internal"), ("internal", "sfp0")):
            other = "time_source" if key == "clock_source" else "clock_source"
            self.words[other] = "internal" if source == "sfp0" else source

    def _last_edge_s(self) -> float | None:
        """The lab's pulses come on whole seconds of true time. A unit's own do not."""
        source, now_s = self.words["time_source"], self._unit.clock.now_s()
        if source == "internal":
            return math.floor(now_s - self._own_pps_s) + self._own_pps_s
        return math.floor(now_s) if source != "none" and self.options.pps else None

    @property
    def _has_reference(self) -> bool:
        source = self.words["clock_source"]
        return (
            self.options.gps
            if source == "gpsdo"
            else source != "internal" and self.options.reference
        )

    @property
    def _pace(self) -> float:
        ppm = self.options.clock_ppm
        if self._has_reference:
            return 1.0
        return 1 + 1e-6 * (self._unit.plan.impairments.ppm if ppm is None else ppm)

    def _is_locked(self, side: str) -> bool:
        return self._unit.clock.now_s() >= self._locks_s[side]

    def _publish(self) -> None:
        self._unit.state.update(self.numbers)
        self._unit.state.update(self.words)
