"""``sweep --again``: a folder that is handed on repeats by itself, and owns up to a difference."""

import io
import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import sdrmaxlsp
from sdrmaxlsp import InputError
from sdrmaxlsp.cli.main import group
from sdrmaxlsp.testbed.layouts import generate
from support import STORED
from support.cells import cells
from support.survey_rooms import layout, save

QUICK = {"jobs": 1, "plot": False}
COIN = """import pathlib
from sdrmaxlsp import Protocol, Sense
pathlib.Path("ran").touch()
class Coin(Protocol):
    def sender(self, end):
        yield Sense(0)
        return end.rng.random() < 0.6
"""


@pytest.fixture(autouse=True)
def at_home(tmp_path, monkeypatch):
    (tmp_path / "home").mkdir()
    monkeypatch.chdir(tmp_path / "home")


@pytest.fixture
def hand_over(tmp_path, monkeypatch):
    """Move the sweep away, and delete everything else."""

    def move():
        shutil.move("sweep", tmp_path / "their copy")
        monkeypatch.chdir(tmp_path)
        shutil.rmtree("home")
        return Path("their copy")

    return move


def again(folder="sweep", **options):
    return sdrmaxlsp.sweep(again=folder, **QUICK, **options)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_a_grown_sweep_with_every_kind_of_input_repeats_from_its_folder_alone(hand_over):
    for folder in ("lab", "one", "two"):
        Path(folder).mkdir()
    Path("lab/links.csv").write_text("link,tx,rx\nab,a,b\ncd,c,d\n")
    for folder, dbm in (("one", -70), ("two", -60)):
        Path(folder, "t.csv").write_text(f"time_s,power_dbm\n0,-100\n0.3,{dbm}\n0.32,-100\n9,-100")
    Path("moves.csv").write_text("time_s,tx,rx,rss_dbm\n0,a,b,-57\n0.5,a,b,-99\n")
    lab = save(Path("lab"), 4, links="links.csv")
    sdrmaxlsp.calibrate(lab, out="p.json")
    sdrmaxlsp.survey(lab, out="rss.csv")
    traces = [{"trace": "../one/t.csv"}, {"trace": str(Path("two/t.csv").absolute())}]
    sim = {"rss": "../rss.csv", "rss_over_time": "../moves.csv", "interference": traces}
    save(Path("lab"), 4, links="links.csv", sim=sim)
    Path("coin.py").write_text(COIN)
    shared = {"calibration": "p.json", "outage_s": 1, **QUICK}
    sdrmaxlsp.sweep(lab, protocol="coin.py:Coin", seeds=2, **shared)
    first = sdrmaxlsp.sweep(lab, protocol="greedy", layout="line", links=3, seeds=1, **shared)
    assert any(row["outage"] for row in first.runs)

    second = again(folder := hand_over())
    assert (second.reproduced, second.difference, second.ran) == (True, None, 4)
    summary = Path("their copy-again/summary.csv").read_bytes()
    assert summary == (folder / "summary.csv").read_bytes()


def half_on(gains, weights):
    return np.arange(len(weights)) % 2 == 0


def test_what_a_program_made_is_kept_too(hand_over):
    changed = sdrmaxlsp.load_testbed(save(Path(), 4, links="all"))
    changed = replace(changed, links=changed.links[:2], path=Path("lab.toml").rename("own.toml"))
    drawn = replace(generate("uniform", 3, 5), path=Path("drawn.toml"))
    first = sdrmaxlsp.sweep(cells(2), changed, drawn, protocol=half_on, seeds=1, **QUICK)
    assert not first.warnings and again(hand_over()).reproduced


def test_traffic_repeats_with_its_options(hand_over):
    options = {"load": [0.3, 0.9], "duration": 150, "arrivals": "bursty", "queue_limit": 3}
    sdrmaxlsp.sweep(cells(2), protocol="tdma", seeds=1, **options, **QUICK)
    folder = hand_over()
    assert again(folder).reproduced
    edit(folder / "sweep-inputs/settings.json", '"queue_limit": 3', '"queue_limit": 30')
    assert "protocol tdma" in again(folder).difference


def test_what_cannot_be_copied_is_said_at_once_and_refused_later():
    room = replace(sdrmaxlsp.load_testbed(cells(1)), rss_mw=np.full((2, 2), 1e-6))
    swept = sdrmaxlsp.sweep(room, protocol="greedy", seeds=1, **QUICK)
    assert "--again cannot repeat" in swept.warnings[0]
    with pytest.raises(InputError, match="holds no copy of testbed lab"):
        again()


@pytest.mark.parametrize(
    ("file", "old", "new", "difference"),
    [
        ("sweep-inputs/testbeds/lab/testbed.toml", "alpha = 3.0", "alpha = 3.1", "least_margin_db"),
        ("journal.jsonl", '"sinr_db":{"a0"', '"sinr_db":{"a1"', "the chosen links"),
        ("summary.csv", ",1,0,0,1.0,", ",1,0,0,2.0,", "meeting_beta was 2.0 and is 1.0"),
        ("runs.csv", "lab,", "hall,", "no such run"),
    ],
)
def test_a_difference_is_found_wherever_it_lies(file, old, new, difference):
    sdrmaxlsp.sweep(cells(2), protocol="greedy", seeds=1, **QUICK)
    edit(Path("sweep", file), old, new)
    found = again()
    assert found.reproduced is False and difference in found.difference
    assert any("changed after the sweep" in one for one in found.warnings) == ("toml" in file)


def test_a_table_that_leaves_out_or_repeats_a_run_is_not_reproduced():
    sdrmaxlsp.sweep(cells(2), protocol="greedy", seeds=2, **QUICK)
    header, first, second = (table := Path("sweep/runs.csv")).read_text().splitlines()
    for rows, count in (([first], 0), ([first, second, second], 2)):
        table.write_text("\n".join([header, *rows]))
        assert f"seed 1: has {count} rows" in again().difference
    table.unlink()
    assert "runs.csv is missing" in again().warnings[0]


@pytest.mark.parametrize("more", [{}, {"load": 0.5}])
def test_a_file_of_arrivals_is_refused_before_anything_is_written(more):
    Path("arrivals.csv").write_text("slot,link\n0,a0\n")
    with pytest.raises(InputError, match="no load to sweep; give one of poisson"):
        sdrmaxlsp.sweep(cells(1), arrivals="arrivals.csv", **more, **QUICK)
    assert not Path("sweep").exists()


def test_a_folder_from_windows_and_another_numpy_still_repeats():
    sdrmaxlsp.sweep(cells(2), protocol="greedy", seeds=2, **QUICK)
    edit(Path("sweep/sweep-inputs/settings.json"), f'"{np.__version__}"', '"1.0"')
    for path in filter(Path.is_file, Path("sweep").rglob("*")):
        path.write_text(
            path.read_text().replace(",true", ",TRUE" if "csv" in path.name else ",true"),
            "utf-8-sig",
            newline="\r\n",
        )
    found = again()
    assert found.reproduced and "made with numpy 1.0" in found.warnings[0]


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_the_folders_code_runs_only_with_consent(monkeypatch, capsys):
    Path("coin.py").write_text(COIN + "# asked\n")
    sdrmaxlsp.sweep(links=2, protocol="coin.py", seeds=1, **QUICK)
    (copy,) = Path("sweep").rglob("coin.py")
    edit(copy, "# asked", "# not yet loaded")
    Path("ran").unlink()
    line = "sweep --again sweep --jobs 1 --no-plot"
    for stdin, cause in ((io.StringIO("y\n"), "add --yes"), (Terminal("\n"), "nothing was run")):
        monkeypatch.setattr(sys, "stdin", stdin)
        with pytest.raises(InputError, match=cause):
            group(line.split(), standalone_mode=False)
        assert str(copy) in capsys.readouterr().err
    assert not Path("ran").exists() and not Path("sweep-again").exists()
    monkeypatch.setattr(sys, "stdin", Terminal("y\n"))
    group(line.split(), standalone_mode=False)
    assert "Reproduced: all 1 runs" in capsys.readouterr().out and Path("ran").exists()
    printed = json.loads(CliRunner().invoke(group, f"{line} --yes --json").stdout)
    assert (printed["reproduced"], printed["difference"], printed["ran"]) == (True, None, 1)


def test_real_radios_need_more_than_consent_to_code(monkeypatch):
    lab = layout(2, kind="pluto", links=[{"link": "ab", "tx": "a", "rx": "b"}])
    sdrmaxlsp.sweep(lab, protocol="csma", emulate="sim", seeds=1, **QUICK)
    edit(Path("sweep/sweep-inputs/settings.json"), '"emulate": "sim"', '"emulate": null')
    monkeypatch.setattr("sdrmaxlsp.jobs.sweep.runner.Batch.run", lambda *_, **__: pytest.fail())
    for flags, remedy in (("--yes", "add --on-air"), ("--on-air", "add --yes")):
        with pytest.raises(InputError, match=remedy):
            CliRunner().invoke(group, f"sweep --again sweep {flags}", catch_exceptions=False)


def test_a_folder_that_cannot_prove_anything_is_refused():
    with pytest.raises(InputError, match="or earlier, which kept no inputs"):
        again(STORED)
    sdrmaxlsp.sweep(cells(1), protocol="greedy", seeds=1, **QUICK)
    for options, cause in (
        ({"out": "sweep"}, "holds runs already"),
        ({"seeds": 3}, "take --seeds"),
    ):
        with pytest.raises(InputError, match=cause):
            again(**options)
    settings = Path("sweep/sweep-inputs/settings.json")
    shutil.copytree("sweep/sweep-inputs/testbeds/lab", "lab")
    for old, new, cause in (
        ("sweep-inputs/testbeds/lab", "../lab", "outside the sweep's folder"),
        ('"format": 1', '"format": 2', "upgrade sdrmaxlsp"),
        ("{", "", "restore it"),
    ):
        edit(settings, old, new)
        with pytest.raises(InputError, match=cause):
            again()
