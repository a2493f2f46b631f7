"""Each part of the model check passes in a room that obeys it, and fails in one that does not."""

import json

import numpy as np
import pytest

from sdrmaxlsp.calibration import model_check
from sdrmaxlsp.jobs.calibrate.room_check import check_on_air, check_saved, read_survey
from sdrmaxlsp.jobs.survey.meter import Access
from sdrmaxlsp.jobs.survey.pairs import distances_m
from sdrmaxlsp.jobs.survey.table import write_survey
from sdrmaxlsp.sim_backend.power.radio import SimBank
from sdrmaxlsp.testbed.file import load_testbed
from support.survey_rooms import NAMES, NOISE_DBM, command, room, save, surveyed, true_dbm


def checked(testbed, earlier_dbm=None):
    return check_on_air(testbed, Access(), earlier_dbm)[0]


def failing(findings):
    return [name for name, finding in findings.items() if not finding.holds]


def test_a_lawful_room_passes():
    assert failing(checked(room())) == []


def test_shadowing_fails_the_law_alone():
    findings = checked(room(8, sim={"shadowing_db": 6.0}))
    assert failing(findings) == ["path_loss"]
    assert findings["path_loss"].figures["sigma_db"] == pytest.approx(6, abs=2)


def test_unequal_transmitters_fail_reciprocity_and_calibration_is_the_remedy():
    findings = checked(room(4, kind="sim-iq", options={"sim_tx_error_db": [2, 0, -2, 0]}))
    assert failing(findings) == ["reciprocity"]
    figures = findings["reciprocity"].figures
    assert set(figures["worst_pair"]) == {"a", "c"} and figures["rms_after_offsets_db"] < 0.2


def test_a_receiver_that_compresses_fails_additivity(monkeypatch):
    sense = SimBank.sense

    def compressed(bank, nodes, slot):
        powers, clipped = sense(bank, nodes, slot)
        return [power / (1 + power / 1e-10) for power in powers], clipped

    monkeypatch.setattr(SimBank, "sense", compressed)
    additivity = checked(room())["additivity"]
    assert additivity.holds is False and additivity.figures["worst_db"] < -0.5


def test_a_moved_node_is_drift():
    earlier_dbm = true_dbm(room(4, spots=[(0, 0), (1.2, 0), (5, 1), (3, 2.8)]))
    findings = checked(room(4), earlier_dbm)
    assert failing(findings) == ["drift"] and "d" in findings["drift"].figures["worst_pair"]


def test_a_lost_pair_and_a_bad_antenna_are_found():
    testbed = room(8)
    place, rss_dbm = model_check.Room(NAMES, distances_m(testbed), NOISE_DBM), true_dbm(testbed)
    lost_dbm = rss_dbm.copy()
    lost_dbm[0, 1] = np.nan
    assert model_check.check_drift(place, rss_dbm, lost_dbm).holds is False
    assert model_check.check_reciprocity(place, lost_dbm).holds is False
    rss_dbm[2] -= 6
    rss_dbm[:, 2] -= 6
    apart_db = model_check.check_path_loss(place, rss_dbm).figures["nodes_apart_db"]
    assert apart_db == {"c": pytest.approx(-6, abs=0.1)}


def test_two_radios_test_only_what_they_can():
    verdicts = {name: finding.holds for name, finding in checked(room(2)).items()}
    assert verdicts == {"path_loss": None, "reciprocity": True, "additivity": None, "drift": True}


def test_a_room_that_others_measured(shared_data):
    testbed = load_testbed(folder := shared_data / "rooms" / "iotlab-strasbourg")
    law = check_saved(testbed, read_survey(testbed, folder / "rss.csv")[0], None)["path_loss"]
    assert law.holds is False and law.figures["sigma_db"] == pytest.approx(6.98, abs=0.3)


def test_saved_surveys_are_checked_without_radios(tmp_path):
    path = save(tmp_path)
    survey, _ = surveyed(load_testbed(path))
    write_survey(tmp_path / "monday.csv", [survey], load_testbed(path), "sim", None)
    write_survey(tmp_path / "friday.csv", [survey.shifted(-2.0)], load_testbed(path), "sim", None)
    arguments = "calibrate", "check", path, "--survey", "friday.csv", "--against", "monday.csv"
    result = json.loads(command(tmp_path, *arguments, "--json"))
    assert result["drift"]["mean_db"] == -2 and result["additivity"]["holds"] is None
    assert "FAILS" in command(tmp_path, *arguments)
