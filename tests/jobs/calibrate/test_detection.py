"""``calibrate check`` tries the thresholds on the air, and says where they fail."""

import json

import numpy as np
import pytest

import sdrmaxlsp
from sdrmaxlsp.calibration.detection_check import Keyings, check_detection
from sdrmaxlsp.calibration.law.quantiles import fit_thresholds, table_of_law
from sdrmaxlsp.calibration.model_check import Room
from support.survey_rooms import command, room, save

TABLE = table_of_law(3.0, -40.0, 4.0)


def scattered(count, seed=0):
    """Nodes in a hall, and a matrix of which ``TABLE`` is the true table."""
    rng = np.random.default_rng(seed)
    places_m = rng.uniform(0, 12, (count, 2))
    distance_m = np.linalg.norm(places_m[:, None] - places_m, axis=2)
    shadow_db = np.triu(4 * rng.standard_normal((count, count)), 1)
    rss_dbm = -40 - 30 * np.log10(distance_m + np.eye(count)) + shadow_db + shadow_db.T
    return Room([f"n{n}" for n in range(count)], distance_m, -100.0), rss_dbm


def tried(hall, rss_dbm, *more, table=TABLE):
    return check_detection(hall, table, 0.9, Keyings(rss_dbm[None], *more))


@pytest.mark.parametrize("count", [2, 6, 20])
def test_a_true_table_seldom_fails(count):
    findings = [tried(*scattered(count, seed)) for seed in range(60)]
    assert sum(not found.holds for found in findings) <= 4
    assert np.mean([found.figures["detected"] for found in findings]) == pytest.approx(
        0.9, abs=0.08
    )


def test_a_new_wall_fails_behind_it_only():
    hall, rss_dbm = scattered(20)
    found = tried(hall, rss_dbm - 12 * (hall.distance_m > 8))
    bands = found.figures["bands"]
    assert not found.holds and not bands[-1]["holds"]
    assert all(band["holds"] for band in bands if band["to_m"] < 8)
    assert f"at {bands[-1]['from_m']:.3g} to {bands[-1]['to_m']:.3g} m" in found.summary


def test_the_cause_is_named():
    hall, rss_dbm = scattered(7)
    assert "under the detector's floor" in tried(hall, rss_dbm, -55.0).summary
    near = fit_thresholds([0.1, 0.2, 0.3, 0.4], [-10, -12.1, -13, -14])
    assert "measured from 0.1 to 0.4 m only" in tried(hall, rss_dbm, table=near).summary
    rss_dbm[3] = rss_dbm[:, 3] = -np.inf
    assert "to and from n3 are" in tried(hall, rss_dbm).summary


def test_a_clipped_reading_is_detected():
    hall, rss_dbm = scattered(6)
    assert tried(hall, rss_dbm - 40, -np.inf, True).figures["detected"] == 1


def test_on_the_air_a_profile_holds_until_the_room_loses_power(tmp_path):
    path = save(tmp_path, 8, sim={"shadowing_db": 3.0, "room_seed": 2})
    command(tmp_path, "calibrate", "profile", path, "--gain-step-db", 30)
    words = "calibrate", "check", path, "--calibration", "calibration.json"
    found = json.loads(command(tmp_path, *words, "--json", "--plot", "kept.png"))["thresholds"]
    assert found["holds"] and found["same_spots"] and 0.8 < found["detected"] < 1
    assert (tmp_path / "kept.png").read_bytes().startswith(b"\x89PNG")
    half = json.loads(command(tmp_path, *words, "--json", "--detection", "50%"))["thresholds"]
    assert half["detected"] == pytest.approx(0.5, abs=0.15)
    said = command(tmp_path, *words, "--json", "--set", "channel.rss_1m_dbm=-62")
    assert json.loads(said)["thresholds"]["holds"] is False


def test_a_survey_gives_no_thresholds_once_its_nodes_have_moved(tmp_path):
    path = save(tmp_path, sim={"shadowing_db": 3.0})
    sdrmaxlsp.survey(path, save=True, out=tmp_path / "rss.csv")
    assert sdrmaxlsp.check(path).thresholds["source"] == "the survey rss.csv"
    path.write_text(path.read_text().replace("x_m = 1.2", "x_m = 1.9"))
    assert sdrmaxlsp.check(path).thresholds["source"].startswith("the testbed's law")


def test_a_share_that_the_table_lacks_is_refused():
    with pytest.raises(sdrmaxlsp.InputError, match=r"from 0\.01 to 0\.99"):
        sdrmaxlsp.check(room(), detection=1)
