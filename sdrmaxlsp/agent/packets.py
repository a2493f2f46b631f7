"""A service's part in sending packets. It keys nothing: ``Emit`` does, within the limits."""

import contextlib
import math

import numpy as np

from sdrmaxlsp.agent.service import RadioService
from sdrmaxlsp.errors import InputError, RunFault, SlotVoided
from sdrmaxlsp.radio.base import IqRadio, Samples
from sdrmaxlsp.radio.dsp.detector import is_clipped
from sdrmaxlsp.radio.modem.qpsk import FRAME, Modem
from sdrmaxlsp.wire import messages as m
from sdrmaxlsp.wire import packet_messages as pm

_STATE = "packets"


class _Batch:
    """One batch at one service, from loading to decoding."""

    def __init__(self, service: RadioService, order: pm.BeginBatch) -> None:
        self._bank, self._order = service.bank, order
        self._modem = Modem(order.settings)
        self._radios = {n: _iq_radio(service, n) for n in (*order.shifts, *order.senders_of)}
        self._captures: dict[int, Samples] = {}
        self._gap: SlotVoided | None = None

    def load(self) -> None:
        order, most = self._order, self._modem.worst_offset
        for node, shift in order.shifts.items():
            shift = min(max(shift, -most), most) if math.isfinite(shift) else 0.0
            self._radios[node].load_waveform(
                self._modem.modulate(node, order.batch, order.count, shift)
            )
            self._bank.keyed.pop(node, None)

    def capture(self, slot: int) -> None:
        """When it is asked again after a voided capture, the good ones are kept."""
        length = self._modem.capture_length(self._order.count)
        for node in self._order.senders_of:
            if node not in self._captures:
                samples = self._radios[node].capture(length, slot)
                _check_capture(samples, length, self._place(node))
                self._captures[node] = samples

    def restore(self) -> None:
        """Mute all senders, and then give them their own waveforms, even if some of them fail."""
        with contextlib.ExitStack() as last_first:
            for node in self._order.shifts:
                last_first.callback(self._radios[node].load_waveform, None)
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
            self._radios[node].mute()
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


def check_samples(service: RadioService, request: pm.CheckSamples) -> m.Done:
    for node in request.nodes:
        _iq_radio(service, node)
    return m.Done()


def begin(service: RadioService, request: pm.BeginBatch) -> m.Done:
    if _STATE not in service.state:
        service.cleanups.append(lambda: _abandon(service.state.pop(_STATE)))
    _abandon(service.state.setdefault(_STATE, None))
    batch = service.state[_STATE] = _Batch(service, request)
    batch.load()
    return m.Done()


def capture(service: RadioService, request: pm.CaptureBatch) -> m.Done:
    _current(service).capture(request.slot)
    return m.Done()


def end(service: RadioService, request: pm.EndBatch) -> pm.EndedBatch:
    batch = _current(service)
    batch.restore()
    service.state[_STATE] = None
    try:
        return pm.EndedBatch(batch.decode())
    except SlotVoided as error:
        # ``Voided`` would repeat this request alone, and it is the whole batch that is void.
        return pm.EndedBatch({}, str(error))


def _current(service: RadioService) -> _Batch:
    batch: _Batch | None = service.state.get(_STATE)
    if batch is None:
        raise RunFault("no batch of packets has begun on this node; run again")
    return batch


def _abandon(batch: _Batch | None) -> None:
    if batch:
        batch.restore()


def _iq_radio(service: RadioService, node: int) -> IqRadio:
    radio = service.bank.radios[node]
    if not isinstance(radio, IqRadio):
        raise InputError(
            f"the {radio.info.driver} driver gives no access to samples, so it cannot carry "
            "packets; leave them out, or derive the driver from IqRadio"
        )
    return radio


def _check_capture(samples: Samples, length: int, place: str) -> None:
    """What no live receiver could give must not pass for lost packets."""
    if len(samples) != length:
        raise SlotVoided(
            f"{place}: the radio gave {len(samples)} of {length} samples; "
            "check its cable, or lower sample_rate_hz"
        )
    pieces = samples.reshape(-1, FRAME)
    if not np.isfinite(samples).all() or (pieces == pieces[:, :1]).all(axis=1).any():
        raise SlotVoided(
            f"{place}: part of a capture holds no noise, so the receiver was not running; "
            "raise rx_gain_db, or power the radio off and on"
        )
