"""``sdrmaxlsp calibrate beta``."""

import os
from pathlib import Path
from typing import Any

import click

from sdrmaxlsp.cli import measuring
from sdrmaxlsp.cli import options as shared
from sdrmaxlsp.errors import InputError, RunFault

_PICTURES = ".png", ".pdf", ".svg"


@click.command("beta")
@click.argument("testbed", type=shared.FILE)
@click.option("--link", metavar="NAME", help="The link to measure.  [default: the shortest]")
@click.option("--interferer", metavar="NODE", help="[default: the nearest to the receiver]")
@click.option("--against-noise", is_flag=True, help="Use no interferer.")
@click.option(
    "--target",
    default="90%",
    show_default=True,
    callback=shared.parse_probability,
    metavar="P",
    help="The share of packets that must arrive.",
)
@click.option(
    "--packets",
    type=click.IntRange(1, 100_000),
    metavar="N",
    help="Packets at each SINR.  [default: 210, or more for a high target]",
)
@click.option("--plot", type=shared.FILE, help="Draw the curve in a new PNG, PDF or SVG file.")
@click.option("--force", is_flag=True, help="Let --plot replace an existing file.")
@measuring.access_options
def command(
    testbed: Path,
    link: str | None,
    interferer: str | None,
    against_noise: bool,
    target: float,
    packets: int | None,
    plot: Path | None,
    force: bool,
    yes: bool,
    as_json: bool,
    **given: Any,
) -> None:
    """Measure the delivery of packets against SINR, and propose β."""
    from calibration.files.outputs import write_bytes
    from sdrmaxlsp.cli.consent import confirm_transmit
    from sdrmaxlsp.jobs.calibrate.beta import measure_beta
    from sdrmaxlsp.jobs.calibrate.beta_plan import make_plan
    from sdrmaxlsp.jobs.survey.pairs import load_for_measuring
    from sdrmaxlsp.views.terminal.beta import show_beta

    lab = load_for_measuring(testbed)
    plan = make_plan(lab, link, interferer, against_noise, target, packets)
    if plot:
        _check_plot(plot, force)
    confirm_transmit(lab, given["emulate"], yes)
    with measuring.with_progress(**given) as access:
        result = measure_beta(lab, plan, access)
    # The figures come first, so that a full disk cannot take the measurement with it.
    (shared.print_json if as_json else show_beta)(result)
    if plot:
        from sdrmaxlsp.views.figures.beta import beta_picture

        try:
            write_bytes(plot, beta_picture(result, plot.suffix.lower()[1:]))
        except OSError as error:
            raise RunFault(f"{plot}: cannot be written ({error.strerror}); try another") from None


def _check_plot(path: Path, force: bool) -> None:
    if path.suffix.lower() not in _PICTURES:
        raise InputError(f"{path}: unknown kind of picture; end the name in .png, .pdf or .svg")
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise InputError(f"{path}: there is no writable folder {path.parent}; choose another")
    if path.exists() and not (force and path.is_file()):
        remedy = ", or add --force" * path.is_file()
        raise InputError(f"{path}: exists already; choose another name{remedy}")
