"""The options of ``traffic``."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, ClassVar

from sdrmaxlsp.jobs.keywords import OnTestbed, ProtocolSource, Traced
from sdrmaxlsp.jobs.run.keywords import Recorded, Slotted
from sdrmaxlsp.records.options import Offered, Piped, Verified


@dataclass(frozen=True, kw_only=True)
class TrafficKeywords(Offered, Piped, Slotted, Recorded, Traced, OnTestbed):
    protocol: Annotated[ProtocolSource, "NAME|FILE.py"] = "steady"
    """steady, planned, tdma, aloha, queue-csma, max-weight, lqf, one of `run`'s, or your own."""
    duration: int | None = None  # type: ignore[assignment]
    """Slots.  [default: 10000; no limit with --udp, --tun or --seconds]"""
    queue_limit: int | None = None  # type: ignore[assignment]
    """Packets that a queue holds.  [default: 1000; with --tun, 100 that are not yet sent]"""
    slot_s: float | None = None
    """The length of a timed slot, or of any slot that holds a long packet."""
    on_open: Callable[[dict[str, str]], None] | None = None
    """Called when the ports are open, and must return at once. With tun it gets, for each node's
    name, what to put before a command to run it there.
    """

    remedies: ClassVar[dict[str, str]] = {
        key: f"{key} is for `run`, so leave it out" for key in Verified.__dataclass_fields__
    }
    """What to say to a keyword that is no misspelling, and yet is not taken here."""
