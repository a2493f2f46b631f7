"""A service's side of a slot: it keys the senders, listens, and confirms that no burst dropped out.

Programs, measurements and packets all reach the air through this.
"""

import math
import struct
import time
from collections import deque
from collections.abc import Iterable, Mapping, Sequence

from sdrmaxlsp.agent.auto_range import AutoRange
from sdrmaxlsp.agent.pipes.pipes import Pipes
from sdrmaxlsp.backends import is_simulated
from sdrmaxlsp.errors import RunFault, SlotVoided
from sdrmaxlsp.model.broadcast import ANYONE
from sdrmaxlsp.protocols.api import NOTE_BYTES
from sdrmaxlsp.protocols.steps import Pair, Payload
from sdrmaxlsp.radio.bank import Body, RadioBank
from sdrmaxlsp.radio.modem.format import LENGTH_BYTES, PacketFormat
from sdrmaxlsp.radio.ports import SamplePort
from sdrmaxlsp.wire import messages as m
from sdrmaxlsp.wire.settings import COOLING
from sdrmaxlsp.wire.slot import Arrivals, Emission, Heard, Listening

_BODY = struct.Struct(f"!HIH{NOTE_BYTES}s")
"""A packet: its link, its number, the low bits of its slot, and the note.

A long one goes on with the length of its data, the data, and zeros.
"""
_NO_DATA = 2**32 - 1
_BROADCAST = 0x8000
"""Set in the link's number. What the note cannot hold of a broadcast goes in place of data."""
_LONGEST_REST_S = 0.25
_MOST_LEAK = 0.01
"""Of the power of a sender's weakest packet."""
_LEAK_SWING = 4
"""Until a true packet comes, a leak is allowed this many times the power that it first had."""
_RECENT_SLOTS = 256


class SlotKeeper:
    """The radios of one bank, slot by slot."""

    def __init__(self, bank: RadioBank) -> None:
        self.bank = bank
        self.auto_range = AutoRange(bank)
        self.devices = {n for n, spec in bank.specs.items() if not is_simulated(spec.driver)}
        """A device tells of a dropout only when it mutes. A simulated radio has none to tell."""
        self.pipes: Pipes | None = None
        self._made: dict[int, tuple[Body, int]] = {}
        self._loaded: dict[int, Body] = {}
        """Packets that were loaded ahead of their slots."""
        self._slot: int | None = None
        self._keyed_s = 0.0
        self._rested_s: dict[int, float] = {}

    def confirm(self, muting: Iterable[int] = ()) -> m.Voided | None:
        """End the bursts of devices and of ``muting``. After a dropout, every radio is muted."""
        bank = self.bank
        unsure = (n for n, db in bank.keyed.items() if n in self.devices or math.isnan(db))
        return self._mute({*muting, *unsure}) if bank.keyed else None

    def key(self, emissions: Mapping[int, Emission], slot: int) -> m.Voided | None:
        """Confirm the last slot's bursts, and if they were whole, emit just this."""
        bank, again, self._slot = self.bank, slot == self._slot, slot
        if bank.keyed:
            others = bank.keyed.keys() - emissions.keys()
            if dropout := self._mute(others) if again else self.confirm(others):
                return dropout
        if emissions:
            self.load(emissions, slot)
            if slot >= 0 and self._rested_s:
                self._rest(emissions)
            self._keyed_s = time.monotonic()
            bank.key({node: emission.gain_db for node, emission in emissions.items()}, slot)
        return None

    def load(self, emissions: Mapping[int, Emission], slot: int) -> None:
        """Give each sender its payload, or else its own waveform."""
        bank = self.bank
        packets = {
            n: self.body(one.packet, slot, one.form) for n, one in emissions.items() if one.packet
        }
        batches = {node: one.batch for node, one in emissions.items() if one.batch}
        senders = emissions.keys() - batches.keys()
        for node in emissions.keys() & self._loaded.keys() if self._loaded else ():
            if self._loaded.pop(node) == packets.get(node):
                del packets[node]
                senders.remove(node)
        bank.load(packets, senders, slot)
        for node, batch in batches.items():
            bank.load_batch(node, batch.number, batch.count, batch.shift)

    def make_ahead(
        self, packets: Mapping[int, Payload], slot: int, form: PacketFormat | None
    ) -> None:
        """Modulate a later slot's packets, but for one that could still take datagrams."""
        for node, packet in packets.items():
            if not (self.pipes and self.pipes.has_room(packet)):
                body = self.body(packet, slot, form)
                self.bank.sample_port(node).modulated(body[0], slot, form)
                self._made[node] = body, slot

    def load_ahead(self) -> None:
        """Once their senders are muted, load the packets that were made ahead."""
        while self._made:
            node, (body, slot) = self._made.popitem()
            self._loaded.pop(node, None)
            self.bank.load({node: body}, (), slot)
            self._loaded[node] = body

    def body(self, payload: Payload, slot: int, form: PacketFormat | None) -> Body:
        """A packet for the modem, with its share of a user's datagrams."""
        return body_of(self.pipes.filled(payload) if self.pipes else payload, slot, form)

    def listen(self, listening: Listening, senders_of: Mapping[int, int], slot: int) -> Heard:
        """``senders_of`` has the listeners, each with the node that it listens to, if any."""
        bank, heard, batch = self.bank, Heard(), listening.batch
        if listening.kind == "power":
            powers, clipped = bank.sense(nodes := list(senders_of), slot)
            if clipped and listening.auto_range:
                clipped, _ = self.auto_range.retake(nodes, powers, clipped, slot)
            return Heard(dict(zip(senders_of, powers, strict=True)), clipped)
        if listening.kind == "packet":
            packets = self.receive(list(senders_of.items()), slot, listening.form)
            if self.pipes:
                packets = self.pipes.emptied(packets, slot)
            return Heard(packets={n: packet.without_data() for (n, _), packet in packets.items()})
        for node, sender in senders_of.items():
            port = bank.port(node)
            match listening.kind:
                case "looks":
                    heard.looks[node] = port.look(listening.looks, slot)[0].tolist()
                case "carrier" if isinstance(port, SamplePort):
                    if (offset_hz := port.find_carrier_hz(sender, slot)) is not None:
                        heard.offsets_hz[node] = offset_hz
                case "waveform" if isinstance(port, SamplePort):
                    if port.finds_waveform(sender, slot):
                        heard.waveforms.append(node)
                case "capture" if batch:
                    bank.sample_port(node).capture_batch(batch.count, slot)
                case "arrivals" if batch:
                    found = bank.sample_port(node).decode_batch(sender, batch.number, batch.count)
                    heard.arrivals[node] = Arrivals(*found)
                case "capture" | "arrivals":
                    raise RunFault("no batch of packets was named; run again")
        return heard

    def receive(
        self, pairs: Sequence[Pair], slot: int, form: PacketFormat | None
    ) -> dict[Pair, Payload]:
        """The packets that arrive, with their data."""
        return payloads_in(pairs, self.bank.receive(pairs, slot, form), slot)

    def _mute(self, nodes: Iterable[int]) -> m.Voided | None:
        bank, listed = self.bank, list(nodes)
        if dropouts := bank.mute(listed):
            bank.mute(bank.keyed)
            node, dropout = dropouts.popitem()
            return m.Voided(dropout.problem, node)
        if self.devices:
            now_s = time.monotonic()
            rest_s = min((now_s - self._keyed_s) / COOLING, _LONGEST_REST_S)
            self._rested_s |= dict.fromkeys(listed, now_s + rest_s)
        return None

    def _rest(self, senders: Iterable[int]) -> None:
        """A device that sends in every slot pauses between them, or its limit on time would end."""
        rested_s = max(self._rested_s.get(node, 0.0) for node in senders)
        if (left_s := rested_s - time.monotonic()) > 0:
            time.sleep(left_s)


def body_of(payload: Payload, slot: int, form: PacketFormat | None) -> Body:
    number, data = _NO_DATA if payload.number is None else payload.number, payload.data
    link = payload.link
    if payload.broadcast:
        link, data = link | _BROADCAST, payload.note[NOTE_BYTES:]
    body, room = _BODY.pack(link, number, slot & 0xFFFF, payload.note), 0
    if form:
        room = form.data_bytes
        body += min(len(data), room).to_bytes(LENGTH_BYTES) + data.ljust(room, b"\0")
    if len(data) > room:
        raise RunFault(f"{len(data)} bytes of data were put in a packet that holds {room}")
    return body, form


class Leaks:
    """Tells a muted sender's leak from a stale buffer. Both hold a packet of another slot.

    A muted Pluto goes on repeating its last packet, faintly. A stale buffer has it as strong as
    that sender's packets are. If none has been decoded, the reading in the packet's own slot tells.
    """

    def __init__(self) -> None:
        self._weakest_mw: dict[tuple[Pair, int], float] = {}
        self._recent: deque[tuple[int, Mapping[int, float]]] = deque(maxlen=_RECENT_SLOTS)

    def left_out(
        self,
        pairs: Sequence[Pair],
        bodies: Sequence[bytes | None],
        slot: int,
        readings_mw: Mapping[int, float],
    ) -> list[bytes | None]:
        """These packets, with None for each that leaked. A node that sends reads infinite power."""
        kept, slot = list(bodies), slot & 0xFFFF
        self._recent.append((slot, readings_mw))
        for at, (pair, body) in enumerate(zip(pairs, bodies, strict=True)):
            if body is not None:
                link, _, sent_in, _ = _BODY.unpack_from(body)
                source, power_mw = (pair, link if pair[1] == ANYONE else 0), readings_mw[pair[0]]
                known_mw = self._weakest_mw.get(source)
                if sent_in == slot:
                    self._weakest_mw[source] = min(known_mw or math.inf, power_mw)
                    continue
                known_mw = known_mw or dict(self._recent).get(sent_in, {}).get(pair[0], 0.0)
                if power_mw < _MOST_LEAK * known_mw:
                    kept[at] = None
                    self._weakest_mw.setdefault(source, _LEAK_SWING * power_mw / _MOST_LEAK)
        return kept


def payloads_in(
    pairs: Sequence[Pair], bodies: Sequence[bytes | None], slot: int
) -> dict[Pair, Payload]:
    payloads = {}
    for pair, body in zip(pairs, bodies, strict=True):
        if body is not None:
            link, number, sent_in, note = _BODY.unpack_from(body)
            if sent_in != slot & 0xFFFF:
                raise SlotVoided(
                    "a capture held a packet of another slot, so a buffer is stale, or a muted "
                    "sender is near enough to be decoded; run `sdrmaxlsp doctor`"
                )
            first = _BODY.size + LENGTH_BYTES
            data = body[first : first + int.from_bytes(body[_BODY.size : first])]
            if link & _BROADCAST:
                payloads[pair] = Payload(link - _BROADCAST, None, note + data, broadcast=True)
            else:
                payloads[pair] = Payload(link, None if number == _NO_DATA else number, note, data)
    return payloads
