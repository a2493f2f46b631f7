"""The agent beside one radio: obeys one controller at a time, and mutes when it loses it.

The main thread reads the socket and carries out requests, with no hand-over between threads in a
slot. While it is busy with a request, the watchdog thread reads the socket in its place.
"""

import contextlib
import logging
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import zmq

from sdrmaxlsp.agent.intake import Intake
from sdrmaxlsp.agent.limiter import Limiter
from sdrmaxlsp.agent.loader import LoadedProtocol
from sdrmaxlsp.agent.relay import Relay
from sdrmaxlsp.agent.service import RadioService
from sdrmaxlsp.errors import InputError, RunFault, problem_of
from sdrmaxlsp.radio import delays
from sdrmaxlsp.tracing.lines import author, log
from sdrmaxlsp.wire import envelopes
from sdrmaxlsp.wire import messages as m

LOST_S = 0.7
"""A radio on the air is muted when its controller has been silent for this long."""
TAKEOVER_S = 2.0
"""Another controller may have the node when its holder has been silent for this long."""
FORGET_S = 30.0
"""A silent controller's radio is closed after this long."""

T = TypeVar("T")
_REMEMBERED = 256
_MOST_AT_ONCE = 200
_TRACED_STOP = envelopes.STOP, envelopes.VERSION, 1
_MORE, _NOW = int(zmq.SNDMORE), int(zmq.NOBLOCK)


@dataclass(slots=True)
class _Holder:
    """The controller that holds this node."""

    session: int
    hello: envelopes.Hello
    peer: bytes
    heard_s: float
    number: int = 0
    call: bytes = b""
    """The latest request, until the main thread takes it."""
    reply: bytes = b""
    """The answer to it, kept in case the request is repeated."""
    hushed: bool = False


class Agent:
    """``serve`` runs on the main thread, and ``tick`` on the watchdog."""

    def __init__(
        self,
        socket: "zmq.Socket[bytes]",
        intake: Intake,
        limiter: Limiter,
        protocols: Sequence[LoadedProtocol] = (),
        name: str = "",
        only_session: int | None = None,
        patient: bool = False,
    ) -> None:
        """With ``only_session``, no other controller is ever served, and that one may pause.

        A ``patient`` agent lets it pause even while the radio is on the air.
        """
        self._patient, self._intake = patient, intake
        self._checked_s = 0.0
        self.limiter = limiter
        self.closing = False
        """The radio is to be closed as soon as the main thread is free."""
        self.quitting = False
        self._socket, self._name, self._only_session = socket, name, only_session
        self._service = RadioService(limiter.open_bank, protocols)
        self._requests = envelopes.REQUESTS
        self._io = threading.Lock()
        """Held by whichever thread may use the socket and the holder."""
        self._now_s = 0.0
        self._holder: _Holder | None = None
        self._ended: dict[int, str] = {}
        self._awaiting_close: dict[bytes, int] = {}
        self._stopped = False
        self._relays: dict[int, Relay] = {}
        """By session, until the radio is closed."""

    def serve(self) -> None:
        """Until ``quit``. The radio is closed on every way out."""
        delays.listeners.append(self._announce)
        with self._io:
            try:
                while not self.quitting:
                    if self.limiter.cause and self._holder:
                        self._end(self.limiter.cause)
                    if self.closing:
                        self._close()
                    elif self._holder and self._holder.call:
                        self._carry_out(self._holder)
                    elif self._holder and self._holder.hushed:
                        self._holder.hushed = False
                        self._away(self._service.bank.interrupt)
                    elif not self._receive(0) and self.limiter.left_on and not self._holder:
                        self._away(self._mute_lost_radio)
            finally:
                self._end(self.limiter.cause or "its agent failed; see the agent's own output")
                self._close()
                delays.listeners.remove(self._announce)

    def tick(self, passed_s: float) -> None:
        """Keep the time limits, and answer for the main thread if that is busy."""
        self._now_s += passed_s
        if self._io.acquire(blocking=False):
            try:
                for _ in range(_MOST_AT_ONCE):
                    if not self._receive(_NOW):
                        break
                if self.limiter.cause and self._holder:
                    self._end(self.limiter.cause)
            finally:
                self._io.release()
        self.limiter.tick()
        if holder := self._holder:
            silent_s = self._now_s - holder.heard_s
            if silent_s > LOST_S and self.limiter.on_air and not self._patient:
                self._trip(f"it heard nothing from the controller for {LOST_S:g} s, and muted")
            elif silent_s > FORGET_S and self._only_session is None:
                self._trip(f"it heard nothing from the controller for {FORGET_S:g} s, and left")
        if self.limiter.trouble():
            self._service.cancelled.set()
            self.limiter.mute()

    def quit(self, cause: str) -> None:
        """Make ``serve`` return. From any thread."""
        self._trip(cause)
        self.quitting = True

    def _announce(self, cause: str, seconds: float) -> None:
        """ZeroMQ sends from a thread of its own, so this goes out even if UHD then blocks."""
        with self._io:
            if holder := self._holder:
                milliseconds = round(1000 * seconds)
                self._send(
                    holder.peer,
                    envelopes.pack(envelopes.DELAYED, holder.session, milliseconds, cause),
                )

    def _trip(self, cause: str) -> None:
        self.limiter.cause = self.limiter.cause or cause
        self._service.cancelled.set()

    def _carry_out(self, holder: _Holder) -> None:
        envelope, number, holder.call = holder.call, holder.number, b""
        answer = self._away(self._answer, envelope, holder.session, number)
        # A radio that was muted behind the service's back must never be reported as fine.
        if holder is self._holder and number == holder.number and not self.limiter.trouble():
            holder.reply = answer
            self._send(holder.peer, answer)

    def _answer(self, envelope: bytes, session: int, number: int) -> bytes:
        try:
            request = self._requests.read(envelope)
            if type(request) is m.CallRadio and self._only_session is None:
                raise envelopes.WireError("only a controller that started it may call its driver")
            if logged := log.isEnabledFor(logging.DEBUG):
                log.debug("request %d: %.500r", number, request)
            reply = self._service.handle(request)
            if logged:
                log.debug("reply %d: %.500r", number, reply)
            if type(reply) is not m.Failed:
                return envelopes.pack(envelopes.REPLY, session, number, reply)
        except (envelopes.WireError, TypeError) as error:
            self._service.silence()
            reply = m.Failed(str(error))
        log.info("a request failed: %s", reply.cause)
        self.limiter.mute(reply.cause)
        return envelopes.pack(envelopes.REPLY, session, number, reply)

    def _close(self) -> None:
        stopped, self._stopped = self._stopped, False
        outcome = self._away(self._close_radio, stopped)
        self.closing = self._stopped and not self.quitting
        if self.closing:
            return  # A stop came meanwhile, and is not confirmed before it has been carried out.
        for peer, session in self._awaiting_close.items():
            self._send(peer, envelopes.pack(envelopes.CLOSED, session, 0, outcome))
        self._awaiting_close.clear()
        while self._relays:
            self._relays.popitem()[1].close()

    def _close_radio(self, stopped: bool) -> m.Reply:
        was_open = bool(self._service.bank.radios)
        try:
            self.limiter.mute()
            self._service.close()
            if stopped and not was_open:
                self.limiter.silence(self._name)
        except Exception as error:
            log.info("could not close the radio: %s", error)
            return m.Failed(str(problem_of(error)))
        return m.Done()

    def _mute_lost_radio(self) -> None:
        with contextlib.suppress(RunFault, InputError):
            self.limiter.silence(self._name)
            log.info("the radio can be reached again, and was muted")

    def _away(self, work: Callable[..., T], *arguments: object) -> T:
        """Leave the socket to the watchdog during something that may take long."""
        self._io.release()
        try:
            return work(*arguments)
        finally:
            self._io.acquire()

    def _end(self, cause: str) -> None:
        """End the session, and tell its controller why."""
        self._trip(cause)
        self.closing = True
        if holder := self._holder:
            self._holder = None
            self._ended[holder.session] = cause
            self._awaiting_close[holder.peer] = holder.session
            if len(self._ended) > _REMEMBERED:
                del self._ended[next(iter(self._ended))]
            self._refuse(holder.peer, holder.session, cause)
            log.info("free again: %s", cause)

    def _receive(self, flags: int) -> bool:
        if self._checked_s != self._now_s:
            self._checked_s = self._now_s
            self._intake.check()
            self._send_notes()
        try:
            peer, envelope = self._intake.receive(flags)
        except zmq.Again:
            return False
        try:
            version, kind, session, number = envelopes.header(envelope)
        except envelopes.WireError:
            return True
        holder = self._holder
        if (
            holder
            and session == holder.session
            and version == envelopes.VERSION
            and kind != envelopes.HELLO
        ):
            holder.peer, holder.heard_s = peer, self._now_s
            if session in self._relays:
                self._relays[session].peer = peer
            if kind == envelopes.CALL:
                if number > holder.number:
                    holder.number, holder.call, holder.reply = number, envelope, b""
                    holder.hushed = False
                elif number == holder.number and holder.reply:
                    self._send(peer, holder.reply)
            elif kind == envelopes.HUSH:
                holder.hushed = number == holder.number
            elif kind == envelopes.BEAT:
                self._send(peer, envelopes.pack(envelopes.ALIVE, session, self.limiter.on_air))
            elif kind in (envelopes.RELEASE, envelopes.STOP):
                self._end("its controller released it")
        else:
            if (kind, version, number) == _TRACED_STOP and session not in self._relays:
                self._relays[session] = Relay(peer, logging.WARNING, trace=True)
            self._receive_from_other(peer, envelope, version, kind, session)
        return True

    def _receive_from_other(
        self, peer: bytes, envelope: bytes, version: int, kind: int, session: int
    ) -> None:
        if kind == envelopes.STOP:
            self._awaiting_close[peer], self._stopped = session, True
            self._end("it was silenced by `sdrmaxlsp stop`")
        elif version != envelopes.VERSION:
            self._refuse(peer, session, f"its agent runs sdrmaxlsp {envelopes.release()}", True)
        elif kind == envelopes.RELEASE and self.closing:
            self._awaiting_close[peer] = session
            self._send(peer, envelopes.pack(envelopes.ALIVE, session, self.limiter.on_air))
        elif kind == envelopes.RELEASE:
            self._send(peer, envelopes.pack(envelopes.CLOSED, session, 0, m.Done()))
        elif session in self._ended:
            self._refuse(peer, session, self._ended[session])
        elif kind == envelopes.HELLO:
            try:
                self._greet(peer, session, envelopes.HELLOS.read(envelope))
            except (envelopes.WireError, InputError) as error:
                self._refuse(peer, session, str(error), True)
        elif kind in (envelopes.CALL, envelopes.BEAT):
            self._refuse(peer, session, "its agent was restarted during the run; run again")

    def _greet(self, peer: bytes, session: int, hello: envelopes.Hello) -> None:
        holder = self._holder
        if hello.release != envelopes.release():
            raise InputError(
                f"its agent runs sdrmaxlsp {envelopes.release()} and the controller runs "
                f"{hello.release[:40]}; install the same release on both"
            )
        own = holder.hello.node if holder and holder.session == session else self._name
        if own and hello.node != own:
            raise InputError(f"that is the agent of node {own}; correct the agent's address")
        if self._only_session not in (None, session):
            raise InputError("that agent belongs to another run; correct the agent's address")
        if self._only_session is not None and self.limiter.cause:
            return self._refuse(peer, session, self.limiter.cause)
        if holder and holder.session != session:
            if self._now_s - holder.heard_s <= TAKEOVER_S:
                cause = (
                    f"another controller holds it ({holder.hello.who[:100]}); "
                    "wait for that run, or end it with `sdrmaxlsp stop`"
                )
                return self._send(peer, envelopes.pack(envelopes.BUSY, session, 0, m.Failed(cause)))
            self._end("the controller fell silent, and another took the node")
        if self.closing:
            return None  # The controller says hello until it gets an answer.
        if not holder:
            self.limiter.cause = ""
            self._service.cancelled.clear()
            self._holder = _Holder(session, hello, peer, self._now_s)
            author["node"] = hello.node[:100]
            if hello.trace or hello.log_level < logging.WARNING:
                self._relays[session] = Relay(peer, hello.log_level, hello.trace)
            log.info("held by %.100s as node %.100s", hello.who, hello.node)
        return self._send(peer, envelopes.pack(envelopes.WELCOME, session))

    def _refuse(self, peer: bytes, session: int, cause: str, bad_input: bool = False) -> None:
        self._send(peer, envelopes.pack(envelopes.REFUSED, session, 0, m.Failed(cause, bad_input)))

    def _send(self, peer: bytes, envelope: bytes) -> None:
        """A ROUTER drops what it cannot deliver. The controller then asks again."""
        if self._relays:
            self._send_notes()
        self._socket.send(peer, _MORE)
        self._socket.send(envelope)

    def _send_notes(self) -> None:
        for session, relay in self._relays.items():
            for notes in relay.news():
                envelope = envelopes.pack(envelopes.NOTES, session, 0, notes)
                self._socket.send_multipart([relay.peer, envelope])
