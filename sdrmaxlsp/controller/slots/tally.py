"""What both kinds of slots share: the steps that they publish, and how those are counted."""

import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import msgspec

from sdrmaxlsp.controller.interrupts import end_if_told
from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.protocols.steps import EndReport, Event, Move
from sdrmaxlsp.wire import messages as m


class Step(msgspec.Struct, frozen=True, omit_defaults=True):
    """One slot in which something happened. Slot -1 holds the programs that ended at once."""

    slot: int
    on_air: bool
    """False if the slot was jumped over, so that its readings are assumed and not taken."""
    events: list[Event] = []
    decided: list[EndReport] = []
    slack_s: dict[int, float] = {}
    """Timed slots only: how long before its deadline each node had its command queued."""
    moves: list[Move] = []


@dataclass
class Tally:
    """Counts the steps of one run and hands them on. It also says how far the run goes."""

    on_step: Callable[[Step], None] = lambda step: None
    counted_slots: int | None = None
    """The protocol's own count. The slots from there on are closing slots."""
    every_slot: bool = False
    duration: int | None = None
    """Under traffic, the programs are stopped after this many slots."""
    between: Callable[[], None] = lambda: None
    """Called now and then between two slots, with every node muted."""
    between_every: int = 0
    """After this many slots on the air. 0 for never."""
    before: Callable[[int], None] | None = None
    """Called before each slot or timed batch, perhaps twice. It may wait, or cut ``duration``."""

    last_slot: int = -1
    slots_on_air: int = 0
    closing_slots_on_air: int = 0
    retake_slots: int = 0
    seconds: float = 0.0
    """From the first slot to the last before the closing slots."""
    reports: list[EndReport] = field(default_factory=list)
    clipped: dict[int, int] = field(default_factory=dict)
    limited: dict[int, str] = field(default_factory=dict)
    """Why a node that clipped could lower its RX gain no further."""
    warnings: list[str] = field(default_factory=list)
    _began: float = 0.0
    _since_between: int = 0

    def next_slot(self, wake: int | None, last: int) -> int | None:
        """The slot to keep after ``last``, given the programs' earliest wake. None at the end."""
        end_if_told()
        slot = last + 1 if self.every_slot and wake is not None else wake
        if self.before and slot is not None:
            self.before(slot)
        return (
            None if slot is None or (self.duration is not None and slot >= self.duration) else slot
        )

    def publish(self, step: Step) -> None:
        self.reports += step.decided
        self.last_slot = step.slot
        self.on_step(step)
        self._since_between += step.on_air
        if step.slot < 0:
            self._began = time.perf_counter()
        elif self.counted_slots is None or step.slot < self.counted_slots:
            self.slots_on_air += step.on_air
            self.seconds = time.perf_counter() - self._began
        else:
            self.closing_slots_on_air += step.on_air

    def slots_to_pause(self) -> int:
        """How many more slots may go on the air before ``between`` is called."""
        return self.between_every - self._since_between if self.between_every else sys.maxsize

    def pause_is_due(self) -> bool:
        if due := self.slots_to_pause() <= 0:
            self._since_between = 0
        return due

    def collect(self, radios: Radios, services: Iterable[int]) -> None:
        """Mute, and end the programs."""
        if self.every_slot and self.counted_slots is not None:
            self.slots_on_air = (
                self.counted_slots
            )  # Those after the last action are idle, not jumped.
        self.retake_slots = radios.retake_slots
        for reply in radios.ask(dict.fromkeys(services, m.Collect()), m.Collected).values():
            self.clipped |= reply.clipped
            self.limited |= reply.limited
            self.reports += reply.stopped
