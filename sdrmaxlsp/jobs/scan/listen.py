"""Takes a scan's readings, as runs of short looks. Nothing here keys a radio."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.progress import Progress
from sdrmaxlsp.radio.dsp.bursts import MOST_LOOKS

BUSY_RATIO = from_db(6.0)
_PASSES = 4
"""Traffic comes in spells, so each channel is visited several times."""
_MOST_VALUES = 20_000_000
_MOST_ROWS = 1_900_000
"""The table reader takes two million lines."""


class Scale(NamedTuple):
    """By node."""

    floors: Floats
    full_scales_mw: Floats

    def busy_shares(self, powers: Floats) -> Floats:
        return np.asarray((powers > BUSY_RATIO * self.floors[:, None]).mean(axis=1))


class Listener:
    """All the open radios, tuned together. Powers are by node and look, of full scale."""

    def __init__(self, radios: Radios, progress: Progress) -> None:
        self._radios, self._progress = radios, progress

    def sweep(self, centres_hz: Sequence[float], dwell_s: float) -> tuple[Floats, list[bool]]:
        """For each channel, its powers, and whether any may have clipped."""
        radios, looks = self._radios, max(round(dwell_s / self._radios.look_s), 4 * _PASSES)
        if looks * len(centres_hz) * len(radios.infos) > _MOST_VALUES:
            raise InputError("scan: that is too much to hold; narrow --band, or lower --dwell-s")
        powers = np.empty((len(centres_hz), len(radios.infos), looks))
        parts = np.array_split(np.arange(looks), max(_PASSES, math.ceil(looks / MOST_LOOKS)))
        visits = [(channel, part) for part in parts for channel in range(len(centres_hz))]
        for done, (channel, part) in enumerate(visits, 1):
            radios.tune_receivers(centres_hz[channel])
            powers[channel][:, part] = self._look(len(part))
            self._progress("scanning", done, len(visits))
        limits = np.array([info.clip_power for info in radios.infos.values()])
        return powers, (powers.max(axis=2) >= 0.999 * limits).any(axis=1).tolist()

    def record(self, at_hz: float, seconds: float) -> Floats:
        """Captures, joined end to end. Ctrl-C ends the recording early."""
        radios = self._radios
        most = min(_MOST_ROWS, _MOST_VALUES // len(radios.infos))
        looks, parts = min(max(round(seconds / radios.look_s), 2), most), []
        radios.tune_receivers(at_hz)
        try:
            for done in range(0, looks, MOST_LOOKS):
                parts.append(self._look(min(MOST_LOOKS, looks - done)))
                self._progress("recording", min(done + MOST_LOOKS, looks), looks)
        except KeyboardInterrupt:
            if not parts:
                raise
        return np.hstack(parts)

    def _look(self, count: int) -> Floats:
        looks = self._radios.look({}, self._radios.infos, count)
        return np.array([looks[node] for node in self._radios.infos])
