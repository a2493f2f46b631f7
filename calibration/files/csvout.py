"""Writes CSV files that a spreadsheet can open safely, and that the table reader reads back."""

import codecs
import contextlib
import csv
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from calibration.errors import InputError
from calibration.files.outputs import replacing

# A spreadsheet runs a cell that starts with one of = + - @, and the reader takes # for a comment.
_RISKY = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@#＝＋－＠])")
_PLAIN_NUMBER = re.compile(r"[+-]?[0-9]+(?:\.[0-9]*)?(?:[eE][+-]?[0-9]+)?")


def safe_cell(text: str) -> str:
    """``text``, behind an apostrophe if a spreadsheet would take it for a formula."""
    return "'" + text if _RISKY.match(text) and not _PLAIN_NUMBER.fullmatch(text) else text


def restore_cell(text: str) -> str:
    """The inverse of `safe_cell`."""
    return text[1:] if text.startswith("'") and _RISKY.match(text) else text


def write_csv(
    path: Path,
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    *,
    comments: Sequence[str] = (),
) -> None:
    """Replace ``path`` in one step, so that a failure leaves the old file whole.

    None becomes an empty cell. ``comments`` go above the header, each behind ``#``.
    """
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: not an ordinary file; give the name of a file to write")
    with contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(replacing(target))
        except OSError as error:
            raise InputError(
                f"{path}: cannot be written ({error.strerror}); check the folder and its rights"
            ) from None
        text = codecs.getwriter("utf-8")(file, "backslashreplace")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerows(["# " + " ".join(comment.split())] for comment in comments)
        writer.writerow(map(safe_cell, header))
        writer.writerows(
            [safe_cell(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
        )
