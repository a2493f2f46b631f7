"""A survey's file: a row for each pair, and in further columns what the survey holds for."""

import datetime
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from sdrmaxlsp.backends import HARDWARE, traits_of
from sdrmaxlsp.calibration.files.csvout import write_csv
from sdrmaxlsp.calibration.files.outputs import check_output, keep_copy
from sdrmaxlsp.calibration.files.pairs import (
    NOT_MEASURED,
    PAIR_COLUMNS,
    STAMP_COLUMNS,
    read_pair_table,
)
from sdrmaxlsp.calibration.files.records import Column, read_records
from sdrmaxlsp.calibration.profile import Profile
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.survey.pairs import Survey, rounded
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.save import save_keys
from sdrmaxlsp.testbed.stamp import FORMAT, PARTIAL_FORMAT, WHOLE_FORMAT
from sdrmaxlsp.testbed.survey_use import asked_settings, today

COLUMNS = ("tx", "rx", "rss_dbm", "distance_m", "floor_dbm", "spread_db", "status")
_ALL_ROWS_STAMPED = 100
"""With more nodes than this, only one row from and one row to each node is stamped."""


def check_survey_output(path: Path, backend: str = HARDWARE) -> None:
    """Refuse a place that cannot take a survey, or that holds something else."""

    def read(path: Path) -> None:
        # A walk has these columns too, and was far more work.
        rows = read_records(path, [*PAIR_COLUMNS, Column("format", "text", required=False)]).rows
        if any(row["format"] for row in rows):
            raise InputError(f"{path} is a walk")

    check_output(path, read, "a survey")
    if not traits_of(backend).real and traits_of(str(_stamp_in(path).get("backend"))).real:
        raise InputError(
            f"{path} is a survey of the real room, and a rehearsal must not take its place; "
            "give another name, or rehearse in a folder of its own"
        )


def _stamp_in(path: Path) -> dict[str, str]:
    stamps = read_pair_table(path, []).stamps if path.exists() and path.stat().st_size else []
    return stamps[0] if stamps else {}


def write_survey(
    path: Path,
    surveys: Sequence[Survey],
    testbed: Testbed,
    backend: str,
    profile: Profile | None,
    date: datetime.date | None = None,
) -> list[str]:
    """Write each channel's survey, on the scale of ``profile``, and say what it replaces."""
    notes = keep_copy(path)
    if profile is None and _stamp_in(path).get("calibration"):
        notes.append(
            f"this survey is uncalibrated, and replaces a calibrated one in {path}; name the "
            "profile with --calibration, and survey again"
        )
    listed = bool(testbed.radio.frequencies_hz)
    earlier_format = PARTIAL_FORMAT if surveys[0].unmeasured.any() else WHOLE_FORMAT
    shared: dict[str, object] = {
        "noise_dbm": profile.noise_dbm if profile else testbed.channel.noise_dbm,
        "calibration": profile and profile.scale_id,
        "backend": backend,
        "air": None if traits_of(backend).real else "law" if testbed.rss_mw is None else "table",
        "date": (date or today()).isoformat(),
        "survey_format": FORMAT if listed else earlier_format,
    }
    rows = (
        (*row[:2], *[round(channel_hz)] * listed, *row[2:])
        for channel_hz, survey in zip(testbed.channels_hz, surveys, strict=True)
        for row in _rows(survey, testbed.on_channels(channel_hz), shared)
    )
    write_csv(path, (*COLUMNS[:2], *["frequency_hz"] * listed, *COLUMNS[2:], *STAMP_COLUMNS), rows)
    return notes


def _rows(
    survey: Survey, testbed: Testbed, shared: dict[str, object]
) -> Iterator[tuple[object, ...]]:
    status = np.select(
        [survey.unmeasured, survey.under_floor, survey.clipped, survey.lowered_db > 0],
        [NOT_MEASURED, "under floor", "clipped", "ranged"],
        "ok",
    )
    nodes, count = testbed.nodes, len(survey.names)
    asked = [asked_settings(testbed, node) for node in nodes]

    def stamp(tx: int, rx: int) -> list[object]:
        if count > _ALL_ROWS_STAMPED and rx != (tx + 1) % count:
            return [None] * len(STAMP_COLUMNS)
        place = dict(zip(STAMP_COLUMNS, nodes[tx].position_m or [None] * 3, strict=False))
        cells = shared | place | asked[tx] | {"rx_gain_db": asked[rx]["rx_gain_db"]}
        return [cells[name] for name in STAMP_COLUMNS]

    return (
        (
            survey.names[tx],
            survey.names[rx],
            rounded(survey.rss_dbm[tx, rx]),
            _metres(nodes[tx].distance_m(nodes[rx])),
            rounded(survey.floor_dbm[tx, rx]),
            rounded(survey.spread_db[tx, rx]),
            str(status[tx, rx]),
            *stamp(tx, rx),
        )
        for tx, rx in np.argwhere(~np.eye(count, dtype=bool)).tolist()
    )


def _metres(distance_m: float | None) -> str | None:
    return None if distance_m is None else f"{distance_m:.6g}"


def saved_survey_path(testbed: Testbed, folder: Path) -> Path:
    """Where ``--save`` puts a survey: over the testbed's own, else in ``rss.csv`` beside it."""
    stamp = testbed.survey
    return folder / (stamp.name if stamp and stamp.surveyed else "rss.csv")


def save_survey(testbed: Testbed, home: Path, path: Path, others: dict[str, object]) -> list[str]:
    """Name a survey, and ``others``, in the testbed's file. A recording of the old one must go."""
    keys: dict[str, object] = {"sim.rss": path, "sim.rss_senders": None, "sim.rss_sheet": None}
    recorded = testbed.sim.rss_over_time if testbed.survey and testbed.survey.surveyed else ""
    outdated = bool(recorded) and "sim.rss_over_time" not in others
    save_keys(home, keys | ({"sim.rss_over_time": None} if outdated else {}) | others)
    return [f"{recorded} belongs to the earlier survey, so [sim] no longer names it"] * outdated
