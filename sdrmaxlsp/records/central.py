"""A central scheduler under traffic: it holds the queues, and says who sends in each slot."""

import dataclasses
import random
from collections.abc import Iterable, Sequence

import numpy as np

from sdrmaxlsp.controller.slots.tally import Step
from sdrmaxlsp.model.queue_schedulers import QueueScheduler
from sdrmaxlsp.model.sinr import Instance, Scheduler
from sdrmaxlsp.protocols import steps
from sdrmaxlsp.protocols.queue import Queue
from sdrmaxlsp.protocols.runner import link_key
from sdrmaxlsp.protocols.steps import Move
from sdrmaxlsp.wire.messages import Start

_USUAL_HOLD = 20


class Dispatcher:
    """``choose``, then ``settle``, for each slot in turn. It learns of a delivery at no cost."""

    def __init__(
        self, scheduler: Scheduler | QueueScheduler, instance: Instance, start: Start
    ) -> None:
        self._queues = [
            Queue(end.source, link_key(start.seed, end.name)) for end in start.ends if end.source
        ]
        self._scheduler, self._instance = scheduler, instance
        self._pick = scheduler.picker(instance) if isinstance(scheduler, QueueScheduler) else None
        usual = 1 if isinstance(scheduler, Scheduler) and scheduler.reads_queues else _USUAL_HOLD
        self._hold, self._rng = start.hold or usual, random.Random(start.seed)
        self._levels_db: dict[int, float] = {}
        self._sending: dict[int, int] = {}

    def choose(self, slot: int) -> dict[int, tuple[float, int]]:
        """The level and the packet's number of each link that sends."""
        for queue in self._queues:
            queue.advance(slot - 1)
        lengths = [len(queue) for queue in self._queues]
        if self._pick:
            self._levels_db = dict.fromkeys(self._pick(lengths), 0.0)
        elif slot % self._hold == 0:
            self._levels_db = self._once(lengths)
        self._sending = {n: self._queues[n][0].number for n in self._levels_db if lengths[n]}
        return {link: (self._levels_db[link], number) for link, number in self._sending.items()}

    def settle(self, slot: int, delivered: Iterable[int]) -> Step:
        moves = [(steps.SENT, link, number) for link, number in self._sending.items()]
        for link in sorted(self._sending.keys() & delivered):
            queue, number = self._queues[link], self._sending[link]
            queue.advance(slot)
            queue.remove(queue[0])
            queue.removed.clear()
            moves += [(steps.DELIVERED, link, number), (steps.REMOVED, link, number)]
        return Step(slot, bool(moves), moves=moves)

    def admit(self, step: Step, totals: Iterable[Move]) -> None:
        """Take in what the pipes have by the end of a settled slot, and add the news to it."""
        step.moves.extend(x for x in totals if steps.feed(self._queues[x[1]], x, step.slot))

    def _once(self, lengths: Sequence[int]) -> dict[int, float]:
        """One run of a scheduler that chooses one set, on the links that have packets."""
        whole = dataclasses.replace(self._instance, queues=np.array(lengths, np.intp))
        links = np.flatnonzero(lengths).tolist()
        assert isinstance(self._scheduler, Scheduler)
        if not links:
            return {}
        own = {
            field.name: value[np.ix_(*[links] * value.ndim)]
            for field in dataclasses.fields(whole)
            if isinstance(value := getattr(whole, field.name), np.ndarray)
        }
        levels_db = self._scheduler.levels_db(dataclasses.replace(whole, **own), self._rng)  # type: ignore[arg-type]
        return {links[at]: level_db for at, level_db in levels_db.items()}
