"""``sdrmaxlsp calibrate fit``: a path-loss law and thresholds from a table of readings."""

from pathlib import Path
from typing import Any

import click

from sdrmaxlsp.cli.options import FILE, json_option, print_json

_PROBABILITY = click.FloatRange(0, 1, min_open=True, max_open=True)


def _position(ctx: click.Context, param: click.Parameter, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter("write numbers with commas between, as 50.1,8.25") from None


def _metres(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> dict[str, float]:
    try:
        return {name: float(value) for name, _, value in (t.rpartition("=") for t in texts)}
    except ValueError:
        raise click.BadParameter("write NAME=METRES, as hall=12.5") from None


@click.command("fit")
@click.argument("tables", type=FILE, nargs=-1, required=True)
@click.option("--distance-column", metavar="COLUMN", help="A heading, or a number from 1.")
@click.option(
    "--power-column",
    metavar="COLUMN",
    multiple=True,
    help="A heading, a number from 1, or a range like 2-11. Repeat it to pool columns.",
)
@click.option("--distance-unit", metavar="UNIT", help="m, cm, mm, km, ft, in, yd or mi.")
@click.option("--power-unit", metavar="UNIT", help="dBm, dBFS, dB, dBW, W, mW, uW, nW or pW.")
@click.option(
    "--quantity", type=click.Choice(["power", "loss"]), help="What the power column holds."
)
@click.option(
    "--missing",
    type=float,
    multiple=True,
    metavar="NUMBER",
    help="A further code for no reading.",
)
@click.option("--decimal", type=click.Choice(["point", "comma"]), help="How to read 1,234.")
@click.option("--encoding", metavar="NAME", help="Such as cp1250, if the guess is wrong.")
@click.option(
    "--sheet",
    metavar="SHEET",
    multiple=True,
    help="A sheet or variable. Repeat it to pool several.",
)
@click.option(
    "--sender-at",
    metavar="X,Y|LAT,LON",
    callback=_position,
    help="The end that stood still, if the table has the other's coordinates.",
)
@click.option(
    "--distance-of",
    metavar="NAME=METRES",
    multiple=True,
    callback=_metres,
    help="For a file, folder or sheet whose name does not tell.",
)
@click.option("--nodes", type=FILE, help="Positions, for pairs (tx,rx,rss_dbm) or a matrix.")
@click.option(
    "--senders",
    type=click.Choice(["rows", "columns"]),
    help="A matrix's axis of senders.  [default: rows]",
)
@click.option("--floor", type=float, metavar="DBM", help="Readings down here are censored.")
@click.option(
    "--unheard/--no-unheard",
    default=None,
    help="Count missing readings as under the floor.  [default: only with --nodes]",
)
@click.option("--no-censoring", is_flag=True, help="Plain least squares, whatever the readings.")
@click.option(
    "--detection",
    type=_PROBABILITY,
    default=0.9,
    show_default=True,
    metavar="P",
    help="The chance of detection that thresholds are set for.",
)
@click.option(
    "--at",
    type=float,
    multiple=True,
    metavar="METRES",
    help="A distance to give a threshold for. Repeat it for more.",
)
@click.option(
    "--beyond",
    type=float,
    default=2.0,
    show_default=True,
    metavar="FACTOR",
    help="Hearing a sender this many times as far away is a false alarm.",
)
@click.option("--plot", type=FILE, help="Draw the fit in a new PNG, PDF or SVG file.")
@click.option("--out", type=FILE, help="Write the thresholds to a new CSV file.")
@click.option("--force", is_flag=True, help="Let --plot and --out replace existing files.")
@json_option
def command(tables: tuple[Path, ...], as_json: bool, **given: Any) -> None:
    """Fit α, the power at 1 m and σ to TABLES, and give a threshold for each distance.

    TABLES are files or folders of power against distance, and are pooled: CSV and other text,
    XLSX, ODS, MAT, NPY or K7. One that holds a single distance has it in its name, as 2.5m.csv.
    """
    from sdrmaxlsp.jobs.fit.api import fit
    from sdrmaxlsp.views.terminal.fit import show

    (print_json if as_json else show)(fit(*tables, **given))
