"""What a marked test needs from the machine, and how to get it."""

import ctypes
import os
import shutil
import subprocess
import sys
from collections import Counter
from functools import cache
from pathlib import Path

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.radio.install import install_packages
from support import ROOT

SHARED_DATA = ROOT.parent / "shared" / "data"
TUN = Path("/dev/net/tun")


def succeeds(*command):
    return bool(shutil.which(command[0])) and not subprocess.call(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )


def find_iiod():
    """That of a conda environment, whether or not it is active, or else the system's."""
    folders = f"{sys.base_prefix}/bin", os.environ.get("PATH", os.defpath), "/usr/sbin"
    return shutil.which("iiod", path=":".join(folders))


def _pluto():
    from sdrmaxlsp.radio.pluto.link import load_libraries

    load_libraries()


def _usrp():
    from sdrmaxlsp.sim_backend.emulated.usrp.build import environment

    # UHD broadcasts when it looks for devices, so nothing but loopback may be up.
    routes = Path("/proc/self/net/route")
    if not routes.exists() or routes.read_text().splitlines()[1:]:
        raise InputError("USRP tests need UHD and a network of their own; run: make test-uhd")
    environment()


def _iiod():
    if not (find_iiod() and shutil.which("g++")):
        remedy = install_packages(apt="iiod g++", conda="'libiio<1' gxx")
        raise InputError(f"tests against ADI's daemon need iiod and g++; {remedy}")
    if not succeeds("unshare", "--map-root-user", "--mount", "true"):
        raise InputError("tests against ADI's daemon need mount namespaces; run them as root")


def _netns():
    if not (TUN.exists() and succeeds("unshare", "-n", "ip", "link")):
        raise InputError(f"tests across a network need {TUN} and iproute2; run them as root")


def _tun():
    _netns()
    if not all(map(shutil.which, ("ping", "iperf3", "nsenter"))):
        raise InputError("tests of --tun need ping and iperf3; install iputils-ping and iperf3")


def _browser():
    if not shutil.which("chromium"):
        raise InputError("the report's test needs a browser; install your system's chromium")


def _libfec():
    try:
        ctypes.CDLL("libfec.so.0")
    except OSError:
        raise InputError("the code's test needs libfec, which Debian calls libfec0") from None


def _data():
    if not SHARED_DATA.is_dir():
        raise InputError(
            "tests on other people's measurements need ../shared/data, which their licences "
            "keep out of this repository"
        )


NEEDS = {
    "pluto": _pluto,
    "usrp": _usrp,
    "iiod": _iiod,
    "netns": _netns,
    "tun": _tun,
    "browser": _browser,
    "libfec": _libfec,
    "data": _data,
}


@cache
def lacking(marker):
    """Why tests with this marker cannot run here, or None."""
    try:
        NEEDS[marker]()
    except InputError as error:
        return str(error)
    return None


def skipped_lines(reports):
    """A line for each reason. A test that lacks two things counts under both."""
    reasons = (report.longrepr[2].removeprefix("Skipped: ") for report in reports)
    counts = Counter(line for reason in reasons for line in reason.splitlines())
    return [f"Skipped {count}: {reason}" for reason, count in counts.most_common()]
