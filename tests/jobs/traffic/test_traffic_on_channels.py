"""Traffic on several channels."""

import itertools
import json
import shutil
from dataclasses import replace
from statistics import fmean
from unittest.mock import Mock

import pytest

import sdrmaxlsp
from sdrmaxlsp import Broadcast, InputError, ReceiveBroadcast, RunFault, TrafficProtocol
from sdrmaxlsp.jobs.caller import Caller, called_by
from sdrmaxlsp.protocols.side_by_side import OnChannel, SideBySide
from sdrmaxlsp.protocols.steps import Payload
from sdrmaxlsp.testbed import opening
from sdrmaxlsp.testbed.backend import backend_class
from support import ROOT
from support.channels import CHANNELS_HZ, rivals
from support.pipes import carry_datagrams

LOW, MIDDLE, HIGH = CHANNELS_HZ
SATURATED = {"arrivals": "saturated", "duration": 30}


def placed(*channels_hz, key="channel_hz", **tables):
    """So many rivals, each with this channel or with none."""
    testbed = rivals(["sim"] * 2 * len(channels_hz), **tables)
    for link, channel_hz in zip(testbed["links"], channels_hz, strict=True):
        link |= {key: channel_hz} if channel_hz else {}
    return testbed


class RollCall(TrafficProtocol):
    """Each sender calls in its turn, and each receiver reports whom it heard."""

    broadcasts = True

    def sender(self, end):
        yield Broadcast(end.number, b"")

    def receiver(self, end):
        for slot in range(3):
            if (link := (yield ReceiveBroadcast(slot)).link) is not None:
                end.report(f"heard {link}", slot)


@pytest.mark.parametrize(
    ("protocol", "duration"),
    [
        *[("steady", 400), ("planned", 300), ("tdma", 30), ("aloha", 200), ("queue-csma", 200)],
        *[("guarded", 1500), (ROOT / "examples" / "take_turns.py", 200), ("max-weight", 30)],
    ],
)
def test_each_channel_fares_as_a_testbed_of_its_own(protocol, duration, tmp_path):
    testbed = sdrmaxlsp.load_testbed(placed(HIGH, LOW, HIGH, LOW, HIGH, sim={"ideal": True}))
    options = {"protocol": protocol, "rate": 0.2, "duration": duration}
    whole = sdrmaxlsp.traffic(testbed, out=tmp_path, **options)
    parts = [
        sdrmaxlsp.traffic(testbed.on_channels(hz).with_links(testbed.links[rows]), **options)
        for hz, rows in ((HIGH, slice(0, 5, 2)), (LOW, slice(1, 5, 2)))
    ]
    assert whole.links == parts[0].links | parts[1].links
    assert all(part.delivered for part in parts)
    assert whole.control_share == pytest.approx(fmean(x.control_share for x in parts), abs=1e-4)
    assert sorted(map(repr, whole.frames)) == sorted(repr(f) for x in parts for f in x.frames)
    assert whole.channel_hz == dict(zip("abcde", itertools.cycle([HIGH, LOW])))
    assert whole.channel_choice is None and not (tmp_path / "choice").exists()
    assert sdrmaxlsp.replay(tmp_path, trust_code=True).reproduced


def test_rivals_get_a_channel_each_and_a_load_is_a_share_of_that_capacity(tmp_path):
    options = {"protocol": "planned", "load": 0.6, "arrivals": "periodic", "duration": 200}
    result = sdrmaxlsp.traffic(rivals(), out=tmp_path, **options)
    assert sorted(result.channel_hz.values()) == [*CHANNELS_HZ]
    assert (result.capacity, result.offered) == (3, pytest.approx(360, abs=3))
    assert result.throughput > 1.6
    assert [row["channel_hz"] for row in result.rows()] == [*result.channel_hz.values()]
    sdrmaxlsp.report(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert all(
        x in page for x in ("channel MHz", "beforehand by guarded", "has 3.00 links on average")
    )


def test_a_programs_broadcasts_stay_on_its_channel():
    testbed = placed(LOW, MIDDLE, LOW, LOW, sim={"channel_isolation_db": 10})
    testbed["channel"] = testbed["channel"] | {"noise_dbm": -130}
    result = sdrmaxlsp.traffic(testbed, protocol=RollCall, **SATURATED)
    everyone = {f"heard {n}": dict.fromkeys("acd", n) for n in range(3)}
    assert result.numbers == everyone | {"heard 0": dict.fromkeys("abcd", 0)}


def test_a_broadcast_that_a_radio_decodes_from_another_channel_is_noise():
    channels = [OnChannel(LOW, [0, 2], None), OnChannel(HIGH, [1], None)]
    both = SideBySide(channels, [RollCall(None, None)] * 2)
    heard = [both.overheard(0, 1.0, Payload(link, None, b"x"))[1:] for link in range(4)]
    assert heard == [(b"x", 0), (None, None), (b"x", 1), (None, None)]


def test_a_fault_names_the_line_of_the_users_protocol():
    class Late(RollCall):
        def sender(self, end):
            yield Broadcast(-1, b"")

    with pytest.raises(RunFault, match=r"on_channels.py, line \d+: the sender program of link a"):
        sdrmaxlsp.traffic(rivals(), protocol=Late)


def test_a_parameter_that_does_not_suit_one_channel_names_it():
    with pytest.raises(InputError, match=r"at 2450 MHz, whose links .*leader is 1"):
        sdrmaxlsp.traffic(placed(LOW, LOW, HIGH), protocol="planned", parameters={"leader": 1})


def deafened(*given_hz):
    """The sender of b is so near the receiver of a that it drowns it from the next channel."""
    testbed = placed(*given_hz, channels_hz=[LOW, LOW + 2e6, HIGH])
    testbed["nodes"][2] |= {"x_m": 2, "y_m": 0.03}
    testbed["nodes"][3] |= {"x_m": 4}
    return testbed


def test_leakage_counts_on_the_air_and_in_the_capacity():
    near = deafened(LOW, LOW + 2e6)
    blind, central = (sdrmaxlsp.traffic(near, protocol=x, **SATURATED) for x in ("tdma", "lqf"))
    assert (blind.capacity, blind.links["a"].delivered) == (1, 0)
    assert central.links["a"].delivered and central.throughput == pytest.approx(1, abs=0.04)


@pytest.fixture
def as_if_real(monkeypatch, tmp_path):
    """Simulated radios pass for real ones, whose room the controller does not know."""
    kind = backend_class("sim")
    monkeypatch.setattr(kind, "traits", replace(kind.traits, real=True))
    monkeypatch.chdir(tmp_path)


def surveyed(folder, *given_hz, faded=()):
    """Every pair of nodes hears each other well, but for these triples of tx, rx and channel."""
    nodes = [node["node"] for node in placed(*given_hz)["nodes"]]
    rows = [
        f"{tx},{rx},{hz},{-99 if (tx, rx, hz) in faded else -60}\n"
        for tx, rx in itertools.permutations(nodes, 2)
        for hz in CHANNELS_HZ
    ]
    (folder / "rss.csv").write_text("tx,rx,frequency_hz,rss_dbm\n" + "".join(rows))
    return placed(*given_hz, sim={"rss": str(folder / "rss.csv")})


@pytest.mark.parametrize("real", [False, True])
def test_on_real_radios_the_capacity_is_said_to_assume_the_leakage(real, tmp_path, request):
    if real:
        request.getfixturevalue("as_if_real")
    testbed = sdrmaxlsp.load_testbed(surveyed(tmp_path, LOW, LOW))
    for one, warned in ((testbed, real), (testbed.on_channels(LOW), False)):
        result = sdrmaxlsp.traffic(one, protocol="tdma", **SATURATED)
        assert result.capacity == 1
        assert any("assumed leakage" in text for text in result.warnings) == warned


def test_real_radios_choose_unsurveyed_and_leave_one_record(as_if_real, tmp_path):
    with pytest.raises(InputError, match="the capacity is unknown"):
        sdrmaxlsp.traffic(rivals(), load=0.5)
    assert not list(tmp_path.iterdir())
    asked = []
    with called_by(Caller(str, lambda *_: asked.append([*tmp_path.iterdir()]))):
        result = sdrmaxlsp.traffic(rivals(), protocol="tdma", **SATURATED)
    assert asked == [[]]
    assert sorted(result.channel_hz.values()) == [*CHANNELS_HZ] and result.capacity is None
    assert [*(tmp_path / "runs").iterdir()] == [tmp_path / result.record]
    assert sdrmaxlsp.replay(result.record).reproduced


def test_the_choice_is_that_of_schedule_whatever_protocol_follows():
    testbed = placed(*[None] * 7, sim={"shadowing_db": 4})
    full = sdrmaxlsp.schedule(testbed, protocol="guarded", parameters={"cycles": 4}, seed=3)
    assert full.runs > 1
    for protocol, own in (("tdma", {}), ("lqf", {}), ("guarded", {"cycles": 1})):
        result = sdrmaxlsp.traffic(testbed, protocol=protocol, parameters=own, seed=3, **SATURATED)
        choice = result.channel_choice
        assert result.channel_hz == full.channel_hz and result.slots == 30
        assert (choice.slots, choice.slots_on_air) == (full.slots, full.slots_on_air)


@pytest.mark.parametrize("given_hz", [*itertools.permutations([LOW, MIDDLE, None])])
def test_a_link_takes_the_channel_that_given_ones_leave_free(given_hz):
    result = sdrmaxlsp.traffic(placed(*given_hz), protocol="tdma", **SATURATED)
    assert [*result.channel_hz.values()] == [hz or HIGH for hz in given_hz]


def test_a_link_avoids_a_fade_and_one_that_wins_nowhere_is_named(tmp_path):
    faded = [("a1", "a2", LOW), *(("b1", "b2", hz) for hz in CHANNELS_HZ)]
    testbed, out = surveyed(tmp_path, None, None, faded=faded), tmp_path / "out"
    with pytest.raises(InputError, match="the capacity is 0, since link b"):
        sdrmaxlsp.traffic(testbed, out=out)
    assert not out.exists()
    result = sdrmaxlsp.traffic(testbed, protocol="tdma", out=out, **SATURATED)
    assert result.channel_hz["a"] != LOW == result.channel_hz["b"]
    assert result.channel_choice.unplaced == ["b"] and result.links["a"].delivered
    assert "link b won no channel on the air, and is at 2405 MHz: can never" in result.warnings[0]
    assert sdrmaxlsp.replay(out).reproduced


def test_a_link_whose_answers_fade_on_the_channel_that_it_won_is_named(tmp_path):
    testbed = surveyed(tmp_path, None, HIGH, faded=[("a2", "a1", LOW), ("b2", "b1", LOW)])
    result = sdrmaxlsp.traffic(testbed, protocol="tdma", **SATURATED)
    assert result.channel_hz["a"] == LOW
    assert result.warnings[0].startswith("link a, or its way back, misses β")


def test_a_folder_that_holds_a_choice_is_refused_and_kept(tmp_path):
    (kept := tmp_path / "choice" / "mine").mkdir(parents=True)
    with pytest.raises(InputError, match="already holds a folder named choice"):
        sdrmaxlsp.traffic(rivals(), out=tmp_path)
    assert kept.exists()


def test_a_replay_holds_the_channels_against_the_runs_that_chose_them(tmp_path):
    one, other = (
        sdrmaxlsp.traffic(rivals(), protocol="tdma", seed=n, out=tmp_path / str(n), **SATURATED)
        for n in (0, 1)
    )
    assert one.channel_hz != other.channel_hz
    shutil.rmtree(tmp_path / "0" / "choice")
    with pytest.raises(InputError, match="choice/run-1"):
        sdrmaxlsp.replay(one.record)
    shutil.copytree(tmp_path / "1" / "choice", tmp_path / "0" / "choice")
    odd = sdrmaxlsp.replay(one.record).difference
    assert one.channel_hz[odd.link] != other.channel_hz[odd.link]


def joined(*given_hz):
    """Link x shares one node with a, and one with b."""
    testbed = placed(*given_hz)
    testbed["links"].append({"link": "x", "tx": "a2", "rx": "b1"})
    return testbed


def test_links_that_share_nodes_share_a_channel():
    result = sdrmaxlsp.traffic(joined(None, HIGH, None), protocol="tdma", **SATURATED)
    assert [result.channel_hz[name] == HIGH for name in "abxc"] == [True, True, True, False]
    assert any("can use only 2 of the 3 channels" in text for text in result.warnings)
    with pytest.raises(InputError, match="a is at 2405 MHz and link b at 2450 MHz, but they are"):
        sdrmaxlsp.traffic(joined(LOW, HIGH))


@pytest.mark.parametrize("seed", range(3))
def test_a_chain_of_links_ends_on_one_channel_though_its_ends_win_two(seed, tmp_path):
    options = {"protocol": "tdma", "seed": seed, "out": tmp_path, **SATURATED}
    found = sdrmaxlsp.traffic(joined(None, None, None), **options).channel_hz
    assert found["a"] == found["x"] == found["b"]
    assert sdrmaxlsp.replay(tmp_path).reproduced


@pytest.mark.tun
def test_the_way_back_that_tun_adds_is_on_its_links_channel():
    result = sdrmaxlsp.traffic(placed(HIGH, LOW), tun="10.9.0.0/24", protocol="tdma", duration=2)
    assert result.channel_hz == {"a": HIGH, "b": LOW, "a2-a1": HIGH, "b2-b1": LOW}


def with_table(folder, *lines, **tables):
    (folder / "links.csv").write_text("\n".join(lines))
    return rivals(**tables) | {"links": str(folder / "links.csv")}


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        *(("channel_hz", x) for x in ("2405", "2410e6", "0", "-2405e6", "2405 MHz", "high")),
        *[("channel", "11"), ("Frequency (MHz)", "2405")],
    ],
)
def test_a_cell_that_names_no_channel_is_refused(heading, cell, tmp_path):
    testbed = with_table(tmp_path, f"link,tx,rx,{heading}", "a,a1,a2,", f"b,b1,b2,{cell}")
    with pytest.raises(InputError, match=r"links.csv, line 3.*channel_hz"):
        sdrmaxlsp.load_testbed(testbed)


def test_a_cell_may_be_empty_or_rounded_and_needs_frequencies_hz(tmp_path):
    testbed = with_table(tmp_path, "link,tx,rx,channel_hz", "a,a1,a2,", "b,b1,b2,2425000400")
    assert [x.channel_hz for x in sdrmaxlsp.load_testbed(testbed).links] == [None, MIDDLE]
    notes = sdrmaxlsp.load_testbed(testbed | {"radio": {}}).notes
    assert any("ignored the column 'channel_hz'" in note for note in notes)
    with pytest.raises(InputError, match=r"list the channels as \[radio\] frequencies_hz"):
        sdrmaxlsp.load_testbed(placed(LOW) | {"radio": {}})


def test_run_and_schedule_keep_to_the_column_and_so_does_the_optimum(tmp_path):
    testbed = placed(HIGH, HIGH, None)
    result = sdrmaxlsp.run(testbed, protocol="guarded", out=tmp_path)
    assert (len(result.selected), result.optimum.size) == (2, 2)
    assert sdrmaxlsp.replay(tmp_path).reproduced
    full = sdrmaxlsp.schedule(testbed, protocol="guarded")
    assert (full.length, full.channel_hz["a"], full.channel_hz["b"]) == (2, HIGH, HIGH)
    with pytest.raises(InputError, match="chooses the channels itself, and link a has a channel"):
        sdrmaxlsp.run(testbed, protocol="random-channel")
    with pytest.raises(InputError, match="which frequencies_hz does not list"):
        sdrmaxlsp.run(sdrmaxlsp.load_testbed(testbed).on_channels(LOW, MIDDLE), protocol="csma")


def test_a_record_whose_channels_were_changed_is_refused(tmp_path):
    sdrmaxlsp.traffic(placed(LOW, HIGH), protocol="tdma", out=tmp_path, **SATURATED)
    journal, key = tmp_path / "record.jsonl", '"channel_hz":'
    journal.write_text(journal.read_text().replace(key + json.dumps(LOW), key + str(HIGH), 1))
    with pytest.raises(InputError, match="its links' channels are not the testbed's"):
        sdrmaxlsp.replay(tmp_path)


def test_a_sweep_varies_the_number_of_channels(tmp_path):
    options = {"protocol": "lqf", "load": 0.5, "duration": 20, "seeds": 1, "jobs": 1}
    swept = sdrmaxlsp.sweep(rivals(), channels=[1, 2, 3], out=tmp_path, **options)
    assert [row["capacity"] for row in swept.rows()] == [1, 1.5, 3]


@pytest.mark.parametrize(
    ("radios", "options"),
    [
        (["sim"] * 6, {}),
        pytest.param(
            ["pluto", "usrp", "usrp", "pluto", "pluto", "usrp"],
            {"emulate": "usrp"},
            marks=[pytest.mark.pluto, pytest.mark.usrp],
        ),
    ],
)
def test_three_rivals_carry_udp_at_once(radios, options, tmp_path, monkeypatch):
    testbed, sent = rivals(radios), [[name * 1500, name * 700] for name in (b"a", b"b", b"c")]
    one = sdrmaxlsp.load_testbed(rivals()).on_channels(LOW)
    assert sdrmaxlsp.run(one, protocol="optimum").optimum.size == 1
    options |= {"protocol": "tdma", "duration": 12, "out": tmp_path}
    monkeypatch.setattr(opening, "_connect", connect := Mock(wraps=opening._connect))
    result, got = carry_datagrams(testbed, sent, **options)
    assert connect.call_count == 1 or "emulate" not in options
    assert got == sent and sorted(result.channel_hz.values()) == [*CHANNELS_HZ]
    slots = [entry.step.events for entry in sdrmaxlsp.load_record(tmp_path).slots()]
    decoded = [{e.link for e in events if e.payload and e.level_db is None} for events in slots]
    assert {0, 1, 2} in decoded
    assert sdrmaxlsp.replay(tmp_path).reproduced
