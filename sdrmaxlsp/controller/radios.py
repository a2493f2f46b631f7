"""The controller's handle on all of a testbed's radios."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

from sdrmaxlsp.agent.service import RadioService
from sdrmaxlsp.errors import InputError, RunFault
from sdrmaxlsp.radio.base import RadioInfo, RadioSpec, Reading
from sdrmaxlsp.wire import messages as m
from sdrmaxlsp.wire.settings import ControlSettings

R = TypeVar("R", bound=m.Reply)
V = TypeVar("V")


class Transport(ABC):
    """Carries requests to services, which are numbered from 0."""

    services: list[list[int]]
    """The nodes of each service."""

    @abstractmethod
    def exchange(self, requests: Mapping[int, m.Request]) -> dict[int, m.Reply]:
        """Send all, then wait for all. A service that does not answer in time has ``Failed``."""

    @abstractmethod
    def close(self) -> None:
        """Mute and release every radio that can still be reached. Safe to call twice."""


class LocalTransport(Transport):
    """One service in this process, with every radio."""

    def __init__(self, service: RadioService, nodes: Sequence[int]) -> None:
        self._service = service
        self.services = [list(nodes)]

    def exchange(self, requests: Mapping[int, m.Request]) -> dict[int, m.Reply]:
        return {number: self._service.handle(request) for number, request in requests.items()}

    def close(self) -> None:
        self._service.close()


class Radios:
    """Asks services in parallel, repeats what was voided, and names the nodes that fail."""

    def __init__(
        self, transport: Transport, specs: Sequence[RadioSpec], control: ControlSettings
    ) -> None:
        self.transport = transport
        self.control = control
        self.specs = {spec.index: spec for spec in specs}
        self.service_of = {n: s for s, nodes in enumerate(transport.services) for n in nodes}
        self.infos: dict[int, RadioInfo] = {}
        """The radios that are open."""
        self.voided: list[str] = []
        """The cause of each operation that had to be repeated."""
        self.on_measurement: (
            Callable[[int, Mapping[int, float], Mapping[int, Reading]], None] | None
        ) = None
        """Told the slot, the gains and the readings of each measurement."""
        self._emitting: set[int] = set()
        self._slot = 0

    def name(self, node: int) -> str:
        return self.specs[node].node

    def split(self, by_node: Mapping[int, V]) -> dict[int, dict[int, V]]:
        """Group values by the service of their node."""
        if len(self.transport.services) == 1:
            return {0: dict(by_node)} if by_node else {}
        parts: dict[int, dict[int, V]] = {}
        for node, value in by_node.items():
            parts.setdefault(self.service_of[node], {})[node] = value
        return parts

    def try_ask(self, requests: Mapping[int, m.Request]) -> dict[int, m.Reply]:
        """Like ``ask``, but a failure is returned as ``Failed`` and not raised."""
        replies = self.transport.exchange(requests)
        for attempt in range(self.control.retries + 1):
            voided = {s: reply for s, reply in replies.items() if isinstance(reply, m.Voided)}
            if not voided:
                break
            if attempt == self.control.retries:
                for service, reply in voided.items():
                    tries = f"voided {attempt + 1} times in a row, so the run is invalid"
                    replies[service] = m.Failed(f"{reply.cause}; {tries}")
            else:
                self.voided += [self.blame(s, reply.cause) for s, reply in voided.items()]
                replies |= self.transport.exchange({s: requests[s] for s in voided})
        return replies

    def ask(self, requests: Mapping[int, m.Request], kind: type[R]) -> dict[int, R]:
        """One reply from each service, or one error that names every node that failed."""
        replies = self.try_ask(requests) if requests else {}
        good = {s: reply for s, reply in replies.items() if isinstance(reply, kind)}
        if len(good) < len(replies):
            self.raise_for({s: reply for s, reply in replies.items() if s not in good})
        return good

    def raise_for(self, replies: Mapping[int, m.Reply]) -> None:
        """Turn unwanted replies into an error."""
        failures = {
            s: r if isinstance(r, m.Failed) else m.Failed(f"sent an unexpected {type(r).__name__}")
            for s, r in sorted(replies.items())
        }
        lines = [self.blame(service, failed.cause) for service, failed in failures.items()]
        bad_input = all(failed.bad_input for failed in failures.values())
        raise (InputError if bad_input else RunFault)("\n".join(lines))

    def open(self) -> dict[int, m.Reply]:
        """Open every radio, and return the replies of the services that could not."""
        requests = {s: m.Open(list(part.values())) for s, part in self.split(self.specs).items()}
        failures = {}
        for service, reply in self.try_ask(requests).items():
            if isinstance(reply, m.Opened):
                self.infos |= reply.infos
            else:
                failures[service] = reply
        return failures

    def set_rx_gains(self, gains_db: Mapping[int, float]) -> None:
        """Set receive gains. ``infos`` then holds those really set."""
        requests = {s: m.SetRxGain(part) for s, part in self.split(gains_db).items()}
        for reply in self.ask(requests, m.Opened).values():
            self.infos |= reply.infos

    def emit(self, gains_db: Mapping[int, float]) -> int:
        """Begin a measurement slot in which only these nodes transmit, and return its label.

        They stay on until the next call, so end a series with ``emit({})``.
        """
        self._slot -= 1
        parts = self.split(gains_db)
        services, self._emitting = self._emitting | parts.keys(), set(parts)
        self.ask({s: m.Emit(self._slot, parts.get(s, {})) for s in services}, m.Done)
        return self._slot

    def measure(self, gains_db: Mapping[int, float], nodes: Iterable[int]) -> dict[int, Reading]:
        """``emit``, and then take one reading at each of ``nodes``."""
        slot = self.emit(gains_db)
        parts = self.split(dict.fromkeys(nodes))
        requests = {s: m.Measure(slot, list(part)) for s, part in parts.items()}
        readings: dict[int, Reading] = {}
        for service, reply in self.ask(requests, m.Measured).items():
            for node, power in zip(parts[service], reply.powers, strict=True):
                readings[node] = Reading(power, node in reply.clipped)
        if self.on_measurement:
            self.on_measurement(slot, gains_db, readings)
        return readings

    def blame(self, service: int, cause: str) -> str:
        """``cause``, headed by the service's node unless it names one already."""
        nodes = self.transport.services[service]
        if cause.startswith("node ") or len(nodes) > 1:
            return cause
        return f"node {self.name(nodes[0])}: {cause}"
