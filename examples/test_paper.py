"""The paper's evaluation, run small."""

import runpy
from pathlib import Path
from types import SimpleNamespace

paper = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("paper.py"))))


def test_the_variants_keep_their_order_and_their_bounds(tmp_path):
    swept = paper.main([str(tmp_path), "--links", "8", "64", "--seeds", "2", "--jobs", "1"])
    large = {(row["duplex"], row["power"]): row for row in swept.rows() if row["links"] == 64}
    slots = {variant: row["slots"] for variant, row in large.items()}
    for power in ("fixed", "adaptive"):
        assert slots["full", power] < slots["half", power]
    for duplex in ("half", "full"):
        assert slots[duplex, "adaptive"] < slots[duplex, "fixed"]
    for variant, row in large.items():
        assert row["slots"] < paper.bound(swept, variant)[64]
        assert row["feasible"] == 1 and 0 < row["share"] < 0.25
    assert (tmp_path / "paper.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "scaling.plot.csv").exists()
