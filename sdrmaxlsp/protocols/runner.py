"""Runs the programs of some nodes. It does no I/O: levels come out and readings go in."""

import heapq
import math
from collections.abc import Generator, Mapping, Sequence
from functools import lru_cache
from hashlib import sha256
from typing import Any, SupportsIndex

from sdrmaxlsp.protocols.api import (
    Heard,
    LinkEnd,
    Listen,
    Outcome,
    Program,
    Protocol,
    Sense,
    Sensor,
    Transmit,
    TransmitAndSense,
)
from sdrmaxlsp.protocols.blame import program_fault
from sdrmaxlsp.protocols.steps import End, EndReport, Event, Plan

_NO_SLOTS = range(0)


class _Task:
    """One program, and the action that it is waiting on."""

    __slots__ = ("action", "end", "first", "node", "program", "spec", "wake")

    def __init__(self, spec: End, end: LinkEnd, program: Program) -> None:
        self.spec = spec
        self.node = spec.node
        self.end = end
        self.program = program
        self.action: Any = None
        self.first = self.wake = -1


class _Slot:
    """The tasks that wake in one slot."""

    __slots__ = ("insists", "levels", "listening", "sending", "sensing")

    def __init__(self) -> None:
        self.insists = False
        self.sending: dict[int, list[_Task]] = {}
        self.levels: dict[int, float] = {}
        self.sensing: list[_Task] = []
        self.listening: dict[_Task, None] = {}


_IDLE = _Slot()


class ProgramRunner:
    """An event queue of programs, so that cost follows actions and not nodes × slots.

    For each slot, in rising order: ``levels``, then ``listeners``, then ``finish``. A slot may be
    left out if it comes before ``wake`` and nobody, anywhere, transmits in it.

    A node with several links has one radio. It sends at the highest level that any of its programs
    asks for, and while it does so its other programs read infinite power.
    """

    def __init__(
        self,
        protocol: Protocol,
        seed: int,
        ends: Sequence[End],
        sensors: Mapping[int, Sensor],
        keep_events: bool = False,
    ) -> None:
        self.now = -1
        """The last slot finished."""
        self.reports: list[EndReport] = []
        """One for each program that has ended."""
        self._protocol = protocol
        self._setting = protocol.setting
        self._nearest = lru_cache(1024)(protocol.setting.levels.nearest)
        self._keep_events = keep_events
        self._due: dict[int, _Slot] = {}
        self._wakes: list[int] = []
        self._listening: dict[int, dict[int, dict[_Task, None]]] = {}
        """Listening tasks by the step of their slots, then by the remainder."""
        claims: dict[int, set[LinkEnd]] = {node: set() for node in sensors}
        for spec in ends:
            end = link_end(spec, seed, sensors[spec.node], claims[spec.node])
            self._resume(_Task(spec, end, _program(protocol, spec, end)), None)

    @property
    def wake(self) -> int | None:
        """The next slot that needs ``finish`` even if the air is silent. None when all are done."""
        while self._wakes:
            due = self._due.get(self._wakes[0], _IDLE)
            if due.sending or due.sensing or due.listening:
                return self._wakes[0]
            self._due.pop(heapq.heappop(self._wakes), None)
        return None

    def plan(self, with_listens: bool = True) -> Plan:
        """When these nodes next need the controller."""
        wake = self.wake
        transmits = wake is not None and bool(self._due[wake].sending)
        insists = wake is not None and self._due[wake].insists
        if not with_listens:
            return Plan(wake, transmits, None, insists)
        spans = [
            task.action.slots
            for groups in self._listening.values()
            for group in groups.values()
            for task in group
        ]
        return Plan(
            wake, transmits, [(span.start, span.stop, span.step) for span in spans], insists
        )

    def levels(self, slot: int) -> dict[int, float]:
        """The level of each node that transmits in ``slot``."""
        return dict(self._due.get(slot, _IDLE).levels)

    def listeners(self, slot: int) -> list[int]:
        """The nodes that must take a reading in ``slot``."""
        busy = self._due.get(slot, _IDLE).sending
        nodes = [task.node for task in self._hearers(slot)]
        if not busy:
            return list(dict.fromkeys(nodes))
        duplex = [
            node
            for node, tasks in busy.items()
            if len(tasks) == 1 and type(tasks[0].action) is TransmitAndSense
        ]
        return [node for node in dict.fromkeys(nodes) if node not in busy] + duplex

    def finish(self, slot: int, readings_mw: Mapping[int, float] | None) -> list[Event]:
        """Hand out the readings and run the programs on.

        None stands for a slot that was jumped over, in which every node reads its noise floor.
        """
        due = self._due.get(slot, _IDLE)
        busy, levels = due.sending, due.levels
        if readings_mw is None:
            hearers = [*due.sensing, *due.listening]
            readings_mw = {task.node: task.end.sensor.noise_mw for task in hearers}
        else:
            hearers = self._hearers(slot)
        self.now = slot
        self._due.pop(slot, None)
        events: list[Event] = []

        for node, tasks in busy.items():
            for task in tasks:
                power_mw = None
                if type(task.action) is TransmitAndSense:
                    power_mw = readings_mw[node] if len(tasks) == 1 else math.inf
                if self._keep_events:
                    events.append(_event(task, levels[node], power_mw))
                self._resume(task, power_mw)

        for task in hearers:
            power_mw = math.inf if task.node in busy else readings_mw[task.node]
            action = task.action
            if self._keep_events:
                events.append(_event(task, None, power_mw))
            if type(action) is Sense:
                self._resume(task, power_mw)
            elif power_mw > action.above_mw:
                self._stop_listening(task)
                self._resume(task, Heard(slot, power_mw))
            elif slot == task.wake:
                self._stop_listening(task)
                rest = action.slots[action.slots.index(slot) + 1 :]
                if rest:
                    self._queue(task, Listen(rest, action.above_mw, action.always))
                else:
                    self._resume(task, None)
        return events

    def _hearers(self, slot: int) -> list[_Task]:
        """The tasks that sense in ``slot`` without transmitting."""
        tasks = list(self._due.get(slot, _IDLE).sensing)
        # Sorted, so that one node's programs run in the same order whatever other nodes are here.
        for step, groups in sorted(self._listening.items()):
            if group := groups.get(slot % step):
                tasks += [task for task in group if task.first <= slot]
        return tasks

    def _resume(self, task: _Task, answer: object) -> None:
        try:
            try:
                action = task.program.send(answer)
                while type(action) is Listen and action.slots == _NO_SLOTS:
                    action = task.program.send(None)
            except StopIteration as stop:
                self.reports.append(_report(task, stop.value))
            else:
                self._queue(task, action)
        except (Exception, SystemExit) as error:
            when = f"failed after slot {self.now}" if self.now >= 0 else "failed at its start"
            raise program_fault(self._protocol, task.spec, when, error, task.program) from error

    def _queue(self, task: _Task, action: Any) -> None:
        kind = type(action)
        if kind is Listen:
            slots = action.slots
            if type(slots) is not range or slots.step < 1:
                raise TypeError("Listen needs a rising range of slots")
            if math.isnan(action.above_mw):
                raise ValueError("the threshold is not a number")
            first = slots[0]
            # A threshold under the noise is passed by silence too, so no slot can be left out.
            wake = (
                first if action.always or action.above_mw < task.end.sensor.noise_mw else slots[-1]
            )
        elif kind in (Sense, Transmit, TransmitAndSense):
            first = wake = action.slot
            if type(first) is not int:
                if not isinstance(first, SupportsIndex):
                    raise TypeError(f"the slot is {first!r}; give a whole number")
                first = wake = action.slot = first.__index__()
            if kind is TransmitAndSense and not self._setting.full_duplex:
                raise TypeError("TransmitAndSense needs --duplex full")
            if kind is not Sense and math.isnan(action.level_db):
                raise ValueError("the level is not a number")
        else:
            raise TypeError(f"it yielded {action!r}, which is not an action")
        if first <= self.now:
            raise ValueError(f"slot {first} has passed; each action needs a later slot")
        task.action, task.first, task.wake = action, first, wake
        if (due := self._due.get(wake)) is None:
            due = self._due[wake] = _Slot()
            heapq.heappush(self._wakes, wake)
        if kind is Sense:
            due.sensing.append(task)
            due.insists |= action.always or not self._protocol.assumes_silence
        elif kind is Listen:
            due.listening[task] = None
            due.insists |= action.always
            groups = self._listening.setdefault(slots.step, {})
            groups.setdefault(first % slots.step, {})[task] = None
        else:
            level_db = self._nearest(float(action.level_db))
            due.sending.setdefault(task.node, []).append(task)
            due.levels[task.node] = max(level_db, due.levels.get(task.node, level_db))

    def _stop_listening(self, task: _Task) -> None:
        if due := self._due.get(task.wake):
            del due.listening[task]
        step = task.action.slots.step
        groups = self._listening[step]
        group = groups[task.first % step]
        del group[task]
        if not group:
            del groups[task.first % step]
            if not groups:
                del self._listening[step]


def link_end(spec: End, seed: int, sensor: Sensor, claims: set[LinkEnd]) -> LinkEnd:
    """What one program is given. ``claims`` is shared by the programs of one node."""
    key = sha256(f"{seed}/{spec.name}".encode()).hexdigest()
    return LinkEnd(spec.name, spec.link, spec.length_m, sensor, key, spec.role, claims, spec.weight)


def _program(protocol: Protocol, spec: End, end: LinkEnd) -> Program:
    try:
        program: Program = getattr(protocol, spec.role)(end)
    except Exception as error:
        raise program_fault(protocol, spec, "did not start", error) from error
    if not isinstance(program, Generator):
        mistake = TypeError("it must be a generator, so use yield")
        raise program_fault(protocol, spec, "did not start", mistake)
    return program


def _report(task: _Task, value: Any) -> EndReport:
    if isinstance(value, Outcome):
        evidence = value.reading_mw, value.threshold_mw
        numbers = (None if x is None or not math.isfinite(x) else float(x) for x in evidence)
        slot = None if value.slot is None else int(value.slot)
        value = Outcome(bool(value.chosen), str(value.reason), slot, *numbers, _level(value))
    elif value is not None:
        if value not in (True, False):
            raise TypeError(f"it returned {value!r}; return True, False or an Outcome")
        value = Outcome(bool(value))
    return EndReport(task.spec.link, task.spec.role, value, task.end.caveats)


def _level(outcome: Outcome) -> float:
    if not -math.inf < outcome.level_db <= 0:
        raise ValueError(f"level_db is {outcome.level_db}; give 0 dB, data power, or less")
    return float(outcome.level_db)


def _event(task: _Task, level_db: float | None, power_mw: float | None) -> Event:
    action, spec = task.action, task.spec
    own = power_mw == math.inf
    threshold_mw = float(action.above_mw) if type(action) is Listen else None
    if threshold_mw is not None and not math.isfinite(threshold_mw):
        threshold_mw = None
    return Event(spec.node, spec.link, level_db, None if own else power_mw, threshold_mw, own)
