"""Readings of power against distance, with an account of what was assumed and skipped."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from calibration.files.reader.grid import name_lines


@dataclass(frozen=True)
class TableOptions:
    """What a user can say about a table. Whatever is left out is worked out from the file."""

    distance_column: str | None = None
    power_columns: Sequence[str] = ()
    distance_unit: str | None = None
    power_unit: str | None = None
    quantity: Literal["power", "loss"] | None = None
    missing_codes: Sequence[float] = ()
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    sheet: str | None = None

    @property
    def decimal_mark(self) -> str | None:
        return {"point": ".", "comma": ",", None: None}[self.decimal]


@dataclass
class Readings:
    """Readings in metres and dBm. The first four lists run in parallel."""

    source: str
    distance_m: list[float] = field(default_factory=list)
    rss_dbm: list[float] = field(default_factory=list)
    at_most: list[bool] = field(default_factory=list)
    """True for a cell like ``<-95``."""
    lines: list[int] = field(default_factory=list)
    unheard_m: list[float] = field(default_factory=list)
    """The distance of each attempt that gave no reading."""
    unheard_lines: list[int] = field(default_factory=list)
    skipped: dict[str, list[int]] = field(default_factory=dict)
    """For each reason, the line of each reading that was left out."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    floor_dbm: float | None = None
    """The receiver's usual floor, where the table states it."""
    line_word: str = "line"
    unit: str = "dBm"

    def add(self, distance_m: float, rss_dbm: float, line: int, at_most: bool = False) -> None:
        self.distance_m.append(distance_m)
        self.rss_dbm.append(rss_dbm)
        self.at_most.append(at_most)
        self.lines.append(line)

    def state_floors(self, floors_dbm: Sequence[float | None]) -> None:
        """Take note of a table's column of floors, if it holds any."""
        if known := [floor for floor in floors_dbm if floor is not None]:
            self.floor_dbm = statistics.median(known)
            self.notes.append("an empty reading counts as under its row's floor_dbm")

    def skip(self, reason: str, line: int) -> None:
        self.skipped.setdefault(reason, []).append(line)

    def name_lines(self, lines: Sequence[int]) -> str:
        return name_lines(lines, self.line_word)
