"""How much of a sender's power a receiver reads while it is tuned to another channel.

The figures are assumptions, and were measured on no radio.
"""

from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.radio.dsp.waveform import Band

ISOLATION_DB = 50.0
"""What phase noise and filters hold back one sample rate away. A decade further adds 20 dB."""
CARRIER_DBC = -42.0
IMAGE_DBC = -45.0


def leakage(
    offset: float,
    sent: Band,
    heard: Band,
    isolation_db: float = ISOLATION_DB,
    oscillator: float = 0.0,
    carrier_dbc: float = CARRIER_DBC,
    modulated: bool = True,
) -> float:
    """The share that arrives, from a sender that is tuned ``offset`` above the receiver.

    Frequencies are in sample rates. The sender's ``oscillator`` is so far above its channel. Its
    carrier lies there, and its image is the signal mirrored about that.
    """
    parts = [(from_db(carrier_dbc), Band(oscillator, oscillator))]
    if modulated:
        image = Band(2 * oscillator - sent.high, 2 * oscillator - sent.low)
        parts += [(1.0, sent), (from_db(IMAGE_DBC), image)]
    return sum(
        power * _passed(Band(band.low + offset, band.high + offset), heard, isolation_db)
        for power, band in parts
    )


def _passed(part: Band, heard: Band, isolation_db: float) -> float:
    overlap = min(part.high, heard.high) - max(part.low, heard.low)
    inside = max(overlap, 0.0) / part.width if part.width else float(overlap == 0)
    apart = abs(part.low + part.high - heard.low - heard.high) / 2
    return inside + (1 - inside) * from_db(-isolation_db) / max(apart, heard.width) ** 2
