"""Writes a recording of one channel, in the form that ``[[sim.interference]]`` replays."""

import gzip
import os
from pathlib import Path
from typing import Any

import numpy as np

from sdrmaxlsp.calibration.files.outputs import check_new, write_bytes
from sdrmaxlsp.calibration.files.text import read_text
from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.scan.listen import Scale
from sdrmaxlsp.jobs.scan.result import Trace
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.model.units import to_db
from sdrmaxlsp.radio.dsp.bursts import BUSY_SIGMAS, look_spread
from sdrmaxlsp.testbed.file import parse_toml

MAX_SECONDS = 900


def check_place(path: Path) -> None:
    if not path.name.lower().endswith((".csv", ".csv.gz")):
        raise InputError(f"{path}: a trace is a table; end the name in .csv or .csv.gz")
    if os.path.lexists(path):
        raise InputError(f"{path}: exists already, and is left as it is; choose another name")
    check_new(path)


def write(
    path: Path, radios: Radios, at_hz: float, powers: Floats, scale: Scale
) -> tuple[Trace, list[str]]:
    """The file holds the node that heard most. Returns what it holds, and warnings."""
    infos, floors = list(radios.infos.values()), scale.floors[:, None]
    spreads = np.array([[max(look_spread(info.window), 1e-3)] for info in infos])
    # What the detector's own scatter explains is noise, and must not be replayed as a signal.
    excess = np.where(powers > floors * (1 + BUSY_SIGMAS * spreads), powers - floors, 0.0)
    excess_mw = excess * scale.full_scales_mw[:, None]
    loudest = int(excess_mw.sum(axis=1).argmax())
    floor_mw = scale.floors[loudest] * scale.full_scales_mw[loudest]
    powers_dbm = 10 * np.log10(excess_mw[loudest] + floor_mw)
    rows = (f"{n * radios.look_s:.6f},{dbm:.1f}\n" for n, dbm in enumerate(powers_dbm.tolist()))
    content = "".join(["time_s,power_dbm\n", *rows]).encode()
    content = gzip.compress(content, 6) if path.suffix.lower() == ".gz" else content
    write_bytes(path, content, rescue=True)

    names = [radios.name(node) for node in radios.infos]
    offsets_db = {
        name: offset_db
        for name, own in zip(names, excess_mw, strict=True)
        if (offset_db := _offset_db(own, excess_mw[loudest])) is not None
    }
    share = round(float(scale.busy_shares(powers)[loudest]), 4)
    seconds = round(powers.shape[1] * radios.look_s, 4)
    warnings = []
    if powers[loudest].max() >= 0.999 * infos[loudest].clip_power:
        warnings.append(f"the loudest bursts in {path} may have clipped; lower rx_gain_db")
    floor_dbm = round(to_db(floor_mw), 1)
    return Trace(str(path), at_hz, seconds, names[loudest], share, offsets_db, floor_dbm), warnings


def _offset_db(own_mw: Floats, loudest_mw: Floats) -> float | None:
    """Compares as many of the strongest looks as this node heard, which its noise does not hide.

    The nodes' captures are not simultaneous, so looks are matched by rank and not by time.
    """
    if not (heard := min(np.count_nonzero(own_mw), np.count_nonzero(loudest_mw))):
        return None
    ratios = np.sort(own_mw)[-heard:] / np.sort(loudest_mw)[-heard:]
    return float(round(to_db(float(np.median(ratios)))))


def tables(testbed: Path, trace: Trace, rate_hz: float) -> list[dict[str, Any]]:
    """The testbed's ``[[sim.interference]]``, with this trace in place of any for its channel."""
    band_hz = [trace.frequency_hz - rate_hz / 2, trace.frequency_hz + rate_hz / 2]
    before = parse_toml(read_text(testbed), testbed).get("sim", {}).get("interference", [])
    name = Path(os.path.relpath(Path(trace.path).resolve(), testbed.parent.resolve())).as_posix()
    groups: dict[float, list[str]] = {}
    for node, offset_db in trace.offsets_db.items():
        groups.setdefault(offset_db, []).append(node)
    shared = {"trace": name, "band_hz": band_hz, "floor_dbm": trace.floor_dbm}
    return [table for table in before if table.get("band_hz") != band_hz] + [
        shared | {"offset_db": offset_db, "nodes": nodes} for offset_db, nodes in groups.items()
    ]
