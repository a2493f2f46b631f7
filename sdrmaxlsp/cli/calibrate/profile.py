"""``sdrmaxlsp calibrate profile``."""

from pathlib import Path
from typing import Any

import click

from sdrmaxlsp.cli import measuring
from sdrmaxlsp.cli import options as shared


@click.command("profile")
@click.argument("testbed", type=shared.FILE)
@click.option(
    "--out",
    type=shared.FILE,
    help="The profile.  [default: the testbed's calibration, else calibration.json]",
)
@click.option("--save", is_flag=True, help="Also write the survey, and name both in the testbed.")
@click.option("--walk", type=shared.FILE, help="Fit the law to this walk, not to the survey.")
@click.option("--rss", type=shared.FILE, help="Also write the calibrated survey, for [sim] rss.")
@click.option(
    "--reference",
    type=(str, str, float),
    metavar="TX RX DBM",
    help="The true power at RX's input while TX sends. It ties the scale to dBm.",
)
@click.option(
    "--anchor",
    type=click.Choice(["noise", "law", "blend"]),
    default="noise",
    show_default=True,
    help="Assume equal noise floors, a room that follows a power law, or weigh all evidence.",
)
@click.option("--noisy", metavar="NODE", multiple=True, help="Its high noise floor is its own.")
@click.option(
    "--gain-step-db", default=2.0, show_default=True, help="Measure TX gains this far apart."
)
@click.option(
    "--above-db", default=6.0, show_default=True, help="Measure up to this far above tx_gain_db."
)
@measuring.access_options
def command(testbed: Path, yes: bool, as_json: bool, **given: Any) -> None:
    """Measure each radio's offsets and gain steps and the room's law, and save them for runs."""
    from sdrmaxlsp.jobs.calibrate.api import calibrate
    from sdrmaxlsp.views.terminal.survey import show_profile

    lab = measuring.agreed_testbed(testbed, given, yes)
    result = calibrate(lab, **given)
    if as_json:
        shared.print_json(result)
    else:
        show_profile(result, lab, given["emulate"], given["seed"])
