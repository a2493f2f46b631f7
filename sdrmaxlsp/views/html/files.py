"""Writes a record's report, and its figures and table for a paper."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import msgspec

from sdrmaxlsp.backends import radios_in_words
from sdrmaxlsp.calibration.files.csvout import csv_bytes
from sdrmaxlsp.calibration.files.outputs import together, write_bytes, writing
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.keywords import check_choice
from sdrmaxlsp.jobs.sweep.journal import holds_sweep
from sdrmaxlsp.jobs.sweep.result import load_sweep
from sdrmaxlsp.records.reader import Record
from sdrmaxlsp.results import NUMBERS, JobResult, Row, Width
from sdrmaxlsp.views.figures import render
from sdrmaxlsp.views.figures.activity import Activity
from sdrmaxlsp.views.figures.style import WIDTHS_IN, Drawing
from sdrmaxlsp.views.figures.sweep import drawings_of
from sdrmaxlsp.views.html.layout import MARK
from sdrmaxlsp.views.html.page import make_page
from sdrmaxlsp.views.html.sweep import sweep_page
from sdrmaxlsp.views.html.tables import LinkRow, link_rows

PAGE = "report.html"
FIGURES = "figures"
_KINDS = "pdf", "svg", "png"


class Written(msgspec.Struct, JobResult, frozen=True, omit_defaults=True):
    """What ``sdrmaxlsp report --json`` prints."""

    report: str
    figures: list[str]
    warnings: list[str]
    numbers: list[str] = []
    """The table of each figure, if figures were asked for."""

    def rows(self) -> list[Row]:
        return [{"file": path} for path in (self.report, *self.figures, *self.numbers)]

    def summary(self) -> str:
        return f"Wrote {self.report}"


def report(
    folder: str | os.PathLike[str],
    *,
    figures: str | Sequence[str] = (),
    width: Width = "page",
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
) -> Written:
    """Draw a record or a sweep as one page, ``report.html``, in its folder or in ``out``.

    ``figures`` names formats, of ``pdf``, ``svg`` and ``png``, in which to write each figure too,
    with its numbers as CSV. Those span one ``column`` of a paper, or the ``page``.
    Only with ``force`` is a file of other content replaced.
    """
    kinds = [kind.lower() for kind in ([figures] if isinstance(figures, str) else figures)]
    if wrong := set(kinds) - set(_KINDS):
        raise InputError(f"figures cannot be {wrong.pop()!r}; use {', '.join(_KINDS)}")
    check_choice("width", width, *WIDTHS_IN)
    record = None if holds_sweep(Path(folder)) else Record(folder)
    try:
        files, warnings = (
            _render(record, kinds, width) if record else _render_sweep(Path(folder), kinds, width)
        )
    except InputError:
        raise
    except (ArithmeticError, ValueError) as error:
        raise InputError(
            f"{record.journal if record else folder}: holds values that cannot be drawn: {error}; "
            "restore it from a copy"
        ) from error
    home, said = (record.folder, record.warnings) if record else (folder, [])
    return _write(files, Path(out or home), said + warnings, force)


def _write(files: dict[str, bytes], folder: Path, warnings: list[str], force: bool) -> Written:
    """One refusal stops them all."""
    paths = {folder / name: content for name, content in files.items()}
    with writing(folder):
        for path, content in paths.items():
            _check_replaceable(path, content, folder, force)
        (folder / FIGURES if len(files) > 1 else folder).mkdir(parents=True, exist_ok=True)
    with together():
        for path, content in paths.items():
            write_bytes(path, content)
    page, *exported = map(str, paths)
    numbers = [path for path in exported if path.endswith(NUMBERS)]
    return Written(page, [path for path in exported if path not in numbers], warnings, numbers)


def _render(
    record: Record, kinds: Sequence[str], width: Width
) -> tuple[dict[str, bytes], list[str]]:
    activity = Activity(record)
    with render.house_style() as seen:
        drawings = render.draw_all(record, activity)
        files = {PAGE: make_page(record, activity, drawings).encode(errors="backslashreplace")}
        note = radios_in_words(record.header.backend) + (
            "" if record.complete else ", unfinished run"
        )
        files |= _exports(lambda: render.draw_all(record, activity), kinds, width, note)
    if kinds:
        files[f"{FIGURES}/links.csv"] = _links_csv(record)
    if set(kinds) - {"svg"} and any("missing from" in str(one.message) for one in seen):
        return files, ["the figures' font lacks letters of some names; use --figures svg for them"]
    return files, []


def _render_sweep(
    folder: Path, kinds: Sequence[str], width: Width
) -> tuple[dict[str, bytes], list[str]]:
    swept = load_sweep(folder)
    with render.house_style():
        drawings = drawings_of(swept)
        page = sweep_page(swept, folder.resolve().name, drawings).encode(errors="backslashreplace")
        return {PAGE: page} | _exports(lambda: drawings_of(swept), kinds, width), []


def _exports(
    draw: Callable[[], Sequence[Drawing]], kinds: Sequence[str], width: Width, note: str = ""
) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    with render.for_paper(width):
        for drawing in draw() if kinds else ():
            if note:
                render.stamp(drawing, note)
            files |= render.files_of(drawing.figure, f"{FIGURES}/{drawing.name}", kinds)
    return files


def _links_csv(record: Record) -> bytes:
    if rows := record.traffic and record.traffic.rows():
        return csv_bytes([rows[0], *(row.values() for row in rows)])
    return csv_bytes([LinkRow._fields, *link_rows(record)])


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
