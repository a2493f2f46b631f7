"""Chooses the distance and power columns of a table, or says which option would settle it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from sdrmaxlsp.calibration.errors import InputError
from sdrmaxlsp.calibration.files.reader.cells import (
    MAX_DB,
    METRES,
    MILLIWATTS,
    POWER_UNITS,
    parse_number,
)
from sdrmaxlsp.calibration.files.reader.grid import quote
from sdrmaxlsp.calibration.files.reader.headers import (
    BOOKKEEPING,
    DERIVED,
    DISTANCE,
    HEARD,
    HEIGHT,
    MEAN,
    NOT_A_SEPARATION,
    OTHER,
    SENT,
    SPREAD,
    Heading,
    Role,
    axis_of,
    parse_heading,
    role_of,
)
from sdrmaxlsp.calibration.files.reader.names import states_length
from sdrmaxlsp.calibration.files.reader.shape import Shape, same_name

_SAMPLE_ROWS = 400
_POSITION = re.compile(r"([0-9]{1,5})(?:-([0-9]{1,5}))?")


@dataclass(frozen=True)
class Candidate:
    """A column, with a sample of its numbers."""

    index: int
    name: str
    heading: Heading
    role: Role | None
    values: list[float]
    units: set[str | None]
    counts: bool
    """Whether it goes up by one from row to row."""

    def __str__(self) -> str:
        return f"{self.index + 1}" + (f" ({quote([self.name])})" if self.name else "")


def is_position(choice: str) -> bool:
    """Whether a column is chosen by number, as ``3`` or ``2-11``, and not by name."""
    return bool(_POSITION.fullmatch(choice))


def choose_distance(shape: Shape, columns: list[Candidate], choice: str | None) -> Candidate | None:
    """The column that the user or its heading calls the distance. Values alone are no evidence."""
    if choice:
        found = _chosen(shape.grid.source, columns, choice, "distance")
    else:
        found = _best_distances([c for c in columns if c.values and _is_distance(c)])
    if len(found) > 1:
        raise InputError(_refusal(shape, _unsettled("distance", found)))
    return found[0] if found else None


def no_distance(
    shape: Shape, columns: list[Candidate], power_choices: Sequence[str], distance_of: str
) -> str:
    """Why a table without a distance is refused, and what would settle it."""
    source = shape.grid.source
    powers = [c for one in power_choices for c in _chosen(source, columns, one, "power")]
    free = [c for c in columns if c.values and c not in powers]
    cause = "nothing says which column is the distance"
    if counters := [c for c in free if c.counts]:
        cause += f", and {name_columns(counters)} only counts the rows"
    likely = [c for c in free if _could_be_distance(c)]
    remedy = f"if it is in {name_columns(likely)}" if likely else "if a column does hold it"
    remedy += ", say so with --distance-column"
    if not powers and len(_find_powers(free)[0]) != 1:
        remedy += ", and choose the power with --power-column"
    named = f"For one table per distance, name it like 2.5m.csv, or give {distance_of}=METRES"
    return _refusal(shape, f"{cause}; {remedy}. {named}")


def choose_powers(
    shape: Shape,
    columns: list[Candidate],
    placing: Sequence[Candidate],
    choices: Sequence[str],
    warnings: list[str],
) -> list[Candidate]:
    """The power columns, beside those ``placing`` the readings. A guess is warned of."""
    source = shape.grid.source
    if not choices and shape.header.count("rss_dbm") == 1:
        choices = ["rss_dbm"]  # the name that this package writes
    if asked := {c.index: c for one in choices for c in _chosen(source, columns, one, "power")}:
        if both := [c for c in placing if c.index in asked]:
            raise InputError(
                f"{source}: column {both[0]} cannot be both distance and power; "
                "change --distance-column or --power-column"
            )
        return list(asked.values())
    chosen, guessed = _find_powers([c for c in columns if c.values and c not in placing])
    if guessed and (empty := [c for c in columns if c.role in ("power", "loss") and not c.values]):
        raise InputError(
            f"{source}: column {empty[0]} holds no numbers; fill it in, or choose another "
            "with --power-column"
        )
    # Tables side by side have several distance columns, and their powers do not belong together.
    between = columns[chosen[0].index : chosen[-1].index] if chosen else []
    beside = any(c.role == "distance" for c in between)
    if not chosen or (len(chosen) > 1 and (beside or not _are_repeats(chosen))):
        raise InputError(_refusal(shape, _unsettled("power", chosen)))
    if guessed:
        warnings.append(
            f"no heading names the power, so {name_columns(chosen)} was assumed; "
            "--power-column settles it"
        )
    return chosen


def _find_powers(columns: list[Candidate]) -> tuple[list[Candidate], bool]:
    """The likeliest, and whether only their values speak for them."""
    if named := _best_powers([c for c in columns if c.role in ("power", "loss")]):
        return named, False
    likely = [c for c in columns if _looks_like_power(c)]
    return _prefer(likely, lambda c: not MEAN.meets(c.heading.words)), True


def _refusal(shape: Shape, problem: str) -> str:
    listed = f". The columns are {quote(shape.header)}" if shape.header else ""
    doubt = shape.doubt and f"{shape.doubt}, so "
    return f"{shape.grid.source}: {doubt}{problem}{listed}"


def name_columns(columns: Sequence[Candidate]) -> str:
    """``column 2 ('RSSI')``, or a short list."""
    if len(columns) > 4:
        return f"the {len(columns)} columns from {columns[0]} to {columns[-1]}"
    return f"column{'s' * (len(columns) > 1)} {', '.join(map(str, columns))}"


def candidates(shape: Shape, rows: Sequence[int]) -> list[Candidate]:
    """Every column of the table."""
    grid = shape.grid
    width = max(len(shape.header), *(len(grid.rows[i]) for i in rows))
    sample = rows[:: len(rows) // max(min(_SAMPLE_ROWS, 100_000 // width), 1) + 1]
    columns = []
    for index in range(width):
        name = shape.header[index] if index < len(shape.header) else ""
        heading = parse_heading(name)
        role = role_of(heading)
        cells = [cell for cell in grid.column(sample, index) if cell]
        numbers = [number for cell in cells if (number := parse_number(cell))]
        if role and not numbers:
            everything = set(grid.column(rows, index))
            numbers = [number for cell in everything if (number := parse_number(cell))]
        elif not role and 2 * len(numbers) < len(cells):
            numbers = []
        units = {number.unit for number in numbers}
        # A closing quote is no sign of feet.
        if not name and units & METRES.keys() and cells[0][-1] not in "'\"":
            role = "distance"
        values = [min(n.with_point, n.with_comma, key=abs) for n in numbers]
        first = [
            n.with_point for cell in grid.column(rows[:50], index) if (n := parse_number(cell))
        ]
        steps = [after - before for before, after in pairwise(first)]
        counts = len(steps) > 1 and 2 * steps.count(1) > len(steps)
        columns.append(Candidate(index, name, heading, role, values, units, counts))
    return columns


def _chosen(source: str, columns: list[Candidate], choice: str, what: str) -> list[Candidate]:
    if match := _POSITION.fullmatch(choice):
        first, last = int(match[1]), int(match[2] or match[1])
        if not 1 <= first <= last <= len(columns):
            raise InputError(
                f"{source}: there is no column {choice}; give --{what}-column a number from 1 to "
                f"{len(columns)}"
            )
        return columns[first - 1 : last]
    found = [c for c in columns if c.name == choice]
    found = found or [c for c in columns if same_name(c.name, choice)]
    if len(found) > 1 and len({c.name for c in found}) > 1:
        raise InputError(
            f"{source}: {choice!r} could be {name_columns(found)}; give --{what}-column its number"
        )
    if not found:
        names = [c.name for c in columns if c.name]
        known = f"one of {quote(names)}, or " if names else ""
        raise InputError(
            f"{source}: no column is called {choice!r}; give --{what}-column {known}a number "
            f"from 1 to {len(columns)}"
        )
    return found


def _prefer(columns: list[Candidate], good: Callable[[Candidate], bool]) -> list[Candidate]:
    return [c for c in columns if good(c)] or columns


def _best_distances(columns: list[Candidate]) -> list[Candidate]:
    columns = [c for c in columns if not SPREAD.meets(c.heading.words)]
    columns = _prefer(columns, lambda c: not DERIVED.meets(c.heading.words))
    columns = _prefer(columns, lambda c: len(c.heading.key) > 1)
    if len({c.heading.key for c in columns}) == 1:  # one distance in several units
        columns = _prefer(columns, lambda c: c.heading.unit == "m")
    return columns


def _best_powers(columns: list[Candidate]) -> list[Candidate]:
    columns = [c for c in columns if not SPREAD.meets(c.heading.words)]
    columns = _prefer(columns, lambda c: not DERIVED.meets(c.heading.words))
    if _are_repeats(columns):
        return columns
    varying = {_stem(c) for c in columns if len(set(c.values)) > 1}
    columns = _prefer(columns, lambda c: _stem(c) in varying)
    columns = _prefer(columns, lambda c: c.role == "power")
    columns = _prefer(columns, lambda c: not MEAN.meets(c.heading.words))
    columns = _prefer(columns, lambda c: HEARD.meets(c.heading.words))
    return _prefer(columns, lambda c: c.heading.unit not in MILLIWATTS)


def _stem(column: Candidate) -> tuple[str, ...]:
    return tuple(word for word in column.heading.words if not word.isdecimal())


def _are_repeats(columns: Sequence[Candidate]) -> bool:
    """True for "RSSI 1, RSSI 2, RSSI 3", and false for "RSSI 868, RSSI 2400"."""
    if not all(c.name for c in columns) or len({(_stem(c), c.heading.unit) for c in columns}) > 1:
        return False
    numbers = [int(w) for c in columns for w in [w for w in c.heading.words if w.isdecimal()][-1:]]
    return not numbers or max(numbers) - min(numbers) < 2 * len(numbers)


def _looks_like_power(column: Candidate) -> bool:
    words = column.heading.words
    if column.role or any(kind.meets(words) for kind in (OTHER, SPREAD, DERIVED, SENT)):
        return False
    if axis_of(column.heading) or HEIGHT.meets(words):
        return False
    if column.units & POWER_UNITS.keys():
        return True
    real = [value for value in column.values if value not in (0, 127)]
    return 2 * sum(-MAX_DB < value < 0 for value in real) > len(real)


def _is_distance(column: Candidate) -> bool:
    """A column that counts the rows needs a heading that can mean nothing else."""
    words, unit = column.heading
    if column.role != "distance" or states_length(column.name):
        return False
    if NOT_A_SEPARATION.meets(words):
        return False
    is_length = bool(({unit} | column.units) & METRES.keys())
    return not column.counts or is_length or all(map(DISTANCE.has, words))


def _could_be_distance(column: Candidate) -> bool:
    words, unit = column.heading
    units = {unit} | column.units
    return (
        min(column.values) >= 0
        # A clock reading changes by a tiny part of itself.
        and max(column.values) > 1.2 * min(column.values)
        and (not column.counts or bool(units & METRES.keys()))
        and column.role in (None, "distance")
        and not any(kind.meets(words) for kind in (OTHER, BOOKKEEPING, SPREAD, MEAN, HEIGHT))
        and not units & POWER_UNITS.keys()
        and not axis_of(column.heading)
    )


def _unsettled(what: str, columns: Sequence[Candidate]) -> str:
    if not columns:
        return f"no column looks like the {what}; choose one with --{what}-column"
    several = " (repeat it, or give a range like 2-6, to pool several)" * (what == "power")
    return f"the {what} could be in {name_columns(columns)}; choose with --{what}-column{several}"
