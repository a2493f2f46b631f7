"""Surveys, profiles, the doctor and scans, in rooms whose channels differ."""

import json
from itertools import combinations, pairwise

import numpy as np
import pytest
import tomlkit
from hypothesis import given, settings
from hypothesis import strategies as st

import sdrmaxlsp
from sdrmaxlsp import InputError, RunFault, load_testbed
from sdrmaxlsp.calibration.profile import read_profile
from sdrmaxlsp.controller.receivers import measure_quiet
from sdrmaxlsp.jobs.doctor.channels import join_channels
from sdrmaxlsp.jobs.doctor.findings import Diagnosis, Gains
from sdrmaxlsp.jobs.scan.channels import most_that_fit, quietest
from sdrmaxlsp.jobs.scan.result import Channel
from sdrmaxlsp.model.units import to_db
from sdrmaxlsp.radio.base import Radio
from sdrmaxlsp.sim_backend.power.radio import SimRadio
from sdrmaxlsp.testbed.channels import crowding
from sdrmaxlsp.testbed.opening import open_radios, radio_specs
from sdrmaxlsp.testbed.profile import profile_trims, with_profile
from sdrmaxlsp.testbed.save import save_keys
from sdrmaxlsp.testbed.twin_radios import with_radio_limits
from support.channels import CHANNELS_HZ, rivals
from support.in_process import drivers_in_process
from support.survey_rooms import command, true_dbm

LOW, MIDDLE, HIGH = CHANNELS_HZ
SHADOWED = {"shadowing_db": 6, "room_seed": 1}
QUICK = {"repeats": 3, "gain_step_db": 30}


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(*arguments, **tables):
        tables = rivals(*arguments, **{"sim": SHADOWED} | tables)
        (path := tmp_path / "lab.toml").write_text(tomlkit.dumps({"format": 1, **tables}))
        return path

    return write


def hum(folder, low_hz, high_hz, power_dbm=-88, **more):
    """A steady interferer."""
    (path := folder / f"hum{-power_dbm}.csv").write_text(
        f"time_s,power_dbm\n0,{power_dbm}\n900,{power_dbm}\n"
    )
    return {"trace": str(path), "band_hz": [low_hz, high_hz], "floor_dbm": -130, **more}


def powers_dbm(testbed):
    return 10 * np.log10(np.where(testbed.rss_mw > 0, testbed.rss_mw, np.nan))


def test_a_survey_finds_each_channels_room_and_gives_it_back(lab):
    truth = load_testbed(path := lab())
    found = sdrmaxlsp.survey(path, save=True)
    twin = load_testbed(path)
    for hz in CHANNELS_HZ:
        room_dbm = true_dbm(truth.on_channels(hz))
        np.testing.assert_allclose(found.channels[hz].rss_dbm, room_dbm, atol=0.3)
        np.testing.assert_allclose(powers_dbm(twin.on_channels(hz)), room_dbm, atol=0.3)
    assert np.nanstd(found.channels[LOW].rss_dbm - found.channels[HIGH].rss_dbm) > 4
    plain = found.to_dict()
    assert (plain["heard"], len(found.rows())) == (90, 90)
    assert [(one["frequency_hz"], one["heard"]) for one in plain["channels"]] == [
        (hz, 30) for hz in CHANNELS_HZ
    ]
    assert [axes.get_title("left") for axes in found.plot().axes[:2]] == ["2405 MHz", "2425 MHz"]
    result = sdrmaxlsp.run(path, protocol="optimum")
    assert (len(result.selected), result.optimum.proven, result.warnings) == (3, True, [])


def test_a_survey_of_several_channels_is_never_pooled(lab):
    found = sdrmaxlsp.survey(path := lab(), save=True)
    middle_dbm = found.channels[MIDDLE].rss_dbm
    with pytest.raises(InputError, match="2405, 2425 and 2450 MHz, and a matrix is of one"):
        sdrmaxlsp.matrix("rss.csv")
    chosen = {"radio.frequency_hz": MIDDLE}
    np.testing.assert_allclose(sdrmaxlsp.matrix(path, parameters=chosen), middle_dbm, atol=0.01)
    drift = sdrmaxlsp.check(path, survey="rss.csv", against="rss.csv", parameters=chosen)
    assert not drift.warnings
    save_keys(path, chosen | {"radio.frequencies_hz": None})
    alone = sdrmaxlsp.matrix(path)
    np.testing.assert_allclose(alone, middle_dbm, atol=0.01)
    assert not alone.warnings


@pytest.mark.parametrize("before_hz", [None, [LOW, HIGH]])
def test_files_that_lack_a_channel_are_refused_until_they_are_made_again(lab, before_hz):
    save_keys(path := lab(), {"radio.frequencies_hz": before_hz, "radio.frequency_hz": LOW})
    made = sdrmaxlsp.calibrate(path, save=True, **QUICK)
    formats = made.profile.format, (path.parent / "rss.csv").read_text().strip()[-1]
    assert formats == ((5, "4") if before_hz else (4, "2"))
    save_keys(path, {"radio.frequencies_hz": [LOW, MIDDLE]})
    with pytest.raises(InputError, match=r"calibration\.json lacks 2425 MHz; run `sdrmaxlsp calib"):
        sdrmaxlsp.run(path)
    save_keys(path, {"calibration": None})
    with pytest.raises(InputError, match=r"rss\.csv lacks 2425 MHz; run `sdrmaxlsp survey --save`"):
        sdrmaxlsp.run(path)
    assert sdrmaxlsp.doctor(path).healthy
    assert sdrmaxlsp.scan(path, band=(2400e6, 2430e6), dwell_s=0.01).chosen_hz == [LOW, MIDDLE]
    sdrmaxlsp.calibrate(path, save=True, **QUICK)
    assert not sdrmaxlsp.run(path, protocol="optimum").warnings


@pytest.mark.pluto
@drivers_in_process()
def test_each_radio_gets_the_corrections_of_the_channel_that_it_is_on(lab, tmp_path):
    sim = SHADOWED | {"interference": [hum(tmp_path, 2424e6, 2426e6)]}
    path, how = lab(["sim"] * 3, [LOW, MIDDLE], sim=sim), {"emulate": "pluto", "transport": "local"}
    made = sdrmaxlsp.calibrate(path, save=True, **QUICK, **how)
    assert any(
        text.startswith("at 2425 MHz: the noise floor of a1, a2, b1") for text in made.warnings
    )
    low, middle = (read_profile(made.out).nearest(hz)["a2"] for hz in (LOW, MIDDLE))
    assert low.full_scale_dbm - middle.full_scale_dbm == pytest.approx(12.3, abs=1.5)
    testbed = with_profile(load_testbed(path), "pluto")
    with open_radios(testbed, **how) as radios:
        radios.tune({1: MIDDLE})
        trims, floors = profile_trims(testbed, radios)[0], measure_quiet(radios, 5).median
    for node, trim in trims.items():
        assert to_db(floors[node] * trim.full_scale_mw) == pytest.approx(-100, abs=0.5)


def test_a_profile_is_shown_drawn_and_checked_by_channel(lab, tmp_path):
    # With the usual window, the reference's own reading scatters by 0.06 dB and moves every node.
    path = lab(sim=SHADOWED | {"window": 1_000_000, "gain_jitter_db": 0})
    reference = "--reference", "a1", "a2", true_dbm(load_testbed(path))[0, 1] + 10
    said = command(tmp_path, "calibrate", "profile", path, "--gain-step-db", 30, *reference)
    assert "the reference ties 2405 MHz" in said
    assert said.count(" 2450 ") == 6
    profile = json.loads((file := tmp_path / "calibration.json").read_text())
    assert [node["noise_dbm"] for node in profile["nodes"]] == pytest.approx([-90] * 18, abs=0.05)
    assert len(profile["law"]["points"]) == 90
    for wrong in ({"format": 4}, {"nodes": profile["nodes"] * 2}):
        file.write_text(json.dumps(profile | wrong))
        with pytest.raises(InputError, match="listed twice"):
            read_profile(file)
    legend = sdrmaxlsp.calibrate(path, out="new.json", **QUICK).plot().axes[1].get_legend()
    assert "2450 MHz" in [text.get_text() for text in legend.get_texts()]


def test_a_walk_on_one_channel_gives_the_law_of_all(lab):
    path = lab(sim={})
    sdrmaxlsp.walk(path, parameters={"radio.frequency_hz": MIDDLE}, ask=lambda _: "")
    law = sdrmaxlsp.calibrate(path, walk="walk.csv", **QUICK).profile.law
    assert (len(law.points), law.alpha) == (8, pytest.approx(3, abs=0.05))
    save_keys(path, {"radio.frequencies_hz": [LOW, HIGH]})
    with pytest.raises(InputError, match="walked with other radios or settings"):
        sdrmaxlsp.calibrate(path, walk="walk.csv", **QUICK)


def test_a_contradiction_names_its_channel_and_writes_nothing(lab, tmp_path):
    path = lab(
        ["sim-iq"] * 4,
        [LOW, HIGH],
        sim={"interference": [hum(tmp_path, 2449e6, 2451e6, nodes=["b1"])]},
    )
    with pytest.raises(RunFault, match=r"(?s)at 2450 MHz: no profile was written.*node b1"):
        sdrmaxlsp.calibrate(path, save=True, **QUICK)
    assert not list(tmp_path.glob("*.json"))


@pytest.mark.parametrize(
    ("job", "keywords"),
    [
        ("survey", {"carry": "a1,a2"}),
        ("survey", {"every": 1, "duration": 2}),
        *((job, {}) for job in ("walk", "check", "beta", "matrix")),
    ],
)
def test_a_job_for_one_channel_says_how_to_choose_it(lab, job, keywords):
    with pytest.raises(
        InputError, match=r"lists 3; choose one, as --set radio\.frequency_hz=2405e6"
    ):
        getattr(sdrmaxlsp, job)(lab(), **keywords)
    with pytest.raises(InputError, match="no channel at 915 MHz; choose from 2405, 2425 and 2450"):
        getattr(sdrmaxlsp, job)(lab(), parameters={"radio.frequency_hz": 915e6}, **keywords)


def test_the_doctor_names_the_channel_of_a_fault(lab, tmp_path):
    path = lab(sim={"interference": [hum(tmp_path, 2424e6, 2426e6, nodes=["b1"])]})
    found = sdrmaxlsp.doctor(path)
    (failed,) = (one for one in found.findings if one.status == "failed")
    assert (failed.check, failed.node, failed.cause[:12]) == ("noise", "b1", "at 2425 MHz:")
    assert [one.checks["noise"] for one in found.channels] == ["ok", "failed", "ok"]
    floors = [row["noise_dbfs"] for row in found.rows() if row["node"] == "b1"]
    assert np.subtract(floors, floors[0]) == pytest.approx([0, 12.3, 0], abs=0.5)
    with pytest.raises(SystemExit):
        command(tmp_path, "doctor", path)
    assert "channels" not in sdrmaxlsp.doctor(lab(channels_hz=[LOW])).to_dict()


@pytest.mark.pluto
def test_the_doctor_advises_gains_for_the_loudest_channel(lab, tmp_path):
    rows = [
        f"{ends},{hz},{dbm}"
        for hz, dbm in ((LOW, -40), (MIDDLE, -70))
        for ends in ("a1,a2", "a2,a1")
    ]
    (tmp_path / "room.csv").write_text("\n".join(["tx,rx,frequency_hz,rss_dbm", *rows]))
    path = lab(["pluto"] * 2, [LOW, MIDDLE], sim={"rss": "room.csv"})
    found = sdrmaxlsp.doctor(path, emulate="pluto")
    # Clipping lowers a gain for a while, and the next channel must not inherit that.
    assert [one.checks["clipping"] for one in found.channels] == ["failed", "ok"]
    assert {one.nodes["a1"].rx_gain_db for one in found.channels} == {50}
    assert found.gains["a1"].rx_gain_db < 40


def test_gains_are_advised_only_for_a_radio_that_was_measured_on_every_channel():
    one = Diagnosis(gains={"a": Gains(-30, 40), "b": Gains(-30, 50)}, slots="timed", slot_s=0.05)
    other = Diagnosis(gains={"a": Gains(-33, 45)}, slots="barrier", slot_s=0.02)
    join_channels(whole := Diagnosis(), {LOW: one, HIGH: other})
    assert (whole.gains, whole.slots, whole.slot_s) == ({"a": Gains(-33, 40)}, "barrier", 0.02)


def test_a_scan_saves_quiet_channels_that_the_real_radios_accept(lab, tmp_path):
    busy = [hum(tmp_path, 2411e6, 2483e6, -70)]
    path = lab(["usrp"] * 2, sim={"interference": busy})
    save_keys(path, {"radio.frequencies_hz": None, "radio.frequency_hz": 2450e6})
    how = {"emulate": "sim", "band": (2390e6, 2460e6), "dwell_s": 0.02}
    found = sdrmaxlsp.scan(path, channels=3, save=True, **how)
    saved = load_testbed(path)
    assert list(saved.channels_hz) == found.to_dict()["chosen_hz"] == [2392e6, 2400e6, 2410e6]
    assert not crowding(radio_specs(saved))
    assert not saved.notes
    assert "[2392e6, 2400e6, 2410e6]" in (text := path.read_text())
    assert not sdrmaxlsp.scan(path, save=True, **how).moves
    with pytest.raises(
        InputError, match=r"20 channels are wanted, and only \d+ fit .* 5 MHz apart"
    ):
        sdrmaxlsp.scan(path, channels=20, save=True, **how)
    assert path.read_text() == text


def test_a_scan_hears_the_testbeds_own_channels_and_keeps_the_quiet_ones(lab, tmp_path):
    path = lab(sim={"interference": [hum(tmp_path, 2420e6, 2430e6, -70)]})
    found = sdrmaxlsp.scan(path, dwell_s=0.01)
    assert [found.channel_at(hz).busy_share for hz in CHANNELS_HZ] == [0, 1, 0]
    assert {LOW, HIGH} < set(found.chosen_hz)
    assert found.busiest(found.chosen_hz) == 0
    assert len(sdrmaxlsp.scan(path, dwell_s=0.01, channels=1, save=True).chosen_hz) == 1
    assert load_testbed(path).channels_hz == (LOW,)


def test_a_scan_saves_nothing_that_would_keep_the_testbed_from_loading(lab):
    path = lab(links=[{"link": "a", "tx": "a1", "rx": "a2", "channel_hz": HIGH}])
    with pytest.raises(InputError, match="link a has a channel_hz"):
        sdrmaxlsp.scan(path, save=True)
    sdrmaxlsp.survey(path := lab(channels_hz=[LOW]), every=1, duration=2, save=True)
    with pytest.raises(InputError, match="recording of one channel"):
        sdrmaxlsp.scan(path, channels=2, save=True)


def test_a_scan_chooses_no_list_for_a_driver_that_cannot_retune(lab, monkeypatch):
    monkeypatch.setattr(SimRadio, "retune", Radio.retune)
    with pytest.raises(InputError, match="cannot retune"):
        sdrmaxlsp.scan(lab(channels_hz=[LOW]), channels=2)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.sampled_from([0, 1e-4, 0.2, 0.5, 1]), st.booleans()), max_size=10),
    st.integers(1, 4),
    st.sampled_from([2e6, 5e6]),
)
def test_the_chosen_channels_are_the_quietest_of_all_spaced_sets(heard, count, spacing_hz):
    channels = [Channel(LOW + 2e6 * n, x, 0, 0, False, ok) for n, (x, ok) in enumerate(heard)]
    shares = {one.frequency_hz: one.busy_share for one in channels if one.allowed}
    sets = [
        list(some_hz)
        for some_hz in combinations(shares, count)
        if all(high - low >= spacing_hz for low, high in pairwise(some_hz))
    ]
    assert bool(sets) == (most_that_fit(list(shares), spacing_hz) >= count)
    if sets:
        assert (chosen := quietest(channels, [LOW, LOW + 2e6], count, spacing_hz)) in sets
        least = min(sum(map(shares.get, some_hz)) for some_hz in sets)
        assert sum(map(shares.get, chosen)) == pytest.approx(least, abs=1e-9)


def test_a_twins_radios_have_the_limits_of_the_worst_channel_in_use(lab, tmp_path):
    sdrmaxlsp.calibrate(lab(["sim"] * 2), **QUICK)
    profile = json.loads((file := tmp_path / "calibration.json").read_text())
    leaks_dbm = {LOW: -70, MIDDLE: -50, HIGH: -60}
    for node in profile["nodes"]:
        node.update(driver="pluto", self_leakage_dbm=leaks_dbm[node["frequency_hz"]])
    file.write_text(json.dumps(profile))
    testbed = load_testbed(lab(["pluto"] * 2, calibration=file.name))
    twins = map(with_radio_limits, (testbed, testbed.on_channels(LOW)))
    assert [twin.sim.self_leakage_dbm for twin in twins] == [-50, -70]
