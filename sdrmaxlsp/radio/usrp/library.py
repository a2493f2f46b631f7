"""Load UHD's Python bindings, or say how to get a pair of libraries that works."""

import contextlib
import importlib
import io
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sdrmaxlsp.errors import InputError, RadioError

INSTALL = (
    "sudo apt install python3-uhd python3-venv && "
    "/usr/bin/python3 -m venv --system-site-packages .venv-uhd && "
    ".venv-uhd/bin/pip install 'numpy<2' ."
)
_WITHOUT_C_INTERFACE = (4, 9)
"""Earlier streamers read arrays through numpy's C interface, so they must be built for it."""
_BUILT_FOR_NUMPY_2 = b"numpy._core._multiarray_umath"
"""numpy 2's headers put this name into every extension that is compiled with them."""


def load_uhd() -> Any:
    """The ``uhd`` module, once it is known to be safe to stream with."""
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
    try:
        # numpy prints a stack trace when it meets an extension built for another major version.
        with contextlib.redirect_stderr(io.StringIO()):
            uhd = importlib.import_module("uhd")
        uhd.usrp.MultiUSRP  # noqa: B018
    except (ImportError, OSError, AttributeError) as error:
        raise InputError(
            f"USRPs need UHD's Python bindings, which this Python cannot load ({_brief(error)}); "
            f"in the sdrmaxlsp checkout, run: {INSTALL}"
        ) from error
    if not np.__version__.startswith("1.") and not _suits_numpy_2(uhd):
        raise InputError(
            f"UHD {uhd_version(uhd)} was built for numpy 1 and crashes on its first transmission "
            f"with numpy {np.__version__}; in this environment, run: pip install 'numpy<2'"
        )
    return uhd


def _suits_numpy_2(uhd: Any) -> bool:
    release = tuple(int(part) for part in re.findall(r"\d+", uhd_version(uhd))[:2])
    if release >= _WITHOUT_C_INTERFACE:
        return True
    return _BUILT_FOR_NUMPY_2 in Path(uhd.libpyuhd.__file__).read_bytes()


def uhd_version(uhd: Any) -> str:
    """UHD's release. Older bindings do not state it, but the library's file name does."""
    if hasattr(uhd, "get_version_string"):
        return str(uhd.get_version_string())
    with contextlib.suppress(OSError):
        if found := re.search(r"libuhd\.so\.([\d.]+)", Path("/proc/self/maps").read_text()):
            return found[1]
    return "unknown"


def _brief(error: BaseException) -> str:
    return " ".join(str(error).split())[:200] or type(error).__name__


@contextlib.contextmanager
def uhd_errors(doing: str) -> Iterator[None]:
    """Turn whatever UHD throws into a ``RadioError``. ``doing`` names the node and the step."""
    try:
        yield
    except (RadioError, InputError):
        raise
    except (RuntimeError, LookupError, OSError, ValueError) as error:
        raise RadioError(
            f"{doing} failed ({_brief(error)}); check the USRP's cable and power"
        ) from None
