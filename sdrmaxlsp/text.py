"""Users' words in messages."""

from collections.abc import Iterable
from difflib import get_close_matches


def printable(text: str) -> str:
    """``text`` with control characters spelled out, so that a name cannot steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def some(names: Iterable[str], most: int = 6) -> str:
    """A comma-separated list that stays short."""
    listed = list(names)
    more = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more


def rate_in_words(rate_bps: float) -> str:
    """Three digits, with the prefix that suits."""
    if rate_bps < 999.5:
        return f"{rate_bps:.0f} bit/s"
    return f"{rate_bps / 1e3:.3g} kb/s" if rate_bps < 999.5e3 else f"{rate_bps / 1e6:.3g} Mb/s"


def time_in_words(time_s: float) -> str:
    """Three digits, in milliseconds if it is under a second."""
    if time_s < 0.9995:
        return f"{1e3 * time_s:.3g} ms"
    return f"{time_s:.3g} s" if time_s < 100 else f"{time_s:,.0f} s"


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown ``word``: the nearest known one, or the list."""
    choices = list(known)
    close = get_close_matches(word, choices, n=1)
    return f"did you mean {close[0]!r}?" if close else f"use one of: {some(choices, 16) or 'none'}"


def in_mhz(frequencies_hz: Iterable[float]) -> str:
    """All of them, as "2405, 2425 and 2450 MHz"."""
    *first, last = (f"{hz / 1e6:.10g}" for hz in frequencies_hz)
    return f"{', '.join(first)}{' and ' * bool(first)}{last} MHz"
