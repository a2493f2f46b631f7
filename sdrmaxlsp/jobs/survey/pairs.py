"""Measures every pair of a testbed's nodes: each transmits in turn while all others sense."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from calibration.files.csvout import write_csv
from calibration.files.outputs import check_output
from calibration.files.pairs import PAIR_COLUMNS
from calibration.files.records import Column, read_records
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.survey.meter import Heard, Meter
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.model.units import to_db
from sdrmaxlsp.radio.usrp.driver import overdrive_warning
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.file import TestbedSource, load_testbed
from sdrmaxlsp.testbed.profile import with_profile
from sdrmaxlsp.text import some

MAX_NODES = 1000
COLUMNS = ("tx", "rx", "rss_dbm", "distance_m", "floor_dbm", "spread_db", "status")

_MUTED_SHARE = 0.1
"""What muted Plutos may add to a noise floor before it matters: 0.4 dB."""


@dataclass(frozen=True)
class Survey:
    """Matrices with senders in rows and NaN on the diagonal. `Heard` explains them."""

    names: list[str]
    distance_m: Floats
    noise_dbm: Floats
    """One for each node."""
    rss_dbm: Floats
    floor_dbm: Floats
    spread_db: Floats
    tx_gain_db: Floats
    lowered_db: Floats
    clipped: NDArray[np.bool_]

    @property
    def heard(self) -> NDArray[np.bool_]:
        heard: NDArray[np.bool_] = np.isfinite(self.rss_dbm)
        return heard

    @property
    def under_floor(self) -> NDArray[np.bool_]:
        return ~self.heard & ~np.eye(len(self.names), dtype=bool)

    def clear_dbm(self, snr_db: float) -> Floats:
        """The readings that are this far above the noise and did not clip; NaN for the rest."""
        clear = ~self.clipped & (self.rss_dbm >= self.noise_dbm + snr_db)
        return np.where(clear, self.rss_dbm, np.nan)

    def shifted(self, shift_db: Floats | float) -> "Survey":
        """The same survey with each pair's power corrected by this much."""
        return replace(self, rss_dbm=self.rss_dbm + shift_db, floor_dbm=self.floor_dbm + shift_db)

    def pair_names(self, where: NDArray[np.bool_]) -> str:
        pairs = np.argwhere(where).tolist()
        return some((f"{self.names[tx]} → {self.names[rx]}" for tx, rx in pairs), 4)


def load_for_measuring(source: TestbedSource) -> Testbed:
    """A testbed whose survey and profile may both be still to come."""
    testbed = load_testbed(source, before_survey=True)
    if len(testbed.nodes) < 2:
        raise InputError(f"{testbed.label}: one node has nobody to hear; list at least two")
    return testbed


def load_for_survey(source: TestbedSource) -> Testbed:
    """The same, and small enough to measure all pairs."""
    testbed = load_for_measuring(source)
    if len(testbed.nodes) > MAX_NODES:
        raise InputError(
            f"{testbed.label}: {len(testbed.nodes)} nodes are over the survey's limit of "
            f"{MAX_NODES}; survey a part of the room"
        )
    return testbed


def check_survey_output(path: Path) -> None:
    """Refuse a place that cannot take a survey, or that holds something else."""

    def read(path: Path) -> None:
        # A walk has these columns too, and was far more work.
        rows = read_records(path, [*PAIR_COLUMNS, Column("format", "text", required=False)]).rows
        if any(row["format"] for row in rows):
            raise InputError(f"{path} is a walk")

    check_output(path, read, "a survey")


def with_profile_if_any(testbed: Testbed, named: Path | None) -> Testbed:
    """Apply the profile that the user ``named``, else the testbed's own if it is made by now."""
    if named or not testbed.calibration or testbed.calibration.exists():
        return with_profile(replace(testbed, calibration=named or testbed.calibration))
    note = f"{testbed.calibration} does not exist yet, so these readings are uncalibrated"
    return replace(testbed, calibration=None, notes=[*testbed.notes, note])


def distances_m(testbed: Testbed) -> Floats:
    positions_m = testbed.positions_m
    apart_m: Floats = np.linalg.norm(positions_m[:, None] - positions_m, axis=2)
    return apart_m


def take_survey(testbed: Testbed, meter: Meter, stage: str = "survey") -> Survey:
    """Survey all of the testbed's nodes, which ``meter`` must hold."""
    count = len(testbed.nodes)
    table = np.full((count, count, len(Heard._fields)), np.nan)
    for sender in range(count):
        meter.access.progress(stage, sender, count)
        found = meter.hear(sender, [node for node in range(count) if node != sender])
        table[sender, list(found)] = list(found.values())
    meter.access.progress(stage, count, count)
    rss, floor, spread, tx_gain, lowered, clipped = np.moveaxis(table, 2, 0)
    return Survey(
        names=[node.name for node in testbed.nodes],
        distance_m=distances_m(testbed),
        noise_dbm=np.array([meter.noise_dbm(node) for node in range(count)]),
        rss_dbm=rss,
        floor_dbm=floor,
        spread_db=spread,
        tx_gain_db=tx_gain,
        lowered_db=lowered,
        clipped=clipped == 1,
    )


def survey_warnings(survey: Survey, meter: Meter) -> list[str]:
    """What the surveyed powers mean for a run. Raises ``InputError`` if nobody heard anybody."""
    heard, warnings = survey.heard, []
    if not heard.any():
        raise InputError(
            "no node heard any other; check the antennas and cables, move the nodes closer, or "
            "raise tx_gain_db"
        )
    for fault, axis, side in (("was heard by nobody", 1, "TX"), ("heard nobody", 0, "RX")):
        if names := [survey.names[node] for node in np.flatnonzero(~heard.any(axis=axis))]:
            warnings.append(f"node {some(names)} {fault}; check the {side} antenna and gain")
    if survey.clipped.any():
        warnings.append(
            f"{survey.pair_names(survey.clipped)}: clips even at the lowest gains, so the power is "
            "a lower bound; add attenuation"
        )
    if (ranged := (survey.lowered_db > 0) & ~survey.clipped).any():
        warnings.append(
            f"{survey.pair_names(ranged)}: clips at the testbed's gains and was measured up to "
            f"{survey.lowered_db[ranged].max():.0f} dB lower; a run does not range, so lower "
            "rx_gain_db or tx_gain_db"
        )
    return warnings + _input_warnings(survey, meter)


def _input_warnings(survey: Survey, meter: Meter) -> list[str]:
    """What reaches each input with everyone on, and with everyone muted."""
    infos = [meter.infos[node] for node in meter.nodes]
    power_mw = np.nan_to_num(10 ** (survey.rss_dbm / 10))
    warnings = [
        warning
        for name, info, total_mw in zip(survey.names, infos, power_mw.sum(axis=0), strict=True)
        if info.driver == "usrp" and (warning := overdrive_warning(name, to_db(total_mw)))
    ]
    muted = [
        10 ** ((info.tx_gains.min_db - info.tx_gain_db) / 10) * (info.driver == "pluto")
        for info in infos
    ]
    share = np.array(muted) @ power_mw / 10 ** (survey.noise_dbm / 10)
    if names := [survey.names[node] for node in np.flatnonzero(share > _MUTED_SHARE)]:
        warnings.append(
            f"node {some(names)}: muted Plutos make up as much as {min(share.max(), 1):.0%} of "
            "the noise floor; raise tx_gain_db and fit attenuators"
        )
    return warnings


def write_survey(path: Path, survey: Survey) -> None:
    """One row per ordered pair. A pair under the floor has no power."""
    status = np.select(
        [survey.under_floor, survey.clipped, survey.lowered_db > 0],
        ["under floor", "clipped", "ranged"],
        "ok",
    )
    names = survey.names
    rows = (
        (
            names[tx],
            names[rx],
            rounded(survey.rss_dbm[tx, rx]),
            f"{survey.distance_m[tx, rx]:.6g}",
            rounded(survey.floor_dbm[tx, rx]),
            rounded(survey.spread_db[tx, rx]),
            str(status[tx, rx]),
        )
        for tx, rx in np.argwhere(~np.eye(len(names), dtype=bool)).tolist()
    )
    write_csv(path, COLUMNS, rows)


def rounded(value_db: float) -> float | None:
    """A table's cell. Exactly 0 is avoided, since readers take it for a missing reading."""
    return round(float(value_db), 2) or 0.001 if np.isfinite(value_db) else None
