"""A simulated radio that works on samples, with no vendor library in between."""

import contextlib
import math
from typing import Any

import numpy as np
from msgspec.structs import replace

from sdrmaxlsp.errors import InputError, RadioError
from sdrmaxlsp.radio.base import IqRadio, RadioInfo, RadioSpec, Reading, Samples
from sdrmaxlsp.radio.dsp.detector import CLIP_POWER, EnergyDetector
from sdrmaxlsp.radio.dsp.waveform import at_tx_level, node_waveform
from sdrmaxlsp.sim_backend.iq.handle import AirHandle
from sdrmaxlsp.sim_backend.iq.kind import DIRECT


class IqSimRadio(IqRadio):
    """One unit of an ``IqBackend``. Its samples depend only on the seed, the slot and who sends."""

    safe_input_dbm = math.inf
    leaks_when_muted = False

    @classmethod
    def retuning_in_words(cls, spec: RadioSpec) -> str:
        return ""

    def __init__(self, spec: RadioSpec) -> None:
        settings = spec.settings
        if settings.tx_gain_db is None or settings.rx_gain_db is None:
            raise InputError("a sim-iq radio needs the spec that IqBackend gives", node=spec.node)
        for name, gain_db, gains in (
            ("tx_gain_db", settings.tx_gain_db, DIRECT.tx_gains),
            ("rx_gain_db", settings.rx_gain_db, DIRECT.rx_gains),
        ):
            if not gains.covers(gain_db):
                raise InputError(
                    f"{name} = {gain_db:g} is out of range",
                    remedy=f"choose from {gains.min_db:g} to {gains.max_db:g}",
                    node=spec.node,
                )
        self._spec, self._listening_hz = spec, settings.frequency_hz
        self._detector = EnergyDetector(spec)
        self.info = RadioInfo(
            driver="sim-iq",
            model="simulated IQ radio",
            serial=spec.serial,
            frequency_hz=settings.frequency_hz,
            sample_rate_hz=settings.sample_rate_hz,
            tx_gains=DIRECT.tx_gains,
            rx_gains=DIRECT.rx_gains,
            tx_gain_db=DIRECT.tx_gains.nearest(settings.tx_gain_db),
            rx_gain_db=DIRECT.rx_gains.nearest(settings.rx_gain_db),
            window=self._detector.window,
            clip_power=CLIP_POWER,
        )
        self._air: AirHandle | None = AirHandle(spec.address, timeout_s=5.0)
        self.load_waveform(None)

    def transmit(self, gain_db: float, slot: int) -> float:
        gain_db = self.info.tx_gains.nearest(gain_db)
        self._call("emit", self._waveform, self._tuning(gain_db), int(slot))
        return gain_db

    def mute(self) -> None:
        self._call("silence")

    def sense(self, slot: int) -> Reading:
        samples = self.capture(self._detector.count, slot)
        return self._detector.read(samples, slot, self.info.rx_gain_db)

    def capture(self, count: int, slot: int) -> Samples:
        tuning = self._listening_hz, self.info.sample_rate_hz, self.info.rx_gain_db
        data = self._call("snapshot", int(count), tuning, int(slot))
        return np.frombuffer(data, np.complex64).copy()

    def load_waveform(self, samples: Samples | None) -> None:
        self.mute()
        if samples is None:
            samples = node_waveform(self._spec.index, self._spec.settings)
        self._waveform = at_tx_level(samples).tobytes()

    def set_rx_gain(self, gain_db: float) -> float:
        self.info = replace(self.info, rx_gain_db=self.info.rx_gains.nearest(gain_db))
        return self.info.rx_gain_db

    def tune_receiver(self, frequency_hz: float) -> float:
        self._listening_hz = frequency_hz
        return frequency_hz

    def retune(self, frequency_hz: float) -> float:
        self.mute()
        self._spec, self._listening_hz = self._spec.tuned(frequency_hz), frequency_hz
        self._detector = EnergyDetector(self._spec)
        self.info = replace(self.info, frequency_hz=frequency_hz)
        return frequency_hz

    def close(self) -> None:
        if self._air:
            self._air.close()
            self._air = None
            with contextlib.suppress(RadioError):
                self.silence(self._spec)

    @classmethod
    def silence(cls, spec: RadioSpec) -> None:
        """Mute the radio over a fresh connection, from any process."""
        with AirHandle(spec.address, timeout_s=1.0) as air:
            air.call("silence", spec.node)

    def _tuning(self, gain_db: float) -> tuple[float, float, float]:
        return self.info.frequency_hz, self.info.sample_rate_hz, float(gain_db)

    def _call(self, operation: str, *arguments: object) -> Any:
        node = self._spec.node
        if not self._air:
            raise RadioError("the radio is closed", node=node)
        try:
            return self._air.call(operation, node, *arguments)
        except RadioError as error:
            raise type(error).of(error.problem.at(node)) from error
