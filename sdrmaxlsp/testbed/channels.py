"""A testbed's channels: their checks, their spacing, and each one's room."""

import math
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from sdrmaxlsp.calibration.files.pairs import PairTable
from sdrmaxlsp.errors import InputError, Problem
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.radio.base import RadioSettings, RadioSpec, driver_class
from sdrmaxlsp.radio.dsp.waveform import listening_band, sending_band
from sdrmaxlsp.radio.leakage import ISOLATION_DB, leakage
from sdrmaxlsp.testbed.definition import SimSettings, Testbed
from sdrmaxlsp.testbed.rows import SAME_HZ, RowReader
from sdrmaxlsp.text import in_mhz, some

MAX_CHANNELS = 128
_LOWEST_HZ, _HIGHEST_HZ = 1e6, 1e12


def require_one_channel(testbed: Testbed, job: str = "this job") -> None:
    """The refusal of every job that does not cover several channels."""
    if len(testbed.channels_hz) > 1:
        raise InputError(
            f"{job} works on one channel, and frequencies_hz lists {len(testbed.channels_hz)}",
            remedy=f"choose one, as --set radio.frequency_hz={testbed.channels_hz[0] / 1e6:.10g}e6",
            place=testbed.label,
        )


def lacking_hz(wanted_hz: Sequence[float], known_hz: Collection[float]) -> list[float]:
    return [hz for hz in wanted_hz if all(abs(hz - known) > SAME_HZ for known in known_hz)]


def settle_channels(
    radio: RadioSettings, given: Mapping[str, object], place: str, notes: list[str]
) -> RadioSettings:
    """Check ``frequencies_hz``. Radios open on the first of them."""
    if "frequencies_hz" not in given:
        return radio
    listed, example = radio.frequencies_hz, "write hertz, as frequencies_hz = [2405e6, 2425e6]"
    if not 0 < len(listed) <= MAX_CHANNELS:
        cause = f"frequencies_hz must list 1 to {MAX_CHANNELS} channels, and has {len(listed)}"
        raise InputError(cause, remedy=example, place=place)
    for hz in listed:
        if not _LOWEST_HZ <= hz <= _HIGHEST_HZ:
            raise InputError(f"{hz:g} Hz is no radio channel", remedy=example, place=place)
    for low_hz, high_hz in pairwise(sorted(listed)):
        if high_hz - low_hz < SAME_HZ:
            cause = f"frequencies_hz lists {in_mhz([low_hz])} twice"
            raise InputError(cause, remedy="remove one", place=place)
    if "frequency_hz" in given and radio.frequency_hz not in listed:
        notes.append("[radio] has frequencies_hz, so its frequency_hz is not used")
    return replace(radio, frequency_hz=listed[0])


def leakage_of(testbed: Testbed) -> Floats:
    """The share that arrives, by the sender's channel and the receiver's."""
    radio, sim = testbed.radio, testbed.sim
    radios = sending_band(radio), listening_band(radio), sim.channel_isolation_db or ISOLATION_DB

    def share(offset_hz: float) -> float:
        if not offset_hz or sim.ideal:
            return float(not offset_hz)
        return leakage(offset_hz / radio.sample_rate_hz, *radios)

    return np.array([[share(tx - rx) for rx in radio.channels_hz] for tx in radio.channels_hz])


def spacings_hz(specs: Sequence[RadioSpec]) -> dict[str, float]:
    """By driver. Nothing that it emits on one channel may reach the band sampled on another."""
    settings, needed_hz = specs[0].settings, {}
    for driver in sorted({spec.driver for spec in specs}):
        low_hz, high_hz = driver_class(driver).emitted_span_hz(settings)
        # A radio listens only above its channel's centre, and up to half of its rate.
        below_hz = settings.frequency_hz - low_hz + settings.sample_rate_hz / 2
        needed_hz[driver] = max(high_hz - settings.frequency_hz, below_hz)
    return needed_hz


def crowding(specs: Sequence[RadioSpec]) -> Problem | None:
    """The refusal of channels that are too close for these radios."""
    if not specs or len((settings := specs[0].settings).frequencies_hz) < 2:
        return None
    needed_hz = spacings_hz(specs)
    driver = max(needed_hz, key=needed_hz.__getitem__)
    pair = min(pairwise(sorted(settings.frequencies_hz)), key=lambda two: two[1] - two[0])
    if (apart_hz := pair[1] - pair[0]) >= needed_hz[driver] - 1:
        return None
    rate_hz = math.floor(settings.sample_rate_hz * apart_hz / needed_hz[driver] / 1e3) * 1e3
    slower = f", or lower sample_rate_hz to {rate_hz / 1e6:g}e6" * _all_work_at(specs, rate_hz)
    return Problem(
        f"the channels at {in_mhz(pair)} are too close: at {settings.sample_rate_hz / 1e6:g} MS/s, "
        f"what a {driver} radio emits on one, with its carrier and image, reaches the other",
        f"space frequencies_hz by {in_mhz([needed_hz[driver]])} or more{slower}",
    )


def _all_work_at(specs: Sequence[RadioSpec], rate_hz: float) -> bool:
    try:
        listening_band(replace(specs[0].settings, sample_rate_hz=rate_hz))
    except InputError:
        return False
    offers_hz = (driver_class(spec.driver).nearest_rate_hz(spec, rate_hz) for spec in specs)
    return all(math.isclose(offer_hz, rate_hz) for offer_hz in offers_hz)


def read_rooms(
    reader: RowReader, sim: SimSettings, index: Mapping[str, int], radio: RadioSettings
) -> tuple[Floats, dict[float, Floats], PairTable]:
    """The first channel's matrix, each channel's if the table tells them apart, and their rows.

    A survey of other channels gives its nearest, and is refused only by the jobs that rely on it.
    So it never bars the jobs that lead to a new one.
    """
    channels_hz = radio.channels_hz
    table = reader.pair_table(sim, index, by_channel=bool(radio.frequencies_hz))
    if not table.frequencies_hz:
        if len(channels_hz) > 1 and not table.stamps:
            reader.notes.append(
                f"{sim.rss} has no frequency_hz column, so it stands for every channel"
            )
        return reader.matrix(table, index), {}, table
    measured_hz = sorted(table.frequencies_hz)
    if measured_hz[-1] < _LOWEST_HZ:
        raise InputError(
            f"its column frequency_hz has {measured_hz[-1]:g} Hz, which is no radio channel",
            remedy="write hertz, as 2405e6",
            place=table.source,
        )
    found_hz = {
        hz: {x for x in measured_hz if abs(x - hz) <= SAME_HZ}
        or {min(measured_hz, key=lambda x: abs(x - hz))}
        for hz in channels_hz
    }
    if not table.stamps and (lacking := lacking_hz(channels_hz, measured_hz)):
        has = some((f"{hz / 1e6:.10g}" for hz in measured_hz), 16)
        raise InputError(
            f"there is no row for {in_mhz(lacking)}; its channels, in MHz, are {has}",
            remedy="choose frequencies_hz from those, or survey the other channels",
            place=table.source,
        )
    rooms_mw = {
        hz: reader.matrix(table.at(found_hz[hz]), index, f" at {in_mhz([hz])}")
        for hz in channels_hz
    }
    used = table.at(set[float]().union(*found_hz.values()))
    return rooms_mw[channels_hz[0]], rooms_mw if radio.frequencies_hz else {}, used
