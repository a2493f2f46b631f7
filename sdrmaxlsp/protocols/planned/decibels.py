"""Decibels by table, since two machines' logarithms may differ in the last digit.

A *step* is a sixteenth of a decibel. Powers are multiples of the receiver's own noise, so nodes
need no common scale.
"""

import itertools
import math
import operator
import struct
from bisect import bisect_left
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdrmaxlsp.protocols.api import Sensor

Array = NDArray[Any]

STEPS_PER_DB = 16
NOISE = 20 * STEPS_PER_DB
"""The step of a power as strong as the noise. Step 0 stands for anything weaker than itself."""
TOP = 4095
CLIPPED, OWN_NODE = 0x8000, 0xFFFF
"""In a row: a bit on a reading that is only a lower bound, and a call from this very node."""

_STEP = 1.0144952080687362
_POWERS = list(itertools.accumulate([_STEP] * TOP, operator.mul, initial=0.01))
_EDGES = [math.sqrt(low * high) for low, high in itertools.pairwise(_POWERS)]
_POWER_TABLE, _EDGE_TABLE = np.array(_POWERS), np.array(_EDGES)


def step_of(power: float) -> int:
    return bisect_left(_EDGES, power)


def steps_of(powers: Array) -> Array:
    return np.asarray(_EDGE_TABLE.searchsorted(powers))


def powers_of(steps: Array) -> Array:
    return np.asarray(_POWER_TABLE[np.rint(steps).clip(0, TOP).astype(np.intp)])


def row_of(readings_mw: list[float], sensor: Sensor) -> bytes:
    noise_mw, clips_mw = sensor.noise_mw, 0.999 * sensor.ceiling_mw
    steps = [
        OWN_NODE if mw == math.inf else step_of(mw / noise_mw - 1) | CLIPPED * (mw >= clips_mw)
        for mw in readings_mw
    ]
    return struct.pack(f"!{len(steps)}H", *steps)
