"""``planned`` with faults put between its programs and the air, and a check of what they did."""

import random
from collections import defaultdict
from dataclasses import replace
from typing import ClassVar

import numpy as np

from sdrmaxlsp import load_testbed
from sdrmaxlsp.protocols import api
from sdrmaxlsp.protocols.frame import in_order
from sdrmaxlsp.protocols.planned import Planned
from support.cells import cells


def room_of(count, between_dbm, **tables):
    """Each link has -60 dBm, and any end of link a has ``between_dbm(a, b)`` at any end of b."""
    nodes = [{"node": f"n{n}", "x_m": n // 2, "y_m": n % 2} for n in range(2 * count)]
    links = [{"link": f"l{k}", "tx": f"n{2 * k}", "rx": f"n{2 * k + 1}"} for k in range(count)]
    testbed = load_testbed(cells(1, **tables) | {"nodes": nodes, "links": links})
    dbm = [[-60 if a == b else between_dbm(a, b) for b in range(count)] for a in range(count)]
    rss_mw = np.kron(10 ** (np.array(dbm) / 10), np.ones((2, 2)))
    np.fill_diagonal(rss_mw, 0)
    return replace(testbed, rss_mw=rss_mw)


def _never(link, role, slot):
    return False


def watched(loss=0.0, deaf=_never, mute=_never, seed=""):
    """A protocol for one run. Each listener misses each packet that holds no data with ``loss``."""

    class Watched(Planned):
        acted: ClassVar = defaultdict(set)
        """By slot, the links of which an end sent data or listened for it."""
        sent: ClassVar = defaultdict(list)
        """By link, the slots in which it sent data."""

        def sender(self, end):
            type(self).used = self.timetable
            return self.between(super().sender(end), end.number, "sender")

        def receiver(self, end):
            return self.between(super().receiver(end), end.number, "receiver")

        def between(self, program, link, role):
            rng, answer = random.Random(f"{link}/{role}{seed}"), None
            while True:
                action = program.send(answer)
                kind, slot = type(action), action.slot
                silenced = kind is api.Broadcast and mute(link, role, slot)
                answer = yield api.Wait(slot) if silenced else action
                if kind is api.SendPacket and answer:
                    self.sent[link].append(slot)
                if kind is api.ReceivePacket or (kind is api.SendPacket and answer):
                    self.acted[slot].add(link)
                if kind is api.ReceivePacket or kind is api.ReceiveBroadcast:
                    control = kind is api.ReceiveBroadcast or answer.number is None
                    if deaf(link, role, slot) or (control and rng.random() < loss):
                        answer = type(answer)(answer.power_mw)

    return Watched


def slots_off_plan(protocol, result):
    """Those in which two plans held, or a link acted that the one plan did not name for it."""
    numbers, timetable = {name: number for number, name in enumerate(result.links)}, protocol.used
    allowed, twice = {}, set()
    for number in range(timetable.period_at(result.slots).number + 1):
        allowed |= {slot: {link} for link, slot in enumerate(timetable.period(number).calls)}
    for frame in result.frames:
        period = timetable.period_at(frame.slot)
        assert frame.stop == period.stop, "the run is too long for the result to keep every frame"
        for slot, at in zip(period.data_slots, in_order(frame.turns), strict=True):
            if slot in allowed:
                twice.add(slot)
            allowed[slot] = {numbers[name] for name in frame.sets[at]}
    strayed = {slot for slot, links in protocol.acted.items() if links - allowed.get(slot, set())}
    return sorted(twice | strayed)
