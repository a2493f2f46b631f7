"""In a measured room without coordinates, each job works, or says what needs a length."""

import json

import numpy as np
import pytest

import sdrmaxlsp
from sdrmaxlsp.errors import InputError
from support.survey_rooms import command, layout

LINKS = [{"link": tx + rx, "tx": tx, "rx": rx} for tx, rx in ("ab", "cd", "ef")]
REMEDY = "no coordinates; give every node x_m and y_m, or lat and lon"
TOML = """format = 1
nodes = "nodes.csv"
links = "links.csv"
channel = { noise_dbm = -100, beta_db = 6 }
sim = { rss = "room.csv" }
"""


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sdrmaxlsp.matrix(layout(), out="room.csv")
    (tmp_path / "nodes.csv").write_text("node\n" + "\n".join("abcdef"))
    (tmp_path / "links.csv").write_text("link,tx,rx\nab,a,b\ncd,c,d\nef,e,f")
    (path := tmp_path / "lab.toml").write_text(TOML)
    return path


def placed():
    return layout(links=LINKS, sim={"rss": "room.csv"})


@pytest.mark.parametrize("protocol", ["guarded", "csma", "optimum"])
def test_a_protocol_that_needs_no_length_decides_as_it_does_with_them(lab, protocol):
    bare, full = (sdrmaxlsp.run(one, protocol=protocol) for one in (lab, placed()))
    assert (bare.sinr_db, bare.slots, bare.optimum) == (full.sinr_db, full.slots, full.optimum)
    assert {link.length_m for link in bare.links.values()} == {None}
    assert not [text for text in bare.warnings if "law" in text]


def test_its_record_replays_and_is_explained_and_drawn(lab, tmp_path):
    assert "length" not in command(tmp_path, "run", lab, "--protocol", "guarded", "--out", "run")
    assert json.loads(command(tmp_path, "replay", "run", "--json"))["reproduced"]
    assert " m away" not in command(tmp_path, "replay", "run", "--explain", "cd")
    assert sdrmaxlsp.load_record("run").plot().axes[0].get_xlabel() == "receiver"


@pytest.mark.parametrize(
    "job",
    [
        sdrmaxlsp.run,
        sdrmaxlsp.tune,
        sdrmaxlsp.schedule,
        lambda lab: sdrmaxlsp.run(lab, protocol="greedy", parameters={"separation": 2}),
        lambda lab: sdrmaxlsp.run(lab, constants="tuned"),
        lambda lab: sdrmaxlsp.run(lab, parameters={"channel.alpha": 1.8}),
        lambda lab: sdrmaxlsp.calibrate(lab, anchor="law"),
    ],
)
def test_what_needs_a_length_says_so(lab, job):
    with pytest.raises(InputError, match=REMEDY):
        job(lab)


@pytest.mark.parametrize(
    "read",
    [lambda _, end: end.length_m, lambda own, _: own.shortest_m, lambda own, _: own.law_mw(2)],
)
def test_a_users_protocol_gets_no_made_up_length_or_law(lab, read):
    class Reads(sdrmaxlsp.Protocol):
        def sender(self, end):
            yield sdrmaxlsp.Wait(0)
            return read(self.setting, end) > 0

    with pytest.raises(InputError, match=rf"coordinates.py, line \d+: .*{REMEDY}"):
        sdrmaxlsp.run(lab, protocol=Reads)


def test_a_survey_made_without_coordinates_holds_once_they_are_given(lab):
    surveyed = sdrmaxlsp.survey(lab, out="own.csv")
    assert np.nanmax(abs(surveyed.rss_dbm - sdrmaxlsp.matrix(lab).array)) < 0.4
    result = sdrmaxlsp.run(layout(links=LINKS, sim={"rss": "own.csv"}))
    assert result.optimum.proven


def test_the_other_jobs_work(lab):
    assert sdrmaxlsp.traffic(lab, duration=200).delivered
    assert sdrmaxlsp.schedule(lab, protocol="guarded").complete
    assert sdrmaxlsp.calibrate(lab, repeats=2, gain_step_db=20).profile.law is None
    checked = sdrmaxlsp.check(lab, survey="room.csv")
    assert (checked.path_loss["holds"], checked.reciprocity["holds"]) == (None, True)


def test_real_radios_need_none_for_their_first_survey_but_a_rehearsal_does():
    nodes = [{"node": name, "radio": "pluto"} for name in "ab"]
    testbed = sdrmaxlsp.load_testbed({"nodes": nodes, "channel": {"noise_dbm": -99, "beta_db": 6}})
    with pytest.raises(InputError, match=rf"{REMEDY}, or name a measured matrix as \[sim\] rss"):
        sdrmaxlsp.scan(testbed, emulate="pluto")
