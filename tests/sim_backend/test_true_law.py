"""``[sim] alpha`` and ``rss_1m_dbm`` make the room. Protocols see only ``[channel]``."""

import numpy as np
import pytest

import sdrmaxlsp
from sdrmaxlsp import Protocol
from support.cells import cells

TRUE = {"alpha": 2.2, "rss_1m_dbm": -61}


@pytest.mark.parametrize(
    ("radio", "options"), [("sim", {}), ("sim", {"transport": "zmq"}), ("sim-iq", {})]
)
def test_the_air_follows_the_true_law(radio, options):
    testbed = cells(1, sim=TRUE)
    for node in testbed["nodes"]:
        node["radio"] = radio
    result = sdrmaxlsp.run(testbed, protocol="all-on", **options)
    assert result.sinr_db["a0"] == pytest.approx(39 - 22 * np.log10(2), abs=0.7)


def test_a_protocol_is_told_just_what_it_would_be_without_it():
    told = []

    class Nosy(Protocol):
        def sender(self, end):
            told.append(self.setting)
            yield from ()

    for sim in ({}, TRUE):
        sdrmaxlsp.run(cells(1, sim=sim), protocol=Nosy)
    assert told[0] == told[-1] and told[-1].alpha == 3


def test_tuning_does_not_pass_the_true_law_on():
    right, wrong = (
        sdrmaxlsp.run(cells(1, 1, sim=sim), constants="tuned") for sim in ({}, {"alpha": 1})
    )
    assert right.constants == wrong.constants
    assert any("not the true one under [sim]" in warning for warning in wrong.warnings)


def test_the_optimum_the_guarantee_and_the_record_know_of_it(tmp_path):
    assert sdrmaxlsp.run(cells(1, 1), protocol="all-on").optimum.size == 2
    result = sdrmaxlsp.run(cells(1, 1), parameters={"sim.alpha": 0.1}, out=tmp_path / "r")
    assert result.optimum.size == 1
    assert any("the room's law (α = 0.1" in reason for reason in result.guarantee.reasons)
    assert sdrmaxlsp.replay(result.record).reproduced


def test_a_measured_room_overrides_it_and_says_so(tmp_path):
    (rss := tmp_path / "rss.csv").write_text("tx,rx,rss_dbm\na0tx,a0rx,-80\na0rx,a0tx,-80\n")
    result = sdrmaxlsp.run(cells(1, sim=TRUE | {"rss": str(rss)}), protocol="all-on")
    assert result.sinr_db["a0"] == pytest.approx(20, abs=0.5)
    assert any("under [sim] are not used" in warning for warning in result.warnings)
