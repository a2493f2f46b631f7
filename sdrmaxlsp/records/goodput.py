"""Gives a run with traffic in bytes and seconds, beside its packets and slots."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from msgspec.structs import replace

from sdrmaxlsp.radio.modem.code import BODY_BYTES, CRC_BYTES
from sdrmaxlsp.radio.modem.format import PacketFormat
from sdrmaxlsp.records.ledger import Delays
from sdrmaxlsp.records.traffic import Datagrams, LinkTraffic, Traffic
from sdrmaxlsp.wire import pipes as p

T = TypeVar("T", Traffic, LinkTraffic)

_TICK_S = 1e-6


@dataclass
class _Flow:
    """The datagrams of one link, or of all."""

    counts: Counter[int] = field(default_factory=Counter)
    """By the kind of passage."""
    delivered_bytes: int = 0
    delays: Delays = field(default_factory=Delays)


class Flows:
    """Accounts for users' datagrams from their passages, in memory that does not grow."""

    def __init__(self, links: int, queue_limit: int, simulated: bool) -> None:
        """Delays are counted in slots if the time is ``simulated``, and else by the wall."""
        self._flows, self._all = [_Flow() for _ in range(links)], _Flow()
        self._entered: list[dict[int, dict[int, int]]] = [{} for _ in range(links)]
        """When each datagram went in that is not yet out, by its link and its mark."""
        self._window, self._simulated = p.window_of(queue_limit), simulated
        self._longest = Counter[int]()

    def add(self, passages: Iterable[p.Passage]) -> None:
        for one in passages:
            entered, (packet, place) = self._entered[one.link], one.mark
            now = one.slot if self._simulated else round(one.at_s / _TICK_S)
            since = None
            if one.kind == p.ENTERED:
                entered.setdefault(packet, {})[place] = now
                if len(entered) > 2 * self._window:
                    for old in sorted(entered)[: self._window]:
                        del entered[old]
            elif one.kind == p.EMERGED and packet in entered:
                since = entered[packet].pop(place, None)
                if not entered[packet]:
                    del entered[packet]
            elif one.kind == p.TOO_LONG:
                self._longest[one.link] = max(self._longest[one.link], one.size_bytes)
            for flow in (self._flows[one.link], self._all):
                flow.counts[one.kind] += one.count
                flow.delivered_bytes += one.size_bytes * (one.kind == p.EMERGED)
                if since is not None:
                    flow.delays.add(max(now - since, 0))

    def warnings(self, names: Sequence[str]) -> list[str]:
        return [
            f"link {names[link]}: "
            + (
                f"{count:,} datagrams of up to {longest:,} bytes were too long, and were dropped"
                if (count := self._flows[link].counts[p.TOO_LONG]) > 1
                else f"1 datagram of {longest:,} bytes was too long, and was dropped"
            )
            + f"; send at most {p.MOST_DATAGRAM_BYTES:,}"
            for link, longest in sorted(self._longest.items())
        ]

    def fill(self, result: Traffic, slot_s: float) -> Traffic:
        """The result with the bytes and seconds of the datagrams."""
        unit_s, span_s = slot_s if self._simulated else _TICK_S, result.slots * slot_s

        def of(part: T, flow: _Flow) -> T:
            counts, delays = flow.counts, flow.delays
            refused = counts[p.OVERFLOWED], counts[p.TOO_LONG]
            datagrams = Datagrams(counts[p.ENTERED] + sum(refused), counts[p.EMERGED], *refused)
            part = _with(part, flow.delivered_bytes, span_s, delays.mean, delays.p99, unit_s)
            return replace(part, datagrams=datagrams)

        links = {n: of(x, f) for (n, x), f in zip(result.links.items(), self._flows, strict=True)}
        return replace(of(result, self._all), links=links)


def bytes_in(form: PacketFormat | None) -> int:
    """What a packet counts for: a long one's data, or all 32 bytes of a short one."""
    return form.data_bytes if form else BODY_BYTES + CRC_BYTES


def of_packets(result: Traffic, slot_s: float, packet_bytes: int) -> Traffic:
    """The result with the bytes and seconds of invented packets, each of which counts as full."""

    def of(part: T) -> T:
        delays = part.mean_delay_slots, part.p99_delay_slots
        return _with(part, part.delivered * packet_bytes, result.slots * slot_s, *delays, slot_s)

    return replace(of(result), links={name: of(link) for name, link in result.links.items()})


def _with(
    part: T, size_bytes: int, span_s: float, mean: float | None, p99: int | None, unit_s: float
) -> T:
    return replace(
        part,
        delivered_bytes=size_bytes,
        goodput_bps=round(8 * size_bytes / span_s, 1) if span_s else 0.0,
        mean_delay_s=None if mean is None else round(mean * unit_s, 6),
        p99_delay_s=None if p99 is None else round(p99 * unit_s, 6),
    )
