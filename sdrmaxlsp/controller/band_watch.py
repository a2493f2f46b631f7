"""Watches the band for outside transmitters, and makes the detector proof against their bursts."""

import math
from collections.abc import Mapping

import msgspec
import numpy as np
from numpy.typing import NDArray

from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.controller.receivers import Quiet, measure_quiet
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.radio.dsp.bursts import (
    BUSY_SIGMAS,
    LOOKS_PER_READING,
    MOST_LOOKS,
    look_spread,
    steady_power,
)
from sdrmaxlsp.text import some

WATCH_EVERY = 50
"""Slots on the air between two glances at the band."""
_FIRST_LOOKS, _GLANCE_LOOKS = 128, 16
_STUDY_CAPTURES = 16
_FEWEST_LOOKS = 16
_SAFETY = 2
"""A reading lasts this many times the longest burst seen, since longer ones will come."""
_RANGE_SIGMAS = 10
_MOST_POINTS = 200


class Band(msgspec.Struct, frozen=True):
    """What was heard from outside while every node was muted."""

    busy_share: float
    """The share of the time with a burst on the air, at the node that heard most."""
    reading_s: float
    """How long a reading was made, to outlast the bursts. 0 if it was left as it is."""
    time_s: list[float]
    busy: list[float]
    """The busy share around each of these times."""


class BandWatch:
    """``settle`` before a job, ``glance`` now and then, and ``verdict`` afterwards."""

    def __init__(self, radios: Radios, lengthen: bool = True) -> None:
        """Unless it may ``lengthen`` the readings, only the noise floors are kept from bursts."""
        self._radios, self._lengthen = radios, lengthen
        self._floors: Mapping[int, float] = {}
        self._points: list[tuple[float, float, float]] = []
        """A time, the busy looks and all looks."""
        self._heard_by: set[int] = set()
        self._wanted_looks = 0
        self._late = False

    @property
    def every(self) -> int:
        return WATCH_EVERY if self._radios.clock.eventful else 0

    @property
    def busy(self) -> bool:
        return bool(self._heard_by)

    def settle(self) -> Quiet:
        """The noise floors. If the band has bursts, readings are first made proof against them."""
        radios = self._radios
        quiet = measure_quiet(radios)
        self._floors = quiet.median
        if not radios.clock.eventful:
            return quiet
        began_s, looks = radios.clock.now_s, self._take(_FIRST_LOOKS)
        # Bursts that keep step with the readings can be in every one of them.
        uneven = any(
            quiet.peak[node]
            > min(quiet.least[node], steady) * (1 + _RANGE_SIGMAS / 2 * look_spread(info.window))
            for (node, info), steady in zip(radios.infos.items(), self._steady(looks), strict=True)
        )
        if self._note(began_s, looks).any() or uneven:
            self._study()
        if self._wanted_looks:
            radios.set_looks(self._wanted_looks)
            quiet = measure_quiet(radios)
            self._floors = quiet.median
            radios.set_looks(self._allowed_looks())
        return quiet

    def glance(self, looks: int = _GLANCE_LOOKS, long_packets: bool = False) -> None:
        """Call it with every node muted."""
        radios, began_s = self._radios, self._radios.clock.now_s
        # A Pluto needs a new buffer for any longer capture than a reading's, and that is slow.
        # One that receives long packets has such a buffer, and fills all of it for each part.
        in_parts = looks == _GLANCE_LOOKS and not (radios.simulated or radios.looks or long_packets)
        part = LOOKS_PER_READING if in_parts else looks
        powers = np.hstack([self._take(part) for _ in range(looks // part)])
        if self._note(began_s, powers).any() and not self._wanted_looks:
            self._late = True
            self._study()
            radios.set_looks(self._allowed_looks())

    def verdict(self) -> tuple[Band | None, list[str]]:
        """None and no warning if the band was quiet throughout."""
        if not self.busy:
            return None, []
        radios = self._radios
        times_s, busy, looks = np.array(self._points).T
        share = float(busy.sum() / looks.sum())
        band = Band(
            round(share, 4),
            round(radios.reading_s, 4),
            times_s.round(3).tolist(),
            (busy / looks).round(3).tolist(),
        )
        names = some(map(radios.name, sorted(self._heard_by)), 3)
        found = f"the band was busy: {names} heard outside interference {share:.1%} of the time"
        if radios.looks:
            found += (
                f", so each reading took {1e3 * radios.reading_s:.0f} ms to get between its bursts"
            )
        warnings = [f"{found}; `sdrmaxlsp scan` finds a quieter frequency"]
        if self._late and self._lengthen:
            warnings.append(
                "outside interference began during the run, and readings before it was found may "
                "have been spoilt; repeat the run"
            )
        if self._lengthen and self._allowed_looks() < self._wanted_looks:
            needed_s = 2 * self._wanted_looks * radios.look_s
            warnings.append(
                f"bursts outlast a timed slot, and may spoil readings; use --slot-s {needed_s:.2f}"
            )
        return band, warnings

    def _allowed_looks(self) -> int:
        radios, looks = self._radios, self._wanted_looks * self._lengthen
        if radios.control.slots == "timed":
            looks = min(looks, int(radios.control.slot_s / 2 / radios.look_s))
        return looks

    def _study(self) -> None:
        """Find the longest stretch without two clear looks in a row, at any node."""
        began_s, runs = self._radios.clock.now_s, []
        for _ in range(_STUDY_CAPTURES):
            runs.append((self._radios.clock.now_s, self._take(MOST_LOOKS)))
        self._floors = dict(
            zip(self._radios.infos, self._steady(np.hstack([x for _, x in runs])), strict=True)
        )
        self._points = [point for point in self._points if self._late and point[0] < began_s]
        busy = np.hstack([self._note(time_s, powers) for time_s, powers in runs])
        if self.busy:
            clear = np.pad(~busy[:, 1:] & ~busy[:, :-1], [(0, 0), (1, 1)], constant_values=True)
            longest = max(int(np.diff(np.flatnonzero(row)).max()) for row in clear)
            looks = 1 << math.ceil(math.log2(_SAFETY * longest))
            self._wanted_looks = min(max(looks, _FEWEST_LOOKS), MOST_LOOKS)

    def _take(self, count: int) -> Floats:
        looks = self._radios.look({}, self._radios.infos, count)
        return np.array([looks[node] for node in self._radios.infos])

    def _steady(self, powers: Floats) -> list[float]:
        windows = (info.window for info in self._radios.infos.values())
        return [
            float(steady_power(row, window)) for row, window in zip(powers, windows, strict=True)
        ]

    def _note(self, time_s: float, powers: Floats) -> NDArray[np.bool_]:
        """Which looks hold a burst, by node."""
        infos = self._radios.infos
        drift = 10 ** (next(iter(self._radios.specs.values())).settings.noise_uncertainty_db / 10)
        limits = [
            self._floors[node] * drift * (1 + BUSY_SIGMAS * look_spread(info.window))
            for node, info in infos.items()
        ]
        busy: NDArray[np.bool_] = powers > np.array(limits)[:, None]
        self._heard_by.update(node for node, row in zip(infos, busy, strict=True) if row.any())
        self._points.append((time_s, float(busy.sum(axis=1).max()), busy.shape[1]))
        if len(self._points) > _MOST_POINTS:
            odd, even = np.array(self._points[1::2]), np.array(self._points[:-1:2])
            merged = np.c_[even[:, 0], even[:, 1:] + odd[:, 1:]]
            self._points = [*map(tuple, merged.tolist()), self._points[-1]]
        return busy
