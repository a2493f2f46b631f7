"""Reads a long table a part at a time, since its cells as text take fifty times its size."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from pathlib import Path

from sdrmaxlsp.calibration.errors import InputError
from sdrmaxlsp.calibration.files.reader.grid import (
    HEADER_ROWS,
    MAX_LINES,
    Grid,
    choose_sheet,
    read_grids,
    split_text,
)
from sdrmaxlsp.calibration.files.reader.workbook import is_workbook
from sdrmaxlsp.calibration.files.records import Column, Value, records_of
from sdrmaxlsp.calibration.files.text import decode, read_blocks


@dataclass(frozen=True)
class Part:
    """Some lines of a table, set between copies of its first lines.

    So each part has the header, is split as the first is, and does not seem to end in a footer.
    """

    grid: Grid
    first_line: int
    """Rows with a line before this are the copies."""

    def read(
        self, columns: Sequence[Column], notes: list[str]
    ) -> Iterator[tuple[int, dict[str, Value]]]:
        """Each row with its line. ``notes`` gets the first note of each kind."""
        records = records_of(self.grid, columns)
        for note in records.notes:
            if _kind(note) not in map(_kind, notes):
                notes.append(note)
        rows = zip(records.lines, records.rows, strict=True)
        return ((line, row) for line, row in rows if line >= self.first_line)


def _kind(note: str) -> str:
    return re.sub(r": lines? \d.*|'[^']*' as \S+", "", note)


def read_parts(
    path: Path, is_header: Callable[[list[str]], bool], names: Iterable[str] = ()
) -> Iterator[Part]:
    """A short file, a workbook or UTF-16 text comes as one part."""
    notes: list[str] = []
    blocks = read_blocks(path, notes)
    first, second = next(blocks), next(blocks, None)
    if second is None or is_workbook(first) or b"\0" in first:
        grids = read_grids(path, is_header, names=names)
        yield Part(grids[choose_sheet(path, grids, is_header)], 0)
        return
    expected = [name.lower() for name in names if not name.isascii()][:1000]
    opening = first.splitlines(keepends=True)[: 2 * HEADER_ROWS]
    head, before = b"", 0
    for block, following in pairwise(chain([first, second], blocks, [None])):
        assert block is not None
        copied, own = _count_lines(head), _count_lines(block)
        if before + own > MAX_LINES:
            raise InputError(f"{path}: more than the limit of {MAX_LINES:,} lines; thin it out")
        data = head + block + b"".join(opening[-3:] if following else ())
        grid = split_text(path, *decode(data, path, None, expected), is_header)
        last = copied + own + (not following)
        grid.lines = [
            line if line <= copied else line - copied + before if line <= last else 0
            for line in grid.lines
        ]
        grid.notes += [] if following else notes
        yield Part(grid, before + 1)
        head, before = b"".join(opening), before + own


def _count_lines(data: bytes) -> int:
    return data.count(b"\n") + data.count(b"\r") - data.count(b"\r\n") - data.count(b"\r\r\n")
