"""Says in a line what to try when a run is far from the optimum."""

from sdrmaxlsp.records.result import Result

_FAR_SHARE = 0.75
_GUARDED = "--protocol guarded"


def advice_for(result: Result) -> str | None:
    best = result.optimum
    if not (best and result.promises_beta) or len(result.meeting_beta) >= _FAR_SHARE * best.size:
        return None
    if result.band and result.protocol == "guarded":
        return "The band was busy. Try the frequency that `sdrmaxlsp scan` recommends."
    if result.failing:
        return (
            f"Chosen links drowned one another. Try {_GUARDED}, whose receivers check their SINR."
        )
    if result.protocol == "maxlsp":
        return (
            "The paper's protocol keeps chosen links far apart, to be safe in the worst case. "
            f"Try {_GUARDED}, or `sdrmaxlsp tune` for constants that suit this room."
        )
    if result.protocol == "guarded" and result.constants["phases"] is None:
        return "Try another --seed, or run without power_control."
    if result.protocol == "guarded":
        return "Try a longer search with --set cycles=40, or --set power_control=true."
    return f"Try {_GUARDED}, which searches for a larger set on the air."
