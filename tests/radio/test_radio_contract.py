"""What every Radio promises, on every back end.

``pytest tests/radio/test_radio_contract.py --hardware TESTBED`` runs it on the two radios of the
testbed's first link, each way round. They transmit, but never above their data power.
"""

import contextlib
import itertools
import math
import statistics
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from sdrmaxlsp import load_testbed
from sdrmaxlsp.errors import RadioError, SlotVoided
from sdrmaxlsp.model.units import to_db
from sdrmaxlsp.plugins import load_plugin
from sdrmaxlsp.radio.bank import open_radio
from sdrmaxlsp.radio.base import IqRadio, Radio
from sdrmaxlsp.radio.dsp.waveform import sending_band
from sdrmaxlsp.testbed.backend import Backend
from sdrmaxlsp.testbed.opening import radio_specs

pytestmark = pytest.mark.contract

ROOM = """
format = 1
nodes = [
    {{node = "a", x_m = 0, y_m = 0, radio = "{driver}"}},
    {{node = "b", x_m = 10, y_m = 0, radio = "{driver}"}},
]
links = [{{link = "ab", tx = "a", rx = "b"}}]
channel = {{noise_dbm = -100, beta_db = 6, alpha = 3, rss_1m_dbm = -40}}
"""
ROOM_SNR_DB = 30
LEAST_SNR_DB = 15
SLOTS = itertools.count()


def pytest_generate_tests(metafunc):
    if metafunc.config.getoption("--hardware"):
        back_ends = ["hardware", "hardware-reversed"]
    else:
        emulated = [
            pytest.param(name, marks=getattr(pytest.mark, name)) for name in ("pluto", "usrp")
        ]
        back_ends = ["sim-iq", *emulated] + ["sim"] * ("iq_pair" not in metafunc.fixturenames)
    metafunc.parametrize("back_end", back_ends, indirect=True, scope="module")


def retried(operation):
    """The contract allows a voided operation now and then, but not three in a row."""
    for _ in range(2):
        with contextlib.suppress(SlotVoided):
            return operation(next(SLOTS))
    return operation(next(SLOTS))


@dataclass
class Pair:
    specs: list
    sender: Radio
    listener: Radio
    on_hardware: bool
    floor: float = math.nan

    def key(self, level_db=0.0):
        return retried(
            lambda slot: self.sender.transmit(self.sender.info.tx_gain_db + level_db, slot)
        )

    def power(self, readings=3):
        return statistics.median(retried(self.listener.sense).power for _ in range(readings))

    def snr_db(self, readings=3):
        """A reading over the floor. Silence is 0 dB."""
        return to_db(self.power(readings) / self.floor)

    def signal_db(self):
        return to_db(self.power() / self.floor - 1)

    def reopen_sender(self):
        self.sender.close()
        self.sender = open_radio(self.specs[0])


@pytest.fixture(scope="module")
def back_end(request, tmp_path_factory):
    name = request.param
    on_hardware = name.startswith("hardware")
    if on_hardware:
        path, lab_type = Path(request.config.getoption("--hardware")), Backend
    else:
        path = tmp_path_factory.mktemp("room") / "testbed.toml"
        path.write_text(ROOM.format(driver=name))
        lab_type = load_plugin("labs", name if name.startswith("sim") else "emulated")
    testbed = load_testbed(path)
    ends = [int(testbed.senders[0]), int(testbed.receivers[0])]
    specs = radio_specs(testbed, nodes=ends[::-1] if name.endswith("reversed") else ends)
    with contextlib.ExitStack() as stack:
        lab = stack.enter_context(contextlib.closing(lab_type(testbed, specs, 0)))
        lab.share()
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        for variable, value in lab.environment.items():
            patch.setenv(variable, value)
        listener = stack.enter_context(open_radio(lab.specs[1]))
        pair = Pair(lab.specs, open_radio(lab.specs[0]), listener, on_hardware)
        stack.callback(lambda: pair.sender.close())
        pair.floor = pair.power(9)
        pair.key()
        reading = retried(listener.sense)
        pair.sender.mute()
        snr_db = to_db(reading.power / pair.floor)
        assert not reading.clipped, f"node {specs[1].node} clips: lower its rx_gain_db"
        assert snr_db > LEAST_SNR_DB, f"the link has {snr_db:.0f} dB of SNR: move its ends closer"
        yield pair


@pytest.fixture
def pair(back_end):
    rx_gain_db = back_end.listener.info.rx_gain_db
    yield back_end
    back_end.sender.mute()
    back_end.listener.set_rx_gain(rx_gain_db)


@pytest.fixture
def iq_pair(pair):
    if not (isinstance(pair.sender, IqRadio) and isinstance(pair.listener, IqRadio)):
        assert pair.on_hardware
        pytest.skip("these radios give no samples")
    return pair


def is_quiet(pair, readings=3):
    return abs(pair.snr_db(readings)) < 1.5


def test_info_holds_the_settings_as_read_back(pair):
    for radio, spec in zip((pair.sender, pair.listener), pair.specs, strict=True):
        info = radio.info
        assert info.driver == spec.driver
        assert info.frequency_hz == pytest.approx(spec.settings.frequency_hz, rel=1e-6)
        assert info.sample_rate_hz == pytest.approx(spec.settings.sample_rate_hz, rel=1e-3)
        assert info.tx_gains.nearest(info.tx_gain_db) == pytest.approx(info.tx_gain_db)
        assert info.rx_gains.nearest(info.rx_gain_db) == pytest.approx(info.rx_gain_db)
        assert info.window >= 1024
        assert 0 < pair.floor < info.clip_power <= 1
    assert pair.sender.info.serial != pair.listener.info.serial


def test_noise_spreads_as_the_stated_window_says(pair):
    powers = np.array([retried(pair.listener.sense).power for _ in range(60)])
    # The median deviation shrugs off a passing interferer.
    spread = 1.483 * np.median(np.abs(powers / np.median(powers) - 1))
    assert 0.4 < spread * math.sqrt(pair.listener.info.window) < 2.2


def test_every_reading_is_fresh(pair):
    for _ in range(5):
        pair.key()
        assert pair.snr_db(readings=1) > LEAST_SNR_DB - 1
        pair.sender.mute()
        assert is_quiet(pair, readings=1)


def test_a_transmission_lasts_until_it_is_muted(pair):
    pair.key()
    levels_db = [pair.snr_db(readings=1) for _ in range(10)]
    assert max(levels_db) - min(levels_db) < 1.5
    if not pair.on_hardware:
        assert levels_db[0] == pytest.approx(ROOM_SNR_DB, abs=1)


def test_power_follows_the_gain_without_muting_in_between(pair):
    data_gain_db = pair.key()
    at_data_power_db = pair.signal_db()
    for level_db in (-3.0, -10.0, 0.0):
        step_db = pair.key(level_db) - data_gain_db
        assert pair.signal_db() - at_data_power_db == pytest.approx(step_db, abs=1)


def test_a_tx_gain_goes_to_the_nearest_step_inside_the_range(pair):
    info = pair.sender.info
    for level_db in (-4.13, -500) if pair.on_hardware else (-4.13, -500, 500):
        assert pair.key(level_db) == pytest.approx(
            info.tx_gains.nearest(info.tx_gain_db + level_db)
        )


def test_rx_gain_is_set_reported_and_felt(pair):
    listener = pair.listener
    start_db = listener.info.rx_gain_db
    pair.key()
    before = pair.power()
    wanted_db = start_db + (-6.2 if listener.info.rx_gains.covers(start_db - 6.2) else 6.2)
    set_db = listener.set_rx_gain(wanted_db)
    assert set_db == listener.info.rx_gain_db == listener.info.rx_gains.nearest(wanted_db)
    assert to_db(pair.power() / before) == pytest.approx(set_db - start_db, abs=1.5)
    assert listener.set_rx_gain(-500) == listener.info.rx_gains.min_db


def test_a_reading_is_right_or_says_that_it_clipped(pair):
    listener = pair.listener
    start_db = listener.info.rx_gain_db
    data_gain_db = pair.key()
    before = pair.power()
    louder_db = pair.key(0 if pair.on_hardware else 500) - data_gain_db
    louder_db += listener.set_rx_gain(500) - start_db
    reading = retried(listener.sense)
    if reading.clipped:
        assert reading.power > listener.info.clip_power / 10
    else:
        assert to_db(reading.power / before) == pytest.approx(louder_db, abs=3)
    assert reading.clipped or to_db(before) + louder_db < 0


def test_a_radio_senses_while_it_transmits_and_keeps_transmitting(pair):
    pair.key()
    assert 0 < retried(pair.sender.sense).power < math.inf
    assert pair.snr_db() > LEAST_SNR_DB - 1


def test_muting_twice_is_harmless(pair):
    pair.key()
    pair.sender.mute()
    pair.sender.mute()
    assert is_quiet(pair)


def test_closing_mutes_and_a_radio_comes_up_muted(pair):
    closed = pair.sender
    try:
        with contextlib.suppress(ZeroDivisionError), closed:
            pair.key()
            raise ZeroDivisionError
        assert is_quiet(pair)
        closed.close()
        with pytest.raises(RadioError):
            pair.key()
        with pytest.raises(RadioError):
            closed.sense(0)
    finally:
        pair.reopen_sender()
    assert is_quiet(pair)
    pair.key()
    assert pair.snr_db() > LEAST_SNR_DB - 1


def test_a_radio_with_samples_carries_any_waveform_at_the_same_power(iq_pair):
    pair, sender, listener = iq_pair, iq_pair.sender, iq_pair.listener
    pair.key()
    own_db = pair.signal_db()
    band = sending_band(pair.specs[0].settings)
    # An odd length, and a tone that the own waveform does not single out.
    tone = round(1001 * (band.low + band.high) / 2) / 1001
    try:
        sender.load_waveform(np.exp(2j * np.pi * tone * np.arange(1001)).astype(np.complex64))
        assert is_quiet(pair)
        pair.key()
        assert pair.signal_db() == pytest.approx(own_db, abs=1)
        samples = retried(lambda slot: listener.capture(10_001, slot))
    finally:
        sender.load_waveform(None)
    assert (samples.dtype, samples.shape) == (np.complex64, (10_001,))
    spectrum = np.abs(np.fft.fft(samples)) ** 2
    peak = int(spectrum.argmax())
    offset_hz = (peak / len(samples) - tone) * listener.info.sample_rate_hz
    assert abs(offset_hz) < 55e-6 * listener.info.frequency_hz
    # A gap in the capture, or in the repetition, would smear the tone.
    assert spectrum[peak - 4 : peak + 5].sum() > 0.8 * spectrum.sum()


def test_captures_are_kept_on_request(iq_pair, tmp_path):
    pair = iq_pair
    pair.sender.close()
    try:
        with open_radio(replace(pair.specs[0], captures=str(tmp_path))) as radio:
            retried(radio.sense)
    finally:
        pair.reopen_sender()
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".sigmf-data", ".sigmf-meta"]
