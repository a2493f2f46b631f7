"""The rooms in which constants are tuned: draws of a testbed's simulated twin."""

from dataclasses import replace

import msgspec

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.tune.screen import Room
from sdrmaxlsp.records import verdicts
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.twin import twin_of
from sdrmaxlsp.testbed.twin_radios import with_radio_limits
from sdrmaxlsp.wire.settings import ControlSettings

MAX_TUNED_LINKS = 500
_SHADOWED_ROOMS = 25


def twin_to_tune(testbed: Testbed) -> Testbed:
    """The twin, without earlier constants, and in plain barrier slots.

    It follows the assumed law, or else the true one would reach the protocol in its constants.
    """
    if len(testbed.links) > MAX_TUNED_LINKS:
        raise InputError(
            f"{testbed.label}: tuning is limited to {MAX_TUNED_LINKS} links, and there are "
            f"{len(testbed.links)}; tune a part of the room, and copy its [tuned] table"
        )
    twin = twin_of(with_radio_limits(testbed))
    sim = msgspec.structs.replace(twin.sim, alpha=None, rss_1m_dbm=None)
    links = [msgspec.structs.replace(link, channel_hz=None) for link in twin.links]
    return replace(twin, links=links, sim=sim, control=ControlSettings(), tuned=None)


def rooms_of(twin: Testbed, first_seed: int) -> list[Room]:
    """The twin's room on each channel; several draws of it if each seed has its own shadowing."""
    varies = twin.sim.shadowing_db > 0 and twin.sim.room_seed is None
    rooms = []
    for seed in range(first_seed, first_seed + (_SHADOWED_ROOMS if varies else 1)):
        for one in map(twin.on_channels, twin.channels_hz):
            between_mw = verdicts.true_channel(one, seed).received_mw(one.senders, one.senders)
            rooms.append(Room(verdicts.true_instance(one, seed), between_mw))
    return rooms
