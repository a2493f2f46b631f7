"""``sdrmaxlsp survey``."""

from pathlib import Path
from typing import Any

import click

from sdrmaxlsp.cli import measuring
from sdrmaxlsp.cli import options as shared


@click.command()
@click.argument("testbed", type=shared.FILE)
@click.option(
    "--out",
    type=shared.FILE,
    help="The table of pairs. An earlier one is kept as rss.1.csv.  [default: rss.csv]",
)
@click.option("--save", is_flag=True, help="Name the files in the testbed, under [sim].")
@click.option("--every", type=float, metavar="SECONDS", help="Then survey again at this interval,")
@click.option("--duration", type=float, metavar="SECONDS", help="for this long, or until Ctrl-C,")
@click.option(
    "--over-time", type=shared.FILE, help="into this table.  [default: rss_over_time.csv.gz]"
)
@shared.calibration_option
@measuring.access_options
def command(testbed: Path, yes: bool, as_json: bool, **given: Any) -> None:
    """Measure the received power between all pairs of nodes.

    Saved in the testbed, it gives runs their optimum, and the lab a twin: --emulate sim.
    """
    from sdrmaxlsp.jobs.survey.api import survey
    from sdrmaxlsp.views.terminal.survey import show_survey

    lab = measuring.agreed_testbed(testbed, given, yes)
    (shared.print_json if as_json else show_survey)(survey(lab, **given))
