"""One connection to a Pluto. After any I/O error it must be dropped, and a new one opened."""

import math
import re
import traceback
from typing import Any

import numpy as np

from sdrmaxlsp.errors import InputError, RadioError
from sdrmaxlsp.model.units import Ladder
from sdrmaxlsp.radio.base import RadioSpec, Samples
from sdrmaxlsp.radio.pluto.link import (
    MUTED_DB,
    RX_STREAM,
    TX_STREAM,
    attribute,
    connect,
    load_libraries,
    switch_off,
)

RX_FULL_SCALE = 2048
TX_FULL_SCALE = 32767
_CALIBRATING_RETUNE_HZ = 100e6
_SET_UP_TIMEOUT_S = 5.0


def _numbers(text: str) -> list[float]:
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", text)]


class PlutoDevice:
    """The vendor's objects, with a remedy for each of their traps. Methods raise ``OSError``."""

    def __init__(self, spec: RadioSpec) -> None:
        self._iio, adi, _ = load_libraries()
        self._spec = spec
        self._context = connect(spec, _SET_UP_TIMEOUT_S)
        self._sdr = adi.Pluto(self._context)
        self._tx_gain = attribute(self._context, "voltage0", True, "hardwaregain")
        self._rx_buffer: Any = None
        self._rx_count = 0
        self.facts: dict[str, str] = dict(self._context.attrs)
        self.notes: list[str] = []
        self.claimed = False
        """False until this connection has changed the device."""

    def claim(self) -> None:
        """Mute the Pluto, unless another program holds its transmitter: that raises EBUSY."""
        # iiod lets only one client hold a cyclic buffer, and an empty one sends nothing.
        probe = self._buffer(TX_STREAM, 1024)
        try:
            self.write_tx_gain(MUTED_DB)
        finally:
            del probe

    def configure(self, timeout_s: float, first: bool) -> None:
        """Tune, and undo what the boot or an earlier program left. The Pluto must be muted."""
        self._power_oscillators()
        # Each write of a rate or a bandwidth calibrates the transmitter, wherever it is tuned.
        self._tune()
        self._set_rate(first)
        self._bypass_fpga_filters()
        self._use_manual_gain()
        self._use_one_kernel_buffer()
        # The transceiver's calibrations write the attenuation and then restore it.
        self._expect("TX gain", self._sdr.tx_hardwaregain_chan0, MUTED_DB, 0.01)
        self._context.set_timeout(round(1000 * timeout_s))

    @property
    def frequency_hz(self) -> float:
        return float(self._sdr.rx_lo)

    @property
    def sample_rate_hz(self) -> float:
        return float(self._sdr.sample_rate)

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
        """``count`` samples that were all taken after this call began."""
        if count != self._rx_count:
            self._rx_buffer, self._rx_count = None, 0
            self._context.set_timeout(round(1000 * timeout_s))
            self._rx_buffer, self._rx_count = self._buffer(RX_STREAM, count), count
        self._discard_stale()
        self._rx_buffer.refill()
        parts = np.frombuffer(self._rx_buffer.read(), "<i2").astype(np.float32)
        parts *= 1 / RX_FULL_SCALE
        return parts.view(np.complex64)

    def switch_off(self) -> None:
        switch_off(self._context)

    def drop(self, error: BaseException | None = None) -> None:
        """Free the buffers, then the context: the other order can crash the process."""
        if error:
            # The frames of a failed call hold its buffer, and a dead peer would stall its close.
            traceback.clear_frames(error.__traceback__)
            self._cancel_buffers()
        self._rx_buffer = None
        if self._sdr is not None:
            self._sdr.tx_destroy_buffer()
        self._tx_gain = self._sdr = self._context = None

    def _cancel_buffers(self) -> None:
        for buffer in (self._rx_buffer, getattr(self._sdr, "_txbuf", None)):
            if isinstance(buffer, self._iio.Buffer):
                buffer.cancel()

    def _buffer(self, stream: str, count: int) -> Any:
        device, output = self._context.find_device(stream), stream == TX_STREAM
        for channel in ("voltage0", "voltage1"):
            device.find_channel(channel, output).enabled = True
        return self._iio.Buffer(device, count, output)

    def _discard_stale(self) -> None:
        """The one kernel buffer, or the FIFO before it, may have been filled long ago."""
        self._rx_buffer.refill()

    def _use_one_kernel_buffer(self) -> None:
        self._context.find_device(RX_STREAM).set_kernel_buffers_count(1)

    def _use_manual_gain(self) -> None:
        self._sdr.gain_control_mode_chan0 = "manual"
        if (mode := self._sdr.gain_control_mode_chan0) != "manual":
            raise self._disobeyed(f"its gain control stays at {mode}")

    def _power_oscillators(self) -> None:
        for oscillator in ("altvoltage0", "altvoltage1"):
            attribute(self._context, oscillator, True, "powerdown").value = "0"

    def _set_rate(self, first: bool) -> None:
        rate_hz = round(self._spec.settings.sample_rate_hz)
        if first or abs(self.sample_rate_hz - rate_hz) > 1e-5 * rate_hz:
            self._sdr.sample_rate = rate_hz
            self._sdr.rx_rf_bandwidth = min(rate_hz, 56_000_000)
            self._sdr.tx_rf_bandwidth = min(rate_hz, 40_000_000)
        self._expect("sample rate", self.sample_rate_hz, rate_hz, 1e-5 * rate_hz)

    def _tune(self) -> None:
        wanted_hz = round(self._spec.settings.frequency_hz)
        ranges = [self._range(f"altvoltage{lo}", True, "frequency_available") for lo in (0, 1)]
        low_hz, high_hz = max(r[0] for r in ranges), min(r[2] for r in ranges)
        if not low_hz <= wanted_hz <= high_hz:
            raise InputError(
                f"node {self._spec.node}: this Pluto cannot tune to {wanted_hz / 1e6:g} MHz; "
                f"set frequency_hz between {low_hz / 1e6:g}e6 and {high_hz / 1e6:g}e6"
            )
        for side in ("rx_lo", "tx_lo"):
            moved_hz = abs(getattr(self._sdr, side) - wanted_hz)
            if moved_hz > 10:
                setattr(self._sdr, side, wanted_hz)
                self._expect("frequency", getattr(self._sdr, side), wanted_hz, 100)
            if side == "tx_lo" and moved_hz > _CALIBRATING_RETUNE_HZ:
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
            f"node {self._spec.node}: the Pluto did not take a setting: {cause}; "
            "stop any other program that uses it, or update its firmware"
        )
