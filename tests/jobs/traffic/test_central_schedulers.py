"""What central schedulers know under traffic, and the checks of traffic protocols."""

import numpy as np
import pytest

import sdrmaxlsp
from sdrmaxlsp import InputError, SendPacket, TrafficProtocol
from sdrmaxlsp.model.queue_schedulers import MaxWeight
from sdrmaxlsp.testing import assert_carries, assert_distributed
from support import ROOT
from support.cells import cells


def test_a_function_is_told_the_queues_and_the_links_in_every_slot(tmp_path):
    (tmp_path / "in.csv").write_text("slot,link,packets\n0,a0,1\n0,a2,3\n")
    seen = []

    def longest(gains, weights, queues, links=None):
        seen.append(dict(zip(links, queues.tolist(), strict=True)))
        return np.arange(len(queues)) == np.argmax(queues)

    sdrmaxlsp.traffic(cells(3), protocol=longest, arrivals=tmp_path / "in.csv", duration=9)
    assert seen == [{"a0": 1, "a2": 3}, {"a0": 1, "a2": 2}, {"a0": 1, "a2": 1}, {"a2": 1}]
    sdrmaxlsp.run(cells(2), protocol=longest)
    assert seen[-1] == {"a0": 1, "a1": 1}


def test_a_function_keeps_parameters_of_its_own():
    def first(links, weights, queues=1):
        assert links.ndim == 2
        return np.arange(len(weights)) < queues

    assert sdrmaxlsp.run(cells(1, 1), protocol=first).selected == ["a0"]


@pytest.fixture
def weighted():
    lab = cells(2)
    lab["links"][1]["weight"] = 20
    return lab


def test_max_weight_favours_a_heavy_link_and_others_say_that_they_do_not(weighted):
    options = {"load": 0.95, "duration": 600}
    heeded = sdrmaxlsp.traffic(weighted, protocol="max-weight", **options)
    light, heavy = (link.mean_delay_slots for link in heeded.links.values())
    assert light > 3 * heavy and not heeded.warnings
    plain = sdrmaxlsp.traffic(weighted, protocol="lqf", **options)
    assert "lqf ignores the links' weights" in plain.warnings[0]


def test_a_record_from_before_max_weight_had_weights_replays(weighted, tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(MaxWeight, "latest_edition", 2)
        old = sdrmaxlsp.traffic(
            weighted, protocol="max-weight", load=0.9, duration=200, out=tmp_path
        )
    assert (
        old.links
        == sdrmaxlsp.traffic(cells(2), protocol="max-weight", load=0.9, duration=200).links
    )
    assert sdrmaxlsp.replay(tmp_path).reproduced


def test_seeds_may_be_a_count():
    runs = assert_carries("tdma", cells(1), seeds=2, load=0.2, duration=200)
    assert [run.seed for run in runs] == [0, 1]
    for seeds, cause in ((0, "nothing was checked"), (1.5, "give a count")):
        with pytest.raises(InputError, match=cause):
            assert_carries("tdma", seeds=seeds)


class SharesATurn(TrafficProtocol):
    """In one process, its senders count through one list."""

    def sender(self, end):
        vars(self).setdefault("senders", []).append(end.name)
        for slot in range(len(self.senders), 10**6, 3):
            if packet := (yield SendPacket(slot)):
                end.queue.remove(packet)

    def receiver(self, end):
        yield sdrmaxlsp.ReceivePacket(0)


def test_a_traffic_protocol_is_checked_for_shared_state():
    options = {"testbed": cells(2), "duration": 60}
    assert assert_distributed(ROOT / "examples/polite_aloha.py", **options).delivered
    with pytest.raises(AssertionError, match=r"packets of link a\d move differently"):
        assert_distributed(SharesATurn, **options)
