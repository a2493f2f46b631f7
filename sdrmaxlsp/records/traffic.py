"""What goes into a run with traffic, and what comes out."""

from dataclasses import dataclass
from typing import Any

import msgspec
from msgspec.structs import asdict

from sdrmaxlsp.controller.band_watch import Band
from sdrmaxlsp.controller.temperature import Temperatures
from sdrmaxlsp.protocols.frame import Frame
from sdrmaxlsp.records.options import Offered
from sdrmaxlsp.results import JobResult, Row

_NO_COLUMNS = "delivered_over_time", "datagrams"


@dataclass(frozen=True, kw_only=True)
class Load(Offered):
    """The traffic as its record holds it, with a path turned into text."""

    arrivals: str = str(Offered.arrivals)

    def encoded(self) -> bytes:
        """What a sweep's journal hashes. With no mode it is as before there were modes."""
        return msgspec.json.encode({k: v for k, v in vars(self).items() if k != "mode" or v})


class Datagrams(msgspec.Struct, frozen=True):
    """A user's own. Those that are not counted further were lost on the air, or still wait."""

    offered: int
    delivered: int
    dropped: int
    """They found the queue full."""
    too_long: int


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
    delivered_bytes: int | None = None
    goodput_bps: float | None = None
    mean_delay_s: float | None = None
    p99_delay_s: float | None = None
    datagrams: Datagrams | None = None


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


class ChannelChoice(msgspec.Struct, frozen=True):
    """How links won their channels on the air. These slots came before those of the traffic."""

    protocol: str
    runs: int
    slots: int
    slots_on_air: int
    unplaced: list[str]
    """The links that won none."""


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
    slot_s: float | None = None
    """The mean length of a slot. Records of earlier releases have no seconds and no bytes."""
    time_simulated: bool = False
    """Whether ``slot_s`` and all that rests on it is the simulator's time, and not the wall's."""
    pace: float | None = None
    """With pipes on a simulator, its seconds for each of the wall's."""
    mode: str | None = None
    """The modem's, or None for the packet of 32 bytes."""
    mode_bps: float | None = None
    """Its rate on the air."""
    packet_bytes: int | None = None
    delivered_bytes: int | None = None
    goodput_bps: float | None = None
    mean_delay_s: float | None = None
    p99_delay_s: float | None = None
    datagrams: Datagrams | None = None
    """With pipes, the bytes and seconds are those of these."""
    channel_hz: dict[str, float] = {}
    """Each link's channel, if the testbed has ``frequencies_hz``."""
    channel_choice: ChannelChoice | None = None
    """None if the testbed left no link's channel open."""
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
    frames: list[Frame[str]] = []
    """What leaders planned, in the order of time."""
    band: Band | None = None
    temperatures_c: Temperatures = {}
    warnings: list[str] = []
    record: str | None = None

    def rows(self) -> list[Row]:
        """One for each link."""
        return [
            {"link": name}
            | ({"channel_hz": self.channel_hz[name]} if name in self.channel_hz else {})
            | {k: v for k, v in asdict(link).items() if k not in _NO_COLUMNS}
            | {
                f"datagrams_{k}": v
                for k, v in (asdict(link.datagrams) if link.datagrams else {}).items()
            }
            | {key: values.get(name) for key, values in self.numbers.items()}
            for name, link in self.links.items()
        ]

    def summary(self) -> str:
        counts, what = (self.datagrams, "datagrams") if self.datagrams else (self, "packets")
        share = f" ({counts.delivered / counts.offered:.1%})" if counts.offered else ""
        return (
            f"{self.protocol} delivered {counts.delivered:,} of {counts.offered:,} {what}{share} "
            f"in {self.slots:,} slots"
        )
