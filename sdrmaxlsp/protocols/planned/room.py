"""What a leader knows of the room: each gain's mean and swing, and so each set's chances.

Matrices have a row for each sender and a column for each receiver, and are in ``decibels`` steps.
All arithmetic is elementwise or in a stated order, so every machine gets the same bits.
"""

import math

import numpy as np

from sdrmaxlsp.model.sets import Sets
from sdrmaxlsp.protocols.api import Setting
from sdrmaxlsp.protocols.planned import decibels
from sdrmaxlsp.protocols.planned.decibels import NOISE, STEPS_PER_DB, Array

CERTAIN = 1024
"""Chances are whole numbers up to this."""
_MEAN_READINGS, _SWING_READINGS = 8, 12
"""How many roll calls the means and the swings remember."""
_ROOM_SHARE = 0.3
"""A pair's few readings say little of its swing, so this much of it is the room's median."""
_JUMP, _JUMP_SWINGS, _MOVED_SHARE = 5 * STEPS_PER_DB, 2.5, 0.35
"""A reading has jumped if it is off by this and by so many swings. If this share of a node's
readings jump at once, it has moved, and its means start afresh.
"""
_LEAST_VARIANCE = 0.5
_MOST_MARGIN, _MARGIN_RISE, _MARGIN_FALL = 10 * STEPS_PER_DB, 4 * STEPS_PER_DB, 1.0
_PER_SIGMA, _SIGMAS = 16, 4
_CHANCES = np.array(
    [
        round(CERTAIN * (1 + math.erf(at / _PER_SIGMA / math.sqrt(2))) / 2)
        for at in range(-_SIGMAS * _PER_SIGMA, _SIGMAS * _PER_SIGMA + 1)
    ]
)


class Room:
    def __init__(self, setting: Setting, quiet_db: float) -> None:
        shape = setting.links, setting.links
        self._beta = decibels.step_of(setting.beta) - NOISE
        self._quiet = round(-quiet_db * STEPS_PER_DB)
        self._mean = np.zeros(shape)
        self._readings, self._changes = np.zeros(shape), np.zeros(shape)
        """How many readings the mean rests on, and the variance."""
        spread = 4.343 * STEPS_PER_DB * setting.spread
        self._variance = np.full(shape, 2 * spread * spread)
        """Of the next reading about the mean, so it includes the mean's own error."""
        self.clipped = np.zeros(shape, bool)
        """At data power. With no readings, the mean is then a lower bound."""
        self.sharing = np.zeros(shape, bool)
        self.margins = np.zeros(setting.links)
        """What each link needs over β, as its losses have shown."""
        self.settle()

    @property
    def unread(self) -> Array:
        """The senders that only a quiet call can measure, and that have not made one."""
        return np.asarray((self.clipped & (self._readings == 0)).any(axis=1))

    def read(self, codes: Array, loud: Array, quiet: Array) -> bool:
        """Take in one roll call, and say whether a node seems to have moved.

        ``loud`` and ``quiet`` mark the readings of calls that are known to be of that kind.
        """
        # A quiet call is used only where a loud one clips. A clipped reading is a lower bound.
        own = (codes == decibels.OWN_NODE) & (loud | quiet)
        self.sharing |= own | own.T
        loud, quiet, clips = loud & ~own, quiet & ~own, codes >= decibels.CLIPPED
        steps = codes % decibels.CLIPPED + self._quiet * quiet
        self.clipped = np.where(loud, clips, self.clipped)
        exact = ~clips & (loud | (quiet & self.clipped))
        change = steps - self._mean
        bound = clips & (loud | quiet) & (change > 0)

        # Which nodes have moved?
        known = (exact | bound) & (self._readings > 0) & (np.maximum(steps, self._mean) > NOISE)
        jumped = known & (abs(change) > _JUMP + _JUMP_SWINGS * np.sqrt(self._swing))
        senders, receivers = (
            jumped.sum(axis) > np.maximum(_MOVED_SHARE * known.sum(axis), 1) for axis in (1, 0)
        )
        moved = senders[:, None] | receivers
        self.margins[senders | receivers] = 0
        self._readings[moved & (loud | quiet)] = 0

        # Running means and variances.
        swings = exact & (self._readings > 0)
        self._changes = np.minimum(self._changes + swings, _SWING_READINGS)
        self._variance += swings * (change * change - self._variance) / (self._changes + 1)
        self._readings[jumped | (bound & (change > _JUMP))] = 0
        self._readings = np.minimum(self._readings + exact, _MEAN_READINGS)
        self._mean += (exact | bound) * change / np.maximum(self._readings, 1)
        self.settle()
        return bool(moved.any())

    def note_common_nodes(self, nodes: dict[int, int]) -> None:
        """``nodes`` names, for some links, the node at their sending end or at the other."""
        of_link = np.array([nodes.get(link, -1 - link) for link in range(len(self.margins))])
        self.sharing |= of_link[:, None] == of_link
        np.fill_diagonal(self.sharing, False)

    def note_losses(self, link: int, sent: int, lost: int, expected: float) -> bool:
        """Raise the margin of a link that lost more than was expected, and say if it did."""
        usual = expected * sent
        excess = lost - usual - 2 * math.sqrt(usual + 1)
        change = _MARGIN_RISE * excess / sent if excess > 0 else -_MARGIN_FALL
        self.margins[link] = min(max(self.margins[link] + change, 0.0), _MOST_MARGIN)
        return excess > 0

    def settle(self) -> None:
        """Work out what ``chances`` and ``sets`` use. A gain that is not known forbids its pair."""
        strong = np.sort(self._variance[(self._changes > 0) & (self._mean > NOISE)])
        usual = strong[len(strong) // 2] if len(strong) else self._variance[0, 0]
        self._swing = (1 - _ROOM_SHARE) * self._variance + _ROOM_SHARE * usual + _LEAST_VARIANCE
        self._interference = np.where(
            (self._readings > 0) & ~self.sharing, self._mean, decibels.TOP
        )

    def sets(self, sigmas: float) -> Sets:
        """Those in which each link meets β though each interferer swings this far against it."""
        swings = np.sqrt(self._swing + self._swing.diagonal())
        tolerance = decibels.powers_of(self._mean.diagonal() - self._beta - self.margins) - 1
        received = decibels.powers_of(self._interference + sigmas * swings)
        return Sets(received, tolerance, self.sharing)

    def chances(self, sets: list[tuple[int, ...]]) -> Array:
        """A row for each set, with each link's chance that its packet arrives. 0 if no member."""
        links, size = len(self.margins), max(map(len, sets))
        padded = np.array([one + one[:1] * (size - len(one)) for one in sets])
        counts = np.array([len(one) for one in sets])[:, None]
        powers = decibels.powers_of(self._interference)
        np.fill_diagonal(powers, 0)
        total, swing = np.ones(padded.shape), np.zeros(padded.shape)
        for place in range(size):
            pairs = padded[:, place, None], padded
            power = powers[pairs] * (place < counts)
            total += power
            swing += power * power * self._swing[pairs]
        # In decibels, the SINR is taken to be normal. An interferer's swing counts by its share.
        sigma = np.sqrt(self._swing.diagonal()[padded] + swing / (total * total))
        # No margin helps a link that is alone.
        needed = self._beta + self.margins[padded] * (counts > 1)
        over = self._mean.diagonal()[padded] - decibels.steps_of(total) - needed
        at = np.rint(_PER_SIGMA * (over / sigma + _SIGMAS)).clip(0, len(_CHANCES) - 1)
        chances = np.zeros((len(sets), links), np.int64)
        chances[np.arange(len(sets))[:, None], padded] = _CHANCES[at.astype(np.intp)]
        return chances
