"""What goes into a run with traffic, and what comes out."""

from dataclasses import dataclass
from typing import Any

import msgspec

from sdrmaxlsp.controller.band_watch import Band
from sdrmaxlsp.controller.temperature import Temperatures
from sdrmaxlsp.records.options import Offered
from sdrmaxlsp.results import JobResult, Row


@dataclass(frozen=True, kw_only=True)
class Load(Offered):
    """The traffic as its record holds it, with a path turned into text."""

    arrivals: str = str(Offered.arrivals)


class LinkTraffic(msgspec.Struct, frozen=True):
    offered: int
    delivered: int
    lost: int
    """Dropped by a full queue, or given up by the sender, and never delivered."""
    queued: int
    dropped: int
    """Those of the lost that found the queue full."""
    throughput: float
    mean_delay_slots: float | None
    p99_delay_slots: int | None
    control_share: float
    """The share of the slots in which either end sent something that held no data."""
    delivered_over_time: list[int]


class Course(msgspec.Struct, frozen=True):
    """Totals for each of up to 200 equal stretches of the run. The last may be shorter."""

    slot: list[int]
    """Where each stretch ends."""
    offered: list[int]
    delivered: list[int]
    lost: list[int]
    queued: list[int]
    """At its end."""
    mean_delay_slots: list[float | None]
    p99_delay_slots: list[int | None]
    fairness: list[float | None]
    control_share: list[float]


class Traffic(msgspec.Struct, JobResult, frozen=True, kw_only=True):
    """The answer of ``traffic``. ``--json`` prints these fields."""

    slots: int
    offered: int
    delivered: int
    lost: int
    queued: int
    throughput: float
    mean_delay_slots: float | None
    p99_delay_slots: int | None
    fairness: float | None
    """Jain's index of the share of its packets that each link delivered."""
    control_share: float
    links: dict[str, LinkTraffic]
    over_time: Course
    capacity: float | None = None
    capacity_proven: bool = False
    load: float | None = None
    """The mean rate of arrivals over the capacity. None when saturated."""
    arrivals: str = ""
    protocol: str = ""
    backend: str = ""
    seed: int = 0
    seconds: float = 0.0
    retake_slots: int = 0
    """Further slots on the air, in which readings that clipped were taken at a lower RX gain."""
    interrupted: bool = False
    constants: dict[str, Any] = {}
    numbers: dict[str, dict[str, float]] = {}
    band: Band | None = None
    temperatures_c: Temperatures = {}
    warnings: list[str] = []
    record: str | None = None

    def rows(self) -> list[Row]:
        """One for each link."""
        return [
            {"link": name}
            | {k: v for k, v in msgspec.structs.asdict(link).items() if not isinstance(v, list)}
            | {key: values.get(name) for key, values in self.numbers.items()}
            for name, link in self.links.items()
        ]

    def summary(self) -> str:
        share = f" ({self.delivered / self.offered:.1%})" if self.offered else ""
        return (
            f"{self.protocol} delivered {self.delivered:,} of {self.offered:,} packets{share} "
            f"in {self.slots:,} slots"
        )
