"""A twin's radios have the limits of the real ones."""

from dataclasses import replace

import pytest

import sdrmaxlsp
from sdrmaxlsp.calibration.profile import read_profile, write_profile
from sdrmaxlsp.controller.receivers import sensor_of
from sdrmaxlsp.jobs.tune.twin import twin_to_tune
from sdrmaxlsp.model.units import to_db
from sdrmaxlsp.testbed.opening import open_radios
from sdrmaxlsp.testbed.profile import for_job, trim_of
from support.survey_rooms import calibrated


def lab(*nodes, **tables):
    rows = [{"node": f"n{n}", "x_m": n, "y_m": 0, **own} for n, own in enumerate(nodes)]
    channel = {"noise_dbm": -100, "beta_db": 6, "alpha": 3, "rss_1m_dbm": -65}
    links = [{"link": "l", "tx": "n0", "rx": "n1"}]
    return sdrmaxlsp.load_testbed({"nodes": rows, "links": links, "channel": channel, **tables})


def pluto(**own):
    return {"radio": "pluto", **own}


def limits(testbed):
    sim = for_job(testbed, "sim").sim
    return sim.range_db, sim.self_leakage_dbm, sim.gain_jitter_db


@pytest.mark.parametrize(
    ("nodes", "expected"),
    [
        ((pluto(), pluto()), (47, -55, 0.1)),
        ((pluto(rx_gain_db=60), pluto(tx_gain_db=-20)), (37, -45, 0.1)),
        (({"radio": "usrp"},) * 2, (59, -92.25, 0.1)),
    ],
)
def test_without_a_profile_they_are_the_worst_drivers(nodes, expected):
    assert limits(lab(*nodes)) == pytest.approx(expected, abs=0.1)


def test_a_run_says_so_and_its_record_replays(tmp_path):
    result = sdrmaxlsp.run(lab(pluto(), pluto()), emulate="sim", out=tmp_path / "r")
    assert sum("range_db = 46.99 from the driver" in x for x in result.warnings) == 1
    assert sdrmaxlsp.replay(result.record).reproduced


@pytest.mark.parametrize(
    ("rss_1m_dbm", "tx_gain_db", "warns"), [(-50, -30, False), (-38, -30, True), (-38, -10, False)]
)
def test_it_warns_where_muted_plutos_would_be_heard(rss_1m_dbm, tx_gain_db, warns):
    channel = {"noise_dbm": -100, "beta_db": 6, "alpha": 3, "rss_1m_dbm": rss_1m_dbm}
    testbed = lab(pluto(), pluto(), channel=channel, radio={"tx_gain_db": tx_gain_db})
    notes = "".join(for_job(testbed, "sim").notes)
    assert ("muted neighbours, at up to +2 dB" in notes) == warns == ("muted" in notes)


def test_tuning_has_them_too():
    sim = twin_to_tune(lab(pluto(), pluto())).sim
    assert (sim.range_db, sim.min_level_db) == pytest.approx((47, -59.75), abs=0.1)


def test_what_the_user_sets_stands():
    testbed = lab(pluto(), pluto(), sim={"range_db": 70, "min_level_db": -79.75})
    assert for_job(testbed, "sim").sim.min_level_db == -79.75
    result = sdrmaxlsp.run(testbed, emulate="sim", parameters={"sim.gain_jitter_db": 0.1})
    stated = "".join(result.warnings)
    assert "range_db = 70.0 from [sim]" in stated and "jitter_db = 0.1 from [sim]" in stated


@pytest.mark.parametrize("testbed", [lab({}, {}), lab(pluto(), pluto(), sim={"ideal": True})])
def test_simulated_and_ideal_radios_get_none(testbed):
    assert for_job(testbed, "sim").sim == testbed.sim


@pytest.mark.pluto
def test_a_profile_measures_them_and_the_twin_takes_them(tmp_path):
    hidden = {"sim_self_leakage_dbm": -70, "sim_jitter_db": 0.6}
    testbed = lab(pluto(options=hidden), pluto(options=hidden), radio={"rx_gain_db": 45})
    write_profile(path := tmp_path / "calibration.json", calibrated(testbed, "pluto").profile)
    testbed = replace(testbed, calibration=path)
    range_db, leakage_dbm, jitter_db = limits(testbed)
    assert (range_db, leakage_dbm) == pytest.approx((52, -70), abs=1.5)
    assert jitter_db == pytest.approx(0.7, abs=0.35)
    assert "".join(for_job(testbed, "sim").notes).count("from the profile") == 3
    # The lab's protocols are told of that jitter, as the twin's are.
    noisiest = max(read_profile(path).nodes, key=lambda node: node.gain_jitter_db)
    with open_radios(lab({}, {})) as radios:
        sensor = sensor_of(radios.infos[0], trim_of(noisiest), 1.0, testbed.radio)
    assert to_db(1 + sensor.spread) == pytest.approx(jitter_db, abs=0.05)
    # At another gain, what was measured no longer holds.
    other = replace(lab(pluto(), pluto(), radio={"rx_gain_db": 55}), calibration=path)
    assert limits(other) == pytest.approx((42, -55, 0.1), abs=0.5)
