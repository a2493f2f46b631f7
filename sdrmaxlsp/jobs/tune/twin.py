"""The simulated twin of a testbed: the same room and links, on simulated radios."""

from dataclasses import replace

import msgspec

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.tune.screen import Room
from sdrmaxlsp.model.layout import Channel, Node
from sdrmaxlsp.plugins import load_plugin
from sdrmaxlsp.records import verdicts
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.wire.settings import ControlSettings

MAX_TUNED_LINKS = 500
_SHADOWED_ROOMS = 25


def twin_of(testbed: Testbed) -> Testbed:
    """The twin. It keeps the measured matrix, and nothing that could reach a real radio."""
    if testbed.law_source == "assumed" and testbed.rss_mw is None:
        raise InputError(
            f"{testbed.label}: nothing is known of this room's channel, so there is no twin to "
            "tune on; run `sdrmaxlsp survey` and name its file as [sim] rss"
        )
    if len(testbed.links) > MAX_TUNED_LINKS:
        raise InputError(
            f"{testbed.label}: tuning is limited to {MAX_TUNED_LINKS} links, and there are "
            f"{len(testbed.links)}; tune a part of the room, and copy its [tuned] table"
        )
    return replace(
        testbed,
        nodes=[Node(node.name, *node.position_m) for node in testbed.nodes],
        radio=msgspec.structs.replace(testbed.radio, tx_gain_db=None, rx_gain_db=None),
        control=ControlSettings(),
        tuned=None,
        calibration=None,
    )


def rooms_of(twin: Testbed, first_seed: int) -> list[Room]:
    """The twin's channel; several draws of it if each seed has its own shadowing."""
    varies = twin.sim.shadowing_db > 0 and twin.sim.room_seed is None
    rooms = []
    for seed in range(first_seed, first_seed + (_SHADOWED_ROOMS if varies else 1)):
        channel: Channel = load_plugin("channels", "sim")(twin, seed)
        between_mw = channel.received_mw(twin.senders, twin.senders)
        rooms.append(Room(verdicts.true_instance(twin, seed), between_mw))
    return rooms
