"""``sdrmaxlsp schedule``."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from sdrmaxlsp.cli import options as shared
from sdrmaxlsp.cli.commands import run

_AS_IN_RUN = {"protocol", "duplex", "power", "constants", "calibration", "slots", "slot_s"}


@click.command(params=[param for param in run.command.params if param.name in _AS_IN_RUN])
@click.argument("testbed", type=shared.FILE, required=False)
@shared.set_option
@shared.transport_option
@shared.emulate_option
@shared.seed_option
@shared.yes_option
@shared.json_option
def command(testbed: Path | None, yes: bool, as_json: bool, **given: Any) -> None:
    """Serve every link: repeat a protocol on the links left over, and report the length.

    With no TESTBED, use a built-in simulated lab.
    """
    from sdrmaxlsp.cli.consent import confirm_transmit
    from sdrmaxlsp.jobs.schedule.rounds import serve_all
    from sdrmaxlsp.model.options import check_table
    from sdrmaxlsp.progress import progress_bars
    from sdrmaxlsp.records.result import RunOptions
    from sdrmaxlsp.testbed.file import load_testbed
    from sdrmaxlsp.views.terminal.sweep import print_full_schedule

    lab = load_testbed(testbed).with_control(slots=given.pop("slots"), slot_s=given.pop("slot_s"))
    lab = replace(lab, calibration=given.pop("calibration") or lab.calibration)
    options = check_table(given, RunOptions, lambda key: f"--{key.replace('_', '-')}")
    confirm_transmit(lab, options.emulate, yes)
    with progress_bars() as progress:
        full = serve_all(lab, options, lambda done: progress("links", done, len(lab.links)))
    if as_json:
        shared.print_json(full)
    else:
        print_full_schedule(full)
