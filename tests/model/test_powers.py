"""The best set with powers, against a linear program for every subset."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from sdrmaxlsp.model import powers
from sdrmaxlsp.model.optimum import solve
from sdrmaxlsp.records.verdicts import true_instance
from sdrmaxlsp.testbed.layouts import generate
from support.guarded_rooms import room


def fits(instance, links):
    gains = instance.gains[np.ix_(links, links)].T
    rows = instance.beta * gains / np.diagonal(gains)[:, None]
    np.fill_diagonal(rows, -1)
    limits = -instance.beta / np.diagonal(gains)
    return linprog(np.ones(len(links)), 1e6 * rows, 1e6 * limits, bounds=(0, 1)).success


@pytest.mark.parametrize("swaps", [0, 20])
def test_it_is_the_largest_set_for_which_powers_exist(monkeypatch, swaps):
    monkeypatch.setattr(powers, "_SWAPS_PER_LINK", swaps)
    gained = 0
    for seed in range(6):
        instance = true_instance(generate("uniform", 8, seed, spacing_m=2.5), 0)
        best = powers.best_with_powers(instance, [range(8)])
        assert best.proven and fits(instance, best.links)
        larger = itertools.combinations(range(8), len(best.links) + 1)
        assert not any(fits(instance, links) for links in larger)
        gained += len(best.links) - solve(instance).bound
    assert gained >= 3


@pytest.mark.parametrize(("cd_dbm", "size"), [(-70, 2), (-83.5, 1)])
def test_no_link_may_go_above_data_power(cd_dbm, size):
    instance = true_instance(room(["ab", "cd"], {"ab": -50, "cd": cd_dbm, "a>d": -60}), 0)
    assert len(powers.best_with_powers(instance).links) == size


def test_a_search_that_is_cut_short_is_not_called_proven(monkeypatch):
    instance = true_instance(generate("uniform", 14, 0, spacing_m=2), 0)
    exact = powers.best_with_powers(instance)
    monkeypatch.setattr(powers, "_MOST_SETS", 2)
    short = powers.best_with_powers(instance)
    assert exact.proven and not short.proven
    assert len(short.links) == exact.bound < short.bound < 14
