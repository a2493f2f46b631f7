"""Traffic on several channels."""

import itertools
import json
from dataclasses import replace
from statistics import fmean

import pytest

import sdrmaxlsp
from sdrmaxlsp import Broadcast, InputError, ReceiveBroadcast, RunFault, TrafficProtocol
from sdrmaxlsp.protocols.side_by_side import OnChannel, SideBySide
from sdrmaxlsp.protocols.steps import Payload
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
    assert whole.channels_from == "testbed"
    assert sdrmaxlsp.replay(tmp_path, trust_code=True).reproduced


def test_rivals_get_a_channel_each_and_a_load_is_a_share_of_that_capacity(tmp_path):
    options = {"protocol": "planned", "load": 0.6, "arrivals": "periodic", "duration": 200}
    result = sdrmaxlsp.traffic(rivals(), out=tmp_path, **options)
    assert sorted(result.channel_hz.values()) == [*CHANNELS_HZ]
    assert (result.capacity, result.offered) == (3, pytest.approx(360, abs=3))
    assert result.throughput > 1.6 and result.channels_from == "true gains"
    assert [row["channel_hz"] for row in result.rows()] == [*result.channel_hz.values()]
    sdrmaxlsp.report(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert all(x in page for x in ("channel MHz", "no node knows", "has 3.00 links on average"))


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


def test_leakage_counts_on_the_air_in_the_capacity_and_in_the_choice():
    near, left = deafened(LOW, LOW + 2e6), deafened(LOW, None)
    blind, central, chosen = (
        sdrmaxlsp.traffic(testbed, protocol=protocol, **SATURATED)
        for testbed, protocol in ((near, "tdma"), (near, "lqf"), (left, "tdma"))
    )
    assert (blind.capacity, blind.links["a"].delivered) == (1, 0)
    assert central.links["a"].delivered and central.throughput == pytest.approx(1, abs=0.04)
    assert (chosen.channel_hz["b"], chosen.capacity) == (HIGH, 2) and chosen.throughput > 1.9


def test_a_link_avoids_a_channel_on_which_it_or_its_answers_fade(tmp_path):
    rows = [
        f"{tx},{rx},{hz},{-99 if hz == faded_hz else -60}\n"
        for tx, rx, faded_hz in (("a1", "a2", LOW), ("a2", "a1", MIDDLE))
        for hz in CHANNELS_HZ
    ]
    rows[2] = f"a1,a2,{HIGH},-80\n"
    (tmp_path / "rss.csv").write_text("tx,rx,frequency_hz,rss_dbm\n" + "".join(rows))
    testbed = placed(None, sim={"rss": str(tmp_path / "rss.csv")})
    assert sdrmaxlsp.traffic(testbed, protocol="tdma", **SATURATED).channel_hz == {"a": HIGH}


def test_without_the_gains_the_load_is_dealt_out_evenly():
    testbed = placed(0.1, 0.1, 0.3, 0.1, key="rate", channels_hz=[LOW, HIGH])
    unknown = replace(sdrmaxlsp.load_testbed(testbed), off_law=True)
    result = sdrmaxlsp.traffic(unknown, protocol="tdma", duration=10)
    assert result.channel_hz == {"a": HIGH, "b": HIGH, "c": LOW, "d": HIGH}
    assert (result.channels_from, result.capacity) == ("rates", None)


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


@pytest.mark.parametrize("job", [sdrmaxlsp.run, sdrmaxlsp.schedule])
def test_a_job_that_chooses_channels_refuses_the_column(job):
    with pytest.raises(InputError, match="chooses the channels itself, and link b has a channel"):
        job(placed(None, LOW), protocol="guarded")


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
def test_three_rivals_carry_udp_at_once(radios, options, tmp_path):
    testbed, sent = rivals(radios), [[name * 1500, name * 700] for name in (b"a", b"b", b"c")]
    one = sdrmaxlsp.load_testbed(rivals()).on_channels(LOW)
    assert sdrmaxlsp.run(one, protocol="optimum").optimum.size == 1
    options |= {"protocol": "tdma", "duration": 12, "out": tmp_path}
    result, got = carry_datagrams(testbed, sent, **options)
    assert got == sent and sorted(result.channel_hz.values()) == [*CHANNELS_HZ]
    slots = [entry.step.events for entry in sdrmaxlsp.load_record(tmp_path).slots()]
    decoded = [{e.link for e in events if e.payload and e.level_db is None} for events in slots]
    assert {0, 1, 2} in decoded
    assert sdrmaxlsp.replay(tmp_path).reproduced
