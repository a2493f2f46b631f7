"""Gives each link the one channel that it keeps for a whole run with traffic."""

from dataclasses import replace

import msgspec
import numpy as np

from sdrmaxlsp.backends import traits_of
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.run.programs import setting_of
from sdrmaxlsp.model.assignment import Rooms, assign
from sdrmaxlsp.model.layout import Floats, Indices
from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.protocols.api import Setting
from sdrmaxlsp.protocols.side_by_side import OnChannel
from sdrmaxlsp.records import verdicts
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.records.traffic import ChannelsFrom
from sdrmaxlsp.testbed.channels import leakage_of
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.rows import listed_channel
from sdrmaxlsp.text import in_mhz

_MOST_GAINS = verdicts.MAX_CENTRAL_LINKS**2


def with_channels(
    testbed: Testbed, backend: str, seed: int, rates: Floats
) -> tuple[Testbed, ChannelsFrom | None]:
    """The testbed with every link's ``channel_hz``, and what the choice rested on."""
    if not (channels_hz := testbed.radio.frequencies_hz):
        return testbed, None
    groups, notes = _joined(testbed), list(testbed.notes)
    channels = np.full(len(testbed.links), -1)
    for group in groups:
        channels[group] = _given(testbed, group)
    source: ChannelsFrom = "testbed"
    if len(channels_hz) == 1:
        channels[:] = 0
    if free := [group for group in groups if channels[group[0]] < 0]:
        rooms, source = _rooms(testbed, backend, seed)
        channels = assign(rooms, rates, channels, free)
        if len(groups) < min(len(channels_hz), len(channels)):
            notes.append(
                f"links that share a node share its one radio, so these links can use only "
                f"{len(groups)} of the {len(channels_hz)} channels"
            )
    links = [
        msgspec.structs.replace(link, channel_hz=channels_hz[at])
        for link, at in zip(testbed.links, channels.tolist(), strict=True)
    ]
    return replace(testbed, links=links, notes=notes), source


def on_each_channel(testbed: Testbed, options: RunOptions, whole: Setting) -> list[OnChannel]:
    """The channels in use, each as a testbed of its own. None if the testbed has only one."""
    found = []
    for hz in testbed.channels_hz if len(testbed.channels_hz) > 1 else ():
        if rows := [row for row, link in enumerate(testbed.links) if link.channel_hz == hz]:
            view = testbed.on_channels(hz).with_links([testbed.links[row] for row in rows])
            own = setting_of(view, options, whole.levels)
            own = msgspec.structs.replace(own, spread=whole.spread, edition=whole.edition)
            found.append(OnChannel(hz, rows, own))
    return found


def _joined(testbed: Testbed) -> list[Indices]:
    """The links in groups that shared nodes hold together."""
    labels = np.arange(len(testbed.nodes))
    for tx, rx in zip(testbed.senders, testbed.receivers, strict=True):
        labels[labels == labels[rx]] = labels[tx]
    own = labels[testbed.senders]
    return [np.flatnonzero(own == label) for label in dict.fromkeys(own.tolist())]


def _given(testbed: Testbed, group: Indices) -> int:
    """The number of the channel that the testbed gives to any of these links, or else -1."""
    links, listed_hz = (testbed.links[row] for row in group), testbed.channels_hz
    named = {listed_channel(x, listed_hz, testbed.label): x for x in links if x.channel_hz}
    if len(named) > 1:
        (one_hz, one), (other_hz, other), *_ = named.items()
        shared = {one.tx, one.rx} & {other.tx, other.rx}
        how = f"share node {min(shared)}" if shared else "are joined by links that share nodes"
        raise InputError(
            f"link {one.name} is at {in_mhz([one_hz])} and link {other.name} at "
            f"{in_mhz([other_hz])}, but they {how}, and a node has one radio",
            remedy="give them the same channel_hz, or leave one empty",
            place=testbed.label,
        )
    return listed_hz.index(min(named)) if named else -1


def _rooms(testbed: Testbed, backend: str, seed: int) -> tuple[Rooms, ChannelsFrom]:
    channels_hz, senders, receivers = testbed.channels_hz, testbed.senders, testbed.receivers
    too_many = len(channels_hz) * len(senders) ** 2 > _MOST_GAINS
    if too_many or not verdicts.knows_channel(testbed, backend):
        return Rooms.unknown(len(channels_hz), len(senders)), "rates"
    rooms = [verdicts.true_channel(testbed.on_channels(hz), seed) for hz in channels_hz]
    noise_mw = from_db(testbed.channel.noise_dbm)
    gains = np.array([room.received_mw(senders, receivers) / noise_mw for room in rooms])
    back = np.array([room.received_mw(receivers, senders).diagonal() / noise_mw for room in rooms])
    known = Rooms(gains, back, leakage_of(testbed), from_db(testbed.channel.beta_db))
    return known, "survey" if traits_of(backend).real else "true gains"
