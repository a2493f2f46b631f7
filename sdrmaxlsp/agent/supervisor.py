"""A process that outlives its agent, and mutes a radio that would go on transmitting without it.

The agent writes the radio's spec to the supervisor's standard input, and then one letter at a time.
"""

import contextlib
import errno
import os
import select
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence

import msgspec

from sdrmaxlsp.child import child_command
from sdrmaxlsp.errors import InputError, RadioError
from sdrmaxlsp.plugins import load_plugin
from sdrmaxlsp.radio.base import RadioSpec, driver_class
from sdrmaxlsp.tracing.lines import log
from sdrmaxlsp.tracing.session import inherited

FROZEN_S = 0.7
"""How long an agent may be silent while its radio transmits."""

ON, OFF, MUTE_NOW = b"1", b"0", b"!"
_STAND_DOWN, _READY, _TOOK_OVER = b"q", b"r", b"m"
_TRY_FOR_S = 5.0
_LAST_CHANCE_S = 0.1
_NAP_S = 0.03
"""Letters gather for this long, since waking for each would slow the slots. A death wakes it."""


def silencer(driver: str) -> Callable[[RadioSpec], None] | None:
    """How to mute a device that keeps transmitting when its process dies. None for any other."""
    load_plugin("radios", driver)
    kind = driver_class(driver)
    return kind.silence if kind.keeps_transmitting else None


class Supervisor:
    """The agent's end. Until the first ``tell``, the supervisor leaves the radio alone."""

    def __init__(self, spec: RadioSpec, keep_fds: Sequence[int] = ()) -> None:
        # Its own session spares it from signals that are sent to the agent's group.
        self._process = subprocess.Popen(
            child_command(__name__),
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            pass_fds=keep_fds,
            start_new_session=True,
        )
        assert self._process.stdin and self._process.stdout
        self._to, self._from = self._process.stdin, self._process.stdout
        self.tell(msgspec.json.encode(spec) + b"\n")

    def wait_until_ready(self) -> None:
        if self._from.read(1) != _READY:
            raise RadioError("its supervisor did not start, so the radio is not used")
        os.set_blocking(self._to.fileno(), False)
        os.set_blocking(self._from.fileno(), False)

    def tell(self, letter: bytes) -> None:
        with contextlib.suppress(OSError, ValueError):
            self._to.write(letter)

    def trouble(self) -> str:
        """Why the radio can no longer be trusted to be as the agent left it, if it cannot."""
        try:
            word = self._from.read(1)
        except ValueError:
            return ""
        if word is None:
            return ""
        if word == _TOOK_OVER:
            return "its agent was frozen while transmitting, so the supervisor muted the radio"
        return "its supervisor was killed, so the radio is not used"

    def close(self, muted: bool) -> bool:
        """Unless the radio is ``muted``, the supervisor tries. False if it may still be on."""
        if muted:
            self.tell(_STAND_DOWN)
        self._to.close()
        try:
            self._process.wait(2 * _TRY_FOR_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._from.close()
        return muted or self._process.returncode == 0


def _silence(spec: RadioSpec, transmitting: bool) -> bool:
    """Whether the radio is now silent."""
    silence, deadline = silencer(spec.driver), time.monotonic() + _TRY_FOR_S
    assert silence
    while True:
        try:
            silence(spec)
        except (RadioError, InputError) as error:
            if transmitting and time.monotonic() < deadline:
                time.sleep(0.1)
                continue
            if transmitting:
                print(f"warning: {error}. It may still be transmitting: unplug it", file=sys.stderr)
                return False
        return True


def _say(letter: bytes) -> None:
    with contextlib.suppress(OSError):
        os.write(1, letter)


def main() -> None:
    # A logout, systemd or pkill signals every process at once.
    for number in signal.valid_signals() - {signal.SIGKILL, signal.SIGSTOP, signal.SIGCHLD}:
        signal.signal(number, signal.SIG_IGN)
    if not (line := os.fdopen(0, "rb", buffering=0, closefd=False).readline()):
        return
    spec = msgspec.json.decode(line, type=RadioSpec)
    with inherited("supervisor", spec.node):
        # Load now whatever muting needs, so that no import stands between a death and the silence.
        with contextlib.suppress(InputError):
            driver_class(spec.driver).prepare_to_silence()
        _say(_READY)
        silent = _watch(spec)
    if not silent:
        sys.exit(1)


def _watch(spec: RadioSpec) -> bool:
    """Until the agent has gone. Returns whether the radio is silent."""
    state, agent = b"", os.getppid()
    while True:
        if select.select([0], [], [], FROZEN_S - _NAP_S if state == ON else None)[0]:
            letters = os.read(0, 4096)
            if _STAND_DOWN in letters:
                return True
            if not letters:
                return not state or _silence(spec, transmitting=state == ON)
            if MUTE_NOW not in letters:
                state = letters[-1:]
                _agent_gone(within_s=_NAP_S)
                continue
        # The agent must learn of this before it can report a transmission as whole.
        _say(_TOOK_OVER)
        log.info("its agent is frozen or stuck, so the supervisor mutes")
        if _mute_in_its_place(spec, agent):
            state = OFF
        elif _agent_gone():
            return False
        else:
            state = ON


def _mute_in_its_place(spec: RadioSpec, agent: int) -> bool:
    """Only one process at a time can reach a Pluto on USB, so the agent may have to end first."""
    silence = silencer(spec.driver)
    assert silence
    try:
        silence(spec)
        return True
    except (RadioError, InputError) as error:
        claimed = getattr(error.__cause__, "errno", None) == errno.EBUSY
    if claimed and _agent_mutes():
        return True
    if claimed and os.getppid() == agent:
        with contextlib.suppress(OSError):
            os.kill(agent, signal.SIGKILL)
            print("error: an agent was stuck on the air, so it was ended", file=sys.stderr)
    return _silence(spec, transmitting=True)


def _agent_mutes() -> bool:
    """Whether the agent, which may only have been slow, now says that it has muted."""
    deadline = time.monotonic() + _LAST_CHANCE_S
    while (left_s := deadline - time.monotonic()) > 0 and select.select([0], [], [], left_s)[0]:
        if not (letters := os.read(0, 4096)):
            break
        if letters.rstrip(MUTE_NOW).endswith((OFF, _STAND_DOWN)):
            return True
    return False


def _agent_gone(within_s: float = 0.0) -> bool:
    poller = select.poll()
    poller.register(0, select.POLLHUP)
    return bool(poller.poll(1000 * within_s))
