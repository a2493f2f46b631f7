"""The moves of carried radios cover what is wanted, and their errors can be told from the room."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdrmaxlsp.calibration.offsets import solve_carried
from sdrmaxlsp.jobs.survey.carry_plan import plan


def every_pair(spots):
    return ~np.eye(spots, dtype=bool)


@settings(max_examples=40, deadline=None)
@given(st.integers(2, 9), st.integers(2, 5), st.floats(0.1, 1), st.integers(0, 999))
def test_a_plan_covers_every_wanted_pair(spots, radios, share, seed):
    rng = np.random.default_rng(seed)
    wanted = np.triu(rng.random((spots, spots)) < share, 1)
    left = wanted | wanted.T
    for step in plan(left.copy(), radios := min(radios, spots), rng.random((spots, spots))):
        assert len(set(step)) == radios
        left[np.ix_(step, step)] = False
    assert not left.any()


@pytest.mark.parametrize("spots", [2, 3, 8, 12])
def test_two_radios_need_one_move_of_one_radio_for_each_pair(spots):
    steps = plan(every_pair(spots), 2, np.random.default_rng(spots).random((spots, spots)))
    assert len(steps) == math.comb(spots, 2)
    assert all(np.not_equal(*two).sum() == 1 for two in itertools.pairwise(steps))


@pytest.mark.parametrize(("spots", "radios"), [(4, 2), (3, 3), (7, 3), (12, 3), (4, 4), (9, 4)])
def test_the_planned_readings_tell_each_radios_two_errors(spots, radios):
    rng = np.random.default_rng(spots)
    tx_db, rx_db = (draws - draws.mean() for draws in rng.uniform(-4, 4, (2, radios)))
    room_db = (half := rng.uniform(-40, -20, (spots, spots))) + half.T
    rows = [
        (room_db[at[tx], at[rx]] + tx_db[tx] + rx_db[rx], frozenset((at[tx], at[rx])), (tx, rx))
        for at in plan(every_pair(spots), radios, np.zeros((spots, spots)))
        for tx, rx in itertools.permutations(range(radios), 2)
    ]
    wrong_db = solve_carried(*zip(*rows, strict=True), radios) - tx_db[:, None] - rx_db
    assert abs(wrong_db[every_pair(radios)]).max() < 0.01
