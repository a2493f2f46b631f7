"""``[sim] range_db``: receivers that clip, and what a lower RX gain costs them."""

import numpy as np
import pytest

import sdrmaxlsp
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.units import from_db, to_db
from sdrmaxlsp.testbed.opening import open_radios

NOISE_DBM = -100


def pair(snr_db, radio="sim", **sim):
    nodes = [{"node": name, "x_m": x, "y_m": 0, "radio": radio} for x, name in enumerate("ab")]
    law = {"alpha": 3, "rss_1m_dbm": NOISE_DBM + snr_db}
    channel = {"noise_dbm": NOISE_DBM, "beta_db": 6, **law}
    return sdrmaxlsp.load_testbed({"nodes": nodes, "channel": channel, "sim": sim})


def heard(radios):
    return radios.measure({0: radios.infos[0].tx_gain_db}, [1])[1]


@pytest.mark.parametrize("ideal", [False, True])
@pytest.mark.parametrize("transport", ["inproc", "zmq"])
def test_a_receiver_clips_that_far_above_its_noise(ideal, transport):
    with open_radios(pair(57, range_db=56, ideal=ideal), transport=transport) as radios:
        loud, soft = heard(radios), radios.measure({0: -2.0}, [1])[1]
        noise = radios.measure({}, [1])[1]
    assert (loud.clipped, soft.clipped) == (True, False)
    assert to_db(loud.power / noise.power) == pytest.approx(56, abs=0.4)
    assert to_db(soft.power / noise.power) == pytest.approx(55, abs=0.6)


def test_without_a_range_a_loud_room_does_not_clip():
    with open_radios(pair(100)) as radios:
        assert not heard(radios).clipped


def test_a_lower_gain_holds_more_but_is_noisier_and_a_little_off():
    errors_db = []
    with open_radios(pair(57, range_db=56, window=10**8, gain_jitter_db=0)) as radios:
        for gain_db in range(48, 10, -1):
            radios.set_rx_gains({1: gain_db})
            scale_mw = from_db(radios.infos[1].full_scale_dbm)
            signal_mw = heard(radios).power * scale_mw
            noise_mw = radios.measure({}, [1])[1].power * scale_mw
            errors_db.append(to_db(signal_mw - noise_mw) - NOISE_DBM - 57)
            if gain_db == 30:
                assert to_db(noise_mw) - errors_db[-1] == pytest.approx(NOISE_DBM + 13.2, abs=0.1)
    assert (np.mean(errors_db), np.std(errors_db)) == pytest.approx((0, 0.5), abs=0.2)


@pytest.mark.parametrize(("snr_db", "clips"), [(44, False), (57, True)])
def test_a_receiver_of_samples_gets_the_gain_that_gives_the_range(snr_db, clips):
    with open_radios(pair(snr_db, "sim-iq", range_db=45)) as radios:
        noise = radios.measure({}, [1])[1].power
        assert to_db(radios.infos[1].clip_power / noise) == pytest.approx(45, abs=1)
        assert heard(radios).clipped == clips


def test_a_range_that_twelve_bits_cannot_hold_is_refused():
    with pytest.raises(InputError, match=r"range_db.*range of 90 dB.*choose from 27 to"):
        open_radios(pair(40, "sim-iq", range_db=90)).__enter__()
