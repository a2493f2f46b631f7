"""The reading that looks between bursts keeps the error rates of an ordinary one."""

import numpy as np
import pytest
import sigmf
from scipy.signal import resample_poly

from sdrmaxlsp.model.units import from_db, to_db
from sdrmaxlsp.radio.base import RadioSettings, RadioSpec
from sdrmaxlsp.radio.dsp.bursts import LOOKS_PER_READING, look_powers, steady_power
from sdrmaxlsp.radio.dsp.detector import EnergyDetector, band_power
from sdrmaxlsp.radio.dsp.statistics import floor_ratio
from sdrmaxlsp.radio.dsp.waveform import node_waveform

SETTINGS = RadioSettings()
DETECTOR = EnergyDetector(RadioSpec("a", 0, "test", settings=SETTINGS))
WINDOW = DETECTOR.window


@pytest.mark.parametrize(("looks", "busy"), [(16, 0.0), (16, 0.3), (64, 0.6), (64, 0.9)])
def test_false_alarms_and_misses_keep_their_rates(looks, busy):
    rng, readings, shape = np.random.default_rng(1), 30_000, WINDOW / LOOKS_PER_READING
    outside = 10 ** rng.uniform(0.3, 4, (readings, looks)) * (rng.random((readings, looks)) < busy)
    outside[:, 0] = 0
    threshold = floor_ratio(WINDOW, SETTINGS)

    def read(signal):
        return steady_power(
            (1 + signal + outside) * rng.gamma(shape, 1 / shape, outside.shape), WINDOW
        )

    assert not (read(0) > threshold).any()
    assert (read(from_db(SETTINGS.min_snr_db)) < threshold).mean() <= SETTINGS.miss
    assert to_db(read(99).mean()) == pytest.approx(20, abs=0.3)


@pytest.mark.parametrize("clip", ["wifi_11n_frames", "ble_packet"])
@pytest.mark.parametrize("snr_db", [-30, 0, 15])
def test_real_wifi_and_bluetooth_bursts_are_left_out(shared_data, clip, snr_db):
    recording = sigmf.fromfile(shared_data / "interference" / f"{clip}.sigmf-meta")
    down = round(recording.get_global_field("core:sample_rate") / SETTINGS.sample_rate_hz)
    burst = resample_poly(recording.read_samples(), 1, down)
    burst = burst / band_power(burst, DETECTOR.band) ** 0.5 * 30
    rng, looks = np.random.default_rng(2), 64
    size = looks * DETECTOR.count // LOOKS_PER_READING
    noise = rng.standard_normal(2 * size).view(complex)
    signal = np.resize(node_waveform(0, SETTINGS), size)
    clean = sum(
        part * (power / band_power(part, DETECTOR.band)) ** 0.5
        for part, power in ((noise, 1), (signal, from_db(snr_db)))
    )
    heard = clean + np.resize(np.r_[burst, np.zeros(len(burst) + size // 16)], size)
    reading = steady_power(look_powers(heard.reshape(looks, -1), DETECTOR.band), WINDOW)
    true_db = to_db(1 + from_db(snr_db))
    assert to_db(band_power(heard, DETECTOR.band)) > true_db + 6
    # The quarters of a waveform differ in power, so the lowest cluster can lie under their mean.
    assert -0.6 < to_db(float(reading)) - true_db < 0.3
