"""The most traffic that any schedule carries, and the heaviest feasible set that finds it."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.model.sinr import Instance

_EXACT = 1e-7


class Capacity(NamedTuple):
    """Packets a slot over all links, which some schedule reaches, and which none passes."""

    reached: float
    bound: float

    @property
    def proven(self) -> bool:
        return self.bound <= self.reached * (1 + 1e-5)


class Sets:
    """Searches the feasible sets of one instance by weight."""

    def __init__(self, instance: Instance) -> None:
        self.viable: list[bool] = (instance.tolerance_mw >= 0).tolist()
        affectance = instance.received_mw / np.maximum(instance.tolerance_mw, 1e-200)
        np.fill_diagonal(affectance, 0)
        apart = (np.maximum(affectance, affectance.T) <= 1) & ~instance.sharing()
        self._on: list[list[float]] = affectance.tolist()
        self._apart: list[list[bool]] = apart.tolist()

    def greedy(self, weights: Sequence[float]) -> list[int]:
        """Heaviest first, each link that still fits."""
        members: dict[int, float] = {}
        left = self._by_weight(weights)
        while left:
            members, left = self._add(members, left[0][0], left[0][1], left[1:])
        return list(members)

    def heaviest(
        self, weights: Sequence[float], deadline: float = math.inf
    ) -> tuple[list[int], bool]:
        """The feasible set of the largest weight, and whether the search ended in time."""
        best = self.greedy(weights)
        best_weight = sum(weights[link] for link in best)

        def search(members: dict[int, float], weight: float, left: list[tuple[int, float]]) -> bool:
            nonlocal best, best_weight
            if weight > best_weight:
                best, best_weight = list(members), weight
            for at, most in enumerate(self._bounds(left, weights)):
                if weight + most <= best_weight * (1 + 1e-12):
                    break
                if time.monotonic() > deadline:
                    return False
                link, load = left[at]
                after, rest = self._add(members, link, load, left[at + 1 :])
                if not search(after, weight + weights[link], rest):
                    return False
            return True

        finished = search({}, 0.0, self._by_weight(weights))
        return best, finished

    def _by_weight(self, weights: Sequence[float]) -> list[tuple[int, float]]:
        """The candidates, each with the affectance that it would get from the members."""
        wanted = (link for link, weight in enumerate(weights) if weight > 0 and self.viable[link])
        return [(link, 0.0) for link in sorted(wanted, key=lambda link: -weights[link])]

    def _add(
        self, members: dict[int, float], link: int, load: float, left: list[tuple[int, float]]
    ) -> tuple[dict[int, float], list[tuple[int, float]]]:
        on, row, apart = self._on, self._on[link], self._apart[link]
        after = {member: its + row[member] for member, its in members.items()} | {link: load}
        return after, [
            (other, its + row[other])
            for other, its in left
            if apart[other]
            and its + row[other] <= 1
            and all(borne + on[other][member] <= 1 for member, borne in after.items())
        ]

    def _bounds(self, left: list[tuple[int, float]], weights: Sequence[float]) -> list[float]:
        """The most that each tail of ``left`` can add: one link from each clique of conflicts."""
        cliques: list[list[int]] = []
        total, bounds = 0.0, []
        for link, _ in reversed(left):
            apart = self._apart[link]
            clique = next((c for c in cliques if not any(apart[other] for other in c)), None)
            if clique is None:
                cliques.append(clique := [])
            total += weights[link] - (weights[clique[-1]] if clique else 0.0)
            clique.append(link)
            bounds.append(total)
        return bounds[::-1]


def capacity(instance: Instance, rates: Floats, seconds: float = 30.0) -> Capacity:
    """The most packets a slot, over all links, in the proportions of ``rates``.

    It is a linear program over feasible sets. Each round adds a set that the duals call for.
    """
    from scipy.optimize import linprog

    sets, shares, deadline = Sets(instance), rates / rates.sum(), time.monotonic() + seconds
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
