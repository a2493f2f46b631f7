"""From readings to a law: decides which of them are censored, fits, and looks for outliers."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sdrmaxlsp.calibration.errors import InputError
from sdrmaxlsp.calibration.law.fit import Floats, PathLossFit, fit_path_loss
from sdrmaxlsp.calibration.readings import Readings

_MAX_REASONS = 8
_WELL_HEARD_DB = 10.0


@dataclass(frozen=True)
class Analysis:
    """A fit, the points that went into it, and the account of those that did not."""

    fit: PathLossFit
    distance_m: Floats
    rss_dbm: Floats
    censored: NDArray[np.bool_]
    floor_dbm: float | None
    plain: PathLossFit | None
    """Least squares on the readings as they stand, for comparison with a censored fit."""
    skipped: dict[str, int]
    notes: list[str]
    warnings: list[str]


def find_floor(distance_m: Floats, rss_dbm: Floats) -> float | None:
    """The lowest reading, if readings from several distances pile up on it."""
    levels, counts = np.unique(rss_dbm, return_counts=True)
    if len(levels) < 3:
        return None
    there = distance_m[rss_dbm == levels[0]]
    piled = counts[0] >= max(2 * counts[1:4].max() + 2, 0.01 * rss_dbm.size)
    return float(levels[0]) if piled and there.max() > 1.1 * there.min() else None


def find_outliers(distance_m: Floats, rss_dbm: Floats) -> NDArray[np.bool_]:
    """Readings far from a median line (Theil and Sen), which no one reading can pull to itself."""
    decades = np.log10(distance_m)
    first, second = np.random.default_rng(0).integers(decades.size, size=(2, 4000))
    run = decades[first] - decades[second]
    slopes = (rss_dbm[first] - rss_dbm[second])[run != 0] / run[run != 0]
    residual = rss_dbm - (np.median(slopes) if slopes.size else 0.0) * decades
    size = np.abs(residual - np.median(residual))
    # 1.48 times the median deviation estimates σ.
    far: NDArray[np.bool_] = size > max(6 * 1.48 * float(np.median(size)), 20.0)
    return far


def analyse(
    readings: Readings,
    *,
    floor_dbm: float | None = None,
    unheard: bool = False,
    censor: bool = True,
) -> Analysis:
    """Fit ``readings``. With ``unheard``, attempts without a reading lie under the floor."""
    distance, rss = np.array(readings.distance_m), np.array(readings.rss_dbm)
    hidden = np.array(readings.at_most, dtype=bool)
    notes, warnings = list(readings.notes), list(readings.warnings)
    skipped = {reason: len(lines) for reason, lines in readings.skipped.items()}
    left_out = [
        f"skipped {_count(len(lines))}: {reason} ({readings.name_lines(lines)})"
        for reason, lines in readings.skipped.items()
    ]
    if len(left_out) > _MAX_REASONS:
        left_out[_MAX_REASONS:] = [
            f"skipped others for {len(left_out) - _MAX_REASONS} more reasons"
        ]
    if hidden.any() and not censor:
        skipped["under the floor"] = int(hidden.sum())
        left_out.append(f"skipped {_count(int(hidden.sum()))}: under the floor")
    lost = len(readings.unheard_m)
    if lost and not (unheard and censor and rss.size):
        skipped["no reading"] = lost
        where = f" ({readings.name_lines(readings.unheard_lines)})" * bool(readings.unheard_lines)
        advice = "; if the signal was too weak to hear, α comes out too low without --unheard"
        left_out.append(
            f"skipped {_count(lost)}: no value{where}{advice * (censor and not unheard)}"
        )
    warnings += left_out

    def fitted(*arrays: Floats | NDArray[np.bool_]) -> PathLossFit:
        try:
            return fit_path_loss(*arrays)
        except InputError as error:
            if readings.named:
                left_out.append(
                    f"the distance is from {readings.named[1]!r}; give the files of the other "
                    "distances too, or if a column holds it, --distance-column"
                )
            raise InputError("\n".join([f"{readings.source}: {error}", *left_out])) from None

    plain = fitted(distance[~hidden], rss[~hidden])
    lines = np.array(readings.lines)
    if not censor:
        distance, rss, lines, hidden = (array[~hidden] for array in (distance, rss, lines, hidden))
    else:
        piled_dbm = find_floor(distance[~hidden], rss[~hidden])
        if floor_dbm is None and piled_dbm is not None:
            floor_dbm = piled_dbm
            warnings.append(
                f"{_count(int(np.sum(rss == floor_dbm)))} pile up at {floor_dbm:g} "
                f"{readings.unit}, which was taken for the receiver's floor; "
                "--floor or --no-censoring settles it"
            )
        if floor_dbm is not None:
            hidden |= rss <= floor_dbm
            rss = np.maximum(rss, floor_dbm)
        floor_dbm = readings.floor_dbm if floor_dbm is None else floor_dbm
        if lost and unheard:
            floor_dbm = float(rss.min()) if floor_dbm is None else floor_dbm
            notes.append(f"counted {lost:,} unheard as under {floor_dbm:g} {readings.unit}")
            above_db = plain.mean_dbm(np.array(readings.unheard_m)) - floor_dbm
            if odd := int(np.sum(above_db > max(4 * plain.sigma_db, _WELL_HEARD_DB))):
                warnings.append(
                    f"{odd:,} of the unheard should be far above the floor, by the other readings, "
                    "and pull the law down; if they were not measured, give --no-unheard"
                )
            distance = np.concatenate([distance, readings.unheard_m])
            rss = np.concatenate([rss, np.full(lost, floor_dbm)])
            hidden = np.concatenate([hidden, np.ones(lost, bool)])
    fit = fitted(distance, rss, hidden) if hidden.any() else plain
    if floor_dbm is None and hidden.any():
        floor_dbm = float(rss[hidden].min())

    valid = np.flatnonzero(~hidden)
    far = valid[find_outliers(distance[valid], rss[valid])]
    if far.size:
        where = readings.name_lines(lines[far].tolist())
        warnings.append(
            f"kept {_count(far.size)} far from the law ({where}); look for a typing error, "
            "or name a code for no reading with --missing"
        )
    compared = plain if fit is not plain else None
    return Analysis(fit, distance, rss, hidden, floor_dbm, compared, skipped, notes, warnings)


def _count(readings: int) -> str:
    return f"{readings:,} reading{'s' * (readings != 1)}"
