"""A service's part in sending packets. It keys nothing: ``Emit`` does, within the limits."""

import contextlib
import math

from sdrmaxlsp.errors import RunFault, SlotVoided
from sdrmaxlsp.radio.bank import RadioBank
from sdrmaxlsp.radio.base import IqRadio, Samples
from sdrmaxlsp.radio.dsp.detector import is_clipped
from sdrmaxlsp.radio.modem.qpsk import Modem
from sdrmaxlsp.radio.ports import check_capture, no_samples
from sdrmaxlsp.wire import messages as m
from sdrmaxlsp.wire import packet_messages as pm


class _Batch:
    """One batch at one service, from loading to decoding."""

    def __init__(self, bank: RadioBank, order: pm.BeginBatch) -> None:
        self._bank, self._order = bank, order
        self._modem = Modem(order.settings)
        self._captures: dict[int, Samples] = {}
        self._gap: SlotVoided | None = None

    def load(self) -> None:
        order, most = self._order, self._modem.worst_offset
        for node, shift in order.shifts.items():
            shift = min(max(shift, -most), most) if math.isfinite(shift) else 0.0
            _iq_radio(self._bank, node).load_waveform(
                self._modem.modulate(node, order.batch, order.count, shift)
            )
            self._bank.keyed.pop(node, None)

    def capture(self, slot: int) -> None:
        """When it is asked again after a voided capture, the good ones are kept."""
        length = self._modem.capture_length(self._order.count)
        for node in self._order.senders_of:
            if node not in self._captures:
                samples = _iq_radio(self._bank, node).capture(length, slot)
                check_capture(samples, length, self._order.names[node])
                self._captures[node] = samples

    def restore(self) -> None:
        """Mute all senders, and then give them their own waveforms, even if some of them fail."""
        with contextlib.ExitStack() as last_first:
            for node in self._order.shifts:
                last_first.callback(_iq_radio(self._bank, node).load_waveform, None)
            for node in self._order.shifts:
                last_first.callback(self._mute, node)

    def decode(self) -> dict[int, pm.Arrivals]:
        if self._gap:
            raise self._gap
        if self._captures.keys() != self._order.senders_of.keys():
            raise RunFault("a batch of packets ended before it was captured; run again")
        return {node: self._arrivals(node, samples) for node, samples in self._captures.items()}

    def _place(self, node: int) -> str:
        return f"node {self._order.names[node]}"

    def _mute(self, node: int) -> None:
        try:
            _iq_radio(self._bank, node).mute()
        except SlotVoided as gap:
            self._gap = gap
        self._bank.keyed.pop(node, None)

    def _arrivals(self, node: int, samples: Samples) -> pm.Arrivals:
        order = self._order
        headers, offset = self._modem.demodulate(samples, order.senders_of[node], order.count)
        if any(header.batch != order.batch for header in headers):
            raise SlotVoided(
                f"{self._place(node)}: a capture held packets of an earlier batch, so a buffer "
                "is stale; run `sdrmaxlsp doctor`"
            )
        return pm.Arrivals(len({header.number for header in headers}), offset, is_clipped(samples))


class Batches:
    """The requests that make up batches, for the radios of one bank."""

    def __init__(self, bank: RadioBank) -> None:
        self._bank = bank
        self._batch: _Batch | None = None

    def check_samples(self, request: pm.CheckSamples) -> m.Done:
        for node in request.nodes:
            _iq_radio(self._bank, node)
        return m.Done()

    def begin(self, request: pm.BeginBatch) -> m.Done:
        self.abandon()
        self._batch = _Batch(self._bank, request)
        self._batch.load()
        return m.Done()

    def capture(self, request: pm.CaptureBatch) -> m.Done:
        self._current().capture(request.slot)
        return m.Done()

    def end(self, request: pm.EndBatch) -> pm.EndedBatch:
        batch = self._current()
        self.abandon()
        try:
            return pm.EndedBatch(batch.decode())
        except SlotVoided as error:
            # ``Voided`` would repeat this request alone, and it is the whole batch that is void.
            return pm.EndedBatch({}, str(error))

    def abandon(self) -> None:
        batch, self._batch = self._batch, None
        if batch:
            batch.restore()

    def _current(self) -> _Batch:
        if self._batch is None:
            raise RunFault("no batch of packets has begun on this node; run again")
        return self._batch


def _iq_radio(bank: RadioBank, node: int) -> IqRadio:
    radio = bank.radio(node)
    if not isinstance(radio, IqRadio):
        raise no_samples(radio)
    return radio
