"""What the owner of an agent or of a testbed has fixed, and no request can change."""

import os
import stat
import tempfile
from pathlib import Path

import msgspec
from msgspec.structs import replace

from sdrmaxlsp.backends import is_simulated
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.radio.base import RadioInfo, RadioSpec, driver_class
from sdrmaxlsp.wire.settings import DEFAULT_MAX_ON_S

_READ_BACK_HZ = 100.0
"""A synthesiser lands a few hertz from what it was asked for, far within its own error."""


class Limits(msgspec.Struct, frozen=True):
    """Where, how strongly and for how long one radio may transmit."""

    bands_hz: tuple[tuple[float, float], ...] = ()
    """Empty allows any frequency."""
    max_gain_db: float | None = None
    max_on_s: float = DEFAULT_MAX_ON_S
    own: bool = True
    """Whether these are an agent's, and not a testbed's."""

    @classmethod
    def of_testbed(cls, spec: RadioSpec) -> "Limits":
        return cls(spec.bands_hz, spec.max_gain_db, own=False)

    def __str__(self) -> str:
        bands = self._bands() or "any frequency"
        gain = "any gain" if self.max_gain_db is None else f"gain up to {self.max_gain_db:g} dB"
        return f"{bands}, {gain}, at most {self.max_on_s:g} s at a time"

    def check_band(self, spec: RadioSpec, slack_hz: float = 0.0) -> None:
        """All that the radio emits must fit, on every channel: signal, carrier and image."""
        if spec.listen_only or not self.bands_hz:
            return
        settings, bands_hz = spec.settings, self.bands_hz
        for hz in (settings.frequency_hz, *settings.frequencies_hz):
            low_hz, high_hz = driver_class(spec.driver).emitted_span_hz(settings.tuned(hz))
            if not any(a - slack_hz <= low_hz and high_hz <= b + slack_hz for a, b in bands_hz):
                whose, key = self._owner("--band", "bands_hz")
                own = "frequencies_hz" if settings.frequencies_hz else "frequency_hz"
                raise InputError(
                    f"{low_hz / 1e6:g} to {high_hz / 1e6:g} MHz is outside {whose} bands "
                    f"({self._bands()}); change {own}, or {key}"
                )

    def check_gain(self, gain_db: float) -> None:
        if self.max_gain_db is not None and not gain_db <= self.max_gain_db + 1e-9:
            whose, key = self._owner("--max-gain-db", "max_gain_db")
            raise InputError(
                f"a TX gain of {gain_db:g} dB is over {whose} limit of {self.max_gain_db:g} "
                f"dB; lower tx_gain_db, or raise {key}"
            )

    def admit(self, spec: RadioSpec, info: RadioInfo) -> RadioInfo:
        """Check an open radio, and cut its gains so that the controller plans within the limit."""
        tuned = replace(
            spec.settings, frequency_hz=info.frequency_hz, sample_rate_hz=info.sample_rate_hz
        )
        self.check_band(replace(spec, settings=tuned), _READ_BACK_HZ)
        if not spec.listen_only:
            self.check_gain(info.tx_gain_db)
        elif self.own:
            info = replace(info, bands_hz=self.bands_hz)
        gains = info.tx_gains
        if self.max_gain_db is None or self.max_gain_db >= gains.max_db:
            return info
        top_db = replace(gains, max_db=self.max_gain_db).nearest(self.max_gain_db)
        return replace(info, tx_gains=replace(gains, max_db=top_db))

    def _owner(self, flag: str, key: str) -> tuple[str, str]:
        if self.own:
            return "its agent's", f"the agent's {flag}"
        return "the testbed's", f"{key} under [control]"

    def _bands(self) -> str:
        return ", ".join(f"{a / 1e6:g} to {b / 1e6:g} MHz" for a, b in self.bands_hz)


class Device(msgspec.Struct, frozen=True):
    """The one radio that an agent opens. A controller chooses only frequency, rate and gains."""

    driver: str
    address: str = ""
    serial: str = ""
    options: dict[str, bool | int | float | str] = {}
    captures: str = ""

    def spec(self, node: str = "") -> RadioSpec:
        """Enough to reach the device, with default settings."""
        return RadioSpec(node, 0, self.driver, self.address, self.serial, options=self.options)

    def pin(self, asked: RadioSpec) -> RadioSpec:
        """``asked``, pointed at this device. A testbed that names another is refused."""
        address = self.address
        if not address and is_simulated(self.driver):
            address = _simulated_air(asked.address)
        _same("radio", asked.driver, self.driver, "--radio")
        if address:
            _same("address", asked.address or address, address, "--address")
        for name, value in asked.options.items():
            if not name.startswith("sim_"):
                _same(f"option {name}", value, self.options.get(name), "--option")
        return replace(
            asked,
            address=address,
            serial=self.serial,
            options=self.options,
            captures=self.captures if asked.captures else "",
        )

    def check(self, asked: RadioSpec, info: RadioInfo) -> RadioInfo:
        """Compare the open radio with the testbed, and note what the controller did not get."""
        if asked.serial and not is_simulated(self.driver):
            _same("serial", asked.serial.strip().lower(), info.serial.lower(), "device", "serials")
        if asked.captures and not self.captures:
            note = "keeps no captures; start its agent with --captures DIR"
            return replace(info, notes=[*info.notes, note])
        return info


def _same(what: str, asked: object, own: object, flag: str, topic: str = "") -> None:
    if asked != own:
        has = "none" if own is None else repr(own)
        raise InputError(
            f"the testbed gives its {what} as {asked!r} and its agent has {has}",
            remedy=f"correct the testbed, or the agent's {flag}",
            topic=topic,
        )


def _simulated_air(address: str) -> str:
    """A simulated air is made anew for each run, so its place must come from the controller."""
    try:
        path, temporary = Path(address).resolve(), Path(tempfile.gettempdir()).resolve()
        folder = temporary / path.relative_to(temporary).parts[0]
        found = folder.stat()
        private = found.st_uid == os.getuid() and stat.S_IMODE(found.st_mode) == 0o700
        if private and folder.name.startswith("sdrmaxlsp-"):
            return str(path)
    except (OSError, ValueError, IndexError):
        pass
    raise InputError(
        f"there is no simulated air at {address!r}; a simulated agent must run on the "
        "controller's machine, as the same user"
    )
