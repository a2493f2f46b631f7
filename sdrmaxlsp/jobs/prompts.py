"""Talks to a person who carries radios about. It uses stderr, which ``--json`` leaves free."""

import sys

from sdrmaxlsp.text import printable


def say(text: str, end: str = "\n") -> None:
    print(printable(text), end=end, file=sys.stderr, flush=True)


def ask(prompt: str, at_end: str = "q") -> str:
    """The line that is typed. Ctrl-C counts as q, and the end of the input as ``at_end``."""
    say(prompt, end="")
    try:
        line = input() if sys.stdin else None
    except EOFError:
        line = None
    except (KeyboardInterrupt, UnicodeDecodeError):
        line, at_end = None, "q"
    if line is None or not sys.stdin.isatty():
        say("")
    return at_end if line is None else line
