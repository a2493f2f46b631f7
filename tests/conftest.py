"""Fixtures and skip rules for the whole suite."""

import gc
import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
TUN = Path("/dev/net/tun")


def pytest_addoption(parser):
    parser.addoption(
        "--hardware",
        metavar="TESTBED",
        help="run the Radio contract suite on this testbed's real radios; they will transmit",
    )


def pytest_collection_modifyitems(config, items):
    """With real radios named, only they are tested. Without, none is."""
    real = bool(config.getoption("--hardware"))
    items[:] = [item for item in items if bool(item.get_closest_marker("hardware")) == real]


def pytest_collection_finish(session):
    """All that is imported stays to the end, so the collector need not walk it again and again."""
    gc.freeze()
    gc.set_threshold(10_000)


def succeeds(*command):
    return bool(shutil.which(command[0])) and not subprocess.call(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )


@cache
def lacking(marker):
    """Why tests with this marker cannot run here, or None."""
    if marker == "pluto" and not succeeds(sys.executable, "-c", "import iio"):
        return "libiio is not installed (apt install libiio0)"
    if marker == "usrp":
        check = "import numpy, uhd; assert numpy.__version__.startswith('1.')"
        if not succeeds(sys.executable, "-c", check):
            return "needs UHD and numpy 1.x (make test-uhd)"
        # UHD broadcasts when it looks for devices, so nothing but loopback may be up.
        lines = Path("/proc/self/net/dev").read_text().splitlines()[2:]
        routes = Path("/proc/self/net/route").read_text().splitlines()[1:]
        if routes or not any(line.split(":")[0].strip() == "lo" for line in lines):
            return "needs a private network namespace (make test-uhd)"
    if marker == "netns" and not (TUN.exists() and succeeds("unshare", "-n", "ip", "link")):
        return f"needs root, iproute2 and {TUN}"
    if marker == "iiod" and not (
        shutil.which("iiod", path=f"{os.defpath}:/usr/sbin")
        and shutil.which("g++")
        and succeeds("unshare", "--map-root-user", "--mount", "true")
    ):
        return "needs iiod, g++ and the right to create mount namespaces"
    if marker == "browser" and not shutil.which("chromium"):
        return "Chromium is not on PATH"
    return None


def pytest_runtest_setup(item):
    for marker in item.iter_markers():
        if reason := lacking(marker.name):
            if os.environ.get("SDRMAXLSP_NO_SKIPS"):
                pytest.fail(f"this test may not be skipped: {reason}", pytrace=False)
            pytest.skip(reason)


@pytest.fixture(scope="session")
def shared_data():
    """Other people's measurements. Their licences keep them out of this repository."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the measured data is not in ../shared/data")
    return SHARED_DATA


@pytest.fixture
def cli(tmp_path):
    """Run the command in a process of its own, in a scratch folder."""

    def run(*arguments, status=0, **options):
        done = subprocess.run(
            [sys.executable, "-m", "sdrmaxlsp", *map(str, arguments)],
            capture_output=True,
            text=True,
            cwd=tmp_path,
            check=False,
            **options,
        )
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stdout + done.stderr
        return done

    return run
