"""``sdrmaxlsp calibrate check``."""

from pathlib import Path
from typing import Any

import click

from sdrmaxlsp.cli import options as shared
from sdrmaxlsp.jobs.calibrate.keywords import CheckKeywords


@click.command("check")
@click.argument("testbed", type=shared.FILE)
@shared.options_of(CheckKeywords)
@shared.yes_option
@shared.json_option
def command(plot: str | None, as_json: bool, **given: Any) -> None:
    """Test the thresholds on the air, and the model: path loss, reciprocity, sums and drift."""
    from sdrmaxlsp.calibration.files.outputs import check_new
    from sdrmaxlsp.jobs.calibrate.room_check import check
    from sdrmaxlsp.views.terminal.survey import show_findings

    if plot:
        check_new(Path(plot), given["force"], picture=True)
    result = check(**given)
    # The findings come first, so that a full disk cannot take the measurement with it.
    (shared.print_json if as_json else show_findings)(result)
    if plot:
        result.save_plot(plot, given["width"])
