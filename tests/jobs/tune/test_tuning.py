"""``tune`` and ``run --constants tuned``."""

import json
from dataclasses import replace
from importlib import resources

import msgspec
import numpy as np
import pytest
import tomlkit

import sdrmaxlsp
from sdrmaxlsp.jobs.run.experiment import execute
from sdrmaxlsp.jobs.tune.search import Search
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.testbed.layouts import CHANNEL, generate
from support.cells import cells

BUILTIN = resources.files("sdrmaxlsp.testbed").joinpath("builtin_lab.toml").read_text()

HIDDEN_SENDERS = """format = 1
nodes = [
    { node = "a", x_m = 0, y_m = 0 }, { node = "b", x_m = 1, y_m = 0 },
    { node = "c", x_m = 3, y_m = 0 }, { node = "d", x_m = 2, y_m = 0 },
]
links = [{ link = "ab", tx = "a", rx = "b" }, { link = "cd", tx = "c", rx = "d" }]
channel = { noise_dbm = -100, beta_db = 6, alpha = 3, rss_1m_dbm = -40 }
sim = { rss = "rss.csv" }
"""


def test_in_strasbourg_tuned_constants_double_the_links_and_hold_on_other_seeds(shared_data, cli):
    room = shared_data / "rooms" / "iotlab-strasbourg" / "testbed.toml"
    tuning = json.loads(cli("tune", room, "--runs", 60, "--json").stdout)
    assert tuning["reached"]
    assert tuning["tuned"]["mean_links"] >= 2 * tuning["proof"]["mean_links"]
    constants = {key: tuning["tuned"][key] for key in ("separation", "affectance_budget")}
    testbed = sdrmaxlsp.load_testbed(room)
    runs = [sdrmaxlsp.run(testbed, seed=n, parameters=constants, optimum=False) for n in range(60)]
    assert np.mean([result.feasible for result in runs]) >= 0.95


def test_saved_constants_are_the_default_and_the_file_keeps_its_comments(cli, tmp_path):
    path = tmp_path / "lab.toml"
    path.write_text(BUILTIN, newline="\r\n")
    before = path.read_bytes()
    tuning = json.loads(cli("tune", path, "--runs", 20, "--save", "--json").stdout)
    assert path.read_bytes().startswith(before)
    tuned, proof = sdrmaxlsp.run(path), sdrmaxlsp.run(path, constants="proof")
    assert tuned.constants["separation"] == tuning["tuned"]["separation"]
    assert "outside the proof" in " ".join(tuned.warnings)
    assert proof.guarantee.applies
    assert len(tuned.selected) > len(proof.selected)
    assert "tune again" in " ".join(sdrmaxlsp.run(path, power="adaptive").warnings)
    assert "tune again" not in " ".join(tuned.warnings)
    path.write_text(path.read_text().replace("x_m = 64.2", "x_m = 64.9"))
    assert "other links, positions or β" in " ".join(sdrmaxlsp.run(path).warnings)


def test_saving_keeps_the_constants_of_other_variants(tmp_path):
    def table(separation, **variant):
        return {"separation": separation, "affectance_budget": 0.25, **variant}

    def used(**variant):
        result = sdrmaxlsp.run(path, optimum=False, **variant)
        return result.constants["separation"], "tune again" in " ".join(result.warnings)

    earlier = table(77, duplex="full") | {"others": [table(88), table(99, power="adaptive")]}
    (path := tmp_path / "lab.toml").write_text(tomlkit.dumps(cells(1, tuned=earlier)))
    found = sdrmaxlsp.tune(path, runs=20, save=True).tuned.separation
    assert used() == (found, False) and len(sdrmaxlsp.load_testbed(path).tuned.others) == 2
    assert used(duplex="full") == (77, False) and used(power="adaptive") == (99, False)
    assert used(duplex="full", power="adaptive") == (found, True)


def test_a_run_tunes_for_itself_where_the_proof_does_not_exist():
    channel = msgspec.structs.replace(CHANNEL, alpha=1.8)
    testbed = generate("line", 4, spacing_m=60, channel=channel)
    result = sdrmaxlsp.run(testbed, constants="tuned")
    assert result.feasible
    assert len(result.selected) == 4
    assert not result.guarantee.applies


def test_it_says_so_and_saves_nothing_when_no_constants_will_do(cli, tmp_path):
    (tmp_path / "lab.toml").write_text(HIDDEN_SENDERS)
    pairs = "".join(f"{tx},{rx},-40\n{rx},{tx},-40\n" for tx in "ac" for rx in "bd")
    (tmp_path / "rss.csv").write_text("tx,rx,rss_dbm\n" + pairs)
    said = cli("tune", "lab.toml", "--runs", 20, "--save").stdout
    assert "NOT REACHED" in said
    assert (tmp_path / "lab.toml").read_text() == HIDDEN_SENDERS


def test_a_lower_target_buys_more_links():
    testbed = generate("uniform", 12, 2, spacing_m=3)
    strict, lax = (
        Search.on(testbed, RunOptions(), execute, 0).best(target, 30) for target in (0.99, 0.2)
    )
    assert strict.reached
    assert lax.reached
    assert lax.score.links > strict.score.links
    assert lax.score.share < strict.score.share


def test_there_is_no_twin_of_a_room_that_nobody_measured():
    unknown = replace(generate("line", 2), law_source="assumed")
    with pytest.raises(sdrmaxlsp.InputError, match="survey"):
        Search.on(unknown, RunOptions(), execute, 0)


@pytest.mark.parametrize("target", ["95", "0", "nan", "high"])
def test_a_target_must_be_a_probability(cli, target):
    assert "0.95 or as 95%" in cli("tune", "lab.toml", "--target", target, status=2).stderr
