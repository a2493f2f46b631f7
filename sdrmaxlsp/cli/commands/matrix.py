"""``sdrmaxlsp matrix``."""

from pathlib import Path
from typing import Any

import click

from sdrmaxlsp.cli import options as shared
from sdrmaxlsp.text import printable


@click.command()
@click.argument("source", type=shared.FILE)
@click.option("--out", type=shared.FILE, help="A new .npy, .npz, .mat or .csv file.")
@click.option(
    "--of",
    type=click.Choice(["nodes", "links"]),
    default="nodes",
    show_default=True,
    help="dBm between nodes, or linear gains over the noise between links.",
)
@click.option("--force", is_flag=True, help="Let --out replace an existing file.")
@shared.calibration_option
@shared.set_option
@shared.seed_option
@shared.json_option
def command(source: Path, as_json: bool, **given: Any) -> None:
    """Export the channel of a testbed or a survey as an array.

    Rows are the senders. No radio is opened.
    """
    from sdrmaxlsp.jobs.survey.matrix import matrix

    result = matrix(source, **given)
    if as_json:
        shared.print_json(result)
        return
    last = f"Wrote {result.out}." if result.out else "Add --out FILE or --json for the numbers."
    for line in (*(f"warning: {text}" for text in result.warnings), result.summary(), last):
        click.echo(printable(line))
