"""Reasons not to trust a fit or its thresholds."""

from collections.abc import Sequence

from sdrmaxlsp.calibration.law.fit import PathLossFit
from sdrmaxlsp.calibration.thresholds import Threshold

FEW_DISTANCES = 5
NARROW_SPAN = 3.0
PERFECT_SIGMA_DB = 0.25
"""Multipath alone scatters readings over the air by more than this."""


def cautions(fit: PathLossFit, thresholds: Sequence[Threshold] = ()) -> list[str]:
    """Warnings, each with what to do about it."""
    found = []
    nearest_m, furthest_m = fit.span_m
    if fit.alpha <= 0:
        found.append(
            f"α = {fit.alpha:.2f}: the power does not fall with distance, so no threshold can tell "
            "near from far; check the distances. A table of path losses needs "
            "`sdrmaxlsp calibrate fit --quantity loss`"
        )
    elif fit.alpha <= 2 + 1e-9:
        found.append(
            f"α = {fit.alpha:.2f} is not above 2, so the proof's constants do not exist; "
            "use tuned constants or the guarded protocol"
        )
    elif (interval := fit.intervals()["alpha"]) and interval[0] <= 2:
        found.append(
            f"α may be as low as {interval[0]:.2f}, and the proof needs more than 2; "
            "measure at more distances"
        )
    if fit.distances < FEW_DISTANCES:
        found.append(
            f"too few distances: {fit.distances}; measure at {FEW_DISTANCES} or more, each about "
            "twice the last"
        )
    if fit.freedom < 1:
        found.append(
            "two readings say nothing of the scatter, so the thresholds have no margin; add more"
        )
    if furthest_m < NARROW_SPAN * nearest_m:
        found.append(
            f"the distances span only {nearest_m:.3g} to {furthest_m:.3g} m, which says little "
            "about the slope; measure nearer and further"
        )
    if fit.sigma_db < PERFECT_SIGMA_DB and fit.distances > 2:
        found.append(
            f"the fit is too perfect to be measured (σ = {fit.sigma_db:.2f} dB); if the distances "
            "were computed from the readings, it only returns that formula, so measure them"
        )
    if nearest_m > 10 or furthest_m < 0.1:
        found.append(
            f"the power at 1 m is an extrapolation from readings at {nearest_m:.4g} to "
            f"{furthest_m:.5g} m; rely on the law only within that span"
        )
    if outside := [t for t in thresholds if t.extrapolated]:
        found.append(
            f"extrapolation: no valid reading was taken near {_distances(outside)}; they span "
            f"{nearest_m:.3g} to {furthest_m:.3g} m, so measure there too"
        )
    if weak := [t for t in thresholds if t.under_floor]:
        found.append(
            f"the threshold is under the receiver's floor at {_distances(weak)}, so senders there "
            "are missed more often than stated; raise the transmit power or the receive gain"
        )
    return found


def _distances(thresholds: Sequence[Threshold]) -> str:
    return ", ".join(f"{t.distance_m:g}" for t in thresholds) + " m"
