"""The failures that a unit has been told to show."""

import threading
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(slots=True)
class _Order:
    after: int
    times: int | None
    seconds: float


class Faults:
    """Faults by name. The device model gives each name its meaning."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._orders: dict[str, _Order] = {}
        self.watchers: list[Callable[[], None]] = []
        """Called after every order and every healing, for faults that act at once."""

    def order(self, name: str, after: int, times: int | None, seconds: float) -> None:
        """Let ``after`` chances pass, then fail ``times`` times, or with None until healed."""
        with self._changed:
            self._orders[name] = _Order(after, times, seconds)
        self._announce()

    def heal(self) -> None:
        """Withdraw all orders."""
        with self._changed:
            self._orders.clear()
        self._announce()

    def active(self, name: str) -> bool:
        """Whether this fault's next chance will strike."""
        order = self._orders.get(name)
        return order is not None and not order.after and order.times != 0

    def strikes(self, name: str) -> float | None:
        """Give a fault one chance. If it strikes, return the seconds that were ordered."""
        with self._changed:
            order = self._orders.get(name)
            if order is None or order.times == 0:
                return None
            if order.after:
                order.after -= 1
                return None
            if order.times is not None:
                order.times -= 1
            return order.seconds

    def hold(self, name: str) -> None:
        """Give a fault one chance, and if it strikes block until the unit is healed."""
        with self._changed:
            if self.strikes(name) is not None:
                self._changed.wait_for(lambda: name not in self._orders)

    def _announce(self) -> None:
        with self._changed:
            self._changed.notify_all()
        for watcher in self.watchers:
            watcher()
