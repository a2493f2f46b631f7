"""Long packets in each mode, through a channel with both errors of an oscillator, and echoes."""

import ctypes
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.radio.base import RadioSettings
from sdrmaxlsp.radio.dsp.detector import band_power
from sdrmaxlsp.radio.dsp.waveform import TX_RMS, sending_band
from sdrmaxlsp.radio.modem import code, qam
from sdrmaxlsp.radio.modem.curve import chance_of_delivery
from sdrmaxlsp.radio.modem.format import (
    FEWEST_BLOCKS,
    MODES,
    MOST_BLOCKS,
    STURDIEST,
    fastest_mode,
    pick_format,
)
from sdrmaxlsp.radio.modem.passband import Passband
from sdrmaxlsp.radio.modem.qam import LongModem
from support.modem_channel import DEFAULT, ECHOES, LongLink, arriving, echoed, form_of, noise

modes = st.sampled_from(list(MODES))


@pytest.mark.parametrize(("seed", "mode"), list(enumerate(MODES)))
def test_the_longest_packets_arrive_at_the_listed_sinr_and_not_far_under_it(seed, mode):
    link = LongLink(mode, MOST_BLOCKS, seed=seed)
    assert link.delivery(MODES[mode].needs_db, 6) >= 5 / 6
    assert link.delivery(MODES[mode].needs_db - 3.5, 2) == 0


@pytest.mark.parametrize("interferers", [1, 4])
@pytest.mark.parametrize("mode", MODES)
def test_packets_arrive_at_the_listed_sinr_beside_like_interferers(mode, interferers):
    assert LongLink(mode, 6, interferers).delivery(MODES[mode].needs_db, 10) >= 0.9


@settings(max_examples=40)
@example("64qam-5/6", 5, 70e6, 3, 50, 1161)  # These echoes cut a notch of 16 dB in the band.
@given(
    modes,
    st.integers(FEWEST_BLOCKS, 7),
    st.floats(70e6, 6e9),
    st.floats(1, 3),
    st.sampled_from([-50, 50]) | st.floats(-50, 50),
    st.integers(0, 999),
)
def test_a_packet_crosses_echoes_at_any_tuning_and_oscillator_error(
    mode, blocks, frequency_hz, spare, ppm, seed
):
    tuning = RadioSettings(frequency_hz, 4.55e-4 * frequency_hz * spare)
    form, rng = form_of(mode, blocks, tuning), np.random.default_rng(seed)
    modem, body = LongModem(Passband(tuning), form), rng.bytes(form.body_bytes)
    waveform = echoed(modem.modulate(seed, body, 0), ECHOES, rng)
    samples = arriving(waveform, modem.capture_length, rng, ppm, tuning)
    samples += noise(len(samples), rng, -MODES[mode].needs_db - 8, tuning)
    assert modem.demodulate(samples.astype(np.complex64), seed) == body


@settings(max_examples=20)
@given(modes, st.sampled_from([b"\0", b"\xff", b"ab"]))
def test_whatever_the_data_a_packet_stays_in_the_band_and_fits_the_converter(mode, filling):
    form = form_of(mode, 4)
    body = (filling * form.body_bytes)[: form.body_bytes]
    samples = LongModem(Passband(DEFAULT), form).modulate(3, body, 0)
    assert band_power(samples, sending_band(DEFAULT)) == pytest.approx(1, abs=1e-3)
    assert np.abs(samples).max() * TX_RMS < 0.95


@pytest.mark.parametrize("mode", MODES)
def test_a_damaged_packet_is_lost_and_never_passes_for_another(mode):
    link = LongLink(mode, FEWEST_BLOCKS)
    # ``arrives`` fails on any body but the one that was sent.
    arrived = [link.arrives(MODES[mode].needs_db - db) for db in np.linspace(0, 4.5, 30)]
    assert arrived[0] and not all(arrived)
    clean = link.capture(40)
    assert link.modem.demodulate(clean, 1) is None
    assert link.modem.demodulate(0 * clean, 0) is None
    assert link.modem.demodulate(link.capture(-40), 0) is None


def test_a_beta_that_suits_the_32_byte_packet_suits_the_sturdiest_mode():
    assert chance_of_delivery(10 ** (MODES[STURDIEST].needs_db / 10), 1) < 0.9


@given(st.floats(-5, 40), st.floats(0.0033, 0.2))
def test_beta_picks_the_fastest_mode_that_works_and_the_slot_the_longest_packet(beta_db, slot_s):
    working = [name for name, mode in MODES.items() if mode.needs_db <= beta_db]
    if not working:
        assert fastest_mode(beta_db) is None
        with pytest.raises(InputError, match="set \\[channel\\] beta_db"):
            pick_format(DEFAULT, beta_db, slot_s)
        return
    form = pick_format(DEFAULT, beta_db, slot_s)
    assert form.rate_bps == max(form_of(name, form.blocks).rate_bps for name in working)
    assert form.capture_s <= slot_s + 1e-9
    assert form.blocks == MOST_BLOCKS or form_of(form.mode, form.blocks + 1).capture_s > slot_s


@pytest.mark.parametrize(("rate", "distance"), [("1/2", 10), ("2/3", 6), ("3/4", 5), ("5/6", 4)])
def test_each_puncturing_has_the_free_distance_of_the_standard_one(rate, distance):
    pattern = np.array(qam._SENT[Fraction(rate)])
    period = int(2 * len(pattern) * Fraction(rate))
    inputs = (np.arange(1, 1 << 14)[:, None] >> np.arange(14 + code.MEMORY) & 1).astype(np.uint8)
    outputs = code.convolve(inputs).reshape(len(inputs), -1)
    sent = np.isin(np.arange(outputs.shape[1]) % period, pattern)
    assert outputs[:, sent].sum(axis=1).min() == distance


def by_libfec(soft):
    """Phil Karn's Viterbi decoder. It takes 0 for a sure 0, and 255 for a sure 1."""
    fec, count = ctypes.CDLL("libfec.so.0"), len(soft) - code.MEMORY
    fec.create_viterbi27.restype = ctypes.c_void_p
    decoder = ctypes.c_void_p(fec.create_viterbi27(count))
    fec.set_viterbi27_polynomial((ctypes.c_int * 2)(*code.POLYNOMIALS))
    symbols = np.rint(127.5 - 32 * soft).clip(0, 255).astype(np.uint8)
    data = np.zeros(count // 8, np.uint8)
    fec.init_viterbi27(decoder, 0)
    fec.update_viterbi27_blk(decoder, symbols.ctypes, len(soft))
    fec.chainback_viterbi27(decoder, data.ctypes, count, 0)
    fec.delete_viterbi27(decoder)
    return np.unpackbits(data, count=len(soft))


@pytest.mark.libfec
@pytest.mark.parametrize(("rate", "snr_db"), [("1/2", 1.5), ("3/4", 4.5), ("5/6", 5.5)])
def test_libfec_decodes_our_code_and_mends_no_more_than_we_do(rate, snr_db):
    rng, pattern = np.random.default_rng(0), qam._SENT[Fraction(rate)]
    bits = np.pad(rng.integers(0, 2, 120_000, np.uint8), (0, code.MEMORY))
    sent = np.isin(np.arange(2 * len(bits)) % int(2 * len(pattern) * Fraction(rate)), pattern)
    clean = (1.0 - 2 * code.convolve(bits)) * sent.reshape(-1, 2)
    assert (by_libfec(clean) == bits).all()
    noisy = clean + (clean != 0) * rng.normal(0, 10 ** (-snr_db / 20), clean.shape)
    theirs = (by_libfec(noisy) != bits).sum()
    ours = (code.viterbi(noisy[None], Fraction(rate))[0] != bits).sum()
    assert theirs > 300 and ours == pytest.approx(theirs, rel=0.15)
