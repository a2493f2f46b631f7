"""The manual's commands and examples work, and its links lead somewhere."""

import re
import shlex

import nbclient
import nbformat
import pytest

import sdrmaxlsp
from support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)


def test_the_tutorial_leads_to_a_figure(cli, tmp_path):
    lines = "".join(blocks("tutorial.md", "sh")).splitlines()
    said = [cli(*shlex.split(line)[1:]).stdout for line in lines]
    assert "1 of 6 links chosen" in said[1]
    assert "3 of 6 links chosen" in said[2] and "Optimum: 3 (proven)" in said[2]
    assert (tmp_path / "runs/load/figures/load.pdf").read_bytes().startswith(b"%PDF")


def test_the_notebook_runs_and_shows_its_results(tmp_path):
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", 4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [
        out.data for cell in notebook.cells for out in cell.get("outputs", []) if "data" in out
    ]
    assert all(
        "<table" in one["text/html"] and "<img" in one["text/html"] for one in (shown[0], shown[-1])
    )


def test_the_examples_in_the_text_run(tmp_path, capsys):
    (path := tmp_path / "polite.py").write_text(blocks("guides/own-protocol.md", "python")[0])
    assert sdrmaxlsp.run(protocol=path).selected
    (path := tmp_path / "mine.py").write_text(blocks("guides/own-scheduler.md", "python")[0])
    assert sdrmaxlsp.run(protocol=path).sum_rate > 0
    (path := tmp_path / "lab.toml").write_text(blocks("reference/testbed.md", "toml")[0])
    assert sdrmaxlsp.run(path).selected == ["ab"]
    exec(blocks("reference/python.md", "python")[0], {})
    assert "threshold_dbm" in capsys.readouterr().out


def test_the_public_names_are_those_of_the_manual():
    text = (ROOT / "docs/reference/python.md").read_text()
    assert [name for name in sdrmaxlsp.__all__ if f"`{name}`" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in headings]
