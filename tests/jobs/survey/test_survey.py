"""A survey returns the room, whatever the radios do to it."""

import csv
import json

import numpy as np
import pytest

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.survey.meter import Access, open_meter
from sdrmaxlsp.jobs.survey.table import check_survey_output, write_survey
from sdrmaxlsp.sim_backend.power.air import Air
from sdrmaxlsp.testbed.file import load_testbed
from support.survey_rooms import NOISE_DBM, command, room, save, surveyed, true_dbm


def worst_error_db(testbed, survey, seed=0):
    truth_dbm = true_dbm(testbed, seed)
    clear = truth_dbm >= testbed.channel.noise_dbm + 10
    assert clear.any()
    return np.abs(survey.rss_dbm - truth_dbm)[clear].max()


@pytest.mark.parametrize("seed", range(5))
def test_a_simulated_room_comes_back_within_half_a_decibel(seed):
    testbed = room(8, channel={"rss_1m_dbm": -65.0}, sim={"shadowing_db": 7.0})
    survey, _ = surveyed(testbed, seed=seed)
    assert worst_error_db(testbed, survey, seed) < 0.5


def test_so_does_a_room_that_others_measured(shared_data):
    testbed = load_testbed(shared_data / "rooms" / "iotlab-strasbourg")
    survey, warnings = surveyed(testbed)
    assert worst_error_db(testbed, survey) < 0.5
    assert not warnings


def test_an_ideal_room_comes_back_exactly():
    testbed = room(sim={"ideal": True}, channel={"rss_1m_dbm": -90.0})
    survey, warnings = surveyed(testbed)
    np.testing.assert_allclose(survey.rss_dbm, true_dbm(testbed), atol=1e-6)
    assert not warnings


def test_fading_is_averaged_and_shows_as_spread():
    testbed = room(3, sim={"fading": "rician", "rician_k_db": 12.0})
    survey, _ = surveyed(testbed)
    assert worst_error_db(testbed, survey) < 0.5
    assert np.nanmin(survey.spread_db) > 1
    assert "raise --repeats" in surveyed(testbed, repeats=5)[1]


def test_an_outside_burst_is_left_out_and_reported(monkeypatch):
    read = Air.read_many_mw

    def with_burst(air, nodes, slot):
        return read(air, nodes, slot) + 1e-4 * (slot == -18)

    monkeypatch.setattr(Air, "read_many_mw", with_burst)
    survey, warnings = surveyed(testbed := room(3))
    assert worst_error_db(testbed, survey) < 0.5
    assert "outside bursts" in warnings


def test_a_pair_that_clips_is_measured_at_a_lower_tx_gain():
    testbed = room(4, kind="sim-iq", channel={"rss_1m_dbm": -40.0}, radio={"rx_gain_db": 60})
    survey, warnings = surveyed(testbed, repeats=2)
    assert survey.lowered_db[0, 1] >= 20 > survey.lowered_db[0, 3]
    assert not survey.clipped.any()
    assert worst_error_db(testbed, survey) < 0.5
    assert "a → b" in warnings and "lower rx_gain_db" in warnings


def test_the_rx_gain_is_lowered_where_the_tx_gain_cannot_be():
    gains = {"tx_gain_db": -89.0, "rx_gain_db": 70}
    # Without the muted leak, which at this gain would be as loud as the signal.
    testbed = room(2, kind="sim-iq", channel={"rss_1m_dbm": -55.0}, radio=gains)
    survey, _ = surveyed(testbed, repeats=2)
    assert survey.tx_gain_db[0, 1] == -89 and survey.lowered_db[0, 1] >= 10
    assert worst_error_db(testbed, survey) < 0.5


def test_what_clips_at_every_gain_is_marked_as_a_lower_bound():
    survey, warnings = surveyed(room(2, channel={"rss_1m_dbm": 40.0}, sim={"min_level_db": -5.0}))
    assert survey.clipped[0, 1] and "lower bound" in warnings


def test_deaf_and_silent_nodes_are_named():
    _, warnings = surveyed(room(3, spots=[(0, 0), (1, 0), (900, 0)]))
    assert "node c was heard by nobody" in warnings and "node c heard nobody" in warnings
    with pytest.raises(InputError, match="no node heard any other"):
        surveyed(room(2, spots=[(0, 0), (900, 0)]))


@pytest.mark.pluto
def test_muted_plutos_that_raise_the_noise_floor_are_reported():
    testbed = room(2, channel={"rss_1m_dbm": -50.0}, radio={"tx_gain_db": -40.0})
    assert "muted radios" in surveyed(testbed, emulate="pluto", repeats=1)[1]


@pytest.mark.usrp
def test_a_usrp_is_spared_and_its_input_limit_is_named():
    law = {"rss_1m_dbm": -2.0, "noise_dbm": -60.0}
    testbed = room(2, spots=[(0, 0), (1, 0)], channel=law)
    survey, warnings = surveyed(testbed, emulate="usrp", repeats=2)
    assert "may be damaged above -15 dBm" in warnings
    assert abs(survey.rss_dbm[0, 1] + 2) < 1
    assert survey.floor_dbm[0, 1] > -60 + 10, "it never sent at data power"


@pytest.mark.parametrize("transport", ["local", "zmq"])
def test_the_table_feeds_the_twin_and_a_censored_fit(tmp_path, transport):
    """The testbed has no links, and names a survey and a profile that do not exist yet."""
    spots = [(0, 0), (1.2, 0), (5, 1), (30, 0), (60, 3)]
    path = save(tmp_path, 5, spots=spots, calibration="later.json", sim={"rss": "rss.csv"})
    result = json.loads(command(tmp_path, "survey", path, "--transport", transport, "--json"))
    rows = list(csv.DictReader((tmp_path / "rss.csv").read_text().splitlines()))
    unheard = [row for row in rows if row["status"] == "under floor"]
    assert len(rows) == result["pairs"] == 20
    assert len(unheard) == result["under_floor"] == 6
    assert not any(row["rss_dbm"] for row in unheard)
    assert all(abs(float(row["floor_dbm"]) - NOISE_DBM + 5) < 2 for row in unheard)

    twin = load_testbed(path)
    assert 10 * np.log10(twin.rss_mw[0, 2]) == pytest.approx(-55 - 30 * np.log10(26**0.5), abs=0.5)
    assert [note for note in twin.notes if "6 of 20 pairs" not in note] == []
    if transport == "local":
        fit = json.loads(command(tmp_path, "calibrate", "fit", "rss.csv", "--json"))
        assert fit["censored"] == 6 and fit["alpha"] == pytest.approx(3, abs=0.05)


def test_an_earlier_survey_is_kept_and_other_files_are_refused(tmp_path):
    path = save(tmp_path, 3)
    write_survey(
        tmp_path / "rss.csv",
        [surveyed(load_testbed(path), seed=1)[0]],
        load_testbed(path),
        "sim",
        None,
    )
    earlier = (tmp_path / "rss.csv").read_bytes()
    assert "kept as rss.1.csv" in command(tmp_path, "survey", path)
    assert (tmp_path / "rss.1.csv").read_bytes() == earlier != (tmp_path / "rss.csv").read_bytes()
    for place, cause in (
        (path, "is not a survey"),
        (tmp_path / "rss.xlsx", "workbooks"),
        (tmp_path, "not an ordinary file"),
        (tmp_path / "none" / "rss.csv", "no folder"),
    ):
        with pytest.raises(InputError, match=cause):
            check_survey_output(place)


@pytest.mark.parametrize(
    "words", ["survey", "calibrate walk", "calibrate profile", "calibrate check"]
)
def test_real_radios_need_consent(tmp_path, monkeypatch, words):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    path = save(tmp_path, 2, kind="pluto")
    # Should the guard ever fail, the drivers find a closed port on loopback, and no radio.
    for name, port in ("a", 1), ("b", 2):
        address = f'node = "{name}"\naddress = "ip:127.0.0.1:{port}"'
        path.write_text(path.read_text().replace(f'node = "{name}"', address))
    assert [node.address[:12] for node in load_testbed(path).nodes] == ["ip:127.0.0.1"] * 2
    with pytest.raises(InputError, match="--yes"):
        command(tmp_path, *words.split(), path, typed="\n")


def test_in_a_busy_band_that_fades_no_sender_stays_on_for_long(tmp_path):
    rows = (f"{ms / 1e3},{-60 if ms % 200 < 120 else -100}" for ms in range(1000))
    (tmp_path / "busy.csv").write_text("\n".join(["time_s,power_dbm", *rows]))
    testbed = room(
        2, sim={"fading": "rayleigh", "interference": [{"trace": str(tmp_path / "busy.csv")}]}
    )
    with open_meter(testbed, Access()) as meter:
        began_s = meter.radios.clock.now_s
        meter.hear(0, [1])
        assert meter.radios.reading_s > 0.2 and meter.radios.clock.now_s - began_s < 10
        assert "raise --repeats" in " ".join(meter.finish())
