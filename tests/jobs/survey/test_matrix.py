"""A channel leaves as an array, and comes back the same."""

import json

import numpy as np
import pytest

import sdrmaxlsp
from sdrmaxlsp.testbed.save import save_keys
from support.survey_rooms import command, room, save, true_dbm

UNEVEN = [[np.nan, -50, -70], [-55, np.nan, np.nan], [-71.5, -80, np.nan]]


@pytest.mark.parametrize("kind", ["npy", "npz", "mat", "csv"])
def test_an_exported_matrix_reads_back_in_the_same_direction(tmp_path, kind):
    (tmp_path / "rss.csv").write_text(
        "tx,rx,rss_dbm\na,b,-50\na,c,-70\nb,a,-55\nc,a,-71.5\nc,b,-80"
    )
    shown = json.loads(command(tmp_path, "matrix", "rss.csv", "--out", f"m.{kind}", "--json"))
    np.testing.assert_allclose(np.array(shown["rss_dbm"], float), UNEVEN)
    save_keys(lab := save(tmp_path, 3), {"sim.rss": f"m.{kind}"})
    np.testing.assert_allclose(np.asarray(sdrmaxlsp.matrix(lab)), UNEVEN)


def test_the_links_gains_are_over_the_noise_from_each_sender_to_each_receiver():
    testbed = room(
        4, links=[{"link": "ab", "tx": "a", "rx": "b"}, {"link": "dc", "tx": "d", "rx": "c"}]
    )
    gains = sdrmaxlsp.matrix(testbed, of="links").array
    np.testing.assert_allclose(10 * np.log10(gains), true_dbm(testbed)[[0, 3]][:, [1, 2]] + 100)
