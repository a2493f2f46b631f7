"""Converts between one radio's own units and the testbed's milliwatts and levels."""

import math
from collections.abc import Mapping

import msgspec
import numpy as np

from sdrmaxlsp.model.units import Ladder
from sdrmaxlsp.radio.base import RadioInfo


class Trim(msgspec.Struct, frozen=True):
    """One node's corrections. All of them describe the node itself, and none the channel."""

    full_scale_mw: float
    """The received power that reads as 1.0."""
    leak_mw: float = 0.0
    """What the node reads of its own transmission at data power."""
    gains_db: tuple[float, ...] = ()
    levels_db: tuple[float, ...] = ()
    """The level really sent at each of ``gains_db``; both rise. Empty if gains are nominal."""
    gain_jitter_db: float = 0.0
    """As a calibration measured it. It counts where it is more than the driver states."""

    def level_of(self, gain_db: float, info: RadioInfo) -> float:
        """The level that this TX gain sends."""
        if not self.gains_db:
            return gain_db - info.tx_gain_db
        return _follow(gain_db, self.gains_db, self.levels_db)

    def gain_for(self, level_db: float, info: RadioInfo) -> float:
        """The TX gain step that comes closest to this level."""
        if not self.gains_db:
            return info.tx_gains.nearest(info.tx_gain_db + level_db)
        return info.tx_gains.nearest(_follow(level_db, self.levels_db, self.gains_db))


def _follow(x_db: float, xs_db: tuple[float, ...], ys_db: tuple[float, ...]) -> float:
    """Interpolate in the table, and go on dB for dB beyond its ends."""
    return x_db + float(np.interp(x_db, xs_db, np.subtract(ys_db, xs_db)))


def common_levels(infos: Mapping[int, RadioInfo], trims: Mapping[int, Trim]) -> Ladder:
    """The levels that every radio can set, so that a listener knows what a sender really used."""
    step_db = max(info.tx_gains.step_db for info in infos.values())
    low_db = max(trims[n].level_of(info.tx_gains.min_db, info) for n, info in infos.items())
    high_db = min(trims[n].level_of(info.tx_gains.max_db, info) for n, info in infos.items())
    if step_db:
        low_db = math.ceil(low_db / step_db - 1e-9) * step_db
        high_db = math.floor(high_db / step_db + 1e-9) * step_db
    return Ladder(min(low_db, 0.0), max(high_db, 0.0), step_db)
