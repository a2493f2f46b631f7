"""True time on the emulated air: real time that can wait for a host which the machine held up.

Hardware gives each radio a host with time to spare. An emulation shares a few cores among all
of them, so a device may stop the clock for everyone, for a while, until its host catches up.
"""

import math
import threading
import time
from collections.abc import Hashable

_SHORTEST_SLEEP_S = 3e-4


class ElasticClock:
    """Equal to ``time.monotonic`` until it is first held. It never runs faster than that."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._now_s = self._real_s = time.monotonic()
        self._holds: dict[Hashable, tuple[float, float]] = {}

    def now_s(self) -> float:
        with self._lock:
            real_s = time.monotonic()
            limit_s = min(
                (at_s for at_s, expires_s in self._holds.values() if expires_s > real_s),
                default=math.inf,
            )
            self._now_s = max(self._now_s, min(self._now_s + real_s - self._real_s, limit_s))
            self._real_s = real_s
            return self._now_s

    def hold(self, holder: Hashable, at_s: float, patience_s: float) -> None:
        """Stop at ``at_s`` for up to ``patience_s`` of real time. Replaces the holder's last."""
        with self._lock:
            ahead_s = max(at_s - self.now_s(), 0)
            if patience_s > 0:
                self._holds[holder] = (at_s, self._real_s + ahead_s + patience_s)

    def release(self, holder: Hashable) -> None:
        with self._lock:
            self.now_s()
            self._holds.pop(holder, None)

    def nap(self, until_s: float) -> bool:
        """Sleep towards ``until_s``. False, at once, if that time has come."""
        left_s = until_s - self.now_s()
        if left_s > 0:
            time.sleep(max(left_s, _SHORTEST_SLEEP_S))
        return left_s > 0

    def wait_until(self, until_s: float) -> None:
        while self.nap(until_s):
            pass
