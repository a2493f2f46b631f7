"""Node programs with no radios: the test says what each reading is."""

import msgspec

from sdrmaxlsp.model.units import Ladder
from sdrmaxlsp.protocols.api import Sensor, Setting
from sdrmaxlsp.protocols.runner import ProgramRunner
from sdrmaxlsp.protocols.steps import End

SENSOR = Sensor(noise_mw=1.0, floor_mw=1.001, ceiling_mw=1e12, spread=0.0)
_SETTING = Setting(
    links=4,
    nodes=8,
    shortest_m=1.0,
    longest_m=1.0,
    noise_mw=1.0,
    beta=4.0,
    alpha=3.0,
    rss_1m_mw=1e6,
    levels=Ladder(-80.0, 10.0, 0.25),
)


def setting(**changes):
    """Noise is 1 mW, so that powers read as ratios."""
    return msgspec.structs.replace(_SETTING, **changes)


def play(protocol, heard=None, role="sender", length_m=1.0, link=0, seed=0, sensor=SENSOR):
    """Run one end alone. It reads ``heard[slot]``, or else noise.

    Returns its report, and the level of each slot in which it transmitted.
    """
    runner = ProgramRunner(protocol, seed, [End(0, link, "l", role, length_m)], {0: sensor})
    heard, sent = heard or {}, {}
    while (wake := runner.wake) is not None:
        slot = min([wake, *(slot for slot in heard if slot > runner.now)])
        if levels_db := runner.levels(slot):
            sent[slot] = levels_db[0]
        runner.finish(slot, {0: heard.get(slot, sensor.noise_mw)})
    return runner.reports[0], sent
