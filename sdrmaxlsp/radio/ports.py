"""What a run needs of a radio beyond keying and sensing: single packets, and runs of looks.

A look is a short reading. Many in a row show the bursts that one long reading would average in.
"""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Protocol

import numpy as np

from sdrmaxlsp.errors import InputError, RunFault, SlotVoided
from sdrmaxlsp.model.broadcast import ANYONE
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.radio.base import IqRadio, Radio, RadioSpec, Reading, Samples
from sdrmaxlsp.radio.dsp.bursts import LOOKS_PER_READING, look_powers, steady_power
from sdrmaxlsp.radio.dsp.carrier import carrier_offset_hz
from sdrmaxlsp.radio.dsp.detector import EnergyDetector, check_length, is_clipped
from sdrmaxlsp.radio.dsp.waveform import holds_waveform
from sdrmaxlsp.radio.modem.code import is_broadcast
from sdrmaxlsp.radio.modem.format import PacketFormat
from sdrmaxlsp.radio.modem.qam import LongModem
from sdrmaxlsp.radio.modem.qpsk import PACKET_SYMBOLS, Modem

_WAVEFORM_TRIES = 6


class Port(Protocol):
    def load_packet(self, body: bytes | None, slot: int, form: PacketFormat | None = None) -> None:
        """Mute, and choose the packet that ``transmit`` sends. None restores the own waveform."""

    def receive_packet(
        self, sender: int, slot: int, form: PacketFormat | None = None
    ) -> bytes | None:
        """The body of this node's packet, if it arrives whole."""

    def look(self, count: int, slot: int) -> tuple[Floats, bool]:
        """The powers of ``count`` looks in a row, and whether the quietest of them clipped."""


class ModelledRadio(Radio):
    """A simulated radio with no samples, which is its own ``Port``."""

    @abstractmethod
    def load_packet(
        self, body: bytes | None, slot: int, form: PacketFormat | None = None
    ) -> None: ...

    @abstractmethod
    def receive_packet(
        self, sender: int, slot: int, form: PacketFormat | None = None
    ) -> bytes | None: ...

    @abstractmethod
    def look(self, count: int, slot: int) -> tuple[Floats, bool]: ...


class SamplePort:
    """The modem and the detector, on a radio's samples."""

    def __init__(self, radio: IqRadio, spec: RadioSpec) -> None:
        self._radio, self._spec = radio, spec
        self._detector = EnergyDetector(spec)
        self._look_size = self._detector.count // LOOKS_PER_READING
        self._batch: Samples | None = None
        self._last: tuple[object, Samples] | None = None

    @cached_property
    def _modem(self) -> Modem:
        return Modem(self._spec.settings)

    def load_packet(self, body: bytes | None, slot: int, form: PacketFormat | None = None) -> None:
        self._radio.load_waveform(None if body is None else self.modulated(body, slot, form))

    def modulated(self, body: bytes, slot: int, form: PacketFormat | None) -> Samples:
        """The last packet is kept, so it can be made before it is loaded."""
        if self._last is None or self._last[0] != (body, slot, form):
            index, key = self._spec.index, slot
            if is_broadcast(body):
                # The slot only seeds where the waveform starts, which must differ between senders.
                index, key = ANYONE, slot << 16 | index
            samples = (
                LongModem(self._modem.passband, form).modulate(index, body, key)
                if form
                else self._modem.modulate_one(index, body, key)
            )
            self._last = (body, slot, form), samples
        return self._last[1]

    def receive_packet(
        self, sender: int, slot: int, form: PacketFormat | None = None
    ) -> bytes | None:
        return self.decode(self._radio.capture(self._packet_length(form), slot), sender, form)

    def warm_up(self, form: PacketFormat) -> None:
        """The modem's first packet costs imports and tables, for which no user should wait."""
        modem = LongModem(self._modem.passband, form)
        turn = modem.modulate(0, bytes(form.body_bytes), 0)
        modem.demodulate(np.resize(turn, modem.capture_length), 0)

    def capture_slot(self, looks: int, slot: int, form: PacketFormat | None) -> Samples:
        """For both ``reading`` and ``decode``."""
        return self._radio.capture(self.samples_for(looks, True, form), slot)

    def look(self, count: int, slot: int) -> tuple[Floats, bool]:
        return self._looks_in(self._radio.capture(count * self._look_size, slot), count)

    def find_carrier_hz(self, sender: int, slot: int) -> float | None:
        """How far above this radio's carrier the sender's is, if its waveform is heard."""
        samples = self._radio.capture(self._detector.count, slot)
        check_capture(samples, self._detector.count, self._spec.node, self._detector.count)
        return carrier_offset_hz(samples, sender, self._spec.settings)

    def finds_waveform(self, sender: int, slot: int) -> bool:
        """Power alone proves nothing: a transmitter with no samples still leaks its carrier.

        It has several tries, so that a burst, or a stale buffer, is not taken for deafness.
        """
        for _ in range(_WAVEFORM_TRIES):
            samples = self._radio.capture(self._detector.count, slot)
            check_length(samples, self._detector.count, self._spec.node)
            if holds_waveform(samples, sender, self._spec.settings):
                return True
        return False

    def load_batch(self, number: int, count: int, shift: float) -> None:
        """Like ``load_packet``, for a batch of ``count`` test packets."""
        most = self._modem.worst_offset
        shift = min(max(shift, -most), most) if math.isfinite(shift) else 0.0
        self._radio.load_waveform(self._modem.modulate(self._spec.index, number, count, shift))

    def capture_batch(self, count: int, slot: int) -> None:
        length = self._modem.capture_length(count)
        samples = self._radio.capture(length, slot)
        check_capture(samples, length, self._spec.node)
        self._batch = samples

    def decode_batch(self, sender: int, number: int, count: int) -> tuple[int, float, bool]:
        """How many packets the capture holds, their carrier offset, and whether it clipped."""
        samples, self._batch = self._batch, None
        if samples is None:
            raise RunFault("a batch of packets ended before it was captured; run again")
        headers, offset = self._modem.demodulate(samples, sender, count)
        if any(header.batch != number for header in headers):
            raise SlotVoided(
                "a capture held packets of an earlier batch, so a buffer is stale",
                remedy="run `sdrmaxlsp doctor`",
                node=self._spec.node,
            )
        return len({header.number for header in headers}), offset, is_clipped(samples)

    def samples_for(self, looks: int, packets: bool, form: PacketFormat | None = None) -> int:
        """The length of a capture that serves ``reading``, and ``decode`` if there are packets."""
        reading = looks * self._look_size or self._detector.count
        return max(reading, self._packet_length(form) if packets else 0)

    def reading(self, samples: Samples, looks: int, slot: int) -> Reading:
        if not looks:
            gain_db = self._radio.info.rx_gain_db
            return self._detector.read(samples[: self._detector.count], slot, gain_db)
        powers, clipped = self._looks_in(samples[: looks * self._look_size], looks)
        return Reading(float(steady_power(powers, self._radio.info.window)), clipped)

    def decode(
        self, samples: Samples, sender: int, form: PacketFormat | None = None
    ) -> bytes | None:
        length = self._packet_length(form)
        samples = samples[:length]
        check_capture(samples, length, self._spec.node)
        if form:
            return LongModem(self._modem.passband, form).demodulate(samples, sender)
        return self._modem.demodulate_one(samples, sender)

    def _packet_length(self, form: PacketFormat | None) -> int:
        if form:
            return LongModem(self._modem.passband, form).capture_length
        return self._modem.lone_length

    def _looks_in(self, samples: Samples, count: int) -> tuple[Floats, bool]:
        check_capture(samples, count * self._look_size, self._spec.node, self._look_size)
        pieces = samples.reshape(count, -1)
        powers = look_powers(pieces, self._detector.band)
        return powers, is_clipped(pieces[powers.argmin()])


class ReadingPort:
    """A radio that only senses. Each of its readings stands for the looks that it spans."""

    def __init__(self, radio: Radio) -> None:
        self._radio = radio

    def load_packet(self, body: bytes | None, slot: int, form: PacketFormat | None = None) -> None:
        raise no_samples(self._radio)

    def receive_packet(
        self, sender: int, slot: int, form: PacketFormat | None = None
    ) -> bytes | None:
        raise no_samples(self._radio)

    def look(self, count: int, slot: int) -> tuple[Floats, bool]:
        readings = [self._radio.sense(slot) for _ in range(-(-count // LOOKS_PER_READING))]
        powers = np.repeat([reading.power for reading in readings], LOOKS_PER_READING)
        return powers[:count], min(readings).clipped


def port_of(radio: Radio, spec: RadioSpec) -> Port:
    if isinstance(radio, ModelledRadio):
        return radio
    return SamplePort(radio, spec) if isinstance(radio, IqRadio) else ReadingPort(radio)


def no_samples(radio: Radio) -> InputError:
    return InputError(
        f"the {radio.info.driver} driver gives no access to samples, so it cannot carry "
        "packets; leave them out, or derive the driver from IqRadio"
    )


def check_capture(samples: Samples, length: int, node: str, piece: int = PACKET_SYMBOLS) -> None:
    """What no live receiver could give must not pass for lost packets, or for a quiet moment."""
    check_length(samples, length, node)
    pieces = samples[: length - length % piece].reshape(-1, piece)
    if not np.isfinite(samples).all() or (pieces == pieces[:, :1]).all(axis=1).any():
        raise SlotVoided(
            "part of a capture holds no noise, so the receiver was not running",
            remedy="raise rx_gain_db, or power the radio off and on",
            node=node,
        )
