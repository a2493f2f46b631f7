"""Several radios driven from one process, so that a simulator can sense them all at once."""

import contextlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence

from sdrmaxlsp.errors import RadioError, SlotVoided
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.plugins import load_plugin
from sdrmaxlsp.radio.base import Radio, RadioSpec, Reading, Samples, driver_class
from sdrmaxlsp.radio.delays import announced
from sdrmaxlsp.radio.dsp.bursts import steady_power
from sdrmaxlsp.radio.modem.format import PacketFormat
from sdrmaxlsp.radio.ports import Port, SamplePort, no_samples, port_of

Body = tuple[bytes, PacketFormat | None]
"""A packet's bytes, and the format that they fill."""

_GAIN_TOLERANCE_DB = 0.26
_TUNING_TOLERANCE_HZ = 1e3


def open_radio(spec: RadioSpec) -> Radio:
    """Open one radio with the driver that ``spec`` names."""
    driver, open_s = (
        load_plugin("radios", spec.driver),
        driver_class(spec.driver).time_to_open_s(spec),
    )
    slow = open_s > Radio.time_to_open_s(spec)
    with announced(f"node {spec.node}: opening it", open_s) if slow else contextlib.nullcontext():
        radio: Radio = driver(spec)
    return radio


def check_gain(asked_db: float, really_db: float) -> None:
    """Refuse a TX gain that is not the step that was asked for."""
    if abs(really_db - asked_db) > _GAIN_TOLERANCE_DB:
        raise RadioError(
            f"asked for {asked_db:g} dB of TX gain and got {really_db:g} dB, so the "
            "thresholds would be wrong; run `sdrmaxlsp doctor`"
        )


class RadioBank:
    """Open radios by node index. Subclasses may key and sense many faster than one by one."""

    def __init__(self, radios: Mapping[int, Radio], specs: Iterable[RadioSpec] = ()) -> None:
        self.radios = dict(radios)
        self.specs = {spec.index: spec for spec in specs}
        self.keyed: dict[int, float] = {}
        """The gain of each node that is transmitting."""
        self.looks = 0
        """How many looks make a reading that shuts out bursts. 0 for an ordinary reading."""
        self.at: int | None = None
        """The node whose radio was last called, and so is to blame for an error."""
        self._ports: dict[int, Port] = {}
        self._loaded: set[int] = set()
        self._interrupted: set[int] = set()

    @classmethod
    def open(
        cls, specs: Sequence[RadioSpec], opener: Callable[[RadioSpec], Radio] = open_radio
    ) -> "RadioBank":
        """Open all of the radios, or none."""
        with contextlib.ExitStack() as opened:
            radios = {spec.index: opened.enter_context(opener(spec)) for spec in specs}
            opened.pop_all()
        return cls(radios, specs)

    def radio(self, node: int) -> Radio:
        self.at = node
        return self.radios[node]

    def port(self, node: int) -> Port:
        self.at = node
        if node not in self._ports:
            self._ports[node] = port_of(self.radios[node], self.specs[node])
        return self._ports[node]

    def sample_port(self, node: int) -> SamplePort:
        if not isinstance(port := self.port(node), SamplePort):
            raise no_samples(self.radios[node])
        return port

    def retune(self, node: int, channel_hz: float) -> None:
        """Mute a node, and put it on this channel."""
        self.mute(self.keyed.keys() & {node})
        if abs((got_hz := self.radio(node).retune(channel_hz)) - channel_hz) > _TUNING_TOLERANCE_HZ:
            raise RadioError(
                f"asked for {channel_hz / 1e6:.10g} MHz and got {got_hz / 1e6:.10g} MHz",
                remedy="choose frequencies_hz that it can tune to",
            )
        self.specs[node] = self.specs[node].tuned(channel_hz)
        self._ports.pop(node, None)

    def load_batch(self, node: int, number: int, count: int, shift: float) -> None:
        self._loaded.add(node)
        self.sample_port(node).load_batch(number, count, shift)
        self.keyed.pop(node, None)

    def load(self, bodies: Mapping[int, Body], senders: Iterable[int], slot: int) -> None:
        """Give these senders their packets, and the others among them their own waveforms."""
        if bodies or self._loaded:
            for node in bodies.keys() | self._loaded.intersection(senders):
                self._loaded.add(node)
                body, form = bodies.get(node, (None, None))
                self.port(node).load_packet(body, slot, form)
                self.keyed.pop(node, None)
                if node not in bodies:
                    self._loaded.remove(node)

    def key(self, gains_db: Mapping[int, float], slot: int) -> None:
        """Transmit from these nodes alone. Each gain must be on its radio's ladder."""
        if self.keyed and (dropouts := self.mute(self.keyed.keys() - gains_db.keys())):
            self.at, dropout = dropouts.popitem()
            raise dropout.too_late() from dropout
        for node, gain_db in gains_db.items():
            if self.keyed.get(node) != gain_db:
                self.key_one(node, gain_db, self.radio(node).transmit, slot)

    def key_one(self, node: int, gain_db: float, send: Callable[..., float], *when: float) -> None:
        """``send`` is the radio's ``transmit``, or its ``send_burst`` in a timed slot."""
        self.keyed[node] = math.nan  # Possibly on the air, even if the next line fails.
        check_gain(gain_db, send(gain_db, *when))
        self.keyed[node] = gain_db

    def mute(self, nodes: Iterable[int]) -> dict[int, SlotVoided]:
        """Mute nodes that are keyed, and return those whose transmission had a dropout."""
        dropouts = {}
        for node in list(nodes):
            try:
                self.radio(node).mute()
            except SlotVoided as dropout:
                dropouts[node] = dropout
            if node in self._interrupted:
                self._interrupted.remove(node)
                dropouts[node] = SlotVoided("it was muted while another node's radio was reopened")
            del self.keyed[node]
        return dropouts

    def interrupt(self) -> None:
        """Clear the air during a long wait. Each sender then reports a dropout when it is muted."""
        for node in self.keyed:
            self._interrupted.add(node)
            self.keyed[node] = math.nan
            with contextlib.suppress(RadioError):
                self.radios[node].mute()

    def sense(self, nodes: Sequence[int], slot: int) -> tuple[list[float], list[int]]:
        """The power that each node reads, and the nodes that clipped."""
        powers, clipped = [], []
        for node in nodes:
            reading = self._read(node, slot)
            powers.append(reading.power)
            if reading.clipped:
                clipped.append(node)
        return powers, clipped

    def sense_all(self, slot: int) -> Floats | None:
        """Every node's reading by its index, if that is quicker than some, and none clips."""
        return None

    def receive(
        self, pairs: Sequence[tuple[int, int]], slot: int, form: PacketFormat | None = None
    ) -> list[bytes | None]:
        """What each node decodes of the sender beside it."""
        return [self.port(node).receive_packet(sender, slot, form) for node, sender in pairs]

    def capture(
        self, pairs: Sequence[tuple[int, int]], slot: int, form: PacketFormat | None
    ) -> dict[int, Samples]:
        """For each node that decodes, samples that hold both its reading and its packets."""
        nodes = dict.fromkeys(node for node, _ in pairs)
        return {n: self.sample_port(n).capture_slot(self.looks, slot, form) for n in nodes}

    def sense_and_receive(
        self,
        nodes: Sequence[int],
        pairs: Sequence[tuple[int, int]],
        slot: int,
        form: PacketFormat | None,
        captures: Mapping[int, Samples] | None = None,
    ) -> tuple[list[float], list[int], list[bytes | None]]:
        """``sense`` and ``receive``. A node that works on samples takes one capture for both."""
        if not pairs or not all(isinstance(self.port(node), SamplePort) for node, _ in pairs):
            powers, clipped = self.sense(nodes, slot)
            return powers, clipped, self.receive(pairs, slot, form) if pairs else []
        captures = captures or self.capture(pairs, slot, form)
        taken = [
            self.sample_port(node).reading(captures[node], self.looks, slot)
            if node in captures
            else self._read(node, slot)
            for node in nodes
        ]
        clipped = [node for node, one in zip(nodes, taken, strict=True) if one.clipped]
        bodies = [self.sample_port(n).decode(captures[n], sender, form) for n, sender in pairs]
        return [one.power for one in taken], clipped, bodies

    def close(self) -> None:
        """Close every radio, even if some of them fail."""
        self.keyed.clear()
        with contextlib.ExitStack() as closing:
            for radio in self.radios.values():
                closing.callback(radio.close)

    def _read(self, node: int, slot: int) -> Reading:
        if not self.looks:
            return self.radio(node).sense(slot)
        powers, clipped = self.port(node).look(self.looks, slot)
        return Reading(float(steady_power(powers, self.radios[node].info.window)), clipped)
