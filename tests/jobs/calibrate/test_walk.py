"""The guided walk, and the guide that takes a user from it to a calibrated run."""

import json
import re
import shlex
import signal
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdrmaxlsp import load_testbed
from sdrmaxlsp.calibration.profile import read_profile
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.calibrate.walk import Walk, remaining
from sdrmaxlsp.jobs.calibrate.walk_file import read_walk
from sdrmaxlsp.jobs.survey.meter import Access
from sdrmaxlsp.jobs.survey.table import check_survey_output
from support import ROOT, STORED
from support.in_process import drivers_in_process
from support.survey_rooms import calibrated, command, room, save

FORMAT_1 = STORED / "walk.csv"
GUIDE = ROOT / "docs" / "guides" / "calibrate.md"


@pytest.fixture
def walk(tmp_path, monkeypatch):
    """Run the command, with these keys typed."""
    monkeypatch.chdir(tmp_path)

    def run(typed, *options):
        words = "calibrate", "walk", "lab.toml", "--json", *options
        return json.loads(command(tmp_path, *words, typed=typed))

    save(tmp_path, 3)
    return run


def distances_m(result):
    return [point["distance_m"] for point in result["points"]]


def test_the_node_really_moves_and_far_points_are_censored(walk, tmp_path):
    result = walk("\n" * 6, "--distances", "0.5,1,2,5,15,200")
    *heard, unheard = (point["rss_dbm"] for point in result["points"])
    np.testing.assert_allclose(heard, -55 - 30 * np.log10([0.5, 1, 2, 5, 15]), atol=0.5)
    assert unheard is None
    fit = json.loads(command(tmp_path, "calibrate", "fit", "walk.csv", "--json"))
    assert fit["censored"] == 1 and fit["alpha"] == pytest.approx(result["law"]["alpha"], abs=0.01)


def test_alpha_has_an_interval_and_the_advised_spot_narrows_it(walk, tmp_path):
    save(tmp_path, 2, sim={"shadowing_db": 2.0})
    first = walk("\n" * 6, "--distances", "0.5,3,4,5,6,5000")
    low, high = first["alpha_interval"]
    # The furthest point would tell more, if it could be heard.
    assert low < 3 < high and first["next_m"] == 0.5
    said = command(tmp_path, "calibrate", "walk", "lab.toml", "--distances", "3")
    second = walk("\n", *re.search(r"--distances\s+\S+", said)[0].split())
    assert distances_m(second) == [*distances_m(first), 0.5]
    assert np.ptp(second["alpha_interval"]) < high - low


def test_two_points_give_no_interval(walk):
    result = walk("\n\n", "--distances", "1,2")
    assert (result["alpha_interval"], result["next_m"]) == (None, None)


def test_each_spot_has_its_own_shadowing(walk, tmp_path):
    save(tmp_path, 2, sim={"shadowing_db": 5.0})
    result = walk("\n" * 30, "--distances", "1,2,4," * 9 + "1,2,4")
    assert result["law"]["sigma_db"] == pytest.approx(5, abs=2)


def test_typed_distances_skips_and_slips(walk):
    result = walk("1,1\ntwo\n0\n210 cm\ns\n3\nq\n", "--distances", "1,2,4,8,16")
    assert distances_m(result) == [1.1, 2.1, 3]
    assert result["remaining_m"] == [8, 16]


@pytest.mark.parametrize(
    ("tx", "rx", "ends"),
    [
        (None, None, "ab"),
        ("b", None, "ba"),
        ("c", None, "cb"),
        (None, "a", "ba"),
        (None, "c", "ac"),
    ],
)
def test_an_end_that_is_not_named_is_one_of_the_first_two_nodes(tmp_path, tx, rx, ends):
    chosen = Walk(room(3), tmp_path / "walk.csv", Access(), tx, rx)
    assert (chosen.tx + chosen.rx, chosen.warnings) == (ends, [])


@pytest.mark.parametrize(
    ("walked_m", "left_m"),
    [([1.14], [2, 2, 4]), ([1.16], [1, 2, 2, 4]), ([1.8, 3.5], [1, 2]), ([1, 2, 2, 4, 4], [])],
)
def test_a_point_stands_for_one_planned_distance_within_15_percent(walked_m, left_m):
    assert remaining([1, 2, 2, 4], [SimpleNamespace(distance_m=m) for m in walked_m]) == left_m


def test_a_killed_walk_resumes(walk, tmp_path):
    words = [sys.executable, "-m", "sdrmaxlsp", "calibrate", "walk", "lab.toml", "--rx", "c"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdin.write(b"\n\n")
        process.stdin.flush()
        assert any(line.startswith(b"  1 m:") for line in process.stderr)
        process.send_signal(signal.SIGKILL)
    saved = (tmp_path / "walk.csv").read_text()
    result = walk("\n" * 9)
    assert distances_m(result) == [0.5, 1, 1.5, 2, 3, 4, 6, 8] and result["rx"] == "c"
    assert (tmp_path / "walk.csv").read_text().startswith(saved)
    assert walk("")["points"] == result["points"]


def test_a_walk_is_not_mixed_with_other_radios_or_settings(walk, tmp_path):
    walk("\n")
    saved = (tmp_path / "walk.csv").read_bytes()
    with pytest.raises(InputError, match="a walk from a to b"):
        walk("\n", "--rx", "c")
    with pytest.raises(InputError, match="not a survey"):
        check_survey_output(tmp_path / "walk.csv")
    save(tmp_path, 3, radio={"frequency_hz": 915e6})
    with pytest.raises(InputError, match="frequency_hz"):
        walk("\n")
    with pytest.raises(InputError, match="frequency_hz"):
        calibrated(room(3, radio={"frequency_hz": 915e6}), walk=tmp_path / "walk.csv")
    assert (tmp_path / "walk.csv").read_bytes() == saved


def test_a_users_own_column_is_not_lost(walk, tmp_path):
    walk("\n")
    header, row = (tmp_path / "walk.csv").read_text().splitlines()
    (tmp_path / "walk.csv").write_text(f"{header},remark\n{row},door open\n")
    assert distances_m(walk("\n")) == [0.5, 1]
    assert "door open" in (tmp_path / "walk.1.csv").read_text()


def test_the_profile_takes_the_two_radios_errors_out_of_the_walk(tmp_path):
    hidden = {"sim_tx_error_db": [3, -3], "sim_rx_error_db": [-2, 2]}
    testbed = room(2, kind="sim-iq", options=hidden)
    walked = Walk(testbed, tmp_path / "walk.csv", Access(repeats=2), None, None)
    assert walked.measure(1.0).rss_dbm == pytest.approx(-52, abs=0.3)
    walked.measure(6.0)
    law = calibrated(testbed, walk=walked.path).profile.law
    assert (law.alpha, law.rss_1m_dbm) == pytest.approx((3, -55), abs=0.3)


def test_format_1_still_opens_and_a_newer_one_is_refused(tmp_path):
    points, notes = read_walk(FORMAT_1)
    assert [point.distance_m for point in points] == [0.5, 1, 2, 4, 8, 150]
    assert points[-1].rss_dbm is None and not notes
    (path := tmp_path / "new.csv").write_text("distance_m,novel,format\n1,2,2\n")
    with pytest.raises(InputError, match="upgrade"):
        read_walk(path)


@given(st.integers(0, 2000), st.integers(0, 30), st.binary(max_size=12))
@settings(max_examples=50)
def test_any_bytes_give_a_walk_or_a_clear_error(tmp_path, start, length, junk):
    whole = FORMAT_1.read_bytes()
    start %= len(whole)
    (path := tmp_path / "any.csv").write_bytes(whole[:start] + junk + whole[start + length**2 :])
    try:
        assert all(point.distance_m > 0 for point in read_walk(path)[0])
    except InputError as error:
        assert "any.csv" in str(error)


@pytest.mark.pluto
@drivers_in_process()
def test_the_guides_commands_work_on_emulated_radios(tmp_path):
    guide = GUIDE.read_text().replace("--nodes 6", "--nodes 3")
    lines = re.findall(r"^    sdrmaxlsp (.*)", guide, re.MULTILINE)
    quickly = {"profile": ["--gain-step-db", 30], "beta": ["--target", "50%", "--packets", 7]}
    outputs = {}
    for words in map(shlex.split, lines):
        extra = ["--emulate", "pluto", "--transport", "local", "--json"] * (words[0] != "init")
        extra += ["--repeats", 2, *quickly.get(words[1], [])] * (words[0] == "calibrate")
        name = words[1] if words[0] == "calibrate" else words[0]
        outputs[name] = command(tmp_path, *words, *extra, typed="\n" * 8)
    law = read_profile(tmp_path / "calibration.json").law
    assert law.alpha == pytest.approx(3, abs=0.05) and len(law.points) == 8
    result = json.loads(outputs["run"])
    assert result["calibrated"] and result["feasible"] and result["optimum"]["proven"]
    assert not any("uncalibrated" in text or "guess" in text for text in result["warnings"])
    proposed_db = json.loads(outputs["beta"])["beta_db"]
    assert load_testbed(tmp_path / "lab.toml").channel.beta_db == proposed_db != 6
