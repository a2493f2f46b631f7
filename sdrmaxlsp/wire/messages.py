"""What the controller asks of a service, and what comes back. Nodes go by index.

No request carries another node's reading, position or decision.
"""

import importlib
import pkgutil
from typing import ClassVar, TypeVar

import msgspec

from sdrmaxlsp import wire
from sdrmaxlsp.protocols.api import Sensor, Setting
from sdrmaxlsp.protocols.steps import End, EndReport, Event, Plan
from sdrmaxlsp.radio.base import RadioInfo, RadioSpec
from sdrmaxlsp.radio.trim import Trim

T = TypeVar("T")


class Request(msgspec.Struct, frozen=True, tag=True):
    """Base of all requests.

    A module of this package whose name ends in ``_messages`` may define more. Such a request names
    its handler, a function of the service and the request, as ``"module:function"``.
    """

    handler: ClassVar[str] = ""

    def extra_s(self) -> float:
        """How long this may take on top of the testbed's ``timeout_s``."""
        return 0.0


class Reply(msgspec.Struct, frozen=True, tag=True):
    """Base of all replies."""


class Open(Request, frozen=True):
    """Open the radios, muted. Answered by ``Opened``."""

    specs: list[RadioSpec]


class SetRxGain(Request, frozen=True):
    """Answered by ``Opened``."""

    gains_db: dict[int, float]


class Emit(Request, frozen=True):
    """For a measurement: transmit from these nodes and mute the rest. Answered by ``Done``."""

    slot: int
    gains_db: dict[int, float]


class Measure(Request, frozen=True):
    """For a measurement: take one reading at each node. Answered by ``Measured``."""

    slot: int
    nodes: list[int]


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


class Key(Request, frozen=True):
    """First half of a slot: transmit if a program says so, else mute. Answered by ``Stepped``."""

    slot: int


class Read(Request, frozen=True):
    """Second half of a slot: everyone is keyed, so sense. Answered by ``Stepped``."""

    slot: int


class Skip(Request, frozen=True):
    """Nobody transmits in this slot, so mute and pass it. Answered by ``Stepped``."""

    slot: int


class Collect(Request, frozen=True):
    """Mute, and report how the programs ended. Answered by ``Collected``."""


class Done(Reply, frozen=True):
    """The request was carried out."""


class Opened(Reply, frozen=True):
    infos: dict[int, RadioInfo]


class Measured(Reply, frozen=True):
    powers: list[float]
    """Relative to full scale, in the order asked for."""
    clipped: list[int]


class Stepped(Reply, frozen=True):
    plan: Plan
    events: list[Event]
    decided: list[EndReport]
    """Programs that ended in this step."""


class Collected(Reply, frozen=True):
    clipped: dict[int, int]
    """How many readings clipped at each node."""


class Voided(Reply, frozen=True):
    """The operation was late or broken and had no effect. It may be asked for again."""

    cause: str


class Failed(Reply, frozen=True):
    """The service cannot go on, or did not answer."""

    cause: str
    bad_input: bool = False


def message_types() -> tuple[list[type[Request]], list[type[Reply]]]:
    """Every request and reply, those of the ``*_messages`` modules included."""
    for module in pkgutil.iter_modules(wire.__path__):
        if module.name.endswith("_messages"):
            importlib.import_module(f"{wire.__name__}.{module.name}")
    return _descendants(Request), _descendants(Reply)


def _descendants(base: type[T]) -> list[type[T]]:
    return [kind for child in base.__subclasses__() for kind in (child, *_descendants(child))]
