"""Shares a period's turns out among sets of links.

This is the capacity program's method: prices for the links call for new sets, which ``Sets``
finds. But a solver's answer differs between machines and takes no fixed time. So instead, each step
moves turns from a set that is worth little at those prices to the one that is worth most. It starts
from the last plan, and sums over links only in whole numbers.
"""

import math
import random
from collections.abc import Iterator

import numpy as np

from sdrmaxlsp.model.sets import Sets
from sdrmaxlsp.protocols.planned.decibels import Array
from sdrmaxlsp.protocols.planned.demand import Demand
from sdrmaxlsp.protocols.planned.room import CERTAIN, Room

_TICKS = 32
"""Until the end, a turn is divided into this many."""
_UNIT = 1 << 24
"""Prices are whole multiples of one over this."""
_SEARCH_SIGMAS = 1.0, 2.5, 0.3, 1.7
"""New sets are sought with each of these margins. Their chances then say which is best."""
_TRIES, _MOVES, _LAST_MOVES, _MOVES_IN_A_STEP = 16, 48, 32, 8
_KEPT_PER_LINK = 10
STEPS = 2 + len(_SEARCH_SIGMAS) * (3 + _MOVES // _MOVES_IN_A_STEP) + _LAST_MOVES // _MOVES_IN_A_STEP
"""How often ``improve`` yields, at most."""


class Planner:
    def __init__(self, room: Room, rng: random.Random, most_sets: int) -> None:
        self._room, self._rng, self._most_sets = room, rng, most_sets
        self._links = len(room.margins)
        self._sets: list[tuple[int, ...]] = []
        self._ticks: dict[int, int] = {}
        """By the number of each set that has any."""
        self._chances = np.zeros((0, self._links), np.int64)
        """A row for each set."""
        self._costs = np.zeros(0, np.int64)
        self._demands: dict[int, Demand] = {}
        self._served: list[float] = []
        """How many packets each link can expect to deliver in the period."""
        self._prices = np.zeros(self._links, np.int64)

    def frame(self) -> dict[tuple[int, ...], int]:
        """The turns of each set."""
        return {self._sets[at]: ticks // _TICKS for at, ticks in self._ticks.items()}

    def expected_losses(self) -> dict[int, float]:
        """The share of each link's packets that the frame is expected to lose."""
        turns = dict.fromkeys(self._demands, 1.0)
        for members, count in self.frame().items():
            for link in members:
                turns[link] += count
        return {link: 1 - self._served[link] / count for link, count in turns.items()}

    def improve(self, demands: dict[int, Demand], turns: int) -> Iterator[None]:
        """Plan for these links alone. It yields after each small piece of work."""
        self._restart(demands, turns)
        yield
        if not demands:
            return
        for sigmas in _SEARCH_SIGMAS:
            search = self._room.sets(sigmas)
            yield
            found = [self._find(search) for _ in range(_TRIES)]
            yield
            self._add(found)
            yield
            yield from self._move_many(_MOVES, 1)
        self._round(turns)
        yield
        yield from self._move_many(_LAST_MOVES, _TICKS)

    def _find(self, search: Sets) -> tuple[int, ...]:
        """A set of high prices around a random link. The dearest links often fit beside none."""
        draw, links = self._rng.random, list(self._demands)
        weights = [price * (0.2 + draw()) for price in self._prices.tolist()]
        weights[links[int(draw() * len(links))]] = math.inf
        return tuple(sorted(search.greedy(weights)))

    def _restart(self, demands: dict[int, Demand], turns: int) -> None:
        """Keep the last plan's sets and the best of the others, with the links that are served."""
        best = np.argsort(-self._values(), kind="stable")[: _KEPT_PER_LINK * self._links].tolist()
        kept: dict[tuple[int, ...], int] = {
            (link,): 0 if link in self._demands else _TICKS for link in demands
        }
        for at in dict.fromkeys([*self._ticks, *best]):
            if members := tuple(link for link in self._sets[at] if link in demands):
                kept[members] = kept.get(members, 0) + self._ticks.get(at, 0)
        self._demands, self._sets = demands, []
        self._chances, self._costs = self._chances[:0], self._costs[:0]
        self._add(list(kept))
        shares = {at: ticks for at, ticks in enumerate(kept.values()) if ticks}
        self._share_out(shares or dict.fromkeys(range(len(kept)), 1), turns * _TICKS, 1)

    def _add(self, found: list[tuple[int, ...]]) -> None:
        known = set(self._sets)
        if not (fresh := [one for one in dict.fromkeys(found) if one and one not in known]):
            return
        chances = self._room.chances(fresh)
        loss_costs = {link: int(one.loss_cost * _UNIT) for link, one in self._demands.items()}
        costs = [
            sum(loss_costs[link] * (CERTAIN - row[link]) for link in members)
            for members, row in zip(fresh, chances.tolist(), strict=True)
        ]
        self._sets += fresh
        self._chances = np.vstack([self._chances, chances])
        self._costs = np.concatenate([self._costs, np.array(costs, np.int64)])

    def _round(self, turns: int) -> None:
        """To whole turns, of no more sets than a plan's packets hold."""
        largest = sorted(self._ticks, key=lambda at: -self._ticks[at])[: self._most_sets]
        self._share_out({at: self._ticks[at] for at in largest}, turns, _TICKS)

    def _share_out(self, shares: dict[int, int], parts: int, ticks_each: int) -> None:
        """By largest remainder."""
        total = sum(shares.values())
        whole = {at: share * parts // total for at, share in shares.items()}
        left = parts - sum(whole.values())
        for at in sorted(shares, key=lambda at: -(shares[at] * parts % total))[:left]:
            whole[at] += 1
        self._ticks = {at: count * ticks_each for at, count in whole.items() if count}
        served = np.array([*self._ticks.values()], np.int64) @ self._chances[[*self._ticks]]
        # A link's call is one more turn.
        self._served = (1 + served / (CERTAIN * _TICKS)).tolist()
        self._prices[:] = 0
        for link, demand in self._demands.items():
            self._prices[link] = 1 + int(_UNIT * demand.price(self._served[link]))

    def _values(self) -> Array:
        """What a turn is worth to each set: the prices of what arrives, less the cost of losses."""
        values: Array = self._chances @ self._prices - self._costs
        return values

    def _move_many(self, count: int, least: int) -> Iterator[None]:
        """Moves of a multiple of ``least`` ticks. If one fails, the next worst set gives."""
        failed = 0
        for move in range(1, count + 1):
            if not failed:
                values = self._values()
                used = np.array([*self._ticks])
                givers = used[values[used].argsort(kind="stable")].tolist()
                full = least > 1 and len(givers) >= self._most_sets
                taker = givers[-1] if full else int(values.argmax())
            if failed == len(givers) or givers[failed] == taker:
                return
            failed = 0 if self._move(givers[failed], taker, least) else failed + 1
            if not move % _MOVES_IN_A_STEP:
                yield

    def _move(self, giver: int, taker: int, least: int) -> bool:
        """Move as many ticks as are worth more to ``taker``, and say if there were any."""
        chance, served = self._chances.item, self._served
        changes = [
            (link, more / (CERTAIN * _TICKS), self._demands[link].price)
            for link in dict.fromkeys(self._sets[giver] + self._sets[taker])
            if (more := chance(taker, link) - chance(giver, link))
        ]
        cost = (self._costs.item(taker) - self._costs.item(giver)) / (_UNIT * CERTAIN * _TICKS)

        def pays(count: int) -> bool:
            """Whether the last of so many moves would still gain."""
            moved, gain = (count - 0.5) * least, 0.0
            for link, change, price in changes:
                gain += change * price(served[link] + moved * change)
            return gain > cost

        # The gain falls with each move, so bisect. Small moves are the commonest.
        low, high = 0, self._ticks[giver] // least
        if pays(high):
            low = high
        while high - low > 1 + low // 8:
            middle = (low + high) // 2 if low else max(high // 4, 1)
            low, high = (middle, high) if pays(middle) else (low, middle)
        if not (ticks := low * least):
            return False
        self._ticks[taker] = self._ticks.get(taker, 0) + ticks
        self._ticks[giver] -= ticks
        if not self._ticks[giver]:
            del self._ticks[giver]
        for link, change, price in changes:
            served[link] += ticks * change
            self._prices[link] = 1 + int(_UNIT * price(served[link]))
        return True
