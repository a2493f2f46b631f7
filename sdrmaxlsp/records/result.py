"""What goes into a run, and what comes out."""

from dataclasses import dataclass, field
from typing import Any, Literal

import msgspec

from sdrmaxlsp.controller.band_watch import Band
from sdrmaxlsp.controller.outage import OverTime
from sdrmaxlsp.controller.sinr_check import NO_SIGNAL_DB
from sdrmaxlsp.controller.temperature import Temperatures
from sdrmaxlsp.records.options import OneRun, Verified
from sdrmaxlsp.results import JobResult, Row
from sdrmaxlsp.testbed.definition import Options


@dataclass(frozen=True)
class RunOptions(OneRun, Verified):
    """A run's options as its record holds them, with paths and classes turned into text."""

    protocol: str = "maxlsp"
    """An installed protocol's name, ``FILE.py`` or ``FILE.py:Class``."""
    parameters: Options = field(default_factory=dict)
    """The protocol's own, which override the testbed's ``[protocol.NAME]`` table."""
    captures: str = ""


class Optimum(msgspec.Struct, frozen=True, omit_defaults=True):
    """The largest feasible set on the true channel, as far as the time limit allowed."""

    size: int
    proven: bool
    bound: int
    """No feasible set is larger."""
    links: list[str]
    channel_hz: dict[str, float] = {}
    """Each link's channel, if there are several."""

    @property
    def proof(self) -> str:
        return "proven" if self.proven else f"not proven, at most {self.bound:,}"


class LinkResult(msgspec.Struct, frozen=True):
    """Why one link was or was not chosen, and the reading that decided it, if one did."""

    tx: str
    rx: str
    length_m: float | None
    chosen: bool
    reason: str
    slot: int | None = None
    reading_dbm: float | None = None
    threshold_dbm: float | None = None


class Visit(msgspec.Struct, frozen=True):
    """One run of the protocol on one of several channels."""

    channel_hz: float
    links: list[str]
    """Those that took part."""
    selected: list[str]
    slots: int


class Guarantee(msgspec.Struct, frozen=True):
    """Whether the protocol's proof of feasibility covers this run, and if not, why."""

    applies: bool
    reasons: list[str]
    probability: float | None = None
    """Where it applies, the schedule is feasible with at least this probability."""

    def in_words(self) -> str:
        if not self.applies:
            return "The protocol's guarantee does not apply to this run."
        if self.probability is None:
            return "The protocol's guarantee applies to this run."
        return (
            "The protocol's guarantee applies: such a run is feasible with probability "
            f"{self.probability:.15g} or more."
        )


class Twin(msgspec.Struct, frozen=True):
    """What the simulator predicts for a schedule that was checked on real or emulated radios."""

    basis: Literal["survey", "law"]
    sinr_db: dict[str, float]
    tolerance_db: float
    disagree: list[str]
    """The links whose measured SINR is further from it than the tolerance."""


class Result(msgspec.Struct, JobResult, frozen=True, kw_only=True):
    """The answer of one run. ``--json`` prints these fields."""

    selected: list[str]
    sinr_db: dict[str, float]
    """Measured through the radios, with all selected links on."""
    feasible: bool
    slots: int
    slots_on_air: int
    closing_slots: int = 0
    closing_slots_on_air: int = 0
    retake_slots: int = 0
    """Further slots on the air, in which readings that clipped were taken at a lower RX gain."""
    protocol_seconds: float
    optimum: Optimum | None
    warnings: list[str]
    beta_db: float
    protocol: str
    duplex: str
    power: str
    seed: int
    backend: str
    """``sim``, ``sim-iq``, ``emulated`` or ``hardware``."""
    calibrated: bool = False
    constants: dict[str, Any] = {}
    guarantee: Guarantee | None = None
    links: dict[str, LinkResult] = {}
    delivery: dict[str, float] | None = None
    """The share of packets that each selected link delivered, if packets were sent."""
    level_db: dict[str, float] = {}
    """The level at which each selected link sends its data. 0 is data power."""
    sum_rate: float | None = None
    """In bit/s/Hz, from ``sinr_db``. Only a record of release 0.1.0 has none."""
    weighted_sum_rate: float | None = None
    """None if every weight is 1."""
    promises_beta: bool = True
    """False if the protocol aims for rate, so that a link under β is no failure."""
    best_with_powers: Optimum | None = None
    """The largest feasible set known if links may turn down. Only for a run in which some did."""
    fplinq_sum_rate: float | None = None
    """On/off FPLinQ's weighted sum rate on the true channel. Only for a run that aims for rate."""
    fplinq_power_sum_rate: float | None = None
    """The same for FPLinQ with the gap and continuous powers, which is the stronger rival."""
    twin: Twin | None = None
    unmeasured: list[str] = []
    """Chosen links that share a node, or whose signal was not found. Their ``sinr_db`` is −60."""
    outage: dict[str, float] = {}
    """Each chosen link's share of ``outage_s`` under β, with bursts and fading counted."""
    outage_s: float = 0.0
    over_time: OverTime | None = None
    """None if the air kept still."""
    band: Band | None = None
    """None if the band was quiet."""
    temperatures_c: Temperatures = {}
    numbers: dict[str, dict[str, float]] = {}
    """What the programs reported, by its name and then by link."""
    channel_hz: dict[str, float] = {}
    """Each selected link's channel, if the testbed has ``frequencies_hz``."""
    visits: list[Visit] = []
    """On several channels. A link's ``slot`` is then one of the visit that decided it."""
    advice: str | None = None
    record: str | None = None
    """The folder of the run record."""

    @property
    def measured_db(self) -> dict[str, float]:
        """``sinr_db`` without the links that have none."""
        return {name: db for name, db in self.sinr_db.items() if db > NO_SIGNAL_DB}

    @property
    def meeting_beta(self) -> list[str]:
        """The selected links whose measured SINR is at least β."""
        return [name for name in self.selected if self.sinr_db[name] >= self.beta_db]

    @property
    def failing(self) -> list[str]:
        """The selected links that break a promise of β."""
        low = [name for name in self.selected if self.sinr_db[name] < self.beta_db]
        return low if self.promises_beta else []

    @property
    def share_of_fplinq(self) -> float | None:
        return self._share_of(self.fplinq_sum_rate)

    @property
    def share_of_fplinq_power(self) -> float | None:
        return self._share_of(self.fplinq_power_sum_rate)

    def _share_of(self, rate: float | None) -> float | None:
        own = self.sum_rate if self.weighted_sum_rate is None else self.weighted_sum_rate
        return own / rate if own is not None and rate else None

    def rows(self) -> list[Row]:
        """One for each link, chosen or not."""
        sinr_db, delivery = self.measured_db, self.delivery or {}
        return [
            {"link": name, "tx": link.tx, "rx": link.rx, "chosen": link.chosen}
            | ({"channel_hz": self.channel_hz.get(name)} if self.channel_hz else {})
            | {"sinr_db": sinr_db.get(name), "level_db": self.level_db.get(name)}
            | {"outage": self.outage.get(name), "delivery": delivery.get(name)}
            | msgspec.structs.asdict(link)
            | {key: values.get(name) for key, values in self.numbers.items()}
            for name, link in self.links.items()
        ]

    def summary(self) -> str:
        best = (
            f"; the optimum is {self.optimum.size} ({self.optimum.proof})" if self.optimum else ""
        )
        return (
            f"{self.protocol} chose {len(self.selected)} of {len(self.links)} links, of which "
            f"{len(self.meeting_beta)} meet β{best}"
        )
