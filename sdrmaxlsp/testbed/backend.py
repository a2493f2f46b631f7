"""What must exist before a testbed's radios can be opened: simulated air, or emulated devices."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from sdrmaxlsp.backends import HARDWARE, Traits
from sdrmaxlsp.controller.air_clock import AirClock
from sdrmaxlsp.model.units import Ladder
from sdrmaxlsp.plugins import load_plugin
from sdrmaxlsp.radio.bank import RadioBank, open_radio
from sdrmaxlsp.radio.base import Radio, RadioSpec

if TYPE_CHECKING:
    from sdrmaxlsp.testbed.definition import Testbed


class RadioLimits(NamedTuple):
    """What a make of radio can do at its gains. The defaults are for an unknown make."""

    range_db: float = 56.0
    """How far above its noise it clips. That is all that 12 bits hold."""
    leakage_snr_db: float = 45.0
    """How far above its noise it hears itself at data power."""
    gain_jitter_db: float = 0.1
    levels: Ladder = Ladder(-60.0, 10.0, 0.25)


class Backend:
    """Real radios need nothing, so this base does nothing. Back ends subclass it.

    A subclass is found in the entry-point group ``sdrmaxlsp.labs``. It sets up its air in
    ``__init__`` and rewrites ``specs`` (address, serial, gains) to point at it. The radios may
    then be opened with ``open_bank`` or, after ``share``, from ``specs`` in any local process.
    All that the rest of the program knows of it is in ``traits``.
    """

    traits: ClassVar[Traits] = Traits()

    def __init__(self, testbed: Testbed, specs: Sequence[RadioSpec], seed: int) -> None:
        self.specs = list(specs)
        self.environment: dict[str, str] = {}
        """Variables that a process needs before it opens one of these radios."""

    @classmethod
    def tx_shifts_db(cls, testbed: Testbed, specs: Sequence[RadioSpec]) -> dict[str, float]:
        """How much stronger than the testbed says each node would be heard on this air."""
        return {}

    @classmethod
    def radio_limits(cls, testbed: Testbed, specs: Sequence[RadioSpec]) -> dict[str, RadioLimits]:
        """The nominal limits of those of these nodes whose make it knows."""
        return {}

    def clock(self) -> AirClock:
        """The time on this air, from the start of a job."""
        return AirClock()

    def share(self) -> None:
        """Make ``specs`` usable by other processes, if they are not already."""

    def open_bank(self, opener: Callable[[RadioSpec], Radio] = open_radio) -> RadioBank:
        """Open all of the radios in this process, each device through ``opener``."""
        return RadioBank.open(self.specs, opener)

    def close(self) -> None:
        """Stop and remove whatever was set up."""


def backend_class(name: str) -> type[Backend]:
    return Backend if name == HARDWARE else load_plugin("labs", name)
