"""The table of thresholds, tried on senders that played no part in it."""

import msgspec
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sdrmaxlsp import load_testbed
from sdrmaxlsp.calibration.errors import InputError
from sdrmaxlsp.calibration.law.quantiles import fit_thresholds, table_of_law
from sdrmaxlsp.calibration.threshold_table import ThresholdTable


def powers_dbm(distance_m, rng, wall_db=0.0, steeper=0.0):
    """A room with σ = 3 dB, which may have a wall at 5 m, or another slope from there."""
    past = wall_db * (distance_m > 5) + 10 * steeper * np.log10(np.maximum(distance_m / 5, 1))
    return -40 - 25 * np.log10(distance_m) - past + 3 * rng.standard_normal(distance_m.size)


def fitted(rng, count, floor_dbm=-200.0, **room):
    distance_m = 10 ** rng.uniform(0, 1.3, count)
    rss_dbm = powers_dbm(distance_m, rng, **room)
    return fit_thresholds(distance_m, np.maximum(rss_dbm, floor_dbm), rss_dbm < floor_dbm)


def detected(tables, rng, distance_m, detection=0.9, **room):
    fresh_dbm = powers_dbm(np.full(4000, distance_m), rng, **room)
    return np.mean([fresh_dbm > table.at(distance_m, detection) for table in tables])


@pytest.mark.parametrize("room", [{"wall_db": 15}, {"steeper": 3}])
def test_thresholds_follow_a_bend(room):
    rng = np.random.default_rng(1)
    tables = [fitted(rng, 300, **room) for _ in range(8)]
    assert all(any(3 < bend_m < 8 for bend_m in table.bends_m) for table in tables)
    for distance_m in (1.2, 4.2, 6, 18):
        assert detected(tables, rng, distance_m, **room) == pytest.approx(0.9, abs=0.04)


@pytest.mark.parametrize("detection", [0.2, 0.9])
def test_a_short_walk_finds_no_bend_and_allows_for_what_it_does_not_know(detection):
    rng = np.random.default_rng(2)
    tables = [fitted(rng, 8) for _ in range(150)]
    assert sum(bool(table.bends_m) for table in tables) <= 4
    assert detected(tables, rng, 3, detection) == pytest.approx(detection, abs=0.03)


def test_a_floor_is_not_taken_for_a_bend():
    rng = np.random.default_rng(3)
    tables = [fitted(rng, 300, floor_dbm=-64) for _ in range(6)]
    assert not any(table.bends_m for table in tables)
    assert detected(tables, rng, 12) == pytest.approx(0.9, abs=0.04)


def test_scatter_that_is_not_gaussian_is_followed():
    rng = np.random.default_rng(4)
    distance_m = 10 ** rng.uniform(0, 1, 8000)
    rss_dbm = -40 - 25 * np.log10(distance_m) + 10 * np.log10(rng.exponential(size=8000))
    table = fit_thresholds(distance_m, rss_dbm)
    found_db = [table.at(d, 0.05) + 40 + 25 * np.log10(d) for d in np.geomspace(1, 10, 20)]
    # Rayleigh's quantile. A Gaussian of the same mean and σ has it 1.9 dB higher.
    assert np.mean(found_db) == pytest.approx(10 * np.log10(-np.log(0.05)), abs=0.6)


def test_scatter_that_narrows_with_distance_is_followed():
    """Near pairs are few in a room, so their own quantile cannot show it."""
    rng = np.random.default_rng(5)

    def sigma_db(distance_m):
        return 9 * distance_m**-0.3

    rooms_m = 1 + 14 * np.sqrt(rng.uniform(size=(40, 400)))
    tables = [fit_thresholds(d, rng.normal(-25 * np.log10(d), sigma_db(d))) for d in rooms_m]
    for distance_m in (2.5, 14):
        fresh_dbm = rng.normal(-25 * np.log10(distance_m), sigma_db(distance_m), 4000)
        shares = [fresh_dbm > table.at(distance_m, 0.9) for table in tables]
        assert np.mean(shares) == pytest.approx(0.9, abs=0.03)


READINGS = st.lists(
    st.tuples(st.floats(0.01, 1e4), st.floats(-150, 20), st.booleans()), max_size=40
)


@given(READINGS, st.floats(1e-3, 1e6), st.floats(1, 10), st.floats(0.01, 0.9), st.floats(0, 0.08))
@example([(1, 0, False), (1, -51, True), (5, 0, True), (2, 0, False)], 1, 1, 0.5, 0)
@settings(max_examples=60)
def test_any_readings_give_a_refusal_or_thresholds_that_never_rise(rows, near_m, ratio, low, more):
    try:
        table = fit_thresholds(*np.array(rows).reshape(-1, 3).T)
    except InputError:
        return
    assert msgspec.json.decode(msgspec.json.encode(table), type=ThresholdTable) == table
    assert table.at(near_m * ratio, low + more) <= table.at(near_m, low) + 1e-9


def test_a_stated_law_gives_its_own_quantiles_at_any_distance():
    table = table_of_law(3.0, -40.0, 5.0)
    assert table.at(10, 0.5) == pytest.approx(-70)
    assert table.at(1e10, 0.8413447) == pytest.approx(-345)
    with pytest.raises(InputError, match=r"from 0\.01 to 0\.99"):
        table.at(10, 90)


@pytest.mark.parametrize("name", ["iotlab-strasbourg", "patwari-office-44"])
def test_half_of_a_measured_room_predicts_the_other_half(shared_data, name):
    room, shares = load_testbed(shared_data / "rooms" / name), []

    def pairs(nodes):
        places_m, power_mw = room.positions_m[nodes], room.rss_mw[np.ix_(nodes, nodes)]
        distance_m = np.linalg.norm(places_m[:, None] - places_m, axis=2)
        return distance_m[power_mw > 0], 10 * np.log10(power_mw[power_mw > 0])

    for seed in range(10):
        own, others = np.array_split(np.random.default_rng(seed).permutation(len(room.nodes)), 2)
        table = fit_thresholds(*pairs(own))
        shares += [dbm > table.at(d, 0.9) for d, dbm in zip(*pairs(others), strict=True)]
    assert 0.85 <= np.mean(shares) <= 0.95
