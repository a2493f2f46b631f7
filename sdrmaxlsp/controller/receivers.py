"""What each node measures of its own receiver around a run: noise, quiet and self-leakage."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.errors import InputError, RunFault
from sdrmaxlsp.model.units import from_db, to_db
from sdrmaxlsp.protocols.api import Sensor
from sdrmaxlsp.radio.base import RadioInfo, RadioSettings
from sdrmaxlsp.radio.dsp.statistics import floor_ratio
from sdrmaxlsp.radio.trim import Trim
from sdrmaxlsp.text import some

_NOISE_READINGS = 15
_LEAK_READINGS = 3
_LEAK_SIGMAS = 5
_DIP, _DIP_SIGMAS = 0.7, 6
"""Noise alone never reads under this share of its floor, less so many standard deviations."""
_LOUD_DB = 6.0
"""A noise floor this far above what is expected is taken for a steady interferer."""


@dataclass(frozen=True)
class Quiet:
    """Readings with every node muted, relative to full scale."""

    median: dict[int, float]
    peak: dict[int, float]
    least: dict[int, float]


def measure_quiet(radios: Radios, count: int = _NOISE_READINGS) -> Quiet:
    """Mute everyone and read. The median keeps a passing burst out of the noise floor."""
    nodes = list(radios.infos)
    exact = not (radios.clock.replays or any(info.window for info in radios.infos.values()))
    rounds = [radios.measure({}, nodes) for _ in range(1 if exact else count)]
    powers = np.array([[readings[node].power for node in nodes] for readings in rounds])
    median = dict(zip(nodes, np.median(powers, axis=0).tolist(), strict=True))
    if deaf := [radios.name(node) for node, power in median.items() if not power > 0]:
        raise RunFault(
            f"node {some(deaf)}: reads no power at all, not even noise; raise rx_gain_db"
        )
    if loud := [radios.name(n) for n in nodes if all(readings[n].clipped for readings in rounds)]:
        raise RunFault(
            f"node {some(loud)}: clips while every node is muted; lower rx_gain_db, or move to "
            "a quiet frequency"
        )
    peak = dict(zip(nodes, powers.max(axis=0).tolist(), strict=True))
    return Quiet(median, peak, dict(zip(nodes, powers.min(axis=0).tolist(), strict=True)))


def nominal_trims(infos: Mapping[int, RadioInfo], quiet: Quiet, noise_mw: float) -> dict[int, Trim]:
    """Without a calibration, a radio that knows no scale takes its noise to be ``noise_mw``."""
    return {
        node: Trim(noise_mw / quiet.median[node])
        if info.full_scale_dbm is None
        else Trim(from_db(info.full_scale_dbm))
        for node, info in infos.items()
    }


def sensor_of(info: RadioInfo, trim: Trim, noise: float, settings: RadioSettings) -> Sensor:
    """What a node's programs are told about its detector."""
    noise_mw = noise * trim.full_scale_mw
    jitter_db = max(info.gain_jitter_db, trim.gain_jitter_db)
    variance = (1 / info.window if info.window else 0) + (from_db(jitter_db) - 1) ** 2
    # Even an exact detector needs its floor a rounding error above the noise.
    floor_mw = noise_mw * max(floor_ratio(info.window, settings), 1 + 1e-12)
    return Sensor(noise_mw, floor_mw, info.clip_power * trim.full_scale_mw, math.sqrt(variance))


def interference(
    radios: Radios,
    quiet: Quiet,
    trims: Mapping[int, Trim],
    sensors: Mapping[int, Sensor],
    when: str,
) -> list[str]:
    """A warning if a muted testbed read more than noise, or far less than its noise floor."""
    loud = {
        radios.name(node): to_db(peak * trims[node].full_scale_mw / sensors[node].noise_mw)
        for node, peak in quiet.peak.items()
        if peak * trims[node].full_scale_mw > sensors[node].floor_mw
    }
    if loud:
        return [
            f"outside interference {when} the run: with every node muted, {some(loud)} read up to "
            f"{max(loud.values()):.1f} dB above the noise; move to a quiet frequency and repeat"
        ]
    # An interferer that filled most of the first quiet check was taken for noise.
    raised = [
        radios.name(node)
        for node, least in quiet.least.items()
        if least * trims[node].full_scale_mw
        < sensors[node].noise_mw * (_DIP - _DIP_SIGMAS * sensors[node].spread)
    ]
    if not raised:
        return []
    return [
        f"outside interference was taken for noise: {when} the run, {some(raised)} read far less "
        "than the noise floor that the thresholds rest on; move to a quiet frequency and repeat"
    ]


def steady_interference(
    radios: Radios, quiet: Quiet, known_excess_db: Mapping[int, float]
) -> list[str]:
    """A warning for noise floors that are too high, since a steady interferer looks like noise.

    ``known_excess_db`` holds the nodes whose scale is known. The others can only be compared with
    radios of the same model.
    """
    excess_db = dict(known_excess_db)
    by_model: dict[str, dict[int, float]] = {}
    for node, info in radios.infos.items():
        if node not in excess_db:
            noise_db = to_db(quiet.median[node]) - info.rx_gain_db
            by_model.setdefault(info.model, {})[node] = noise_db
    for floors_db in by_model.values():
        lowest_db = min(floors_db.values())
        excess_db |= {node: floor_db - lowest_db - 3 for node, floor_db in floors_db.items()}
    if loud := [radios.name(node) for node, db in excess_db.items() if db > _LOUD_DB]:
        return [
            f"outside interference before the run, or a faulty receiver: the noise floor of "
            f"{some(loud)} is over {_LOUD_DB:g} dB too high; run `sdrmaxlsp doctor`"
        ]
    return []


def admit_full_duplex(
    radios: Radios,
    trims: Mapping[int, Trim],
    sensors: Mapping[int, Sensor],
    needs: Sequence[tuple[float, float]],
    settings: RadioSettings,
) -> dict[int, Trim]:
    """Measure what each node hears of itself, and refuse if too much is left after subtraction."""
    level_db = max(level for level, _ in needs)
    admitted, refusals = {}, []
    for node, info in radios.infos.items():
        trim, sensor = trims[node], sensors[node]
        gain_db = trim.gain_for(level_db, info)
        readings = []
        for _ in range(_LEAK_READINGS if info.window else 1):
            readings.append(radios.measure({node: gain_db}, [node])[node])
            radios.emit({})
        read_mw = trim.full_scale_mw * sum(reading.power for reading in readings) / len(readings)
        leak_mw = max(read_mw - sensor.noise_mw, 0.0) / from_db(trim.level_of(gain_db, info))
        drift = from_db(settings.noise_uncertainty_db) - 1 if info.window else 0.0
        clipped = any(reading.clipped for reading in readings)
        unsure = 1.0 if clipped else _LEAK_SIGMAS * sensor.spread + drift
        room_mw = sensor.floor_mw - sensor.noise_mw
        level, signal_mw = max(needs, key=lambda need: from_db(need[0]) / max(need[1], room_mw))
        left_mw, allowed_mw = unsure * leak_mw * from_db(level), max(signal_mw, room_mw)
        if clipped or left_mw > allowed_mw:
            refusals.append(
                f"node {radios.name(node)}: its self-leakage is {'over ' * clipped}"
                f"{to_db(leak_mw) + level:.1f} dBm, which leaves {to_db(left_mw):.1f} dBm after "
                f"subtraction, and it must hear {to_db(allowed_mw):.1f} dBm"
            )
        admitted[node] = msgspec.structs.replace(trim, leak_mw=leak_mw)
    if refusals:
        more = [f"and {len(refusals) - 8} more nodes"] if len(refusals) > 8 else []
        head = "full duplex is refused; use --duplex half, or improve the TX to RX isolation"
        raise InputError("\n".join([head, *refusals[:8], *more]))
    return admitted
