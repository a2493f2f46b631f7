"""How long a slot is, the packet that fills it, and how a run keeps to the wall's clock."""

import time
from collections.abc import Callable

from sdrmaxlsp.backends import traits_of
from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.controller.slots.tally import Tally
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.caller import place
from sdrmaxlsp.radio.modem.format import MODES, STURDIEST, PacketFormat, pick_format
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.text import suggest

AUTO = "auto"
_BARRIER_SHARE = 3 / 5
_TIMED_SHARE = 1 / 3
"""What a packet gets of a slot. The rest is for making, loading and decoding it, and for guards."""
_MOST_DEBT_SLOTS = 3
"""A simulator that was held up makes up for this many slots, and for no more."""


def simulated_slot_s(testbed: Testbed, backend: str, timed: bool) -> float | None:
    """None if slots take the wall's time, as on devices and in timed slots."""
    return None if timed or traits_of(backend).devices else testbed.sim.slot_s


def settle_mode(testbed: Testbed, backend: str, mode: str) -> tuple[str | None, list[str]]:
    """The mode to ask for, None for the fastest at β, and warnings."""
    beta_db = testbed.channel.beta_db
    if mode != AUTO and mode not in MODES:
        remedy = suggest(mode, [AUTO, *MODES])
        raise InputError(f"there is no mode {mode!r}", remedy=remedy, place=place("mode"))
    name = STURDIEST if mode == AUTO else mode
    if (needs_db := MODES[name].needs_db) <= beta_db:
        return None if mode == AUTO else mode, []
    which = f"the sturdiest mode, {name}," if name == STURDIEST else f"mode {name}"
    cause = f"{which} needs an SINR of {needs_db:g} dB, and β is {beta_db:g} dB"
    remedy = f"set [channel] beta_db to {needs_db:g} or more"
    if not traits_of(backend).samples:  # There β alone says whether a packet arrives.
        raise InputError(cause, remedy=remedy)
    return name, [f"{cause}, so links that meet β may lose packets; {remedy}"]


def format_for(testbed: Testbed, radios: Radios, mode: str | None, timed: bool) -> PacketFormat:
    """The longest packet for which a slot has room."""
    slot_s = testbed.control.slot_s
    if timed:
        clocked = [node for node, info in radios.infos.items() if info.has_clock]
        states = radios.inspect(dict.fromkeys(clocked, ("clock",))).values()
        lead_s = max((state.clock.lead_s for state in states if state.clock), default=0.0)
        room_s = max(slot_s - lead_s, 0.0) * _TIMED_SHARE
    else:
        room_s = testbed.sim.slot_s if radios.simulated else slot_s * _BARRIER_SHARE
    try:
        return pick_format(testbed.radio, testbed.channel.beta_db, room_s, mode)
    except InputError as error:
        remedy = "raise --slot-s, or [radio] sample_rate_hz"
        raise InputError(error.problem.cause, remedy=remedy) from None


class Pacer:
    """Ends a run ``seconds`` from now, and gives a slot ``least_s`` whenever it ``waits``."""

    def __init__(
        self,
        tally: Tally,
        seconds: float | None = None,
        least_s: float = 0.0,
        waits: Callable[[], bool] = lambda: True,
    ) -> None:
        self._tally, self._seconds, self._least_s, self._waits = tally, seconds, least_s, waits
        self._began_s = self._due_s = time.monotonic()
        self._slot = -1
        self.ran_out = False
        if seconds or least_s:
            tally.before = self._before

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self._began_s

    def _before(self, slot: int) -> None:
        """A simulator plays a slot in no time, so it does that when the slot ends."""
        if slot <= self._slot or slot >= (self._tally.duration or 0):
            return
        now_s, least_s = time.monotonic(), self._least_s * self._waits()
        self._due_s += (slot - self._slot) * least_s
        self._due_s, self._slot = max(self._due_s, now_s - _MOST_DEBT_SLOTS * least_s), slot
        if self._seconds and max(self._due_s, now_s) > self._began_s + self._seconds + least_s / 2:
            self._tally.duration, self.ran_out = 0, True
        elif self._due_s > now_s:
            time.sleep(self._due_s - now_s)
