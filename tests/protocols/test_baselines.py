"""The baselines, on the air and centralized."""

import random
import statistics

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdrmaxlsp
from sdrmaxlsp.jobs.run.programs import setting_of
from sdrmaxlsp.model import baselines
from sdrmaxlsp.model.baselines import Greedy, GreedyOptions
from sdrmaxlsp.model.sinr import Instance
from sdrmaxlsp.protocols.no_regret import NoRegret, NoRegretOptions
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.records.verdicts import true_instance
from sdrmaxlsp.testbed.definition import SimSettings
from sdrmaxlsp.testbed.layouts import KINDS, generate
from sdrmaxlsp.testing import assert_distributed
from support.scripted import play, setting

ALL = "csma", "no-regret", "greedy", "strongest", "flashlinq", "optimum"
layouts = st.builds(
    generate,
    st.sampled_from(sorted(KINDS.keys() - {"d2d"})),
    st.integers(1, 60),
    st.integers(0, 10**6),
    spacing_m=st.sampled_from([2.0, 5.0, 30.0]),
)


def on_a_line(places, pairs, **channel):
    return {
        "nodes": [{"node": name, "x_m": x_m, "y_m": 0} for name, x_m in places.items()],
        "links": [{"link": pair, "tx": pair[0], "rx": pair[1]} for pair in pairs],
        "channel": {"noise_dbm": -90, "beta_db": 6, "alpha": 3, "rss_1m_dbm": -30} | channel,
    }


def choose(kind, testbed, **options):
    instance = true_instance(testbed, 0)
    scheduler = kind(setting_of(testbed, RunOptions()), kind.Options(**options))
    return instance, scheduler.choose(instance, random.Random(0))


@settings(max_examples=60)
@given(layouts)
def test_greedy_is_feasible_on_the_exact_law_and_starts_with_the_shortest(testbed):
    instance, chosen = choose(baselines.Greedy, testbed)
    assert instance.feasible(chosen)
    assert np.argmin(testbed.lengths_m) in chosen


@pytest.mark.parametrize(
    ("gap_m", "expected"), [(2.0, ["ab"]), (2.99, ["ab"]), (3.1, ["ab", "cd"])]
)
def test_greedy_drops_every_sender_within_the_separation(gap_m, expected):
    lab = on_a_line({"a": 0, "b": 1, "c": 1 + gap_m, "d": 2.1 + gap_m}, ["ab", "cd"])
    result = sdrmaxlsp.run(lab, protocol="greedy", parameters={"separation": 3}, optimum=False)
    assert result.selected == expected


def test_greedy_names_the_way_on_where_alpha_is_two():
    with pytest.raises(sdrmaxlsp.InputError, match="--set separation"):
        sdrmaxlsp.run(on_a_line({"a": 0, "b": 1}, ["ab"], alpha=2), protocol="greedy")


@settings(max_examples=40)
@given(layouts)
def test_strongest_is_feasible_and_leaves_no_room(testbed):
    instance, chosen = choose(baselines.Strongest, testbed)
    assert instance.feasible(chosen)
    assert np.argmax(instance.signal_mw) in chosen
    others = set(range(len(testbed.links))) - set(chosen)
    assert not any(instance.feasible([*chosen, link]) for link in others)


@pytest.mark.parametrize(
    ("cross_db", "size"), [((-9.1, -9.1), 2), ((-8.9, -30), 1), ((-30, -8.9), 1)]
)
def test_flashlinq_yields_at_nine_decibels_either_way(cross_db, size):
    one, other = (10 ** (db / 10) for db in cross_db)
    ends = np.array([0, 2]), np.array([1, 3])
    instance = Instance(np.array([[1, one], [other, 1]]), *ends, np.ones(2), 1e-9, 4.0, np.ones(2))
    scheduler = baselines.FlashLinQ(None, baselines.FlashLinQOptions())
    picks = {tuple(scheduler.choose(instance, random.Random(seed))) for seed in range(8)}
    assert picks == ({(0, 1)} if size == 2 else {(0,), (1,)})


def test_the_optimum_passes_an_exact_check_on_the_air():
    testbed = generate("clustered", 25, 2, sim=SimSettings(ideal=True))
    result = sdrmaxlsp.run(testbed, protocol="optimum")
    assert result.feasible and len(result.selected) == result.optimum.size > 3


@pytest.mark.parametrize("protocol", ALL)
def test_links_that_share_a_node_are_never_both_chosen(protocol):
    places = {"a": 0, "b": 1, "c": -1, "x": 500, "y": 501, "z": 502}
    lab = on_a_line(places, ["ab", "ac", "xy", "zy", "yx"], beta_db=-6)
    for seed in range(3):
        result = sdrmaxlsp.run(lab, protocol=protocol, seed=seed, optimum=False)
        assert len(result.selected) == 2
        assert len(set("".join(result.selected))) == 4


def test_csma_defers_to_a_neighbour_and_is_blind_to_a_hidden_sender():
    near = on_a_line({"a": 0, "b": 1, "c": 5, "d": 6}, ["ab", "cd"])
    result = sdrmaxlsp.run(near, protocol="csma", parameters={"window": 500})
    assert sorted(link.reason for link in result.links.values()) == [
        "found the channel busy",
        "found the channel idle",
    ]
    hidden = on_a_line({"a": 0, "b": 30, "c": 60, "d": 31}, ["ab", "cd"])
    result = sdrmaxlsp.run(hidden, protocol="csma")
    assert len(result.selected) == 2 and not result.feasible


def test_no_regret_learns():
    def share(rounds):
        runs = [
            sdrmaxlsp.run(
                generate("uniform", 15, seed, spacing_m=2),
                protocol="no-regret",
                parameters={"rounds": rounds},
            )
            for seed in range(4)
        ]
        return statistics.fmean(len(run.meeting_beta) / run.optimum.size for run in runs)

    assert share(100) > 0.75 > 0.5 > share(1)


def test_no_regret_refuses_a_run_past_its_limit():
    with pytest.raises(sdrmaxlsp.InputError, match="limit is 2,000,000"):
        sdrmaxlsp.run(protocol="no-regret", parameters={"rounds": 10**7})


def test_no_regret_gives_the_same_with_a_process_for_each_node():
    lab = on_a_line({"a": 0, "b": 1, "c": 2.2}, ["ab", "cb"])
    assert len(assert_distributed("no-regret", lab).selected) == 1


@pytest.mark.parametrize(("alpha", "rings"), [(3, 1152), (4, 864)])
def test_greedys_own_separation_is_the_proofs(alpha, rings):
    greedy = Greedy(setting(alpha=alpha), GreedyOptions())
    assert greedy.separation == pytest.approx(rings ** (1 / alpha) + 2)


def test_no_regret_sends_with_the_odds_of_exponential_weights():
    # On a quiet channel every round pays, so the log-odds in round n are n × rate.
    protocol = NoRegret(setting(links=1), NoRegretOptions(rounds=4, rate=0.5))
    runs = [play(protocol, {0: 100.0}, "receiver", seed=seed)[1] for seed in range(1500)]
    chances = [sum(cue in sent for sent in runs) / 1500 for cue in (2, 4, 6, 8)]
    assert chances == pytest.approx([1 / (1 + np.exp(-0.5 * n)) for n in range(4)], abs=0.03)


def test_a_no_regret_sender_that_gets_no_cue_stays_out():
    report, sent = play(NoRegret(setting(), NoRegretOptions(rounds=3)))
    assert (report.outcome.chosen, list(sent)) == (False, [0])
