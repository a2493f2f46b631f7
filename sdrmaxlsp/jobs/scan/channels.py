"""Which frequencies a scan visits, and which of them it may recommend."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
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
_ROUNDING_HZ = 0.5
_MOVE_COST, _TIE_COST = 5e-7, 1e-9
"""Even summed over all channels, each is under one step of the cost before it."""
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


def centres_hz(bands: Sequence[Band], own_hz: Sequence[float], rate_hz: float) -> list[float]:
    """The testbed's own, and others a sample rate apart from its first, wholly inside a band."""
    frequency_hz, half_hz = own_hz[0], rate_hz / 2
    centres = {hz for hz in own_hz for a, b in bands if a + half_hz <= hz <= b - half_hz}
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
        # A move costs a new calibration, so a quiet channel is not left for its neighbours' sake.
        stays = one.frequency_hz == frequency_hz
        around = 0.0 if stays else _busy_around(one, channels)
        return one.busy_share, around, abs(one.frequency_hz - frequency_hz)

    best = min((one for one in channels if one.allowed), key=badness, default=None)
    return best.frequency_hz if best else None


def _busy_around(one: Channel, channels: Sequence[Channel]) -> float:
    near = [c for c in channels if abs(c.frequency_hz - one.frequency_hz) <= _NEIGHBOURS_HZ]
    return sum(c.busy_share for c in near) / len(near)


def most_that_fit(centres_hz: Sequence[float], spacing_hz: float) -> int:
    count, free_hz = 0, 0.0
    for at_hz in centres_hz:
        if at_hz >= free_hz:
            count, free_hz = count + 1, at_hz + spacing_hz - _ROUNDING_HZ
    return count


def quietest(
    channels: Sequence[Channel], own_hz: Sequence[float], count: int, spacing_hz: float
) -> list[float]:
    """The ``count`` channels that far apart with the least busy share in all, from the lowest up.

    Of equals it keeps the testbed's own. Then it prefers quiet neighbours and wide gaps, since
    those leak less and fade apart. There must be room for that many.
    """
    allowed = [one for one in channels if one.allowed]
    at_hz = np.array([one.frequency_hz for one in allowed])
    costs = np.array(
        [
            one.busy_share
            + _MOVE_COST * (one.frequency_hz not in own_hz)
            + _TIE_COST * _busy_around(one, channels)
            for one in allowed
        ]
    )
    gaps_hz = at_hz[:, None] - at_hz
    crowding = _TIE_COST * (spacing_hz / np.maximum(gaps_hz, spacing_hz)) ** 2
    crowding[gaps_hz < spacing_hz - _ROUNDING_HZ] = np.inf
    # The cheapest set that ends in each channel, made one channel longer in each step.
    totals, earlier = costs, []
    for _ in range(count - 1):
        ways = totals + crowding
        earlier.append(ways.argmin(axis=1))
        totals = costs + ways.min(axis=1)
    chosen = [int(totals.argmin())]
    for before in reversed(earlier):
        chosen.insert(0, int(before[chosen[0]]))
    return [allowed[place].frequency_hz for place in chosen]
