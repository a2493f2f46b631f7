"""A user's datagrams through the real drivers, with an agent for each radio."""

import base64
import os
import random
import signal
import socket
import time
from collections import Counter
from pathlib import Path

import pytest
import zmq

import sdrmaxlsp
from sdrmaxlsp.controller.remote import ZmqTransport
from support.cells import cells
from support.pipes import LOOPBACK, Ends, carry_datagrams
from support.signals import two_plutos, write_testbed
from support.wire_bench import Command, alive, descendants, until

SECRET = b"nobody but the two agents may see this. "
OWN = """
import itertools
import sdrmaxlsp

class Twice(sdrmaxlsp.TrafficProtocol):
    def sender(self, end):
        for slot in itertools.count(0, 2):
            if packet := (yield sdrmaxlsp.SendPacket(slot)):
                yield sdrmaxlsp.SendPacket(slot + 1)
                end.queue.remove(packet)
"""


def secrets(*sizes):
    return [(b"%d " % at + SECRET * 40)[:size] for at, size in enumerate(sizes)]


def holds_secret(content):
    forms = [SECRET[:12], *(base64.b64encode(SECRET[at : at + 12]) for at in range(3))]
    return any(form in content for form in [*forms, SECRET[:12].hex().encode()])


@pytest.fixture
def envelopes(monkeypatch):
    """All that crosses ZeroMQ, since agents talk to nobody but the controller."""
    seen, send, recv = [], zmq.Socket.send, zmq.Socket.recv

    def sent(self, data, *more, **named):
        seen.append(bytes(data))
        return send(self, data, *more, **named)

    def received(self, *more, **named):
        seen.append(data := recv(self, *more, **named))
        return data

    monkeypatch.setattr(zmq.Socket, "send", sent)
    monkeypatch.setattr(zmq.Socket, "recv", received)
    return seen


@pytest.mark.pluto
def test_no_byte_crosses_zeromq_or_stays_on_disk_under_any_kind_of_protocol(envelopes, tmp_path):
    (own := tmp_path / "twice.py").write_text(OWN)
    sent = [secrets(1500, 0, 1500, 30, 900)]
    with sdrmaxlsp.keep_open():
        for number, protocol in enumerate([own, "steady", "lqf"]):
            options = {"protocol": protocol, "duration": 30, "out": tmp_path / str(number)}
            result, got = carry_datagrams(cells(1), sent, emulate="pluto", **options)
            assert got == sent and not result.time_simulated
            assert 0 < result.mean_delay_s < result.slots * result.slot_s
            assert sdrmaxlsp.replay(result.record, protocol=protocol).reproduced
    traffic = b"".join(envelopes)
    assert b"passages" in traffic and holds_secret(sent[0][0]) and not holds_secret(traffic)
    assert not any(holds_secret(path.read_bytes()) for path in tmp_path.glob("*/*.*"))


@pytest.mark.pluto
def test_voided_slots_lose_nothing_and_repeat_nothing(monkeypatch, tmp_path):
    """A burst drops out after it was captured, a capture fails, and one holds only zeros."""
    faults = {
        ("Decode", 2): ("a", "disconnect"),
        ("Capture", 4): ("b", "disconnect"),
        ("Capture", 7): ("b", "stuck"),
    }
    sent, rounds, exchange = [secrets(*[700] * 10)], Counter(), ZmqTransport.exchange

    def with_faults(transport, requests):
        rounds[kind := type(next(iter(requests.values()))).__name__] += 1
        if fault := faults.get((kind, rounds[kind])):
            lab.handle.fail(*fault, times=1)
        return exchange(transport, requests)

    monkeypatch.setattr(ZmqTransport, "exchange", with_faults)
    with two_plutos() as lab:
        options = {"protocol": "tdma", "duration": 14, "out": tmp_path / "r"}
        options |= {"trace": tmp_path / "trace.jsonl"}
        result, got = carry_datagrams(write_testbed(tmp_path, lab), sent, **options)
    assert got == sent and result.datagrams.delivered == 10 and rounds["Rewind"] == 2
    assert sdrmaxlsp.replay(result.record).reproduced
    assert not holds_secret((tmp_path / "trace.jsonl").read_bytes())


@pytest.mark.usrp
@pytest.mark.parametrize("slots", ["barrier", "timed"])
def test_usrps_carry_them_in_both_kinds_of_slot(slots, envelopes, tmp_path):
    sent = [secrets(1500, 1, 1500, 700)]
    options = {"slots": slots, "slot_s": 0.15, "duration": 8, "out": tmp_path}
    result, got = carry_datagrams(cells(1), sent, protocol="tdma", emulate="usrp", **options)
    assert got == sent and not result.time_simulated
    assert envelopes and not holds_secret(b"".join(envelopes))
    assert sdrmaxlsp.replay(result.record).reproduced


def resident_mb(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def holder_of(port, pids):
    """The process that has this UDP port."""
    rows = [line.split() for line in Path("/proc/net/udp").read_text().splitlines()]
    (name,) = (f"socket:[{row[9]}]" for row in rows if row[1].endswith(f":{port:04X}"))
    (pid,) = (
        pid for pid in pids if any(os.path.realpath(fd).endswith(name) for fd in descriptors(pid))
    )
    return pid


def descriptors(pid):
    return Path(f"/proc/{pid}/fd").glob("*")


@pytest.mark.pluto
def test_a_flood_junk_and_a_killed_agent_leave_memory_flat_and_the_radios_muted(tmp_path):
    """For each datagram that comes out, 1,000 go in. Keeping them would take 45 MB."""
    rng = random.Random(0)
    flood = [rng.randbytes(1500)] * 997 + [b"", rng.randbytes(1501), rng.randbytes(65_000)]
    with two_plutos() as lab, Ends(1) as ends:
        flags = "--udp", ends.port, "--protocol", "tdma", "--queue-limit", 10, "--yes"
        with Command("traffic", write_testbed(tmp_path, lab), *flags, cwd=tmp_path) as run:
            until(lambda: "The ports are open" in run.output)
            pids = [run.process.pid, *descendants(run.process.pid)]

            def memory_after(count):
                for _ in range(count):
                    so_far = len(ends.got[0])
                    ends.send(0, *flood)
                    until(lambda: len(ends.collect()[0]) > so_far)  # noqa: B023
                return sum(map(resident_mb, pids))

            before_mb = memory_after(10)
            assert memory_after(30) - before_mb < 10
            assert {*ends.got[0]} <= {flood[0], b""}

            sender = holder_of(ends.port, pids)
            ends.send(0, *flood)
            while True:  # It is killed while it transmits.
                os.kill(sender, signal.SIGSTOP)
                if lab.handle.emitting() == ["a"]:
                    break
                os.kill(sender, signal.SIGCONT)
                ends.send(0, flood[0])
                time.sleep(0.01)
            os.kill(sender, signal.SIGKILL)
            assert run.wait() == 1 and "node a" in run.output
        until(lambda: not lab.handle.emitting() and not any(map(alive, pids)))
        with socket.socket(type=socket.SOCK_DGRAM) as again:
            again.bind((LOOPBACK, ends.port))
