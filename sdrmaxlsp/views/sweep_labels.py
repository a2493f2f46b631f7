"""Short names for the rows of a sweep's summary, which mention only what tells them apart."""

from collections.abc import Sequence

from sdrmaxlsp.jobs.sweep.table import Row, Tables

_WORDS = {"duplex": "{} duplex", "power": "{} power", "constants": "{}", "links": "{} links"}
_DEFAULTS = {"duplex": "half", "power": "fixed"}


def contender_names(tables: Tables) -> list[str]:
    """The protocol, and each variant or parameter that is not the default."""
    axes = [axis for axis in tables.axes if axis in (*_DEFAULTS, "constants") or "set." in axis]
    return [_name(row, "protocol", axes) for row in tables.summary]


def scene_names(tables: Tables, with_links: bool = True) -> list[str]:
    """The layout, and its size and settings where they vary."""
    tabled = [axis for axis in tables.axes if axis.startswith(("layout.", "channel.", "sim."))]
    names = []
    seen: dict[tuple[str, str], set[object]] = {}
    for row in tables.summary:
        for axis in ("links", "drawn", *tabled):
            seen.setdefault((row["layout"], axis), set()).add(row[axis])
    for row in tables.summary:
        varying = [axis for axis in ("drawn", *tabled) if len(seen[row["layout"], axis]) > 1]
        names.append(_name(row, "layout", ["links"] * with_links + varying))
    return names


def _name(row: Row, head: str, axes: Sequence[str]) -> str:
    parts = [row[head]]
    for axis in axes:
        if (value := row[axis]) not in (None, "", _DEFAULTS.get(axis)):
            text = f"{value:.12g}" if isinstance(value, float) else str(value)
            key = axis.rpartition(".")[2]
            parts.append(_WORDS[axis].format(text) if axis in _WORDS else f"{key}={text}")
    return ", ".join(parts)
