"""The most traffic that any schedule carries."""

import time
from typing import NamedTuple

import numpy as np

from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.model.sets import Sets
from sdrmaxlsp.model.sinr import Instance

_EXACT = 1e-7


class Capacity(NamedTuple):
    """Packets a slot over all links, which some schedule reaches, and which none passes."""

    reached: float
    bound: float

    @property
    def proven(self) -> bool:
        return self.bound <= self.reached * (1 + 1e-5)


def sets_of(instance: Instance) -> Sets:
    return Sets(instance.received_mw, instance.tolerance_mw, instance.sharing())


def capacity(instance: Instance, rates: Floats, seconds: float = 30.0) -> Capacity:
    """The most packets a slot, over all links, in the proportions of ``rates``.

    It is a linear program over feasible sets. Each round adds a set that the duals call for.
    """
    from scipy.optimize import linprog

    sets, shares, deadline = sets_of(instance), rates / rates.sum(), time.monotonic() + seconds
    if not all(viable for viable, share in zip(sets.viable, shares, strict=True) if share):
        return Capacity(0.0, 0.0)
    count, rng = len(shares), np.random.default_rng(0)
    columns: dict[frozenset[int], None] = {
        frozenset([link]): None for link in np.flatnonzero(shares).tolist()
    }
    least_slots = float(shares.max())
    while True:
        served = np.zeros((count, len(columns)))
        for number, links in enumerate(columns):
            served[list(links), number] = 1
        answer = linprog(np.ones(len(columns)), A_ub=-served, b_ub=-shares)
        prices = np.maximum(-answer.ineqlin.marginals, 0.0)
        # A little weight on every link makes each set maximal.
        tries = (prices * rng.uniform(0.6, 1.0, count) + 1e-12 for _ in range(30))
        found = [sets.greedy(weights.tolist()) for weights in tries]
        found = [links for links in found if prices[links].sum() > 1 + _EXACT]
        if not found:
            best, finished = sets.heaviest(prices.tolist(), deadline)
            if finished:
                least_slots = max(least_slots, answer.fun / max(prices[best].sum(), 1.0))
            found = [best] if prices[best].sum() > 1 + _EXACT else []
        fresh = {frozenset(links): None for links in found if frozenset(links) not in columns}
        if not fresh or time.monotonic() > deadline:
            return Capacity(1 / float(answer.fun), 1 / float(least_slots))
        columns |= fresh
