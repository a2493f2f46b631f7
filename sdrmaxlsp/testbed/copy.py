"""Copies a testbed with every table that it names, so that it loads from any folder."""

import contextlib
import dataclasses
import tempfile
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import Any

import tomlkit

from sdrmaxlsp.calibration.files.outputs import writing
from sdrmaxlsp.calibration.files.text import read_text
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.file import load_testbed, parse_toml
from sdrmaxlsp.testbed.places import Places
from sdrmaxlsp.testbed.rows import RowReader

TESTBED = "testbed.toml"
_Table = dict[str, Any]


def copy_of(testbed: Testbed) -> dict[str, bytes] | None:
    """The files by name, or None if no files would load as this very testbed.

    Its own file serves, unless a program made the testbed or has changed it since.
    """
    for read in (_as_written, _as_held):
        with contextlib.suppress(InputError, FileNotFoundError, PermissionError):
            files = _gather(testbed, read)
            if _facts_of(files) == _facts(testbed):
                return files
    return None


def digest_with_tables(testbed: Testbed, stated: bytes = b"") -> str:
    """Of ``stated``, and of what the testbed's measured matrix, recordings and profile hold."""
    digest = sha256(stated)
    for matrix in testbed.matrices_mw:
        digest.update(matrix.tobytes())
    for array in testbed.recordings.arrays().values():
        digest.update(array.tobytes())
    if testbed.calibration and testbed.calibration.is_file():
        digest.update(testbed.calibration.read_bytes())
    return digest.hexdigest()


def _as_written(testbed: Testbed) -> _Table:
    if testbed.path is None:
        raise FileNotFoundError
    return parse_toml(read_text(testbed.path), testbed.path)


def _as_held(testbed: Testbed) -> _Table:
    """What the loader fitted or assumed is left for it to find again."""
    table: _Table = _stated(testbed.to_dict())
    for key in {"alpha", "rss_1m_dbm"} - testbed.law_given:
        table["channel"].pop(key, None)
    return table


def _stated(value: Any) -> Any:
    """TOML has no null. A key that is left out stands for it."""
    if isinstance(value, dict):
        return {key: _stated(one) for key, one in value.items() if one is not None}
    return [*map(_stated, value)] if isinstance(value, list | tuple) else value


def _gather(testbed: Testbed, read: Callable[[Testbed], _Table]) -> dict[str, bytes]:
    table, files = read(testbed), {TESTBED: b""}
    reader = RowReader(testbed.path.parent if testbed.path else Path(), Places(testbed.label))

    def take(path: Path) -> str:
        """A file keeps its name, since that may tell its kind."""
        name, content = path.name, path.read_bytes()
        if name.casefold() in map(str.casefold, files) and files.get(name) != content:
            name = f"{len(files)}/{name}"
        files[name] = content
        return name

    for holder, key in _file_keys(table):
        if (path := reader.path(holder[key])).is_file():
            holder[key] = take(path)
    table.pop("calibration", None)
    if testbed.calibration:
        table["calibration"] = take(testbed.calibration)
    # The agents' keys are secret, so they stay where they are.
    table.get("control", {}).pop("keys", None)
    if testbed.control.keys and any(node.agent for node in testbed.nodes):
        table.setdefault("control", {})["keys"] = str(Path(testbed.control.keys).absolute())
    return files | {TESTBED: tomlkit.dumps(table).encode(errors="replace")}


def _file_keys(table: _Table) -> list[tuple[_Table, str]]:
    sim = table.get("sim", {})
    traces = sim.get("interference", [])
    keys = [(table, "nodes"), (table, "links"), (sim, "rss"), (sim, "rss_over_time")]
    keys += [(one, "trace") for one in (traces if isinstance(traces, list) else [traces])]
    return [(holder, key) for holder, key in keys if isinstance(holder.get(key), str)]


def _facts_of(files: dict[str, bytes]) -> tuple[object, ...]:
    with writing(tempfile.gettempdir()), tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).parent.mkdir(exist_ok=True)
            Path(folder, name).write_bytes(content)
        return _facts(load_testbed(folder))


def _facts(testbed: Testbed) -> tuple[object, ...]:
    """All that can change a result, and nothing of where the files lie."""
    table = _stated(testbed.to_dict())
    for holder, key in _file_keys(table):
        holder[key] = bool(holder[key])
    table["control"].pop("keys", None)
    survey = testbed.survey and dataclasses.replace(testbed.survey, name="")
    return table, testbed.law_source, testbed.law_given, survey, digest_with_tables(testbed)
