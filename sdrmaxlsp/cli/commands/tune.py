"""``sdrmaxlsp tune``."""

from pathlib import Path
from typing import Any

import click

from sdrmaxlsp.cli import options as shared


@click.command()
@click.argument("testbed", type=shared.FILE)
@click.option(
    "--target",
    default="0.95",
    show_default=True,
    callback=shared.parse_probability,
    metavar="P",
    help="The wanted chance that a schedule is wholly feasible.",
)
@shared.duplex_option
@shared.power_option
@click.option(
    "--runs",
    type=click.IntRange(20, 100_000),
    default=200,
    show_default=True,
    metavar="N",
    help="How many fresh seeds to check on.",
)
@click.option("--save", is_flag=True, help="Keep the constants in the testbed, as [tuned].")
@shared.calibration_option
@shared.set_option
@shared.seed_option
@shared.json_option
def command(testbed: Path, as_json: bool, **given: Any) -> None:
    """Find the constants that give the most links in this room.

    This runs on the testbed's simulated twin. No radio is opened.
    """
    from sdrmaxlsp.jobs.tune.api import tune
    from sdrmaxlsp.views.terminal.tune import print_tuning

    (shared.print_json if as_json else print_tuning)(tune(testbed, **given))
