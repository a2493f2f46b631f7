"""``sdrmaxlsp calibrate check``."""

from pathlib import Path
from typing import Any

import click

from sdrmaxlsp.cli import measuring
from sdrmaxlsp.cli import options as shared


@click.command("check")
@click.argument("testbed", type=shared.FILE)
@click.option("--survey", type=shared.FILE, help="Check this saved survey, and transmit nothing.")
@click.option(
    "--against",
    type=shared.FILE,
    help="An earlier survey to measure the drift from.  [default: survey twice]",
)
@measuring.calibration_option
@measuring.access_options
def command(
    testbed: Path,
    survey: Path | None,
    against: Path | None,
    calibration: Path | None,
    yes: bool,
    as_json: bool,
    **given: Any,
) -> None:
    """Report how well the room obeys the model: path loss, reciprocity, sums and drift."""
    from sdrmaxlsp.cli.consent import confirm_transmit
    from sdrmaxlsp.jobs.calibrate.room_check import check_on_air, check_saved, read_survey
    from sdrmaxlsp.jobs.survey.pairs import load_for_survey, with_profile_if_any
    from sdrmaxlsp.views.terminal import survey as survey_text

    lab = with_profile_if_any(load_for_survey(testbed), calibration)
    earlier_dbm, notes = read_survey(lab, against) if against else (None, [])
    if survey:
        rss_dbm, warnings = read_survey(lab, survey)
        findings = check_saved(lab, rss_dbm, earlier_dbm)
    else:
        confirm_transmit(lab, given["emulate"], yes)
        with measuring.with_progress(**given) as access:
            findings, warnings = check_on_air(lab, access, earlier_dbm)
    warnings = list(dict.fromkeys([*lab.notes, *notes, *warnings]))
    if as_json:
        shared.print_json(survey_text.findings_json(findings, warnings))
    else:
        survey_text.show_findings(findings, warnings)
