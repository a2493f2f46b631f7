"""Each of the forms in other people's files stands for a kind. These are its relatives."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from sdrmaxlsp import InputError, fit, load_testbed, matrix, run
from support.workbooks import pack, xlsx_members

FORMS = Path(__file__).parents[1] / "support" / "forms"
METRES = [2.5, 4.0, 8.5, 16.0, 30.0, 61.0]
DBM = [-49.5, -58.0, -66.5, -77.0, -83.5, -94.0]
WALK = list(zip(METRES, DBM, strict=True))


@pytest.fixture
def save(tmp_path):
    def save(*lines, name="walk.txt"):
        (path := tmp_path / "logs" / name).parent.mkdir(exist_ok=True, parents=True)
        path.write_text("\n".join(lines) + "\n")
        return path

    return save


def points(result):
    return list(zip(result.analysis.distance_m, result.analysis.rss_dbm, strict=True))


def law(result):
    return round(result.alpha, 3), round(result.rss_1m_dbm, 2), result.to_dict()["used"]


@pytest.mark.parametrize(
    ("header", "row"),
    {
        "Rx# Phase (Deg.) Distance (m) Path Gain (dB)": "7 12.5 {} {}",
        "Elapsed time (s) Slant range (m) Received power (dBm)": "0.25 {} {}",
        "Delay Spread (s)   Distance (m) Signal Strength (dBm)": "1e-9 {} {}",
        "speed [m/s] distance [m] rssi [dBm] temperature [°C]": "1.5 {} {} 21",
        "% Distance m RSSI dBm": "{} {}",
        "distance rssi note": "{} {}",
        "time distance rssi comment": "0.25 {} {}",
        "Date Time distance rssi snr": "2025-03-11 10:15:03 {} {} -3",
        "Clock distance rssi": "Tue Mar  4 10:15:03 CET 2025 {} {}",
        "Time distance rssi": "3/11/2025 1:15:03 PM {} {}",
        "device name      distance  rssi": "Pluto rev C      {}  {}",
        "month day time distance rssi": "Mar 11 10:15:03 {} {}",
    }.items(),
)
def test_spaces_may_lie_inside_headings_and_clocks(save, header, row):
    assert points(fit(save(header, *(row.format(*one) for one in WALK)))) == WALK


_OTHERS = ["No.", "Phase (deg)", "Time stamp", "time stamp", "Wind Speed", "SNR (dB)", "link id"]


@settings(max_examples=100)
@given(st.randoms(use_true_random=False))
def test_headings_split_by_spaces_are_never_shifted(tmp_path_factory, rng):
    """Every other column would give a believable law too."""
    columns = [
        [name, *(value * 1.5 for value in rng.choice([METRES, DBM]))]
        for name in rng.sample(_OTHERS, rng.randint(0, 4))
    ]
    columns.append([rng.choice(["distance", "Distance (m)", "True distance [m]"]), *METRES])
    columns.append([rng.choice(["rssi", "Rx Power (dBm)", "Signal level", "Peak Power"]), *DBM])
    rng.shuffle(columns)
    width = rng.choice([0, 12, 20])
    lines = [" ".join(f"{cell:>{width}}" for cell in row) for row in zip(*columns, strict=True)]
    (path := tmp_path_factory.getbasetemp() / "spaces.txt").write_text("\n".join(lines))
    try:
        assert points(fit(path)) == WALK
    except InputError as error:
        assert "spaces do not show" in str(error) and width < 20


@pytest.mark.parametrize("separator", ";,|\t")
@pytest.mark.parametrize(
    "clock",
    [
        "Tue Mar 11 10:15:03 2025",
        "11 Mar 2025 10:15:03 +0100",
        "11. 3. 2025 10:15:03",
        "03/11/2025 10:15:03 AM",
    ],
)
def test_a_clock_with_spaces_is_one_cell(save, clock, separator):
    for metres, dbm in WALK:
        path = save(
            f"Clock{separator}RSSI [dBm]", *[f"{clock}{separator}{dbm}"] * 2, name=f"{metres}m.csv"
        )
    assert points(fit(path.parent))[::2] == WALK


def test_any_text_between_semicolons_is_one_cell(save):
    for metres, dbm in WALK:
        path = save("Ort;Pegel", *[f"Haus 3 Raum 12 am 4 März;{dbm}"] * 2, name=f"{metres}m.csv")
    assert points(fit(path.parent))[::2] == WALK


@pytest.mark.parametrize("name", ["yard.power.t001_01.r002.p2m", "yard.s2m", "p2m/yard.txt"])
def test_an_ending_is_no_distance(save, name):
    with pytest.raises(InputError, match="nothing says which column is the distance"):
        fit(save("rssi", "-40", "-41", name=name), save("rssi", "-60", "-61", name="8m.txt"))


def test_a_ray_tracers_folder_is_read_and_its_code_for_no_path_is_no_reading(save):
    lines = (FORMS / "spaced_units.p2m").read_text().splitlines()
    path = save(*lines, "13 900.5 8.25 2.0 900.57 -250.00 0.00", name="p2m/yard.power.p2m")
    assert law(fit(path.parent)) == (2.921, -28.45, 12)
    assert fit(path, sender_at=(0, 0, 10)).alpha == pytest.approx(2.921, abs=0.001)


VARIABLES = {
    "scalars": {"d": METRES, "Prx": DBM, "fc": 2.4e9, "pl_1m": 40, "rss_1m": -40},
    "two other lengths": {"dist3d": METRES, "rssi": DBM, "t": range(9), "f": [1, 2, 3]},
    "a numbered name": {"dist1": METRES, "rssi1": DBM, "t": range(9), "u": range(9)},
    "a matrix beside": {"distance": METRES, "power": DBM, "H": np.eye(3)},
}


@pytest.mark.parametrize("name", VARIABLES)
def test_variables_of_other_sizes_are_left_out(tmp_path, name):
    savemat(tmp_path / "w.mat", VARIABLES[name])
    assert points(fit(tmp_path / "w.mat")) == WALK


@pytest.mark.parametrize("turn", [np.array, np.transpose])
def test_a_matrix_of_repeats_goes_with_the_vector_of_distances(tmp_path, turn):
    savemat(tmp_path / "w.mat", {"dist": METRES, "rssi": turn([DBM, DBM])})
    assert points(fit(tmp_path / "w.mat")) == WALK * 2


def test_two_walks_in_one_file_are_not_mixed(tmp_path):
    walks = {"dist_los": METRES, "rss_los": DBM, "dist_far": METRES[2:], "rss_far": DBM[2:]}
    savemat(path := tmp_path / "w.mat", walks)
    with pytest.raises(InputError, match="'rss_los', 'rss_far'; choose one with --sheet"):
        fit(path)
    assert points(fit(path, sheet="rss_far")) == WALK[2:]
    savemat(path, {"distance": METRES, "rssi": DBM[1:]})
    with pytest.raises(InputError, match=r"differ in number.*distance: 6.*rssi: 5"):
        fit(path)


RECTANGLE = [line.split(",") for line in (FORMS / "matrix_rectangular.csv").read_text().split()]
ITS_NODES, ITS_LAW = FORMS / "nodes_rectangular.csv", (2.925, -38.89, 15)
RECTANGLES = {
    "a word in the corner": [["node", *RECTANGLE[0][1:]], *RECTANGLE[1:]],
    "no corner": [RECTANGLE[0][1:], *RECTANGLE[1:]],
    "receivers down": [["rx\\tx", "s1", "s2", "s3"], *list(zip(*RECTANGLE, strict=True))[1:]],
    "names on the right": [row[::-1] for row in RECTANGLE],
    "a margin": [["", "", *row] for row in RECTANGLE],
    "units": [RECTANGLE[0], ["", *["dBm"] * 5], *RECTANGLE[1:]],
    "capitals": [[cell.upper() for cell in RECTANGLE[0]], *RECTANGLE[1:]],
    "remarks": [[*row, "checked" if row[0] else "Remarks"] for row in RECTANGLE],
    "title and means": [
        ["Hall 3"],
        *([*row, "-70" if row[0] else "Mean"] for row in RECTANGLE),
        ["Mean", *["-70"] * 6],
    ],
}


@pytest.mark.parametrize("name", RECTANGLES)
def test_a_rectangle_keeps_its_pairs_in_every_form(save, name):
    path = save(*map(",".join, RECTANGLES[name]))
    assert law(fit(path, nodes=ITS_NODES)) == ITS_LAW
    channel = {"noise_dbm": -100, "beta_db": 6}
    lab = load_testbed({"nodes": str(ITS_NODES), "channel": channel, "sim": {"rss": str(path)}})
    assert (round(lab.channel.alpha, 3), round(lab.channel.rss_1m_dbm, 2)) == ITS_LAW[:2]
    expected = np.array(RECTANGLE)[1:, 1:].astype(float)
    np.testing.assert_allclose(10 * np.log10(lab.rss_mw[:3, 3:]), expected)


def test_pairs_outside_a_rectangle_never_pass_for_silent_ones(save):
    def lab(rss, *ends):
        links = [{"link": tx + rx, "tx": tx, "rx": rx} for tx, rx in ends]
        channel = {"noise_dbm": -100, "beta_db": 6}
        return {
            "nodes": str(ITS_NODES),
            "links": links,
            "channel": channel,
            "sim": {"rss": str(rss)},
        }

    path, ends = FORMS / "matrix_rectangular.csv", [("s1", "r1"), ("s2", "r3")]
    assert run(lab(path, *ends), protocol="optimum").selected == ["s1r1", "s2r3"]
    for protocol, links in (("guarded", ends), ("optimum", [("r1", "s1")])):
        with pytest.raises(InputError, match=r"not measured.*add them to the matrix"):
            run(lab(path, *links), protocol=protocol)
    square = save(
        ",s1,s2,r1,r3",
        "s1,,-76,-54.3,-81.1",
        "s2,-76,,-72.6,-62.6",
        "r1,-54.3,-72.6,,NaN",
        "r3,-81.1,-62.6,NaN,",
    )
    assert run(lab(square, *ends), protocol="guarded").selected


def test_a_rectangle_in_a_workbook_beside_another_sheet(tmp_path):
    sheets = {"About": [["Hall 3"]], "RSS": [[cell or None for cell in row] for row in RECTANGLE]}
    (path := tmp_path / "m.xlsx").write_bytes(pack(xlsx_members(sheets)))
    assert law(fit(path, nodes=ITS_NODES)) == ITS_LAW


def test_only_the_cells_of_a_matrix_were_tried(save):
    one = save(",r1,r2", "s1,-54.3,NaN", "s2,-72.6,-65.5", name="one.csv")
    other = save(",r4,r5", "s3,-79.5,-66.5", name="other.csv")
    found = fit(one, other, nodes=ITS_NODES).to_dict()
    assert (found["used"], found["censored"]) == (6, 1)
    column = save(",r1", "s1,-54.3", "s2,-72.6", "s3,-79.7")
    assert fit(column, nodes=ITS_NODES).to_dict()["used"] == 3


def test_nodes_with_numbers_for_names_make_a_rectangle_too(save):
    nodes = save("node,x_m,y_m", *(f"{n},{n * n},0" for n in range(1, 6)), name="nodes.csv")
    found = fit(save(",3,4,5", "1,-60,-70,-75", "2,-55,-68,-74"), nodes=nodes)
    assert found.analysis.distance_m.tolist() == [8, 15, 24, 5, 12, 21]


def test_nodes_in_degrees(save):
    rows = [line.split(",") for line in (FORMS / "nodes_lat_lon.csv").read_text().split()[1:]]
    turned, pairs = [f"{n},{lon},{lat}" for n, lat, lon in rows], FORMS / "pairs_lat_lon.csv"
    for header in ("Name,Longitude,Latitude", "id,lng (deg),lat (deg)", "node,gps_lon,gps_lat"):
        assert law(fit(pairs, nodes=save(header, *turned))) == (2.868, -26.48, 20)
    with pytest.raises(InputError, match="look like degrees; head them lon and lat"):
        fit(pairs, nodes=save("node,x,y", *turned))
    for place in ("0,0", "8,5000.12"):
        with pytest.raises(InputError, match="line 7: node 'f' is at"):
            fit(pairs, nodes=save("node,lon,lat", *turned, f"f,{place}"))


def test_degrees_under_x_and_y_are_asked_about_anywhere_on_earth(save):
    for lat, lon in itertools.product((-33.9, 1.3, 61.2), (-122.4, 18.4, 151.2)):
        rows = [f"{lon:.6f},{lat + m / 111_195:.8f},{dbm}" for m, dbm in WALK]
        with pytest.raises(InputError, match="look like degrees"):
            fit(save("x,y,rssi", *rows), sender_at=(lat, lon))
        for header, unit in (("x,y,rssi", "deg"), ("X (°),Y (°),rssi", None)):
            found = fit(save(header, *rows), sender_at=(lat, lon), distance_unit=unit)
            np.testing.assert_allclose(points(found), WALK, atol=1e-3)


@pytest.mark.parametrize(("x", "step"), [(0, 0.012345), (100, 0.05), (465_000.1234, 1)])
def test_metres_on_a_bench_in_a_corner_or_on_a_map_are_no_degrees(save, x, step):
    rows = [f"{x + step * m},{x / 2},{dbm}" for m, dbm in WALK]
    found = fit(save("x,y,rssi", *rows), sender_at=(x, x / 2))
    np.testing.assert_allclose(found.analysis.distance_m, np.multiply(METRES, step))


def test_a_power_and_a_loss_that_disagree_are_both_named():
    found = fit(FORMS / "rssi_and_path_loss.csv")
    assert law(found) == (1.524, -63.90, 14)
    assert "'rssi' was read, but 'path_loss' disagrees" in found.warnings[0]
    assert "disagrees" not in str(fit(FORMS / "rssi_and_path_loss.csv", power_column=2).warnings)


@pytest.mark.parametrize(
    ("other", "value", "warned"),
    [
        ("PL (dB)", lambda m, dbm: round(14.3 - dbm), False),
        ("power (mW)", lambda m, dbm: 10 ** (dbm / 10), False),
        ("predicted loss", lambda m, dbm: m, False),
        ("packet loss", lambda m, dbm: m, False),
        ("path loss", lambda m, dbm: 999 if m > 60 else -dbm, False),
        ("Dämpfung", lambda m, dbm: m / 4 - dbm, True),
        ("path gain", lambda m, dbm: dbm - m / 4, True),
        ("rsrp", lambda m, dbm: dbm - m / 4, True),
    ],
)
def test_only_a_measured_column_that_tells_another_story_is_warned_of(save, other, value, warned):
    found = fit(
        save(f"distance_m,rssi,{other}", *(f"{m},{dbm},{value(m, dbm)}" for m, dbm in WALK))
    )
    assert points(found) == WALK
    assert any(f"{other!r} disagrees" in text for text in found.warnings) == warned


def test_a_list_of_pairs_with_a_loss_that_disagrees_is_warned_of(save):
    rows = ("a,b,-48,48", "a,c,-55,61", "a,d,-58,71")
    found = fit(save("tx,rx,rssi,path loss", *rows), nodes=FORMS / "nodes.csv")
    assert "'path loss' disagrees" in found.warnings[0]


@pytest.mark.parametrize(
    "rows",
    [
        ["a,b,c", ",-50,-60", "-51,,-70", "-61,-71,"],
        ["Our lab", "a,0,-50,-60", "b,-51,0,-70", "c,-61,-71,0"],
    ],
)
def test_a_matrix_may_have_its_names_on_one_axis(save, rows):
    np.testing.assert_allclose(
        matrix(save(*rows, name="rss.csv")).array,
        [[np.nan, -50, -60], [-51, np.nan, -70], [-61, -71, np.nan]],
    )


@pytest.mark.parametrize("rows", [[], ["-50,,-60", ",-51,-70", "-71,-61,"]])
def test_names_on_top_do_not_say_whose_rows_are_missing_or_in_another_order(save, rows):
    nodes = save("node,x_m,y_m", "a,0,0", "b,2,0", "c,0,5", name="nodes.csv")
    with pytest.raises(InputError, match="names in a first column, headed tx"):
        fit(save("b,a,c", *rows), nodes=nodes)
    assert fit(save("tx,b,a,c", "a,-50,,-60", "b,,-51,-70"), nodes=nodes).to_dict()["used"] == 4
