"""Hardware-free checks of the example protocol. Run them with ``pytest examples``."""

from pathlib import Path

from sdrmaxlsp.testing import assert_distributed, assert_feasible, generate

PROTOCOL = Path(__file__).with_name("take_turns.py")


def test_every_chosen_link_meets_beta():
    assert_feasible(PROTOCOL, min_share=0.6)


def test_a_crowd_is_thinned():
    crowd = generate("clustered", 30, seed=1, spacing_m=2.0)
    for result in assert_feasible(PROTOCOL, crowd, seeds=range(3), parameters={"guard_db": 2}):
        assert len(result.selected) < 15


def test_nodes_share_nothing_but_the_air():
    assert_distributed(PROTOCOL)
