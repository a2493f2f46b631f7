"""The schedulers for sum rate, and a user's own."""

import csv
import itertools
import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import sdrmaxlsp
from sdrmaxlsp.model.rates import (
    AllOn,
    FpLinQ,
    FpLinQPower,
    GreedyRate,
    ItLinQOptions,
    ItLinQPlus,
    fplinq_powers,
)
from sdrmaxlsp.model.sinr import Instance
from sdrmaxlsp.records.reader import Record
from sdrmaxlsp.records.replay.verdict import replay
from sdrmaxlsp.records.verdicts import true_instance
from sdrmaxlsp.testbed.layouts import d2d_testbed, generate
from support.guarded_rooms import room, weighted

TWO = {"ab": -50, "cd": -60, "c>b": -70, "a>d": -65}


def levels(kind, instance, edition=None, **options):
    setting = edition and SimpleNamespace(edition=edition)
    return kind(setting, ItLinQOptions(**options)).levels_db(instance, None)


def instance_of(gains_db, weights=None):
    count = len(gains_db)
    ends, weights = np.arange(2 * count).reshape(2, count), np.array(weights or [1.0] * count)
    return Instance(10 ** (np.array(gains_db) / 10), *ends, np.ones(count), 1.0, 4.0, weights)


def test_the_reference_layouts_give_the_reference_links_and_rates(shared_data):
    with (shared_data / "d2d/sum_rates.csv").open() as file:
        reference = {(int(row["seed"]), row["method"]): row for row in csv.DictReader(file)}
    places = np.loadtxt(shared_data / "d2d/layouts.csv", delimiter=",", skiprows=1)
    for seed in range(100):
        own = places[places[:, 0] == seed]
        instance = true_instance(d2d_testbed(own[:, 2:4].tolist(), own[:, 4:6].tolist()), 0)
        for method, kind in [("fplinq", FpLinQ), ("greedy", GreedyRate), ("all_active", AllOn)]:
            found, row = levels(kind, instance), reference[seed, method]
            assert list(found) == list(map(int, row["active"].split())), (seed, method)
            rate_bps = 5e6 * instance.sum_rate(found)
            assert rate_bps == pytest.approx(float(row["sum_rate_bps"]), rel=1e-4)


def test_on_the_benchmark_the_baselines_rank_as_published_and_gain_by_their_best_shot():
    instances = [true_instance(generate("d2d", 50, seed), 0) for seed in range(10)]
    kinds = AllOn, ItLinQPlus, GreedyRate, FpLinQ, FpLinQPower

    def rate(kind, edition=None):
        return np.mean([one.sum_rate(levels(kind, one, edition)) for one in instances])

    rates = [rate(kind, edition=2) for kind in kinds]
    assert rates == sorted(rates)
    assert 5 * rates[3] == pytest.approx(394.54, rel=0.08)
    assert rate(FpLinQPower) > 1.04 * rates[4]
    assert rate(ItLinQPlus) > 0.98 * rates[3]


@pytest.mark.parametrize("knows_gap", [True, False])
def test_fplinq_settles_on_a_peak_of_the_sum_rate_only_if_it_knows_the_gap(knows_gap):
    instance = replace(instance_of([[25, 8, 3], [10, 30, 14], [0, 6, 20]], [1, 0.5, 1]), gap=4.0)
    powers = fplinq_powers(instance, instance.gap if knows_gap else 1.0, steps=1000)
    found = dict(enumerate(10 * np.log10(powers)))
    near = [found | {n: min(found[n] + db, 0)} for n in found for db in (-0.1, 0.1)]
    assert (max(map(instance.sum_rate, near)) <= instance.sum_rate(found)) == knows_gap


def test_itlinq_plus_takes_the_stronger_link_first_but_an_old_record_the_first_in_the_file():
    instance = instance_of([[30, 40], [40, 35]])
    assert list(levels(ItLinQPlus, instance)) == [1]
    assert list(levels(ItLinQPlus, instance, edition=2)) == [0]


@pytest.mark.parametrize("kind", [FpLinQ, FpLinQPower, GreedyRate, ItLinQPlus])
def test_of_two_links_that_drown_each_other_the_heavier_is_kept(kind):
    assert list(levels(kind, instance_of([[30, 30], [30, 30]], [1, 3]))) == [1]
    assert list(levels(kind, instance_of([[30, 30], [30, 30]], [3, 1]))) == [0]


@pytest.mark.parametrize("flip", [False, True])
@pytest.mark.parametrize(("inr_db", "joins"), [(37.9, True), (38.1, False)])
def test_itlinq_plus_discounts_an_inr_by_the_least_that_is_there_already(flip, inr_db, joins):
    # Link 2 bears 0.9 × 40 dB, and 0.1 of the 20 dB that link 0 gets from link 1.
    gains_db = np.array([[60, 10, 0], [20, 60, 0], [inr_db, 0, 40]])
    instance = instance_of(gains_db.T if flip else gains_db)
    assert (2 in levels(ItLinQPlus, instance, eta=0.9, gamma=0.1)) == joins


@pytest.mark.parametrize("protocol", ["fplinq", "fplinq-power", "itlinq+", "greedy-rate", "priced"])
def test_links_that_share_a_node_are_never_both_chosen(protocol):
    heard = {"".join(pair): -50 - 3 * n for n, pair in enumerate(itertools.combinations("abcd", 2))}
    result = sdrmaxlsp.run(room(["ab", "bc", "cd", "ad", "ba"], heard), protocol=protocol)
    ends = "".join(result.selected)
    assert ends and len(set(ends)) == len(ends)


def test_a_run_for_rate_is_set_against_both_forms_of_fplinq():
    result = sdrmaxlsp.run(generate("d2d", 12, 1), protocol="fplinq-power")
    assert result.share_of_fplinq_power == pytest.approx(1, abs=0.02)
    assert result.fplinq_power_sum_rate > 1.02 * result.fplinq_sum_rate


def test_a_function_gets_the_gains_and_its_levels_are_checked_on_the_air():
    seen = []

    def schedule(gains, weights, gap):
        seen.extend([gains, weights, gap])
        return [-7.1, 0]

    testbed = weighted(room(["ab", "cd"], TWO), [2, 0.5])
    result = sdrmaxlsp.run(testbed, protocol=schedule)
    assert 10 * np.log10(seen[0]) == pytest.approx(np.array([[40, 25], [20, 30]]))
    assert (list(seen[1]), seen[2]) == ([2, 0.5], 1)
    assert result.level_db == {"ab": -7, "cd": 0}
    assert result.sinr_db == pytest.approx({"ab": 12.96, "cd": 11.93}, abs=0.4)
    ab, cd = (math.log2(1 + 10 ** (db / 10)) for db in result.sinr_db.values())
    assert (result.sum_rate, result.weighted_sum_rate) == pytest.approx((ab + cd, 2 * ab + cd / 2))


@pytest.mark.parametrize(
    "answer", [[None, 0], [-math.inf, 0.0], np.array([False, True]), [False, 0], [-200, 0]]
)
def test_the_ways_to_say_off(answer):
    result = sdrmaxlsp.run(room(["ab", "cd"], TWO), protocol=lambda g, w: answer, optimum=False)
    assert result.level_db == {"cd": 0}


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda gains, weights: [1, 0], "entry 0 of its answer is 1; .* True or False"),
        (lambda gains, weights: [0, math.nan], "entry 1 of its answer is nan"),
        (lambda gains, weights: [0], r"shape is \(1,\).*return 2 levels"),
        (lambda gains, weights: ["on", "off"], "not levels"),
        (lambda gains, weights: 1 / 0, r"line \d+: ZeroDivisionError"),
        (lambda gains: [0, 0], r"called as schedule\(gains, weights\)"),
    ],
)
def test_a_wrong_answer_is_refused(function, words):
    with pytest.raises(sdrmaxlsp.InputError, match=words):
        sdrmaxlsp.run(room(["ab", "cd"], TWO), protocol=function)


def by_strength(gains, weights):
    return -3.0 * np.argsort(np.diagonal(gains))


@pytest.mark.parametrize("from_file", [False, True])
def test_a_function_is_recorded_and_replayed(tmp_path, from_file):
    path = tmp_path / "mine.py"
    path.write_text("def schedule(gains, weights):\n    return [-3, 0]\n")
    protocol = path if from_file else by_strength
    result = sdrmaxlsp.run(room(["ab", "cd"], TWO), protocol=protocol, out=tmp_path / "run")
    again = replay(Record(tmp_path / "run"), trust_code=True)
    assert again.reproduced and again.level_db == result.level_db == {"ab": -3, "cd": 0}
    assert again.sum_rate == pytest.approx(result.sum_rate, abs=0.01)
    path.write_text("def schedule(gains, weights):\n    return [-9, 0]\n")
    assert not replay(Record(tmp_path / "run"), protocol=str(path)).reproduced


def test_greedy_by_rate_starts_with_the_best_weighted_rate_even_at_a_low_snr():
    # Alone, the heavy link is worth 8 × log2(2), and the strong one log2(101).
    instance = instance_of([[20, 40], [40, 0]], [1, 8])
    assert list(levels(GreedyRate, instance)) == [1]
    assert list(levels(GreedyRate, replace(instance, gap=4.0))) == [0]
