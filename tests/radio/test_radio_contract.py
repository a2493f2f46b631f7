"""The contract suite on every back end. With ``--hardware TESTBED``, on real radios too."""

import pytest

from sdrmaxlsp.testing import RadioContract

pytestmark = pytest.mark.contract


def room(radio, sender=None, listener=None):
    nodes = [
        {"node": "a", "x_m": 0, "y_m": 0, "radio": radio, **(sender or {})},
        {"node": "b", "x_m": 10, "y_m": 0, "radio": radio, **(listener or {})},
    ]
    channel = {"noise_dbm": -100, "beta_db": 6, "alpha": 3, "rss_1m_dbm": -40}
    links, radio = [{"link": "ab", "tx": "a", "rx": "b"}], {"frequencies_hz": [2450e6, 2425e6]}
    return {"nodes": nodes, "links": links, "channel": channel, "radio": radio}


class TestIq(RadioContract):
    testbed, snr_db = room("sim-iq"), 30


class TestPower(TestIq):
    testbed = room("sim")
    test_a_radio_with_samples_carries_any_waveform_at_the_same_power = None
    test_captures_are_kept_on_request = None


@pytest.mark.pluto
class TestPluto(TestIq):
    emulate = "pluto"


@pytest.mark.usrp
class TestUsrp(TestIq):
    emulate = "usrp"


def model(name):
    """At a gain at which it sends what an SBX does by default."""
    gain_db = 38.5 if name == "n310" else 8
    return {"tx_gain_db": gain_db, "options": {"sim_model": name, "sim_open_s": 0}}


class TestN310ToN210(TestUsrp):
    testbed = room("usrp", model("n310"), model("n210"))


class TestX310ToN310(TestUsrp):
    testbed = room("usrp", model("x310"), model("n310"))


@pytest.mark.hardware
class TestHardware(RadioContract):
    @pytest.fixture(scope="class", autouse=True)
    @classmethod
    def given(cls, request):
        cls.testbed = request.config.getoption("--hardware")


class TestHardwareReversed(TestHardware):
    reverse = True
