"""One fault or two in one run, at a seeded slot, and the five checks on what follows."""

import contextlib
import copy
import os
import random
import signal
import threading
import time
from dataclasses import dataclass, field

from support.faults.checks import check_ending, check_record, check_schedule
from support.faults.kinds import FAULTS, MUTE_S, faults_of
from support.faults.lab import LAST_SLOTS
from support.faults.process import PATIENCE_S, within, working_in
from support.faults.relay import Relay

CHECKS = "hang", "radio", "schedule", "record", "process"
_RACE_S = {"barrier": 0.05, "timed": 1.0}
"""A few barrier slots, or a whole batch of timed ones."""
_OPENING_S = 0.3


@dataclass
class Outcome:
    fault: str
    seed: int
    node: str = ""
    slot: int = 0
    """How many slots were over, measurement slots included."""
    on_air: bool = False
    """Whether the node was transmitting when the fault struck."""
    status: int | None = None
    ended_s: float | None = None
    muted_s: float | None = None
    problems: list[tuple[str, str]] = field(default_factory=list)
    """The check that failed, and why."""
    delays: list[str] = field(default_factory=list)
    """Stated times that were missed, which a busy machine can cause."""
    struck: bool = False

    @property
    def failed_checks(self):
        return {check for check, _ in self.problems}


def inject(lab, name, seed, on_air=False, hang_s=PATIENCE_S, settle_s=PATIENCE_S):
    """The seed picks the slot and the node. The lab is fit for another injection afterwards.

    The run has ``hang_s`` to end, and then radios and processes have ``settle_s``.
    """
    lab.revive()
    injection = Injection(lab, Outcome(name, seed), on_air, hang_s, settle_s)
    with injection.resources:
        injection.carry_out()
    if injection.outcome.problems:
        lab.reset()
    return injection.outcome


class Injection:
    """What a fault's ``strike`` works with."""

    def __init__(self, lab, outcome, on_air, hang_s, settle_s):
        self.lab, self.outcome = lab, outcome
        self.fault, *others = faults_of(outcome.fault)
        self.opening = outcome.fault.endswith("@open")
        self.rng = rng = random.Random(f"{outcome.fault} {outcome.seed}")
        self.resources = contextlib.ExitStack()
        self.repairs = self.resources.enter_context(contextlib.ExitStack())
        self.outside_mw = 0.0
        self.mute_within_s = MUTE_S if self.fault.mutes else None
        self.successor = None
        """A controller that was started after the fault, and must complete its run."""
        self._hang_s, self._settle_s = hang_s, settle_s
        self._latest = len(lab.on_air) - LAST_SLOTS - 1
        # A fault that only one kind of radio can have chooses its node first.
        taken = {rng.choice(self._prone(other)): other for other in others}
        prone = [node for node in self._prone(self.fault) if node not in taken]
        if not prone:
            prone, (other,) = self._prone(self.fault), others
            taken = {rng.choice([node for node in self._prone(other) if node not in prone]): other}
        self._senders = [[node for node in nodes if node in prone] for nodes in lab.on_air]
        self._slot, on_air = (
            (0, False) if self.opening else self._draw_slot(on_air or self.fault.on_air)
        )
        self.node = rng.choice(self._senders[self._slot] if on_air else prone)
        self.strikes = [(self.fault, self.node), *((other, node) for node, other in taken.items())]
        outcome.node = "+".join(node for _, node in self.strikes)
        self._race_s = None if on_air or self.fault.held else rng.uniform(0, _RACE_S[lab.slots])

    @property
    def radio(self):
        return self.lab.specs[self.node].driver

    def _prone(self, fault):
        return [node for node, spec in self.lab.specs.items() if spec.driver in fault.radios]

    def _draw_slot(self, must_be_on_air):
        """The protocol's slots, and slots with a sender, are few and matter most, so get more."""
        lab, rng = self.lab, self.rng
        slots = self.fault.slots or rng.choice([range(self._latest), lab.protocol_slots])
        on_air = [slot for slot in slots if self._senders[slot]]
        if must_be_on_air and not on_air:
            on_air = [slot for slot in range(self._latest) if self._senders[slot]]
        odd_round = self.outcome.seed // len(FAULTS) % 2
        if on_air and (must_be_on_air or odd_round):
            return rng.choice(on_air), True
        return rng.choice(slots), False

    def carry_out(self):
        before = self._operations()
        self._start()
        if self.opening:
            within(PATIENCE_S, lambda: self._operations() > before)
            time.sleep(self.rng.uniform(0, _OPENING_S))
            self.lab.air.impair(self.node, latency_s=0.0)
        elif not self.controller.held():
            self.note("hang", f"the run ended before the fault: {self.controller.errors}")
            return
        if (
            self._race_s is not None and not self.opening
        ):  # The fault lands anywhere within the next slots.
            self.controller.resume()
            time.sleep(self._race_s)
        with self._timing_the_radio():
            self._strike()
            self._await_end()
        self._check()

    def note(self, check, problem):
        self.outcome.problems.append((check, problem))

    def signal_agent(self, number):
        with contextlib.suppress(ProcessLookupError):
            os.kill(self.agent_pid, number)

    def break_radio(self, how, **details):
        self.lab.air.fail(self.node, how, **details)
        self.repairs.callback(self.lab.air.heal, self.node)

    def await_silence(self):
        if not within(self._settle_s, lambda: not self.lab.air.emitting()):
            self.note("radio", f"{self.lab.air.emitting()} stayed on the air")

    def restart_clock(self):
        """For a fault that kept the controller from running until now."""
        self._since = time.monotonic()

    def _operations(self):
        counts = self.lab.air.status(self.node).counts
        return counts.get("opens", 0) + counts.get("buffers_opened", 0)

    def _start(self):
        lab, fault, agents = self.lab, self.fault, {}
        if self.opening:  # So that a Pluto takes as long to open as a USRP does.
            lab.air.impair(self.node, latency_s=0.005)
        if fault.relayed:
            self.relay = self.resources.enter_context(Relay(lab.agents[self.node].address()))
            agents[self.node] = self.relay.address
        if fault.own_agent:
            lab.release(self.node)
            agents[self.node] = ""
        self.testbed = lab.testbed(agents, max_on_s=fault.max_on_s)
        self.controller = lab.run(self.testbed, {self._slot, self._latest})
        self.resources.callback(self.controller.close)

    def _strike(self):
        self.outcome.struck, self.outcome.slot = True, len(self.controller.slots)
        self.restart_clock()
        self.fault.strike(self)
        for fault, node in self.strikes[1:]:
            second = copy.copy(self)
            second.fault, second.node = fault, node
            fault.strike(second)
        self.controller.resume()
        self.controller.resume()

    @property
    def agent_pid(self):
        if not self.fault.own_agent:
            return self.lab.agents[self.node].pid
        family = working_in(self.lab.folder).items()
        return next(pid for pid, parent in family if parent == self.controller.pid)

    @contextlib.contextmanager
    def _timing_the_radio(self):
        """Ask the device itself how long it goes on transmitting."""
        outcome, air, over = self.outcome, self.lab.air, threading.Event()
        outcome.on_air, began = self.node in air.emitting(), time.monotonic()

        def watch():
            while self.node in air.emitting() and not over.wait(0.02):
                pass
            outcome.muted_s = time.monotonic() - began

        watcher = threading.Thread(target=watch)
        if timed := outcome.on_air and self._race_s is None:
            watcher.start()
        try:
            yield
        finally:
            over.set()
            if timed:
                watcher.join()
        if self.mute_within_s is None:
            outcome.muted_s = None
        elif timed and outcome.muted_s > self.mute_within_s:
            outcome.delays.append(f"muting took {outcome.muted_s:.2f} s")

    def _await_end(self):
        outcome, fault, air = self.outcome, self.fault, self.lab.air
        outcome.status = self.controller.wait(self._hang_s)
        if outcome.status is None:
            self.note("hang", f"the run was still going {self._hang_s:g} s after the fault")
            self.controller.close()
        elif outcome.status > 0:
            outcome.ended_s = time.monotonic() - self._since
            allowed_s = sum(one.ends_within_s(self.lab.timeout_s) for one, _ in self.strikes)
            if outcome.ended_s > allowed_s and not self.opening:
                outcome.delays.append(f"the run took {outcome.ended_s:.2f} s to end")
        if outcome.status is not None and outcome.status >= 0:
            if others := set(air.emitting()) - {node for _, node in self.strikes}:
                self.note("radio", f"{others} still transmitted when the controller had ended")
            if fault.own_agent and (strays := self.lab.strays()):
                self.note("process", f"{strays} outlived the controller")
        if self.successor and self.successor.wait() != 0:
            self.note("hang", f"the next controller failed: {self.successor.errors}")
        if any(one.unreachable and node in air.emitting() for one, node in self.strikes):
            # No host can mute a radio that does not answer, so a living controller must say so.
            dead = outcome.status == -signal.SIGKILL
            if not dead and "may still be transmitting" not in self.controller.errors:
                self.note("radio", f"it is on, and nobody is told: {self.controller.errors}")
            self.repairs.close()
        self.await_silence()

    def _check(self):
        lab, ended = self.lab, self.outcome.status is not None
        found = [("hang", check_ending(self.controller, self.strikes, self.opening))] * ended
        for controller in filter(None, (self.controller, self.successor)):
            found.append(("schedule", check_schedule(controller, lab.expected, self.outside_mw)))
            found.append(("record", check_record(controller)))
        self.outcome.problems += [(check, one) for check, problems in found for one in problems]
        self.repairs.close()
        if "radio" not in self.outcome.failed_checks:
            self.await_silence()
        if not within(self._settle_s, lambda: not lab.strays()):
            self.note("process", f"{lab.strays()} are left behind")
