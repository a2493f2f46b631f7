"""The shapes in which labs keep their readings, and what counts as evidence of a distance."""

import gzip
import random
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from sdrmaxlsp import InputError, fit, load_testbed
from sdrmaxlsp.calibration.files.reader.names import lengths_in

FORMS = Path(__file__).parents[1] / "support" / "forms"
NODES = {"nodes": FORMS / "nodes.csv"}
PAIRS, SPOTS = (3.028, -36.95, 20), (2.780, -39.92, 40)
ANSWERS = {
    "gps_walk.csv": ({"sender_at": (50, 8)}, (2.468, -43.84, 8)),
    "xy_receiver.csv": ({"sender_at": (0, 0)}, (2.593, -39.78, 8)),
    "xy_pairs.csv": ({}, PAIRS),
    "matrix.csv": (NODES, PAIRS),
    "trace.k7": (NODES, PAIRS),
    "sheet_per_distance.xlsx": ({}, SPOTS),
    "file_per_distance": ({}, SPOTS),
    "file_per_distance_with_column": ({}, SPOTS),
    "variable_per_distance.mat": ({}, SPOTS),
    "packet_log.csv": (NODES, (2.945, -37.78, 60)),
    "packet_log_mac.csv": ({"nodes": FORMS / "nodes_mac.csv"}, (2.945, -37.78, 60)),
    "pairs_nan.csv": (NODES | {"no_censoring": True}, (3.000, -37.11, 19)),
    "loss_beside_coordinates.csv": ({}, (2.775, -39.20, 6)),
    "distance_with_components.csv": ({}, (2.916, -37.89, 6)),
    "spaced_units.p2m": ({}, (2.921, -28.45, 12)),
    "third_vector.mat": ({}, (2.319, -30.02, 16)),
    "third_vector_longer.mat": ({}, (2.319, -30.02, 16)),
    "semicolon_clock": ({}, (2.507, -42.76, 20)),
    "matrix_rectangular.csv": ({"nodes": FORMS / "nodes_rectangular.csv"}, (2.925, -38.89, 15)),
    "pairs_lat_lon.csv": ({"nodes": FORMS / "nodes_lat_lon.csv"}, (2.868, -26.48, 20)),
    "xy_degrees.csv": ({"distance_unit": "deg"}, (3.452, -5.29, 16)),
    "rssi_and_path_loss.csv": ({"power_column": "path_loss"}, (3.021, -41.73, 14)),
}
REFUSALS = {
    "counter_under_title.csv": ({}, "one distance, 8 m"),
    "packet_counter.csv": ({}, r"column 2 \('sequence'\) only counts the rows; if a column does"),
    "sequence_no_header.txt": ({"power_column": 2}, "only counts the rows.*--distance-column"),
    "gps_walk.csv": ({}, "--sender-at LAT,LON"),
    "xy_receiver.csv": ({}, "--sender-at X,Y"),
    "xy_pairs.csv": ({"sender_at": (0, 0)}, "leave out --sender-at"),
    "matrix.csv": ({}, "--nodes"),
    "trace.k7": ({}, "--nodes"),
    "matrix_rectangular.csv": ({}, "--nodes"),
    "xy_degrees.csv": ({}, "look like degrees"),
}
MATRIX = np.genfromtxt(FORMS / "matrix.csv", delimiter=",")[1:, 1:]


def answer(result):
    return round(result.alpha, 3), round(result.rss_1m_dbm, 2), result.to_dict()["used"]


@pytest.mark.parametrize("name", ANSWERS)
def test_each_form_gives_its_answer(name):
    options, expected = ANSWERS[name]
    assert answer(fit(FORMS / name, **options)) == expected


@pytest.mark.parametrize("name", REFUSALS)
def test_a_form_without_an_answer_is_refused_with_what_would_settle_it(name):
    options, words = REFUSALS[name]
    with pytest.raises(InputError, match=words):
        fit(FORMS / name, **options)


@pytest.mark.parametrize("name", ["matrix", "packet_log", "pairs_nan"])
def test_the_loader_fits_a_missing_law_as_fit_does(name):
    channel = load_testbed(FORMS / f"testbed_{name}.toml").channel
    law = fit(FORMS / f"{name}.csv", **NODES)
    assert (channel.alpha, channel.rss_1m_dbm) == (law.alpha, law.rss_1m_dbm)


def test_pooled_inputs_show_their_distances_and_count_once():
    folder = FORMS / "file_per_distance"
    result = fit(folder, folder / "2m.csv")
    assert [(one.distance_m, one.readings) for one in result.inputs] == [
        (metres, 8) for metres in (2, 4, 8, 16, 32)
    ]
    two = fit(FORMS / "sheet_per_distance.xlsx", sheet=["2 m", "32 m"])
    assert [one.distance_from for one in two.inputs] == ["2 m", "32 m"]


def test_folders_give_distances_and_a_bad_row_is_traced_to_its_file(tmp_path):
    for folder, rows in {
        "50cm": "-31\n-32",
        "2 m": "-49,5\n-50,5",
        "hall": "-70\n127\n-71",
    }.items():
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "log.txt").write_text(f"RSSI\n{rows}\n")
    with pytest.raises(InputError, match=r"hall/log\.txt: nothing says"):
        fit(tmp_path)
    result = fit(tmp_path, distance_of={"hall": 10})
    assert result.analysis.distance_m.tolist() == [2, 2, 0.5, 0.5, 10, 10]
    assert result.analysis.rss_dbm.tolist() == [-49.5, -50.5, -31, -32, -70, -71]
    assert any("log.txt, line 3" in text and "hall" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("name", "lengths"),
    {
        "rss_1p5m": [(1.5, "m")],
        "0,5 m": [(0.5, "m")],
        "run1_5m": [(5, "m")],
        "20240301_12ft_ch26": [(12, "ft")],
        "h1m_d25m": [(25, "m")],
        "distance_3": [(3, None)],
        "rss_1_5m": [(None, "m")],
        "d1_5m": [(None, "m")],
        "0-20m": [(None, "m")],
        "2m_5m": [(2, "m"), (5, "m")],
        "10min_868MHz_5_in_hall_14dBm": [],
        "spot7": [],
        "dist_3D": [],
        "distance2d_5m": [(5, "m")],
        "range_868MHz": [],
        "p2m": [],
        "m2m_8m": [(8, "m")],
        "height 2 m": [],
    }.items(),
)
def test_a_name_gives_a_distance_only_if_it_is_clear(name, lengths):
    assert lengths_in(name) == lengths


@pytest.mark.parametrize(
    "log",
    [
        "Received 'hello 1' with RSSI {0}\nReceived 'hello 2' with RSSI {1}\n",
        "RSSI (dBm)\n{0}\n{1}\n\nMean\n-50.5\n",
        "time,rssi\n12:00,{0}\n12:01,{1}\nMean,-50.5\n",
        "rssi,estimated distance\n{0},1.1\n{1},9.3\n",
        "rssi,distance_index\n{0},7\n{1},9\n",
    ],
)
def test_what_else_a_log_holds_does_not_displace_the_distance_in_its_name(tmp_path, log):
    (tmp_path / "1m.txt").write_text(log.format(-40, -41))
    (tmp_path / "4m.txt").write_text(log.format(-60, -61))
    found = fit(tmp_path).analysis
    assert found.distance_m.tolist() == [1, 1, 4, 4]
    assert found.rss_dbm.tolist() == [-40, -41, -60, -61]


def test_half_a_matrix_is_mirrored_and_not_taken_for_unheard(tmp_path):
    np.save(tmp_path / "m.npy", np.triu(np.nan_to_num(MATRIX)))
    rss_dbm, notes = load_matrix(tmp_path / "m.npy")
    np.testing.assert_allclose(rss_dbm, np.triu(MATRIX) + np.triu(MATRIX).T)
    assert "mirrored" in notes


def test_a_column_headed_distance_may_count_1_2_3(tmp_path):
    for heading in ("distance_m", "Distance", "true distance (m)"):
        (tmp_path / "t.csv").write_text(f"{heading},rssi\n1,-40\n2,-49\n3,-54\n4,-58\n")
        assert fit(tmp_path / "t.csv").analysis.distance_m.tolist() == [1, 2, 3, 4]


def load_matrix(path, **sim):
    channel = {"noise_dbm": -100, "beta_db": 6}
    lab = load_testbed(
        {"nodes": str(NODES["nodes"]), "channel": channel, "sim": {"rss": str(path), **sim}}
    )
    return 10 * np.log10(np.where(lab.rss_mw > 0, lab.rss_mw, np.nan)), " ".join(lab.notes)


def test_a_matrix_keeps_its_direction_in_every_form(tmp_path):
    np.save(tmp_path / "m.npy", MATRIX)
    savemat(tmp_path / "m.mat", {"H": MATRIX.T, "frequency": 2.4e9, "site": "lab"})
    lines = [",".join([n, *map(str, row)]) for n, row in zip("abcde", MATRIX.T, strict=True)]
    pivot = "\n".join(["rx\\tx,a,b,c,d,e", *reversed(lines)])
    (tmp_path / "m.csv.gz").write_bytes(gzip.compress(pivot.encode()))
    for path, sim, said in (
        (FORMS / "matrix.csv", {}, "rows are the senders"),
        (FORMS / "trace.k7", {}, ""),
        (tmp_path / "m.npy", {}, "in the order of the nodes, whose rows are the senders"),
        (tmp_path / "m.mat", {"rss_senders": "columns"}, ""),
        (tmp_path / "m.csv.gz", {}, "columns are the senders"),
    ):
        rss_dbm, notes = load_matrix(path, **sim)
        np.testing.assert_allclose(rss_dbm, MATRIX)
        assert said in notes


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_arrays_that_could_mislead_are_refused_and_nothing_is_unpickled(tmp_path):
    for array, cause in (
        (10 ** (MATRIX / 10), "linear gains"),
        (MATRIX * 1j, "complex"),
        (MATRIX[:4, :4], "4 by 4, and there are 5 nodes"),
        (np.array([Trap(tmp_path / "sprung")]), "Python objects"),
    ):
        np.save(tmp_path / "m.npy", array)
        with pytest.raises(InputError, match=cause):
            load_matrix(tmp_path / "m.npy")
    assert not (tmp_path / "sprung").exists()


def test_variables_of_one_length_are_columns(tmp_path):
    np.savez(tmp_path / "w.npz", distance_m=[1.0, 10.0, 100.0], rssi=[-40.0, -70.0, -100.0])
    assert answer(fit(tmp_path / "w.npz")) == (3.0, -40.0, 3)


_NOT_DISTANCES = {
    "counter": ["", "n", "sequence", "packet", "#", "Messung", "Range test run", "At 3 m distance"],
    "count": ["", "satellites", "lqi", "channel", "retries", "spot", "q", "altitude (m)", "x_m"],
    "clock": ["", "time", "elapsed", "millis", "t (s)", "accuracy_m", "distance_x", "speed m/s"],
}


@settings(max_examples=300)
@given(st.integers(0, 2**32).map(random.Random))
def test_a_table_with_no_distance_in_it_is_never_fitted(tmp_path_factory, rng):
    """Its powers fall down the rows as on a walk, so any rising column gives a believable law."""
    rows, kinds = (
        range(1, rng.randint(4, 30)),
        rng.choices(list(_NOT_DISTANCES), k=rng.randint(1, 3)),
    )
    make = {
        "counter": lambda row: row,
        "count": lambda row: row // 2 + rng.randint(1, 3),
        "clock": lambda row: round(1.7 * row + rng.random(), 2),
    }
    columns = [[rng.choice(_NOT_DISTANCES[k]), *map(make[k], rows)] for k in kinds]
    columns.append(["rssi", *(round(-40 - 30 * np.log10(row) + rng.gauss(0, 2)) for row in rows)])
    rng.shuffle(columns)
    separator = rng.choice(",;\t")
    text = [separator.join(map(str, row)) for row in zip(*columns, strict=True)]
    path = tmp_path_factory.getbasetemp() / "log.csv"
    path.write_text("\n".join(text[rng.random() < 0.3 :]))
    with pytest.raises(InputError):
        fit(path)
