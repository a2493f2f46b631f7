"""Opens a testbed's radios, and mutes and closes them on every way out."""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Literal

import msgspec

from sdrmaxlsp.agent.loader import LoadedProtocol
from sdrmaxlsp.agent.service import RadioService
from sdrmaxlsp.controller.radios import LocalTransport, Radios, Transport
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.plugins import installed, load_plugin
from sdrmaxlsp.radio.base import RadioSpec
from sdrmaxlsp.testbed.backend import Backend
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.wire.messages import Reply

TransportName = Literal["local", "zmq"]
DeviceName = Literal["pluto", "usrp"]

HARDWARE = "hardware"
EMULATED = "emulated"
_DEVICES = {"pluto", "usrp"}


def backend_of(testbed: Testbed, emulate: DeviceName | None = None) -> str:
    """``hardware``, ``emulated``, or the name of the simulator that the nodes ask for."""
    if emulate:
        return EMULATED
    kinds = {
        node.radio if node.radio in installed("labs") else HARDWARE: node for node in testbed.nodes
    }
    if len(kinds) > 1:
        one, other, *_ = kinds.values()
        raise InputError(
            f"{testbed.label}: node {one.name} is {one.radio!r} and node {other.name} is "
            f"{other.radio!r}, and those share no air; set radio on every node"
        )
    return next(iter(kinds))


def default_transport(testbed: Testbed, emulate: DeviceName | None = None) -> TransportName:
    """Vendor libraries want a process each. The simulator is quicker in one."""
    remote = any(node.agent for node in testbed.nodes)
    return "zmq" if remote or backend_of(testbed, emulate) in (HARDWARE, EMULATED) else "local"


def radio_specs(
    testbed: Testbed,
    emulate: DeviceName | None = None,
    nodes: Sequence[int] | None = None,
    captures: str = "",
) -> list[RadioSpec]:
    """How to open these nodes, or all. A mixed testbed keeps its mix when it is emulated."""
    mixed = len({node.radio for node in testbed.nodes}) > 1
    specs = []
    for index in range(len(testbed.nodes)) if nodes is None else nodes:
        node, settings = testbed.nodes[index], testbed.radio
        driver = node.radio if not emulate or (mixed and node.radio in _DEVICES) else emulate
        gains = {"tx_gain_db": node.tx_gain_db, "rx_gain_db": node.rx_gain_db}
        if own := {key: gain for key, gain in gains.items() if gain is not None}:
            settings = msgspec.structs.replace(settings, **own)
        options = node.options
        if driver != node.radio and node.radio in _DEVICES:
            # Gains and options that were meant for one make do not suit the other.
            settings = msgspec.structs.replace(settings, **dict.fromkeys(gains))
            options = {key: value for key, value in options.items() if key.startswith("sim_")}
        device = driver, node.address, node.serial
        specs.append(RadioSpec(node.name, index, *device, settings, options, captures))
    return specs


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
    on_failures: Callable[[Radios, Mapping[int, Reply]], None] = Radios.raise_for,
) -> Iterator[Radios]:
    """Open the radios of ``nodes``, or of all nodes, muted.

    ``protocols`` are files that the services may run. ``on_failures`` gets the replies of the
    services that did not open; unless it raises, the radios goes on without them.
    """
    backend = backend_of(testbed, emulate)
    specs = radio_specs(testbed, emulate, nodes, captures)
    agents = {} if emulate else {s.index: a for s in specs if (a := testbed.nodes[s.index].agent)}
    with contextlib.ExitStack() as stack:
        lab = (Backend if backend == HARDWARE else load_plugin("labs", backend))(
            testbed, specs, seed
        )
        stack.callback(lab.close)
        carrier: Transport
        if (transport or default_transport(testbed, emulate)) == "zmq":
            from sdrmaxlsp.controller.remote import connect

            lab.share()
            sources = [protocol.source for protocol in protocols if protocol.source]
            carrier = connect(
                lab.specs, agents, testbed.control, lab.environment, sources, testbed.path
            )
        elif agents and backend == HARDWARE:
            name = testbed.nodes[next(iter(agents))].name
            raise InputError(f"node {name} has an agent elsewhere; use --transport zmq")
        else:
            stack.enter_context(_environment(lab.environment))
            service = RadioService(lambda _: lab.open_bank(), protocols)
            carrier = LocalTransport(service, [spec.index for spec in lab.specs])
        stack.callback(carrier.close)
        radios = Radios(carrier, lab.specs, testbed.control)
        if failures := radios.open():
            on_failures(radios, failures)
        yield radios


@contextlib.contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            os.environ.pop(name, None)
        os.environ.update(before)
