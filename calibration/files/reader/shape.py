"""Finds the header of a table of power against distance, and turns one that runs sideways."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

from sdrmaxlsp.calibration.errors import InputError
from sdrmaxlsp.calibration.files.reader.body import uncomment, with_units
from sdrmaxlsp.calibration.files.reader.cells import METRES, is_missing, parse_number
from sdrmaxlsp.calibration.files.reader.grid import HEADER_ROWS, Grid, is_units_row, quote
from sdrmaxlsp.calibration.files.reader.headers import REMARK, is_summary, parse_heading, role_of

_MAX_TURNED_CELLS = 2_000_000


@dataclass(frozen=True)
class Shape:
    """A table with one row per distance."""

    grid: Grid
    header: list[str]
    """Empty if there is none."""
    start: int
    """The first row under the header."""
    header_row: list[str] | None = None
    """The header as it was written."""
    doubt: str = ""
    """Why a header was not used."""


def names_both(row: Sequence[str]) -> bool:
    """Whether a row names a distance and a power, as a header would."""
    roles = _roles(row)
    return "distance" in roles and len(roles) > 1


def same_name(cell: str, name: str) -> bool:
    """Whether a user who types ``name`` may mean this heading. The unit may be left out."""
    mine, theirs = parse_heading(cell), parse_heading(name)
    return cell == name or (
        any(mine) and mine.key == theirs.key and theirs.unit in (None, mine.unit)
    )


def find_shape(grid: Grid, names: Sequence[str] = ()) -> Shape:
    """Locate header and data. ``names`` are headings that the user asked for."""
    rows = grid.rows[:HEADER_ROWS]
    headers = [
        i
        for i, row in enumerate(rows)
        if (
            all(any(same_name(cell, name) for cell in uncomment(row)) for name in names)
            and sum(map(bool, row)) > 1
            if names
            else names_both(uncomment(row))
        )
    ]
    if headers:
        # A title may name both quantities too. The header is the last such row above the data.
        data = next((i for i in range(headers[0] + 1, len(rows)) if _is_data(grid, i)), len(rows))
        top = max(i for i in headers if i < data)
        below = range(top + 1, data)
        if not any(_is_labels(rows[i]) and "distance" in _roles(rows[i]) for i in below):
            return _under_header(grid, top)
    elif turned := _turn(grid):
        return turned
    data_row = next((i for i in range(len(rows)) if _is_data(grid, i)), None)
    if data_row is None:
        return _lone_readings(grid)
    above = [i for i in range(data_row) if _is_labels(uncomment(rows[i]))][-3:]
    if not above:
        _note_titles(grid, data_row)
        return Shape(grid, [], data_row)
    top = max(above, key=lambda i: ("distance" in _roles(rows[i]), not is_units_row(rows[i]), i))
    return _under_header(grid, top)


def _lone_readings(grid: Grid) -> Shape:
    """A table with one number in a row, as one that holds a single distance has."""
    rows = grid.rows[:HEADER_ROWS]
    numbered = [
        not row[0].startswith("#") and any(map(parse_number, row[:256])) for row in grid.rows[:999]
    ]
    start = next((i for i in range(len(rows)) if all(numbered[i : i + 2])), None)
    if start is None:
        raise InputError(
            f"{grid.source}: found no rows of readings (it starts with {quote(rows[0])}); save "
            "two columns, distance_m and rss_dbm"
        )
    above = [i for i in range(start) if not numbered[i] and _roles(uncomment(rows[i]))]
    above = [i for i in above if len(rows[i]) >= len(rows[start]) and not is_units_row(rows[i])]
    if above or (start and len(rows[start - 1]) == len(rows[start]) and not numbered[start - 1]):
        return _under_header(grid, above[-1] if above else start - 1)
    _note_titles(grid, start)
    return Shape(grid, [], start)


def _roles(row: Sequence[str]) -> set[str]:
    texts = (cell for cell in row[:256] if cell and not parse_number(cell))
    return {role for cell in texts if (role := role_of(parse_heading(cell)))}


def _counts_up(cells: Sequence[str]) -> bool:
    """Whether the numbers among ``cells`` are 1, 2, 3 and so on, as headings of repeats are."""
    numbers = [cell for cell in cells if parse_number(cell)]
    return len(numbers) > 1 and numbers == [str(n) for n in range(1, len(numbers) + 1)]


def _is_labels(row: Sequence[str]) -> bool:
    filled = [cell for cell in row if cell]
    if any(map(parse_number, filled)):
        return _counts_up(filled) and "distance" in _roles(row)
    return len(filled) > 1 and not filled[0].endswith(":")


def _is_data(grid: Grid, index: int) -> bool:
    """Whether a row has two values, and does not stand alone as "915 MHz, 20 dB" would."""

    def values(row: Sequence[str]) -> set[int]:
        numbers = {i for i, cell in enumerate(row[:256]) if parse_number(cell)}
        codes = {i for i, cell in enumerate(row[:256]) if cell and is_missing(cell)}
        return numbers and numbers | codes

    row = grid.rows[index]
    own = values(row)
    if len(own) < 2 or _is_labels(row) or row[0].startswith("# "):
        return False
    following = grid.rows[index + 1 : index + 4]
    if following and _is_labels(following[0]) and _roles(following[0]):
        return False
    return not following or any(len(own & values(other)) > 1 for other in following)


def _note_titles(grid: Grid, top: int) -> None:
    if titles := [i for i in range(top) if not grid.rows[i][0].startswith("#")]:
        grid.notes.append(f"skipped above the table: {grid.name_lines(titles)}")


def _under_header(grid: Grid, top: int) -> Shape:
    rows = grid.rows
    header, start, first = uncomment(rows[top]), top + 1, top
    if top and _roles(header) == {"distance"} and _roles(rows[top - 1]) - {"distance"}:
        upper = rows[top - 1]
        if not upper[0] and not any(map(parse_number, upper)):
            header, first = _stack(upper, header), top - 1
    if start < len(rows) and _continues(header, rows[start]):
        header, start = _stack(header, rows[start]), start + 1
    if start < len(rows) and is_units_row(rows[start]):
        header, start = with_units(header, rows[start]), start + 1
    _note_titles(grid, first)
    # R writes row numbers, and no heading for them.
    body = rows[start : start + 20]
    numbered = (len(row) == len(header) + 1 and row[0] == str(n) for n, row in enumerate(body, 1))
    if grid.separator in (" ", "\t") and body and all(numbered) and body[0][1][:1].isdigit():
        header = ["", *header]
    if grid.separator == " " and _may_be_shifted(header, rows[start : start + 1000]):
        doubt = f"spaces do not show which columns {quote(header)} head"
        grid.notes.append(doubt)
        return Shape(grid, [], start, rows[top], doubt)
    return Shape(grid, header, start, rows[top])


def _may_be_shifted(header: Sequence[str], body: Sequence[Sequence[str]]) -> bool:
    """Whether there are more headings than cells, and two up to a quantity's may be one."""
    headings = [parse_heading(cell) for cell in header]
    while headings and REMARK.meets(headings[-1].words):
        headings.pop()
    roles = [role_of(heading) for heading in headings]
    while roles and not roles[-1]:
        roles.pop()
    plain = all(roles) and len(set(roles)) == len(roles)
    readings = [row for row in body if parse_number(row[0]) or parse_number(row[-1])]
    return not plain and 10 * sum(len(row) >= len(headings) for row in readings) < len(readings)


def _continues(header: Sequence[str], row: Sequence[str]) -> bool:
    """Whether ``row`` is a header's second row: nothing under "Distance", and no readings."""
    under = [
        cell in ("", name) or bool(parse_heading(cell).unit and not parse_heading(cell).words)
        for name, cell in zip(header, row, strict=False)
        if role_of(parse_heading(name)) == "distance"
    ]
    labels = [cell for cell in row if cell and not is_missing(cell)]
    plain = _counts_up(labels) or not any(map(parse_number, labels))
    return bool(under) and all(under) and len(labels) > 1 and plain and not is_units_row(row)


def _stack(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """Two header rows as one. A heading above holds for the empty cells to its right."""
    header, group = [], ""
    for above, below in zip_longest(upper, lower, fillvalue=""):
        group = above or (group if below else "")
        header.append(group if below == group else f"{group} {below}".strip())
    return header


def _turn(grid: Grid) -> Shape | None:
    """The table turned, if its distances run along a row."""
    for top, row in enumerate(grid.rows[:HEADER_ROWS]):
        if _is_data(grid, top) and not _roles(row) and not _lengths(row):
            return None
        below = grid.rows[top + 1 :]
        first = next(i for i, cell in enumerate(row) if cell)
        rest = [cell for cell in row[first + 1 :] if cell]
        labelled = "distance" in _roles([row[first]]) and len(rest) > 1
        lengths = _lengths(row)
        if labelled and all(map(parse_number, rest)) and below:
            # Under "Distance,1,2,3", a label shows that these are distances and not repeats.
            under = grid.column(range(top + 1, min(top + 3, len(grid.rows))), first)
            if any(map(parse_number, under)) or not any(under):
                continue
            lengths = {i: cell for i, cell in enumerate(row) if cell and i > first}
            corner = row[first]
        elif lengths and below and not _lengths(below[0]):
            corner = "distance"
        else:
            continue
        if len(lengths) * len(below) > _MAX_TURNED_CELLS:
            raise InputError(f"{grid.source}: too large to turn; save one row per distance")
        said = [cell for cell in row if role_of(parse_heading(cell)) in ("power", "loss")]
        quantity = "path loss" if _roles(said) == {"loss"} else "RSS"
        header = [corner]
        for number, other in enumerate(below, 1):
            label = next((cell for cell in other[: min(lengths)] if cell), "")
            keep = is_summary(label) or (corner == row[first] and not parse_number(label) and label)
            header.append(label if keep else f"{quantity} {number}")
        span = range(top + 1, len(grid.rows))
        _note_titles(grid, top)
        grid.notes.append(f"the distances run along {grid.name_lines([top])}")
        turned = replace(
            grid,
            rows=[[length, *grid.column(span, i)] for i, length in lengths.items()],
            lines=[i + 1 for i in lengths],
            line_word="column",
        )
        return Shape(turned, header, 0)
    return None


def _lengths(row: Sequence[str]) -> dict[int, str]:
    """The distances in headings like "1 m" or "RSSI at 2.5m", if the row has several."""
    found = {}
    for i, cell in enumerate(row):
        match = re.search(r"(?<![\d.,-])\d[\d.,]{0,12} ?[^\W\d_]+(?=\W*$|\W+db)", cell[:80].lower())
        if match and (number := parse_number(match[0])) and number.unit in METRES:
            found[i] = match[0]
    readings = any(parse_number(cell) for i, cell in enumerate(row) if i not in found)
    return found if len(found) > 1 and not readings else {}
