"""Finds a protocol by entry point, by path, or as a class or function given from Python."""

import codecs
import inspect
import os
import re
import sys
import tempfile
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from pathlib import Path
from types import ModuleType
from typing import Any

import msgspec

from sdrmaxlsp.agent.own_code import NotPortable, module_source
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.options import check_table
from sdrmaxlsp.model.queue_schedulers import QueueScheduler
from sdrmaxlsp.model.rates import scheduler_of
from sdrmaxlsp.model.sinr import Scheduler
from sdrmaxlsp.plugins import installed, load_plugin
from sdrmaxlsp.protocols.api import NOTE_BYTES, Protocol, Setting, TrafficProtocol, WithoutLengths
from sdrmaxlsp.protocols.repeated import Repeated
from sdrmaxlsp.protocols.side_by_side import SideBySide
from sdrmaxlsp.wire.messages import Start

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
    only_here: str = ""
    """Why no other process can load it, if none can."""

    def check_options(self, options: Mapping[str, object], place: str = "") -> Any:
        """The protocol's own struct of options."""
        return check_table(options, self.kind.Options, lambda _: place or f"protocol {self.name}")

    def build(self, setting: Setting, options: Mapping[str, object]) -> Protocol:
        """The protocol in its latest edition."""
        return self._build(msgspec.structs.replace(setting, edition=self.edition), options)

    def _build(self, setting: Setting, options: Mapping[str, object]) -> Protocol:
        checked = self.check_options(options)
        if not setting.longest_m:
            setting = WithoutLengths(*msgspec.structs.astuple(setting))
        try:
            protocol: Protocol = self.kind(setting, checked)
        except Exception as error:
            if not self.source or isinstance(error, InputError):
                raise
            code = getattr(self.kind.__init__, "__code__", None)
            raise _mistake(Path(code.co_filename if code else self.source), error) from error
        return protocol

    def for_start(self, start: Start) -> Protocol:
        """The protocol as the nodes of this run have it."""
        if (edition := start.setting.edition) > self.edition:
            raise InputError(
                f"the run used edition {edition}, and this code ends at {self.edition}"
            )
        if start.channels:
            own = (
                msgspec.structs.replace(start, setting=x.setting, channels=[])
                for x in start.channels
            )
            return SideBySide(start.channels, [*map(self.for_start, own)])
        room = NOTE_BYTES + (start.form.data_bytes if start.form else 0)
        setting = msgspec.structs.replace(start.setting, broadcast_bytes=room)
        protocol = self._build(setting, start.options)
        if start.traffic and not (self.central or self.carries_traffic):
            return Repeated(protocol, start.hold)
        return protocol

    @property
    def edition(self) -> int:
        return getattr(self.kind, "latest_edition", Protocol.latest_edition)

    @property
    def central(self) -> bool:
        return issubclass(self.kind, Scheduler | QueueScheduler)

    @property
    def carries_traffic(self) -> bool:
        """Whether it works on queues, and so does not choose one set."""
        return issubclass(self.kind, TrafficProtocol | QueueScheduler)


_given: dict[str, LoadedProtocol] = {}
"""Classes from Python, by the file that stands for each in other processes."""


def protocol_reference(protocol: object) -> str:
    """The name or path by which ``load_protocol`` finds a name, path, class or function."""
    if isinstance(protocol, str | os.PathLike):
        return str(os.fspath(protocol))
    name, only_here = getattr(protocol, "__name__", type(protocol).__name__).strip("<>"), ""
    if inspect.isclass(protocol) and issubclass(protocol, Protocol | Scheduler | QueueScheduler):
        kind: Any = protocol
    elif callable(protocol) and not inspect.isclass(protocol):
        kind = scheduler_of(protocol, name)
    else:
        raise InputError(
            f"protocol cannot be {protocol!r}; give a name, a path, a subclass of "
            "sdrmaxlsp.Protocol (the class itself, not an instance), or a function "
            "schedule(gains, weights)"
        )
    for point in installed("protocols").values():
        if (point.module in sys.modules and point.attr == name) and point.load() is protocol:
            return point.name
    try:
        if kind is not protocol and not (inspect.isfunction(protocol) and not vars(protocol)):
            raise NotPortable("it is more than a plain function")
        source = module_source(protocol)
    except NotPortable as cause:
        only_here = (
            f"{name} runs only in the process that defined it, because {cause}; keep it in a file "
            "of its own and give that path, or use one process (transport='local', jobs=1)"
        )
        # Nothing tells whether such a class is the one of an earlier call.
        source = f"# {os.urandom(8).hex()}\nraise RuntimeError({only_here!r})\n"
    digest = _digest(source.encode())
    path = Path(_scratch().name, digest[:16], f"{name}.py").resolve()
    path.parent.mkdir(exist_ok=True)
    path.write_text(source, "utf-8")
    _given[str(path)] = LoadedProtocol(name, kind, digest, str(path), only_here)
    return str(path)


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="sdrmaxlsp-protocols-")


def is_path(reference: str) -> bool:
    """Whether ``reference`` names a file and not an entry point."""
    return bool(_FILE.fullmatch(reference))


def load_protocol(reference: str) -> LoadedProtocol:
    """Load ``NAME``, ``FILE.py`` or ``FILE.py:Class``. A file's protocol is named by its stem."""
    if reference in _given:
        return _given[reference]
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
        and value is getattr(module, "__protocol__", value)
    }
    function = vars(module).get("__protocol__") or vars(module).get(wanted or "schedule")
    if not found and callable(function) and not inspect.isclass(function):
        found = {"": scheduler_of(function, file)}
    if len(set(found.values())) > 1:
        raise InputError(f"{path}: has protocols {', '.join(found)}; pick one as {file}:Class")
    if not found:
        raise InputError(
            f"{path}: has no subclass of sdrmaxlsp.Protocol"
            + (f" named {wanted}, nor such a function; check the name" if wanted else "")
            + ("" if wanted else "; define one, or a function schedule(gains, weights)")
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
