"""A testbed and its tables load the same, however they were saved."""

import numpy as np
import pytest

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.testbed.file import load_testbed, parse_toml
from support.workbooks import pack, xlsx_members

FILES = {
    "testbed.toml": (
        '# Büro\nformat = 1\nnodes = "nodes.csv"\nlinks = "links.csv"\n\n'
        '[channel]\nnoise_dbm = -100.0\nbeta_db = 6.0\n\n[sim]\nrss = "rss.csv"\n'
    ),
    "nodes.csv": "node,x_m,y_m,z_m\n7,0.5,0.25,1.2\nbüro,1.75,0.5,1.2\nmax,12.5,-3.5,0.8\n",
    "links.csv": "link,tx,rx\nfirst,7,büro\nsüd,max,büro\n",
    "rss.csv": "tx,rx,rss_dbm\n7,büro,-41.5\nmax,büro,-70.25\n7,max,-72\nbüro,7,\n",
}


def under_header(text, line):
    return text.replace("\n", f"\n{line}\n", 1)


ANY_FILE = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "fenced": lambda text: f"```text\n{text}```\n",
}
ANY_TABLE = {
    "continental": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "padded": lambda text: text.replace(",", " , "),
    "trailing separator": lambda text: text.replace("\n", ",\n"),
    "title and remark": lambda text: f"Lab 3\n\n{text}\nMeasured on Monday morning\n",
    "dashes for units": lambda text: under_header(text, ",,-"),
    "comment": lambda text: under_header(text, "# bench one"),
    "decomposed accents": lambda text: text.replace("ü", "u\u0308"),
}
CASES = {
    f"{name}, {form}": (name, change)
    for name in FILES
    for form, change in (ANY_FILE | (ANY_TABLE if name.endswith(".csv") else {})).items()
}
CASES |= {
    "no-break spaces": ("testbed.toml", lambda text: text.replace(" = ", "\xa0=\xa0")),
    "typeset": ("testbed.toml", lambda t: t.replace('"rss.csv"', "“rss.csv”").replace("-", "−")),
    "workbook": (
        "links.csv",
        lambda _: pack(
            xlsx_members(
                {"Links": [["Link", "From", "To"], ["first", 7.0, "büro"], ["süd", "max", "büro"]]}
            )
        ),
    ),
    "centimetres": (
        "nodes.csv",
        lambda _: "Y (cm),X (cm),Z (cm),Name\n25,50,120,7\n50,175,120,büro\n-350,1250,80,max\n",
    ),
}


@pytest.fixture
def load(tmp_path):
    def load(changed):
        for name, content in (FILES | changed).items():
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_testbed(tmp_path / "testbed.toml")

    return load


@pytest.mark.parametrize("case", CASES)
def test_every_form_loads_the_same(load, case):
    name, change = CASES[case]
    clean, other = load({}), load({name: change(FILES[name])})
    assert list(other.index) == ["7", "büro", "max"]
    assert (other.links, other.channel) == (clean.links, clean.channel)
    np.testing.assert_allclose(other.positions_m, clean.positions_m)
    np.testing.assert_array_equal(other.rss_mw, clean.rss_mw)


@pytest.mark.parametrize(
    ("name", "code_page"), [("Стол", "cp1251"), ("桌子", "gbk"), ("책상", "cp949")]
)
def test_a_few_names_in_a_legacy_code_page_are_read_and_the_guess_is_noted(load, name, code_page):
    texts = {file: text.replace("büro", name).replace("ü", "u") for file, text in FILES.items()}
    testbed = load({file: text.encode(code_page) for file, text in texts.items()})
    assert name in testbed.index
    assert any(f"not UTF-8, so read as {code_page[:2]}" in note for note in testbed.notes)


def test_known_node_names_settle_a_code_page_that_the_bytes_leave_open(load):
    texts = {file: text.replace("büro", "北京").replace("ü", "u") for file, text in FILES.items()}
    assert load(texts | {"links.csv": texts["links.csv"].encode("gbk")}).links[0].rx == "北京"


def test_a_survey_file_loads_without_a_remark_on_its_columns(load):
    rows = "7,büro,-41.5,1.3,-99,0.1,ok\n7,max,-72,12.6,-99,0.2,ok\nmax,7,,12.6,-99,,under floor"
    testbed = load({"rss.csv": f"tx,rx,rss_dbm,distance_m,floor_dbm,spread_db,status\n{rows}"})
    assert testbed.notes[0] == "rss.csv: 4 of 6 pairs are missing, and carry no power"
    assert "column" not in " ".join(testbed.notes)
    assert not testbed.law_given


def test_before_a_survey_its_file_may_be_missing(load, tmp_path):
    load({"testbed.toml": FILES["testbed.toml"].replace("[sim]", "alpha = 2.5\n[sim]")})
    (tmp_path / "rss.csv").unlink()
    (tmp_path / "nodes.csv").write_text(
        "node,x_m,y_m,radio\n7,0,0,pluto\nbüro,1,0,pluto\nmax,5,0,pluto", "utf-8"
    )
    with pytest.raises(InputError, match="there is no file"):
        load_testbed(tmp_path)
    testbed = load_testbed(tmp_path, before_survey=True)
    assert (testbed.sim.rss, testbed.law_given, testbed.channel.rss_1m_dbm) == ("", {"alpha"}, -55)


def test_power_that_rises_with_distance_still_gives_a_law_and_a_note(load):
    testbed = load({"rss.csv": FILES["rss.csv"].replace("-41.5", "-90")})
    assert testbed.channel.alpha == 0.1
    assert "does not fall with distance" in testbed.notes[-1]


def test_toml_strings_and_comments_keep_their_typography(tmp_path):
    text = 'a = "“x”\xa0−" # it\'s “\nb = \'–\'\nc = """\n```\n−"""\nd =\xa0−1'
    assert parse_toml(text, tmp_path) == {"a": "“x”\xa0−", "b": "–", "c": "```\n−", "d": -1}


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("nodes.csv", "1.75", "NaN", "line 3, column x_m: 'NaN' is not a finite number"),
        ("nodes.csv", "1.75", "1,75", "line 3: more cells than the header"),
        ("nodes.csv", "y_m", "w", "no column y_m"),
        ("links.csv", "max,büro", "max", "line 3: the row ends before column 'rx'"),
        ("rss.csv", "-72", "#REF!", "line 4, column rss_dbm"),
        ("testbed.toml", "6.0", "6,5", "line 8.*a point in numbers"),
        ("testbed.toml", "[sim]", "[sim]\nideal = True", "true or false, in lower case"),
        ("testbed.toml", '"nodes', '"lab\\nodes', "line 3: a backslash"),
        ("testbed.toml", '"nodes', '"~no-such-user/' + "n" * 300, "line 3: there is no file"),
    ],
)
def test_a_damaged_file_is_refused_with_its_place(load, name, old, new, message):
    with pytest.raises(InputError, match=message):
        load({name: FILES[name].replace(old, new)})


def test_a_workbooks_error_is_not_taken_for_an_empty_cell(load):
    members = xlsx_members({"Links": [["link", "tx", "rx", "weight"], ["first", "max", 7, 0.5]]})
    sheet = "xl/worksheets/sheet1.xml"
    members[sheet] = members[sheet].replace('"D2"><v>0.5', '"D2" t="e"><v>#DIV/0!')
    with pytest.raises(InputError, match="column weight: '#DIV/0!' is not a finite number"):
        load({"links.csv": pack(members)})
