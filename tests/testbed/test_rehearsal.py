"""A rehearsal runs real radios at their real gains, and says what the lab would refuse."""

import numpy as np
import pytest

import sdrmaxlsp
from sdrmaxlsp.model.units import to_db
from sdrmaxlsp.sim_backend.emulated.lab import EmulatedLab
from sdrmaxlsp.testbed.file import load_testbed
from sdrmaxlsp.testbed.opening import open_radios, radio_specs
from sdrmaxlsp.testbed.profile import for_job
from sdrmaxlsp.testbed.rehearsal import rehearsed
from support.in_process import drivers_in_process
from support.survey_rooms import command

LAW = {"alpha": 3, "rss_1m_dbm": -70}
PLUTO, B210 = {"radio": "pluto", "serial": "1"}, {"radio": "usrp", "serial": "2"}


def pair(a=PLUTO, b=PLUTO, law=LAW, **tables):
    nodes = [
        {"node": name, "x_m": x_m, "y_m": 0, **own} for name, x_m, own in (("a", 0, a), ("b", 1, b))
    ]
    for node in nodes:
        if "serial" in node:
            node["serial"] += node["node"]
    channel = {"noise_dbm": -100, "beta_db": 6, **law}
    return load_testbed({"nodes": nodes, "links": "all", "channel": channel, **tables})


@drivers_in_process()
def heard(testbed, emulate="pluto"):
    """Each radio's gains, the SNR at which the other hears it, and whether that clips."""
    with open_radios(testbed, emulate=emulate, transport="local") as radios:
        found = []
        for tx, rx in ((0, 1), (1, 0)):
            info = radios.infos[tx]
            noise = np.mean([radios.measure({}, [rx])[rx].power for _ in range(3)])
            power, clipped = radios.measure({tx: info.tx_gain_db}, [rx])[rx]
            found.append(((info.tx_gain_db, info.rx_gain_db), to_db(power / noise - 1), clipped))
    return found


@pytest.mark.pluto
def test_plutos_run_at_their_drivers_gains_and_a_raised_one_clips_its_neighbour():
    a, b = heard(pair(b=PLUTO | {"tx_gain_db": -5}))
    assert a == ((-30, 50), pytest.approx(30, abs=1), False)
    assert b == ((-5, 50), pytest.approx(55, abs=2), True)


@pytest.mark.pluto
@pytest.mark.usrp
def test_a_pluto_and_a_b210_at_default_gains_are_37_db_apart():
    pluto, b210 = heard(pair(b=B210, law={"alpha": 3, "rss_1m_dbm": -52}))
    assert (pluto[0], b210[0]) == ((-30, 50), (22.5, 38))
    assert pluto[1] - b210[1] == pytest.approx(37.25, abs=1.5)


@pytest.mark.usrp
@pytest.mark.parametrize(("x_m", "received_dbm"), [(1, -92.25), (0.02, -72.25)])
def test_in_a_guessed_room_a_b210_is_heard_at_no_more_than_it_sends(x_m, received_dbm):
    for _, snr_db, _ in heard(pair(B210, B210 | {"x_m": x_m}, law={}), "usrp"):
        assert snr_db - 100 == pytest.approx(received_dbm, abs=1.5)


@pytest.mark.parametrize(
    ("keys", "expected_db"),
    [
        ({"a": B210, "b": B210}, [0, 0]),
        ({"a": B210, "b": B210, "law": {}}, [-37.25, -37.25]),
        ({"a": B210, "b": B210, "law": {}, "radio": {"tx_gain_db": 60}}, [0.25, 0.25]),
        ({"law": {}}, [0, 0]),
        ({"radio": {"tx_gain_db": -20}}, [0, 0]),
        ({"radio": {"tx_gain_db": -20}, "law": {}}, [10, 10]),
        ({"radio": {"tx_gain_db": -20}, "a": PLUTO | {"tx_gain_db": -23}}, [-3, 0]),
        ({"b": B210 | {"tx_gain_db": 59.75}}, [0, 0]),
        ({"a": PLUTO | {"tx_gain_db": -50}, "b": B210, "radio": {"tx_gain_db": 39.75}}, [0, 0]),
        ({"b": {"radio": "usrp", "address": "type=x300,addr=127.0.0.2"}}, [-19.5, 0]),
        ({"a": {"tx_gain_db": -5}, "b": {}}, []),
    ],
)
def test_what_a_law_is_referred_to(keys, expected_db):
    testbed = pair(**keys)
    specs = radio_specs(testbed, "usrp" if keys.get("a") == B210 else "pluto")
    assert list(EmulatedLab.tx_shifts_db(testbed, specs).values()) == expected_db


@pytest.mark.pluto
@drivers_in_process()
def test_a_survey_holds_at_the_gains_at_which_it_was_made(tmp_path):
    def write(tx_gain_db, rss):
        (tmp_path / "testbed.toml").write_text(
            'format = 1\nlinks = "all"\nnodes = [\n'
            f'{{node = "a", x_m = 0, y_m = 0, radio = "pluto", tx_gain_db = {tx_gain_db}}},\n'
            '{node = "b", x_m = 1, y_m = 0, radio = "pluto"}]\n'
            f'channel = {{noise_dbm = -100, beta_db = 6, alpha = 3}}\nsim = {{rss = "{rss}"}}\n'
        )
        return load_testbed(tmp_path)

    (tmp_path / "room.csv").write_text("tx,rx,rss_dbm\na,b,-70\nb,a,-70\n")
    write(-20, "room.csv")
    options = "testbed.toml", "--emulate", "pluto", "--transport", "local"
    command(tmp_path, "survey", *options, "--out", "rss.csv")
    lowered = write(-26, "rss.csv")
    surveyed_db = [to_db(lowered.rss_mw[ends]) + 100 for ends in ((0, 1), (1, 0))]
    assert surveyed_db == pytest.approx([40, 30], abs=1)
    again_db = [snr_db for _, snr_db, _ in heard(lowered)]
    assert again_db == pytest.approx([surveyed_db[0] - 6, surveyed_db[1]], abs=1)

    # A calibrated survey is of radios turned to one power, which leaves them as unequal as before.
    command(tmp_path, "calibrate", "profile", *options, "--save", "--gain-step-db", 30)
    calibrated = load_testbed(tmp_path)
    assert to_db(calibrated.rss_mw[0, 1] / calibrated.rss_mw[1, 0]) == pytest.approx(0, abs=1)
    shifts_db = EmulatedLab.tx_shifts_db(calibrated, radio_specs(calibrated))
    assert shifts_db["a"] - shifts_db["b"] == pytest.approx(4, abs=1)
    assert "rss.csv comes from a rehearsal" in "".join(for_job(calibrated, "sim").notes)


@pytest.mark.pluto
@drivers_in_process()
def test_a_room_that_gains_have_changed_has_no_optimum_as_in_the_lab():
    testbed = pair(b=PLUTO | {"tx_gain_db": -40})
    result = sdrmaxlsp.run(testbed, emulate="pluto", transport="local", protocol="guarded")
    assert result.optimum is None
    assert any("(b -10 dB)" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"b": {}}, "node a is 'pluto' and node b is 'sim'"),
        ({"b": {"radio": "usrp"}}, "node b: no address or serial"),
        ({"b": PLUTO | {"agent": "tcp://192.0.2.1:5770"}}, "node b: an agent on another host"),
        ({"control": {"max_gain_db": -35}}, "node a, b: a TX gain of -30 dB is over"),
        ({"control": {"slots": "timed"}}, "no clock for timed slots"),
        ({"b": B210, "control": {"bands_hz": [[2448e6, 2452e6]]}}, "node b: 2449 to 2455 MHz"),
        ({"radio": {"sample_rate_hz": 80e6}}, "nearest sample rate is 61440000"),
    ],
)
def test_it_warns_of_what_the_lab_would_refuse(keys, cause):
    testbed = pair(**keys)
    for emulate in ("pluto", "sim"):
        refusals = [n for n in rehearsed(testbed, emulate).notes if "the lab would refuse" in n]
        assert len(refusals) == 1
        assert cause in refusals[0]


def test_a_twin_refuses_full_duplex_as_the_lab_would():
    def run(testbed, duplex="full"):
        return sdrmaxlsp.run(testbed, emulate="sim", duplex=duplex, optimum=False)

    with pytest.raises(
        sdrmaxlsp.InputError, match=r"(?s)full duplex is refused.*is -5[45]\.\d dBm"
    ):
        run(pair())
    assert run(pair(), "half").selected
    assert run(pair({}, {})).selected
    assert run(pair(sim={"self_leakage_dbm": -110})).selected
