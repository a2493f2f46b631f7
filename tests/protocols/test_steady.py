"""``steady`` shares the air where it can, and mends its frame."""

from dataclasses import replace

import numpy as np

import sdrmaxlsp
from sdrmaxlsp.model.recordings import Moving, Recordings
from sdrmaxlsp.protocols.steady.sounds import Sounds
from support.cells import cells


def late_share(result, stretches=50):
    course = result.over_time
    return sum(course.delivered[-stretches:]) / sum(course.offered[-stretches:])


def test_it_carries_what_one_link_at_a_time_cannot():
    result = sdrmaxlsp.traffic(cells(2, 2, 2), load=0.7, duration=5000)
    assert late_share(result) > 0.97 and result.throughput > 1.8
    assert result.lost == 0


def test_it_follows_a_load_that_moves(tmp_path):
    rows = [f"{slot},a{slot // 2000}\n" for slot in range(4000) if slot % 10 < 7]
    (path := tmp_path / "in.csv").write_text("slot,link\n" + "".join(rows))
    result = sdrmaxlsp.traffic(cells(2), arrivals=path, duration=4000)
    assert late_share(result) > 0.97
    assert result.numbers["places_held"]["a1"] > 2 * result.numbers["places_held"]["a0"]


def test_links_that_come_to_disturb_each_other_part_and_lose_nothing():
    testbed = sdrmaxlsp.load_testbed(cells(1, 1))
    loud = Moving(np.full(2, 15.0), testbed.senders, testbed.receivers[::-1], np.full(2, 1e-6))
    testbed = replace(testbed, recordings=Recordings(loud))
    result = sdrmaxlsp.traffic(testbed, rate=0.38, duration=5000)
    assert late_share(result) > 0.97 and result.lost == 0


def test_a_sound_that_went_badly_is_no_longer_a_friend():
    sounds = Sounds(spread=0.01)
    sounds.went_well(1.0)
    assert (sounds.friendly(1.02), sounds.friendly(1.1), sounds.hostile(1.0)) == (
        True,
        False,
        False,
    )
    sounds.went_badly(0.99)
    assert (sounds.friendly(1.0), sounds.hostile(1.0)) == (False, True)
