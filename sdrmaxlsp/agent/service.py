"""Answers the controller's requests for some radios: one in an agent, or all in one process."""

import contextlib
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from msgspec.structs import replace

from sdrmaxlsp.agent.loader import LoadedProtocol, is_path, load_protocol
from sdrmaxlsp.agent.pipes.pipes import Pipes
from sdrmaxlsp.agent.programs import Programs
from sdrmaxlsp.agent.radio_calls import carry_out
from sdrmaxlsp.agent.slot import SlotKeeper
from sdrmaxlsp.agent.timed import clocked, probe_slots, run_slots
from sdrmaxlsp.errors import InputError, RadioError, RunFault, SlotVoided, problem_of
from sdrmaxlsp.radio.bank import RadioBank
from sdrmaxlsp.radio.base import RadioSpec
from sdrmaxlsp.radio.ports import SamplePort
from sdrmaxlsp.wire import messages as m
from sdrmaxlsp.wire import timed_messages as t

R = TypeVar("R", bound=m.Request)
Handler = Callable[[Any], m.Reply]


def _on(kind: type[R], handler: Callable[[R], m.Reply]) -> tuple[type, Handler]:
    """One row of the table, which the type checker holds to its kind of request."""
    return kind, handler


class RadioService:
    """Carries out requests. Any failure mutes the radios before it is reported."""

    def __init__(
        self,
        open_bank: Callable[[Sequence[RadioSpec]], RadioBank] = RadioBank.open,
        protocols: Sequence[LoadedProtocol] = (),
    ) -> None:
        """``protocols`` are those from files. A controller can name no other file."""
        self._open_bank = open_bank
        self._protocols = {protocol.name: protocol for protocol in protocols}
        self.cancelled = threading.Event()
        """Set when an agent has lost its controller, so that a long handler can give up."""
        self._attach(RadioBank({}))

    def _attach(self, bank: RadioBank) -> None:
        self.bank = bank
        self._programs: Programs | None = None
        self._keeper = keeper = SlotKeeper(bank)
        cancelled = self.cancelled
        self.handlers = dict(
            [
                _on(m.Open, self._open),
                _on(m.SetReceivers, self._set_receivers),
                _on(m.Tune, self._tune),
                _on(m.Inspect, self._inspect),
                _on(m.Repair, lambda ask: m.Repaired(bank.radio(ask.node).repair_transmitter())),
                _on(m.CallRadio, lambda call: carry_out(bank.radio(call.node), call)),
                _on(m.Key, self._key),
                _on(m.Read, self._read),
                _on(m.Capture, lambda capture: self.programs.capture(capture.slot)),
                _on(m.Decode, lambda decode: self.programs.decode(decode.slot)),
                _on(m.Confirm, lambda _: self._after_keying(keeper.confirm())),
                _on(m.Start, self._start),
                _on(m.Commit, lambda commit: self.programs.commit(commit.slot, commit.goes_on)),
                _on(m.Rewind, lambda rewind: self.programs.rewind(rewind.slot, cancelled)),
                _on(m.Skip, lambda skip: self.programs.skip(skip.slot)),
                _on(m.Play, lambda play: self.programs.play(play)),
                _on(m.OpenPipes, self._open_pipes),
                _on(m.Admit, self._admit),
                _on(m.StopEvents, self._stop_events),
                _on(m.Collect, self._collect),
                _on(t.RunSlots, lambda order: run_slots(keeper, self.programs, order, cancelled)),
                _on(t.ProbeSlots, lambda order: probe_slots(keeper, order, cancelled)),
            ]
        )

    @property
    def programs(self) -> Programs:
        if self._programs is None:
            raise RunFault("no protocol is running on this node; start the run again")
        return self._programs

    def handle(self, request: m.Request) -> m.Reply:
        """Carry out one request. Errors come back as ``Voided`` or ``Failed``."""
        try:
            if not (pipes := self._keeper.pipes):
                return self.handlers[type(request)](request)
            asked_s, reply = time.monotonic(), self.handlers[type(request)](request)
            if isinstance(reply, m.Stepped | t.RanSlots):
                return replace(reply, passages=pipes.report(asked_s))
            return reply
        except SlotVoided as error:
            return m.Voided(error.problem, self.bank.at)
        except Exception as error:
            node = self.bank.at if isinstance(error, RadioError) else None
            self.silence()
            return m.Failed.of(problem_of(error), node, isinstance(error, InputError))

    def silence(self) -> None:
        """Mute every radio that can still be reached, and drop the programs and the pipes."""
        self._programs = None
        for node in self.bank.keyed:
            with contextlib.suppress(Exception):
                self.bank.radios[node].mute()
        self.bank.keyed.clear()
        self._close_pipes()

    def close(self) -> None:
        """Mute and release the radios."""
        bank, pipes = self.bank, self._keeper.pipes
        self._attach(RadioBank({}))
        try:
            bank.close()
        finally:
            if pipes:
                pipes.close()

    def _close_pipes(self) -> None:
        pipes, self._keeper.pipes = self._keeper.pipes, None
        if pipes:
            pipes.close()

    def _open_pipes(self, request: m.OpenPipes) -> m.PipesOpened:
        self._close_pipes()
        if not (request.ends and request.form):
            return m.PipesOpened({})
        if isinstance(port := self.bank.port(request.ends[0].node), SamplePort):
            port.warm_up(request.form)
        self._keeper.pipes = pipes = Pipes(request, request.form.data_bytes)
        return m.PipesOpened({node: one.enter for node, one in pipes.interfaces.items()})

    def _admit(self, request: m.Admit) -> m.Stepped:
        if not (pipes := self._keeper.pipes):
            raise RunFault("no pipe is open on this node; start the run again")
        pipes.follow(request.moves, request.slot)
        pipes.confirm(request.slot + 1)
        return m.Stepped(keyed=bool(self.bank.keyed), moves=[*pipes.admit(request.slot)])

    def _opened(self) -> m.Opened:
        return m.Opened({node: radio.info for node, radio in self.bank.radios.items()})

    def _open(self, request: m.Open) -> m.Opened:
        self.close()
        self._attach(self._open_bank(request.specs))
        return self._opened()

    def _set_receivers(self, request: m.SetReceivers) -> m.Opened:
        bank = self.bank
        for node, gain_db in request.gains_db.items():
            bank.radio(node).set_rx_gain(gain_db)
        if request.frequency_hz is not None:
            for node in bank.radios:
                bank.radio(node).tune_receiver(request.frequency_hz)
        if request.looks is not None:
            bank.looks = request.looks
        return self._opened()

    def _tune(self, request: m.Tune) -> m.Opened:
        for node, channel_hz in request.channels_hz.items():
            self.bank.retune(node, channel_hz)
        return self._opened()

    def _inspect(self, request: m.Inspect) -> m.Inspected:
        bank, states = self.bank, {}
        for node, topics in request.topics.items():
            state = states[node] = m.RadioState()
            for topic in topics:
                match topic:
                    case "temperature":
                        state.temperature_c = bank.radio(node).temperature_c()
                    case "clock":
                        state.clock = clocked(bank, node).clock_info()
                    case "time":
                        state.now_s = clocked(bank, node).clock_s()
                    case "pps":
                        state.pps_s = clocked(bank, node).last_pps_s()
                    case "samples":
                        bank.sample_port(node)
        return m.Inspected(states)

    def _key(self, request: m.Key) -> m.Stepped:
        if request.emissions is None:
            return self.programs.key(request.slot, request.hold)
        return self._after_keying(self._keeper.key(request.emissions, request.slot))

    def _after_keying(self, dropout: m.Voided | None) -> m.Stepped:
        return m.Stepped(keyed=bool(self.bank.keyed), dropout=dropout)

    def _read(self, request: m.Read) -> m.Stepped:
        if request.listening is None:
            return self.programs.read(request.slot, request.hold)
        try:
            heard = self._keeper.listen(request.listening, request.senders_of, request.slot)
        except SlotVoided as error:
            if request.listening.kind != "arrivals":
                raise
            # The senders are off by now, so it is the whole slot that must be repeated.
            return self._after_keying(m.Voided(error.problem, self.bank.at))
        return m.Stepped(keyed=bool(self.bank.keyed), heard=heard)

    def _start(self, start: m.Start) -> m.Stepped:
        protocol = self._find(start.protocol)
        if protocol.digest != start.digest:
            raise InputError(
                f"its copy of protocol {start.protocol} has hash {protocol.digest[:12]} and "
                f"the controller's has {start.digest[:12]}; install the same code on both"
            )
        self._programs = programs = Programs(self._keeper, protocol, start)
        return replace(programs.stepped([]), replayable=programs.replayable)

    def _find(self, name: str) -> LoadedProtocol:
        if name in self._protocols:
            return self._protocols[name]
        if not is_path(name):
            with contextlib.suppress(InputError):
                return load_protocol(name)
        raise InputError(
            f"protocol {name} is not installed on this node, and code is never sent over the "
            "wire; install it there, or start the agent with --protocol-file"
        )

    def _stop_events(self, request: m.StopEvents) -> m.Done:
        self.programs.runner.keep_events = False
        return m.Done()

    def _collect(self, request: m.Collect) -> m.Collected:
        programs, self._programs = self.programs, None
        # Every slot that counts is confirmed, so a burst that was keyed ahead may have dropped out.
        self._keeper.key({}, programs.runner.now)
        programs.runner.stop()
        limited = self._keeper.auto_range.limited
        return m.Collected(dict(programs.clipped), programs.runner.reports, limited)
