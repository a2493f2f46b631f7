"""What the commands that measure a room have in common."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar

import click

from sdrmaxlsp.cli import options as shared

if TYPE_CHECKING:
    from sdrmaxlsp.jobs.survey.meter import Access

_Command = TypeVar("_Command", bound=Callable[..., Any])

calibration_option = click.option(
    "--calibration",
    type=shared.FILE,
    metavar="FILE",
    help="Apply this profile.  [default: the testbed's]",
)


def access_options(command: _Command) -> _Command:
    """The options that make an `Access`, and ``--yes`` and ``--json``."""
    repeats = click.option(
        "--repeats",
        type=click.IntRange(1, 10_000),
        metavar="N",
        help="Readings in each mean.  [default: 5 to 200, until it settles]",
    )
    radios = shared.emulate_option, shared.transport_option, shared.seed_option
    for option in reversed([repeats, *radios, shared.yes_option, shared.json_option]):
        command = option(command)
    return command


@contextlib.contextmanager
def with_progress(**given: Any) -> Iterator[Access]:
    """An `Access` that shows a bar for each stage, if stderr is a terminal."""
    from rich.console import Console
    from rich.progress import Progress, TaskID

    from sdrmaxlsp.jobs.survey.meter import Access

    console = Console(stderr=True)
    tasks: dict[str, TaskID] = {}
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bars:

        def show(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=total)
            bars.update(tasks[stage], completed=done)

        yield Access(**given, progress=show)
