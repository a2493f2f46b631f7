import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdrmaxlsp
from sdrmaxlsp.model.capacity import capacity, sets_of
from sdrmaxlsp.records.verdicts import true_instance
from sdrmaxlsp.testing import generate


@settings(max_examples=20)
@given(st.integers(0, 999), st.lists(st.integers(0, 9), min_size=7, max_size=7))
def test_the_heaviest_set_is_that_of_trying_them_all(seed, weights):
    instance = true_instance(generate("clustered", 7, seed, spacing_m=3.0), seed)
    sets = (list(s) for n in range(1, 8) for s in itertools.combinations(range(7), n))
    best = max(sum(weights[k] for k in s) for s in sets if instance.feasible(s))
    found, proven = sets_of(instance).heaviest(weights)
    assert proven and sum(weights[k] for k in found) == best


@pytest.mark.parametrize(
    ("room", "published"),
    [
        ("iotlab-strasbourg", 2.53),
        ("iotlab-paris", 1.77),
        ("iotlab-lyon", 1.33),
        ("patwari-office-44", 1.69),
        ("span-basement-10", 1.25),
    ],
)
def test_measured_rooms_have_their_known_capacity(shared_data, room, published):
    testbed = sdrmaxlsp.load_testbed(shared_data / "rooms" / room)
    found = capacity(true_instance(testbed, 0), np.ones(len(testbed.links)), 60)
    assert found.proven and found.reached == pytest.approx(published, abs=0.006)
