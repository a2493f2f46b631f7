"""Gives each link the one channel that it keeps for a whole run with traffic."""

from dataclasses import replace

import msgspec
import numpy as np

from sdrmaxlsp.jobs.run.programs import setting_of
from sdrmaxlsp.jobs.schedule.rounds import FullSchedule, serve_all
from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.protocols.api import Setting
from sdrmaxlsp.protocols.side_by_side import OnChannel
from sdrmaxlsp.records import verdicts
from sdrmaxlsp.records.choice import FOLDER, keeping, sharing_nodes
from sdrmaxlsp.records.observer import Observer
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.records.traffic import ChannelChoice
from sdrmaxlsp.records.visits import in_one_room
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.opening import backend_of
from sdrmaxlsp.text import in_mhz, some

CHOOSER, CYCLES = "guarded", 4
"""A longer search takes nearly twice the slots, and adds next to nothing to the capacity."""


def leaves_a_choice(testbed: Testbed) -> bool:
    """Whether some link has no channel yet, and several to choose from."""
    several = len(testbed.channels_hz) > 1
    return several and not all(link.channel_hz for link in keeping(testbed, {}).links)


def with_channels(
    given: Testbed, testbed: Testbed, options: RunOptions, observer: Observer
) -> tuple[Testbed, ChannelChoice | None]:
    """The testbed with every link's ``channel_hz``, and what choosing them took.

    ``given`` is the testbed before ``for_job``, which each run applies for itself.
    """
    if not leaves_a_choice(given):
        return keeping(testbed, {}, deal=True) if testbed.radio.frequencies_hz else testbed, None
    full = _schedule(given, options, observer)
    testbed = keeping(in_one_room(testbed, options.seed), full.channel_hz, deal=True)
    notes, by_reason = list(testbed.notes), dict[str, list[str]]()
    for link in testbed.links:
        if why := full.unserved.get(link.name):
            where = f"won no channel on the air, and is at {in_mhz([link.channel_hz or 0])}: {why}"
            by_reason.setdefault(where, []).append(link.name)
    notes += [f"link {some(names)} {where}" for where, names in by_reason.items()]
    if weak := [x for x in _weak(testbed, options) if x not in full.unserved]:
        notes.append(
            f"link {some(weak)}, or its way back, misses β on its channel, so packets or their "
            "acknowledgements will be lost; give it another channel_hz"
        )
    if (groups := len(sharing_nodes(testbed))) < min(len(testbed.channels_hz), len(testbed.links)):
        notes.append(
            f"links that share a node share its one radio, so these links can use only "
            f"{groups} of the {len(testbed.channels_hz)} channels"
        )
    choice = ChannelChoice(CHOOSER, full.runs, full.slots, full.slots_on_air, [*full.unserved])
    return replace(testbed, notes=notes), choice


def _schedule(testbed: Testbed, options: RunOptions, observer: Observer) -> FullSchedule:
    """Run ``schedule`` until every link has a channel. The traffic's protocol has no say in it.

    Links that have one take part there, so that the others meet them.
    """

    def narrow(left: Testbed, full: FullSchedule) -> Testbed:
        links, names = keeping(testbed, full.channel_hz).links, {x.name for x in left.links}
        links = [link for link in links if link.name in names]
        if waiting := sum(not link.channel_hz for link in links):
            observer.stage(f"choosing channels on the air; links that have none: {waiting:,}")
        return left.with_links(links if waiting else [])

    own = RunOptions(
        protocol=CHOOSER,
        parameters={"cycles": CYCLES} | dict(testbed.protocol.get(CHOOSER, {})),
        seed=options.seed,
        emulate=options.emulate,
        transport=options.transport,
    )
    return serve_all(testbed, own, narrow, observer.folder_for(FOLDER))


def _weak(testbed: Testbed, options: RunOptions) -> list[str]:
    """The choice tries no way back, nor a link that only follows another to its channel."""
    if not verdicts.knows_channel(testbed, backend_of(testbed, options.emulate)):
        return []
    least_mw, weak = from_db(testbed.channel.noise_dbm + testbed.channel.beta_db), []
    ends = testbed.senders, testbed.receivers
    for hz in testbed.channels_hz:
        room = verdicts.true_channel(testbed.on_channels(hz), options.seed)
        signals_mw = np.minimum(*(room.received_mw(*way).diagonal() for way in (ends, ends[::-1])))
        links = (testbed.links[row] for row in np.flatnonzero(signals_mw < least_mw).tolist())
        weak += [link.name for link in links if link.channel_hz == hz]
    return weak


def channels_in_use(testbed: Testbed, options: RunOptions, whole: Setting) -> list[OnChannel]:
    """Each as a testbed of its own. Empty if the testbed has only one channel."""
    found = []
    for hz in testbed.channels_hz if len(testbed.channels_hz) > 1 else ():
        if rows := [row for row, link in enumerate(testbed.links) if link.channel_hz == hz]:
            view = testbed.on_channels(hz).with_links([testbed.links[row] for row in rows])
            own = setting_of(view, options, whole.levels)
            own = msgspec.structs.replace(own, spread=whole.spread, edition=whole.edition)
            found.append(OnChannel(hz, rows, own))
    return found
