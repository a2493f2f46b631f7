"""``sdrmaxlsp sweep`` in real processes: on cores, after a kill, and on a Dask cluster."""

import csv
import json
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

from sdrmaxlsp import RunFault
from sdrmaxlsp.jobs.sweep import pools
from sdrmaxlsp.jobs.sweep.grid import Grid
from sdrmaxlsp.jobs.sweep.runner import Sweep
from sdrmaxlsp.radio.base import RadioSpec
from sdrmaxlsp.records.result import RunOptions
from support import ROOT

EXAMPLE = ROOT / "examples/take_turns.py"
GRID = ["--layout", "uniform,line", "--links", "4,8", "--protocol", "csma,gated.py", "--seeds", "3"]
RUNS = 24
# Notes the process of each run, and stalls at 8 links while the file `closed` exists.
GATED = """import os, pathlib, time
from sdrmaxlsp import Protocol, Sense
HERE = pathlib.Path({!r})
class Gated(Protocol):
    def sender(self, end):
        while self.setting.links == 8 and (HERE / "closed").exists():
            time.sleep(0.05)
        (HERE / f"pid-{{os.getpid()}}").touch()
        yield Sense(0)
        return end.rng.random() < 0.5
"""


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def tables(folder):
    return [(folder / name).read_bytes() for name in ("runs.csv", "summary.csv")]


@pytest.fixture
def expected(tmp_path):
    """The tables of the grid when it runs undisturbed in one process."""
    path = tmp_path / "gated.py"
    path.write_text(GATED.format(str(tmp_path)))
    grid = Grid({}, ["uniform", "line"], [4, 8], protocols=["csma", str(path)], seeds=range(3))
    Sweep(grid, RunOptions(), workers=1).run(tmp_path / "plain")
    next(tmp_path.glob("pid-*")).unlink()
    return tables(tmp_path / "plain")


def test_a_killed_sweep_leaves_no_process_and_resumes(cli, tmp_path, expected):
    (tmp_path / "closed").touch()
    journal = tmp_path / "sweep/journal.jsonl"
    command = [sys.executable, "-m", "sdrmaxlsp", "sweep", *GRID, "--jobs", "2"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE) as first:
        try:
            until(lambda: journal.exists() and journal.read_text().count('"run"') >= 5)
            workers = {path.name for path in tmp_path.glob("pid-*")}
            first.kill()
            # The pipe closes when the last process that holds it has gone.
            assert b"Traceback" not in first.communicate(timeout=60)[1]
        finally:
            (tmp_path / "closed").unlink()
    assert workers and f"pid-{first.pid}" not in workers
    done_before = journal.read_text().count('"run"')
    with journal.open("a") as file:
        file.write('{"job":{"scene":{"lay')

    answer = json.loads(cli("sweep", *GRID, "--jobs", 1, "--json").stdout)
    assert (answer["resumed"], answer["ran"]) == (done_before, RUNS - done_before)
    assert journal.read_text().count('"run"') == RUNS > done_before
    assert tables(tmp_path / "sweep") == expected
    for name in ("comparison", "scaling"):
        assert (tmp_path / f"sweep/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"sweep/{name}.pdf").read_bytes().startswith(b"%PDF")


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers on loopback, each a process, with no dashboard."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path / "dask"),
    ) as started:
        yield started


def test_a_dask_cluster_gives_the_same_rows(cli, tmp_path, expected, cluster):
    done = cli("sweep", *GRID, "--scheduler", cluster.scheduler_address, "--no-plot")
    assert "line, 8 links" in done.stdout and "Runs: 24 now" in done.stdout
    assert tables(tmp_path / "sweep") == expected
    used = {int(path.name.removeprefix("pid-")) for path in tmp_path.glob("pid-*")}
    assert used and used <= {nanny.pid for nanny in cluster.workers.values()}


def test_a_scheduler_that_does_not_answer_is_named(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(pools, "CONNECT_TIMEOUT_S", 1)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(RunFault, match="no Dask scheduler answered"):
            Sweep(Grid(layouts=["line"]), RunOptions(), scheduler=address).run(tmp_path)


@pytest.mark.pluto
def test_radios_are_keyed_only_with_consent_and_each_run_is_recorded(cli, tmp_path):
    """The testbed names emulated devices by address, so the command takes them for real ones."""
    from sdrmaxlsp.sim_backend.emulated.lab import EmulatedLab

    specs = [RadioSpec(node, index, "pluto") for index, node in enumerate("ab")]
    with EmulatedLab.from_matrix(specs, np.full((2, 2), 1e-7)) as lab:
        nodes = [
            f'{{ node = "{s.node}", x_m = {s.index}, y_m = 0, radio = "pluto", '
            f'address = "{s.address}", tx_gain_db = {s.settings.tx_gain_db}, '
            f"rx_gain_db = {s.settings.rx_gain_db} }}"
            for s in lab.specs
        ]
        (tmp_path / "lab.toml").write_text(
            f"format = 1\nnodes = [{', '.join(nodes)}]\n"
            'links = [{ link = "ab", tx = "a", rx = "b" }]\n'
            "[channel]\nnoise_dbm = -90\nbeta_db = 6\n"
        )
        untouched = lab.handle.status("a").counts
        for name in ("sweep", "schedule"):
            assert "add --yes" in cli(name, "lab.toml", status=2, stdin=subprocess.DEVNULL).stderr
        assert lab.handle.status("a").counts == untouched
        options = "--seeds", 2, "--no-plot", "--transport", "local", "--yes"
        cli("sweep", "lab.toml", "--protocol", EXAMPLE, *options)
        untouched = lab.handle.status("a").counts
        again = "sweep", "--again", "sweep", "--no-plot"
        assert "add --on-air" in cli(*again, "--yes", status=2).stderr
        assert lab.handle.status("a").counts == untouched
    rows = list(csv.DictReader((tmp_path / "sweep/runs.csv").read_text().splitlines()))
    assert [(row["backend"], row["meeting_beta"]) for row in rows] == [("hardware", "1")] * 2
    assert {tmp_path / row["record"] for row in rows} == set((tmp_path / "runs").iterdir())
