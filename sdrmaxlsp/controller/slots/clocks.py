"""A common time for radios whose clocks start apart and drift. No clock is ever set.

One radio is the reference. Another's clock, read between two readings of the reference, has an
offset that must lie between two bounds, however uneven the network's delays. Bounds widen with
age, by the oscillators' tolerance, and each new pair narrows them. A pulse per second that both
radios latch narrows them to nothing.
"""

import math
from collections.abc import Sequence
from time import monotonic, sleep
from typing import NamedTuple

from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.errors import Problem, RunFault
from sdrmaxlsp.wire import timed_messages as t
from sdrmaxlsp.wire.messages import RadioState

SETTLE_S = 2e-4
"""In every guard: the filters' delay, which differs between models, and the amplifier's rise."""
STRAYED = Problem(
    "its clock jumped or drifted too far", "check its reference, or raise its clock_tolerance_ppm"
)

_EDGES_S = 5e-4
"""What a driver may drop at the two ends of a capture."""
_PPS_ERROR_S = 1e-6
_PPS_PERIOD_S = 1.05
"""A clock whose latest pulse is older than this has none."""
_FIRST_SWEEPS = 8
_MORE_SWEEPS = 40


class _Bounds(NamedTuple):
    """A clock less the reference's was in this range when the reference showed ``at_s``."""

    low_s: float
    high_s: float
    at_s: float


_UNKNOWN = _Bounds(-math.inf, math.inf, 0.0)


_Times = dict[int, RadioState]


class CommonTime:
    """The offsets of some nodes' clocks, each with a bound on its error."""

    def __init__(self, radios: Radios, nodes: Sequence[int]) -> None:
        self._radios = radios
        self.least_capture_s = 0.0
        """What packets or long readings need, if that is more than an ordinary reading."""
        states = radios.inspect(dict.fromkeys(nodes, ("clock",)))
        self.clocks = {node: state.clock for node, state in states.items() if state.clock}
        wanted = radios.control.clock != "estimate"
        self.pulsed = {node for node in nodes if wanted and self.clocks[node].has_pps}
        """The nodes whose pulse per second is in use."""
        self.pps_faults: dict[int, str] = {}
        """Why a node's pulse is not."""
        self._await_pulses()
        self._reference = min(self.pulsed or nodes)
        self._others = [node for node in nodes if node != self._reference]
        self._bounds = dict.fromkeys(self._others, _UNKNOWN)
        self._now_s = 0.0
        for _ in range(_FIRST_SWEEPS):
            self._sweep()

    @property
    def capture_s(self) -> float:
        ordinary_s = max(clock.capture_s for clock in self.clocks.values())
        return max(ordinary_s, self.least_capture_s and self.least_capture_s + _EDGES_S)

    def error_s(self, node: int, ahead_s: float = 0.0) -> float:
        """The most by which this node's offset can be wrong, ``ahead_s`` from now."""
        if node == self._reference:
            return 0.0
        bounds = self._aged(node, self._now_s + ahead_s)
        return (bounds.high_s - bounds.low_s) / 2

    def guard_s(self, ahead_s: float) -> float:
        """The most by which any two nodes can disagree about when a slot begins."""
        return sum(sorted(self.error_s(node, ahead_s) for node in self.clocks)[-2:]) + SETTLE_S

    def shortest_slot_s(self, guard_s: float) -> float:
        """A burst with a guard on each side of the capture, then time to queue the next."""
        return 2 * guard_s + self.capture_s + max(c.lead_s for c in self.clocks.values())

    def beat(self, count: int, slot_s: float, lead_s: float) -> t.Beat:
        """A batch that begins ``lead_s`` from now. The offsets are sharpened if it needs that."""
        span_s = lead_s + count * slot_s
        for _ in range(_MORE_SWEEPS):
            if self.shortest_slot_s(self.guard_s(span_s)) <= slot_s:
                break
            self._sweep()
        self._read_reference()
        guard_s = self.guard_s(span_s)
        if (needed_s := self.shortest_slot_s(guard_s)) > slot_s:
            worst = max(self.clocks, key=lambda node: self.error_s(node, span_s))
            raise RunFault(
                "its clock is known only to within "
                f"{1e3 * self.error_s(worst, span_s):.1f} ms, so a timed slot needs "
                f"{needed_s:.3f} s and not {slot_s:g}",
                remedy="raise --slot-s, or share a PPS",
                node=self._radios.name(worst),
                topic="latency",
            )
        first_s = self._now_s + lead_s
        starts_s = {n: first_s + (b.low_s + b.high_s) / 2 for n, b in self._bounds.items()}
        starts_s[self._reference] = first_s
        return t.Beat(starts_s, count, slot_s, guard_s, 2 * guard_s + self.capture_s, span_s)

    def refresh(self) -> list[int]:
        """Read every clock once more, and return the nodes that were outside their bounds."""
        strayed = self._compare(self._others, self._read_reference())[0]
        if strayed:
            for _ in range(_FIRST_SWEEPS):
                self._sweep()
        return [self._reference] if len(strayed) == len(self._others) > 1 else strayed

    def _sweep(self) -> None:
        """One node at a time, which is slower than all at once, and sharper."""
        before = self._read_reference()
        for node in self._others:
            before = self._compare([node], before)[1]

    def _compare(self, nodes: list[int], before: _Times) -> tuple[list[int], _Times]:
        times, after = self._read(nodes), self._read_reference()
        from_s, to_s = before[self._reference].now_s, self._now_s
        strayed = []
        for node in nodes:
            drift_s = self._drift(node) * (to_s - from_s)
            now_s = times[node].now_s
            fresh = _Bounds(now_s - to_s - drift_s, now_s - from_s + drift_s, to_s)
            if to_s < from_s:
                fresh = _UNKNOWN
            elif {node, self._reference} <= self.pulsed:
                fresh = self._by_pulse(node, fresh, times, after)
            both = _overlap(self._aged(node, to_s), fresh)
            if both is None or fresh is _UNKNOWN:
                strayed.append(node)
            self._bounds[node] = fresh if node in strayed or both is None else both
        return strayed, after

    def _by_pulse(self, node: int, coarse: _Bounds, own: _Times, reference: _Times) -> _Bounds:
        """The pulses give the offset up to whole seconds, which ``coarse`` supplies."""
        for one, times in ((self._reference, reference), (node, own)):
            if not 0 <= times[one].now_s - times[one].pps_s < _PPS_PERIOD_S:
                self._drop_pulse(one, "its PPS has stopped; check the cable")
                return coarse
        if coarse.high_s - coarse.low_s > 0.5:
            return coarse
        offset_s = own[node].pps_s - reference[self._reference].pps_s
        offset_s += round((coarse.low_s + coarse.high_s) / 2 - offset_s)
        error_s = _PPS_ERROR_S + 2 * _PPS_PERIOD_S * self._drift(node)
        sharp = _overlap(coarse, _Bounds(offset_s - error_s, offset_s + error_s, coarse.at_s))
        if sharp is None:
            other = self._radios.name(self._reference)
            self._drop_pulse(node, f"its PPS is not that of node {other}; feed both from one")
        return sharp or coarse

    def _await_pulses(self) -> None:
        """See an edge on each. Until then, the latched time may be from another source."""
        waiting = sorted(self.pulsed)
        first = self._read(waiting)
        give_up = monotonic() + 5 * _PPS_PERIOD_S
        while waiting:
            sleep(0.05)
            before = self._read(waiting)
            # Read twice: only a latch read after the period was over shows that no edge came.
            for node, state in self._read(waiting).items():
                waited_s = before[node].now_s - first[node].now_s
                if state.pps_s != first[node].pps_s:
                    waiting.remove(node)
                elif waited_s > _PPS_PERIOD_S or monotonic() > give_up:
                    waiting.remove(node)
                    self._drop_pulse(node, "no PPS arrives; check the cable, or its time_source")

    def _drop_pulse(self, node: int, cause: str) -> None:
        self.pulsed.discard(node)
        self.pps_faults[node] = cause

    def _read_reference(self) -> _Times:
        times = self._read([self._reference])
        self._now_s = times[self._reference].now_s
        return times

    def _read(self, nodes: list[int]) -> _Times:
        return self._radios.inspect(
            {node: ("pps", "time") if node in self.pulsed else ("time",) for node in nodes}
        )

    def _drift(self, node: int) -> float:
        return 1e-6 * (self.clocks[node].tolerance_ppm + self.clocks[self._reference].tolerance_ppm)

    def _aged(self, node: int, at_s: float) -> _Bounds:
        bounds = self._bounds[node]
        drift_s = self._drift(node) * abs(at_s - bounds.at_s)
        return _Bounds(bounds.low_s - drift_s, bounds.high_s + drift_s, at_s)


def _overlap(one: _Bounds, other: _Bounds) -> _Bounds | None:
    low_s, high_s = max(one.low_s, other.low_s), min(one.high_s, other.high_s)
    return _Bounds(low_s, high_s, one.at_s) if low_s <= high_s else None
