"""``sdrmaxlsp calibrate beta``."""

from pathlib import Path
from typing import Any

import click

from sdrmaxlsp.cli import options as shared
from sdrmaxlsp.jobs.calibrate.keywords import BetaKeywords


@click.command("beta")
@click.argument("testbed", type=shared.FILE)
@shared.options_of(BetaKeywords)
@shared.yes_option
@shared.json_option
def command(plot: str | None, as_json: bool, **given: Any) -> None:
    """Measure the delivery of packets against SINR, and propose β."""
    from sdrmaxlsp.calibration.files.outputs import check_new
    from sdrmaxlsp.jobs.calibrate.beta import beta
    from sdrmaxlsp.views.terminal.beta import show_beta

    if plot:
        check_new(Path(plot), given["force"], picture=True)
    result = beta(**given)
    # The figures come first, so that a full disk cannot take the measurement with it.
    (shared.print_json if as_json else show_beta)(result)
    if plot:
        result.save_plot(plot, given["width"])
