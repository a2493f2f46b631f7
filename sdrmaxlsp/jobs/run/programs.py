"""Starts a protocol on open radios, and keeps its slots to the end."""

from collections.abc import Mapping
from functools import partial

import msgspec

from sdrmaxlsp.agent.loader import load_protocol
from sdrmaxlsp.calibration.threshold_table import ThresholdTable
from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.controller.slots.barrier import run_barrier
from sdrmaxlsp.controller.slots.tally import Tally
from sdrmaxlsp.controller.slots.timed import run_timed
from sdrmaxlsp.model.units import Ladder, from_db
from sdrmaxlsp.protocols.api import Held, Setting
from sdrmaxlsp.protocols.steps import End
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.thresholds import thresholds_of
from sdrmaxlsp.wire.messages import Start

ANY_LEVEL = Ladder(-1000.0, 1000.0, 0.0)


def setting_of(testbed: Testbed, options: RunOptions, levels: Ladder = ANY_LEVEL) -> Setting:
    """What every node is told in advance, but for the edition, which is the protocol's."""
    channel = testbed.channel
    lengths_m = testbed.lengths_m if testbed.has_positions else [0.0]
    has_law = testbed.has_positions or testbed.law_source != "assumed"
    return Setting(
        links=len(testbed.links),
        nodes=len(testbed.linked_nodes),
        shortest_m=min(lengths_m),
        longest_m=max(lengths_m),
        noise_mw=from_db(channel.noise_dbm),
        beta=from_db(channel.beta_db),
        alpha=channel.alpha if has_law else 0.0,
        rss_1m_mw=from_db(channel.rss_1m_dbm) if has_law else 0.0,
        levels=levels,
        full_duplex=options.duplex == "full",
        adaptive=options.power == "adaptive",
        gap=from_db(channel.gap_db),
        most_weight=max(link.weight for link in testbed.links) or 1.0,
        thresholds=_thresholds(testbed, options),
    )


def _thresholds(testbed: Testbed, options: RunOptions) -> ThresholdTable | None:
    """Only for a protocol that wants them, so that no other run depends on them."""
    loaded = load_protocol(options.protocol)
    if loaded.central:
        return None
    own = loaded.check_options(testbed.protocol.get(loaded.name, {}) | options.parameters)
    wanted = loaded.kind.wants_thresholds(own)
    return thresholds_of(testbed, bool(options.emulate)) if wanted else None


def ends_of(testbed: Testbed, held: Mapping[str, Held]) -> list[End]:
    """Both ends of every link."""
    ends = []
    for number, link in enumerate(testbed.links):
        length_m = testbed.length_m(number)
        end = partial(End, length_m=length_m, weight=link.weight, held=held.get(link.name))
        ends.append(end(testbed.index[link.tx], number, link.name, "sender"))
        ends.append(end(testbed.index[link.rx], number, link.name, "receiver"))
    return ends


def split_start(radios: Radios, start: Start) -> Mapping[int, Start]:
    """Give each service what concerns its own nodes, and nothing of the others."""
    ends: dict[int, list[End]] = {}
    for end in start.ends:
        ends.setdefault(radios.service_of[end.node], []).append(end)
    sensors, trims = radios.split(start.sensors), radios.split(start.trims)
    return {
        s: msgspec.structs.replace(start, ends=own, sensors=sensors[s], trims=trims[s])
        for s, own in ends.items()
    }


def keep_slots(radios: Radios, start: Start, tally: Tally) -> None:
    """Run the node programs in barrier or in timed slots, as the testbed says."""
    keep = run_timed if radios.control.slots == "timed" else run_barrier
    keep(radios, split_start(radios, start), tally)
