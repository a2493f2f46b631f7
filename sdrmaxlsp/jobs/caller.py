"""Who called a job. A command spells options as flags, and asks before real radios transmit."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from sdrmaxlsp.testbed.definition import Testbed
    from sdrmaxlsp.testbed.opening import DeviceName


class Caller(NamedTuple):
    place: Callable[[str], str]
    confirm: Callable[["Testbed", "DeviceName | None"], None] = lambda testbed, emulate: None
    trust: Callable[[Sequence[Path]], None] = lambda files: None


_caller: ContextVar[Caller] = ContextVar("caller")


@contextlib.contextmanager
def called_by(caller: Caller) -> Iterator[None]:
    """The outermost caller counts, since a command calls the job's function."""
    token = _caller.set(_caller.get(caller))
    try:
        yield
    finally:
        _caller.reset(token)


def as_option(key: str) -> str:
    """How a command spells a keyword."""
    return "--set" if key == "parameters" else f"--{key.replace('_', '-')}"


def place(key: str) -> str:
    """Where the user gave this keyword, for an error."""
    return _caller.get(Caller(as_option)).place(key)


def ask_to_run(files: Sequence[Path]) -> None:
    """A job calls this before it runs code that the user did not name."""
    _caller.get().trust(files)


def ask_to_transmit(testbed: "Testbed", emulate: "DeviceName | None") -> None:
    """A job calls this before it opens radios to send. It returns only if the caller agrees."""
    _caller.get().confirm(testbed, emulate)
