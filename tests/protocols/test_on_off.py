"""``priced`` on radios with few TX gain steps."""

from dataclasses import replace
from statistics import fmean

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdrmaxlsp
from sdrmaxlsp.model.rates import FpLinQ, ItLinQOptions
from sdrmaxlsp.protocols.priced import Priced
from sdrmaxlsp.records.verdicts import true_instance
from sdrmaxlsp.testbed.definition import SimSettings
from sdrmaxlsp.testbed.layouts import generate
from support.cells import cells

ONE_LEVEL = {"min_level_db": 0}


def priced(testbed, protocol="priced", **options):
    return sdrmaxlsp.run(testbed, protocol=protocol, optimum=False, **options)


def on_d2d(links, protocol="priced", out=None, layout=1, **sim):
    """The result, and its share of FPLinQ's rate."""
    testbed = replace(generate("d2d", links, layout), sim=SimSettings(**sim))
    result, instance = priced(testbed, protocol, out=out), true_instance(testbed, 0)
    unit = instance.sum_rate(FpLinQ(None, ItLinQOptions()).levels_db(instance, None))
    return result, result.sum_rate / unit


@pytest.mark.parametrize(
    ("sim", "lack"),
    [
        (ONE_LEVEL, "need to go 30 dB under data power, and they go 0 dB"),
        ({"min_level_db": -22.5}, "they go 22.5 dB"),
        ({"gain_step_db": 30}, "need steps of 10 dB or less, and theirs are 30 dB"),
    ],
)
def test_with_few_levels_it_turns_links_on_or_off_and_says_why(tmp_path, sim, lack):
    result, _ = on_d2d(6, out=tmp_path / "run", **sim)
    (warning,) = result.warnings
    assert "only turned links on or off" in warning
    assert lack in warning
    assert set(result.level_db.values()) == {0}
    assert sdrmaxlsp.replay(result.record).reproduced


def test_on_or_off_comes_close_to_fplinq():
    assert fmean(on_d2d(20, layout=layout, **ONE_LEVEL)[1] for layout in range(5)) > 0.95


class Released(Priced):
    latest_edition = 2


def test_prices_too_soft_for_the_radio_are_rounded_up_and_old_records_keep_their_rules(tmp_path):
    result, share = on_d2d(20, min_level_db=-40)
    assert (share > 1, result.warnings) == (True, [])
    for lowest_db in -40, 0:
        old, share = on_d2d(20, Released, tmp_path / str(lowest_db), min_level_db=lowest_db)
        assert share < 0.8
        assert sdrmaxlsp.replay(old.record, Priced).reproduced


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 3), min_size=1, max_size=3), st.integers(0, 100))
def test_one_link_stays_on_in_each_crowd(sizes, seed):
    chosen = priced(cells(*sizes, sim=ONE_LEVEL), seed=seed).selected
    assert [name[0] for name in chosen] == list("abc"[: len(sizes)])


@pytest.mark.parametrize(("weights", "chosen"), [((1, 2), "a1"), ((2, 1), "a0"), ((0, 1), "a1")])
def test_the_heavier_link_stays_on(weights, chosen):
    testbed = cells(2, sim=ONE_LEVEL)
    for link, weight in zip(testbed["links"], weights, strict=True):
        link["weight"] = weight
    assert priced(testbed).selected == [chosen]


@pytest.mark.parametrize("ends", [("a0tx", "a1rx"), ("a1tx", "a0rx"), ("a0rx", "a1rx")])
def test_of_links_that_share_a_node_just_one_is_chosen(ends):
    testbed = cells(2, sim=ONE_LEVEL)
    testbed["links"][1] |= dict(zip(("tx", "rx"), ends, strict=True))
    result = priced(testbed)
    assert (len(result.selected), result.unmeasured) == (1, [])
