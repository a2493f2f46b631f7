"""The USRP driver, on UHD's Python API."""

import atexit
import contextlib
import statistics
from collections.abc import Iterator

from msgspec.structs import replace

from sdrmaxlsp.errors import InputError, RadioError, SlotVoided
from sdrmaxlsp.radio.base import (
    Found,
    IqRadio,
    RadioInfo,
    RadioSettings,
    RadioSpec,
    Reading,
    Samples,
)
from sdrmaxlsp.radio.clocked import ClockedRadio, ClockInfo
from sdrmaxlsp.radio.dsp.detector import CLIP_POWER, EnergyDetector
from sdrmaxlsp.radio.dsp.waveform import at_tx_level, node_waveform
from sdrmaxlsp.radio.usrp.device import UsrpDevice, read_options
from sdrmaxlsp.radio.usrp.library import load_uhd, uhd_errors, uhd_version
from sdrmaxlsp.radio.usrp.link import device_arguments, find_usrps
from sdrmaxlsp.radio.usrp.models import model_of
from sdrmaxlsp.radio.usrp.streams import CaptureTimeout, LateCommand, Receiver, Sender

_LONGEST_LEAD_S = 0.1
"""A late command doubles the lead, up to this."""
_TIMEOUTS_BEFORE_REOPENING = 2
_LATE_BEFORE_SUSPICION = 2
_SELF_TESTS = 4
_CALIBRATION_WINDOW_HZ = 100e6
"""UHD calibrates an AD936x's transmitter that is tuned this far from where it last did so."""
_HIGHEST_START_HZ = 850e6
"""It is first done as the device is set up, at no higher frequency than this."""


class UsrpRadio(IqRadio, ClockedRadio):
    """One channel of one USRP. It is silent, at its lowest gain, unless it is told to send."""

    safe_input_dbm = -15.0
    """A B2xx's. Other models bear as much or more."""
    leaks_when_muted = False
    keeps_transmitting = False
    hears_itself = True
    needs_address = True

    @classmethod
    def libraries(cls) -> dict[str, str]:
        return {"uhd": uhd_version(load_uhd())}

    @classmethod
    def find(cls) -> list[Found]:
        with uhd_errors("looking for USRPs"):
            return find_usrps(load_uhd())

    @classmethod
    def nearest_rate_hz(cls, spec: RadioSpec, wanted_hz: float) -> float:
        return model_of(spec).nearest_rate_hz(wanted_hz)

    @classmethod
    def emitted_span_hz(cls, settings: RadioSettings) -> tuple[float, float]:
        # The carrier is one sample rate above the centre, and the image as far again.
        low_hz, high_hz = super().emitted_span_hz(settings)
        return low_hz, high_hz + 2 * settings.sample_rate_hz

    @classmethod
    def retuning_in_words(cls, spec: RadioSpec) -> str:
        first_hz, channels_hz = spec.settings.channels_hz[0], spec.settings.channels_hz
        calibrated_there = first_hz > _HIGHEST_START_HZ + _CALIBRATION_WINDOW_HZ
        near = max(channels_hz) - min(channels_hz) < _CALIBRATION_WINDOW_HZ
        if (calibrated_there and near) or model_of(spec).name not in ("b210", ""):
            return ""
        return (
            "a B2xx or E3xx may send a short calibration tone, whatever its gain, as it changes "
            "between these channels; channels within 100 MHz and above 950 MHz avoid that"
        )

    def __init__(self, spec: RadioSpec) -> None:
        self._spec = spec
        self._options = read_options(spec)
        device_arguments(spec)
        self._waveform = self._own = at_tx_level(node_waveform(spec.index, spec.settings))
        self._uhd = load_uhd()
        self._lead_s = self._options.lead_s
        self._timeouts = self._late = 0
        self._gain_db: float | None = None
        """The TX gain, unless it is known to be at its lowest."""
        self._listening_hz: float | None = None
        self._closed = False
        with self._doing("opening the USRP"):
            self._open()
        # Left to the interpreter, the device could be destroyed before its streamers.
        atexit.register(self.close)
        try:
            self._describe()
            self._self_test()
        except BaseException:
            self.close()
            raise

    def transmit(self, gain_db: float, slot: int) -> float:
        with self._doing("transmitting"), self._muted_on_failure():
            self._sender.check()
            step_db = self.info.tx_gains.nearest(gain_db)
            if self._sender.active and self._gain_db == step_db:
                return step_db
            gain_db = self._set_tx_gain(step_db)
            self._sender.stream(self._lead_s)
            return gain_db

    def send_burst(self, gain_db: float, start_s: float, duration_s: float) -> float:
        with self._doing("transmitting"), self._muted_on_failure():
            gain_db = self._set_tx_gain(gain_db)
            self._sender.burst(start_s, duration_s)
            return gain_db

    def mute(self) -> None:
        if self._closed:
            return
        with self._doing("muting"):
            try:
                self._sender.end()
            finally:
                self._lower_gain()

    def sense(self, slot: int) -> Reading:
        return self._read(self.capture(self._detector.count, slot), slot)

    def capture(self, count: int, slot: int) -> Samples:
        with self._doing("receiving"):
            self._sender.check()
            self.drop_readings()
            self._receiver.order(self._device.now_s() + self._lead_s, count)
            return self._collect()

    def queue_reading(self, start_s: float) -> None:
        self.queue_capture(start_s, self._detector.count)

    def queue_capture(self, start_s: float, count: int) -> None:
        with self._doing("receiving"):
            self._receiver.order(start_s, count)

    def collect_capture(self) -> Samples:
        with self._doing("receiving"):
            return self._collect()

    def collect_reading(self, slot: int, wanted: bool = True) -> Reading | None:
        samples = self.collect_capture()
        return self._read(samples, slot) if wanted else None

    def drop_readings(self) -> None:
        # A timed command cannot be withdrawn, so each is waited for.
        while self._receiver.orders and not self._closed:
            with self._doing("receiving"), contextlib.suppress(SlotVoided):
                self._collect()
        if self._closed or self._sender.active:
            return
        if self._timeouts >= _TIMEOUTS_BEFORE_REOPENING or self._is_late_for_good():
            with self._doing("reopening the USRP"):
                self._reopen()

    def load_waveform(self, samples: Samples | None) -> None:
        self.mute()
        self._waveform = self._own if samples is None else at_tx_level(samples)
        self._sender.load(self._waveform)

    def set_rx_gain(self, gain_db: float) -> float:
        with self._doing("setting the RX gain"):
            self.info = replace(self.info, rx_gain_db=self._device.set_gain("rx", gain_db))
            if self._device.gain_restarts and self._sender.active:
                self._sender.note_dropout("gain change")
        return self.info.rx_gain_db

    def tune_receiver(self, frequency_hz: float) -> float:
        with self._doing("tuning"):
            self.drop_readings()
            got_hz = self._device.tune_receiver(frequency_hz)
        self._listening_hz = frequency_hz
        return got_hz

    def retune(self, frequency_hz: float) -> float:
        self.mute()
        with self._doing("changing channel"):
            self.drop_readings()
            self._device.retune(frequency_hz)
            self._device.set_gain("rx", self.info.rx_gain_db)
        self._spec = self._spec.tuned(frequency_hz)
        self._detector = EnergyDetector(self._spec, self._device.rate_hz)
        self.info = replace(self.info, frequency_hz=self._device.frequency_hz)
        return self.info.frequency_hz

    def temperature_c(self) -> float | None:
        with self._doing("reading the temperature"):
            return self._device.temperature_c()

    def clock_s(self) -> float:
        with self._doing("reading the clock"):
            return self._device.now_s()

    def last_pps_s(self) -> float:
        with self._doing("reading the clock"):
            return self._device.last_pps_s()

    def clock_info(self) -> ClockInfo:
        with self._doing("reading the clock"):
            return ClockInfo(
                capture_s=self._receiver.duration_s(self._detector.count),
                lead_s=self._options.lead_s + self._gain_changes_s(),
                tolerance_ppm=self._options.clock_tolerance_ppm,
                has_pps=self._options.time_source in ("external", "gpsdo"),
                locked=self._device.reference_locked(),
            )

    def close(self) -> None:
        if self._closed:
            return
        try:
            # A USRP that cannot be reached gets no samples, so it is silent anyway.
            with contextlib.suppress(RadioError):
                self.mute()
        finally:
            self._sender.stop_feeding()
            self._closed = True
            self._device.release()
            atexit.unregister(self.close)

    def _open(self) -> None:
        self._device = UsrpDevice(self._uhd, self._spec, self._options)
        self._sender = Sender(self._device, self._waveform)
        self._receiver = Receiver(self._device)

    def _reopen(self) -> None:
        """The one cure for a receiver that has stopped delivering."""
        self._device.release()
        self._closed = True
        self._open()
        self._closed, self._timeouts, self._late = False, 0, 0
        if self._listening_hz:
            self._device.tune_receiver(self._listening_hz)
        self._device.set_gain("rx", self.info.rx_gain_db)

    def _is_late_for_good(self) -> bool:
        """Some UHDs refuse every capture after 2**19. A host that is only slow passes this test."""
        if self._late < _LATE_BEFORE_SUSPICION:
            return False
        self._late = 0
        with self._doing("receiving"), contextlib.suppress(SlotVoided):
            self._receiver.order(self._device.now_s() + _LONGEST_LEAD_S, self._detector.count)
            self._collect()
        return bool(self._late)

    def _gain_changes_s(self) -> float:
        """Between two bursts, the gain goes down and up again."""
        spans_s = [end_s - start_s for start_s, end_s in self._device.restarts_s]
        return 2 * statistics.median(spans_s or [0.0])

    def _describe(self) -> None:
        device, spec = self._device, self._spec
        # The band stays that of the settings asked for, which every node shares.
        self._detector = EnergyDetector(spec, device.rate_hz)
        self.info = RadioInfo(
            driver="usrp",
            model=device.model,
            serial=device.serial,
            frequency_hz=device.frequency_hz,
            sample_rate_hz=device.rate_hz,
            tx_gains=device.gains["tx"],
            rx_gains=device.gains["rx"],
            tx_gain_db=device.data_gain_db,
            rx_gain_db=device.rx_gain_db,
            window=self._detector.window,
            clip_power=CLIP_POWER,
            has_clock=True,
            versions={"uhd": uhd_version(self._uhd)},
            notes=device.notes,
            temperature_c=self.temperature_c(),
        )

    def _self_test(self) -> None:
        """Prove that timed captures arrive. It does not transmit."""
        for tries_left in reversed(range(_SELF_TESTS)):
            try:
                self.capture(self._detector.count, 0)
                return
            except SlotVoided as error:
                if not tries_left:
                    cause = f"{error.problem.detail} (it failed its self-test)"
                    raise RadioError(cause, node=self._spec.node) from None

    def _collect(self) -> Samples:
        try:
            samples = self._receiver.collect()
        except CaptureTimeout:
            self._timeouts += 1
            raise
        except LateCommand:
            self._late += 1
            raise
        self._timeouts = self._late = 0
        return samples

    def _read(self, samples: Samples, slot: int) -> Reading:
        return self._detector.read(samples, slot, self.info.rx_gain_db)

    def _set_tx_gain(self, gain_db: float) -> float:
        """Gain is not a timed command, and a change on the air can spike: end the burst first."""
        if self._spec.listen_only:
            raise InputError("it was opened to listen only", node=self._spec.node)
        self._end_burst()
        self._gain_db = gain_db  # From here on, muting must lower it, even if this call fails.
        self._gain_db = self._device.set_gain("tx", gain_db)
        return self._gain_db

    def _end_burst(self) -> None:
        try:
            self._sender.end()
        except SlotVoided as error:
            raise error.too_late() from error  # The dropout was in an earlier slot.

    def _lower_gain(self) -> None:
        if self._gain_db is not None:
            self._device.set_gain("tx", self._device.gains["tx"].min_db)
            self._gain_db = None

    @contextlib.contextmanager
    def _doing(self, what: str) -> Iterator[None]:
        if self._closed:
            raise RadioError("the USRP is closed", remedy="open it again", node=self._spec.node)
        try:
            with uhd_errors(what, self._spec.node):
                yield
        except LateCommand:
            self._lead_s = max(self._lead_s, min(2 * self._lead_s, _LONGEST_LEAD_S))
            raise

    @contextlib.contextmanager
    def _muted_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            with contextlib.suppress(RadioError):
                self.mute()
            raise
