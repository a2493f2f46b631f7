"""The time on the air: the wall's on real radios, and a count of slots on simulated ones."""

import time
from collections.abc import Callable

from sdrmaxlsp.model.layout import Floats

Foresight = Callable[[list[tuple[int, int]], dict[int, float], float, float], tuple[Floats, Floats]]
"""From links' ends, senders' gains, a start and a duration, to each link's signal and its
interference plus noise, at even steps through that time."""


class AirClock:
    """Real radios need nothing from it, so this base only reads the wall's time."""

    eventful = True
    """False if the air is known to have nothing on it but the testbed, and never to change."""
    replays = False
    """Whether it is a simulated air that follows recordings."""

    foresee: Foresight | None = None
    """Only the power-level simulator has it. It judges a schedule, and no node ever sees it."""

    def __init__(self) -> None:
        self._began = time.monotonic()

    @property
    def now_s(self) -> float:
        return time.monotonic() - self._began

    def tick(self, least_s: float = 0.0) -> None:
        """A slot or a measurement goes on the air, and lasts at least this long."""

    def idle(self, slots: int, least_s: float) -> None:
        """These slots were silent, and count all the same."""

    def flow(self, slot_s: float) -> None:
        """Timed slots of this length are about to run. ``tick`` follows for each that stood."""

    def pause(self, seconds: float) -> None:
        """Let this much time pass."""
        time.sleep(max(seconds, 0.0))


class SimClock(AirClock):
    """Tells a simulated air its time, so that one seed meets one stretch of the recordings."""

    def __init__(
        self, start_s: float, slot_s: float, tell: Callable[[float, float], None] | None
    ) -> None:
        """``tell`` gets the time and how fast it runs. It is None for an air that is still."""
        self.eventful = self.replays = tell is not None
        self._next_s, self._slot_s, self._tell = start_s, slot_s, tell

    @property
    def now_s(self) -> float:
        return self._next_s

    def tick(self, least_s: float = 0.0) -> None:
        if self._tell:
            self._tell(self._next_s, 0.0)
        self._next_s += max(self._slot_s, least_s)

    def idle(self, slots: int, least_s: float) -> None:
        self._next_s += slots * max(self._slot_s, least_s)

    def flow(self, slot_s: float) -> None:
        if self._tell:
            self._tell(self._next_s, self._slot_s / slot_s)

    def pause(self, seconds: float) -> None:
        self._next_s += max(seconds, 0.0)
