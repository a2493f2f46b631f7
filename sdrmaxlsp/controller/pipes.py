"""The controller's side of pipes: it has them opened, and hears of sizes and times."""

import time
from collections.abc import Callable, Mapping, Sequence

from msgspec.structs import replace

from sdrmaxlsp.controller.radios import Radios, Transport
from sdrmaxlsp.radio.modem.format import PacketFormat
from sdrmaxlsp.wire import messages as m
from sdrmaxlsp.wire.pipes import Passage, PipeEnd


def open_pipes(
    radios: Radios,
    ends: Sequence[PipeEnd],
    form: PacketFormat,
    queue_limit: int,
    most_waiting: int,
    tell: Callable[[list[Passage]], None],
) -> dict[int, str]:
    """Returns how to run a command on each node that has an IP interface."""
    ports = [end.port for end in ends if end.port]
    in_use = (min(ports), max(ports) + 1) if ports else (0, 0)
    own: dict[int, list[PipeEnd]] = {}
    for end in ends:
        own.setdefault(radios.service_of[end.node], []).append(end)
    requests = {
        s: m.OpenPipes(part, form, queue_limit, in_use, most_waiting) for s, part in own.items()
    }
    replies = radios.ask(requests, m.PipesOpened).values()
    radios.transport = _Tap(radios.transport, tell)
    return {node: enter for reply in replies for node, enter in reply.enter.items()}


def close_pipes(radios: Radios) -> None:
    radios.ask(dict.fromkeys(radios.split(radios.infos), m.OpenPipes()), m.PipesOpened)


class _Tap(Transport):
    """Takes the passages from every reply, even from that of a slot that is later voided."""

    def __init__(self, inner: Transport, tell: Callable[[list[Passage]], None]) -> None:
        self.services, self._inner, self._tell = inner.services, inner, tell
        self._opened_s = time.monotonic()

    def exchange(self, requests: Mapping[int, m.Request]) -> dict[int, m.Reply]:
        asked_s, replies = time.monotonic() - self._opened_s, self._inner.exchange(requests)
        if passages := [
            replace(one, at_s=round(asked_s + one.at_s, 6))
            for reply in replies.values()
            for one in getattr(reply, "passages", ())
        ]:
            # In a timed batch, one datagram may both go in and come out.
            self._tell(sorted(passages, key=lambda one: one.kind))
        return replies

    def close(self) -> None:
        self._inner.close()
