"""The tables that a user's inputs stand for: files, the files in folders, and their sheets."""

import os
import re
import shlex
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from sdrmaxlsp.calibration.errors import InputError
from sdrmaxlsp.calibration.files.reader.cells import METRES
from sdrmaxlsp.calibration.files.reader.grid import Grid, choose_sheet, quote, read_grids
from sdrmaxlsp.calibration.files.reader.names import Length, lengths_in
from sdrmaxlsp.calibration.files.reader.values import asked_unit
from sdrmaxlsp.calibration.files.reader.variables import join_variables
from sdrmaxlsp.calibration.readings import Readings, TableOptions

MAX_FILES = 5000
_TABLE = re.compile(r"(?i)(\.(csv|tsv|txt|dat|log|k7|p2m|xls[xm]?|ods|mat|np[yz]))+(\.gz)?$|\.gz$")
_ENDING = re.compile(r"(?i)\.(?!d\d)[a-z][a-z0-9]{0,3}$")
_CLUTTER = re.compile(r"(?i)\.|~\$|__MACOSX|readme|licen[cs]e|.*\.plot\.csv$")


class Source(NamedTuple):
    """One table, and the names that it lies under, the nearest first."""

    grid: Grid
    names: list[str]

    @property
    def name(self) -> str:
        return self.names[0] or self.names[1]

    @property
    def distance_of(self) -> str:
        """The option that gives it a distance, as far as the metres."""
        return f"--distance-of {shlex.quote(self.name)}"


def list_files(paths: Sequence[Path], warnings: list[str]) -> dict[Path, list[str]]:
    """Each file once, with its own name and those of its folders."""
    files: dict[str, tuple[Path, list[str]]] = {}
    for path in paths:
        inside = list(_tables_in(path, warnings)) if os.path.isdir(path) else [path]  # noqa: PTH112
        if not inside:
            raise InputError(f"{path}: there is no table in this folder; name its files")
        for file in inside:
            depth = max(len(file.parts) - len(path.parts), 1)
            folders = [folder.name for folder in file.absolute().parents][:depth]
            names = [_stem(file.name), *folders]
            files.setdefault(os.path.realpath(str(file).replace("\0", "")), (file, names))
    return dict(files.values())


def _tables_in(folder: Path, warnings: list[str]) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot be read ({error.strerror}); check the rights")

    count, others = 0, []
    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = sorted((f for f in folders if not _CLUTTER.match(f)), key=_naturally)
        for name in sorted((n for n in names if not _CLUTTER.match(n)), key=_naturally):
            if (count := count + 1) > MAX_FILES:
                raise InputError(f"{folder}: over the limit of {MAX_FILES:,} files; name fewer")
            if (_TABLE.search(name) or lengths_in(_stem(name))) and not name.endswith(
                (".png", ".jpg")
            ):
                yield Path(parent, name)
            else:
                others.append(name)
    if others:
        warnings.append(f"{folder}: left out {quote(others)}, which are not named as tables")


def _stem(name: str) -> str:
    """Without its ending, which never states a distance."""
    return (_TABLE if _TABLE.search(name) else _ENDING).sub("", name)


def _naturally(name: str) -> str:
    return re.sub(r"\d+", lambda number: number[0].zfill(12), name)


def read_sources(
    paths: Sequence[Path],
    is_header: Callable[[list[str]], bool],
    options: TableOptions,
    warnings: list[str],
) -> Iterator[Source]:
    """The sheets that were asked for, else those named for a distance, else the one table."""
    for path, names in list_files(paths, warnings).items():
        grids = read_grids(path, is_header, encoding=options.encoding)
        grids = join_variables(path, grids, is_header, options)
        filled = [name for name, grid in grids.items() if grid.rows]
        placed = [name for name in filled if name in options.distance_of or lengths_in(name)]
        if len(placed) > 1 and not options.sheets:
            chosen = placed
            if others := [name for name in filled if name not in placed]:
                warnings.append(f"{path}: left out {quote(others)}, with no distance in the name")
        else:
            remedy = "choose one with --sheet, or repeat it to pool several"
            asked: Sequence[str | None] = [*options.sheets] or [None]
            chosen = [choose_sheet(path, grids, is_header, one, remedy) for one in asked]
        yield from (Source(grids[name], [name, *names]) for name in dict.fromkeys(chosen))


def check_against_name(source: Source, found: Readings) -> None:
    """Warn if the table's own name gives a distance that its column is nowhere near."""
    for value, unit in lengths_in(source.name)[:1] if found.distance_m else ():
        metres = (value or 0) * METRES[unit or "m"]
        if unit and value and not min(found.distance_m) / 1.05 < metres < 2 * max(found.distance_m):
            found.warnings.append(
                f"its name says {metres:g} m, but its column was used; to use the name, give "
                f"{source.distance_of}={metres:g}"
            )


def named_distance_m(
    source: Source, titles: Sequence[str], options: TableOptions, found: Readings
) -> tuple[float, str] | None:
    """The distance in the nearest name that has one, else in a title, and that text."""
    stated = []
    for text in (*source.names, *titles):
        lengths = lengths_in(text)
        if options.distance_unit and re.fullmatch(r"\d{1,7}(\.\d+)?", text):
            lengths = [Length(float(text), None)]
        if lengths:
            stated.append((text, lengths))
    if not stated:
        return None
    (text, (length, *others)), *further = stated
    if others or length.value is None:
        raise InputError(
            f"{source.grid.source}: {quote([text])} could mean more than one distance; name it "
            f"like 1.5m or 1p5m, or give {source.distance_of}=METRES"
        )
    unit = length.unit or asked_unit(options)
    if not unit:
        found.warnings.append(
            "the distances have no unit, so metres were assumed; --distance-unit settles it"
        )
    metres = length.value * METRES[unit or "m"]
    for title, (other, *_) in further:
        other_m = (other.value or 0) * METRES[other.unit or "m"]
        if other.unit and other_m and abs(other_m - metres) > 1e-6:
            found.warnings.append(
                f"{quote([title])} names another length, and was not used; --distance-of settles it"
            )
    return metres, text
