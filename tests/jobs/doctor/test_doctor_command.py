"""``sdrmaxlsp doctor`` as a user runs it. Its "hardware" is emulated, on loopback."""

import json
import os
import re
import socket
import subprocess
import sys

import pytest
import tomlkit

from sdrmaxlsp.console import make_console
from sdrmaxlsp.controller.slots.clocks import STRAYED
from sdrmaxlsp.controller.slots.timed_check import NodeTiming, Timing
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.doctor.clocks import problems_by_node
from sdrmaxlsp.jobs.doctor.examine import MAX_NODES, examine_testbed
from sdrmaxlsp.jobs.setup.firmware import write_firmware
from sdrmaxlsp.sim_backend.emulated.lab import EmulatedLab
from sdrmaxlsp.testbed.file import load_testbed
from sdrmaxlsp.testbed.opening import radio_specs
from sdrmaxlsp.views.terminal.doctor import print_diagnosis
from sdrmaxlsp.wire.keys import make_keys
from support.doctor_bench import found, square


@pytest.fixture
def closed_port():
    """A port that this test holds, and on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@pytest.fixture
def no_libraries(tmp_path):
    """An environment in which the vendors' modules fail as they do without their C libraries."""
    (tmp_path / "broken").mkdir()
    for module in ("iio", "uhd"):
        (tmp_path / "broken" / f"{module}.py").write_text("raise OSError('no such library')")
    return os.environ | {"PYTHONPATH": str(tmp_path / "broken")}


def write_testbed(folder, nodes, **tables):
    rows = [{"x_m": i, "y_m": 0, "radio": "pluto", **node} for i, node in enumerate(nodes)]
    channel = {"noise_dbm": -100, "beta_db": 6}
    data = {"format": 1, "nodes": rows, "channel": channel, **tables}
    (folder / "testbed.toml").write_text(tomlkit.dumps(data))


def test_with_no_testbed_a_missing_library_is_a_warning_with_its_install_line(cli, no_libraries):
    report = json.loads(cli("doctor", "--json", env=no_libraries).stdout)
    assert report["healthy"]
    assert report["nodes"] == {}
    assert {s for check, s in report["checks"].items() if check != "libraries"} == {"skipped"}
    pluto, usrp = (finding["remedy"] for finding in report["findings"])
    assert re.search("install .*libiio", pluto)
    assert re.search("install .*uhd", usrp)


def test_a_missing_library_fails_the_nodes_that_need_it(cli, tmp_path, no_libraries, closed_port):
    nodes = [{"node": n, "address": f"ip:127.0.0.1:{closed_port}", "serial": n} for n in "ab"]
    write_testbed(tmp_path, nodes)
    said = cli("doctor", "testbed.toml", "--yes", env=no_libraries, status=1).stdout
    assert "failed (libraries): node a, b: Plutos need libiio" in said
    assert "NOT HEALTHY: 2 of 2 nodes failed" in said


@pytest.mark.pluto
def test_it_asks_first_and_then_names_every_failing_node_at_once(cli, tmp_path, closed_port):
    room = square("pluto", "abc")
    with EmulatedLab(room, radio_specs(room, "pluto"), 0) as lab:
        a, b, c = ({"node": s.node, "address": s.address, "tx_gain_db": -20} for s in lab.specs)
        gone = {"node": "gone", "address": f"ip:127.0.0.1:{closed_port}"}
        nodes = [a | {"serial": lab.specs[0].serial}, b, c | {"serial": "other"}, gone]
        write_testbed(tmp_path, nodes)
        home = os.environ | {"XDG_STATE_HOME": str(tmp_path)}
        refused = cli("doctor", "testbed.toml", status=2, stdin=subprocess.DEVNULL, env=home)
        assert "--yes" in refused.stderr
        assert "connections" not in lab.handle.status("a").counts

        done = cli("doctor", "testbed.toml", "--yes", "--json", status=1, env=home)
        assert lab.handle.emitting() == []
    report = json.loads(done.stdout)
    findings = {(f["status"], f["check"], f["node"]): f for f in report["findings"]}
    failed = {key[1:] for key in findings if key[0] == "failed"}
    assert failed == {("serials", "c"), ("reachability", "gone")}
    assert "check its cable" in findings["failed", "reachability", "gone"]["remedy"]
    assert findings["warning", "serials", "b"]["remedy"] == 'set serial = "emulated0001"'
    assert report["checks"]["linearity"] == report["checks"]["alignment"] == "ok"
    assert report["slot_s"] > 0


@pytest.mark.pluto
def test_an_agent_started_from_its_unit_with_its_keys_is_healthy(tmp_path):
    room = square("pluto", "a")
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        agent = f"127.0.0.1:{free.getsockname()[1]}"
    with EmulatedLab(room, radio_specs(room, "pluto"), 0) as lab:
        node = {"node": "a", "address": lab.specs[0].address, "options": {"timeout_s": 4}}
        write_testbed(tmp_path, [node | {"agent": agent}], control={"keys": "keys"})
        testbed, host = load_testbed(tmp_path), tmp_path / "out/hosts/localhost"
        make_keys(tmp_path / "keys", ["a"])
        write_firmware(testbed, tmp_path / "out")
        line = re.search("ExecStart=/usr/bin/env (.*)", (host / "sdrmaxlsp-a.service").read_text())
        words = [word.replace("/etc/sdrmaxlsp", str(host)) for word in line[1].split()]
        with subprocess.Popen([sys.executable, "-m", *words]) as process:
            try:
                diagnosis = examine_testbed(testbed)
            finally:
                process.terminate()
    assert diagnosis.healthy, diagnosis.findings
    assert diagnosis.nodes["a"].serial == lab.specs[0].serial


def test_an_agent_that_is_not_running(cli, tmp_path, closed_port):
    nodes = [{"node": "a", "agent": f"127.0.0.1:{closed_port}"}]
    write_testbed(tmp_path, nodes, control={"connect_timeout_s": 0.3})
    said = cli("doctor", "testbed.toml", "--yes", status=1).stdout
    assert "failed (reachability): node a: no agent answered" in said
    assert "Slot length" not in said


@pytest.mark.parametrize("sim", [{}, {"ideal": True}, {"fading": "rayleigh"}])
def test_a_simulated_room_is_healthy(sim):
    diagnosis = examine_testbed(square("sim", "abcdefgh", sim=sim))
    assert found(diagnosis) == {}
    assert diagnosis.checks["linearity"] != "skipped"


def test_names_stay_text_in_the_terminal(capsys):
    room = square("sim", ["[bold]a\x1b[2J", "b", "far"], far={"x_m": 1e4})
    print_diagnosis(examine_testbed(room), make_console())
    said = capsys.readouterr().out
    assert "[bold]a\\x1b[2J" in said
    assert "\x1b" not in said
    assert "1 of 3 nodes failed: far" in said


def test_a_lab_in_which_nobody_hears_anybody_fails_even_without_links():
    apart = square("sim", "ab", b={"x_m": 1e4}).with_links([])
    assert "no node hears any other" in found(examine_testbed(apart))["links", None]


def test_too_many_nodes_are_refused():
    with pytest.raises(InputError, match="in parts"):
        examine_testbed(square("sim", [f"n{i}" for i in range(MAX_NODES + 1)]))


@pytest.mark.parametrize(("strayed", "blamed"), [({1, 2}, {0}), ({2}, {2})])
def test_the_reference_clock_is_blamed_when_all_others_stray(strayed, blamed):
    nodes = {
        n: NodeTiming(None, False, n * 1e-4, problems=[STRAYED] * (n in strayed)) for n in range(3)
    }
    assert {n for n, own in problems_by_node(Timing(nodes, 1e-3, 0.01)).items() if own} == blamed
