"""Turns the chosen columns of a table into metres and dBm."""

import math
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from sdrmaxlsp.calibration.errors import InputError
from sdrmaxlsp.calibration.files.reader.cells import (
    MAX_DB,
    METRES,
    MILLIWATTS,
    POWER_UNITS,
    UNITS,
    is_missing,
    is_no_power,
    numeric_codes,
    parse_number,
    to_dbm,
)
from sdrmaxlsp.calibration.files.reader.choose import Candidate, name_columns
from sdrmaxlsp.calibration.files.reader.columns import parse_column
from sdrmaxlsp.calibration.files.reader.grid import Grid
from sdrmaxlsp.calibration.files.reader.headers import stated_length_unit
from sdrmaxlsp.calibration.readings import Readings, TableOptions

MAX_DISTANCE_M = 1e9
_ON_THE_LAW_DB = 6.0
_DECIMAL_REMEDY = "say which with --decimal point or --decimal comma"
_DITTO = ('"', "''", "〃", "ditto")


@dataclass(frozen=True)
class Level:
    """What a power cell holds: a level, no reading (neither field), or a reason to skip it."""

    dbm: float | None = None
    at_most: bool = False
    problem: str | None = None
    empty: bool = False


def read_distances(
    grid: Grid, rows: list[int], column: Candidate, options: TableOptions, found: Readings
) -> list[float | str]:
    """Each row's distance in metres, or the reason why it has none."""
    unit = length_unit(grid, rows, column, options, found)
    cells, lengths_m = read_lengths(grid, rows, column, unit, options)
    filled = [cell for cell in cells if cell]
    in_blocks = cells[:1] != [""] and 2 * len(filled) <= len(cells) and len(set(filled)) > 1
    carried = []
    for k in range(1, len(cells)):
        if cells[k] in _DITTO or (in_blocks and not cells[k]):
            cells[k], lengths_m[k] = cells[k - 1], lengths_m[k - 1]
            carried.append(rows[k])
    if carried:
        found.warnings.append(f"took the distance from the row above: {grid.name_lines(carried)}")
    return [
        as_distance(metres)
        if metres is not None
        else ("no distance" if is_missing(cell) else "the distance is not a length")
        for cell, metres in zip(cells, lengths_m, strict=True)
    ]


def as_distance(metres: float) -> float | str:
    """``metres``, or the reason why a fit cannot use it."""
    if metres <= 0:
        return "the distance is not above zero"
    plausible = 1 / MAX_DISTANCE_M < metres < MAX_DISTANCE_M
    return float(metres) if plausible else "the distance is out of range"


def read_lengths(
    grid: Grid, rows: list[int], column: Candidate, unit: str, options: TableOptions
) -> tuple[list[str], list[float | None]]:
    """A column's cells, and each in metres if it is a length."""
    cells, parsed = parse_column(
        grid, rows, column.index, decimal=options.decimal_mark, remedy=_DECIMAL_REMEDY
    )
    metres = {
        c: q[0] * METRES[q[1] or unit] for c, q in parsed.items() if q and (q[1] or unit) in METRES
    }
    return cells, [metres.get(cell) for cell in cells]


def asked_unit(options: TableOptions) -> str | None:
    asked = options.distance_unit and UNITS.get(options.distance_unit.lower(), "?")
    if asked and asked not in METRES:
        raise InputError(
            f"--distance-unit {options.distance_unit!r} is no unit of length; use one of "
            f"{', '.join(METRES)}. Only coordinates may be in deg"
        )
    return asked or None


def length_unit(
    grid: Grid, rows: list[int], column: Candidate, options: TableOptions, found: Readings
) -> str:
    """The unit of the cells that have none of their own."""
    source, titles = grid.source, grid.rows[: rows[0]] if rows else []
    cells = set(grid.column(rows, column.index))
    written = {number.unit for cell in cells if (number := parse_number(cell))}
    own = sorted(unit for unit in written if unit and unit in METRES)
    headed = column.heading.unit if column.heading.unit in METRES else None
    asked = asked_unit(options)
    if asked and None not in written and own and own != [asked]:
        found.warnings.append("each distance has its own unit, so --distance-unit was not used")
    elif asked and headed and asked != headed:
        found.warnings.append(f"the heading says {headed}, but --distance-unit {asked} was used")
    unit = asked or headed
    if not unit and None in written and column.name:
        above = (row for row in titles[:150] if column.name not in row)
        stated = {stated_length_unit(" ".join(row)) for row in above} - {None}
        if len(stated) == 1:
            unit = stated.pop()
            found.warnings.append(
                f"took the unit {unit} from the text above the table; --distance-unit settles it"
            )
    if not unit and None in written:
        if own not in ([], ["m"]):
            raise InputError(
                f"{source}: some distances in column {column} are in {own[0]} and some have "
                "no unit; give theirs with --distance-unit"
            )
        found.warnings.append(
            "the distances have no unit, so metres were assumed; --distance-unit settles it"
        )
    units = dict.fromkeys([*own, *([unit or "m"] * (None in written))])
    found.notes.append(f"distance: column {column}, in {' and '.join(units) or 'm'}")
    return unit or "m"


def read_levels(
    grid: Grid,
    rows: list[int],
    columns: list[Candidate],
    distances: Sequence[float | str],
    options: TableOptions,
    found: Readings,
) -> list[list[Level | None]]:
    """Each power column's cells. None is the unused end of a row of repeats."""
    read = []
    for column in columns:
        unit = _power_unit(grid.source, column, options)
        linear = bool(({unit} | column.units) & MILLIWATTS.keys())
        cells, parsed = parse_column(
            grid,
            rows,
            column.index,
            decibels=not linear,
            decimal=options.decimal_mark,
            remedy=_DECIMAL_REMEDY,
        )
        read.append((column, unit, cells, parsed))
    decibels = [
        quantity[0]
        for _, unit, _, parsed in read
        for quantity in parsed.values()
        if quantity and (quantity[1] or unit) not in MILLIWATTS
    ]
    codes = numeric_codes(decibels)
    if {abs(value) for value in decibels} <= {0, 127, 128, 255}:
        codes = set(decibels)  # the table of a distance at which nothing was heard
    if codes:
        points = [
            (math.log10(metres), quantity[0])
            for _, _, cells, parsed in read
            for metres, cell in zip(distances, cells, strict=True)
            if isinstance(metres, float) and (quantity := parsed[cell])
        ]
        codes -= _on_the_law(codes, points)
    codes |= set(options.missing_codes)
    if met := sorted(codes.intersection(decibels)):
        found.notes.append(f"took {', '.join(f'{code:g}' for code in met)} to mean no reading")
    real = [value for value in decibels if value not in codes]
    positive = 2 * sum(value > 0 for value in real) > len(real)

    table = []
    for column, unit, cells, parsed in read:
        loss = (options.quantity or column.role) == "loss"
        # A "loss" of -80 dB is a gain already, and "RSSI (-dBm)" leaves the sign out.
        unsigned = not options.quantity and bool(re.search(r"(?i)[(\[][-−] ?db", column.name))
        sign = -1 if (loss or unsigned) and positive else 1
        levels = {cell: _level(cell, q, unit, codes, sign) for cell, q in parsed.items()}
        table.append([levels[cell] if cell or len(columns) == 1 else None for cell in cells])
        if column is columns[0]:
            relative = {"dbfs": "dBFS", "db": "dB"}.get(unit or "", "dBm")
            found.unit = "dB" if loss else relative
            what = "path loss, fitted as a gain" if loss else "power"
            written = sorted(u for u in {unit} | column.units if u)
            how = (
                f"in {' and '.join(map(_spell, written))}" if written else f"taken as {found.unit}"
            )
            found.notes.append(f"{what}: {name_columns(columns)}, {how}")
    return table


def _power_unit(source: str, column: Candidate, options: TableOptions) -> str | None:
    """The unit of the cells that have none of their own."""
    if options.power_unit:
        if (asked := UNITS.get(options.power_unit.lower().replace("µ", "μ"))) not in POWER_UNITS:
            known = ", ".join(map(_spell, POWER_UNITS))
            raise InputError(f"unknown --power-unit {options.power_unit!r}; use one of {known}")
        return asked
    if column.heading.unit in POWER_UNITS:
        return column.heading.unit
    sizes = [value for value in column.values if value]
    if column.units == {None} and sizes and min(sizes) > 0 and statistics.median(sizes) < 1:
        raise InputError(
            f"{source}: column {column} has no unit, and its small positive numbers do not look "
            "like decibels; say what they are with --power-unit, such as mW"
        )
    return None


def _on_the_law(codes: set[float], points: list[tuple[float, float]]) -> set[float]:
    """Those codes that stand only where the other readings predict them, and so are readings."""
    others = [point for point in points if point[1] not in codes and abs(point[1]) <= MAX_DB]
    if len({decades for decades, _ in others}) < 2:
        return set()
    slope, level = statistics.linear_regression(*zip(*others, strict=True))
    misses = [(db, abs(level + slope * decades - db)) for decades, db in points if db in codes]
    return {db for db, _ in misses} - {db for db, miss in misses if miss > _ON_THE_LAW_DB}


def _spell(unit: str) -> str:
    return unit.replace("b", "B").replace("w", "W").replace("fs", "FS")


def _level(
    cell: str,
    quantity: tuple[float, str | None] | None,
    unit: str | None,
    codes: set[float],
    sign: int,
) -> Level:
    bound = re.fullmatch(r"[<≤]=? ?(.+)" if sign > 0 else r"[>≥]=? ?(.+)", cell)
    if bound and (number := parse_number(bound[1])):
        quantity = (min(number.with_point, number.with_comma, key=abs), number.unit)
    if quantity is None:
        if is_no_power(cell) or (not re.search(r"\d", cell) and not cell.startswith("#")):
            return Level(empty=not cell)
        return Level(problem="the power is not a number")
    value, unit = quantity[0], quantity[1] or unit
    if unit and unit not in POWER_UNITS:
        return Level(problem="the power has a unit of length")
    if not bound and value in codes and unit not in MILLIWATTS:
        return Level()
    dbm = to_dbm(value, unit)
    if (dbm is None and value) or (dbm is not None and abs(dbm) > MAX_DB):
        return Level(problem="the power is out of range")
    return Level(None if dbm is None else sign * dbm, bool(bound))
