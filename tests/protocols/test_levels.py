"""``priced``, and ``guarded`` with power control: the protocols that give each link a level."""

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdrmaxlsp
from sdrmaxlsp.records.reader import Record
from sdrmaxlsp.records.replay.verdict import replay
from sdrmaxlsp.records.verdicts import true_instance
from sdrmaxlsp.testbed.definition import SimSettings
from sdrmaxlsp.testbed.layouts import CHANNEL, generate
from sdrmaxlsp.testing import assert_distributed
from support.guarded_rooms import levels_of, lopsided, room, run_safely, weighted

POWER = {"protocol": "guarded", "parameters": {"power_control": True}}
PRICED = {"protocol": "priced"}
NEAR_AND_FAR = {"ab": -40, "cd": -60, "ad": -58, "cb": -75}
"""At one power, a drowns d. With a turned down by 8 to 29 dB, both links meet β."""


def test_a_strong_link_turns_down_so_that_a_weak_one_fits(tmp_path):
    testbed = room(["ab", "cd"], NEAR_AND_FAR)
    result = sdrmaxlsp.run(testbed, **POWER, packets=50, out=tmp_path)
    assert result.selected == ["ab", "cd"] and result.feasible
    assert result.level_db["ab"] < result.level_db["cd"] - 8
    true_db = 10 * np.log10(true_instance(testbed, 0).sinr(levels_of(testbed, result)))
    assert list(result.sinr_db.values()) == pytest.approx(true_db, abs=0.4)
    assert min(result.delivery.values()) > 0.5
    best = result.best_with_powers
    assert (result.optimum.size, best.size, best.proven) == (1, 2, True)
    again = replay(Record(tmp_path))
    assert again.reproduced and again.level_db == result.level_db


@settings(max_examples=12)
@given(
    st.integers(1, 12),
    st.integers(0, 2**32),
    st.sampled_from([-3, 6, 15]),
    st.sampled_from([0, 6]),
    st.sampled_from([{}, {"ideal": True}, {"gain_step_db": 3}, {"min_level_db": -12}]),
)
def test_power_control_is_feasible_on_any_layout(links, seed, beta_db, asymmetry_db, sim):
    channel = msgspec.structs.replace(CHANNEL, beta_db=beta_db)
    testbed = generate("clustered", links, seed, channel=channel, sim=SimSettings(**sim))
    result = run_safely(lopsided(testbed, asymmetry_db, seed), seed, parameters=POWER["parameters"])
    assert result.selected
    assert all(db % sim.get("gain_step_db", 0.25) == 0 for db in result.level_db.values()) or (
        "ideal" in sim
    )


def test_power_control_serves_more_than_the_optimum_at_one_power():
    testbeds = [generate("uniform", 14, seed) for seed in range(4)]
    results = [sdrmaxlsp.run(testbed, **POWER) for testbed in testbeds]
    served = sum(len(result.meeting_beta) for result in results)
    assert served > sum(result.optimum.size for result in results)
    assert all(len(result.selected) <= result.best_with_powers.size for result in results)


def test_priced_beats_fplinq_on_the_benchmark_within_4000_slots():
    results = [sdrmaxlsp.run(generate("d2d", 50, seed), **PRICED) for seed in range(2)]
    assert np.mean([result.share_of_fplinq for result in results]) > 1.05
    assert all(result.slots + result.closing_slots <= 4000 for result in results)


@pytest.mark.parametrize("weights", [(1, 1), (1, 4), (300, 100)])
def test_priced_finds_the_best_levels_of_two_links(weights):
    testbed = weighted(room(["ab", "cd"], NEAR_AND_FAR), weights)
    instance = true_instance(testbed, 0)
    ways = [{0: -down, 1: 0} for down in range(60)] + [{0: 0, 1: -down} for down in range(60)]
    result = sdrmaxlsp.run(testbed, **PRICED, optimum=False)
    assert instance.sum_rate(levels_of(testbed, result)) > 0.98 * max(map(instance.sum_rate, ways))
    assert result.warnings == []


def test_a_protocol_that_ignores_weights_says_so():
    testbed = room(["ab", "cd"], NEAR_AND_FAR)
    for weights, expected in [((1, 4), 1), ((2, 2), 0)]:
        warnings = sdrmaxlsp.run(weighted(testbed, weights), protocol="guarded").warnings
        assert sum("guarded ignores the links' weights" in x for x in warnings) == expected


def test_a_slow_link_is_no_failure_where_no_beta_was_promised(cli, tmp_path):
    testbed = room(["ab", "cd"], {"ab": -50, "cd": -86})
    result = sdrmaxlsp.run(testbed, **PRICED, out=tmp_path / "run")
    assert result.sinr_db["cd"] < 6 and not result.feasible
    assert result.failing == result.warnings == []
    cli("report", "run")
    page = next(tmp_path.rglob("*.html")).read_text()
    said = page.partition("<body")[2] + cli("replay", "run").stdout
    assert "promises no β" in said
    assert not any(words in said.lower() for words in ("not feasible", "below β", 'class="low"'))


@pytest.mark.parametrize("options", [POWER, PRICED])
def test_a_process_for_each_node_gives_the_same_levels(options):
    testbed = room(["ab", "cd"], NEAR_AND_FAR)
    apart = assert_distributed(testbed=testbed, **options)
    assert apart.level_db == sdrmaxlsp.run(testbed, **options, optimum=False).level_db


def test_power_control_has_no_phases():
    with pytest.raises(sdrmaxlsp.InputError, match="no phases with power_control"):
        sdrmaxlsp.run(protocol="guarded", parameters={"power_control": True, "phases": 3})
