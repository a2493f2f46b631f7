"""The 32-byte packet: coded QPSK that fills the sending band, alone or in batches."""

from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdrmaxlsp.radio.base import RadioSettings, Samples
from sdrmaxlsp.radio.modem import code as code
from sdrmaxlsp.radio.modem.code import Header, Indices, Symbols
from sdrmaxlsp.radio.modem.passband import EDGE_SYMBOLS, PHASES, Passband

BATCH = 30
"""The most packets in one waveform. Two sample clocks drift under a symbol apart meanwhile."""
PACKET_SYMBOLS = 384
"""Symbols in one packet: the preamble, and then the code with pilots in between."""

_PREAMBLE = 64
_PILOTS = np.linspace(
    _PREAMBLE + 4, PACKET_SYMBOLS - 1, PACKET_SYMBOLS - _PREAMBLE - code.CODED_SYMBOLS
)
_KNOWN = np.concatenate([np.arange(_PREAMBLE), _PILOTS.round().astype(np.intp)])
_IN_ORDER = np.arange(PACKET_SYMBOLS)
_CODED = np.delete(_IN_ORDER, _KNOWN)
_TRIED = np.arange(-PHASES, PHASES + 1)[:, None] + PHASES * np.arange(_PREAMBLE)

_SEARCHED_PACKETS = 4
_EDGE = 8
"""Symbols at the start of a capture that the filter spoils."""
_RESIDUALS = np.linspace(-1, 1, 97) / 112
"""What the search may leave of the carrier's offset, in cycles per symbol."""
_LEAST_FIT = 0.25
"""The signal's share of the known symbols' power. Noise gives 0.1, and decoding needs 0.45."""


class Reception(NamedTuple):
    """What one capture held of one sender."""

    headers: list[Header]
    """Of the packets whose CRC is right."""
    offset: float
    """The carrier's offset in cycles per sample. It means nothing without a header."""


class Modem:
    """The modem for one frequency and sample rate."""

    def __init__(self, settings: RadioSettings) -> None:
        self.passband = passband = Passband(settings)
        self.samples_per_symbol = passband.samples_per_symbol
        self.worst_offset, self.noise_share = passband.worst_offset, passband.noise_share
        self.lone_length = (PACKET_SYMBOLS + 2 * EDGE_SYMBOLS) * self.samples_per_symbol
        """The samples that ``demodulate_one`` takes."""

    def modulate(self, sender: int, batch: int, count: int, shift: float = 0.0) -> Samples:
        """Packets 0 to ``count - 1`` at unit mean power, ``shift`` cycles per sample off centre."""
        packets = [code.pack(Header(sender, batch, number)) for number in range(count)]
        return self._waveform(sender, packets, batch, shift)

    def modulate_one(self, sender: int, body: bytes, slot: int) -> Samples:
        """One packet with this body, to be repeated."""
        return self._waveform(sender, [code.seal(body)], slot, 0.0)

    def demodulate_one(self, samples: Samples, sender: int) -> bytes | None:
        """The body, if its CRC is right. ``samples`` are finite, and ``lone_length`` long.

        They hold one turn of the packet, which starts anywhere, and so it has one chance.
        """
        passband, signature = self.passband, _signature(sender)
        spectra = passband.spectra(samples, PACKET_SYMBOLS)
        start, carrier = passband.search(spectra, signature[:_PREAMBLE])
        filtered = passband.filter(spectra, carrier)
        lead, phase = divmod(int(_best_starts(filtered, np.array([start]), signature)[0]), PHASES)
        times = EDGE_SYMBOLS + (_IN_ORDER + (lead - EDGE_SYMBOLS)) % PACKET_SYMBOLS
        packet = _turn_back(filtered[None, PHASES * times + phase] * signature.conj(), times)
        known = packet[0, _KNOWN]
        if not known.sum().real ** 2 > _LEAST_FIT * len(known) * np.vdot(known, known).real:
            return None
        coded = packet[:, _CODED]
        return code.unseal(code.read_off(coded[0])) or code.unseal(code.decode(coded)[0])

    def _waveform(self, sender: int, packets: list[bytes], batch: int, shift: float) -> Samples:
        symbols = np.ones((len(packets), PACKET_SYMBOLS), np.complex64)
        symbols[:, _CODED] = code.encode(packets)
        return self.passband.waveform((symbols * _signature(sender)).ravel(), shift, sender, batch)

    def capture_length(self, count: int) -> int:
        """The samples in which each of ``count`` repeating packets lies whole at least once."""
        return (max(count, _SEARCHED_PACKETS) + 2) * PACKET_SYMBOLS * self.samples_per_symbol

    def demodulate(self, samples: Samples, sender: int, count: int) -> Reception:
        """Decode ``count`` packets in a row, so that each has one chance and no more.

        ``samples`` are finite, and ``capture_length(count)`` long.
        """
        passband, signature = self.passband, _signature(sender)
        spectra = passband.spectra(samples, PACKET_SYMBOLS)
        searched = np.linspace(0, len(spectra) - 2, _SEARCHED_PACKETS).astype(int)
        start, carrier = passband.search(spectra[searched], signature[:_PREAMBLE])
        filtered = passband.filter(spectra, carrier)
        rough = start + PACKET_SYMBOLS * (np.arange(count) + (start < _EDGE))
        cut = filtered[_best_starts(filtered, rough, signature)[:, None] + PHASES * _IN_ORDER]
        packets = code.decode(_turn_back(cut * signature.conj(), _IN_ORDER)[:, _CODED])
        headers = [header for packet in packets if (header := code.unpack(packet))]
        return Reception([h for h in headers if h.sender == sender], carrier - passband.centre)


@lru_cache(maxsize=256)
def _signature(sender: int) -> Symbols:
    """Turns each symbol of a packet. It is the sender's preamble, its pilots and its scrambler."""
    return code.seeded_symbols(PACKET_SYMBOLS, "signature", sender).astype(np.complex64)


def _best_starts(filtered: Symbols, rough: NDArray[Any], signature: Symbols) -> Indices:
    """The sample within a symbol of each rough start at which the preamble fits best."""
    nearest = np.rint(PHASES * rough).astype(np.intp)
    preambles = filtered.take(nearest[:, None, None] + _TRIED, mode="wrap")
    match = np.abs((preambles * signature[:_PREAMBLE].conj()).sum(axis=2))
    starts: Indices = nearest + match.argmax(axis=1) - PHASES
    return starts


@cache
def _turns() -> Symbols:
    """A row for each symbol's time and a column for each residual offset, to take that out."""
    times = np.arange(PACKET_SYMBOLS + 2 * EDGE_SYMBOLS)
    return np.asarray(np.exp(-2j * np.pi * times[:, None] * _RESIDUALS), np.complex64)


def _turn_back(packets: Symbols, times: Indices) -> Symbols:
    """Take out the frequency and phase that best fit each packet's known symbols."""
    turns = _turns()
    # Not a matrix product: BLAS would start threads in every agent.
    fits = (packets[:, _KNOWN, None] * turns[times[_KNOWN]]).sum(axis=1)
    best = np.abs(fits).argmax(axis=1)
    phases = np.angle(fits[np.arange(len(packets)), best])
    upright: Symbols = packets * turns[times, best[:, None]] * np.exp(-1j * phases)[:, None]
    return upright
