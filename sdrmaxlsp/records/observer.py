"""Lets a record or a live view follow a run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from sdrmaxlsp.agent.loader import LoadedProtocol
from sdrmaxlsp.controller.slots.tally import Step
from sdrmaxlsp.protocols.api import Protocol
from sdrmaxlsp.radio.base import RadioInfo, Reading
from sdrmaxlsp.records.result import Result, RunOptions
from sdrmaxlsp.records.traffic import Traffic
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.tracing.lines import log
from sdrmaxlsp.wire.messages import Start
from sdrmaxlsp.wire.pipes import Passage


@dataclass(frozen=True)
class Setup:
    """Everything that the node programs start from."""

    start: Start
    """The start request as it would go to one service that held every node."""
    infos: Mapping[int, RadioInfo]
    protocol: Protocol | None
    """None for a centralized baseline, which has no node programs."""


@dataclass(frozen=True)
class Carriage:
    """What a view must know of a run with traffic that is about to start."""

    duration: int | None
    seconds: float | None
    """By the wall. The run ends at the first of these two."""
    slot_s: float | None
    """Only if the time is simulated."""
    packet_bytes: int
    directions: Sequence[str]
    """Only with pipes, which are open by now: how to use them."""


class Observer:
    """Each method does nothing until it is overridden. They are called in this order."""

    wants_events = False
    """Whether steps must carry every action and reading, which costs time on large runs."""

    def folder_for(self, name: str) -> Path | None:
        """Where the runs that prepare this one keep their records, if it has one itself."""
        return None

    def begin(self, testbed: Testbed, options: RunOptions, protocol: LoadedProtocol) -> None:
        """The inputs are valid, and this run has opened no radio yet."""

    def stage(self, name: str) -> None:
        """A new part of the run begins, such as ``noise``, ``protocol`` or ``verify``."""

    def visit(self, number: int) -> "Observer":
        """Who follows this visit on one of several channels, which is a whole run of its own."""
        return Observer()

    def measured(
        self, slot: int, gains_db: Mapping[int, float], readings: Mapping[int, Reading]
    ) -> None:
        """One measurement slot, before or after the protocol."""

    def ready(self, setup: Setup) -> None:
        """The protocol is about to start."""

    def carrying(self, carriage: Carriage) -> None:
        """It is one that carries traffic."""

    def step(self, step: Step) -> None:
        """One protocol slot is over."""

    def passed(self, passages: list[Passage]) -> None:
        """Users' datagrams have gone into pipes, or come out. This comes between the steps."""

    def finished(self, result: Result) -> None:
        """The run is over and the radios are closed."""

    def carried(self, result: Traffic) -> None:
        """The same, for a run with traffic."""

    def failed(self, error: BaseException) -> None:
        """The run ended early and the radios are closed. This may follow any other call."""


class Observers(Observer):
    """Passes each call on to several observers."""

    def __init__(self, observers: Sequence[Observer]) -> None:
        self._all = observers

    @property
    def wants_events(self) -> bool:  # type: ignore[override]
        return any(observer.wants_events for observer in self._all)

    def folder_for(self, name: str) -> Path | None:
        return next(filter(None, (observer.folder_for(name) for observer in self._all)), None)

    def begin(self, testbed: Testbed, options: RunOptions, protocol: LoadedProtocol) -> None:
        for observer in self._all:
            observer.begin(testbed, options, protocol)

    def stage(self, name: str) -> None:
        if self._all:  # A search makes thousands of runs that nobody watches.
            log.info("stage: %s", name)
        for observer in self._all:
            observer.stage(name)

    def visit(self, number: int) -> Observer:
        return Observers([observer.visit(number) for observer in self._all])

    def measured(
        self, slot: int, gains_db: Mapping[int, float], readings: Mapping[int, Reading]
    ) -> None:
        for observer in self._all:
            observer.measured(slot, gains_db, readings)

    def ready(self, setup: Setup) -> None:
        for observer in self._all:
            observer.ready(setup)

    def carrying(self, carriage: Carriage) -> None:
        for observer in self._all:
            observer.carrying(carriage)

    def step(self, step: Step) -> None:
        for observer in self._all:
            observer.step(step)

    def passed(self, passages: list[Passage]) -> None:
        for observer in self._all:
            observer.passed(passages)

    def finished(self, result: Result) -> None:
        for observer in self._all:
            observer.finished(result)

    def carried(self, result: Traffic) -> None:
        for observer in self._all:
            observer.carried(result)

    def failed(self, error: BaseException) -> None:
        for observer in self._all:
            observer.failed(error)
