"""Keeps one radio within its limits, whoever asks, and mutes it when they are passed."""

import contextlib
import threading
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from msgspec.structs import replace

from sdrmaxlsp.agent import supervisor
from sdrmaxlsp.agent.limited_radio import limited
from sdrmaxlsp.agent.limits import Device, Limits
from sdrmaxlsp.errors import InputError, RunFault, SlotVoided
from sdrmaxlsp.radio.bank import RadioBank, open_radio
from sdrmaxlsp.radio.base import Radio, RadioSpec, cannot_retune, driver_class
from sdrmaxlsp.wire.settings import COOLING

T = TypeVar("T")
_DRIVER_WAIT_S = 0.1


class Limiter:
    """Once ``cause`` is set, the radio refuses everything but muting, until the next controller."""

    def __init__(self, device: Device, limits: Limits, keep_fds: Sequence[int] = ()) -> None:
        self.device, self.limits = device, limits
        self._asked = Limits()
        self.cause = ""
        self.on_air = False
        """True from just before keying until muting is confirmed."""
        self.left_on = False
        """The radio was lost while on the air, and has not been reached since."""
        self._keep_fds = keep_fds
        self._spec = device.spec()
        self._astray = False
        """A retune failed, so nobody knows where the transmitter is."""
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
        spec = self.device.pin(specs[0])
        return RadioBank({spec.index: self.open(spec, specs[0])}, [spec])

    def open(self, spec: RadioSpec, asked: RadioSpec | None = None) -> Radio:
        """The radio, wrapped. One that an agent was ``asked`` for gets a supervisor if need be."""
        self._asked = Limits.of_testbed(spec)
        retunes = len(spec.settings.channels_hz) > 1 and not spec.listen_only
        driver = driver_class(spec.driver)
        if retunes and driver is not Radio and not driver.can_retune():
            raise cannot_retune(spec.driver)
        with contextlib.ExitStack() as undo:
            # Before opening, because a Pluto that is retuned can send a burst.
            for limits in (self.limits, self._asked):
                limits.check_band(spec)
            watcher = None
            if asked and supervisor.silencer(spec.driver):
                watcher = supervisor.Supervisor(spec, self._keep_fds)
                undo.callback(watcher.close, muted=True)
            radio = undo.enter_context(open_radio(spec))
            for limits in (self.limits, self._asked):
                radio.info = limits.admit(spec, radio.info)
            if retunes and (words := driver.retuning_in_words(spec)):
                radio.info = replace(radio.info, notes=[*radio.info.notes, words])
            if asked:
                radio.info = self.device.check(asked, radio.info)
            if watcher:
                watcher.wait_until_ready()
            undo.pop_all()
        self._radio, self._supervisor, self.left_on = radio, watcher, False
        self._spec, self._astray = spec, False
        self._set_on_air(False)
        return limited(radio, self)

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
                        self.mute_radio(self._radio)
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
        return max(self._spent_s + (passed_s if self.on_air else -COOLING * passed_s), 0.0)

    def _too_long(self) -> str:
        return (
            f"it would transmit for more than its limit of {self.limits.max_on_s:g} s, "
            "so it was muted; raise the agent's --max-on-s, or max_on_s under [control]"
        )

    def _set_on_air(self, on_air: bool) -> None:
        with self._telling:
            self._spent_s, self._changed = self._on_for_s(), time.monotonic()
            self.on_air = on_air
            if self._supervisor:
                self._supervisor.tell(supervisor.ON if on_air else supervisor.OFF)

    def call(self, method: Callable[..., T], *arguments: object) -> T:
        """One call of the driver that puts nothing on the air."""
        with self._driver:
            if self.cause:
                raise RunFault(self.cause)
            return method(*arguments)

    def key(
        self,
        radio: Radio,
        method: Callable[..., float],
        gain_db: float,
        for_s: float,
        *more: object,
    ) -> float:
        """One call that transmits for ``for_s`` seconds or more, if the limits allow it."""
        with self._driver:
            if self.cause:
                raise RunFault(self.cause)
            if self._spec.listen_only:
                raise InputError("it was opened only to listen, so it does not transmit")
            if self._astray:
                raise RunFault("its last change of channel failed, so it does not transmit")
            for limits in (self.limits, self._asked):
                limits.check_gain(gain_db)
            if not self._on_for_s() + for_s <= self.limits.max_on_s:
                self.cause = self._too_long()
                raise RunFault(self.cause)
            self._set_on_air(True)
            return method(radio.info.tx_gains.nearest(gain_db), *more)

    def retune(self, radio: Radio, frequency_hz: float) -> float:
        """Mute, and move to one of the channels that passed the limits as the radio was opened."""
        with self._driver:
            if self._spec.listen_only or frequency_hz not in self._spec.settings.channels_hz:
                raise InputError(f"it was not opened to transmit at {frequency_hz / 1e6:g} MHz")
            if self.on_air:
                self.mute_radio(radio)
            self._astray = True
            got_hz = self.call(radio.retune, frequency_hz)
            for limits in (self.limits, self._asked):
                radio.info = limits.admit(self._spec, radio.info)
            self._astray = False
            return got_hz

    def mute_radio(self, radio: Radio) -> None:
        with self._driver:
            try:
                radio.mute()
            except SlotVoided:
                self._set_on_air(False)
                raise
            self._set_on_air(False)

    def muted(self) -> None:
        """The driver has muted the radio in the course of another call."""
        self._set_on_air(False)

    def close_radio(self, radio: Radio) -> None:
        with self._driver:
            muted = False
            try:
                radio.close()
                muted = True
            finally:
                with self._telling:
                    watcher, self._supervisor, self._radio = self._supervisor, None, None
                if watcher:
                    self.left_on = not watcher.close(muted)
                self._set_on_air(False)
