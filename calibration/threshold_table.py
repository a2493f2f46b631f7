"""The table of thresholds that a profile holds, and that node programs are given."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from statistics import NormalDist
from typing import Annotated

import msgspec
from msgspec import Meta

from sdrmaxlsp.calibration.errors import InputError

DETECTIONS = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)

_Metres = Annotated[float, Meta(gt=0, le=1e10)]
_Share = Annotated[float, Meta(gt=0, lt=1)]
_Dbm = Annotated[float, Meta(ge=-1e4, le=1e4)]


class ThresholdTable(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """The power that a share of data-power senders exceed at each distance, noise left out."""

    distances_m: Annotated[tuple[_Metres, ...], Meta(min_length=2)]
    detections: Annotated[tuple[_Share, ...], Meta(min_length=2)]
    signal_dbm: tuple[tuple[_Dbm, ...], ...]
    """A row for each distance, and a column for each detection."""
    alpha: Annotated[float, Meta(ge=0, le=100)]
    """The slope with which the table goes on beyond its distances."""
    bends_m: tuple[_Metres, ...] = ()
    """Where the readings leave the straight law."""
    source: str = ""
    """Where a run got it from, in words."""

    def __post_init__(self) -> None:
        rows = self.signal_dbm
        if any(a >= b for a, b in (*pairwise(self.distances_m), *pairwise(self.detections))):
            raise ValueError("distances_m and detections must rise")
        if len(rows) != len(self.distances_m) or {*map(len, rows)} != {len(self.detections)}:
            raise ValueError("signal_dbm needs a row for each distance, of one value a detection")
        if any(a < b for line in (*rows, *zip(*rows, strict=True)) for a, b in pairwise(line)):
            raise ValueError("signal_dbm must not rise with distance, nor with detection")

    @property
    def span_m(self) -> tuple[float, float]:
        return self.distances_m[0], self.distances_m[-1]

    def covers(self, distance_m: float) -> bool:
        return self.distances_m[0] * 0.99 <= distance_m <= self.distances_m[-1] * 1.01

    def at(self, distance_m: float, detection: float) -> float:
        """In dBm. It never rises with the distance, nor with the detection."""
        if not self.detections[0] <= detection <= self.detections[-1]:
            raise InputError(
                f"there is no threshold for a detection probability of {detection:g}; give one "
                f"from {self.detections[0]:g} to {self.detections[-1]:g}"
            )
        if not 0 < distance_m < math.inf:
            raise InputError(f"no threshold for a distance of {distance_m} m; give one above zero")
        inside_m = min(max(distance_m, self.distances_m[0]), self.distances_m[-1])
        row, down = _place([*map(math.log, self.distances_m)], math.log(inside_m))
        score = NormalDist().inv_cdf
        column, across = _place([*map(score, self.detections)], score(detection))
        near_dbm, far_dbm = (
            line[column] + across * (line[column + 1] - line[column])
            for line in self.signal_dbm[row : row + 2]
        )
        beyond_db = 10 * self.alpha * math.log10(distance_m / inside_m)
        return near_dbm + down * (far_dbm - near_dbm) - beyond_db

    def described(self, distances_m: Sequence[float], detection: float) -> dict[str, object]:
        """Which of its thresholds a run used, for the result."""
        return {
            "detection": detection,
            "thresholds_from": self.source,
            "threshold_distances_m": [round(distance_m, 4) for distance_m in distances_m],
            "thresholds_dbm": [round(self.at(one, detection), 2) for one in distances_m],
        }


def _place(rising: Sequence[float], value: float) -> tuple[int, float]:
    """The interval in which ``value`` lies, and how far along it."""
    low = min(bisect_right(rising, value), len(rising) - 1) - 1
    return low, (value - rising[low]) / (rising[low + 1] - rising[low])
