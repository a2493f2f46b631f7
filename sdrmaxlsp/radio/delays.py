"""Lets a driver say beforehand that it will be slow, so that nobody takes it for frozen."""

import contextlib
import sys
from collections.abc import Callable, Iterator

Listener = Callable[[str, float], None]
"""Told the cause and the most seconds that it takes, and afterwards ``("", 0)``."""
_WORTH_SAYING_S = 30.0


def _show(cause: str, seconds: float) -> None:
    if seconds > _WORTH_SAYING_S:
        print(f"{cause}; this can take up to {seconds:.0f} s", file=sys.stderr)


listeners: list[Listener] = [_show]
"""Only the last is told. An agent adds its own, which tells the controller."""


@contextlib.contextmanager
def announced(cause: str, seconds: float) -> Iterator[None]:
    """Around a step of up to ``seconds``. It may hold the interpreter, so it is announced first."""
    listeners[-1](cause, seconds)
    try:
        yield
    finally:
        listeners[-1]("", 0)
