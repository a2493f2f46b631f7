"""What timed slots add to the wire. Every time is on the clock of the node that it belongs to."""

import msgspec

from sdrmaxlsp.errors import Problem
from sdrmaxlsp.protocols.steps import EndReport, Event, Move, Plan
from sdrmaxlsp.wire import messages as m
from sdrmaxlsp.wire.pipes import Passage
from sdrmaxlsp.wire.slot import Emission


class Beat(msgspec.Struct, frozen=True):
    """When the slots of one batch fall."""

    starts_s: dict[int, float]
    """When the first slot begins, at each node."""
    count: int
    slot_s: float
    guard_s: float
    """A capture begins this long after its slot does."""
    burst_s: float
    span_s: float
    """From the order to the end of the last slot."""


class KeptSlot(msgspec.Struct, frozen=True, array_like=True):
    """What one service did in one slot."""

    events: list[Event]
    decided: list[EndReport]
    slack_s: dict[int, float]
    moves: list[Move]


class RunSlots(m.Request, frozen=True):
    """Keep a batch of slots by the clock alone. Answered by ``RanSlots``."""

    first: int
    beat: Beat
    packets: bool = False
    """Whether each capture must be long enough for a packet."""
    retake: bool = False
    """The batch is just the slot that ``clipped``. The nodes that clipped lower their RX gain."""

    def extra_s(self) -> float:
        return self.beat.span_s


class ProbeSlots(m.Request, frozen=True):
    """Send in the middle slot of a batch, and sense in all of them. Answered by ``ProbedSlots``."""

    emissions: dict[int, Emission]
    beat: Beat

    def extra_s(self) -> float:
        return self.beat.span_s


class RanSlots(m.Reply, frozen=True):
    slots: list[KeptSlot]
    """Fewer than asked for if the programs ended, or if the next slot was voided."""
    plan: Plan
    voided: m.Voided | None = None
    clipped: bool = False
    """A reading in the next slot clipped, and can be taken at a lower RX gain if it is repeated."""
    passages: list[Passage] = msgspec.field(default_factory=list)


class ProbedSlots(m.Reply, frozen=True):
    powers: dict[int, list[float]]
    slack_s: dict[int, float]
    voided: Problem | None = None
