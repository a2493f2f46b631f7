"""The 32-byte packet: coded QPSK that fills the sending band, alone or in batches."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from sdrmaxlsp.radio.base import RadioSettings, Samples
from sdrmaxlsp.radio.modem import code as code
from sdrmaxlsp.radio.modem.code import Header, Symbols
from sdrmaxlsp.radio.modem.passband import PHASES, Passband

BATCH = 30
"""The most packets in one waveform. Two sample clocks drift under a symbol apart meanwhile."""
PACKET_SYMBOLS = 384
"""Symbols in one packet: the preamble, and then the code with pilots in between."""

_PREAMBLE = 64
_PILOTS = np.linspace(
    _PREAMBLE + 4, PACKET_SYMBOLS - 1, PACKET_SYMBOLS - _PREAMBLE - code.CODED_SYMBOLS
)
_KNOWN = np.concatenate([np.arange(_PREAMBLE), _PILOTS.round().astype(np.intp)])
_CODED = np.delete(np.arange(PACKET_SYMBOLS), _KNOWN)

_SEARCHED_PACKETS = 4
_EDGE = 8
"""Symbols at the start of a capture that the filter spoils."""
_RESIDUALS = np.linspace(-1, 1, 129) / 128
"""What the search may leave of the carrier's offset, in cycles per symbol."""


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

    def modulate(self, sender: int, batch: int, count: int, shift: float = 0.0) -> Samples:
        """Packets 0 to ``count - 1`` at unit mean power, ``shift`` cycles per sample off centre."""
        packets = [code.pack(Header(sender, batch, number)) for number in range(count)]
        return self._waveform(sender, packets, batch, shift)

    def modulate_one(self, sender: int, body: bytes, slot: int) -> Samples:
        """One packet with this body, to be repeated."""
        return self._waveform(sender, [code.seal(body)], slot, 0.0)

    def demodulate_one(self, samples: Samples, sender: int) -> bytes | None:
        """The body, if one repetition of it has the right CRC. As ``demodulate`` with count 1."""
        return code.unseal(self._packets(samples, sender, 1)[0][0])

    def _waveform(self, sender: int, packets: list[bytes], batch: int, shift: float) -> Samples:
        symbols = np.ones((len(packets), PACKET_SYMBOLS), np.complex128)
        symbols[:, _CODED] = code.encode(packets)
        return self.passband.waveform((symbols * _signature(sender)).ravel(), shift, sender, batch)

    def capture_length(self, count: int) -> int:
        """The samples in which each of ``count`` repeating packets lies whole at least once."""
        return (max(count, _SEARCHED_PACKETS) + 2) * PACKET_SYMBOLS * self.samples_per_symbol

    def demodulate(self, samples: Samples, sender: int, count: int) -> Reception:
        """Decode ``count`` packets in a row, so that each has one chance and no more.

        ``samples`` are finite, and ``capture_length(count)`` long.
        """
        packets, carrier = self._packets(samples, sender, count)
        headers = [header for packet in packets if (header := code.unpack(packet))]
        return Reception([h for h in headers if h.sender == sender], carrier - self.passband.centre)

    def _packets(self, samples: Samples, sender: int, count: int) -> tuple[list[bytes], float]:
        signature = _signature(sender)
        last = len(samples) // (PACKET_SYMBOLS * self.samples_per_symbol) - 2
        firsts = np.linspace(0, last, _SEARCHED_PACKETS).astype(int).tolist()
        start, carrier = self.passband.search(
            samples, signature[:_PREAMBLE], PACKET_SYMBOLS, firsts
        )
        filtered = self.passband.filter(samples, carrier)
        packets = _cut_packets(filtered, start, count, signature)
        return code.decode(_turn_back(packets)[:, _CODED]), carrier


@lru_cache(maxsize=256)
def _signature(sender: int) -> Symbols:
    """Turns each symbol of a packet. It is the sender's preamble, its pilots and its scrambler."""
    return code.seeded_symbols(PACKET_SYMBOLS, "signature", sender)


def _cut_packets(filtered: Symbols, start: float, count: int, signature: Symbols) -> Symbols:
    """Each packet's symbols without the signature, timed by its own preamble as clocks drift."""
    first = round(PHASES * (start + PACKET_SYMBOLS * (start < _EDGE)))
    starts = first + PHASES * PACKET_SYMBOLS * np.arange(count)
    tried = starts[:, None] + np.arange(-PHASES, PHASES + 1)
    preambles = filtered[tried[..., None] + PHASES * np.arange(_PREAMBLE)]
    match = np.abs((preambles * signature[:_PREAMBLE].conj()).sum(axis=2))
    best = tried[np.arange(count), match.argmax(axis=1)]
    packets: Symbols = (
        filtered[best[:, None] + PHASES * np.arange(PACKET_SYMBOLS)] * signature.conj()
    )
    return packets


@cache
def _turns() -> Symbols:
    """A row for each residual offset, which takes it out of a packet."""
    turns: Symbols = np.exp(-2j * np.pi * _RESIDUALS[:, None] * np.arange(PACKET_SYMBOLS))
    return turns


def _turn_back(packets: Symbols) -> Symbols:
    """Take out the frequency and phase that best fit each packet's known symbols."""
    turns = _turns()
    # Not a matrix product: BLAS would start threads in every agent.
    fits = np.einsum("fk,rk->fr", packets[:, _KNOWN], turns[:, _KNOWN])
    best = np.abs(fits).argmax(axis=1)
    phases = np.angle(fits[np.arange(len(packets)), best])
    upright: Symbols = packets * turns[best] * np.exp(-1j * phases)[:, None]
    return upright
