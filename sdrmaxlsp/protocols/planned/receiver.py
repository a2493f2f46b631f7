"""A link's receiver: it reads the calls, reports, votes, and leads if it is elected."""

import itertools
import math
from collections import deque

from sdrmaxlsp.protocols.api import (
    LinkEnd,
    Program,
    ReceiveBroadcast,
    ReceivePacket,
    Sense,
    Setting,
    Wait,
)
from sdrmaxlsp.protocols.planned import decibels
from sdrmaxlsp.protocols.planned.election import Election
from sdrmaxlsp.protocols.planned.following import Following, broadcast
from sdrmaxlsp.protocols.planned.leader import KEPT_ROLL_CALLS, Leader, RollCall
from sdrmaxlsp.protocols.planned.messages import Note, Report, ballot_in
from sdrmaxlsp.protocols.planned.timetable import Period, Timetable
from sdrmaxlsp.protocols.signals import Steps


class Receiver:
    def __init__(
        self,
        end: LinkEnd,
        setting: Setting,
        timetable: Timetable,
        fixed_leader: int | None,
        quiet_db: float,
        reserve: float,
    ) -> None:
        self._end, self._setting, self._timetable = end, setting, timetable
        self._quiet_db, self._reserve = quiet_db, reserve
        self._election = Election(end.number, timetable.links, fixed_leader)
        self._leader: Leader | None = None
        self._own_plan: bytes | None = None
        """For the period after the one in which it was elected."""
        self._roll_calls: deque[RollCall] = deque(maxlen=KEPT_ROLL_CALLS)
        self._note, self._note_slot, self._arrived = Note(), 0, 0
        self._node = end.number

    def run(self) -> Program:
        election = self._election
        for period in map(self._timetable.period, itertools.count()):
            following = Following(self._timetable, period, self._end.number)
            if self._own_plan and not election.leads_all():
                # The first copy is kept clear for a leader of all, and this one gives way to it.
                yield from following.hear(period.first_copy)
                if following.plan:
                    self._own_plan = None
                    self._end.frames.pop()
            else:
                yield from self._share_plan(following, period.first_copy)
            for copy, data in (period.second_copy, period.early), (period.third_copy, period.main):
                yield from self._share_plan(following, copy)
                for slot in following.turns(data):
                    yield from self._receive(slot)

            row = yield from self._read_calls(period)
            plan = following.plan
            report = self._report(election.vote(plan.leader if plan else None), bool(plan), row)
            reports, loud = yield from self._exchange_reports(period, report)
            self._roll_calls.append(RollCall(period, plan, reports))
            election.count({link: ballot_in(one) for link, one in reports.items()}, loud)

            self._own_plan = None
            if election.leads_all() or election.leads_neighbours():
                self._own_plan = yield from self._lead(period, following.turns(period.planning))
            else:
                for slot in following.turns(period.planning):
                    yield from self._receive(slot)
        return None

    def _share_plan(self, following: Following, copy: range) -> Steps[None]:
        if self._own_plan:
            following.adopt(self._own_plan)
            yield from broadcast(self._own_plan, copy, self._timetable.packet_bytes)
        else:
            yield from following.hear(copy)

    def _receive(self, slot: int) -> Steps[float]:
        power_mw, data, number = yield ReceivePacket(slot)
        if data is not None:
            note = Note.unpack(data)
            if note.batch != self._note.batch:
                self._arrived = 0
            self._note, self._note_slot = note, slot
            if number is not None:
                self._arrived |= 1 << note.position
        return float(power_mw)

    def _read_calls(self, period: Period) -> Steps[bytes]:
        readings_mw = []
        for link, slot in enumerate(period.calls):
            if link == self._end.number:
                readings_mw.append((yield from self._receive(slot)))
            else:
                readings_mw.append((yield Sense(slot)))
        return decibels.row_of(readings_mw, self._end.sensor)

    def _report(self, vote: int, has_plan: bool, row: bytes) -> bytes:
        return Report(
            note=self._note,
            note_slot=self._note_slot,
            vote=vote,
            reach=self._election.reach,
            node=self._node,
            has_plan=has_plan,
            weight=self._end.weight / self._setting.most_weight,
            row=row,
            arrived=self._arrived,
        ).pack()

    def _exchange_reports(
        self, period: Period, own: bytes
    ) -> Steps[tuple[dict[int, bytes], set[int]]]:
        """Returns the whole reports, its own too, and the links that were loud enough to decode."""
        timetable, size = self._timetable, self._timetable.packet_bytes
        loud_mw = (1 + self._setting.beta) * self._end.sensor.noise_mw
        reports, loud = {}, set()
        for link in range(timetable.links):
            if link == self._end.number:
                yield from broadcast(own, timetable.report_of(period, link), size)
                reports[link] = own
                continue
            whole = b""
            for slot in timetable.report_of(period, link):
                power_mw, message, _ = yield ReceiveBroadcast(slot)
                if power_mw >= loud_mw:
                    loud.add(link)
                if power_mw == math.inf:
                    self._node = min(self._node, link)
                if message is None:
                    break
                whole += message.ljust(size, b"\0")
            else:
                reports[link] = whole
        return reports, loud

    def _lead(self, period: Period, turns: list[int]) -> Steps[bytes | None]:
        """Do an equal part of the planning after each slot, so that none is held up for long."""
        if self._leader is None:
            self._leader = Leader(
                self._end, self._setting, self._timetable, self._quiet_db, self._reserve
            )
        coming = self._timetable.period(period.number + 1)
        work = self._leader.plan(self._roll_calls, coming)
        for slot in period.planning:
            if slot in turns:
                yield from self._receive(slot)
            else:
                yield Wait(slot)
            for _ in range(math.ceil(Leader.most_steps / len(period.planning))):
                next(work, None)
        return self._leader.finish(coming)
