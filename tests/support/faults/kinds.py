"""Each fault: how it is injected, and how the run must then end."""

import contextlib
import os
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass

from support.faults.lab import TIMEOUT_S
from support.faults.process import working_in

NOTICE_S = 2.0
"""What a run may take to end, beyond any time-out that it has to wait for."""
RELEASE_S = 3.0
"""How long a controller waits for an agent to confirm that its radio is closed."""
MUTE_S = 1.0
OUTSIDE_DBM = -85.0
FAULTS = {}

_PLUTO = ("pluto",)
_VOIDING = {"pluto": ["stuck", "disconnect"], "usrp": ["overflow", "underflow", "timeout"]}
"""The first of each spoils every reading."""


@dataclass(frozen=True)
class Fault:
    """``strike`` gets the ``Injection``, and leaves on its ``repairs`` whatever undoes it."""

    strike: Callable
    statuses: tuple[int, ...] = (1,)
    cause: str = ""
    """A pattern that the error must hold, on the line that names the node."""
    names_node: bool = True
    alone: bool = True
    """No other node may be blamed."""
    timeouts: int = 0
    """How many times ``timeout_s`` may pass before the fault is noticed."""
    extra_s: float = 0.0
    mutes: bool = True
    """Whether the node's radio must be off within ``MUTE_S``."""
    unreachable: bool = False
    """The radio does not obey, so it may stay on until it is repaired."""
    relayed: bool = False
    own_agent: bool = False
    """The controller starts the node's agent itself."""
    held: bool = False
    """The run waits at its slot until ``strike`` returns."""
    on_air: bool = False
    """The node must be transmitting."""
    slots: range | None = None
    """The only slots after which it may strike."""
    max_on_s: float = 60.0
    radios: tuple[str, ...] = ("pluto", "usrp")

    def ends_within_s(self, timeout_s):
        """A controller also waits for the agents that it started to exit."""
        return NOTICE_S + self.timeouts * timeout_s + self.extra_s + RELEASE_S * self.own_agent


def fault(**expected):
    def register(strike):
        FAULTS[strike.__name__.replace("_", "-")] = Fault(strike, **expected)
        return strike

    return register


@fault(cause="was killed")
def agent_killed(injection):
    injection.signal_agent(signal.SIGKILL)


@fault(cause="was killed", own_agent=True)
def own_agent_killed(injection):
    injection.signal_agent(signal.SIGKILL)


@fault(cause="frozen", timeouts=1)
def agent_frozen(injection):
    injection.signal_agent(signal.SIGSTOP)
    injection.repairs.callback(injection.signal_agent, signal.SIGCONT)


@fault(cause="frozen", timeouts=1, own_agent=True)
def own_agent_frozen(injection):
    injection.signal_agent(signal.SIGSTOP)


@fault(cause="ended by SIG")
def agent_signalled(injection):
    injection.signal_agent(injection.rng.choice([signal.SIGTERM, signal.SIGINT, signal.SIGHUP]))
    injection.repairs.callback(injection.lab.agents[injection.node].wait)


@fault(cause="supervisor was killed", held=True, radios=_PLUTO)
def supervisor_killed(injection):
    for pid, parent in working_in(injection.lab.folder).items():
        if parent == injection.agent_pid:
            os.kill(pid, signal.SIGKILL)


@fault(cause="limit of", own_agent=True, on_air=True, held=True, mutes=False, max_on_s=2.0)
def on_air_too_long(injection):
    injection.mute_within_s = 2.0 + MUTE_S
    injection.await_silence()
    injection.restart_clock()


@fault(cause="cannot use the Pluto|USRP", extra_s=RELEASE_S)
def radio_unplugged(injection):
    injection.break_radio("unplug")


@fault(
    cause="cannot use the Pluto", extra_s=RELEASE_S, mutes=False, unreachable=True, radios=_PLUTO
)
def radio_link_lost(injection):
    """It keeps its power, and so its gain."""
    injection.break_radio("disconnect")


@fault(
    cause="cannot use the Pluto",
    extra_s=RELEASE_S,
    mutes=False,
    unreachable=True,
    radios=_PLUTO,
    on_air=True,
)
def radio_link_returns(injection):
    """Long after the run has ended, with the radio still on."""
    injection.break_radio("disconnect")
    injection.repairs.callback(time.sleep, 6)


@fault(
    cause="late|does not answer|frozen",
    timeouts=1,
    extra_s=RELEASE_S,
    mutes=False,
    unreachable=True,
)
def radio_frozen(injection):
    injection.break_radio("freeze")


@fault(statuses=(0,), mutes=False)
def late_once(injection):
    injection.break_radio("late", times=1, seconds=0.3)


@fault(
    cause="late|voids a slot|voided", timeouts=1, extra_s=RELEASE_S, mutes=False, unreachable=True
)
def late_always(injection):
    injection.break_radio("late", seconds=injection.lab.timeout_s + 1)


@fault(statuses=(0, 1), cause="voids a slot that cannot be repeated", mutes=False, extra_s=1.0)
def voided_once(injection):
    injection.break_radio(injection.rng.choice(_VOIDING[injection.radio]), times=1)


@fault(cause="so the run is invalid", mutes=False, extra_s=2.0)
def voided_always(injection):
    injection.break_radio(_VOIDING[injection.radio][0])


@fault(statuses=(0, 1), cause="cannot be repeated", mutes=False, extra_s=8.0, radios=_PLUTO)
def link_half_open(injection):
    """iiod keeps the old buffers for longer than the run's time-out."""
    injection.break_radio("half_open", times=1, seconds=TIMEOUT_S + 2)


@fault(statuses=(0,), mutes=False, radios=("usrp",))
def late_for_good(injection):
    injection.break_radio("stays_late", times=1)


@fault(cause="cut off", timeouts=1, relayed=True)
def node_cut_off(injection):
    injection.relay.cut = True


@fault(statuses=(0,), relayed=True, mutes=False)
def old_messages(injection):
    injection.relay.echo = injection.rng
    injection.repairs.callback(_was_repeated, injection)


def _was_repeated(injection):
    assert injection.relay.repeated or injection.outcome.problems, "nothing was injected"


@fault(
    statuses=(2,), cause=r"wire version \d\).*wire version \d\)", relayed=True, extra_s=RELEASE_S
)
def other_version(injection):
    injection.relay.other_version = True


@fault(statuses=(-signal.SIGKILL,), names_node=False)
def controller_killed(injection):
    injection.controller.signal(signal.SIGKILL)


@fault(statuses=(-signal.SIGKILL,), names_node=False, own_agent=True)
def controller_killed_with_own_agent(injection):
    injection.controller.signal(signal.SIGKILL)


@fault(statuses=(-signal.SIGKILL,), names_node=False, mutes=False)
def controller_restarted(injection):
    injection.controller.signal(signal.SIGKILL)
    injection.successor = injection.lab.run(injection.testbed)
    injection.resources.callback(injection.successor.close)


@fault(cause="heard nothing from the controller", on_air=True, held=True)
def controller_frozen(injection):
    injection.controller.signal(signal.SIGSTOP)
    injection.await_silence()
    injection.controller.signal(signal.SIGCONT)
    injection.restart_clock()


@fault(cause="Aborted|nterrupted", names_node=False, own_agent=True)
def ctrl_c(injection):
    injection.controller.signal(injection.rng.choice([signal.SIGINT, signal.SIGTERM]))


@fault(statuses=(0,), held=True, mutes=False)
def second_controller(injection):
    with contextlib.closing(injection.lab.run(injection.testbed)) as second:
        refused = second.wait() == 1 and "another controller holds it" in second.errors
        if not refused or second.slots:
            injection.note("hang", f"a second controller was not refused: {second.errors}")


@fault(cause="sdrmaxlsp stop", names_node=False, alone=False, held=True, mutes=False)
def stop_command(injection):
    with contextlib.closing(injection.lab.command("stop", injection.testbed)) as stop:
        if stop.wait() != 0 or injection.lab.air.emitting():
            injection.note("radio", f"stop did not silence the testbed: {stop.errors}")
    injection.restart_clock()


@fault(statuses=(0,), mutes=False, held=True)
def interference(injection):
    """It lasts to the end of the run."""
    injection.outside_mw = 10 ** (OUTSIDE_DBM / 10)
    injection.lab.air.interfere(OUTSIDE_DBM)
    injection.repairs.callback(injection.lab.air.interfere, None)


@fault(statuses=(0,), mutes=False, held=True, slots=range(14))
def interference_before(injection):
    """It begins during the first quiet check, and has gone by the second."""
    interference(injection)
    injection.controller.resume()
    injection.controller.held()
    injection.repairs.close()


PAIRED = (
    *("agent-killed", "agent-frozen", "agent-signalled", "radio-unplugged", "radio-link-lost"),
    *("radio-frozen", "late-once", "voided-once", "voided-always", "controller-killed"),
)
"""Any two of these can strike two nodes at once. Name them as ``one+other``."""
WHILE_OPENING = (
    *("agent-killed", "own-agent-killed", "agent-signalled", "radio-unplugged", "radio-link-lost"),
    *("radio-frozen", "late-once", "voided-always", "controller-killed", "ctrl-c"),
    "controller-killed-with-own-agent",
)
"""These can strike while the node's radio opens. Name them as ``one@open``."""


def faults_of(name):
    return [FAULTS[one] for one in name.removesuffix("@open").split("+")]
