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
    default="rss.csv",
    show_default=True,
    help="The table of pairs. An earlier one is kept as rss.1.csv.",
)
@measuring.calibration_option
@measuring.access_options
def command(
    testbed: Path, out: Path, calibration: Path | None, yes: bool, as_json: bool, **given: Any
) -> None:
    """Measure the received power between all pairs of nodes.

    Named as [sim] rss, the table makes a simulated twin of the lab.
    """
    from calibration.files.outputs import keep_copy
    from sdrmaxlsp.cli.consent import confirm_transmit
    from sdrmaxlsp.jobs.survey import pairs as surveys
    from sdrmaxlsp.jobs.survey.meter import open_meter
    from sdrmaxlsp.views.terminal import survey as survey_text

    lab = surveys.with_profile_if_any(surveys.load_for_survey(testbed), calibration)
    surveys.check_survey_output(out)
    confirm_transmit(lab, given["emulate"], yes)
    with measuring.with_progress(**given) as access, open_meter(lab, access) as meter:
        survey = surveys.take_survey(lab, meter)
        warnings = [*lab.notes, *meter.finish(), *surveys.survey_warnings(survey, meter)]
    warnings += keep_copy(out)
    surveys.write_survey(out, survey)
    summary = survey_text.survey_json(survey, meter, out, warnings)
    if as_json:
        shared.print_json(summary)
    else:
        survey_text.show_survey(survey, summary)
