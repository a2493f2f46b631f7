"""The one conversion from latitude and longitude to metres, for tables and for testbeds."""

import math
import re
from collections.abc import Sequence
from statistics import pstdev

EARTH_RADIUS_M = 6_371_008.8

_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([-+−NSEW]?) ?{_PART} ?(?:[°º˚] ?(?:{_PART} ?['′’] ?(?:{_PART} ?(?:[\"″”]|['′’]{{2}}))?)?)?"
    r" ?([NSEW]?)"
)
_HEMISPHERES = {"lat": ("N", "S"), "lon": ("E", "W")}
_GPS_ERROR_M = 10.0


def as_decimal(cell: str, axis: str) -> str:
    """``8.5° W`` or ``8°30'0"W`` as ``-8.5``, on the axis lat or lon. Other text is unchanged."""
    match = _ANGLE.fullmatch(cell.upper())
    if not match or not cell.strip("+-−.,0123456789"):
        return cell
    before, *parts, after = match.groups()
    whole, minutes, seconds = (float((part or "0").replace(",", ".")) for part in parts)
    plus, minus = _HEMISPHERES[axis]
    sign = {"": 1, "+": 1, plus: 1, "-": -1, "−": -1, minus: -1}.get(before + after)
    if sign is None or max(minutes, seconds) > 60:
        return cell
    return f"{sign * (whole + minutes / 60 + seconds / 3600):.10f}"


def rival_degrees(
    metres: Sequence[Sequence[float]], degrees: Sequence[Sequence[float]]
) -> list[str]:
    """A warning, if a table's x and y cannot be the same places as its latitude and longitude."""
    flat = [east_north_m(place, degrees[0]) for place in degrees]
    if not (metres and flat):
        return []
    ours_m, theirs_m = (
        2 * math.hypot(*(pstdev(at[axis] for at in places) for axis in (0, 1)))
        for places in (metres, flat)
    )
    if not theirs_m or math.isclose(ours_m, theirs_m, rel_tol=0.2, abs_tol=_GPS_ERROR_M):
        return []
    return [
        f"x and y were used, and spread over {ours_m:,.0f} m, but the latitude and longitude "
        f"spread over {theirs_m:,.0f} m; remove the columns that are wrong"
    ]


def on_earth(place: Sequence[float]) -> bool:
    """Whether a latitude and a longitude are within their ranges."""
    return abs(place[0]) <= 90 and abs(place[1]) <= 180


def look_like_degrees(xs: Sequence[float], ys: Sequence[float]) -> bool:
    """Whether coordinates without a unit are in range, far from zero, and too fine for metres."""
    if not (xs and ys):
        return False
    reach = sorted(max(map(abs, axis)) for axis in (xs, ys))
    span = max(max(axis) - min(axis) for axis in (xs, ys))
    fine = span < 0.05 or any(abs(value - round(value, 3)) > 1e-7 for value in (*xs, *ys))
    return on_earth(reach) and 0 < 10 * span < reach[1] and fine


def east_north_m(place: Sequence[float], origin: Sequence[float]) -> tuple[float, float]:
    """Where ``place`` lies from ``origin``. Both are a latitude and a longitude, in degrees.

    The length of the result is the great-circle distance on a sphere, which is within 0.6% of
    the true one. Between two places within 100 km of the origin, the map adds under 0.005%.
    """
    lat, lat0, turn = map(math.radians, (place[0], origin[0], place[1] - origin[1]))
    east = math.cos(lat) * math.sin(turn)
    bend = 2 * math.cos(lat) * math.sin(turn / 2) ** 2
    north = math.sin(lat - lat0) + math.sin(lat0) * bend
    up = math.cos(lat - lat0) - math.cos(lat0) * bend
    distance_m = EARTH_RADIUS_M * math.atan2(math.hypot(east, north), up)
    bearing = math.atan2(east, north)
    return distance_m * math.sin(bearing), distance_m * math.cos(bearing)
