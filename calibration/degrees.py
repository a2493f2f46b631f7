"""The one conversion from latitude and longitude to metres, for tables and for testbeds."""

import math
from collections.abc import Sequence

EARTH_RADIUS_M = 6_371_008.8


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
