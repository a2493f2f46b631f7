"""Timed slots: the nodes keep a batch of slots by their own clocks, with no message in between.

After each batch the controller checks that every burst and capture was whole and that no clock
strayed. If not, all programs go back to the first doubtful slot, and it is kept again.
"""

import time
from collections.abc import Mapping

from msgspec.structs import replace

from sdrmaxlsp.agent.timed import LONGEST_LEAD_S
from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.controller.slots.clocks import SETTLE_S, STRAYED, CommonTime
from sdrmaxlsp.controller.slots.plans import Plans
from sdrmaxlsp.controller.slots.tally import Step, Tally
from sdrmaxlsp.errors import InputError, Problem, RunFault
from sdrmaxlsp.radio.modem.format import PacketFormat
from sdrmaxlsp.radio.modem.qpsk import Modem
from sdrmaxlsp.text import some
from sdrmaxlsp.wire import messages as m
from sdrmaxlsp.wire import timed_messages as t

_BATCH_S = 1.0
"""The clocks are checked, and the record is written, this often. A batch has 2 slots or more."""
_FIRST_COUNT = 8


def run_timed(radios: Radios, starts: Mapping[int, m.Start], tally: Tally) -> None:
    """Keep the slots until every program has ended. The controller decides nothing."""
    nodes = sorted({end.node for start in starts.values() for end in start.ends})
    start = next(iter(starts.values()))
    packets = tally.duration is not None or start.broadcasts
    clock = _common_time(radios, nodes, packets, start.form)
    plans = Plans(radios, starts, tally)
    keeper = _Keeper(radios, clock, plans, tally, packets)
    while (first := tally.next_slot(plans.wake, tally.last_slot)) is not None:
        if tally.pause_is_due():
            tally.between()
            clock.least_capture_s = max(clock.least_capture_s, radios.reading_s)
        keeper.keep_batch(first)
    tally.collect(radios, starts)
    tally.warnings += [
        f"node {radios.name(node)}: {cause}; its clock was estimated over the network instead"
        for node, cause in clock.pps_faults.items()
    ]


def _common_time(
    radios: Radios, nodes: list[int], packets: bool, form: PacketFormat | None
) -> CommonTime:
    """Refuse whatever cannot keep timed slots, and find the clocks' offsets."""
    control = radios.control
    if lacking := [node for node in nodes if not radios.infos[node].has_clock]:
        kinds = some(sorted({radios.infos[node].driver for node in lacking}))
        raise InputError(
            f"node {some(map(radios.name, lacking))}: timed slots need a sample clock, which "
            f"{kinds} radios lack; use --slots barrier, or USRPs (--emulate usrp to rehearse)"
        )
    clock = CommonTime(radios, nodes)
    settings = radios.specs[nodes[0]].settings
    packet_s = Modem(settings).capture_length(1) / settings.sample_rate_hz if packets else 0.0
    clock.least_capture_s = max(radios.reading_s, form.capture_s if form else packet_s)
    if (needed_s := clock.shortest_slot_s(SETTLE_S)) > control.slot_s:
        raise InputError(
            f"a timed slot of {control.slot_s:g} s cannot hold a capture and the radios' lead_s, "
            f"which take {needed_s:.4f} s; raise --slot-s (`sdrmaxlsp doctor` recommends one)"
        )
    if unlocked := [node for node in nodes if clock.clocks[node].locked is False]:
        raise RunFault(
            f"node {some(map(radios.name, unlocked))}: lost the lock to its 10 MHz reference; "
            "check the cable"
        )
    if control.clock == "pps" and (bare := [n for n in nodes if not clock.clocks[n].has_pps]):
        raise InputError(
            f'node {some(map(radios.name, bare))}: clock = "pps" needs a PPS on every node; give '
            'it the option time_source = "external" or "gpsdo", or set clock = "auto"'
        )
    return clock


class _Keeper:
    """Orders batches, and publishes only the slots that every node kept."""

    def __init__(
        self, radios: Radios, clock: CommonTime, plans: Plans, tally: Tally, packets: bool
    ) -> None:
        self.tally, self._packets = tally, packets
        self._radios, self._clock, self._plans = radios, clock, plans
        self._slot_s = self._lead_s = radios.control.slot_s
        self._most = max(int(_BATCH_S / self._slot_s), 2)
        self._count = min(_FIRST_COUNT, self._most)
        self._clipped: int | None = None
        """The slot that is to be repeated alone, since a node wants it at a lower RX gain."""

    def keep_batch(self, first: int) -> None:
        """Keep slots from ``first`` on, and publish those that stand."""
        radios = self._radios
        self._insist_on_pps()
        duration = self.tally.duration
        count = self._count if duration is None else min(self._count, duration - first)
        retake, packets = first == self._clipped, self._packets
        count = 1 if retake else count
        if duration is not None:
            radios.clock.idle(first - self.tally.last_slot - 1, radios.reading_s)
        radios.clock.flow(self._slot_s)
        beat = self._clock.beat(count, self._slot_s, self._lead_s)
        requests = {
            service: t.RunSlots(first, replace(beat, starts_s=own), packets, retake)
            for service, own in radios.split(beat.starts_s).items()
            if self._plans.by_service[service].wake is not None
        }
        ordered = time.perf_counter()
        replies = radios.ask(requests, t.RanSlots)
        took_s = time.perf_counter() - ordered
        self._plans.by_service |= {service: reply.plan for service, reply in replies.items()}

        good, voided = self._verdict(replies)
        clips = [len(reply.slots) for reply in replies.values() if reply.clipped]
        if clipped := bool(clips) and (min(clips) < good or not voided):
            good, voided = min(clips), {}
        for step in range(good):
            kept = [reply.slots[step] for reply in replies.values() if step < len(reply.slots)]
            events = [event for slot in kept for event in slot.events]
            decided = [report for slot in kept for report in slot.decided]
            slack_s = {node: s for slot in kept for node, s in slot.slack_s.items()}
            moves = [move for slot in kept for move in slot.moves]
            radios.clock.tick(radios.reading_s)
            self.tally.publish(Step(first + step, True, events, decided, slack_s, moves))
        if good:
            radios.slot_stands({})
            self._clipped = None
        if voided and not radios.slot_stands(voided):
            self._plans.rewind(first + good)
        self._adapt(took_s - beat.span_s, voided_at_once=bool(voided) and not good)
        if clipped:
            # The others went on to the end of the batch, and all of that is lost.
            radios.spend_on_retakes(max(max(len(r.slots) for r in replies.values()) - good, 1))
            self._plans.rewind(first + good)
            self._clipped, self._count = first + good, 1

    def _verdict(self, replies: Mapping[int, t.RanSlots]) -> tuple[int, dict[int, m.Voided]]:
        """How many slots of a batch stand, and the services that voided the next one."""
        good, voided = max(len(reply.slots) for reply in replies.values()), {}
        if failed := [(len(r.slots), s, r.voided) for s, r in replies.items() if r.voided]:
            good, service, first = min(failed)
            voided[service] = first
        for node in self._clock.refresh():
            good, problem, service = 0, STRAYED, self._radios.service_of[node]
            if fault := voided.get(service):
                # A B2xx that was reopened starts its clock again, so both are told.
                cause = f"{fault.problem.detail}; then {STRAYED.cause}"
                problem = Problem(cause, STRAYED.remedy)
            voided[service] = m.Voided(problem, node)
        return good, voided

    def _adapt(self, overrun_s: float, voided_at_once: bool) -> None:
        """Long batches save lead time. Short ones let silent stretches be jumped over sooner."""
        lead_s = min(3 * self._lead_s, LONGEST_LEAD_S) if voided_at_once else 0.9 * self._lead_s
        self._lead_s = max(lead_s, self._slot_s)
        busy = (self._plans.wake or 0) <= self.tally.last_slot + 2
        if overrun_s > self._radios.control.timeout_s / 3:
            self._count = max(self._count // 2, 2)
        else:
            self._count = min(2 * self._count if busy else _FIRST_COUNT, self._most)

    def _insist_on_pps(self) -> None:
        radios, faults = self._radios, self._clock.pps_faults
        if radios.control.clock == "pps" and faults:
            raise RunFault.of(*(Problem.from_text(x, radios.name(n)) for n, x in faults.items()))
