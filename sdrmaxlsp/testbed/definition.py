"""A testbed: its nodes, its links, its channel and its settings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import Meta

from sdrmaxlsp.calibration.threshold_table import ThresholdTable
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.classes import GIVE_POSITIONS
from sdrmaxlsp.model.layout import Floats, Indices, Link, Node, map_m
from sdrmaxlsp.model.options import check_table
from sdrmaxlsp.model.recordings import Recordings
from sdrmaxlsp.radio.base import RadioSettings
from sdrmaxlsp.testbed.stamp import SurveyStamp
from sdrmaxlsp.text import in_mhz, some, suggest
from sdrmaxlsp.wire.settings import ControlSettings

FORMAT = 1
MAX_LINKS = 20_000
MAX_NODES = 2 * MAX_LINKS
MAX_MEASURED_NODES = 5000

Options = dict[str, bool | int | float | str]
Dbm = Annotated[float, Meta(ge=-300, le=300)]


class ChannelSettings(msgspec.Struct, frozen=True):
    """The ``[channel]`` table, with the law filled in."""

    noise_dbm: float
    beta_db: float
    alpha: float
    rss_1m_dbm: float
    gap_db: float = 0.0
    """A link's rate is log2(1 + SINR / gap)."""


class Interferer(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """One ``[[sim.interference]]`` table."""

    trace: str
    band_hz: tuple[float, float] | None = None
    """None means every frequency."""
    offset_db: Annotated[float, Meta(ge=-200, le=200)] = 0.0
    nodes: tuple[str | int, ...] | None = None
    """The nodes that hear it. None means all."""
    floor_dbm: Dbm | None = None
    """The recorder's own noise, as the file has it. None leaves it to be estimated."""


class SimSettings(msgspec.Struct, frozen=True):
    """The ``[sim]`` table."""

    rss: str = ""
    rss_senders: Literal["rows", "columns"] | None = None
    """The axis of a matrix in ``rss`` that holds the senders."""
    rss_sheet: str | None = None
    """The sheet or variable, where ``rss`` holds several."""
    ideal: bool = False
    shadowing_db: Annotated[float, Meta(ge=0, le=40)] = 0.0
    """The standard deviation of a fixed, reciprocal, log-normal term for each pair."""
    room_seed: Annotated[int, Meta(ge=0)] | None = None
    """Fixes the shadowing. Without it, the run's seed does."""
    fading: Literal["none", "rayleigh", "rician"] = "none"
    rician_k_db: Annotated[float, Meta(ge=-40, le=60)] = 10.0
    gain_jitter_db: Annotated[float, Meta(ge=0, le=10)] = 0.1
    gain_step_db: Annotated[float, Meta(ge=0, le=30)] = 0.25
    min_level_db: Annotated[float, Meta(ge=-300, le=0)] = -79.75
    max_level_db: Annotated[float, Meta(ge=0, le=300)] = 10.0
    self_leakage_dbm: Dbm | None = None
    """What a node hears of its own data-power transmission. None leaves it to the back end."""
    noise_figure_db: Annotated[float, Meta(ge=0, le=20)] = 0.0
    """Each emulated unit's noise figure differs from the mean by up to this much."""
    antenna_db: Annotated[float, Meta(ge=0, le=20)] = 0.0
    """And the gain of each of its two antennas."""
    window: Annotated[int, Meta(ge=1, le=1 << 30)] | None = None
    """Samples in a reading. None follows the error rates in ``[radio]``, as on hardware."""
    slot_s: Annotated[float, Meta(ge=1e-4, le=1e5)] = 0.01
    """Simulated time for each slot or measurement on the air."""
    start_s: Annotated[float, Meta(ge=0, le=1e8)] = 0.0
    """Where in the recordings a run begins."""
    rss_over_time: str = ""
    interference: tuple[Interferer, ...] = ()
    range_db: Annotated[float, Meta(ge=10, le=200)] | None = None
    """A receiver clips this far above its noise. None leaves it to the back end."""
    alpha: Annotated[float, Meta(gt=0, le=12)] | None = None
    rss_1m_dbm: Dbm | None = None
    """The room's true law, which no protocol is told. None means as ``[channel]`` assumes."""
    channel_isolation_db: Annotated[float, Meta(ge=10, le=300)] | None = None
    """How much fainter a sender is read one sample rate from its channel. None is the usual."""


class Tuned(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The ``[tuned]`` table: constants that ``tune`` found for this room."""

    separation: Annotated[float, Meta(gt=0, le=1e6)]
    affectance_budget: Annotated[float, Meta(gt=0, le=1e6)]
    target: Annotated[float, Meta(gt=0, le=1)] = 0.95
    """The probability of a wholly feasible schedule that the search aimed for."""
    duplex: Literal["half", "full"] = "half"
    power: Literal["fixed", "adaptive"] = "fixed"
    layout: str = ""
    """The ``layout_digest`` of the testbed that was tuned, if it is known."""
    others: tuple["Tuned", ...] = ()
    """What was saved earlier, for other variants."""

    def for_variant(self, duplex: str, power: str) -> "Tuned":
        """The constants of this variant or, if it has none, those that were saved last."""
        own = (one for one in (self, *self.others) if (one.duplex, one.power) == (duplex, power))
        return next(own, self)


@dataclass(frozen=True, eq=False)
class MeasuredThresholds:
    """Thresholds from a profile or a survey. They are fitted only if a job asks for them."""

    source: str
    fit: Callable[[], ThresholdTable]

    @cached_property
    def table(self) -> ThresholdTable:
        try:
            return msgspec.structs.replace(self.fit(), source=self.source)
        except InputError as error:
            raise InputError(
                f"{self.source} gives no thresholds: {error}",
                remedy="measure more distances with `sdrmaxlsp calibrate walk`",
            ) from None


@dataclass(frozen=True, eq=False)
class Testbed:
    """A checked testbed. Get one from ``load_testbed``."""

    __test__ = False  # Its name makes pytest take it for a class of tests.

    nodes: Sequence[Node]
    links: Sequence[Link]
    channel: ChannelSettings
    radio: RadioSettings = field(default_factory=RadioSettings)
    sim: SimSettings = field(default_factory=SimSettings)
    control: ControlSettings = field(default_factory=ControlSettings)
    protocol: dict[str, Options] = field(default_factory=dict)
    tuned: Tuned | None = None
    calibration: Path | None = None
    rss_mw: Floats | None = None
    """The measured matrix, senders by receivers, with 0 for a missing pair."""
    rooms_mw: Mapping[float, Floats] = field(default_factory=dict)
    """Each channel's matrix, if the table tells them apart. ``rss_mw`` is then the first's."""
    survey: SurveyStamp | None = None
    """What that matrix holds for."""
    recordings: Recordings = field(default_factory=Recordings)
    law_source: Literal["given", "fitted", "profile", "assumed"] = "given"
    law_given: frozenset[str] = frozenset({"alpha", "rss_1m_dbm"})
    """The parts of the law that the file itself states."""
    sim_given: frozenset[str] = frozenset()
    """The keys of ``[sim]`` that the user has set. A twin takes the others from its radios."""
    off_law: bool = False
    """Whether some emulated radio's gain makes it louder or fainter than the room is stated."""
    path: Path | None = None
    notes: Sequence[str] = ()
    """What the loader assumed or found missing."""
    thresholds: MeasuredThresholds | None = None

    @property
    def label(self) -> str:
        """What to call this testbed in a message."""
        return str(self.path or "testbed")

    @property
    def channels_hz(self) -> tuple[float, ...]:
        """One or more. Radios open on the first."""
        return self.radio.channels_hz

    def on_channels(self, *channels_hz: float) -> "Testbed":
        """The same testbed with only these of its channels, each with the room that it had."""
        if channels_hz == self.channels_hz:
            return self
        if unknown := set(channels_hz) - set(self.channels_hz):
            raise InputError(
                f"there is no channel at {in_mhz(sorted(unknown))}",
                remedy=f"choose from {in_mhz(self.channels_hz)}",
                place=self.label,
            )
        radio = msgspec.structs.replace(self.radio, frequencies_hz=channels_hz)
        known = self.rooms_mw if self.rss_mw is not None else {}
        rooms_mw = {hz: known[hz] for hz in channels_hz if hz in known}
        rss_mw = rooms_mw.get(channels_hz[0], self.rss_mw)
        return replace(self, radio=radio.tuned(channels_hz[0]), rss_mw=rss_mw, rooms_mw=rooms_mw)

    @property
    def matrices_mw(self) -> list[Floats]:
        """The measured matrix of each channel, or the one for all, or none."""
        return [] if self.rss_mw is None else [*self.rooms_mw.values()] or [self.rss_mw]

    @property
    def true_law(self) -> ChannelSettings:
        """The law of a simulated room. Protocols are told ``channel``, which may differ."""
        stated = {"alpha": self.sim.alpha, "rss_1m_dbm": self.sim.rss_1m_dbm}
        given = {key: value for key, value in stated.items() if value is not None}
        return msgspec.structs.replace(self.channel, **given)

    @cached_property
    def index(self) -> dict[str, int]:
        """Each node's row, by name."""
        return {node.name: number for number, node in enumerate(self.nodes)}

    @cached_property
    def has_positions(self) -> bool:
        """Whether every node has coordinates. If one lacks them, no distance is used."""
        return all(node.position_m for node in self.nodes)

    def require_positions(self, user: str, otherwise: str = "") -> None:
        """Refuse a testbed without coordinates. ``user`` is what needs them."""
        if not self.has_positions:
            names = some(node.name for node in self.nodes if not node.position_m)
            raise InputError(
                f"{user} needs the lengths between nodes, and node {names} has no coordinates",
                remedy=GIVE_POSITIONS + (otherwise and f", or {otherwise}"),
                place=self.label,
            )

    @cached_property
    def positions_m(self) -> Floats:
        self.require_positions("this job")
        return map_m(self.nodes)

    @cached_property
    def senders(self) -> Indices:
        return np.array([self.index[link.tx] for link in self.links], dtype=np.intp)

    @cached_property
    def receivers(self) -> Indices:
        return np.array([self.index[link.rx] for link in self.links], dtype=np.intp)

    @cached_property
    def lengths_m(self) -> list[float]:
        self.require_positions("this job")
        ends = zip(self.senders.tolist(), self.receivers.tolist(), strict=True)
        return [self.nodes[tx].distance_m(self.nodes[rx]) or 0.0 for tx, rx in ends]

    def length_m(self, link: int) -> float | None:
        """None in a testbed without coordinates."""
        return self.lengths_m[link] if self.has_positions else None

    def remoteness(self, node: int) -> Floats:
        """Ranks all nodes from near to far: by metres, or without coordinates by lost power."""
        if self.has_positions or self.rss_mw is None:
            self.require_positions("finding a near node", "run `sdrmaxlsp survey --save`")
            apart_m: Floats = np.linalg.norm(self.positions_m - self.positions_m[node], axis=1)
            return apart_m
        lost_mw: Floats = -np.nan_to_num(self.rss_mw[node])
        return lost_mw

    @cached_property
    def linked_nodes(self) -> list[int]:
        """The nodes that are an end of some link."""
        return sorted({*self.senders.tolist(), *self.receivers.tolist()})

    @property
    def layout_digest(self) -> str:
        """Changes with β, maxlsp's detection, or the places of the links' ends, to a millimetre."""
        ends_mm = np.rint(1000 * self.positions_m[[self.senders, self.receivers]]).astype("<i8")
        detection = self.protocol.get("maxlsp", {}).get("detection")
        rules = f"{self.channel.beta_db:.3f}" + (f"/{float(detection):g}" if detection else "")
        return sha256(ends_mm.tobytes() + rules.encode()).hexdigest()[:12]

    def number_of(self, node: str, place: str = "") -> int:
        """The row of a node that the user named at ``place``."""
        if node not in self.index:
            remedy = suggest(node, self.index)
            raise InputError(f"there is no node {node!r}", remedy=remedy, place=place or self.label)
        return self.index[node]

    def with_links(self, links: Sequence[Link]) -> "Testbed":
        """The same room with other links."""
        return replace(self, links=list(links))

    def with_control(self, **changes: object) -> "Testbed":
        """The same testbed with other ``[control]`` settings. None leaves a setting as it is."""
        given = {key: value for key, value in changes.items() if value is not None}
        table = msgspec.structs.asdict(self.control) | given
        return replace(self, control=check_table(table, ControlSettings, lambda _: "options"))

    def to_dict(self) -> dict[str, Any]:
        """The testbed as plain data, in the layout of its file, without the measured matrix."""
        tables = ("nodes", "links", "channel", "radio", "sim", "control", "protocol", "tuned")
        plain = {"format": FORMAT} | {name: getattr(self, name) for name in tables}
        result: dict[str, Any] = msgspec.to_builtins(plain)
        if not self.radio.frequencies_hz:  # Stored sweeps are known by a digest of all this.
            del result["radio"]["frequencies_hz"], result["sim"]["channel_isolation_db"]
        return result
