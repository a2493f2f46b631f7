"""``sdrmaxlsp run`` as scripts and people meet it."""

import json
import math
import pkgutil
import subprocess
import sys

import pytest

import sdrmaxlsp
from sdrmaxlsp.cli import commands

GOOD = """format = 1
nodes = "nodes.csv"
links = "links.csv"

[channel]
noise_dbm = -100.0
beta_db = 6.0
alpha = 3.0
rss_1m_dbm = -30.0
"""
FILES = {
    "lab.toml": GOOD,
    "nodes.csv": "node,x_m,y_m,z_m\na,0,0,0\nb,1,0,0\nc,50,0,0\nd,51,0,0\n",
    "links.csv": "link,tx,rx\nab,a,b\ncd,c,d\n",
}
MISTAKES = [
    ("lab.toml", "beta_db", "bata_db", ["lab.toml, line 7", "bata_db", "beta_db"]),
    ("lab.toml", "-100.0", "nan", ["lab.toml, line 6", "noise_dbm", "finite"]),
    ("lab.toml", "format = 1", "format = 2", ["lab.toml, line 1", "newer", "upgrade"]),
    ("lab.toml", "links.csv", "gone.csv", ["lab.toml, line 3", "gone.csv"]),
    ("lab.toml", "6.0", "6,0", ["lab.toml", "line 7", "TOML"]),
    ("lab.toml", "[channel]", "[protocol.maxlsp]\npsi = 2\n[channel]", ["line 6", "psi"]),
    ("nodes.csv", "d,51", "c,51", ["nodes.csv, line 5", "duplicate", "'c'"]),
    ("nodes.csv", "d,51", "d,50", ["nodes.csv, line 5", "c and d", "same position"]),
    ("nodes.csv", "b,1", "b,NaN", ["nodes.csv, line 3", "x_m"]),
    ("links.csv", "c,d", "c,e", ["links.csv, line 3", "unknown node 'e'"]),
    ("links.csv", "c,d", "c,c", ["links.csv, line 3", "itself"]),
    ("links.csv", "cd,", "ab,", ["links.csv, line 3", "duplicate", "'ab'"]),
]


@pytest.fixture
def folder(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.mark.parametrize(("name", "right", "wrong", "words"), MISTAKES)
def test_a_mistake_is_named_with_its_file_and_place(folder, name, right, wrong, words):
    (folder / name).write_text(FILES[name].replace(right, wrong))
    with pytest.raises(sdrmaxlsp.InputError) as caught:
        sdrmaxlsp.run(folder / "lab.toml")
    assert [word for word in words if word not in str(caught.value)] == []


def test_bad_input_exits_2_and_leaves_stdout_empty(folder, cli):
    (folder / "links.csv").write_text("link,tx,rx\nab,a,a\n")
    done = cli("run", "lab.toml", "--json", "--out", "record", status=2)
    assert (done.stdout, "links.csv, line 2" in done.stderr) == ("", True)
    assert not (folder / "record").exists()
    assert "absent.toml: no such file" in cli("run", "absent.toml", status=2).stderr


def test_the_main_job_gives_one_answer_to_the_command_and_to_python(shared_data, cli):
    room = shared_data / "rooms" / "iotlab-strasbourg" / "testbed.toml"
    answer = json.loads(cli("run", room, "--seed", 3, "--json").stdout)
    assert (answer["optimum"]["size"], answer["optimum"]["proven"]) == (5, True)
    assert answer["selected"] == list(answer["sinr_db"]) != []
    assert answer["feasible"]
    assert 0 < answer["slots_on_air"] < answer["slots"] / 20
    assert answer["protocol_seconds"] > 0
    assert "guarantee does not apply" in " ".join(answer["warnings"])
    assert sdrmaxlsp.run(room, seed=3, optimum=False).sinr_db == answer["sinr_db"]


def test_the_table_gives_margins_reasons_slots_and_the_optimum(cli):
    text = cli("run").stdout
    result = sdrmaxlsp.run()
    assert len(result.selected) > 2
    for name, link in result.links.items():
        (row,) = (line for line in text.splitlines() if line.split()[:1] == [name])
        assert (f"{result.sinr_db[name] - 6:+.1f}" if link.chosen else link.reason) in row
    assert f"Slots: {result.slots:,}" in text
    assert f"Optimum: {result.optimum.size} (proven)" in text


def test_names_stay_text_in_the_terminal(folder, cli):
    inline = 'links = [{ link = "[red]\\u001b[2J", tx = "a", rx = "b" }]'
    (folder / "lab.toml").write_text(GOOD.replace('links = "links.csv"', inline))
    text = cli("run", "lab.toml").stdout
    assert "[red]\\x1b[2J" in text
    assert "\x1b" not in text


def test_help_lists_every_command(cli):
    text = cli("--help").stdout
    assert all(f"  {module.name} " in text for module in pkgutil.iter_modules(commands.__path__))


def test_the_simulator_needs_no_vendor_library():
    program = (
        "import sys; sys.modules.update(adi=None, iio=None, uhd=None); import sdrmaxlsp; "
        "print(len(sdrmaxlsp.run(optimum=False).selected))"
    )
    assert int(subprocess.check_output([sys.executable, "-c", program])) > 2


def test_the_public_names_exist():
    assert all(getattr(sdrmaxlsp, name).__module__ for name in sdrmaxlsp.__all__)


def test_a_signal_that_clips_is_still_measured_within_1_db_and_replays(folder, cli):
    (folder / "nodes.csv").write_text("node,x_m,y_m,radio\na,0,0,sim-iq\nb,0.3,0,sim-iq\n")
    (folder / "links.csv").write_text("link,tx,rx\nab,a,b\n")
    result = sdrmaxlsp.run(folder / "lab.toml", out=folder / "record")
    assert result.sinr_db["ab"] == pytest.approx(70 - 30 * math.log10(0.3), abs=1)
    assert "clips at data power" in " ".join(result.warnings)
    assert json.loads(cli("replay", "record", "--json").stdout)["sinr_db"] == result.sinr_db


def test_a_numbered_node_is_found_however_a_spreadsheet_wrote_its_number(folder):
    (folder / "nodes.csv").write_text("node,x_m,y_m\n1,0,0\n02,1,0\n3,5,0\n03,6,0\n")
    (folder / "links.csv").write_text("link,tx,rx\nab,1.0,2E+00\ncd,03,3\n")
    links = sdrmaxlsp.load_testbed(folder / "lab.toml").links
    assert [(link.tx, link.rx) for link in links] == [("1", "02"), ("03", "3")]
    (folder / "links.csv").write_text("link,tx,rx\nab,1,3.0\n")
    with pytest.raises(sdrmaxlsp.InputError, match=r"unknown node '3\.0'"):
        sdrmaxlsp.load_testbed(folder / "lab.toml")
