"""A packet's bits: its header, its CRC, and the convolutional code that protects them."""

import math
import struct
import zlib
from collections.abc import Sequence
from fractions import Fraction
from hashlib import shake_128
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Symbols = NDArray[np.complexfloating[Any, Any]]
Indices = NDArray[np.intp]

PACKET_BYTES = 32
_HEADER = struct.Struct("!IQH")
CRC_BYTES = 4
BODY_BYTES = PACKET_BYTES - CRC_BYTES
MEMORY = 6
POLYNOMIALS = 0o171, 0o133
"""Rate 1/2, constraint length 7. The newest bit is the lowest, so it is the usual code reversed."""
_INVERSES = 0o64, 0o53
"""The code's two streams, times these polynomials, add up to the bits that went in."""
CODED_SYMBOLS = 8 * PACKET_BYTES + MEMORY

_STATES = 1 << MEMORY
_QPSK = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / np.sqrt(2)
_OUTPUT = np.array(
    [
        sum(((register & taps).bit_count() & 1) << k for k, taps in enumerate(POLYNOMIALS))
        for register in range(2 * _STATES)
    ]
)
"""The symbol for each content of the shift register, whose lowest bit is the newest."""
_BEFORE = np.arange(2 * _STATES) >> 1
"""The state that each content comes from."""
_SOFT_UNIT, _SURE = 32, 127
"""The decoder works in integers. These are a bit received as it was sent, and the most."""


class Header(NamedTuple):
    """Whose packet it is, and which."""

    sender: int
    batch: int
    number: int


def seeded_bytes(count: int, *key: object) -> bytes:
    """Random bytes that every node derives alike, whatever its version of numpy."""
    return shake_128(" ".join(map(str, key)).encode()).digest(count)


def seeded_symbols(count: int, *key: object) -> Symbols:
    """Random QPSK symbols, in the same way."""
    symbols: Symbols = _QPSK[np.frombuffer(seeded_bytes(count, *key), np.uint8) & 3]
    return symbols


def pack(header: Header) -> bytes:
    """The header, a random payload, and the CRC-32 of both."""
    body = _HEADER.pack(*header)
    return seal(body + seeded_bytes(BODY_BYTES - len(body), "payload", *header))


def is_broadcast(body: bytes) -> bool:
    """The first bit of a slot's packet says so. It is then sent as from ``ANYONE``."""
    return body[0] >= 0x80


def seal(body: bytes) -> bytes:
    """``BODY_BYTES`` of anything, and their CRC-32."""
    return body + zlib.crc32(body).to_bytes(CRC_BYTES, "big")


def unseal(packet: bytes) -> bytes | None:
    """The body, or None if the CRC fails."""
    body, crc = packet[:-CRC_BYTES], packet[-CRC_BYTES:]
    return body if zlib.crc32(body) == int.from_bytes(crc, "big") else None


def unpack(packet: bytes) -> Header | None:
    """The header, or None if the CRC fails."""
    body = unseal(packet)
    return None if body is None else Header(*_HEADER.unpack_from(body))


def convolve(bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """The code's two bits for each bit in a row, along a new last axis. Rows end in zeros."""
    return np.stack([_times(bits, taps) for taps in POLYNOMIALS], axis=-1)


def _times(bits: NDArray[Any], taps: int) -> NDArray[Any]:
    product = np.zeros_like(bits)
    for age in range(taps.bit_length()):
        if taps >> age & 1:
            product[..., age:] ^= bits[..., : bits.shape[-1] - age]
    return product


def viterbi(
    soft: NDArray[Any], rate: Fraction = Fraction(1, 2), hasty: bool = False
) -> NDArray[np.uint8]:
    """The likeliest bits for each row of the code's pairs: near 1 for a 0, near -1 for a 1.

    numpy is slow at a step and quick across an array. So rows are cut into pieces that are decoded
    side by side, each with enough of its neighbours for the paths to merge at this ``rate``.
    ``hasty`` takes fewer neighbours, which do where errors are rare.
    """
    rows, count, _ = soft.shape
    overlap = max(2, rate.denominator // (rate.denominator - rate.numerator)) * (6 if hasty else 16)
    pieces = -(-count // math.isqrt(overlap * rows * count // 64))
    length = -(-count // pieces)
    steps = length + 2 * overlap
    padded = np.full((2, rows, pieces * length + 2 * overlap), _SURE, np.int16)
    whole = np.rint(soft * _SOFT_UNIT).clip(-_SURE, _SURE)
    padded[..., overlap : overlap + count] = whole.transpose(2, 0, 1)
    cut = padded.take(np.arange(steps)[:, None] + length * np.arange(pieces), axis=2)
    first, second = cut.transpose(0, 2, 1, 3).reshape(2, steps, -1)
    likeness = np.stack([first + second, second - first, first - second, -first - second], axis=1)

    width = rows * pieces
    scores, before = np.zeros((_STATES, width), np.int16), np.empty((2 * _STATES, width), np.int16)
    oldest_bits = np.empty((steps, _STATES, width), bool)
    run = max(4, min(64, 1024 // width))  # Steps whose paths fit the cache, and int16.
    for start in range(0, steps, run):
        paths = likeness[start : start + run].take(_OUTPUT, axis=1)
        from_zero, from_one = paths[:, :_STATES], paths[:, _STATES:]
        for both, zero, one in zip(paths, from_zero, from_one, strict=True):
            both += scores.take(_BEFORE, 0, before, "clip")
            np.maximum(one, zero, out=scores)
        np.greater(from_one, from_zero, oldest_bits[start : start + run])
        scores -= scores[0].copy()

    # A cell is a state of one piece. Going back a step is then two look-ups.
    columns = np.arange(width)
    earlier = (_BEFORE[:_STATES, None] * width + columns).ravel()
    cells = [cell := scores.argmax(axis=0) * width + columns]
    jumps = np.array([0, _STATES // 2 * width])
    for chosen in oldest_bits[:overlap:-1]:
        cells.append(cell := earlier.take(cell) + jumps.take(chosen.take(cell)))
    bits: NDArray[np.uint8] = (np.array(cells[: -length - 1 : -1]) // width & 1).astype(np.uint8)
    return bits.T.reshape(rows, -1)[:, :count]


def encode(packets: Sequence[bytes]) -> Symbols:
    """One row of QPSK symbols for each 32-byte packet."""
    octets = np.frombuffer(b"".join(packets), np.uint8).reshape(len(packets), PACKET_BYTES)
    pairs = convolve(np.unpackbits(octets, axis=1, count=CODED_SYMBOLS))
    symbols: Symbols = _QPSK[pairs[..., 0] + 2 * pairs[..., 1]]
    return symbols


def read_off(symbols: Symbols) -> bytes:
    """The packet, if no bit of these symbols is wrong. That is far quicker than ``decode``."""
    bits = _times(symbols.imag < 0, _INVERSES[0]) ^ _times(symbols.real < 0, _INVERSES[1])
    return np.packbits(bits[:-MEMORY]).tobytes()


def decode(symbols: Symbols) -> list[bytes]:
    """The likeliest packet for each row of noisy symbols, at any scale."""
    soft = np.stack([symbols.imag, symbols.real], axis=2)
    soft /= np.abs(soft).mean(axis=(1, 2), keepdims=True) + 1e-30
    return [row.tobytes() for row in np.packbits(viterbi(soft)[:, :-MEMORY], axis=1)]
