"""Finds, in a record, the slot, reading and threshold that decided one link."""

import math
from collections import deque

import msgspec

from sdrmaxlsp.controller.slots.tally import Step
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.units import rounded_dbm
from sdrmaxlsp.protocols.steps import Event
from sdrmaxlsp.records.reader import UNDECIDED, Record
from sdrmaxlsp.records.replay.slots import describe
from sdrmaxlsp.records.result import LinkResult
from sdrmaxlsp.records.visits import deciding_visits
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.text import in_mhz, suggest

_MOST_ACTIONS = 12
_ROUNDING_DB = 0.015


class Sender(msgspec.Struct, frozen=True):
    """A node that was transmitting in the deciding slot. No node knew this at the time."""

    link: str
    node: str
    level_db: float
    distance_m: float | None
    """From the node that decided. None without coordinates."""


class Action(msgspec.Struct, frozen=True):
    """What one end of the link did in one slot."""

    slot: int
    node: str
    did: str


class Explanation(msgspec.Struct, kw_only=True):
    """Why one link was or was not chosen."""

    link: str
    chosen: bool
    reason: str
    node: str
    """The end that decided."""
    slot: int | None
    phase: str = ""
    reading_dbm: float | None
    reading_slot: int | None
    """None if the protocol worked the figure out, so that no one slot holds it."""
    threshold_dbm: float | None
    estimated: bool = False
    """The figure is the protocol's estimate from earlier readings, and not what the slot read."""
    shares_with: dict[str, str] = {}
    """Chosen links that have a node in common with this one, and that node."""
    on_air: list[Sender] = []
    """Nearest first."""
    actions: list[Action] = []
    """The link's last actions up to the deciding slot."""


def explain_link(record: Record, name: str) -> Explanation:
    """For a link that won, the reading is the loudest that stayed under its threshold."""
    testbed, links = record.testbed, record.links()
    if record.header.load:
        raise InputError(
            f"{record.folder}: no one slot decides a link under traffic; see `sdrmaxlsp report`"
        )
    if name not in links:
        raise InputError(f"{record.folder}: has no link {name!r}; {suggest(name, links)}")
    if record.result and (visit := deciding_visits(record.result.visits).get(name)):
        found = explain_link(part := record.visit(visit), name)
        found.reason += f", in visit {visit} at {in_mhz(part.testbed.channels_hz)}"
        return found
    number, link = [one.name for one in testbed.links].index(name), links[name]
    node = deciding_nodes(record)[number]
    found = Explanation(
        link=name,
        chosen=link.chosen,
        reason=link.reason + (" by a centralized baseline" if record.header.central else ""),
        node=testbed.nodes[node].name,
        slot=link.slot,
        reading_dbm=link.reading_dbm,
        reading_slot=None,
        threshold_dbm=link.threshold_dbm,
    )
    own: deque[tuple[int, Event, bool]] = deque(maxlen=_MOST_ACTIONS)
    for entry in record.slots():
        step = entry.step
        if link.slot is not None and step.slot > link.slot:
            break
        for event in (event for event in step.events if event.link == number):
            own.append((step.slot, event, step.on_air))
            if event.node == node and link.reason != UNDECIDED and _weigh(found, link, step, event):
                found.slot, found.phase = step.slot, entry.phase or ""
                found.on_air = _senders(testbed, step.events, node)
    found.actions = [
        Action(slot, testbed.nodes[event.node].name, describe(event, taken))
        for slot, event, taken in own
    ]
    found.estimated = found.reading_dbm is not None and found.reading_slot is None
    if found.estimated:  # What that one slot read played no more part than the slots before it.
        found.actions = [action for action in found.actions if action.slot != found.slot]
    found.shares_with = {
        other: shared.pop()
        for other, its in links.items()
        if other != name and its.chosen and (shared := {link.tx, link.rx} & {its.tx, its.rx})
    }
    return found


def deciding_nodes(record: Record) -> list[int]:
    """For each link, its sender, unless the outcome is in the receiver's words alone."""
    testbed, links = record.testbed, record.links()
    said = {(r.link, r.role): r.outcome.reason for r in record.reports if r.outcome}
    return [
        testbed.index[link.rx]
        if said.get((number, "receiver")) == links[link.name].reason != said.get((number, "sender"))
        else testbed.index[link.tx]
        for number, link in enumerate(testbed.links)
    ]


def _weigh(found: Explanation, link: LinkResult, step: Step, event: Event) -> bool:
    """Fill in evidence that the protocol did not give. True if this slot may have decided."""
    read_dbm = rounded_dbm(event.power_mw)
    # Where a protocol names no slot, its last reading is the best evidence.
    decides = read_dbm is not None if link.slot is None else step.slot == link.slot
    if read_dbm is None:
        return decides
    if link.reading_dbm is not None:
        if decides and abs(read_dbm - link.reading_dbm) < _ROUNDING_DB:
            found.reading_slot = step.slot
        return decides
    if link.chosen and link.threshold_dbm is not None:
        loudest_dbm = -math.inf if found.reading_dbm is None else found.reading_dbm
        if loudest_dbm < read_dbm <= link.threshold_dbm:
            found.reading_dbm, found.reading_slot = read_dbm, step.slot
    elif decides:
        found.reading_dbm, found.reading_slot = read_dbm, step.slot
        found.threshold_dbm = link.threshold_dbm or rounded_dbm(event.threshold_mw)
    return decides


def _senders(testbed: Testbed, events: list[Event], listener: int) -> list[Sender]:
    distance_m = testbed.nodes[listener].distance_m
    senders = [
        Sender(
            testbed.links[event.link].name,
            testbed.nodes[event.node].name,
            event.level_db,
            (apart_m := distance_m(testbed.nodes[event.node])) and round(apart_m, 3),
        )
        for event in events
        if event.level_db is not None
    ]
    return sorted(senders, key=lambda sender: sender.distance_m or 0.0)
