"""Opens a USRP and sets it up. UHD coerces what it is given silently, so all is read back.

UHD resets the gains, the AGC, the antennas and the references as it opens a device, so nothing that
another program left needs undoing.
"""

import contextlib
import math
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from sdrmaxlsp.errors import InputError, RadioError
from sdrmaxlsp.model.units import Ladder
from sdrmaxlsp.radio.base import RadioSpec
from sdrmaxlsp.radio.delays import announced
from sdrmaxlsp.radio.usrp.link import open_usrp
from sdrmaxlsp.radio.usrp.models import COMMON_RATE_HZ, default_gain_db, model_named

_ORDER_OF_REFERENCES = ("time", "clock")
"""Setting one may change the other, so the clock comes last, and both are read afterwards."""
_LOCK_TIMEOUT_S = 3.0
_RATE_TOLERANCE = 0.005
_FREQUENCY_TOLERANCE_HZ = 1e3
_N310_HIGH_BAND_HZ = 300e6
_UBX_HIGH_BAND_HZ = 1.5e9
_UBX_WARM_UP_S = 0.1
_THERMOMETERS = frozenset({"temp", "ad9361_temperature", "temp_fpga"})
_NO_TEMPERATURE = -1.0
"""What an N3xx reports when it cannot read its sensor."""


def _droops(decimation: int) -> bool:
    return decimation > 1 and decimation % 2 == 1


class UsrpOptions(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A USRP node's ``options``."""

    lead_s: Annotated[float, Meta(gt=0, le=0.25)] = 0.02
    clock_source: Literal["internal", "external", "gpsdo"] = "internal"
    time_source: Literal["internal", "external", "gpsdo"] | None = None
    """None is internal, unless the model ties it to ``clock_source``."""
    clock_tolerance_ppm: Annotated[float, Meta(gt=0, le=1e4)] = 5.0
    tx_antenna: str = "TX/RX"
    rx_antenna: str = "RX2"
    subdev: str = ""


def read_options(spec: RadioSpec) -> UsrpOptions:
    own = {name: value for name, value in spec.options.items() if not name.startswith("sim_")}
    try:
        return msgspec.convert(own, UsrpOptions)
    except msgspec.ValidationError as error:
        raise InputError(
            f"wrong USRP option: {error}",
            remedy=f"the options are {', '.join(UsrpOptions.__struct_fields__)}",
            node=spec.node,
        ) from error


class UsrpDevice:
    """One tuned USRP and its two streamers, which are made once.

    Nothing else may keep a reference to a streamer: one that outlives its device crashes.
    """

    usrp: Any = None
    tx: Any = None
    rx: Any = None

    def __init__(self, uhd: Any, spec: RadioSpec, options: UsrpOptions) -> None:
        self.uhd = uhd
        self.types = uhd.types
        self.node = spec.node
        self.notes: list[str] = []
        self.restarts_s: deque[tuple[float, float]] = deque(maxlen=16)
        """From when to when the latest gain changes stopped the transceiver."""
        self._options = options
        self._rx_lo_hz = math.inf
        self.usrp = open_usrp(uhd, spec)
        try:
            self._set_up(spec)
        except BaseException:
            self.release()
            raise

    def now_s(self) -> float:
        return float(self.usrp.get_time_now().get_real_secs())

    def last_pps_s(self) -> float:
        return float(self.usrp.get_time_last_pps().get_real_secs())

    def reference_locked(self) -> bool | None:
        """None if the device runs on its own oscillator."""
        if self._options.clock_source == "internal":
            return None
        locked = self._sensor("ref_locked")
        # The reference locks to a GPSDO's oscillator even while that has no satellites.
        return locked and not self._gps_is_lost()

    def temperature_c(self) -> float | None:
        """The transceiver's where UHD gives that, else the FPGA's. None if there is no reading."""
        for place in ("rx", "mboard"):
            if names := _THERMOMETERS & set(self._call("get_{}_sensor_names", place, 0)):
                with contextlib.suppress(RuntimeError):
                    degrees = float(self._call("get_{}_sensor", place, min(names), 0).to_real())
                    return None if degrees == _NO_TEMPERATURE else round(degrees, 1)
        return None

    def tune_receiver(self, frequency_hz: float) -> float:
        return self._tune(frequency_hz, ["rx"])

    def retune(self, frequency_hz: float) -> None:
        """The transmitter must be idle. Some boards have other gains in each band."""
        self.frequency_hz = self._tune(frequency_hz, ["tx", "rx"])
        if any(self._gain_ladder(side) != was for side, was in self._offered.items()):
            raise InputError(
                f"the {self.model} has other gains at {frequency_hz / 1e6:g} MHz than on its first "
                "channel",
                remedy="choose frequencies_hz within one band",
                node=self.node,
            )
        self.set_gain("tx", self.gains["tx"].min_db)

    def set_gain(self, side: str, gain_db: float) -> float:
        """Set the nearest step, and return what the device reports."""
        ladder = self.gains[side]
        step_db = ladder.nearest(gain_db)
        began_s = self.now_s() if self.gain_restarts else 0.0
        self._call("set_{}_gain", side, step_db)
        if self.gain_restarts:
            self.restarts_s.append((began_s, self.now_s()))
        got_db = float(self._call("get_{}_gain", side))
        if abs(got_db - step_db) > max(ladder.step_db, 1.0):
            raise RadioError(
                f"asked for a {side.upper()} gain of {step_db:g} dB and got {got_db:g} dB",
                remedy="power the USRP off and on",
                node=self.node,
            )
        return got_db

    def release(self) -> None:
        """Streamers first: each calls into its device as it is destroyed."""
        self.tx = None
        self.rx = None
        self.usrp = None

    def _call(self, name: str, side: str, *arguments: object) -> Any:
        return getattr(self.usrp, name.format(side))(*arguments)

    def _sensor(self, name: str) -> bool | None:
        if name not in self.usrp.get_mboard_sensor_names(0):
            return None
        return bool(self.usrp.get_mboard_sensor(name, 0).to_bool())

    def _gps_is_lost(self) -> bool:
        sources = self._options.clock_source, self._options.time_source
        return "gpsdo" in sources and self._sensor("gps_locked") is False

    def _set_up(self, spec: RadioSpec) -> None:
        options, settings = self._options, spec.settings
        self.model = str(self.usrp.get_mboard_name())
        self._traits = model_named(self.model)
        self.gain_restarts = self._traits.gain_restarts
        self.serial = str(dict(self.usrp.get_usrp_rx_info()).get("mboard_serial", ""))
        if spec.serial and self.serial.lower() != spec.serial.lower():
            raise InputError(
                f"the USRP at {spec.address} has serial {self.serial}, not {spec.serial}",
                remedy="correct the serial or the address",
                node=self.node,
                topic="serials",
            )
        # Tuning a B2xx's transmitter makes it calibrate itself with a tone.
        sides = ["rx"] if spec.listen_only else ["tx", "rx"]
        for side in sides if options.subdev else ():
            self._call("set_{}_subdev_spec", side, self.uhd.usrp.SubdevSpec(options.subdev))
        # A new rate may change the master clock, which restarts the references and the time.
        self.rate_hz = self._set_rate(settings.sample_rate_hz, sides)
        self._set_references()
        for side in sides:
            self._set_antenna(side, getattr(options, f"{side}_antenna"))
        self._offset_hz = self._lo_offset_hz()
        self.frequency_hz = self._tune(settings.frequency_hz, sides)

        # The ranges depend on the model, the daughterboard and, for some, the frequency.
        self._offered = {side: self._gain_ladder(side) for side in ("tx", "rx")}
        self.gains = dict(self._offered)
        # Defaults and refusals go by the range that UHD offers, even where its top does nothing.
        self.data_gain_db = self._choose_gain("tx", settings.tx_gain_db)
        if max(settings.channels_hz) + self._offset_hz >= _N310_HIGH_BAND_HZ:
            self._cap_tx_gain(self._traits.top_tx_gain_db)
        # UHD has lowered most transmitters already, but of an N3xx it only assumes that.
        self.set_gain("tx", self.gains["tx"].min_db)
        self.rx_gain_db = self.set_gain("rx", self._choose_gain("rx", settings.rx_gain_db))

        stream = self.uhd.usrp.StreamArgs("fc32", "sc16")
        stream.channels = [0]
        self.rx = self.usrp.get_rx_stream(stream)
        self.tx = None if spec.listen_only else self.usrp.get_tx_stream(stream)
        if self._traits.has_rx_filter:
            self._narrow_rx_filter()

    def _cap_tx_gain(self, top_db: float) -> None:
        offered = self.gains["tx"]
        self.gains["tx"] = Ladder(offered.min_db, min(offered.max_db, top_db), offered.step_db)
        if self.data_gain_db > top_db:
            self.notes.append(
                f"tx_gain_db is {top_db:g}, since {self.data_gain_db:g} sends no more"
            )
            self.data_gain_db = top_db

    def _narrow_rx_filter(self) -> None:
        """Left open, it lets Wi-Fi far outside the band compress the receiver unseen.

        This comes last. A new master clock opens the filter again, though UHD goes on reporting
        it narrow, and making a streamer runs a calibration whose tones must pass through it.
        """
        wanted_hz = self.rate_hz + 2 * self._offset_hz  # It is centred on the LO, not the band.
        self.usrp.set_rx_bandwidth(wanted_hz, 0)
        if abs((got_hz := float(self.usrp.get_rx_bandwidth(0))) / wanted_hz - 1) > _RATE_TOLERANCE:
            self.notes.append(
                f"its analog RX filter is {got_hz / 1e6:g} MHz wide, not {wanted_hz / 1e6:g}"
            )

    def _set_rate(self, wanted_hz: float, sides: Sequence[str]) -> float:
        for side in sides:
            self._call("set_{}_rate", side, wanted_hz)
        rates_hz = [float(self._call("get_{}_rate", side)) for side in sides]
        got_hz = max(rates_hz, key=lambda rate_hz: abs(rate_hz - wanted_hz))
        clock_hz = float(self.usrp.get_master_clock_rate())
        unequal = max(rates_hz) / min(rates_hz) - 1 > 1e-7
        coerced = unequal or abs(got_hz / wanted_hz - 1) > _RATE_TOLERANCE
        if coerced or _droops(round(clock_hz / got_hz)):
            model = self._traits._replace(master_clock_hz=clock_hz)
            raise InputError(
                f"the {self.model} cannot sample at {wanted_hz / 1e6:g} "
                f"MS/s{'' if coerced else ' without a droop across the band'}",
                remedy=f"set sample_rate_hz to {COMMON_RATE_HZ / 1e6:g}e6, which suits a "
                "Pluto, B210, N210, X310 and N310 alike, or to its own nearest, "
                f"{model.nearest_rate_hz(wanted_hz):.0f}",
                node=self.node,
            )
        if abs(got_hz - wanted_hz) > 1:
            self.notes.append(f"the sample rate is {got_hz:.0f} S/s, not {wanted_hz:.0f}")
        return got_hz

    def _set_references(self) -> None:
        options = self._options
        wanted = {"time": options.time_source or "internal", "clock": options.clock_source}
        for kind in _ORDER_OF_REFERENCES:
            source = wanted[kind]
            offered = list(self._call("get_{}_sources", kind, 0))
            if source in offered:
                if self._call("get_{}_source", kind, 0) != source:
                    # An N3xx sets its daughterboards up anew, which takes as long as opening.
                    with announced(f"node {self.node}: setting {kind}_source", self._traits.open_s):
                        self._call("set_{}_source", kind, source)
            elif source == "internal":
                del wanted[kind]  # An N210 has no pulse of its own.
            else:
                raise InputError(
                    f"the {self.model} has no {kind}_source {source!r}",
                    remedy=f"choose from {', '.join(offered)}",
                    node=self.node,
                    topic="clock",
                )
        self._check_references(wanted)
        self._await(
            lambda: not self._gps_is_lost(),
            "no lock to GPS",
            "give its antenna a view of the sky, and some minutes",
        )
        self._await(
            lambda: self.reference_locked() is not False,
            f"no lock to the {options.clock_source} 10 MHz reference",
            "check its cable, or remove the clock_source option",
        )

    def _check_references(self, wanted: Mapping[str, str]) -> None:
        for kind, source in wanted.items():
            if (found := self._call("get_{}_source", kind, 0)) == source:
                continue
            if kind == "time" and self._options.time_source is None:
                self.notes.append(f"its time_source is {found}, which follows its clock_source")
                continue
            raise InputError(
                f"the {self.model} changed its {kind}_source from {source} to {found}, since it "
                "cannot pair the two",
                remedy="give clock_source and time_source the same value",
                node=self.node,
                topic="clock",
            )

    def _set_antenna(self, side: str, port: str) -> None:
        offered = list(self._call("get_{}_antennas", side))
        if port in offered and self._call("get_{}_antenna", side) != port:
            self._call("set_{}_antenna", side, port)
        if self._call("get_{}_antenna", side) != port:
            raise InputError(
                f"the {self.model} has no {side.upper()} port {port!r}",
                remedy=f"set the {side}_antenna option to one of {', '.join(offered)}",
                node=self.node,
            )

    def _lo_offset_hz(self) -> float:
        """One sample rate, which puts the carrier and the DC spur outside the sampled band."""
        room_hz = min(
            self.usrp.get_master_clock_rate(),
            self.usrp.get_tx_bandwidth(),
            self.usrp.get_rx_bandwidth(),
        )
        if room_hz >= 3 * self.rate_hz:
            return self.rate_hz
        self.notes.append("the sample rate leaves no room for an LO offset")
        return 0.0

    def _tune(self, wanted_hz: float, sides: Sequence[str]) -> float:
        for side in sides:
            request = self.types.TuneRequest(wanted_hz, self._offset_hz)
            lo_hz = float(self._call("set_{}_freq", side, request).actual_rf_freq)
            got_hz = float(self._call("get_{}_freq", side))
            if abs(got_hz - wanted_hz) > _FREQUENCY_TOLERANCE_HZ or self._strays(lo_hz - wanted_hz):
                span = self._call("get_fe_{}_freq_range", side)
                raise InputError(
                    f"the {self.model} cannot tune to {wanted_hz / 1e6:g} MHz, as its LO "
                    f"stops at {lo_hz / 1e6:g} MHz",
                    remedy=f"choose a frequency between {span.start() / 1e6:g} and "
                    f"{span.stop() / 1e6:g} MHz",
                    node=self.node,
                )
        self._await(
            lambda: all(map(self._lo_locked, sides)),
            f"the LO does not lock at {wanted_hz / 1e6:g} MHz",
            "check the frequency reference",
        )
        self._warm_up(lo_hz)  # The receiver is tuned last.
        return got_hz

    def _warm_up(self, rx_lo_hz: float) -> None:
        """A UBX that enters its low band reads too quiet for a while, and no sensor tells."""
        if self._traits.takes_ubx and rx_lo_hz < _UBX_HIGH_BAND_HZ <= self._rx_lo_hz:
            warm_s = self.now_s() + _UBX_WARM_UP_S
            self._await(
                lambda: self.now_s() >= warm_s,
                "the USRP's clock has stopped",
                "check its reference, or power it off and on",
            )
        self._rx_lo_hz = rx_lo_hz

    def _strays(self, offset_hz: float) -> bool:
        """Beyond the LO's range, UHD shifts digitally, and the carrier leaves the declared span."""
        return not -0.25 <= offset_hz / self.rate_hz <= 1.25

    def _lo_locked(self, side: str) -> bool:
        if "lo_locked" not in self._call("get_{}_sensor_names", side):
            return True
        return bool(self._call("get_{}_sensor", side, "lo_locked").to_bool())

    def _gain_ladder(self, side: str) -> Ladder:
        span = self._call("get_{}_gain_range", side)
        return Ladder(float(span.start()), float(span.stop()), float(span.step()))

    def _choose_gain(self, side: str, wanted_db: float | None) -> float:
        ladder, key = self.gains[side], f"{side}_gain_db"
        if wanted_db is None:
            return default_gain_db(side, ladder)
        if not ladder.covers(wanted_db):
            raise InputError(
                f"{key} is {wanted_db:g}, outside the range of the {self.model}",
                remedy=f"set it between {ladder.min_db:g} and {ladder.max_db:g}",
                node=self.node,
            )
        gain_db = ladder.nearest(wanted_db)
        if abs(gain_db - wanted_db) > 1e-6:
            self.notes.append(f"{key} is {gain_db:g}, the nearest step to {wanted_db:g}")
        return gain_db

    def _await(self, ready: Callable[[], bool], cause: str, remedy: str) -> None:
        deadline = time.monotonic() + _LOCK_TIMEOUT_S
        while not ready():
            if time.monotonic() > deadline:
                raise RadioError(cause, remedy=remedy, node=self.node, topic="clock")
            time.sleep(0.005)
