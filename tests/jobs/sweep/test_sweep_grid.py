"""What a sweep runs, what it keeps, and its statistics. All of it in this process."""

import csv
import shutil
from dataclasses import replace

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sdrmaxlsp
from sdrmaxlsp import InputError, RunFault, load_testbed
from sdrmaxlsp.jobs.sweep.grid import Grid
from sdrmaxlsp.jobs.sweep.journal import NAME, Journal
from sdrmaxlsp.jobs.sweep.runner import Sweep
from sdrmaxlsp.jobs.sweep.table import mean_interval, rate_interval, tabulate
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.testbed.definition import Tuned
from sdrmaxlsp.testbed.layouts import generate
from support import STORED

FORMAT_1 = STORED / "journal.jsonl"
FIRST_ONLY = """from sdrmaxlsp import Protocol, Sense
class First(Protocol):
    def sender(self, end):
        yield Sense(0)
        return end.number == {}
"""


def sweep(folder, options=None, **axes):
    axes = {"layouts": ["uniform"], "links": [6], "seeds": range(2)} | axes
    return Sweep(Grid(**axes), options or RunOptions(), workers=1).run(folder)


def in_room(folder, room, **axes):
    return sweep(folder, rooms={"lab": room}, **({"layouts": [], "links": []} | axes))


def test_a_row_is_the_run_that_it_names(tmp_path):
    values = {"threshold_db": ["10", "30", "30.0"], "layout.spacing_m": ["4"], "beta_db": ["3"]}
    axes = {"protocols": ["csma", "strongest"], "power": ["fixed", "adaptive"], "settings": values}
    sweep(tmp_path, links=[12], **axes)
    rows = list(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))
    assert [row["protocol"] for row in rows] == ["csma"] * 8 + ["strongest"] * 2
    row = rows[-3]
    assert (row["power"], row["set.threshold_db"], row["seed"]) == ("fixed", "30.0", "1")
    testbed = generate("uniform", 12, 1, spacing_m=4)
    testbed = replace(testbed, channel=msgspec.structs.replace(testbed.channel, beta_db=3))
    result = sdrmaxlsp.run(testbed, protocol="csma", parameters={"threshold_db": 30}, seed=1)
    assert int(row["meeting_beta"]) == len(result.meeting_beta)
    assert int(row["optimum"]) == result.optimum.size
    assert float(row["least_margin_db"]) == pytest.approx(min(result.sinr_db.values()) - 3)


def test_a_folder_grows_and_repeats_nothing(tmp_path):
    assert sweep(tmp_path).ran == 2
    more = sweep(tmp_path, seeds=range(3), protocols=["maxlsp", "greedy"])
    assert (more.ran, more.resumed, len(more.tables.runs)) == (4, 2, 6)


def test_a_fixed_room_is_solved_once_and_a_drawn_one_for_each_seed(tmp_path):
    fixed = in_room(tmp_path, load_testbed(), seeds=range(3))
    assert len({row["optimum"] for row in fixed.tables.runs} - {None}) == 1
    assert (tmp_path / NAME).read_text().count('"optimum"') == 1
    in_room(tmp_path / "drawn", generate("grid", 8), seeds=range(3), draw=True, links=[4])
    assert (tmp_path / "drawn" / NAME).read_text().count('"optimum"') == 3


def test_rows_say_what_really_ran(tmp_path):
    room = replace(load_testbed(), tuned=Tuned(2.0, 0.5))
    swept = in_room(
        tmp_path, room, protocols=["csma", "maxlsp"], power=["adaptive"], seeds=range(1)
    )
    csma, maxlsp = swept.tables.runs
    assert "ran in half duplex at fixed power" in csma["notes"]
    assert (csma["constants"], maxlsp["constants"]) == ("", "tuned")


def test_a_changed_protocol_or_room_is_not_mixed_in(tmp_path):
    path = tmp_path / "first.py"
    path.write_text(FIRST_ONLY.format(0))
    in_room(tmp_path, load_testbed(), protocols=[str(path)])
    before = (tmp_path / "runs.csv").read_bytes()
    with pytest.raises(InputError, match="testbed lab has changed"):
        in_room(tmp_path, generate("line", 8), protocols=[str(path)])
    path.write_text(FIRST_ONLY.format(1))
    with pytest.raises(InputError, match="protocol first has changed"):
        in_room(tmp_path, load_testbed(), protocols=[str(path)])
    assert (tmp_path / "runs.csv").read_bytes() == before


def test_a_file_edited_during_the_sweep_does_not_change_it(tmp_path):
    path = tmp_path / "first.py"
    path.write_text(FIRST_ONLY.format(0))
    planned = Sweep(Grid(layouts=["line"], links=[2], protocols=[str(path)]), RunOptions(), 1)
    path.write_text(FIRST_ONLY.format(-1))
    assert {row["chosen"] for row in planned.run(tmp_path).tables.runs} == {1}


def test_a_refusal_is_a_row_and_a_fault_ends_the_sweep(tmp_path):
    swept = sweep(tmp_path, constants=["proof"], settings={"alpha": ["2", "3"]})
    assert [row["status"] for row in swept.tables.runs] == ["refused"] * 2 + ["ok"] * 2
    assert "maxlsp refused 2 runs on uniform" in swept.warnings[0]
    with pytest.raises(InputError, match="every run was refused"):
        sweep(tmp_path, constants=["proof"], settings={"alpha": ["2"]})
    path = tmp_path / "first.py"
    path.write_text(FIRST_ONLY.format("1 // (self.setting.links - 7)"))
    with pytest.raises(RunFault, match=r"7 links, seed 0: .*first.py, line 5"):
        sweep(tmp_path / "fault", links=[6, 7], protocols=[str(path)])
    assert (tmp_path / "fault/runs.csv").read_text().count(",ok,") == 2


@pytest.mark.parametrize(
    ("axes", "words"),
    [
        ({"seeds": range(10**9)}, "at most 200,000"),
        ({"settings": dict.fromkeys(["psi", "phi", "c4", "c5"], ["0.5"] * 999)}, "at most 200,000"),
        ({"links": [10**9]}, "1 to 20000 links"),
        ({"links": [6000], "protocols": ["strongest"]}, "strongest takes at most 5,000"),
        ({"protocols": ["nope"]}, "not one of the installed"),
        ({"settings": {"maxlsp.separaton": ["2"]}}, "did you mean 'maxlsp.separation'"),
        ({"settings": {"psi": ["0.5", "7"]}}, "psi cannot be '7'"),
        ({"settings": {"beta_db": ["nan"]}}, "beta_db is nan"),
        ({"settings": {"shortest_m": ["9"]}}, "longest_m"),
        ({"settings": {"window": ["9"]}, "protocols": ["csma"]}, "write csma.window or sim.window"),
        ({"layouts": [], "rooms": {"lab": load_testbed()}}, "add --draw"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_is_written(tmp_path, axes, words):
    with pytest.raises(InputError, match=words):
        sweep(tmp_path / "out", **axes)
    assert not (tmp_path / "out").exists()


def test_real_radios_get_one_run_at_a_time():
    lab = load_testbed()
    real = replace(lab, nodes=[msgspec.structs.replace(n, radio="pluto") for n in lab.nodes])
    for keywords in ({"workers": 2}, {"scheduler": "unused"}):
        with pytest.raises(InputError, match="one at a time"):
            Sweep(Grid({"lab": real}), RunOptions(), **keywords)


def test_a_users_own_file_is_not_replaced(tmp_path):
    (tmp_path / "runs.csv").write_text("mine")
    with pytest.raises(InputError, match="no sweep wrote this"):
        sweep(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_two_sweeps_cannot_hold_one_folder(tmp_path):
    with Journal(tmp_path, []), pytest.raises(InputError, match="another sweep"):
        sweep(tmp_path)


def test_format_1_opens_and_a_newer_one_is_refused(tmp_path):
    shutil.copy(FORMAT_1, tmp_path / NAME)
    with Journal(tmp_path, []) as journal:
        rows = tabulate(journal.entries).runs
    assert [(row["status"], row["share"]) for row in rows] == [("refused", None), ("ok", 0.5)]
    (tmp_path / NAME).write_text('{"format": 3}\n')
    with pytest.raises(InputError, match="upgrade sdrmaxlsp"):
        Journal(tmp_path, [])


@settings(max_examples=60)
@given(st.integers(0, 1000), st.binary(max_size=30))
def test_any_damage_gives_the_whole_lines_or_a_clear_error(tmp_path_factory, cut, junk):
    folder, kept = tmp_path_factory.mktemp("torn"), FORMAT_1.read_bytes()[:cut]
    (folder / NAME).write_bytes(kept + junk)
    try:
        with Journal(folder, []) as journal:
            assert len(journal.entries) >= kept.count(b"\n") - 1
    except InputError:
        assert junk and (folder / NAME).read_bytes() == kept + junk


def test_the_intervals_are_students_and_wilsons():
    values = np.random.default_rng(0).uniform(2, 3, 9).tolist()
    assert mean_interval(values)[1:] == pytest.approx(
        stats.ttest_1samp(values, 0).confidence_interval()
    )
    for hits in (0, 7, 20):
        wilson = stats.binomtest(hits, 20).proportion_ci(method="wilson")
        assert rate_interval([n < hits for n in range(20)]) == pytest.approx((hits / 20, *wilson))
    assert mean_interval([4.0]) == (4.0, None, None)
