"""Joins the variables of a MAT or NPZ file into tables."""

from collections.abc import Callable
from pathlib import Path

from sdrmaxlsp.calibration.errors import InputError
from sdrmaxlsp.calibration.files.reader.cells import parse_number
from sdrmaxlsp.calibration.files.reader.grid import Grid, quote
from sdrmaxlsp.calibration.files.reader.headers import axis_of, parse_heading, role_of
from sdrmaxlsp.calibration.files.reader.names import lengths_in, states_length
from sdrmaxlsp.calibration.readings import TableOptions

Columns = list[list[str]]
"""Each with its heading first."""


def join_variables(
    path: Path,
    grids: dict[str, Grid],
    is_header: Callable[[list[str]], bool],
    options: TableOptions,
) -> dict[str, Grid]:
    """Vectors of one length are the columns of a table, which goes by the name of its power.

    A variable that is named for a distance holds that distance's readings, and stays alone.
    """
    free = {
        name: grid
        for name, grid in grids.items()
        if len(grid.rows) > 1 and not (states_length(name) or name in options.distance_of)
    }
    groups: dict[int, Columns] = {}
    for name, grid in free.items():
        if grid.rows[0] == [name] and len(grid.rows) > 2:
            groups.setdefault(len(grid.rows), []).append([row[0] for row in grid.rows])
    whole, rest = {}, dict(grids)
    for size, vectors in groups.items():
        columns = [*vectors, *_repeats(free, size - 1)]
        names = [column[0] for column in columns]
        asked = [name for name in names if name in options.sheets]
        placed = is_header(names) or any(axis_of(parse_heading(name)) for name in names)
        if len(columns) > 1 and (placed or not (asked or any(map(lengths_in, names)))):
            name = (asked or [*filter(_is_power, names)] or names)[0]
            rest = {other: grid for other, grid in rest.items() if other not in names}
            rows = [list(row) for row in zip(*columns, strict=True)]
            rest[name] = Grid(str(path), rows, list(range(1, size + 1)))
            if is_header(names):
                whole[name] = rest[name]
    sizes = {column[0]: size - 1 for size, vectors in groups.items() for column in vectors}
    if not (whole or options.sheets or any(map(lengths_in, grids))) and is_header(list(sizes)):
        listed = quote([f"{name}: {size}" for name, size in sizes.items()])
        raise InputError(
            f"{path}: the distances and the powers differ in number ({listed}); save one "
            "distance for each power"
        )
    if not whole or not set(options.sheets) <= whole.keys():
        return rest
    if others := [name for name in rest if name not in whole]:
        for grid in whole.values():
            grid.notes.append(f"left out {quote(others)}, of another size")
    return whole


def _is_power(name: str) -> bool:
    return role_of(parse_heading(name)) in ("power", "loss")


def _repeats(grids: dict[str, Grid], count: int) -> Columns:
    """The columns of each matrix of powers, if just one of its sides has ``count`` entries."""
    columns: Columns = []
    for name, grid in grids.items():
        rows = grid.rows
        if _is_power(name) and any(map(parse_number, rows[0])) and len(rows[0]) > 1:
            if len(rows) == count != len(rows[0]):
                columns += [[name, *column] for column in zip(*rows, strict=False)]
            elif len(rows[0]) == count != len(rows):
                columns += [[name, *row] for row in rows]
    return columns
