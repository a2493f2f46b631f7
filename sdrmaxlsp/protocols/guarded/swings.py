"""How far powers swing in the room, as one end sees it in the roll calls.

In a roll call the same senders transmit in the same slots each time, and every other end reads.
Whatever differs from one call to the next, beyond the detector's own spread, is the room moving.
"""

import math
from statistics import fmean

from sdrmaxlsp.protocols.api import LinkEnd, Sense, Transmit
from sdrmaxlsp.protocols.signals import Steps

_CLEAR_FLOORS = 3.0
_MOVING_SPREADS = 3.0
_WIDEST = 2.0
"""No one reading counts as further than this from its slot's mean, since it may hold a burst."""


class Swings:
    def __init__(self, end: LinkEnd, sends: bool, repeats: int) -> None:
        self.spread = 0.0
        """The standard deviation of the natural log of a pair's power. 0 in a still room."""
        self._end, self._sends = end, sends
        self._still = _MOVING_SPREADS * end.sensor.spread / math.sqrt(repeats) + 1e-9
        self._logs: dict[int, list[float]] = {}

    def roll_call(self, slots: range) -> Steps[None]:
        sensor = self._end.sensor
        for place, slot in enumerate(slots):
            if self._sends and place == self._end.number % len(slots):
                yield Transmit(slot)
            elif _CLEAR_FLOORS * sensor.floor_mw < (reading_mw := (yield Sense(slot))) < math.inf:
                self._logs.setdefault(place, []).append(math.log(reading_mw))
        squares, freedom = 0.0, 0
        for logs in self._logs.values():
            mean = fmean(logs)
            squares += sum(min(abs(log - mean), _WIDEST) ** 2 for log in logs)
            freedom += len(logs) - 1
        seen = math.sqrt(squares / max(freedom, 1))
        self.spread = seen if seen > self._still else 0.0
