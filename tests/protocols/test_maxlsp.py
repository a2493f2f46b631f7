"""The paper's protocol on the exact law, judged from positions alone."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdrmaxlsp
from sdrmaxlsp.testbed.definition import SimSettings
from sdrmaxlsp.testbed.layouts import generate

IDEAL = SimSettings(ideal=True)
VARIANTS = list(itertools.product(("half", "full"), ("fixed", "adaptive")))
each_variant = pytest.mark.parametrize(("duplex", "power"), VARIANTS)
kinds = st.sampled_from(["uniform", "clustered"])
seeds = st.integers(0, 2**32)


def run(testbed, **options):
    return sdrmaxlsp.run(testbed, optimum=False, **options)


def lab(nodes, links, sim=None, **channel):
    return sdrmaxlsp.load_testbed(
        {
            "nodes": [{"node": name, "x_m": x, "y_m": y} for name, (x, y) in nodes.items()],
            "links": [{"link": ends, "tx": ends[0], "rx": ends[1]} for ends in links],
            "channel": {"noise_dbm": -100, "beta_db": 6, "alpha": 3, "rss_1m_dbm": -30} | channel,
            "sim": {"ideal": True} if sim is None else sim,
        }
    )


def places(testbed, names, end):
    where = {node.name: node.position_m for node in testbed.nodes}
    return np.array([where[getattr(link, end)] for link in testbed.links if link.name in names])


def distances(ones, others):
    return np.linalg.norm(ones[:, None] - others, axis=2)


def true_sinr_db(testbed, names):
    law = testbed.channel
    apart_m = distances(places(testbed, names, "tx"), places(testbed, names, "rx"))
    power_mw = 10 ** (law.rss_1m_dbm / 10) / apart_m**law.alpha
    signal_mw = np.diag(power_mw)
    rest_mw = power_mw.sum(axis=0) - signal_mw + 10 ** (law.noise_dbm / 10)
    return 10 * np.log10(signal_mw / rest_mw)


@each_variant
def test_every_variant_is_feasible_on_the_exact_law(duplex, power):
    sizes = []
    for seed in range(200):
        kind = ("uniform", "clustered")[seed % 2]
        spacing_m = (3, 12, 30)[seed % 3]
        testbed = generate(kind, 2 + seed % 23, seed, spacing_m=spacing_m, longest_m=6, sim=IDEAL)
        result = run(testbed, duplex=duplex, power=power, seed=seed)
        sinr_db = true_sinr_db(testbed, result.selected)
        assert sinr_db.min() >= 6, seed
        assert list(result.sinr_db.values()) == pytest.approx(sinr_db, abs=0.01)
        assert result.feasible
        sizes.append(len(result.selected))
    assert min(sizes) >= 1
    assert np.mean(sizes) > 2


def test_loose_constants_break_beta_and_the_result_says_so():
    testbed = generate("clustered", 40, 1, spacing_m=3, sim=IDEAL)
    result = run(testbed, parameters={"separation": 0.3, "affectance_budget": 50})
    assert true_sinr_db(testbed, result.selected).min() < 6
    assert not result.feasible
    assert not result.guarantee.applies
    assert any("breaks β" in warning for warning in result.warnings)


@settings(max_examples=25)
@given(kinds, seeds, st.sampled_from(["half", "full"]))
def test_the_ruling_is_separated_and_covering(kind, seed, duplex):
    testbed = generate(kind, 40, seed, spacing_m=18, longest_m=1, sim=IDEAL)
    result = run(testbed, duplex=duplex, seed=seed)
    omega_1 = result.constants["separation"] * 2
    winners = places(testbed, result.selected, "tx")
    apart_m = distances(winners, winners) + np.diag(np.full(len(winners), np.inf))
    assert apart_m.min() >= omega_1
    # Each loser heard, from the winners of one slot together, more than one sender at ω1.
    for name, link in result.links.items():
        if not link.chosen:
            heard = [one for one in result.selected if result.links[one].slot == link.slot]
            apart_m = distances(places(testbed, [name], "tx"), places(testbed, heard, "tx"))
            assert (apart_m**-3.0).sum() > omega_1**-3.0


@settings(max_examples=20)
@given(kinds, seeds, st.sampled_from([0.5, 3, 10]))
def test_the_dominating_set_covers_and_has_bounded_density(kind, seed, spacing_m):
    testbed = generate(kind, 150, seed, spacing_m=spacing_m, longest_m=1, sim=IDEAL)
    result = run(testbed, power="adaptive", duplex="full", seed=seed)
    range_m = result.constants["dominating_range"] * 2
    names = [name for name, link in result.links.items() if "dominating" not in link.reason]
    members = places(testbed, names, "tx")
    apart_m = distances(places(testbed, result.links, "tx"), members)
    assert apart_m.min(axis=1).max() <= range_m * len(members) ** (1 / 3)
    assert (apart_m <= range_m).sum(axis=1).max() <= result.constants["dominating_density"]


@each_variant
@pytest.mark.parametrize(
    ("lengths_m", "classes"), [([3], 1), ([3, 3, 3], 1), ([1, 2], 2), ([0.1, 0.2, 0.4], 3)]
)
def test_one_link_equal_lengths_and_ratios_of_two(duplex, power, lengths_m, classes):
    nodes = {}
    for row, length_m in enumerate(lengths_m):
        nodes |= {"abc"[row]: (0.7, 900 * row), "xyz"[row]: (0.7 + length_m, 900 * row)}
    links = ["ax", "by", "cz"][: len(lengths_m)]
    result = run(lab(nodes, links), duplex=duplex, power=power)
    assert result.selected == links
    assert len(result.constants["class_levels_db"]) == classes
    assert result.guarantee.applies


def test_the_constants_are_those_of_the_proof():
    used = run(lab({"a": (0, 0), "b": (1, 0)}, ["ab"])).constants
    assert used["separation"] == pytest.approx(12.466, abs=1e-3)
    assert used["affectance_budget"] == pytest.approx(0.0622, abs=1e-4)


@each_variant
def test_links_that_share_a_node_are_never_both_chosen(duplex, power):
    nodes = {"a": (0, 0), "b": (4, 0), "c": (8, 0), "d": (4, 4)}
    testbed = lab(nodes, ["ab", "cb", "bd", "ba", "dc"])
    # With these constants no sender yields to another, so only the shared nodes can part them.
    careless = {"separation": 0.01, "affectance_budget": 1e6}
    for seed in range(15):
        result = run(testbed, duplex=duplex, power=power, seed=seed, parameters=careless)
        ends = "".join(result.selected)
        assert ends
        assert len(set(ends)) == len(ends)


def test_a_link_that_is_not_viable_sits_out():
    result = run(lab({"a": (0, 0), "b": (1, 0), "c": (900, 0), "d": (1020, 0)}, ["ab", "cd"]))
    assert result.selected == ["ab"]
    assert result.links["cd"].reason.startswith("not viable")


def test_without_the_proof_the_error_names_alpha_and_the_ways_on():
    flat = lab({"a": (0, 0), "b": (1, 0)}, ["ab"], alpha=1.8)
    with pytest.raises(sdrmaxlsp.InputError, match=r"1\.80.*--constants tuned.*guarded"):
        run(flat, constants="proof")
    assert run(flat, parameters={"separation": 3, "affectance_budget": ".5"}).selected == ["ab"]


def test_adaptive_levels_are_gain_steps_and_thresholds_follow_them():
    nodes = {"a": (0, 0), "b": (1, 0), "c": (5, 0), "d": (6, 0)}
    result = run(lab(nodes, ["ab", "cd"], sim={"gain_step_db": 7}), power="adaptive")
    assert result.constants["class_levels_db"] == [-21]
    signal_mw = 10 ** ((-30 - 21) / 10) / (2 * result.constants["separation"]) ** 3
    thresholds_dbm = [link.threshold_dbm for link in result.links.values()]
    assert thresholds_dbm == pytest.approx([10 * math.log10(signal_mw + 1e-10)] * 2, abs=0.05)


@pytest.mark.parametrize(
    ("sim", "power", "reason"),
    [({}, "fixed", "detector's floor"), ({"max_level_db": 0}, "adaptive", "gain range")],
)
def test_the_guarantee_is_withdrawn_where_the_radio_cannot_follow(sim, power, reason):
    result = run(lab({"a": (0, 0), "b": (40, 0)}, ["ab"], sim=sim), power=power)
    assert not result.guarantee.applies
    assert reason in " ".join(result.guarantee.reasons)
    assert reason in " ".join(result.warnings)


@each_variant
def test_jumping_over_silent_slots_changes_nothing(duplex, power):
    testbed = generate("uniform", 8, 3, spacing_m=20)
    jumped = run(testbed, duplex=duplex, power=power)
    stepped = run(testbed, duplex=duplex, power=power, every_slot=True)
    assert (jumped.selected, jumped.slots) == (stepped.selected, stepped.slots)
    assert jumped.slots_on_air < stepped.slots_on_air == stepped.slots


def test_full_duplex_and_adaptive_power_each_save_slots():
    testbed = generate("uniform", 200)
    slots = {v: run(testbed, duplex=v[0], power=v[1]).slots for v in VARIANTS}
    assert slots["full", "adaptive"] < slots["full", "fixed"] < slots["half", "fixed"]
    assert slots["full", "adaptive"] < slots["half", "adaptive"] < slots["half", "fixed"]


def test_full_duplex_is_refused_with_the_figures_when_a_node_hears_itself():
    testbed = lab({"a": (0, 0), "b": (1, 0)}, ["ab"], sim={"self_leakage_dbm": -35})
    with pytest.raises(sdrmaxlsp.InputError, match=r"node a: its self-leakage is -3[45]\.\d dBm"):
        run(testbed, duplex="full")


def test_full_duplex_leaves_a_nodes_own_signal_out():
    # The ruling's threshold is 72 dB under 1 mW, so a leak left in would silence every sender.
    testbed = lab({"a": (0, 0), "b": (1, 0)}, ["ab"], sim={"self_leakage_dbm": -68})
    assert run(testbed, duplex="full").selected == ["ab"]


@settings(max_examples=15)
@given(seeds)
def test_sinr_is_measured_within_1_db_by_a_noisy_detector(seed):
    testbed = generate("uniform", 12, seed, spacing_m=12, sim=SimSettings(gain_jitter_db=0.5))
    result = run(testbed, seed=seed, parameters={"separation": 2, "affectance_budget": 1})
    sinr_db = true_sinr_db(testbed, result.selected)
    assert list(result.sinr_db.values()) == pytest.approx(sinr_db, abs=1)
    assert list(result.sinr_db.values()) != pytest.approx(sinr_db, abs=1e-3)


@pytest.mark.parametrize(("failure", "probability"), [(1e-3, 0.998), (0.45, 0.1), (0.99, None)])
def test_the_guarantee_states_the_probability_with_which_it_holds(failure, probability):
    two_classes = lab({"a": (0, 0), "b": (1, 0), "c": (900, 0), "d": (902, 0)}, ["ab", "cd"])
    guarantee = run(two_classes, parameters={"failure_probability": failure}).guarantee
    assert (guarantee.applies, guarantee.probability) == (bool(probability), probability)
    assert not probability or f"probability {probability} or more" in guarantee.in_words()
