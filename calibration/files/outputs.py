"""Writes files so that a full disk loses nothing: each is whole or absent, and old ones stay."""

import contextlib
import errno
import io
import itertools
import logging
import os
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import Self

from sdrmaxlsp.calibration.errors import InputError, RunFault

NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG
_pending: ContextVar[dict[Path, bytes | Path]] = ContextVar("pending")
"""What `together` will write: each file's content, or the file that it is a copy of."""


class DiskFault(RunFault, OSError):
    """A disk is full or failing. Programs also know that as an ``OSError`` with its number."""

    errno: int | None = None

    def numbered_as(self, error: OSError) -> Self:
        self.errno = error.errno
        return self


def cannot_write(place: object, error: OSError) -> DiskFault | InputError:
    """The error to show. A wrong place is bad input, and a full disk is a fault."""
    if isinstance(error, DiskFault):
        return error
    cause, where = f"cannot be written ({error.strerror or error})", str(place)
    if error.errno in (*NO_ROOM, None):  # numpy reports a short write without a number.
        remedy = "make room on that disk, or write to another"
    elif error.errno in (errno.EIO, errno.ESTALE):
        remedy = "check that disk, or write to another"
    else:
        remedy = "check the folder and its rights, or choose another"
        return InputError(cause, remedy=remedy, place=where)
    return DiskFault(cause, remedy=remedy, place=where).numbered_as(error)


@contextlib.contextmanager
def writing(place: object) -> Iterator[None]:
    """Name ``place``, with a remedy, in any error of the operating system."""
    try:
        yield
    except OSError as error:
        raise cannot_write(place, error) from None


def check_room(path: Path) -> None:
    """Find a disk that is full already before the work, and not after it."""
    with writing(path), tempfile.TemporaryFile(dir=Path(os.path.realpath(path)).parent) as probe:
        probe.write(b"\n")


def check_output(path: Path, read: Callable[[Path], object], kind: str) -> None:
    """Refuse, before any measuring, a place that cannot take the result.

    A file that is there already must be an earlier result, which is to say that ``read`` reads it.
    """
    if path.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods"):
        raise InputError(f"{path}: workbooks are read but not written; use a .csv file")
    folder = Path(os.path.realpath(path)).parent
    if not folder.is_dir():
        raise InputError(f"{path}: there is no folder {folder}; make it first")
    if not os.access(folder, os.W_OK):
        raise InputError(f"{path}: the folder is not writable; choose another")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: not an ordinary file; give the name of a file to write")
    if path.exists() and path.stat().st_size:
        try:
            read(path)
        except InputError:
            raise InputError(
                f"{path} exists and is not {kind}, so it is left as it is; give another name"
            ) from None
    check_room(path)


def check_new(path: Path, force: bool | None = None, picture: bool = False) -> None:
    """Refuse a place that cannot take a new file, or without ``force``, one that is taken.

    ``force`` is None for a command that has no such option.
    """
    if picture and path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path}: unknown kind of picture; end the name in .png, .pdf or .svg")
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise InputError(f"{path}: there is no writable folder {path.parent}; choose another")
    if path.exists() and not (force and path.is_file()):
        remedy = ", or add --force" * (force is not None and path.is_file())
        raise InputError(f"{path}: exists already; choose another name{remedy}")
    check_room(path)


@contextlib.contextmanager
def together(rescue: bool = False) -> Iterator[None]:
    """Hold back `write_bytes` and `keep_copy`, and at the end write all their files or none.

    With ``rescue``, what a full disk cannot take goes to a temporary folder, which the error names.
    """
    if _pending.get(None) is not None:
        yield
        return
    files: dict[Path, bytes | Path] = {}
    token = _pending.set(files)
    try:
        yield
    finally:
        _pending.reset(token)
    try:
        _replace(files)
    except DiskFault as error:
        remedy = f"{error.problem.remedy}. No file was changed{_rescue(files) if rescue else ''}"
        raise DiskFault.of(replace(error.problem, remedy=remedy)).numbered_as(error) from None


def write_bytes(path: Path, content: bytes, rescue: bool = False) -> None:
    """Replace ``path`` in one step."""
    with together(rescue):
        _pending.get()[path] = content


def keep_copy(path: Path) -> list[str]:
    """Copy an existing ``rss.csv`` to the first free ``rss.N.csv``, and say so."""
    if not (path.is_file() and path.stat().st_size):
        return []
    copies = (path.with_stem(f"{path.stem}.{number}") for number in itertools.count(1))
    copy = next(copy for copy in copies if not os.path.lexists(copy))
    with together():
        _pending.get()[copy] = path
    return [f"the earlier {path.name} is kept as {copy}"]


def write_new(path: Path, content: bytes, mode: int = 0o666, sync: bool = True) -> None:
    """Make a file that is whole or absent. Raises ``OSError``, also if the name is taken."""
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
    try:
        with io.FileIO(descriptor, "w") as file:
            append(file, content, sync)
    except BaseException:
        path.unlink()
        raise


def append(file: io.FileIO, content: bytes, sync: bool = False) -> None:
    """Add all of ``content`` to the file's end, or raise ``OSError`` and add none."""
    done = 0
    try:
        while done < len(content):
            done += file.write(content[done:])
        if sync:
            os.fsync(file.fileno())
    except OSError:
        with contextlib.suppress(OSError):
            file.seek(file.truncate(file.seek(0, os.SEEK_END) - done))
        raise


def _replace(files: Mapping[Path, bytes | Path]) -> None:
    """Only drafts take room, so no file is touched until all of them are on the disk."""
    drafts: dict[Path, Path] = {}
    try:
        for path, content in files.items():
            target = Path(os.path.realpath(path))
            drafts[target] = draft = target.with_name(f".{secrets.token_hex(6)}.tmp")
            with writing(path):
                if isinstance(content, Path):
                    shutil.copy2(content, draft)
                    continue
                write_new(draft, content)
                with contextlib.suppress(OSError):  # It may be new, or on a disk without modes.
                    shutil.copymode(target, draft)
        for target, draft in drafts.items():
            with writing(target):
                draft.replace(target)
            logging.getLogger("sdrmaxlsp").info("wrote %s", target)
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()


def _rescue(files: Mapping[Path, bytes | Path]) -> str:
    with contextlib.suppress(OSError), contextlib.ExitStack() as undo:
        folder = tempfile.mkdtemp(prefix="sdrmaxlsp-rescued-")
        undo.callback(shutil.rmtree, folder)
        for path, content in files.items():
            if isinstance(content, bytes):
                write_new(Path(folder, path.name), content)
        undo.pop_all()
        return f", and what was to be written is kept in {folder}"
    return ""
