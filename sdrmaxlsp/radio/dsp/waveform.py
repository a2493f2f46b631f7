"""Where in the sampled spectrum the nodes send and listen, and what each of them sends."""

import math
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.radio.base import RadioSettings, Samples

OSCILLATOR_PPM = 25.0
"""The worst error of one unit's oscillator. It is a Pluto's, so that any mix shares one band."""
PERIOD = 4096
"""Samples in one period of a node's waveform."""
TX_RMS = 0.25
"""A waveform's amplitude as a share of the converter's full scale: 12 dB of room for peaks."""

_DC_GUARD = 0.01
_FILTER_EDGE = 0.42
_NARROWEST = 0.08
_CLEAR_PEAK = 28.0
"""Noise correlates this well, at any delay, in under one capture in a hundred million."""


class Tuned(Protocol):
    @property
    def frequency_hz(self) -> float: ...

    @property
    def sample_rate_hz(self) -> float: ...


class Band(NamedTuple):
    """A range above the tuned frequency, in cycles per sample."""

    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low

    def in_hz(self, tuned: "Tuned") -> tuple[float, float]:
        centre_hz, rate_hz = tuned.frequency_hz, tuned.sample_rate_hz
        return centre_hz + self.low * rate_hz, centre_hz + self.high * rate_hz

    def bins(self, count: int) -> slice:
        """The bins of a ``count``-point FFT that lie in the band."""
        return slice(math.ceil(self.low * count), math.ceil(self.high * count))


def _worst_offset(settings: RadioSettings) -> float:
    """How far apart two units' oscillators can be, in cycles per sample.

    The highest channel counts, so that a waveform and a band stay as they are through a retune.
    """
    frequency_hz = max(settings.channels_hz)
    offset_hz = 2e-6 * OSCILLATOR_PPM * frequency_hz
    needed_hz = 3 * offset_hz / (_FILTER_EDGE - _DC_GUARD - _NARROWEST)
    if settings.sample_rate_hz < needed_hz:
        raise InputError(
            f"[radio]: at {frequency_hz / 1e6:g} MHz two oscillators can be "
            f"{offset_hz / 1e3:.0f} kHz apart, which leaves no band to measure at "
            f"{settings.sample_rate_hz / 1e6:g} MS/s; "
            f"raise sample_rate_hz to {math.ceil(needed_hz / 1e5) / 10:g}e6 or more"
        )
    return offset_hz / settings.sample_rate_hz


def listening_band(settings: RadioSettings) -> Band:
    """The measured band: clear of DC, of every unit's carrier and of the filter's edge."""
    return Band(_DC_GUARD + _worst_offset(settings), _FILTER_EDGE)


def sending_band(settings: RadioSettings) -> Band:
    """The band of the waveforms. It stays inside the measured one at any oscillator error."""
    band, offset = listening_band(settings), _worst_offset(settings)
    return Band(band.low + offset, band.high - offset)


@lru_cache(maxsize=64)
def node_waveform(index: int, settings: RadioSettings) -> Samples:
    """One period of a node's waveform, with unit mean power. The array is read-only.

    Equal tones with the node's own random phases: the power of any whole period is exact, and
    two nodes' waveforms are uncorrelated at every delay, so their powers add.
    """
    bins = sending_band(settings).bins(PERIOD)
    tones = bins.stop - bins.start
    spectrum = np.zeros(PERIOD, np.complex128)
    spectrum[bins] = np.exp(2j * np.pi * np.random.default_rng([PERIOD, index]).random(tones))
    samples = (np.fft.ifft(spectrum) * (PERIOD / math.sqrt(tones))).astype(np.complex64)
    samples.flags.writeable = False
    return samples


def holds_waveform(samples: Samples, index: int, settings: RadioSettings) -> bool:
    """Whether whole periods of samples hold this node's waveform, sent on the same oscillator.

    It is found down to 12 dB under the noise, at any delay. A bare carrier is not mistaken for it.
    """
    bins = sending_band(settings).bins(PERIOD)
    spectrum = np.fft.fft(samples.reshape(-1, PERIOD).sum(axis=0))[bins]
    own = np.fft.fft(node_waveform(index, settings))[bins]
    # Phases alone, so that a strong spur counts for no more than any other bin.
    phases = np.exp(1j * np.angle(spectrum * own.conj())) * (spectrum != 0)
    peak = np.abs(np.fft.fft(phases, PERIOD)).max()
    return bool(peak**2 > _CLEAR_PEAK * len(phases))


def at_tx_level(samples: Samples) -> Samples:
    """Unit-power samples as the converter takes them: contiguous, scaled, and never wrapping."""
    scaled = np.ascontiguousarray(samples, np.complex64) * np.float32(TX_RMS)
    if scaled.ndim != 1 or not scaled.size or not np.isfinite(scaled).all():
        raise InputError("a waveform must be a non-empty row of finite complex samples")
    parts = scaled.view(np.float32)
    np.clip(parts, -0.999, 0.999, out=parts)
    return scaled
