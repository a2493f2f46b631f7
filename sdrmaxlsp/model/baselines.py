"""Centralized baselines. They see all path gains, which no protocol on the air does."""

import math
import random
from dataclasses import replace
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.optimum import solve
from sdrmaxlsp.model.sinr import Instance, Scheduler
from sdrmaxlsp.model.units import from_db

_Decibels = Annotated[float, Meta(ge=-100, le=100)]
MAX_OPTIMUM_LINKS = 1000
_PHI = 1.0
"""φ: the greedy takes only links whose SNR is at least β(1 + φ), as its proof needs."""


class GreedyOptions(msgspec.Struct, frozen=True):
    affectance_budget: Annotated[float, Meta(gt=0, lt=1)] = 0.5
    """c0."""
    separation: Annotated[float, Meta(gt=0, le=1e6)] | None = None
    """c1. None means the value that makes the result feasible on the exact law."""


class Greedy(Scheduler):
    """The paper's centralized greedy: shortest first, dropping affected and nearby links."""

    Options = GreedyOptions

    def __init__(self, setting: Any, options: GreedyOptions) -> None:
        super().__init__(setting, options)
        self.separation = options.separation or self._safe_separation()

    def _safe_separation(self) -> float:
        """The paper's γ1 with ψ = c0: later links then add an affectance of at most 1 − c0."""
        alpha, left = self.setting.alpha, 1 - self.options.affectance_budget
        if alpha <= 2 + 1e-6:
            raise InputError(
                f"greedy's safe separation needs α > 2, and this testbed has α = {alpha:.2f}; "
                "choose one with --set separation=NUMBER"
            )
        rings = 36 * self.setting.beta / left * (alpha - 1) / (alpha - 2) * (1 + _PHI) / _PHI
        return math.pow(rings, 1 / alpha) + 2

    def choose(self, instance: Instance, rng: random.Random) -> list[int]:
        received_mw, signal_mw = instance.received_mw, instance.signal_mw
        budget_mw = self.options.affectance_budget * instance.tolerance_mw
        left = signal_mw >= instance.beta * instance.noise_mw * (1 + _PHI)
        sharing, load_mw = instance.sharing(), np.zeros(len(left))
        chosen = []
        for link in np.argsort(instance.lengths_m, kind="stable").tolist():
            if left[link]:
                chosen.append(link)
                load_mw += received_mw[link]
                # On the exact law, this is a sender within c1·d of the link's receiver.
                near = received_mw[:, link] * self.separation**self.setting.alpha >= signal_mw[link]
                left &= (load_mw < budget_mw) & ~near & ~sharing[link]
        return sorted(chosen)

    def constants(self) -> dict[str, Any]:
        return super().constants() | {"separation": self.separation}


class StrongestOptions(msgspec.Struct, frozen=True):
    margin_db: _Decibels = 0.0
    """How far above β every chosen link must stay."""


class Strongest(Scheduler):
    """Strongest signal first. A link is taken if the whole set then still meets β."""

    Options = StrongestOptions
    chooses_channels = True

    def choose(self, instance: Instance, rng: random.Random) -> list[int]:
        wanted = instance.beta * from_db(self.options.margin_db)
        room_mw = instance.signal_mw / wanted - instance.noise_mw
        sharing = instance.sharing()
        chosen: list[int] = []
        for link in np.argsort(-instance.signal_mw, kind="stable").tolist():
            after_mw = room_mw - instance.received_mw[link]
            after_mw[link] = room_mw[link]
            if np.all(after_mw[[*chosen, link]] >= 0) and not sharing[link, chosen].any():
                chosen.append(link)
                room_mw = after_mw
        return sorted(chosen)


class FlashLinQOptions(msgspec.Struct, frozen=True):
    rx_yield_db: _Decibels = 9.0
    """A receiver yields unless its SINR is at least this."""
    tx_yield_db: _Decibels = 9.0
    """A sender yields unless each chosen link's signal stays this far above it."""


class FlashLinQ(Scheduler):
    """FlashLinQ's yielding rule, with links taken in a random order of priority.

    A receiver yields unless its signal is ``rx_yield_db`` above the noise and all the links chosen
    before it. A sender yields unless each of those stays ``tx_yield_db`` above this sender alone.
    """

    Options = FlashLinQOptions

    def choose(self, instance: Instance, rng: random.Random) -> list[int]:
        received_mw, sharing = instance.received_mw, instance.sharing()
        bears_mw = instance.signal_mw / from_db(self.options.rx_yield_db) - instance.noise_mw
        spares_mw = instance.signal_mw / from_db(self.options.tx_yield_db)
        chosen: list[int] = []
        for link in rng.sample(range(len(bears_mw)), len(bears_mw)):
            if (
                received_mw[chosen, link].sum() <= bears_mw[link]
                and np.all(received_mw[link, chosen] <= spares_mw[chosen])
                and not sharing[link, chosen].any()
            ):
                chosen.append(link)
        return sorted(chosen)


class OptimalOptions(msgspec.Struct, frozen=True):
    seconds: Annotated[float, Meta(gt=0)] = 30.0
    """The solver's time limit."""


class Optimal(Scheduler):
    """The largest feasible set, or the best found within the time limit."""

    Options = OptimalOptions
    chooses_channels = True

    def choose(self, instance: Instance, rng: random.Random) -> list[int]:
        if len(instance.senders) > MAX_OPTIMUM_LINKS:
            raise InputError(
                f"the optimum is computed for up to {MAX_OPTIMUM_LINKS} links, and there are "
                f"{len(instance.senders)}{' on all channels' * (instance.channels > 1)}; "
                "use --protocol strongest, or fewer links"
            )
        return solve(instance, self.options.seconds).links


class RandomChannel(Optimal):
    """A random channel for each link, and then the largest feasible set on those."""

    def choose(self, instance: Instance, rng: random.Random) -> list[int]:
        links = len(instance.senders) // instance.channels
        kept = np.zeros(len(instance.senders), dtype=bool)
        kept[[rng.randrange(instance.channels) * links + link for link in range(links)]] = True
        return super().choose(replace(instance, received_mw=instance.received_mw * kept), rng)
