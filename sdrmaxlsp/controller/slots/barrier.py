"""Barrier slots: every transmitter is on before anyone senses, and off before the next reading."""

from collections.abc import Mapping

from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.controller.slots.tally import Step, Tally
from sdrmaxlsp.protocols.steps import Plan
from sdrmaxlsp.wire import messages as m

_RUN = 64
"""The most slots that a simulator in this process plays between two requests."""


def run_barrier(radios: Radios, starts: Mapping[int, m.Start], tally: Tally) -> None:
    """Keep the slots until every program has ended. The controller decides nothing."""
    plans: dict[int, Plan] = {}

    def ask(requests: Mapping[int, m.Request], step: Step) -> None:
        for service, reply in radios.ask(requests, m.Stepped).items():
            plans[service] = reply.plan
            if reply.events or reply.decided or reply.moves:
                step.events.extend(reply.events)
                step.decided.extend(reply.decided)
                step.moves.extend(reply.moves)

    def readers(slot: int) -> list[int]:
        return [service for service, plan in plans.items() if plan.wants(slot)]

    def keep_whole(step: Step, senders: list[int]) -> None:
        """No program learns anything before the senders have confirmed their bursts."""

        def attempt() -> None:
            ask(dict.fromkeys(senders, m.Key(step.slot, hold=True)), step)
            ask(dict.fromkeys(readers(step.slot), m.Read(step.slot, hold=True)), step)

        radios.without_gaps(attempt, lambda: senders)
        ask(dict.fromkeys(readers(step.slot), m.Commit(step.slot)), step)

    step = Step(-1, False)
    ask(starts, step)
    tally.publish(step)

    keyed: list[int] = []
    alone = len(radios.transport.services) == 1
    while True:
        wake = min([plan.wake for plan in plans.values() if plan.wake is not None], default=None)
        if (slot := tally.next_slot(wake)) is None:
            break
        if tally.pause_is_due():
            radios.ask(dict.fromkeys(keyed, m.Unkey()), m.Unkeyed)
            tally.between()
        due = [service for service, plan in plans.items() if plan.wake == slot]
        senders = [service for service in due if plans[service].transmits]
        step = Step(slot, tally.every_slot or bool(senders) or any(plans[s].insists for s in due))
        if tally.duration is not None:  # Traffic's silent slots take their time too.
            radios.clock.idle(slot - tally.last_slot - step.on_air, radios.reading_s)
        if step.on_air:
            radios.clock.tick(radios.reading_s)
        if not step.on_air:
            ask(dict.fromkeys(due + keyed, m.Skip(slot)), step)
        elif radios.may_gap and senders:
            keep_whole(step, senders)
        elif alone:
            reply = radios.ask({0: m.Play(slot, 1 if radios.clock.eventful else _RUN)}, m.Stepped)[
                0
            ]
            for played in range(slot, slot + reply.more):
                radios.clock.tick()
                tally.publish(Step(played, True))
            plans[0] = reply.plan
            step = Step(slot + reply.more, True, reply.events, reply.decided, moves=reply.moves)
        else:
            ask(dict.fromkeys(senders + keyed, m.Key(slot)), step)
            ask(dict.fromkeys(readers(slot), m.Read(slot)), step)
        keyed = [] if radios.may_gap else senders
        tally.publish(step)
    tally.collect(radios, starts)
