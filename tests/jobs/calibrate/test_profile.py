"""Calibration finds the radios' hidden errors, and a profile serves only what it was made for."""

import datetime
import json
from dataclasses import replace

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdrmaxlsp.calibration.offsets import solve_against_law, solve_reciprocity
from sdrmaxlsp.calibration.profile import Profile, read_profile, write_profile
from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.calibrate.profile import Recipe, Reference
from sdrmaxlsp.jobs.run.experiment import execute
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.sim_backend.iq.impairments import Impairments
from sdrmaxlsp.testbed.opening import open_radios
from sdrmaxlsp.testbed.profile import profile_trims, today, trim_of, with_profile
from support import STORED
from support.survey_rooms import (
    NOISE_DBM,
    calibrated,
    centred,
    command,
    room,
    save,
    surveyed,
    true_dbm,
)

FORMAT_1 = STORED / "profile.json"
TX_DB = [3, -3, 1.5, -2, 0.5, 3]
RX_DB = [-3, 3, 3, -1, -2.5, 1]
HIDDEN = {"sim_tx_error_db": TX_DB, "sim_rx_error_db": RX_DB}


def offsets_db(profile, side):
    return [getattr(node, f"{side}_offset_db") for node in profile.nodes]


def using(testbed, profile, folder):
    write_profile(folder / "calibration.json", profile)
    return with_profile(replace(testbed, calibration=folder / "calibration.json"))


@pytest.mark.pluto
def test_hidden_errors_of_emulated_plutos_are_found_and_taken_out(tmp_path):
    testbed = room(options=HIDDEN)
    made = calibrated(testbed, "pluto")
    np.testing.assert_allclose(centred(offsets_db(made.profile, "tx")), centred(TX_DB), atol=0.5)
    np.testing.assert_allclose(centred(offsets_db(made.profile, "rx")), centred(RX_DB), atol=0.5)
    assert made.profile.law.alpha == pytest.approx(3, abs=0.05)

    after, _ = surveyed(using(testbed, made.profile, tmp_path), emulate="pluto", repeats=2)
    expected_dbm = true_dbm(testbed) + np.mean(TX_DB)
    np.testing.assert_allclose(after.rss_dbm, expected_dbm, atol=0.5)
    np.testing.assert_allclose(made.survey.rss_dbm, expected_dbm, atol=0.5)


def test_a_run_applies_the_profile(tmp_path):
    """Sender a is 6 dB louder than sender c, until the profile levels them."""
    links = [{"link": "ab", "tx": "a", "rx": "b"}, {"link": "cd", "tx": "c", "rx": "d"}]
    spots = [(0, 0), (1.2, 0), (12, 0), (10.8, 0)]
    hidden = {"sim_tx_error_db": [3, 0, -3, 0], "sim_rx_error_db": RX_DB}
    testbed = room(4, kind="sim-iq", spots=spots, options=hidden, links=links)
    options = RunOptions(protocol="strongest", optimum=False)
    before = execute(testbed, options)
    after = execute(using(testbed, calibrated(testbed).profile, tmp_path), options)
    assert before.sinr_db["ab"] - before.sinr_db["cd"] == pytest.approx(12, abs=1)
    assert after.sinr_db["ab"] - after.sinr_db["cd"] == pytest.approx(0, abs=0.5)
    assert after.calibrated and not before.calibrated


def test_gain_steps_are_measured_through_a_listener_that_clips_and_has_errors_of_its_own():
    errors = {"tx_slope_error": 0.05, "tx_ripple_db": 0.6, "rx_slope_error": 0.08}
    testbed = room(
        2,
        kind="sim-iq",
        options={f"sim_{key}": [value] * 2 for key, value in errors.items()},
        channel={"rss_1m_dbm": -45.0},
        radio={"tx_gain_db": -20.0, "rx_gain_db": 65},
    )
    made = calibrated(testbed, gain_step_db=2.0, above_db=10.0)
    node = made.profile.nodes[0]
    assert node.gains_db[0] <= -60 and node.gains_db[-1] == -10
    really_db = [Impairments(**errors).tx_offset_db(gain_db + 20) for gain_db in node.gains_db]
    np.testing.assert_allclose(np.subtract(node.levels_db, node.tx_offset_db), really_db, atol=0.4)
    # The survey had to lower the sender, and the table takes that step's error out.
    assert made.survey.lowered_db[0, 1] >= 20
    assert made.survey.rss_dbm[0, 1] == pytest.approx(true_dbm(testbed)[0, 1], abs=0.5)


def test_the_law_anchors_radios_whose_noise_floors_differ():
    """Node a has 4 dB more noise, which the noise anchor must take for more gain."""
    louder = {"sim_interferer_dbm": [NOISE_DBM + 1.8] + [-400] * 5}
    testbed = room(kind="sim-iq", options=HIDDEN | louder)
    by_noise, by_law = (calibrated(testbed, anchor=x, gain_step_db=30) for x in ("noise", "law"))
    for side, truth_db in ("tx", TX_DB), ("rx", RX_DB):
        assert np.abs(centred(offsets_db(by_law.profile, side)) - centred(truth_db)).max() < 0.5
        assert np.abs(centred(offsets_db(by_noise.profile, side)) - centred(truth_db)).max() > 2
    for made in by_noise, by_law:
        np.testing.assert_allclose(made.survey.rss_dbm, made.survey.rss_dbm.T, atol=0.5)


def test_one_reference_ties_the_scale_to_dbm(tmp_path):
    """The meter says that everything, the noise too, is 7 dB above what the testbed assumed."""
    testbed = room(4, kind="sim-iq", options=HIDDEN)
    metered_dbm = true_dbm(testbed)[0, 1] + TX_DB[0] + 7
    made = calibrated(testbed, reference=Reference("a", "b", metered_dbm))
    assert made.profile.absolute
    assert made.profile.law.rss_1m_dbm == pytest.approx(-55 + 7 + np.mean(TX_DB[:4]), abs=0.5)
    noise_dbm = using(testbed, made.profile, tmp_path).channel.noise_dbm
    assert noise_dbm == pytest.approx(NOISE_DBM + 7, abs=0.3)


def test_the_beacon_sends_from_one_node_at_data_power(tmp_path, monkeypatch):
    sent, emit = [], Radios.emit
    monkeypatch.setattr(
        Radios, "emit", lambda radios, gains: sent.append(gains) or emit(radios, gains)
    )
    command(tmp_path, "calibrate", "beacon", save(tmp_path), "c", "--seconds", 0.3)
    assert sent[0] == {2: 0.0} and sent[-1] == {}


def test_a_weak_radio_is_not_turned_far_up():
    made = calibrated(room(3, kind="sim-iq", options={"sim_tx_error_db": [-21, 0, 0]}))
    assert offsets_db(made.profile, "tx") == pytest.approx([-6, 15, 15], abs=0.5)
    assert any("node a is weak" in warning for warning in made.warnings)


def test_what_cannot_be_known_is_said():
    apart = calibrated(room(3, spots=[(0, 0), (1, 0), (900, 0)]))
    assert any("node c: no pair" in warning for warning in apart.warnings)
    assert trim_of(apart.profile.nodes[2]).levels_db == (0.0,)
    assert apart.profile.law is None and any("calibrate walk" in x for x in apart.warnings)


@pytest.mark.parametrize(
    ("recipe", "cause"),
    [
        (Recipe(anchor="law"), "five nodes"),
        (Recipe(reference=Reference("a", "z", -50)), "no node 'z'"),
        (Recipe(reference=Reference("a", "b", float("nan"))), "dBm"),
        (Recipe(gain_step_db=0), "--gain-step-db"),
    ],
)
def test_a_wrong_recipe_is_refused(recipe, cause):
    with pytest.raises(InputError, match=cause):
        recipe.check(room(3))


@given(st.integers(0, 10**6), st.integers(2, 9))
@settings(max_examples=40)
def test_reciprocity_gives_tx_minus_rx_and_the_law_gives_the_sum(seed, count):
    rng = np.random.default_rng(seed)
    tx_db, rx_db = rng.uniform(-3, 3, (2, count))
    spots = rng.uniform(0, 10, (count, 2))
    distance_m = np.linalg.norm(spots[:, None] - spots, axis=2)
    lawful_db = tx_db[:, None] + rx_db - 27 * np.log10(np.where(distance_m, distance_m, np.nan))
    shadow_db = rng.normal(0, 5, (count, count))
    found = solve_reciprocity(lawful_db + shadow_db + shadow_db.T)
    np.testing.assert_allclose(found.terms_db, centred(tx_db - rx_db), atol=1e-8)
    shared = solve_against_law(lawful_db, distance_m)
    if count < 4:
        assert shared is None
    else:
        np.testing.assert_allclose(shared.terms_db, centred(tx_db + rx_db) / 2, atol=1e-4)


@pytest.fixture(scope="module")
def profile():
    return calibrated(room(4, channel={"alpha": 2.6})).profile


def trims_for(testbed, **nodes):
    with open_radios(testbed, **nodes) as radios:
        return profile_trims(testbed, radios)


def test_the_profile_fills_in_only_what_the_testbed_leaves_out(profile, tmp_path):
    def channel(**law):
        testbed = using(room(4, kind="pluto", channel=law), profile, tmp_path)
        assert with_profile(testbed).channel == testbed.channel
        return testbed.channel.alpha, testbed.channel.rss_1m_dbm, " ".join(testbed.notes)

    assert channel(alpha=None, rss_1m_dbm=None) == (profile.law.alpha, profile.law.rss_1m_dbm, "")
    alpha, rss_1m_dbm, _ = channel(alpha=3.0, rss_1m_dbm=None)
    assert alpha == 3 and -55 < rss_1m_dbm < -52
    alpha, rss_1m_dbm, notes = channel(alpha=3.5, rss_1m_dbm=-40.0)
    assert (alpha, rss_1m_dbm) == (3.5, -40) and "delete alpha" in notes


def test_a_profile_never_sets_a_real_radios_gain(profile, tmp_path):
    loud = [msgspec.structs.replace(node, driver="pluto") for node in profile.nodes]
    real = msgspec.structs.replace(profile, backend="hardware", nodes=loud)
    assert using(room(4, kind="pluto"), real, tmp_path).nodes[0].tx_gain_db is None


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"serial": "other"}, "serial is 'sim-b' and was 'other'"),
        ({"driver": "usrp"}, "driver"),
        ({"frequency_hz": 2.44e9}, "frequency_hz"),
        ({"sample_rate_hz": 1e6}, "sample_rate_hz"),
        ({"tx_gain_db": -0.25}, "tx_gain_db"),
        ({"rx_gain_db": 1.0}, "rx_gain_db"),
        ({"node": "z"}, "not in the profile"),
    ],
)
def test_other_radios_or_settings_are_refused(profile, tmp_path, change, cause):
    nodes = list(profile.nodes)
    nodes[1] = msgspec.structs.replace(nodes[1], **change)
    testbed = using(room(4), msgspec.structs.replace(profile, nodes=nodes), tmp_path)
    with pytest.raises(InputError, match=f"node b: {cause}"):
        trims_for(testbed)
    assert set(trims_for(testbed, nodes=[0, 2])[0]) == {0, 2}


@pytest.mark.parametrize(("days", "words"), [(29, ""), (32, "32 days old"), (-5, "future")])
def test_an_old_profile_gets_a_warning(profile, tmp_path, days, words):
    dated = msgspec.structs.replace(profile, date=today() - datetime.timedelta(days))
    warnings = trims_for(using(room(4), dated, tmp_path))[1]
    assert bool(warnings) == bool(words) and words in "".join(warnings)


def test_a_profile_holds_thresholds_and_an_older_one_gives_them_from_its_points(tmp_path):
    command(tmp_path, "calibrate", "profile", save(tmp_path, sim={"shadowing_db": 4.0}))
    new = read_profile(tmp_path / "calibration.json")
    law_dbm = new.law.rss_1m_dbm - 10 * new.law.alpha * np.log10(3)
    assert new.thresholds.at(3, 0.5) == pytest.approx(law_dbm, abs=0.02)
    assert 1.28 < (law_dbm - new.thresholds.at(3, 0.9)) / new.law.sigma_db < 1.7
    stored = json.loads((tmp_path / "calibration.json").read_text()) | {"format": 3}
    del stored["thresholds"]
    (tmp_path / "old.json").write_text(json.dumps(stored))
    assert read_profile(tmp_path / "old.json").law.thresholds() == new.thresholds
    assert read_profile(FORMAT_1).law.thresholds().at(2, 0.9) < -50


def test_format_1_still_opens_and_is_written_back_the_same(tmp_path):
    old = read_profile(FORMAT_1)
    assert [node.serial for node in old.nodes] == ["emulated0000", "emulated0001"]
    assert old.law.alpha == 3.518 and old.law.points[-1].censored
    write_profile(tmp_path / "again.json", old)
    assert read_profile(tmp_path / "again.json") == old
    (tmp_path / "notepad.json").write_text(FORMAT_1.read_text(), "utf-16", newline="\r\n")
    assert read_profile(tmp_path / "notepad.json") == old


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format": 1', '"format": 6, "more": 1', "newer than this release"),
        ('"format": 1,', "", "format"),
        ('"anchor":', "anchor:", "line 7"),
        ('"gains_db": [', '"gains_db": [5, ', "must rise"),
        ('"node": "b"', '"node": "a"', "listed twice"),
        ('"noise_dbm": -100.0', '"noise_dbm": "nan"', "noise_dbm"),
    ],
)
def test_a_wrong_profile_is_refused(tmp_path, old, new, cause):
    (path := tmp_path / "wrong.json").write_text(FORMAT_1.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"wrong.json: .*{cause}"):
        read_profile(path)


@given(st.integers(0, 2000), st.integers(0, 2000), st.binary(max_size=12))
@settings(max_examples=200)
def test_any_bytes_give_a_profile_or_a_clear_error(tmp_path, start, length, junk):
    whole = FORMAT_1.read_bytes()
    start %= len(whole)
    (path := tmp_path / "any.json").write_bytes(whole[:start] + junk + whole[start + length**2 :])
    try:
        assert isinstance(read_profile(path), Profile)
    except InputError as error:
        assert "any.json" in str(error)


def test_the_command_writes_where_the_testbed_says(tmp_path):
    path = save(tmp_path, 5, calibration="room.json", sim={"rss": "rss.csv"})
    result = json.loads(
        command(tmp_path, "calibrate", "profile", path, "--rss", "rss.csv", "--json")
    )
    assert result["law"]["alpha"] == read_profile(tmp_path / "room.json").law.alpha
    assert json.loads(command(tmp_path, "survey", path, "--json"))["calibrated"]
    assert (tmp_path / "rss.1.csv").exists()
