"""Finds heavy feasible sets, from powers that are given. It knows no channel."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Sets:
    """Searches the feasible sets by weight."""

    def __init__(
        self, received: NDArray[Any], tolerance: NDArray[Any], sharing: NDArray[np.bool_]
    ) -> None:
        """``received`` has a row for each link's sender, and a column for each receiver.

        ``tolerance`` is the interference that each link can bear, in the same unit.
        """
        self.viable: list[bool] = (tolerance >= 0).tolist()
        affectance = received / np.maximum(tolerance, 1e-200)
        np.fill_diagonal(affectance, 0)
        apart = (np.maximum(affectance, affectance.T) <= 1) & ~sharing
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
