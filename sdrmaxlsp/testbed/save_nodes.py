"""Saves numbers on every node, in the testbed's own file or in the table that it names."""

import csv
import io
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from sdrmaxlsp.calibration.files.outputs import keep_copy, together, write_bytes
from sdrmaxlsp.calibration.files.reader.grid import read_grids
from sdrmaxlsp.calibration.files.records import header_test, read_records
from sdrmaxlsp.calibration.files.text import read_text
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.testbed.file import parse_toml
from sdrmaxlsp.testbed.places import Places
from sdrmaxlsp.testbed.rows import RowReader, node_columns
from sdrmaxlsp.testbed.save import with_keys

Rows = Sequence[Mapping[str, float]]
"""The same keys for each node, in the testbed's order."""


def save_node_keys(path: Path, rows: Rows) -> tuple[Path, list[str]]:
    """Returns the file that was changed, and a note on the copy of it that was kept."""
    target, content = with_node_keys(path, rows)
    with together(rescue=True):
        notes = keep_copy(target) if content != target.read_bytes() else []
        write_bytes(target, content)
    return target, notes


def with_node_keys(path: Path, rows: Rows) -> tuple[Path, bytes]:
    """The file that holds the nodes, and what it would hold. Nothing is written."""
    nodes = parse_toml(read_text(path), path).get("nodes")
    if isinstance(nodes, str):
        table = RowReader(path.parent, Places(str(path))).file(nodes, str(path))
        return table, _checked_table(table, rows)
    if not isinstance(nodes, dict | list) or len(nodes) != len(rows):
        raise InputError(f"{path}: its nodes have changed since it was read; run the command again")
    places = nodes if isinstance(nodes, dict) else range(len(nodes))
    keys = {
        ("nodes", place, key): value
        for place, row in zip(places, rows, strict=True)
        for key, value in row.items()
    }
    return path, with_keys(path, keys)


def _checked_table(table: Path, rows: Rows) -> bytes:
    """Tables come in many forms, so the result must read back as meant."""
    columns = node_columns(table)
    before = read_records(table, columns).rows
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, table.name)
        try:
            draft.write_bytes(content := _edited_table(table, rows))
            wanted = [{**old, **new} for old, new in zip(before, rows, strict=True)]
            if read_records(draft, columns).rows == wanted:
                return content
        except (InputError, LookupError, TypeError, ValueError, csv.Error):
            pass
    raise InputError(
        f"{table}: it cannot be changed in place; save it as plain CSV, or drop --save"
    )


def _edited_table(table: Path, rows: Rows) -> bytes:
    """Only the header and the nodes' lines change, and any code page passes through."""
    columns = node_columns(table)
    is_header = header_test(columns)
    grid = read_grids(table, is_header)[""]
    records = read_records(table, columns)
    top = max(row for row in range(records.grid_rows[0]) if is_header(grid.rows[row]))
    header = list(grid.rows[top])
    places, added = {}, {}
    for column in (column for column in columns if column.name in rows[0]):
        own = [at for at, cell in enumerate(header) if header_test([column])([cell])]
        if not own:
            added[len(header)] = column.name
            header.append(column.name)
        places[column.name] = own[0] if own else len(header) - 1
    changes = {grid.lines[top]: added}
    for line, row in zip(records.lines, rows, strict=True):
        changes[line] = {places[key]: f"{value:g}" for key, value in row.items()}
    lines = table.read_bytes().splitlines(keepends=True)
    for line, cells in changes.items():
        lines[line - 1] = _edited_line(lines[line - 1], grid.separator, cells)
    return b"".join(lines)


def _edited_line(line: bytes, separator: str, changed: Mapping[int, str]) -> bytes:
    body = line.rstrip(b"\r\n")
    text = body.decode("latin-1")
    cells = next(csv.reader([text], delimiter=separator, skipinitialspace=separator == " "))
    for place, cell in changed.items():
        cells += [""] * (place + 1 - len(cells))
        cells[place] = cell
    edited = io.StringIO()
    csv.writer(edited, delimiter=separator, lineterminator="").writerow(cells)
    return edited.getvalue().encode("latin-1") + line[len(body) :]
