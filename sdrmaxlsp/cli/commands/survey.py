"""``sdrmaxlsp survey``."""

from typing import Any

import click

from sdrmaxlsp.cli import options as shared
from sdrmaxlsp.jobs.survey.keywords import SurveyKeywords


@click.command()
@click.argument("testbed", type=shared.FILE)
@shared.options_of(SurveyKeywords, ("ask",))
@shared.yes_option
@shared.json_option
def command(as_json: bool, **given: Any) -> None:
    """Measure the received power between all pairs of nodes.

    Saved in the testbed, it gives runs their optimum, and the lab a twin: --emulate sim.
    """
    from sdrmaxlsp.jobs.survey.api import survey
    from sdrmaxlsp.views.terminal.survey import show_survey

    (shared.print_json if as_json else show_survey)(survey(**given))
