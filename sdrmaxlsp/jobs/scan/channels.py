"""Which frequencies a scan visits, and which of them it may recommend."""

import math
import re
from collections.abc import Sequence
from typing import Any

from msgspec.structs import replace

from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.scan.result import Channel
from sdrmaxlsp.radio.base import driver_class
from sdrmaxlsp.radio.dsp.waveform import listening_band

Band = tuple[float, float]
MAX_CHANNELS = 1000
_SHARED_BANDS = (902e6, 928e6), (2400e6, 2483.5e6), (5725e6, 5875e6)
_AROUND_HZ = 10e6
_NEIGHBOURS_HZ = 10e6
"""Half the width of a Wi-Fi channel."""
_BAND = re.compile(r"(.+?)\s*(?::|\.\.|–|(?<![eE])-|\bto\b)\s*(.+?)\s*([kMG]?Hz)?", re.IGNORECASE)
_UNITS = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}


def read_band(given: str | Sequence[float]) -> Band:
    """``2400e6:2483.5e6``, ``2400-2483.5 MHz``, or two numbers in Hz."""
    ends: Sequence[Any] = given
    scale = 1.0
    try:
        if isinstance(given, str):
            if not (parts := _BAND.fullmatch(given.strip())):
                raise ValueError
            unit = (parts[3] or "Hz").lower()
            ends, scale = (
                [float(p.lower().removesuffix(unit)) for p in parts.groups()[:2]],
                _UNITS[unit],
            )
        low_hz, high_hz = (scale * float(end) for end in ends)
    except (TypeError, ValueError):
        low_hz = high_hz = 0.0
    if not 1e6 <= low_hz < high_hz <= 1e12:
        raise InputError(f"band {given!r}: give LOW:HIGH in Hz, lowest first, as 2400e6:2483.5e6")
    return low_hz, high_hz


def band_around(frequency_hz: float) -> Band:
    shared = (band for band in _SHARED_BANDS if band[0] <= frequency_hz <= band[1])
    return next(shared, (max(frequency_hz - _AROUND_HZ, 1e6), frequency_hz + _AROUND_HZ))


def centres_hz(bands: Sequence[Band], frequency_hz: float, rate_hz: float) -> list[float]:
    """One sample rate apart, in step with the testbed's own frequency, and wholly inside a band."""
    centres: set[float] = set()
    for low_hz, high_hz in bands:
        first = math.ceil((low_hz - frequency_hz) / rate_hz + 0.5 - 1e-9)
        last = math.floor((high_hz - frequency_hz) / rate_hz - 0.5 + 1e-9)
        if len(centres) + last - first >= MAX_CHANNELS:
            raise InputError(
                f"the band holds over {MAX_CHANNELS} channels of {rate_hz / 1e6:g} MHz; "
                "scan it in parts, with --band"
            )
        steps = range(first, last + 1)
        centres |= {frequency_hz + n * rate_hz for n in steps} or {(low_hz + high_hz) / 2}
    return sorted(centres)


def is_allowed(radios: Radios, frequency_hz: float, bands: Sequence[Band]) -> bool:
    """Whether each radio could work there, within the scanned bands and under all its limits."""
    for node, info in radios.infos.items():
        spec = radios.specs[node]
        settings = replace(spec.settings, frequency_hz=frequency_hz)
        try:
            listening_band(settings)
        except InputError:
            return False
        low_hz, high_hz = driver_class(spec.driver).emitted_span_hz(settings)
        for limits in filter(None, (bands, radios.control.bands_hz, info.bands_hz)):
            if not any(a <= low_hz and high_hz <= b for a, b in limits):
                return False
    return True


def best_of(channels: Sequence[Channel], frequency_hz: float) -> float | None:
    """The least busy. Of equals, the one with the quietest neighbours, and then the nearest."""

    def badness(one: Channel) -> tuple[float, ...]:
        near = [c for c in channels if abs(c.frequency_hz - one.frequency_hz) <= _NEIGHBOURS_HZ]
        # A move costs a new calibration, so a quiet channel is not left for its neighbours' sake.
        stays = one.frequency_hz == frequency_hz
        around = 0.0 if stays else sum(c.busy_share for c in near) / len(near)
        return one.busy_share, around, abs(one.frequency_hz - frequency_hz)

    best = min((one for one in channels if one.allowed), key=badness, default=None)
    return best.frequency_hz if best else None
