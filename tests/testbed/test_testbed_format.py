"""A testbed stored in format 1 opens whole."""

import tomllib

import numpy as np

import sdrmaxlsp
from support import STORED

TESTBED = STORED / "testbed" / "testbed.toml"


def test_every_key_of_format_1_keeps_its_value():
    written = tomllib.loads(TESTBED.read_text())
    testbed = sdrmaxlsp.load_testbed(TESTBED)
    loaded = testbed.to_dict()
    written["control"]["keys"] = str(TESTBED.parent / "keys")
    for table in ("channel", "radio", "sim", "control", "protocol", "tuned"):
        assert written[table].items() <= loaded[table].items()
    assert loaded["nodes"] == written["nodes"]
    assert loaded["links"] == [{"link": "ab", "tx": "a", "rx": "b"}]
    assert np.allclose(testbed.rss_mw, [[0, 1e-5], [1e-6, 0]], atol=0)
