"""The shared air at power level: who is transmitting, and what each receiver then reads.

Processes share it through a memory-mapped file, in which each radio writes only its own cell.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from sdrmaxlsp.model.layout import Floats, Indices
from sdrmaxlsp.model.units import Ladder, from_db
from sim_backend import keyed
from sim_backend.channel import SimChannel, pair_ids

_JITTER, _DETECTOR, _FADING = 2, 3, 4
_FEW = 12
"""Below this many readings, plain Python is quicker than numpy."""
_PAIRS_AT_ONCE = 1 << 20
_PAIRS_PER_CALL = 2000
"""The fixed cost of asking the channel, in pairs."""
_MOST_CACHED_NODES = 5000
"""The full gain matrix then takes 200 MB."""


class AirSettings(msgspec.Struct, frozen=True):
    """How the simulated radios depart from the ideal."""

    seed: int
    noise_mw: float
    window: int
    """0 for exact readings."""
    gain_jitter_db: float
    levels: Ladder
    leak_mw: float
    rician_k: float | None
    """None for no fading, and 0 for Rayleigh fading."""


class Air:
    """Only this and the channel know who hears whom."""

    def __init__(self, channel: SimChannel, settings: AirSettings, powers: Floats | None) -> None:
        self.channel = channel
        self.settings = settings
        count = len(channel.positions_m)
        self.powers: Floats = np.zeros(count) if powers is None else powers
        """What each node is sending, as a multiple of data power."""
        self._everyone = np.arange(count)
        self._columns: dict[int, Floats] = {}
        self._matrix: Floats | None = None
        self._pairs_asked = 0
        self._keys = {s: keyed.derive(settings.seed, s) for s in (_JITTER, _DETECTOR, _FADING)}

    def transmit(self, node: int, level_db: float, slot: int) -> None:
        if jitter_db := self.settings.gain_jitter_db:
            level_db += jitter_db * keyed.normal(keyed.derive(self._keys[_JITTER], slot), node)
        self.powers[node] = from_db(level_db)

    def mute(self, node: int) -> None:
        self.powers[node] = 0.0

    def read_mw(self, node: int, slot: int) -> float:
        """One reading at a radio that has a process to itself."""
        if self.settings.rician_k is not None:
            return self.read_many_mw([node], slot)[0]
        if node not in self._columns:
            column = self.channel.received_mw(self._everyone, np.array([node]))[:, 0].copy()
            column[node] = self.settings.leak_mw
            self._columns[node] = column
        power_mw = self.settings.noise_mw + float(self.powers.dot(self._columns[node]))
        if window := self.settings.window:
            power_mw *= keyed.mean_power(keyed.derive(self._keys[_DETECTOR], slot), node, window)
        return power_mw

    def read_many_mw(
        self, nodes: Sequence[int], slot: int, senders: Indices | None = None
    ) -> list[float]:
        """One reading at each of ``nodes``. Knowing the ``senders`` saves a search."""
        settings = self.settings
        senders = np.flatnonzero(self.powers) if senders is None else senders
        receivers = np.array(nodes, dtype=np.intp)
        power_mw = settings.noise_mw + settings.leak_mw * self.powers[receivers]
        block = max(1, _PAIRS_AT_ONCE // max(1, len(receivers)))
        for start in range(0, len(senders), block):
            some = senders[start : start + block]
            power_mw += self._sum_mw(some, receivers, slot)
        if window := settings.window:
            key = keyed.derive(self._keys[_DETECTOR], slot)
            if len(nodes) < _FEW:
                power_mw *= [keyed.mean_power(key, int(node), window) for node in nodes]
            else:
                power_mw *= keyed.mean_powers(key, receivers, window)
        readings: list[float] = power_mw.tolist()
        return readings

    def _sum_mw(self, senders: Indices, receivers: Indices, slot: int) -> Floats:
        """What these senders put into each receiver together."""
        count = len(self.powers)
        if self._matrix is None and count <= _MOST_CACHED_NODES:
            # Working out every pair pays once as much has been spent on single ones.
            self._pairs_asked += len(senders) * len(receivers) + _PAIRS_PER_CALL
            if self._pairs_asked >= count**2:
                self._matrix = np.empty((count, count))
                for rows in np.array_split(self._everyone, count**2 // _PAIRS_AT_ONCE + 1):
                    self._matrix[rows] = self.channel.received_mw(rows, self._everyone)
        sum_mw: Floats = self.powers[senders].dot(self._gains_mw(senders, receivers, slot))
        return sum_mw

    def _gains_mw(self, senders: Indices, receivers: Indices, slot: int) -> Floats:
        if self._matrix is None:
            gains_mw = self.channel.received_mw(senders, receivers)
        else:
            gains_mw = self._matrix.take(senders[:, None] * len(self.powers) + receivers)
        if (k := self.settings.rician_k) is None:
            return gains_mw
        key, pairs = keyed.derive(self._keys[_FADING], slot), 2 * pair_ids(senders, receivers)
        in_phase = math.sqrt(2 * k) + keyed.normals(key, pairs)
        return gains_mw * (in_phase**2 + keyed.normals(key, pairs + 1) ** 2) / (2 * k + 2)

    def publish(self, folder: Path) -> None:
        """Move the air into files, so that other processes can ``join`` it."""
        channel = self.channel
        law = [channel.alpha, channel.rss_1m_dbm, channel.shadowing_db, channel.seed]
        (folder / "air.json").write_bytes(msgspec.json.encode([self.settings, law]))
        np.save(folder / "positions.npy", channel.positions_m)
        if channel.measured_mw is not None:
            np.save(folder / "measured.npy", channel.measured_mw)
        np.save(folder / "powers.npy", self.powers)
        self.powers = _mapped(folder / "powers.npy", "r+")

    @classmethod
    def join(cls, folder: Path) -> "Air":
        """The air that another process has published."""
        layout = tuple[AirSettings, tuple[float, float, float, int]]
        settings, law = msgspec.json.decode((folder / "air.json").read_bytes(), type=layout)
        measured = folder / "measured.npy"
        measured_mw = _mapped(measured, "r") if measured.exists() else None
        channel = SimChannel(np.load(folder / "positions.npy"), measured_mw, *law)
        return cls(channel, settings, _mapped(folder / "powers.npy", "r+"))


def _mapped(path: Path, mode: Any) -> Floats:
    """A plain array over the file. numpy's memmap subclass is slow in small operations."""
    return np.asarray(np.load(path, mmap_mode=mode))
