"""Measures every pair of a testbed's nodes: each transmits in turn while all others sense."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.survey.meter import Heard, Meter
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.model.units import to_db
from sdrmaxlsp.radio.base import driver_class
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.text import some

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
        under: NDArray[np.bool_] = ~self.heard & np.isfinite(self.floor_dbm)
        return under

    @property
    def unmeasured(self) -> NDArray[np.bool_]:
        """The pairs that a carried survey left out."""
        return ~(self.heard | self.under_floor | np.eye(len(self.names), dtype=bool))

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


def distances_m(testbed: Testbed) -> Floats:
    """Between all nodes. They are NaN in a testbed without coordinates."""
    if not testbed.has_positions:
        return np.full((len(testbed.nodes),) * 2, np.nan)
    positions_m = testbed.positions_m
    apart_m: Floats = np.linalg.norm(positions_m[:, None] - positions_m, axis=2)
    return apart_m


def take_survey(
    testbed: Testbed, meter: Meter, stage: str = "survey", repeats: int | None = None
) -> Survey:
    """Survey all of the testbed's nodes, which ``meter`` must hold."""
    count = len(testbed.nodes)
    table = np.full((count, count, len(Heard._fields)), np.nan)
    for sender in range(count):
        meter.access.progress(stage, sender, count)
        found = meter.hear(sender, [node for node in range(count) if node != sender], repeats)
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


def survey_warnings(survey: Survey, meter: Meter | None) -> list[str]:
    """What the surveyed powers mean for a run. Raises ``InputError`` if nobody heard anybody."""
    heard, warnings = survey.heard, []
    if not heard.any():
        raise InputError(
            "no node heard any other; check the antennas and cables, move the nodes closer, or "
            "raise tx_gain_db"
        )
    for fault, axis, side in (("was heard by nobody", 1, "TX"), ("heard nobody", 0, "RX")):
        lone = ~heard.any(axis=axis) & survey.under_floor.any(axis=axis)
        if names := [survey.names[node] for node in np.flatnonzero(lone)]:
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
    return warnings + (_input_warnings(survey, meter) if meter else [])


def overdrive_warning(node: str, driver: str, input_dbm: float) -> str | None:
    """A warning if this much power could damage the node's receiver."""
    if not input_dbm > (limit_dbm := driver_class(driver).safe_input_dbm):
        return None
    return (
        f"node {node}: {input_dbm:.0f} dBm reaches its input, which may be damaged above "
        f"{limit_dbm:g} dBm; add attenuation or lower tx_gain_db"
    )


def _input_warnings(survey: Survey, meter: Meter) -> list[str]:
    """What reaches each input with everyone on, and with everyone muted."""
    infos = [meter.infos[node] for node in meter.nodes]
    power_mw = np.nan_to_num(10 ** (survey.rss_dbm / 10))
    warnings = [
        warning
        for name, info, total_mw in zip(survey.names, infos, power_mw.sum(axis=0), strict=True)
        if (warning := overdrive_warning(name, info.driver, to_db(total_mw)))
    ]
    muted = [
        10 ** ((info.tx_gains.min_db - info.tx_gain_db) / 10)
        * driver_class(info.driver).leaks_when_muted
        for info in infos
    ]
    share = np.array(muted) @ power_mw / 10 ** (survey.noise_dbm / 10)
    if names := [survey.names[node] for node in np.flatnonzero(share > _MUTED_SHARE)]:
        warnings.append(
            f"node {some(names)}: muted radios make up as much as {min(share.max(), 1):.0%} of "
            "the noise floor; raise tx_gain_db and fit attenuators"
        )
    return warnings


def rounded(value_db: float) -> float | None:
    """A table's cell. Exactly 0 is avoided, since readers take it for a missing reading."""
    return round(float(value_db), 2) or 0.001 if np.isfinite(value_db) else None
