"""The pattern by which a run proves its readings fresh."""

import contextlib

import numpy as np
import pytest

from sdrmaxlsp.controller.freshness import PATTERN, check_quickly, lag_of
from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.errors import RunFault
from sdrmaxlsp.testbed.opening import radio_specs
from support.doctor_bench import Services, square
from support.faulty_plutos import FaultyLab

BITS = np.array(list(map(int, PATTERN)))


@pytest.mark.parametrize("lag", range(6))
def test_each_lag_is_told_apart(lag):
    assert lag_of(PATTERN, 1 + 3 * np.roll(BITS, lag)) == lag


def test_bursts_never_make_a_punctual_node_late_and_seldom_a_late_one_punctual():
    rng = np.random.default_rng(7)
    bursts = (rng.random((2000, len(BITS))) < 0.3) * 10 ** rng.uniform(0, 4, (2000, len(BITS)))
    assert {lag_of(PATTERN, 1 + 100 * BITS + row) for row in bursts} <= {0, None}
    assert np.mean([lag_of(PATTERN, 1 + 100 * np.roll(BITS, 1) + r) == 0 for r in bursts]) < 0.03


@pytest.mark.pluto
def test_the_quick_check_names_a_stale_node_and_warns_of_a_deaf_one(monkeypatch, request):
    monkeypatch.setenv("PYTHONPATH", str(request.config.rootpath / "tests"), prepend=":")
    testbed = square("pluto", "abc")
    with (
        FaultyLab(testbed, radio_specs(testbed), 0) as lab,
        contextlib.closing(Services(lab.specs)) as transport,
    ):
        radios = Radios(transport, lab.specs, testbed.control)
        assert not radios.open()
        assert check_quickly(radios) == []
        lab.handle.impair("b", interferer_dbm=-60)
        assert "node b: it heard no other node" in check_quickly(radios)[0]
        lab.handle.fail("c", "stale")
        with pytest.raises(RunFault, match=r"^node c: it hears a 1 slot late"):
            check_quickly(radios)
        assert not lab.handle.emitting()
