"""Long packets: coded QAM in blocks, each with its own preamble and pilots.

A radio repeats one packet without end, and a capture starts anywhere in it. So the receiver takes
one turn's symbols as they come, and only then finds the first block and puts them in order.
"""

import math
from fractions import Fraction
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.radio.base import Samples
from sdrmaxlsp.radio.modem import code as code
from sdrmaxlsp.radio.modem.code import Indices, Symbols
from sdrmaxlsp.radio.modem.format import BLOCK_SYMBOLS, MODES, STURDIEST, PacketFormat
from sdrmaxlsp.radio.modem.passband import EDGE_SYMBOLS, PHASES, Passband, fft, windows

_PREAMBLE = 32
_KNOWN = np.concatenate([np.arange(_PREAMBLE), np.arange(_PREAMBLE + 8, BLOCK_SYMBOLS, 16)])
_MARKS = np.arange(_PREAMBLE, _PREAMBLE + 6)
"""These symbols of a block are negated in all blocks but the first."""
_CODED = np.delete(np.arange(BLOCK_SYMBOLS), np.concatenate([_KNOWN, _MARKS]))
_SENT = {
    Fraction(1, 4): (0, 0, 1, 1),
    Fraction(1, 2): (0, 1),
    Fraction(2, 3): (0, 1, 3),
    Fraction(3, 4): (0, 1, 2, 5),
    Fraction(5, 6): (0, 1, 2, 5, 6, 9),
}
"""Which of the code's bits are sent, in one period of each rate's pattern.

They are the usual puncturings, reversed as the code is.
"""

_SEARCHED_BLOCKS = 2
_WORST_DRIFT = 60e-6
_SMOOTHING = np.hanning(49)
_EQUALISERS = (9, 5), (17, 9)
"""Taps that look back and ahead, two to a symbol. The longer is tried if the quick one fails."""
_HOPELESS_DB = -6.0
"""Decoding is not tried this far under what a mode needs."""
_EASY_DB = 2.0
"""This far over it, a hasty decoding nearly always does, so that is tried first."""


class LongModem:
    """The modem for one format."""

    def __init__(self, passband: Passband, form: PacketFormat) -> None:
        self._passband, self._form, self._mode = passband, form, MODES[form.mode]
        self._symbols = form.blocks * BLOCK_SYMBOLS
        self.capture_length = (self._symbols + 2 * EDGE_SYMBOLS) * passband.samples_per_symbol
        self._order = _order(form)
        self._axis_bits = self._mode.bits_per_symbol // 2
        self._unit = math.sqrt(1.5 / (4**self._axis_bits - 1))
        """Half of the distance between two points, at unit mean power."""

    def modulate(self, sender: int, body: bytes, slot: int) -> Samples:
        """One turn of a packet with this body, which is ``body_bytes`` long."""
        form, signature = self._form, _signature(sender)
        bits = np.unpackbits(_scrambled(code.seal(body), sender), count=form.bits)
        signs = 1 - 2 * code.convolve(bits).ravel().take(self._order).view(np.int8)
        planes = signs.reshape(self._axis_bits, -1)
        levels = planes[-1]
        for depth in range(1, self._axis_bits):  # Gray's code, from the innermost bit outwards.
            levels = planes[-1 - depth] * (2**depth + levels)
        points = (levels.astype(np.float32) * np.float32(self._unit)).view(np.complex64)
        symbols = np.tile(signature, (form.blocks, 1))
        symbols[1:, _MARKS] *= -1
        symbols[:, _CODED] = points.reshape(form.blocks, -1)
        return self._passband.waveform(symbols.ravel(), 0.0, sender, slot)

    def demodulate(self, samples: Samples, sender: int) -> bytes | None:
        """The body, if its CRC is right. ``samples`` are finite, and ``capture_length`` long."""
        passband, signature = self._passband, _signature(sender)
        spectra = passband.spectra(samples, BLOCK_SYMBOLS)
        searched = _SEARCHED_BLOCKS * (2 if self._form.mode == STURDIEST else 1)
        start, carrier = passband.search(spectra[:searched], signature[:_PREAMBLE])
        filtered = passband.filter(spectra, carrier)
        # The turn is the symbols from the edge on. The first preamble in it is at ``lead``.
        lead, fraction = divmod((start - EDGE_SYMBOLS) % BLOCK_SYMBOLS, 1)
        within = np.sort((_KNOWN + int(lead)) % BLOCK_SYMBOLS)
        places = (np.arange(0, self._symbols, BLOCK_SYMBOLS)[:, None] + within).ravel()
        known = signature[(places - int(lead)) % BLOCK_SYMBOLS]

        first = PHASES * (EDGE_SYMBOLS + fraction)
        residual = _residual(_at(filtered, first + PHASES * places) * known.conj(), places)
        turned = known.conj() * _turning(-residual * places)
        first, pace = _timing(filtered, first, places, turned)
        phases = _phases(_at(filtered, first + pace * places) * turned)
        # Echoes make that phase jitter, so it is taken again from the equalised symbols.
        for back, ahead in _EQUALISERS:
            halves = np.arange(-back, 2 * self._symbols + ahead - 1) / 2
            received, width = _at(filtered, first + pace * halves), back + 1 + ahead
            symbols = _equalised(received, width, places, (turned * _turning(-phases)).conj())
            times, phases = np.arange(self._symbols), _phases(symbols[places] * turned)
            symbols *= _turning(-residual * times - np.interp(times, places, phases))

            pilots = symbols[places] * known.conj()
            gain = max(float(pilots.real.mean()), 0.0)
            margin = gain**2 / (float(pilots.var()) + 1e-30) / from_db(self._mode.needs_db)
            if not margin > from_db(_HOPELESS_DB):
                break
            decode = partial(self._decode, _coded(symbols, int(lead), signature) / gain, sender)
            if body := (margin > from_db(_EASY_DB) and decode(hasty=True)) or decode(hasty=False):
                return body
        return None

    def _decode(self, points: Symbols, sender: int, hasty: bool) -> bytes | None:
        form = self._form
        planes = [points.view(np.float32) / np.float32(self._unit)]
        for depth in range(self._axis_bits - 1, 0, -1):
            planes.append(np.abs(planes[-1]) - 2**depth)
        soft = np.bincount(self._order, np.concatenate(planes), 2 * form.bits)
        bits = code.viterbi(soft.reshape(1, -1, 2), self._mode.code_rate, hasty)[0]
        packet = np.packbits(bits)[: form.body_bytes + code.CRC_BYTES]
        return code.unseal(_scrambled(packet.tobytes(), sender).tobytes())


@lru_cache(maxsize=256)
def _signature(sender: int) -> Symbols:
    """A block of the sender's own symbols, of which the known ones and the marks are sent."""
    return code.seeded_symbols(BLOCK_SYMBOLS, "block", sender).astype(np.complex64)


def _scrambled(packet: bytes, sender: int) -> NDArray[np.uint8]:
    """Whatever the data, the symbols are then random, and so are the power and the spectrum."""
    mask = code.seeded_bytes(len(packet), "scrambler", sender)
    return np.frombuffer(packet, np.uint8) ^ np.frombuffer(mask, np.uint8)


@lru_cache(maxsize=16)
def _order(form: PacketFormat) -> Indices:
    """Which of the code's bits each sent bit is, plane by plane of the constellation's bits.

    Neighbours in the code lie far apart in time, and take turns at the strong and the weak planes.
    """
    mode, count = MODES[form.mode], form.coded_bits
    pattern = np.array(_SENT[mode.code_rate])
    period = int(2 * len(pattern) * mode.code_rate)
    kept = (np.arange(0, 2 * form.bits, period)[:, None] + pattern).ravel()
    stride = next(s for s in range(round(0.382 * count), count) if math.gcd(s, count) == 1)
    order = np.empty(count, np.intp)
    order[np.arange(count) * stride % count] = kept
    return order.reshape(-1, mode.bits_per_symbol // 2).T.ravel()


def _at(filtered: Symbols, times: NDArray[np.float64]) -> Symbols:
    """The filter's output between its samples."""
    whole = times.astype(np.intp)
    before = filtered.take(whole)
    values: Symbols = before + (times - whole).astype(np.float32) * (
        filtered.take(whole + 1) - before
    )
    return values


def _turning(cycles: NDArray[np.float64]) -> Symbols:
    angles = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    turning = np.empty(len(angles), np.complex64)
    turning.real, turning.imag = np.cos(angles), np.sin(angles)
    return turning


def _residual(pilots: Symbols, places: Indices) -> float:
    """What the search left of the carrier's offset, in cycles per symbol.

    Stretches of a few blocks are added by their power, since oscillators wander.
    """
    group, stretch, size = 4, 512, 2048
    sums = np.zeros(stretch * (places[-1] // (group * stretch) + 1), np.complex64)
    np.add.at(sums, places // group, pilots)
    powers = np.square(np.abs(fft(sums.reshape(-1, stretch), size))).sum(axis=0)
    reach = size * group // 40
    tried = np.arange(-reach, reach + 1)
    return int(tried[powers[tried].argmax()]) / (size * group)


def _timing(
    filtered: Symbols, first: float, places: Indices, turned: Symbols
) -> tuple[float, float]:
    """The sample of symbol 0 and the samples to a symbol that fit the known symbols best."""
    most_drift = PHASES * _WORST_DRIFT * places[-1]
    reach = PHASES // 2 + 2 + math.ceil(most_drift)
    near = windows(filtered, 2 * reach + 1)[round(first) - reach + PHASES * places]
    sums = (near * turned[:, None]).reshape(-1, len(_KNOWN), 2 * reach + 1).sum(axis=1)
    match = np.square(np.abs(sums)).ravel()
    middles = places.reshape(len(sums), -1).mean(axis=1)
    rows = reach + (2 * reach + 1) * np.arange(len(sums))
    along = partial(np.interp, xp=np.arange(len(match)), fp=match)
    # Lines through the blocks' matches: each has a delay at the middle, and a drift in the turn.
    shares = middles / places[-1] - 0.5
    farthest = reach - 1 - math.ceil(most_drift / 2)
    delays = np.arange(-farthest, farthest + 1)
    drifts = np.linspace(-most_drift, most_drift, 2 * math.ceil(most_drift / 2) + 1)
    lines = rows + delays[:, None, None] + drifts[:, None] * shares
    best = lines.reshape(-1, len(rows))[along(lines).sum(axis=2).argmax()]
    # The best line is only near the peaks. A parabola through each tells how near.
    early, here, late = (along(best + step) for step in (-1, 0, 1))
    bend = max(float(np.mean(2 * here - early - late)), 1e-30)
    peaks = best - rows + np.clip((late - early) / (2 * bend), -2, 2)
    centred = shares - shares.mean()
    drift = np.clip((centred * peaks).sum() / np.square(centred).sum(), -most_drift, most_drift)
    delay = np.mean(peaks - drift * (shares + 0.5))
    return round(first) + float(delay), PHASES + float(drift / places[-1])


def _phases(pilots: Symbols) -> NDArray[np.float64]:
    """The carrier's phase at each known symbol, in cycles, from its neighbours."""
    real, imag = (np.convolve(part, _SMOOTHING, "same") for part in (pilots.real, pilots.imag))
    cycles: NDArray[np.float64] = np.arctan2(imag, real) / (2 * np.pi)
    cycles[1:] -= np.rint(cycles[1:] - cycles[:-1]).cumsum()
    return cycles


def _equalised(received: Symbols, width: int, places: Indices, expected: Symbols) -> Symbols:
    """The symbols, through the filter that best restores the known ones."""
    around = windows(received, width, 2)
    seen = np.column_stack([around[places], expected]).reshape(-1, len(_KNOWN) // 2, width + 1)
    # Each of these products is too small for BLAS to start threads, as it would in every agent.
    sums = (seen.conj().transpose(0, 2, 1) @ seen).sum(axis=0, dtype=np.complex128)
    gram, wanted = sums[:-1, :-1], sums[:-1, -1]
    loading = 1e-4 * gram[0, 0].real + 1e-30
    taps = np.linalg.solve(gram + loading * np.eye(len(gram)), wanted).astype(np.complex64)
    halves = received[::2].copy(), received[1::2].copy()
    symbols = np.zeros(len(around), np.complex64)
    for at, tap in enumerate(taps):
        symbols += tap * halves[at % 2][at // 2 : at // 2 + len(around)]
    return symbols


def _coded(symbols: Symbols, lead: int, signature: Symbols) -> Symbols:
    """The code's symbols in order, from a turn whose first preamble is at ``lead``."""
    rows = np.roll(symbols, -lead).reshape(-1, BLOCK_SYMBOLS)
    marks = (rows[:, _MARKS] * signature[_MARKS].conj()).real.sum(axis=1)
    return np.roll(rows, -int(marks.argmax()), axis=0).take(_CODED, axis=1).ravel()
