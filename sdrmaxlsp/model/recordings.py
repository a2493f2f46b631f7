"""What a room does over time: a channel that moves, and outside transmitters. Both repeat."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from sdrmaxlsp.model.layout import Floats, Indices

_GROUPS, _ROWS_AT_ONCE = 32, 1 << 16
"""A long recording is worked through a part at a time, to save memory."""


@dataclass(frozen=True, eq=False)
class Moving:
    """Readings of pairs, in the order of time. A pair holds its last value."""

    times_s: Floats
    senders: Indices
    receivers: Indices
    powers_mw: Floats

    def by_pair(self) -> Iterator[tuple[Indices, Indices]]:
        """Groups of rows, in the order of pair and then time, with a number for each row's pair."""
        groups = (self.senders.astype(np.uint8) + 5 * self.receivers.astype(np.uint8)) % _GROUPS
        for group in range(_GROUPS):
            rows = np.flatnonzero(groups == group)
            pairs = self.senders[rows].astype(np.intp) << 16 | self.receivers[rows]
            order = np.argsort(pairs, kind="stable")
            yield rows[order], pairs[order]

    @cached_property
    def period_s(self) -> float:
        """The last readings hold for as long as a pair's readings usually do."""
        steps_s, count = np.empty(len(self.times_s)), 0
        for rows, pairs in self.by_pair():
            some_s = np.diff(self.times_s[rows])[np.diff(pairs) == 0]
            steps_s[count : count + len(some_s)], count = some_s, count + len(some_s)
        step_s = float(np.median(steps_s[:count], overwrite_input=True)) if count else 0.0
        return float(self.times_s[-1]) + step_s if step_s else np.inf


class MovingMatrix:
    """The channel at one time after another. Going on a little costs little."""

    def __init__(self, moving: Moving, baseline_mw: Floats) -> None:
        self._moving, self._baseline_mw = moving, baseline_mw
        self._matrix, self._applied = baseline_mw.copy(), 0

    def at(self, time_s: float) -> Floats:
        """Senders by receivers. The array is reused."""
        moving = self._moving
        due = int(moving.times_s.searchsorted(time_s % moving.period_s + 1e-9, "right"))
        if due < self._applied:
            self._matrix[:], self._applied = self._baseline_mw, 0
        while due > self._applied:
            new = slice(self._applied, min(due, self._applied + _ROWS_AT_ONCE))
            cells = moving.senders[new].astype(np.intp) * len(self._matrix) + moving.receivers[new]
            self._applied = new.stop
            # Of several readings of one pair, the last must stand.
            cells, latest = np.unique(cells[::-1], return_index=True)
            self._matrix.flat[cells] = moving.powers_mw[new][::-1][latest]
        return self._matrix


@dataclass(frozen=True, eq=False)
class Trace:
    """One outside transmitter, as the nodes hear it."""

    edges_s: Floats
    """From 0 to the period. Each power holds from one edge to the next."""
    powers_mw: Floats
    band_hz: Floats
    nodes: Indices

    @cached_property
    def _energy(self) -> Floats:
        return np.concatenate([[0.0], np.cumsum(self.powers_mw * np.diff(self.edges_s))])

    def means_mw(self, edges_s: Floats) -> Floats:
        """The mean power between each of these times and the next."""
        laps, within_s = np.divmod(edges_s, self.edges_s[-1])
        energy = (
            np.interp(within_s, self.edges_s, self._energy) + (laps - laps[0]) * self._energy[-1]
        )
        means_mw: Floats = np.maximum(np.diff(energy), 0.0) / np.diff(edges_s)
        return means_mw

    def share_in(self, low_hz: float, high_hz: float) -> float:
        """How much of a measured band it covers."""
        covered_hz = min(high_hz, self.band_hz[1]) - max(low_hz, self.band_hz[0])
        return float(max(covered_hz, 0.0) / (high_hz - low_hz))


@dataclass(frozen=True, eq=False)
class Recordings:
    moving: Moving | None = None
    traces: list[Trace] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.moving or self.traces)

    def outside_mw(self, nodes: Indices, edges_s: Floats, band_hz: tuple[float, float]) -> Floats:
        """What each node hears from outside, between each of these times and the next."""
        total_mw = np.zeros((len(nodes), len(edges_s) - 1))
        for trace in self.traces:
            if share := trace.share_in(*band_hz):
                total_mw[np.isin(nodes, trace.nodes)] += share * trace.means_mw(edges_s)
        return total_mw

    def arrays(self) -> dict[str, Floats]:
        parts = {"moving": self.moving} | {str(n): trace for n, trace in enumerate(self.traces)}
        return {
            f"{name}.{key}": getattr(part, key)
            for name, part in parts.items()
            if part
            for key in part.__dataclass_fields__
        }

    def save(self, folder: Path) -> None:
        """For the other processes of a simulated air."""
        if self:
            np.savez(folder / "recordings.npz", **self.arrays())  # type: ignore[arg-type,unused-ignore]

    @classmethod
    def load(cls, folder: Path) -> "Recordings":
        if not (path := folder / "recordings.npz").exists():
            return cls()
        parts: dict[str, dict[str, Floats]] = {}
        with np.load(path) as arrays:
            for name in arrays:
                part, _, key = name.partition(".")
                parts.setdefault(part, {})[key] = arrays[name]
        moving = parts.pop("moving", None)
        return cls(
            Moving(*moving.values()) if moving else None,  # type: ignore[arg-type]
            [Trace(*part.values()) for part in parts.values()],  # type: ignore[arg-type]
        )
