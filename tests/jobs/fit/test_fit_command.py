"""``calibrate fit`` as a user runs it."""

import csv
import json

import pytest

WALK = "distance_m,rss_dbm\n0.5,-31.5\n1,-41.25\n2,-48.5\n4.5,-61\n8,-66.75\n16,-77.5\n"


@pytest.fixture(autouse=True)
def walk(tmp_path):
    (tmp_path / "walk.csv").write_text(WALK)


def test_json_table_and_plot_agree(cli, tmp_path):
    outputs = ("--plot", "fit.svg", "--out", "levels.csv")
    done = cli("calibrate", "fit", "walk.csv", "--json", "--at", 3, "--at", 50, *outputs)
    result = json.loads(done.stdout)
    assert result["alpha"] == pytest.approx(3.016, abs=1e-3)
    assert result["rss_1m_dbm"] == pytest.approx(-40.54, abs=1e-2)
    assert (result["used"], result["skipped"], len(result["warnings"])) == (6, 0, 1)
    assert [level["extrapolated"] for level in result["thresholds"]] == [False, True]
    saved = csv.DictReader((tmp_path / "levels.csv").read_text().splitlines())
    assert [float(row["threshold_dbm"]) for row in saved] == pytest.approx(
        [level["threshold_dbm"] for level in result["thresholds"]], abs=1e-3
    )
    assert "α = 3.02" in (tmp_path / "fit.svg").read_text("utf-8")


def test_the_terminal_shows_what_was_used_and_the_thresholds(cli):
    shown = cli("calibrate", "fit", "walk.csv", "--detection", 0.95).stdout
    for words in ("column 1 ('distance_m'), in m", "Used 6 readings", "3.016", "95% of the time"):
        assert words in shown


@pytest.mark.parametrize("options", [("--out", "walk.csv", "--force"), ("--plot", "old.png")])
def test_no_file_is_overwritten(cli, tmp_path, options):
    (tmp_path / "old.png").write_text(WALK)
    cli("calibrate", "fit", "walk.csv", *options, status=2)
    assert (tmp_path / options[1]).read_text() == WALK
