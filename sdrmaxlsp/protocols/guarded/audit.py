"""The audit, on which safety rests: each receiver measures its SINR with every member on.

Interference is measured with the link's own sender silent, since a strong signal would bury it in
the detector's spread. Links are the points of an affine plane and slots are its lines: a sender is
silent on the lines through its point. Two points share exactly one line, so in a link's q + 1
silent slots every other member is heard exactly q times, and about m slots give each link √m
readings.
"""

import math
from dataclasses import dataclass
from itertools import count
from statistics import fmean
from typing import NamedTuple

from sdrmaxlsp.protocols.api import LinkEnd, Transmit
from sdrmaxlsp.protocols.signals import Steps, read_all, spread_of

_SMALLEST_ORDER = 3


class Finding(NamedTuple):
    """What a receiver measured."""

    signal_mw: float
    rest_mw: float
    """Interference plus noise."""
    spread: float


def plane_order(links: int) -> int:
    """The smallest prime q whose plane has a point for each link."""
    first = max(math.isqrt(links - 1) + 1, _SMALLEST_ORDER)
    return next(q for q in count(first) if all(q % d for d in range(2, math.isqrt(q) + 1)))


@dataclass(frozen=True)
class Audit:
    """The timetable: one slot for each line of the plane, then some with all members on."""

    start: int
    order: int

    @property
    def all_on(self) -> range:
        first = self.start + self.order * (self.order + 1)
        return range(first, first + 2 * (self.order + 1))

    @property
    def stop(self) -> int:
        return self.all_on.stop

    @property
    def error(self) -> float:
        """The standard error of one mean less the other, as a share of one reading's."""
        return math.sqrt(1 / self.order + 1 / len(self.all_on))

    def silent_slots(self, number: int) -> list[int]:
        """The lines through a link's point: one of each slope, and the vertical."""
        q = self.order
        x, y = divmod(number, q)
        lines = [slope * q + (y - slope * x) % q for slope in range(q)] + [q * q + x]
        return [self.start + line for line in lines]


def be_audited(end: LinkEnd, audit: Audit, level_db: float) -> Steps[None]:
    """A member's sender."""
    silent = set(audit.silent_slots(end.number))
    for slot in range(audit.start, audit.stop):
        if slot not in silent:
            yield Transmit(slot, level_db)


def measure(end: LinkEnd, audit: Audit) -> Steps[Finding]:
    """A member's receiver."""
    sensor, q = end.sensor, audit.order
    without_mw = yield from read_all(audit.silent_slots(end.number))
    total_mw = yield from read_all(audit.all_on)
    # Clipping hides interference, and so does this node's own sending for another link.
    if max(without_mw) >= sensor.ceiling_mw or math.inf in total_mw:
        return Finding(sensor.ceiling_mw, math.inf, sensor.spread)
    rest_mw = sensor.noise_mw + max(fmean(without_mw) - sensor.noise_mw, 0.0) * (q + 1) / q
    return Finding(max(fmean(total_mw) - rest_mw, 0.0), rest_mw, spread_of(total_mw, sensor))
