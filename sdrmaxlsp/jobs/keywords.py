"""Takes a job's keywords as loosely as Python users give them."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from sdrmaxlsp.errors import InputError

File = str | os.PathLike[str]


def listed(given: object) -> list[Any]:
    """One value, several or None, as a list."""
    if isinstance(given, Iterable) and not isinstance(given, str | dict):
        return list(given)
    return [] if given is None else [given]


def optional_path(given: File | None) -> Path | None:
    return None if given is None else Path(given)


def check_choice(keyword: str, given: object, *choices: object) -> None:
    if given not in choices:
        known = ", ".join(str(choice) for choice in choices if choice is not None)
        raise InputError(f"{keyword} cannot be {given!r}; use one of: {known}")
