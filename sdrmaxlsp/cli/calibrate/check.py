"""``sdrmaxlsp calibrate check``."""

from dataclasses import replace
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
@shared.calibration_option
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
    from sdrmaxlsp.jobs.survey import inputs
    from sdrmaxlsp.jobs.survey.meter import with_progress
    from sdrmaxlsp.views.terminal import survey as survey_text

    loaded = inputs.load_for_measuring(testbed, given.pop("parameters"), all_pairs=True)
    room = inputs.room_to_measure(loaded, given["emulate"])
    lab = inputs.with_profile_if_any(room, calibration, given["emulate"])
    stated = replace(lab, nodes=loaded.nodes)  # without the gains that emulation chose
    earlier_dbm, notes = read_survey(stated, against) if against else (None, [])
    if survey:
        rss_dbm, warnings = read_survey(stated, survey)
        findings = check_saved(lab, rss_dbm, earlier_dbm)
    else:
        confirm_transmit(lab, given["emulate"], yes)
        with with_progress(**given) as access:
            findings, warnings = check_on_air(lab, access, earlier_dbm)
    warnings = list(dict.fromkeys([*lab.notes, *notes, *warnings]))
    if as_json:
        shared.print_json(survey_text.findings_json(findings, warnings))
    else:
        survey_text.show_findings(findings, warnings)
