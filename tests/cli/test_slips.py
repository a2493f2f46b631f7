"""Slips at the command line get a remedy, and no option is silently ignored."""

import json
import os
from dataclasses import replace

import pytest

import sdrmaxlsp
from sdrmaxlsp.testbed.save import check_savable


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("runn", "did you mean 'run'"),
        ("calibrate walk.csv", "did you mean 'walk'"),
        ("run --slot-s 0.01", "add --slots timed"),
    ],
)
def test_a_slip_is_refused_with_its_remedy(cli, arguments, remedy):
    assert remedy in cli(*arguments.split(), status=2).stderr


def test_a_table_given_as_the_testbed(tmp_path):
    (tmp_path / "nodes.csv").write_text("node,x_m,y_m\na,0,0\n")
    with pytest.raises(sdrmaxlsp.InputError, match=r"give the testbed's \.toml file"):
        sdrmaxlsp.load_testbed(tmp_path / "nodes.csv")


def test_captures_from_a_simulator_without_samples(tmp_path):
    result = sdrmaxlsp.run(captures=str(tmp_path), optimum=False)
    assert any("no captures were kept" in warning for warning in result.warnings)


def test_a_survey_of_two_radios_can_be_named_though_it_has_no_slope(tmp_path):
    (tmp_path / "rss.csv").write_text("tx,rx,rss_dbm\na,b,-70\nb,a,-70\n")
    nodes = [{"node": n, "x_m": x, "y_m": 0, "radio": "pluto"} for n, x in (("a", 0), ("b", 10))]
    channel, sim = {"noise_dbm": -100, "beta_db": 6}, {"rss": str(tmp_path / "rss.csv")}
    testbed = sdrmaxlsp.load_testbed({"nodes": nodes, "channel": channel, "sim": sim})
    assert testbed.law_source == "assumed"
    assert (testbed.channel.alpha, testbed.channel.rss_1m_dbm) == pytest.approx((3, -40))


def test_tuning_where_no_link_is_viable_says_so(cli, tmp_path):
    cli("init", "--radio", "sim", "--nodes", 2)
    path = tmp_path / "testbed.toml"
    path.write_text(path.read_text().replace("beta_db = 6.0", "beta_db = 90.0"))
    assert "no link was ever chosen" in cli("tune", path, "--runs", 20).stdout


def test_a_read_only_testbed_is_refused_before_it_is_tuned(tmp_path, monkeypatch):
    # Root may write anything, so the file's mode would not show it.
    monkeypatch.setattr(os, "access", lambda path, _: path != tmp_path)
    with pytest.raises(sdrmaxlsp.InputError, match="read-only"):
        check_savable(replace(sdrmaxlsp.load_testbed(), path=tmp_path / "testbed.toml"))


def test_json_survives_a_protocol_that_prints_and_a_folder_name_that_is_not_utf8(cli, tmp_path):
    (tmp_path / "noisy.py").write_text(
        "from sdrmaxlsp import Protocol, Sense\n"
        "class Noisy(Protocol):\n"
        "    def sender(self, end):\n"
        "        print('debugging')\n"
        "        yield Sense(0)\n"
        "        return False\n"
    )
    out = os.fsdecode(b"caf\xe9")
    done = cli("run", "--protocol", "noisy.py", "--no-optimum", "--out", out, "--json")
    assert json.loads(done.stdout)["record"] == r"caf\xe9"
    assert "debugging" in done.stderr


def test_a_table_of_pairs_needs_positions_to_be_fitted(cli, tmp_path):
    (tmp_path / "rss.csv").write_text("tx,rx,rss_dbm\na,b,-70\nb,a,-71\n")
    assert "--nodes" in cli("calibrate", "fit", "rss.csv", status=2).stderr


@pytest.mark.parametrize(("columns", "shown"), [("80", True), ("40", False)])
def test_a_survey_shows_its_matrix_only_where_the_numbers_stay_whole(cli, columns, shown):
    cli("init", "--radio", "sim", "--nodes", 8)
    terminal = os.environ | {"TTY_COMPATIBLE": "1", "TERM": "xterm", "COLUMNS": columns}
    said = cli("survey", "testbed.toml", "--out", "rss.csv", env=terminal).stdout
    assert ("Received dBm" in said) == shown
    assert "Wrote rss.csv" in said


def test_a_walk_aimed_at_another_file_asks_for_another_name(cli, tmp_path):
    cli("init", "--radio", "sim", "--nodes", 2)
    (tmp_path / "nodes.csv").write_text("node,x_m,y_m\na,0,0\n")
    done = cli("calibrate", "walk", "testbed.toml", "--out", "nodes.csv", status=2)
    assert "give another --out" in done.stderr
