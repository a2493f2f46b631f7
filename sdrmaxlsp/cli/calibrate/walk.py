"""``sdrmaxlsp calibrate walk``."""

from pathlib import Path
from typing import Any

import click

from sdrmaxlsp.cli import options as shared
from sdrmaxlsp.jobs.calibrate.keywords import WalkKeywords


@click.command("walk")
@click.argument("testbed", type=shared.FILE)
@shared.options_of(WalkKeywords, ("ask",))
@shared.yes_option
@shared.json_option
def command(testbed: Path, as_json: bool, **given: Any) -> None:
    """Measure power against distance with two radios and a tape measure."""
    from sdrmaxlsp.jobs.calibrate.walk_guide import walk
    from sdrmaxlsp.jobs.survey.inputs import load_for_measuring
    from sdrmaxlsp.views.terminal.survey import show_walk

    loaded = load_for_measuring(testbed, channels=True)
    result = walk(loaded, **given)
    if as_json:
        shared.print_json(result)
    else:
        show_walk(result, loaded, given["emulate"], given["seed"])
