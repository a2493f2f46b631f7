"""The modes of long packets, and the format that β and the slot allow."""

import math
from fractions import Fraction
from typing import Annotated, NamedTuple

import msgspec

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.radio.base import RadioSettings
from sdrmaxlsp.radio.modem.code import BODY_BYTES, CRC_BYTES, MEMORY
from sdrmaxlsp.radio.modem.passband import EDGE_SYMBOLS, Passband

BLOCK_SYMBOLS = 512
CODED_PER_BLOCK = 444
"""The other symbols of a block are known to the receiver."""
FEWEST_BLOCKS, MOST_BLOCKS = 2, 64
LENGTH_BYTES = 2
"""They say how many of a packet's data bytes are in use."""


class Mode(NamedTuple):
    """A constellation and a code rate."""

    bits_per_symbol: int
    code_rate: Fraction
    needs_db: float
    """The least β that picks it. ``benchmarks/modes.py`` holds it to what the modem needs."""


MODES = {
    "qpsk-1/4": Mode(2, Fraction(1, 4), 1.5),
    "qpsk-1/2": Mode(2, Fraction(1, 2), 5.0),
    "qpsk-3/4": Mode(2, Fraction(3, 4), 7.5),
    "16qam-1/2": Mode(4, Fraction(1, 2), 11.0),
    "16qam-3/4": Mode(4, Fraction(3, 4), 14.5),
    "64qam-2/3": Mode(6, Fraction(2, 3), 18.5),
    "64qam-5/6": Mode(6, Fraction(5, 6), 21.5),
}
"""From the sturdiest to the fastest."""
STURDIEST = next(iter(MODES))


class PacketFormat(msgspec.Struct, frozen=True, gc=False):
    """A long packet's mode and length. Where a format may be None, that is the 32-byte packet."""

    mode: str
    blocks: Annotated[int, msgspec.Meta(ge=FEWEST_BLOCKS, le=MOST_BLOCKS)]
    symbol_rate_hz: float

    def __post_init__(self) -> None:
        if self.mode not in MODES:
            raise ValueError(f"there is no mode {self.mode!r}; choose from {', '.join(MODES)}")

    @property
    def coded_bits(self) -> int:
        return self.blocks * CODED_PER_BLOCK * MODES[self.mode].bits_per_symbol

    @property
    def bits(self) -> int:
        """All that goes into the code: the body, its CRC, and zeros."""
        rate = MODES[self.mode].code_rate
        return self.coded_bits * rate.numerator // rate.denominator

    @property
    def body_bytes(self) -> int:
        return (self.bits - MEMORY) // 8 - CRC_BYTES

    @property
    def data_bytes(self) -> int:
        """The most that a ``Payload`` can have as ``data``."""
        return self.body_bytes - BODY_BYTES - LENGTH_BYTES

    @property
    def duration_s(self) -> float:
        """One turn of the packet. A sender repeats it for as long as it is keyed."""
        return self.blocks * BLOCK_SYMBOLS / self.symbol_rate_hz

    @property
    def capture_s(self) -> float:
        """How long a receiver listens for it."""
        return self.duration_s + 2 * EDGE_SYMBOLS / self.symbol_rate_hz

    @property
    def rate_bps(self) -> float:
        """The mode's rate on the air, whatever the length. Headers count, and pilots do not."""
        return self.bits / self.duration_s


def fastest_mode(beta_db: float) -> str | None:
    """The fastest mode that works at this SINR, if any does."""
    return next((name for name in reversed(MODES) if MODES[name].needs_db <= beta_db), None)


def pick_format(
    settings: RadioSettings, beta_db: float, slot_s: float, mode: str | None = None
) -> PacketFormat:
    """The longest packet that fits, in ``mode`` or else in the fastest one that works at β.

    ``slot_s`` is the part of a slot in which receivers can listen: all of it on a simulator, and
    what loading, keying and guards leave of it on devices.
    """
    if not (mode := mode or fastest_mode(beta_db)):
        least_db = MODES[STURDIEST].needs_db
        raise InputError(
            f"no mode of the modem works at β = {beta_db:g} dB: the sturdiest, {STURDIEST}, "
            f"needs {least_db:g} dB",
            remedy=f"set [channel] beta_db to {least_db:g} or more",
        )
    rate_hz = settings.sample_rate_hz / Passband(settings).samples_per_symbol
    shortest = PacketFormat(mode, FEWEST_BLOCKS, rate_hz)
    spare_blocks = (slot_s - shortest.capture_s) * rate_hz / BLOCK_SYMBOLS + 1e-9
    if not spare_blocks >= 0:
        raise InputError(
            f"a slot leaves {1e3 * slot_s:.3g} ms for a packet, and the shortest that carries "
            f"data takes {1e3 * shortest.capture_s:.3g} ms",
            remedy="lengthen the slot, or raise sample_rate_hz",
        )
    blocks = math.floor(min(FEWEST_BLOCKS + spare_blocks, MOST_BLOCKS))
    return msgspec.structs.replace(shortest, blocks=blocks)
