"""Link classes: lengths grouped by powers of two. Classes count from 1, as in the paper."""

import math

from sdrmaxlsp.errors import InputError

GIVE_POSITIONS = "give every node x_m and y_m, or lat and lon"
# Lengths come from coordinates, so a ratio of exactly 2 may arrive a rounding error short.
_ROUNDING = 1 + 1e-12


def no_lengths(needed: str = "the lengths of the links") -> InputError:
    """The refusal for a protocol that asks for a length where the nodes have no coordinates."""
    return InputError(
        f"this protocol needs {needed}, and the nodes have no coordinates",
        remedy=f"{GIVE_POSITIONS}, or use --protocol guarded",
    )


def link_class(length_m: float, shortest_m: float) -> int:
    """The class i with 2^(i−1)·d_min ≤ length < 2^i·d_min. That of the longest link is g."""
    return math.floor(math.log2(length_m / shortest_m * _ROUNDING)) + 1


def class_length_m(number: int, shortest_m: float) -> float:
    """d_i, which every link of the class is shorter than."""
    return math.ldexp(shortest_m, number)
