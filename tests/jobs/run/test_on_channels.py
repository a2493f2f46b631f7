"""``run``, ``schedule``, ``tune`` and ``sweep`` on several channels."""

import itertools
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import structs

import sdrmaxlsp
from sdrmaxlsp import InputError, load_testbed
from sdrmaxlsp.records import verdicts
from sdrmaxlsp.records.result import Visit
from sdrmaxlsp.records.visits import BUDGET, channels_after, visit_channels
from sdrmaxlsp.testbed.layouts import generate
from sdrmaxlsp.testing import assert_distributed, assert_feasible
from sdrmaxlsp.views.terminal.run import print_result
from support import ROOT
from support.channels import CHANNELS_HZ, LAW, rivals

LOW, MIDDLE, HIGH = CHANNELS_HZ
EXAMPLE = ROOT / "examples" / "take_turns.py"


def measured(folder, signals_dbm, **tables):
    """Rivals with these signals by channel. Each sender puts -70 dBm into every other node."""
    channels_hz = list(next(iter(signals_dbm.values())))
    testbed = rivals(["sim"] * 2 * len(signals_dbm), channels_hz, **tables)
    names = [node["node"] for node in testbed["nodes"]]
    rows = [
        f"{tx},{rx},{hz:.0f},{signals_dbm[tx[0]][hz] if tx[0] == rx[0] else -70}"
        for tx, rx in itertools.permutations(names, 2)
        for hz in channels_hz
    ]
    (path := folder / "rss.csv").write_text("\n".join(["tx,rx,frequency_hz,rss_dbm", *rows]))
    testbed.setdefault("sim", {})["rss"] = str(path)
    return testbed


@pytest.mark.parametrize("protocol", ["guarded", "maxlsp", EXAMPLE, "flashlinq", "strongest"])
def test_rivals_get_a_channel_each_and_the_record_replays(protocol, tmp_path):
    result = sdrmaxlsp.run(rivals(), protocol=protocol, out=tmp_path)
    assert sorted(result.channel_hz.values()) == list(CHANNELS_HZ)
    assert result.feasible
    assert (result.optimum.size, result.optimum.proven) == (3, True)
    assert result.slots == sum(visit.slots for visit in result.visits)
    again = sdrmaxlsp.replay(tmp_path, trust_code=True)
    assert (again.reproduced, again.feasible, again.channel_hz) == (True, True, result.channel_hz)


def test_one_listed_channel_holds_one_of_them_and_is_named(tmp_path):
    result = sdrmaxlsp.run(rivals(channels_hz=[HIGH]), protocol="guarded", out=tmp_path)
    assert (list(result.channel_hz.values()), result.optimum.size) == ([HIGH], 1)
    assert sdrmaxlsp.replay(tmp_path).channel_hz == result.channel_hz


def test_the_check_has_all_channels_on_at_once():
    sinrs_db = [
        min(sdrmaxlsp.run(rivals(sim=sim), protocol="optimum").sinr_db.values())
        for sim in ({"ideal": True}, {"channel_isolation_db": 10})
    ]
    assert sinrs_db == pytest.approx([36.0, 27.2], abs=0.5)


def test_leakage_that_breaks_beta_is_reported_and_named():
    crowded = [2405e6, 2407e6, 2409e6]
    tables = {"sim": {"channel_isolation_db": 10}, "channel": LAW | {"beta_db": 12}}
    result = sdrmaxlsp.run(rivals(channels_hz=crowded, **tables), protocol="guarded")
    assert (len(result.selected), result.meeting_beta) == (3, [])
    assert "leakage between channels may be the cause" in result.warnings[-1]


def test_a_visits_warning_names_its_channel(tmp_path):
    rows = (f"{ms / 1e3},{-110 if ms % 20 else -70}" for ms in range(200))
    (trace := tmp_path / "bursts.csv").write_text("\n".join(["time_s,power_dbm", *rows]))
    outside = {"trace": str(trace), "band_hz": [2400e6, 2410e6]}
    testbed = rivals(["sim"] * 4, [LOW, HIGH], sim={"interference": [outside]})
    warnings = sdrmaxlsp.run(testbed, protocol=EXAMPLE).warnings
    assert {text.partition(":")[0] for text in warnings if text.startswith("at ")} == {
        "at 2405 MHz"
    }


def test_a_link_moves_to_make_room(tmp_path):
    """b works only on the first channel, which a and c fill. Either fits beside d on the other."""
    signals_dbm = {
        "a": {LOW: -62, HIGH: -62},
        "b": {LOW: -62, HIGH: -99},
        "c": {LOW: -62, HIGH: -62},
        "d": {LOW: -99, HIGH: -62},
    }
    testbed = measured(tmp_path, signals_dbm)
    results = [
        sdrmaxlsp.run(testbed, protocol="guarded", seed=seed, parameters={"cycles": 13})
        for seed in range(4)
    ]
    for result in results:
        assert len(result.meeting_beta) == 4
        assert result.slots <= BUDGET * 2 * result.visits[0].slots
    assert any(result.visits[0].selected == ["a", "c"] for result in results)


def test_a_reason_names_the_channel_that_it_holds_for(tmp_path):
    signals_dbm = {"a": {LOW: -68, HIGH: -68}, "b": {LOW: -68, HIGH: -99}}
    result = sdrmaxlsp.run(measured(tmp_path, signals_dbm), protocol=EXAMPLE)
    assert (result.selected, result.links["b"].reason) == (["a"], "vetoed, at 2450 MHz")


def test_later_visits_replay_and_a_changed_one_does_not(tmp_path):
    result = sdrmaxlsp.run(rivals(["sim"] * 8), protocol="guarded", out=tmp_path)
    assert len(result.visits) > 3
    assert sdrmaxlsp.replay(tmp_path).reproduced
    assert "in visit" in sdrmaxlsp.replay(tmp_path, explain="a").explanation.reason
    shutil.rmtree(tmp_path / "visit-2")
    with pytest.raises(InputError, match="visit-2: holds no run record"):
        sdrmaxlsp.replay(tmp_path)
    shutil.copytree(tmp_path / "visit-3", tmp_path / "visit-2")
    assert "visit-2" in sdrmaxlsp.replay(tmp_path).difference.recorded


def test_visits_must_be_the_runs_own(tmp_path):
    own, other = tmp_path / "own", tmp_path / "other"
    sdrmaxlsp.run(rivals(["sim"] * 4), protocol="guarded", out=own)
    sdrmaxlsp.run(rivals(["sim"] * 4), protocol="guarded", parameters={"margin_db": 1}, out=other)
    *entries, last = (own / "record.jsonl").read_text().splitlines()
    last = json.loads(last)
    last["result"]["visits"][0]["selected"].clear()
    (own / "record.jsonl").write_text("\n".join([*entries, json.dumps(last), ""]))
    assert "list of visits" in sdrmaxlsp.replay(own).difference.recorded
    shutil.copytree(own / "visit-1", other / "visit-1", dirs_exist_ok=True)
    assert "visit-1 has one protocol or options" in sdrmaxlsp.replay(other).difference.recorded


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.randoms(use_true_random=False), st.booleans())
def test_a_node_is_never_on_two_channels(rng, resumes):
    tables = rivals()
    names = [node["node"] for node in tables["nodes"]]
    ends = rng.sample(list(itertools.permutations(names, 2)), 6)
    tables["links"] = [{"link": tx + rx, "tx": tx, "rx": rx} for tx, rx in ends]

    def play(number, view, held):
        chosen = []
        for link in view.links:
            taken = {node for other in chosen for node in (other.tx, other.rx)}
            chosen += [link] * (rng.random() < 0.4 and not taken & {link.tx, link.rx})
        listed = ([link.name for link in links] for links in (view.links, chosen))
        return Visit(view.radio.frequency_hz, *listed, 10)

    visits = visit_channels(load_testbed(tables), 0, resumes, play)
    nodes = [name[at : at + 2] for name in channels_after(visits) for at in (0, 2)]
    assert len(nodes) == len(set(nodes))
    assert len(visits) <= 3 * (BUDGET if resumes else 1)


@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_is_the_best_of_all_assignments(seed):
    testbed = generate("uniform", 6, seed, spacing_m=1.0)
    testbed = replace(
        testbed,
        radio=structs.replace(testbed.radio, frequency_hz=LOW, frequencies_hz=(LOW, HIGH)),
        sim=structs.replace(testbed.sim, shadowing_db=6),
    )
    rooms = [verdicts.true_instance(testbed.on_channels(hz), seed) for hz in (LOW, HIGH)]
    best = max(
        np.count_nonzero(on)
        for on in map(np.array, itertools.product(range(3), repeat=6))
        if all(room.feasible(np.flatnonzero(on == n).tolist()) for n, room in enumerate(rooms, 1))
    )
    result = sdrmaxlsp.run(testbed, protocol="random-channel", seed=seed)
    assert len(result.selected) <= result.optimum.size == best < 6


def test_the_optimum_gives_a_shared_node_to_one_link():
    tables = rivals()
    tables["links"] += [{"link": "back", "tx": "a2", "rx": "a1"}]
    tables["radio"]["frequencies_hz"] += [2480e6]
    optimum = sdrmaxlsp.run(tables, protocol="random-channel").optimum
    assert (optimum.size, optimum.proven) == (3, True)


def test_the_optimum_is_said_to_be_at_one_power_beside_a_run_with_levels(capsys):
    print_result(sdrmaxlsp.run(rivals(), protocol="guarded", parameters={"power_control": True}))
    assert "Optimum at one power: 3" in capsys.readouterr().out


def test_a_schedule_fills_channels_and_then_time(tmp_path):
    signals_dbm = {name: {LOW: -68, HIGH: -68} for name in "abc"}
    signals_dbm |= {"d": {LOW: -99, HIGH: -68}, "e": {LOW: -99, HIGH: -99}}
    full = sdrmaxlsp.schedule(measured(tmp_path, signals_dbm), protocol="optimum")
    assert [len(links) for links in full.sets] == [2, 2]
    assert (full.channel_hz["d"], list(full.unserved)) == (HIGH, ["e"])


def test_the_helpers_for_users_tests_and_tune_cover_channels():
    assert_feasible(protocol="guarded", testbed=rivals(), seeds=1, min_links=3, min_share=1)
    with pytest.raises(AssertionError, match="still running"):
        assert_feasible(protocol="guarded", testbed=rivals(), seeds=1, max_slots=20)
    assert len(assert_distributed(protocol=EXAMPLE, testbed=rivals(["sim"] * 4)).channel_hz) == 2
    assert sdrmaxlsp.tune(rivals(), runs=20, target=0.5).tuned.mean_links == 3


def test_a_sweep_draws_links_against_channels(tmp_path):
    options = {"protocol": "guarded", "seeds": 1, "jobs": 1, "plot": False}
    swept = sdrmaxlsp.sweep(rivals(), channels=[1, 2, 3], out=tmp_path, **options)
    found = [(row["radio.channels"], row["meeting_beta"], row["optimum"]) for row in swept.rows()]
    assert found == [(1, 1, 1), (2, 2, 2), (3, 3, 3)]
    assert swept.pictures()[-1].axis == "radio.channels"
    assert sdrmaxlsp.sweep(again=tmp_path, out=tmp_path / "again", jobs=1, plot=False).reproduced
    with pytest.raises(InputError, match="--channels 4: lab lists 3"):
        sdrmaxlsp.sweep(rivals(), channels=4, out=tmp_path / "more", **options)
    options["parameters"] = {"radio.frequency_hz": LOW}
    with pytest.raises(InputError, match="chooses one channel, and --channels"):
        sdrmaxlsp.sweep(rivals(), channels=2, out=tmp_path / "more", **options)


def test_the_floor_plan_has_a_colour_for_each_channel(tmp_path):
    result = sdrmaxlsp.run(rivals(), protocol="guarded", out=tmp_path)
    figure = sdrmaxlsp.load_record(tmp_path).plot()
    lines = {line.get_label(): line.get_color() for line in figure.axes[0].lines}
    assert len({lines[f"_link {name}"] for name in "abc"}) == 3
    assert "2425 MHz" in [text.get_text() for text in figure.legends[0].texts]
    assert json.loads(json.dumps(result.to_dict()))["channel_hz"] == result.channel_hz


@pytest.mark.parametrize(
    ("radios", "options"),
    [
        pytest.param(
            ["pluto", "usrp", "usrp", "pluto", "pluto", "usrp"],
            {"protocol": "strongest", "packets": 10},
            marks=[pytest.mark.pluto, pytest.mark.usrp],
        ),
        pytest.param(["usrp"] * 4, {"protocol": EXAMPLE, "slots": "timed"}, marks=pytest.mark.usrp),
    ],
)
def test_emulated_radios_serve_rivals_at_once(radios, options, tmp_path):
    testbed = rivals(radios, radio={"tx_gain_db": 59.75} if "slots" in options else {})
    result = sdrmaxlsp.run(testbed, emulate="usrp", out=tmp_path, **options)
    assert len(set(result.channel_hz.values())) == len(result.meeting_beta) == len(radios) // 2
    assert not result.twin.disagree
    assert set((result.delivery or {}).values()) <= {1.0}
    assert sdrmaxlsp.replay(tmp_path, trust_code=True).reproduced
