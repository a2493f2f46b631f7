"""Finds the columns that also name a power or a loss, and disagree with the one that was read."""

import statistics
from collections.abc import Iterator, Sequence

from sdrmaxlsp.calibration.files.reader.cells import (
    MAX_DB,
    POWER_UNITS,
    numeric_codes,
    parse_number,
    plain_number,
    to_dbm,
)
from sdrmaxlsp.calibration.files.reader.grid import Grid, quote
from sdrmaxlsp.calibration.files.reader.headers import (
    DERIVED,
    LOSS,
    MEAN,
    POWER,
    SPREAD,
    parse_heading,
    role_of,
)

_SAMPLE_ROWS = 2000
_ROUNDING_DB = 0.5
"""Two columns that are rounded to whole decibels differ by a σ of 0.41."""


def disagreements(
    grid: Grid, rows: Sequence[int], header: Sequence[str], read: Sequence[int]
) -> Iterator[str]:
    """One sentence for each such column. A constant between two is no disagreement."""
    rows = rows[:: len(rows) // _SAMPLE_ROWS + 1]
    for index, name in enumerate(header[:256]):
        if index in read or read[0] >= len(header) or not _is_measured(name):
            continue
        mine, theirs = (_decibels(grid, rows, k, header[k]) for k in (read[0], index))
        both = [(mine[row], theirs[row]) for row in mine if row in theirs]
        if len({other for _, other in both}) < 2:
            continue
        spread_db = min(statistics.pstdev([a + sign * b for a, b in both]) for sign in (1, -1))
        if spread_db > _ROUNDING_DB:
            yield (
                f"{quote([header[read[0]]])} was read, but {quote([name])} disagrees with it by "
                f"a σ of {spread_db:.1f} dB, as when a gain or the transmit power changes"
            )


def _is_measured(name: str) -> bool:
    words = (heading := parse_heading(name)).words
    return (
        role_of(heading) in ("power", "loss")
        and (POWER.meets(words) or LOSS.meets(words) or "gain" in words)
        and not any(kind.meets(words) for kind in (DERIVED, SPREAD, MEAN))
    )


def _decibels(grid: Grid, rows: Sequence[int], index: int, name: str) -> dict[int, float]:
    levels = {}
    for row, cell in zip(rows, grid.column(rows, index), strict=True):
        if number := parse_number(cell):
            unit = number.unit or parse_heading(name).unit
            level = to_dbm(plain_number(cell) or 0.0, unit if unit in POWER_UNITS else None)
            if level is not None and abs(level) <= MAX_DB:
                levels[row] = level
    codes = numeric_codes(levels.values())
    return {row: level for row, level in levels.items() if level not in codes}
