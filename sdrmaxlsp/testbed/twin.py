"""A testbed's simulated twin, and the room in which its radios are emulated."""

from dataclasses import replace

import msgspec

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.layout import Node
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.law import stated_law


def twin_of(testbed: Testbed) -> Testbed:
    """The same room and links on simulated radios, with nothing that could reach a real one."""
    stated = None not in (testbed.sim.alpha, testbed.sim.rss_1m_dbm)
    if testbed.law_source == "assumed" and testbed.rss_mw is None and not stated:
        raise InputError(
            f"{testbed.label}: nothing is known of this room's channel, so there is no twin; "
            "run `sdrmaxlsp calibrate profile --save` or `sdrmaxlsp survey --save`, or give "
            "alpha and rss_1m_dbm under [channel]"
        )
    return replace(
        testbed,
        nodes=[Node(n.name, n.x_m, n.y_m, n.z_m, lat=n.lat, lon=n.lon) for n in testbed.nodes],
        radio=msgspec.structs.replace(testbed.radio, tx_gain_db=None, rx_gain_db=None),
        control=msgspec.structs.replace(testbed.control, keys=""),
        calibration=None,
        off_law=False,
    )


def before_rehearsal(testbed: Testbed) -> Testbed:
    """The testbed without what was measured of simulated radios that followed its law.

    Their room must not turn into its own survey: each round would add the units' errors again,
    and a node that was moved would stay where it was.
    """
    stamp, sim = testbed.survey, testbed.sim
    if testbed.rss_mw is None and testbed.law_source != "profile":
        return testbed
    if testbed.rss_mw is not None and not (stamp and stamp.air == "law"):
        return testbed
    if testbed.recordings.moving or not testbed.has_positions:
        return testbed
    if stamp:
        shadowing_db = sim.shadowing_db or stamp.shadowing_db
        sim = msgspec.structs.replace(sim, rss="", shadowing_db=shadowing_db)
    channel = stated_law(testbed.channel, testbed.law_given)
    room = replace(testbed, channel=channel, sim=sim, rss_mw=None, survey=None)
    return replace(room, law_source="given" if len(testbed.law_given) == 2 else "assumed")
