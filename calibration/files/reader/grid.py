"""A file as rows of text cells, whether it was delimited text or a workbook."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sdrmaxlsp.calibration.errors import InputError
from sdrmaxlsp.calibration.files.reader.cells import UNITS, parse_number
from sdrmaxlsp.calibration.files.reader.headers import LEGACY_HINTS
from sdrmaxlsp.calibration.files.reader.split import find_separator, split, split_labelled, tidy
from sdrmaxlsp.calibration.files.reader.workbook import is_workbook, read_workbook
from sdrmaxlsp.calibration.files.text import decode, read_unpacked

HEADER_ROWS = 150
"""How far down the header may be."""
MAX_COLUMNS = 16_384
MAX_LINES = 2_000_000


@dataclass
class Grid:
    """Trimmed cells without the blank rows. Rows may differ in length."""

    source: str
    rows: list[list[str]]
    lines: list[int]
    separator: str = ""
    """Empty for a workbook."""
    notes: list[str] = field(default_factory=list)

    line_word: str = "line"
    """What ``lines`` count: columns, once a table that ran across the page has been turned."""

    def place(self, row: int, column: int | None = None) -> str:
        where = f"{self.source}, {self.name_lines([row])}"
        return (
            where if column is None or self.line_word != "line" else f"{where}, column {column + 1}"
        )

    def column(self, rows: Sequence[int], index: int) -> list[str]:
        table = self.rows
        return [table[i][index] if index < len(table[i]) else "" for i in rows]

    def rewrite(self, rows: Sequence[int], index: int, change: Callable[[str], str]) -> None:
        for row in (self.rows[i] for i in rows):
            row[index : index + 1] = map(change, row[index : index + 1])

    def follows_blank(self, row: int) -> bool:
        """Whether a blank line stands above this row."""
        if not row:
            return False
        spanned = sum(cell.count("\n") for cell in self.rows[row - 1]) if self.separator else 0
        return self.lines[row] > self.lines[row - 1] + spanned + 1

    def name_lines(self, rows: Sequence[int]) -> str:
        return name_lines([self.lines[row] for row in rows], self.line_word)


def name_lines(lines: Sequence[int], word: str = "line") -> str:
    """``line 4``, or ``lines 4, 7, 9 and 12 more``."""
    distinct = sorted(set(lines))
    more = f" and {len(distinct) - 3} more" if len(distinct) > 3 else ""
    return f"{word}{'s' * (len(distinct) > 1)} {', '.join(map(str, distinct[:3]))}{more}"


def quote(cells: Sequence[str]) -> str:
    """Some cells for a message, kept short."""
    shown = [repr(cell if len(cell) <= 40 else cell[:40] + "…") for cell in cells[:8]]
    return ", ".join(shown) + (", …" if len(cells) > 8 else "")


def is_units_row(row: Sequence[str]) -> bool:
    """Whether a row gives only the columns' units, as the one under a header may."""
    cells = [text for cell in row if (text := cell.strip("()[]-–/ ").lower())]
    units = sum(cell in UNITS for cell in cells)
    if not cells:
        return any(row)  # only dashes, for "no unit"
    return bool(units) and 2 * units >= len(cells) and not re.search(r"\d", "".join(cells))


def read_grids(
    path: Path,
    is_header: Callable[[list[str]], bool],
    *,
    encoding: str | None = None,
    names: Iterable[str] = (),
) -> dict[str, Grid]:
    """Each sheet or variable of a file by its name. Text has one, without a name.

    ``is_header`` helps to choose the separator, and ``names`` that may occur the code page.
    """
    notes: list[str] = []
    data = read_unpacked(path, notes)
    if is_workbook(data):
        grids = {
            name: _sheet_grid(f"{path}, sheet {name}" if name else str(path), cells, is_header)
            for name, cells in read_workbook(path, data)
        }
    else:
        expected = [*LEGACY_HINTS, *[name.lower() for name in names if not name.isascii()][:1000]]
        grids = {"": split_text(path, *decode(data, path, encoding, expected), is_header)}
        grids[""].notes += notes
    if any(len(row) > MAX_COLUMNS for grid in grids.values() for row in grid.rows):
        raise InputError(f"{path}: more than {MAX_COLUMNS:,} columns; put each row on its own line")
    return grids


def split_text(
    path: Path, text: str, note: str | None, is_header: Callable[[list[str]], bool]
) -> Grid:
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path}: more than the limit of {MAX_LINES:,} lines; thin it out")
    if trace := re.match(r"\s*\{[^\n]*\}[,; \t]*(?=\s+[^\s{\[\]}])", text[:100_000]):
        text = "\n" * trace[0].count("\n") + text[trace.end() :]  # K7: one line of JSON comes first
    if re.match(r'\s*(?:<[?!a-zA-Z][^\n]*>|\{\s*"|\[\s*[\[{])', text[:1000]):
        raise InputError(
            f"{path}: this is JSON, HTML or XML, not a table; export it as CSV or XLSX"
        )
    text = tidy(text)
    if logged := split_labelled(text):
        return Grid(str(path), *logged, "\t", [note] if note else [])
    if declared := re.match(r'(?i)"?sep=([^\n"])"?[,;\t]*(?=\n)', text):
        text, separator = text[declared.end() :], declared[1]
    elif re.fullmatch(
        r"\s*[^\d\n,;\t][^\n,;\t]*(?:\n+-?\d+(?:,\d+)?)+\s*", text[:2000].rstrip(",-")
    ):
        separator = ";"  # one column under its heading, so any comma is a decimal mark
    else:
        separator = find_separator(text, is_header)
    rows, lines = split(text, separator)
    # A spreadsheet that did not know the separator saves each whole line as one quoted cell.
    if rows and '"' in text and all(len(row) == 1 and "\n" not in row[0] for row in rows):
        text = "\n".join(row[0] for row in rows)
        separator = find_separator(text, is_header)
        rows, inner = split(text, separator)
        lines = [lines[line - 1] for line in inner]
    return Grid(str(path), rows, lines, separator, [note] if note else [])


def choose_sheet(
    path: Path,
    grids: Mapping[str, Grid],
    is_header: Callable[[list[str]], bool],
    sheet: str | None = None,
    remedy: str = "keep one of them, or save it as CSV",
) -> str:
    """The name of the sheet that was asked for, or else of the only one that holds a table."""
    names = filled = [name for name, grid in grids.items() if grid.rows]
    if sheet is not None and "" not in grids:
        numbered = {str(number): name for number, name in enumerate(grids, 1)}
        named = {name.casefold(): name for name in grids}
        if (name := (numbered | named).get(sheet.casefold())) is None:
            raise InputError(f"{path}: no sheet {sheet!r}; use one of {quote(list(grids))}")
        names = [name] * (name in filled)
    elif len(filled) > 1:
        names = [n for n in filled if any(map(is_header, grids[n].rows[:HEADER_ROWS]))] or filled
        grids[names[0]].notes.append(f"read the sheet {names[0]!r}, and no other")
    if len(names) > 1:
        raise InputError(
            f"{path}: the table could be on any of the sheets {quote(names)}; {remedy}"
        )
    if not names:
        raise InputError(f"{path}: there is nothing in it; save or export the table again")
    return names[0]


def _sheet_grid(
    source: str, cells: list[list[str]], is_header: Callable[[list[str]], bool]
) -> Grid:
    numbered = [(n, [tidy(c).strip() for c in row]) for n, row in enumerate(cells, 1) if any(row)]
    numbered = [(n, row) for n, row in numbered if any(row)]
    pasted = 2 * sum(bool(parse_number(row[0])) for _, row in numbered[:99]) < len(numbered[:99])
    if pasted and not any(any(row[1:]) or "\n" in row[0] for _, row in numbered):
        # Delimited text that was pasted into the first column.
        text = "\n".join(row[0] for _, row in numbered)
        separator = find_separator(text, is_header)
        rows, inner = split(text, separator)
        return Grid(source, rows, [numbered[line - 1][0] for line in inner], separator)
    return Grid(source, [row for _, row in numbered], [n for n, _ in numbered])
