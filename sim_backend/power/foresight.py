"""What the simulated room will do to a schedule, for judging its outage."""

import numpy as np

from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.sim_backend.power.air import Air

_STEP_S = 1e-3
_MOST_STEPS = 20_000
_MOST_CELLS = 2_000_000
_MOST_CHANNELS = 1000
_FAR_SLOTS = -(1 << 50)
"""Labels that no measurement has, so that the fading is drawn afresh."""


def foresee(
    air: Air, ends: list[tuple[int, int]], gains_db: dict[int, float], start_s: float, for_s: float
) -> tuple[Floats, Floats]:
    """Each link's signal, and its interference plus noise, at even steps of time."""
    senders = np.array(sorted(gains_db), np.intp)
    powers = 10 ** (np.array([gains_db[node] for node in senders.tolist()])[:, None] / 10)
    own, receivers = np.array(ends, np.intp).T
    cells = senders.searchsorted(own), np.arange(len(ends))
    steps = max(min(round(for_s / _STEP_S), _MOST_STEPS, _MOST_CELLS // len(ends)), 1)
    channels = 1
    if air.recordings.moving or air.settings.rician_k is not None:
        channels = min(_MOST_CHANNELS, steps, max(_MOST_CELLS // len(ends) ** 2, 20))
    signals_mw, rests_mw = [], []
    for number in range(channels):
        time_s = start_s + for_s * (number + 0.5) / channels
        heard_mw = powers * air.gains_mw(senders, receivers, _FAR_SLOTS - number, time_s)
        signals_mw.append(heard_mw[cells])
        heard_mw[cells] = 0.0
        rests_mw.append(heard_mw.sum(axis=0) + air.settings.noise_mw)
    at = np.arange(steps) * channels // steps
    # A moment stands for each step, since a mean over the step would smear the bursts.
    starts_s = start_s + for_s * np.arange(steps) / steps
    edges_s = np.c_[starts_s, starts_s + min(for_s / steps, _STEP_S) / 10]
    outside_mw = air.outside_mw(receivers, edges_s.ravel())
    return np.array(signals_mw)[at].T, np.array(rests_mw)[at].T + outside_mw[:, ::2]
