"""What the commands that measure a room have in common."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from sdrmaxlsp.cli import options as shared

if TYPE_CHECKING:
    from sdrmaxlsp.testbed.definition import Testbed

_Command = TypeVar("_Command", bound=Callable[..., Any])


def access_options(command: _Command) -> _Command:
    """The options that make an `Access`, and ``--set``, ``--yes`` and ``--json``."""
    repeats = click.option(
        "--repeats",
        type=click.IntRange(1, 10_000),
        metavar="N",
        help="Readings in each mean.  [default: 5 to 200, until it settles]",
    )
    radios = shared.set_option, shared.emulate_option, shared.transport_option, shared.seed_option
    for option in reversed([repeats, *radios, shared.yes_option, shared.json_option]):
        command = option(command)
    return command


def agreed_testbed(path: Path, given: dict[str, Any], yes: bool) -> Testbed:
    """Take ``--set`` out of ``given`` and apply it, and ask before that testbed transmits."""
    from sdrmaxlsp.cli.consent import confirm_transmit
    from sdrmaxlsp.jobs.survey.inputs import load_for_measuring

    testbed = load_for_measuring(path, given.pop("parameters"))
    confirm_transmit(testbed, given["emulate"], yes)
    return testbed
