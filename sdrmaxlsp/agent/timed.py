"""A service's side of timed slots: it keeps a batch of them by its radios' clocks alone."""

import contextlib
import threading
from collections.abc import Mapping, Sequence

from sdrmaxlsp.agent.auto_range import AutoRange, Retaking, better
from sdrmaxlsp.agent.programs import Programs
from sdrmaxlsp.agent.slot import SlotKeeper
from sdrmaxlsp.errors import InputError, RunFault, SlotVoided
from sdrmaxlsp.protocols.steps import Pair
from sdrmaxlsp.radio.bank import RadioBank
from sdrmaxlsp.radio.base import Reading
from sdrmaxlsp.radio.clocked import ClockedRadio
from sdrmaxlsp.radio.modem.format import PacketFormat
from sdrmaxlsp.radio.ports import SamplePort
from sdrmaxlsp.wire import messages as m
from sdrmaxlsp.wire import timed_messages as t
from sdrmaxlsp.wire.slot import Emission

LONGEST_LEAD_S = 1.0
"""The most by which a batch is ordered ahead of its first slot, unless a slot is longer."""


class _Batch(contextlib.ExitStack):
    """Each capture is ordered a slot ahead, before the programs know whether they want it."""

    def __init__(
        self,
        keeper: SlotKeeper,
        beat: t.Beat,
        cancelled: threading.Event,
        packets: bool = False,
        form: PacketFormat | None = None,
    ) -> None:
        super().__init__()
        self._keeper, bank = keeper, keeper.bank
        self._radios = {node: clocked(bank, node) for node in beat.starts_s}
        self._beat, self._cancelled = beat, cancelled
        self._looks, self._packets, self._form = bank.looks, packets, form
        self._ports: dict[int, SamplePort] = {}
        for node, radio in self._radios.items():
            self.callback(radio.drop_readings)
            if packets or bank.looks:
                self._ports[node] = bank.sample_port(node)
        self.callback(lambda: keeper.confirm(bank.keyed))

    def keep(
        self,
        step: int,
        slot: int,
        emissions: Mapping[int, Emission],
        listeners: Sequence[int],
        pairs: Sequence[Pair] = (),
    ) -> tuple[dict[int, Reading], list[bytes | None], dict[int, float]]:
        """The readings, packets and slack of the batch's ``step``-th slot. All is then muted."""
        if self._cancelled.is_set():
            raise RunFault("the run was stopped during a batch of timed slots")
        self._keeper.load(emissions, slot)
        self._keeper.bank.at = None  # All radios work at once, so an error must name its own node.
        if not step:
            self._order_captures(0)
        slack_s = {node: self._send(node, step, emissions.get(node)) for node in self._radios}
        if step + 1 < self._beat.count:
            self._order_captures(step + 1)
        if not self._ports:
            taken = {n: r.collect_reading(slot, n in listeners) for n, r in self._radios.items()}
            self._confirm()
            return {n: reading for n, reading in taken.items() if reading}, [], slack_s
        samples = {node: radio.collect_capture() for node, radio in self._radios.items()}
        self._confirm()
        readings = {n: self._ports[n].reading(samples[n], self._looks, slot) for n in listeners}
        bodies = [self._ports[n].decode(samples[n], tx, self._form) for n, tx in pairs]
        return readings, bodies, slack_s

    def _confirm(self) -> None:
        """End the bursts, and void the slot if one of them dropped out."""
        bank = self._keeper.bank
        if dropout := self._keeper.confirm(bank.keyed):
            raise SlotVoided.of(dropout.problem)
        bank.at = None

    def _start_s(self, node: int, step: int) -> float:
        return self._beat.starts_s[node] + step * self._beat.slot_s

    def _slack_s(self, node: int, step: int) -> float:
        slack_s = self._start_s(node, step) - self._radios[node].clock_s()
        # A timed command cannot be withdrawn, so none may be queued for some far-off time.
        if slack_s > 2 * max(self._beat.slot_s, LONGEST_LEAD_S):
            raise SlotVoided("the radio's clock jumped back; check its reference")
        return slack_s

    def _send(self, node: int, step: int, emission: Emission | None) -> float:
        """Queue this node's burst, if it has one. Returns its slack."""
        slack_s = self._slack_s(node, step)
        if not emission:
            return slack_s
        if slack_s > 0:
            when = self._start_s(node, step), self._beat.burst_s
            self._keeper.bank.key_one(node, emission.gain_db, self._radios[node].send_burst, *when)
            slack_s = self._slack_s(node, step)
        if slack_s <= 0:
            raise SlotVoided(
                f"a burst was ready {-1e3 * slack_s:.1f} ms after its slot began",
                remedy="raise --slot-s or unload the host",
                topic="latency",
            )
        return slack_s

    def _order_captures(self, step: int) -> None:
        for node, radio in self._radios.items():
            start_s = self._start_s(node, step) + self._beat.guard_s
            if port := self._ports.get(node):
                radio.queue_capture(
                    start_s, port.samples_for(self._looks, self._packets, self._form)
                )
            else:
                radio.queue_reading(start_s)


def clocked(bank: RadioBank, node: int) -> ClockedRadio:
    if not isinstance(radio := bank.radio(node), ClockedRadio):
        raise InputError(f"a {radio.info.model} has no sample clock; use --slots barrier")
    return radio


def run_slots(
    keeper: SlotKeeper, programs: Programs, request: t.RunSlots, cancelled: threading.Event
) -> t.RanSlots:
    runner = programs.runner
    programs.journal.confirm()  # The controller would have rewound before it ordered more.
    if keeper.pipes:
        keeper.pipes.confirm(request.first)
    kept: list[t.KeptSlot] = []
    voided, before = None, programs.retaking
    if not (request.retake and before and before.slot == request.first):
        programs.retaking, before = None, Retaking(request.first, {}, {})
    try:
        with (
            keeper.auto_range.lowered(before.times) as factors,
            _Batch(keeper, request.beat, cancelled, request.packets, programs.form) as batch,
        ):
            while len(kept) < request.beat.count and runner.wake is not None:
                slot = request.first + len(kept)
                readings, bodies, slack_s = batch.keep(
                    len(kept),
                    slot,
                    programs.emissions(slot),
                    runner.listeners(slot),
                    runner.pairs(slot),
                )
                loud = [node for node, reading in readings.items() if reading.clipped]
                for node in factors.keys() & readings.keys():
                    again = Reading(readings[node].power * factors[node], node in loud)
                    readings[node] = better(before.bounds[node], again)
                if loud and (
                    times := _lower_times(keeper.auto_range, programs.to_retake(loud, slot), before)
                ):
                    programs.retaking = Retaking(slot, before.times | times, readings)
                    return t.RanSlots(kept, runner.plan(with_listens=False), clipped=True)
                powers = [reading.power for reading in readings.values()]
                clipped = [node for node, reading in readings.items() if reading.clipped]
                step = programs.go_ahead(programs.seen(slot, [*readings], powers, clipped, bodies))
                kept.append(t.KeptSlot(step.events, step.decided, slack_s, step.moves))
    except SlotVoided as error:
        voided = m.Voided(error.problem)
    return t.RanSlots(kept, runner.plan(with_listens=False), voided)


def _lower_times(auto_range: AutoRange, clipped: list[int], before: Retaking) -> dict[int, int]:
    """One more step for each of these nodes that has one left."""
    times = {node: before.times.get(node, 0) for node in clipped}
    return {
        node: so_far + 1 for node, so_far in times.items() if auto_range.can_lower(node, so_far)
    }


def probe_slots(
    keeper: SlotKeeper, request: t.ProbeSlots, cancelled: threading.Event
) -> t.ProbedSlots:
    beat = request.beat
    powers: dict[int, list[float]] = {n: [] for n in beat.starts_s if n not in request.emissions}
    slack_s: dict[int, float] = {}
    try:
        with _Batch(keeper, beat, cancelled) as batch:
            for step in range(beat.count):
                emissions = request.emissions if step == beat.count // 2 else {}
                readings, _, slacks_s = batch.keep(step, -1, emissions, list(powers))
                slack_s |= {node: slacks_s[node] for node in emissions}
                for node, reading in readings.items():
                    powers[node].append(reading.power)
    except SlotVoided as error:
        return t.ProbedSlots({}, {}, error.problem)
    return t.ProbedSlots(powers, slack_s)
