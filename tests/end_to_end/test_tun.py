"""Unmodified programs over --tun. All their traffic stays in the namespaces that a run makes."""

import hashlib
import json
import random
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import tomlkit

import sdrmaxlsp
from sdrmaxlsp import load_record
from sdrmaxlsp.protocols.steps import DELIVERED, SENT
from sdrmaxlsp.radio.modem.format import MODES
from support import ROOT
from support.cells import cells
from support.wire_bench import Command, alive, descendants, until

pytestmark = pytest.mark.tun

NETWORK = "10.9.0.0/24"
PATIENCE_S = 400
SERVER = """
import hashlib, socket
server, whole = socket.create_server(("", 7000)), hashlib.sha256()
print(flush=True)
stream = server.accept()[0].makefile("rb")
while part := stream.read(40_000):
    whole.update(part)
    print(whole.hexdigest(), flush=True)
"""
CLIENT = """
import socket, sys
socket.create_connection(("10.9.0.2", 7000)).sendall(sys.stdin.buffer.read())
"""
NOISE = """
import socket, sys
for line in sys.stdin:
    for _ in range(5):
        socket.socket(type=socket.SOCK_DGRAM).sendto(bytes(1400), ("10.9.0.4", 9))
    print(line, end="", flush=True)
"""
"""It sends whenever the server has had a part, so that a slow machine gets no more of it."""


class Network(Command):
    """A run with --tun, used as its output says."""

    def __init__(self, *arguments, **options):
        super().__init__("traffic", *arguments, **options)
        try:
            until(lambda: "The ports are open" in self.output or self.process.poll() is not None)
            self.enter = dict(re.findall(r"node (\S+) is .* with: (.*) COMMAND", self.output))
            assert self.enter, self.output
        except BaseException:
            self.close()
            raise

    def run(self, node, *command, **options):
        words = [*self.enter[node].split(), *command]
        return subprocess.run(words, capture_output=True, timeout=PATIENCE_S, **options)

    def start(self, node, *command, **options):
        words = [*self.enter[node].split(), *command]
        process = subprocess.Popen(words, stdout=subprocess.PIPE, **options)
        self.enter_context(process)
        self.callback(process.kill)
        return process

    def result(self):
        self.signal(signal.SIGINT)
        assert self.wait() == 0, self.output
        return json.loads(self.output[self.output.index("{") :])


def written(folder, testbed):
    (path := folder / "lab.toml").write_text(tomlkit.dumps(testbed))
    return path


def test_the_tutorial_ends_with_a_ping(cli, tmp_path):
    text = (ROOT / "docs/tutorial.md").read_text()
    cli(*shlex.split(re.search(r"sdrmaxlsp (init .*)", text)[1]))
    words = shlex.split(re.search(r"sdrmaxlsp\) traffic (.* --tun .*)", text)[1])
    with Network(*words, "--json", cwd=tmp_path) as network:
        ping = re.search(r"^ +(.* ping .*)", network.output, re.M)[1].split()
        assert " ".join(ping[-4:]) in text
        said = subprocess.check_output([*ping, "-w", str(PATIENCE_S)], text=True)
        result = network.result()
    assert "bytes from 10.9.0.2" in said and not result["interrupted"]
    assert min(result["links"][name]["delivered_bytes"] for name in ("n1-n2", "n2-n1")) >= 3 * 84


def test_nothing_gets_past_the_air(tmp_path):
    """Link b0 has no radio path, and no link joins the two cells."""
    testbed = cells(1, 1)
    testbed["nodes"][3]["y_m"] = 500.0
    flags = "--tun", NETWORK, "--protocol", "tdma", "--json"
    with Network(written(tmp_path, testbed), *flags) as network:
        assert network.run("b0tx", "ping", "-c1", "-W0.3", "10.9.0.4").returncode == 1
        assert b"unreachable" in network.run("a0tx", "ping", "-c1", "10.9.0.3").stderr
        assert not network.run("a0tx", "ping", "-c1", "-s3000", "-W99", "10.9.0.2").returncode
        lost = network.result()["links"]["b0"]
    assert (lost["datagrams"]["offered"], lost["delivered_bytes"]) == (1, 0)


@pytest.mark.parametrize(
    ("ending", "transport"), [(signal.SIGTERM, "local"), (signal.SIGKILL, "zmq")]
)
def test_nothing_is_left_behind(ending, transport, tmp_path):
    def host():
        return Path("/proc/net/route").read_text(), sorted(Path("/sys/class/net").iterdir())

    before, flags = host(), ("--tun", NETWORK, "--transport", transport)
    with Network(written(tmp_path, cells(1)), *flags) as network:
        family = descendants(network.process.pid)
        assert {int(words.split()[2]) for words in network.enter.values()} <= {*family}
        guest = network.start("a0tx", "sh", "-c", "echo; exec sleep 200")
        guest.stdout.readline()
        interfaces = Path(f"/proc/{guest.pid}/net/dev")
        assert "air0" in interfaces.read_text() and host() == before
        network.signal(ending)
        until(lambda: not any(map(alive, family)) and "air0" not in interfaces.read_text())
    assert host() == before


def test_a_user_without_root_gets_user_namespaces(tmp_path):
    """It keeps root's files, as /dev/net/tun may be closed to others here, but no capability."""
    nobody = "unshare", "--map-user=65534", "--map-group=65534"
    flags = written(tmp_path, cells(1)), "--tun", NETWORK, "--protocol", "tdma"
    with Network(*flags, program=(*nobody, sys.executable, "-m", "sdrmaxlsp")) as network:
        assert " -U " in network.enter["a0tx"]
        assert not network.run("a0tx", "ping", "-c1", "-W99", "10.9.0.2").returncode


@pytest.mark.pluto
@pytest.mark.timeout(600)
def test_ping_iperf3_and_a_megabyte_by_tcp_cross_plutos_beside_another_link(tmp_path):
    """The other link sends in the same slots, and is heard 13 dB over the noise."""
    testbed = cells(2)
    for node, place_m in zip(testbed["nodes"], [(0, 0), (0, 1.2), (12, 0), (12, 1.2)], strict=True):
        node["x_m"], node["y_m"] = place_m
    testbed["channel"]["beta_db"] = max(mode.needs_db for mode in MODES.values())
    testbed["control"] = {"timeout_s": 30, "connect_timeout_s": 60}
    flags = "--tun", NETWORK, "--emulate", "pluto", "--json", "--out", tmp_path / "r"
    content = random.Random(0).randbytes(1_000_000)
    with Network(written(tmp_path, testbed), *flags) as network:
        assert not network.run("a0tx", "ping", "-c2", "-i0.2", "-w99", "10.9.0.2").returncode

        server = network.start("a0rx", "iperf3", "--server", "--one-off", "--forceflush")
        server.stdout.readline()
        measured = network.run(
            "a0tx", *["iperf3", "-c", "10.9.0.2", "-u", "-b", "100k", "-n", "20k", "-J"]
        )
        assert json.loads(measured.stdout)["end"]["sum_received"]["bytes"] > 10_000

        server = network.start("a0rx", sys.executable, "-c", SERVER, bufsize=0)
        server.stdout.readline()
        noise = network.start("a1tx", sys.executable, "-c", NOISE, stdin=server.stdout)
        network.run("a0tx", sys.executable, "-c", CLIENT, input=content, check=True)
        digest = noise.communicate(timeout=PATIENCE_S)[0].decode().split()[-1]
        result = network.result()
    assert digest == hashlib.sha256(content).hexdigest()
    assert result["backend"] == "emulated" and result["links"]["a1"]["delivered_bytes"]
    assert result["protocol"] == "steady"
    slots = [{move[:2] for move in x.step.moves} for x in load_record(result["record"]).slots()]
    assert sum({(DELIVERED, 0), (SENT, 1)} <= moves for moves in slots) >= 10
    assert sdrmaxlsp.replay(result["record"]).reproduced
