"""Barrier slots: every transmitter is on before anyone senses, and off before the next reading.

A slot is two rounds, ``Key`` and ``Read``. Its senders confirm their bursts in the next slot's
``Key``, and only then is it published. After a dropout the programs are rewound. Programs that may
not be replayable are held instead, which takes a third round.

With users' data on devices, ``Read`` is split into ``Capture`` and ``Decode``. A long packet takes
about as long to load as to decode, so in ``Decode`` the senders load their next.
"""

import sys
from collections.abc import Mapping

from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.controller.slots.plans import Plans
from sdrmaxlsp.controller.slots.tally import Step, Tally
from sdrmaxlsp.wire import messages as m

_RUN = 64
"""The most slots that a simulator in this process plays between two requests."""


def run_barrier(radios: Radios, starts: Mapping[int, m.Start], tally: Tally) -> None:
    """Keep the slots until every program has ended. The controller decides nothing."""
    overlaps = not radios.simulated and any(start.piped for start in starts.values())
    _Barrier(radios, Plans(radios, starts, tally), tally, overlaps).keep_all()
    tally.collect(radios, starts)


class _Barrier:
    def __init__(self, radios: Radios, plans: Plans, tally: Tally, overlaps: bool) -> None:
        self._radios, self._plans, self._tally, self._overlaps = radios, plans, tally, overlaps
        self._plays = len(radios.transport.services) == 1 and radios.simulated
        self._passed = -1
        """The last slot whose time has passed on the air's clock. A repeat takes none."""
        self._unconfirmed: Step | None = None
        self._keyed_early: dict[int, m.Stepped] = {}
        """The replies of the services that keyed this slot as the last one was committed."""

    @property
    def _end(self) -> int:
        """An interrupt brings the end of traffic forward."""
        return sys.maxsize if self._tally.duration is None else self._tally.duration

    def keep_all(self) -> None:
        radios, tally = self._radios, self._tally
        while True:
            last = self._unconfirmed.slot if self._unconfirmed else tally.last_slot
            slot = tally.next_slot(self._plans.wake, last)
            if self._unconfirmed and (slot is None or tally.slots_to_pause() <= 1):
                radios.confirm()
                self._last_slot_stands()
            elif slot is None:
                return
            else:
                if tally.pause_is_due():
                    radios.mute()
                    radios.refuse_dropouts()
                    tally.between()
                self._keep(slot)

    def _keep(self, slot: int) -> None:
        radios, tally, plans = self._radios, self._tally, self._plans
        due = {service: plan for service, plan in plans.by_service.items() if plan.wake == slot}
        senders = [service for service, plan in due.items() if plan.transmits]
        on_air = tally.every_slot or bool(senders) or any(plan.insists for plan in due.values())
        step = Step(slot, on_air)
        if on_air and self._plays:
            return self._play(step)
        if senders and not plans.replayable:
            return self._keep_held(step, senders)
        first, asked = (m.Key(slot), senders) if on_air else (m.Skip(slot), list(due))
        plans.ask(dict.fromkeys([*asked, *radios.keyed], first), step)
        if not self._last_slot_stands():
            return None
        self._pass_time(step)
        if senders and self._overlaps:
            return self._read_while_loading(step)
        if on_air:
            plans.ask(dict.fromkeys(self._listeners(slot), m.Read(slot)), step)
        if senders:
            self._unconfirmed = step
        else:
            tally.publish(step)
        return None

    def _read_while_loading(self, step: Step) -> None:
        plans, slot, keyed = self._plans, step.slot, [*self._radios.keyed]
        plans.ask(dict.fromkeys([*self._listeners(slot), *keyed], m.Capture(slot)), step)
        unfinished = [service for service, plan in plans.by_service.items() if plan.wake == slot]
        plans.ask(dict.fromkeys([*keyed, *unfinished], m.Decode(slot)), step)
        self._unconfirmed = step
        self._last_slot_stands()

    def _last_slot_stands(self) -> bool:
        """Its senders have just confirmed, so publish it, or go back to it."""
        step, self._unconfirmed = self._unconfirmed, None
        if step is None:
            self._radios.refuse_dropouts()
        elif self._radios.slot_stands():
            self._tally.publish(step)
        else:
            self._plans.rewind(step.slot)
            return False
        return True

    def _keep_held(self, step: Step, senders: list[int]) -> None:
        """No program learns anything before the senders have confirmed their bursts."""
        radios, tally, plans, slot = self._radios, self._tally, self._plans, step.slot

        def attempt() -> list[int]:
            early, self._keyed_early = self._keyed_early, {}
            late = [service for service in [*senders, *radios.keyed] if service not in early]
            replies = early | plans.ask(dict.fromkeys(late, m.Key(slot, hold=True)), step)
            holding = [service for service, reply in replies.items() if reply.holds]
            listeners = [service for service in self._listeners(slot) if service not in holding]
            plans.ask(dict.fromkeys(listeners, m.Read(slot, hold=True)), step)
            return holding + listeners

        self._pass_time(step)
        holders = radios.until_whole(attempt)
        # The round that releases the programs also keys the next slot, if that follows at once.
        goes_on = slot + 1 < self._end and tally.slots_to_pause() > 1
        requests: dict[int, m.Request] = {
            service: m.Key(slot + 1, hold=True)
            for service, plan in plans.by_service.items()
            if goes_on and plan.transmits and plan.wake == slot + 1
        }
        replies = plans.ask(requests | dict.fromkeys(holders, m.Commit(slot, goes_on)), step)
        radios.refuse_dropouts()
        self._keyed_early = {
            service: reply
            for service, reply in replies.items()
            if goes_on and reply.plan.transmits and reply.plan.wake == slot + 1
        }
        tally.publish(step)

    def _play(self, step: Step) -> None:
        """A simulator in this process has every radio, so it needs no rounds."""
        radios, tally, slot = self._radios, self._tally, step.slot
        most = 1 if radios.clock.eventful or tally.before else min(_RUN, tally.slots_to_pause())
        self._pass_time(step)
        reply = radios.take_step({0: m.Play(slot, min(slot + most, self._end))})[0]
        self._plans.by_service[0] = reply.plan
        for played in reply.earlier:
            tally.publish(Step(slot, True, [], played.decided, {}, played.moves))
            radios.clock.tick(radios.reading_s)
            slot += 1
        tally.publish(Step(slot, True, reply.events, reply.decided, {}, reply.moves))

    def _listeners(self, slot: int) -> list[int]:
        return [service for service, plan in self._plans.by_service.items() if plan.wants(slot)]

    def _pass_time(self, step: Step) -> None:
        radios, tally = self._radios, self._tally
        if step.slot <= self._passed:
            return
        self._passed = step.slot
        if tally.duration is not None:  # Traffic's silent slots take their time too.
            radios.clock.idle(step.slot - tally.last_slot - step.on_air, radios.reading_s)
        if step.on_air:
            radios.clock.tick(radios.reading_s)
