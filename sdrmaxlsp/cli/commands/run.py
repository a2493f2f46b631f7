"""``sdrmaxlsp run``."""

from pathlib import Path
from typing import Any

import click

from sdrmaxlsp.cli import options as shared


@click.command()
@click.argument("testbed", type=shared.FILE, required=False)
@click.option(
    "--protocol",
    default="maxlsp",
    show_default=True,
    metavar="NAME|FILE.py",
    help="An installed protocol or baseline, or your own file.",
)
@shared.duplex_option
@shared.power_option
@click.option(
    "--constants",
    type=click.Choice(["proof", "tuned"]),
    help="[default: proof, unless the testbed holds tuned ones]",
)
@shared.set_option
@shared.calibration_option
@shared.transport_option
@shared.emulate_option
@click.option("--slots", type=click.Choice(["barrier", "timed"]), help="[default: barrier]")
@click.option("--slot-s", type=float, help="The length of a timed slot, in seconds.")
@click.option("--every-slot", is_flag=True, help="Sense in silent slots too; jump over none.")
@click.option("--optimum/--no-optimum", default=True, help="Compare with the exact optimum.")
@click.option(
    "--optimum-seconds", type=float, default=30.0, show_default=True, help="Its time limit."
)
@click.option(
    "--packets", type=int, default=0, metavar="N", help="Then send N packets on each chosen link."
)
@click.option(
    "--outage-s",
    type=float,
    metavar="S",
    help="Watch the chosen links this long.  [default: 10; 1 on real radios]",
)
@click.option("--captures", default="", metavar="DIR", help="Keep each node's samples as SigMF.")
@shared.seed_option
@click.option(
    "--out",
    type=shared.FILE,
    metavar="DIR",
    help="Write the run record here.  [default: under runs/ for real radios, else none]",
)
@shared.yes_option
@shared.json_option
def command(testbed: Path | None, out: Path | None, yes: bool, as_json: bool, **given: Any) -> None:
    """Schedule a testbed's links, and check the schedule on the air.

    With no TESTBED, use a built-in simulated lab.
    """
    from sdrmaxlsp.jobs.run.api import run
    from sdrmaxlsp.views.terminal.run import print_result

    result = run(shared.agreed_testbed(testbed, given, yes), out=out, **given)
    if as_json:
        shared.print_json(result)
    else:
        print_result(result)
