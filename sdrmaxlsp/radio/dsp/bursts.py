"""Tells the steady power in a slot from outside bursts, by energy alone.

The testbed's waveforms last the whole slot, and Wi-Fi does not. So a long reading is cut into short
looks, and only the quietest of them count.
"""

import math

import numpy as np

from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.radio.base import RadioSettings, Samples
from sdrmaxlsp.radio.dsp.detector import samples_per_reading
from sdrmaxlsp.radio.dsp.waveform import Band

LOOKS_PER_READING = 4
MOST_LOOKS = 512
_ALIKE_SIGMAS = 2.5
_PASSES = 6
BUSY_SIGMAS = 6.0
"""A look this many standard deviations above the steady power has a burst in it."""


def look_s(settings: RadioSettings) -> float:
    """How long one look lasts."""
    return samples_per_reading(settings) / LOOKS_PER_READING / settings.sample_rate_hz


def look_spread(window: int) -> float:
    """The relative standard deviation of one look, given the window of an ordinary reading."""
    return math.sqrt(LOOKS_PER_READING / window) if window else 1e-9


def look_powers(pieces: Samples, band: Band) -> Floats:
    """The power in ``band`` of each row, on the scale of an ordinary reading."""
    size = pieces.shape[1]
    inside = np.fft.fft(pieces, axis=1)[:, band.bins(size)]
    powers: Floats = (inside.real**2 + inside.imag**2).sum(axis=1, dtype=float) / size**2
    return powers


def steady_power(powers: Floats, window: int) -> Floats:
    """The mean of the lowest cluster of looks, along the last axis.

    The least look alone would be too low, by chance. So the mean climbs from it, and takes in
    each look that the detector's own spread can explain.
    """
    reach = 1 + _ALIKE_SIGMAS * look_spread(window)
    level = powers.min(axis=-1, keepdims=True) * reach**0.5
    for _ in range(_PASSES):
        alike = powers <= level * reach
        level = (powers * alike).sum(axis=-1, keepdims=True) / alike.sum(axis=-1, keepdims=True)
    steady: Floats = level[..., 0]
    return steady
