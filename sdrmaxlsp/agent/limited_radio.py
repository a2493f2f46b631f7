"""Stands between an agent's service and its radio, so that no request can get round the limits."""

import contextlib
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from sdrmaxlsp.agent import supervisor
from sdrmaxlsp.agent.limits import Device, Limits
from sdrmaxlsp.errors import InputError, RunFault, SlotVoided
from sdrmaxlsp.radio.bank import RadioBank, open_radio
from sdrmaxlsp.radio.base import Radio, RadioSpec

_COOLING = 10.0
"""A pause makes up for this many times its length, so blinking does not reset the time on air."""
_DRIVER_WAIT_S = 0.1
_OTHER_CALLS = "sense", "capture", "load_waveform", "set_rx_gain"


class Guard:
    """Once ``cause`` is set, the radio refuses everything but muting, until the next controller."""

    def __init__(self, device: Device, limits: Limits, keep_fds: Sequence[int] = ()) -> None:
        self.device, self.limits = device, limits
        self.cause = ""
        self.on_air = False
        """True from just before keying until muting is confirmed."""
        self.left_on = False
        """The radio was lost while on the air, and has not been reached since."""
        self._keep_fds = keep_fds
        self._radio: Radio | None = None
        self._supervisor: supervisor.Supervisor | None = None
        self._driver = threading.RLock()
        self._telling = threading.Lock()
        self._spent_s, self._changed = 0.0, time.monotonic()

    @property
    def unsupervised_on_air(self) -> bool:
        """Whether only the end of this process could silence a driver that is stuck."""
        return self.on_air and self._radio is not None and not self._supervisor

    def open_bank(self, specs: Sequence[RadioSpec]) -> RadioBank:
        """Open the agent's own radio with the controller's settings."""
        if len(specs) != 1:
            raise InputError(f"an agent has one radio, and was asked for {len(specs)}")
        asked, settings = specs[0], specs[0].settings
        spec = self.device.pin(asked)
        # Before opening, because a Pluto that is retuned can send a burst.
        self.limits.check_band(settings.frequency_hz, settings.sample_rate_hz)
        with contextlib.ExitStack() as undo:
            watcher = None
            if supervisor.silencer(spec.driver):
                watcher = supervisor.Supervisor(spec, self._keep_fds)
                undo.callback(watcher.close, muted=True)
            radio = undo.enter_context(open_radio(spec))
            radio.info = self.device.check(asked, self.limits.admit(radio.info))
            if watcher:
                watcher.wait_until_ready()
            undo.pop_all()
        self._wrap(radio)
        self._radio, self._supervisor, self.left_on = radio, watcher, False
        self._set_on_air(False)
        return RadioBank({spec.index: radio})

    def trouble(self) -> str:
        """Why the session must end, if it must."""
        if not self.cause and (watcher := self._supervisor):
            with self._telling:
                self.cause = self.cause or watcher.trouble()
        return self.cause

    def tick(self) -> None:
        """Show the supervisor a sign of life, and keep the limit on time. Call it often."""
        with self._telling:
            if not self.on_air:
                return
            if self._supervisor:
                self._supervisor.tell(supervisor.ON)
            if not self.cause and self._on_for_s() > self.limits.max_on_s:
                self.cause = self._too_long()

    def mute(self, why: str = "its driver could not mute the radio") -> None:
        """From any thread. If the driver is stuck in a call, the supervisor does it."""
        if self.on_air and self._driver.acquire(timeout=_DRIVER_WAIT_S):
            try:
                if self._radio:
                    with contextlib.suppress(Exception):
                        self._radio.mute()
            finally:
                self._driver.release()
        if self.on_air and (watcher := self._supervisor):
            self.cause = self.cause or f"{why}. It may still be transmitting: unplug it"
            watcher.tell(supervisor.MUTE_NOW)

    def silence(self, node: str) -> None:
        """Mute the device while it is not open, if it is of a kind that can be on by itself."""
        if silence := supervisor.silencer(self.device.driver):
            silence(self.device.spec(node or self.device.address or self.device.serial))
        self.left_on = False

    def _on_for_s(self) -> float:
        passed_s = time.monotonic() - self._changed
        return max(self._spent_s + (passed_s if self.on_air else -_COOLING * passed_s), 0.0)

    def _too_long(self) -> str:
        return (
            f"it would transmit for more than its agent's limit of {self.limits.max_on_s:g} s, "
            "so it was muted; raise the agent's --max-on-s, or max_on_s under [control]"
        )

    def _set_on_air(self, on_air: bool) -> None:
        with self._telling:
            self._spent_s, self._changed = self._on_for_s(), time.monotonic()
            self.on_air = on_air
            if self._supervisor:
                self._supervisor.tell(supervisor.ON if on_air else supervisor.OFF)

    def _wrap(self, radio: Radio) -> None:
        """Methods are replaced on the instance, so that the radio keeps its class."""
        wrappers: dict[str, Callable[[Any], Callable[..., Any]]] = {
            **dict.fromkeys(_OTHER_CALLS, self._locked),
            "transmit": lambda call: self._locked(self._transmit(radio, call)),
            "send_burst": lambda call: self._locked(self._send_burst(radio, call)),
            "mute": self._mute,
            "close": self._close,
        }
        for name, wrapper in wrappers.items():
            if hasattr(radio, name):
                setattr(radio, name, wrapper(getattr(radio, name)))

    def _locked(self, call: Callable[..., Any]) -> Callable[..., Any]:
        def locked(*arguments: Any, **named: Any) -> Any:
            with self._driver:
                if self.cause:
                    raise RunFault(self.cause)
                return call(*arguments, **named)

        return locked

    def _admit(self, radio: Radio, gain_db: float, duration_s: float) -> float:
        self.limits.check_gain(gain_db)
        if not self._on_for_s() + duration_s <= self.limits.max_on_s:
            self.cause = self._too_long()
            raise RunFault(self.cause)
        gain_db = radio.info.tx_gains.nearest(gain_db)
        self._set_on_air(True)
        return gain_db

    def _transmit(self, radio: Radio, call: Callable[..., float]) -> Callable[..., float]:
        def transmit(gain_db: float, slot: int) -> float:
            return call(self._admit(radio, gain_db, 0.0), slot)

        return transmit

    def _send_burst(self, radio: Radio, call: Callable[..., float]) -> Callable[..., float]:
        def send_burst(gain_db: float, start_s: float, duration_s: float) -> float:
            return call(self._admit(radio, gain_db, duration_s), start_s, duration_s)

        return send_burst

    def _mute(self, call: Callable[[], None]) -> Callable[[], None]:
        def mute() -> None:
            with self._driver:
                try:
                    call()
                except SlotVoided:
                    self._set_on_air(False)
                    raise
                self._set_on_air(False)

        return mute

    def _close(self, call: Callable[[], None]) -> Callable[[], None]:
        def close() -> None:
            with self._driver:
                muted = False
                try:
                    call()
                    muted = True
                finally:
                    with self._telling:
                        watcher, self._supervisor, self._radio = self._supervisor, None, None
                    if watcher:
                        self.left_on = not watcher.close(muted)
                    self._set_on_air(False)

        return close
