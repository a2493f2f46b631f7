"""Degrees become metres as the haversine formula says, anywhere on Earth."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdrmaxlsp.calibration.degrees import east_north_m

PLACES = st.tuples(st.floats(-89, 89), st.floats(-180, 180))
STEPS = st.tuples(st.floats(-0.6, 0.6), st.floats(-0.6, 0.6))


def haversine_m(one, other):
    lat1, lon1, lat2, lon2 = map(math.radians, (*one, *other))
    across = math.cos(lat1) * math.cos(lat2) * math.sin((lon2 - lon1) / 2) ** 2
    return 2 * 6_371_008.8 * math.asin(math.sqrt(math.sin((lat2 - lat1) / 2) ** 2 + across))


@given(PLACES, STEPS, STEPS)
def test_the_map_keeps_distances(origin, first, second):
    one, other = ((origin[0] + north, origin[1] + east) for north, east in (first, second))
    here, there = east_north_m(one, origin), east_north_m(other, origin)
    assert math.hypot(*here) == pytest.approx(haversine_m(one, origin), abs=1e-6)
    assert math.dist(here, there) == pytest.approx(haversine_m(one, other), rel=5e-5, abs=1e-6)


def test_east_comes_first_and_the_date_line_is_no_edge():
    assert east_north_m((0, -179.9995), (0, 179.9995)) == pytest.approx((111.195, 0), abs=1e-3)
    assert east_north_m((49.999, 8), (50, 8)) == pytest.approx((0, -111.195), abs=1e-3)
