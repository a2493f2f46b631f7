"""Measures the power that one node really sends at each TX gain, with another node as the meter."""

import math

import numpy as np

from sdrmaxlsp.jobs.survey.meter import CLEAR_SNR_DB, RANGING_STEP_DB, Meter, Signal
from sdrmaxlsp.model.units import from_db, to_db
from sdrmaxlsp.radio.base import driver_class
from sdrmaxlsp.radio.trim import Trim

_DEEPEST_DB = 90.0
_ABOVE_LOWEST_DB = 15.0
"""What a muted Pluto leaks counts as noise, and would spoil the steps nearest to it."""
_WRONG_STEP_DB = 2.0
_WANDER_DB = 0.7


def measure_steps(
    meter: Meter, sender: int, listener: int, step_db: float, above_db: float
) -> tuple[Trim, list[str]]:
    """The sender's trim, with its levels relative to its own data gain, and warnings."""
    name, info, trim = meter.radios.name(sender), meter.infos[sender], meter.trims[sender]
    gains_db = _gains_db(meter, sender, step_db, above_db)
    warnings = []
    for again in (False, True):
        powers_db = _sweep(meter, sender, listener, gains_db)
        if len(powers_db) < 2:
            return trim, [
                f"node {name}: no node hears it well, so its gain steps are taken as nominal"
            ]
        if (moved_db := _wander_db(meter, sender, listener, powers_db)) <= _WANDER_DB:
            break
        moved = f"node {name}: the channel moved by {moved_db:.1f} dB during its gain steps"
        if again:
            return trim, [f"{moved}, twice, so they are taken as nominal; keep the room still"]
        warnings.append(f"{moved}, so they were measured again")

    gains_db = sorted(powers_db)
    errors_db = np.array([powers_db[gain_db] - gain_db for gain_db in gains_db])
    errors_db -= np.interp(info.tx_gain_db, gains_db, errors_db)
    levels_db = (np.subtract(gains_db, info.tx_gain_db) + errors_db).round(2).tolist()
    if (worst_db := float(np.abs(errors_db).max())) > _WRONG_STEP_DB:
        warnings.append(
            f"node {name}: its TX gain steps are up to {worst_db:.1f} dB from nominal; the profile "
            "corrects that, but look for an overdriven amplifier or receiver"
        )
    rising = _rising(levels_db, int(np.abs(np.subtract(gains_db, info.tx_gain_db)).argmin()))
    table = tuple(gains_db[k] for k in rising), tuple(levels_db[k] for k in rising)
    return Trim(trim.full_scale_mw, gains_db=table[0], levels_db=table[1]), warnings


def _gains_db(meter: Meter, sender: int, step_db: float, above_db: float) -> list[float]:
    """From the top down, on a grid through the data gain."""
    info = meter.infos[sender]
    ladder, data_db = info.tx_gains, info.tx_gain_db
    top_db = min(above_db, meter.safe_level_db(sender), ladder.max_db - data_db)
    lowest_db = ladder.min_db + _ABOVE_LOWEST_DB * driver_class(info.driver).leaks_when_muted
    bottom_db = max(lowest_db - data_db, -_DEEPEST_DB)
    steps = range(math.ceil(bottom_db / step_db), math.floor(top_db / step_db) + 1)
    levels_db = [top_db, *(step * step_db for step in steps)]
    return sorted({ladder.nearest(data_db + level_db) for level_db in levels_db}, reverse=True)


def _sweep(meter: Meter, sender: int, listener: int, gains_db: list[float]) -> dict[float, float]:
    """The received power in dB at each gain that can be measured.

    Where the listener's gain has to change, one TX gain is read on both sides of the change, so
    that the listener's own step errors cancel.
    """

    def read(gain_db: float) -> Signal:
        return meter.read({sender: gain_db}, [listener])[listener]

    powers_db: dict[float, float] = {}
    splice_db = 0.0
    weakest_mw = meter.sensors[listener].noise_mw * from_db(CLEAR_SNR_DB)
    for gain_db in gains_db:
        signal = read(gain_db)
        while signal.clipped and not powers_db and meter.lower_rx([listener]):
            signal = read(gain_db)
        if signal.clipped:
            continue
        if signal.power_mw < weakest_mw:
            break
        powers_db[gain_db] = to_db(signal.power_mw) + splice_db
        lowered_db = meter.lowered_db(listener)
        clips_at_mw = meter.infos[listener].clip_power * meter.trims[listener].full_scale_mw
        room_db = to_db(clips_at_mw / signal.power_mw) + lowered_db
        if lowered_db and room_db > 2 * RANGING_STEP_DB:
            meter.lower_rx([listener], -RANGING_STEP_DB)
            splice_db = powers_db[gain_db] - to_db(read(gain_db).power_mw)
    meter.restore_rx([listener])
    return {gain_db: db - splice_db for gain_db, db in powers_db.items() if math.isfinite(db)}


def _wander_db(meter: Meter, sender: int, listener: int, powers_db: dict[float, float]) -> float:
    """Read again the earliest gain that does not clip. A change would pass for a step error."""
    clips_at_mw = meter.infos[listener].clip_power * meter.trims[listener].full_scale_mw
    unranged_db = to_db(clips_at_mw) - RANGING_STEP_DB
    gain_db = next((gain for gain, db in powers_db.items() if db < unranged_db), None)
    if gain_db is None:
        return 0.0
    again = meter.read({sender: gain_db}, [listener])[listener]
    return abs(to_db(again.power_mw) - powers_db[gain_db])


def _rising(levels_db: list[float], anchor: int) -> list[int]:
    """Outward from ``anchor``, the steps that change the power the right way."""
    kept = [anchor]
    for k in range(anchor + 1, len(levels_db)):
        if levels_db[k] > levels_db[kept[-1]] + 0.02:
            kept.append(k)
    for k in reversed(range(anchor)):
        if levels_db[k] < levels_db[kept[0]] - 0.02:
            kept.insert(0, k)
    return kept
