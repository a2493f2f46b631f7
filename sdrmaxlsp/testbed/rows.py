"""Reads and checks a testbed's nodes, links and measured powers, inline or from tables."""

import math
import os
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from sdrmaxlsp.backends import is_simulated
from sdrmaxlsp.calibration.degrees import look_like_degrees
from sdrmaxlsp.calibration.files.pairs import (
    LAT,
    LON,
    RX,
    TX,
    PairTable,
    read_pair_table,
    unused_degrees,
)
from sdrmaxlsp.calibration.files.reader.grid import HEADER_ROWS, read_grids
from sdrmaxlsp.calibration.files.records import Column, header_test, read_records, respeller
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.classes import GIVE_POSITIONS
from sdrmaxlsp.model.layout import Floats, Link, Node
from sdrmaxlsp.model.options import check_table
from sdrmaxlsp.plugins import installed
from sdrmaxlsp.testbed.definition import MAX_LINKS, MAX_MEASURED_NODES, MAX_NODES, SimSettings
from sdrmaxlsp.testbed.places import Places
from sdrmaxlsp.text import some, suggest

_NAME = Column("node", "text", aliases=("name", "id"))
_METRES = Column("x_m", "metres"), Column("y_m", "metres")
_DEGREES = LAT, LON
_SETTINGS = (
    Column("z_m", "metres", required=False, may_be_empty=True),
    *(
        Column(name, "text", required=False, may_be_empty=True)
        for name in ("radio", "address", "serial", "agent")
    ),
    Column("tx_gain_db", "number", required=False, may_be_empty=True),
    Column("rx_gain_db", "number", required=False, may_be_empty=True),
)
LINK_COLUMNS = (
    Column("link", "text", aliases=("name", "id")),
    TX,
    RX,
    *(Column(name, "number", required=False, may_be_empty=True) for name in ("weight", "rate")),
)
_CHANNEL_NAMES = tuple(
    name + unit for unit in ("_hz", "", "_mhz") for name in ("channel", "frequency", "freq")
)
"""A column in another unit is read too, so that it is refused and not passed over."""
_CHANNEL = Column("channel_hz", "number", False, _CHANNEL_NAMES, may_be_empty=True)

SAME_HZ = 1e3
"""Frequencies this near name one channel."""
_NEAREST_M = 1e-6
_ONE_DEVICE = (
    ". Two channels of one device cannot be two nodes: only one process can open it, and they "
    "leak into each other inside it"
)
_FARTHEST_M = 1e9
_WIDEST_MAP_M = 1e6
"""Within this of its origin, the flat map of a testbed in degrees is right to 0.5%."""

Place = Callable[[str], str]


@dataclass
class RowReader:
    """Reads the tables of one testbed, and gathers what the table reader had to assume."""

    folder: Path
    places: Places
    notes: list[str] = field(default_factory=list)

    def path(self, name: str) -> Path:
        """The path of something that the testbed names."""
        # Unlike pathlib, os.path does not raise on an unknown ~user or a name that is too long.
        name = name.strip().replace("\\", "/").replace("\0", "\ufffd")
        return self.folder / os.path.expanduser(name)  # noqa: PTH111

    def file(self, name: str, place: str) -> Path:
        """The same, for a file that must exist."""
        path = self.path(name)
        if any(escape in name for escape in "\b\t\n\f\r"):
            raise InputError(
                f"{place}: a backslash in {name!r} began an escape; write the path with /"
            )
        if not os.path.isfile(path):  # noqa: PTH113
            raise InputError(
                f"{place}: there is no file {path}; paths are relative to the testbed file"
            )
        return path

    def nodes(self, given: object, measured: bool = False) -> list[Node]:
        """Simulated nodes need coordinates, unless their room is ``measured``."""
        nodes: dict[str, Node] = {}
        spots: dict[tuple[int, ...], str] = {}
        devices: dict[tuple[str, str], str] = {}
        first: Node | None = None
        unplaced: dict[str, str] = {}
        named = isinstance(given, str) and self.file(given, self.places.of("")("nodes"))
        for row, place in self._rows(
            given, "node", node_columns(named) if named else (), MAX_NODES
        ):
            node = check_table(row, Node, place)
            if node.radio not in installed("radios"):
                typed = unicodedata.normalize("NFKC", node.radio).lower()
                node = msgspec.structs.replace(
                    node, radio=typed if typed in installed("radios") else node.radio
                )
            if node.name in nodes:
                raise InputError(f"{place('node')}: duplicate node name {node.name!r}; rename one")
            _check_coordinates(node, first or node, place(""))
            if node.position_m:
                first = first or node
                spot = tuple(round(value / _NEAREST_M) for value in node.position_m)
                if (other := spots.setdefault(spot, node.name)) != node.name:
                    raise InputError(
                        f"{place('')}: nodes {other} and {node.name} are at the same position, "
                        f"{node.degrees or node.position_m}; give each its own"
                    )
            else:
                unplaced[node.name] = place("")
            if node.radio not in installed("radios"):
                raise InputError(
                    f"{place('radio')}: node {node.name} has unknown radio {node.radio!r}; "
                    + suggest(node.radio, installed("radios"))
                )
            for key in ("agent", "serial", "address"):
                # An address is local to its agent's host, so only local ones can clash.
                value = "" if key == "address" and node.agent else getattr(node, key)
                shared = key == "address" and node.serial
                if (
                    value
                    and not shared
                    and devices.setdefault((key, value), node.name) != node.name
                ):
                    raise InputError(
                        f"{place(key)}: nodes {devices[key, value]} and {node.name} have the "
                        f"same {key}, {value}; give each its own"
                        + ("" if key == "agent" else _ONE_DEVICE)
                    )
            nodes[node.name] = node
        if unplaced and not measured and all(is_simulated(node.radio) for node in nodes.values()):
            raise InputError(
                f"node {some(unplaced)} has no coordinates",
                remedy=f"{GIVE_POSITIONS}, or name a measured matrix as [sim] rss",
                place=next(iter(unplaced.values())),
            )
        flat = [n.position_m for n in nodes.values() if n.position_m and not n.degrees]
        if look_like_degrees([at[0] for at in flat], [at[1] for at in flat]):
            self.notes.append(
                "the nodes' x and y were read as metres, and look like degrees; if they are, call "
                "them lon and lat"
            )
        if named and flat and any("ignored the column" in note for note in self.notes):
            self.notes += unused_degrees(named, flat)
        if unplaced and first:
            self.notes.append(f"node {some(unplaced)} has no coordinates, so no length is used")
        return list(nodes.values())

    def links(
        self, given: object, index: Mapping[str, int], channels_hz: Sequence[float] = ()
    ) -> list[Link]:
        if given == "all" and not self.path("all").is_file():
            given = self._every_pair(index)
        links: dict[str, Link] = {}
        respell = respeller(index)
        columns = (*LINK_COLUMNS, _CHANNEL) if channels_hz else LINK_COLUMNS
        for row, place in self._rows(given, "link", columns, MAX_LINKS, index):
            link = check_table(row, Link, place)
            link = msgspec.structs.replace(link, tx=respell(link.tx), rx=respell(link.rx))
            if link.name in links:
                raise InputError(f"{place('link')}: duplicate link name {link.name!r}; rename one")
            for key, name in (("tx", link.tx), ("rx", link.rx)):
                if name not in index:
                    raise InputError(
                        f"{place(key)}: link {link.name} names unknown node {name!r}; "
                        + suggest(name, index)
                    )
            if link.tx == link.rx:
                raise InputError(
                    f"{place('rx')}: link {link.name} goes from node {link.tx} to itself; "
                    "give it another receiver"
                )
            if link.channel_hz is not None:
                channel_hz = listed_channel(link, channels_hz, place("channel_hz"))
                link = msgspec.structs.replace(link, channel_hz=channel_hz)
            links[link.name] = link
        return list(links.values())

    def _every_pair(self, names: Mapping[str, int]) -> list[dict[str, str]]:
        if (count := len(names) * (len(names) - 1)) > MAX_LINKS:
            raise InputError(
                f"{self.places.of('')('links')}: {len(names)} nodes make {count} links, over the "
                f"limit of {MAX_LINKS}; list the links that you want"
            )
        joint = "_to_" if any("-" in name for name in names) else "-"
        return [{"link": a + joint + b, "tx": a, "rx": b} for a in names for b in names if a != b]

    def pair_table(
        self, sim: SimSettings, index: Mapping[str, int], by_channel: bool = False
    ) -> PairTable:
        """The rows of ``[sim] rss``."""
        place = self.places.of("sim")("rss")
        if len(index) > MAX_MEASURED_NODES:
            raise InputError(
                f"{place}: a measured matrix may have {MAX_MEASURED_NODES} nodes, not "
                f"{len(index)}; use the path-loss law, or fewer nodes"
            )
        path = self.file(sim.rss, place)
        keys = '[sim] rss_senders = "columns"', "[sim] rss_sheet"
        table = read_pair_table(
            path,
            list(index),
            senders=sim.rss_senders,
            sheet=sim.rss_sheet,
            options=keys,
            by_channel=by_channel,
        )
        self.notes += table.notes
        return table

    def matrix(self, table: PairTable, index: Mapping[str, int], where: str = "") -> Floats:
        """The table's powers in mW. A pair's repeats are averaged in dB.

        A pair that is marked as not measured, or lies outside a rectangular matrix, is NaN.
        """
        path = table.path
        readings: dict[tuple[int, int], list[float]] = {}
        for tx, rx, rss_dbm, _, _, line, _ in table.pairs:
            for node in (tx, rx):
                if node not in index:
                    raise InputError(
                        f"{path}, line {line}: unknown node {node!r}; {suggest(node, index)}"
                    )
            if rss_dbm is None:
                continue
            if tx == rx:
                raise InputError(f"{path}, line {line}: node {tx} to itself; remove the row")
            if abs(rss_dbm) > 300:
                raise InputError(f"{path}, line {line}: {rss_dbm} is no power in dBm; mend it")
            readings.setdefault((index[tx], index[rx]), []).append(rss_dbm)
        if not readings:
            raise InputError(f"{path}: no pair has a power{where}; run `sdrmaxlsp survey` again")
        matrix = np.zeros((len(index), len(index)))
        senders = {index[pair.tx] for pair in table.pairs}
        receivers = {index[pair.rx] for pair in table.pairs}
        if table.is_matrix and senders != receivers:
            matrix[~np.eye(len(index), dtype=bool)] = np.nan
            matrix[np.ix_([*senders], [*receivers])] = 0
            self.notes.append(f"{path.name}: the pairs outside the matrix are not measured")
        for tx, rx in table.unmeasured:
            if {tx, rx} <= index.keys():
                matrix[index[tx], index[rx]] = np.nan
        for pair, values in readings.items():
            matrix[pair] = math.pow(10, sum(values) / len(values) / 10)
        if repeated := sum(len(values) > 1 for values in readings.values()):
            self.notes.append(
                f"{path.name}: {repeated} pairs stand more than once{where}; used their mean"
            )
        pairs = len(index) * (len(index) - 1)
        if missing := pairs - np.count_nonzero(matrix):
            self.notes.append(
                f"{path.name}: {missing} of {pairs} pairs are missing{where}, and carry no power"
            )
        return matrix

    def _rows(
        self,
        given: object,
        noun: str,
        columns: Sequence[Column],
        most: int,
        names: Iterable[str] = (),
    ) -> list[tuple[object, Place]]:
        """Each row as a table, with its place. ``given`` is a file name, a list or a table."""
        key = f"{noun}s"
        where = self.places.of("")(key)
        rows: list[tuple[object, Place]]
        if isinstance(given, str):
            path = self.file(given, where)
            records = read_records(path, columns, names=names)
            self.notes += records.notes
            where = str(path)
            rows = [
                ({k: v for k, v in row.items() if v is not None}, _at(f"{path}, line {line}"))
                for row, line in zip(records.rows, records.lines, strict=True)
            ]
        elif isinstance(given, Mapping):
            rows = [
                (_tidy(row, noun, name), self.places.of(f"{key}.{name}"))
                for name, row in given.items()
            ]
        elif isinstance(given, list | tuple):
            rows = [
                (_tidy(row, noun), self.places.of(f"{key}.{number}", f"{noun} number {number}"))
                for number, row in enumerate(given, 1)
            ]
        else:
            raise InputError(f'{where}: {key} must be a file name, as "{key}.csv", or tables')
        if len(rows) > most:
            raise InputError(f"{where}: {len(rows)} {key} are over the limit of {most}; use fewer")
        return rows


def listed_channel(link: Link, channels_hz: Sequence[float], place: str) -> float:
    """The one of ``frequencies_hz`` that a link's ``channel_hz`` names."""
    given_hz = link.channel_hz or 0.0
    if near_hz := [hz for hz in channels_hz if abs(hz - given_hz) <= SAME_HZ]:
        return min(near_hz, key=lambda hz: abs(hz - given_hz))
    listed = some((f"{hz / 1e6:.10g}e6" for hz in channels_hz), 16)
    raise InputError(
        f"link {link.name} has channel_hz {given_hz:.10g}, which frequencies_hz does not list",
        remedy=f"write one of {listed}, in hertz, or leave it empty"
        if listed
        else "list the channels as [radio] frequencies_hz, or leave channel_hz out",
        place=place,
    )


def node_columns(path: Path) -> tuple[Column, ...]:
    """The columns of this table of nodes: with metres, with degrees, or with no coordinates."""
    half: tuple[Column, ...] = ()
    for axes in (_METRES, _DEGREES):
        is_header = header_test([_NAME, *axes])
        rows = [r for grid in read_grids(path, is_header).values() for r in grid.rows[:HEADER_ROWS]]
        if any(map(is_header, rows)):
            if not _left_blank(path, axes):
                return _NAME, *axes, *_SETTINGS
        elif any(any(map(header_test([axis]), rows)) for axis in axes):
            half = half or axes  # The reader then names the column that is missing.
    return _NAME, *half, *_SETTINGS


def _left_blank(path: Path, axes: Sequence[Column]) -> bool:
    """Whether these columns are there, but empty from top to bottom."""
    cells = [replace(axis, may_be_empty=True) for axis in axes]
    try:
        rows = read_records(path, [_NAME, *cells]).rows
    except InputError:
        return False
    return bool(rows) and all(row[axis.name] is None for row in rows for axis in axes)


def _check_coordinates(node: Node, first: Node, place: str) -> None:
    """A node has one whole kind of coordinates or none, and the same kind as the ``first``."""
    given = [key for key in ("x_m", "y_m", "lat", "lon") if getattr(node, key) is not None]
    if len(given) == 1:
        missing = {"x_m": "y_m", "y_m": "x_m", "lat": "lon", "lon": "lat"}[given[0]]
        raise InputError(f"{place}: {missing} is missing; add it")
    if given not in ([], ["x_m", "y_m"], ["lat", "lon"]):
        raise InputError(f"{place}: node {node.name} has {', '.join(given)}; {GIVE_POSITIONS}")
    if not node.position_m:
        return
    if bool(node.degrees) != bool(first.degrees):
        raise InputError(
            f"{place}: of nodes {first.name} and {node.name}, one is in metres and one in degrees; "
            "give all nodes the same kind of coordinates"
        )
    if max(map(abs, node.position_m)) > _FARTHEST_M:
        raise InputError(f"{place}: node {node.name} is too far away; give metres")
    if node.degrees and (apart_m := node.distance_m(first) or 0.0) > _WIDEST_MAP_M:
        raise InputError(
            f"{place}: node {node.name} is {apart_m / 1e3:,.0f} km from node {first.name}; check "
            "that both have their lat and lon the right way round, in decimal degrees"
        )


def _at(place: str) -> Place:
    return lambda _: place


def _tidy(row: Any, noun: str, name: str | None = None) -> object:
    """Make an inline row read as the same row of a table would."""
    if not isinstance(row, Mapping):
        return row
    tidy = dict(row) if name is None else {noun: name, **row}
    if "name" in tidy and noun not in tidy:
        tidy[noun] = tidy.pop("name")
    for key in (noun, "tx", "rx", "serial", "radio", "address", "agent"):
        if type(tidy.get(key)) in (str, int):
            tidy[key] = unicodedata.normalize("NFC", str(tidy[key]).strip())
    return tidy
