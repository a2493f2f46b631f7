"""A channel for the modem alone, with the sample clock's error that the emulators lack."""

import numpy as np

from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.radio.base import RadioSettings
from sdrmaxlsp.radio.dsp.waveform import listening_band
from sdrmaxlsp.radio.modem.qpsk import BATCH, Modem

DEFAULT = RadioSettings()
_FINER = 8


def arriving(waveform, length, rng, ppm=0.0, settings=DEFAULT):
    """A repeating waveform from a random moment on, through an oscillator that is ``ppm`` fast."""
    steps = np.arange(length)
    times = rng.uniform(0, len(waveform)) + steps * (1 + 1e-6 * ppm)
    # The waveform has only positive frequencies, so zeros at the end interpolate it.
    fine = _FINER * np.fft.ifft(np.fft.fft(waveform), _FINER * len(waveform))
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
