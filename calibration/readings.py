"""Readings of power against distance, with an account of what was assumed and skipped."""

import statistics
from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from sdrmaxlsp.calibration.errors import InputError
from sdrmaxlsp.calibration.files.reader.grid import name_lines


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
    sheets: Sequence[str] = ()
    sender_at: Sequence[float] | None = None
    """The end that stood still, in the coordinates of a table that has the other end's."""
    distance_of: Mapping[str, float] = field(default_factory=dict)
    """Metres, by the name of a file, folder, sheet or variable."""

    @property
    def decimal_mark(self) -> str | None:
        return {"point": ".", "comma": ",", None: None}[self.decimal]


@dataclass(frozen=True)
class Input:
    """One of the tables that were pooled."""

    source: str
    readings: int
    distance_m: float | None
    """The distance that all of its readings were given, if they were given one."""
    distance_from: str | None
    """The name or title that gave it."""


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
    named: tuple[float, str] | None = None
    """The distance of all its readings, and the name that gave it."""
    inputs: list[Input] = field(default_factory=list)
    offsets: list[int] = field(default_factory=list)
    """In a pool, lines are numbered on from one input to the next, starting after these."""

    def take(
        self,
        distance_m: float,
        rss_dbm: float | None,
        floor_dbm: float | None,
        line: int,
        at_most: bool = False,
    ) -> None:
        """Add one attempt. Without a power it lies under its floor, or else was not heard."""
        if (level_dbm := floor_dbm if rss_dbm is None else rss_dbm) is None:
            self.unheard_m.append(distance_m)
            self.unheard_lines.append(line)
            return
        self.distance_m.append(distance_m)
        self.rss_dbm.append(level_dbm)
        self.at_most.append(at_most or rss_dbm is None)
        self.lines.append(line)

    def state_floors(self, floors_dbm: Sequence[float | None]) -> None:
        """Take note of a table's column of floors, if it holds any."""
        if known := [floor for floor in floors_dbm if floor is not None]:
            self.floor_dbm = statistics.median(known)
            self.notes.append("an empty reading counts as under its row's floor_dbm")

    def skip(self, reason: str, line: int) -> None:
        self.skipped.setdefault(reason, []).append(line)

    def name_lines(self, lines: Sequence[int]) -> str:
        if not self.offsets:
            return name_lines(lines, self.line_word)
        first = bisect_left(self.offsets, min(lines)) - 1
        start, end = [*self.offsets, max(lines)][first : first + 2]
        own = [line - start for line in lines if line <= end]
        elsewhere = ", and in other inputs" * (len(own) < len(lines))
        return f"{self.inputs[first].source}, {name_lines(own)}{elsewhere}"


def pool(parts: Sequence[Readings], source: str) -> Readings:
    """The readings of several tables as one. What was said of all of them is said once."""
    inputs = [Input(p.source, len(p.rss_dbm), *(p.named or (None, None))) for p in parts]
    given = [
        f"{one.source}: {one.readings:,} readings"
        + (f" at {one.distance_m:g} m, from {one.distance_from!r}" if one.distance_from else "")
        for one in inputs
    ]
    if len(parts) == 1:
        parts[0].inputs = inputs
        parts[0].notes += given * bool(parts[0].named)
        return parts[0]
    if other := next((part for part in parts if part.unit != parts[0].unit), None):
        shared = "dB" if "dB" in (parts[0].unit, other.unit) else parts[0].unit
        raise InputError(
            f"{parts[0].source} is in {parts[0].unit} and {other.source} in {other.unit}; pool "
            f"readings of one scale, or if these share one, give --power-unit {shared}"
        )
    found = Readings(source, notes=given, unit=parts[0].unit, inputs=inputs)
    offset = 0
    for part in parts:
        found.offsets.append(offset)
        for name in ("distance_m", "rss_dbm", "at_most", "unheard_m"):
            getattr(found, name).extend(getattr(part, name))
        lists = [(found.lines, part.lines), (found.unheard_lines, part.unheard_lines)]
        lists += [(found.skipped.setdefault(why, []), at) for why, at in part.skipped.items()]
        for pooled, own in lists:
            pooled += [line + offset for line in own]
        offset += max(max(own, default=1) for _, own in lists)
    for name in ("notes", "warnings"):
        times = Counter(text for part in parts for text in set(getattr(part, name)))
        said = (
            text
            if times[text] == len(parts)
            else f"{part.source}: {text.removeprefix(part.source + ': ')}"
            for part in parts
            for text in getattr(part, name)
        )
        getattr(found, name).extend(dict.fromkeys(said))
    if floors_dbm := [part.floor_dbm for part in parts if part.floor_dbm is not None]:
        found.floor_dbm = statistics.median(floors_dbm)
    return found
