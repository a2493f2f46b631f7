"""A channel for the modem alone, with the sample clock's error that the emulators lack."""

import numpy as np
import scipy.fft

from sdrmaxlsp.model.units import from_db, to_db
from sdrmaxlsp.radio.base import RadioSettings
from sdrmaxlsp.radio.dsp.waveform import listening_band
from sdrmaxlsp.radio.modem.format import PacketFormat, pick_format
from sdrmaxlsp.radio.modem.passband import Passband
from sdrmaxlsp.radio.modem.qam import LongModem
from sdrmaxlsp.radio.modem.qpsk import BATCH, Modem

DEFAULT = RadioSettings()
ECHOES = {2: -6.0, 5: -10.0}
"""Delays in samples, and levels in dB."""
_FINER = 8


def arriving(waveform, length, rng, ppm=0.0, settings=DEFAULT):
    """A repeating waveform from a random moment on, through an oscillator that is ``ppm`` fast."""
    steps = np.arange(length)
    times = rng.uniform(0, len(waveform)) + steps * (1 + 1e-6 * ppm)
    # The waveform has only positive frequencies, so zeros at the end interpolate it.
    fine = _FINER * scipy.fft.ifft(scipy.fft.fft(waveform), _FINER * len(waveform))
    whole, part = np.divmod(times * _FINER, 1)
    before, after = (fine[(whole.astype(int) + k) % len(fine)] for k in (0, 1))
    offset = 1e-6 * ppm * settings.frequency_hz / settings.sample_rate_hz
    turning = np.exp(2j * np.pi * (offset * steps + rng.random()))
    return (before + part * (after - before)) * turning


def noise(length, rng, in_band_db, settings=DEFAULT):
    """White noise of which the energy detector would read this much."""
    power = from_db(in_band_db) / listening_band(settings).width
    return np.sqrt(power / 2) * rng.standard_normal(2 * length).view(complex)


def delivery(snr_db, sir_db=None, interferers=1, batches=4, count=BATCH, ppm=0.0, settings=DEFAULT):
    """The share of packets that arrive. Interferers share the sender's carrier, within 1 ppm."""
    modem, rng, arrived = Modem(settings), np.random.default_rng(1), 0
    length = modem.capture_length(count)
    for batch in range(batches):
        samples = arriving(modem.modulate(0, batch, count), length, rng, ppm, settings)
        samples += noise(length, rng, -snr_db, settings)
        for other in range(interferers if sir_db is not None else 0):
            waveform = modem.modulate(1 + other, batch, count)
            heard = arriving(waveform, length, rng, ppm + rng.uniform(-1, 1), settings)
            samples += heard * np.sqrt(from_db(-sir_db) / interferers)
        arrived += len(modem.demodulate(samples.astype(np.complex64), 0, count).headers)
    return arrived / (batches * count)


def echoed(waveform, echoes, rng):
    """At the same mean power. ``echoes`` maps delays in samples to decibels, at random phases."""
    total = waveform.copy()
    for delay, level_db in echoes.items():
        total += (
            np.roll(waveform, delay) * from_db(level_db / 2) * np.exp(2j * np.pi * rng.random())
        )
    return total / np.sqrt(np.mean(np.abs(total) ** 2))


def form_of(mode, blocks, settings=DEFAULT):
    return PacketFormat(mode, blocks, pick_format(settings, 0, 1, mode).symbol_rate_hz)


class LongLink:
    """Long packets between oscillators 50 ppm apart, either way, beside other senders or noise.

    The interferers send in the same mode, on the sender's carrier within 1 ppm. Each signal is
    made once, for two turns, and every packet takes another stretch of each.
    """

    def __init__(self, mode, blocks, interferers=0, echoes=None, seed=0):
        self.form, self._rng = form_of(mode, blocks), np.random.default_rng(seed)
        self.modem = LongModem(Passband(DEFAULT), self.form)
        self._length, ppm = self.modem.capture_length, 50 * (-1) ** seed
        self.body, self._own = self._sent(0, ppm, echoes or {})
        self._others = [
            self._sent(1 + n, ppm + self._rng.uniform(-1, 1), {})[1] for n in range(interferers)
        ]

    def capture(self, sinr_db):
        """Noise counts as far as it passes the receiver's filter, as it does for a mode's need."""
        if self._others:
            rest = sum(map(self._stretch, self._others)) / len(self._others) ** 0.5
        else:
            rest = noise(self._length, self._rng, -to_db(Passband(DEFAULT).noise_share))
        samples = self._stretch(self._own) + rest * from_db(-sinr_db / 2)
        return samples.astype(np.complex64, copy=False)

    def arrives(self, sinr_db):
        body = self.modem.demodulate(self.capture(sinr_db), 0)
        assert body in (None, self.body), "a corrupt packet passed"
        return body is not None

    def delivery(self, sinr_db, packets):
        return sum(self.arrives(sinr_db) for _ in range(packets)) / packets

    def _stretch(self, signal):
        return signal[self._rng.integers(self._length) :][: self._length]

    def _sent(self, sender, ppm, echoes):
        body = self._rng.bytes(self.form.body_bytes)
        waveform = echoed(self.modem.modulate(sender, body, 0), echoes, self._rng)
        return body, arriving(waveform, 2 * self._length, self._rng, ppm).astype(np.complex64)
