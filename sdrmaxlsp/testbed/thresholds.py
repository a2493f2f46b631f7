"""Which thresholds a testbed gives to the protocols that ask for them."""

import math

import msgspec

from sdrmaxlsp.backends import is_simulated
from sdrmaxlsp.calibration.law.quantiles import table_of_law
from sdrmaxlsp.calibration.threshold_table import ThresholdTable
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.testbed.definition import Testbed


def thresholds_of(testbed: Testbed, emulated: bool) -> ThresholdTable:
    """The profile's, else the survey's, else those of a simulated room's stated scatter."""
    if testbed.thresholds:
        return testbed.thresholds.table
    testbed.require_positions("a threshold for a distance")
    simulated = emulated or all(is_simulated(node.radio) for node in testbed.nodes)
    if not simulated or testbed.rss_mw is not None:
        raise InputError(
            "thresholds need power measured against distance, and there is none",
            remedy="run `sdrmaxlsp calibrate profile --save`, with --walk if you have few radios",
            place=testbed.label,
        )
    channel, sim = testbed.channel, testbed.sim
    sigma_db = math.hypot(sim.shadowing_db, sim.gain_jitter_db)
    table = table_of_law(channel.alpha, channel.rss_1m_dbm, sigma_db)
    return msgspec.structs.replace(table, source=f"the testbed's law, with σ = {sigma_db:.1f} dB")
