"""The modem's delivery as a formula, for where there are no samples. Tests tie it to the modem."""

import math

from sdrmaxlsp.model.units import from_db, to_db

_HALF_DELIVERED_DB = 1.4
_SLOPE_PER_DB = 2.4
_LONE_INTERFERER_DB = -1.0
"""One other sender harms less than noise of its power, because its symbols have no tails."""


def harmful_power(interference: float, noise: float, noise_share: float, interferers: int) -> float:
    """The Gaussian noise at the decoder that does as much harm as these two powers.

    Interferers are taken to be on the sender's very carrier, where they do the most harm.
    """
    return noise * noise_share + interference * from_db(_LONE_INTERFERER_DB * (interferers == 1))


def chance_of_delivery(signal: float, harmful: float) -> float:
    """A logistic curve in decibels."""
    above_db = to_db(signal / harmful) - _HALF_DELIVERED_DB
    return (1 + math.tanh(_SLOPE_PER_DB * above_db / 2)) / 2
