"""Hardware-free checks of the example that carries traffic. Run them with ``pytest examples``."""

from pathlib import Path

import pytest

from sdrmaxlsp.testing import assert_carries

PROTOCOL = Path(__file__).with_name("polite_aloha.py")


def test_a_light_load_gets_through():
    results = assert_carries(PROTOCOL, load=0.06, duration=2000)
    assert any(result.numbers.get("retries") for result in results)


def test_a_heavy_one_does_not():
    with pytest.raises(AssertionError, match=r"seed 0: .* delivered"):
        assert_carries(PROTOCOL, load=0.6, duration=1000)
