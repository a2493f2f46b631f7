"""From delivery against SINR to the β that a scheduler should keep."""

import math
from collections.abc import Sequence

import msgspec
from scipy.special import betaincinv

DOUBT = 0.05
"""The chance that the true delivery lies beyond one of its bounds."""
_BETA_STEP_DB = 0.5


class Point(msgspec.Struct, frozen=True):
    """The packets that were sent at one TX gain."""

    sinr_db: float
    tx_gain_db: float
    sent: int
    delivered: int
    delivery: float
    delivery_low: float
    delivery_high: float
    clipped: bool


def point(sinr_db: float, tx_gain_db: float, sent: int, delivered: int, clipped: bool) -> Point:
    """With Clopper and Pearson's exact bounds."""
    lost = sent - delivered
    low = float(betaincinv(delivered, lost + 1, DOUBT)) if delivered else 0.0
    high = float(betaincinv(delivered + 1, lost, 1 - DOUBT)) if lost else 1.0
    share = delivered / sent
    return Point(round(sinr_db, 2), tx_gain_db, sent, delivered, share, low, high, clipped)


def fewest_packets(target: float) -> int:
    """Fewer than this cannot show ``target``, even if all of them arrive."""
    return math.ceil(math.log(DOUBT) / math.log(target))


def threshold_db(points: Sequence[Point], target: float) -> float | None:
    """The lowest SINR that surely met ``target``, as did every higher one."""
    found = None
    for one in sorted(points, key=lambda one: (-one.sinr_db, one.delivery_low)):
        if one.delivery_low < target:
            break
        found = one.sinr_db
    return found


def round_up(beta_db: float) -> float:
    return math.ceil(round(beta_db / _BETA_STEP_DB, 6)) * _BETA_STEP_DB
