"""A service's side of timed slots: it keeps a batch of them by its radios' clocks alone."""

import contextlib
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence

from sdrmaxlsp.agent.journal import Journal
from sdrmaxlsp.agent.programs import Programs, Seen
from sdrmaxlsp.errors import InputError, RunFault, SlotVoided
from sdrmaxlsp.protocols.runner import ProgramRunner
from sdrmaxlsp.protocols.steps import Pair
from sdrmaxlsp.radio.bank import RadioBank, check_gain
from sdrmaxlsp.radio.base import Reading
from sdrmaxlsp.radio.clocked import ClockedRadio
from sdrmaxlsp.radio.delays import announced
from sdrmaxlsp.radio.ports import SamplePort, no_samples
from sdrmaxlsp.wire import messages as m
from sdrmaxlsp.wire import timed_messages as t

_REPLAY_S = 1e-3
"""A generous time for replaying one slot."""
LONGEST_LEAD_S = 1.0
"""The most by which a batch is ordered ahead of its first slot, unless a slot is longer."""


class _Batch(contextlib.ExitStack):
    """Each capture is ordered a slot ahead, before the programs know whether they want it."""

    def __init__(
        self, bank: RadioBank, beat: t.Beat, cancelled: threading.Event, packets: bool = False
    ) -> None:
        super().__init__()
        self._radios = _clocked(bank, beat.starts_s)
        self._beat, self._cancelled = beat, cancelled
        self._looks, self._packets = bank.looks, packets
        self._ports: dict[int, SamplePort] = {}
        for node, radio in self._radios.items():
            self.callback(radio.drop_readings)
            if packets or bank.looks:
                if not isinstance(port := bank.port(node), SamplePort):
                    raise no_samples(radio)
                self._ports[node] = port

    def keep(
        self,
        step: int,
        slot: int,
        gains_db: Mapping[int, float],
        listeners: Sequence[int],
        pairs: Sequence[Pair] = (),
    ) -> tuple[dict[int, Reading], list[bytes | None], dict[int, float]]:
        """The readings, packets and slack of the batch's ``step``-th slot. All is then muted."""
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
            if not self._ports:
                taken = {
                    n: r.collect_reading(slot, n in listeners) for n, r in self._radios.items()
                }
                return {n: reading for n, reading in taken.items() if reading}, [], slack_s
            samples = {node: radio.collect_capture() for node, radio in self._radios.items()}
        readings = {n: self._ports[n].reading(samples[n], self._looks, slot) for n in listeners}
        return readings, [self._ports[n].decode(samples[n], tx) for n, tx in pairs], slack_s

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
            start_s = self._start_s(node, step) + self._beat.guard_s
            if port := self._ports.get(node):
                radio.queue_capture(start_s, port.samples_for(self._looks, self._packets))
            else:
                radio.queue_reading(start_s)


def _clocked(bank: RadioBank, nodes: Iterable[int]) -> dict[int, ClockedRadio]:
    bank.at, radios = None, {}
    for node in nodes:
        radio = bank.radios[node]
        if not isinstance(radio, ClockedRadio):
            raise InputError(f"a {radio.info.model} has no sample clock; use --slots barrier")
        radios[node] = radio
    return radios


class TimedSlots:
    """The requests of timed slots, for the radios of one bank."""

    _start: m.Start
    _programs: Programs
    _journal: Journal

    def __init__(
        self, bank: RadioBank, begin: Callable[[m.Start], Programs], cancelled: threading.Event
    ) -> None:
        self._bank, self._begin, self._cancelled = bank, begin, cancelled

    def describe_clocks(self, request: t.DescribeClocks) -> t.ClockStates:
        radios = _clocked(self._bank, request.nodes)
        return t.ClockStates({node: radio.clock_info() for node, radio in radios.items()})

    def read_clocks(self, request: t.ReadClocks) -> t.ClockTimes:
        radios = _clocked(self._bank, request.nodes)
        pps_s = {node: radios[node].last_pps_s() for node in request.with_pps}
        return t.ClockTimes({node: radio.clock_s() for node, radio in radios.items()}, pps_s)

    def start(self, request: t.StartTimed) -> m.Stepped:
        self._start, self._programs = request.start, self._begin(request.start)
        self._journal = Journal()
        return self._programs.stepped([])

    def run_slots(self, request: t.RunSlots) -> t.RanSlots:
        programs, runner = self._programs, self._programs.runner
        self._journal.confirm()  # The controller would have rewound before it ordered more.
        kept: list[t.KeptSlot] = []
        voided = ""
        try:
            with _Batch(self._bank, request.beat, self._cancelled, request.packets) as batch:
                while len(kept) < request.beat.count and runner.wake is not None:
                    slot = request.first + len(kept)
                    levels_db = runner.levels(slot)
                    programs.load(levels_db, slot)
                    readings, bodies, slack_s = batch.keep(
                        len(kept),
                        slot,
                        programs.gains_for(levels_db),
                        runner.listeners(slot),
                        runner.pairs(slot),
                    )
                    powers = [reading.power for reading in readings.values()]
                    clipped = [node for node, reading in readings.items() if reading.clipped]
                    seen = programs.seen(slot, list(readings), powers, clipped, bodies)
                    if levels_db or readings or runner.wake == slot:
                        self._journal.recent.append(seen)
                    stepped = programs.finish(seen)
                    kept.append(t.KeptSlot(stepped.events, stepped.decided, slack_s, stepped.moves))
        except SlotVoided as error:
            voided = str(error)
        return t.RanSlots(kept, runner.plan(with_listens=False), voided)

    def rewind(self, request: t.Rewind) -> m.Stepped:
        """A generator cannot be copied, so start the programs again on the same readings."""
        journal = self._journal
        journal.recent = [seen for seen in journal.recent if seen.slot < request.slot]
        if self._programs.runner.now >= request.slot:
            keep_events = self._programs.runner.keep_events
            self._programs = self._begin(self._start)
            self._programs.runner.keep_events = keep_events
            self._programs.stepped([])
            with announced(f"going back over {len(journal):,} slots", _REPLAY_S * len(journal)):
                for seen in journal:
                    self._replay(seen)
        return self._programs.stepped([])

    def _replay(self, seen: Seen) -> None:
        if self._cancelled.is_set():
            raise RunFault("the run was stopped while a voided slot was being taken back")
        if not _repeats(self._programs.runner, seen):
            raise RunFault(
                f"the protocol acted otherwise on the same readings in slot {seen.slot}, "
                "so a voided slot cannot be repeated; draw random numbers from end.rng only"
            )
        self._programs.finish(seen)

    def probe_slots(self, request: t.ProbeSlots) -> t.ProbedSlots:
        beat = request.beat
        powers: dict[int, list[float]] = {n: [] for n in beat.starts_s if n not in request.gains_db}
        slack_s: dict[int, float] = {}
        try:
            with _Batch(self._bank, beat, self._cancelled) as batch:
                for step in range(beat.count):
                    gains_db = request.gains_db if step == beat.count // 2 else {}
                    readings, _, slacks_s = batch.keep(step, -1, gains_db, list(powers))
                    slack_s |= {node: slacks_s[node] for node in gains_db}
                    for node, reading in readings.items():
                        powers[node].append(reading.power)
        except SlotVoided as error:
            return t.ProbedSlots({}, {}, str(error))
        return t.ProbedSlots(powers, slack_s)


def _repeats(runner: ProgramRunner, seen: Seen) -> bool:
    return (
        runner.wake is not None
        and runner.wake >= seen.slot
        and runner.levels(seen.slot) == seen.levels_db
        and set(runner.listeners(seen.slot)) == seen.readings_mw.keys()
    )
