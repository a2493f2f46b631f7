"""Finds the SINR that each mode of long packets needs on one link.

It measures against noise. One interferer would flatter the dense constellations, because its
symbols have no tails. The sum of many is Gaussian, as noise is.
"""

from collections.abc import Callable, Sequence

import msgspec

from sdrmaxlsp.jobs.calibrate.beta_proposal import Point
from sdrmaxlsp.radio.modem.format import MODES, PacketFormat, fastest_mode

TARGET = 0.9
"""The delivery for which the modes' needs are listed."""
_STEP_DB, _START_UNDER_DB, _FURTHEST_DB = 0.5, 0.5, 12.0
_DOUBTFUL_DB = 1.5
"""Sound radios measure up to this much over the list: a step, and the price of being sure."""


class ModeNeed(msgspec.Struct, frozen=True):
    """One mode, and the SINR that it needs if many senders interfere."""

    mode: str
    rate_bps: float
    packet_bytes: int
    listed_db: float
    """By this figure β picks a mode."""
    measured_db: float | None
    """None if the link did not carry the mode, or if the radios have no samples."""
    at_most: bool
    """The sender could not be made faint enough to fail, so the mode may need less."""
    points: list[Point]
    """Against noise alone. Each ends with the first packet that is lost."""


def measure_mode(
    form: PacketFormat,
    allowance_db: float,
    reach_db: tuple[float, float],
    attempt: Callable[[PacketFormat, float], Point] | None,
) -> ModeNeed:
    """Step the SNR from just under the listed need until every packet of an ``attempt`` arrives.

    A step that fails ends at once, so nearly all packets go to the one that passes.
    """
    listed_db, (low_db, high_db) = MODES[form.mode].needs_db, reach_db
    points: list[Point] = []
    first_db = snr_db = min(max(listed_db - allowance_db - _START_UNDER_DB, low_db), high_db)
    while attempt and abs(snr_db - first_db) <= _FURTHEST_DB and low_db <= snr_db <= high_db:
        points.append(attempt(form, snr_db))
        if _passed(points[-1]) != _passed(points[0]):
            break
        snr_db += -_STEP_DB if _passed(points[0]) else _STEP_DB
    passed_db = [one.sinr_db for one in points if _passed(one)]
    return ModeNeed(
        mode=form.mode,
        rate_bps=round(form.rate_bps),
        packet_bytes=form.body_bytes,
        listed_db=listed_db,
        measured_db=round(min(passed_db) + allowance_db, 2) if passed_db else None,
        at_most=0 < len(passed_db) == len(points),
        points=sorted(points, key=lambda one: one.sinr_db),
    )


def doubts(needs: Sequence[ModeNeed], allowance_db: float, beta_db: float) -> list[str]:
    """The modes that these radios do not carry at the SINR by which β picks them."""
    found = []
    for need in needs:
        failed_db = [one.sinr_db + allowance_db for one in need.points if not _passed(one)]
        if max(failed_db, default=need.listed_db) > need.listed_db + _DOUBTFUL_DB:
            clipped = any(one.clipped for one in need.points)
            found.append(
                f"{need.mode} still lost packets at {max(failed_db):.1f} dB, though a β from "
                f"{need.listed_db:g} dB picks it"
                + ", as the testbed's does" * (need.mode == fastest_mode(beta_db))
                + ("; lower rx_gain_db" if clipped else "; keep β under that")
            )
    return found


def _passed(point: Point) -> bool:
    return point.delivered == point.sent
