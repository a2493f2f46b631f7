"""Checks of a protocol on the simulator, for pytest. They need no radio.

Each raises ``AssertionError`` with the seed that failed, so that the run can be repeated.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Annotated, Any, SupportsIndex

from msgspec import Meta

from sdrmaxlsp.agent.loader import load_protocol, protocol_reference
from sdrmaxlsp.backends import traits_of
from sdrmaxlsp.controller.slots.tally import Step
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.functions import takes
from sdrmaxlsp.jobs.inputs import prepare, record_of
from sdrmaxlsp.jobs.keywords import ProtocolSource
from sdrmaxlsp.jobs.run.experiment import execute
from sdrmaxlsp.jobs.run.keywords import Slotted
from sdrmaxlsp.jobs.traffic.api import launch_traffic
from sdrmaxlsp.records.observer import Observer
from sdrmaxlsp.records.options import Offered, Verified
from sdrmaxlsp.records.result import Result, RunOptions
from sdrmaxlsp.records.traffic import Load, Traffic
from sdrmaxlsp.testbed.channels import require_one_channel
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.file import TestbedSource
from sdrmaxlsp.testbed.layouts import generate
from sdrmaxlsp.testbed.opening import backend_of

_KEEP_APART = "keep state in local variables, and draw from end.rng"


@dataclass(frozen=True)
class _Subject:
    protocol: ProtocolSource
    testbed: TestbedSource = None


@dataclass(frozen=True, kw_only=True)
class _RunKeywords(Slotted, Verified, _Subject):
    max_slots: int = 1_000_000
    """A program that still runs by then fails."""


@dataclass(frozen=True, kw_only=True)
class _FeasibleKeywords(_RunKeywords):
    seeds: int | Iterable[int] = range(10)
    """How many, from 0, or which."""
    min_links: int = 1
    min_share: float = 0.0


@dataclass(frozen=True, kw_only=True)
class _DistributedKeywords(Offered, _RunKeywords):
    duration: Annotated[int, Meta(ge=1, le=10**9)] = 1000
    """Slots of traffic."""


@dataclass(frozen=True, kw_only=True)
class _CarriesKeywords(Offered, Slotted, _Subject):
    seeds: int | Iterable[int] = range(3)
    """How many, from 0, or which."""
    min_share: float = 0.95
    min_link_share: float = 0.8


@takes(_FeasibleKeywords)
def assert_feasible(given: _FeasibleKeywords) -> list[Result]:
    """Every run chooses ``min_links`` or more, and all of them meet β.

    Together the runs reach ``min_share`` of the optimum. With no testbed, each seed has its own
    uniform layout of 20 links. The other keywords are those of ``sdrmaxlsp.run``.
    """
    __tracebackhide__ = True
    results = []
    for seed in _seeds(given.seeds):
        testbed = generate("uniform", 20, seed) if given.testbed is None else given.testbed
        result = _run(replace(given, testbed=testbed, seed=seed, optimum=given.min_share > 0))
        if not result.feasible:
            low = {name: db for name, db in result.sinr_db.items() if db < result.beta_db}
            raise AssertionError(f"seed {seed}: SINR below β = {result.beta_db:g} dB: {low}")
        if len(result.selected) < given.min_links:
            raise AssertionError(
                f"seed {seed}: chose {result.selected}, fewer than {given.min_links}"
            )
        results.append(result)
    if given.min_share > 0:
        if not all(result.optimum for result in results):
            raise InputError("the testbed is too large to have an optimum; drop min_share")
        best = sum(result.optimum.size for result in results if result.optimum)
        if (chosen := sum(len(result.selected) for result in results)) < given.min_share * best:
            raise AssertionError(
                f"reached {chosen / best:.2f} of the optimum, not {given.min_share:g}"
            )
    return results


@takes(_DistributedKeywords)
def assert_distributed(given: _DistributedKeywords) -> Any:
    """Every link ends the same way in one process as with a process for each node.

    That fails if programs share state, or draw random numbers that are not the end's own. With
    no testbed, it uses three links that interfere.

    A traffic protocol, or any with ``load``, ``rate`` or ``arrivals``, must move each packet in the
    same slot. The result is then that of ``sdrmaxlsp.traffic``, and otherwise that of ``run``.
    """
    __tracebackhide__ = True
    testbed = (
        generate("line", 3, given.seed, spacing_m=2.0) if given.testbed is None else given.testbed
    )
    offered = given.load or given.rate or given.arrivals != Offered.arrivals
    if offered or load_protocol(protocol_reference(given.protocol)).carries_traffic:
        return _assert_same_packets(replace(given, testbed=testbed))
    local = _run(replace(given, testbed=testbed, optimum=False, transport="local"))
    apart = _run(replace(given, testbed=testbed, optimum=False, transport="zmq"))
    for name, one in local.links.items():
        other = apart.links[name]
        moved = local.channel_hz.get(name) != apart.channel_hz.get(name)
        if moved or (one.chosen, one.reason, one.slot) != (other.chosen, other.reason, other.slot):
            raise AssertionError(
                f"seed {given.seed}: link {name} ends as {one.reason!r} (slot {one.slot}) in one "
                f"process and as {other.reason!r} (slot {other.slot}) with a process for each "
                f"node; {_KEEP_APART}"
            )
    return apart


def _assert_same_packets(given: _DistributedKeywords) -> Traffic:
    __tracebackhide__ = True
    _carry(replace(given, transport="local"), local := _Moves())
    result = _carry(replace(given, transport="zmq"), apart := _Moves())
    if differing := local.moves ^ apart.moves:
        slot, link, *_ = min(differing)
        raise AssertionError(
            f"seed {given.seed}: in slot {slot}, the packets of link {list(result.links)[link]} "
            f"move differently in one process and with a process for each node; {_KEEP_APART}"
        )
    return result


@takes(_CarriesKeywords)
def assert_carries(given: _CarriesKeywords) -> list[Traffic]:
    """Every run delivers ``min_share`` of all packets, and ``min_link_share`` on every link.

    With no testbed, each seed has its own uniform layout of 6 links. The other keywords are those
    of ``sdrmaxlsp.traffic``, such as ``load`` and ``duration``.
    """
    __tracebackhide__ = True
    results = []
    for seed in _seeds(given.seeds):
        source = generate("uniform", 6, seed) if given.testbed is None else given.testbed
        results.append(result := _carry(replace(given, testbed=source, seed=seed)))
        if result.delivered < given.min_share * result.offered:
            raise AssertionError(f"seed {seed}: {result.summary()}, not {given.min_share:.0%}")
        for name, link in result.links.items():
            if link.delivered < given.min_link_share * link.offered:
                raise AssertionError(
                    f"seed {seed}: link {name} delivered {link.delivered} of {link.offered} packets"
                )
    return results


def _seeds(given: int | Iterable[int]) -> list[int]:
    if isinstance(given, str) or not isinstance(given, Iterable | SupportsIndex):
        raise InputError(f"seeds cannot be {given!r}; give a count, or a list of seeds")
    if not (seeds := list(given if isinstance(given, Iterable) else range(given))):
        raise InputError("seeds is empty, so nothing was checked; give at least one")
    return seeds


class _SlotLimit(Observer):
    """Turns a program that never ends into a failure."""

    def __init__(self, most: int) -> None:
        self.most = most

    def visit(self, number: int) -> Observer:
        return self

    def step(self, step: Step) -> None:
        if step.slot >= self.most:
            raise AssertionError(f"still running in slot {step.slot}; end it, or raise max_slots")


class _Moves(Observer):
    """Notes when each packet is sent, delivered and removed."""

    def __init__(self) -> None:
        self.moves: set[tuple[int, ...]] = set()

    def step(self, step: Step) -> None:
        self.moves |= {(step.slot, link, kind, number) for kind, link, number in step.moves}


def _carry(given: _CarriesKeywords | _DistributedKeywords, *views: Observer) -> Traffic:
    testbed, options = prepare(given.testbed, given)
    require_one_channel(testbed)
    _refuse_hardware(testbed, options)
    result = launch_traffic(testbed, options, record_of(Load, given), views=views)
    if not result.offered:
        raise InputError(
            "no packet arrived, so nothing was checked; raise the rate or the duration"
        )
    return result


def _run(given: _RunKeywords) -> Result:
    testbed, options = prepare(given.testbed, given)
    _refuse_hardware(testbed, options)
    return execute(testbed, options, [_SlotLimit(given.max_slots)])


def _refuse_hardware(testbed: Testbed, options: RunOptions) -> None:
    if traits_of(backend_of(testbed, options.emulate)).real:
        raise InputError(f"{testbed.label}: tests never key real radios; pass emulate='pluto'")
