"""The shared air at power level: who is transmitting, and what each receiver then reads.

Processes share it through memory-mapped files, in which each radio writes only its own cells.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from sdrmaxlsp.calibration.files.outputs import writing
from sdrmaxlsp.model.broadcast import ANYONE
from sdrmaxlsp.model.layout import Channel, Floats, Indices
from sdrmaxlsp.model.recordings import MovingMatrix, Recordings
from sdrmaxlsp.model.units import Ladder, from_db
from sdrmaxlsp.radio.dsp.bursts import LOOKS_PER_READING
from sdrmaxlsp.radio.modem.code import BODY_BYTES, is_broadcast
from sdrmaxlsp.radio.modem.format import MODES, PacketFormat
from sdrmaxlsp.sim_backend import seeded
from sdrmaxlsp.sim_backend.channel import SimChannel, TunedRooms, pair_ids

_JITTER, _DETECTOR, _FADING, _LOOKS, _RETUNES = 2, 3, 4, 5, 9
_PAIRS_AT_ONCE = 1 << 20
_PAIRS_PER_CALL = 2000
"""The fixed cost of asking the channel, in pairs."""
_MOST_CACHED_NODES = 5000
"""The full gain matrix then takes 200 MB."""
_MOST_DENSE_NODES = 128
"""Up to here, summing over all nodes is quicker than picking the senders out."""
_LOOK_TABLE = 1 << 17
_SHARED = "powers", "packets", "time", "channels", "retunes"
_SHORT, _LONG, _BROADCAST = 1, 2, 4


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
    beta: float
    slot_s: float
    look_s: float
    band_hz: tuple[float, float]
    range_db: float | None = None
    """None for receivers that no ordinary room clips."""
    offsets_hz: tuple[float, ...] = (0.0,)
    """Of each channel from the first."""
    leakage: tuple[tuple[float, ...], ...] = ((1.0,),)
    """The share that arrives, by the sender's channel and the receiver's."""


class Air:
    """Only this and the channel know who hears whom."""

    def __init__(
        self, rooms: Sequence[SimChannel], settings: AirSettings, recordings: Recordings
    ) -> None:
        """``rooms`` has one for each channel."""
        self.rooms, self.settings, self.recordings = rooms, settings, recordings
        count = len(rooms[0].positions_m)
        self.channels: Indices = np.zeros(count, np.intp)
        """Which channel each node is on."""
        self.retunes: Indices = np.zeros(count, np.intp)
        """How often each node has changed channel."""
        self._several = len(rooms) > 1
        self._tuning = self.retunes.tobytes()
        self.channel: Channel = rooms[0]
        """The gains as the nodes are tuned."""
        self.powers: Floats = np.zeros(count)
        """What each node is sending, as a multiple of data power."""
        self.packets = np.zeros((count, 1 + BODY_BYTES), np.uint8)
        """Which kind of packet each node has loaded, if any, and the body of a short one."""
        self._long_bodies: dict[int, bytes] = {}
        self._folder: Path | None = None
        """Once the air is shared, each long body is a file here."""
        self.time: Floats = np.zeros(1)
        self.offset_hz = 0.0
        """How far a scan has tuned this process's receivers from the senders."""
        self._everyone = np.arange(count)
        self._columns: dict[int, Floats] = {}
        self._matrix: Floats | None = None
        self._moving: MovingMatrix | None = None
        if recordings.moving:
            self._moving = MovingMatrix(recordings.moving, self._whole_matrix())
        self._pairs_asked = 0
        self.full_scales_mw: Floats = np.ones(count)
        """The input power that fills each of this process's receivers, at its present RX gain."""
        self.noises_mw: Floats = np.full(count, settings.noise_mw)
        """And the noise of each, referred to its antenna."""
        still = settings.rician_k is None and not recordings.moving
        self._dense = still and count <= _MOST_DENSE_NODES
        self._seed_draws(settings.seed)

    def _seed_draws(self, seed: int) -> None:
        settings, count, key = self.settings, len(self.powers), partial(seeded.derive, seed)
        self._fading_key, self._looks_key = key(_FADING), key(_LOOKS)
        self._jitter = seeded.PerSlot(key(_JITTER), count, seeded.normal, seeded.normals)
        one, many = (
            partial(f, window=settings.window) for f in (seeded.mean_power, seeded.mean_powers)
        )
        self._scatter = seeded.PerSlot(key(_DETECTOR), count, one, many)  # type: ignore[arg-type]

    def transmit(self, levels_db: Mapping[int, float], slot: int) -> None:
        if self._several:
            self._follow_tuning()
        powers, jitter_db = self.powers.data, self.settings.gain_jitter_db
        errors = self._jitter.by_node(slot, levels_db) if jitter_db else None
        for node, level_db in levels_db.items():
            error_db = 0.0 if errors is None else jitter_db * errors[node]
            powers[node] = 10 ** ((level_db + error_db) / 10)  # type: ignore[call-overload]

    def mute(self, node: int) -> None:
        self.powers[node] = 0.0

    def tune(self, node: int, channel: int) -> None:
        self.channels[node] = channel
        self.retunes[node] += 1

    def load(self, node: int, body: bytes | None) -> None:
        self.powers[node] = 0.0
        if body is None:
            self.packets[node, 0] = 0
            return
        kind = _BROADCAST * is_broadcast(body)
        if len(body) == BODY_BYTES:
            self.packets[node].data[:] = bytes([kind | _SHORT]) + body
        else:
            self.packets[node, 0], self._long_bodies[node] = kind | _LONG, body
            if self._folder:
                with writing(path := self._folder / f"packet-{node}"):
                    path.write_bytes(body)

    def read_mw(self, node: int, slot: int) -> float:
        """One reading at a radio that has a process to itself."""
        if self.settings.rician_k is not None or self.recordings or self.offset_hz:
            return float(self.read_many_mw(np.array([node]), slot)[0])
        if self._several:
            self._follow_tuning()
        if node not in self._columns:
            column = self.channel.received_mw(self._everyone, np.array([node]))[:, 0].copy()
            column[node] = self.settings.leak_mw
            self._columns[node] = column
        power_mw = float(self.noises_mw[node] + self.powers.dot(self._columns[node]))
        return power_mw * self._scatter.one(slot, node) if self.settings.window else power_mw

    def read_many_mw(self, nodes: Indices, slot: int) -> Floats:
        """One reading at each of ``nodes``. A burst counts for the part of it that it fills."""
        power_mw = self._steady_mw(nodes, slot)
        if self.recordings.traces:
            power_mw += self._outside_mw(nodes, LOOKS_PER_READING * self.settings.look_s, 1)[:, 0]
        if self.settings.window:
            power_mw *= self._scatter.many(slot, nodes)
        return power_mw

    def read_all_mw(self, slot: int) -> Floats | None:
        """A reading at every node, if that is as quick as at a few: in a small, still room."""
        if not self._dense or self.recordings.traces or self.offset_hz:
            return None
        if self._several:
            self._follow_tuning()
        if (scatter := self._scatter.row(slot) if self.settings.window else 1.0) is None:
            return None
        power_mw: Floats = self.powers.dot(self._dense_mw)
        power_mw += self.noises_mw
        power_mw *= scatter
        return power_mw

    def looks_mw(self, nodes: Indices, count: int, slot: int) -> Floats:
        """A row of ``count`` looks for each of ``nodes``."""
        powers_mw = self._outside_mw(nodes, self.settings.look_s, count)
        powers_mw += self._steady_mw(nodes, slot)[:, None]
        if self.settings.window:
            key = seeded.derive(self._looks_key, slot)
            firsts = (seeded.uniforms(key, nodes) * (_LOOK_TABLE - count)).astype(np.intp)
            powers_mw *= self._look_scatter[firsts[:, None] + np.arange(count)]
        return powers_mw

    def receive(
        self, pairs: Sequence[tuple[int, int]], slot: int, form: PacketFormat | None = None
    ) -> list[bytes | None]:
        """A packet arrives if its SINR meets β and its mode's need, in the format expected."""
        beta = max(self.settings.beta, from_db(MODES[form.mode].needs_db) if form else 0.0)
        powers, packets = self.powers, self.packets
        bodies: list[bytes | None] = [None] * len(pairs)
        senders = powers.nonzero()[0]
        sending = senders.tolist()
        rows: dict[int, list[int]] = {}
        for row, node in enumerate(sending):
            if kind := packets.item(node, 0):
                rows.setdefault(ANYONE if kind & _BROADCAST else node, []).append(row)
        if live := [(at, *pair) for at, pair in enumerate(pairs) if pair[1] in rows]:
            nodes = np.array([node for _, node, _ in live])
            heard_mw = powers[senders, None] * self.gains_mw(senders, nodes, slot, self.time[0])
            if self.recordings.traces:
                heard_mw = np.vstack([heard_mw, self._outside_mw(nodes, self.settings.slot_s, 1).T])
            for (at, node, peer), column_mw in zip(live, heard_mw.T.tolist(), strict=True):
                signal_mw = column_mw.pop(row := max(rows[peer], key=column_mw.__getitem__))
                if self._several and self.channels[sending[row]] != self.channels[node]:
                    continue
                if signal_mw >= beta * (sum(column_mw) + self.noises_mw[node]):
                    bodies[at] = self._body(sending[row], form)
        return bodies

    def _body(self, node: int, form: PacketFormat | None) -> bytes | None:
        if self.packets.item(node, 0) & _SHORT:
            return None if form else self.packets[node, 1:].tobytes()
        folder = self._folder
        body = (folder / f"packet-{node}").read_bytes() if folder else self._long_bodies[node]
        return body if form and form.body_bytes == len(body) else None

    def gains_mw(self, senders: Indices, receivers: Indices, slot: int, time_s: float) -> Floats:
        """What each sender would put into each receiver at data power, with this slot's fading."""
        gains_mw: Floats
        if self._several:
            self._follow_tuning()
        if (matrix := self._moving.at(time_s) if self._moving else self._matrix) is None:
            gains_mw = self.channel.received_mw(senders, receivers)
        else:
            gains_mw = matrix.take(senders[:, None] * len(self.powers) + receivers)
        if (k := self.settings.rician_k) is not None:
            key, pairs = seeded.derive(self._fading_key, slot), 2 * pair_ids(senders, receivers)
            in_phase = math.sqrt(2 * k) + seeded.normals(key, pairs)
            gains_mw *= (in_phase**2 + seeded.normals(key, pairs + 1) ** 2) / (2 * k + 2)
        return gains_mw

    def _steady_mw(self, nodes: Indices, slot: int) -> Floats:
        """The noise, and what the testbed's own senders put into each of these nodes."""
        settings, powers = self.settings, self.powers
        if self.offset_hz:
            return self.noises_mw[nodes]
        if self._several:
            self._follow_tuning()
        if self._dense:
            heard_mw: Floats = powers.dot(self._dense_mw) + self.noises_mw
            return heard_mw[nodes]
        senders = np.flatnonzero(powers)
        if self._matrix is None and not self._moving and len(powers) <= _MOST_CACHED_NODES:
            # Working out every pair pays once as much has been spent on single ones.
            self._pairs_asked += len(senders) * len(nodes) + _PAIRS_PER_CALL
            if self._pairs_asked >= len(powers) ** 2:
                self._matrix = self._whole_matrix()
        power_mw: Floats = self.noises_mw[nodes] + settings.leak_mw * powers[nodes]
        block = max(1, _PAIRS_AT_ONCE // max(1, len(nodes)))
        for start in range(0, len(senders), block):
            some = senders[start : start + block]
            power_mw += powers[some].dot(self.gains_mw(some, nodes, slot, self.time[0]))
        return power_mw

    def _outside_mw(self, nodes: Indices, step_s: float, steps: int) -> Floats:
        edges_s = self.time[0] + step_s * np.arange(steps + 1)
        return self.outside_mw(nodes, edges_s)

    def outside_mw(self, nodes: Indices, edges_s: Floats) -> Floats:
        """What each node hears from outside on its channel, between these times."""
        heard_mw, channels = np.empty((len(nodes), len(edges_s) - 1)), self.channels[nodes]
        for channel in set(channels.tolist()):
            offset_hz, rows = (
                self.offset_hz + self.settings.offsets_hz[channel],
                channels == channel,
            )
            low_hz, high_hz = (edge_hz + offset_hz for edge_hz in self.settings.band_hz)
            heard_mw[rows] = self.recordings.outside_mw(nodes[rows], edges_s, (low_hz, high_hz))
        return heard_mw

    def _follow_tuning(self) -> None:
        """Forget the gains if a node has changed channel, perhaps in another process."""
        if (tuning := self.retunes.tobytes()) != self._tuning:
            # Each visit counts its slots from 0, and must not meet the last one's draws again.
            self._seed_draws(seeded.derive(self.settings.seed, _RETUNES, int(self.retunes.sum())))
            self._tuning, self._columns, self._matrix, self._pairs_asked = tuning, {}, None, 0
            self.channel = TunedRooms(self.rooms, np.array(self.settings.leakage), self.channels)
            vars(self).pop("_dense_mw", None)

    @cached_property
    def _dense_mw(self) -> Floats:
        self._matrix = self._whole_matrix()
        dense_mw: Floats = self._matrix + self.settings.leak_mw * np.eye(len(self.powers))
        return dense_mw

    @cached_property
    def _look_scatter(self) -> Floats:
        """Each node reads a stretch of this table. Drawing every look afresh would be slow."""
        window = max(self.settings.window // LOOKS_PER_READING, 1)
        key = seeded.derive(self.settings.seed, _LOOKS)
        return seeded.mean_powers(key, np.arange(_LOOK_TABLE), window)

    def _whole_matrix(self) -> Floats:
        count = len(self.powers)
        matrix = np.empty((count, count))
        for rows in np.array_split(self._everyone, count**2 // _PAIRS_AT_ONCE + 1):
            matrix[rows] = self.channel.received_mw(rows, self._everyone)
        return matrix

    def publish(self, folder: Path) -> None:
        """Move the air into files, so that other processes can ``join`` it."""
        laws = [[room.alpha, room.rss_1m_dbm, room.shadowing_db, room.seed] for room in self.rooms]
        (folder / "air.json").write_bytes(msgspec.json.encode([self.settings, laws]))
        np.save(folder / "positions.npy", self.rooms[0].positions_m)
        for number, room in enumerate(self.rooms):
            if room.measured_mw is not None:
                np.save(folder / f"measured-{number}.npy", room.measured_mw)
        self.recordings.save(folder)
        for name in _SHARED:
            np.save(folder / f"{name}.npy", getattr(self, name))
        self._share(folder)

    @classmethod
    def join(cls, folder: Path) -> "Air":
        """The air that another process has published."""
        layout = tuple[AirSettings, list[tuple[float, float, float, int]]]
        settings, laws = msgspec.json.decode((folder / "air.json").read_bytes(), type=layout)
        positions_m, rooms = np.load(folder / "positions.npy"), []
        for number, law in enumerate(laws):
            measured = folder / f"measured-{number}.npy"
            measured_mw = _mapped(measured, "r") if measured.exists() else None
            rooms.append(SimChannel(positions_m, measured_mw, *law))
        air = cls(rooms, settings, Recordings.load(folder))
        air._share(folder)
        return air

    def _share(self, folder: Path) -> None:
        self._folder = folder
        for name in _SHARED:
            setattr(self, name, _mapped(folder / f"{name}.npy", "r+"))


def _mapped(path: Path, mode: Any) -> Floats:
    """A plain array over the file. numpy's memmap subclass is slow in small operations."""
    return np.asarray(np.load(path, mmap_mode=mode))
