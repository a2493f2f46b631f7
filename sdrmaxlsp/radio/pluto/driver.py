"""The ADALM-Pluto driver.

One cyclic waveform is loaded once and keyed by the TX gain, so keying is one attribute write.
"""

import contextlib
import errno
import math
import traceback
import weakref
from collections.abc import Callable
from typing import TypeVar

from msgspec.structs import replace

from sdrmaxlsp.errors import InputError, RadioError, SlotVoided
from sdrmaxlsp.model.units import Ladder
from sdrmaxlsp.radio.base import Found, IqRadio, RadioInfo, RadioSpec, Reading, Samples
from sdrmaxlsp.radio.dsp.detector import CLIP_POWER, EnergyDetector
from sdrmaxlsp.radio.dsp.waveform import at_tx_level, node_waveform
from sdrmaxlsp.radio.pluto.device import NoSamples, PlutoDevice
from sdrmaxlsp.radio.pluto.link import (
    MUTED_DB,
    connect,
    describe,
    find_plutos,
    load_iio,
    load_libraries,
    switch_off,
    unreachable,
)

# Early firmware lists the TX gains in millidecibels of attenuation, so the device is not asked.
TX_GAINS = Ladder(MUTED_DB, 0.0, 0.25)
DEFAULT_TX_GAIN_DB = -30.0
DEFAULT_RX_GAIN_DB = 50.0
DEFAULT_TIMEOUT_S = 2.0
MAX_SAMPLES = 1 << 22

_RATES_HZ = 521e3, 61.44e6
_BUFFER_STEP = 256
_LEAST_MUTING_DB = 50.0
_Result = TypeVar("_Result")


def _timeout_s(spec: RadioSpec) -> float:
    """The node's one option. Those of the emulator are none of the driver's business."""
    for name in spec.options:
        if name != "timeout_s" and not name.startswith("sim_"):
            raise InputError(f"a Pluto has no option {name!r}, only timeout_s", node=spec.node)
    value = spec.options.get("timeout_s", DEFAULT_TIMEOUT_S)
    if isinstance(value, str | bool) or not 0.01 <= value <= 600:
        raise InputError(
            f"timeout_s is {value!r}", remedy="give from 0.01 to 600 seconds", node=spec.node
        )
    return value


def _checked_gain(spec: RadioSpec, name: str, gain_db: float, gains: Ladder) -> float:
    if not gains.covers(gain_db):
        raise InputError(
            f"{name} = {gain_db:g} is outside this Pluto's range",
            remedy=f"choose from {gains.min_db:g} to {gains.max_db:g}",
            node=spec.node,
        )
    return gains.nearest(gain_db)


def _shut_down(device: PlutoDevice, spec: RadioSpec) -> None:
    """Leave the Pluto silent, over a second connection if the first is broken."""
    try:
        if device.claimed:
            device.switch_off()
        device.drop()
    except OSError as error:
        device.drop(error)
        PlutoRadio.silence(spec)
    except BaseException as error:
        device.drop(error)  # Left to the collector, its buffers could outlive their context.
        raise


class PlutoRadio(IqRadio):
    """A Pluto, through pyadi-iio."""

    safe_input_dbm = 2.5
    needs_address = True
    hears_itself = True
    default_tx_gain_db = DEFAULT_TX_GAIN_DB

    @classmethod
    def libraries(cls) -> dict[str, str]:
        return load_libraries()[2]

    @classmethod
    def find(cls) -> list[Found]:
        return find_plutos()

    @classmethod
    def prepare_to_silence(cls) -> None:
        load_iio()

    @classmethod
    def nearest_rate_hz(cls, spec: RadioSpec, wanted_hz: float) -> float:
        return min(max(wanted_hz, _RATES_HZ[0]), _RATES_HZ[1])

    @classmethod
    def power_in_words(cls, gain_db: float | None) -> str:
        gain_db = DEFAULT_TX_GAIN_DB if gain_db is None else gain_db
        return f"TX gain {gain_db:g} dB (roughly {gain_db + 7:g} dBm at most, uncalibrated)"

    @classmethod
    def retuning_in_words(cls, spec: RadioSpec) -> str:
        return ""  # Its calibration is held off while it retunes.

    def __init__(self, spec: RadioSpec) -> None:
        settings = spec.settings
        if not _RATES_HZ[0] <= settings.sample_rate_hz <= _RATES_HZ[1]:
            raise InputError(
                f"a Pluto cannot sample at {settings.sample_rate_hz:g} Hz",
                remedy="set sample_rate_hz between 521e3 and 61.44e6",
                node=spec.node,
            )
        tx_db = DEFAULT_TX_GAIN_DB if settings.tx_gain_db is None else settings.tx_gain_db
        rx_db = DEFAULT_RX_GAIN_DB if settings.rx_gain_db is None else settings.rx_gain_db
        self._spec = spec
        self._data_gain_db = _checked_gain(spec, "tx_gain_db", tx_db, TX_GAINS)
        self._rx_gain_db = rx_db
        self._detector = EnergyDetector(spec)
        # The device waits half of the time-out for a buffer, and one reading must fit in that.
        self._timeout_s = _timeout_s(spec) + 2 * self._detector.count / settings.sample_rate_hz
        self._waveform = at_tx_level(node_waveform(spec.index, settings))
        self._keyed_db: float | None = None
        self._listening_hz: float | None = None
        self._had_dropout = False
        self._maybe_on = False
        self._device: PlutoDevice | None = None
        self._open(first=True)

    def transmit(self, gain_db: float, slot: int) -> float:
        if math.isnan(gain_db):
            raise InputError("a TX gain must be a number", node=self._spec.node)
        if self._spec.listen_only:
            raise InputError("it was opened to listen only", node=self._spec.node)
        gain_db = TX_GAINS.nearest(gain_db)
        self._maybe_on = True
        self._attempt("keying", lambda device: device.write_tx_gain(gain_db))
        self._keyed_db = gain_db
        return gain_db

    def mute(self) -> None:
        was_keyed, self._keyed_db = self._keyed_db is not None, None
        try:
            self._attempt("muting", lambda device: device.write_tx_gain(MUTED_DB))
        except SlotVoided:
            # The new connection muted it, but nobody knows since when the old one was broken.
            self._had_dropout |= was_keyed
        self._maybe_on = False
        if self._had_dropout:
            self._had_dropout = False
            raise SlotVoided(
                "the link to the Pluto broke while it was transmitting",
                remedy="check its cable and its power",
                node=self._spec.node,
            )

    def sense(self, slot: int) -> Reading:
        samples = self.capture(self._detector.count, slot)
        return self._detector.read(samples, slot, self._rx_gain_db)

    def capture(self, count: int, slot: int) -> Samples:
        if not 0 < count <= MAX_SAMPLES:
            raise InputError(
                f"a Pluto captures 1 to {MAX_SAMPLES} samples, not {count}", node=self._spec.node
            )
        # At least a reading, so that a short capture does not cost a new buffer.
        size = max(-(-count // _BUFFER_STEP) * _BUFFER_STEP, self._detector.count)
        extra_s = 2 * (size - self._detector.count) / self._spec.settings.sample_rate_hz
        timeout_s = self._timeout_s + extra_s
        return self._attempt("a capture", lambda device: device.capture(size, timeout_s))[:count]

    def load_waveform(self, samples: Samples | None) -> None:
        self.mute()
        if samples is None:
            samples = node_waveform(self._spec.index, self._spec.settings)
        self._waveform = at_tx_level(samples)
        # A new connection loads the waveform itself.
        with contextlib.suppress(SlotVoided):
            self._attempt("loading a waveform", lambda device: device.load(self._waveform))

    def set_rx_gain(self, gain_db: float) -> float:
        self._rx_gain_db = self.info.rx_gains.nearest(gain_db)
        with contextlib.suppress(SlotVoided):
            self._attempt("setting a gain", lambda device: device.write_rx_gain(self._rx_gain_db))
        self.info = replace(self.info, rx_gain_db=self._rx_gain_db)
        return self._rx_gain_db

    def tune_receiver(self, frequency_hz: float) -> float:
        got_hz = self._attempt("tuning", lambda device: self._listen_at(device, frequency_hz))
        self._listening_hz = frequency_hz
        return got_hz

    def retune(self, frequency_hz: float) -> float:
        def move(device: PlutoDevice) -> tuple[float, Ladder]:
            device.retune(frequency_hz)
            gains = device.rx_gains()  # Each band has a gain table of its own.
            device.write_rx_gain(_checked_gain(self._spec, "rx_gain_db", self._rx_gain_db, gains))
            return device.frequency_hz, gains

        if self._maybe_on:
            self.mute()
        got_hz, gains = self._attempt("changing channel", move)
        self._spec = self._spec.tuned(frequency_hz)
        self._detector = EnergyDetector(self._spec)
        self.info = replace(self.info, frequency_hz=got_hz, rx_gains=gains)
        return got_hz

    def temperature_c(self) -> float | None:
        return self._attempt("reading its temperature", PlutoDevice.temperature_c)

    def repair_transmitter(self) -> str:
        if not self._attempt("a repair", PlutoDevice.reset_gates):
            return ""
        self.load_waveform(None)
        return "its TDD engine was set as at boot"

    def close(self) -> None:
        device, self._device = self._device, None
        maybe_on, self._maybe_on, self._keyed_db = self._maybe_on, False, None
        try:
            if device:
                self._finalizer.detach()
                _shut_down(device, self._spec)
            elif maybe_on:
                self.silence(self._spec)
        except (RadioError, InputError) as error:
            if maybe_on:
                raise RadioError(f"{error}. It may still be transmitting: unplug it") from error

    @classmethod
    def silence(cls, spec: RadioSpec) -> None:
        """Mute a Pluto and power its TX LO down, from any process and without buffers.

        A Pluto keeps its gain when its process is killed, so whatever outlives it calls this.
        """
        try:
            switch_off(connect(spec, DEFAULT_TIMEOUT_S))
        except (OSError, InputError) as error:
            # Its frames hold the context, and on USB that shuts out everybody else.
            traceback.clear_frames(error.__traceback__)
            if isinstance(error, OSError):
                raise unreachable(spec, error) from error
            raise

    def _open(self, first: bool, starved: tuple[PlutoDevice, ...] = ()) -> None:
        """``starved`` are earlier tries that got no samples. Two of them mean a shut gate."""
        spec, device = self._spec, None
        try:
            device = PlutoDevice(spec)
            if first and not starved:
                device.claim()
            else:
                device.reclaim()
            device.configure(self._timeout_s, first and not starved)
            if len(starved) == 2:
                device.open_gates("it gave no samples, as when a TDD engine holds a receiver shut")
            device.notes[:0] = [note for earlier in starved for note in earlier.notes]
            gains = device.rx_gains()
            if self._listening_hz:
                self._listen_at(device, self._listening_hz)
            else:
                self._rx_gain_db = _checked_gain(spec, "rx_gain_db", self._rx_gain_db, gains)
                device.write_rx_gain(self._rx_gain_db)
            device.start_receiver(self._detector.count, self._timeout_s)
            if not spec.listen_only:
                device.load(self._waveform)
            if first:
                self.info = self._describe(device, gains)
                # Whatever answers at this address later on must be the same unit.
                self._spec = replace(spec, serial=self.info.serial)
            elif self._keyed_db is not None:
                device.write_tx_gain(self._keyed_db)
        except BaseException as error:
            traceback.clear_frames(error.__traceback__)
            if device:
                device.drop(error)
                if device.claimed:
                    with contextlib.suppress(RadioError, InputError):
                        self.silence(spec)
            if isinstance(error, NoSamples):
                if first and device and len(starved) < 2:
                    return self._open(first, (*starved, device))
                raise RadioError(
                    "it gives no samples", remedy="replug it", node=spec.node
                ) from error
            if isinstance(error, OSError):
                raise unreachable(spec, error) from error
            raise
        self._device = device
        # Also at interpreter exit, and when the last reference goes without a close.
        self._finalizer = weakref.finalize(self, _shut_down, device, self._spec)

    def _listen_at(self, device: PlutoDevice, frequency_hz: float) -> float:
        """Each band has a gain table of its own, in which the same index is another gain."""
        got_hz, gains = device.tune_receiver(frequency_hz), device.rx_gains()
        self._rx_gain_db = gains.nearest(self._rx_gain_db)
        device.write_rx_gain(self._rx_gain_db)
        self.info = replace(self.info, rx_gains=gains, rx_gain_db=self._rx_gain_db)
        return got_hz

    def _attempt(self, what: str, operation: Callable[[PlutoDevice], _Result]) -> _Result:
        """Run one operation. If the link fails, reconnect and void it."""
        if not self._device:
            raise RadioError(
                "the Pluto is closed or lost", remedy="open it again", node=self._spec.node
            )
        try:
            return operation(self._device)
        except OSError as error:
            self._reconnect(error)
            remedy = "check its cable or raise the option timeout_s"
            if error.errno == errno.EBUSY:
                remedy = "stop the program that shares it"
            raise SlotVoided(
                f"{what} failed ({describe(error)}) and the Pluto was reopened",
                remedy=f"if this recurs, {remedy}",
                node=self._spec.node,
            ) from error

    def _reconnect(self, error: OSError) -> None:
        """After a time-out, the old connection gives each request the previous one's answer."""
        assert self._device
        self._finalizer.detach()
        self._device.drop(error)
        self._device = None
        self._had_dropout |= self._keyed_db is not None
        try:
            self._open(first=False)
        except InputError as changed:
            raise RadioError(str(changed)) from changed

    def _describe(self, device: PlutoDevice, rx_gains: Ladder) -> RadioInfo:
        notes, settings = list(device.notes), self._spec.settings
        for name, asked_db, set_db in (
            ("tx_gain_db", settings.tx_gain_db, self._data_gain_db),
            ("rx_gain_db", settings.rx_gain_db, self._rx_gain_db),
        ):
            if asked_db is not None and asked_db != set_db:
                notes.append(f"{name} = {asked_db:g} was set to the nearest step, {set_db:g}")
        if (muting_db := self._data_gain_db - MUTED_DB) < _LEAST_MUTING_DB:
            notes.append(
                f"muting takes the signal only {muting_db:g} dB under data power; "
                "raise tx_gain_db and fit an attenuator"
            )
        return RadioInfo(
            driver="pluto",
            model=device.facts.get("hw_model", "Pluto"),
            serial=device.facts.get("hw_serial", ""),
            frequency_hz=device.frequency_hz,
            sample_rate_hz=device.sample_rate_hz,
            tx_gains=TX_GAINS,
            rx_gains=rx_gains,
            tx_gain_db=self._data_gain_db,
            rx_gain_db=self._rx_gain_db,
            window=self._detector.window,
            clip_power=CLIP_POWER,
            versions={**load_libraries()[2], "firmware": device.firmware},
            notes=notes,
            temperature_c=device.temperature_c(),
            correction_ppm=device.correction_ppm(),
        )
