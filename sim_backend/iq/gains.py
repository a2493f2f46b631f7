"""Gains that suit a testbed, as a careful user would choose them."""

import math

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.model.units import Ladder, to_db
from sdrmaxlsp.radio.dsp.detector import CLIP_POWER
from sdrmaxlsp.sim_backend.iq.air import CONVERTER_FLOOR, NOISE_DBFS

_HEADROOM_DB = 20.0
_MUTED_SNR_DB = -15.0
_MUTE_RANGE_DB = 89.75
_OVER_CONVERTER_DB = (7.0, 25.0)
_CLIP_MARGIN_DB = 4.0
_LEAST_OVER_CONVERTER_DB = 2.0


def headroom_db(snr: Floats) -> float:
    """How far under its top gain each unit sends data, given ``snr[sender, receiver]``.

    Room above data power serves adaptive levels. But a muted Pluto is only attenuated, so in a
    loud room data power must sit near the top, or the muted units together raise the noise.
    """
    loudest_db = to_db(float(snr.sum(axis=0).max()))
    spare_db = _MUTE_RANGE_DB + _MUTED_SNR_DB - loudest_db
    return float(math.floor(min(max(spare_db, 0.0), _HEADROOM_DB)))


def rx_gain_db(total_snr: float, band_width: float, gains: Ladder) -> float:
    """The highest gain at which ``total_snr`` does not clip, with noise above the converter's.

    Where 12 bits cannot hold both, the noise wins: a clipped reading is still a lower bound.
    """
    level_with_converter_db = to_db(CONVERTER_FLOOR * band_width) - NOISE_DBFS
    lowest_db, highest_db = (level_with_converter_db + over for over in _OVER_CONVERTER_DB)
    clipping_db = to_db(CLIP_POWER / (total_snr + 1 / band_width)) - NOISE_DBFS
    return gains.nearest(round(min(max(clipping_db - _CLIP_MARGIN_DB, lowest_db), highest_db)))


def ranged_gain_db(range_db: float, band_width: float, gains: Ladder) -> float:
    """The gain at which a receiver starts to clip ``range_db`` above its noise."""
    at_no_gain_db = to_db(CLIP_POWER) - NOISE_DBFS
    least_db = math.ceil(at_no_gain_db - gains.max_db)
    most_db = to_db(CLIP_POWER / (CONVERTER_FLOOR * band_width)) - _LEAST_OVER_CONVERTER_DB
    if not least_db <= range_db <= most_db:
        raise InputError(
            f"no RX gain gives this 12-bit receiver a range of {range_db:g} dB",
            remedy=f"choose from {least_db} to {math.floor(most_db)}, "
            'or use radio = "sim" without --emulate',
            place="[sim] range_db",
        )
    return gains.nearest(at_no_gain_db - range_db)
