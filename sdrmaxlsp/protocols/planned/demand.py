"""What a leader knows of one link's traffic, and what one more turn is worth to that link."""

import math
from collections import deque
from typing import NamedTuple

_REMEMBERED, _RECENT, _SIGMAS = 24, 3, 4.0
"""A mean spans so many periods. The latest few are a change if they are so far off it."""
_FAIRNESS, _MOST_URGENCY = 0.1, 8.0
"""A backlog multiplies a link's bid, by one more for each period's arrivals that it holds."""
_LEAST_SHARE = 1 / 6
"""A link with any traffic is planned for at least this much of what TDMA would give it."""
_IDLE_PACKETS = 0.5
_LOSS_COST = 1.0


class Rate:
    """A long mean of a link's arrivals, which starts afresh when the latest depart from it."""

    def __init__(self) -> None:
        self._counts: deque[tuple[int, int]] = deque([(0, 0)], maxlen=_REMEMBERED)
        """A slot, and how many packets had been offered by then."""

    @property
    def per_slot(self) -> float:
        slots, packets = self._between(0, -1)
        return packets / max(slots, 1)

    def note(self, slot: int, offered: int) -> bool:
        """Returns whether the rate has changed."""
        counts = self._counts
        if slot <= counts[-1][0]:
            return False
        counts.append((slot, offered))
        for since in range(len(counts) - 2, max(len(counts) - 2 - _RECENT, 0), -1):
            (old_slots, old), (slots, packets) = self._between(0, since), self._between(since, -1)
            ratio = slots / old_slots
            variance = (old + packets + 1) * ratio
            if abs(packets - old * ratio) > _SIGMAS * math.sqrt(variance):
                for _ in range(since):
                    counts.popleft()
                return True
        return False

    def _between(self, first: int, last: int) -> tuple[int, int]:
        (start, before), (stop, after) = self._counts[first], self._counts[last]
        return stop - start, (after - before) % 2**32


class Demand(NamedTuple):
    """What one link asks of a period. Its ``price`` is the worth of one more packet served.

    Short of its arrivals, the price is that of proportional fairness, weight / served. Beyond
    them it falls steeply, to what one more turn takes off the queue's mean length, which goes as
    1 / surplus. So if there is room the plan has little delay. If not, no link starves, and light
    ones keep all that they need.
    """

    weight: float
    arrivals: float
    """Packets in the period."""
    queueing: float
    """The queue's mean length is in proportion to this over the surplus."""
    crowding: float
    """The smaller it is, the more a link that is short of turns outbids those that are not."""
    loss_cost: float
    """A lost packet waits for the next report."""
    window: int
    """It cannot send more packets than one report acknowledges."""
    reserve: float
    """The turns that it is to have even when idle, so that a packet need not wait for a plan."""
    reserve_crowding: float
    """Short of those, it bids as the heaviest link would with the longest backlog."""

    @classmethod
    def of(
        cls,
        weight: float,
        arrivals: float,
        backlog: int,
        tdma_turns: float,
        window: int,
        reserve: float,
    ) -> "Demand":
        """``reserve`` is a share of ``tdma_turns``."""
        urgency = 1 + min(backlog / (arrivals + 1), _MOST_URGENCY)
        busy = arrivals + backlog >= _IDLE_PACKETS
        activity = max((arrivals + backlog) / (2 * tdma_turns), reserve)
        return cls(
            weight=weight,
            arrivals=max(arrivals, _LEAST_SHARE * tdma_turns * busy),
            queueing=arrivals + backlog * backlog + _IDLE_PACKETS,
            crowding=_FAIRNESS / (2 * tdma_turns * urgency),
            loss_cost=weight * _LOSS_COST * min(activity, 1.0),
            window=window,
            reserve=reserve * tdma_turns,
            reserve_crowding=_FAIRNESS / (2 * tdma_turns * (1 + _MOST_URGENCY)),
        )

    def price(self, served: float) -> float:
        weight, arrivals, queueing, crowding, _, window, reserve, reserve_crowding = self
        if served > window:
            return 0.0
        if served < reserve:
            return 1 / (reserve_crowding * served)
        surplus = served - arrivals
        if surplus <= 0:
            return weight / (crowding * served)
        return weight / (crowding * served + surplus * surplus / queueing)
