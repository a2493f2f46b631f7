"""The exact optimum."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdrmaxlsp
from sdrmaxlsp.model.optimum import solve
from sdrmaxlsp.model.sinr import Instance
from sdrmaxlsp.records.verdicts import find_optimum, true_instance
from sdrmaxlsp.testbed.layouts import generate


def works(instance, links):
    ends = [node for link in links for node in (instance.senders[link], instance.receivers[link])]
    power = instance.received_mw
    return len(set(ends)) == len(ends) and all(
        power[j, j] >= instance.beta * (sum(power[i, j] for i in links if i != j) + 1e-9)
        for j in links
    )


@settings(max_examples=120)
@given(st.integers(0, 2**32), st.integers(1, 9), st.sampled_from([3, 10, 25]))
def test_the_optimum_equals_brute_force(seed, count, spread_db):
    rng = np.random.default_rng(seed)
    power_dbm = rng.normal(-72, spread_db, (count, count)) + 14 * np.eye(count)
    ends = np.array([rng.choice(5 * count, 2, replace=False) for _ in range(count)])
    instance = Instance(
        10 ** (power_dbm / 10), ends[:, 0], ends[:, 1], np.ones(count), 1e-9, 4.0, np.ones(count)
    )
    subsets = (s for n in range(count, -1, -1) for s in itertools.combinations(range(count), n))
    best = solve(instance)
    assert len(best.links) == len(next(s for s in subsets if works(instance, s)))
    assert best.proven
    assert works(instance, best.links)


@pytest.mark.parametrize(
    ("room", "size"),
    [
        ("iotlab-strasbourg", 5),
        ("iotlab-lille", 8),
        ("iotlab-grenoble", 54),
        ("patwari-office-44", 4),
        ("span-basement-10", 2),
    ],
)
def test_the_optimum_of_each_measured_room(shared_data, room, size):
    testbed = sdrmaxlsp.load_testbed(shared_data / "rooms" / room / "testbed.toml")
    optimum, _ = find_optimum(testbed, "sim", 0, 200)
    assert (optimum.size, optimum.proven) == (size, True)


def test_when_time_runs_out_the_set_is_feasible_and_not_called_proven():
    testbed = generate("uniform", 200)
    optimum, warnings = find_optimum(testbed, "sim", 0, 1e-3)
    assert not optimum.proven
    assert 0 < optimum.size < optimum.bound
    assert works(true_instance(testbed, 0), [int(name[1:]) - 1 for name in optimum.links])
    assert "not proven" in warnings[0]
