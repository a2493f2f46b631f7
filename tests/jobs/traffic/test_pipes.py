"""A user's datagrams over simulated links."""

import base64
import gc
import json
import random
import re
import socket
import time
import tracemalloc
from types import SimpleNamespace

import pytest
import tomlkit

import sdrmaxlsp
from sdrmaxlsp import InputError, ReceivePacket, SendPacket, TrafficProtocol
from sdrmaxlsp.controller.slots.tally import Tally
from sdrmaxlsp.jobs.traffic import timing
from support import ROOT
from support.cells import cells
from support.pipes import LOOPBACK, Ends, carry_datagrams, free_ports
from support.virtual_time import virtual_clock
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
        ("planned", 300),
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
    page = sdrmaxlsp.report(tmp_path) and (tmp_path / "report.html").read_text()
    assert all(words in page for words in ("99.2 kb/s", "in simulated time", "datagrams too long"))
    journal.write_bytes(text.replace(b",1240,[0,0]", b",1241,[0,0]"))
    assert "delivered_bytes" in sdrmaxlsp.replay(tmp_path).difference.recorded


def test_a_datagram_waits_no_longer_than_for_its_links_turn():
    """The sender has by then chosen its slot, with an empty queue."""
    result, _ = carry_datagrams(cells(4), [[], [], [], [b"x"]], protocol="tdma", duration=4)
    assert result.links["a3"].mean_delay_s == 0.03


def flooded(monkeypatch, testbed, size_bytes, watch=lambda slot: None, **options):
    """Each link is sent one datagram in each slot."""
    links, before = len(testbed["links"]), timing.Pacer._before
    with Ends(links) as ends:

        def send(pacer, slot):
            for link in range(links):
                ends.send(link, bytes(size_bytes))
            watch(slot)
            before(pacer, slot)

        with monkeypatch.context() as patch:
            patch.setattr(timing.Pacer, "_before", send)
            return sdrmaxlsp.traffic(testbed, udp=ends.port, **options)


@pytest.mark.parametrize("protocol", ["steady", "planned", "lqf"])
def test_two_links_that_can_share_a_slot_carry_more_than_under_tdma(protocol, monkeypatch):
    testbed = cells(1, 1)
    for node in testbed["nodes"][2:]:
        node["x_m"] = 8.0  # Each hears the other, 18 dB under its own sender.
    alone = flooded(monkeypatch, testbed, 500, protocol="tdma", duration=200)
    shared = flooded(monkeypatch, testbed, 500, protocol=protocol, duration=700)
    assert alone.throughput > 0.99 and shared.goodput_bps >= 1.7 * alone.goodput_bps


def test_steady_is_as_prompt_as_tdma_after_a_long_silence(monkeypatch):
    before = timing.Pacer._before
    with Ends(2) as ends:

        def send(pacer, slot):
            if slot > 400 and slot % 37 == 0:
                ends.send(slot % 2, b"x")
            before(pacer, slot)

        monkeypatch.setattr(timing.Pacer, "_before", send)
        result = sdrmaxlsp.traffic(cells(2), udp=ends.port, duration=1100)
    assert result.datagrams.delivered == 19 and result.mean_delay_s < 0.02


def test_planned_answers_promptly_beside_a_flood(monkeypatch):
    before = timing.Pacer._before
    with Ends(4) as ends:

        def send(pacer, slot):
            ends.send(0, bytes(1000))
            if 400 < slot < 950 and slot % 37 == 0:
                ends.send(1, b"x")
            before(pacer, slot)

        monkeypatch.setattr(timing.Pacer, "_before", send)
        result = sdrmaxlsp.traffic(cells(4), protocol="planned", udp=ends.port, duration=1000)
    flood, light = result.links["a0"], result.links["a1"]
    assert light.datagrams.delivered == 15 and light.mean_delay_s < 0.07
    assert flood.throughput > 0.5  # Under tdma it has 0.25.


def test_steady_follows_demand_if_the_testbed_or_the_caller_says_so():
    def constants(testbed, **options):
        return carry_datagrams(testbed, [[]], duration=1, **options)[0].constants

    assert constants(cells(1))["fixed"]
    assert "fixed" not in constants(cells(1), parameters={"fixed": False})
    assert "fixed" not in constants(cells(1, protocol={"steady": {"fixed": False}}))


def test_a_queue_too_short_for_the_acknowledgements_is_named():
    result, _ = carry_datagrams(cells(1), [[bytes(1500)] * 9], queue_limit=9, duration=9)
    assert "steady holds up to 48 packets" in result.warnings[-1]


def test_a_flood_at_ten_times_capacity_leaves_memory_flat(monkeypatch):
    held_bytes = {}

    def weigh(slot):
        if slot in (400, 1000):
            gc.collect()
            held_bytes[slot] = tracemalloc.get_traced_memory()[0]

    # The receiver's window and the ledger's history are bounded too, and now fill early.
    monkeypatch.setattr("sdrmaxlsp.wire.pipes._LEAST_WINDOW", 1)
    monkeypatch.setattr("sdrmaxlsp.records.ledger._MOST_STRETCHES", 8)
    options = {"protocol": "tdma", "queue_limit": 10, "duration": 1001}
    tracemalloc.start()
    try:
        result = flooded(monkeypatch, cells(2), 1500, weigh, **options)
    finally:
        tracemalloc.stop()
    assert result.datagrams.offered > 9 * result.datagrams.delivered > 0
    assert held_bytes[1000] - held_bytes[400] < 20_000  # 1.8 MB went in meanwhile.


def test_a_slot_in_which_nobody_sends_is_jumped_over(tmp_path):
    result, _ = carry_datagrams(cells(2), [[b"x"], []], protocol="tdma", duration=9, out=tmp_path)
    slots = sdrmaxlsp.load_record(result.record).slots()
    assert [one.step.slot for one in slots if one.step.on_air] == [2]


def test_only_an_idle_network_waits_for_its_slots():
    with virtual_clock(timing) as clock:
        tally, idle = Tally(duration=99), True
        pacer = timing.Pacer(tally, 1.0, 0.125, lambda: idle)
        for slot in (0, 1, 1, 2):
            tally.before(slot)
        idle = False
        for slot in range(3, 50):
            tally.before(slot)
        assert clock.now_s == 0.375
        idle = True
        assert [n for n in range(50, 99) if tally.next_slot(n, n - 1)] == [50, 51, 52, 53, 54]
        assert clock.now_s == 1.0 and pacer.ran_out


def test_a_sweep_over_beta_trades_links_against_bits(tmp_path):
    testbed = cells(1, 1)
    for node in testbed["nodes"][2:]:
        node["x_m"] = 5.0
    options = {"protocol": "lqf", "load": 2, "duration": 40, "seeds": 1, "jobs": 1, "plot": False}
    betas = {"channel.beta_db": [6, 25]}
    swept = sdrmaxlsp.sweep(testbed, parameters=betas, mode="auto", out=tmp_path, **options)
    low, high = swept.rows()
    assert (round(low["throughput"]), round(high["throughput"])) == (2, 1)
    assert high["mode_bps"] > 2 * low["mode_bps"] and high["goodput_bps"] > low["goodput_bps"]
    assert high["time_simulated"] and high["mode"] != low["mode"]
    panels = {axes.get_title("left"): axes for axes in swept.plot().axes}
    drawn = panels["goodput of all links (kb/s)"].lines[0].get_ydata()
    assert list(drawn) == pytest.approx([low["goodput_bps"] / 1e3, high["goodput_bps"] / 1e3])


def test_the_example_in_the_guide(capsys):
    text = (ROOT / "docs/guides/data.md").read_text()
    port, (example,) = free_ports(12), re.findall(r"```python\n(.*?)```", text, re.S)
    exec(example.replace("9001", str(port + 1)).replace("9000", str(port)), {})
    assert capsys.readouterr().out.startswith("b'hello' 0.0")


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
