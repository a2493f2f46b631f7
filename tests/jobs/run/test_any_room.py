"""The paper's protocol in rooms where its proof has no constants."""

from dataclasses import replace

import msgspec
import pytest

import sdrmaxlsp
from sdrmaxlsp.jobs.run import parameters
from sdrmaxlsp.jobs.tune.search import Search
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.testbed.layouts import CHANNEL, generate

FLAT = generate("line", 3, spacing_m=60, channel=msgspec.structs.replace(CHANNEL, alpha=1.8))


@pytest.fixture
def searches(monkeypatch):
    """Counts the searches, and checks each on few seeds."""
    made, best = [], Search.best

    def counted(search, target):
        made.append(best(search, target, 20))
        return made[-1]

    monkeypatch.setattr(Search, "best", counted)
    return made


def on_plutos(testbed):
    nodes = [msgspec.structs.replace(node, radio="pluto") for node in testbed.nodes]
    return replace(testbed, nodes=nodes)


def test_with_a_twin_it_tunes_says_so_and_the_record_replays_without_a_search(searches, tmp_path):
    result = sdrmaxlsp.run(FLAT, out=tmp_path / "run")
    (found,) = searches
    assert (result.feasible, len(result.selected), result.guarantee.applies) == (True, 3, False)
    assert found.pair._asdict().items() <= result.constants.items()
    assert f"on the twin (separation = {found.pair.separation:g}," in result.warnings[0]
    assert sdrmaxlsp.replay(tmp_path / "run").reproduced
    assert len(searches) == 1


def test_a_schedule_tunes_once(searches):
    full = sdrmaxlsp.schedule(generate("line", 3, spacing_m=2, channel=FLAT.channel))
    assert (full.complete, full.runs > 1, len(searches)) == (True, True, 1)


def test_real_radios_are_tuned_for_only_with_a_survey():
    lab = on_plutos(FLAT)
    assert parameters.constants_in_force(lab, RunOptions()) == "safe"
    assert parameters.constants_in_force(replace(lab, rss_mw=[[0]]), RunOptions()) == "tuned"
    assert parameters.constants_in_force(lab, RunOptions(constants="proof")) == "proof"


@pytest.mark.parametrize("power", ["fixed", "adaptive"])
def test_without_a_twin_a_sender_yields_to_all_that_it_hears(monkeypatch, searches, power):
    monkeypatch.setattr(parameters, "knows_channel", lambda *_: False)
    result = sdrmaxlsp.run(FLAT, power=power)
    assert (result.feasible, len(result.selected), searches) == (True, 1, [])
    assert "no guarantee; run `sdrmaxlsp survey --save`" in result.warnings[0]
    assert not result.guarantee.applies


@pytest.mark.parametrize("asked", [{"constants": "proof"}, {"parameters": {"separation": 3}}])
def test_what_the_user_asked_for_is_never_replaced(asked):
    with pytest.raises(sdrmaxlsp.InputError, match=r"α = 1\.80.*--constants tuned"):
        sdrmaxlsp.run(FLAT, **asked)
