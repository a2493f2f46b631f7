"""Makes sure, by faint transmissions, that a run cannot damage a receiver."""

import math
from collections.abc import Mapping

from msgspec.structs import replace

from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.controller.receivers import measure_quiet
from sdrmaxlsp.errors import InputError, Problem
from sdrmaxlsp.model.units import Ladder, from_db, to_db
from sdrmaxlsp.radio.base import driver_class
from sdrmaxlsp.radio.trim import Trim

_PROBE_LEVELS_DB = (-30.0, -50.0, -70.0)
MARGIN_DB = 5.0
"""The scale of an uncalibrated radio may be this far off."""


def guard_inputs(
    radios: Radios, trims: Mapping[int, Trim], noise: Mapping[int, float], levels: Ladder
) -> Ladder:
    """The levels that spare every input with all others on. Refuses if data power does not."""
    limits_dbm = {n: driver_class(info.driver).safe_input_dbm for n, info in radios.infos.items()}
    inputs_mw = {node: 0.0 for node, limit_dbm in limits_dbm.items() if limit_dbm < math.inf}
    own_hz = {node: radios.channel_of(node) for node in radios.infos}
    channels_hz = sorted(set(own_hz.values())) if inputs_mw else []
    # An input is exposed to every channel, so each listener visits each sender's.
    for channel_hz in channels_hz:
        if len(channels_hz) > 1:
            radios.tune_all(channel_hz)
            noise = measure_quiet(radios).median
        for sender in (node for node, hz in own_hz.items() if hz == channel_hz):
            others = [node for node in inputs_mw if node != sender]
            for node, power in _probe(radios, sender, others, trims[sender], noise).items():
                inputs_mw[node] += power * trims[node].full_scale_mw
    radios.tune(own_hz)
    radios.emit({})
    spare_db = {n: limits_dbm[n] - MARGIN_DB - to_db(mw) for n, mw in inputs_mw.items()}
    if over := [node for node, db in spare_db.items() if db < 0]:
        problems = [
            Problem(
                f"data power would put about {to_db(inputs_mw[node]):.0f} dBm into its input, "
                f"which may be damaged above {limits_dbm[node]:g} dBm",
                f"add {math.ceil(-spare_db[node])} dB of attenuation, or lower tx_gain_db by "
                "as much",
                node=radios.name(node),
            )
            for node in over
        ]
        raise InputError.of(*problems)
    top_db = min([levels.max_db, *spare_db.values()])
    return replace(
        levels, max_db=top_db // levels.step_db * levels.step_db if levels.step_db else top_db
    )


def _probe(
    radios: Radios, sender: int, pending: list[int], trim: Trim, noise: Mapping[int, float]
) -> dict[int, float]:
    """What these nodes would read of the sender at data power, if they did not clip."""
    info, powers = radios.infos[sender], {}
    for level_db in _PROBE_LEVELS_DB:
        gain_db = trim.gain_for(level_db, info)
        sent = from_db(trim.level_of(gain_db, info))
        readings = radios.measure({sender: gain_db}, pending) if pending else {}
        last = level_db == _PROBE_LEVELS_DB[-1]
        pending = [node for node, reading in readings.items() if reading.clipped and not last]
        for node in readings.keys() - pending:
            powers[node] = max(readings[node].power - noise[node], 0.0) / sent
    return powers
