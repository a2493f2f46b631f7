import csv
import hashlib
import html
import json
import os
import re
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from sdrmaxlsp import InputError, load_testbed
from sdrmaxlsp.model.layout import Link
from sdrmaxlsp.records.reader import Record
from sdrmaxlsp.testbed.layouts import generate
from sdrmaxlsp.views.figures import activity, answer, law, room, slots
from sdrmaxlsp.views.figures import render as figures
from sdrmaxlsp.views.figures.activity import OVER, SENT, Activity
from sdrmaxlsp.views.html.files import report
from support import STORED
from support.recorded_runs import (
    FORMAT_1,
    LISTEN_FIRST,
    old_record,
    read_lines,
    record,
    row_of_links,
    write_lines,
)

FIGURES = ["floor-plan", "margins", "optimum", "timeline", "readings", "calibration"]
NAMES = ["<img src=x>", '"><b>&amp;', r"$\oops{$", "=1+1", "{{7*7}}", "链路", "a\x1b[2Jb"]
SHOWN = [name.replace("\x1b", r"\x1b") for name in NAMES]

PROBE = """<!DOCTYPE html><meta charset="utf-8"><pre id="seen"></pre>
<iframe src="report.html" width="1200" height="800" onload="
  const page = this.contentDocument, all = query => [...page.querySelectorAll(query)];
  const ids = all('[id]').map(x => x.id), ends = x => x.getAttribute('href');
  seen.textContent = JSON.stringify({
    figures: Object.fromEntries(all('section:has(svg)').map(
      x => [x.id, x.querySelector('svg').getBoundingClientRect().height])),
    names: all('#links tbody td:first-child').map(x => x.textContent),
    labels: all('#margins text').map(x => x.textContent),
    tips: all('#floor-plan .usual a title').map(x => x.textContent),
    injected: all('script, img, #links b, svg b').length,
    outside: all('[href], [src]').map(ends).filter(x => !/^(#|data:)/.test(x)),
    dangling: all('[href]').map(ends).filter(x => x[0] == '#' && !ids.includes(x.slice(1))),
    repeated: ids.length - new Set(ids).size,
    fetched: this.contentWindow.performance.getEntriesByType('resource').length,
    overflow: [1200, 390].filter(width => {
      this.width = width; this.getBoundingClientRect();
      return page.documentElement.scrollWidth > page.documentElement.clientWidth;
    }),
    cropped: all('figure svg').map(x => x.getBoundingClientRect()).filter(x => x.right >
    390).length, least_text: Math.min(...all('#optimum text, #margins text') .map(x =>
    x.getBoundingClientRect().height).filter(x => x > 0)),
  })"></iframe>"""


def page_of(folder):
    report(folder)
    return html.unescape((folder / "report.html").read_text())


def sections(page):
    return re.findall(r'<section id="([\w-]+)">', page)


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """A report, with its figures, of links whose names are markup, maths, formulas and codes."""
    folder = tmp_path_factory.mktemp("awkward")
    room = load_testbed(row_of_links(range(0, 700, 100)))
    links = [Link(name, old.tx, old.rx) for name, old in zip(NAMES, room.links, strict=True)]
    assert record(folder, room.with_links(links), optimum=True).selected == NAMES
    return folder, report(folder, figures=["svg"])


@pytest.mark.browser
def test_the_page_in_chromium_offline(awkward, tmp_path):
    (tmp_path / "report.html").write_bytes((awkward[0] / "report.html").read_bytes())
    (tmp_path / "probe.html").write_text(PROBE)
    offline = "gpu quic background-networking component-update sync"
    flags = [f"--disable-{feature}" for feature in offline.split()]
    flags += ["--headless", "--no-first-run", "--allow-file-access-from-files", "--dump-dom"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []
    command = ["chromium", *flags, (tmp_path / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=200, check=True).stdout
    seen = json.loads(html.unescape(re.search(r'<pre id="seen">(.*?)</pre>', dom)[1]))
    assert list(seen["figures"]) == FIGURES
    assert min(seen["figures"].values()) > 100
    assert sorted(seen["names"]) == sorted(SHOWN)
    assert set(SHOWN) <= set(seen["labels"])
    assert [tip.split(": ")[0] for tip in seen["tips"]] == SHOWN
    for fault in ("injected", "outside", "dangling", "repeated", "fetched", "overflow", "cropped"):
        assert not seen[fault], fault
    assert seen["least_text"] >= 8, "on a phone"


def test_figures_for_a_paper_keep_names_as_text(awkward):
    folder, written = awkward
    assert len(written.figures) == len(FIGURES) + 1
    for name in FIGURES:
        assert (
            "simulated radios"
            in ElementTree.parse(folder / f"figures/{name}.svg").getroot().itertext()
        )
    for name in ("floor-plan", "margins"):
        assert set(SHOWN) <= set(
            ElementTree.parse(folder / f"figures/{name}.svg").getroot().itertext()
        )
    assert written.warnings == []
    with (folder / "figures/links.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["link"] for row in rows] == [name.replace("=1", "'=1") for name in NAMES]


def test_pdf_and_png_say_when_their_font_lacks_a_letter(awkward, tmp_path):
    write_lines(tmp_path, read_lines(awkward[0])[:2])
    written = report(tmp_path, figures=["pdf", "png"])
    assert "font lacks letters" in written.warnings[-1]
    assert (tmp_path / "figures/floor-plan.png").read_bytes().startswith(b"\x89PNG")
    pdf = (tmp_path / "figures/floor-plan.pdf").read_bytes()
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf


def test_names_cannot_steer_the_terminal(awkward, cli):
    shown = cli("replay", awkward[0], "--explain", NAMES[-1]).stdout
    assert "\x1b" not in shown
    assert all(name in shown for name in SHOWN)


def test_the_command_on_a_record_of_format_1(tmp_path, cli):
    old_record(tmp_path / "run")
    printed = json.loads(cli("report", "run", "--json").stdout)
    assert printed == {"report": "run/report.html", "figures": [], "warnings": []}
    page = (tmp_path / "run/report.html").read_text()
    assert sections(page) == [*FIGURES, "links", "nodes", "settings"]
    for words in ("all 4 chosen links meet β = 6 dB", "57%", "simulated radios, no hardware"):
        assert words in page
    assert "real radios" not in page
    assert "http" not in re.sub(r'http-equiv|"data:[^"]*"', "", page)
    header = read_lines(FORMAT_1)[0]
    for key in (*header["options"], *header["testbed"]["radio"], *header["versions"]):
        assert f"<dt>{key}</dt>" in page


def test_the_timeline_shows_what_the_record_holds(monkeypatch):
    kept = Record(FORMAT_1)
    steps = [entry.step for entry in kept.slots() if entry.step.on_air]
    fine = Activity(kept)
    drawn = {(fine.nodes[y], fine.column_slots[x]) for y, x in np.argwhere(fine.cells == SENT)}
    assert drawn == {(e.node, s.slot) for s in steps for e in s.events if e.level_db is not None}
    place = fine.nodes.index(kept.testbed.index["a3"])
    assert fine.cells[place, fine.column_slots.index(kept.result.links["a34"].slot)] == OVER

    monkeypatch.setattr(activity, "_MOST_COLUMNS", len(steps) // 4)
    monkeypatch.setattr(activity, "_MOST_ROWS", 5)
    assert np.array_equal(Activity(kept).cells, fine.cells.reshape(5, 3, -1, 4).max(axis=(1, 3)))


def test_the_figures_show_the_result():
    kept = Record(FORMAT_1)
    with figures.house_style():
        bars = answer.margins(kept.result).figure.axes[0].patches
        lines = room.floor_plan(kept).figure.axes[0].lines
    margins_db = sorted(sinr_db - 6 for sinr_db in kept.result.sinr_db.values())
    assert [bar.get_height() for bar in bars] == pytest.approx(margins_db)
    bold = [x for x in lines if x.get_gid() and x.get_linewidth() > 1]
    names = [kept.testbed.links[int(x.get_gid().split("-")[1])].name for x in bold]
    assert names == kept.result.selected
    assert bold[0].get_xydata().tolist() == [[0, 0], [1, 0]]


def test_thresholds_are_drawn_even_if_the_protocol_gives_no_reasons(tmp_path):
    (tmp_path / "mine.py").write_text(LISTEN_FIRST)
    record(tmp_path / "run", row_of_links(), protocol=tmp_path / "mine.py")
    kept = Record(tmp_path / "run")
    with figures.house_style():
        bars = slots.readings(kept, Activity(kept)).figure.axes[0].collections[-1]
    assert [bar[0, 1] for bar in bars.get_segments()] == pytest.approx([-84, -84], abs=0.5)


def test_a_failed_run_says_so_and_shows_what_there_is(tmp_path):
    lines = read_lines(FORMAT_1)
    cut = next(at for at, line in enumerate(lines) if line.get("step", {}).get("slot", 0) > 430)
    failure = {"type": "failed", "cause": "node b1: unplugged\nnode <i>: late", "at_s": 1}
    write_lines(tmp_path, [*lines[:cut], failure])
    page = page_of(tmp_path)
    assert "The run failed after slot 424, so there is no schedule." in page
    assert "<p>node b1: unplugged</p>" in page
    assert "Feasible" not in page
    assert sections(page)[:4] == ["floor-plan", "timeline", "readings", "calibration"]

    write_lines(tmp_path, lines[:2])
    page = page_of(tmp_path)
    assert "The record breaks off in the open stage" in page
    assert sections(page) == ["warnings", "floor-plan", "calibration", "links", "settings"]


def test_a_schedule_that_breaks_beta_says_so(tmp_path):
    parameters = {"separation": 0.1, "affectance_budget": 9}
    assert not record(tmp_path, row_of_links((0, 0.5)), parameters=parameters).feasible
    assert "Not feasible: 2 of 2 chosen are below β = 6 dB." in page_of(tmp_path)


def test_a_large_centralized_run_stays_a_small_page(tmp_path):
    record(tmp_path, generate("grid", 401, spacing_m=4.0), protocol="greedy")
    page = page_of(tmp_path)
    assert {"timeline", "readings", "optimum"}.isdisjoint(sections(page))
    assert page.count('<tr id="row-') == 401
    assert len(page) < 1_000_000


def test_the_curve_takes_its_points_from_the_matrix(tmp_path):
    room = load_testbed(row_of_links())
    distance_m = np.linalg.norm(room.positions_m[:, None] - room.positions_m, axis=2)
    np.fill_diagonal(distance_m, np.inf)
    record(tmp_path, replace(room, rss_mw=2e-4 / distance_m**3))
    with figures.house_style():
        caption = law.calibration_curve(Record(tmp_path)).caption
    assert "The 30 pairs in the power matrix lie 3.0 dB from it" in caption


def test_the_curve_takes_its_points_from_a_profile(tmp_path):
    profile = (STORED / "profile.json").read_bytes()
    lines = read_lines(FORMAT_1)
    lines[0]["files"] = {"calibration.json": hashlib.sha256(profile).hexdigest()}
    write_lines(tmp_path, lines)
    (tmp_path / "calibration.json").write_bytes(profile)
    with figures.house_style():
        dots = law.calibration_curve(Record(tmp_path)).figure.axes[0].lines[0]
    points = [point[:2] for point in json.loads(profile)["law"]["points"] if not point[2]]
    assert sorted(dots.get_xydata().tolist()) == sorted(points)


def test_nothing_of_the_users_is_replaced(tmp_path):
    write_lines(tmp_path, read_lines(FORMAT_1)[:2])
    figure = tmp_path / "figures/floor-plan.pdf"
    for _ in range(2):  # The same figures again are no loss.
        report(tmp_path, figures=["pdf"])
    figure.write_text("touched up")
    with pytest.raises(InputError, match=r"floor-plan\.pdf: is there already"):
        report(tmp_path, figures=["pdf"])
    assert figure.read_text() == "touched up"
    report(tmp_path, figures=["pdf"], force=True)
    assert figure.read_bytes().startswith(b"%PDF")

    page = tmp_path / "report.html"
    page.write_text("my own page")
    with pytest.raises(InputError, match="--force"):
        report(tmp_path)
    page.rename(tmp_path / "mine.html")
    page.symlink_to(tmp_path / "mine.html")
    with pytest.raises(InputError, match="symbolic link"):
        report(tmp_path, force=True)
    assert page.read_text() == "my own page"
