"""The search with power control: as many links as fit, each as soft as the others need it to be.

A link's shortfall x is the SINR aimed at over its SINR. Links take turns to lower the sum of x^κ,
and one is on if its part in that sum is under a bar. At first κ is near 1 and the bar wavers at
random, so that members come and go. Then the doors close and κ grows, which sheds the links that
do not fit. At last each member just sets the level that it needs, whatever the prices.
"""

import math
import random
from typing import NamedTuple

from sdrmaxlsp.protocols.turns import Turns

_HEADROOM, _HEADROOM_SPREADS = 0.03, 2.0
"""The search aims this far above what the audit asks, since levels are set from single readings."""
_TOLERATED = 0.09
"""Settling keeps a link that is this far short. With less headroom, two links that just fail to fit
would both stay, and the audit would drop both."""
_NOISY_INERTIA, _NOISY_HEADROOM_SPREADS = (0.3, 0.6), 0.1
"""On noisy radios a level keeps this much of the last one, in the search and in the settling. That
averages over turns, so little headroom is needed."""
_MOST_SHORTFALL = 4.0
_COST_OF_POWER = 1.0
"""Counted as harm, it keeps the members under data power, so that each has room to rise."""


class Rules(NamedTuple):
    """The rules of one sweep."""

    kappa: float
    join: float
    stay: float
    """The bars for a link that is off, and for one that is on."""
    waver: float = 0.0
    inertia: float = 0.0


_SEARCH = Rules(1.4, 2.0, 1.0, waver=0.5), Rules(1.4, 1.35, 1.6, waver=0.07)
_SETTLING = (
    (8, Rules(2.5, 1.7, 2.3), Rules(2.5, 1.0, 1.8)),
    (8, Rules(2.5, 0, 1.6), Rules(8, 0, 2.0)),
    (4, Rules(25, 0, 1e30, inertia=0.2), Rules(25, 0, 1e30, inertia=0.4)),
)
"""Each stage's sweeps, and the rules of its first and its last."""


class PowerSearch:
    """The price that a receiver asks, and the power that a sender picks."""

    def __init__(self, start: int, links: int, cycles: int, noisy: bool, edition: int) -> None:
        self.rules = [
            Rules(*(a + (b - a) * n / max(count - 1, 1) for a, b in zip(first, last, strict=True)))
            for count, first, last in ((cycles, *_SEARCH), *_SETTLING)
            for n in range(count)
        ]
        if noisy:
            self.rules = [
                rules._replace(inertia=_NOISY_INERTIA[sweep >= cycles])
                for sweep, rules in enumerate(self.rules)
            ]
        self._headroom_spreads = _NOISY_HEADROOM_SPREADS if noisy else _HEADROOM_SPREADS
        self._least_headroom = 1 + _TOLERATED * (edition > 2 and not noisy)
        self.turns = Turns(start, links, len(self.rules))

    def headroom(self, spread: float) -> float:
        """What to aim for, over what the audit asks."""
        return max(1 + _HEADROOM + self._headroom_spreads * spread, self._least_headroom)

    def price(self, sweep: int, shortfall: float, rest_mw: float) -> float:
        return math.pow(min(shortfall, _MOST_SHORTFALL), self.rules[sweep].kappa) / rest_mw

    def pick(self, rng: random.Random, sweep: int, need: float, harm: float, power: float) -> float:
        rules, harm = self.rules[sweep], harm + _COST_OF_POWER
        kappa = rules.kappa
        best = min(need * math.pow(need * harm, -1 / (kappa + 1)), 1.0)
        cost = (math.pow(need / best, kappa) + kappa * best * harm) / (kappa + 1)
        if cost > (rules.stay if power else rules.join) + rng.gauss(0, rules.waver):
            return 0.0
        return best * math.pow((power or best) / best, rules.inertia)
