"""Feeds recorded readings to the node programs, and compares what they do with the record."""

import math
from collections.abc import Iterable, Sequence

import msgspec

from sdrmaxlsp.controller.slots.tally import Step
from sdrmaxlsp.errors import InputError, RunFault
from sdrmaxlsp.model.broadcast import ANYONE
from sdrmaxlsp.model.units import to_db
from sdrmaxlsp.protocols.api import Outcome, Protocol
from sdrmaxlsp.protocols.runner import ProgramRunner
from sdrmaxlsp.protocols.steps import EndReport, Event
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.wire.messages import Start


class Difference(msgspec.Struct, frozen=True):
    """The first thing that came out otherwise than the record says."""

    recorded: str
    replayed: str
    slot: int | None = None
    link: str | None = None
    node: str | None = None


class SlotReplay:
    """Stops at the first difference, because later readings depend on who transmitted."""

    def __init__(self, testbed: Testbed, start: Start, protocol: Protocol) -> None:
        self.reports: list[EndReport] = []
        """Of the programs that ended as recorded."""
        self.actions = 0
        """How many transmissions and readings came out as recorded."""
        self._testbed = testbed
        self._runner = ProgramRunner(
            protocol, start.seed, start.ends, start.sensors, keep_events=True
        )

    def play(self, steps: Iterable[Step], to_the_end: bool) -> Difference | None:
        """``to_the_end`` says that the recorded programs all ended, so these must too."""
        for step in steps:
            try:
                if difference := self._unrecorded_before(step.slot) or self._step(step):
                    return difference
            except (InputError, RunFault) as fault:
                return Difference("no failure", str(fault), step.slot)
        try:
            return self._unrecorded_before(math.inf) if to_the_end else None
        except (InputError, RunFault) as fault:
            return Difference("no failure", str(fault), self._runner.now)

    def _unrecorded_before(self, slot: float) -> Difference | None:
        wake = self._runner.wake
        if wake is None or wake >= slot:
            return None
        return self._compare_events(wake, [], self._runner.finish(wake, None))

    def _step(self, step: Step) -> Difference | None:
        runner, events = self._runner, []
        if step.slot >= 0:
            readings_mw = None
            if step.on_air:
                # A reading that the record lacks passes no threshold, and shows as a difference.
                readings_mw = dict.fromkeys(runner.listeners(step.slot), math.nan)
                readings_mw |= {e.node: e.power_mw for e in step.events if e.power_mw is not None}
            decoded = {
                (e.node, ANYONE if e.payload.broadcast else self._peer(e)): e.payload
                for e in step.events
                if e.payload and e.level_db is None
            }
            events = runner.finish(step.slot, readings_mw, decoded, step.moves)
        moves, runner.moves = runner.moves, []
        reports, runner.reports = runner.reports, []
        difference = self._compare_events(step.slot, step.events, events) or self._compare_reports(
            step.slot, step.decided, reports
        )
        if not difference and sorted(moves) != sorted(step.moves):
            link = self._testbed.links[min(set(moves) ^ set(step.moves) or set(moves))[1]].name
            difference = Difference(
                "its packets fared one way", "they fare another", step.slot, link
            )
        if not difference:
            self.reports += reports
            self.actions += len(events)
        return difference

    def _peer(self, event: Event) -> int:
        sender = int(self._testbed.senders[event.link])
        return int(self._testbed.receivers[event.link]) if event.node == sender else sender

    def _compare_events(
        self, slot: int, recorded: Sequence[Event], replayed: Sequence[Event]
    ) -> Difference | None:
        if recorded == replayed:
            return None
        old, new = ({(e.link, e.node): e for e in events} for events in (recorded, replayed))
        for link, node in sorted(old.keys() | new.keys()):
            one, other = old.get((link, node)), new.get((link, node))
            if not (one and other and _alike(*map(msgspec.structs.astuple, (one, other)))):
                return self._difference(describe(one), describe(other), slot, link, node)
        return None

    def _compare_reports(
        self, slot: int, recorded: Sequence[EndReport], replayed: Sequence[EndReport]
    ) -> Difference | None:
        old, new = ({(r.link, r.role): r for r in reports} for reports in (recorded, replayed))
        for link, role in sorted(old.keys() | new.keys()):
            one, other = old.get((link, role)), new.get((link, role))
            if not (one and other and _alike(_facts(one.outcome), _facts(other.outcome))):
                ends = self._testbed.senders if role == "sender" else self._testbed.receivers
                return self._difference(_ending(one), _ending(other), slot, link, int(ends[link]))
        return None

    def _difference(self, old: str, new: str, slot: int, link: int, node: int) -> Difference:
        names = self._testbed.links[link].name, self._testbed.nodes[node].name
        return Difference(old, new, max(slot, 0), *names)


def describe(event: Event | None, taken: bool = True) -> str:
    """What one program did in one slot, in words."""
    if event is None:
        return "does nothing"
    parts = [] if event.level_db is None else [f"transmits at {event.level_db:+g} dB"]
    if event.own:
        parts.append("hears its own node transmit for another link")
    elif event.power_mw is not None:
        verb = "reads" if taken else "assumes its noise floor,"
        parts.append("senses" if math.isnan(event.power_mw) else f"{verb} {_dbm(event.power_mw)}")
    if event.payload:
        held = "a note" if event.payload.number is None else f"packet {event.payload.number}"
        parts.append(f"{'decodes' if event.level_db is None else 'sends'} {held}")
    against = "" if event.threshold_mw is None else f" against {_dbm(event.threshold_mw)}"
    return " and ".join(parts) + against


def _ending(report: EndReport | None) -> str:
    if report is None:
        return "goes on"
    if (outcome := report.outcome) is None:
        return "ends with no verdict"
    words = "is chosen" if outcome.chosen else "drops out"
    words += f" at {outcome.level_db:g} dB" if outcome.level_db else ""
    words += f" ({outcome.reason})" if outcome.reason else ""
    words += "" if outcome.slot is None else f" by slot {outcome.slot}"
    words += "" if outcome.reading_mw is None else f", on reading {_dbm(outcome.reading_mw)}"
    return words + (
        "" if outcome.threshold_mw is None else f", against {_dbm(outcome.threshold_mw)}"
    )


def _dbm(power_mw: float) -> str:
    return f"{to_db(power_mw):.2f} dBm"


def _facts(outcome: Outcome | None) -> tuple[object, ...]:
    """All but the reason, which a later release may word differently."""
    if outcome is None:
        return (None,) * 5
    return outcome.chosen, outcome.slot, outcome.reading_mw, outcome.threshold_mw, outcome.level_db


def _alike(one: Sequence[object], other: Sequence[object]) -> bool:
    """Another machine's maths library may round a threshold's last digits differently."""
    return all(
        math.isclose(a, b, rel_tol=1e-9)
        if isinstance(a, float) and isinstance(b, float)
        else a == b
        for a, b in zip(one, other, strict=True)
    )
