"""Runs the programs of some nodes. It does no I/O: levels come out and readings go in."""

import heapq
import math
from collections.abc import Generator, Mapping, Sequence
from functools import lru_cache
from hashlib import sha256
from typing import Any, SupportsIndex

from sdrmaxlsp.model.broadcast import ANYONE
from sdrmaxlsp.protocols import steps
from sdrmaxlsp.protocols.api import (
    NOTE_BYTES,
    Broadcast,
    Heard,
    LinkEnd,
    Listen,
    Outcome,
    Overheard,
    Program,
    Protocol,
    ReceiveBroadcast,
    Received,
    ReceivePacket,
    SendPacket,
    Sense,
    Sensor,
    Transmit,
    TransmitAndSense,
    Wait,
)
from sdrmaxlsp.protocols.blame import program_fault
from sdrmaxlsp.protocols.queue import Packet, Queue
from sdrmaxlsp.protocols.side_by_side import SideBySide
from sdrmaxlsp.protocols.steps import End, EndReport, Event, Move, Pair, Payload, Plan

_PACKETS = frozenset({SendPacket, ReceivePacket, Broadcast, ReceiveBroadcast})
_SINGLE = _PACKETS | {Sense, Transmit, TransmitAndSense, Wait}
_Readings = Mapping[int, float] | list[float]
"""By node. It may hold more nodes than the listeners."""
_NOTHING: Mapping[Pair, Payload] = {}


class _Task:
    """One program, and the action that it is waiting on."""

    __slots__ = (
        "action",
        "end",
        "first",
        "node",
        "packet",
        "pair",
        "payload",
        "program",
        "queue",
        "spec",
        "wake",
    )

    def __init__(self, spec: End, end: LinkEnd, program: Program) -> None:
        self.spec = spec
        self.node = spec.node
        self.end = end
        self.queue = end._queue
        self.program = program
        self.pair: Pair = spec.node, -1 if spec.peer is None else spec.peer
        self.action: Any = None
        self.payload: Payload | None = None
        """What its latest action with a packet sent or decoded."""
        self.packet: Packet | None = None
        self.first = self.wake = -1

    @property
    def listens_to(self) -> Pair:
        return self.pair if type(self.action) is ReceivePacket else (self.node, ANYONE)


class _Slot:
    """The tasks that wake in one slot."""

    __slots__ = (
        "decoding",
        "duplex",
        "insists",
        "levels",
        "listening",
        "sending",
        "sensing",
        "waiting",
    )

    def __init__(self) -> None:
        self.insists = self.duplex = False
        self.sending: list[_Task] = []
        self.levels: dict[int, float] = {}
        self.sensing: list[_Task] = []
        self.decoding: dict[_Task, int] = {}
        """Those that also decode, each with its place in ``sensing``."""
        self.waiting: list[_Task] = []
        self.listening: dict[_Task, None] = {}

    def alone(self, task: _Task) -> bool:
        """Whether no other program sends from this task's node."""
        return len(self.sending) == len(self.levels) or (
            sum(other.node == task.node for other in self.sending) == 1
        )


_IDLE = _Slot()


class ProgramRunner:
    """An event queue of programs, so that cost follows actions and not nodes × slots.

    For each slot, in rising order: ``levels``, then ``listeners``, then ``finish``. A slot may be
    left out if it comes before ``wake`` and nobody, anywhere, transmits in it.

    A node with several links has one radio. It sends at the highest level that any of its programs
    asks for, and while it does so its other programs read infinite power. If two of them send at
    once, no packet gets out.
    """

    def __init__(
        self,
        protocol: Protocol,
        seed: int,
        ends: Sequence[End],
        sensors: Mapping[int, Sensor],
        keep_events: bool = False,
        piped: bool = False,
    ) -> None:
        self.now = -1
        """The last slot finished."""
        self.reports: list[EndReport] = []
        """One for each program that has ended."""
        self.moves: list[Move] = []
        self.keep_events = keep_events
        self._protocol = protocol
        self._setting = protocol.setting
        self._nearest = lru_cache(1024)(protocol.setting.levels.nearest)
        self._traffic = any(spec.peer is not None for spec in ends)
        self._always_receives = not (piped and protocol.assumes_silence)
        """With users' data, a silent slot would cost a long capture and hold up the other links."""
        self._broadcasts = getattr(protocol, "inner", protocol).broadcasts
        self._shares_nodes = len({spec.node for spec in ends}) < len(ends)
        self._due: dict[int, _Slot] = {}
        self._wakes: list[int] = []
        self._listening: dict[int, dict[int, dict[_Task, None]]] = {}
        """Listening tasks by the step of their slots, then by the remainder."""
        self._running: dict[_Task, None] = {}
        self._piped: dict[int, _Task] = {}
        """By link, the running senders that have a pipe. A datagram may come in any slot."""
        claims: dict[int, set[LinkEnd]] = {node: set() for node in sensors}
        for spec in ends:
            end = link_end(spec, seed, sensors[spec.node], claims[spec.node])
            self._running[task := _Task(spec, end, _program(protocol, spec, end))] = None
            if task.queue is not None and task.queue.piped:
                self._piped[spec.link] = task
            self._resume([task], [None])

    @property
    def wake(self) -> int | None:
        """The next slot that needs ``finish`` even if the air is silent. None when all are done."""
        while self._wakes:
            due = self._due.get(self._wakes[0], _IDLE)
            if due.sending or due.sensing or due.listening or due.waiting:
                return self.now + 1 if self._piped else self._wakes[0]
            self._due.pop(heapq.heappop(self._wakes), None)
        return None

    def plan(self, with_listens: bool = True) -> Plan:
        """When these nodes next need the controller."""
        wake = self.wake
        due = _IDLE if wake is None else self._due.get(wake, _IDLE)
        spans = None
        if with_listens:
            spans = [
                ((span := task.action.slots).start, span.stop, span.step)
                for groups in self._listening.values()
                for group in groups.values()
                for task in group
            ]
        return Plan(wake, bool(due.sending), spans, due.insists)

    def next_is_on_air(self) -> bool:
        """Whether a program here transmits in the very next slot, or insists on a reading."""
        due = self._due.get(self.now + 1, _IDLE)
        return due.insists or bool(due.sending)

    def levels(self, slot: int) -> dict[int, float]:
        """The level of each node that transmits in ``slot``."""
        return self._due.get(slot, _IDLE).levels.copy()

    def payloads(self, slot: int) -> dict[int, Payload]:
        """The packet of each node that sends one in ``slot``."""
        if not (self._traffic or self._broadcasts):
            return {}
        due = self._due.get(slot, _IDLE)
        return {
            task.node: task.payload
            for task in due.sending
            if type(task.action) in _PACKETS and task.payload and due.alone(task)
        }

    def listeners(self, slot: int) -> list[int]:
        """The nodes that must take a reading in ``slot``."""
        due = self._due.get(slot, _IDLE)
        hearers = due.sensing + self._listening_in(slot) if self._listening else due.sensing
        nodes = [task.node for task in hearers]
        if self._shares_nodes:
            nodes = [node for node in dict.fromkeys(nodes) if node not in due.levels]
        if due.duplex:
            duplex = (task for task in due.sending if type(task.action) is TransmitAndSense)
            nodes += [task.node for task in duplex if due.alone(task)]
        return nodes

    def pairs(self, slot: int) -> list[Pair]:
        """Those of the listeners that decode, each with the node that it listens to."""
        due = self._due.get(slot, _IDLE)
        if not due.decoding:
            return []
        pairs = [task.listens_to for task in due.decoding if task.node not in due.levels]
        return list(dict.fromkeys(pairs)) if self._shares_nodes else pairs

    def finish(
        self,
        slot: int,
        readings_mw: _Readings | None,
        decoded: Mapping[Pair, Payload] = _NOTHING,
        arrivals: Sequence[Move] = (),
    ) -> list[Event]:
        """Hand out the readings, the decoded packets and pipes' arrivals, and run the programs on.

        None stands for a slot that was jumped over, in which every node reads its noise floor.
        """
        due, self.now = self._due.get(slot, _IDLE), slot
        if readings_mw is None:
            listening = list(due.listening)
            readings_mw = {t.node: t.end.sensor.noise_mw for t in due.sensing + listening}
        else:
            listening = self._listening_in(slot) if self._listening else []
        heard_mw = readings_mw
        if self._shares_nodes:
            if self._broadcasts:
                own = {(n, ANYONE): one for n, one in self.payloads(slot).items() if one.broadcast}
                decoded = {**decoded, **own}
            nodes, busy = (task.node for task in due.sensing + listening), due.levels
            heard_mw = {node: math.inf if node in busy else readings_mw[node] for node in nodes}
        self._due.pop(slot, None)

        tasks, answers = due.sending + due.sensing, self._after_sending(due, readings_mw)
        answers += [heard_mw[task.node] for task in due.sensing]
        for task, at in due.decoding.items():
            at += len(due.sending)
            answers[at] = self._received(task, answers[at], decoded.get(task.listens_to))
        events = _events(due, listening, answers, heard_mw) if self.keep_events else []
        for task in listening:
            if (power_mw := heard_mw[task.node]) > task.action.above_mw:
                self._stop_listening(task)
                tasks.append(task)
                answers.append(Heard(slot, power_mw))
            elif slot == task.wake and not self._listens_on(task):
                tasks.append(task)
                answers.append(None)
        if due.waiting:
            tasks += due.waiting
            answers += [None] * len(due.waiting)
        for move in arrivals:
            self._admit(move)
        self._resume(tasks, answers)
        return events

    def stop(self) -> None:
        """Close the programs that still run, and report what they have noted so far."""
        for task in self._running:
            try:
                task.program.close()
            except Exception as error:
                raise program_fault(self._protocol, task.spec, "did not stop", error) from error
            self.reports.append(_report(task, None))
        self._running.clear()

    def _admit(self, move: Move) -> None:
        """A ``SendPacket`` for a later slot that found no packet may find one now."""
        task = self._piped.get(move[1])
        if task and task.queue is not None and steps.feed(task.queue, move, self.now):
            self.moves.append(move)
            waiting = self._due.get(task.wake, _IDLE).waiting
            if type(task.action) is SendPacket and task in waiting:
                waiting.remove(task)
                self._queue(task, task.action)

    def _after_sending(self, due: _Slot, readings_mw: _Readings) -> list[Any]:
        """What each program that sent is told: its packet, or in full duplex its reading."""
        answers: list[Any] = [None] * len(due.sending)
        for at, task in enumerate(due.sending) if due.duplex or self._traffic else ():
            link, packet = task.spec.link, task.packet
            if type(task.action) is TransmitAndSense:
                answers[at] = readings_mw[task.node] if due.alone(task) else math.inf
            if packet:
                answers[at], task.packet = packet, None
                self.moves.append((steps.SENT, link, packet.number))
            elif self._traffic:
                self.moves.append((steps.SIGNALLED, link, 0))
        return answers

    def _received(
        self, task: _Task, power_mw: float, payload: Payload | None
    ) -> Received | Overheard:
        if type(task.action) is ReceiveBroadcast:
            task.payload = payload
            if payload and isinstance(self._protocol, SideBySide):
                return self._protocol.overheard(task.spec.link, power_mw, payload)
            return Overheard(power_mw, *((payload.note, payload.link) if payload else ()))
        if payload is None or payload.link != task.spec.link:
            task.payload = None
            return Received(power_mw)
        task.payload = payload
        if payload.number is not None:
            self.moves.append((steps.DELIVERED, payload.link, payload.number))
        return Received(power_mw, payload.note, payload.number)

    def _listening_in(self, slot: int) -> list[_Task]:
        tasks: list[_Task] = []
        # Sorted, so that one node's programs run in the same order whatever other nodes are here.
        for step, groups in sorted(self._listening.items()):
            if group := groups.get(slot % step):
                tasks += [task for task in group if task.first <= slot]
        return tasks

    def _listens_on(self, task: _Task) -> bool:
        """A ``Listen`` has heard nothing by the slot in which it wakes. Queue the rest, if any."""
        action = task.action
        self._stop_listening(task)
        if rest := action.slots[action.slots.index(self.now) + 1 :]:
            self._queue(task, Listen(rest, action.above_mw, action.always))
        return bool(rest)

    def _resume(self, tasks: list[_Task], answers: list[Any]) -> None:
        """The simulator's inner loop, so the commonest actions are queued in place."""
        following = self.now + 1
        due = self._slot(following)
        sensing, levels, before = due.sensing, due.levels, len(due.sensing)
        action: Any
        for task, answer in zip(tasks, answers, strict=True):
            try:
                if task.queue is None:
                    action = task.program.send(answer)
                else:
                    action = self._send_with_queue(task, answer)
                kind = type(action)
                if kind is Sense and action.slot == following and not action.always:
                    task.action = action
                    sensing.append(task)
                elif (
                    kind is Transmit
                    and action.slot == following
                    and action.level_db == 0
                    and task.node not in levels
                ):
                    task.action, levels[task.node] = action, 0.0
                    due.sending.append(task)
                elif kind is ReceivePacket and self._traffic and action.slot == following:
                    task.action, due.decoding[task] = action, len(sensing)
                    due.insists |= self._always_receives
                    sensing.append(task)
                else:
                    while type(action) is Listen and action.slots == range(0):
                        action = self._send_with_queue(task, None)
                    self._queue(task, action)
            except StopIteration as stop:
                self._end(task, stop.value)
            except (Exception, SystemExit) as error:
                raise self._fault(task, error) from error
        if len(sensing) > before and not self._protocol.assumes_silence:
            due.insists = True

    def _send_with_queue(self, task: _Task, answer: object) -> object:
        if (queue := task.queue) is None:
            return task.program.send(answer)
        queue.advance(self.now)
        try:
            return task.program.send(answer)
        finally:
            if queue.removed:
                self.moves += [(steps.REMOVED, task.spec.link, n) for n in queue.removed]
                queue.removed.clear()

    def _end(self, task: _Task, value: object) -> None:
        try:
            self.reports.append(_report(task, value))
        except Exception as error:
            raise self._fault(task, error) from error
        del self._running[task]
        if task.queue is not None:
            self._piped.pop(task.spec.link, None)

    def _fault(self, task: _Task, error: BaseException) -> Exception:
        when = f"failed after slot {self.now}" if self.now >= 0 else "failed at its start"
        return program_fault(self._protocol, task.spec, when, error, task.program)

    def _slot(self, slot: int) -> _Slot:
        if (due := self._due.get(slot)) is None:
            due = self._due[slot] = _Slot()
            heapq.heappush(self._wakes, slot)
        return due

    def _queue(self, task: _Task, action: Any) -> None:
        kind = type(action)
        if kind in _SINGLE:
            first = wake = action.slot
            if type(first) is not int:
                if not isinstance(first, SupportsIndex):
                    raise TypeError(f"the slot is {first!r}; give a whole number")
                first = wake = action.slot = first.__index__()
        elif kind is Listen:
            slots = action.slots
            if type(slots) is not range or slots.step < 1:
                raise TypeError("Listen needs a rising range of slots")
            if math.isnan(action.above_mw):
                raise ValueError("the threshold is not a number")
            first = slots[0]
            # A threshold under the noise is passed by silence too, so no slot can be left out.
            eager = action.always or action.above_mw < task.end.sensor.noise_mw
            wake = first if eager else slots[-1]
        else:
            raise TypeError(f"it yielded {action!r}, which is not an action")
        if first <= self.now:
            raise ValueError(f"slot {first} has passed; each action needs a later slot")
        if (kind is SendPacket or kind is ReceivePacket) and not self._traffic:
            raise TypeError(f"{kind.__name__} needs `sdrmaxlsp traffic`")
        if (kind is Broadcast or kind is ReceiveBroadcast) and not self._broadcasts:
            raise TypeError(f"{kind.__name__} needs `broadcasts = True` in the protocol's class")
        if kind is Broadcast:
            _load_broadcast(task, action, self._setting.broadcast_bytes)
        if kind is TransmitAndSense and not self._setting.full_duplex:
            raise TypeError("TransmitAndSense needs --duplex full")

        task.action, task.first, task.wake = action, first, wake
        due = self._slot(wake)
        if kind is Transmit and action.level_db == 0 and task.node not in due.levels:
            due.sending.append(task)
            due.levels[task.node] = 0.0
        elif kind is ReceivePacket or kind is ReceiveBroadcast:
            due.decoding[task] = len(due.sensing)
            due.insists |= self._always_receives or kind is ReceiveBroadcast
            due.sensing.append(task)
        elif kind is Sense:
            due.sensing.append(task)
            due.insists |= action.always or not self._protocol.assumes_silence
        elif kind is Listen:
            due.listening[task] = None
            due.insists |= action.always
            groups = self._listening.setdefault(slots.step, {})
            groups.setdefault(first % slots.step, {})[task] = None
        elif kind is Wait or (kind is SendPacket and not _load(task, action)):
            due.waiting.append(task)
        else:
            if math.isnan(action.level_db):
                raise ValueError("the level is not a number")
            level_db = self._nearest(float(action.level_db))
            due.sending.append(task)
            due.levels[task.node] = max(level_db, due.levels.get(task.node, level_db))
            due.duplex |= kind is TransmitAndSense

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


def link_key(seed: int, name: str) -> str:
    """What a link's randomness and arrivals are drawn from."""
    return sha256(f"{seed}/{name}".encode()).hexdigest()


def link_end(spec: End, seed: int, sensor: Sensor, claims: set[LinkEnd]) -> LinkEnd:
    """What one program is given. ``claims`` is shared by the programs of one node."""
    key = link_key(seed, spec.name)
    end = LinkEnd(spec.name, spec.link, spec.length_m, sensor, key, spec.role, claims, spec.weight)
    end.held = spec.held
    if spec.source:
        end._queue = Queue(spec.source, key)
    return end


def _load(task: _Task, action: SendPacket) -> bool:
    """Settle what a ``SendPacket`` sends, and whether it sends at all."""
    if type(action.note) is not bytes or len(action.note) > NOTE_BYTES:
        raise TypeError(f"the note is {action.note!r}; give up to {NOTE_BYTES} bytes")
    if action.level_db > 0:
        raise ValueError(f"the level is {action.level_db}; packets go at 0 dB or less")
    if (queue := task.queue) is not None and action.position is not None:
        # The program sleeps until then, so it cannot see these packets early.
        queue.advance(action.slot - 1)
        if not 0 <= action.position < len(queue):
            return False
        task.packet = queue[action.position]
    number = task.packet.number if task.packet else None
    task.payload = Payload(task.spec.link, number, action.note.ljust(NOTE_BYTES, b"\0"))
    return True


def _load_broadcast(task: _Task, action: Broadcast, most_bytes: int) -> None:
    if type(message := action.message) is not bytes:
        raise TypeError(f"the message is {message!r}; give bytes")
    if len(message) > most_bytes:
        raise ValueError(
            f"the message has {len(message)} bytes, and a slot carries {most_bytes}; split it "
            "into parts of setting.broadcast_bytes"
        )
    if action.level_db > 0:
        raise ValueError(f"the level is {action.level_db}; packets go at 0 dB or less")
    task.payload = Payload(task.spec.link, None, message.ljust(NOTE_BYTES, b"\0"), broadcast=True)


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
        reading_mw, threshold_mw = (
            None if x is None or not math.isfinite(x) else float(x) for x in evidence
        )
        slot = None if value.slot is None else int(value.slot)
        value = Outcome(
            bool(value.chosen), str(value.reason), slot, reading_mw, threshold_mw, _level(value)
        )
    elif value is not None:
        if value not in (True, False):
            raise TypeError(f"it returned {value!r}; return True, False or an Outcome")
        value = Outcome(bool(value))
    end = task.end
    return EndReport(task.spec.link, task.spec.role, value, end.caveats, end.numbers, end.frames)


def _level(outcome: Outcome) -> float:
    if not -math.inf < outcome.level_db <= 0:
        raise ValueError(f"level_db is {outcome.level_db}; give 0 dB, data power, or less")
    return float(outcome.level_db)


def _events(
    due: _Slot, listening: list[_Task], answers: list[Any], heard_mw: _Readings
) -> list[Event]:
    """What each program did in this slot. The senders' answers come first."""
    events = [
        _event(task, due.levels[task.node], None if isinstance(answer, Packet) else answer)
        for task, answer in zip(due.sending, answers, strict=False)
    ]
    return events + [_event(task, None, heard_mw[task.node]) for task in due.sensing + listening]


def _event(task: _Task, level_db: float | None, power_mw: float | None) -> Event:
    action, spec = task.action, task.spec
    payload = task.payload if type(action) in _PACKETS else None
    own = power_mw == math.inf
    threshold_mw = float(action.above_mw) if type(action) is Listen else None
    if threshold_mw is not None and not math.isfinite(threshold_mw):
        threshold_mw = None
    return Event(
        spec.node,
        spec.link,
        level_db,
        None if own else power_mw,
        threshold_mw,
        own,
        payload and payload.without_data(),
    )
