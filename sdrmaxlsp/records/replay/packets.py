"""Decides a recorded run with traffic again, and counts its packets again."""

from collections.abc import Iterator

from sdrmaxlsp.controller.slots.tally import Step
from sdrmaxlsp.protocols import steps
from sdrmaxlsp.protocols.api import Protocol, TrafficProtocol
from sdrmaxlsp.records import entries, goodput
from sdrmaxlsp.records.central import Dispatcher
from sdrmaxlsp.records.ledger import Ledger
from sdrmaxlsp.records.reader import Record
from sdrmaxlsp.records.replay.slots import Difference, SlotReplay
from sdrmaxlsp.records.traffic import Traffic
from sdrmaxlsp.records.tuned import tuned_instance
from sdrmaxlsp.wire.messages import Start

_TOTALS = (
    "offered",
    "delivered",
    "lost",
    "queued",
    "throughput",
    "mean_delay_slots",
    "p99_delay_slots",
    "delivered_bytes",
    "goodput_bps",
    "mean_delay_s",
    "p99_delay_s",
    "datagrams",
    "links",
)


def replay_traffic(
    record: Record, start: Start, protocol: Protocol
) -> tuple[Difference | None, int]:
    """The first difference, and how many actions came out as recorded."""
    ledger = Ledger(start, protocol)

    def counted() -> Iterator[Step]:
        for entry in record.slots():
            ledger.step(entry.step)
            yield entry.step

    if isinstance(protocol, TrafficProtocol):
        player = SlotReplay(record.testbed, start, protocol)
        difference, actions = player.play(counted(), to_the_end=False), player.actions
    else:
        instance = tuned_instance(record.testbed, start.seed)
        difference, actions = _dispatch(Dispatcher(protocol, instance, start), counted())  # type: ignore[arg-type]
    if difference or not record.traffic or record.cut_at is not None or record.traffic.interrupted:
        return difference, actions
    load, piped = record.header.load, record.header.pipes
    ledger.pass_to(record.traffic.slots if piped else load.duration if load else 0)
    again = _in_seconds(ledger.result(), record, record.traffic)
    for key in _TOTALS:
        if (old := getattr(record.traffic, key)) != (new := getattr(again, key)):
            if key == "links":
                name = next(name for name in old if old[name] != new[name])
                return Difference("one count of packets", "another", link=name), actions
            return Difference(f"{key} = {old}", f"{key} = {new}"), actions
    return None, actions


def _in_seconds(again: Traffic, record: Record, recorded: Traffic) -> Traffic:
    """Only the length of a slot is taken from the recorded result. Earlier releases gave none."""
    load, piped, slot_s = record.header.load, record.header.pipes, recorded.slot_s
    if slot_s is None or not (load and record.ready):
        return again
    if not (piped and piped.has_pipes):
        form = record.ready.start.form if load.mode else None
        return goodput.of_packets(again, slot_s, goodput.bytes_in(form))
    flows = goodput.Flows(len(again.links), load.queue_limit, recorded.time_simulated)
    for entry in record.entries():
        if isinstance(entry, entries.Datagrams):
            flows.add(entry.passages)
    return flows.fill(again, slot_s)


def _dispatch(dispatcher: Dispatcher, recorded: Iterator[Step]) -> tuple[Difference | None, int]:
    actions = 0
    for step in (step for step in recorded if step.slot >= 0):
        actions += len(dispatcher.choose(step.slot))
        delivered = [link for kind, link, _ in step.moves if kind == steps.DELIVERED]
        dispatcher.admit(again := dispatcher.settle(step.slot, delivered), step.moves)
        if sorted(again.moves) != sorted(step.moves):
            return Difference("one set of packets", "another", step.slot), actions
    return None, actions
