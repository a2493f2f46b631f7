"""Queues, arrivals and the account of packets, against formulas."""

import json
import math
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import tomlkit
from hypothesis import given, settings
from hypothesis import strategies as st

import sdrmaxlsp
from sdrmaxlsp import InputError, ReceivePacket, SendPacket, TrafficProtocol
from sdrmaxlsp.records import entries
from support.cells import cells
from support.wire_bench import heed_signals

PROTOCOLS = ["steady", "tdma", "aloha", "queue-csma", "lqf", "max-weight", "guarded", "greedy"]
PROTOCOLS += ["planned"]


def essentials(result):
    return {k: v for k, v in result.to_dict().items() if k not in ("seconds", "record")}


def saved(folder, testbed):
    (path := folder / "lab.toml").write_text(tomlkit.dumps(testbed))
    return path


@settings(max_examples=25)
@given(
    st.sampled_from(PROTOCOLS),
    st.sampled_from(["poisson", "periodic", "bursty"]),
    st.floats(0.2, 2),
    st.integers(1, 30),
    st.integers(0, 99),
)
def test_every_packet_is_accounted_for(protocol, arrivals, load, limit, seed):
    options = {"arrivals": arrivals, "load": load, "queue_limit": limit, "seed": seed}
    result = sdrmaxlsp.traffic(cells(2, 1), protocol=protocol, duration=500, **options)
    for part in (result, *result.links.values()):
        assert part.offered == part.delivered + part.lost + part.queued
    assert all(0 <= link.queued <= limit for link in result.links.values())
    assert sum(result.over_time.delivered) == result.delivered
    assert result.links["a0"].delivered + result.links["a1"].delivered <= result.slots


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_no_protocol_beats_the_capacity(protocol):
    result = sdrmaxlsp.traffic(cells(3, 3), protocol=protocol, arrivals="saturated", duration=1500)
    assert (result.capacity, result.capacity_proven) == (pytest.approx(2), True)
    assert 0.3 < result.throughput <= 2


def test_tdma_has_the_delay_of_its_queueing_formula():
    links, busy = 4, 0.6
    result = sdrmaxlsp.traffic(cells(links), protocol="tdma", rate=busy / links, duration=15_000)
    waiting = (links - 1) / 2 + links * busy / (2 * (1 - busy))
    assert result.mean_delay_slots == pytest.approx(waiting + 1, rel=0.08)
    assert (result.lost, result.control_share) == (0, 0)


@pytest.mark.parametrize("p", [0.1, 0.25, 0.5])
def test_aloha_has_the_throughput_of_its_formula(p):
    slots, expected = 6000, 4 * p * (1 - p) ** 3
    parameters = {"p": p, "resend": False}
    result = sdrmaxlsp.traffic(
        cells(4), protocol="aloha", arrivals="saturated", parameters=parameters, duration=slots
    )
    assert result.throughput == pytest.approx(expected, abs=3 * math.sqrt(expected / slots))


def test_max_weight_is_stable_just_under_the_capacity_and_not_over_it():
    under, over = (
        sdrmaxlsp.traffic(cells(4, 3, 1), protocol="max-weight", load=load, duration=5000)
        for load in (0.95, 1.1)
    )
    assert max(under.over_time.queued) < 150 < 400 < over.queued


def test_a_protocol_that_chooses_one_set_pays_for_its_slots():
    short, long = (
        sdrmaxlsp.traffic(cells(2), protocol="guarded", arrivals="saturated", hold=n, duration=3000)
        for n in (20, 1000)
    )
    assert short.control_share > 0.5 > long.control_share > 0
    assert long.throughput == pytest.approx(1 - long.control_share, abs=0.01)


def test_a_long_hold_is_acknowledged_in_stretches():
    class Always(sdrmaxlsp.Protocol):
        def sender(self, end):
            yield sdrmaxlsp.Transmit(0)
            return True

    fading = cells(1, sim={"fading": "rayleigh"})
    fading["channel"]["noise_dbm"] = -76
    options = {"arrivals": "saturated", "hold": 3000, "duration": 3000, "queue_limit": 200}
    repeated = sdrmaxlsp.traffic(fading, protocol=Always, **options)
    alone = sdrmaxlsp.traffic(fading, protocol="tdma", arrivals="saturated", duration=3000)
    assert 0.5 < alone.throughput < 0.9
    # Acknowledgements fade as packets do.
    assert repeated.throughput == pytest.approx(alone.throughput**2, rel=0.2)


def test_a_run_too_short_for_one_choice_says_so():
    result = sdrmaxlsp.traffic(cells(2), protocol="guarded", duration=20)
    assert any("never came to send" in warning for warning in result.warnings)


def test_a_central_scheduler_gets_nothing_from_a_node_that_sends_for_two_links():
    testbed = cells(2)
    testbed["links"][1]["tx"] = "a0tx"
    result = sdrmaxlsp.traffic(testbed, protocol="all-on", arrivals="saturated", duration=100)
    assert result.delivered == 0 < result.offered


def test_a_sweep_gives_its_hold_to_the_protocols_that_take_one(tmp_path):
    grid = {"protocol": ["tdma", "greedy"], "load": [0.5], "seeds": 1, "jobs": 1}
    sdrmaxlsp.sweep(saved(tmp_path, cells(2)), hold=5, duration=200, out=tmp_path / "s", **grid)
    journal = "".join(path.read_text() for path in (tmp_path / "s").glob("*.jsonl"))
    assert journal.count('"throughput"') == 2


def test_a_delivery_is_not_shown_to_the_sender_and_counts_once():
    class Stuck(TrafficProtocol):
        def sender(self, end):
            for slot in range(50):
                yield SendPacket(slot)
            end.report("left", len(end.queue))

    result = sdrmaxlsp.traffic(cells(1), protocol=Stuck, rate=1, arrivals="periodic", duration=60)
    assert (result.delivered, result.numbers) == (1, {"left": {"a0": 50}})


def test_a_receiver_that_does_not_listen_gets_nothing():
    class HalfDeaf(TrafficProtocol):
        def sender(self, end):
            for slot in range(100):
                end.queue.remove((yield SendPacket(slot)))

        def receiver(self, end):
            for slot in range(0, 100, 4):
                yield ReceivePacket(slot)

    result = sdrmaxlsp.traffic(cells(1), protocol=HalfDeaf, arrivals="saturated", duration=100)
    assert (result.delivered, result.lost) == (25, 75)


def test_links_keep_their_own_rates():
    testbed = cells(2)
    for link, rate in zip(testbed["links"], (0.1, 0.3), strict=True):
        link["rate"] = rate
    result = sdrmaxlsp.traffic(testbed, protocol="lqf", arrivals="periodic", load=0.8, duration=500)
    assert [link.offered for link in result.links.values()] == pytest.approx([100, 300], abs=1)


def test_arrivals_come_from_a_file(tmp_path):
    (path := tmp_path / "in.csv").write_text("slot;link;packets\n3;a1;2\n0;a0;1\n900;a0;5\n")
    result = sdrmaxlsp.traffic(cells(2), protocol="tdma", arrivals=path, duration=10)
    assert [(x.delivered, x.mean_delay_slots) for x in result.links.values()] == [(1, 2), (2, 3)]
    assert "5 packets arrive after" in result.warnings[0]
    path.write_text("slot,link\n3,a1\n4,b7\n")
    with pytest.raises(InputError, match=r"in.csv, line 3: unknown link 'b7'"):
        sdrmaxlsp.traffic(cells(2), arrivals=path)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rate": 0.1, "load": 0.5}, "contradicts"),
        ({"arrivals": "poison"}, "poisson"),
        ({"arrivals": "saturated", "load": 1}, "no say"),
        ({"hold": 5}, "chooses one set"),
        ({"duration": 0}, "duration"),
    ],
)
def test_contradictions_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        sdrmaxlsp.traffic(cells(2), **options)


@pytest.mark.parametrize("protocol", ["steady", "planned", "lqf"])
def test_a_process_for_each_node_gives_the_same_account(protocol):
    local, apart = (
        sdrmaxlsp.traffic(cells(2), protocol=protocol, duration=400, transport=name)
        for name in ("local", "zmq")
    )
    assert local.delivered > 50
    assert essentials(apart) == essentials(local)


@pytest.mark.parametrize("protocol", ["steady", "max-weight", "guarded"])
def test_a_record_replays_and_is_reported(protocol, tmp_path):
    result = sdrmaxlsp.traffic(cells(2, 1), protocol=protocol, duration=600, out=tmp_path / "r")
    assert sdrmaxlsp.replay(result.record).reproduced
    page = Path(sdrmaxlsp.report(result.record).report).read_text()
    assert f"{result.delivered:,}" in page


def test_a_record_stops_growing_at_its_bound(tmp_path, monkeypatch):
    monkeypatch.setattr(entries, "MOST_TRAFFIC_BYTES", 20_000)
    sizes = []
    for slots in (2000, 8000):
        result = sdrmaxlsp.traffic(cells(3), duration=slots, out=(out := tmp_path / str(slots)))
        sizes.append(sum(path.stat().st_size for path in out.glob("*.jsonl")))
    assert 0 < sizes[1] < 1.2 * sizes[0]
    assert sdrmaxlsp.replay(result.record).reproduced


def test_the_command_prints_what_python_returns(cli, tmp_path):
    path = saved(tmp_path, cells(2))
    printed = json.loads(cli("traffic", path, "--duration", 300, "--json").stdout)
    assert essentials(sdrmaxlsp.traffic(path, duration=300)).items() <= printed.items()


def test_ctrl_c_gives_the_result_so_far(tmp_path):
    words = ["traffic", saved(tmp_path, cells(2)), "--duration=100000000", "--json", "--out=r"]
    with subprocess.Popen(
        [sys.executable, "-m", "sdrmaxlsp", *words],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        preexec_fn=heed_signals,
    ) as process:
        try:
            deadline = time.monotonic() + 60
            while sum(p.stat().st_size for p in tmp_path.glob("r/*")) < 30_000:
                assert time.monotonic() < deadline and process.poll() is None
                time.sleep(0.1)
            process.send_signal(signal.SIGINT)
            result = json.loads(process.communicate(timeout=60)[0])
        finally:
            process.kill()
    assert result["interrupted"] and 0 < result["delivered"] <= result["slots"] < 10**8
    assert sdrmaxlsp.replay(tmp_path / "r").reproduced
