"""Writes a record's report, and its figures and table for a paper."""

import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

import msgspec

from calibration.files.csvout import write_csv
from calibration.files.outputs import write_bytes
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.records.reader import Record
from sdrmaxlsp.views.backends import radios_in_words
from sdrmaxlsp.views.figures import render as figures
from sdrmaxlsp.views.figures.activity import Activity
from sdrmaxlsp.views.html.page import MARK, make_page
from sdrmaxlsp.views.html.tables import LinkRow, link_rows

PAGE = "report.html"
FIGURES = "figures"


class Written(msgspec.Struct, frozen=True):
    """What ``sdrmaxlsp report --json`` prints."""

    report: str
    figures: list[str]
    warnings: list[str]


def write_report(
    record: Record, folder: Path, kinds: Sequence[str] = (), force: bool = False
) -> Written:
    """Write the page, and the figures in each of ``kinds``. One refusal stops them all."""
    try:
        files, warnings = _render(record, kinds)
    except InputError:
        raise
    except (ArithmeticError, ValueError) as error:
        raise InputError(
            f"{record.journal}: holds values that cannot be drawn: {error}; restore the record "
            "from a copy"
        ) from error
    paths = {folder / name: content for name, content in files.items()}
    try:
        for path, content in paths.items():
            _check_replaceable(path, content, folder, force)
        (folder / FIGURES if kinds else folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}; choose another --out") from None
    for path, content in paths.items():
        write_bytes(path, content)
    page, *exported = map(str, paths)
    return Written(page, exported, record.warnings + warnings)


def _render(record: Record, kinds: Sequence[str]) -> tuple[dict[str, bytes], list[str]]:
    activity = Activity(record)
    with figures.house_style() as seen:
        drawings = figures.draw_all(record, activity)
        files = {PAGE: make_page(record, activity, drawings).encode(errors="backslashreplace")}
        note = radios_in_words(record.header.backend) + (
            "" if record.result else ", unfinished run"
        )
        for drawing in drawings:
            figures.stamp(drawing, note)
            for kind in kinds:
                files[f"{FIGURES}/{drawing.name}.{kind}"] = figures.render(drawing, kind, 300)
    if kinds:
        files[f"{FIGURES}/links.csv"] = _links_csv(record)
    if set(kinds) - {"svg"} and any("missing from" in str(one.message) for one in seen):
        return files, ["the figures' font lacks letters of some names; use --figures svg for them"]
    return files, []


def _links_csv(record: Record) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "links.csv")
        write_csv(path, LinkRow._fields, link_rows(record))
        return path.read_bytes()


def _check_replaceable(path: Path, content: bytes, folder: Path, force: bool) -> None:
    """An earlier report may go. Anything else may be the user's, or lead out of the folder."""
    for part in {path, path.parent} - {folder}:
        if part.is_symlink():
            raise InputError(f"{part}: is a symbolic link; remove it, or choose another --out")
    if not os.path.lexists(path):
        return
    if not path.is_file():
        raise InputError(f"{path}: is not an ordinary file; remove it, or choose another --out")
    with path.open("rb") as file:
        old = file.read(len(content) + 1)
    if not (force or old == content or (path.name == PAGE and MARK.encode() in old[:500])):
        raise InputError(
            f"{path}: is there already with other content; move it away, choose another --out, "
            "or replace it with --force"
        )
