"""``survey --carry``: a few radios visit many spots."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import tomlkit

import sdrmaxlsp
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.survey.carry_log import read_log
from sdrmaxlsp.testbed import opening
from support.in_process import drivers_in_process
from support.survey_rooms import command, layout

SHADOWED = {"shadowing_db": 4, "room_seed": 5}
LINKS = [{"link": tx + rx, "tx": tx, "rx": rx} for tx, rx in ("ab", "cd", "ef")]


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def carried(testbed, answers=(), then="", radios="a,b", **more):
    """The result, and the prompts. ``then`` is the answer once ``answers`` are used up."""
    prompts, answers = [], iter(answers)

    def ask(prompt):
        prompts.append(prompt)
        return next(answers, then)

    return sdrmaxlsp.survey(testbed, carry=radios, ask=ask, **more), prompts


def rms_db(found_dbm, testbed):
    wrong_db = (found_dbm - sdrmaxlsp.matrix(testbed).array)[~np.eye(len(found_dbm), dtype=bool)]
    return np.sqrt(np.mean(wrong_db**2))


def saved(tmp_path, testbed):
    (path := tmp_path / "lab.toml").write_text(tomlkit.dumps(testbed))
    return path


def with_plutos(testbed, *options):
    for node, own in zip(testbed["nodes"], options, strict=False):
        node |= {"radio": "pluto", "address": f"usb:{node['node']}", "options": own}
    return testbed


def test_two_radios_give_a_twin_of_twelve_nodes_of_which_ten_own_none(tmp_path):
    nodes = [{"node": f"n{k}", "x_m": k // 2 * 2.5, "y_m": k % 2} for k in range(12)]
    links = [{"link": f"l{k}", "tx": f"n{2 * k}", "rx": f"n{2 * k + 1}"} for k in range(6)]
    room = with_plutos(layout(links=links, sim=SHADOWED) | {"nodes": nodes}, {}, {})
    lab = saved(tmp_path, room)
    result, prompts = carried(lab, radios="n0,n1", emulate="sim", save=True)
    assert len(prompts) == result.carried.moves == 66 + 1
    assert rms_db(sdrmaxlsp.matrix(lab).array, room) < 0.2
    twin, true = (sdrmaxlsp.run(one, protocol="guarded", emulate="sim") for one in (lab, room))
    assert sdrmaxlsp.matrix(lab).source == "measured"
    assert twin.feasible
    assert twin.optimum.proven
    assert twin.optimum.size == true.optimum.size
    assert not [text for text in twin.warnings if "stale" in text or "share no air" in text]


def test_a_rehearsal_on_the_twin_adds_the_pairs_that_a_refusal_asks_for(tmp_path):
    lab = saved(tmp_path, room := with_plutos(layout(4, links=LINKS[:2], sim=SHADOWED), {}, {}))
    carried(lab, pairs="links", emulate="sim", save=True)
    with pytest.raises(InputError, match="again with --pairs all"):
        sdrmaxlsp.run(lab, protocol="csma", emulate="sim")
    assert len(carried(lab, pairs="all", emulate="sim", save=True)[1]) == 2 + 1
    assert rms_db(sdrmaxlsp.matrix(lab).array, room) < 0.2


@pytest.mark.pluto
def test_the_errors_of_two_emulated_plutos_are_taken_out():
    units = [{"sim_tx_error_db": db, "sim_rx_error_db": -db} for db in (3, -3)]
    room = with_plutos(layout(3, sim=SHADOWED), *units)
    with drivers_in_process():
        result, _ = carried(room, emulate="pluto", transport="local")
    assert rms_db(sdrmaxlsp.matrix("rss.csv").array, room) < 0.3
    assert result.carried.radio_error_db == pytest.approx(3, abs=0.2)
    assert abs(result.carried.drift_db) < 0.3


def test_the_prompts_say_where_each_reading_is_then_taken(capsys):
    result, prompts = carried(layout(5), radios=["a", "b", "c"])
    assert f"{len(prompts)} moves to go, for 10 pairs" in capsys.readouterr().err
    standing, log = {}, read_log(Path(result.carried.log))
    for move, prompt in enumerate(prompts, 1):
        assert prompt.startswith(f"Move {move} of {len(prompts)} ")
        standing |= dict(re.findall(r"radio (\w) at spot (\w)", prompt))
        assert all(standing[one.tx_radio] == one.tx_spot for one in log if one.move == move)
    assert len(prompts) < 10
    assert rms_db(result.rss_dbm, layout(5)) < 0.2


def test_no_radio_is_open_while_a_person_is_asked(monkeypatch):
    open_labs, connect = [], opening._connect

    def counting(stack, *rest):
        open_labs.append(stack)
        stack.callback(open_labs.remove, stack)
        return connect(stack, *rest)

    monkeypatch.setattr(opening, "_connect", counting)
    seen = []
    sdrmaxlsp.survey(layout(3), carry="a,b", ask=lambda _: seen.append(len(open_labs)) or "")
    assert seen == [0] * 4


def test_a_survey_that_was_stopped_resumes_and_is_no_room_until_then(tmp_path):
    lab = saved(tmp_path, layout(5, sim=SHADOWED))
    whole, all_prompts = carried(lab, out="whole.csv")
    part, first = carried(lab, [""] * 4, then="q", save=True)
    assert (part.carried.moves, part.carried.moves_left, part.saved) == (4, 7, None)
    assert not (tmp_path / "rss.csv").exists()
    with pytest.raises(InputError):
        sdrmaxlsp.matrix(part.carried.log)
    rest, second = carried(lab, save=True)
    assert second[0].count("at spot") == 2
    assert first[:4] + second[1:] == all_prompts[:4] + all_prompts[5:]
    np.testing.assert_array_equal(rest.rss_dbm, whole.rss_dbm)
    again, none = carried(lab)
    assert not none
    assert "nothing was measured" in " ".join(again.warnings)


def test_a_move_can_be_taken_back():
    result, prompts = carried(layout(3), ["", "", "b", "what?"])
    assert [prompt.split()[1] for prompt in prompts] == list("1232234")
    assert result.carried.moves == 4


def test_only_a_spot_that_has_moved_is_measured_again(tmp_path):
    carried(room := layout(5))
    room["nodes"][3]["x_m"] += 2
    result, prompts = carried(room)
    assert len(prompts) == 4 + 1
    assert rms_db(result.rss_dbm, room) < 0.2
    assert (tmp_path / "rss.carry.1.csv").exists()


def test_a_room_that_changed_meanwhile_shows_as_drift():
    carried(layout(3), [""] * 3, then="q")
    result, _ = carried(layout(3, channel={"rss_1m_dbm": -58}))
    assert result.carried.drift_db == pytest.approx(-3, abs=0.3)
    assert re.search(r"changed by -\d.\d dB", " ".join(result.warnings))
    assert rms_db(result.rss_dbm, layout(3)) < 0.2


def test_other_settings_never_join_real_readings(tmp_path):
    carried(layout(3), [""], then="q")
    log = tmp_path / "rss.carry.csv"
    with pytest.raises(InputError, match=r"node a: .* the default, and now has tx_gain_db=-3"):
        carried(layout(3, radio={"tx_gain_db": -3}))
    log.write_text(real := log.read_text().replace("backend=sim", "backend=hardware"))
    with pytest.raises(InputError, match=r"begun with backend=hardware, .* another --out"):
        carried(layout(3))
    assert log.read_text() == real
    assert not carried(layout(3), out="other.csv")[0].carried.moves_left


def test_a_rehearsal_with_another_seed_starts_afresh():
    carried(layout(3))
    assert len(carried(layout(3), seed=1)[1]) == 4


def test_an_unmeasured_pair_never_passes_for_a_silent_one(tmp_path):
    lab = saved(tmp_path, room := layout(7, links=LINKS, sim=SHADOWED))
    result, prompts = carried(lab, pairs="links", save=True)
    assert len(prompts) == 9 + 1
    assert (result.to_dict()["not_measured"], result.to_dict()["under_floor"]) == (24, 0)
    central = sdrmaxlsp.run(lab, protocol="greedy", out="run")
    assert central.optimum.size == sdrmaxlsp.run(room, protocol="greedy").optimum.size
    assert sdrmaxlsp.replay("run").reproduced
    nodes = "".join(f"{n['node']},{n['x_m']},{n['y_m']}\n" for n in room["nodes"])
    (tmp_path / "nodes.csv").write_text("node,x_m,y_m\n" + nodes)
    fitted = sdrmaxlsp.fit("rss.csv", nodes="nodes.csv", unheard=True).to_dict()
    assert (fitted["used"], fitted["censored"]) == (18, 0)

    other = sdrmaxlsp.load_testbed(room | {"sim": {"rss": "rss.csv"}, "links": "all"})
    for job, option in (
        (lambda: sdrmaxlsp.run(other, protocol="greedy"), "links"),
        (lambda: sdrmaxlsp.run(lab, protocol="guarded"), "ends"),
        (lambda: sdrmaxlsp.tune(lab), "ends"),
        (lambda: sdrmaxlsp.matrix(lab), "all"),
        (lambda: sdrmaxlsp.matrix("rss.csv"), "all"),
        (lambda: sdrmaxlsp.check(lab, survey="rss.csv"), "all"),
    ):
        with pytest.raises(InputError, match=f"not measured .* --pairs {option}"):
            job()
    assert len(carried(lab, pairs="ends", save=True)[1]) == 6 + 1
    assert sdrmaxlsp.run(lab, protocol="guarded").feasible
    assert len(carried(lab, save=True)[1]) == 6 + 1
    assert rms_db(sdrmaxlsp.matrix(lab).array, room) < 0.2


def test_the_command_stops_where_its_input_ends_and_a_rehearsal_needs_none(tmp_path):
    words = "survey", saved(tmp_path, layout(4)), "--carry", "a,b"
    assert "2 moves are saved" in command(tmp_path, *words, typed="\n\n")
    answer = json.loads(command(tmp_path, *words, "--json"))
    assert (answer["heard"], answer["carried"]["moves"]) == (12, 7)
    assert "drifted by" in command(tmp_path, *words)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"carry": "a"}, "two or more different nodes"),
        ({"carry": "a,b,a"}, "two or more different nodes"),
        ({"carry": "a,z"}, "--carry: there is no node 'z'"),
        ({"carry": "a,c"}, "node c has no radio; name nodes that have one: a, b"),
        ({"carry": "a,b", "pairs": "links"}, "there are no links"),
        ({"carry": "a,b", "every": 1, "duration": 2}, "a radio at every spot"),
        ({"carry": "a,b", "ask": lambda _: "q"}, "no pair was measured"),
        ({"pairs": "links"}, "add --carry"),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, given, message):
    with pytest.raises(InputError, match=message):
        sdrmaxlsp.survey(with_plutos(layout(4), {}, {}), emulate="sim", **given)
    assert not list(tmp_path.iterdir())


def test_spots_need_no_coordinates():
    sdrmaxlsp.matrix(layout(4), out="room.csv")
    bare = layout(4, sim={"rss": "room.csv"}) | {"nodes": [{"node": name} for name in "abcd"]}
    assert rms_db(carried(bare)[0].rss_dbm, layout(4)) < 0.2
