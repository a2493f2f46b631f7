"""What a slot is made of: what each sender emits, and what each listener listens for."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from sdrmaxlsp.protocols.steps import Payload
from sdrmaxlsp.radio.dsp.bursts import MOST_LOOKS
from sdrmaxlsp.radio.modem.format import PacketFormat
from sdrmaxlsp.radio.modem.qpsk import BATCH

BATCH_WORK_S = 2.0
"""Time for a slow host to make, move or decode the samples of one batch."""


class Batch(msgspec.Struct, frozen=True):
    """A run of numbered test packets. Each node makes and decodes its own samples."""

    number: Annotated[int, Meta(ge=0)]
    count: Annotated[int, Meta(ge=1, le=BATCH)]
    shift: float = 0.0
    """How far a sender moves its carrier, in cycles per sample."""


class Emission(msgspec.Struct, frozen=True, gc=False, omit_defaults=True):
    """What one node puts on the air: a packet, a batch of them, or else its own waveform."""

    gain_db: float
    packet: Payload | None = None
    batch: Batch | None = None
    form: PacketFormat | None = None
    """The format of ``packet``."""


class Listening(msgspec.Struct, frozen=True, omit_defaults=True):
    """What some nodes listen for. Each kind fills one field of ``Heard``."""

    kind: Literal["power", "looks", "carrier", "waveform", "packet", "capture", "arrivals"]
    """A batch's ``capture`` is decoded later, for ``arrivals``, so that the senders can mute."""
    looks: Annotated[int, Meta(ge=1, le=MOST_LOOKS)] = 1
    batch: Batch | None = None
    auto_range: bool = False
    """Whether a ``power`` that clips is taken again at a lower RX gain."""
    form: PacketFormat | None = None
    """The format of a ``packet``."""


class Arrivals(msgspec.Struct, frozen=True):
    """What one receiver got of one batch."""

    delivered: int
    offset: float
    """Its sender's carrier offset in cycles per sample, if any packet was delivered."""
    clipped: bool


class Heard(msgspec.Struct, frozen=True, omit_defaults=True):
    """What the listeners found, by node. Powers are relative to full scale."""

    powers: dict[int, float] = {}
    clipped: list[int] = []
    looks: dict[int, list[float]] = {}
    offsets_hz: dict[int, float] = {}
    """Of the sender's carrier, at each node that gives samples and found its waveform in them."""
    waveforms: list[int] = []
    """The nodes that found the sender's waveform."""
    packets: dict[int, Payload] = {}
    """Without their data."""
    arrivals: dict[int, Arrivals] = {}

    def add(self, other: "Heard") -> None:
        """Take in what another service's nodes found."""
        self.powers.update(other.powers)
        self.clipped.extend(other.clipped)
        self.looks.update(other.looks)
        self.offsets_hz.update(other.offsets_hz)
        self.waveforms.extend(other.waveforms)
        self.packets.update(other.packets)
        self.arrivals.update(other.arrivals)
