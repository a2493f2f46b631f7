"""Repeats a sweep from its folder alone, and says whether it came out the same."""

import csv
import io
import itertools
import math
import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from hashlib import sha256
from pathlib import Path

from sdrmaxlsp.agent.loader import is_path, load_protocol
from sdrmaxlsp.backends import traits_of
from sdrmaxlsp.calibration.files.csvout import restore_cell
from sdrmaxlsp.calibration.files.text import read_bytes, read_text
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.caller import as_option, ask_to_run, ask_to_transmit
from sdrmaxlsp.jobs.declared import declared
from sdrmaxlsp.jobs.keywords import listed
from sdrmaxlsp.jobs.sweep import journal
from sdrmaxlsp.jobs.sweep.inputs import FOLDER, SETTINGS, Inputs, read_inputs
from sdrmaxlsp.jobs.sweep.job import BY_THE_CLOCK, Ran, Work, code_of
from sdrmaxlsp.jobs.sweep.keywords import SweepKeywords
from sdrmaxlsp.jobs.sweep.result import Comparison, Swept
from sdrmaxlsp.jobs.sweep.runner import Batch
from sdrmaxlsp.jobs.sweep.table import RUNS, SUMMARY, Tables, tabulate
from sdrmaxlsp.progress import Progress
from sdrmaxlsp.records.traffic import Load
from sdrmaxlsp.results import Row
from sdrmaxlsp.testbed import layouts
from sdrmaxlsp.testbed.file import load_testbed
from sdrmaxlsp.testbed.opening import backend_of
from sdrmaxlsp.text import some
from sdrmaxlsp.tracing.session import versions

_FREE = "again", "on_air", "emulate", "out", "jobs", "scheduler", "plot", "width", "trace"
"""The options that may go with ``again``."""
_NO_RESULTS = "record", "notes"
"""These columns name files and dates."""
_BEARING = "sdrmaxlsp", "python", "numpy", "scipy"


class Repeat:
    """Making one asks for consent, loads the folder's code, and touches no radio."""

    def __init__(self, folder: Path, given: SweepKeywords) -> None:
        _refuse_a_grid(given)
        self.folder, self.out = folder, _fresh_folder(folder, given.out)
        self._entries = journal.read_journal(folder)
        inputs = self._inputs()
        emulate = given.emulate or inputs.options.emulate
        options = replace(inputs.options, emulate=emulate, captures="")
        rooms = {name: load_testbed(folder / file) for name, file in inputs.testbeds.items()}
        backends = [traits_of(backend_of(room, options.emulate)) for room in rooms.values()]
        if any(traits.real for traits in backends) and not given.on_air:
            raise InputError(
                f"{folder}: this sweep ran on real radios, and to repeat it they would transmit; "
                f"check its testbeds in {folder / FOLDER} and add --on-air, or add --emulate sim"
            )
        self._warnings = self._changes(inputs)
        if options.emulate != inputs.options.emulate or any(one.devices for one in backends):
            self._warnings.append(
                "real and emulated radios never read the same twice, and a twin only comes near "
                f"them; compare the intervals in the two {SUMMARY}"
            )
        ask_to_run([folder / file for file in inputs.protocol_files()])
        codes = {
            name: code_of(load_protocol(str(folder / source) if is_path(source) else source))
            for name, source in inputs.protocols.items()
        }
        work = Work(rooms, codes, options, inputs.traffic or Load())
        jobs = [entry.job for entry in self._entries.values()]
        self._batch = Batch(work, jobs, given.jobs, given.scheduler)
        for testbed in self._batch.testbeds_on_air():
            ask_to_transmit(testbed, options.emulate)

    def run(self, progress: Progress) -> Swept:
        swept = self._batch.run(self.out, progress, remedy="repeat the command to start afresh")
        now = swept.tables
        differences = (
            [*_differences(tabulate(self._entries).runs, now.runs, now.axes)]
            or [*self._of_links()]
            or [*self._of_file(RUNS, now.runs, now), *self._of_file(SUMMARY, now.summary, now)]
        )
        more = f" (and {len(differences) - 1:,} more)" if len(differences) > 1 else ""
        found = Comparison(str(self.folder), differences[0] + more if differences else None)
        return replace(swept, warnings=self._warnings + swept.warnings, again=found)

    def _inputs(self) -> Inputs:
        folder, entries = self.folder, self._entries.values()
        if (inputs := read_inputs(folder)) is None:
            raise InputError(
                f"{folder}: has no {SETTINGS}. It was lost, or the sweep is from release 0.3.0 or "
                "earlier, which kept no inputs; repeat the sweep's own command with a new --out"
            )
        jobs = [entry.job for entry in entries]
        rooms = {job.scene.layout for job in jobs} - {*layouts.KINDS, *inputs.testbeds}
        codes = {job.contender.protocol for job in jobs if job.contender} - {*inputs.protocols}
        lacking = [*(f"testbed {x}" for x in rooms), *(f"protocol {x}" for x in codes)]
        lacking += ["the traffic"] * (not inputs.traffic and any(job.scene.load for job in jobs))
        if lacking:
            raise InputError(
                f"{folder}: holds no copy of {some(sorted(lacking))}; run the sweep from files, "
                "with a new --out"
            )
        for name in (*inputs.testbeds.values(), *inputs.protocol_files(), *inputs.sha256):
            path = Path(os.path.realpath(folder / name.replace("\0", "")))
            if not (path.is_relative_to(folder.resolve()) and path.is_file()):
                raise InputError(
                    f"{folder / name}: is missing, or lies outside the sweep's folder; copy the "
                    "whole folder again"
                )
        return inputs

    def _changes(self, inputs: Inputs) -> list[str]:
        """What may explain a difference. None of it stops the repeat."""
        now, found = versions(), []
        if other := [
            f"{key} {then} (here {now.get(key)})"
            for key in _BEARING
            if (then := inputs.versions.get(key)) != now.get(key)
        ]:
            found.append(f"the sweep was made with {', '.join(other)}")
        if edited := [
            name
            for name, digest in inputs.sha256.items()
            if sha256(read_bytes(self.folder / name)).hexdigest() != digest
        ]:
            found.append(f"{some(edited)} changed after the sweep, and is used as it is now")
        return found

    def _of_links(self) -> Iterator[str]:
        """The tables only count the links, so other links could hide in them."""
        for key, entry in journal.read_journal(self.out).items():
            was, now, job = self._entries[key].answer, entry.answer, entry.job
            moved = isinstance(was, Ran) and isinstance(now, Ran) and was.sinr_db != now.sinr_db
            if moved and job.contender:
                where = f"{job.contender.protocol} on {job.scene.layout}, seed {job.seed}"
                yield f"{where}: the chosen links or their SINRs differ"

    def _of_file(self, name: str, now: list[Row], tables: Tables) -> Iterator[str]:
        """The tables are what people read, so they too must hold what the runs give."""
        try:
            rows = list(csv.DictReader(io.StringIO(read_text(self.folder / name))))
        except (InputError, csv.Error):
            rows = []
        if not (rows and rows[0].keys() >= {*tables.axes}):
            self._warnings.append(
                f"{self.folder / name} is missing or not as the sweep wrote it, so it was not "
                "compared"
            )
            return
        yield from (f"{name}: {one}" for one in _differences(rows, now, tables.axes))
        held = Counter(_key(row, tables.axes) for row in rows)
        for row in now:
            if (count := held[_key(row, tables.axes)]) != 1:
                yield f"{name}: {_where(row, tables.axes)}: has {count} rows in place of one"


def _key(row: Row, axes: list[str]) -> tuple[float | str, ...]:
    return tuple(_plain(row.get(key)) for key in (*axes, "seed"))


def _where(row: Row, axes: list[str]) -> str:
    return ", ".join(f"{key} {row[key]}" for key in (*axes, "seed") if _plain(row.get(key)) != "")


def _differences(before: list[Row], now: list[Row], axes: list[str]) -> Iterator[str]:
    """One for each earlier row that is not met again. A later release may have more columns."""
    by_key = {_key(row, axes): row for row in now}
    for row in before:
        where = _where(row, axes)
        if (other := by_key.get(_key(row, axes))) is None:
            yield f"{where}: there is no such run"
            continue
        by_the_wall = BY_THE_CLOCK if other.get("time_simulated") is False else ()
        for column, was in row.items():
            if column.removesuffix("_low").removesuffix("_high") in by_the_wall:
                continue
            if column not in _NO_RESULTS and _plain(was) != _plain(other.get(column)):
                why = f" ({other['notes']})" if other.get("status") == "refused" else ""
                yield f"{where}: {column} was {was} and is {other.get(column)}{why}"
                break


def _plain(cell: object) -> float | str:
    """The same for a value and for its cell in a CSV file."""
    text = "" if cell is None else restore_cell(str(cell))
    try:
        return float(text) if math.isfinite(float(text)) else text
    except ValueError:
        return text.lower() if text.lower() in ("true", "false") else text


def _refuse_a_grid(given: SweepKeywords) -> None:
    for key, option in declared(SweepKeywords).items():
        values = [one for one in listed(getattr(given, key)) if listed(one) and one != {}]
        if key not in _FREE and values not in ([], listed(option.default)):
            what = "a testbed" if option.by_position else as_option(key)
            raise InputError(
                f"--again repeats a sweep as it was, so it cannot take {what}; drop it"
            )


def _fresh_folder(folder: Path, out: str | os.PathLike[str] | None) -> Path:
    """Runs that a folder held already would not be repeated, and so would prove nothing."""
    if out is None:
        stem = f"{folder.resolve().name}-again"
        names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
        return Path(next(name for name in names if not os.path.lexists(name)))
    if os.path.lexists(Path(out, journal.NAME)):
        raise InputError(f"{out}: holds runs already, and --again starts afresh; use another --out")
    return Path(out)
