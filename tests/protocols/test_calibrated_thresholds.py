"""Thresholds from a profile or a survey, as node programs get them."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest

import sdrmaxlsp
from sdrmaxlsp import InputError, Protocol, RunFault, Sense, Transmit
from sdrmaxlsp.calibration.profile import read_profile
from sdrmaxlsp.jobs.run.programs import setting_of
from sdrmaxlsp.model.units import from_db, to_db
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.testbed.layouts import generate
from support import STORED
from support.survey_rooms import save

CONSTANTS = {"separation": 1.5, "affectance_budget": 0.5}


class RollCall(Protocol):
    """Each receiver listens for its own sender, with the threshold for its link's length."""

    @classmethod
    def wants_thresholds(cls, options):
        return True

    def sender(self, end):
        yield Transmit(end.number)
        return False

    def receiver(self, end):
        threshold_mw = self.setting.threshold_mw(end, end.length_m, 0.8)
        end.report("heard", (yield Sense(end.number)) > threshold_mw)


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """Six calibrated radios in a shadowed room."""
    monkeypatch.chdir(tmp_path)
    links = [{"link": tx + rx, "tx": tx, "rx": rx} for tx, rx in ("ab", "cd", "ef")]
    path = save(tmp_path, 6, links=links, sim={"shadowing_db": 4.0, "room_seed": 1})
    sdrmaxlsp.calibrate(path, save=True, gain_step_db=30, repeats=2)
    return path


def test_a_program_hears_the_promised_share_of_senders():
    shadowed = {"sim.shadowing_db": 5}
    result = sdrmaxlsp.run(
        generate("uniform", 400, 1), protocol=RollCall, parameters=shadowed, optimum=False
    )
    assert np.mean([*result.numbers["heard"].values()]) == pytest.approx(0.8, abs=0.05)
    assert result.constants["thresholds_from"] == "the testbed's law, with σ = 5.0 dB"


def test_a_program_that_did_not_ask_is_told_how():
    class Forgetful(RollCall):
        wants_thresholds = Protocol.wants_thresholds

    with pytest.raises(RunFault, match="wants_thresholds"):
        sdrmaxlsp.run(protocol=Forgetful)


@pytest.mark.parametrize("emulate", [None, "sim"])
@pytest.mark.parametrize(
    ("protocol", "own"), [("maxlsp", CONSTANTS), ("csma", {"range_m": 3})], ids=["maxlsp", "csma"]
)
def test_the_profile_reaches_the_decisions_and_the_record(lab, protocol, own, emulate):
    asked = own | {"detection": 0.95}
    result = sdrmaxlsp.run(lab, protocol=protocol, parameters=asked, emulate=emulate, out="run")
    table, said = read_profile(lab.parent / "calibration.json").thresholds, result.constants
    wanted_dbm = [table.at(distance_m, 0.95) for distance_m in said["threshold_distances_m"]]
    assert said["thresholds_dbm"] == pytest.approx(wanted_dbm, abs=0.01)
    assert said["thresholds_from"] == "the profile calibration.json"
    readings_dbm = [to_db(from_db(dbm) + from_db(-100)) for dbm in wanted_dbm]
    winner = result.links[result.selected[0]]
    assert min(abs(winner.threshold_dbm - dbm) for dbm in readings_dbm) < 0.05
    (lab.parent / "calibration.json").unlink()
    assert sdrmaxlsp.replay("run").reproduced


def test_a_run_that_does_not_ask_gets_none(lab):
    result = sdrmaxlsp.run(lab, out="run")
    assert "thresholds_from" not in result.constants
    assert sdrmaxlsp.load_record("run").ready.start.setting.thresholds is None


def test_constants_are_tuned_with_the_thresholds_and_hold_for_those_alone(lab):
    lab.write_text(lab.read_text() + "\n[protocol.maxlsp]\ndetection = 0.9\n")
    assert sdrmaxlsp.tune(lab, runs=20, save=True).saved
    assert "tune again" not in " ".join(sdrmaxlsp.run(lab).warnings)
    other = sdrmaxlsp.run(lab, parameters={"detection": "0.5"})
    assert "another detection" in " ".join(other.warnings)


def test_a_profile_of_the_first_release_gives_thresholds():
    lab = replace(generate("line", 1), calibration=STORED / "profile.json")
    result = sdrmaxlsp.run(lab, protocol="csma", parameters={"range_m": 2}, emulate="sim")
    wanted_dbm = read_profile(lab.calibration).law.thresholds().at(2, 0.9)
    assert result.constants["thresholds_dbm"] == [pytest.approx(wanted_dbm, abs=0.01)]


def test_a_threshold_that_cannot_keep_its_promise_says_so(lab):
    said = " ".join(sdrmaxlsp.run(lab, protocol="csma", parameters={"range_m": 900}).warnings)
    assert "extrapolated from readings at" in said and "detector's floor" in said
    assert not sdrmaxlsp.run(lab, protocol="csma", parameters={"range_m": 3}).warnings


def test_a_survey_alone_gives_thresholds(shared_data):
    room = shared_data / "rooms" / "iotlab-strasbourg"
    said = sdrmaxlsp.run(room, protocol="csma", parameters={"range_m": 5}, optimum=False).constants
    assert said["thresholds_from"] == "the survey rss.csv"
    # The room's law and σ put it at −66.4 dBm.
    assert said["thresholds_dbm"] == [pytest.approx(-66.4, abs=1.5)]


def test_unmeasured_real_radios_are_refused_before_they_are_opened():
    lab = generate("line", 1)
    lab = replace(lab, nodes=[msgspec.structs.replace(n, radio="pluto") for n in lab.nodes])
    with pytest.raises(InputError, match="calibrate profile --save"):
        setting_of(lab, RunOptions(parameters={"detection": 0.9}))


@pytest.mark.parametrize(
    ("given", "cause"), [({"detection": 0.9}, "range_m"), ({"range_m": 1, "detection": 90}, "0.99")]
)
def test_a_detection_needs_a_range_and_is_a_probability(given, cause):
    with pytest.raises(InputError, match=cause):
        sdrmaxlsp.run(protocol="csma", parameters=given)
