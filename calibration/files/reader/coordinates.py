"""Distances from the coordinates in a table: x and y, or latitude and longitude."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from sdrmaxlsp.calibration.degrees import (
    as_decimal,
    east_north_m,
    look_like_degrees,
    on_earth,
    rival_degrees,
)
from sdrmaxlsp.calibration.errors import InputError
from sdrmaxlsp.calibration.files.reader.cells import METRES
from sdrmaxlsp.calibration.files.reader.choose import Candidate, name_columns
from sdrmaxlsp.calibration.files.reader.columns import parse_column
from sdrmaxlsp.calibration.files.reader.grid import Grid
from sdrmaxlsp.calibration.files.reader.headers import axis_of, parse_heading
from sdrmaxlsp.calibration.files.reader.values import as_distance, length_unit, read_lengths
from sdrmaxlsp.calibration.readings import Readings, TableOptions

_NEAREST_AT_MOST_M = 500e3
_DEGREES = {"deg", "degrees"}
_TWO_ENDS = ({"tx", "rx"}, {"tx", ""}, {"rx", ""}, {"1", "2"}, {"0", "1"}, {"a", "b"})
_STATIONS = {"gw", "gateway", "bs", "ap", "anchor", "beacon"}

Place = tuple[float, ...] | None


@dataclass(frozen=True)
class Ends:
    """The coordinate columns of one end of each reading, or of both."""

    ends: list[list[Candidate]]
    degrees: bool
    unused: Sequence[tuple[Candidate, Candidate]] = ()
    """The latitudes and longitudes that stand beside x and y."""

    @property
    def columns(self) -> list[Candidate]:
        return [column for end in self.ends for column in end]

    @property
    def move(self) -> bool:
        return any(len(set(column.values)) > 1 for column in self.columns)


def decimalise(grid: Grid, header: Sequence[str], rows: Sequence[int]) -> None:
    """Write the angles under a latitude's or a longitude's heading as signed numbers."""
    for index, name in enumerate(header):
        if (found := axis_of(parse_heading(name))) and found[0] in ("lat", "lon"):
            grid.rewrite(rows, index, partial(as_decimal, axis=found[0]))


def find_ends(source: str, columns: Sequence[Candidate]) -> Ends | None:
    """Columns whose headings differ only in the axis belong to one end."""
    groups: dict[tuple[str, bool], dict[str, Candidate]] = {}
    for column in columns:
        if column.values and (found := axis_of(column.heading)):
            axis, end = found
            if groups.setdefault((end, len(axis) > 1), {}).setdefault(axis, column) is not column:
                raise InputError(f"{source}: column {column} repeats a coordinate; rename it")
    for axes in (("x", "y", "z"), ("lat", "lon")):
        whole = {e: of for (e, _), of in groups.items() if axes[0] in of and axes[1] in of}
        if not whole:
            continue
        shared = [axis for axis in axes if all(axis in of for of in whole.values())]
        beside = [of for end in whole if len(of := groups.get((end, True), {})) == 2]
        unused = [
            (of["lat"], of["lon"]) for of in beside if "x" in axes and len(beside) == len(whole)
        ]
        ends = Ends(
            [[of[axis] for axis in shared] for of in whole.values()], len(axes) == 2, unused
        )
        if len(whole) > 2 or (
            len(whole) == 2 and set(whole) not in _TWO_ENDS and not _STATIONS & set(whole)
        ):
            raise InputError(
                f"{source}: {name_columns(ends.columns)} are not clearly a sender and a receiver; "
                "head those tx_x, tx_y, rx_x and rx_y, and rename the others"
            )
        return ends
    return None


def settle_degrees(source: str, ends: Ends, options: TableOptions) -> Ends:
    """Maps write the longitude as x and the latitude as y. It is not guessed that these are so."""
    if ends.degrees:
        return ends
    # A GPS receiver without a fix writes 0.
    xs, ys = ([v for end in ends.ends for v in end[axis].values if v] for axis in (0, 1))
    plane = [column for end in ends.ends for column in end[:2]]
    headed = all("°" in c.name or _DEGREES & set(c.heading.words) for c in plane)
    unit = (options.distance_unit or "deg" * headed).lower()
    if unit in _DEGREES:
        latitude = int(all(abs(y) <= 90 for y in ys))
        return Ends([[end[latitude], end[1 - latitude]] for end in ends.ends], True)
    stated = unit or any(c.heading.unit or c.units - {None} for c in plane)
    if not stated and look_like_degrees(xs, ys):
        raise InputError(
            f"{source}: {name_columns(plane)} look like degrees; if x is the longitude and y the "
            "latitude, give --distance-unit deg, and if they are metres, --distance-unit m. "
            "Otherwise head them lat and lon"
        )
    return ends


def check_fixed_end(source: str, ends: Ends | None, sender_at: Sequence[float] | None) -> None:
    """``--sender-at`` is needed with the coordinates of one end, and only then."""
    if ends is None or len(ends.ends) == 2:
        if sender_at:
            has = (
                "the coordinates of both ends" if ends else "no x and y, or latitude and longitude"
            )
            raise InputError(f"{source}: it has {has}; leave out --sender-at")
    elif len(sender_at or ()) != len(ends.columns):
        form = "LAT,LON" if ends.degrees else ",".join("XYZ"[: len(ends.columns)])
        raise InputError(
            f"{source}: {name_columns(ends.columns)} give the position of one end; give that of "
            f"the end that stood still with --sender-at {form}"
        )


def read_separations(
    grid: Grid, rows: list[int], ends: Ends, options: TableOptions, found: Readings
) -> list[float | str]:
    """Each row's distance in metres, or the reason why it has none."""
    said = Readings(found.source)
    places: list[list[Place]] = []
    unit = "m"
    for end in ends.ends:
        axes = []
        for column in end:
            if ends.degrees:
                cells, parsed = parse_column(grid, rows, column.index, decibels=True)
                axes.append([q[0] if (q := parsed[cell]) else None for cell in cells])
            else:
                unit = length_unit(grid, rows, column, options, said)
                axes.append(read_lengths(grid, rows, column, unit, options)[1])
        places.append([_place(values, ends.degrees) for values in zip(*axes, strict=True)])
    found.warnings += dict.fromkeys(said.warnings)
    if ends.unused:
        angles = [
            at for lat, lon in ends.unused for at in zip(lat.values, lon.values, strict=False)
        ]
        metres = [at for end in places for at in end if at]
        found.warnings += rival_degrees(metres, [at for at in angles if _place(at, True)])
    how = f"between the positions in {name_columns(ends.columns)}"
    if options.sender_at:
        fixed = _place([value * METRES[unit] for value in options.sender_at], ends.degrees, True)
        if fixed is None:
            raise InputError("--sender-at: give a latitude within ±90 and a longitude within ±180")
        places.append([fixed] * len(rows))
        how = f"from {tuple(options.sender_at)} to the position in {name_columns(ends.columns)}"
    found.notes.append(f"distance: {how}" + ", latitude first, along the ground" * ends.degrees)
    apart = _along_ground_m if ends.degrees else math.dist
    distances = [
        as_distance(apart(one, other)) if one and other else "no position"
        for one, other in zip(*places, strict=True)
    ]
    nearest_m = min((d for d in distances if isinstance(d, float)), default=0.0)
    if ends.degrees and nearest_m > _NEAREST_AT_MOST_M:
        raise InputError(
            f"{grid.source}: the ends are never nearer than {nearest_m / 1e3:,.0f} km; give "
            "decimal degrees, latitude first"
        )
    return distances


def _place(values: Sequence[float | None], degrees: bool, typed: bool = False) -> Place:
    known = tuple(value for value in values if value is not None)
    if len(known) < len(values):
        return None
    # A GPS receiver without a fix writes 0, 0.
    if degrees and not (on_earth(known) and (any(known) or typed)):
        return None
    return known


def _along_ground_m(one: Sequence[float], other: Sequence[float]) -> float:
    return math.hypot(*east_north_m(one, other))
