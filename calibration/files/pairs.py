"""Power between pairs of nodes: a row for each pair, a K7 trace, or a matrix."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, cast

from sdrmaxlsp.calibration.degrees import east_north_m, look_like_degrees, on_earth, rival_degrees
from sdrmaxlsp.calibration.errors import InputError
from sdrmaxlsp.calibration.files.reader.cells import MAX_DB, plain_number
from sdrmaxlsp.calibration.files.reader.grid import (
    HEADER_ROWS,
    Grid,
    choose_sheet,
    quote,
    read_grids,
)
from sdrmaxlsp.calibration.files.reader.headers import parse_heading
from sdrmaxlsp.calibration.files.reader.matrix import Senders, as_rows, bare_shape, find_axes
from sdrmaxlsp.calibration.files.reader.rivals import disagreements
from sdrmaxlsp.calibration.files.records import (
    Column,
    header_test,
    read_records,
    records_of,
    respeller,
)
from sdrmaxlsp.calibration.files.sources import list_files
from sdrmaxlsp.calibration.readings import Readings, TableOptions, pool

MAX_PAIRS = 4_000_000
NOT_MEASURED = "not measured"
"""The status of a pair that a survey left out."""

TX = Column("tx", "text", aliases=("sender", "from", "source", "src", "transmitter"))
RX = Column("rx", "text", aliases=("receiver", "to", "destination", "dst"))
PAIR_COLUMNS = (
    TX,
    RX,
    Column("rss_dbm", "dbm", may_be_empty=True),
    # A survey writes these too, and a trace has a channel. They may hold anything.
    *(
        Column(name, "text", required=False)
        for name in ("distance_m", "floor_dbm", "spread_db", "status", "channel")
    ),
)
_CHANNEL_WORDS = {"frequency", "freq", "channel", "ch", "hz", "khz", "mhz", "ghz"}
_FREQUENCY = Column("frequency_hz", "number", required=False, aliases=("freq_hz", "channel_hz"))
STAMP_COLUMNS = (
    *("tx_x_m", "tx_y_m", "tx_z_m", "tx_gain_db", "rx_gain_db", "frequency_mhz", "sample_rate_mhz"),
    *("noise_dbm", "calibration", "backend", "air", "date", "survey_format"),
)
_NODES = (
    Column("node", "text"),
    Column("x_m", "metres"),
    Column("y_m", "metres"),
    Column("z_m", "metres", required=False, may_be_empty=True),
)
_DRESSED = "{}", "{} deg", "{} degrees", "gps {}", "{} N", "{} E"
LAT, LON = (
    Column(words[0], "degrees", aliases=tuple(form.format(w) for w in words for form in _DRESSED))
    for words in (("lat", "latitude"), ("lon", "longitude", "lng", "long"))
)
_OUTDOOR_NODES = (_NODES[0], LAT, LON, _NODES[3])


class Pair(NamedTuple):
    tx: str
    rx: str
    rss_dbm: float | None
    floor_dbm: float | None
    distance_m: float | None
    line: int
    frequency_hz: float | None = None


@dataclass(frozen=True)
class PairTable:
    """The rows of a table of pairs, and whatever was assumed in reading it."""

    path: Path
    source: str
    pairs: list[Pair]
    notes: list[str]
    surveyed: bool
    """Whether ``sdrmaxlsp survey`` wrote it."""
    stamps: list[dict[str, str]]
    """The rows that say what a survey holds for: their ends, and their ``STAMP_COLUMNS``."""
    is_matrix: bool = False
    """A matrix has a cell for every pair that was tried, so the others are unmeasured."""
    warnings: Sequence[str] = ()
    left_out: Sequence[Pair] = ()
    """The rows that are marked as not measured. They are not among ``pairs``."""

    @property
    def unmeasured(self) -> list[tuple[str, str]]:
        return [(pair.tx, pair.rx) for pair in self.left_out]

    @property
    def frequencies_hz(self) -> set[float]:
        """Empty unless the table was read by channel, and has a column for that."""
        return {pair.frequency_hz for pair in self.pairs if pair.frequency_hz is not None}

    def at(self, frequencies_hz: Collection[float]) -> "PairTable":
        """Only the rows of these channels."""
        pairs, left_out = (
            [pair for pair in rows if pair.frequency_hz in frequencies_hz]
            for rows in (self.pairs, self.left_out)
        )
        return replace(self, pairs=pairs, left_out=left_out)


def read_pair_table(
    path: Path,
    names: Sequence[str],
    *,
    senders: Senders | None = None,
    sheet: str | None = None,
    about: TableOptions | None = None,
    options: tuple[str, ...] = ("--senders columns", "--sheet", ", or give --quantity loss"),
    by_channel: bool = False,
) -> PairTable:
    """Read pairs in any of their forms. A matrix without names follows the order of ``names``.

    ``options`` are how the user turns a matrix, chooses a sheet and, if they can, names a loss.
    """
    is_header = header_test(PAIR_COLUMNS)
    about = about or TableOptions()
    grids = read_grids(path, is_header, encoding=about.encoding, names=names)
    square = (len(names), len(names))
    listed = {n: g for n, g in grids.items() if holds_pairs(g, names) or bare_shape(g) == square}
    remedy = f"choose one with {options[1]}"
    grid = grids[choose_sheet(path, grids if sheet else listed or grids, is_header, sheet, remedy)]
    listing = any(map(is_header, grid.rows[:HEADER_ROWS]))
    respell = respeller(names)
    matrix = None if listing else as_rows(grid, names, respell, senders, options[0])
    grid = matrix or grid
    # A survey of several channels is never pooled unawares.
    by_channel |= any({"survey_format", _FREQUENCY.name} <= {*r} for r in grid.rows[:HEADER_ROWS])
    columns = (*PAIR_COLUMNS, _FREQUENCY) if by_channel else PAIR_COLUMNS
    records = records_of(grid, columns, unread=STAMP_COLUMNS)
    pairs, notes = [], records.notes
    for row, line in zip(records.rows, records.lines, strict=True):
        tx, rx = respell(str(row["tx"])), respell(str(row["rx"]))
        floor_dbm, distance_m = (plain_number(row[key]) for key in ("floor_dbm", "distance_m"))
        floor_dbm = floor_dbm if floor_dbm and abs(floor_dbm) <= MAX_DB else None
        rss_dbm = None if row["rss_dbm"] in about.missing_codes else row["rss_dbm"]
        hz = cast(float | None, row.get("frequency_hz"))
        pairs.append(Pair(tx, rx, cast(float | None, rss_dbm), floor_dbm, distance_m, line, hz))
    powers = [pair.rss_dbm for pair in pairs if pair.rss_dbm is not None]
    if about.quantity == "loss" and sum(powers) > 0:
        pairs = [pair._replace(rss_dbm=pair.rss_dbm and -pair.rss_dbm) for pair in pairs]
        notes.append(f"{grid.source}: path loss, fitted as a gain")
    elif matrix and powers and min(powers) >= 0 and not about.quantity:
        raise InputError(
            f"{grid.source}: no value is negative, so these look like linear gains or path "
            f"losses; save the received power in dBm{''.join(options[2:])}"
        )
    if senders and not matrix:
        raise InputError(f"{grid.source}: it is no matrix to turn; leave out {options[0]}")
    channels = {str(row["channel"]) for row in records.rows}
    if by_channel and pairs and pairs[0].frequency_hz is None:
        _refuse_other_units(grid, records.header, records.grid_rows)
    if len(channels) > 1 and not (pairs and pairs[0].frequency_hz):
        notes.append(f"{grid.source}: pooled the channels {quote(sorted(channels))}")
    places = {
        name.lower(): i for i, name in enumerate(records.header) if name.lower() in STAMP_COLUMNS
    }
    stamps = []
    if "survey_format" in places:
        for pair, i in zip(pairs, records.grid_rows, strict=True):
            if grid.column([i], places["survey_format"])[0]:
                cells = {name: grid.column([i], place)[0] for name, place in places.items()}
                stamps.append(cells | {"tx": pair.tx, "rx": pair.rx})
    surveyed = all(any(row[key] for row in records.rows) for key in ("status", "floor_dbm"))
    rivals = disagreements(grid, records.grid_rows, records.header, [records.places["rss_dbm"]])
    warnings = [f"{grid.source}: {text}; check which is right" for text in rivals]
    left_out = [
        str(row["status"]).lower() == NOT_MEASURED and row["rss_dbm"] is None
        for row in records.rows
    ]
    unmeasured = [pair for pair, out in zip(pairs, left_out, strict=True) if out]
    pairs = [pair for pair, out in zip(pairs, left_out, strict=True) if not out]
    return PairTable(
        path, grid.source, pairs, notes, surveyed, stamps, bool(matrix), warnings, unmeasured
    )


def _refuse_other_units(grid: Grid, header: Sequence[str], rows: list[int]) -> None:
    """Channels that the table tells apart in another way must not be pooled into one room."""
    for place, heading in enumerate(header):
        named = _CHANNEL_WORDS & set(parse_heading(heading).words)
        if named and len(set(grid.column(rows, place)) - {""}) > 1:
            raise InputError(
                f"{grid.source}: its column {heading!r} tells channels apart; give them in hertz, "
                "in a column headed frequency_hz"
            )


def holds_pairs(grid: Grid, names: Sequence[str] = ()) -> bool:
    """Whether a table lists senders and receivers by name, as columns or as a matrix's axes."""
    listed = any(map(header_test(PAIR_COLUMNS), grid.rows[:HEADER_ROWS]))
    return listed or find_axes(grid, names) is not None


def read_pairs(
    paths: Path | Sequence[Path],
    nodes_path: Path,
    options: TableOptions | None = None,
    senders: Senders | None = None,
) -> Readings:
    """Readings against the distance between the positions in ``nodes_path``."""
    about = options or TableOptions()
    warnings: list[str] = []
    positions, notes = _read_positions(nodes_path, about.encoding, warnings)
    files = list_files([paths] if isinstance(paths, Path) else paths, warnings)
    tables = [
        read_pair_table(path, list(positions), senders=senders, sheet=sheet or None, about=about)
        for path in files
        for sheet in [*about.sheets] or [""]
        if len(files) == 1 or not (path.exists() and path.samefile(nodes_path))
    ]
    found = pair_readings(tables, positions)
    found.notes[:0] = notes
    found.warnings += warnings
    found.unit = "dB" if about.quantity == "loss" else found.unit
    return found


def _read_positions(
    path: Path, encoding: str | None, warnings: list[str]
) -> tuple[dict[str, list[float]], list[str]]:
    """Each node's place in metres, from x and y or else from degrees, and notes."""
    in_metres, in_degrees = header_test(_NODES), header_test(_OUTDOOR_NODES)

    def is_header(row: list[str]) -> bool:
        return in_metres(row) or in_degrees(row)

    grids = read_grids(path, is_header, encoding=encoding)
    grid = grids[choose_sheet(path, grids, is_header)]
    top = grid.rows[:HEADER_ROWS]
    outdoors = any(map(in_degrees, top)) and not any(map(in_metres, top))
    columns = _OUTDOOR_NODES if outdoors else _NODES
    nodes = records_of(grid, columns)
    positions: dict[str, list[float]] = {}
    for row, line in zip(nodes.rows, nodes.lines, strict=True):
        if (name := str(row["node"])) in positions:
            raise InputError(f"{path}, line {line}: node {name!r} is listed twice; keep one")
        place = positions[name] = [cast(float, row[c.name] or 0.0) for c in columns[1:]]
        if outdoors and not (on_earth(place) and any(place[:2])):
            raise InputError(
                f"{path}, line {line}: node {name!r} is at {place[0]:g}, {place[1]:g}; give its "
                "latitude and longitude in decimal degrees"
            )
    places = list(positions.values())
    if outdoors:
        positions = {n: [*east_north_m(at, places[0]), at[2]] for n, at in positions.items()}
    elif not parse_heading(nodes.header[nodes.places["x_m"]]).unit and look_like_degrees(
        [at[0] for at in places], [at[1] for at in places]
    ):
        raise InputError(
            f"{path}: x and y look like degrees; head them lon and lat, or if they are metres, "
            "x_m and y_m"
        )
    warnings += [] if outdoors else unused_degrees(path, places, encoding)
    how = f"distance: between the positions in {path}" + ", which are in degrees" * outdoors
    return positions, [*nodes.notes, how]


def unused_degrees(
    path: Path, metres: Sequence[Sequence[float]], encoding: str | None = None
) -> list[str]:
    """A warning, if a table of nodes that was read in ``metres`` has degrees that disagree."""
    try:
        rows = read_records(path, [LAT, LON], encoding=encoding).rows
    except InputError:
        return []
    degrees = [(cast(float, row["lat"]), cast(float, row["lon"])) for row in rows]
    return [f"{path}: {text}" for text in rival_degrees(metres, degrees)]


def pair_readings(
    tables: Sequence[PairTable], positions: Mapping[str, Sequence[float]]
) -> Readings:
    """One reading per row. An empty row, or one that a list lacks, was tried and not heard."""
    parts, listed, tried = [], set[tuple[str, str]](), set()
    for table in tables:
        parts.append(part := Readings(table.source, notes=list(table.notes)))
        part.warnings += table.warnings
        listed.update(table.unmeasured)
        part.state_floors([pair.floor_dbm for pair in table.pairs])
        for tx, rx, rss_dbm, floor_dbm, _, line, _ in table.pairs:
            listed.add((tx, rx))
            if not table.is_matrix:
                tried.add((tx, rx))
            if unknown := [name for name in (tx, rx) if name not in positions]:
                part.skip(f"node {unknown[0]!r} has no position", line)
            elif not 0 < (distance_m := math.dist(positions[tx], positions[rx])) < math.inf:
                part.skip("the distance is not above zero", line)
            else:
                part.take(distance_m, rss_dbm, floor_dbm, line)
    found = pool(parts, tables[0].source + " and others")

    # A node that never sends, or never hears, was more likely off than out of range.
    senders = sorted({tx for tx, _ in tried} & positions.keys())
    hearers = sorted({rx for _, rx in tried} & positions.keys())
    if len(senders) * len(hearers) > MAX_PAIRS:
        raise InputError(
            f"{found.source}: over the limit of {MAX_PAIRS:,} pairs; fit a part of the room"
        )
    if absent := len(positions.keys() - {name for pair in listed for name in pair}):
        found.notes.append(f"{absent} of the nodes are in no pair, and do not count as unheard")
    if tried and not any((rx, tx) in listed for tx, rx in listed if tx != rx):
        found.notes.append("each pair is listed one way only, so the other way is not unheard")
        listed |= {(rx, tx) for tx, rx in listed}
    for tx in senders:
        for rx in hearers:
            if (tx, rx) not in listed and (apart_m := math.dist(positions[tx], positions[rx])) > 0:
                found.unheard_m.append(apart_m)
    return found
