"""Joins the node programs of one run to their radios."""

import struct
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sdrmaxlsp.errors import SlotVoided
from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.protocols.api import NOTE_BYTES, Protocol
from sdrmaxlsp.protocols.runner import ProgramRunner
from sdrmaxlsp.protocols.steps import Event, Frame, Pair
from sdrmaxlsp.radio.bank import RadioBank
from sdrmaxlsp.wire import messages as m

_BODY = struct.Struct(f"!HIH{NOTE_BYTES}s")
"""A packet: its link, its number, the low bits of its slot, and the note."""
_NO_DATA = 2**32 - 1


class Seen(NamedTuple):
    """What the radios did and found in one slot."""

    slot: int
    levels_db: dict[int, float]
    readings_mw: dict[int, float]
    clipped: list[int]
    decoded: dict[Pair, Frame]


def bodies_of(frames: Mapping[int, Frame], slot: int) -> dict[int, bytes]:
    return {
        node: _BODY.pack(f.link, _NO_DATA if f.number is None else f.number, slot & 0xFFFF, f.note)
        for node, f in frames.items()
    }


def frames_in(
    pairs: Sequence[Pair], bodies: Sequence[bytes | None], slot: int
) -> dict[Pair, Frame]:
    frames = {}
    for pair, body in zip(pairs, bodies, strict=True):
        if body is not None:
            link, number, sent_in, note = _BODY.unpack(body)
            if sent_in != slot & 0xFFFF:
                raise SlotVoided(
                    "a capture held a packet of another slot, so a buffer is stale; "
                    "run `sdrmaxlsp doctor`"
                )
            frames[pair] = Frame(link, None if number == _NO_DATA else number, note)
    return frames


class Programs:
    """A slot is ``key``, ``read`` and ``finish``. Until ``finish`` it can be done again."""

    def __init__(self, bank: RadioBank, protocol: Protocol, start: m.Start) -> None:
        self.bank = bank
        self.runner = ProgramRunner(
            protocol, start.seed, start.ends, start.sensors, start.keep_events
        )
        self.clipped: Counter[int] = Counter()
        self._trims = start.trims
        self._scales_mw = {node: trim.full_scale_mw for node, trim in start.trims.items()}
        self._data_gains_db = {
            node: trim.gain_for(0.0, bank.radios[node].info) for node, trim in start.trims.items()
        }
        self._all_scales_mw = np.zeros(max(start.trims) + 1)
        self._all_scales_mw[list(self._scales_mw)] = list(self._scales_mw.values())
        self._alone = len(bank.radios) == 1

    def gains_for(self, levels_db: Mapping[int, float]) -> dict[int, float]:
        """The TX gain for each node's level."""
        radios, trims, data_db = self.bank.radios, self._trims, self._data_gains_db
        return {
            node: trims[node].gain_for(level_db, radios[node].info) if level_db else data_db[node]
            for node, level_db in levels_db.items()
        }

    def load(self, levels_db: Mapping[int, float], slot: int) -> None:
        frames = self.runner.frames(slot)
        self.bank.load(bodies_of(frames, slot) if frames else {}, levels_db, slot)

    def key(self, slot: int) -> None:
        levels_db = self.runner.levels(slot)
        self.load(levels_db, slot)
        self.bank.key(self.gains_for(levels_db), slot)

    def play(self, first: int, most: int = 1) -> m.Stepped:
        """All three at once. Plain slots on the air that follow are played too, up to ``most``."""
        runner, bank, scales_mw = self.runner, self.bank, self._all_scales_mw
        slot = first
        while runner.is_plain(slot):
            bank.key(self.gains_for(runner.levels(slot)), slot)
            if (powers := bank.sense_all(slot)) is None:
                break
            goes_on = runner.finish_plain(slot, (powers[: len(scales_mw)] * scales_mw).tolist())
            if not goes_on or runner.reports or slot + 1 == first + most:
                return self.stepped([], slot - first)
            slot += 1
        else:
            self.key(slot)
        return self.finish(self.read(slot, runner.listeners(slot)), slot - first)

    def read(self, slot: int, nodes: list[int]) -> Seen:
        powers, clipped = self.bank.sense(nodes, slot)
        pairs = self.runner.pairs(slot)
        return self.seen(
            slot, nodes, powers, clipped, self.bank.receive(pairs, slot) if pairs else ()
        )

    def seen(
        self,
        slot: int,
        nodes: Sequence[int],
        powers: Sequence[float],
        clipped: list[int],
        bodies: Sequence[bytes | None],
    ) -> Seen:
        """Readings go onto the testbed's scale, less the own signal of nodes that transmit."""
        scales_mw, levels_db = self._scales_mw, self.runner.levels(slot)
        readings_mw = {n: power * scales_mw[n] for n, power in zip(nodes, powers, strict=True)}
        for node in levels_db.keys() & readings_mw.keys() if levels_db else ():
            leak_mw = self._trims[node].leak_mw * from_db(levels_db[node])
            readings_mw[node] = max(readings_mw[node] - leak_mw, 0.0)
        decoded = frames_in(self.runner.pairs(slot), bodies, slot) if bodies else {}
        return Seen(slot, levels_db, readings_mw, clipped, decoded)

    def finish(self, seen: Seen, more: int = 0) -> m.Stepped:
        if seen.clipped:
            self.clipped.update(seen.clipped)
        return self.stepped(self.runner.finish(seen.slot, seen.readings_mw, seen.decoded), more)

    def stepped(self, events: list[Event], more: int = 0) -> m.Stepped:
        """The reply to a step, with what the programs have done since the last one."""
        runner = self.runner
        decided, runner.reports, moves, runner.moves = runner.reports, [], runner.moves, []
        return m.Stepped(runner.plan(self._alone), events, decided, moves, more)
