"""Readings of power against distance, from a table of node pairs and one of positions."""

import math
from pathlib import Path
from typing import cast

from calibration.errors import InputError
from calibration.files.records import Column, read_records
from calibration.readings import Readings

MAX_PAIRS = 4_000_000

_NODES = (
    Column("node", "text"),
    Column("x_m", "metres"),
    Column("y_m", "metres"),
    Column("z_m", "metres", required=False),
)
_PAIRS = (
    Column("tx", "text"),
    Column("rx", "text"),
    Column("rss_dbm", "dbm", may_be_empty=True),
    Column("floor_dbm", "dbm", required=False, may_be_empty=True),
)


def read_pairs(path: Path, nodes_path: Path, encoding: str | None = None) -> Readings:
    """One reading per row. A pair that has no row, or an empty one, was tried and not heard."""
    nodes = read_records(nodes_path, _NODES, encoding=encoding)
    positions: dict[str, list[float]] = {}
    for row, line in zip(nodes.rows, nodes.lines, strict=True):
        if (name := str(row["node"])) in positions:
            raise InputError(f"{nodes_path}, line {line}: node {name!r} is listed twice; keep one")
        positions[name] = [cast(float, row[axis] or 0.0) for axis in ("x_m", "y_m", "z_m")]

    pairs = read_records(path, _PAIRS, encoding=encoding, names=positions)
    found = Readings(str(path), notes=[*nodes.notes, *pairs.notes])
    found.notes.append(f"distance: between the positions in {nodes_path}")
    found.state_floors([cast(float | None, row["floor_dbm"]) for row in pairs.rows])
    listed = set()
    for row, line in zip(pairs.rows, pairs.lines, strict=True):
        tx, rx = str(row["tx"]), str(row["rx"])
        listed.add((tx, rx))
        if unknown := [name for name in (tx, rx) if name not in positions]:
            found.skip(f"node {unknown[0]!r} has no position in {nodes_path}", line)
        elif not 0 < (distance_m := math.dist(positions[tx], positions[rx])) < math.inf:
            found.skip("the distance is not above zero", line)
        elif row["rss_dbm"] is None and row["floor_dbm"] is not None:
            found.add(distance_m, cast(float, row["floor_dbm"]), line, at_most=True)
        elif row["rss_dbm"] is None:
            found.unheard_m.append(distance_m)
            found.unheard_lines.append(line)
        else:
            found.add(distance_m, cast(float, row["rss_dbm"]), line)

    # A node that never sends, or never hears, was more likely off than out of range.
    senders = sorted({tx for tx, _ in listed} & positions.keys())
    hearers = sorted({rx for _, rx in listed} & positions.keys())
    if len(senders) * len(hearers) > MAX_PAIRS:
        raise InputError(f"{path}: over the limit of {MAX_PAIRS:,} pairs; fit a part of the room")
    if absent := len(positions) - len({*senders, *hearers}):
        found.notes.append(f"{absent} of the nodes are in no pair, and do not count as unheard")
    if not any((rx, tx) in listed for tx, rx in listed if tx != rx):
        found.notes.append("each pair is listed one way only, so the other way is not unheard")
        listed |= {(rx, tx) for tx, rx in listed}
    for tx in senders:
        for rx in hearers:
            if (tx, rx) not in listed and (apart_m := math.dist(positions[tx], positions[rx])) > 0:
                found.unheard_m.append(apart_m)
    return found
