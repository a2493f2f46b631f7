"""Chooses the distance and power columns of a table, or says which option would settle it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from calibration.errors import InputError
from calibration.files.reader.cells import MAX_DB, METRES, MILLIWATTS, POWER_UNITS, parse_number
from calibration.files.reader.grid import quote
from calibration.files.reader.headers import (
    BOOKKEEPING,
    DERIVED,
    HEARD,
    MEAN,
    OTHER,
    SENT,
    SPREAD,
    Heading,
    Role,
    parse_heading,
    role_of,
)
from calibration.files.reader.shape import Shape, same_name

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

    def __str__(self) -> str:
        return f"{self.index + 1}" + (f" ({quote([self.name])})" if self.name else "")


def is_position(choice: str) -> bool:
    """Whether a column is chosen by number, as ``3`` or ``2-11``, and not by name."""
    return bool(_POSITION.fullmatch(choice))


def choose_columns(
    shape: Shape,
    rows: Sequence[int],
    distance_choice: str | None,
    power_choices: Sequence[str],
    warnings: list[str],
) -> tuple[Candidate, list[Candidate]]:
    """The distance column and the power columns. A choice made from values alone is warned of."""
    source = shape.grid.source
    columns = _candidates(shape, rows)
    if not power_choices and shape.header.count("rss_dbm") == 1:
        power_choices = ["rss_dbm"]  # the name that this package writes
    powers = {c.index: c for one in power_choices for c in _chosen(source, columns, one, "power")}
    distances = _chosen(source, columns, distance_choice, "distance") if distance_choice else []
    taken = {*powers, *(c.index for c in distances)}
    free = [c for c in columns if c.values and c.index not in taken]

    guessed = []
    named = [c for c in free if c.role == "distance"]
    distances = distances or _best_distances(named)
    chosen = list(powers.values()) or _best_powers([c for c in free if c.role in ("power", "loss")])
    if not chosen:
        if empty := [c for c in columns if c.role in ("power", "loss") and not c.values]:
            raise InputError(
                f"{source}: column {empty[0]} holds no numbers; fill it in, or choose another "
                "with --power-column"
            )
        chosen = [c for c in free if c not in distances and _looks_like_power(c)]
        chosen = _prefer(chosen, lambda c: not MEAN.meets(c.heading.words))
        guessed.append("power")
    if not distances:
        distances = _guess_distances([c for c in free if c not in chosen and c.role is None])
        guessed.append("distance")

    problems = []
    if len(distances) != 1:
        problems.append(_unsettled("distance", distances))
    # Tables side by side have several distance columns, and their powers do not belong together.
    beside = (
        any(c.role == "distance" for c in columns[chosen[0].index : chosen[-1].index])
        if chosen
        else False
    )
    if not powers and (not chosen or (len(chosen) > 1 and (beside or not _are_repeats(chosen)))):
        problems.append(_unsettled("power", chosen))
    if problems:
        keys = {c.heading.key for c in columns}
        if {"tx", "rx"} <= keys and not distances:
            problems = ["it lists pairs of nodes and no distances; give positions with --nodes"]
        listed = f". The columns are {quote(shape.header)}" if shape.header else ""
        raise InputError(f"{source}: {'; and '.join(problems)}{listed}")
    if distances[0].index in {c.index for c in chosen}:
        raise InputError(
            f"{source}: column {distances[0]} cannot be both distance and power; "
            "change --distance-column or --power-column"
        )
    for what in guessed:
        taken_for = name_columns(distances if what == "distance" else chosen)
        warnings.append(
            f"no heading names the {what}, so {taken_for} was assumed; --{what}-column settles it"
        )
    return distances[0], chosen


def name_columns(columns: Sequence[Candidate]) -> str:
    """``column 2 ('RSSI')``, or a short list."""
    if len(columns) > 4:
        return f"the {len(columns)} columns from {columns[0]} to {columns[-1]}"
    return f"column{'s' * (len(columns) > 1)} {', '.join(map(str, columns))}"


def _candidates(shape: Shape, rows: Sequence[int]) -> list[Candidate]:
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
        if not name and units & METRES.keys():
            role = "distance"
        values = [min(n.with_point, n.with_comma, key=abs) for n in numbers]
        columns.append(Candidate(index, name, heading, role, values, units))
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
    if column.units & POWER_UNITS.keys():
        return True
    real = [value for value in column.values if value not in (0, 127)]
    return 2 * sum(-MAX_DB < value < 0 for value in real) > len(real)


def _guess_distances(columns: list[Candidate]) -> list[Candidate]:
    def is_length(column: Candidate) -> bool:
        return bool(({column.heading.unit} | column.units) & METRES.keys())

    def varies(column: Candidate) -> bool:
        # A clock reading changes by a tiny part of itself.
        return max(column.values) > 1.2 * min(column.values)

    columns = [
        c
        for c in columns
        if min(c.values) >= 0
        and max(c.values) > 0
        and not any(kind.meets(c.heading.words) for kind in (OTHER, BOOKKEEPING, SPREAD, MEAN))
        and not ({c.heading.unit} | c.units) & POWER_UNITS.keys()
    ]
    return _prefer(_prefer(columns, is_length), varies)


def _unsettled(what: str, columns: Sequence[Candidate]) -> str:
    if not columns:
        return f"no column looks like the {what}; choose one with --{what}-column"
    several = " (repeat it, or give a range like 2-6, to pool several)" * (what == "power")
    return f"the {what} could be in {name_columns(columns)}; choose with --{what}-column{several}"
