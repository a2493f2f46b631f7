"""Puts each link on a channel, so that links that are in each other's way are kept apart."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdrmaxlsp.model.layout import Floats, Indices

_MOST_STARTS, _LINKS_IN_ALL_STARTS, _MOST_SWEEPS = 20, 600, 10
_USELESS = 1e6
_FOR_STRENGTH = 0.01
"""Between channels that are about equally crowded, the stronger signal decides."""


@dataclass(frozen=True)
class Rooms:
    """Powers over the noise. The first axis is the sender's channel."""

    gains: Floats
    """Of link i's sender at link j's receiver."""
    back: Floats
    """Of each link's receiver at its sender, which is the way that acknowledgements go."""
    leakage: Floats
    """The share that reaches a receiver on each channel."""
    beta: float

    @classmethod
    def unknown(cls, channels: int, links: int) -> "Rooms":
        """All links of one channel conflict, and no others do."""
        gains = np.broadcast_to(2.0, (channels, links, links))
        return cls(gains, gains[:, 0], np.eye(channels), 1.0)


def assign(rooms: Rooms, rates: Floats, given: Indices, groups: Sequence[Indices]) -> Indices:
    """Each link's channel. Those that are not ``given`` are -1 there, and move in ``groups``.

    A pair of links costs the product of their rates, times the larger affectance between them, up
    to 1. From several starts, each group moves to its cheapest channel until none moves.
    """
    gains, leakage, links = rooms.gains, rooms.leakage, np.arange(len(rates))
    rates = np.maximum(rates / rates.max(), 1e-3)
    signals = np.diagonal(gains, axis1=1, axis2=2)
    tolerances = np.maximum(signals / rooms.beta - 1, 1e-9)
    need = rooms.beta / np.maximum(np.minimum(signals, rooms.back), 1e-9)
    alone = _USELESS * (2 * (signals < rooms.beta) + (need > 1))
    alone = rates * (alone + _FOR_STRENGTH * np.minimum(need, 1))

    def costs(group: Indices, channels: Indices) -> Floats:
        """What the group adds on each channel."""
        others = np.where(channels < 0, 0.0, rates)
        others[group] = 0.0
        total: Floats = alone[:, group].sum(axis=1)
        for link in group:
            borne = gains[channels, links, link] * leakage[channels].T / tolerances[:, [link]]
            caused = gains[:, link] * leakage[:, channels] / tolerances[channels, links]
            total += rates[link] * np.minimum(np.maximum(borne, caused), 1) @ others
        return total

    def search(order: Sequence[Indices]) -> tuple[float, Indices]:
        channels = given.copy()
        total = 0.0
        for _ in range(_MOST_SWEEPS):
            before = channels.copy()
            for group in order:
                each, now = costs(group, channels), channels[group[0]]
                if now < 0 or each.min() < each[now] - 1e-9:
                    total += each.min() - (each[now] if now >= 0 else 0.0)
                    channels[group] = each.argmin()
            if (channels == before).all():
                break
        return round(total, 6), channels

    rng, starts = np.random.default_rng(0), min(_LINKS_IN_ALL_STARTS // len(links), _MOST_STARTS)
    orders = [sorted(groups, key=lambda group: -rates[group].sum())]
    orders += [[groups[at] for at in rng.permutation(len(groups))] for _ in range(starts)]
    return min(map(search, orders), key=lambda found: found[0])[1]
