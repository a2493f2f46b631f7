"""Reads what hackrf_sweep and rtl_power write, as the power in each channel against time.

A row is one stretch of one sweep: date, time, lowest Hz, highest Hz, a bin's width in Hz, samples,
and then each bin in dB. A sweep's rows come in no order of frequency, and may differ in time.
rtl_power writes its last bin twice.
"""

import math
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray

from sdrmaxlsp.calibration.errors import InputError
from sdrmaxlsp.calibration.files.parts import Part
from sdrmaxlsp.calibration.files.reader.cells import MAX_DB, parse_number
from sdrmaxlsp.calibration.files.reader.grid import HEADER_ROWS, Grid, name_lines, quote
from sdrmaxlsp.calibration.files.times import clock_s

Floats = NDArray[np.float64]

_FIRST_BIN = 6
_LEAST_COVER = 0.9
"""A channel counts as swept if its bins cover this share of it. Hops may leave small gaps."""
_DAY_S = 86_400
_NO_POWER = re.compile(r"(?i)-inf|-1\.#(?:J|INF)0*")


@dataclass(frozen=True)
class Spectra:
    times_s: Floats
    """Of each sweep, from the first."""
    channels: list[int]
    """Which of the channels that were asked for have been swept."""
    powers_mw: Floats
    """Those channels by sweeps."""
    span_hz: tuple[float, float]
    notes: list[str]


def is_sweep_row(row: Sequence[str]) -> bool:
    if len(row) <= _FIRST_BIN or clock_s(row[1]) is None:
        return False
    low_hz, high_hz, width_hz = map(_number, row[2:5])
    return 0 <= low_hz < high_hz and 0 < width_hz <= 1.01 * (high_hz - low_hz)


def holds_sweeps(grid: Grid) -> bool:
    return any(map(is_sweep_row, grid.rows[:HEADER_ROWS]))


def read_spectra(source: str, parts: Iterable[Part], edges_hz: Floats) -> Spectra:
    """Sums the bins between each of ``edges_hz`` and the next. A bin on an edge is shared."""
    notes: list[str] = []
    times_s, powers_mw, lines = array("d"), array("d"), array("i")
    low_hz, high_hz, swept = math.inf, 0.0, None
    for line, stretches in _sweeps(parts, notes):
        summed_mw, covered_hz = np.zeros((2, len(edges_hz) - 1))
        heard_s = []
        for time_s, bins_hz, bins_mw in stretches:
            low_hz, high_hz = min(low_hz, bins_hz[0]), max(high_hz, bins_hz[-1])
            if bins_hz[0] < edges_hz[-1] and bins_hz[-1] > edges_hz[0]:
                summed_mw += np.diff(np.interp(edges_hz, bins_hz, np.append(0, bins_mw.cumsum())))
                covered_hz += np.diff(edges_hz.clip(bins_hz[0], bins_hz[-1]))
                heard_s.append(time_s)
        cover = covered_hz / np.diff(edges_hz)
        now = cover >= _LEAST_COVER
        if swept is None or (len(times_s) <= 1 and (now & ~swept).any()):
            # The file may begin in the middle of a sweep.
            swept, times_s, powers_mw = now, array("d"), array("d")
        if not now[swept].all():
            lines.append(line)
        elif heard_s:
            times_s.append(heard_s[0])
            powers_mw.extend(summed_mw[swept] / cover[swept])
    if lines:
        notes.append(f"{source}: left out sweeps that are not whole: {name_lines(lines)}")
    channels = [] if swept is None else np.flatnonzero(swept).tolist()
    by_channel = np.array(powers_mw).reshape(len(times_s), len(channels)).T
    return Spectra(_spread(np.array(times_s)), channels, by_channel, (low_hz, high_hz), notes)


_Stretch = tuple[float, Floats, Floats]
"""A row's time in seconds, the edges of its bins in Hz, and their powers in mW."""


def _sweeps(parts: Iterable[Part], notes: list[str]) -> Iterator[tuple[int, list[_Stretch]]]:
    """Each sweep with its first line. The next begins where a frequency comes again."""
    sweep: dict[float, _Stretch] = {}
    line, day, days, latest_s, torn = 0, "", 0, 0.0, None
    for part in parts:
        grid = part.grid
        for at, row in enumerate(grid.rows):
            if grid.lines[at] < part.first_line:
                continue
            if not (row[0][:1].isdigit() and any(":" in cell for cell in row[1:2])):
                continue  # A header, a title, or the tools' own messages.
            if torn:
                raise torn
            try:
                time_s, bins_hz, bins_mw = _stretch(row)
            except ValueError as error:
                torn = InputError(f"{grid.place(at)}: {error}; mend the row or remove it")
                continue
            days, day = days + _days_between(day or row[0], row[0]), row[0]
            if (time_s := time_s + _DAY_S * days) < latest_s:
                raise InputError(
                    f"{grid.place(at)}: the clock goes back, to {row[1]}; keep one recording to "
                    "a file, with its rows as they were written"
                )
            if bins_hz[0] in sweep:
                yield line, list(sweep.values())
                sweep = {}
            line, latest_s = line if sweep else grid.lines[at], time_s
            sweep[bins_hz[0]] = time_s, bins_hz, bins_mw
    if torn:
        notes.append(f"left out the last row: {torn}")
    yield line, list(sweep.values())


def _stretch(row: list[str]) -> _Stretch:
    if not is_sweep_row(row):
        raise ValueError(f"{quote(row)} is no row of a sweep")
    low_hz, high_hz, width_hz = map(_number, row[2:5])
    count = round((high_hz - low_hz) / width_hz)
    cells = row[_FIRST_BIN:]
    # rtl_power rounds the bins that it crops, and repeats the last.
    if not count <= (filled := sum(map(bool, cells))) <= count + 3:
        raise ValueError(f"there are {filled} bins, but the frequencies call for {count}")
    bins_db = np.array([_number(cell) for cell in cells[:count]])
    if (wrong := np.flatnonzero(~(bins_db <= MAX_DB))).size:
        raise ValueError(f"{quote([cells[wrong[0]]])} is no power in dB")
    return clock_s(row[1]) or 0.0, np.linspace(low_hz, high_hz, count + 1), 10 ** (bins_db / 10)


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        if number := parse_number(cell):
            return min(number.with_point, number.with_comma, key=abs)
        return -math.inf if _NO_POWER.fullmatch(cell) else math.nan


def _days_between(earlier: str, later: str) -> int:
    """A spreadsheet may have written the dates its own way. A new one is then the next day."""
    try:
        return (date.fromisoformat(later[:10]) - date.fromisoformat(earlier[:10])).days
    except ValueError:
        return int(later != earlier)


def _spread(times_s: Floats) -> Floats:
    """hackrf_sweep gives one time to all sweeps of a USB transfer. They share it evenly."""
    stamps_s, firsts = np.unique(times_s, return_index=True)
    if len(stamps_s) < 2:
        return np.zeros(len(stamps_s))
    step_s = (stamps_s[-1] - stamps_s[0]) / firsts[-1]
    end_s = stamps_s[-1] + step_s * (len(times_s) - firsts[-1])
    spread_s = np.interp(np.arange(len(times_s)), [*firsts, len(times_s)], [*stamps_s, end_s])
    return np.asarray(spread_s - stamps_s[0])
