"""A service's side of timed slots: it keeps a batch of them by its radios' clocks alone."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sdrmaxlsp.agent.service import RadioService
from sdrmaxlsp.errors import InputError, RunFault, SlotVoided
from sdrmaxlsp.protocols.runner import ProgramRunner
from sdrmaxlsp.radio.bank import check_gain
from sdrmaxlsp.radio.base import Reading
from sdrmaxlsp.radio.clocked import ClockedRadio
from sdrmaxlsp.wire import messages as m
from sdrmaxlsp.wire import timed_messages as t

LONGEST_LEAD_S = 1.0
"""The most by which a batch is ordered ahead of its first slot, unless a slot is longer."""
_JOURNAL = "timed slots"


class _Seen(NamedTuple):
    slot: int
    levels_db: dict[int, float]
    readings_mw: dict[int, float]
    clipped: list[int]


@dataclass
class _Journal:
    """All that the programs were told, which is enough to bring fresh ones to the same state."""

    start: m.Start
    slots: list[_Seen] = field(default_factory=list)


class _Batch(contextlib.ExitStack):
    """Each capture is ordered a slot ahead, before the programs know whether they want it."""

    def __init__(self, service: RadioService, beat: t.Beat) -> None:
        super().__init__()
        self._radios = _clocked(service, beat.starts_s)
        self._beat = beat
        self._cancelled = service.cancelled
        for radio in self._radios.values():
            self.callback(radio.drop_readings)

    def keep(
        self, step: int, slot: int, gains_db: Mapping[int, float], listeners: Sequence[int]
    ) -> tuple[dict[int, Reading], dict[int, float]]:
        """The readings and the slack of the batch's ``step``-th slot. All is muted on return."""
        if self._cancelled.is_set():
            raise RunFault("the run was stopped during a batch of timed slots")
        if not step:
            self._order_captures(0)
        with contextlib.ExitStack() as on_air:
            slack_s = {}
            for node, radio in self._radios.items():
                slack_s[node] = self._slack_s(node, step)
                if node in gains_db:
                    on_air.callback(radio.mute)
                    slack_s[node] = self._send(node, step, gains_db[node], slack_s[node])
            if step + 1 < self._beat.count:
                self._order_captures(step + 1)
            readings = {
                node: reading
                for node, radio in self._radios.items()
                if (reading := radio.collect_reading(slot, node in listeners)) is not None
            }
        return readings, slack_s

    def _start_s(self, node: int, step: int) -> float:
        return self._beat.starts_s[node] + step * self._beat.slot_s

    def _slack_s(self, node: int, step: int) -> float:
        slack_s = self._start_s(node, step) - self._radios[node].clock_s()
        # A timed command cannot be withdrawn, so none may be queued for some far-off time.
        if slack_s > 2 * max(self._beat.slot_s, LONGEST_LEAD_S):
            raise SlotVoided("the radio's clock jumped back; check its reference")
        return slack_s

    def _send(self, node: int, step: int, gain_db: float, slack_s: float) -> float:
        if slack_s > 0:
            start_s, burst_s = self._start_s(node, step), self._beat.burst_s
            check_gain(gain_db, self._radios[node].send_burst(gain_db, start_s, burst_s))
            slack_s = self._slack_s(node, step)
        if slack_s <= 0:
            raise SlotVoided(
                f"a burst was ready {-1e3 * slack_s:.1f} ms after its slot began; "
                "raise --slot-s or unload the host"
            )
        return slack_s

    def _order_captures(self, step: int) -> None:
        for node, radio in self._radios.items():
            radio.queue_reading(self._start_s(node, step) + self._beat.guard_s)


def _clocked(service: RadioService, nodes: Iterable[int]) -> dict[int, ClockedRadio]:
    radios = {}
    for node in nodes:
        radio = service.bank.radios[node]
        if not isinstance(radio, ClockedRadio):
            raise InputError(f"a {radio.info.model} has no sample clock; use --slots barrier")
        radios[node] = radio
    return radios


def describe_clocks(service: RadioService, request: t.DescribeClocks) -> t.ClockStates:
    radios = _clocked(service, request.nodes)
    return t.ClockStates({node: radio.clock_info() for node, radio in radios.items()})


def read_clocks(service: RadioService, request: t.ReadClocks) -> t.ClockTimes:
    radios = _clocked(service, request.nodes)
    pps_s = {node: radios[node].last_pps_s() for node in request.with_pps}
    return t.ClockTimes({node: radio.clock_s() for node, radio in radios.items()}, pps_s)


def start(service: RadioService, request: t.StartTimed) -> m.Reply:
    service.state[_JOURNAL] = _Journal(request.start)
    return service.handle(request.start)


def run_slots(service: RadioService, request: t.RunSlots) -> t.RanSlots:
    runner, journal = service.runner, service.state[_JOURNAL]
    kept: list[t.KeptSlot] = []
    voided = ""
    try:
        with _Batch(service, request.beat) as batch:
            while len(kept) < request.beat.count and runner.wake is not None:
                slot = request.first + len(kept)
                levels_db = runner.levels(slot)
                gains_db, listeners = service.gains_for(levels_db), runner.listeners(slot)
                readings, slack_s = batch.keep(len(kept), slot, gains_db, listeners)
                powers = [reading.power for reading in readings.values()]
                clipped = [node for node, reading in readings.items() if reading.clipped]
                readings_mw = service.to_mw(list(readings), powers, levels_db)
                seen = _Seen(slot, levels_db, readings_mw, clipped)
                if levels_db or readings:
                    journal.slots.append(seen)
                stepped = _finish(service, seen)
                kept.append(t.KeptSlot(stepped.events, stepped.decided, slack_s))
    except SlotVoided as error:
        voided = str(error)
    return t.RanSlots(kept, runner.plan(with_listens=False), voided)


def rewind(service: RadioService, request: t.Rewind) -> m.Reply:
    """A generator cannot be copied, so start the programs again and feed them the same readings."""
    journal: _Journal = service.state[_JOURNAL]
    kept = [seen for seen in journal.slots if seen.slot < request.slot]
    if service.runner.now >= request.slot:
        if not isinstance(reply := service.handle(journal.start), m.Stepped):
            return reply
        for seen in kept:
            if not _repeats(service.runner, seen):
                raise RunFault(
                    f"the protocol acted otherwise on the same readings in slot {seen.slot}, so a "
                    "voided slot cannot be repeated; draw random numbers from end.rng only"
                )
            _finish(service, seen)
    journal.slots = kept
    return service.stepped([])


def _repeats(runner: ProgramRunner, seen: _Seen) -> bool:
    return (
        runner.wake is not None
        and runner.wake >= seen.slot
        and runner.levels(seen.slot) == seen.levels_db
        and set(runner.listeners(seen.slot)) == seen.readings_mw.keys()
    )


def _finish(service: RadioService, seen: _Seen) -> m.Stepped:
    service.clipped.update(seen.clipped)
    return service.stepped(service.runner.finish(seen.slot, seen.readings_mw))


def probe_slots(service: RadioService, request: t.ProbeSlots) -> t.ProbedSlots:
    beat = request.beat
    powers: dict[int, list[float]] = {n: [] for n in beat.starts_s if n not in request.gains_db}
    slack_s: dict[int, float] = {}
    try:
        with _Batch(service, beat) as batch:
            for step in range(beat.count):
                gains_db = request.gains_db if step == beat.count // 2 else {}
                readings, slacks_s = batch.keep(step, -1, gains_db, list(powers))
                slack_s |= {node: slacks_s[node] for node in gains_db}
                for node, reading in readings.items():
                    powers[node].append(reading.power)
    except SlotVoided as error:
        return t.ProbedSlots({}, {}, str(error))
    return t.ProbedSlots(powers, slack_s)
