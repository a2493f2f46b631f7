"""The true mean channel of a simulated room: a path-loss law or a measured matrix."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sdrmaxlsp.model.layout import Floats, Indices
from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.sim_backend import seeded
from sdrmaxlsp.testbed.unmeasured import require_link_pairs

if TYPE_CHECKING:
    from sdrmaxlsp.testbed.definition import Testbed

_SHADOWING_STREAM = 1


def pair_ids(senders: Indices, receivers: Indices) -> Indices:
    """One number for each pair, the same in both directions."""
    rows = senders[:, None]
    ids: Indices = np.minimum(rows, receivers) * (1 << 24) + np.maximum(rows, receivers)
    return ids


@dataclass(frozen=True)
class SimChannel:
    """Works pairs out on demand, so that memory does not grow with the square of the nodes."""

    positions_m: Floats
    measured_mw: Floats | None
    alpha: float
    rss_1m_dbm: float
    shadowing_db: float
    seed: int

    def received_mw(self, senders: Indices, receivers: Indices) -> Floats:
        """Power at data power, one row per sender and one column per receiver."""
        senders, receivers = np.asarray(senders, np.intp), np.asarray(receivers, np.intp)
        power_mw: Floats
        if self.measured_mw is not None:
            power_mw = self.measured_mw[senders[:, None], receivers]
        else:
            squared = np.zeros((len(senders), len(receivers)))
            for axis in self.positions_m.T:
                squared += (axis[senders, None] - axis[receivers]) ** 2
            squared[squared == 0] = np.inf
            power_mw = from_db(self.rss_1m_dbm) * squared ** (-self.alpha / 2)
        if self.shadowing_db:
            key = seeded.derive(self.seed, _SHADOWING_STREAM)
            shadow_db = self.shadowing_db * seeded.normals(key, pair_ids(senders, receivers))
            power_mw = power_mw * 10 ** (shadow_db / 10)
        return power_mw


def build_channel(testbed: "Testbed", seed: int) -> SimChannel:
    """The room that a testbed describes, on its first channel."""
    sim, law = testbed.sim, testbed.true_law
    room_seed = seed if sim.room_seed is None else sim.room_seed
    if testbed.radio.frequencies_hz:
        room_seed = seeded.derive(room_seed, round(testbed.radio.frequency_hz))
    if testbed.rss_mw is None:
        testbed.require_positions("a simulated room", "name a measured matrix as [sim] rss")
    measured_mw = testbed.rss_mw
    if measured_mw is not None and np.isnan(measured_mw).any():
        require_link_pairs(testbed)  # Whoever uses other pairs asks for those.
        measured_mw = np.nan_to_num(measured_mw)
    places_m = testbed.positions_m if testbed.has_positions else np.empty((len(testbed.nodes), 0))
    return SimChannel(places_m, measured_mw, law.alpha, law.rss_1m_dbm, sim.shadowing_db, room_seed)


def build_rooms(testbed: "Testbed", seed: int) -> list[SimChannel]:
    """The room on each of a testbed's channels."""
    return [build_channel(testbed.on_channels(hz), seed) for hz in testbed.channels_hz]


@dataclass(frozen=True)
class TunedRooms:
    """The gains between nodes that are each on one of several channels."""

    rooms: Sequence[SimChannel]
    leakage: Floats
    """The share that arrives, by the sender's channel and the receiver's."""
    channels: Indices
    """Which channel each node is on."""

    def received_mw(self, senders: Indices, receivers: Indices) -> Floats:
        sent_on = self.channels[senders]
        power_mw: Floats = self.leakage[sent_on[:, None], self.channels[receivers]]
        for channel in np.unique(sent_on):
            rows = sent_on == channel
            power_mw[rows] *= self.rooms[channel].received_mw(senders[rows], receivers)
        return power_mw
