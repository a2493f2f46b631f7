"""Keys and reads the radios, and goes on without any radio that fails meanwhile."""

import itertools
import time
from collections import Counter
from collections.abc import Iterable, Mapping

from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.jobs.doctor.findings import Diagnosis, Vitals, cause_and_remedy
from sdrmaxlsp.radio.base import Reading
from sdrmaxlsp.wire import messages as m

_SETTLING_S = 0.02


class Probe:
    """A node that fails leaves ``infos``, so readings may lack nodes that were asked for."""

    def __init__(self, radios: Radios, diagnosis: Diagnosis) -> None:
        self.radios, self.diagnosis = radios, diagnosis
        self.infos = radios.infos
        self.name = radios.name
        self.repeated: Counter[int] = Counter()
        """How many operations each node voided and then carried out."""
        self._keyed: list[int] = []
        self._slots = itertools.count(-1, -1)
        self._slot = 0

    def vitals(self, node: int) -> Vitals:
        return self.diagnosis.nodes[self.name(node)]

    def key(self, node: int, level_db: float = 0.0) -> float:
        """Let ``node`` alone transmit, and return the level set. Never above data power."""
        if node not in self.infos:
            return level_db
        info = self.infos[node]
        gain_db = min(info.tx_gains.nearest(info.tx_gain_db + level_db), info.tx_gain_db)
        self.mute()
        self._keyed = [node]
        self._ask({s: m.Emit(self._slot, gains) for s, gains in self._split({node: gain_db})})
        return gain_db - info.tx_gain_db

    def mute(self) -> None:
        """Clear the air, and begin a new slot."""
        self._slot = next(self._slots)
        self._ask(
            {s: m.Emit(self._slot, {}) for s, _ in self._split(dict.fromkeys(self._keyed, 0))}
        )
        self._keyed = []

    def read(self, nodes: Iterable[int]) -> dict[int, Reading]:
        """One reading at each node, at once."""
        parts = dict(self._split(dict.fromkeys(nodes, 0)))
        replies = self._ask({s: m.Measure(self._slot, list(part)) for s, part in parts.items()})
        if not all(node in self.infos for node in self._keyed):
            return {}  # Nobody knows what a lost sender put on the air.
        return {
            node: Reading(power, node in reply.clipped)
            for service, reply in replies.items()
            if isinstance(reply, m.Measured)
            for node, power in zip(parts[service], reply.powers, strict=True)
        }

    def read_settled(self, nodes: Iterable[int]) -> dict[int, Reading]:
        """A reading that holds even if the sender is a little late or the receiver stale."""
        listed = list(nodes)
        if self.diagnosis.backend != "sim":  # The power-level simulator is never late.
            time.sleep(_SETTLING_S)
            self.read(listed)
        return self.read(listed)

    def set_rx_gains(self, gains_db: Mapping[int, float]) -> None:
        for reply in self._ask({s: m.SetRxGain(p) for s, p in self._split(gains_db)}).values():
            if isinstance(reply, m.Opened):
                self.infos |= reply.infos

    def _split(self, by_node: Mapping[int, float]) -> Iterable[tuple[int, dict[int, float]]]:
        return self.radios.split({n: v for n, v in by_node.items() if n in self.infos}).items()

    def _ask(self, requests: Mapping[int, m.Request]) -> dict[int, m.Reply]:
        known = len(self.radios.voided)
        replies = self.radios.try_ask(requests) if requests else {}
        for cause in self.radios.voided[known:]:
            self.repeated.update(n for n in self.infos if cause.startswith(f"node {self.name(n)}:"))
        for service, reply in replies.items():
            if isinstance(reply, m.Failed):
                for node in self.radios.transport.services[service]:
                    self._lose(node, reply.cause)
        return replies

    def _lose(self, node: int, message: str) -> None:
        if self.infos.pop(node, None) is None:
            return
        cause, remedy = cause_and_remedy(message, self.name(node))
        if node in self._keyed:
            remedy += "; it may still be transmitting, so unplug it and check again"
        self.diagnosis.fail("reachability", self.name(node), f"lost while in use: {cause}", remedy)
