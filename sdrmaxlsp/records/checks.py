"""Checks that a record's entries agree with one another. Each raises ``ValueError``."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

import msgspec

from sdrmaxlsp.controller.slots.tally import Step
from sdrmaxlsp.model.layout import Floats, Link, Node
from sdrmaxlsp.radio.base import RadioSettings
from sdrmaxlsp.records import entries as rf
from sdrmaxlsp.records.result import Result
from sdrmaxlsp.testbed.definition import MAX_LINKS, MAX_NODES, ChannelSettings, SimSettings, Testbed
from sdrmaxlsp.wire.settings import ControlSettings

_LAST_SLOT = 2**63
_MOST_DB = 4000


class _Tables(msgspec.Struct):
    """The parts of a testbed that replay and report compute with."""

    nodes: list[Node]
    links: list[Link]
    channel: ChannelSettings
    radio: RadioSettings
    sim: SimSettings
    control: ControlSettings
    law_source: Literal["given", "fitted", "profile", "assumed"]


def require(condition: bool, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)


def testbed_of(header: rf.Header, rss_mw: Floats | None, rooms_mw: Floats | None = None) -> Testbed:
    """The run's testbed. It names no file, so nothing outside the record is ever read."""
    tables = msgspec.convert(header.testbed | {"law_source": header.law_source}, _Tables)
    nodes, links = tables.nodes, tables.links
    require(len(nodes) <= MAX_NODES and 0 < len(links) <= MAX_LINKS, "the testbed's size is wrong")
    testbed = Testbed(**msgspec.structs.asdict(tables), rss_mw=rss_mw, notes=header.notes)
    unique = len(testbed.index) == len(nodes) and len({x.name for x in links}) == len(links)
    require(unique, "a name is used twice")
    for link in links:
        known = link.tx in testbed.index and link.rx in testbed.index
        require(known, f"link {link.name} has an unknown node")
    lengths_m = testbed.lengths_m if testbed.has_positions else []
    require(all(0 < x < math.inf for x in lengths_m), "a link has no length")
    require(rss_mw is None or rss_mw.shape == (len(nodes),) * 2, "the matrix does not fit it")
    channels_hz = testbed.channels_hz
    require(len({*channels_hz}) == len(channels_hz), "a channel is listed twice")
    require(all(0 < hz < math.inf for hz in channels_hz), "a channel has no frequency")
    if rooms_mw is None:
        return testbed
    require(rooms_mw.shape == (len(channels_hz), *[len(nodes)] * 2), "the rooms do not fit it")
    return replace(testbed, rooms_mw=dict(zip(channels_hz, rooms_mw, strict=True)))


def check_measured(entry: rf.Measured, testbed: Testbed) -> None:
    nodes = (*entry.powers, *entry.on, *entry.off)
    require(all(0 <= node < len(testbed.nodes) for node in nodes), "it names an unknown node")
    require(_powers(entry.powers.values()), "a reading is not a power")


def check_ready(entry: rf.Ready, testbed: Testbed) -> None:
    start, nodes = entry.start, set(testbed.linked_nodes)
    expected = [
        (int(places[link]), link, role)
        for link in range(len(testbed.links))
        for places, role in ((testbed.senders, "sender"), (testbed.receivers, "receiver"))
    ]
    agrees = (
        [(end.node, end.link, end.role) for end in start.ends] == expected
        and all(nodes == table.keys() for table in (start.sensors, start.trims, entry.radios))
        and (start.setting.links, start.setting.nodes) == (len(testbed.links), len(nodes))
    )
    require(agrees, "its links and nodes are not the testbed's")
    if start.channels:
        tuned = sorted((link, one.channel_hz) for one in start.channels for link in one.links)
        given = [(row, link.channel_hz) for row, link in enumerate(testbed.links)]
        require(tuned == given, "its links' channels are not the testbed's")
    scales = [trim.full_scale_mw for trim in start.trims.values()]
    scales += [sensor.noise_mw for sensor in start.sensors.values()]
    require(all(0 < scale < math.inf for scale in scales), "a node has no scale")


def check_step(step: Step, testbed: Testbed) -> None:
    require(-1 <= step.slot < _LAST_SLOT, f"there is no slot {step.slot}")
    nodes, links = range(len(testbed.nodes)), range(len(testbed.links))
    known = (
        all(event.node in nodes and event.link in links for event in step.events)
        and all(report.link in links for report in step.decided)
        and all(node in nodes for node in step.slack_s)
    )
    require(known, "it names an unknown node or link")
    require(_powers(event.power_mw or 0.0 for event in step.events), "a reading is not a power")


def check_result(result: Result, testbed: Testbed) -> None:
    names = {link.name for link in testbed.links}
    agrees = (
        result.links.keys() == names
        and result.sinr_db.keys() == set(result.selected) <= names
        and result.level_db.keys() in (set(), result.sinr_db.keys())
        and set(result.optimum.links if result.optimum else ()) <= names
    )
    require(agrees, "its links are not the testbed's")
    listed_hz = testbed.radio.frequencies_hz
    tuned = result.channel_hz.keys() == set(result.selected if listed_hz else ())
    require(tuned and {*result.channel_hz.values()} <= {*listed_hz}, "a link has no channel")
    require(all(abs(x) < _MOST_DB for x in result.sinr_db.values()), "an SINR is out of range")
    require(result.beta_db == testbed.channel.beta_db, "its β is not the testbed's")
    require(all(-_MOST_DB < x <= 0 for x in result.level_db.values()), "a level is out of range")
    rivals = result.fplinq_sum_rate, result.fplinq_power_sum_rate
    rates = result.sum_rate, result.weighted_sum_rate, *rivals
    require(_powers(rate or 0 for rate in rates), "a rate is out of range")
    predicted_db = result.twin.sinr_db if result.twin else {}
    sound = all(name in result.sinr_db and abs(x) < _MOST_DB for name, x in predicted_db.items())
    require(sound, "its twin's links are not the chosen ones")
    for best in filter(None, (result.optimum, result.best_with_powers)):
        sized = best.size == len(best.links) and 0 <= best.bound <= len(names)
        require(sized, "the optimum's size is wrong")


def _powers(values: Iterable[float]) -> bool:
    return all(0 <= value < math.inf for value in values)
