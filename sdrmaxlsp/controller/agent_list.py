"""A note of the agents that running controllers have started, so that ``stop`` can find them."""

import contextlib
import os
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path

import msgspec

from sdrmaxlsp.agent.limits import Device
from sdrmaxlsp.wire.endpoint import Endpoint


class Entry(msgspec.Struct, frozen=True):
    """One agent."""

    testbed: str
    node: str
    device: Device
    endpoint: Endpoint
    pid: int


def _folder() -> Path:
    folder = Path(tempfile.gettempdir(), f"sdrmaxlsp.runs.{os.getuid()}")
    folder.mkdir(0o700, exist_ok=True)
    found = folder.lstat()
    if found.st_uid != os.getuid() or not stat.S_ISDIR(found.st_mode) or found.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder


@contextlib.contextmanager
def enrol(entries: list[Entry]) -> Iterator[None]:
    """List these agents for a while. A run goes on even if they cannot be listed."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            descriptor, name = tempfile.mkstemp(".json", dir=_folder())
            # ``running`` removes it first if all these agents have died.
            stack.callback(Path(name).unlink, missing_ok=True)
            with os.fdopen(descriptor, "wb") as file:
                file.write(msgspec.json.encode(entries))
        yield


def running() -> list[Entry]:
    """The listed agents that are alive. Lists that a killed controller left are removed."""
    found: list[Entry] = []
    with contextlib.suppress(OSError):
        for path in _folder().glob("*.json"):
            with contextlib.suppress(OSError, msgspec.DecodeError):
                entries = msgspec.json.decode(path.read_bytes(), type=list[Entry])
                found += (living := [entry for entry in entries if alive(entry.pid)])
                if not living:
                    path.unlink()
    return found


def alive(pid: int) -> bool:
    """Whether one of this user's processes has that number."""
    try:
        os.kill(pid, 0)
    except OSError:
        return False
    return True
