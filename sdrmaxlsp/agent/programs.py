"""Joins the node programs of one run to their radios."""

import math
import threading
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from msgspec.structs import replace

from sdrmaxlsp.agent.auto_range import Retaking
from sdrmaxlsp.agent.journal import Journal, Seen
from sdrmaxlsp.agent.loader import LoadedProtocol
from sdrmaxlsp.agent.slot import Leaks, SlotKeeper, payloads_in
from sdrmaxlsp.errors import RunFault, SlotVoided
from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.protocols.runner import ProgramRunner
from sdrmaxlsp.protocols.steps import Event
from sdrmaxlsp.radio.base import Samples
from sdrmaxlsp.radio.delays import announced
from sdrmaxlsp.wire import messages as m
from sdrmaxlsp.wire.slot import Emission

_REPLAY_S = 1e-3
"""A generous time for replaying one slot."""
_MOST_AHEAD = 64


class Programs:
    """The programs say what is emitted in a slot, and are then told what was heard.

    If they are told before the senders have confirmed their bursts, it goes in the journal, so that
    they can be rewound. Otherwise it is held until ``commit``.
    """

    def __init__(self, keeper: SlotKeeper, protocol: LoadedProtocol, start: m.Start) -> None:
        self._keeper, self._bank, self._protocol, self._start = keeper, keeper.bank, protocol, start
        self.form = start.form
        self.journal = Journal()
        self._held: Seen | None = None
        self._events: list[Event] = []
        self._captures: dict[int, Samples] = {}
        self._leaks = Leaks()
        self._retakes = 0
        self.retaking: Retaking | None = None
        """Timed slots only: the slot that clipped, until it has been repeated."""
        self._trims = start.trims
        self._scales_mw = {node: trim.full_scale_mw for node, trim in start.trims.items()}
        self._all_scales_mw = np.zeros(max(start.trims) + 1)
        self._all_scales_mw[list(self._scales_mw)] = list(self._scales_mw.values())
        self._data_gains_db = {
            n: trim.gain_for(0.0, self._bank.radios[n].info) for n, trim in start.trims.items()
        }
        self._alone = len(self._bank.radios) == 1
        # A simulator with every radio has nothing to take back, and so keeps no journal.
        self.replayable = _is_replayable(protocol.kind) and (self._alone or bool(keeper.devices))
        self._begin(start.keep_events)

    def emissions(self, slot: int) -> dict[int, Emission]:
        packets, gains_db = self.runner.payloads(slot), self._gains_for(self.runner.levels(slot))
        return {n: Emission(db, packets.get(n), form=self.form) for n, db in gains_db.items()}

    def key(self, slot: int, hold: bool) -> m.Stepped:
        if dropout := self._keeper.key(self.emissions(slot), slot):
            return self.stepped([], dropout)
        if self.runner.listeners(slot):
            return self.stepped([])
        # With nothing to sense, the slot is over for these nodes, which saves them a request.
        return self._conclude(self.seen(slot, (), (), [], ()), hold)

    def read(self, slot: int, hold: bool) -> m.Stepped:
        if self.runner.now >= slot:
            return self.stepped([])
        return self._conclude(self._sense(slot), hold)

    def capture(self, slot: int) -> m.Stepped:
        if self._bank.keyed:
            self._make_ahead()
        if not (pairs := self.runner.pairs(slot)):
            return self.read(slot, hold=False)
        self._captures = self._bank.capture(pairs, slot, self.form)
        return self.stepped([])

    def decode(self, slot: int) -> m.Stepped:
        captures, self._captures = self._captures, {}
        if not captures:
            if not (dropout := self._keeper.confirm()):
                self._keeper.load_ahead()
            return self.stepped([], dropout)
        try:
            seen = self._sense(slot, captures)
        except SlotVoided as error:  # The senders are off by now, so the whole slot is repeated.
            return self.stepped([], m.Voided(error.problem, self._bank.at))
        return self._conclude(seen, hold=False)

    def skip(self, slot: int) -> m.Stepped:
        if dropout := self._keeper.key({}, slot):
            return self.stepped([], dropout)
        return self._conclude(Seen(slot, {}, None, [], {}), hold=False)

    def commit(self, slot: int, goes_on: bool) -> m.Stepped:
        held = self._held
        if held is None or held.slot != slot:
            raise RunFault(f"slot {slot} was not read on this node; start the run again")
        if self.runner.now < slot:  # If the keying below is voided, this is asked again.
            self._events = self._go_on(held)
        events, plan = self._events, self.runner.plan(with_listens=False)
        if not plan.transmits:
            self._keeper.key({}, slot)
        elif goes_on and plan.wake == slot + 1:
            return replace(self.key(slot + 1, hold=True), events=events)
        return self.stepped(events)

    def play(self, request: m.Play) -> m.Stepped:
        """Whole slots, one after another, while they are on the air and no record wants events."""
        runner, bank, slot = self.runner, self._bank, request.slot
        keeper, form = self._keeper, self.form
        full_duplex, scales_mw = self._start.setting.full_duplex, self._all_scales_mw
        count = len(scales_mw)
        earlier: list[m.Played] = []
        if keeper.pipes:
            keeper.pipes.confirm(slot)
        while True:
            levels_db = runner.levels(slot)
            packets = runner.payloads(slot)
            bodies = {n: keeper.body(p, slot, form) for n, p in packets.items()} if packets else {}
            bank.load(bodies, levels_db, slot)
            bank.key(self._gains_for(levels_db), slot)
            if full_duplex or keeper.pipes or (powers := bank.sense_all(slot)) is None:
                events = self._go_on(self._sense(slot))
            else:
                pairs = runner.pairs(slot)
                decoded = keeper.receive(pairs, slot, form) if pairs else {}
                events = runner.finish(slot, (powers[:count] * scales_mw).tolist(), decoded)
            if runner.keep_events or slot + 1 >= request.until or not runner.next_is_on_air():
                return replace(self.stepped(events), earlier=earlier)
            earlier.append(m.Played(runner.reports, runner.moves))
            runner.reports, runner.moves, slot = [], [], slot + 1

    def rewind(self, slot: int, cancelled: threading.Event) -> m.Stepped:
        """A generator cannot be copied, so start the programs again on the same readings."""
        self._keeper.key({}, slot)
        if pipes := self._keeper.pipes:
            pipes.rewind(slot)
        journal = self.journal
        journal.recent = [seen for seen in journal.recent if seen.slot < slot]
        if self.runner.now >= slot:
            self._begin(self.runner.keep_events)
            with announced(f"going back over {len(journal):,} slots", _REPLAY_S * len(journal)):
                for seen in journal:
                    if cancelled.is_set():
                        raise RunFault("the run was stopped while a voided slot was taken back")
                    self._replay(seen)
            self.stepped([])
        return self.stepped([])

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
        readings_mw = {n: float(p) * scales_mw[n] for n, p in zip(nodes, powers, strict=True)}
        for node in levels_db.keys() & readings_mw.keys() if levels_db else ():
            leak_mw = self._trims[node].leak_mw * from_db(levels_db[node])
            readings_mw[node] = max(readings_mw[node] - leak_mw, 0.0)
        pairs = self.runner.pairs(slot) if bodies else []
        if self._keeper.devices:
            heard_mw = dict.fromkeys(levels_db, math.inf) | readings_mw
            bodies = self._leaks.left_out(pairs, bodies, slot, heard_mw)
        decoded = payloads_in(pairs, bodies, slot) if bodies else {}
        return Seen(slot, levels_db, readings_mw, clipped, decoded)

    def go_ahead(self, seen: Seen) -> m.Stepped:
        """Run the programs on, though the slot may yet be voided."""
        acts = bool(seen.levels_db or seen.readings_mw or self.runner.wake == seen.slot)
        return self.stepped(self._go_on(seen, journalled=acts))

    def stepped(self, events: list[Event], dropout: m.Voided | None = None) -> m.Stepped:
        """The reply to a step, with what the programs have done since the last one."""
        runner, keyed = self.runner, bool(self._bank.keyed)
        decided, runner.reports, moves, runner.moves = runner.reports, [], runner.moves, []
        reply = m.Stepped(runner.plan(self._alone), keyed, dropout, events, decided, moves)
        if self._retakes:
            reply, self._retakes = replace(reply, retakes=self._retakes), 0
        return reply

    def to_retake(self, clipped: Sequence[int], slot: int) -> list[int]:
        """A node that sends, or decodes a packet, keeps its gain."""
        if not self._start.auto_range:
            return []
        busy = {*self.runner.levels(slot), *(node for node, _ in self.runner.pairs(slot))}
        return [node for node in clipped if node not in busy]

    def _begin(self, keep_events: bool) -> None:
        start, protocol = self._start, self._protocol.for_start(self._start)
        self.runner = ProgramRunner(
            protocol, start.seed, start.ends, start.sensors, keep_events, start.piped
        )
        self.clipped: Counter[int] = Counter()

    def _gains_for(self, levels_db: Mapping[int, float]) -> dict[int, float]:
        radios, trims, data_db = self._bank.radios, self._trims, self._data_gains_db
        return {
            node: trims[node].gain_for(level_db, radios[node].info) if level_db else data_db[node]
            for node, level_db in levels_db.items()
        }

    def _make_ahead(self) -> None:
        """A program that has already chosen its next packet can have it made now."""
        for slot in range(self.runner.now + 1, self.runner.now + _MOST_AHEAD):
            if packets := self.runner.payloads(slot):
                self._keeper.make_ahead(packets, slot, self.form)
                return

    def _sense(self, slot: int, captures: Mapping[int, Samples] | None = None) -> Seen:
        bank, nodes, pairs = self._bank, self.runner.listeners(slot), self.runner.pairs(slot)
        powers, clipped, bodies = bank.sense_and_receive(nodes, pairs, slot, self.form, captures)
        if clipped and (again := self.to_retake(clipped, slot)):
            still, retakes = self._keeper.auto_range.retake(nodes, powers, again, slot)
            clipped = [node for node in clipped if node in still or node not in again]
            self._retakes += retakes
        return self.seen(slot, nodes, powers, clipped, bodies)

    def _conclude(self, seen: Seen, hold: bool) -> m.Stepped:
        if pipes := self._keeper.pipes:
            pipes.confirm(seen.slot - 1)
        if hold:
            self._held = seen
            return replace(self.stepped([]), holds=True)
        if not self.replayable:
            return self.stepped(self._go_on(seen))
        self.journal.confirm(but_for=1)
        return self.go_ahead(seen)

    def _go_on(self, seen: Seen, journalled: bool = False) -> list[Event]:
        """Datagrams go out before others are taken in, so that an answer misses no slot."""
        if pipes := self._keeper.pipes:
            decoded = pipes.emptied(seen.decoded, seen.slot)
            seen = seen._replace(decoded=decoded, arrivals=pipes.admit(seen.slot))
        if journalled:
            self.journal.recent.append(seen)
        events = self._finish(seen)
        if pipes:
            pipes.follow(self.runner.moves, seen.slot)
        return events

    def _finish(self, seen: Seen) -> list[Event]:
        if seen.clipped:
            self.clipped.update(seen.clipped)
        return self.runner.finish(seen.slot, seen.readings_mw, seen.decoded, seen.arrivals)

    def _replay(self, seen: Seen) -> None:
        runner = self.runner
        if not (
            runner.wake is not None
            and runner.wake >= seen.slot
            and runner.levels(seen.slot) == seen.levels_db
            and (seen.readings_mw is None or {*runner.listeners(seen.slot)} == {*seen.readings_mw})
        ):
            raise RunFault(
                f"the protocol acted otherwise on the same readings in slot {seen.slot}, "
                "so a voided slot cannot be repeated; draw random numbers from end.rng only"
            )
        self._finish(seen)
        runner.moves.clear()


def _is_replayable(kind: type) -> bool:
    """Our own protocols are. A user's must say so, even if it derives from one of ours."""
    return bool(vars(kind).get("replayable", kind.__module__.startswith("sdrmaxlsp.protocols.")))
