"""Barrier slots: every transmitter is on before anyone senses, and off before the next reading."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import msgspec

from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.protocols.steps import EndReport, Event, Plan
from sdrmaxlsp.wire import messages as m


class Step(msgspec.Struct, frozen=True, omit_defaults=True):
    """One slot in which something happened. Slot -1 holds the programs that ended at once."""

    slot: int
    on_air: bool
    """False if the slot was jumped over, so that the readings are the nodes' noise floors."""
    events: list[Event] = []
    decided: list[EndReport] = []
    slack_s: dict[int, float] = {}
    """Timed slots only: how long before its deadline each node had its command queued."""


@dataclass
class Tally:
    """What a slot keeper counts. Closing slots are those from the protocol's own count on."""

    last_slot: int = -1
    slots_on_air: int = 0
    closing_slots_on_air: int = 0
    seconds: float = 0.0
    """From the first slot to the last before the closing slots."""
    reports: list[EndReport] = field(default_factory=list)
    clipped: dict[int, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def run_barrier(
    radios: Radios,
    starts: Mapping[int, m.Start],
    counted_slots: int | None,
    every_slot: bool,
    on_step: Callable[[Step], None],
) -> Tally:
    """Keep the slots until every program has ended. The controller decides nothing."""
    tally = Tally()
    plans: dict[int, Plan] = {}

    def ask(requests: Mapping[int, m.Request], step: Step) -> None:
        for service, reply in radios.ask(requests, m.Stepped).items():
            plans[service] = reply.plan
            step.events.extend(reply.events)
            step.decided.extend(reply.decided)

    def publish(step: Step) -> None:
        tally.reports += step.decided
        on_step(step)

    step = Step(-1, False)
    ask(starts, step)
    publish(step)

    keyed: list[int] = []
    slot, began = -1, time.perf_counter()
    while wakes := [plan.wake for plan in plans.values() if plan.wake is not None]:
        slot = slot + 1 if every_slot else min(wakes)
        due = [service for service, plan in plans.items() if plan.wake == slot]
        senders = [service for service in due if plans[service].transmits]
        step = Step(slot, every_slot or bool(senders) or any(plans[s].insists for s in due))
        if step.on_air:
            ask(dict.fromkeys(senders + keyed, m.Key(slot)), step)
            readers = [service for service, plan in plans.items() if plan.wants(slot)]
            ask(dict.fromkeys(readers, m.Read(slot)), step)
        else:
            ask(dict.fromkeys(due + keyed, m.Skip(slot)), step)
        keyed = senders
        publish(step)
        if counted_slots is None or slot < counted_slots:
            tally.slots_on_air += step.on_air
            tally.seconds = time.perf_counter() - began
        else:
            tally.closing_slots_on_air += step.on_air

    tally.last_slot = slot
    if every_slot and counted_slots is not None:
        tally.slots_on_air = counted_slots  # Those after the last action are idle, not jumped.
    for reply in radios.ask(dict.fromkeys(starts, m.Collect()), m.Collected).values():
        tally.clipped |= reply.clipped
    return tally
