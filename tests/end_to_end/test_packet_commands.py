"""``run --packets`` and ``calibrate beta``, as a user meets them."""

import json
import math
import re
import select
import socket

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

import sdrmaxlsp
from sdrmaxlsp.controller.packets import Courier
from sdrmaxlsp.jobs.calibrate import beta_modes
from sdrmaxlsp.jobs.calibrate import beta_proposal as proposal
from sdrmaxlsp.jobs.calibrate.beta import measure_beta
from sdrmaxlsp.jobs.calibrate.beta_plan import make_plan
from sdrmaxlsp.jobs.survey.meter import Access
from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.radio.base import RadioSettings
from sdrmaxlsp.radio.modem.curve import chance_of_delivery
from sdrmaxlsp.radio.modem.format import MODES, pick_format
from sdrmaxlsp.radio.modem.qpsk import Modem
from sdrmaxlsp.sim_backend.iq.handle import AirHandle
from sdrmaxlsp.testbed.opening import open_radios
from support.six_radios import MATCHING_GAINS

# With both links on, "near" has room to spare and "far" is on the slope of the modem's curve.
PLACES_M = {"a": 0, "b": 1, "c": 4, "d": 30}
LINKS = 'links = [{link = "near", tx = "a", rx = "b"}, {link = "far", tx = "c", rx = "d"}]'
SHORT_SLOTS = "[control]\nslot_s = 0.004"
EVERY_LINK = """
from sdrmaxlsp.model.sinr import Scheduler

class EveryLink(Scheduler):
    def choose(self, instance, rng):
        return [0, 1]
"""


def write_testbed(folder, radios="sim", nodes="abcd", links=LINKS, rss_dbm=-60, more="", **options):
    radios = [radios] * len(nodes) if isinstance(radios, str) else radios
    rows = ", ".join(
        f'{{node = "{node}", x_m = {PLACES_M[node]}, y_m = 0, radio = "{radio}", '
        f"options = {{{options.get(node, '')}}}}}"
        for node, radio in zip(nodes, radios, strict=True)
    )
    path = folder / "lab.toml"
    path.write_text(
        f"format = 1\nnodes = [{rows}]\n{links}\n[channel]\nnoise_dbm = -110\nbeta_db = 6\n"
        f"alpha = 3\nrss_1m_dbm = {rss_dbm}\n{more}"
    )
    return path


def run_every_link(path, **options):
    protocol = path.with_name("every_link.py")
    protocol.write_text(EVERY_LINK)
    return sdrmaxlsp.run(path, protocol=str(protocol), optimum=False, **options)


def beta_of(path, packets, **choices):
    testbed = sdrmaxlsp.load_testbed(path)
    return measure_beta(testbed, make_plan(testbed, packets=packets, **choices), Access())


@pytest.mark.parametrize("radio", ["sim", "sim-iq"])
def test_delivery_follows_sinr_and_is_the_same_on_both_transports(tmp_path, radio):
    path = write_testbed(tmp_path, radio, a="sim_ppm = 0", c="sim_ppm = 0")
    local, apart = (run_every_link(path, packets=150, transport=t) for t in ("local", "zmq"))
    assert local.delivery == apart.delivery
    assert local.delivery["near"] == 1
    assert 0.05 < local.delivery["far"] < 0.95
    assert any("no samples" in warning for warning in local.warnings) == (radio == "sim")


def test_without_packets_there_is_no_delivery_and_with_them_the_same_schedule():
    plain, with_packets = (sdrmaxlsp.run(packets=n, optimum=False) for n in (0, 10))
    assert plain.delivery is None
    assert plain.sinr_db == with_packets.sinr_db
    assert with_packets.delivery == dict.fromkeys(plain.selected, 1.0)


def test_links_that_share_a_node_deliver_nothing(tmp_path):
    path = write_testbed(tmp_path, "sim-iq", links=LINKS.replace('tx = "c"', 'tx = "a"'))
    assert run_every_link(path, packets=5).delivery == {"near": 0, "far": 0}


def test_modelled_delivery_follows_fading(tmp_path):
    links = 'links = [{link = "near", tx = "a", rx = "b"}]'
    path = write_testbed(tmp_path, "sim", "ab", links, -103, '[sim]\nfading = "rayleigh"')
    result = sdrmaxlsp.run(path, protocol="strongest", packets=2000, optimum=False)
    harmful = Modem(RadioSettings()).noise_share
    fades = np.random.default_rng(0).exponential(from_db(7), 4000)
    expected = np.mean([chance_of_delivery(signal, harmful) for signal in fades])
    assert expected < 0.9
    assert result.delivery["near"] == pytest.approx(expected, abs=0.05)


def test_a_run_with_packets_is_shown_recorded_and_replayed(cli, tmp_path):
    done = cli("run", "--packets", 20, "--no-optimum", "--out", "record")
    assert "delivered" in done.stdout
    assert len(re.findall(r"100(?:\.0)?%", done.stdout)) == 4
    assert '"name":"packets"' in (tmp_path / "record" / "record.jsonl").read_text()
    assert json.loads(cli("replay", "record", "--json").stdout)["reproduced"]


@pytest.mark.pluto
@pytest.mark.usrp
def test_packets_pass_between_plutos_and_usrps_in_agents_of_their_own(tmp_path):
    path = write_testbed(tmp_path, ["pluto", "usrp", "usrp", "pluto"])
    text = path.read_text().replace("x_m = 4", "x_m = 28.5")
    path.write_text(text.replace('"usrp", ', f'"usrp", {MATCHING_GAINS["usrp"]}'))
    result = run_every_link(path, packets=8, emulate="pluto", transport="zmq")
    assert result.delivery == {"near": 1, "far": 1}


def test_beta_is_the_same_against_an_interferer_at_any_offset_and_against_noise(tmp_path):
    path = write_testbed(tmp_path, "sim-iq", a="sim_ppm = 25", b="sim_ppm = 0", c="sim_ppm = -25")
    jammed, alone = beta_of(path, 60), beta_of(path, 60, against_noise=True)
    assert (jammed.sender, jammed.receiver, jammed.interferer) == ("a", "b", "c")
    assert jammed.interference_to_noise_db == pytest.approx(15, abs=0.5)
    assert alone.interferer is None
    assert jammed.threshold_db > alone.threshold_db + 1
    for result in (jammed, alone):
        assert 2.5 <= result.beta_db <= 4
        assert not result.modelled
        assert not result.warnings
        assert result.points[0].delivery <= 0.05
        assert result.points[-1].delivery == 1


def test_the_curve_is_measured_finely_on_its_slope_and_coarsely_above(tmp_path):
    result = beta_of(write_testbed(tmp_path), 200, against_noise=True)
    top = next(n for n, one in enumerate(result.points) if one.delivery_low >= result.target)
    assert result.threshold_db == result.points[top].sinr_db
    steps_db = np.diff(sorted(one.tx_gain_db for one in result.points)).tolist()
    assert steps_db[:top] == [0.5] * top and steps_db[-1] == 2
    assert result.points[0].delivery <= 0.05 < result.points[4].delivery
    assert 0 <= result.beta_db - (result.threshold_db + result.allowance_db) < 0.5
    assert (result.interference_to_noise_db, len(result.warnings)) == (None, 1)


def test_each_points_sinr_is_the_true_one(tmp_path):
    result = beta_of(write_testbed(tmp_path), 60)
    rest_db = 10 * math.log10(1 + from_db(result.interference_to_noise_db))
    for one in result.points:
        assert one.sinr_db == pytest.approx(50 + one.tx_gain_db - rest_db, abs=0.4)


@pytest.mark.pluto
def test_the_command_on_emulated_plutos_gives_json_and_a_plot(cli, tmp_path):
    path = write_testbed(tmp_path, nodes="ab", links="links = []")
    options = "--emulate", "pluto", "--packets", 30, "--target", "80%", "--plot", "beta.png"
    result = json.loads(cli("calibrate", "beta", path, *options, "--skip-modes", "--json").stdout)
    assert (result["backend"], result["interferer"]) == ("emulated", None)
    assert 2 <= result["beta_db"] <= 4
    assert (tmp_path / "beta.png").read_bytes().startswith(b"\x89PNG")


def test_each_mode_within_a_links_reach_is_measured_near_its_listed_need(tmp_path):
    path = write_testbed(tmp_path, "sim-iq", "ab", "links = []", -94.5, SHORT_SLOTS)
    result = sdrmaxlsp.beta(path, packets=14, target=0.8, plot=tmp_path / "modes.png")
    *reached, beyond = result.modes
    assert all(-3 < one.measured_db - one.listed_db < 1 for one in reached)
    assert (beyond.mode, beyond.measured_db, result.warnings) == ("64qam-5/6", None, [])
    assert (tmp_path / "modes.png").read_bytes().startswith(b"\x89PNG")


def test_modes_are_not_measured_without_samples_or_if_skipped(tmp_path):
    modes = sdrmaxlsp.beta(path := write_testbed(tmp_path), packets=30).modes
    assert [(one.measured_db, one.points) for one in modes] == [(None, [])] * len(MODES)
    assert sdrmaxlsp.beta(path, packets=30, skip_modes=True).modes == []


@pytest.mark.parametrize(("true_db", "warns"), [(-20, False), (9, False), (14, True), (99, True)])
def test_the_search_finds_a_modes_need_and_warns_if_that_is_over_the_list(true_db, warns):
    def attempt(form, snr_db):
        return proposal.point(snr_db, 0, 29, 29 * (snr_db + 3 >= true_db), False)

    need = beta_modes.measure_mode(pick_format(RadioSettings(), 11, 0.05), 3, (2, 40), attempt)
    assert need.measured_db == {-20: 5, 99: None}.get(true_db, true_db)
    assert need.at_most == (true_db == -20)
    doubts = beta_modes.doubts([need], 3, beta_db=12)
    assert ["as the testbed's does" in line for line in doubts] == [True] * warns


def test_the_table_ends_with_the_line_for_the_testbed(cli, tmp_path):
    path = write_testbed(tmp_path, more='[sim]\nfading = "rayleigh"')
    lines = cli("calibrate", "beta", path, "--against-noise").stdout.splitlines()
    assert "has no samples" in lines[-5]
    assert lines[-3] == "The testbed's β of 6 dB is too low for this target."
    assert 11 <= float(lines[-2].rpartition("beta_db = ")[2]) <= 17
    assert "--save" in lines[-1]


@pytest.mark.parametrize(
    ("testbed", "choices", "proposes", "warning"),
    [
        ({"rss_dbm": -140}, {}, False, "does not hear the sender"),
        ({"rss_dbm": -112}, {}, False, "no SINR up to"),
        ({"rss_dbm": -75}, {"interferer": "d"}, True, "node d is too faint"),
        ({}, {"link": "far"}, True, "would drown the link"),
        ({"more": "[sim]\nmin_level_db = -20"}, {"against_noise": True}, True, "even the lowest"),
    ],
)
def test_what_stands_in_the_way_is_named(tmp_path, testbed, choices, proposes, warning):
    result = beta_of(write_testbed(tmp_path, **testbed), 60, **choices)
    assert (result.beta_db is not None) == proposes
    assert any(warning in line for line in result.warnings), result.warnings


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"link": "nearr"}, "did you mean 'near'"),
        ({"interferer": "e"}, "no node 'e'"),
        ({"interferer": "b"}, "an end of the link"),
        ({"interferer": "c", "against_noise": True}, "contradicts"),
        ({"target": 1.0}, "99.99% or less"),
        ({"target": 0.99, "packets": 100}, "at least 299"),
    ],
)
def test_wrong_choices_are_refused_before_any_radio_opens(tmp_path, choices, message):
    with pytest.raises(sdrmaxlsp.InputError, match=message):
        make_plan(sdrmaxlsp.load_testbed(write_testbed(tmp_path)), **choices)


def test_a_file_is_not_replaced_by_the_plot(cli, tmp_path):
    (tmp_path / "mine.png").write_text("mine")
    done = cli("calibrate", "beta", write_testbed(tmp_path), "--plot", "mine.png", status=2)
    assert "--force" in done.stderr
    assert (tmp_path / "mine.png").read_text() == "mine"


def test_real_radios_are_not_even_opened_unasked(cli, tmp_path):
    path = write_testbed(tmp_path, "pluto", "ab", "links = []")
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        text = path.read_text()
        for name, server in (("a", a), ("b", b)):
            address = f"ip:127.0.0.1:{server.getsockname()[1]}"
            text = text.replace(f'node = "{name}"', f'node = "{name}", address = "{address}"')
        path.write_text(text)
        assert "add --yes" in cli("calibrate", "beta", path, status=2, input="").stderr
        assert select.select([a, b], [], [], 0)[0] == []


def test_an_agents_limit_on_time_mutes_a_batch_that_drags_on(tmp_path):
    more = "[control]\nmax_on_s = 0.3"
    path = write_testbed(tmp_path, "sim-iq", "ab", "links = []", more=more)
    with open_radios(sdrmaxlsp.load_testbed(path), transport="zmq") as radios:
        courier = Courier(radios, "sim-iq", 0)
        with AirHandle(radios.specs[0].address) as air:
            air.fail("b", "late", times=1, seconds=1.5)
            with pytest.raises(sdrmaxlsp.RunFault, match=r"node a: .*limit of 0.3 s"):
                courier.send({0: radios.infos[0].tx_gain_db}, {1: 0}, 5)
            assert air.status("a").counts["keyings"] == 1
            assert air.emitting() == []


@given(st.integers(1, 5000), st.floats(0, 1))
def test_the_bounds_are_exact(sent, share):
    one = proposal.point(0, 0, sent, round(share * sent), False)
    assert one.delivery_low <= one.delivery <= one.delivery_high
    if one.delivered:
        assert binom.sf(one.delivered - 1, sent, one.delivery_low) == pytest.approx(0.05)
    if one.delivered < sent:
        assert binom.cdf(one.delivered, sent, one.delivery_high) == pytest.approx(0.05)


def test_a_lucky_point_under_a_failed_one_is_not_the_threshold():
    counts = {0: 100, 1: 99, 2: 92, 3: 100, 4: 100}
    points = [proposal.point(db, db, 100, delivered, False) for db, delivered in counts.items()]
    assert proposal.threshold_db(points, 0.9) == 3
    assert proposal.threshold_db(points[:3], 0.9) is None
