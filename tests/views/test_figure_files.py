"""A saved figure: its width, its fonts, and the table of its numbers."""

import csv
import io
import re

import matplotlib
import pytest

import sdrmaxlsp
from sdrmaxlsp import InputError
from support.cells import cells


def numbers(path, **wanted):
    rows = csv.DictReader(path.read_text("utf-8").splitlines())
    return [row for row in rows if all(text in row[key] for key, text in wanted.items())]


def assert_fit_for_a_paper(pdf, width_in):
    assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) == pytest.approx(72 * width_in)
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"/Subtype /Image" not in pdf


def test_the_scaling_figure_has_the_schedules_size_beside_the_optimum(tmp_path):
    grid = {"links": [3, 6], "protocol": ["csma", "greedy"], "seeds": 3, "jobs": 1}
    swept = sdrmaxlsp.sweep(**grid, out=tmp_path, plot=False)
    swept.save_plot(tmp_path / "scaling.pdf", "column")
    assert_fit_for_a_paper((tmp_path / "scaling.pdf").read_bytes(), 3.5)
    table = tmp_path / "scaling.plot.csv"
    for row in swept.rows():
        at = {"panel": "schedule size", "x": str(row["links"])}
        (point,) = numbers(table, series=row["protocol"], **at)
        shown = [float(point[f"y{end}"]) for end in ("", "_low", "_high")]
        assert shown == pytest.approx([row[f"meeting_beta{end}"] for end in ("", "_low", "_high")])
        optima = [run["optimum"] for run in swept.runs if run["links"] == row["links"]]
        (best,) = numbers(table, series="optimum", **at)
        assert float(best["y"]) == pytest.approx(sum(optima) / len(optima), abs=1e-4)
    assert len(numbers(table, panel="slots", series="csma")) == 2


def test_a_table_names_links_in_full_and_leaves_the_users_own_alone(tmp_path):
    lab = cells(1, 1)
    lab["links"][0]["link"] = "a name that is too long for an axis"
    result = sdrmaxlsp.run(lab, protocol="greedy")
    (tmp_path / "run.csv").write_text("mine")
    with matplotlib.rc_context({"pdf.use14corefonts": True}):
        result.save_plot(tmp_path / "run.pdf")
    assert_fit_for_a_paper((tmp_path / "run.pdf").read_bytes(), 7.2)
    margins_db = {row["x"]: float(row["y"]) for row in numbers(tmp_path / "run.plot.csv")}
    assert margins_db == pytest.approx({k: v - result.beta_db for k, v in result.sinr_db.items()})
    assert (tmp_path / "run.csv").read_text() == "mine"

    result.plot("column").savefig(own := io.BytesIO(), format="pdf")
    assert_fit_for_a_paper(own.getvalue(), 3.5)
    with pytest.raises(InputError, match="use one of: column, page"):
        result.plot(3.5)


def test_a_figures_table_is_not_taken_for_readings(tmp_path):
    lines = [f"{2**k},{-30 - 9 * k + error}" for k in range(4) for error in (-1, 0, 1)]
    (tmp_path / "walk.csv").write_text("\n".join(["distance_m,rss_dbm", *lines]))
    first = sdrmaxlsp.fit(tmp_path, plot=tmp_path / "walk.svg", width="column")
    drawn = numbers(tmp_path / "walk.plot.csv", series="readings")
    assert sorted(f"{row['x']},{row['y']}" for row in drawn) == sorted(lines)
    assert sdrmaxlsp.fit(tmp_path).alpha == first.alpha
