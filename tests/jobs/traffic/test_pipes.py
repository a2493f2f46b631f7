"""A user's datagrams over simulated links."""

import base64
import json
import random
import re
import socket
import time
from types import SimpleNamespace

import pytest
import tomlkit

import sdrmaxlsp
from sdrmaxlsp import InputError, ReceivePacket, SendPacket, TrafficProtocol
from sdrmaxlsp.jobs.traffic import timing
from support.cells import cells
from support.pipes import LOOPBACK, Ends, carry_datagrams, free_ports
from support.wire_bench import Command, until


@pytest.fixture(autouse=True)
def unpaced(monkeypatch):
    """These tests send all their datagrams as the ports open, so no slot need wait."""
    monkeypatch.setattr(timing, "time", SimpleNamespace(monotonic=time.monotonic, sleep=float))


def datagrams(links, sizes=(0, 1, 1500, 20, 700, 1500)):
    rng = random.Random(1)
    return [[rng.randbytes(size) for size in sizes] for _ in range(links)]


def both_ways():
    """Three nodes in a row, with a link each way between neighbours."""
    nodes = [{"node": name, "x_m": 2.0 * at, "y_m": 0} for at, name in enumerate("abc")]
    links = [{"link": one, "tx": one[0], "rx": one[1]} for one in ("ab", "ba", "bc", "cb")]
    return cells() | {"nodes": nodes, "links": links}


class Thrice(TrafficProtocol):
    """Sends the newest packet first, and each three times."""

    def sender(self, end):
        for turn in range(3 * end.number, 1 << 30, 3 * self.setting.links):
            newest = max(len(end.queue) - 1, 0)
            packet = yield SendPacket(turn, newest)
            for slot in (turn + 1, turn + 2) if packet else ():
                yield SendPacket(slot, newest)
            if packet:
                end.queue.remove(packet)

    def receiver(self, end):
        for slot in range(1 << 30):
            yield ReceivePacket(slot)


@pytest.mark.parametrize(
    ("protocol", "duration"),
    [
        *[("steady", 200), ("tdma", 80), ("aloha", 400), ("queue-csma", 400), (Thrice, 200)],
        *[("lqf", 80), ("max-weight", 80), ("greedy", 120), ("csma", 600)],
    ],
)
def test_every_protocol_carries_them_between_shared_nodes_and_replays(protocol, duration, tmp_path):
    sent, options = datagrams(4), {"protocol": protocol, "duration": duration}
    result, got = carry_datagrams(both_ways(), sent, out=tmp_path / "r", **options)
    assert list(map(sorted, got)) == list(map(sorted, sent))
    assert [link.delivered_bytes for link in result.links.values()] == [3721] * 4
    assert result.goodput_bps == pytest.approx(8 * 4 * 3721 / (duration * 0.01), abs=1)
    assert result.time_simulated and result.slot_s == 0.01
    assert 0.01 <= result.mean_delay_s <= result.p99_delay_s < 0.01 * duration
    assert sdrmaxlsp.replay(result.record, protocol=protocol).reproduced


def test_the_modem_carries_them_on_samples():
    testbed, sent = cells(1, sim={"slot_s": 0.02}), datagrams(1)
    for node in testbed["nodes"]:
        node["radio"] = "sim-iq"
    result, got = carry_datagrams(testbed, sent, protocol="tdma", duration=10)
    assert got == sent and result.time_simulated


def test_a_record_holds_sizes_and_times_and_a_replay_counts_them_again(tmp_path):
    secret = b"a secret that nobody may keep. " * 40
    options = {"protocol": "tdma", "duration": 10, "out": tmp_path}
    result, got = carry_datagrams(cells(1), [[secret]], **options)
    text = (journal := tmp_path / "record.jsonl").read_bytes()
    assert got == [[secret]] and result.mean_delay_s == 0.01 * -(-1242 // (result.packet_bytes - 2))
    forms = [secret[:12], *(base64.b64encode(secret[at : at + 12]) for at in range(3))]
    assert not any(form in text for form in forms)
    journal.write_bytes(text.replace(b",1240,[0,0]", b",1241,[0,0]"))
    assert "delivered_bytes" in sdrmaxlsp.replay(tmp_path).difference.recorded


def test_a_datagram_waits_no_longer_than_for_its_links_turn():
    """The sender has by then chosen its slot, with an empty queue."""
    result, _ = carry_datagrams(cells(4), [[], [], [], [b"x"]], protocol="tdma", duration=4)
    assert result.links["a3"].mean_delay_s == 0.03


def test_links_that_share_slots_carry_more_than_under_tdma():
    def goodput_bps(protocol):
        sent = datagrams(2, [1500] * 60)
        options = {"protocol": protocol, "duration": 280}
        return carry_datagrams(cells(1, 1), sent, **options)[0].goodput_bps

    alone = goodput_bps("tdma")
    assert goodput_bps("lqf") >= 1.7 * alone and goodput_bps("queue-csma") > alone


def test_a_link_with_no_radio_path_carries_nothing():
    testbed, sent = cells(1, 1), datagrams(2)
    testbed["nodes"][3]["y_m"] = 500.0
    result, got = carry_datagrams(testbed, sent, protocol="tdma", duration=40)
    assert got == [sent[0], []] and result.links["b0"].delivered_bytes == 0
    assert result.links["b0"].datagrams.offered == 6 and result.links["b0"].mean_delay_s is None


def test_a_flood_and_junk_are_dropped_and_counted():
    sent = [[bytes(1501), bytes(60_000), *datagrams(1, [298] * 90)[0]]]
    options = {"protocol": "tdma", "duration": 30, "queue_limit": 9}
    result, (got,) = carry_datagrams(cells(1), sent, **options)
    counts = result.datagrams
    taken = counts.delivered
    assert taken == pytest.approx(8.5 * result.packet_bytes / 300, abs=1)
    assert got == sent[0][2 : 2 + taken] and max(result.over_time.queued) <= 10
    assert (counts.offered, counts.dropped, counts.too_long) == (92, 90 - taken, 2)
    assert "link a0: 2 datagrams of up to 60,000 bytes were too long" in result.warnings[0]
    assert f"full queues dropped {90 - taken} datagrams" in result.warnings[-1]


def test_what_the_kernel_drops_is_counted_too():
    sent = [[bytes(60_000)] * 500]
    result, _ = carry_datagrams(cells(1), sent, protocol="tdma", duration=3)
    assert result.datagrams.offered == 500 and result.datagrams.dropped


def test_a_script_is_told_when_the_ports_are_open_and_the_run_keeps_to_the_wall(tmp_path):
    with Ends(1) as ends:
        flags = "--udp", ends.port, "--seconds", 1, "--protocol", "tdma", "--json"
        (path := tmp_path / "lab.toml").write_text(tomlkit.dumps(cells(1)))
        with Command("traffic", path, *flags) as run:
            until(lambda: "The ports are open for 1 s" in run.output)
            assert f"send to 127.0.0.1:{ends.port}," in run.output and run.wait() == 0
            result = json.loads(run.output[run.output.index("{") :])
    assert result["slots"] <= 100 and result["pace"] <= 1.01 and not result["interrupted"]
    assert result["slots"] * result["slot_s"] / result["pace"] > 0.95
    assert {"goodput_bps", "mean_delay_s", "p99_delay_s"} <= result.keys()
    assert result["links"]["a0"]["delivered_bytes"] == 0


def test_the_ports_are_on_loopback_only_and_close_with_the_run():
    port = free_ports(2)

    def look(_):
        with socket.socket(type=socket.SOCK_DGRAM) as other:
            other.bind(("127.0.0.2", port))

    sdrmaxlsp.traffic(cells(1), udp=port, duration=1, on_open=look)
    with socket.socket(type=socket.SOCK_DGRAM) as ours:
        ours.bind((LOOPBACK, port))
        with pytest.raises(InputError, match=f"cannot open UDP port 127.0.0.1:{port}.*another"):
            sdrmaxlsp.traffic(cells(1), udp=port, duration=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"udp": 80}, "1024"),
        ({"udp": 65534}, "need 4 ports.*65532 or less"),
        ({"udp": 9000, "tun": "10.9.0.0/24"}, "--udp contradicts --tun"),
        ({"udp": 9000, "load": 0.5}, "--load is for invented packets"),
        ({"udp": 9000, "captures": "kept"}, "would keep samples"),
        ({"udp": 9000, "emulate": "pluto", "transport": "local"}, "cross the network"),
        ({"udp": 9000, "parameters": {"channel.beta_db": -3}}, "sturdiest.*β is -3 dB"),
        ({"udp": 9000, "slot_s": 0.001}, "raise --slot-s"),
        ({"mode": "16qam"}, "did you mean '16qam-"),
        ({"mode": "16qam-3/4"}, "β is 6 dB"),
        ({"tun": "10.9.0.0/30"}, "for 2 of the 4 nodes; give one like 10.9.0.0/24"),
        ({"tun": "fd00::/64"}, "no IPv4 network"),
        ({"tun": ""}, "no IPv4 network"),
        ({"tun": "127.0.0.0/24"}, "no interface may have"),
        ({"seconds": 0}, "seconds"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        sdrmaxlsp.traffic(cells(1, 1), duration=1, **options)


def test_tun_says_what_it_needs(monkeypatch, tmp_path):
    (unshare := tmp_path / "unshare").write_text("#!/bin/sh\necho not permitted >&2; exit 1\n")
    unshare.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match=r"\(not permitted\).*either root, or user namespaces"):
        sdrmaxlsp.traffic(cells(1), tun="10.9.0.0/24", out=tmp_path / "r")
    assert not (tmp_path / "r").exists()


def test_invented_packets_have_bytes_and_seconds_too(tmp_path):
    options = {"protocol": "tdma", "arrivals": "saturated", "seconds": 200, "queue_limit": 1}
    short = sdrmaxlsp.traffic(cells(1, sim={"slot_s": 2}), **options)
    assert (short.slots, short.goodput_bps, short.mean_delay_s, short.mode) == (100, 128, 2, None)
    options |= {"seconds": 1, "mode": "auto", "parameters": {"channel.beta_db": 16}}
    long = sdrmaxlsp.traffic(cells(1), out=tmp_path, **options)
    assert re.match("16qam", long.mode) and 0.8 < long.goodput_bps / long.mode_bps < 1
    assert sdrmaxlsp.replay(tmp_path).reproduced
