"""What the controller asks of a service, and what comes back. Nodes go by index.

No request carries another node's reading, position or decision.
"""

from typing import Annotated, Literal

import msgspec

from sdrmaxlsp.errors import Problem
from sdrmaxlsp.protocols.api import Sensor, Setting
from sdrmaxlsp.protocols.side_by_side import OnChannel
from sdrmaxlsp.protocols.steps import End, EndReport, Event, Move, Plan
from sdrmaxlsp.radio.base import RadioInfo, RadioSpec
from sdrmaxlsp.radio.clocked import ClockInfo
from sdrmaxlsp.radio.dsp.bursts import MOST_LOOKS
from sdrmaxlsp.radio.modem.format import PacketFormat
from sdrmaxlsp.radio.trim import Trim
from sdrmaxlsp.wire.pipes import Passage, PipeEnd
from sdrmaxlsp.wire.slot import BATCH_WORK_S, Emission, Heard, Listening

Topic = Literal["temperature", "clock", "time", "pps", "samples"]
"""What ``Inspect`` can ask. A radio with no clock, or no samples, refuses those topics."""


class Request(msgspec.Struct, frozen=True, tag=True):
    """Base of all requests. Only a tag travels, and ``RadioService.handlers`` says what it does."""

    def extra_s(self) -> float:
        """How long this may take on top of the testbed's ``timeout_s``."""
        return 0.0


class Reply(msgspec.Struct, frozen=True, tag=True):
    """Base of all replies."""


class Open(Request, frozen=True):
    """Open the radios, muted. Answered by ``Opened``."""

    specs: list[RadioSpec]


class SetReceivers(Request, frozen=True):
    """Change what is given, and leave the rest. Answered by ``Opened``."""

    gains_db: dict[int, float] = {}
    frequency_hz: float | None = None
    """For a scan: where to listen."""
    looks: Annotated[int, msgspec.Meta(ge=0, le=MOST_LOOKS)] | None = None
    """Make every reading from this many looks, or with 0 an ordinary one."""


class Tune(Request, frozen=True):
    """Put each of these radios on a channel, muted. Answered by ``Opened``."""

    channels_hz: dict[int, float]

    def extra_s(self) -> float:
        return 3.0  # A USRP waits that long for its oscillators to lock.


class Inspect(Request, frozen=True):
    """Ask each of these radios about itself. Answered by ``Inspected``."""

    topics: dict[int, tuple[Topic, ...]]


class Repair(Request, frozen=True):
    """Nobody hears this node, so try what its driver knows. Answered by ``Repaired``."""

    node: int


class Start(Request, frozen=True):
    """Start the nodes' programs. Answered by ``Stepped``."""

    protocol: str
    digest: str
    """The hash of the protocol's source. The code itself never travels."""
    options: dict[str, bool | int | float | str]
    setting: Setting
    seed: int
    ends: list[End]
    sensors: dict[int, Sensor]
    trims: dict[int, Trim]
    keep_events: bool
    traffic: bool = False
    hold: int | None = None
    """Under traffic, the data slots after each run of a protocol that chooses one set."""
    auto_range: bool = False
    """Whether a reading that clips is taken again at a lower RX gain."""
    form: PacketFormat | None = None
    """The format of the programs' packets. None for the 32-byte packet, which has no data."""
    broadcasts: bool = False
    """Whether the programs may broadcast, and so send packets even without traffic."""
    piped: bool = False
    """Whether the packets hold users' datagrams."""
    channels: list[OnChannel] = []
    """Under traffic on several channels, those in use. Each has a protocol of its own."""


class Key(Request, frozen=True, omit_defaults=True):
    """A slot's first round: ``Confirm``, then emit just this. Answered by ``Stepped``."""

    slot: int
    emissions: dict[int, Emission] | None = None
    """None for what the programs say."""
    hold: bool = False
    """The programs wait for ``Commit``, so that they need not be rewound."""

    def extra_s(self) -> float:
        emissions = self.emissions
        batches = emissions and any(one.batch for one in emissions.values())
        return BATCH_WORK_S if batches else 0.0


class Read(Request, frozen=True, omit_defaults=True):
    """A slot's second round: every sender is on, so listen. Answered by ``Stepped``."""

    slot: int
    listening: Listening | None = None
    """None for what the programs say. They are then told, and the controller is not."""
    senders_of: dict[int, int] = {}
    """The listeners, each with the node that it listens to, or else with itself."""
    hold: bool = False

    def extra_s(self) -> float:
        return BATCH_WORK_S if self.listening and self.listening.batch else 0.0


class Capture(Request, frozen=True):
    """Receivers take samples, and senders make their next packets. Answered by ``Stepped``."""

    slot: int


class Decode(Request, frozen=True):
    """Receivers decode, while senders ``Confirm`` and load ahead. Answered by ``Stepped``."""

    slot: int


class Confirm(Request, frozen=True):
    """End the devices' bursts, and report any dropout. Answered by ``Stepped``."""


class Commit(Request, frozen=True):
    """A slot that was held stands, so run the programs on. Answered by ``Stepped``."""

    slot: int
    goes_on: bool
    """If they send in the very next slot, this is also its ``Key``."""


class Rewind(Request, frozen=True):
    """Mute, and forget this slot and all after it. Answered by ``Stepped``."""

    slot: int


class Skip(Request, frozen=True):
    """Nobody transmits in this slot, so mute and pass it. Answered by ``Stepped``."""

    slot: int


class Play(Request, frozen=True):
    """For a simulator with every radio: whole slots, with no rounds. Answered by ``Stepped``."""

    slot: int
    until: int
    """The service may go on to the next slots on the air, up to just before this one."""


class OpenPipes(Request, frozen=True):
    """Close the pipes that are open, and open these. Answered by ``PipesOpened``."""

    ends: list[PipeEnd] = []
    form: PacketFormat | None = None
    queue_limit: Annotated[int, msgspec.Meta(ge=1, le=60_000)] = 1
    ports: tuple[int, int] = (0, 0)
    """The range of UDP ports that the whole run uses."""
    most_waiting: int | None = None
    """How many of a queue's packets may be ones that have never been sent."""

    def extra_s(self) -> float:
        """The modem is loaded, and each namespace takes a process."""
        return BATCH_WORK_S + sum(not end.port for end in self.ends)


class Admit(Request, frozen=True):
    """A central scheduler's slot stands, so take datagrams in. Answered by ``Stepped``."""

    slot: int
    moves: list[Move]
    """The packets that leave this service's queues."""


class StopEvents(Request, frozen=True):
    """The record is full, so report no more events. Answered by ``Done``."""


class Collect(Request, frozen=True):
    """Mute, and report how the programs ended. Answered by ``Collected``."""


class CallRadio(Request, frozen=True):
    """For programs that run in the controller: one call of a radio. Answered by ``RadioCalled``."""

    node: int
    method: str
    arguments: dict[str, bytes]

    def extra_s(self) -> float:
        return 2.0  # It may move the samples of a batch of packets, or wait for a timed slot.


class Done(Reply, frozen=True):
    """The request was carried out."""


class Opened(Reply, frozen=True):
    infos: dict[int, RadioInfo]


class RadioState(msgspec.Struct, omit_defaults=True):
    """The topics that were asked for. Times are on the radio's own clock."""

    temperature_c: float | None = None
    clock: ClockInfo | None = None
    now_s: float = 0.0
    pps_s: float = 0.0
    """The time that it latched at its latest pulse."""


class PipesOpened(Reply, frozen=True):
    enter: dict[int, str]
    """For each node with an IP interface, what to put before a command to run it there."""


class Inspected(Reply, frozen=True):
    states: dict[int, RadioState]


class Repaired(Reply, frozen=True):
    repair: str
    """What was tried, if anything was."""


class Voided(Reply, frozen=True):
    """The operation was late or broken and had no effect. It may be asked for again."""

    problem: Problem
    node: int | None = None


class Played(msgspec.Struct, frozen=True, gc=False):
    """What the programs did in one slot of a ``Play``."""

    decided: list[EndReport]
    moves: list[Move]


class Stepped(Reply, frozen=True, gc=False, omit_defaults=True):
    """The answer to any part of a slot."""

    plan: Plan = Plan(None, False, None)
    """The programs', if the request was for them."""
    keyed: bool = False
    """Whether a radio is on now."""
    dropout: Voided | None = None
    """A burst was not whole, so its slot is void for everyone. Nothing new was keyed."""
    events: list[Event] = []
    decided: list[EndReport] = []
    """Programs that ended in this step."""
    moves: list[Move] = []
    heard: Heard | None = None
    holds: bool = False
    """The programs have all that they need of this slot, and wait for ``Commit``."""
    replayable: bool = False
    """To ``Start``: whether the programs may be rewound in barrier slots."""
    earlier: list[Played] = []
    """To ``Play``: the slots before the last."""
    retakes: int = 0
    """How many readings in a row were taken again at a lower RX gain."""
    passages: list[Passage] = []


class Collected(Reply, frozen=True):
    clipped: dict[int, int]
    """How many readings clipped at each node."""
    stopped: list[EndReport] = []
    """Programs that were still running."""
    limited: dict[int, str] = {}
    """Why a node that clipped could lower its RX gain no further."""


class RadioCalled(Reply, frozen=True):
    value: bytes
    info: RadioInfo
    kinds: list[str]
    """What else the radio is, such as ``IqRadio``."""


class Failed(Reply, frozen=True):
    """The service cannot go on, or did not answer."""

    cause: str
    """The whole message, which an agent or controller of any release can show."""
    bad_input: bool = False
    node: int | None = None
    problem: Problem | None = None
    """Its fields, if it comes from an error."""

    @classmethod
    def of(cls, problem: Problem, node: int | None, bad_input: bool = False) -> "Failed":
        return cls(str(problem), bad_input, node, problem)

    def at(self, name: str | None) -> Problem:
        """As a problem of the node with this name."""
        return self.problem.at(name) if self.problem else Problem.from_text(self.cause, name)
