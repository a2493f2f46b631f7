"""The true gains between links that each keep to one of several channels."""

from dataclasses import replace

import numpy as np

from sdrmaxlsp.model.sinr import Instance
from sdrmaxlsp.records.verdicts import true_channel, true_instance
from sdrmaxlsp.testbed.channels import leakage_of
from sdrmaxlsp.testbed.definition import Testbed


def tuned_instance(testbed: Testbed, seed: int) -> Instance:
    """Each link is on its ``channel_hz``, and leaks into the others."""
    instance = true_instance(testbed, seed)
    if len(testbed.channels_hz) == 1:
        return instance
    channels = np.array([testbed.channels_hz.index(x.channel_hz or 0.0) for x in testbed.links])
    received_mw = leakage_of(testbed)[np.ix_(channels, channels)]
    for at in np.unique(channels):
        room = true_channel(testbed.on_channels(testbed.channels_hz[at]), seed)
        rows = channels == at
        received_mw[rows] *= room.received_mw(testbed.senders[rows], testbed.receivers)
    return replace(instance, received_mw=received_mw)
