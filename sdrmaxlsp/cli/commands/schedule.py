"""``sdrmaxlsp schedule``."""

from pathlib import Path
from typing import Any

import click

from sdrmaxlsp.cli import options as shared
from sdrmaxlsp.cli.commands import run

_NOT_FROM_RUN = {"optimum", "optimum_seconds", "outage_s"}


@click.command(params=[param for param in run.command.params if param.name not in _NOT_FROM_RUN])
def command(testbed: Path | None, out: Path | None, yes: bool, as_json: bool, **given: Any) -> None:
    """Serve every link: repeat a protocol on the links left over, and report the length.

    With no TESTBED, use a built-in simulated lab. --out gets a record for each run.
    """
    from sdrmaxlsp.jobs.schedule.rounds import schedule
    from sdrmaxlsp.views.terminal.sweep import print_full_schedule

    full = schedule(shared.agreed_testbed(testbed, given, yes), out=out, **given)
    (shared.print_json if as_json else print_full_schedule)(full)
