"""The energy detector: from samples to the power in the measured band."""

import math

import numpy as np

from sdrmaxlsp.errors import SlotVoided
from sdrmaxlsp.radio.base import RadioSettings, RadioSpec, Reading, Samples
from sdrmaxlsp.radio.captures import CaptureFolder
from sdrmaxlsp.radio.dsp.statistics import window_for
from sdrmaxlsp.radio.dsp.waveform import PERIOD, Band, listening_band

CLIP_LEVEL = 0.98
"""An I or Q value this close to full scale counts as clipped."""
CLIP_POWER = 0.05
"""Gaussian samples of this mean power reach ``CLIP_LEVEL`` in under one reading in 100,000."""


def band_power(samples: Samples, band: Band | None = None) -> float:
    """The mean power inside ``band``, or in the full band, with full scale at 1.0."""
    if band is None:
        wide = samples.astype(np.complex128)
        return float(np.vdot(wide, wide).real) / len(samples)
    # No taper: the bins of white noise stay independent, so the statistics are exact.
    inside = np.fft.fft(samples)[band.bins(len(samples))]
    return float(np.vdot(inside, inside).real) / len(samples) ** 2


def is_clipped(samples: Samples) -> bool:
    """Whether any I or Q value is at the converter's limit."""
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    return bool(parts.max() >= CLIP_LEVEL or parts.min() <= -CLIP_LEVEL)


def check_length(samples: Samples, length: int, node: str) -> None:
    if len(samples) != length:
        raise SlotVoided(
            f"the radio gave {len(samples)} of {length} samples",
            remedy="check its cable, or lower sample_rate_hz",
            node=node,
        )


def samples_per_reading(settings: RadioSettings) -> int:
    """The fewest samples, in a power of two, whose band holds the window that the rates need."""
    needed = window_for(settings) / listening_band(settings).width
    return max(PERIOD, 1 << math.ceil(math.log2(needed)))


class EnergyDetector:
    """One node's detector. A driver captures ``count`` fresh samples and passes them to it."""

    def __init__(self, spec: RadioSpec, rate_hz: float | None = None) -> None:
        """``rate_hz`` is the device's real rate, if that is not quite the one asked for."""
        self.band = listening_band(spec.settings)
        self.count = samples_per_reading(spec.settings)
        bins = self.band.bins(self.count)
        self.window: int = bins.stop - bins.start
        """Independent values in one reading, for ``RadioInfo.window``."""
        self._node = spec.node
        self._captures = CaptureFolder(spec, rate_hz) if spec.captures else None

    def read(self, samples: Samples, slot: int, rx_gain_db: float) -> Reading:
        """The reading of one capture. Raises ``SlotVoided`` if no live receiver could give it."""
        check_length(samples, self.count, self._node)
        power = band_power(samples, self.band)
        # A stuck converter leaves only rounding error in the band, far under any real noise.
        if not 1e-13 < power < math.inf:
            raise SlotVoided(
                "the samples hold no noise, so the receiver is not running",
                remedy="raise rx_gain_db, or power the radio off and on",
                node=self._node,
            )
        reading = Reading(power, is_clipped(samples))
        if self._captures:
            self._captures.keep(samples, slot, rx_gain_db, self.band, reading)
        return reading
