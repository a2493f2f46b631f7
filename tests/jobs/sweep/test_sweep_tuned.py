"""A sweep tunes once for whatever needs constants of its own, and says which it used."""

import pytest

import sdrmaxlsp
from sdrmaxlsp.jobs.tune.screen import Score
from sdrmaxlsp.jobs.tune.search import Found, Pair, Search
from sdrmaxlsp.views.terminal.sweep import print_sweep
from support.cells import cells


@pytest.fixture
def searches(monkeypatch):
    """The variant of each search. Each finds another separation, so that a mix-up shows."""
    made = []

    def best(search, target):
        made.append(search.options.duplex)
        return Found(Pair(2.0 + len(made), 0.5), Score(10, 5, 1.0), reached=False)

    monkeypatch.setattr(Search, "best", best)
    return made


@pytest.fixture
def sweep(tmp_path):
    return lambda *rooms, **more: sdrmaxlsp.sweep(*rooms, out=tmp_path, jobs=1, plot=False, **more)


@pytest.mark.parametrize("asked", [{"constants": "tuned"}, {"parameters": {"channel.alpha": 2}}])
def test_seeds_share_a_search_also_after_resuming(sweep, searches, asked, capsys):
    sweep(cells(2), duplex=["half", "full"], seeds=2, **asked)
    swept = sweep(cells(2), duplex=["half", "full"], seeds=3, **asked)
    assert searches == ["half", "full"]
    used = {(row["duplex"], row["constants"], row["separation"]) for row in swept.runs}
    assert used == {("half", "tuned", 3), ("full", "tuned", 4)} and len(swept.runs) == 6
    assert [row["separation"] for row in swept.rows()] == [4, 3]
    assert swept.warnings[0].startswith("in 6 runs, no constants reach the target")
    print_sweep(swept)
    assert "separation = 3, affectance_budget = 0.5" in " ".join(capsys.readouterr().out.split())


def test_the_runs_use_the_constants_that_their_rows_state(sweep, searches):
    for row in sweep(cells(2, 2), constants="tuned", seeds=2).runs:
        pair = {key: row[key] for key in Pair._fields}
        alone = sdrmaxlsp.run(cells(2, 2), parameters=pair, seed=row["seed"])
        assert (row["sum_rate"], row["slots"]) == (pytest.approx(alone.sum_rate), alone.slots)


def test_drawn_links_get_their_own_constants_which_all_loads_share(sweep, searches):
    swept = sweep(
        links=2, protocol="maxlsp", constants="tuned", load=[0.2, 0.4], duration=9, seeds=2
    )
    assert len(searches) == 2
    assert {(row["seed"], row["separation"]) for row in swept.runs} == {(0, 3), (1, 4)}
    assert [row["separation"] for row in swept.rows()] == [None, None]


def test_saved_constants_of_another_variant_are_used_with_a_warning(sweep, searches):
    room = cells(2, tuned={"separation": 7, "affectance_budget": 0.1})
    swept = sweep(room, duplex=["half", "full"], seeds=1)
    assert not searches and [row["separation"] for row in swept.rows()] == [7, 7]
    assert "in 1 runs, the constants were tuned for half duplex" in swept.warnings[0]
