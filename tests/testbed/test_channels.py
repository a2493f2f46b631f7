"""Several channels: the testbed's list, each one's room, retuning, leakage and the limits."""

from itertools import combinations, count

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdrmaxlsp import InputError, RunFault, load_testbed
from sdrmaxlsp.agent.limiter import Limiter
from sdrmaxlsp.agent.limits import Device, Limits
from sdrmaxlsp.cli import consent
from sdrmaxlsp.controller.freshness import check_quickly
from sdrmaxlsp.controller.input_guard import guard_inputs
from sdrmaxlsp.controller.receivers import measure_quiet, nominal_trims
from sdrmaxlsp.errors import SlotVoided
from sdrmaxlsp.model.units import Ladder, to_db
from sdrmaxlsp.radio.base import Radio, RadioSettings, RadioSpec
from sdrmaxlsp.radio.dsp.waveform import listening_band, sending_band
from sdrmaxlsp.radio.leakage import leakage
from sdrmaxlsp.radio.usrp.driver import UsrpRadio
from sdrmaxlsp.sim_backend.channel import build_rooms
from sdrmaxlsp.sim_backend.power.radio import SimRadio
from sdrmaxlsp.testbed.backend import backend_class
from sdrmaxlsp.testbed.channels import crowding
from sdrmaxlsp.testbed.opening import open_radios, radio_specs
from sdrmaxlsp.wire.slot import Emission
from support.channels import CHANNELS_HZ, rivals

LOW, MIDDLE, HIGH = CHANNELS_HZ
BANDS = sending_band(RadioSettings()), listening_band(RadioSettings())


def measured(folder, powers_dbm, heading="frequency_hz", radios=("sim",) * 2, **tables):
    """Two nodes, which hear each other at these powers by frequency."""
    rows = [f"{ends},{hz:.0f},{dbm}" for hz, dbm in powers_dbm.items() for ends in PAIRS]
    (path := folder / "rss.csv").write_text("\n".join([f"tx,rx,{heading},rss_dbm", *rows]))
    return rivals(radios, sim={"rss": str(path)}, **tables)


PAIRS = "a1,a2", "a2,a1"


@pytest.mark.parametrize(
    ("listed", "words"),
    [
        ([], "must list 1 to 128"),
        ([2405, 2425], "2405 Hz is no radio channel; write hertz"),
        ([LOW, float("nan")], "no radio channel"),
        ([LOW, HIGH, LOW], "2405 MHz twice"),
        (LOW, "give a list"),
        (["a"], "give a number"),
    ],
)
def test_a_wrong_list_is_refused(listed, words):
    with pytest.raises(InputError, match=words):
        load_testbed(rivals(radio={"frequencies_hz": listed}))


def test_each_channel_has_its_own_rows_of_the_table(tmp_path):
    testbed = load_testbed(measured(tmp_path, {HIGH: -80, LOW: -60, MIDDLE: -70, 915e6: -20}))
    found = [to_db(testbed.on_channels(hz).rss_mw[0, 1]) for hz in testbed.channels_hz]
    assert found == pytest.approx([-60, -70, -80])
    assert testbed.on_channels(HIGH, LOW).on_channels(LOW).rss_mw is testbed.rss_mw


def test_all_rows_within_a_kilohertz_belong_to_the_channel(tmp_path):
    tables = measured(tmp_path, {LOW: -60}, channels_hz=[LOW])
    path = tmp_path / "rss.csv"
    path.write_text(path.read_text().replace("000,", "002,", 1))
    rss_mw = load_testbed(tables).rss_mw
    assert [to_db(rss_mw[0, 1]), to_db(rss_mw[1, 0])] == pytest.approx([-60, -60])


def test_a_table_must_hold_every_channel_in_hertz(tmp_path):
    with pytest.raises(InputError, match="2425 Hz, which is no radio channel; write hertz"):
        load_testbed(measured(tmp_path, {2405: -60, 2425: -70}))
    with pytest.raises(InputError, match="no row for 2425 and 2450 MHz"):
        load_testbed(measured(tmp_path, {LOW: -60}))
    for heading in "frequency_mhz", "center_hz", "MHz", "ch":
        with pytest.raises(InputError, match=f"'{heading}' tells channels apart"):
            load_testbed(measured(tmp_path, {2405: -60, 2425: -70}, heading))


def test_a_law_gives_each_channel_its_own_shadowing_wherever_it_is_listed():
    testbed, nodes = load_testbed(rivals(sim={"shadowing_db": 6})), np.arange(6)
    low, middle, _ = (room.received_mw(nodes, nodes) for room in build_rooms(testbed, 1))
    assert np.count_nonzero(low != middle) == 30
    alone = load_testbed(rivals(channels_hz=[MIDDLE], sim={"shadowing_db": 6}))
    assert (build_rooms(alone, 1)[0].received_mw(nodes, nodes) == middle).all()


@pytest.mark.parametrize(
    ("radio", "how"),
    [
        ("sim", {}),
        ("sim", {"transport": "zmq"}),
        ("sim-iq", {}),
        pytest.param("sim", {"emulate": "pluto"}, marks=pytest.mark.pluto),
        pytest.param("sim", {"emulate": "usrp"}, marks=pytest.mark.usrp),
    ],
)
def test_a_node_reads_its_channels_room_and_the_leakage_of_others(tmp_path, radio, how):
    tables = measured(tmp_path, {LOW: -60, MIDDLE: -70, HIGH: -80}, radios=[radio] * 2)
    tables["sim"]["channel_isolation_db"] = 10
    with open_radios(load_testbed(tables), **how) as radios:
        # The sender is 20 MHz, or ten sample rates, away: 20 dB more than the isolation.
        for sent_hz, heard_hz, snr_db in [
            (HIGH, HIGH, 20),
            (LOW, MIDDLE, 40 - 30),
            (MIDDLE, MIDDLE, 30),
            (LOW, LOW, 40),
        ]:
            radios.tune({0: sent_hz, 1: heard_hz})
            assert not radios.keyed
            assert radios.infos[0].frequency_hz == pytest.approx(sent_hz, abs=100)
            floor = measure_quiet(radios, 3).median[1]
            power = radios.measure({0: radios.infos[0].tx_gain_db}, [1])[1].power
            assert to_db(power / floor - 1) == pytest.approx(snr_db, abs=1)


def test_an_interferer_raises_the_floor_of_its_own_channel_only(tmp_path):
    (trace := tmp_path / "trace.csv").write_text("time_s,power_dbm\n0,-70\n100,-70\n")
    source = {"trace": str(trace), "band_hz": [2424e6, 2426e6], "floor_dbm": -120}
    with open_radios(load_testbed(rivals(sim={"interference": [source]}))) as radios:
        radios.tune({1: MIDDLE, 2: HIGH})
        floors = measure_quiet(radios).median
    assert to_db(floors[1] / floors[0]) > 20
    assert to_db(floors[2] / floors[0]) == pytest.approx(0, abs=0.3)


def test_the_carrier_and_the_image_leak_where_they_lie():
    def leaked_db(offset):
        return to_db(leakage(offset, *BANDS, isolation_db=200, oscillator=1.0))

    assert [leaked_db(x) for x in (0, -0.7, -1.5)] == pytest.approx([0, -42, -45], abs=0.01)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.sampled_from([("pluto", 0.0), ("usrp", 1.0)]), st.floats(0.01, 4))
def test_channels_that_pass_keep_carrier_and_image_out_of_each_other(make, rates_apart):
    driver, oscillator = make
    radio = RadioSettings(frequencies_hz=(2.45e9, 2.45e9 + 2e6 * rates_apart))
    leaks = (leakage(x, *BANDS, 200, oscillator) for x in (rates_apart, -rates_apart))
    assert crowding([RadioSpec("a", 0, driver, settings=radio)]) or max(leaks) < 1e-15


def test_close_channels_are_refused_with_the_spacing_that_would_do():
    close = load_testbed(rivals(["pluto", "usrp"], [LOW, LOW + 4e6]))
    with pytest.raises(InputError, match=r"usrp radio .* by 5 MHz or more, .* to 1\.6e6"):
        open_radios(close, emulate="pluto").__enter__()
    assert not crowding(radio_specs(load_testbed(rivals(["pluto", "usrp"], [LOW, LOW + 5e6]))))


@pytest.mark.parametrize(
    ("address", "apart_hz"), [("type=b200", 0.5e6), ("type=n3xx", 4e6)], ids=["no band", "N310"]
)
def test_no_rate_is_proposed_that_would_be_refused(address, apart_hz):
    settings = RadioSettings(sample_rate_hz=2.5e6, frequencies_hz=(LOW, LOW + apart_hz))
    refusal = crowding([RadioSpec("a", 0, "usrp", address, settings=settings)])
    assert refusal.remedy == "space frequencies_hz by 6.25 MHz or more"


@pytest.mark.parametrize("transport", ["local", "zmq"])
@pytest.mark.parametrize(
    "sim", [{"fading": "rayleigh"}, {"window": 10**7, "gain_jitter_db": 1}, {"gain_jitter_db": 0}]
)
def test_a_slot_is_drawn_afresh_on_each_visit(transport, sim):
    tables = rivals(["sim"] * 2, sim=sim)
    with open_radios(load_testbed(tables), transport=transport) as radios:
        powers = []
        for channel_hz in (LOW, LOW, HIGH, LOW):
            radios.tune_all(channel_hz)
            radios.key({0: Emission(0.0)}, slot=7)
            powers.append(radios.read([1])[1].power)
    assert powers[0] == powers[1]
    assert all(abs(to_db(a / b)) > 0.01 for a, b in combinations(powers[1:], 2))


def test_radios_need_contact_on_one_channel_only(tmp_path):
    tables = measured(tmp_path, {LOW: -140, MIDDLE: -140, HIGH: -70})
    with open_radios(load_testbed(tables)) as radios:
        assert "heard no other node" in check_quickly(radios)[0]
        assert (radios.channel_of(0), radios.channel_of(1)) == (LOW, LOW)
    tables["radio"]["frequencies_hz"] = [LOW, MIDDLE]
    with (
        open_radios(load_testbed(tables)) as radios,
        pytest.raises(RunFault, match="no node hears"),
    ):
        check_quickly(radios)


def test_a_node_alone_on_its_channel_need_hear_nobody():
    tables = rivals(["sim"] * 3, sim={"channel_isolation_db": 200})
    with open_radios(load_testbed(tables)) as radios:
        radios.tune({2: HIGH})
        assert check_quickly(radios) == []


def test_every_channels_whole_emission_must_fit_the_bands():
    testbed = load_testbed(rivals(control={"bands_hz": [[2400e6, 2450.5e6]]}))
    with pytest.raises(InputError, match=r"2449 to 2451 MHz is outside .* change frequencies_hz"):
        open_radios(testbed).__enter__()


@pytest.fixture
def spec():
    testbed = load_testbed(rivals())
    lab = backend_class("sim")(testbed, radio_specs(testbed), 0)
    lab.share()
    yield lab.specs[0]
    lab.close()


def test_an_agent_mutes_to_retune_and_goes_only_where_its_limits_allowed(spec, monkeypatch):
    limiter, on_air, retune = Limiter(Device("sim"), Limits()), [], SimRadio.retune
    with limiter.open(spec) as radio:
        monkeypatch.setattr(
            SimRadio, "retune", lambda *given: on_air.append(limiter.on_air) or retune(*given)
        )
        radio.transmit(0, 0)
        assert (radio.retune(HIGH), on_air) == (HIGH, [False])
        with pytest.raises(InputError, match="not opened to transmit at 915 MHz"):
            radio.retune(915e6)
        monkeypatch.setattr(SimRadio, "retune", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            radio.retune(LOW)
        with pytest.raises(RunFault, match="change of channel failed"):
            radio.transmit(0, 1)
    with pytest.raises(InputError, match="outside its agent's bands"):
        Limiter(Device("sim"), Limits(((2400e6, 2430e6),))).open(spec)


def test_a_driver_that_cannot_retune_says_so_before_it_is_opened(spec, monkeypatch):
    monkeypatch.setattr(SimRadio, "retune", Radio.retune)
    with pytest.raises(InputError, match="sim driver cannot retune its transmitter"):
        Limiter(Device("sim"), Limits()).open(spec)


def test_an_input_is_guarded_from_a_sender_on_another_channel(tmp_path, monkeypatch):
    monkeypatch.setattr(SimRadio, "safe_input_dbm", -15.0)
    tables = measured(tmp_path, {LOW: -60, MIDDLE: -10, HIGH: -60})
    with open_radios(load_testbed(tables)) as radios:
        radios.tune({0: MIDDLE})
        quiet = measure_quiet(radios)
        trims = nominal_trims(radios.infos, quiet, 1e-10)
        with pytest.raises(InputError, match="node a2: data power would put about -10 dBm"):
            guard_inputs(radios, trims, quiet.median, Ladder(-60, 10, 1))
        assert [radios.channel_of(node) for node in (0, 1)] == [MIDDLE, LOW]


def test_the_question_shows_every_channel_and_any_burst(capsys, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    testbed = load_testbed(rivals(["pluto", "usrp"], [LOW, 2600e6]))
    with pytest.raises(InputError, match="--yes"):
        consent.confirm_transmit(testbed, None, yes=False)
    asked = capsys.readouterr().err
    assert "at 2405 and 2600 MHz" in asked
    assert "from 2404 to 2410 MHz, and from 2599 to 2605 MHz" in asked
    assert "a2: a B2xx or E3xx may send a short calibration tone" in asked
    first = testbed.on_channels(LOW)
    assert len({consent._receipt(one, radio_specs(one)) for one in (testbed, first)}) == 2
    assert not UsrpRadio.retuning_in_words(radio_specs(load_testbed(rivals(["usrp"] * 2)))[0])


@pytest.mark.pluto
def test_a_pluto_retunes_with_no_calibration_burst():
    testbed = load_testbed(rivals(["pluto"] * 2, [LOW, 2340e6, 915e6]))
    with backend_class("emulated")(testbed, radio_specs(testbed, "pluto", [0]), 0) as lab:
        bank = lab.open_bank()

        def bursts():
            counts = lab.handle.status("a1").counts
            return {name: count for name, count in counts.items() if "bursts" in name}

        at_first = bursts()
        # The first step is short, and still 110 MHz from where it calibrated as it booted.
        for channel_hz in (2340e6, 915e6, LOW):
            bank.retune(0, channel_hz)
        assert bursts() == at_first != {}
        # The link breaks at each step of a retune in turn, and the request is then repeated.
        for after in count():
            channel_hz, voided = (915e6, LOW)[after % 2], False
            bank.radios[0].transmit(-30, 0)
            lab.handle.fail("a1", "disconnect", after + 1, times=1)
            try:
                bank.retune(0, channel_hz)
            except SlotVoided:
                voided = True
                assert not lab.handle.emitting()
                bank.retune(0, channel_hz)
            assert bursts() == at_first
            if not voided:
                break
        lab.handle.heal("a1")
        assert after > 6
        bank.close()
