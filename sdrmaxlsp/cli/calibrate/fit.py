"""``sdrmaxlsp calibrate fit``: a path-loss law and thresholds from a table of readings."""

import math
from pathlib import Path
from typing import Any

import click

from sdrmaxlsp.cli.options import FILE, json_option, print_json
from sdrmaxlsp.errors import InputError

_PROBABILITY = click.FloatRange(0, 1, min_open=True, max_open=True)


@click.command("fit")
@click.argument("table", type=FILE)
@click.option("--distance-column", metavar="COLUMN", help="A heading, or a number from 1.")
@click.option(
    "--power-column",
    "power_columns",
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
    "missing_codes",
    type=float,
    multiple=True,
    metavar="NUMBER",
    help="A further code for no reading.",
)
@click.option("--decimal", type=click.Choice(["point", "comma"]), help="How to read 1,234.")
@click.option("--encoding", metavar="NAME", help="Such as cp1250, if the guess is wrong.")
@click.option("--sheet", metavar="SHEET", help="A workbook's sheet, by name or number.")
@click.option("--nodes", type=FILE, help="Positions, for a TABLE of tx,rx,rss_dbm.")
@click.option(
    "--floor", "floor_dbm", type=float, metavar="DBM", help="Readings down here are censored."
)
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
    "at_m",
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
def command(
    table: Path,
    nodes: Path | None,
    floor_dbm: float | None,
    unheard: bool | None,
    no_censoring: bool,
    detection: float,
    at_m: tuple[float, ...],
    beyond: float,
    plot: Path | None,
    out: Path | None,
    force: bool,
    as_json: bool,
    **about_table: Any,
) -> None:
    """Fit α, the power at 1 m and σ to TABLE, and give a threshold for each distance.

    TABLE holds power against distance: CSV, TSV, spaces, XLSX or ODS.
    """
    from calibration.files.pairs import read_pairs
    from calibration.files.table import read_readings
    from calibration.law.analysis import analyse
    from calibration.law.cautions import cautions
    from calibration.readings import TableOptions
    from calibration.thresholds import thresholds
    from sdrmaxlsp.views.terminal import fit as fit_table

    _check_outputs([table, nodes], [plot, out], force)
    if floor_dbm is not None and not math.isfinite(floor_dbm):
        raise InputError(f"--floor {floor_dbm} is not a power; give one like -91")
    if no_censoring and (floor_dbm is not None or unheard):
        raise InputError("--no-censoring contradicts --floor and --unheard; leave one out")
    if nodes is None:
        readings = read_readings(table, TableOptions(**about_table))
    elif any(value for name, value in about_table.items() if name != "encoding"):
        raise InputError(
            "with --nodes, the headers say what the columns hold (tx,rx,rss_dbm and "
            "node,x_m,y_m,z_m); leave out the options that describe the table"
        )
    else:
        readings = read_pairs(table, nodes, about_table["encoding"])
    analysis = analyse(
        readings,
        floor_dbm=floor_dbm,
        unheard=nodes is not None if unheard is None else unheard,
        censor=not no_censoring,
    )
    levels = thresholds(
        analysis.fit,
        sorted(set(at_m)) or None,
        detection,
        beyond=beyond,
        floor_dbm=analysis.floor_dbm,
    )
    warnings = [*analysis.warnings, *cautions(analysis.fit, levels)]
    if plot:
        from sdrmaxlsp.views.figures.fit import save_fit_plot

        save_fit_plot(plot, analysis, levels, readings.unit)
    if out:
        fit_table.write_thresholds(out, levels)
    if as_json:
        print_json(fit_table.as_json(analysis, levels, readings.unit, warnings))
    else:
        fit_table.show(analysis, levels, readings.unit, warnings)


def _check_outputs(inputs: list[Path | None], outputs: list[Path | None], force: bool) -> None:
    taken = [path for path in inputs if path and path.exists()]
    named = [path for path in outputs if path]
    if len({path.absolute() for path in named}) < len(named):
        raise InputError(f"{named[0]}: --plot and --out name the same file; change one")
    for path in named:
        if not path.parent.is_dir():
            raise InputError(f"{path}: there is no folder {path.parent}; make it first")
        if path.exists() and any(map(path.samefile, taken)):
            raise InputError(f"{path}: this is an input; write to another file")
        if path.exists() and not force:
            raise InputError(f"{path}: exists already; choose another name, or add --force")
