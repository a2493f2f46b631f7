"""The audit, on which safety rests: each receiver measures its SINR with every member on.

Interference is measured with the link's own sender silent, since a strong signal would bury it in
the detector's spread. Links are the points of an affine plane and slots are its lines: a sender is
silent on the lines through its point. Two points share exactly one line, so in a link's q + 1
silent slots every other member is heard exactly q times, and about m slots give each link √m
readings.

A burst from outside must not pass for the link's signal. So the slots with all members on lie among
the lines, where a long burst raises the interference too, and no signal counts as stronger than it
was when its sender was alone on the air.
"""

import math
from dataclasses import dataclass
from itertools import count, cycle
from statistics import fmean, stdev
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
    """The timetable. For each slope, a pass has q parallel lines and two slots with all on."""

    start: int
    order: int
    passes: int = 1
    interleaved: bool = True
    """Before edition 3, the slots with all members on came last."""

    @property
    def stop(self) -> int:
        return self.start + self.passes * (self.order + 1) * (self.order + 2)

    @property
    def all_on(self) -> list[int]:
        q = self.order
        if not self.interleaved:
            return list(range(self.start + q * (q + 1), self.stop))
        return [first + n for first in range(self.start, self.stop, q + 2) for n in (1, q + 1)]

    @property
    def error(self) -> float:
        """The standard error of one mean less the other, as a share of one reading's."""
        return math.sqrt(1 / self.order + 1 / (2 * (self.order + 1))) / math.sqrt(self.passes)

    def silent_slots(self, number: int) -> list[int]:
        """The lines through a link's point: one of each slope, and the vertical."""
        q = self.order
        x, y = divmod(number, q)
        lines = [(y - slope * x) % q for slope in range(q)] + [x]
        if not self.interleaved:
            return [self.start + q * slope + line for slope, line in enumerate(lines)]
        firsts = range(self.start, self.stop, q + 2)
        return [first + line + (line > 0) for first, line in zip(firsts, cycle(lines))]


def be_audited(end: LinkEnd, audit: Audit, level_db: float) -> Steps[None]:
    """A member's sender."""
    silent = set(audit.silent_slots(end.number))
    for slot in range(audit.start, audit.stop):
        if slot not in silent:
            yield Transmit(slot, level_db)


def measure(end: LinkEnd, audit: Audit, most_mw: float | None) -> Steps[Finding]:
    """A member's receiver. It believes no signal over ``most_mw``: None before edition 3."""
    sensor, q = end.sensor, audit.order
    silent, all_on = audit.silent_slots(end.number), audit.all_on
    slots = sorted(silent + all_on)
    read_mw = dict(zip(slots, (yield from read_all(slots)), strict=True))
    without_mw, total_mw = ([read_mw[slot] for slot in some] for some in (silent, all_on))
    # Interference that stays clipped leaves no signal in the total, so it needs no rule of its own.
    refused = most_mw is None and max(without_mw) >= sensor.ceiling_mw
    # This node's own sending for another link hides everything.
    if refused or math.inf in read_mw.values():
        return Finding(sensor.ceiling_mw, math.inf, sensor.spread)
    rest_mw = sensor.noise_mw + max(fmean(without_mw) - sensor.noise_mw, 0.0) * (q + 1) / q
    signal_mw = max(fmean(total_mw) - rest_mw, 0.0)
    if most_mw is not None:
        signal_mw = min(signal_mw, most_mw)
    spread = spread_of(total_mw, sensor)
    if audit.passes > 1:  # So many readings show even fading that is mild beside the jitter.
        spread = max(spread, stdev(total_mw) / fmean(total_mw))
    return Finding(signal_mw, rest_mw, spread)
