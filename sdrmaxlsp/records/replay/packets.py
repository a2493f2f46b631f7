"""Decides a recorded run with traffic again, and counts its packets again."""

from collections.abc import Iterator

from sdrmaxlsp.controller.slots.tally import Step
from sdrmaxlsp.protocols import steps
from sdrmaxlsp.protocols.api import Protocol, TrafficProtocol
from sdrmaxlsp.records import verdicts
from sdrmaxlsp.records.central import Dispatcher
from sdrmaxlsp.records.ledger import Ledger
from sdrmaxlsp.records.reader import Record
from sdrmaxlsp.records.replay.slots import Difference, SlotReplay
from sdrmaxlsp.wire.messages import Start

_TOTALS = (
    "offered",
    "delivered",
    "lost",
    "queued",
    "throughput",
    "mean_delay_slots",
    "p99_delay_slots",
    "links",
)


def replay_traffic(
    record: Record, start: Start, protocol: Protocol
) -> tuple[Difference | None, int]:
    """The first difference, and how many actions came out as recorded."""
    ledger = (
        Ledger(start, protocol.is_control)
        if isinstance(protocol, TrafficProtocol)
        else Ledger(start)
    )

    def counted() -> Iterator[Step]:
        for entry in record.slots():
            ledger.step(entry.step)
            yield entry.step

    if isinstance(protocol, TrafficProtocol):
        player = SlotReplay(record.testbed, start, protocol)
        difference, actions = player.play(counted(), to_the_end=False), player.actions
    else:
        instance = verdicts.true_instance(record.testbed, start.seed)
        difference, actions = _dispatch(Dispatcher(protocol, instance, start), counted())  # type: ignore[arg-type]
    if difference or not record.traffic or record.cut_at is not None or record.traffic.interrupted:
        return difference, actions
    ledger.pass_to(record.header.load.duration if record.header.load else 0)
    again = ledger.result()
    for key in _TOTALS:
        if (old := getattr(record.traffic, key)) != (new := getattr(again, key)):
            if key == "links":
                name = next(name for name in old if old[name] != new[name])
                return Difference("one count of packets", "another", link=name), actions
            return Difference(f"{key} = {old}", f"{key} = {new}"), actions
    return None, actions


def _dispatch(dispatcher: Dispatcher, recorded: Iterator[Step]) -> tuple[Difference | None, int]:
    actions = 0
    for step in (step for step in recorded if step.slot >= 0):
        actions += len(dispatcher.choose(step.slot))
        delivered = [link for kind, link, _ in step.moves if kind == steps.DELIVERED]
        if sorted(dispatcher.settle(step.slot, delivered).moves) != sorted(step.moves):
            return Difference("one set of packets", "another", step.slot), actions
    return None, actions
