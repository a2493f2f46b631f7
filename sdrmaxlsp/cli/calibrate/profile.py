"""``sdrmaxlsp calibrate profile``."""

from pathlib import Path
from typing import Any

import click

from sdrmaxlsp.cli import options as shared
from sdrmaxlsp.jobs.calibrate.keywords import ProfileKeywords


@click.command("profile")
@click.argument("testbed", type=shared.FILE)
@shared.options_of(ProfileKeywords)
@shared.yes_option
@shared.json_option
def command(testbed: Path, as_json: bool, **given: Any) -> None:
    """Measure each radio's offsets and gain steps and the room's law, and save them for runs."""
    from sdrmaxlsp.jobs.calibrate.api import calibrate
    from sdrmaxlsp.jobs.survey.inputs import load_for_measuring
    from sdrmaxlsp.views.terminal.survey import show_profile

    loaded = load_for_measuring(testbed, channels=True)
    result = calibrate(loaded, **given)
    if as_json:
        shared.print_json(result)
    else:
        show_profile(result, loaded, given["emulate"], given["seed"])
