"""The log of a carried survey: each reading as it was taken, from which the survey resumes.

Its headings are not a survey's, so that an unfinished one is never read as a room.
"""

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from sdrmaxlsp.calibration.files.csvout import write_csv
from sdrmaxlsp.calibration.files.records import Column, read_records
from sdrmaxlsp.calibration.profile import Decibels
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.options import check_table

FORMAT = 1


class Logged(msgspec.Struct, frozen=True, kw_only=True):
    """One direction of one pair, with the columns in this order."""

    move: Annotated[int, Meta(ge=1)]
    purpose: Literal["survey", "drift"]
    tx_spot: str
    rx_spot: str
    tx_radio: str
    rx_radio: str
    read_dbm: Decibels | None = None
    """At data power, and on the scale of ``full_scale_dbm``. None under the floor."""
    floor_dbm: Decibels
    spread_db: Decibels | None = None
    lowered_db: Decibels
    clipped: bool
    noise_dbm: Decibels
    full_scale_dbm: Decibels
    listening_gain_db: Decibels
    tx_place: str = ""
    """The coordinates that the sender's spot had."""
    tx_setup: str
    """The sending radio and its gains, as words of the form key=value."""
    setup: str
    """The same for what all radios share."""
    taken: str
    carry_format: int = FORMAT

    @property
    def date(self) -> datetime.date:
        return datetime.date.fromisoformat(self.taken.removeprefix("on "))


_FIELDS = Logged.__struct_fields__
_OPTIONAL = ("read_dbm", "spread_db", "tx_place")
_COLUMNS = [
    Column(
        name,
        "number" if name.endswith(("_db", "_dbm", "move", "clipped", "format")) else "text",
        may_be_empty=name in _OPTIONAL,
    )
    for name in _FIELDS
]


def log_path(survey: Path) -> Path:
    return survey.with_name(f"{survey.stem}.carry.csv")


def read_log(path: Path) -> list[Logged]:
    """The readings so far. There are none if the file is not there yet."""
    if not (path.exists() and path.stat().st_size):
        return []
    try:
        versions = read_records(path, _COLUMNS[-1:]).rows
        if any(row["carry_format"] != FORMAT for row in versions):
            raise InputError(f"this release reads carry_format {FORMAT} only; upgrade sdrmaxlsp")
        records = read_records(path, _COLUMNS)
        return [
            _logged({key: cell for key, cell in row.items() if cell is not None}, line)
            for row, line in zip(records.rows, records.lines, strict=True)
        ]
    except ValueError as error:
        raise InputError(
            f"{path} exists and cannot be resumed, so it is left as it is; give another --out, or "
            f"mend it:\n{error}"
        ) from None


def _logged(cells: dict[str, object], line: int) -> Logged:
    cells["clipped"] = bool(cells["clipped"])
    logged = check_table(cells, Logged, lambda _: f"line {line}")
    return msgspec.structs.replace(logged, taken=taken_on(logged.date))


def taken_on(date: datetime.date) -> str:
    """With a word before it, a spreadsheet leaves the date as it is."""
    return f"on {date}"


def write_log(path: Path, log: Sequence[Logged]) -> None:
    rows = (msgspec.structs.astuple(logged) for logged in log)
    write_csv(path, _FIELDS, ([int(x) if isinstance(x, bool) else x for x in row] for row in rows))


def as_words(settings: dict[str, object]) -> str:
    """Settings as one cell. Those that are not set are left out."""
    return " ".join(
        f"{key}={value:.10g}" if isinstance(value, float | int) else f"{key}={value}"
        for key, value in settings.items()
        if value not in (None, "")
    )


def change_between(then: str, now: str) -> str:
    """How two such cells differ, in words."""
    before, after = (
        " ".join(word for word in one.split() if word not in other.split()) or "the default"
        for one, other in ((then, now), (now, then))
    )
    return f"{before}, and now has {after}"
