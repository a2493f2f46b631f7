import json
import math
import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdrmaxlsp import InputError, load_testbed
from sdrmaxlsp.agent.loader import load_protocol
from sdrmaxlsp.plugins import installed
from sdrmaxlsp.records.reader import Record
from sdrmaxlsp.records.replay.explain import explain_link
from sdrmaxlsp.records.replay.verdict import replay
from sdrmaxlsp.testbed.layouts import generate
from support import ROOT
from support.recorded_runs import (
    FORMAT_1,
    LISTEN_FIRST,
    measured_room,
    old_record,
    read_lines,
    record,
    row_of_links,
    step_at,
    write_lines,
)

POWER = 3
"""Where an event holds its reading."""


def assert_reproduced(folder, result, **options):
    found = replay(Record(folder), **options)
    assert found.difference is None
    assert (found.reproduced, found.complete) == (True, True)
    assert (found.selected, found.feasible) == (result.selected, result.feasible)
    assert found.sinr_db == pytest.approx(result.sinr_db, abs=0.0011)
    assert (found.slots, found.slots_on_air) == (result.slots, result.slots_on_air)
    assert found.decided == len(result.links)
    return found


@pytest.mark.parametrize(
    "protocol",
    [name for name in sorted(installed("protocols")) if not load_protocol(name).carries_traffic],
)
def test_every_protocol_replays(tmp_path, protocol):
    result = record(tmp_path, protocol=protocol, seed=3)
    assert result.selected
    assert_reproduced(tmp_path, result)


@settings(max_examples=25)
@given(
    kind=st.sampled_from(["uniform", "clustered"]),
    links=st.integers(1, 12),
    seed=st.integers(0, 1000),
    duplex=st.sampled_from(["half", "full"]),
    power=st.sampled_from(["fixed", "adaptive"]),
    separation=st.sampled_from([1.2, 4.0]),
)
def test_every_variant_replays(tmp_path_factory, kind, links, seed, duplex, power, separation):
    folder, testbed = tmp_path_factory.mktemp("run"), generate(kind, links, seed)
    parameters = {"separation": separation, "affectance_budget": 0.9}
    result = record(folder, testbed, duplex=duplex, power=power, seed=seed, parameters=parameters)
    assert_reproduced(folder, result)


@pytest.mark.parametrize(
    ("testbed", "options"),
    [
        (row_of_links((0, 4)), {"transport": "zmq"}),
        (row_of_links(), {"every_slot": True}),
        (row_of_links() | {"sim": {"fading": "rayleigh", "shadowing_db": 4}}, {}),
        (row_of_links(radio="sim-iq"), {}),
        pytest.param(row_of_links((0, 4)), {"emulate": "pluto"}, marks=pytest.mark.pluto),
    ],
    ids=["zmq", "every slot", "fading", "iq", "pluto"],
)
def test_every_back_end_replays(tmp_path, testbed, options):
    assert assert_reproduced(tmp_path, record(tmp_path, testbed, **options)).actions > 5


@pytest.mark.usrp
def test_timed_slots_replay(tmp_path):
    testbed = row_of_links((0,)) | {"control": {"slots": "timed", "slot_s": 0.2, "retries": 20}}
    assert_reproduced(tmp_path, record(tmp_path, testbed, emulate="usrp"))
    assert any(entry.step.slack_s for entry in Record(tmp_path).slots())


@pytest.mark.parametrize("testbed", [None, row_of_links((0,), length_m=45.0)], ids=["all", "weak"])
def test_sinr_of_a_bad_schedule_replays(tmp_path, testbed):
    (tmp_path / "all.py").write_text(
        "from sdrmaxlsp import Protocol\n"
        "class All(Protocol):\n"
        "    def sender(self, end):\n"
        "        yield from ()\n"
        "        return True\n"
    )
    result = record(tmp_path / "run", testbed, protocol=tmp_path / "all.py")
    assert not result.feasible
    assert_reproduced(tmp_path / "run", result, trust_code=True)


def test_the_record_alone_is_enough(tmp_path, cli):
    result = record(tmp_path / "run", measured_room(tmp_path / "room"), protocol="strongest")
    assert len(result.selected) == 2  # By the law, all three would fit.
    shutil.rmtree(tmp_path / "room")
    (tmp_path / "run").rename(tmp_path / "moved é")
    printed = json.loads(cli("replay", "moved é", "--json").stdout)
    shared = "selected sinr_db feasible slots slots_on_air protocol_seconds optimum warnings"
    assert {key: printed[key] for key in shared.split()} == {
        key: result.to_dict()[key] for key in shared.split()
    }


def test_a_record_of_format_1_still_replays():
    found = replay(Record(FORMAT_1))
    assert found.reproduced
    assert found.selected == ["a12", "b12", "d12", "e12"]
    assert (found.feasible, found.optimum.size) == (True, 7)


def test_a_changed_reading_is_named_as_the_first_difference(tmp_path, cli):
    lines = read_lines(FORMAT_1)
    lost = lines[-1]["result"]["links"]["a34"]
    event = next(event for event in step_at(lines, lost["slot"])["events"] if event[1] == 1)
    event[POWER] = 1e-9
    write_lines(tmp_path / "run", lines)
    printed = json.loads(cli("replay", "run", "--json", status=1).stdout)
    assert (printed["reproduced"], printed["feasible"]) == (False, None)
    difference = printed["difference"]
    assert [difference[key] for key in ("slot", "link", "node")] == [lost["slot"], "a34", "a3"]
    assert difference["recorded"].startswith("drops out (lost the ruling")
    assert difference["replayed"] == "goes on"
    assert f"slot {lost['slot']}, link a34, node a3" in cli("replay", "run", status=1).stdout


def test_no_slot_can_go_missing_unnoticed(tmp_path):
    lines = read_lines(FORMAT_1)
    busy = [at for at, line in enumerate(lines) if line.get("step", {}).get("events")]
    for at in [*busy[::4], busy[-1]]:
        write_lines(tmp_path, lines[:at] + lines[at + 1 :])
        assert replay(Record(tmp_path)).difference.slot == lines[at]["step"]["slot"]


def another_seed(lines):
    next(line for line in lines if line["type"] == "ready")["start"]["seed"] += 1


def one_more_link(lines):
    lines[-1]["result"]["selected"].append("c32")
    lines[-1]["result"]["sinr_db"]["c32"] = 20.0


def better_sinr(lines):
    lines[-1]["result"]["sinr_db"]["b12"] += 0.1


def louder_interference(lines):
    for line in lines:
        if line["type"] == "measured" and line.get("off") and len(line["powers"]) == 1:
            line["powers"] = {node: 2 * power for node, power in line["powers"].items()}


def other_verdict(lines):
    lines[-1]["result"]["feasible"] = False


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (another_seed, "does nothing"),
        (one_more_link, "c32"),
        (better_sinr, "an SINR of"),
        (louder_interference, "an SINR of"),
        (other_verdict, "not feasible"),
    ],
)
def test_the_result_is_worked_out_again_and_not_copied(tmp_path, edit, words):
    lines = read_lines(FORMAT_1)
    edit(lines)
    write_lines(tmp_path, lines)
    found = replay(Record(tmp_path))
    assert (found.reproduced, found.feasible) == (False, None)
    assert words in found.difference.recorded + found.difference.replayed
    assert "c32" not in found.selected


def test_stored_code_runs_only_on_request(tmp_path, cli):
    proof = tmp_path / "it ran"
    (tmp_path / "mine.py").write_text(
        f"open({str(proof)!r}, 'w').close(); print(1)\n{LISTEN_FIRST}"
    )
    result = record(tmp_path / "run", row_of_links(), protocol=f"{tmp_path}/mine.py:ListenFirst")
    proof.unlink()
    assert "--trust-code" in cli("replay", "run", status=2).stderr
    cli("report", "run")
    assert not proof.exists()
    (tmp_path / "mine.py").unlink()
    printed = json.loads(cli("replay", "run", "--trust-code", "--json").stdout)
    assert printed["selected"] == result.selected == ["l0", "l2"]
    assert proof.exists()


def test_a_path_in_place_of_the_protocols_name_is_not_run(tmp_path):
    proof, lines = tmp_path / "it ran", read_lines(FORMAT_1)
    (tmp_path / "other.py").write_text(f"open({str(proof)!r}, 'w').close()\n{LISTEN_FIRST}")
    lines[0]["protocol"] = lines[0]["options"]["protocol"] = str(tmp_path / "other.py")
    write_lines(tmp_path, lines)
    with pytest.raises(InputError, match="not part of the record"):
        replay(Record(tmp_path), trust_code=True)
    assert not proof.exists()


def test_edited_code_can_be_held_against_a_record(tmp_path):
    mine = tmp_path / "mine.py"
    mine.write_text(LISTEN_FIRST)
    result = record(tmp_path / "run", row_of_links(), protocol=mine)
    assert not assert_reproduced(tmp_path / "run", result, protocol=str(mine)).warnings
    mine.write_text(LISTEN_FIRST.replace("Transmit(end.number)", "Transmit(end.number, -3)"))
    found = replay(Record(tmp_path / "run"), str(mine))
    assert (found.difference.slot, found.difference.link) == (0, "l0")
    assert found.difference.replayed == "transmits at -3 dB"
    assert "is not that of the run" in found.warnings[-1]
    (tmp_path / "run/protocol.py").write_text(mine.read_text())
    with pytest.raises(InputError, match="not the file that the run kept"):
        replay(Record(tmp_path / "run"), trust_code=True)


def test_an_explanation_agrees_with_the_room():
    why, lab = explain_link(Record(FORMAT_1), "a34"), Record(FORMAT_1).testbed
    (sender,) = why.on_air
    places = {node.name: node.position_m for node in lab.nodes}
    distance_m = math.dist(places["a3"], places[sender.node])
    assert (why.node, why.chosen, why.phase) == ("a3", False, "class 1 of 3: ruling")
    assert sender.distance_m == pytest.approx(distance_m, abs=0.001)
    assert why.reading_dbm == pytest.approx(10 * math.log10(1e-4 / distance_m**3 + 1e-9), abs=0.6)
    assert why.reading_dbm > why.threshold_dbm
    assert why.actions[-1].slot == why.slot


@pytest.mark.parametrize("protocol", ["maxlsp", "guarded"])
def test_an_explanation_never_puts_a_reading_in_a_slot_that_read_otherwise(protocol, tmp_path):
    result = record(tmp_path, load_testbed(), protocol=protocol)
    losers = [explain_link(Record(tmp_path), n) for n in result.links.keys() - set(result.selected)]
    assert losers
    for why in losers:
        read = [a.did for a in why.actions if (a.slot, a.node) == (why.slot, why.node)]
        agrees = any(f"{why.reading_dbm:.2f}" in did for did in read)
        assert (why.reading_slot == why.slot) == agrees


def test_a_winner_is_explained_by_its_closest_call():
    why = explain_link(Record(FORMAT_1), "a12")
    assert why.chosen
    assert why.threshold_dbm - 3 < why.reading_dbm < why.threshold_dbm
    assert why.reading_slot < why.slot


def test_a_protocol_that_gives_no_reason_is_explained_by_its_last_reading(tmp_path):
    (tmp_path / "mine.py").write_text(LISTEN_FIRST)
    record(tmp_path / "run", load_testbed(row_of_links()), protocol=tmp_path / "mine.py")
    why = explain_link(Record(tmp_path / "run"), "l1")
    assert (why.slot, [sender.link for sender in why.on_air]) == (0, ["l0"])
    assert why.threshold_dbm == pytest.approx(-84, abs=0.5)
    assert why.reading_dbm == pytest.approx(-40 - 30 * math.log10(4), abs=0.6)


def test_a_protocol_that_names_only_the_slot_gets_its_reading(tmp_path):
    example = ROOT / "examples/take_turns.py"
    result = record(tmp_path, row_of_links((0, 0.5)), protocol=example)
    assert_reproduced(tmp_path, result, trust_code=True)
    why = explain_link(Record(tmp_path), "l1")
    assert (why.reason, why.slot, why.reading_slot) == ("vetoed", 4, 4)
    assert why.reading_dbm > -60


def test_explain_on_the_command_line(tmp_path, cli):
    old_record(tmp_path / "run")
    why = explain_link(Record(FORMAT_1), "a34")
    shown = cli("replay", "run", "--explain", "a34").stdout
    for words in (f" {why.slot} ", f"{why.reading_dbm:.2f} dBm", f"{why.threshold_dbm:.2f} dBm"):
        assert words in shown
    assert "simulated radios" in shown
    assert "did you mean 'a34'" in cli("replay", "run", "--explain", "a344", status=2).stderr
