"""``planned`` over the simulated air: what it carries, and how it fares when things go wrong."""

import lzma
import math
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import structs

import sdrmaxlsp
from sdrmaxlsp.model.recordings import Moving, Recordings
from sdrmaxlsp.protocols.planned.leader import Leader
from sdrmaxlsp.protocols.planned.room import Room
from support import ROOT
from support.cells import cells
from support.planned import room_of, slots_off_plan, watched

LOUD, FAINT = -62, -85
"""A link's own signal is -60 dBm, so the first drowns it and the second does not. Both decode."""


def carry(testbed, **options):
    return sdrmaxlsp.traffic(testbed, **{"protocol": "planned", "duration": 2000} | options)


def shares(result):
    return [link.delivered / link.offered for link in result.links.values()]


def delivered(result):
    return [link.delivered for link in result.links.values()]


def reasons(result, since=0):
    return [frame.reason for frame in result.frames if frame.reason and frame.slot > since]


def ring(count=5):
    """Each link conflicts with the two beside it. Five carry 2 packets a slot, in five pairs."""
    return room_of(count, lambda a, b: LOUD if (a - b) % count in (1, count - 1) else FAINT)


def changing(testbed, rooms):
    """``rooms`` has the powers, in mW, that hold from each slot on."""
    cells_ = np.nonzero(testbed.rss_mw)
    times_s = np.repeat([slot * testbed.sim.slot_s for slot in rooms], len(cells_[0]))
    senders, receivers = (np.tile(nodes, len(rooms)) for nodes in cells_)
    powers_mw = np.concatenate([rss_mw[cells_] for rss_mw in rooms.values()])
    return replace(testbed, recordings=Recordings(Moving(times_s, senders, receivers, powers_mw)))


def with_links(testbed, **columns):
    rows = zip(testbed["links"], *columns.values(), strict=True)
    return testbed | {
        "links": [link | dict(zip(columns, values, strict=True)) for link, *values in rows]
    }


def test_it_carries_085_of_capacity_where_each_link_must_be_in_two_sets():
    result = carry(ring(), load=0.85, duration=4000)
    assert result.capacity == 2 and min(shares(result)) > 0.97 and not result.lost
    assert result.mean_delay_slots < 30 and result.control_share < 0.1
    assert sorted(map(len, result.frames[-1].sets)) == [2] * 5
    assert not result.warnings


def test_interference_that_only_adds_up_is_planned_for():
    """Any two of these links fit together, and no three do."""
    result = carry(room_of(4, lambda a, b: -67.5), load=0.8)
    assert {len(members) for members in result.frames[-1].sets} == {2}
    assert min(shares(result)) > 0.97


def test_links_that_share_a_node_never_share_a_slot():
    """The senders' powers alone would allow the first two together, and the last two."""
    testbed = cells(1, 1)
    testbed["nodes"] += [
        {"node": "near", "x_m": 0, "y_m": -2},
        {"node": "far", "x_m": 1000, "y_m": 4},
    ]
    testbed["channel"]["beta_db"] = -3
    pairs = {"out": ("a0tx", "near"), "back": ("a0rx", "a0tx"), "in": ("far", "b0rx")}
    testbed["links"] += [{"link": name, "tx": tx, "rx": rx} for name, (tx, rx) in pairs.items()]
    result = carry(testbed, load=0.75, duration=3000)
    assert {len(members) for frame in result.frames for members in frame.sets} == {1}
    assert min(shares(result)) > 0.95


def test_turns_follow_unequal_rates():
    result = carry(with_links(cells(3), rate=[0.6, 0.15, 0.01]), duration=3000)
    assert min(shares(result)) > 0.9 and result.delivered > 0.99 * result.offered


def test_weights_share_out_an_overload():
    result = carry(with_links(cells(2), weight=[3, 1]), arrivals="saturated")
    heavy, light = delivered(result)
    assert heavy / light == pytest.approx(3, rel=0.15) and result.throughput > 0.9


def test_a_backlog_gets_the_turns_of_idle_links_and_starves_no_light_one():
    result = carry(with_links(cells(4), rate=[1, 0.02, 0, 0]))
    flood, light = list(result.links.values())[:2]
    assert flood.throughput > 0.8
    assert light.queued <= 2 and light.mean_delay_slots < 40


def test_idle_links_keep_their_reserve_beside_a_flood_where_they_fit():
    """Links 1 and 2 fit beside the flood, and 3 fits beside none."""
    room = room_of(4, lambda a, b: LOUD if 3 in (a, b) else FAINT)
    links = [structs.replace(link, rate=float(link.name == "l0")) for link in room.links]
    result = carry(room.with_links(links), parameters={"reserve": 0.5}, duration=800)
    frame, turns = result.frames[-1], Counter()
    for members, count in zip(frame.sets, frame.turns, strict=True):
        turns.update(dict.fromkeys(members, count))
    # A link's call is one of its turns.
    assert all(turns[link] + 1 >= sum(frame.turns) // 8 for link in result.links)
    assert turns["l0"] > 0.85 * sum(frame.turns)


def test_turns_follow_the_load_when_it_moves(tmp_path):
    lines = [f"{slot},a{slot // 1000}" for slot in range(2000) if slot % 3]
    (path := tmp_path / "arrivals.csv").write_text("\n".join(["slot,link", *lines]))
    result = carry(cells(2), arrivals=path)
    assert result.queued < 10 and "demand changed" in reasons(result, since=1000)


def test_it_plans_anew_when_the_room_changes():
    """Before, links 0 and 1 fit together, as do 2 and 3. After, it is 0 and 2, and 1 and 3."""
    before = room_of(4, lambda a, b: FAINT if a ^ b == 1 else LOUD)
    after = room_of(4, lambda a, b: FAINT if a ^ b == 2 else LOUD)
    result = carry(changing(before, {1000: after.rss_mw}), rate=0.35)
    assert "gains changed" in reasons(result, since=1000)
    assert sorted(result.frames[-1].sets) == [["l0", "l2"], ["l1", "l3"]]
    assert min(shares(result)) > 0.97 and not result.lost


@pytest.mark.parametrize(("swing_db", "together"), [(0, True), (4, False)])
def test_the_margin_follows_the_swings(swing_db, together):
    """Two links fit together with 1 dB to spare, on average."""
    still, rng = room_of(2, lambda a, b: -67), np.random.default_rng(1)
    rooms = {
        slot: still.rss_mw * 10 ** (rng.normal(0, swing_db / 10, (4, 4)))
        for slot in range(0, 1500, 20)
    }
    frame = carry(changing(still, rooms), rate=0.3, duration=1500).frames[-1]
    shared = sum(n for links, n in zip(frame.sets, frame.turns, strict=True) if len(links) == 2)
    assert (shared > sum(frame.turns) / 2) == together


def test_a_set_that_fails_though_the_readings_allow_it_is_given_up(monkeypatch):
    """The leader takes β for 3 dB less than it is, as if the modem fell short."""
    start = Room.__init__

    def misled(room, *arguments):
        start(room, *arguments)
        room._beta -= 3 * 16

    monkeypatch.setattr(Room, "__init__", misled)
    result = carry(room_of(2, lambda a, b: -65), rate=0.35)
    assert ["l0", "l1"] in result.frames[0].sets and "losses" in reasons(result)
    assert min(shares(result)) > 0.97 and not result.lost


def test_calls_that_clip_are_measured_quietly():
    """Every reading of a link's own sender clips, and so does every other."""
    testbed = room_of(3, lambda a, b: -80 if a + b == 1 else -62, sim={"range_db": 15})
    result = carry(testbed, load=0.8)
    assert sorted(result.frames[-1].sets) == [["l0", "l1"], ["l2"]]
    assert min(shares(result)) > 0.97


@settings(max_examples=8, deadline=None, derandomize=True)
@given(links=st.integers(2, 6), loss=st.sampled_from([0.1, 0.3, 0.6]), seed=st.integers(0, 99))
def test_no_two_nodes_act_on_different_plans_whatever_is_lost(links, loss, seed):
    protocol = watched(loss, seed=seed)
    result = carry(ring(links), protocol=protocol, load=0.6, duration=1200, seed=seed)
    assert slots_off_plan(protocol, result) == [] and not result.lost
    assert loss > 0.1 or result.delivered > 0.9 * result.offered


def test_the_check_of_plans_sees_a_second_leader(monkeypatch):
    monkeypatch.setattr("sdrmaxlsp.protocols.planned.election._is_majority", lambda *_: True)
    result = carry(ring(), protocol=(protocol := watched()), duration=200)
    assert slots_off_plan(protocol, result)


def test_a_sender_that_misses_the_plan_is_silent_but_for_its_call_and_rejoins():
    protocol = watched(deaf=lambda link, role, slot: (link, role) == (2, "sender") and slot < 900)
    result = carry(cells(3), protocol=protocol, load=0.6)
    periods = {slot: protocol.used.period_at(slot) for slot in protocol.sent[2]}
    assert all(slot in period.calls for slot, period in periods.items() if slot < 900)
    assert min(shares(result)) > 0.97 and not result.lost
    (warning,) = result.warnings
    assert "no plan served it" in warning and warning.endswith("(link a2)")


@pytest.mark.parametrize("fault", ["deaf", "mute"])
def test_another_receiver_takes_over_from_a_leader_that_fails(fault):
    def failed(link, role, slot):
        return (link, role) == (0, "receiver") and slot > 600

    result = carry(cells(4), protocol=(protocol := watched(**{fault: failed})), load=0.6)
    takeover = next(frame.slot for frame in result.frames if frame.leader != "a0")
    assert 600 < takeover <= 600 + 3 * result.constants["period"]
    assert {frame.leader for frame in result.frames if frame.slot >= takeover} == {"a1"}
    assert slots_off_plan(protocol, result) == [] and min(shares(result)[1:]) > 0.97


@pytest.mark.parametrize(("links", "gone"), [(2, 1), (4, 2), (5, 1)])
def test_links_with_no_majority_elect_a_leader_once_the_rest_are_out_of_range(links, gone):
    together = room_of(links, lambda a, b: LOUD)
    parted = room_of(links, lambda a, b: LOUD if (a < gone) == (b < gone) else -130)
    result = carry(changing(together, {400: parted.rss_mw}), load=0.5)
    takeover = next(frame.slot for frame in result.frames if frame.leader != "l0")
    assert takeover <= 400 + 6 * result.constants["period"]
    last = [frame for frame in result.frames if frame.stop == result.frames[-1].stop]
    assert {frame.leader for frame in last} == {"l0", f"l{gone}"} and min(shares(result)) > 0.95


def test_a_receiver_that_never_hears_anything_does_not_talk_over_the_leader():
    testbed = room_of(3, lambda a, b: LOUD)
    rss_mw = testbed.rss_mw.copy()
    rss_mw[:, testbed.receivers[0]] *= 1e-6
    result = carry(replace(testbed, rss_mw=rss_mw), rate=0.3)
    assert {frame.leader for frame in result.frames} == {"l1"} and min(shares(result)[1:]) > 0.97
    assert result.warnings[-1].endswith("(link l0)")


def test_parts_that_cannot_hear_each_other_each_elect_a_leader():
    result = carry(cells(2, 2, 1), load=0.8)
    assert {frame.leader for frame in result.frames} == {"a0", "b0", "c0"}
    assert min(shares(result)) > 0.97 and not result.warnings


def test_in_a_row_of_links_those_that_hear_the_leader_are_served_and_the_rest_named():
    """Link 3 could lead its own end of the row, but link 2 would hear both leaders."""
    testbed = room_of(5, lambda a, b: FAINT if abs(a - b) == 1 else -120)
    result = carry(testbed, rate=0.3)
    assert {frame.leader for frame in result.frames if frame.slot > 500} == {"l1"}
    assert min(shares(result)[:3]) > 0.97 and result.warnings[-1].endswith("(link l3, l4)")
    named = carry(testbed, rate=0.3, parameters={"leader": 3})
    assert min(shares(named)[2:]) > 0.97 and named.warnings[-1].endswith("(link l0, l1)")


def test_plans_and_reports_span_several_packets_where_beta_allows_only_short_ones():
    testbed = cells(4)
    testbed["channel"]["beta_db"] = 0.5
    result = carry(testbed, protocol=(protocol := watched(0.05)), load=0.6, duration=3000)
    assert protocol.used.plan_slots > 1 and protocol.used.report_slots > 1
    assert min(shares(result)) > 0.95 and slots_off_plan(protocol, result) == []


def test_the_planning_is_spread_over_slots_and_ends_in_time(monkeypatch):
    plan, steps = Leader.plan, Counter()

    def counted(leader, roll_calls, coming):
        for _ in plan(leader, roll_calls, coming):
            steps[coming.number] += 1
            yield
        steps[coming.number] *= -1

    monkeypatch.setattr(Leader, "plan", counted)
    result = carry(ring(9), load=0.9, duration=1000)
    assert all(-Leader.most_steps < steps[n] < -10 for n in range(1, len(result.frames) + 1))


def test_a_record_from_another_machine_replays_with_no_solver(monkeypatch, tmp_path):
    """It has eight links, whose readings jitter and clip. Logarithms may differ there, too."""
    packed = (ROOT / "tests/support/planned_record.jsonl.xz").read_bytes()
    (tmp_path / "record.jsonl").write_bytes(lzma.decompress(packed))
    monkeypatch.setattr("scipy.optimize.linprog", None)
    for module, names in (math, ("log", "log10", "exp")), (np, ("log", "log10", "exp", "power")):
        for name in names:
            exact = getattr(module, name)
            monkeypatch.setattr(module, name, lambda *x, f=exact: f(*x) * (1 + 1e-12))
    found = sdrmaxlsp.replay(tmp_path)
    assert found.reproduced and found.actions > 5000


def test_the_report_shows_the_frame_and_each_change_of_plan(tmp_path):
    result = carry(cells(2, 1), duration=400, out=tmp_path / "run")
    page = Path(sdrmaxlsp.report(result.record).report).read_text()
    assert "The last frame" in page and "receiver of link a0, b0" in page
    changes = [frame for frame in result.frames if frame.reason]
    assert len(changes) >= 2 and all(f"{one.slot} ({one.reason}" in page for one in changes)


def test_it_carries_packets_through_the_modem():
    testbed = cells(2, 1)
    for node in testbed["nodes"]:
        node["radio"] = "sim-iq"
    result = carry(testbed, rate=0.25, duration=130, arrivals="periodic")
    assert min(shares(result)) > 0.85


@pytest.mark.parametrize(
    ("parameters", "words"),
    [({"period": 5}, "set period to 17 or more"), ({"leader": 3}, "from 0 to 2")],
)
def test_parameters_that_cannot_work_are_refused(parameters, words):
    with pytest.raises(sdrmaxlsp.InputError, match=words):
        carry(cells(3), parameters=parameters)


@pytest.mark.netns
def test_the_short_queues_of_tun_have_room_for_what_awaits_a_report(tmp_path):
    result = carry(cells(1), tun="10.9.0.0/24", duration=2, out=tmp_path / "run")
    limit = sdrmaxlsp.load_record(result.record).header.load.queue_limit
    assert limit == 100 + result.constants["period"]
