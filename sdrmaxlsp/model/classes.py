"""Link classes: lengths grouped by powers of two. Classes count from 1, as in the paper."""

import math

# Lengths come from coordinates, so a ratio of exactly 2 may arrive a rounding error short.
_ROUNDING = 1 + 1e-12


def link_class(length_m: float, shortest_m: float) -> int:
    """The class i with 2^(i−1)·d_min ≤ length < 2^i·d_min. That of the longest link is g."""
    return math.floor(math.log2(length_m / shortest_m * _ROUNDING)) + 1


def class_length_m(number: int, shortest_m: float) -> float:
    """d_i, which every link of the class is shorter than."""
    return math.ldexp(shortest_m, number)
