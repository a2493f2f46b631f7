"""The terminal, for text that may hold users' words."""

from rich.console import Console
from rich.text import Text

from sdrmaxlsp.text import printable


def plain(text: str, style: str = "") -> Text:
    """Text that is shown as it is, never taken for markup or control codes."""
    return Text(printable(text), style=style)


def make_console(stderr: bool = False) -> Console:
    """A console that does not fold lines when its output is piped."""
    console = Console(stderr=stderr, highlight=False, force_jupyter=False)
    if not console.is_terminal:
        console.width = 200
    return console
