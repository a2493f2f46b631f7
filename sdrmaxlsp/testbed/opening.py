"""Opens a testbed's radios, and mutes and closes them on every way out."""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal

import msgspec

from sdrmaxlsp.agent.limits import Limits
from sdrmaxlsp.agent.loader import LoadedProtocol
from sdrmaxlsp.backends import EMULATED, TWIN, backend_for, is_simulated, traits_of
from sdrmaxlsp.controller.dead_radios import require_live_radios
from sdrmaxlsp.controller.in_process import InProcess
from sdrmaxlsp.controller.interrupts import interruptible
from sdrmaxlsp.controller.radios import Radios, Transport
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.radio.base import RadioInfo, RadioSpec
from sdrmaxlsp.testbed.backend import Backend, backend_class
from sdrmaxlsp.testbed.channels import crowding
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.twin import before_rehearsal, twin_of
from sdrmaxlsp.testbed.unmeasured import require_link_pairs, require_pairs_among
from sdrmaxlsp.tracing.lines import files, log, note, wanted_level
from sdrmaxlsp.tracing.session import paths
from sdrmaxlsp.wire.messages import Reply

TransportName = Literal["local", "zmq"]
DeviceName = Literal["pluto", "usrp", "sim"]
"""What to emulate. ``sim`` is the testbed's simulated twin."""

_DEVICES = {"pluto", "usrp"}


def backend_of(testbed: Testbed, emulate: DeviceName | None = None) -> str:
    """``hardware``, ``emulated``, or the name of the simulator that the nodes ask for."""
    if emulate:
        return TWIN if emulate == TWIN else EMULATED
    kinds = {backend_for(node.radio): node for node in testbed.nodes}
    if len(kinds) > 1:
        one, other, *_ = kinds.values()
        raise InputError(
            f"node {one.name} is {one.radio!r} and node {other.name} is {other.radio!r}, "
            "and those share no air",
            remedy="set radio on every node",
            place=testbed.label,
        )
    return next(iter(kinds))


def default_transport(testbed: Testbed, emulate: DeviceName | None = None) -> TransportName:
    """Vendor libraries want a process each. The simulator is quicker in one."""
    remote = emulate is None and any(node.agent for node in testbed.nodes)
    return "zmq" if remote or traits_of(backend_of(testbed, emulate)).devices else "local"


def radio_specs(
    testbed: Testbed,
    emulate: DeviceName | None = None,
    nodes: Sequence[int] | None = None,
    captures: str = "",
) -> list[RadioSpec]:
    """How to open these nodes, or all. A mixed testbed keeps its mix when it is emulated."""
    mixed = emulate != TWIN and len({node.radio for node in testbed.nodes}) > 1
    specs = []
    for index in range(len(testbed.nodes)) if nodes is None else nodes:
        node, settings = testbed.nodes[index], testbed.radio
        driver = node.radio if not emulate or (mixed and node.radio in _DEVICES) else emulate
        gains = {"tx_gain_db": node.tx_gain_db, "rx_gain_db": node.rx_gain_db}
        if own := {key: gain for key, gain in gains.items() if gain is not None}:
            settings = msgspec.structs.replace(settings, **own)
        options = node.options
        if driver != node.radio and not is_simulated(node.radio):
            # Gains and options that were meant for one make do not suit the other.
            settings = msgspec.structs.replace(settings, **dict.fromkeys(gains))
            options = {key: value for key, value in options.items() if key.startswith("sim_")}
        device = driver, node.address, node.serial
        # Where a gain is a level, a limit that is meant for a device does not fit.
        idealized = traits_of(backend_for(driver)).idealized
        limits = testbed.control.bands_hz, None if idealized else testbed.control.max_gain_db
        specs.append(RadioSpec(node.name, index, *device, settings, options, captures, *limits))
    return specs


@dataclass
class _Opened:
    """Open radios, and all that they were opened for."""

    identity: object
    specs: list[RadioSpec]
    protocols: set[str]
    lab: Backend
    carrier: Transport
    stack: contextlib.ExitStack
    infos: dict[int, RadioInfo] | None = None


_kept: ContextVar[list[_Opened] | None] = ContextVar("kept radios", default=None)


@contextlib.contextmanager
def keep_open() -> Iterator[None]:
    """Within this block, real and emulated radios stay open, muted, from one job to the next.

    They are opened afresh when a job needs other radios, settings or protocol files, and after
    an error. Emulated units keep the hidden errors that the first job's seed gave them.
    """
    if _kept.get() is not None:
        yield
        return
    kept: list[_Opened] = []
    token = _kept.set(kept)
    try:
        yield
    finally:
        _kept.reset(token)
        with interruptible():
            while kept:
                kept.pop().stack.close()


@contextlib.contextmanager
def open_radios(
    testbed: Testbed,
    *,
    transport: TransportName | None = None,
    emulate: DeviceName | None = None,
    seed: int = 0,
    nodes: Sequence[int] | None = None,
    protocols: Sequence[LoadedProtocol] = (),
    captures: str = "",
    on_failures: Callable[[Radios, Mapping[int, Reply]], None] | None = None,
    listen_only: bool = False,
    links_only: bool = False,
) -> Iterator[Radios]:
    """Open the radios of ``nodes``, or of all nodes, muted.

    ``protocols`` are files that the services may run. ``on_failures`` gets the replies of the
    services that did not open, and the job then goes on without them. Without it, devices that are
    to transmit must first pass their self-tests. With ``links_only``, nothing is read but the
    links' senders at their receivers, and the way back.
    """
    backend = backend_of(testbed, emulate)
    traits = traits_of(backend)
    if emulate:
        testbed = twin_of(testbed) if emulate == TWIN else before_rehearsal(testbed)
    if links_only:
        require_link_pairs(testbed)
    elif not (traits.real or listen_only):
        require_pairs_among(testbed, nodes, "simulated nodes hear one another, and so need")
    specs = radio_specs(testbed, emulate, nodes, captures)
    if listen_only:
        specs = [msgspec.structs.replace(spec, listen_only=True) for spec in specs]
    if not listen_only and (crowded := crowding(specs)):
        raise InputError(crowded.cause, remedy=crowded.remedy, place=testbed.label)
    if not on_failures:
        _check_bands(specs)
    transport = transport or default_transport(testbed, emulate)
    kept = _kept.get() if traits.devices else None
    identity = kept is not None and (backend, transport, _watchers(), *_room(testbed, seed))
    sources = {protocol.source + protocol.digest for protocol in protocols if protocol.source}
    opened = kept.pop() if kept else None
    if opened and (
        on_failures
        or opened.identity != identity
        or not sources <= opened.protocols
        or any(spec not in opened.specs for spec in specs)
    ):
        opened.stack.close()
        opened = None
    if files and not traits.idealized:
        note("testbed", backend=backend, testbed=testbed.to_dict(), notes=testbed.notes)
    with interruptible(), opened.stack if opened else contextlib.ExitStack() as stack:
        if opened is None:
            lab, carrier = _connect(stack, testbed, specs, backend, transport, seed, protocols)
            opened = _Opened(identity, specs, sources, lab, carrier, stack)
        wanted = {spec.index for spec in specs}
        radios = Radios(opened.carrier, opened.lab.specs, testbed.control, opened.lab.clock())
        if opened.infos is None:
            if failures := radios.open():
                (on_failures or Radios.raise_for)(radios, failures)
            opened.infos = dict(radios.infos)
            for node, info in opened.infos.items() if not traits.idealized else ():
                log.info("node %s is open: %s", radios.name(node), info)
        radios.infos = {node: info for node, info in opened.infos.items() if node in wanted}
        if traits.devices and not (listen_only or on_failures):
            require_live_radios(radios)
        yield radios
        if kept is not None and not (on_failures or listen_only):
            radios.tune_all(testbed.radio.frequency_hz)
        if (
            kept is not None
            and not on_failures
            and all(opened.infos[n] == x for n, x in radios.infos.items())
        ):
            radios.emit({})
            radios.set_looks(0)
            opened.stack = stack.pop_all()
            kept.append(opened)


def _check_bands(specs: Sequence[RadioSpec]) -> None:
    for spec in specs:
        try:
            Limits.of_testbed(spec).check_band(spec)
        except InputError as error:
            raise InputError.of(error.problem.at(spec.node)) from None


def _watchers() -> object:
    """An agent is told as it starts what to trace and log."""
    return paths(), wanted_level()


def _room(testbed: Testbed, seed: int) -> tuple[object, ...]:
    """All that an air and its agents are made from, beside the radios' own settings."""
    sim = testbed.sim
    return (
        list(testbed.nodes),
        testbed.channel,
        testbed.control,
        sim,
        seed if sim.shadowing_db and sim.room_seed is None else None,
        [matrix.tobytes() for matrix in testbed.matrices_mw],
        [array.tobytes() for array in testbed.recordings.arrays().values()],
    )


def _connect(
    stack: contextlib.ExitStack,
    testbed: Testbed,
    specs: Sequence[RadioSpec],
    backend: str,
    transport: TransportName,
    seed: int,
    protocols: Sequence[LoadedProtocol],
) -> tuple[Backend, Transport]:
    traits = traits_of(backend)
    agents = {
        s.index: a for s in specs if not traits.emulated and (a := testbed.nodes[s.index].agent)
    }
    if agents and traits.real and transport == "local":
        name = testbed.nodes[next(iter(agents))].name
        raise InputError(f"node {name} has an agent elsewhere; use --transport zmq")
    lab = backend_class(backend)(testbed, specs, seed)
    stack.callback(lab.close)
    carrier: Transport
    if not _needs_agents(backend, transport):
        carrier = InProcess(lab, testbed.control.max_on_s, protocols, testbed.path)
        stack.callback(carrier.close)
        return lab, carrier

    from sdrmaxlsp.controller.local_programs import LocalPrograms
    from sdrmaxlsp.controller.remote import connect

    own = [protocol for protocol in protocols if protocol.source]
    here = bool(own) and transport == "local"
    if not here and (only_here := next(filter(None, (one.only_here for one in own)), None)):
        raise InputError(only_here)
    lab.share()
    sources = [] if here else [protocol.source for protocol in own]
    # Emulated air holds its clock for each host, and must not wait for one agent after another.
    environment = lab.environment | ({"SDRMAXLSP_HOST_PID": str(os.getpid())} if here else {})
    carrier = connect(lab.specs, agents, testbed.control, environment, sources, testbed.path)
    stack.callback(carrier.close)
    if here:
        carrier = LocalPrograms(Radios(carrier, lab.specs, testbed.control), own)
    return lab, carrier


def _needs_agents(backend: str, transport: TransportName) -> bool:
    """A device is never opened in this process, which a signal can end with the device on."""
    return transport == "zmq" or traits_of(backend).devices
