"""``sdrmaxlsp schedule``."""

import json

import pytest

from sdrmaxlsp import load_testbed
from sdrmaxlsp.jobs.schedule.rounds import PATIENCE, serve_all
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.records.verdicts import true_instance
from sdrmaxlsp.testbed.definition import SimSettings
from sdrmaxlsp.testbed.layouts import generate

ONE_TOO_LONG = """format = 1
nodes = [
  { node = "a", x_m = 0, y_m = 0 }, { node = "b", x_m = 1, y_m = 0 },
  { node = "c", x_m = 0, y_m = 3 }, { node = "d", x_m = 90, y_m = 3 },
]
links = [{ link = "near", tx = "a", rx = "b" }, { link = "far", tx = "c", rx = "d" }]
[channel]
noise_dbm = -90
beta_db = 6
alpha = 3
rss_1m_dbm = -30
"""


@pytest.mark.parametrize("protocol", ["maxlsp", "csma", "flashlinq", "strongest"])
def test_each_link_is_served_once_in_sets_that_are_feasible_in_one_room(protocol):
    testbed = generate("uniform", 14, 5, sim=SimSettings(shadowing_db=6, ideal=True))
    full = serve_all(testbed, RunOptions(protocol=protocol, seed=9))
    numbers = {link.name: number for number, link in enumerate(testbed.links)}
    assert full.complete and full.length == len(full.sets) > 1
    assert sorted(name for links in full.sets for name in links) == sorted(numbers)
    instance = true_instance(testbed, 9)
    assert all(instance.feasible([numbers[name] for name in links]) for links in full.sets)


def test_a_link_that_can_never_be_served_is_named(cli, tmp_path):
    (tmp_path / "lab.toml").write_text(ONE_TOO_LONG)
    full = json.loads(cli("schedule", "lab.toml", "--protocol", "csma", "--json").stdout)
    assert (full["length"], full["complete"], list(full["sets"][0])) == (1, False, ["near"])
    assert "can never be served: alone on the air it has 1." in full["unserved"]["far"]
    assert "INCOMPLETE: 1 of 2 links" in cli("schedule", "lab.toml").stdout


def test_a_protocol_that_never_chooses_ends(tmp_path):
    path = tmp_path / "shy.py"
    path.write_text(
        "from sdrmaxlsp import Outcome, Protocol\n"
        "class Shy(Protocol):\n"
        "    def sender(self, end):\n"
        "        yield from ()\n"
        "        return Outcome(False, 'too shy')\n"
    )
    full = serve_all(load_testbed(), RunOptions(protocol=str(path)))
    assert (full.length, full.runs, len(full.unserved)) == (0, PATIENCE, 8)
    assert full.unserved["a12"].endswith("too shy")
