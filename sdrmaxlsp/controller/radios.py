"""The controller's handle on all of a testbed's radios."""

import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NoReturn, TypeVar

import msgspec
import numpy as np

from sdrmaxlsp.backends import is_simulated
from sdrmaxlsp.controller.air_clock import AirClock
from sdrmaxlsp.controller.interrupts import end_if_told
from sdrmaxlsp.errors import InputError, Problem, RunFault, SlotVoided
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.radio.base import RadioInfo, RadioSpec, Reading
from sdrmaxlsp.radio.dsp.bursts import look_s
from sdrmaxlsp.tracing.lines import log
from sdrmaxlsp.wire import messages as m
from sdrmaxlsp.wire.settings import COOLING, ControlSettings
from sdrmaxlsp.wire.slot import Emission, Heard, Listening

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


class Radios:
    """Asks services in parallel, repeats what was voided, and names the nodes that fail."""

    def __init__(
        self,
        transport: Transport,
        specs: Sequence[RadioSpec],
        control: ControlSettings,
        clock: AirClock | None = None,
    ) -> None:
        self.transport = transport
        self.control = control
        self.clock = clock or AirClock()
        self.specs = {spec.index: spec for spec in specs}
        self.service_of = {n: s for s, nodes in enumerate(transport.services) for n in nodes}
        self.infos: dict[int, RadioInfo] = {}
        """The radios that are open."""
        self.voided: list[str] = []
        """The cause of each operation that had to be repeated."""
        self.repeated: Counter[int] = Counter()
        """How many of them each node caused."""
        self.simulated = all(is_simulated(spec.driver) for spec in specs)
        self.keyed: set[int] = set()
        """The services that may have a radio on."""
        self.looks = 0
        """How many looks make one reading. 0 for an ordinary reading."""
        self.reading_s = 0.0
        self.retake_slots = 0
        """The time that programs have lost to readings that clipped and were taken again."""
        self.on_lost: Callable[[int, Problem], None] | None = None
        """If set, a node that fails leaves ``infos`` and is told here, and the rest go on."""
        self.on_measurement: (
            Callable[[int, Mapping[int, float], Mapping[int, Reading]], None] | None
        ) = None
        """Told the slot, the gains and the readings of each measurement."""
        self._slot = self._measurement = 0
        self._dropouts: dict[int, m.Voided] = {}
        self._voided_in_a_row = 0
        self._rested = time.monotonic()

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
        return self._repeat_voided(requests, self.transport.exchange(requests))

    def _repeat_voided(
        self, requests: Mapping[int, m.Request], replies: dict[int, m.Reply]
    ) -> dict[int, m.Reply]:
        for attempt in range(self.control.retries + 1):
            voided = {s: reply for s, reply in replies.items() if isinstance(reply, m.Voided)}
            if not voided:
                break
            if attempt == self.control.retries:
                replies |= {s: self._invalid(reply) for s, reply in voided.items()}
            else:
                self._note_voided(voided)
                replies |= self.transport.exchange({s: requests[s] for s in voided})
        return replies

    def ask(self, requests: Mapping[int, m.Request], kind: type[R]) -> dict[int, R]:
        """One reply from each service, or one error that names every node that failed."""
        replies = self.transport.exchange(requests) if requests else {}
        for reply in replies.values():
            if type(reply) is not kind:
                break
        else:
            return replies  # type: ignore[return-value]
        replies = self._repeat_voided(requests, replies)
        good = {s: reply for s, reply in replies.items() if isinstance(reply, kind)}
        if len(good) < len(replies):
            self._fail({s: reply for s, reply in replies.items() if s not in good})
        return good

    def raise_for(self, replies: Mapping[int, m.Reply]) -> NoReturn:
        """Turn unwanted replies into an error."""
        failures = {service: _as_failure(reply) for service, reply in sorted(replies.items())}
        problems = [failed.at(self.name_of(s, failed.node)) for s, failed in failures.items()]
        bad_input = all(failed.bad_input for failed in failures.values())
        raise (InputError if bad_input else RunFault).of(*problems)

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
        requests = {s: m.SetReceivers(part) for s, part in self._split_open(gains_db).items()}
        for reply in self.ask(requests, m.Opened).values():
            self.infos |= {node: info for node, info in reply.infos.items() if node in self.infos}

    def channel_of(self, node: int) -> float:
        return self.specs[node].settings.frequency_hz

    def tune(self, channels_hz: Mapping[int, float]) -> None:
        """Mute all, and put each of these nodes on one of the testbed's channels, until told again.

        Its noise floor differs from one channel to the next, so measure that afterwards.
        """
        if moved := {n: hz for n, hz in channels_hz.items() if hz != self.channel_of(n)}:
            self.emit({})
            requests = {s: m.Tune(part) for s, part in self._split_open(moved).items()}
            for reply in self.ask(requests, m.Opened).values():
                for node in reply.infos.keys() & self.infos.keys() & moved.keys():
                    # The notes that the controller has added stay.
                    notes = self.infos[node].notes
                    self.infos[node] = msgspec.structs.replace(reply.infos[node], notes=notes)
            self.specs |= {node: self.specs[node].tuned(hz) for node, hz in moved.items()}

    def tune_all(self, channel_hz: float) -> None:
        self.tune(dict.fromkeys(self.infos, channel_hz))

    def tune_receivers(self, frequency_hz: float) -> None:
        """Only for radios that were opened to listen."""
        request = m.SetReceivers(frequency_hz=frequency_hz)
        self.ask(dict.fromkeys(self.split(self.infos), request), m.Opened)

    def set_looks(self, looks: int) -> None:
        """From now on make each reading from this many looks, which shuts out bursts."""
        services = self.split(self.infos)
        self.ask(dict.fromkeys(services, m.SetReceivers(looks=looks)), m.Opened)
        self.looks, self.reading_s = looks, looks * self.look_s

    def inspect(self, topics: Mapping[int, tuple[m.Topic, ...]]) -> dict[int, m.RadioState]:
        requests = {s: m.Inspect(part) for s, part in self.split(topics).items()}
        replies = self.ask(requests, m.Inspected).values()
        return {node: state for reply in replies for node, state in reply.states.items()}

    @property
    def look_s(self) -> float:
        return look_s(next(iter(self.specs.values())).settings)

    def take_step(self, requests: Mapping[int, m.Request]) -> dict[int, m.Stepped]:
        """One round of a slot. It notes who is on the air, and whose burst dropped out."""
        replies, retakes = self.ask(requests, m.Stepped), 0
        for service, reply in replies.items():
            if reply.retakes > retakes:  # All nodes take theirs at the same time.
                retakes = reply.retakes
            if reply.keyed:
                self.keyed.add(service)
            else:
                self.keyed.discard(service)
            if reply.dropout:
                self._dropouts[service] = reply.dropout
        if retakes:
            self.spend_on_retakes(retakes)
        return replies

    def spend_on_retakes(self, slots: int) -> None:
        self.retake_slots += slots
        self.clock.idle(slots, self.reading_s)

    def key(self, emissions: Mapping[int, Emission], slot: int | None = None) -> None:
        """Begin a slot, by default a measurement's, in which only these nodes transmit."""
        if emissions:
            end_if_told()
        if slot is None:
            slot = self._measurement = self._measurement - 1
        parts, self._slot = self._split_open(emissions), slot
        self.keyed.update(parts)
        self.take_step({s: m.Key(slot, parts.get(s, {})) for s in self.keyed})
        self.refuse_dropouts()

    def listen(self, listening: Listening, senders_of: Mapping[int, int]) -> Heard:
        """What these nodes find in whatever is on the air. Each has the node that it listens to."""
        parts, heard = self._split_open(senders_of), Heard()
        requests = {s: m.Read(self._slot, listening, part) for s, part in parts.items()}
        for reply in self.take_step(requests).values():
            heard.add(reply.heard or Heard())
        return heard

    def confirm(self) -> None:
        """Have the senders say whether their bursts were whole. Devices mute for that."""
        self.take_step(dict.fromkeys(self.keyed, m.Confirm()))

    def slot_stands(self, dropouts: Mapping[int, m.Voided] | None = None) -> bool:
        """False if the slot is void, and is to be repeated. Too many in a row are a fault.

        By default the dropouts are those that the senders have just reported.
        """
        if dropouts is None:
            dropouts, self._dropouts = self._dropouts, {}
        if dropouts and self._voided_in_a_row < self.control.retries:
            self._voided_in_a_row += 1
            self._note_voided(dropouts)
            return False
        self._voided_in_a_row = 0
        if dropouts:
            self._fail({service: self._invalid(last) for service, last in dropouts.items()})
        return True

    def until_whole(self, attempt: Callable[[], V]) -> V:
        """Put a slot on the air, again if a burst dropped out. Simulated senders stay on."""
        while True:
            found = attempt()
            self.confirm()
            if self.slot_stands():
                return found

    def refuse_dropouts(self) -> None:
        """Fail the senders that report one in a slot whose readings have been used."""
        if dropouts := self._dropouts:
            self._dropouts = {}
            late = {s: SlotVoided.of(one.problem).too_late() for s, one in dropouts.items()}
            self._fail({s: m.Failed.of(one.problem, dropouts[s].node) for s, one in late.items()})

    def mute(self) -> None:
        """Mute all, in the slot that is under way."""
        self.take_step(dict.fromkeys(self.keyed, m.Key(self._slot, {})))

    def emit(self, gains_db: Mapping[int, float]) -> None:
        """``key`` these nodes' own waveforms. They stay on, so end a series with ``emit({})``."""
        self.key({node: Emission(gain_db) for node, gain_db in gains_db.items()})

    def rest(self) -> None:
        """Mute all. After long readings, stay so until the limit on time has forgotten them."""
        self.emit({})
        if self.looks and not self.simulated:
            time.sleep(min(time.monotonic() - self._rested, self.control.max_on_s) / COOLING)
        self._rested = time.monotonic()

    def read(self, nodes: Iterable[int], auto_range: bool = False) -> dict[int, Reading]:
        """One reading at each of ``nodes``, of whatever is on the air."""
        self.clock.tick(self.reading_s)
        heard = self.listen(
            Listening("power", auto_range=auto_range), {node: node for node in nodes}
        )
        return {node: Reading(power, node in heard.clipped) for node, power in heard.powers.items()}

    def find_carrier(self, sender: int, nodes: Iterable[int]) -> dict[int, float]:
        """The offset in hertz of a sender that is on the air, at each node that can tell."""
        return self.listen(Listening("carrier"), dict.fromkeys(nodes, sender)).offsets_hz

    def while_on(self, gains_db: Mapping[int, float], work: Callable[[], V]) -> V:
        """One measurement slot: ``emit`` and ``work``, until every burst was whole."""

        def attempt() -> V:
            self.emit(gains_db)
            return work()

        return self.until_whole(attempt)

    def measure(
        self, gains_db: Mapping[int, float], nodes: Iterable[int], auto_range: bool = False
    ) -> dict[int, Reading]:
        """One reading at each of ``nodes``, while these senders are on. They may stay on."""
        listed = list(nodes)
        readings = self.while_on(gains_db, lambda: self.read(listed, auto_range))
        if self.on_measurement:
            self.on_measurement(self._slot, gains_db, readings)
        return readings

    def look(
        self, gains_db: Mapping[int, float], nodes: Iterable[int], count: int
    ) -> dict[int, Floats]:
        """Like ``measure``, but each node gives the powers of ``count`` looks in a row."""
        listeners = {node: node for node in nodes}

        def work() -> Heard:
            self.clock.tick(count * self.look_s)
            return self.listen(Listening("looks", count), listeners)

        return {n: np.array(powers) for n, powers in self.while_on(gains_db, work).looks.items()}

    def _split_open(self, by_node: Mapping[int, V]) -> dict[int, dict[int, V]]:
        if self.on_lost:
            by_node = {node: value for node, value in by_node.items() if node in self.infos}
        return self.split(by_node)

    def _node_of(self, service: int, node: int | None) -> int | None:
        nodes = self.transport.services[service]
        return nodes[0] if len(nodes) == 1 else node

    def name_of(self, service: int, node: int | None = None) -> str | None:
        node = self._node_of(service, node)
        return self.name(node) if node is not None and node in self.specs else None

    def _note_voided(self, voided: Mapping[int, m.Voided]) -> None:
        for service, reply in voided.items():
            self.voided.append(str(reply.problem.at(self.name_of(service, reply.node))))
            log.info("voided: %s", self.voided[-1])
            if (node := self._node_of(service, reply.node)) is not None:
                self.repeated[node] += 1

    def _invalid(self, last: m.Voided) -> m.Failed:
        tries = f"voided {self.control.retries + 1} times in a row, so the run is invalid"
        remedy = "; ".join(filter(None, [last.problem.remedy, tries]))
        return m.Failed.of(replace(last.problem, remedy=remedy), last.node)

    def _fail(self, replies: Mapping[int, m.Reply]) -> None:
        if not self.on_lost:
            self.raise_for(replies)
        for service, reply in replies.items():
            self.keyed.discard(service)
            for node in self.transport.services[service]:
                if self.infos.pop(node, None):
                    self.on_lost(node, _as_failure(reply).at(self.name(node)))


def _as_failure(reply: m.Reply) -> m.Failed:
    return (
        reply
        if isinstance(reply, m.Failed)
        else m.Failed(f"sent an unexpected {type(reply).__name__}")
    )
