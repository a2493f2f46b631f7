"""Reads tables of power against distance, in whatever form they were saved."""

import re
from collections.abc import Sequence
from pathlib import Path

from sdrmaxlsp.calibration.errors import InputError
from sdrmaxlsp.calibration.files.pairs import holds_pairs
from sdrmaxlsp.calibration.files.reader import choose, coordinates
from sdrmaxlsp.calibration.files.reader.body import body_rows
from sdrmaxlsp.calibration.files.reader.cells import MAX_DB, parse_number
from sdrmaxlsp.calibration.files.reader.choose import Candidate
from sdrmaxlsp.calibration.files.reader.columns import parse_column
from sdrmaxlsp.calibration.files.reader.grid import quote
from sdrmaxlsp.calibration.files.reader.headers import DERIVED, DISTANCE, is_setting, parse_heading
from sdrmaxlsp.calibration.files.reader.matrix import find_axes
from sdrmaxlsp.calibration.files.reader.names import states_length
from sdrmaxlsp.calibration.files.reader.rivals import disagreements
from sdrmaxlsp.calibration.files.reader.rows import data_rows, widen, without_summaries
from sdrmaxlsp.calibration.files.reader.shape import Shape, find_shape, names_both, same_name
from sdrmaxlsp.calibration.files.reader.values import as_distance, read_distances, read_levels
from sdrmaxlsp.calibration.files.sources import (
    Source,
    check_against_name,
    named_distance_m,
    read_sources,
)
from sdrmaxlsp.calibration.readings import Readings, TableOptions, pool


def read_readings(paths: Path | Sequence[Path], options: TableOptions) -> Readings:
    """Every reading of these files and folders, pooled."""
    choices = [options.distance_column, *options.power_columns]
    names = [choice for choice in choices if choice and not choose.is_position(choice)]

    def is_header(row: list[str]) -> bool:
        asked = all(any(same_name(cell, name) for cell in row) for name in names)
        return (bool(names) and asked and len(row) > 1) or names_both(row)

    paths = [paths] if isinstance(paths, Path) else paths
    warnings: list[str] = []
    parts, unused = [], set(options.distance_of)
    for source in read_sources(paths, is_header, options, warnings):
        parts.append(_read_table(source, find_shape(source.grid, names), options))
        unused -= set(source.names)
    if unused:
        raise InputError(
            f"--distance-of: nothing is called {quote(sorted(unused))}; give the name of a sheet, "
            "a variable, a folder, or a file without its ending"
        )
    found = pool(parts, ", ".join(map(str, paths[:3])) + ", …" * (len(paths) > 3))
    found.warnings += warnings
    return found


def _read_table(source: Source, shape: Shape, options: TableOptions) -> Readings:
    grid = shape.grid
    rows = without_summaries(grid, body_rows(grid, shape.start, shape.header_row))
    if not rows:
        raise InputError(f"{grid.source}: there are no rows under the header; add the readings")
    shape = widen(shape, rows)
    found = Readings(grid.source, notes=grid.notes, line_word=grid.line_word)
    coordinates.decimalise(grid, shape.header, rows)
    columns = choose.candidates(shape, rows)
    where = _find_distance(source, shape, columns, options, found)
    placing = [where] if isinstance(where, Candidate) else getattr(where, "columns", [])
    powers = choose.choose_powers(shape, columns, placing, options.power_columns, found.warnings)
    rows = data_rows(shape, rows, [c.index for c in placing], [c.index for c in powers], found)
    if isinstance(where, Candidate):
        distances = read_distances(grid, rows, where, options, found)
    elif isinstance(where, coordinates.Ends):
        distances = coordinates.read_separations(grid, rows, where, options, found)
    else:
        split = grid.separator == "," and not (shape.header or options.power_columns)
        if split and all(re.fullmatch(r"-\d+,\d+", ",".join(grid.rows[i])) for i in rows):
            raise InputError(
                f"{grid.place(rows[0])}: this could be one reading with a decimal comma, or two "
                "columns; put the heading rssi above it, or give --power-column 1"
            )
        distances = [as_distance(where)] * len(rows)
    floors = _floors(shape, rows)
    found.state_floors(floors)
    for levels in read_levels(grid, rows, powers, distances, options, found):
        for row, metres, level, floor in zip(rows, distances, levels, floors, strict=True):
            line = grid.lines[row]
            if level is None:
                continue
            if isinstance(metres, str) or level.problem:
                found.skip(metres if isinstance(metres, str) else str(level.problem), line)
            else:
                found.take(metres, level.dbm, floor if level.empty else None, line, level.at_most)
    for column in (*placing, *powers[:1]):
        if DERIVED.meets(column.heading.words):
            found.warnings.append(
                f"the heading of column {column} says that it was computed; a calibration needs "
                "measured distances and powers"
            )
    if not options.power_columns:
        rivals = disagreements(grid, rows, shape.header, [c.index for c in powers])
        found.warnings += [f"{text}; --power-column settles it" for text in rivals]
    if isinstance(where, Candidate):
        check_against_name(source, found)
    _warn_of_settings(shape, rows, {column.index for column in (*placing, *powers)}, found)
    return found


def _find_distance(
    source: Source, shape: Shape, columns: list[Candidate], options: TableOptions, found: Readings
) -> Candidate | coordinates.Ends | float:
    """By the best evidence: the user's word, a heading, coordinates, and last a name or title."""
    place = shape.grid.source
    for name in source.names:
        if name in options.distance_of:
            found.named = options.distance_of[name], "--distance-of"
            return found.named[0]
    column = choose.choose_distance(shape, columns, options.distance_column)
    # In a matrix, "d" is a node.
    if column and (options.sender_at or (len(column.name) == 1 and find_axes(source.grid))):
        column = None
    if column and (options.distance_column or not DERIVED.meets(column.heading.words)):
        return column
    ends = coordinates.find_ends(place, columns)
    above = [" ".join(row) for row in shape.grid.rows[: shape.start] if row != shape.header_row]
    titles = [
        text
        for text in (*shape.header, *above)
        if DISTANCE.meets(parse_heading(text).words) and states_length(text)
    ]
    if not (options.sender_at or (ends and (ends.move or len(ends.ends) == 2))):
        found.named = named_distance_m(source, titles, options, found)
        if found.named:
            return found.named[0]
    if column:
        return column  # computed, and so the last resort
    if holds_pairs(source.grid) and not ends:
        raise InputError(
            f"{place}: it holds pairs of nodes and no distances; give their positions with --nodes"
        )
    ends = ends and coordinates.settle_degrees(place, ends, options)
    coordinates.check_fixed_end(place, ends, options.sender_at)
    if ends is None:
        raise InputError(
            choose.no_distance(shape, columns, options.power_columns, source.distance_of)
        )
    return ends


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
