"""Keeps in a sweep's folder all that its jobs name: testbeds, protocol files and settings."""

from collections.abc import Iterable
from dataclasses import replace
from hashlib import sha256
from pathlib import Path

import msgspec

from sdrmaxlsp.agent.loader import is_path
from sdrmaxlsp.calibration.files.outputs import together, write_bytes, writing
from sdrmaxlsp.calibration.files.text import read_bytes
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.declared import declared
from sdrmaxlsp.jobs.sweep.grid import Job
from sdrmaxlsp.jobs.sweep.job import Work, split_source
from sdrmaxlsp.records.options import Running, Verified
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.records.traffic import Load
from sdrmaxlsp.results import as_json, encode_json
from sdrmaxlsp.testbed.copy import TESTBED, copy_of
from sdrmaxlsp.tracing.session import versions

FORMAT = 1
FOLDER = "sweep-inputs"
SETTINGS = f"{FOLDER}/settings.json"
_SHARED = [key for key in (*declared(Running), *declared(Verified)) if key != "optimum"]
"""The other options are in the journal's jobs, of which each optimum is one."""


class _Format(msgspec.Struct, frozen=True):
    format: int


class Inputs(_Format, frozen=True):
    """With the journal's jobs, this repeats the sweep. Paths start at the sweep's folder."""

    versions: dict[str, str]
    options: RunOptions
    """What all runs share."""
    traffic: Load | None = None
    testbeds: dict[str, str] = {}
    protocols: dict[str, str] = {}
    """An installed protocol's name, ``FILE.py`` or ``FILE.py:Class``."""
    sha256: dict[str, str] = {}

    def protocol_files(self) -> list[str]:
        return sorted({str(split_source(x)[0]) for x in self.protocols.values() if is_path(x)})


def keep_inputs(folder: Path, work: Work, jobs: Iterable[Job]) -> list[str]:
    """Add to what earlier calls kept, and warn of whatever cannot be kept."""
    files: dict[str, bytes] = {}
    testbeds, protocols, warnings = {}, {}, []
    for name, room in work.rooms.items():
        if copy := copy_of(room):
            files |= {f"{FOLDER}/testbeds/{name}/{file}": text for file, text in copy.items()}
            testbeds[name] = f"{FOLDER}/testbeds/{name}/{TESTBED}"
        else:
            warnings.append(f"testbed {name} is not what its files hold")
    for name, code in work.protocols.items():
        if code.only_here:
            warnings.append(f"protocol {name} has no file of its own")
        elif code.text is None:
            protocols[name] = code.reference
        else:
            path, suffix = split_source(code.reference)
            files[file := f"{FOLDER}/protocols/{code.digest[:8]}/{path.name}"] = code.text
            protocols[name] = file + suffix
    traffic = work.traffic if any(job.scene.load for job in jobs) else None
    before = read_inputs(folder) or Inputs(FORMAT, {}, work.options)
    most_s = max(before.options.optimum_seconds, work.options.optimum_seconds)
    inputs = Inputs(
        FORMAT,
        versions(),
        replace(work.options, optimum_seconds=most_s),
        traffic or before.traffic,
        before.testbeds | testbeds,
        before.protocols | protocols,
        before.sha256 | {name: sha256(content).hexdigest() for name, content in files.items()},
    )
    shared = {key: getattr(inputs.options, key) for key in _SHARED}
    files[SETTINGS] = (
        msgspec.json.format(encode_json(as_json(inputs) | {"options": shared})) + b"\n"
    )
    with together():
        for name, content in files.items():
            with writing(folder / name):
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
            write_bytes(folder / name, content)
    return [f"{cause}, so --again cannot repeat this sweep" for cause in warnings]


def read_inputs(folder: Path) -> Inputs | None:
    """None if the folder has none. No code is run, and no other file is read."""
    if not (path := folder / SETTINGS).exists():
        return None
    text = read_bytes(path).removeprefix(b"\xef\xbb\xbf")
    try:
        if (found := msgspec.json.decode(text, type=_Format).format) != FORMAT:
            raise InputError(
                f"format {found} is not one that this release reads ({FORMAT})",
                remedy="upgrade sdrmaxlsp",
                place=str(path),
            )
        return msgspec.json.decode(text, type=Inputs)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(
            f"not a sweep's settings ({error})", remedy="restore it from a copy", place=str(path)
        ) from None
