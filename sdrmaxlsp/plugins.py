"""Radios, protocols and back ends are found by entry point, ours like anyone else's."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from sdrmaxlsp.errors import InputError


@cache
def installed(kind: str) -> dict[str, EntryPoint]:
    """The entry points of the group ``sdrmaxlsp.<kind>``, by name."""
    return {point.name: point for point in entry_points(group=f"sdrmaxlsp.{kind}")}


def load_plugin(kind: str, name: str) -> Any:
    """The object behind one entry point."""
    points = installed(kind)
    if name not in points:
        known = ", ".join(sorted(points)) or "none; install sdrmaxlsp with pip"
        own = "; give your own as FILE.py" if kind == "protocols" else ""
        raise InputError(f"{name!r} is not one of the installed {kind}: {known}{own}")
    try:
        return points[name].load()
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"{name!r} is installed as {points[name].value}, which does not load: {error}; "
            "reinstall the package that provides it"
        ) from error
