"""Reads a table of power against distance, in whatever form it was saved."""

from pathlib import Path

from calibration.errors import InputError
from calibration.files.reader.body import body_rows
from calibration.files.reader.cells import MAX_DB, parse_number
from calibration.files.reader.choose import choose_columns, is_position
from calibration.files.reader.columns import parse_column
from calibration.files.reader.grid import quote, read_grid
from calibration.files.reader.headers import DERIVED, is_setting, parse_heading
from calibration.files.reader.rows import data_rows, widen, without_summaries
from calibration.files.reader.shape import Shape, find_shape, names_both, same_name
from calibration.files.reader.values import read_distances, read_levels
from calibration.readings import Readings, TableOptions


def read_readings(path: Path, options: TableOptions) -> Readings:
    """Every reading of a table, in whatever form it was saved."""
    choices = [options.distance_column, *options.power_columns]
    names = [choice for choice in choices if choice and not is_position(choice)]

    def is_header(row: list[str]) -> bool:
        asked = all(any(same_name(cell, name) for cell in row) for name in names)
        return (bool(names) and asked and len(row) > 1) or names_both(row)

    grid = read_grid(
        path,
        is_header,
        encoding=options.encoding,
        sheet=options.sheet,
        sheet_remedy="choose one with --sheet",
    )
    shape = find_shape(grid, names)
    grid = shape.grid
    rows = without_summaries(grid, body_rows(grid, shape.start, shape.header_row))
    if not rows:
        raise InputError(f"{grid.source}: there are no rows under the header; add the readings")
    shape = widen(shape, rows)
    found = Readings(grid.source, notes=grid.notes, line_word=grid.line_word)
    distance, powers = choose_columns(
        shape, rows, options.distance_column, options.power_columns, found.warnings
    )
    rows = data_rows(shape, rows, distance.index, [c.index for c in powers], found)
    distances = read_distances(grid, rows, distance, options, found)
    floors = _floors(shape, rows)
    found.state_floors(floors)
    for levels in read_levels(grid, rows, powers, distances, options, found):
        for row, metres, level, floor in zip(rows, distances, levels, floors, strict=True):
            line = grid.lines[row]
            if level is None:
                continue
            if isinstance(metres, str) or level.problem:
                found.skip(metres if isinstance(metres, str) else str(level.problem), line)
            elif level.dbm is None and floor is not None and level.empty:
                found.add(metres, floor, line, at_most=True)
            elif level.dbm is None:
                found.unheard_m.append(metres)
                found.unheard_lines.append(line)
            else:
                found.add(metres, level.dbm, line, level.at_most)
    for column in (distance, *powers[:1]):
        if DERIVED.meets(column.heading.words):
            found.warnings.append(
                f"the heading of column {column} says that it was computed; a calibration needs "
                "measured distances and powers"
            )
    _warn_of_settings(shape, rows, {column.index for column in (distance, *powers)}, found)
    return found


def _floors(shape: Shape, rows: list[int]) -> list[float | None]:
    """Each row's ``floor_dbm``, which a survey and a walk record."""
    for index, name in enumerate(shape.header):
        if parse_heading(name) == parse_heading("floor_dbm"):
            cells, parsed = parse_column(shape.grid, rows, index, decibels=True)
            return [q[0] if (q := parsed[cell]) and abs(q[0]) <= MAX_DB else None for cell in cells]
    return [None] * len(rows)


def _warn_of_settings(shape: Shape, rows: list[int], used: set[int], found: Readings) -> None:
    for index, name in enumerate(shape.header):
        if index not in used and is_setting(name):
            cells = set(shape.grid.column(rows, index))
            if len({number.with_point for cell in cells if (number := parse_number(cell))}) > 1:
                found.warnings.append(
                    f"{quote([name])} changes from row to row, and the fit does not allow for it; "
                    "fit the rows of one setting at a time"
                )
