"""Opens a run record. It may be anyone's, so nothing in it is run or taken on trust."""

import io
import itertools
import json
import math
import os
import stat
from collections.abc import Iterator
from hashlib import sha256
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
import numpy as np

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.model.units import to_db
from sdrmaxlsp.protocols.api import Outcome
from sdrmaxlsp.protocols.steps import EndReport
from sdrmaxlsp.records import checks, verdicts
from sdrmaxlsp.records import entries as rf
from sdrmaxlsp.records.result import LinkResult, Result
from sdrmaxlsp.records.traffic import Traffic
from sdrmaxlsp.records.visits import folder_of
from sdrmaxlsp.results import JobResult, Row, as_json

MAX_JOURNAL_BYTES = 4 << 30
MAX_LINE_BYTES = 64 << 20
MAX_INPUT_BYTES = 256 << 20

UNDECIDED = "undecided when the record ends"
_RESTORE = "restore the record from a copy"


class Record(JobResult):
    """A checked record. Slots and measurements stay on disk, so memory does not grow with them."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        path = Path(folder)
        self.folder = path.parent if path.name == rf.JOURNAL and path.is_file() else path
        self.journal = self.folder / rf.JOURNAL
        self.stages: list[rf.Stage] = []
        self.ready: rf.Ready | None = None
        self.reports: list[EndReport] = []
        self.last_slot = -1
        self.slots_on_air = 0
        """Among the slots that the protocol counts."""
        self.closing_slots_on_air = 0
        self.protocol_seconds = 0.0
        self.result: Result | None = None
        self.traffic: Traffic | None = None
        self.cut_at: int | None = None
        """With traffic, the first slot that the record had no room for."""
        self.failure: str | None = None
        self.warnings: list[str] = []
        """What is wrong with the record itself."""
        self._lines = 0
        self._first_slot_s: float | None = None
        if not os.path.lexists(self.journal):
            raise InputError(
                f"{path}: holds no run record ({rf.JOURNAL}); give the folder that "
                "`sdrmaxlsp run --out` wrote"
            )
        with _open(self.journal, MAX_JOURNAL_BYTES) as file:
            self._read(file)
        if self.failure is not None:
            self.warnings.append(f"the run failed: {self.failure}")
        elif not self.complete:
            self.warnings.append("the record has no ending: the run was killed, or is still going")

    @property
    def complete(self) -> bool:
        return self.result is not None or self.traffic is not None

    def rows(self) -> list[Row]:
        """One for each thing that a link's end did in a slot, with nodes and links by name.

        ``taken`` is false for a reading that was assumed, because its silent slot was jumped.
        """
        nodes, links = self.testbed.nodes, self.testbed.links
        return [
            {
                "slot": entry.step.slot,
                "phase": entry.phase,
                "link": links[event.link].name,
                "node": nodes[event.node].name,
                "level_db": event.level_db,
                "reading_dbm": _dbm(event.power_mw),
                "threshold_dbm": _dbm(event.threshold_mw),
                "taken": None if event.power_mw is None else entry.step.on_air,
                "own_node_sending": event.own,
                "packet": event.payload.number if event.payload else None,
            }
            for entry in self.slots()
            for event in entry.step.events
        ]

    def to_dict(self) -> dict[str, Any]:
        """The header and the result. ``rows`` has the slots."""
        ending = {
            "result": self.result or self.traffic,
            "failure": self.failure,
            "warnings": self.warnings,
        }
        plain: dict[str, Any] = as_json(msgspec.structs.asdict(self.header) | ending)
        return plain

    def summary(self) -> str:
        ending = self.result or self.traffic
        return f"Record of {self.header.started}: {ending.summary() if ending else 'unfinished'}"

    def entries(self) -> Iterator[rf.Entry]:
        """Every entry that was there when the record was opened, in order."""
        with _open(self.journal, MAX_JOURNAL_BYTES) as file:
            for line in itertools.islice(file, self._lines):
                if line.strip():
                    yield rf.decode(line.removeprefix(_BOM))

    def slots(self) -> Iterator[rf.Slot]:
        """The protocol's slots, each with its ``phase`` filled in."""
        phase = ""
        for entry in self.entries():
            if isinstance(entry, rf.Slot):
                phase = phase if entry.phase is None else entry.phase
                yield rf.Slot(entry.step, entry.at_s, phase)

    def measurements(self, stage: str) -> Iterator[tuple[dict[int, float], dict[int, float]]]:
        """The TX gains and the readings of one stage. The gains change in place."""
        gains_db: dict[int, float] = {}
        current = ""
        for entry in self.entries():
            if isinstance(entry, rf.Stage):
                current = entry.name
            elif isinstance(entry, rf.Measured):
                for node in entry.off:
                    gains_db.pop(node, None)
                gains_db |= entry.on
                if current == stage:
                    yield gains_db, entry.powers

    def passed(self, stage: str) -> bool:
        """Whether the run got to the end of a stage."""
        done = self.stages if self.complete else self.stages[:-1]
        return any(one.name == stage for one in done)

    def links(self) -> dict[str, LinkResult]:
        """What became of each link, as far as the record goes."""
        if self.result:
            return self.result.links
        outcomes = dict.fromkeys(range(len(self.testbed.links)), Outcome(False, UNDECIDED))
        return verdicts.link_results(self.testbed, outcomes | settled(self.reports))

    def visit(self, number: int) -> "Record":
        """The record of one visit of a run on several channels. They count from 1."""
        return Record(self.folder / folder_of(number))

    def kept(self, name: str) -> bytes | None:
        """An input that the run kept, once its hash is checked. None if it had no such input."""
        if name not in self.header.files:
            return None
        with _open(self.folder / name, MAX_INPUT_BYTES) as file:
            content = file.read()
        # Git and Windows editors change the line ends of text, which means the same afterwards.
        unix = content.replace(b"\r\n", b"\n")
        for form in (content, unix, unix.replace(b"\n", b"\r\n")):
            if sha256(form).hexdigest() == self.header.files[name]:
                return form
        raise InputError(f"{self.folder / name}: is not the file that the run kept; {_RESTORE}")

    def _read(self, file: BinaryIO) -> None:
        while line := file.readline(MAX_LINE_BYTES + 1):
            place = f"{self.journal}, line {self._lines + 1}"
            if len(line) > MAX_LINE_BYTES:
                raise InputError(f"{place}: is over {MAX_LINE_BYTES >> 20} MiB long; {_RESTORE}")
            try:
                if not self._lines:
                    self._begin(line.removeprefix(_BOM))
                elif line.strip():
                    self._add(rf.decode(line))
            except InputError:
                raise
            except (ValueError, msgspec.DecodeError, RecursionError) as error:
                if self._lines and not line.endswith(b"\n") and not _is_json(line):
                    self.warnings.append(f"line {self._lines + 1}, the last, is torn and left out")
                    return
                raise InputError(f"{place}: is damaged: {error}; {_RESTORE}") from None
            self._lines += 1
        if not self._lines:
            raise InputError(f"{self.journal}: is empty, so nothing was recorded; repeat the run")

    def _begin(self, line: bytes) -> None:
        if line.startswith((b"\xff\xfe", b"\xfe\xff")):
            raise InputError(f"{self.journal}: was saved again as UTF-16; save it as UTF-8")
        version = msgspec.json.decode(line, type=_Version).format
        if version > rf.FORMAT:
            raise InputError(
                f"{self.journal}: has format {version}, and this release reads up to "
                f"{rf.FORMAT}; upgrade sdrmaxlsp"
            )
        header = rf.decode(line)
        if not isinstance(header, rf.Header) or version < 1:
            raise ValueError("it is not the header of a run record")
        self.header = header
        self.testbed = checks.testbed_of(header, self._matrix(rf.MATRIX), self._matrix(rf.ROOMS))

    def _matrix(self, name: str) -> Floats | None:
        content = self.kept(name)
        if content is None:
            return None
        try:
            # Not np.load, which allocates whatever size the file's header claims.
            file = io.BytesIO(content)
            np.lib.format.read_magic(file)
            shape, _, _ = np.lib.format.read_array_header_1_0(file)
            return np.frombuffer(content, "<f8", offset=file.tell()).reshape(shape)
        except Exception:
            raise InputError(f"{self.folder / name}: is not a matrix; {_RESTORE}") from None

    def _add(self, entry: rf.Entry) -> None:
        if isinstance(entry, rf.Header) or self.complete or self.failure is not None:
            raise ValueError("it belongs to another run")
        if isinstance(entry, rf.Slot):
            self._add_slot(entry)
        elif isinstance(entry, rf.Measured):
            checks.check_measured(entry, self.testbed)
        elif isinstance(entry, rf.Stage):
            self.stages.append(entry)
        elif isinstance(entry, rf.Ready):
            checks.require(self.ready is None, "the protocol starts twice")
            checks.check_ready(entry, self.testbed)
            self.ready = entry
        elif isinstance(entry, rf.Datagrams):
            links = range(len(self.testbed.links))
            known = all(x.link in links and math.isfinite(x.at_s) for x in entry.passages)
            checks.require(known, "it names an unknown link or time")
        elif isinstance(entry, rf.Cut):
            self.cut_at = entry.slot
        elif isinstance(entry, rf.Carried):
            names = [link.name for link in self.testbed.links]
            started = self.ready is not None and self.ready.start.traffic
            checks.require(started and list(entry.result.links) == names, "it is not this run's")
            self.traffic = entry.result
        elif isinstance(entry, rf.Finished):
            checks.require(self.ready is not None, "the run ends without having started")
            checks.check_result(entry.result, self.testbed)
            self.result = entry.result
        else:
            self.failure = entry.cause

    def _add_slot(self, entry: rf.Slot) -> None:
        step = entry.step
        if self.ready is None:
            raise ValueError("a slot comes before the protocol's start")
        if self._first_slot_s is None:
            self._first_slot_s = entry.at_s
        else:
            checks.require(step.slot > self.last_slot, f"slot {step.slot} is out of order")
        checks.check_step(step, self.testbed)
        links = range(len(self.testbed.links))
        checks.require(all(link in links for _, link, _ in step.moves), "it names an unknown link")
        self.last_slot = step.slot
        self.reports += step.decided
        if self.ready.counted_slots is None or step.slot < self.ready.counted_slots:
            self.slots_on_air += step.on_air
            self.protocol_seconds = entry.at_s - self._first_slot_s
        else:
            self.closing_slots_on_air += step.on_air


def load_record(folder: str | os.PathLike[str]) -> Record:
    """Open and check the record that ``out=`` wrote. No code in it is run."""
    return Record(folder)


def settled(reports: list[EndReport]) -> dict[int, Outcome]:
    """The outcomes that are final, even if other programs had yet to end."""
    ended = {(report.link, report.role) for report in reports}
    return {
        link: outcome
        for link, outcome in verdicts.settle(reports)[0].items()
        if (link, "sender") in ended and (not outcome.chosen or (link, "receiver") in ended)
    }


_BOM = b"\xef\xbb\xbf"


class _Version(msgspec.Struct):
    format: int


def _dbm(power_mw: float | None) -> float | None:
    return to_db(power_mw) if power_mw and power_mw > 0 else None


def _is_json(line: bytes) -> bool:
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return False
    return True


def _open(path: Path, most_bytes: int) -> BinaryIO:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: is not an ordinary file; {_RESTORE}")
        if status.st_size > most_bytes:
            raise InputError(
                f"{path}: has {status.st_size >> 20:,} MiB, and the limit is "
                f"{most_bytes >> 20:,} MiB; record a shorter run, or fewer links"
            )
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; copy the record's whole folder") from None
