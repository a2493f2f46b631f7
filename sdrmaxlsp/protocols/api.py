"""What a protocol is: one generator for each end of a link.

A program yields actions, each for a later slot than the last, and sleeps in between. Powers are
linear milliwatts. Levels are dB relative to data power.
"""

import itertools
import math
import random
from collections.abc import Generator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import msgspec

from sdrmaxlsp.calibration.threshold_table import ThresholdTable
from sdrmaxlsp.model.classes import no_lengths
from sdrmaxlsp.model.options import NoOptions
from sdrmaxlsp.model.units import Ladder, from_db
from sdrmaxlsp.protocols.frame import Frame
from sdrmaxlsp.protocols.queue import Queue

NOTE_BYTES = 20
Detection = Annotated[float, msgspec.Meta(ge=0.01, le=0.99)]
"""The chance with which a threshold hears a sender at its distance."""


# The simulator makes one of these two for each node and slot, and a Struct is made in C. They are
# dataclasses as well, as the other actions are.
@dataclass(init=False, repr=False, eq=False, match_args=False)
class Transmit(msgspec.Struct, gc=False):
    """Transmit in one slot, at the nearest of ``Setting.levels``."""

    slot: int
    level_db: float = 0.0


@dataclass(init=False, repr=False, eq=False, match_args=False)
class Sense(msgspec.Struct, gc=False):
    """Read the power in one slot. It is infinite if this node is transmitting for another link."""

    slot: int
    always: bool = False
    """Take the reading even if the protocol ``assumes_silence``."""


@dataclass(slots=True)
class TransmitAndSense:
    """Full duplex only: transmit, and read the power with this node's own signal left out."""

    slot: int
    level_db: float = 0.0


@dataclass(slots=True)
class Listen:
    """Sense in ``slots`` until a reading passes ``above_mw``. Returns ``Heard``, or None."""

    slots: range
    above_mw: float
    always: bool = False
    """Also sense in the slots in which no node transmits, and so hear outside transmitters."""


@dataclass(slots=True)
class Wait:
    """Sleep until this slot has ended. The radio neither sends nor senses."""

    slot: int


@dataclass(slots=True)
class SendPacket:
    """Traffic only: send a packet to the link's other end. Returns the ``Packet``, or None.

    A sender sends the packet at ``position`` in its queue, and stays silent if there is none. With
    ``position=None``, and always from a receiver, the note goes alone.
    """

    slot: int
    position: int | None = 0
    note: bytes = b""
    """Up to 20 bytes for the other end, which gets them filled up with zeros."""
    level_db: float = 0.0


@dataclass(slots=True)
class ReceivePacket:
    """Traffic only: decode the link's other end, and read the power. Returns ``Received``."""

    slot: int


@dataclass(slots=True)
class Broadcast:
    """Send a packet that any node can decode. The class must set ``broadcasts``."""

    slot: int
    message: bytes
    """Up to ``Setting.broadcast_bytes``. One of under 20 arrives filled up with zeros."""
    level_db: float = 0.0


@dataclass(slots=True)
class ReceiveBroadcast:
    """Decode the broadcast that meets β here, whoever sends it. Returns ``Overheard``."""

    slot: int


class Overheard(NamedTuple):
    """What a ``ReceiveBroadcast`` found."""

    power_mw: float
    """Infinite if this node is transmitting for another link. Its own broadcast still arrives."""
    message: bytes | None = None
    """None unless a broadcast was decoded."""
    link: int | None = None
    """The number of the link whose end sent it."""


class Received(NamedTuple):
    """What a ``ReceivePacket`` found. Data that is decoded is thereby delivered."""

    power_mw: float
    note: bytes | None = None
    """None unless a packet was decoded."""
    number: int | None = None
    """The packet's number, if it held data."""


class Heard(NamedTuple):
    """The reading that ended a ``Listen``."""

    slot: int
    power_mw: float


class Outcome(msgspec.Struct, frozen=True):
    """What one end concluded, and the reading that decided it, if one did."""

    chosen: bool
    reason: str = ""
    slot: int | None = None
    reading_mw: float | None = None
    threshold_mw: float | None = None
    level_db: float = 0.0
    """The level at which a chosen link's sender sends its data. It is never above 0."""


Action = (
    Transmit
    | Sense
    | TransmitAndSense
    | Listen
    | Wait
    | SendPacket
    | ReceivePacket
    | Broadcast
    | ReceiveBroadcast
)
Program = Generator[Action, Any, Outcome | bool | None]


Held = Literal["here", "elsewhere"]
"""On which channel a link was chosen in an earlier visit."""


class Setting(msgspec.Struct, frozen=True):
    """What every node knows in advance. None of it tells who is near whom."""

    links: int
    nodes: int
    shortest_m: float
    longest_m: float
    """Both are 0 if the nodes have no coordinates, and a protocol that reads them is refused."""
    noise_mw: float
    beta: float
    alpha: float
    rss_1m_mw: float
    levels: Ladder
    """The levels that every radio can set. 0 dB, data power, is always one of them."""
    full_duplex: bool = False
    adaptive: bool = False
    gap: float = 1.0
    """A link's rate is log2(1 + SINR / gap)."""
    most_weight: float = 1.0
    """The largest weight of any link."""
    edition: int = 1
    """Which edition of this protocol's rules to follow: its latest, or in a replay the record's."""
    spread: float = 0.0
    """The largest ``Sensor.spread`` that any radio states, by which a timetable can size its
    averages. Records of release 0.3.0 and before have 0.
    """
    thresholds: ThresholdTable | None = None
    """Only for a protocol that ``wants_thresholds``."""
    broadcast_bytes: int = NOTE_BYTES
    """The longest message of a ``Broadcast``: what the modem carries in one slot at this β."""
    resumed: bool = False
    """Whether this is a later visit to one of several channels. See ``Protocol.resumes``."""

    def law_mw(self, distance_m: float) -> float:
        """The power that the path-loss law expects at this distance from a data-power sender."""
        return float(self.rss_1m_mw / distance_m**self.alpha)

    def signal_mw(self, distance_m: float, detection: float = 0.9) -> float:
        """The power that a data-power sender at this distance exceeds with this probability."""
        if self.thresholds is None:
            raise TypeError(
                "thresholds are given only to a protocol that asks for them; add the class method "
                "wants_thresholds(cls, options), and let it return True"
            )
        return from_db(self.thresholds.at(distance_m, detection))

    def threshold_mw(self, end: "LinkEnd", distance_m: float, detection: float = 0.9) -> float:
        """The reading above which ``end`` hears a sender at this distance with this probability.

        If its detector cannot keep that promise, or the distance was never measured, a warning
        in the result says so.
        """
        sensor = end.sensor
        wanted_mw = sensor.noise_mw + self.signal_mw(distance_m, detection)
        self.note_distance(end, distance_m)
        if wanted_mw < sensor.floor_mw:
            end.caveat("a threshold was raised to the detector's floor, so it hears fewer senders")
        # A clipped reading must count as loud. A lower threshold only hears more senders.
        return max(min(wanted_mw, sensor.ceiling_mw / 2), sensor.floor_mw)

    def note_distance(self, end: "LinkEnd", distance_m: float) -> None:
        """Warn if the thresholds were not measured at this distance."""
        if self.thresholds and not self.thresholds.covers(distance_m):
            near_m, far_m = self.thresholds.span_m
            end.caveat(
                f"a threshold is extrapolated from readings at {near_m:.3g} to {far_m:.3g} m"
            )


class WithoutLengths(Setting, frozen=True):
    """What a protocol is given if the nodes have no coordinates. It hands out no made-up number."""

    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(name)
        if name in ("shortest_m", "longest_m"):
            raise no_lengths()
        if name in ("alpha", "rss_1m_mw") and not value:
            raise no_lengths("the path-loss law, which is fitted to the lengths between nodes")
        return value


class Sensor(msgspec.Struct, frozen=True):
    """What a node has measured of its own receiver."""

    noise_mw: float
    floor_mw: float
    """The lowest usable threshold: noise alone passes it only at the false-alarm rate."""
    ceiling_mw: float
    """Readings above this clip. They are lower bounds, unless ``auto_range`` mends them."""
    spread: float
    """The relative standard deviation of one reading, the sender's gain jitter included."""


class LinkEnd:
    """One end of one link, as its program sees it."""

    def __init__(
        self,
        name: str,
        number: int,
        length_m: float | None,
        sensor: Sensor,
        key: str,
        role: str,
        claims: set["LinkEnd"],
        weight: float = 1.0,
    ) -> None:
        self.weight = weight
        self.name = name
        self.number = number
        """The link's row in the testbed, from 0: an identifier that both ends know."""
        self._length_m = length_m
        self.sensor = sensor
        self.held: Held | None = None
        """In a resumed run, where this link has a place already."""
        self.caveats: list[str] = []
        self.numbers: dict[str, float] = {}
        self.frames: list[Frame[int]] = []
        """What this end has planned as a leader, for the result."""
        self._queue: Queue | None = None
        self._key = key
        self._role = role
        self._claims = claims

    @property
    def length_m(self) -> float:
        if self._length_m is None:
            raise no_lengths()
        return self._length_m

    @length_m.setter
    def length_m(self, length_m: float) -> None:
        self._length_m = length_m

    @property
    def queue(self) -> Queue:
        """The packets that wait at this sender."""
        if self._queue is None:
            raise TypeError("only a sender has a queue, and only under `sdrmaxlsp traffic`")
        return self._queue

    def report(self, name: str, value: float) -> None:
        """Put a number of the protocol's own in the result. The latest of each name stands."""
        if not math.isfinite(value):
            raise ValueError(f"{name} is {value}; report a finite number")
        self.numbers[str(name)] = float(value)

    @cached_property
    def rng(self) -> random.Random:
        """This end's own randomness, drawn from the run's seed and the link's name."""
        return random.Random(f"{self._role}/{self._key}")

    @cached_property
    def shared_rng(self) -> random.Random:
        """Gives the same sequence at both ends of the link."""
        return random.Random(f"both/{self._key}")

    def claim(self) -> bool:
        """Reserve this node for this link. False if another of the node's links holds it."""
        if not self._claims:
            self._claims.add(self)
        return self in self._claims

    def release(self) -> None:
        """Give the node up, if this link holds it."""
        self._claims.discard(self)

    def caveat(self, text: str) -> None:
        """Put a warning in the result. Links with the same text share one warning."""
        if text not in self.caveats:
            self.caveats.append(text)


class Protocol:
    """Subclass this and write ``sender``; write ``receiver`` too if receivers take part.

    A link is chosen when its sender returns True, or a chosen ``Outcome``, and its receiver does
    not return the opposite. Programs must keep their state in local variables: in one process
    they share the instance, and over ZeroMQ they do not.
    """

    Options: ClassVar[type[msgspec.Struct]] = NoOptions
    """The protocol's parameters, from ``[protocol.NAME]`` in the testbed or from ``--set``."""

    assumes_silence: ClassVar[bool] = False
    """If true, a slot in which no node transmits is jumped, and a ``Sense`` in it is given the
    stored noise floor. That saves time, but hides outside transmitters: mark each reading on which
    safety rests as ``always``.
    """

    auto_range: ClassVar[bool] = True
    """Whether a reading that clips is taken again at a lower RX gain, which takes time. Set it to
    False if the programs only compare readings with thresholds under ``Sensor.ceiling_mw``.
    """

    broadcasts: ClassVar[bool] = False
    """Set it to use ``Broadcast`` and ``ReceiveBroadcast``. The radios must then carry packets."""

    slots: int | None = None
    """How many slots the protocol counts. None means up to the last one that it uses.

    Slots from this number on are a closing announcement, and are counted apart.
    """

    resumes: bool = False
    """If true, several channels are visited again after their first visits, with all links. One
    that is ``held`` here loses its place unless it is chosen again. One that is held elsewhere
    moves here if it is chosen, and otherwise stays there.
    """

    promises_beta: ClassVar[bool] = True
    """False if it aims for rate, so that a chosen link under β is no failure."""

    uses_weights: ClassVar[bool] = False
    """If false, a run on links of unequal weight says that the weights were ignored."""

    replayable: ClassVar[bool] = False
    """If true, the programs act the same again on the same readings, and may be restarted after a
    voided slot. That saves a round in each barrier slot. Timed slots restart the programs
    either way. It is not inherited.
    """

    latest_edition: ClassVar[int] = 2
    """Raise it when the protocol's decisions change, and keep the old rules for a lower
    ``Setting.edition``, so that old records replay. Records of release 0.1.0 have edition 1.
    """

    def __init__(self, setting: Setting, options: Any) -> None:
        self.setting = setting
        self.options = options

    @classmethod
    def wants_thresholds(cls, options: Any) -> bool:
        """Whether, with these options, it calls ``Setting.threshold_mw`` or ``signal_mw``.

        If so, a run refuses real radios whose power was never measured against distance.
        """
        return False

    def sender(self, end: LinkEnd) -> Program:
        """The program of a link's sender."""
        raise NotImplementedError(f"{type(self).__name__} has no sender method")

    def receiver(self, end: LinkEnd) -> Program:
        """The program of a link's receiver. By default it takes no part."""
        yield from ()
        return None

    def constants(self) -> dict[str, Any]:
        """The parameters in force, for the result."""
        table = self.setting.thresholds
        source = {"thresholds_from": table.source} if table else {}
        return msgspec.structs.asdict(self.options) | source

    def stage(self, slot: int) -> str:
        """A few words on what happens in this slot, for the live view and the report."""
        return ""

    def duplex_needs(self) -> list[tuple[float, float]]:
        """Pairs of a level and the weakest signal, in mW, to be heard while sending at it."""
        return [(0.0, self.setting.noise_mw)] if self.setting.full_duplex else []

    def outside_proof(self) -> list[str] | None:
        """Why these parameters void the protocol's guarantee. None if it claims none."""
        return None

    def proof_probability(self) -> float:
        """The least chance that the guarantee holds, where it applies."""
        return 1.0


class TrafficProtocol(Protocol):
    """Subclass this to carry packets. The programs need not end: the run stops them."""

    auto_range = False

    options_for_data: ClassVar[dict[str, Any]] = {}
    """Options that have other defaults with ``--udp`` or ``--tun``."""

    def receiver(self, end: LinkEnd) -> Program:
        """By default a receiver listens for a packet in every slot."""
        for slot in itertools.count():
            yield ReceivePacket(slot)
        return None

    @classmethod
    def unacknowledged(cls, links: int, options: Any) -> int:
        """About how many packets a busy sender sends between two acknowledgements.

        ``--tun`` keeps queues short, and allows this many more.
        """
        return 0

    def is_control(self, slot: int) -> bool:
        """Whether the timetable keeps this slot for control, even if it stays silent."""
        return False
