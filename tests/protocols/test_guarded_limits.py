"""``guarded`` on radios that jitter, clip, or have few gain steps."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdrmaxlsp
from sdrmaxlsp.protocols.api import Heard, Listen, Outcome, Sense, Transmit, Wait
from sdrmaxlsp.protocols.guarded.pace import Pace
from sdrmaxlsp.testing import assert_distributed
from support.guarded_rooms import room, run_safely

POWER = {"power_control": True}
NEAR_AND_FAR = {"ab": -40, "cd": -60, "ad": -58, "cb": -75}


def pair(sinr_db, signal_dbm=-60, **sim):
    cross_dbm = signal_dbm - sinr_db
    heard_dbm = {"ab": signal_dbm, "cd": signal_dbm, "ad": cross_dbm, "cb": cross_dbm}
    return room(["ab", "cd"], heard_dbm, **sim)


def test_jitter_of_1_db_costs_less_margin_than_that():
    testbed = pair(7.2, gain_jitter_db=1)
    assert run_safely(testbed).selected == ["ab", "cd"]


@pytest.mark.parametrize("seed", range(2))
def test_under_jitter_the_audit_still_drops_a_link_just_under_beta(seed):
    testbed = room(["ab", "cd"], {"ab": -60, "cd": -60, "c>b": -65.9}, gain_jitter_db=1)
    assert run_safely(testbed, seed, parameters={"phases": 1}).selected == ["cd"]


def test_power_control_gains_a_link_under_the_limits_and_replays(tmp_path):
    testbed = room(["ab", "cd"], NEAR_AND_FAR, gain_jitter_db=1, range_db=45)
    result = sdrmaxlsp.run(testbed, protocol="guarded", parameters=POWER, out=tmp_path)
    assert result.meeting_beta == ["ab", "cd"] and result.optimum.size == 1
    assert sdrmaxlsp.replay(tmp_path).reproduced


@pytest.mark.parametrize("sinr_db", [5.8, 5.9, 5.99])
def test_power_control_keeps_one_of_two_links_that_just_fail_to_fit(sinr_db):
    testbed = pair(sinr_db, signal_dbm=-40, ideal=True)
    assert len(run_safely(testbed, parameters=POWER).selected) == 1


def test_a_run_that_chooses_no_link_warns_and_gives_the_reason():
    assert run_safely(pair(20, signal_dbm=-88), parameters=POWER).warnings == [
        "no link was chosen; 2 of 2 gave the reason: not viable: too weak even alone"
    ]


def test_a_process_for_each_node_averages_alike():
    testbed = room(["ab"], {"ab": -60}, gain_jitter_db=0.3)
    result = assert_distributed("guarded", testbed, parameters={"cycles": 1})
    assert result.selected == ["ab"]


def test_links_whose_interference_clips_are_both_chosen():
    assert run_safely(pair(10, signal_dbm=-20, range_db=56)).selected == ["ab", "cd"]


def test_the_error_of_an_rx_gain_step_is_not_taken_for_signal():
    """Only the signal clips. Each seed gives b another error, of 0.5 dB rms."""
    testbed = room(["ab", "cd"], {"ab": -31, "cd": -60, "c>b": -36.9}, range_db=56)
    for seed in range(16):
        assert run_safely(testbed, seed, parameters={"phases": 1}).selected == ["cd"]


@pytest.mark.parametrize(
    "sim", [{"min_level_db": 0}, {"min_level_db": -10}, {"gain_step_db": 30}, {"gain_step_db": 3}]
)
def test_with_few_gain_steps_power_control_falls_back_and_says_so(sim):
    testbed = room(["ab", "cd"], NEAR_AND_FAR, **sim)
    result, plain = run_safely(testbed, parameters=POWER), run_safely(testbed)
    assert result.level_db == plain.level_db != {}
    assert sum("without power control" in x for x in result.warnings) == 1
    assert not plain.warnings


def test_the_levels_of_a_b210_at_its_default_gain_are_enough():
    result = run_safely(room(["ab", "cd"], NEAR_AND_FAR, min_level_db=-22.5), parameters=POWER)
    assert result.selected == ["ab", "cd"] and not result.warnings


def drive(program, answer):
    """Its actions, and its outcome."""
    actions = [next(program)]
    try:
        while True:
            actions.append(program.send(answer(actions[-1])))
    except StopIteration as stop:
        return actions, stop.value


def test_a_sender_lets_go_of_its_key_between_plays_and_a_reader_takes_their_mean():
    def program():
        yield Transmit(0, -3)
        yield Transmit(1)
        return Outcome(True, "", 2, (yield Sense(2, always=True)))

    actions, outcome = drive(Pace(3, {0: 2, 2: 2}).play(program()), lambda action: action.slot)
    assert actions[:5] == [Transmit(0, -3), Wait(1), Transmit(2, -3), Wait(3), Transmit(4)]
    assert actions[5:] == [Sense(5, always=True), Sense(7, always=True)]
    assert (outcome.slot, outcome.reading_mw) == (7, 6)


@settings(max_examples=50)
@given(st.dictionaries(st.integers(0, 19), st.integers(1, 3)), st.sampled_from(range(2, 20, 3)))
def test_a_listener_hears_the_right_slot_however_the_slots_are_played(plays, loud):
    pace = Pace(20, plays)

    def program():
        return Outcome(True, repr((yield Listen(range(2, 20, 3), 1.0))))

    def answer(action):
        slots = action.slots if isinstance(action, Listen) else [action.slot]
        assert all(pace.planned(slot) % 3 == 2 for slot in slots)
        heard = next((Heard(slot, 2.0) for slot in slots if pace.planned(slot) == loud), None)
        return heard if isinstance(action, Listen) else heard.power_mw

    assert drive(pace.play(program()), answer)[1].reason == repr(Heard(loud, 2.0))
