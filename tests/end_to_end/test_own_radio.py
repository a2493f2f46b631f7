"""A driver from outside the package: installed with pip, it passes the contract and does jobs."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_radio"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    target = tmp_path_factory.mktemp("site")
    flags = "--quiet --no-index --no-deps --no-build-isolation --disable-pip-version-check"
    command = [sys.executable, "-m", "pip", "install", *flags.split(), "--target", target, EXAMPLE]
    subprocess.run(command, check=True, capture_output=True)
    return target


@pytest.fixture(autouse=True)
def installed(site, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
    for name in ("testbed.toml", "test_folder_radio.py"):
        shutil.copy(EXAMPLE / name, tmp_path)


def contract(folder):
    command = [sys.executable, "-m", "pytest", "-q", "--tb=line", "-p", "no:hypothesispytest"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def test_it_passes_the_contract(tmp_path):
    done = contract(tmp_path)
    assert done.returncode == 0, done.stdout
    assert "14 passed, 2 skipped" in done.stdout


def test_the_contract_fails_it_once_its_readings_lag(tmp_path):
    (tmp_path / "conftest.py").write_text(
        "from folder_radio import FolderRadio as F\n"
        "def sense(self, slot, fresh=F.sense):\n"
        "    now = fresh(self, slot)\n"
        "    old, self.last = getattr(self, 'last', now), now\n"
        "    return old\n"
        "F.sense = sense\n"
    )
    assert "::test_every_reading_is_fresh" in contract(tmp_path).stdout


@pytest.mark.parametrize(("every", "passes"), [(1, False), (3, True)])
def test_the_contract_bears_some_gaps_but_not_one_in_every_burst(tmp_path, every, passes):
    (tmp_path / "conftest.py").write_text(
        "import itertools\n"
        "from folder_radio import FolderRadio as F\n"
        "from sdrmaxlsp import SlotVoided\n"
        "def mute(self, sound=F.mute, bursts=itertools.count()):\n"
        "    was_on = self._file.exists()\n"
        "    sound(self)\n"
        f"    if was_on and next(bursts) % {every} == 0:\n"
        "        raise SlotVoided('an underflow')\n"
        "def close(self, sound=F.close):\n"
        "    self._file.unlink(missing_ok=True)\n"
        "    sound(self)\n"
        "F.mute, F.close = mute, close\n"
    )
    done = contract(tmp_path)
    assert (done.returncode == 0) == passes, done.stdout
    assert passes or "11 bursts were voided, 0 whole: an underflow" in done.stdout


def test_it_runs_doctor_survey_run_and_firmware(cli, tmp_path):
    asked = cli("run", "testbed.toml", status=2, stdin=subprocess.DEVNULL).stderr
    assert "folder, TX gain -10 dB" in asked
    diagnosis = json.loads(cli("doctor", "testbed.toml", "--yes", "--json").stdout)
    assert diagnosis["healthy"]
    assert diagnosis["checks"]["alignment"] == diagnosis["checks"]["linearity"] == "ok"
    cli("survey", "testbed.toml", "--yes", "--out", "rss.csv")
    rows = [line.split(",") for line in (tmp_path / "rss.csv").read_text().splitlines()]
    rss_dbm = {(row[0], row[1]): row[2] for row in rows if len(row) > 2}
    assert float(rss_dbm["c", "b"]) == pytest.approx(-69, abs=0.5)
    result = json.loads(cli("run", "testbed.toml", "--yes", "--json").stdout)
    assert (result["selected"], result["feasible"]) == (["ab"], True)
    assert not list((tmp_path / "air").iterdir())
    cli("firmware", "testbed.toml", "--out", "setup")
    assert "--mute" in (tmp_path / "setup/hosts/localhost/sdrmaxlsp-a.service").read_text()


def test_a_script_that_adds_the_driver_to_its_path_runs_it_locally(site, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH")
    script = f"""
import sys
sys.path.append({str(site)!r})
import sdrmaxlsp

class Both(sdrmaxlsp.Protocol):
    def sender(self, end):
        yield sdrmaxlsp.Transmit(0)
        return end.name == "ab"

assert sdrmaxlsp.run("testbed.toml", protocol=Both, transport="local", outage_s=0).sinr_db["ab"] > 6
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
