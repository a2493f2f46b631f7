"""Random numbers that depend only on a key and an index, never on who drew what before.

That is what lets one seed give the same readings in one process and in many. The hash is
SplitMix64's finaliser, written so that it works on ints and on uint64 arrays alike.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from sdrmaxlsp.model.layout import Floats

_MASK = (1 << 64) - 1
_GOLDEN = 0x9E3779B97F4A7C15


def _mix(x: Any) -> Any:
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9 & _MASK
    x = (x ^ (x >> 27)) * 0x94D049BB133111EB & _MASK
    return x ^ (x >> 31)


@lru_cache(16)  # Every radio asks for the same few keys in each slot.
def derive(key: int, *parts: int) -> int:
    """A new key from a key and some integers, which may be negative."""
    for part in parts:
        key = _mix((_mix(key & _MASK) + (part + 1) * _GOLDEN) & _MASK)
    return key


def _uniform(state: Any, draw: int) -> Any:
    """A number in (0, 1)."""
    return ((_mix((state + (draw * _GOLDEN & _MASK)) & _MASK) >> 12) + 0.5) * 2.0**-52


def _state(key: int, index: Any) -> Any:
    if not isinstance(index, int):
        index = index.astype(np.uint64)
    return _mix(((index + 1) * _GOLDEN + key) & _MASK)


def _normal(state: Any, draw: int, maths: Any) -> Any:
    radius = maths.sqrt(-2 * maths.log(_uniform(state, draw)))
    return radius * maths.cos(math.tau * _uniform(state, draw + 1))


def normal(key: int, index: int) -> float:
    """A standard normal variate."""
    return float(_normal(_state(key, index), 1, math))


def normals(key: int, indices: Any) -> Floats:
    """``normal`` for each of an array of indices."""
    values: Floats = _normal(_state(key, indices), 1, np)
    return values


def mean_power(key: int, index: int, window: int) -> float:
    """The mean of ``window`` unit exponentials, exactly, by Marsaglia and Tsang's rejection."""
    state, d = _state(key, index), window - 1 / 3
    draw = 1
    while True:
        z = _normal(state, draw, math)
        v = (1 + z / math.sqrt(9 * d)) ** 3
        if v > 0 and math.log(_uniform(state, draw + 2)) < z * z / 2 + d * (1 - v + math.log(v)):
            return float(d * v / window)
        draw += 3


def mean_powers(key: int, indices: Any, window: int) -> Floats:
    """``mean_power`` for each of an array of indices."""
    state, d = _state(key, indices), window - 1 / 3
    z = _normal(state, 1, np)
    v = np.maximum((1 + z / math.sqrt(9 * d)) ** 3, 1e-300)
    values: Floats = d * v / window
    rejected = np.log(_uniform(state, 3)) >= z * z / 2 + d * (1 - v + np.log(v))
    for position in np.flatnonzero(rejected):
        values[position] = mean_power(key, int(indices[position]), window)
    return values
