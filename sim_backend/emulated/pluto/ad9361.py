"""How a Pluto's transceiver and its kernel buffers behave, traps included."""

import errno
import math
import os
import threading
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sdrmaxlsp.model.units import Ladder, to_db
from sdrmaxlsp.radio.base import Samples
from sdrmaxlsp.radio.dsp.detector import band_power
from sdrmaxlsp.sim_backend.emulated.pluto.context import (
    DDS_TONES,
    DEVICE_NAMES,
    PHY,
    REFERENCE_HZ,
    RX_DEVICE,
    TDD,
    TDD_CHANNELS,
    TX_DEVICE,
    Key,
    boot_attributes,
)
from sdrmaxlsp.sim_backend.emulated.pluto.firmware import Firmware, TddEngine
from sdrmaxlsp.sim_backend.iq.air import FULL_SCALE, Tuning, Unit
from sdrmaxlsp.sim_backend.iq.clock import ElasticClock

TX_GAINS = Ladder(-89.75, 0.0, 0.25)

_TX_GAIN = PHY, "output", "voltage0", "hardwaregain"
_RX_GAIN = PHY, "input", "voltage0", "hardwaregain"
_GAIN_MODE = PHY, "input", "voltage0", "gain_control_mode"
_DC_TRACKING = PHY, "input", "voltage0", "bb_dc_offset_tracking_en"
_RATE = PHY, "input", "voltage0", "sampling_frequency"
_FIR_ON = PHY, "input", "out", "voltage_filter_fir_en"
_FIR = PHY, "", "", "filter_fir_config"
_RX_LO = PHY, "output", "altvoltage0", "frequency"
_TX_LO = PHY, "output", "altvoltage1", "frequency"
_RX_LO_OFF = PHY, "output", "altvoltage0", "powerdown"
_TX_LO_OFF = PHY, "output", "altvoltage1", "powerdown"
_SECOND_TX_GAIN = PHY, "output", "voltage1", "hardwaregain"
_STATE = PHY, "", "", "ensm_mode"
_CALIBRATIONS = PHY, "", "", "calib_mode"
_CORRECTION = PHY, "", "", "xo_correction"
_TEMPERATURE = PHY, "input", "temp0", "input"
_TEST_MODES = [(PHY, "debug", "", name) for name in ("loopback", "bist_prbs", "bist_tone")]
_TDD_ON = TDD, "", "", "enable"
_AGC_TARGET_DBFS = -15.0
_CLOSING_S = 0.1
"""How long iiod waits for a stream to come free. The real one waits about half as long."""


def refuse(code: int) -> OSError:
    """The error that the kernel would return."""
    return OSError(code, os.strerror(code))


def rx_gains(frequency_hz: float) -> Ladder:
    """The receiver has one gain table for each of three bands."""
    if frequency_hz <= 1.3e9:
        return Ladder(-1.0, 73.0, 1.0)
    return Ladder(-3.0, 71.0, 1.0) if frequency_hz <= 4e9 else Ladder(-10.0, 62.0, 1.0)


def _within(value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise refuse(errno.EINVAL)
    return value


class _RxBuffer:
    """The kernel fills each block as soon as it is handed back, however late it is then read."""

    def __init__(self, count: int, blocks: int, tuning: Tuning, clock: ElasticClock) -> None:
        self.count = count
        self._clock = clock
        self._queue: deque[tuple[float, Tuning]] = deque()
        self._busy_until_s = 0.0
        self._client_holds_one = False
        for _ in range(blocks):
            self._hand_back(tuning)

    def next_block(self, tuning: Tuning) -> tuple[float, Tuning]:
        """When the oldest block began to fill, and how the receiver was set."""
        if self._client_holds_one:
            self._hand_back(tuning)
        self._client_holds_one = True
        return self._queue.popleft()

    def waiting_bytes(self) -> int:
        now_s = self._clock.now_s()
        ends_s = [start_s + self.count / tuning.sample_rate_hz for start_s, tuning in self._queue]
        return 4 * self.count * sum(end_s <= now_s for end_s in ends_s)

    def _hand_back(self, tuning: Tuning) -> None:
        start_s = max(self._clock.now_s(), self._busy_until_s)
        self._busy_until_s = start_s + self.count / tuning.sample_rate_hz
        self._queue.append((start_s, tuning))


class Transceiver:
    """Attributes and buffers on one side, a unit of the air on the other."""

    def __init__(self, unit: Unit, firmware: Firmware) -> None:
        self._unit, self._firmware = unit, firmware
        self._changed = threading.Condition()
        self._powered = False
        self._inexact = unit.plan.index % 2
        """The synthesisers of real units land a hertz or two off, and not all alike."""
        self.supply(True)

    def supply(self, powered: bool) -> None:
        """Switch the power. It boots as a Pluto does: in AGC, at -10 dB, with the TX LO on."""
        with self._changed:
            if powered == self._powered:
                return
            self._powered = powered
            options: Mapping[str, Any] = self._unit.plan.options
            self._values = boot_attributes(self._firmware, bool(options.get("two_channels")))
            self._values[_CORRECTION] = f"{options.get('xo_correction', REFERENCE_HZ):.0f}"
            self._values[_TEMPERATURE] = f"{1000 * options.get('temperature_c', 35):.0f}"
            self._calibrated_hz = self._number(_TX_LO)
            """Where a retune last calibrated the transmitter. The next is measured from here."""
            self._kernel_buffers = 4
            self._rx_buffer: _RxBuffer | None = None
            self._rx_clients: dict[object, int] = {}
            """All clients share one buffer, of the largest size that any asked for."""
            self._rx_cyclic = False
            self._tdd = TddEngine(self._firmware)
            self._tx_owner: object = None
            self._cyclic = False
            self._tones_selected = True
            self._waveform: Samples | None = None
            self._touched = False
            self._written: set[str] = set()
            self._decimated: set[str] = set()
            self._unit.counts["boots"] += powered
            self._radiate()

    def read(self, key: Key) -> str:
        with self._changed:
            self._check_exists(key)
            rate = int(self._values[_RATE])
            match key:
                case (_, "input", _, "hardwaregain_available"):
                    gains = rx_gains(self._number(_RX_LO))
                    return f"[{gains.min_db:g} 1 {gains.max_db:g}]"
                case (_, "buffer", _, "data_available") if self._rx_buffer:
                    return str(self._rx_buffer.waiting_bytes() * self._tdd.receives)
                case (_, "", _, "state"):
                    return str(self._tdd.state)
                case (_, _, _, "calib_mode") if self._values[key] == "manual_tx_quad":
                    return "manual_tx_quad 21"
                case (_, "debug", _, _):
                    return self._values[key].split()[0]
                case (_, _, _, "frequency") if key in (_RX_LO, _TX_LO):
                    return str(int(self._values[key]) - 2 * self._inexact)
                case (_, _, _, "tx_path_rates"):
                    stages = {"BBPLL": 256, "DAC": 16, "T2": 16, "T1": 8, "TF": 4, "TXSAMP": 1}
                    return " ".join(f"{name}:{rate * by}" for name, by in stages.items())
                case (device, _, _, "sampling_frequency"):
                    return str((rate // 8 if device in self._decimated else rate) - self._inexact)
                case (_, _, _, "sampling_frequency_available"):
                    return f"{rate - self._inexact} {rate // 8 - self._inexact}"
            return self._values[key]

    def write(self, key: Key, text: str) -> None:
        with self._changed:
            self._check_exists(key)
            self._written.add(" ".join(filter(None, (DEVICE_NAMES[key[0]], *key[1:]))))
            state, before = self._values[_STATE], self._values[key]
            asleep = state == "sleep" and key[0] == PHY and key != _STATE
            if asleep or (state == "alert" and key == _RX_GAIN):
                raise refuse(errno.EINVAL)
            if key[3] == "sampling_frequency":
                self._write_rate(key[0], int(float(text)))
            elif key[0] == TDD:
                self._write_tdd(key, text.strip())
            else:
                self._values[key] = self._accepted(key, text.strip())
            retimed = key[0] == PHY and key[3] == "sampling_frequency"
            retimed |= (key == _FIR_ON or key[3] == "rf_bandwidth") and self._values[key] != before
            if retimed and self._values[_CALIBRATIONS] != "manual_tx_quad":
                self._calibrate(self._number(_TX_LO))
            if key[0] == TX_DEVICE and key[3] == "raw":
                self._tones_selected = bool(self._number(key))
            self._touched |= key == _TX_GAIN
            if key[1] == "input":
                self._publish()
            else:
                self._radiate()

    def set_kernel_buffers(self, device: str, count: int) -> None:
        with self._changed:
            _within(count, 1, 64)
            # Like iiod 0.23 to 0.26, it reports success even if the stream stayed in use.
            if device == RX_DEVICE and self._comes_free(lambda: not self._rx_clients):
                self._kernel_buffers = count

    def open_buffer(self, owner: object, device: str, count: int, cyclic: bool) -> None:
        with self._changed:
            if device == RX_DEVICE:
                if not self._comes_free(
                    lambda: not (self._rx_clients and (cyclic or self._rx_cyclic))
                ):
                    raise refuse(errno.EBUSY)
                self._rx_clients[owner], self._rx_cyclic = count, cyclic
                self._renew_rx_buffer()
            elif device != TX_DEVICE:
                raise refuse(errno.ENODEV)
            elif self._comes_free(lambda: self._tx_owner is None):
                self._tx_owner, self._cyclic = owner, cyclic
                self._radiate()
            else:
                raise refuse(errno.EBUSY)

    def release(self, owner: object) -> None:
        """Close a client's buffer. The gain and the LO stay as they are."""
        with self._changed:
            self._changed.notify_all()
            if owner in self._rx_clients:
                del self._rx_clients[owner]
                self._renew_rx_buffer()
            if self._tx_owner is owner:
                self._tx_owner = self._waveform = None
                self._tones_selected = True
                self._radiate()

    def write_buffer(self, owner: object, data: bytes) -> None:
        with self._changed:
            if self._tx_owner is not owner:
                raise refuse(errno.EBADF)
            if not self._cyclic:
                raise refuse(errno.ENOSYS)
            if self._waveform is not None:
                if self._firmware.iiod == "0.24":
                    self.release(owner)  # Later ones keep a buffer whose push failed.
                raise refuse(errno.EBUSY)
            # The converter takes the top 12 of the 16 bits.
            parts = (np.frombuffer(data, "<i2") >> 4).astype(np.float32) / np.float32(FULL_SCALE)
            self._waveform = parts.view(np.complex64) if parts.size else None
            self._touched = True
            self._radiate()

    def read_block(self, owner: object) -> bytes:
        with self._changed:
            buffer = self._rx_buffer
            if buffer is None or owner not in self._rx_clients:
                raise refuse(errno.EBADF)
            if not self._tdd.receives:
                raise refuse(errno.ETIMEDOUT)
            start_s, tuning = buffer.next_block(self._rx_tuning())
            automatic = self._values[_GAIN_MODE] != "manual"
            tracking = self._values[_DC_TRACKING] == "1"
            deaf = self._values[_RX_LO_OFF] == "1" or self._unit.faults.active("deaf")
            deaf |= self._values[_STATE] not in ("fdd", "rx")
            deaf |= any(self._number(mode) for mode in _TEST_MODES)
        self._unit.clock.wait_until(start_s + buffer.count / tuning.sample_rate_hz)
        if self._unit.faults.strikes("stuck") is not None:
            return bytes(4 * buffer.count)
        if deaf:
            tuning = tuning._replace(frequency_hz=0.0)
        if automatic:
            probe = self._unit.receive(start_s, 1024, tuning._replace(gain_db=20.0))
            wanted_db = 20.0 + _AGC_TARGET_DBFS - to_db(band_power(probe))
            tuning = tuning._replace(gain_db=rx_gains(tuning.frequency_hz).nearest(wanted_db))
        samples = self._unit.receive(start_s, buffer.count, tuning, tracking)
        return (samples.view(np.float32) * FULL_SCALE).astype("<i2").tobytes()

    def _check_exists(self, key: Key) -> None:
        if key not in self._values:
            no_channel = key[2] and not any(known[:3] == key[:3] for known in self._values)
            raise refuse(errno.ENXIO if no_channel else errno.ENOENT)

    def _comes_free(self, free: Callable[[], bool]) -> bool:
        return self._changed.wait_for(free, _CLOSING_S)

    def _renew_rx_buffer(self) -> None:
        """iiod makes the buffer anew whenever a client comes or goes."""
        self._rx_buffer = None
        if count := max(self._rx_clients.values(), default=0):
            tuning, clock = self._rx_tuning(), self._unit.clock
            self._rx_buffer = _RxBuffer(count, self._kernel_buffers, tuning, clock)

    def _number(self, key: Key) -> float:
        return float(self._values[key].split()[0])

    def _true_hz(self, oscillator: Key) -> float:
        """The dividers are worked out for the reference that ``xo_correction`` claims."""
        return self._number(oscillator) * REFERENCE_HZ / self._number(_CORRECTION)

    def _write_tdd(self, key: Key, text: str) -> None:
        if key[3] in ("version", "state"):
            raise refuse(errno.EACCES)
        if key[3] == "polarity" and self._number(_TDD_ON):
            return
        self._values[key] = text
        if key == _TDD_ON:
            self._tdd.enable(bool(int(text)), self._tdd_bits("polarity"))
        elif key[3] == "sync_soft" and int(text):
            lengths = ((TDD, "", "", f"frame_length_{unit}") for unit in ("ms", "raw"))
            self._tdd.synchronise(self._tdd_bits("enable"), not any(map(self._number, lengths)))

    def _tdd_bits(self, name: str) -> int:
        keys = ((TDD, "output", channel, name) for channel in TDD_CHANNELS)
        return sum(bool(self._number(key)) << bit for bit, key in enumerate(keys))

    def _calibrate(self, frequency_hz: float) -> None:
        """The transmitter's quadrature calibration sends a tone."""
        self._unit.counts[f"calibration_bursts_at_{frequency_hz / 1e6:.0f}_mhz"] += 1

    def _rx_tuning(self) -> Tuning:
        rate_hz = self._number(_RATE) / (8 if RX_DEVICE in self._decimated else 1)
        return Tuning(self._true_hz(_RX_LO), rate_hz, self._number(_RX_GAIN))

    def _write_rate(self, device: str, rate: int) -> None:
        current = int(self._values[_RATE])
        if device == PHY:
            lowest = 520_833 if self._values[_FIR_ON] == "1" else 2_083_333
            highest = 30_720_000 if _SECOND_TX_GAIN in self._values else 61_440_000
            self._values[_RATE] = str(_within(rate, lowest, highest))
        elif rate == current - self._inexact:
            self._decimated.discard(device)
        else:
            _within(rate, current // 8 - 1, current // 8)
            self._decimated.add(device)

    def _accepted(self, key: Key, text: str) -> str:
        """The value that an attribute takes when ``text`` is written to it."""
        if key in (_TX_GAIN, _SECOND_TX_GAIN):
            gain_db = _within(float(text), TX_GAINS.min_db, TX_GAINS.max_db)
            return f"{int(gain_db * 4) / 4:f} dB"
        if key == _RX_GAIN:
            if self._values[_GAIN_MODE] != "manual":
                raise refuse(errno.EOPNOTSUPP)
            gains = rx_gains(self._number(_RX_LO))
            return f"{_within(int(float(text)), gains.min_db, gains.max_db):f} dB"
        if key in (_RX_LO, _TX_LO):
            frequency_hz = _within(int(text), 325e6, 3.8e9)
            far = abs(frequency_hz - self._calibrated_hz) > 100e6
            if key == _TX_LO and far and self._values[_CALIBRATIONS] == "auto":
                self._calibrated_hz = frequency_hz
                self._calibrate(frequency_hz)
            return str(frequency_hz)
        # The device tree locks both ports.
        if key[3] == "rf_port_select" and text != self._values[key]:
            raise refuse(errno.EINVAL)
        if key == _GAIN_MODE and text not in ("manual", "slow_attack", "fast_attack", "hybrid"):
            raise refuse(errno.EINVAL)
        if key == _FIR_ON and text == "1" and not self._values[_FIR]:
            raise refuse(errno.EINVAL)
        if key[3].endswith(("_available", "_rates", "rssi")):
            raise refuse(errno.EACCES)
        if key[3] in ("scale", "raw", "powerdown", "rf_bandwidth"):
            _within(float(text), 0, 56e6)
        return text

    def _dds_scale(self) -> float:
        return max(self._number((TX_DEVICE, "output", tone, "scale")) for tone in DDS_TONES)

    def _radiate(self) -> None:
        """Put on the air whatever the settings now call for."""
        gain_db = self._number(_TX_GAIN)
        second_db = self._number(_SECOND_TX_GAIN) if _SECOND_TX_GAIN in self._values else -math.inf
        off = self._values[_TX_LO_OFF] == "1" or self._values[_STATE] not in ("fdd", "tx")
        if off or not self._powered:
            self._unit.silence()
        else:
            flows = self._tdd.transmits and not self._unit.faults.active("dead")
            samples = self._waveform if flows else None
            if second_db > gain_db == TX_GAINS.min_db:
                samples, gain_db = None, second_db
            if self._tx_owner is None and self._tones_selected and (scale := self._dds_scale()):
                samples = (scale * 1j ** np.arange(4)).astype(np.complex64)
            tuning = Tuning(self._true_hz(_TX_LO), self._number(_RATE), gain_db)
            # The carrier that leaks after boot is on the air, but no host is to blame for it.
            self._unit.emit(samples, tuning, keyed=self._touched and gain_db > TX_GAINS.min_db)
        self._publish()

    def _publish(self) -> None:
        self._unit.state = {
            "powered": self._powered,
            "tx_gain_db": self._number(_TX_GAIN),
            "rx_gain_db": self._number(_RX_GAIN),
            "gain_control_mode": self._values[_GAIN_MODE],
            "tx_lo_on": self._powered and self._values[_TX_LO_OFF] == "0",
            "written": ", ".join(sorted(self._written)),
            "waveform_loaded": self._waveform is not None,
            "dds_scale": self._dds_scale(),
        }
