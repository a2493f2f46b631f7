"""Nodes in metres, in degrees, or with no coordinates at all."""

import math

import pytest
import tomlkit

import sdrmaxlsp
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.testbed.save_nodes import save_node_keys

CHANNEL = {"noise_dbm": -100, "beta_db": 6, "alpha": 3, "rss_1m_dbm": 0}
FIELD = {"a": (49.877, 8.654), "b": (49.8775, 8.655), "c": (49.9, 8.7), "d": (49.9004, 8.7)}
LINKS = [{"link": "ab", "tx": "a", "rx": "b"}, {"link": "cd", "tx": "c", "rx": "d"}]


def haversine_m(one, other):
    lat1, lon1, lat2, lon2 = map(math.radians, (*one, *other))
    across = math.cos(lat1) * math.cos(lat2) * math.sin((lon2 - lon1) / 2) ** 2
    return 2 * 6_371_008.8 * math.asin(math.sqrt(math.sin((lat2 - lat1) / 2) ** 2 + across))


def outdoors(places=FIELD, **more):
    nodes = [{"node": name, "lat": lat, "lon": lon} for name, (lat, lon) in places.items()]
    return {"nodes": nodes, "links": LINKS, "channel": CHANNEL} | more


def test_lengths_follow_great_circles_and_so_does_the_simulated_room(tmp_path):
    result = sdrmaxlsp.run(outdoors(), out=tmp_path / "run")
    assert result.links["cd"].length_m == pytest.approx(haversine_m(FIELD["c"], FIELD["d"]), 1e-5)
    assert result.guarantee.reasons == []
    assert sdrmaxlsp.replay(tmp_path / "run").reproduced
    assert sdrmaxlsp.matrix(outdoors()).array[1, 3] == pytest.approx(
        -30 * math.log10(haversine_m(FIELD["b"], FIELD["d"])), abs=1e-4
    )


def test_a_long_link_over_the_date_line_is_exact():
    places = {"a": (60, 175), "b": (61, 176), "c": (64, 178), "d": (62, -177)}
    assert sdrmaxlsp.load_testbed(outdoors(places)).lengths_m[1] == pytest.approx(
        haversine_m(places["c"], places["d"]), rel=1e-9
    )


@pytest.mark.parametrize(
    "table",
    [
        "node,lat,lon\na,49.877,8.654\nb,49.878,8.655",
        "Name;Longitude (°);Latitude (°)\na;8,654;49,877\nb;8,655;49,878",
        "Our field\n\nid\tlat_deg\tlng\na\t49.877\t8.654\nb\t49.878\t8.655",
    ],
)
def test_a_table_of_nodes_may_give_degrees(tmp_path, table):
    (path := tmp_path / "nodes.csv").write_text(table, "utf-8")
    testbed = sdrmaxlsp.load_testbed(outdoors(nodes=str(path), links=LINKS[:1]))
    assert testbed.lengths_m == pytest.approx([haversine_m((49.877, 8.654), (49.878, 8.655))])


def test_a_survey_in_degrees_knows_which_node_has_moved(tmp_path):
    sdrmaxlsp.survey(outdoors(), out=tmp_path / "rss.csv")
    sim = {"rss": str(tmp_path / "rss.csv")}
    assert not sdrmaxlsp.load_testbed(outdoors(sim=sim)).survey.moved_m
    with pytest.raises(InputError, match="node a has moved by 11 m since"):
        sdrmaxlsp.run(outdoors(FIELD | {"a": (49.8771, 8.654)}, sim=sim))


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ({"lat": 49.9}, "lon is missing"),
        ({"lat": 99, "lon": 8}, "lat cannot be 99"),
        ({"x_m": 1, "y_m": 2}, "one is in metres and one in degrees"),
        ({"x_m": 1, "y_m": 2, "lat": 49.9, "lon": 8.6}, "has x_m, y_m, lat, lon"),
        ({"lat": 8.654, "lon": 49.877}, "km from node a; check .* the right way round"),
        ({"lat": 49.877, "lon": 8.654}, r"same position, \(49.877, 8.654\)"),
        ({}, r"node b has no coordinates; .* or name a measured matrix as \[sim\] rss"),
    ],
)
def test_doubtful_coordinates_are_refused(second, message):
    nodes = [{"node": "a", "lat": 49.877, "lon": 8.654}, {"node": "b", **second}]
    with pytest.raises(InputError, match=f"node number 2.*{message}"):
        sdrmaxlsp.load_testbed(outdoors(nodes=nodes, links=[]))


def test_columns_of_coordinates_that_were_left_blank_count_as_none(tmp_path):
    path = tmp_path / "nodes.csv"
    path.write_text("node,x_m,y_m,lat,lon,radio\na,,,1,2,PLUTO\nb,,,1,2.1,Pluto")
    testbed = sdrmaxlsp.load_testbed(outdoors(nodes=str(path), links=[]))
    assert [(n.degrees, n.radio) for n in testbed.nodes] == [((1, 2), "pluto"), ((1, 2.1), "pluto")]
    path.write_text("node,x_m,y_m,radio\na,,,pluto\nb,,,pluto")
    assert not sdrmaxlsp.load_testbed(outdoors(nodes=str(path), links=[])).has_positions


def test_degrees_that_are_given_as_metres_are_pointed_out():
    nodes = [{"node": name, "x_m": lon, "y_m": lat} for name, (lat, lon) in FIELD.items()]
    assert "look like degrees" in sdrmaxlsp.load_testbed(outdoors(nodes=nodes)).notes[0]
    assert not sdrmaxlsp.load_testbed(outdoors()).notes


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("33.5° S,0.25° W", "33.75°S,0.5°E"),
        ("33.5 s,0.25 W", "-33.75°,0.5"),
        ("S 33°30',W 0° 15'", '33°45′0″S,"0°29\'60""E"'),
    ],
)
def test_degrees_may_be_written_as_maps_do(tmp_path, first, second):
    (path := tmp_path / "nodes.csv").write_text(f"node,lat,lon\na,{first}\nb,{second}", "utf-8")
    nodes = sdrmaxlsp.load_testbed(outdoors(nodes=str(path), links=[])).nodes
    assert [node.degrees for node in nodes] == [(-33.5, -0.25), (-33.75, 0.5)]


@pytest.mark.parametrize("cell", ["8.6° E", "8.6 W", "-49.8° S", "49°75'N"])
def test_what_is_no_latitude_is_refused(tmp_path, cell):
    (path := tmp_path / "nodes.csv").write_text(f"node,lat,lon\na,1,2\nb,{cell},2", "utf-8")
    with pytest.raises(InputError, match=r"line 3, column lat: .* is no lat"):
        sdrmaxlsp.load_testbed(outdoors(nodes=str(path), links=[]))


@pytest.mark.parametrize(("step", "warned"), [(111, False), (1, True)])
def test_metres_that_disagree_with_the_degrees_beside_them_are_pointed_out(tmp_path, step, warned):
    rows = [f"{name},{k * step},0,50.00{k}° N,8° E" for k, name in enumerate("abcd", 1)]
    (nodes := tmp_path / "nodes.csv").write_text("\n".join(["node,x,y,lat,lon", *rows]), "utf-8")
    (pairs := tmp_path / "rss.csv").write_text("tx,rx,rss_dbm\na,b,-50\na,c,-61\na,d,-64")
    walk = [f"{row},{dbm}" for row, dbm in zip(rows, (-50, -61, -64, -69), strict=True)]
    (path := tmp_path / "walk.csv").write_text("\n".join(["at,x,y,lat,lon,rssi", *walk]), "utf-8")
    for said in (
        sdrmaxlsp.load_testbed(outdoors(nodes=str(nodes))).notes,
        sdrmaxlsp.fit(pairs, nodes=nodes).warnings,
        sdrmaxlsp.fit(path, sender_at=(0, 0)).warnings,
    ):
        assert any("longitude spread over 249 m" in text for text in said) == warned


def test_a_list_of_names_may_hold_spaces_and_grows_by_commas(tmp_path):
    (path := tmp_path / "nodes.csv").write_text("node\nnorth desk\nb\n")
    (tmp_path / "rss.csv").write_text("tx,rx,rss_dbm\nnorth desk,b,-50")
    lab = tmp_path / "lab.toml"
    lab.write_text(
        tomlkit.dumps(outdoors(format=1, nodes="nodes.csv", links=[], sim={"rss": "rss.csv"}))
    )
    assert [node.name for node in sdrmaxlsp.load_testbed(lab).nodes] == ["north desk", "b"]
    save_node_keys(lab, [{"tx_gain_db": -3}, {"tx_gain_db": -6}])
    assert path.read_text() == "node,tx_gain_db\nnorth desk,-3\nb,-6\n"
