"""A testbed's path-loss law: as its file gives it, or fitted to its measured matrix."""

from collections.abc import Collection, Sequence
from functools import partial
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta

from sdrmaxlsp.backends import is_simulated
from sdrmaxlsp.calibration.files.pairs import PairTable, pair_readings
from sdrmaxlsp.calibration.law.analysis import Analysis, analyse
from sdrmaxlsp.calibration.law.quantiles import fit_thresholds
from sdrmaxlsp.calibration.threshold_table import ThresholdTable
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.layout import Floats, Node, map_m
from sdrmaxlsp.testbed.definition import (
    ChannelSettings,
    Dbm,
    MeasuredThresholds,
)

_ASSUMED_ALPHA = 3.0
_ASSUMED_SNR_1M_DB = 45.0
_LEAST_FITTED_ALPHA = 0.1
_NOTABLE_ALPHA = 0.2


class ChannelTable(msgspec.Struct, frozen=True):
    noise_dbm: Dbm
    beta_db: Annotated[float, Meta(ge=-60, le=100)]
    alpha: Annotated[float, Meta(gt=0, le=12)] | None = None
    rss_1m_dbm: Dbm | None = None
    gap_db: Annotated[float, Meta(ge=0, le=100)] = 0.0


def settle_law(
    given: ChannelTable,
    nodes: Sequence[Node],
    rss_mw: Floats | None,
    table: PairTable | None,
    place: str,
    notes: list[str],
) -> tuple[ChannelSettings, Literal["given", "fitted", "assumed"]]:
    """The path-loss law: as given, else fitted to the measured matrix."""
    alpha, rss_1m_dbm = given.alpha, given.rss_1m_dbm
    source: Literal["given", "fitted", "assumed"] = "given"
    simulated = all(is_simulated(node.radio) for node in nodes)
    if not all(node.position_m for node in nodes):
        rss_mw, simulated = None, False  # Nothing can be fitted, and a measured room needs no law.
    if alpha is None or rss_1m_dbm is None:
        if rss_mw is not None and alpha is None and len(nodes) == 2 and not simulated:
            # A survey of two radios has no slope. Their profile, made with a walk, has one.
            alpha, level = _fit(nodes, rss_mw, _ASSUMED_ALPHA, None, place)
            rss_1m_dbm, source = level if rss_1m_dbm is None else rss_1m_dbm, "assumed"
        elif rss_mw is not None:
            if table and alpha is None and rss_1m_dbm is None:
                alpha, rss_1m_dbm = _fit_both(nodes, table, place, notes)
            else:
                alpha, rss_1m_dbm = _fit(nodes, rss_mw, alpha, rss_1m_dbm, place)
            source = "fitted"
            if given.alpha is None and alpha < _LEAST_FITTED_ALPHA:
                notes.append(
                    f"in [sim] rss the power does not fall with distance (α = {alpha:.2f}), so "
                    f"α = {_LEAST_FITTED_ALPHA} was used; check the positions, or give alpha"
                )
                alpha, level = _fit(nodes, rss_mw, _LEAST_FITTED_ALPHA, None, place)
                rss_1m_dbm = level if given.rss_1m_dbm is None else given.rss_1m_dbm
        elif simulated:
            missing = "alpha" if alpha is None else "rss_1m_dbm"
            raise InputError(
                f"{place}: {missing} is missing; give alpha and rss_1m_dbm, or a measured "
                "matrix as [sim] rss to fit them to"
            )
        else:
            # A new lab has to be checked and surveyed before anyone can know its law.
            alpha = alpha or _ASSUMED_ALPHA
            if rss_1m_dbm is None:
                rss_1m_dbm = given.noise_dbm + _ASSUMED_SNR_1M_DB
            source = "assumed"
    return ChannelSettings(given.noise_dbm, given.beta_db, alpha, rss_1m_dbm, given.gap_db), source


def stated_law(channel: ChannelSettings, given: Collection[str]) -> ChannelSettings:
    """``channel`` as the file alone gives it: what it leaves out is assumed."""
    assumed = {"alpha": _ASSUMED_ALPHA, "rss_1m_dbm": channel.noise_dbm + _ASSUMED_SNR_1M_DB}
    return msgspec.structs.replace(channel, **{k: v for k, v in assumed.items() if k not in given})


def survey_thresholds(
    nodes: Sequence[Node], table: PairTable | None, name: str
) -> MeasuredThresholds | None:
    if table is None or not all(node.position_m for node in nodes):
        return None
    return MeasuredThresholds(f"the survey {name}", partial(_fit_thresholds, nodes, table))


def _fit_thresholds(nodes: Sequence[Node], table: PairTable) -> ThresholdTable:
    found = _analysed(nodes, table)
    return fit_thresholds(found.distance_m, found.rss_dbm, found.censored)


def _analysed(nodes: Sequence[Node], table: PairTable) -> Analysis:
    """As ``calibrate fit --nodes`` does: a pair that was not heard lies under the floor."""
    places_m = zip(nodes, map_m(nodes).tolist(), strict=True)
    readings = pair_readings([table], {node.name: place for node, place in places_m})
    return analyse(readings, unheard=True)


def _fit_both(
    nodes: Sequence[Node], table: PairTable, place: str, notes: list[str]
) -> tuple[float, float]:
    try:
        found = _analysed(nodes, table)
    except InputError as error:
        raise InputError(f"{place}: give alpha, since [sim] rss gives no law: {error}") from None
    if found.plain and abs(found.fit.alpha - found.plain.alpha) > _NOTABLE_ALPHA:
        notes.append(
            f"the law fitted to [sim] rss has α = {found.fit.alpha:.2f}, with "
            f"{found.fit.censored:,} pairs under the floor; the others alone give "
            f"{found.plain.alpha:.2f}"
        )
    return found.fit.alpha, found.fit.rss_1m_dbm


def _fit(
    nodes: Sequence[Node], rss_mw: Floats, alpha: float | None, rss_1m_dbm: float | None, place: str
) -> tuple[float, float]:
    """Least squares for whichever of the two the testbed leaves out."""
    positions_m = map_m(nodes)
    tx, rx = np.nonzero(rss_mw > 0)
    distance_m = np.linalg.norm(positions_m[tx] - positions_m[rx], axis=1)
    rss_dbm, decades_db = 10 * np.log10(rss_mw[tx, rx]), 10 * np.log10(distance_m)
    if alpha is not None:
        return alpha, float(np.mean(rss_dbm + alpha * decades_db))
    if rss_1m_dbm is None or np.ptp(decades_db) < 1e-6:
        raise InputError(f"{place}: [sim] rss has one distance only, so no slope; give alpha")
    return float(decades_db @ (rss_1m_dbm - rss_dbm) / (decades_db @ decades_db)), rss_1m_dbm
