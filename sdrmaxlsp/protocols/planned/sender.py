"""A link's sender: it sends in its turns, makes its call, and sends again what was lost."""

import itertools
import math

from sdrmaxlsp.protocols.api import LinkEnd, Program, ReceiveBroadcast, SendPacket, Sense, Wait
from sdrmaxlsp.protocols.planned.following import Following
from sdrmaxlsp.protocols.planned.messages import Note, Report
from sdrmaxlsp.protocols.planned.timetable import Period, Timetable
from sdrmaxlsp.protocols.queue import Packet
from sdrmaxlsp.protocols.signals import Steps

_PATIENCE = 4
"""After this many periods, what has not been heard is taken to be out of reach."""
_UNSERVED = (
    f"no plan served it for {_PATIENCE} periods in a row, and it then had only one slot a period; "
    "both ends of a link must hear a leader and each other at β, so raise the gain, name another "
    "leader with --set leader=NUMBER, or use steady"
)


class Sender:
    def __init__(self, end: LinkEnd, timetable: Timetable, quiet_db: float) -> None:
        self._end, self._queue, self._timetable = end, end.queue, timetable
        self._quiet_db = quiet_db
        self._in_flight: list[Packet] = []
        """Sent since the last acknowledgement. They are the oldest of the queue."""
        self._batch, self._node = 0, end.number
        self._has_plan = self._acknowledged = self._quiet = False
        self._unserved = self._unserved_in_a_row = 0

    def run(self) -> Program:
        link = self._end.number
        self._end.report("unserved_periods", 0)
        for period in map(self._timetable.period, itertools.count()):
            self._acknowledged = period.number - self._batch < _PATIENCE
            following = Following(self._timetable, period, link)
            yield from following.hear(period.first_copy)
            for copy, data in (period.second_copy, period.early), (period.third_copy, period.main):
                yield from following.hear(copy)
                plan = following.plan
                self._has_plan, self._quiet = bool(plan), bool(plan and plan.quiet >> link & 1)
                yield from self._send(following.turns(data))
            if period.number:
                self._count_period(served=bool(plan and plan.served >> link & 1))
            yield from self._call(period)
            yield from self._hear_report(period)
            yield from self._send(following.turns(period.planning))
        return None

    def _count_period(self, served: bool) -> None:
        self._unserved += not served
        self._unserved_in_a_row = 0 if served else self._unserved_in_a_row + 1
        self._end.report("unserved_periods", self._unserved)
        if self._unserved_in_a_row == _PATIENCE:
            self._end.caveat(_UNSERVED)

    def _send(self, slots: list[int]) -> Steps[None]:
        in_flight, window = self._in_flight, self._timetable.window
        for slot in slots:
            if len(in_flight) < window and (
                packet := (yield SendPacket(slot, len(in_flight), self._note()))
            ):
                in_flight.append(packet)

    def _call(self, period: Period) -> Steps[None]:
        """It is alone on the air, so that every receiver can read its power."""
        slot = period.calls[self._end.number]
        if not period.number:
            # Infinite power means that this very node is calling for another link.
            for link in range(self._end.number):
                if (yield Sense(period.calls[link])) == math.inf:
                    self._node = min(self._node, link)
        if self._queue.now < slot - 1:
            yield Wait(slot - 1)
        has_packet = len(self._in_flight) < min(len(self._queue), self._timetable.window)
        if has_packet and not self._quiet:
            yield from self._send([slot])
        else:
            yield SendPacket(slot, None, self._note(), self._quiet_db if self._quiet else 0.0)

    def _hear_report(self, period: Period) -> Steps[None]:
        """If it is lost, the batch goes on, and the next report covers all of it."""
        timetable, parts = self._timetable, []
        for slot in timetable.report_of(period, self._end.number):
            if (message := (yield ReceiveBroadcast(slot)).message) is None:
                return
            parts.append(message.ljust(timetable.packet_bytes, b"\0"))
        report = Report.unpack(b"".join(parts), timetable.links)
        if report.note.batch == self._batch:
            for position, packet in enumerate(self._in_flight):
                if report.arrived >> position & 1:
                    self._queue.remove(packet)
        self._in_flight.clear()
        self._batch = period.number + 1

    def _note(self) -> bytes:
        queue, sent = self._queue, len(self._in_flight)
        return Note(
            batch=self._batch,
            position=sent,
            offered=queue.offered % 2**32,
            waiting=min(len(queue) - sent, 0xFFFF),
            node=self._node,
            has_plan=self._has_plan,
            acknowledged=self._acknowledged,
            quiet=self._quiet,
        ).pack()
