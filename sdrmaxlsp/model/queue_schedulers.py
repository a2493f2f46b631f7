"""Central baselines for traffic. They see every queue and the channel, and use no slot for it."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import msgspec
import numpy as np

from sdrmaxlsp.model.capacity import sets_of
from sdrmaxlsp.model.options import NoOptions
from sdrmaxlsp.model.sinr import Instance

Pick = Callable[[Sequence[float]], list[int]]
"""From the lengths of the queues to the links that send in the next slot."""


class QueueScheduler:
    Options: ClassVar[type[msgspec.Struct]] = NoOptions
    uses_weights: ClassVar[bool] = False

    def __init__(self, setting: Any, options: Any) -> None:
        self.setting = setting
        self.options = options

    def picker(self, instance: Instance) -> Pick:
        raise NotImplementedError

    def constants(self) -> dict[str, Any]:
        return {}


class MaxWeight(QueueScheduler):
    """In each slot, the feasible set with the largest sum of queue times the link's weight."""

    uses_weights = True
    latest_edition: ClassVar[int] = 3

    def picker(self, instance: Instance) -> Pick:
        sets = sets_of(instance)
        weighs = not self.setting or self.setting.edition >= 3
        weights = instance.weights if weighs else np.ones(len(instance.weights))
        return lambda queues: sets.heaviest((weights * queues).tolist())[0]


class LongestQueueFirst(QueueScheduler):
    """In each slot, the longest queue, and then each next longest that still fits."""

    def picker(self, instance: Instance) -> Pick:
        return sets_of(instance).greedy
