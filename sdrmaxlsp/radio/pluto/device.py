"""One connection to a Pluto. After any I/O error it must be dropped, and a new one opened."""

import contextlib
import errno
import math
import re
import time
import traceback
from collections.abc import Iterator
from typing import Any

import numpy as np

from sdrmaxlsp.errors import InputError, RadioError
from sdrmaxlsp.model.units import Ladder
from sdrmaxlsp.radio.base import RadioSpec, Samples
from sdrmaxlsp.radio.delays import announced
from sdrmaxlsp.radio.pluto import gates, leftovers
from sdrmaxlsp.radio.pluto.link import (
    KEEP_ALIVE_S,
    MUTED_DB,
    PHY,
    RX_STREAM,
    TX_STREAM,
    attribute,
    connect,
    has_two_channels,
    load_libraries,
    new_buffer,
    switch_off,
    zero_tones,
)
from sdrmaxlsp.radio.pluto.receiver import Receiver

TX_FULL_SCALE = 32767
_REFERENCE_HZ = 40e6
_MOST_RATE_OF_TWO_HZ = 30.72e6
_CALIBRATING_RETUNE_HZ = 100e6
_SET_UP_TIMEOUT_S = 5.0
_RETRY_S = 0.25
_NEW_BUFFER_SAMPLES = 100_000
"""Changing the RX buffer and back is taken to cost as much as reading this many samples."""
_PATIENCE_S = KEEP_ALIVE_S + 10


def _numbers(text: str) -> list[float]:
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", text)]


class NoSamples(OSError):
    """The Pluto answers, and its first capture never ends."""


class PlutoDevice:
    """The vendor's objects, with a remedy for each of their traps. Methods raise ``OSError``."""

    def __init__(self, spec: RadioSpec) -> None:
        self._iio, adi, _ = load_libraries()
        self._spec = spec
        self._context = connect(spec, _SET_UP_TIMEOUT_S)
        self._sdr = adi.Pluto(self._context)
        self._tx_gain = attribute(self._context, "voltage0", True, "hardwaregain")
        self._receiver: Receiver | None = None
        self._count = self._run = 0
        """The length of the latest capture, and how many of that length came in a row."""
        self._runs: dict[int, int] = {}
        """By length, how many came in a row the time before."""
        self.facts: dict[str, str] = dict(self._context.attrs)
        self.notes: list[str] = []
        self._retunes = False
        """Whether it moves between a job's channels, and so must not calibrate."""
        self.claimed = False
        """False until this connection has changed the device."""

    def claim(self) -> None:
        """Mute the Pluto, unless another program holds one of its streams: that raises EBUSY."""
        probes = self._probe()
        try:
            self.mute()
        finally:
            del probes

    def reclaim(self) -> None:
        """Mute it at once, and wait for iiod to drop the buffers of the connection that broke."""
        self.mute()
        if self._is_free():
            return
        cause = f"node {self._spec.node}: the Pluto still holds a broken link's buffers"
        with announced(cause, _PATIENCE_S):
            deadline = time.monotonic() + _PATIENCE_S
            while not self._is_free() and time.monotonic() < deadline:
                time.sleep(_RETRY_S)

    def mute(self) -> None:
        self.claimed = True
        leftovers.wake_and_mute(self._context)

    def configure(self, timeout_s: float, first: bool) -> None:
        """Tune, and undo what the boot or an earlier program left. The Pluto must be muted."""
        zero_tones(self._context)
        self._power_oscillators()
        # A scan leaves calib_mode changed, which is nothing to tell.
        if undone := [name for name in leftovers.undo(self._context) if name != "calib_mode"]:
            self.notes.append(f"another program had changed {', '.join(undone)}, now set back")
        if gates.is_running(self._context):
            self.open_gates("another program left its TDD engine on")
        if self._spec.listen_only:
            self._stop_calibrations()
        # Each write of a rate or a bandwidth calibrates the transmitter, wherever it is tuned.
        self._retunes = not first and len(self._spec.settings.channels_hz) > 1
        self._tune()
        self._set_rate(first)
        self._bypass_fpga_filters()
        self._use_manual_gain()
        # The transceiver's calibrations write the attenuation and then restore it.
        self._expect("TX gain", self._sdr.tx_hardwaregain_chan0, MUTED_DB, 0.01)
        self._context.set_timeout(round(1000 * timeout_s))

    def reset_gates(self) -> bool:
        """Set the TDD engine as at boot, if this firmware's is known. The Pluto must be muted."""
        return gates.reset(self._context)

    def open_gates(self, symptom: str) -> None:
        """The same, for a symptom with which no job can go on."""
        if not self.reset_gates():
            raise RadioError(
                f"{symptom}, and no repair is known for this unit with firmware {self.firmware}",
                remedy="replug it",
                node=self._spec.node,
            )
        self.notes.append(f"{symptom}, so the engine was set as at boot")

    def retune(self, wanted_hz: float) -> None:
        """Move both oscillators, with no calibration. The Pluto must be muted."""
        self._spec, self._retunes = self._spec.tuned(wanted_hz), True
        self._tune()

    def tune_receiver(self, wanted_hz: float) -> float:
        self._check_range(round(wanted_hz), "altvoltage0")
        self._sdr.rx_lo = round(wanted_hz)
        self._expect("frequency", got_hz := self.frequency_hz, wanted_hz, 100)
        return got_hz

    @property
    def frequency_hz(self) -> float:
        return float(self._sdr.rx_lo)

    @property
    def sample_rate_hz(self) -> float:
        return float(self._sdr.sample_rate)

    @property
    def firmware(self) -> str:
        return self.facts.get("fw_version", "unknown")

    def temperature_c(self) -> float | None:
        sensor = self._context.find_device(PHY).find_channel("temp0", False)
        return float(sensor.attrs["input"].value) / 1000 if sensor else None

    def correction_ppm(self) -> float | None:
        """None also if the unit was told of another reference altogether, such as 10 MHz."""
        told = self._context.find_device(PHY).attrs.get("xo_correction")
        share = float(told.value) / _REFERENCE_HZ - 1 if told else math.inf
        return round(1e6 * share, 3) if abs(share) < 0.01 else None

    def rx_gains(self) -> Ladder:
        """The gains of the band that is tuned now."""
        low, step, high = self._range("voltage0", False, "hardwaregain_available")
        return Ladder(low, high, step)

    def write_tx_gain(self, gain_db: float) -> None:
        self.claimed = True
        self._tx_gain.value = f"{gain_db:.2f}"

    def write_rx_gain(self, gain_db: float) -> None:
        # pyadi-iio skips this write without a word unless the gain mode is manual.
        self._sdr.rx_hardwaregain_chan0 = gain_db
        self._expect("RX gain", self._sdr.rx_hardwaregain_chan0, gain_db, 0.01)

    def load(self, samples: Samples) -> None:
        """Repeat these samples, with full scale at 1.0, until others are loaded."""
        # The DMA moves whole words, so the buffer holds a multiple of four samples.
        laps = 4 // math.gcd(len(samples), 4)
        laps *= -(-1024 // (laps * len(samples)))
        self._sdr.tx_destroy_buffer()
        self._sdr.tx_cyclic_buffer = True
        self._sdr.tx(np.round(np.tile(samples, laps) * TX_FULL_SCALE))

    def capture(self, count: int, timeout_s: float) -> Samples:
        """``count`` samples or more, that were all taken after this call began."""
        return self.open_receiver(count, timeout_s).read()

    def start_receiver(self, count: int, timeout_s: float) -> None:
        try:
            self.open_receiver(count, timeout_s)
        except TimeoutError as error:
            traceback.clear_frames(error.__traceback__)
            raise NoSamples(errno.ENODATA, "it gives no samples") from None

    def open_receiver(self, count: int, timeout_s: float) -> Receiver:
        """A new buffer is dear, so a longer one stays, unless its surplus samples would cost more.

        It thus stays while readings and packets alternate, and goes after a rare long capture.
        """
        if count != self._count:
            self._runs[self._count], self._count, self._run = self._run, count, 0
        self._run += 1
        surplus = (self._receiver.count if self._receiver else 0) - count
        expected = max(self._run, self._runs.get(count, 0))
        if not (self._receiver and 0 <= surplus * expected <= _NEW_BUFFER_SAMPLES):
            self._receiver = None
            self._context.set_timeout(round(1000 * timeout_s))
            self._receiver = Receiver(self._context, count, self._spec.settings.sample_rate_hz)
        return self._receiver

    def switch_off(self) -> None:
        switch_off(self._context)

    def drop(self, error: BaseException | None = None) -> None:
        """Free the buffers, then the context: the other order can crash the process."""
        if error:
            # The frames of a failed call hold its buffer, and a dead peer would stall its close.
            traceback.clear_frames(error.__traceback__)
            self._cancel_buffers()
        self._receiver = None
        if self._sdr is not None:
            self._sdr.tx_destroy_buffer()
        self._tx_gain = self._sdr = self._context = None

    def _cancel_buffers(self) -> None:
        for buffer in (getattr(self._receiver, "buffer", None), getattr(self._sdr, "_txbuf", None)):
            if isinstance(buffer, self._iio.Buffer):
                buffer.cancel()

    def _probe(self) -> list[Any]:
        """iiod gives a cyclic buffer only if nobody has the stream. An empty one sends nothing.

        TX is last, since closing it would start the tones of a program that holds only RX.
        """
        return [new_buffer(self._context, side, 1024, True) for side in (RX_STREAM, TX_STREAM)]

    def _is_free(self) -> bool:
        try:
            return bool(self._probe())
        except OSError as error:
            if error.errno != errno.EBUSY:
                raise
            return False

    def _stop_calibrations(self) -> None:
        """A calibration powers the TX LO up by itself, so powering that down is not enough."""
        attributes = self._context.find_device(PHY).attrs
        offered = attributes.get("calib_mode_available")
        if not offered or "manual_tx_quad" not in offered.value:
            raise InputError(
                "this firmware cannot set a sample rate without sending a calibration burst, and "
                "a scan never transmits",
                remedy="update the firmware",
                node=self._spec.node,
            )
        attributes["calib_mode"].value = "manual_tx_quad"

    def _use_manual_gain(self) -> None:
        self._sdr.gain_control_mode_chan0 = "manual"
        if (mode := self._sdr.gain_control_mode_chan0) != "manual":
            raise self._disobeyed(f"its gain control stays at {mode}")

    def _power_oscillators(self) -> None:
        for oscillator, off in (("altvoltage0", False), ("altvoltage1", self._spec.listen_only)):
            powerdown = attribute(self._context, oscillator, True, "powerdown")
            if int(powerdown.value) != off:
                powerdown.value = str(int(off))

    def _set_rate(self, first: bool) -> None:
        rate_hz = round(self._spec.settings.sample_rate_hz)
        if rate_hz > _MOST_RATE_OF_TWO_HZ and has_two_channels(self._context):
            raise InputError(
                "a Pluto in 2r2t mode samples at up to 30.72 MS/s",
                remedy="lower sample_rate_hz",
                node=self._spec.node,
            )
        if first or abs(self.sample_rate_hz - rate_hz) > 1e-5 * rate_hz:
            self._sdr.sample_rate = rate_hz
            self._sdr.rx_rf_bandwidth = min(rate_hz, 56_000_000)
            self._sdr.tx_rf_bandwidth = min(rate_hz, 40_000_000)
        self._expect("sample rate", self.sample_rate_hz, rate_hz, 1e-5 * rate_hz)

    def _check_range(self, wanted_hz: int, *oscillators: str) -> None:
        ranges = [self._range(name, True, "frequency_available") for name in oscillators]
        low_hz, high_hz = max(r[0] for r in ranges), min(r[2] for r in ranges)
        if not low_hz <= wanted_hz <= high_hz:
            raise InputError(
                f"this Pluto cannot tune to {wanted_hz / 1e6:g} MHz",
                remedy=f"choose a frequency between {low_hz / 1e6:g}e6 and {high_hz / 1e6:g}e6",
                node=self._spec.node,
            )

    @contextlib.contextmanager
    def _no_calibration(self) -> Iterator[None]:
        """The firmware calibrates over 100 MHz from where it last did so, which nobody can read.

        So even a short step can set it off. After an error, the next connection restores the mode.
        """
        mode = self._context.find_device(PHY).attrs["calib_mode"]
        mode.value = "manual"
        if mode.value != "manual":
            raise self._disobeyed(f"its calib_mode stays at {mode.value}")
        yield
        mode.value = "auto"

    def _tune(self) -> None:
        settings, quietly = self._spec.settings, self._retunes
        wanted_hz = round(settings.frequency_hz)
        for channel_hz in (wanted_hz,) if quietly else settings.channels_hz:
            self._check_range(round(channel_hz), "altvoltage0", "altvoltage1")
        for side in ("rx_lo",) if self._spec.listen_only else ("rx_lo", "tx_lo"):
            moved_hz = abs(getattr(self._sdr, side) - wanted_hz)
            if moved_hz > 10:
                quiet = quietly and side == "tx_lo"
                with self._no_calibration() if quiet else contextlib.nullcontext():
                    setattr(self._sdr, side, wanted_hz)
                self._expect("frequency", getattr(self._sdr, side), wanted_hz, 100)
            if side == "tx_lo" and moved_hz > _CALIBRATING_RETUNE_HZ and not quietly:
                self.notes.append(
                    f"the transmitter was retuned by {moved_hz / 1e6:.0f} MHz, which makes a "
                    "Pluto calibrate itself and may have sent a short burst at full power"
                )

    def _bypass_fpga_filters(self) -> None:
        rate_hz = self.sample_rate_hz
        for stream, output in ((RX_STREAM, False), (TX_STREAM, True)):
            rate = attribute(self._context, "voltage0", output, "sampling_frequency", stream)
            if float(rate.value) < rate_hz / 2:
                rate.value = str(round(rate_hz))

    def _range(self, channel: str, output: bool, name: str) -> list[float]:
        text = attribute(self._context, channel, output, name).value
        if len(numbers := _numbers(text)) != 3:
            raise self._disobeyed(f"it gives {text!r} as its {name}")
        return numbers

    def _expect(self, setting: str, found: float, wanted: float, tolerance: float) -> None:
        if abs(found - wanted) > tolerance:
            raise self._disobeyed(f"its {setting} reads {found:.10g} after {wanted:.10g} was set")

    def _disobeyed(self, cause: str) -> RadioError:
        return RadioError(
            f"the Pluto did not take a setting: {cause}",
            remedy="stop any other program that uses it, or update its firmware",
            node=self._spec.node,
        )
