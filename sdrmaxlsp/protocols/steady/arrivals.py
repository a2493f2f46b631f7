"""How fast a sender's packets arrive."""

import math
from collections import deque

from sdrmaxlsp.protocols.queue import Queue

_PERIODS = 40
_CHANGE_SIGMAS = 3.5


class Arrivals:
    def __init__(self, queue: Queue) -> None:
        self._queue = queue
        self._counts = deque([(-1, 0)], _PERIODS)
        """Slots, each with the packets that had arrived by then."""

    def rate(self) -> float:
        """Packets a slot, over as long a past as agrees with the latest. Call it once a period."""
        queue, counts = self._queue, self._counts
        if queue.saturated:
            return 1.0
        counts.append((queue.now, queue.offered))
        for back in range(len(counts) - 2, 0, -1):
            (start, before), (middle, between) = counts[0], counts[back]
            expected = (queue.offered - before) * (queue.now - middle) / (queue.now - start)
            spread = math.sqrt(expected * (middle - start) / (queue.now - start)) + 1
            if abs(queue.offered - between - expected) > _CHANGE_SIGMAS * spread:
                self._counts = counts = deque(list(counts)[back:], _PERIODS)
                break
        return (queue.offered - counts[0][1]) / (queue.now - counts[0][0])
