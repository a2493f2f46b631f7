"""Distributed SINR link scheduling on software-defined radios.

The names in ``__all__`` are the public API. Everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sdrmaxlsp.errors import InputError, RunFault
from sdrmaxlsp.protocols.api import (
    Heard,
    LinkEnd,
    Listen,
    Outcome,
    Program,
    Protocol,
    Sense,
    Setting,
    Transmit,
    TransmitAndSense,
)

if TYPE_CHECKING:
    from sdrmaxlsp.jobs.run.api import run
    from sdrmaxlsp.records.result import Result
    from sdrmaxlsp.testbed.definition import Testbed
    from sdrmaxlsp.testbed.file import load_testbed

__all__ = [
    "Heard",
    "InputError",
    "LinkEnd",
    "Listen",
    "Outcome",
    "Program",
    "Protocol",
    "Result",
    "RunFault",
    "Sense",
    "Setting",
    "Testbed",
    "Transmit",
    "TransmitAndSense",
    "load_testbed",
    "run",
]

# An agent needs none of these, and a lab starts one agent for each radio.
_LATE = {
    "run": "jobs.run.api",
    "Result": "records.result",
    "Testbed": "testbed.definition",
    "load_testbed": "testbed.file",
}


def __getattr__(name: str) -> Any:
    if name not in _LATE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_LATE[name]}"), name)
