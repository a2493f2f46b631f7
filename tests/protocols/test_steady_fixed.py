"""``steady`` with fixed places, which is how it carries users' data."""

import itertools
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import sdrmaxlsp
from sdrmaxlsp.model.recordings import Moving, Recordings
from sdrmaxlsp.protocols.steady.fixed import FixedTimetable
from sdrmaxlsp.protocols.steps import SIGNALLED
from support.cells import cells


def fixed(testbed, duration, parameters=(), **options):
    parameters = {"fixed": True, **dict(parameters)}
    return sdrmaxlsp.traffic(testbed, duration=duration, parameters=parameters, **options)


def both_ways(testbed):
    back = [{"link": x["link"] + "-back", "tx": x["rx"], "rx": x["tx"]} for x in testbed["links"]]
    return testbed | {"links": testbed["links"] + back}


@pytest.mark.parametrize("seed", range(4))
def test_no_link_gets_much_less_than_under_tdma_whatever_the_layout(seed):
    rng, testbed = np.random.default_rng(seed), cells(3)
    for tx, rx in zip(testbed["nodes"][::2], testbed["nodes"][1::2], strict=True):
        tx["x_m"], tx["y_m"] = rng.uniform(0, 9, 2).tolist()
        rx["x_m"], rx["y_m"] = tx["x_m"] + rng.uniform(1, 3), tx["y_m"]
    result = fixed(both_ways(testbed), 1200, rate=1, queue_limit=2000, seed=seed)
    assert min(link.delivered for link in result.links.values()) > 0.75 * 1200 / 6
    assert result.throughput > 1 and not result.lost


def test_busy_links_take_the_places_of_idle_guests(tmp_path):
    rows = [f"{slot},{link}\n" for slot in range(500, 2500) for link in ("a0", "b0")]
    (path := tmp_path / "in.csv").write_text("slot,link\n" + "".join(rows))
    for seed in range(3):
        held = fixed(both_ways(cells(1, 1)), 2500, arrivals=path, seed=seed).numbers["places_held"]
        assert held == {"a0": 3, "b0": 3, "a0-back": 1, "b0-back": 1}


@pytest.mark.parametrize("victims", [[0], [0, 1]])
def test_links_that_come_to_disturb_each_other_go_back_to_their_own_places(victims):
    """The room changes once they share both places."""
    testbed = sdrmaxlsp.load_testbed(cells(1, 1))
    senders, receivers = testbed.senders[::-1][victims], testbed.receivers[victims]
    pairs = np.r_[senders, receivers], np.r_[receivers, senders]
    loud = Moving(np.full(2 * len(victims), 10.0), *pairs, np.full(2 * len(victims), 1e-6))
    result = fixed(replace(testbed, recordings=Recordings(loud)), 2400, rate=0.35)
    course = result.over_time
    assert result.numbers["places_held"] == {"a0": 1, "b0": 1}
    assert min(link.delivered / link.offered for link in result.links.values()) > 0.97
    assert sum(course.delivered[-30:]) > 0.97 * sum(course.offered[-30:]) and not result.lost


def test_two_nodes_send_nothing_but_data_and_its_acknowledgements(tmp_path):
    (path := tmp_path / "in.csv").write_text("slot,link\n3,a0\n")
    result = fixed(both_ways(cells(1)), 400, arrivals=path, out=tmp_path / "r")
    slots = sdrmaxlsp.load_record(result.record).slots()
    assert [x.step.slot for x in slots if SIGNALLED in (move[0] for move in x.step.moves)] == [96]
    assert result.delivered == 1 and sdrmaxlsp.replay(result.record).reproduced


@pytest.mark.parametrize("options", [{"frame": 2}, {"frame": 7}, {"frames": 2}])
def test_any_frame_gives_each_link_a_place(options):
    result = fixed(cells(2, 1), 500, options, rate=0.1)
    assert min(link.delivered / link.offered for link in result.links.values()) > 0.9


@pytest.mark.parametrize("links", [2, 3, 40])
def test_no_slot_has_two_uses(links):
    setting = SimpleNamespace(links=links, nodes=2 * links)
    periods = FixedTimetable.of(setting, links, 48).periods()
    for before, period in itertools.islice(itertools.pairwise(periods), 30):
        assert list(period.vetoes) == before.opened and not {*before.opened} & {*period.opened}
        data = [*period.greetings, *range(period.frames.start, period.frames.stop)]
        control = [*period.acks, *period.vetoes.values(), *period.tones, *period.requests.values()]
        assert data + control == list(range(before.stop, period.stop))
