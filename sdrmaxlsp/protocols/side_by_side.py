"""Carries traffic on several channels: each has a protocol of its own, in the same slots."""

from collections.abc import Sequence
from typing import Any

import msgspec

from sdrmaxlsp.protocols.api import LinkEnd, Overheard, Program, Protocol, Setting, TrafficProtocol
from sdrmaxlsp.protocols.steps import Payload
from sdrmaxlsp.text import in_mhz


class OnChannel(msgspec.Struct, frozen=True):
    """The links of one channel, by their rows in the testbed, and what their nodes are told."""

    channel_hz: float
    links: list[int]
    setting: Setting


class SideBySide(TrafficProtocol):
    """A program sees only its channel's links, numbered from 0, as if there were no others."""

    def __init__(self, channels: Sequence[OnChannel], parts: Sequence[Protocol]) -> None:
        """``parts`` has the protocol of each channel."""
        super().__init__(parts[0].setting, parts[0].options)
        self.channels, self.parts = channels, parts
        self.assumes_silence = all(part.assumes_silence for part in parts)  # type: ignore[misc]
        self.auto_range = any(part.auto_range for part in parts)  # type: ignore[misc]
        self.broadcasts = any(getattr(x, "inner", x).broadcasts for x in parts)  # type: ignore[misc]
        self.places = {
            link: (at, number)
            for at, channel in enumerate(channels)
            for number, link in enumerate(channel.links)
        }
        """Each link's channel, and its number there."""

    def sender(self, end: LinkEnd) -> Program:
        at, end.number = self.places[end.number]
        return self.parts[at].sender(end)

    def receiver(self, end: LinkEnd) -> Program:
        at, end.number = self.places[end.number]
        return self.parts[at].receiver(end)

    def overheard(self, link: int, power_mw: float, payload: Payload) -> Overheard:
        """What an end of ``link`` is told. A broadcast that strays in from elsewhere is noise."""
        at, number = self.places.get(payload.link, (None, None))
        if at != self.places[link][0]:
            return Overheard(power_mw)
        return Overheard(power_mw, payload.note, number)

    def constants(self) -> dict[str, Any]:
        """One that differs between the channels is given for each."""
        by_key: dict[str, dict[str, Any]] = {}
        for channel, part in zip(self.channels, self.parts, strict=True):
            for key, value in part.constants().items():
                by_key.setdefault(key, {})[in_mhz([channel.channel_hz])] = value
        for key, values in by_key.items():
            first = next(iter(values.values()))
            if [*values.values()] == [first] * len(self.parts):
                by_key[key] = first
        return by_key

    def duplex_needs(self) -> list[tuple[float, float]]:
        return [need for part in self.parts for need in part.duplex_needs()]


def parts_of(protocol: Protocol) -> Sequence[Protocol]:
    """The protocol of each channel."""
    return protocol.parts if isinstance(protocol, SideBySide) else [protocol]
