"""Reads times as seconds: numbers in any unit, and dates and times of day."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime

from sdrmaxlsp.calibration.errors import InputError
from sdrmaxlsp.calibration.files.reader.columns import parse_column
from sdrmaxlsp.calibration.files.reader.grid import Grid, quote

_SPELLINGS = {
    1e-9: "ns nanosecond nanoseconds",
    1e-6: "us µs μs usec microsecond microseconds",
    1e-3: "ms msec millis millisecond milliseconds",
    1.0: "s sec secs second seconds",
    60.0: "min mins minute minutes",
    3600.0: "h hr hour hours",
}
_SECONDS = {word: seconds for seconds, words in _SPELLINGS.items() for word in words.split()}
_WITH_UNIT = re.compile(rf"(?i)(.*?)(?:\bin )?[ _/(\[]*(?<![^\W\d_])({'|'.join(_SECONDS)})[)\]. ]*")
_TIME_OF_DAY = re.compile(r"(?i)(\d+):(\d\d):(\d\d(?:[.,]\d+)?) ?([ap]m)?")


def split_unit(text: str) -> tuple[str, str | None]:
    """``time (ms)`` or ``12 ms`` without its unit of time, and that unit."""
    found = _WITH_UNIT.fullmatch(text) if len(text) < 80 and not text[-1:].isdigit() else None
    return (found[1], found[2].lower()) if found else (text, None)


def clock_s(cell: str) -> float | None:
    """Seconds since midnight of ``10:00:00.25``, or since 1970 of an ISO date and time."""
    if found := _TIME_OF_DAY.fullmatch(cell):
        hours = int(found[1]) % 12 + 12 * (found[4].lower() == "pm") if found[4] else int(found[1])
        return 3600 * hours + 60 * int(found[2]) + float(found[3].replace(",", "."))
    try:
        moment = datetime.fromisoformat(cell) if ":" in cell else None
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() if moment else None


def read_seconds(grid: Grid, rows: Sequence[int], index: int, heading: str) -> list[float]:
    """A column of times. Numbers are in the unit of their cell, or else of the heading."""
    cells = grid.column(rows, index)
    times_s: dict[str, float | None]
    if cells and ":" in cells[0] and "-" in cells[0]:
        times_s = {cell: clock_s(cell) if "-" in cell else None for cell in set(cells)}
    else:
        split = {cell: split_unit(cell) for cell in set(cells)}
        if any(unit for _, unit in split.values()):
            grid = replace(grid, rows=[[*row] for row in grid.rows])
            for row, cell in zip(rows, cells, strict=True):
                grid.rows[row][index : index + 1] = [split[cell][0]]
        parsed, usual = parse_column(grid, rows, index)[1], split_unit(heading)[1] or "s"
        times_s = {
            cell: read[0] * _SECONDS[unit or usual]
            if (read := parsed[bare]) and not read[1]
            else None
            for cell, (bare, unit) in split.items()
        }
    found = []
    for row, cell in zip(rows, cells, strict=True):
        if (time_s := times_s[cell]) is None:
            cause = f"{quote([cell])} is no time" if cell else "the cell is empty"
            raise InputError(
                f"{grid.place(row)}, column time_s: {cause}; write seconds in every row, or a "
                "date and time as 2025-03-04 10:00:00.25"
            )
        found.append(time_s)
    return found
