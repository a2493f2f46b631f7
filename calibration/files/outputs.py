"""Writes the result of a measurement without losing the one before it."""

import contextlib
import itertools
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from calibration.errors import InputError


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


def check_new(path: Path, force: bool, picture: bool = False) -> None:
    """Refuse a place that cannot take a new file, or without ``force``, one that is taken."""
    if picture and path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path}: unknown kind of picture; end the name in .png, .pdf or .svg")
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise InputError(f"{path}: there is no writable folder {path.parent}; choose another")
    if path.exists() and not (force and path.is_file()):
        remedy = ", or add --force" * path.is_file()
        raise InputError(f"{path}: exists already; choose another name{remedy}")


def keep_copy(path: Path) -> list[str]:
    """Copy an existing ``rss.csv`` to the first free ``rss.N.csv``, and say so."""
    if not (path.is_file() and path.stat().st_size):
        return []
    copies = (path.with_stem(f"{path.stem}.{number}") for number in itertools.count(1))
    copy = next(copy for copy in copies if not os.path.lexists(copy))
    shutil.copy2(path, copy)
    return [f"the earlier {path.name} is kept as {copy}"]


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the place of ``path`` in one step. A failure leaves the old whole."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(6)}.tmp")
    file = draft.open("xb")
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    """Replace ``path`` in one step."""
    with replacing(path) as file:
        file.write(content)
