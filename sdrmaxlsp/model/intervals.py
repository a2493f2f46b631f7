"""Confidence intervals for a share of runs."""

import math


def wilson(share: float, runs: int, z: float) -> tuple[float, float]:
    """Wilson's interval, ``z`` standard errors wide. It keeps a width when all runs agree."""
    pull = z**2 / runs
    centre = (share + pull / 2) / (1 + pull)
    half = math.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return max(centre - half, 0.0), min(centre + half, 1.0)
