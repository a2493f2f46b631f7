"""Joins the readings of carried radios into one survey, without the radios' own errors."""

import itertools
import math
import statistics
from collections.abc import Sequence

import msgspec
import numpy as np

from sdrmaxlsp.calibration.offsets import solve_carried
from sdrmaxlsp.jobs.survey.carry_log import Logged
from sdrmaxlsp.jobs.survey.meter import CLEAR_SNR_DB
from sdrmaxlsp.jobs.survey.pairs import Survey, distances_m
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.testbed.definition import Testbed


def is_clear(one: Logged) -> bool:
    return not one.clipped and (one.read_dbm or -math.inf) >= one.noise_dbm + CLEAR_SNR_DB


def on_one_scale(log: Sequence[Logged]) -> list[Logged]:
    """Each radio keeps its usual scale, although its noise floor differs from spot to spot."""
    scales_dbm: dict[tuple[str, float], list[float]] = {}
    for one in log:
        scales_dbm.setdefault((one.rx_radio, one.listening_gain_db), []).append(one.full_scale_dbm)
    usual_dbm = {key: statistics.median(values) for key, values in scales_dbm.items()}
    found = []
    for one in log:
        shift_db = usual_dbm[one.rx_radio, one.listening_gain_db] - one.full_scale_dbm
        scale = {key: getattr(one, key) + shift_db for key in ("noise_dbm", "full_scale_dbm")}
        found.append(msgspec.structs.replace(_shifted(one, shift_db), **scale))
    return found


def _shifted(one: Logged, shift_db: float) -> Logged:
    read_dbm = None if one.read_dbm is None else one.read_dbm + shift_db
    return msgspec.structs.replace(one, read_dbm=read_dbm, floor_dbm=one.floor_dbm + shift_db)


def radio_errors_db(log: Sequence[Logged]) -> dict[tuple[str, str], float]:
    """How much more each radio reads of each other one than two average radios would."""
    radios = sorted({one.tx_radio for one in log})
    clear = [one for one in log if is_clear(one)]
    errors_db = solve_carried(
        [one.read_dbm or 0.0 for one in clear],
        [frozenset((one.tx_spot, one.rx_spot)) for one in clear],
        [(radios.index(one.tx_radio), radios.index(one.rx_radio)) for one in clear],
        len(radios),
    )
    ends = itertools.permutations(range(len(radios)), 2)
    return {(radios[tx], radios[rx]): float(errors_db[tx, rx]) for tx, rx in ends}


def as_survey(
    log: Sequence[Logged], errors_db: dict[tuple[str, str], float], room: Testbed
) -> Survey:
    """One table without the radios' errors. Repeats of a pair are averaged."""
    count, index = len(room.nodes), room.index
    pairs: dict[tuple[int, int], list[Logged]] = {}
    for one in log:
        corrected = _shifted(one, -errors_db[one.tx_radio, one.rx_radio])
        pairs.setdefault((index[one.tx_spot], index[one.rx_spot]), []).append(corrected)
    table = np.full((5, count, count), np.nan)
    for (tx, rx), repeats in pairs.items():
        best = min((one.read_dbm is None, one.clipped) for one in repeats)
        rows = [
            (one.read_dbm, one.floor_dbm, one.spread_db, one.lowered_db, one.clipped)
            for one in repeats
            if (one.read_dbm is None, one.clipped) == best
        ]
        table[:, tx, rx] = np.array(rows, float).mean(axis=0)
    rss_dbm, floor_dbm, spread_db, lowered_db, clipped = table
    return Survey(
        names=list(index),
        distance_m=distances_m(room),
        noise_dbm=by_spot([one.noise_dbm for one in log], log, room),
        rss_dbm=rss_dbm,
        floor_dbm=floor_dbm,
        spread_db=spread_db,
        tx_gain_db=np.full((count, count), np.nan),
        lowered_db=lowered_db,
        clipped=clipped == 1,
    )


def by_spot(values: Sequence[float], log: Sequence[Logged], room: Testbed) -> Floats:
    """The median of what was read at each spot. NaN where no radio has been."""
    found: dict[str, list[float]] = {name: [] for name in room.index}
    for value, one in zip(values, log, strict=True):
        found[one.rx_spot].append(value)
    return np.array([statistics.median(own or [math.nan]) for own in found.values()])
