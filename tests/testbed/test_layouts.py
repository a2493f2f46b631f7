"""Generated layouts, and link sets drawn in a room."""

import numpy as np
import pytest

from sdrmaxlsp import InputError, load_testbed
from sdrmaxlsp.testbed.layouts import KINDS, draw_links, generate


@pytest.mark.parametrize("kind", KINDS)
def test_a_seed_fixes_the_layout_and_lengths_stay_in_range(kind):
    testbed = generate(kind, 50, 3, shortest_m=2, longest_m=5)
    assert testbed.nodes == generate(kind, 50, 3, shortest_m=2, longest_m=5).nodes
    assert testbed.nodes != generate(kind, 50, 4, shortest_m=2, longest_m=5).nodes
    assert len(testbed.linked_nodes) == 100
    assert 2 <= min(testbed.lengths_m) < 2.5 and 4 < max(testbed.lengths_m) <= 5


@pytest.mark.parametrize("kind", ["uniform", "clustered", "grid"])
@pytest.mark.parametrize("links", [400, 4000])
def test_density_does_not_change_with_size(kind, links):
    testbed = generate(kind, links, 1, spacing_m=7)
    area_m2 = np.ptp(testbed.positions_m[testbed.senders, :2], axis=0).prod()
    assert area_m2 / links == pytest.approx(49, rel=0.25)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: generate("unifrom", 5), "did you mean 'uniform'"),
        (lambda: generate("grid", 10**9), "1 to 20000 links"),
        (lambda: generate("grid", 5, shortest_m=9), "no more than longest_m"),
        (lambda: draw_links(load_testbed(), 8), "1 to 7 links"),
        (
            lambda: draw_links(generate("line", 3, shortest_m=90, longest_m=90, spacing_m=900), 2),
            "0 of 2",
        ),
    ],
)
def test_impossible_requests_are_refused(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_drawn_links_look_like_the_rooms_own(shared_data):
    room = load_testbed(shared_data / "rooms/iotlab-grenoble")
    draws = [draw_links(room, 150, seed) for seed in range(5)]
    for drawn in draws:
        assert len(drawn.linked_nodes) == 300
        assert 10 * np.log10(room.rss_mw[drawn.senders, drawn.receivers].min()) >= -85.001
    assert len({tuple(drawn.links) for drawn in draws}) == 5
    lengths_m = np.concatenate([drawn.lengths_m for drawn in draws])
    assert np.mean(lengths_m) == pytest.approx(np.mean(room.lengths_m), rel=0.15)


def test_d2d_is_the_benchmarks_layout():
    testbed = generate("d2d", 50, 3)
    assert testbed.positions_m.min() >= 0 and 450 < testbed.positions_m.max() <= 500
    assert min(testbed.lengths_m) >= 2 and 55 < max(testbed.lengths_m) <= 65
    assert (testbed.channel.noise_dbm, testbed.channel.gap_db) == (-102.01, 6)
    with pytest.raises(InputError, match="do not fit a square"):
        generate("d2d", 1, spacing_m=1)
