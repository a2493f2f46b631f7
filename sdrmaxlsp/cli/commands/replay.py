"""``sdrmaxlsp replay``."""

import contextlib
import sys
from pathlib import Path

import click

from sdrmaxlsp.cli import options as shared


@click.command()
@click.argument("folder", type=shared.FILE, metavar="DIR")
@click.option(
    "--explain",
    "link",
    metavar="LINK",
    help="Give the slot, reading and threshold that decided it.",
)
@click.option(
    "--protocol", metavar="NAME|FILE.py", help="Replay with this code, not that of the record."
)
@click.option("--trust-code", is_flag=True, help="Run the protocol file that the record holds.")
@shared.json_option
def command(
    folder: Path, link: str | None, protocol: str | None, trust_code: bool, as_json: bool
) -> None:
    """Decide a recorded run again, from its readings.

    Exits 1 if a decision comes out differently, and names the first.
    """
    from sdrmaxlsp.records.replay.verdict import replay
    from sdrmaxlsp.views.terminal.replay import print_replay

    with contextlib.redirect_stdout(sys.stderr):  # A user's protocol may print.
        found = replay(folder, protocol, trust_code, explain=link)
    if as_json:
        shared.print_json(found)
    else:
        print_replay(found)
    if not found.reproduced:
        sys.exit(1)
