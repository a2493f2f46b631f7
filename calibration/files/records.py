"""Reads a table with known columns, such as a testbed's nodes, links or received powers."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Literal

from sdrmaxlsp.calibration.degrees import as_decimal
from sdrmaxlsp.calibration.errors import InputError
from sdrmaxlsp.calibration.files.csvout import restore_cell
from sdrmaxlsp.calibration.files.reader import cells as cell_rules
from sdrmaxlsp.calibration.files.reader.body import (
    body_rows,
    has_summary_label,
    summarises,
    uncomment,
    with_units,
)
from sdrmaxlsp.calibration.files.reader.cells import (
    METRES,
    POWER_UNITS,
    is_missing,
    is_no_power,
    parse_number,
)
from sdrmaxlsp.calibration.files.reader.columns import parse_column
from sdrmaxlsp.calibration.files.reader.grid import (
    HEADER_ROWS,
    Grid,
    choose_sheet,
    is_units_row,
    quote,
    read_grids,
)
from sdrmaxlsp.calibration.files.reader.headers import is_summary, parse_heading
from sdrmaxlsp.calibration.files.times import read_seconds, split_unit

Value = str | float | None

_SYNONYMS = {
    "node": "nodeid nodename name id device label knoten nodo noeud no узел 节点 ノード 노드 mac",
    "link": "linkid linkname name id label enlace lien verbindung 链路",
    "tx": "txnode txid transmitter sender source src from emisor emetteur передатчик 发送 "
    "srcmac sourcemac txmac srcid srcaddr",
    "rx": "rxnode rxid receiver destination dest dst to empfanger receptor recepteur приемник 接收 "
    "dstmac destmac rxmac dstid dstaddr mac",
    "x": "posx xpos positionx xposition xcoord xcoordinate east easting",
    "y": "posy ypos positiony yposition ycoord ycoordinate north northing",
    "z": "posz zpos positionz zposition zcoord zcoordinate height hohe altura hauteur высота 高度",
    "rss": "rssi rxpower receivedpower prx power signal level meanrssi rssimean pegel potencia",
}


@dataclass(frozen=True)
class Column:
    """A column to look for. It comes back in metres, dBm or seconds, whatever was saved."""

    name: str
    kind: Literal["text", "metres", "dbm", "seconds", "number", "degrees"]
    required: bool = True
    aliases: tuple[str, ...] = ()
    may_be_empty: bool = False


@dataclass(frozen=True)
class Records:
    """The rows of a table, the file line of each, and whatever was assumed or left out."""

    rows: list[dict[str, Value]]
    lines: list[int]
    notes: list[str]
    header: list[str]
    grid_rows: list[int]
    places: dict[str, int]
    """Where each column stands in the header."""


def read_records(
    path: Path, columns: Sequence[Column], *, encoding: str | None = None, names: Iterable[str] = ()
) -> Records:
    """Read ``columns`` from a text table or workbook. A row that is not whole is an error.

    ``names`` are ones that its cells may hold. They settle the code page of a legacy file.
    """
    is_header = header_test(columns)
    grids = read_grids(path, is_header, encoding=encoding, names=names)
    return records_of(grids[choose_sheet(path, grids, is_header)], columns)


def header_test(columns: Sequence[Column]) -> Callable[[list[str]], bool]:
    """A test of whether a row names all of the required columns."""
    return lambda row: _names_all(tuple(uncomment(row)[:256]), tuple(columns))


@lru_cache(1024)
def _names_all(row: tuple[str, ...], columns: tuple[Column, ...]) -> bool:
    """Cached, since each part of a long table begins with the same rows."""
    found = _match(row, columns)
    return bool(found) and all(c.name in found for c in columns if c.required)


def respeller(names: Collection[str]) -> Callable[[str], str]:
    """Finds node 9 when a spreadsheet has made it 9.0 or 9E+00, unless two nodes could be meant."""
    known = set(names)
    numbered: dict[int | None, list[str]] = {}
    for name in names:
        numbered.setdefault(_whole_number(name), []).append(name)
    numbered.pop(None, None)

    def respell(name: str) -> str:
        found = [] if name in known else numbered.get(_whole_number(name), [])
        return found[0] if len(found) == 1 else name

    return respell


def _whole_number(text: str) -> int | None:
    try:
        value = float(text)
    except ValueError:
        return None
    # Longer numbers, such as serials, may have lost digits on the way.
    return int(value) if value.is_integer() and abs(value) < 1e5 else None


def records_of(grid: Grid, columns: Sequence[Column], unread: Sequence[str] = ()) -> Records:
    """The same as `read_records`, of a table that is read already. ``unread`` get no note."""
    is_header = header_test(columns)
    top = _find_header(grid, columns, [is_header(row) for row in grid.rows[:HEADER_ROWS]])
    header, start = uncomment(grid.rows[top]), top + 1
    if titles := [i for i in range(top) if not grid.rows[i][0].startswith("#")]:
        grid.notes.append(f"skipped above the header: {grid.name_lines(titles)}")
    matches = _match(header, columns)
    for name, (first, *again) in matches.items():
        if again:
            raise InputError(
                f"{grid.place(top)}: columns {first + 1} and {again[0] + 1} could both be "
                f"{name}; remove or rename one"
            )
    places = {name: found[0] for name, found in matches.items()}
    numeric = [places[c.name] for c in columns if c.kind != "text" and c.name in places]
    units = grid.rows[start] if start < len(grid.rows) else []
    for at in (places[c.name] for c in columns if c.kind == "seconds" and c.name in places):
        rest, unit = split_unit("".join(units[at : at + 1]))
        if unit and not rest:
            header[at], units = f"{header[at]} ({unit})", [*units[:at], "-", *units[at + 1 :]]
    # Without numbers to tell by, a full row like "m,w,in" is three names.
    if is_units_row(units) and (numeric or sum(map(bool, units)) < len(places)):
        header, start = with_units(header, units), start + 1
    others = [name for i, name in enumerate(header) if name and i not in places.values()]
    if unknown := [name for name in others if name.lower() not in unread]:
        grid.notes.append(f"ignored the column{'s' * (len(unknown) > 1)} {quote(unknown)}")

    needed = [places[c.name] for c in columns if c.required and not c.may_be_empty]
    rows = _without_footer(grid, body_rows(grid, start, grid.rows[top]), needed, numeric)
    _check_widths(grid, rows, header, max(needed, default=0))
    values = [
        _read_column(grid, rows, column, places[column.name], header[places[column.name]])
        if column.name in places
        else [None] * len(rows)
        for column in columns
    ]
    names = [column.name for column in columns]
    return Records(
        [dict(zip(names, row, strict=True)) for row in zip(*values, strict=True)],
        [grid.lines[i] for i in rows],
        [f"{grid.source}: {note}" for note in grid.notes],
        header,
        rows,
        places,
    )


def _match(row: Sequence[str], columns: Sequence[Column]) -> dict[str, list[int]]:
    """Where each column is. A column's own name beats an alias, and an alias a synonym."""
    headings = [parse_heading(cell) for cell in row[:256]]
    found: dict[str, list[int]] = {}
    taken: set[int] = set()
    for rank in range(4):
        for column in columns:
            if column.name in found:
                continue
            own = parse_heading(column.name)
            if column.kind == "seconds":
                names = [own.key, *column.aliases][: rank + 1]
                bare = (parse_heading(split_unit(cell)[0]).key for cell in row[:256])
                hits = [i for i, key in enumerate(bare) if key in names or headings[i] == own]
            elif rank == 0:
                hits = [i for i, heading in enumerate(headings) if heading == own]
            else:
                keys = (
                    [own.key, column.name.replace("_", "")],
                    [parse_heading(alias).key for alias in column.aliases],
                    _SYNONYMS.get(own.key, "").split(),
                )[rank - 1]
                # "tx_dbm" is not the name "tx".
                usable = [
                    (i, h.key)
                    for i, h in enumerate(headings)
                    if column.kind != "text" or not h.unit
                ]
                by_key = ([i for i, k in usable if k == key and i not in taken] for key in keys)
                hits = next(filter(None, by_key), [])
            if hits := [i for i in hits if i not in taken]:
                found[column.name] = hits
                taken.update(hits)
    return found


def _find_header(grid: Grid, columns: Sequence[Column], complete: list[bool]) -> int:
    candidates = [i for i, whole in enumerate(complete) if whole]
    for i in candidates:
        # A comment that lists the columns gives way to a real header, if one follows at once.
        rest = (j for j in range(i, len(complete)) if not grid.rows[j][0].startswith("#"))
        return following if (following := next(rest, i)) in candidates else i
    best = max(range(len(complete)), key=lambda i: len(_match(uncomment(grid.rows[i]), columns)))
    found = _match(uncomment(grid.rows[best]), columns)
    wanted = ",".join(column.name for column in columns if column.required)
    if not found:
        raise InputError(
            f"{grid.place(0)}: no header names the columns (the file starts with "
            f"{quote(grid.rows[0])}); add the first line {wanted}"
        )
    missing = [column.name for column in columns if column.required and column.name not in found]
    raise InputError(
        f"{grid.place(best)}: no column {' or '.join(missing)} among {quote(grid.rows[best])}; "
        f"the header needs {wanted}"
    )


def _without_footer(
    grid: Grid, rows: list[int], needed: list[int], numeric: list[int]
) -> list[int]:
    """``rows`` less the totals and remarks at the end. A damaged data row stays, to be refused."""
    first = max(len(rows) - 30, 1)
    apart = next(
        (k for k in range(len(rows) - 1, first - 1, -1) if grid.follows_blank(rows[k])), None
    )
    end = len(rows)
    while end > first:
        i = rows[end - 1]
        row = grid.rows[i]
        filled = [cell for cell in row if cell]
        whole = all(k < len(row) and row[k] for k in needed)
        numbers = any(k < len(row) and (parse_number(row[k]) or "°" in row[k]) for k in numeric)
        after_blank = apart is not None and end > apart
        if has_summary_label(row) or any(is_summary(row[k]) for k in numeric if k < len(row)):
            # A node may well be called "max".
            above = [k for k in rows[: end - 1] if not has_summary_label(grid.rows[k])]
            if whole and not (numbers and summarises(grid, i, above, numeric)):
                break
        elif numbers or (whole and not (numeric and after_blank)):
            break
        else:
            remark = " ".join(filled) if grid.separator == " " else filled[0]
            if remark.count(" ") < (1 if after_blank else 2) and ":" not in remark:
                break
        end -= 1
    if end < len(rows):
        grid.notes.append(f"skipped as a summary or remark: {grid.name_lines(rows[end:])}")
    return rows[:end]


def _check_widths(grid: Grid, rows: list[int], header: list[str], last_needed: int) -> None:
    width = len(header)
    if grid.separator:
        width = max(i for i, name in enumerate(header) if name) + 1
    for i in rows:
        row = grid.rows[i]
        if len(row) == width:
            continue
        extra = [cell for cell in row[width:] if cell and not cell.startswith("#")]
        if extra and (len(row) > len(header) or grid.separator == ","):
            raise InputError(
                f"{grid.place(i)}: more cells than the header's {width} ({quote(row)}); "
                "quote any cell that holds the separator, and write decimals with a point"
            )
        if len(row) <= last_needed:
            raise InputError(
                f"{grid.place(i)}: the row ends before column {header[len(row)]!r} "
                f"({quote(row)}); complete it or remove it"
            )


def _read_column(
    grid: Grid, rows: list[int], column: Column, index: int, heading: str
) -> list[Value]:
    optional = column.may_be_empty or (column.kind == "text" and not column.required)

    def refuse(cell: str, cause: str) -> InputError:
        place = grid.place(rows[cells.index(cell)])
        return InputError(f"{place}, column {column.name}: {cause}")

    values: dict[str, Value] = {}
    if column.kind == "text":
        cells = grid.column(rows, index)
        for cell in dict.fromkeys(cells):
            values[cell] = _name(cell) or None
            if values[cell] is None and not optional:
                raise refuse(cell, "the cell is empty; fill it in or remove the row")
        return [values[cell] for cell in cells]
    if column.kind == "seconds":
        return [*read_seconds(grid, rows, index, heading)]

    if column.kind == "degrees":
        grid.rewrite(rows, index, partial(as_decimal, axis=column.name))
    unit = parse_heading(heading).unit
    units = {"metres": METRES, "dbm": POWER_UNITS}.get(column.kind)
    if units and unit and unit not in units:
        raise InputError(
            f"{grid.source}: column {heading!r} is in {unit}; give it in {', '.join(units)}"
        )
    decibels = column.kind == "dbm" and unit not in cell_rules.MILLIWATTS
    cells, parsed = parse_column(grid, rows, index, decibels=decibels)
    if not column.required and not any(cells):
        return [None] * len(rows)
    written = {quantity[1] for quantity in parsed.values() if quantity}
    for cell, quantity in parsed.items():
        if column.kind == "degrees" and not is_missing(cell) and (not quantity or quantity[1]):
            raise refuse(cell, f"{quote([cell])} is no {column.name}; write it as 49.87 or -8.65")
        if quantity is None:
            if optional and (is_no_power if column.kind == "dbm" else is_missing)(cell):
                values[cell] = None
                continue
            cause = f"{quote([cell])} is not a finite number" if cell else "the cell is empty"
            raise refuse(cell, f"{cause}; write a number{', or leave it empty' * optional}")
        value, own_unit = quantity
        if units and own_unit and own_unit not in units:
            raise refuse(cell, f"{cell!r} has the wrong unit; use one of {', '.join(units)}")
        if column.kind == "metres":
            if not (own_unit or unit) and written - {None, "m"}:
                raise refuse(cell, f"{cell!r} has no unit, and others do; add it")
            values[cell] = value * METRES[own_unit or unit or "m"]
        elif column.kind == "dbm":
            values[cell] = cell_rules.to_dbm(value, own_unit or unit)
            if values[cell] is None and (value or not optional):
                raise refuse(cell, f"{cell!r} is not a positive power; correct it")
        else:
            values[cell] = value
    if decibels:
        levels = {cell: value for cell, value in values.items() if isinstance(value, float)}
        codes = cell_rules.numeric_codes(levels.values())
        for cell, level in levels.items():
            if level in codes and optional:
                values[cell] = None
                where = grid.name_lines([i for i, c in zip(rows, cells, strict=True) if c == cell])
                grid.notes.append(f"took {cell} in {column.name} to mean no reading: {where}")
            elif level in codes and level == 0:
                grid.notes.append(f"took 0 in {column.name} as 0 dBm, not as a missing reading")
            elif level > cell_rules.MAX_DB or (level in codes and level > 0):
                raise refuse(cell, f"{cell!r} is no power in dBm; correct it or remove the row")
    return [values[cell] for cell in cells]


def _name(cell: str) -> str:
    # ="007" is how exports stop a spreadsheet from dropping the zeros.
    if kept := re.fullmatch(r'="([^"]*)"', cell):
        cell = kept[1]
    return unicodedata.normalize("NFC", restore_cell(cell)).strip()
