"""``sdrmaxlsp doctor``."""

import sys
from pathlib import Path
from typing import Literal

import click

from sdrmaxlsp.cli import options as shared


@click.command()
@click.argument("testbed", type=shared.FILE, required=False)
@shared.emulate_option
@shared.yes_option
@shared.json_option
def command(
    testbed: Path | None, emulate: Literal["pluto", "usrp"] | None, yes: bool, as_json: bool
) -> None:
    """Check a testbed's radios, and give the remedy for each that fails.

    Each radio transmits in turn, at data power or less. The exit status is 1 if any check
    failed. With no TESTBED, check only this machine's libraries, or with --emulate the built-in
    lab on emulated radios.
    """
    from sdrmaxlsp.cli.consent import confirm_transmit
    from sdrmaxlsp.jobs.doctor.examine import examine_machine, examine_testbed
    from sdrmaxlsp.testbed.file import load_testbed
    from sdrmaxlsp.views.terminal.doctor import print_diagnosis
    from sdrmaxlsp.views.terminal.run import make_console

    if testbed is None and emulate is None:
        diagnosis = examine_machine()
    else:
        lab = load_testbed(testbed)
        confirm_transmit(lab, emulate, yes)
        with make_console(stderr=True).status("starting") as status:
            diagnosis = examine_testbed(lab, emulate, status.update)
    if as_json:
        shared.print_json(diagnosis)
    else:
        print_diagnosis(diagnosis, make_console())
    sys.exit(0 if diagnosis.healthy else 1)
