"""The scheduling problem with the channel laid open, for judging results and for baselines."""

import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from sdrmaxlsp.model.classes import no_lengths
from sdrmaxlsp.model.layout import Floats, Indices
from sdrmaxlsp.model.options import NoOptions


@dataclass(frozen=True)
class Instance:
    """Links by number, and the power that each sender puts into each receiver."""

    received_mw: Floats
    """``[i, j]`` is the power of link i's sender at link j's receiver."""
    senders: Indices
    receivers: Indices
    """Node indices, which tell links that share a node."""
    known_lengths_m: Floats | None
    """None if the nodes have no coordinates."""
    noise_mw: float
    beta: float
    weights: Floats
    gap: float = 1.0
    names: NDArray[np.str_] | None = None
    queues: Indices | None = None
    """Under traffic, the packets that wait at each link."""
    channels: int = 1
    """With several, link k of m has a copy on each channel c, as number c·m + k. The copies share
    their nodes, so at most one can be chosen, and no power passes between channels.
    """

    @property
    def lengths_m(self) -> Floats:
        if self.known_lengths_m is None:
            raise no_lengths()
        return self.known_lengths_m

    @property
    def gains(self) -> Floats:
        """``received_mw`` over the noise."""
        return self.received_mw / self.noise_mw

    @property
    def signal_mw(self) -> Floats:
        return np.diagonal(self.received_mw)

    @property
    def tolerance_mw(self) -> Floats:
        """The most interference that each link can bear: S/β − N."""
        return self.signal_mw / self.beta - self.noise_mw

    def sharing(self) -> NDArray[np.bool_]:
        """``[i, j]`` is true if two different links have a node in common."""
        shared = np.zeros(self.received_mw.shape, dtype=bool)
        for one in (self.senders, self.receivers):
            for other in (self.senders, self.receivers):
                shared |= one[:, None] == other
        np.fill_diagonal(shared, False)
        return shared

    def sinr(self, links: Sequence[int] | Mapping[int, float]) -> Floats:
        """The SINR of each of these links while all of them transmit. 0 if it shares a node.

        A mapping gives each link's level in dB.
        """
        chosen = np.array(list(links), dtype=np.intp)
        among = self.received_mw[np.ix_(chosen, chosen)]
        if isinstance(links, Mapping):
            among *= 10 ** (np.array(list(links.values()))[:, None] / 10)
        signal_mw = np.diagonal(among).copy()
        np.fill_diagonal(among, 0)
        ratio = signal_mw / (among.sum(axis=0) + self.noise_mw)
        senders, receivers = self.senders[chosen], self.receivers[chosen]
        uses = np.bincount(np.concatenate([senders, receivers]))
        return np.where((uses[senders] > 1) | (uses[receivers] > 1), 0.0, ratio)

    def sum_rate(self, levels_db: Mapping[int, float]) -> float:
        """The weighted sum of the rates, in bit/s/Hz, of these links at these levels."""
        return float(self.weights[list(levels_db)] @ np.log2(1 + self.sinr(levels_db) / self.gap))

    def feasible(self, links: Sequence[int] | Mapping[int, float]) -> bool:
        """Whether all of these links meet β at once."""
        return bool(np.all(self.sinr(links) >= self.beta))


class Scheduler:
    """A centralized baseline: it sees the whole channel and uses no slot.

    It is found like a protocol, and its choice goes through the same check on the air.
    """

    Options: ClassVar[type[msgspec.Struct]] = NoOptions
    promises_beta: ClassVar[bool] = True
    uses_weights: ClassVar[bool] = False
    chooses_channels: ClassVar[bool] = False
    """On several channels, it sees a copy of each link on each. Otherwise it takes them in turn."""
    reads_queues: bool = False

    def __init__(self, setting: Any, options: Any) -> None:
        self.setting = setting
        self.options = options

    def choose(self, instance: Instance, rng: random.Random) -> list[int]:
        """The numbers of the links to schedule."""
        raise NotImplementedError

    def levels_db(self, instance: Instance, rng: random.Random) -> dict[int, float]:
        """The level of each link to schedule. Write this or ``choose``."""
        return dict.fromkeys(self.choose(instance, rng), 0.0)

    def constants(self) -> dict[str, Any]:
        """The parameters in force, for the result."""
        return msgspec.structs.asdict(self.options)
