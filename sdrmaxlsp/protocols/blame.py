"""Points a mistake in a protocol at the line of the protocol's own file."""

import inspect
import traceback
from collections.abc import Iterator
from typing import Any

from sdrmaxlsp.errors import InputError, RunFault
from sdrmaxlsp.protocols.api import Protocol
from sdrmaxlsp.protocols.side_by_side import parts_of
from sdrmaxlsp.protocols.steps import End


def program_fault(
    protocol: Protocol, spec: End, when: str, error: BaseException, program: object = None
) -> InputError | RunFault:
    """The fault to raise when a program raised ``error``, or yielded what caused it.

    Bad input stays bad input, as when a program asks for a length that the testbed lacks.
    """
    code = getattr(inspect.unwrap(getattr(parts_of(protocol)[0], spec.role)), "__code__", None)
    place = ""
    if code:
        frames = [*traceback.walk_tb(error.__traceback__), *_suspended(program)]
        lines = [line for frame, line in frames if frame.f_code.co_filename == code.co_filename]
        place = f"{code.co_filename}, line {lines[-1] if lines else code.co_firstlineno}: "
    what = f"{place}the {spec.role} program of link {spec.name} {when}"
    if isinstance(error, InputError):
        return InputError(f"{what}: {error}")
    return RunFault(f"{what}: {type(error).__name__}: {error}")


def _suspended(program: Any) -> Iterator[tuple[Any, int]]:
    """Where a generator stands, and those that it yields from, outermost first."""
    while frame := getattr(program, "gi_frame", None):
        yield frame, frame.f_lineno
        program = program.gi_yieldfrom
