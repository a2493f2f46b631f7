"""Finds a protocol by entry point or by path."""

import codecs
import inspect
import re
import sys
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from pathlib import Path
from types import ModuleType
from typing import Any

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.options import check_table
from sdrmaxlsp.model.sinr import Scheduler
from sdrmaxlsp.plugins import load_plugin
from sdrmaxlsp.protocols.api import Protocol, Setting

_FILE = re.compile(r"(?P<file>.*\.py)(?::(?P<class>[^/]*))?", re.IGNORECASE | re.DOTALL)


@dataclass(frozen=True)
class LoadedProtocol:
    """A protocol class, and what identifies its code."""

    name: str
    kind: Any
    """A subclass of ``Protocol`` or of ``Scheduler``."""
    digest: str
    source: str = ""
    """``FILE`` or ``FILE:Class``, if it was loaded by path."""

    def check_options(self, options: Mapping[str, object], place: str = "") -> Any:
        """The protocol's own struct of options."""
        return check_table(options, self.kind.Options, lambda _: place or f"protocol {self.name}")

    def build(self, setting: Setting, options: Mapping[str, object]) -> Protocol:
        checked = self.check_options(options)
        try:
            protocol: Protocol = self.kind(setting, checked)
        except Exception as error:
            if not self.source or isinstance(error, InputError):
                raise
            raise _mistake(Path(inspect.getfile(self.kind)), error) from error
        return protocol


def is_path(reference: str) -> bool:
    """Whether ``reference`` names a file and not an entry point."""
    return bool(_FILE.fullmatch(reference))


def load_protocol(reference: str) -> LoadedProtocol:
    """Load ``NAME``, ``FILE.py`` or ``FILE.py:Class``. A file's protocol is named by its stem."""
    if not (parts := _FILE.fullmatch(reference)):
        return _load_installed(reference)
    file, wanted = parts["file"], parts["class"] or ""
    path = Path(file).resolve()
    source = _read_source(path, file)
    digest = _digest(source)
    module = _execute(path, source, digest)
    found = {
        name: value
        for name, value in vars(module).items()
        if inspect.isclass(value)
        and issubclass(value, Protocol | Scheduler)
        and value.__module__ == module.__name__
        and wanted in ("", name)
    }
    if len(found) > 1:
        raise InputError(f"{path}: has protocols {', '.join(found)}; pick one as {file}:Class")
    if not found:
        raise InputError(
            f"{path}: has no subclass of sdrmaxlsp.Protocol"
            + (f" named {wanted}; check the name" if wanted else "; define one")
        )
    suffix = f":{wanted}" if wanted else ""
    return LoadedProtocol(path.stem + suffix, found.popitem()[1], digest, f"{path}{suffix}")


@cache
def _load_installed(name: str) -> LoadedProtocol:
    """In a package, the hash covers the modules beside the class's own, which it may build on."""
    kind = load_plugin("protocols", name)
    own = Path(inspect.getfile(kind))
    beside = own.parent.glob("[!.]*.py") if own.with_name("__init__.py").exists() else ()
    digests = "".join(_digest(file.read_bytes()) for file in [own, *sorted(beside)])
    return LoadedProtocol(name, kind, _digest(digests.encode()))


def _read_source(path: Path, shown: str) -> bytes:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"{shown}: {error.strerror}; check the protocol's path") from None
    if source.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        source = source.decode("utf-16", errors="replace").encode()
    if b"\0" in source:
        raise InputError(f"{shown}: this is not Python source in UTF-8; save it as UTF-8")
    return source


def _digest(source: bytes) -> str:
    return sha256(source.removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n")).hexdigest()


def _execute(path: Path, source: bytes, digest: str) -> ModuleType:
    """Run the very bytes that were hashed."""
    name = f"sdrmaxlsp_user_{digest[:16]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, path, "exec", dont_inherit=True), vars(module))
        except Exception as error:
            del sys.modules[name]
            raise _mistake(path, error) from error
    return sys.modules[name]


def _mistake(path: Path, error: Exception) -> InputError:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(path)]
    line = lines[-1] if lines else getattr(error, "lineno", 1)
    return InputError(
        f"{path}, line {line}: {type(error).__name__}: {error}; mend the protocol file"
    )
