"""Answers the controller's requests for some radios: one in an agent, or all in one process."""

import contextlib
import pkgutil
import threading
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from sdrmaxlsp.agent.loader import LoadedProtocol, is_path, load_protocol
from sdrmaxlsp.errors import InputError, RunFault, SlotVoided
from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.protocols.runner import ProgramRunner
from sdrmaxlsp.protocols.steps import Event
from sdrmaxlsp.radio.bank import RadioBank
from sdrmaxlsp.radio.base import RadioSpec
from sdrmaxlsp.radio.trim import Trim
from sdrmaxlsp.wire import messages as m


class RadioService:
    """Joins node programs to radios. Any failure mutes the radios before it is reported."""

    def __init__(
        self,
        open_bank: Callable[[Sequence[RadioSpec]], RadioBank] = RadioBank.open,
        protocols: Sequence[LoadedProtocol] = (),
    ) -> None:
        """``protocols`` are those from files. A controller can name no other file."""
        self._open_bank = open_bank
        self._protocols = {protocol.name: protocol for protocol in protocols}
        self.bank = RadioBank({})
        self.trims: dict[int, Trim] = {}
        self.clipped: Counter[int] = Counter()
        self.state: dict[str, Any] = {}
        """What handlers keep between requests, until the radios are closed."""
        self.cleanups: list[Callable[[], None]] = []
        """Called once, before the radios are silenced or closed. Threads are stopped here."""
        self.cancelled = threading.Event()
        """Set when an agent has lost its controller, so that a long handler can give up."""
        self._runner: ProgramRunner | None = None
        self._levels_db: dict[int, float] = {}
        self._listeners: tuple[int, list[int]] = (-1, [])
        self._handlers: dict[type, Callable[[Any], m.Reply]] = {
            m.Open: self._open,
            m.SetRxGain: self._set_rx_gain,
            m.Emit: self._emit,
            m.Measure: self._measure,
            m.Start: self._start,
            m.Key: self._key,
            m.Read: self._read,
            m.Skip: self._skip,
            m.Collect: self._collect,
        }

    @property
    def runner(self) -> ProgramRunner:
        if self._runner is None:
            raise RunFault("no protocol is running on this node; start the run again")
        return self._runner

    def handle(self, request: m.Request) -> m.Reply:
        """Carry out one request. Errors come back as ``Voided`` or ``Failed``."""
        try:
            if handler := self._handlers.get(type(request)):
                return handler(request)
            reply: m.Reply = pkgutil.resolve_name(request.handler)(self, request)
            return reply
        except SlotVoided as error:
            return m.Voided(str(error))
        except Exception as error:
            self.silence()
            cause = str(error) if isinstance(error, InputError | RunFault) else repr(error)
            return m.Failed(cause, isinstance(error, InputError))

    def silence(self) -> None:
        """Mute every radio that can still be reached, and drop the programs."""
        self._clean_up()
        self._runner = None
        for node in self.bank.keyed:
            with contextlib.suppress(Exception):
                self.bank.radios[node].mute()
        self.bank.keyed.clear()

    def close(self) -> None:
        """Mute and release the radios."""
        self._clean_up()
        self.state.clear()
        bank, self.bank, self._runner = self.bank, RadioBank({}), None
        bank.close()

    def _clean_up(self) -> None:
        while self.cleanups:
            with contextlib.suppress(Exception):
                self.cleanups.pop()()

    def gains_for(self, levels_db: Mapping[int, float]) -> dict[int, float]:
        """The TX gain for each node's level."""
        radios, trims = self.bank.radios, self.trims
        return {n: trims[n].gain_for(level, radios[n].info) for n, level in levels_db.items()}

    def to_mw(
        self, nodes: Sequence[int], powers: Sequence[float], levels_db: Mapping[int, float]
    ) -> dict[int, float]:
        """Readings on the testbed's scale, less the own signal of nodes that transmit."""
        trims = self.trims
        readings = {n: p * trims[n].full_scale_mw for n, p in zip(nodes, powers, strict=True)}
        for node in levels_db.keys() & readings.keys():
            leak_mw = trims[node].leak_mw * from_db(levels_db[node])
            readings[node] = max(readings[node] - leak_mw, 0.0)
        return readings

    def stepped(self, events: list[Event]) -> m.Stepped:
        """The reply to a step, with the programs that have ended since the last one."""
        runner = self.runner
        decided, runner.reports = runner.reports, []
        return m.Stepped(runner.plan(with_listens=len(self.bank.radios) == 1), events, decided)

    def _opened(self) -> m.Opened:
        return m.Opened({node: radio.info for node, radio in self.bank.radios.items()})

    def _open(self, request: m.Open) -> m.Opened:
        self.close()
        self.bank = self._open_bank(request.specs)
        return self._opened()

    def _set_rx_gain(self, request: m.SetRxGain) -> m.Opened:
        for node, gain_db in request.gains_db.items():
            self.bank.radios[node].set_rx_gain(gain_db)
        return self._opened()

    def _emit(self, request: m.Emit) -> m.Done:
        self.bank.key(request.gains_db, request.slot)
        return m.Done()

    def _measure(self, request: m.Measure) -> m.Measured:
        return m.Measured(*self.bank.sense(request.nodes, request.slot))

    def _start(self, request: m.Start) -> m.Stepped:
        protocol = self._find(request.protocol)
        if protocol.digest != request.digest:
            raise InputError(
                f"its copy of protocol {request.protocol} has hash {protocol.digest[:12]} and "
                f"the controller's has {request.digest[:12]}; install the same code on both"
            )
        self.trims, self.clipped, self._listeners = request.trims, Counter(), (-1, [])
        program = protocol.build(request.setting, request.options)
        self._runner = ProgramRunner(
            program, request.seed, request.ends, request.sensors, request.keep_events
        )
        return self.stepped([])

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

    def _key(self, request: m.Key) -> m.Stepped:
        runner, slot = self.runner, request.slot
        self._levels_db = runner.levels(slot)
        self.bank.key(self.gains_for(self._levels_db), slot)
        self._listeners = slot, runner.listeners(slot)
        # With nothing to sense, the slot is over for these nodes, which saves a round trip.
        return self.stepped([] if self._listeners[1] else runner.finish(slot, {}))

    def _read(self, request: m.Read) -> m.Stepped:
        runner, slot = self.runner, request.slot
        if runner.now >= slot:
            return self.stepped([])
        keyed_slot, nodes = self._listeners
        if keyed_slot != slot:
            nodes, self._levels_db = runner.listeners(slot), {}
        powers, clipped = self.bank.sense(nodes, slot)
        if clipped:
            self.clipped.update(clipped)
        return self.stepped(runner.finish(slot, self.to_mw(nodes, powers, self._levels_db)))

    def _skip(self, request: m.Skip) -> m.Stepped:
        self.bank.key({}, request.slot)
        return self.stepped(self.runner.finish(request.slot, None))

    def _collect(self, request: m.Collect) -> m.Collected:
        self.bank.key({}, self.runner.now)
        self._runner = None
        return m.Collected(dict(self.clipped))
