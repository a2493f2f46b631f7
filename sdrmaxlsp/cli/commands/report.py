"""``sdrmaxlsp report``."""

from pathlib import Path
from typing import get_args

import click

from sdrmaxlsp.cli import options as shared
from sdrmaxlsp.results import Width
from sdrmaxlsp.text import printable


@click.command()
@click.argument("folder", type=shared.FILE, metavar="DIR")
@click.option(
    "--figures",
    "kinds",
    type=click.Choice(["pdf", "svg", "png"], case_sensitive=False),
    multiple=True,
    help="Also write each figure in this format, with its numbers as CSV. May be repeated.",
)
@click.option(
    "--width",
    type=click.Choice(get_args(Width)),
    default="page",
    help="Those figures span one column of a paper, or both.  [default: page]",
)
@click.option("--out", type=shared.FILE, metavar="DIR", help="Write here, not beside the record.")
@click.option("--force", is_flag=True, help="Replace files that hold something else.")
@shared.json_option
def command(
    folder: Path, kinds: tuple[str, ...], width: Width, out: Path | None, force: bool, as_json: bool
) -> None:
    """Draw a recorded run or a sweep as one self-contained page, DIR/report.html."""
    from sdrmaxlsp.views.html.files import report

    written = report(folder, figures=kinds, width=width, out=out, force=force)
    if as_json:
        shared.print_json(written)
        return
    for warning in written.warnings:
        click.echo(printable("warning: " + warning.replace("\n", "; ")), err=True)
    for path in (written.report, *written.figures, *written.numbers):
        click.echo(printable(path))
