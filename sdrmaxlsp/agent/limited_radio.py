"""The only face of a radio that requests see. Each method asks the limiter first.

Nothing is forwarded by name, so a method that a driver adds stays out of reach until it is written
out here.
"""

from collections.abc import Callable
from functools import cache
from typing import Protocol, TypeVar

from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.radio.base import IqRadio, Radio, RadioInfo, Reading, Samples
from sdrmaxlsp.radio.clocked import ClockedRadio, ClockInfo
from sdrmaxlsp.radio.modem.format import PacketFormat
from sdrmaxlsp.radio.ports import ModelledRadio

T = TypeVar("T")


class Gate(Protocol):
    """What a radio needs of its limiter."""

    def call(self, method: Callable[..., T], *arguments: object) -> T: ...

    def key(
        self,
        radio: Radio,
        method: Callable[..., float],
        gain_db: float,
        for_s: float,
        *more: object,
    ) -> float: ...

    def retune(self, radio: Radio, frequency_hz: float) -> float: ...

    def mute_radio(self, radio: Radio) -> None: ...

    def muted(self) -> None: ...

    def close_radio(self, radio: Radio) -> None: ...


class LimitedRadio(Radio):
    def __init__(self, radio: Radio, limiter: Gate) -> None:
        self._radio, self._limiter = radio, limiter

    @property
    def info(self) -> RadioInfo:  # type: ignore[override]
        return self._radio.info

    def transmit(self, gain_db: float, slot: int) -> float:
        return self._limiter.key(self._radio, self._radio.transmit, gain_db, 0.0, slot)

    def mute(self) -> None:
        self._limiter.mute_radio(self._radio)

    def sense(self, slot: int) -> Reading:
        return self._limiter.call(self._radio.sense, slot)

    def set_rx_gain(self, gain_db: float) -> float:
        return self._limiter.call(self._radio.set_rx_gain, gain_db)

    def tune_receiver(self, frequency_hz: float) -> float:
        return self._limiter.call(self._radio.tune_receiver, frequency_hz)

    def retune(self, frequency_hz: float) -> float:
        return self._limiter.retune(self._radio, frequency_hz)

    def repair_transmitter(self) -> str:
        return self._limiter.call(self._radio.repair_transmitter)

    def temperature_c(self) -> float | None:
        return self._limiter.call(self._radio.temperature_c)

    def close(self) -> None:
        self._limiter.close_radio(self._radio)


class _LimitedIq(LimitedRadio, IqRadio):
    _radio: IqRadio

    def capture(self, count: int, slot: int) -> Samples:
        return self._limiter.call(self._radio.capture, count, slot)

    def load_waveform(self, samples: Samples | None) -> None:
        self._limiter.call(self._radio.load_waveform, samples)
        self._limiter.muted()


class _LimitedModel(LimitedRadio, ModelledRadio):
    _radio: ModelledRadio

    def load_packet(self, body: bytes | None, slot: int, form: PacketFormat | None = None) -> None:
        self._limiter.call(self._radio.load_packet, body, slot, form)
        self._limiter.muted()

    def receive_packet(
        self, sender: int, slot: int, form: PacketFormat | None = None
    ) -> bytes | None:
        return self._limiter.call(self._radio.receive_packet, sender, slot, form)

    def look(self, count: int, slot: int) -> tuple[Floats, bool]:
        return self._limiter.call(self._radio.look, count, slot)


class _LimitedClock(LimitedRadio, ClockedRadio):
    _radio: ClockedRadio

    def send_burst(self, gain_db: float, start_s: float, duration_s: float) -> float:
        send = self._radio.send_burst
        return self._limiter.key(self._radio, send, gain_db, duration_s, start_s, duration_s)

    def clock_s(self) -> float:
        return self._limiter.call(self._radio.clock_s)

    def last_pps_s(self) -> float:
        return self._limiter.call(self._radio.last_pps_s)

    def clock_info(self) -> ClockInfo:
        return self._limiter.call(self._radio.clock_info)

    def queue_reading(self, start_s: float) -> None:
        self._limiter.call(self._radio.queue_reading, start_s)

    def queue_capture(self, start_s: float, count: int) -> None:
        self._limiter.call(self._radio.queue_capture, start_s, count)

    def collect_reading(self, slot: int, wanted: bool = True) -> Reading | None:
        return self._limiter.call(self._radio.collect_reading, slot, wanted)

    def collect_capture(self) -> Samples:
        return self._limiter.call(self._radio.collect_capture)

    def drop_readings(self) -> None:
        self._limiter.call(self._radio.drop_readings)


FACES = {IqRadio: _LimitedIq, ModelledRadio: _LimitedModel, ClockedRadio: _LimitedClock}


@cache
def _wrapper(driver: type) -> type[LimitedRadio]:
    faces = [face for kind, face in FACES.items() if issubclass(driver, kind)]
    return type("LimitedRadio", (*faces, LimitedRadio), {})


def limited(radio: Radio, limiter: Gate) -> Radio:
    """``radio`` behind ``limiter``. It has samples and a clock just if ``radio`` has."""
    driver: type = type(radio)
    return _wrapper(driver)(radio, limiter)
