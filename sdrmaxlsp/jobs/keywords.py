"""Keywords that several jobs share, taken as loosely as Python users give them.

Each job declares its options once, as a dataclass in its own ``keywords.py``. Its function
(`jobs.functions`), its command (`cli.options`) and its record (`jobs.inputs`) are made from that.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from msgspec import Meta

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.records.options import File
from sdrmaxlsp.results import Width

if TYPE_CHECKING:
    from sdrmaxlsp.testbed.file import TestbedSource

ProtocolSource = File | Callable[..., object]
"""A name, a path, a class, or a central scheduler's function."""
Probability = Annotated[float, Meta(gt=0, le=1), "P"]


@dataclass(frozen=True)
class OnTestbed:
    testbed: "TestbedSource" = None
    """A TOML file, a mapping laid out like one, a Testbed, or None for the built-in lab."""


@dataclass(frozen=True, kw_only=True)
class Profiled:
    calibration: Annotated[File | None, "FILE"] = None
    """Apply this profile.  [default: the testbed's]"""


@dataclass(frozen=True, kw_only=True)
class Traced:
    trace: Annotated[File | None, "FILE"] = None
    """Write each call to a vendor's library here, to find a fault."""


@dataclass(frozen=True, kw_only=True)
class Drawn:
    width: Width = "page"
    """A figure spans one column of a paper, or both."""


def listed(given: object) -> list[Any]:
    """One value, several or None, as a list."""
    if isinstance(given, Iterable) and not isinstance(given, str | dict):
        return list(given)
    return [] if given is None else [given]


def optional_path(given: File | None) -> Path | None:
    return None if given is None else Path(given)


def check_choice(keyword: str, given: object, *choices: object) -> None:
    if given not in choices:
        known = ", ".join(map(str, choices))
        raise InputError(f"{keyword} cannot be {given!r}; use one of: {known}")
