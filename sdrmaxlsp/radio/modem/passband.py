"""From symbols to samples and back: the pulse, its filter, and the search for a preamble.

Filters work on whole spectra, so that a waveform has no seam where it repeats, and so that the
receiver works at the same few samples per symbol whatever the radio's rate.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdrmaxlsp.radio.base import RadioSettings, Samples
from sdrmaxlsp.radio.dsp.waveform import listening_band, sending_band
from sdrmaxlsp.radio.modem.code import Symbols, seeded_bytes

ROLL_OFF = 0.3
PHASES = 8
"""The receiver's samples per symbol."""
EDGE_SYMBOLS = 32
"""What a capture holds at each end beside one whole turn, for the filters and the clocks' drift."""
_SEARCH_STEP = 0.57
"""Between the carriers that are tried, in cycles per preamble. Half way between costs 1.2 dB."""


def fft(values: NDArray[Any], size: int | None = None) -> Symbols:
    """scipy's is several times as fast as numpy's in single precision, but is slow to import."""
    import scipy.fft

    spectrum: Symbols = scipy.fft.fft(values, size)
    return spectrum


def _ifft(spectrum: Symbols) -> Symbols:
    """It spoils ``spectrum``."""
    import scipy.fft

    values: Symbols = scipy.fft.ifft(spectrum, overwrite_x=True)
    return values


class Passband:
    """Where the modem sits in the samples of one frequency and sample rate."""

    def __init__(self, settings: RadioSettings) -> None:
        band, measured = sending_band(settings), listening_band(settings)
        self.samples_per_symbol = math.ceil((1 + ROLL_OFF) / band.width)
        self.worst_offset = measured.high - band.high
        """How far apart two units' carriers can be, in cycles per sample."""
        self.noise_share = 1 / (self.samples_per_symbol * measured.width)
        """The part of the noise in a reading that passes the receiver's filter."""
        self.centre = (band.low + band.high) / 2

    def waveform(self, symbols: Symbols, shift: float, *key: object) -> Samples:
        """One turn at unit mean power, ``shift`` cycles per sample off centre.

        ``key`` seeds where it starts. Simulated radios start in step, which real ones never do.
        """
        count, shaped = len(symbols), _shaped(symbols)
        spectrum = np.zeros(count * self.samples_per_symbol, shaped.dtype)
        middle = round((self.centre + shift) * len(spectrum))
        spectrum[np.arange(middle - count, middle + count)] = shaped
        samples = _ifft(spectrum)
        samples *= 1 / math.sqrt(np.square(samples.view(samples.real.dtype)).mean() * 2)
        delay = int.from_bytes(seeded_bytes(4, "delay", *key), "big")
        return np.roll(samples, delay).astype(np.complex64, copy=False)

    def spectra(self, samples: Samples, period: int) -> Symbols:
        """A row for each ``period`` symbols of a capture, with an edge on either side.

        Many short transforms are far quicker than one long one.
        """
        hop, edges = (count * self.samples_per_symbol for count in (period, 2 * EDGE_SYMBOLS))
        if short := -(len(samples) - edges) % hop:
            samples = np.pad(samples, (0, short))
        return fft(windows(samples, hop + edges, hop))

    def search(self, spectra: Symbols, preamble: Symbols) -> tuple[float, float]:
        """Find a preamble that recurs in each of these rows, at any delay and carrier offset.

        Returns its first symbol within a period, and its carrier in cycles per sample.
        """
        size = spectra.shape[1]
        span = size // self.samples_per_symbol
        step = round(_SEARCH_STEP * span / len(preamble))
        reach = step * round(self.worst_offset * size / step + 0.25)
        lowest = round(self.centre * size) - reach
        template = _template(preamble.tobytes(), span)
        width = len(template)
        delays = (span - 2 * EDGE_SYMBOLS) * width // span + 1
        score: Any = None
        for near in spectra.take(np.arange(2 * reach + width) + (lowest - width // 2), axis=1):
            match = np.abs(_ifft(windows(near, width, step) * template))
            if len(spectra) > 1:
                # Each period has the same say, so that a burst cannot mislead the rest.
                match *= match
                match *= 1 / (np.vdot(near, near).real or 1.0)
            score = match if score is None else score + match
        row, delay = divmod(int(score[:, :delays].argmax()), delays)
        return delay * span / width, (lowest + row * step) / size

    def filter(self, spectra: Symbols, carrier: float) -> Symbols:
        """The matched filter's output, at baseband and at ``PHASES`` samples per symbol."""
        rows, size = spectra.shape
        span, middle = size // self.samples_per_symbol, round(carrier * size)
        passed = spectra.take(np.arange(middle - span, middle + span), axis=1) * _pulse(span)
        # Each row's oscillator must go on from where the row before left it.
        turns = middle * 2 * EDGE_SYMBOLS / span * np.arange(rows)[:, None]
        passed *= np.exp(2j * np.pi * turns).astype(np.complex64)
        wide = np.zeros((rows, span * PHASES), np.complex64)
        wide[:, :span], wide[:, -span:] = passed[:, span:], passed[:, :span]
        pieces, edge = _ifft(wide), EDGE_SYMBOLS * PHASES
        return np.concatenate([pieces[0, :edge], *pieces[:, edge:-edge], pieces[-1, -edge:]])


def windows(values: Symbols, width: int, step: int = 1) -> Symbols:
    """``sliding_window_view(values, width)[::step]``, without its slow checks."""
    values, size = np.ascontiguousarray(values), values.itemsize
    shape = (len(values) - width) // step + 1, width
    return np.ndarray(shape, values.dtype, values.data, 0, (step * size, size))


@lru_cache(maxsize=16)
def _pulse(symbols: int) -> NDArray[np.float32]:
    """The root-raised-cosine response within one symbol rate of the carrier, for such a block."""
    into_slope = (np.abs(np.arange(-symbols, symbols)) / symbols - (1 - ROLL_OFF) / 2) / ROLL_OFF
    return np.asarray(np.cos(np.pi / 2 * np.clip(into_slope, 0, 1)), np.float32)


def _shaped(symbols: Symbols) -> Symbols:
    """The spectrum of a block of symbols on those bins."""
    return np.tile(fft(symbols), 2) * _pulse(len(symbols))


@lru_cache(maxsize=256)
def _template(preamble: bytes, span: int) -> Symbols:
    """The preamble's conjugate spectrum, cut to a width that holds the pulse and is quick."""
    symbols = np.frombuffer(preamble, np.complex64)
    half = 32 * math.ceil((1 + ROLL_OFF) / 2 * span / 32)
    return _shaped(np.pad(symbols, (0, span - len(symbols))))[span - half : span + half].conj()
