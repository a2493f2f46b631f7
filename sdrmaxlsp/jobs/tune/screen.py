"""A quick stand-in for ``maxlsp``, which plays thousands of seeds at once.

It takes each ruling for a random order in which a winner puts out whoever hears it, and leaves out
fading. That is close enough to rank constants. What is reported to the user comes from the real
node programs.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sdrmaxlsp.model.classes import link_class
from sdrmaxlsp.model.intervals import wilson
from sdrmaxlsp.model.layout import Floats, Indices
from sdrmaxlsp.model.sinr import Instance
from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.protocols.api import Sensor
from sdrmaxlsp.protocols.maxlsp import MaxLsp

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Room:
    """One draw of the channel."""

    instance: Instance
    between_senders_mw: Floats
    """``[i, j]`` is the power of link i's sender at link j's sender."""


@dataclass(frozen=True)
class Score:
    """How some constants did over many seeds."""

    runs: int
    feasible: int
    links: float
    """The mean number of chosen links that meet β."""

    @property
    def share(self) -> float:
        return self.feasible / self.runs

    def interval(self, z: float) -> tuple[float, float]:
        """Bounds on the chance of a feasible schedule, ``z`` standard errors wide."""
        return wilson(self.share, self.runs, z)


class Screen:
    """Scores constants on the given rooms. All constants meet the same random orders."""

    def __init__(self, rooms: Sequence[Room], sensor: Sensor) -> None:
        self._rooms = rooms
        self._floor_mw = sensor.floor_mw - sensor.noise_mw
        self._spread = sensor.spread
        self._rivals = rooms[0].instance.sharing()
        """The links that a winner puts out whatever they hear, itself among them."""
        np.fill_diagonal(self._rivals, True)

    def score(self, protocol: MaxLsp, runs: int, seed: int) -> Score:
        rng = np.random.default_rng(seed)
        each = -(-runs // len(self._rooms))
        feasible = links = 0
        for room in self._rooms:
            instance = room.instance
            chosen = self._play(protocol, room, each, rng)
            others_mw = instance.received_mw - np.diag(instance.signal_mw)
            failing = chosen & (chosen @ others_mw > instance.tolerance_mw)
            feasible += int(np.sum(~failing.any(axis=1)))
            links += int(chosen.sum() - failing.sum())
        played = each * len(self._rooms)
        return Score(played, feasible, links / played)

    def _play(self, protocol: MaxLsp, room: Room, runs: int, rng: np.random.Generator) -> Flags:
        """Who is chosen, with one row for each seed."""
        setting, used, lengths_m = protocol.setting, protocol.used, room.instance.lengths_m
        classes = np.array([link_class(length_m, setting.shortest_m) for length_m in lengths_m])
        bearable_mw = np.array([*map(protocol.signal_mw, lengths_m)]) / setting.beta
        allowed_mw = used.affectance_budget * (bearable_mw - setting.noise_mw)
        alive = np.tile(bearable_mw >= (1 + used.phi) * setting.noise_mw, (runs, 1))
        chosen = np.zeros_like(alive)
        turns = rng.random(alive.shape)
        # A threshold that a reading only just passes must not look safe.
        errors = np.exp(self._spread * rng.standard_normal(alive.shape))
        for plan in protocol.classes:
            limit_mw = errors * np.maximum(allowed_mw, self._floor_mw)
            alive &= chosen @ room.between_senders_mw <= limit_mw
            loudness = room.between_senders_mw * from_db(plan.level_db)
            loudness /= max(plan.rival_mw, self._floor_mw)
            loudness[self._rivals] = np.inf
            _rule(alive, chosen, np.flatnonzero(classes == plan.number), turns, loudness, errors)
        return chosen


def _rule(
    alive: Flags, chosen: Flags, members: Indices, turns: Floats, loudness: Floats, errors: Floats
) -> None:
    """Let the members of one class win in turn, until none is left."""
    rows = np.arange(len(alive))
    while len(rows := rows[alive[np.ix_(rows, members)].any(axis=1)]):
        cells = np.ix_(rows, members)
        winners = members[np.where(alive[cells], turns[cells], np.inf).argmin(axis=1)]
        chosen[rows, winners] = True
        alive[rows] &= loudness[winners] <= errors[rows]
