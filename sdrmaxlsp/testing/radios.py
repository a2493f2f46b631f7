"""What every radio promises, as tests for pytest."""

import contextlib
import itertools
import math
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, TypeVar

import numpy as np
import pytest
from msgspec.structs import replace

from sdrmaxlsp.agent.supervisor import silencer
from sdrmaxlsp.backends import traits_of
from sdrmaxlsp.errors import InputError, RadioError, SlotVoided
from sdrmaxlsp.model.units import to_db
from sdrmaxlsp.radio.bank import open_radio
from sdrmaxlsp.radio.base import IqRadio, Radio, RadioSpec
from sdrmaxlsp.radio.dsp.waveform import sending_band
from sdrmaxlsp.testbed.backend import backend_class
from sdrmaxlsp.testbed.file import TestbedSource, load_testbed
from sdrmaxlsp.testbed.opening import DeviceName, backend_of, radio_specs
from sdrmaxlsp.testing.guard import Guard

T = TypeVar("T")
_LEAST_SNR_DB = 15
_WHOLE_BURSTS, _MOST_DROPOUTS = 5, 10
_SLOTS = itertools.count()


def _retried(operation: Callable[[int], T]) -> T:
    """The contract allows a voided operation now and then, but not three in a row."""
    for _ in range(2):
        with contextlib.suppress(SlotVoided):
            return operation(next(_SLOTS))
    return operation(next(_SLOTS))


@dataclass
class _Pair:
    specs: list[RadioSpec]
    sender: Radio
    listener: Radio
    real: bool
    set_on_air: Callable[[bool], None] = lambda _: None
    floor: float = math.nan

    def key(self, level_db: float = 0.0) -> float:
        gain_db = self.sender.info.tx_gain_db + level_db
        self.set_on_air(True)
        return _retried(lambda slot: self.sender.transmit(gain_db, slot))

    def mute(self) -> SlotVoided | None:
        """The dropout that the burst had, if any. The radio has muted all the same."""
        try:
            self.sender.mute()
        except SlotVoided as dropout:
            self.set_on_air(False)
            return dropout
        self.set_on_air(False)
        return None

    def power(self, readings: int = 3) -> float:
        return statistics.median(_retried(self.listener.sense).power for _ in range(readings))

    def snr_db(self, readings: int = 3) -> float:
        """A reading over the floor. Silence is 0 dB."""
        return to_db(self.power(readings) / self.floor)

    def signal_db(self) -> float:
        return to_db(self.power() / self.floor - 1)

    def is_quiet(self, readings: int = 3) -> bool:
        return abs(self.snr_db(readings)) < 1.5

    def reopen_sender(self) -> None:
        self.sender.close()
        self.set_on_air(False)
        self.sender = open_radio(self.specs[0])


class RadioContract:
    """Subclass it as ``TestSomething``, and set ``testbed``.

    The tests run on the two radios of its first link, which needs 15 dB of SNR and a quiet band.
    Real radios transmit without a question, but never above their data power.
    """

    testbed: ClassVar[TestbedSource]
    emulate: ClassVar[DeviceName | None] = None
    reverse: ClassVar[bool] = False
    """Let the link's receiver send, and its sender listen."""
    snr_db: ClassVar[float | None] = None
    """The link's SNR, if it is known to within 1 dB."""

    @pytest.fixture(scope="class")
    @classmethod
    def radios(cls) -> Iterator[_Pair]:
        testbed = load_testbed(cls.testbed)
        ends = [int(testbed.senders[0]), int(testbed.receivers[0])]
        specs = radio_specs(testbed, cls.emulate, ends[::-1] if cls.reverse else ends)
        name = backend_of(testbed, cls.emulate)
        backend = backend_class(name)(testbed, specs, 0)
        with contextlib.closing(backend), contextlib.ExitStack() as stack:
            backend.share()
            patch = stack.enter_context(pytest.MonkeyPatch.context())
            for variable, value in backend.environment.items():
                patch.setenv(variable, value)
            sender, listener = (stack.enter_context(open_radio(spec)) for spec in backend.specs)
            pair = _Pair(backend.specs, sender, listener, traits_of(name).real)
            if pair.real and silencer(specs[0].driver):
                guard = stack.enter_context(contextlib.closing(Guard(specs[0])))
                pair.set_on_air = guard.set_on_air
            stack.callback(lambda: pair.listener.close())
            stack.callback(lambda: pair.sender.close())
            pair.floor = pair.power(9)
            pair.key()
            _retried(listener.sense)
            reading = _retried(listener.sense)
            pair.mute()
            snr_db = to_db(reading.power / pair.floor)
            assert not reading.clipped, f"node {specs[1].node} clips: lower its rx_gain_db"
            assert snr_db > _LEAST_SNR_DB, f"the link has {snr_db:.0f} dB of SNR: shorten it"
            yield pair

    @pytest.fixture
    def pair(self, radios: _Pair) -> Iterator[_Pair]:
        rx_gain_db = radios.listener.info.rx_gain_db
        yield radios
        radios.mute()
        radios.listener.set_rx_gain(rx_gain_db)

    @pytest.fixture
    def iq_pair(self, pair: _Pair) -> _Pair:
        if not (isinstance(pair.sender, IqRadio) and isinstance(pair.listener, IqRadio)):
            pytest.skip("these radios give no samples")
        return pair

    def test_info_holds_the_settings_as_read_back(self, pair: _Pair) -> None:
        for radio, spec in zip((pair.sender, pair.listener), pair.specs, strict=True):
            info = radio.info
            assert info.driver == spec.driver
            assert info.frequency_hz == pytest.approx(spec.settings.frequency_hz, rel=1e-6)
            assert info.sample_rate_hz == pytest.approx(spec.settings.sample_rate_hz, rel=1e-3)
            assert info.tx_gains.nearest(info.tx_gain_db) == pytest.approx(info.tx_gain_db)
            assert info.rx_gains.nearest(info.rx_gain_db) == pytest.approx(info.rx_gain_db)
            assert info.window >= 1024
            assert 0 < pair.floor < info.clip_power <= 1
        assert pair.sender.info.serial != pair.listener.info.serial

    def test_noise_spreads_as_the_stated_window_says(self, pair: _Pair) -> None:
        powers = np.array([_retried(pair.listener.sense).power for _ in range(60)])
        # The median deviation shrugs off a passing interferer.
        spread = 1.483 * np.median(np.abs(powers / np.median(powers) - 1))
        assert 0.4 < spread * math.sqrt(pair.listener.info.window) < 2.2

    def test_every_reading_is_fresh(self, pair: _Pair) -> None:
        """Only whole bursts count: a job repeats a slot that had a dropout, and soon gives up."""
        whole = voided = 0
        while whole < _WHOLE_BURSTS:
            pair.key()
            snr_db = pair.snr_db(readings=1)
            if dropout := pair.mute():
                voided += 1
            else:
                whole += 1
                assert snr_db > _LEAST_SNR_DB - 1
            assert pair.is_quiet(readings=1)
            assert voided <= _MOST_DROPOUTS, (
                f"{voided} bursts were voided, {whole} whole: {dropout}"
            )

    def test_a_transmission_lasts_until_it_is_muted(self, pair: _Pair) -> None:
        pair.key()
        levels_db = [pair.snr_db(readings=1) for _ in range(10)]
        assert max(levels_db) - min(levels_db) < 1.5
        if self.snr_db is not None:
            assert levels_db[0] == pytest.approx(self.snr_db, abs=1)

    def test_power_follows_the_gain_without_muting_in_between(self, pair: _Pair) -> None:
        data_gain_db = pair.key()
        at_data_power_db = pair.signal_db()
        for level_db in (-3.0, -10.0, 0.0):
            step_db = pair.key(level_db) - data_gain_db
            assert pair.signal_db() - at_data_power_db == pytest.approx(step_db, abs=1)

    def test_a_tx_gain_goes_to_the_nearest_step_inside_the_range(self, pair: _Pair) -> None:
        info = pair.sender.info
        for level_db in (-4.13, -500) if pair.real else (-4.13, -500, 500):
            assert pair.key(level_db) == pytest.approx(
                info.tx_gains.nearest(info.tx_gain_db + level_db)
            )

    def test_rx_gain_is_set_reported_and_felt(self, pair: _Pair) -> None:
        listener = pair.listener
        start_db = listener.info.rx_gain_db
        pair.key()
        before = pair.power()
        wanted_db = start_db + (-6.2 if listener.info.rx_gains.covers(start_db - 6.2) else 6.2)
        set_db = listener.set_rx_gain(wanted_db)
        assert set_db == listener.info.rx_gain_db == listener.info.rx_gains.nearest(wanted_db)
        assert to_db(pair.power() / before) == pytest.approx(set_db - start_db, abs=1.5)
        assert listener.set_rx_gain(-500) == listener.info.rx_gains.min_db

    def test_a_reading_is_right_or_says_that_it_clipped(self, pair: _Pair) -> None:
        listener = pair.listener
        start_db = listener.info.rx_gain_db
        data_gain_db = pair.key()
        before = pair.power()
        louder_db = pair.key(0 if pair.real else 500) - data_gain_db
        louder_db += listener.set_rx_gain(500) - start_db
        reading = _retried(listener.sense)
        if reading.clipped:
            assert reading.power > listener.info.clip_power / 10
        else:
            assert to_db(reading.power / before) == pytest.approx(louder_db, abs=3)
        assert reading.clipped or to_db(before) + louder_db < 0

    def test_a_radio_senses_while_it_transmits_and_keeps_transmitting(self, pair: _Pair) -> None:
        pair.key()
        assert 0 < _retried(pair.sender.sense).power < math.inf
        assert pair.snr_db() > _LEAST_SNR_DB - 1

    def test_muting_twice_is_harmless(self, pair: _Pair) -> None:
        pair.key()
        pair.mute()
        pair.sender.mute()
        assert pair.is_quiet()

    def test_closing_mutes_and_a_radio_comes_up_muted(self, pair: _Pair) -> None:
        closed = pair.sender
        try:
            with contextlib.suppress(ZeroDivisionError), closed:
                pair.key()
                raise ZeroDivisionError
            assert pair.is_quiet()
            closed.close()
            with pytest.raises(RadioError):
                pair.key()
            with pytest.raises(RadioError):
                closed.sense(0)
        finally:
            pair.reopen_sender()
        assert pair.is_quiet()
        pair.key()
        assert pair.snr_db() > _LEAST_SNR_DB - 1

    def test_a_radio_with_samples_carries_any_waveform_at_the_same_power(
        self, iq_pair: _Pair
    ) -> None:
        pair, sender, listener = iq_pair, iq_pair.sender, iq_pair.listener
        assert isinstance(sender, IqRadio) and isinstance(listener, IqRadio)
        pair.key()
        own_db = pair.signal_db()
        band = sending_band(pair.specs[0].settings)
        # An odd length, and a tone that the own waveform does not single out.
        tone = round(1001 * (band.low + band.high) / 2) / 1001
        try:
            sender.load_waveform(np.exp(2j * np.pi * tone * np.arange(1001)).astype(np.complex64))
            assert pair.is_quiet()
            pair.key()
            assert pair.signal_db() == pytest.approx(own_db, abs=1)
            samples = _retried(lambda slot: listener.capture(10_001, slot))
        finally:
            sender.load_waveform(None)
        assert (samples.dtype.name, samples.shape) == ("complex64", (10_001,))
        spectrum = np.abs(np.fft.fft(samples)) ** 2
        peak = int(spectrum.argmax())
        offset_hz = (peak / len(samples) - tone) * listener.info.sample_rate_hz
        assert abs(offset_hz) < 55e-6 * listener.info.frequency_hz
        # A break in the capture, or in the repetition, would smear the tone.
        assert spectrum[peak - 4 : peak + 5].sum() > 0.8 * spectrum.sum()

    def test_captures_are_kept_on_request(self, iq_pair: _Pair, tmp_path: Path) -> None:
        pair = iq_pair
        pair.sender.close()
        try:
            with open_radio(replace(pair.specs[0], captures=str(tmp_path))) as radio:
                _retried(radio.sense)
        finally:
            pair.reopen_sender()
        assert sorted(path.suffix for path in tmp_path.iterdir()) == [".sigmf-data", ".sigmf-meta"]

    def test_what_it_declares_is_true(self, pair: _Pair) -> None:
        driver, spec = type(pair.sender), pair.specs[0]
        low_hz, high_hz = driver.emitted_span_hz(spec.settings)
        assert low_hz < spec.settings.frequency_hz < high_hz
        if driver.keeps_transmitting:
            pair.sender.close()
            try:
                driver.silence(spec)
                assert pair.is_quiet()
            finally:
                pair.reopen_sender()

    def test_a_radio_that_can_retune_is_heard_only_on_its_channel(self, pair: _Pair) -> None:
        """It needs two channels in the testbed's ``frequencies_hz``."""
        first_hz, *others_hz = pair.specs[0].settings.channels_hz
        if not type(pair.sender).can_retune():
            with pytest.raises(InputError):
                pair.sender.retune(first_hz)
            return
        for sent_hz, heard_hz in itertools.product([*others_hz[:1], first_hz], repeat=2):
            for radio, wanted_hz in ((pair.sender, sent_hz), (pair.listener, heard_hz)):
                assert radio.retune(wanted_hz) == radio.info.frequency_hz
                assert radio.info.frequency_hz == pytest.approx(wanted_hz, abs=1e3)
            assert pair.is_quiet()
            pair.key()
            assert (pair.snr_db(readings=1) > _LEAST_SNR_DB / 2) == (sent_hz == heard_hz)
            pair.mute()

    def test_a_radio_that_can_scan_hears_only_where_it_is_tuned(self, pair: _Pair) -> None:
        if not type(pair.listener).can_scan():
            with pytest.raises(InputError):
                pair.listener.tune_receiver(pair.listener.info.frequency_hz)
            return
        pair.listener.close()
        try:
            with open_radio(replace(pair.specs[1], listen_only=True)) as pair.listener:
                info = pair.listener.info
                pair.key()
                for rates_away in (10, 0, -10):
                    wanted_hz = info.frequency_hz + rates_away * info.sample_rate_hz
                    assert pair.listener.tune_receiver(wanted_hz) == pytest.approx(
                        wanted_hz, abs=1e3
                    )
                    assert (pair.snr_db(readings=1) > _LEAST_SNR_DB - 1) == (not rates_away)
        finally:
            pair.listener = open_radio(pair.specs[1])
