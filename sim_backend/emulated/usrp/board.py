"""The settings and the clock of an emulated USRP, modelled on a B210."""

import math
import random
from collections.abc import Mapping
from typing import Annotated

import msgspec
from msgspec import Meta

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.units import Ladder
from sim_backend.iq.air import Tuning, Unit

TX_GAINS = Ladder(0.0, 89.75, 0.25)
RX_GAINS = Ladder(0.0, 76.0, 1.0)
_MASTER_CLOCK_HZ = 240e6
"""Faster than a B210's, which picks its own to suit the rate, so that usual rates divide it."""
_OFF_AIR_HZ = 1e6
"""A frequency at which nobody else sends or listens."""


class Options(msgspec.Struct, frozen=True):
    """A node's options set each of these as ``sim_<field>``."""

    clock_start_s: Annotated[float, Meta(ge=0, le=1e6)] | None = None
    """The clock's reading at power-on. By default each unit has its own, of up to 1000 s."""
    clock_ppm: Annotated[float, Meta(ge=-1e4, le=1e4)] | None = None
    """The clock's error, if it is not to be the oscillator's."""
    pps: bool = True
    """Whether the lab's pulse per second is plugged in."""
    reference: bool = True
    """Whether the lab's 10 MHz reference is plugged in."""
    lock_s: Annotated[float, Meta(ge=0, le=3600)] = 0.002
    """How long the LOs take to lock after tuning."""
    max_tx_gain_db: Annotated[float, Meta(gt=0, le=120)] = TX_GAINS.max_db
    tx_gain_step_db: Annotated[float, Meta(gt=0, le=10)] = TX_GAINS.step_db
    patience_s: Annotated[float, Meta(ge=0, le=4)] = 2.0
    """How long the air waits for this unit's host. With 0 it is as strict as hardware."""

    @property
    def tx_gains(self) -> Ladder:
        return Ladder(0.0, self.max_tx_gain_db, self.tx_gain_step_db)


def read_options(node: str, options: Mapping[str, object]) -> Options:
    try:
        return msgspec.convert(options, Options)
    except msgspec.ValidationError as error:
        raise InputError(f"node {node}: wrong sim_ option: {error}") from error


class Board:
    """Everything that a host can set or ask, apart from the streams. It coerces silently."""

    def __init__(self, unit: Unit) -> None:
        self._unit = unit
        self.options = options = read_options(unit.plan.node, unit.plan.options)
        self.ranges = {"tx_gain": options.tx_gains, "rx_gain": RX_GAINS}
        # As another program might have left it.
        self.numbers = {"tx_gain": 30.0, "rx_gain": 0.0, "rx_agc": 1.0, "tx_agc": 0.0}
        self.words = {"model": "B210 (emulated)", "serial": unit.plan.serial}
        self.words |= {"clock_source": "internal", "time_source": "internal"}
        for side in ("tx", "rx"):
            self.ranges[f"{side}_RF"] = Ladder(50e6, 6e9, 0)
            self.ranges[f"{side}_BB"] = Ladder(-28e6, 28e6, 0)
            self.ranges[f"{side}_rate"] = Ladder(62.5e3, 60e6, 0)
            self.numbers |= {f"{side}_RF": 100e6, f"{side}_BB": 0.0, f"{side}_rate": 1e6}
            self.words[f"{side}_antenna"] = "TX/RX"
        self.numbers["master_clock"] = _MASTER_CLOCK_HZ
        self._locks_s = {"tx": 0.0, "rx": 0.0}
        self._own_pps_s = random.Random(unit.plan.index).random()
        start_s = options.clock_start_s
        self._anchor = unit.clock.now_s(), 1000 * self._own_pps_s if start_s is None else start_s
        """One moment in true time and on the device's clock."""
        self._next_anchor: tuple[float, float] | None = None
        self._publish()

    def get(self, key: str) -> float | str:
        if key == "ref_locked":
            return float(self._has_reference)
        if key.endswith("_lo_locked"):
            return float(self._is_locked(key[:2]))
        return self.words[key] if key in self.words else self.numbers[key]

    def set(self, key: str, text: str) -> None:
        if key in self.words:
            self.set_time(self.time_s())  # A new reference changes the rate from here on.
            self.words[key] = text
        else:
            value = self.ranges[key].nearest(float(text)) if key in self.ranges else float(text)
            if key.endswith("_rate"):
                value = _MASTER_CLOCK_HZ / round(_MASTER_CLOCK_HZ / value)
            if key.endswith("_RF"):
                self._locks_s[key[:2]] = self._unit.clock.now_s() + self.options.lock_s
            self.numbers[key] = value
        self._publish()

    def tuning(self, side: str) -> Tuning:
        """What one side really does. The antennas are on TX/RX for sending and RX2 to receive."""
        shift_hz = self.numbers[f"{side}_BB"]
        frequency_hz = self.numbers[f"{side}_RF"] + (shift_hz if side == "tx" else -shift_hz)
        if not self._is_locked(side) or (side == "rx" and self.words["rx_antenna"] != "RX2"):
            frequency_hz = _OFF_AIR_HZ
        rate_hz = self.numbers[f"{side}_rate"] * self._pace
        return Tuning(frequency_hz, rate_hz, self.numbers[f"{side}_gain"])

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

    def _last_edge_s(self) -> float | None:
        """The lab's pulses come on whole seconds of true time. A unit's own do not."""
        source, now_s = self.words["time_source"], self._unit.clock.now_s()
        if source == "internal":
            return math.floor(now_s - self._own_pps_s) + self._own_pps_s
        return math.floor(now_s) if source != "none" and self.options.pps else None

    @property
    def _has_reference(self) -> bool:
        return self.words["clock_source"] != "internal" and self.options.reference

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
