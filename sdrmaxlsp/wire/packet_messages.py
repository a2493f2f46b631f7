"""What packets add to the wire. Each node makes and decodes its own samples.

One batch is ``BeginBatch``, an ordinary ``Emit``, ``CaptureBatch`` and ``EndBatch``.
"""

from typing import Annotated

import msgspec
from msgspec import Meta

from sdrmaxlsp.radio.base import RadioSettings
from sdrmaxlsp.radio.modem.qpsk import BATCH
from sdrmaxlsp.wire import messages as m

_WORK_S = 2.0
"""Time for a slow host to move and decode the samples of one batch."""


class Arrivals(msgspec.Struct, frozen=True):
    """What one receiver got of one batch."""

    delivered: int
    offset: float
    """Its sender's carrier offset in cycles per sample, if any packet was delivered."""
    clipped: bool


class CheckSamples(m.Request, frozen=True):
    """Refuse unless these nodes' radios give access to samples. Answered by ``Done``."""

    nodes: list[int]


class BeginBatch(m.Request, frozen=True):
    """Give the senders packets in place of their own waveforms, muted. Answered by ``Done``."""

    settings: RadioSettings
    batch: Annotated[int, Meta(ge=0)]
    count: Annotated[int, Meta(ge=1, le=BATCH)]
    shifts: dict[int, float]
    """The senders, each with the shift of its carrier in cycles per sample."""
    senders_of: dict[int, int]
    """The receivers, each with its sender."""
    names: dict[int, str]
    """The receivers' names, for errors."""

    def extra_s(self) -> float:
        return _WORK_S


class CaptureBatch(m.Request, frozen=True):
    """All senders are on, so take the samples. Answered by ``Done``."""

    slot: int

    def extra_s(self) -> float:
        return _WORK_S


class EndBatch(m.Request, frozen=True):
    """Mute, restore the own waveforms, and then decode. Answered by ``EndedBatch``."""

    def extra_s(self) -> float:
        return _WORK_S


class EndedBatch(m.Reply, frozen=True):
    arrivals: dict[int, Arrivals]
    voided: str = ""
    """Why the batch must not count at any node, if it must not."""
