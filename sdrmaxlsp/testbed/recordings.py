"""Reads the recordings that ``[sim]`` names: a channel over time, and traces of the band."""

from array import array
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from sdrmaxlsp.calibration.files.pairs import PAIR_COLUMNS
from sdrmaxlsp.calibration.files.parts import Part, read_parts
from sdrmaxlsp.calibration.files.reader.grid import name_lines
from sdrmaxlsp.calibration.files.records import Column, header_test, respeller
from sdrmaxlsp.calibration.files.spectra import holds_sweeps, is_sweep_row, read_spectra
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.layout import Floats, Indices
from sdrmaxlsp.model.recordings import Moving, Recordings, Trace
from sdrmaxlsp.model.units import from_db, to_db
from sdrmaxlsp.radio.base import RadioSettings
from sdrmaxlsp.testbed.definition import MAX_MEASURED_NODES, Interferer, SimSettings
from sdrmaxlsp.testbed.rows import RowReader
from sdrmaxlsp.text import in_mhz, suggest

_TIME = Column("time_s", "seconds", aliases=("time", "t", "timestamp"))
_MOVING_COLUMNS = _TIME, *PAIR_COLUMNS
_TRACE_COLUMNS = _TIME, Column("power_dbm", "dbm", aliases=("rss_dbm", "rssi", "power"))
_FLOOR_PERCENTILE = 10
_SAME_NOISE_DB, _OTHER_NOISE_DB = 1.0, 5.0
"""Over the testbed's noise, a floor up to the first is noise, and up to the second may well be."""
_FLOOR_SCATTER_DB = 10.0
"""A floor this far above the least reading is no recorder's noise."""
_DATE_S, _LAST_DATE_S = 1e8, 1e11
"""Times between these are dates, and count from the first."""
_CHANNELS_EACH_SIDE = 100
"""How much of a wide sweep is kept around the testbed's own channel."""


def read_recordings(
    sim: SimSettings,
    radio: RadioSettings,
    noise_dbm: float,
    reader: RowReader,
    index: Mapping[str, int],
) -> Recordings:
    if sim.rss_over_time and len(radio.channels_hz) > 1:
        raise InputError(
            "rss_over_time is a recording of one channel, and frequencies_hz lists several",
            remedy="leave one of the two out",
            place=reader.places.of("sim")("rss_over_time"),
        )
    moving = _moving(sim.rss_over_time, reader, index) if sim.rss_over_time else None
    traces = []
    for number, one in enumerate(sim.interference, 1):
        place = reader.places.of(f"sim.interference.{number}", "[[sim.interference]]")
        traces += _traces(one, radio, noise_dbm, reader, index, place)
    return Recordings(moving, traces)


def _moving(name: str, reader: RowReader, index: Mapping[str, int]) -> Moving:
    place = reader.places.of("sim")("rss_over_time")
    if len(index) > MAX_MEASURED_NODES:
        raise InputError(
            f"{place}: a channel over time may have {MAX_MEASURED_NODES} nodes; use fewer"
        )
    path = reader.file(name, place)
    rows = _read_pairs(path, index, reader.notes)
    if not len(rows["line"]):
        raise InputError(f"{path}: no pair has a power; run `sdrmaxlsp survey` again")
    if (rows["time"][1:] < rows["time"][:-1]).any():
        _sort_by_time(rows)
    _merge_repeats(path, rows, reader.notes)
    powers_mw = np.power(10, np.divide(rows["dbm"], 10, out=rows["dbm"]), out=rows["dbm"])
    return Moving(rows["time"], rows["tx"], rows["rx"], powers_mw)


def _read_pairs(path: Path, index: Mapping[str, int], notes: list[str]) -> dict[str, Any]:
    """The rows that have a power, as one array for each column."""
    respell = lru_cache(None)(respeller(index))
    times_s, powers_dbm = array("d"), array("d")
    senders, receivers, lines, empty = array("h"), array("h"), array("i"), array("i")
    for part in read_parts(path, header_test(_MOVING_COLUMNS), index):
        for line, row in part.read(_MOVING_COLUMNS, notes):
            tx, rx = respell(str(row["tx"])), respell(str(row["rx"]))
            if tx not in index or rx not in index:
                unknown = rx if tx in index else tx
                raise InputError(
                    f"{path}, line {line}: unknown node {unknown!r}; {suggest(unknown, index)}"
                )
            if row["rss_dbm"] is None:
                empty.extend([line] * (tx != rx))
                continue
            if tx == rx:
                raise InputError(f"{path}, line {line}: node {tx} to itself; remove the row")
            times_s.append(float(row["time_s"] or 0))
            powers_dbm.append(float(row["rss_dbm"]))
            senders.append(index[tx])
            receivers.append(index[rx])
            lines.append(line)
    if empty:
        notes.append(
            f"{path}, {name_lines(empty)}: there is no power, so the pair keeps its last one. "
            "If it had faded out, write the receiver's floor"
        )
    columns = {"time": times_s, "dbm": powers_dbm, "tx": senders, "rx": receivers, "line": lines}
    rows = {name: np.asarray(column) for name, column in columns.items()}
    _settle(path, rows["time"], rows["dbm"], rows["line"])
    return rows


def _sort_by_time(rows: dict[str, Any]) -> None:
    """In place and two bytes at a time, since copies of the columns would double the memory."""
    order = np.argsort(rows["time"], kind="stable").astype(np.int32)
    for column in rows.values():
        for part in column.view(np.int16).reshape(len(order), -1).T:
            part[:] = part[order]


def _merge_repeats(path: Path, rows: dict[str, Any], notes: list[str]) -> None:
    """Several powers of one pair at one time become their mean in dB, as in ``[sim] rss``."""
    powers_dbm, kept = rows["dbm"], np.ones(len(rows["dbm"]), bool)
    differing, first_line = 0, np.inf
    for at, pairs in Moving(rows["time"], rows["tx"], rows["rx"], powers_dbm).by_pair():
        if (again := (np.diff(pairs) == 0) & (np.diff(rows["time"][at]) == 0)).any():
            lines = rows["line"][at[1:][again & (np.diff(powers_dbm[at]) != 0)]]
            differing += len(lines)
            first_line = min(first_line, lines.min()) if len(lines) else first_line
            firsts = np.flatnonzero(np.append(True, ~again))
            counts = np.diff(firsts, append=len(at))
            powers_dbm[at[firsts]] = np.add.reduceat(powers_dbm[at], firsts) / counts
            kept[at[1:][again]] = False
    if differing:
        notes.append(
            f"{path}, line {first_line}{f' and {differing - 1:,} more' * (differing > 1)}: a pair "
            "has another power for the same time; used their mean. Keep one channel to a file, "
            "and save the times with all their digits"
        )
    del powers_dbm, rows["line"]
    if not kept.all():
        for name in rows:
            rows[name] = rows[name][kept]


def _traces(
    one: Interferer,
    radio: RadioSettings,
    noise_dbm: float,
    reader: RowReader,
    index: Mapping[str, int],
    place: Callable[[str], str],
) -> list[Trace]:
    """One trace, or of a sweep one for each channel."""
    respell = respeller(index)
    nodes = list(index) if one.nodes is None else [respell(str(node)) for node in one.nodes]
    if unknown := next((node for node in nodes if node not in index), None):
        raise InputError(f"{place('nodes')}: unknown node {unknown!r}; {suggest(unknown, index)}")
    low_hz, high_hz = one.band_hz or (0.0, np.inf)
    if not (low_hz < high_hz and high_hz >= 1e5):
        raise InputError(f"{place('band_hz')}: give the band in hertz, as [2426e6, 2448e6]")
    path = reader.file(one.trace, place("trace"))
    status = path.stat()
    edges_s, powers_mw, bands_hz, notes = _read_trace(
        path.resolve(), radio.frequency_hz, radio.sample_rate_hz, status.st_mtime_ns, status.st_size
    )
    if unswept := [
        hz for hz in radio.channels_hz if not any(low <= hz <= high for low, high in bands_hz)
    ]:
        raise InputError(
            f"{path}: these sweeps leave out {in_mhz(unswept)}, or it is over "
            f"{_CHANNELS_EACH_SIDE} sample rates from the first channel; sweep that band, or "
            "change frequencies_hz"
        )
    reader.notes += [note for note in notes if note not in reader.notes]
    if one.floor_dbm is None:
        floor_mw = _floor_mw(path.name, powers_mw, noise_dbm, reader.notes)
    else:
        floor_mw = from_db(one.floor_dbm)
    heard_by: Indices = np.array([index[node] for node in nodes], np.intp)
    gain = 10 ** (one.offset_db / 10)
    return [
        Trace(edges_s, np.maximum(own_mw - floor_mw, 0.0) * gain, band_hz, heard_by)
        for own_mw, band_hz in zip(powers_mw, bands_hz.clip(low_hz, high_hz), strict=True)
        if band_hz[0] < band_hz[1]
    ]


def _floor_mw(name: str, powers_mw: Floats, noise_dbm: float, notes: list[str]) -> float:
    """The recorder's own noise. It is taken off, since the testbed has a noise of its own.

    A trace cannot tell that noise from a steady interferer, so the testbed's noise decides.
    """
    floor_mw = float(np.percentile(powers_mw, _FLOOR_PERCENTILE))
    # A sweep's bins are single looks, which scatter far below their floor.
    least_mw = float(powers_mw.min()) if len(powers_mw) == 1 else floor_mw
    floor_dbm, note = to_db(max(floor_mw, 1e-30)), ""
    said = f"{name} is at {floor_dbm:.0f} dBm or more nearly all the time; that is taken as"
    remedy = f"set floor_dbm = {floor_dbm:.1f} beside the trace"
    if floor_dbm >= noise_dbm + _OTHER_NOISE_DB or floor_mw > least_mw * from_db(_FLOOR_SCATTER_DB):
        floor_mw = min(least_mw, from_db(noise_dbm))
        note = f"{said} interference, not as the recorder's noise. If it is noise, {remedy}"
        note += ". If the file is not in dBm, set offset_db too"
    elif floor_dbm > noise_dbm + _SAME_NOISE_DB:
        note = (
            f"{said} the recorder's noise, though the testbed's is {noise_dbm:g} dBm. If it is "
            f"noise, {remedy}; if it is interference, set floor_dbm = {noise_dbm:g}"
        )
    if note and note not in notes:
        notes.append(note)
    return floor_mw


@lru_cache(4)
def _read_trace(
    path: Path, frequency_hz: float, width_hz: float, *version: int
) -> tuple[Floats, Floats, Floats, list[str]]:
    """The edges in time, a row of powers for each band, those bands, and notes."""
    names_columns = header_test(_TRACE_COLUMNS)
    parts = read_parts(path, lambda row: names_columns(row) or is_sweep_row(row))
    first = next(parts)
    if holds_sweeps(first.grid):
        read = _read_sweeps(path, chain([first], parts), frequency_hz, width_hz)
    else:
        read = _read_series(path, chain([first], parts))
    times_s, powers_mw, bands_hz, notes = read
    if len(times_s) < 2:
        raise InputError(f"{path}: a trace needs two readings or more; record a longer one")
    edges_s = np.append(times_s, times_s[-1] + np.median(np.diff(times_s)))
    edges_s[0] = 0.0
    return edges_s, powers_mw, bands_hz, notes


def _read_series(path: Path, parts: Iterable[Part]) -> tuple[Floats, Floats, Floats, list[str]]:
    notes: list[str] = []
    columns = array("d"), array("d"), array("i")
    for part in parts:
        for line, row in part.read(_TRACE_COLUMNS, notes):
            columns[0].append(float(row["time_s"] or 0))
            columns[1].append(float(row["power_dbm"] or 0))
            columns[2].append(line)
    times_s, powers_dbm, lines = map(np.asarray, columns)
    _settle(path, times_s, powers_dbm, lines)
    order = np.argsort(times_s, kind="stable")
    times_s = times_s[order]
    if (repeats := np.flatnonzero(np.diff(times_s) == 0)).size:
        raise InputError(
            f"{path}, line {lines[order[repeats[0] + 1]]}: time_s is that of another row; keep "
            "one recorder to a file, and save the times with all their digits"
        )
    return times_s, 10 ** (powers_dbm[None, order] / 10), np.array([[0.0, np.inf]]), notes


def _read_sweeps(
    path: Path, parts: Iterable[Part], frequency_hz: float, width_hz: float
) -> tuple[Floats, Floats, Floats, list[str]]:
    own = _CHANNELS_EACH_SIDE
    edges_hz = frequency_hz + width_hz * (np.arange(-own, own + 2) - 0.5)
    found = read_spectra(str(path), parts, edges_hz)
    if own not in found.channels:
        low, high, *span = (f"{hz / 1e6:.7g}" for hz in (*edges_hz[own : own + 2], *found.span_hz))
        raise InputError(
            f"{path}: the testbed listens from {low} to {high} MHz, which these sweeps of "
            f"{span[0]} to {span[1]} MHz leave out; sweep that band, or change frequency_hz"
        )
    bands_hz = np.column_stack([edges_hz[:-1], edges_hz[1:]])[found.channels]
    return found.times_s, found.powers_mw, bands_hz, found.notes


def _settle(path: Path, times_s: Floats, powers_dbm: Floats, lines: Indices) -> None:
    """Checks the numbers, and makes dates count from the first."""
    if (wrong := np.flatnonzero(~(times_s >= 0) | (powers_dbm > 300) | (powers_dbm < -300))).size:
        raise InputError(
            f"{path}, line {lines[wrong[0]]}: give a time from 0 s, and a power in dBm"
        )
    if times_s.size and times_s.max() > _LAST_DATE_S:
        raise InputError(
            f"{path}, line {lines[times_s.argmax()]}: {times_s.max():g} is too large for seconds; "
            "name the unit in the heading, as time_ms"
        )
    if times_s.size and times_s.min() > _DATE_S:
        times_s -= times_s.min()
