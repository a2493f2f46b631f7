"""Writes the run record as the run goes."""

import contextlib
import fcntl
import io
import itertools
import os
import shutil
import time
from collections.abc import Mapping
from datetime import UTC, datetime
from hashlib import sha256
from pathlib import Path

import numpy as np

from sdrmaxlsp.agent.loader import LoadedProtocol
from sdrmaxlsp.calibration.files.outputs import DiskFault, append, cannot_write, write_new
from sdrmaxlsp.controller.slots.tally import Step
from sdrmaxlsp.errors import InputError, RunFault, problem_of
from sdrmaxlsp.protocols.api import Protocol
from sdrmaxlsp.radio.base import Reading
from sdrmaxlsp.records import entries as rf
from sdrmaxlsp.records.observer import Observer, Setup
from sdrmaxlsp.records.options import Piped
from sdrmaxlsp.records.result import Result, RunOptions
from sdrmaxlsp.records.traffic import Load, Traffic
from sdrmaxlsp.records.visits import folder_of
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.opening import backend_of
from sdrmaxlsp.tracing.session import versions
from sdrmaxlsp.wire.pipes import Passage


class Recorder(Observer):
    """Hands each slot to the operating system as it ends, so that a kill cannot take it back.

    It forces the journal to disk only between stages, since that can take longer than a slot.
    """

    wants_events = True

    def __init__(self, folder: str | os.PathLike[str], or_next: bool = False) -> None:
        """With ``or_next``, a folder that is taken gives way to NAME-2, NAME-3 and so on."""
        self.folder, self._or_next = Path(folder), or_next
        self.load: Load | None = None
        self.pipes: Piped | None = None
        self._bytes = 0
        self._created: list[Path] = []
        """What to take away again after a refusal or a full disk, until the protocol starts."""
        self._earlier: Path | None = None
        """The folder of the runs that prepared this one."""
        self._journal: io.FileIO | None = None
        self._began = time.monotonic()
        self._gains_db: dict[int, float] = {}
        self._protocol: Protocol | None = None
        self._phase = ""
        if not or_next:
            self._refuse_to_replace()

    def folder_for(self, name: str) -> Path:
        try:
            self._make_folder()
            (self.folder / name).mkdir()
        except FileExistsError:
            raise self._taken(f"a folder named {name}") from None
        except OSError as error:
            raise cannot_write(self.folder, error) from None
        self._or_next, self._earlier = False, self.folder / name
        self._created.append(self._earlier)
        return self._earlier

    def begin(self, testbed: Testbed, options: RunOptions, protocol: LoadedProtocol) -> None:
        files = _input_files(testbed, protocol)
        header = rf.Header(
            format=rf.FORMAT,
            started=datetime.now(UTC).isoformat(timespec="seconds"),
            versions=versions(),
            backend=backend_of(testbed, options.emulate),
            options=options,
            protocol=protocol.name,
            digest=protocol.digest,
            central=protocol.central,
            testbed=testbed.to_dict(),
            testbed_file=str(testbed.path or ""),
            law_source=testbed.law_source,
            notes=list(testbed.notes),
            load=self.load,
            pipes=self.pipes,
            files={name: sha256(content).hexdigest() for name, content in files.items()},
        )
        try:
            self._create(files)
        except OSError as error:
            self._close()
            raise cannot_write(self.folder, error) from None
        self._began = time.monotonic()
        self._write(header)

    def stage(self, name: str) -> None:
        self._write(rf.Stage(name, self._elapsed_s()), sync=True)

    def visit(self, number: int) -> Observer:
        if number > 1:
            self._created = []
        return Recorder(self.folder / folder_of(number))

    def measured(
        self, slot: int, gains_db: Mapping[int, float], readings: Mapping[int, Reading]
    ) -> None:
        before, self._gains_db = self._gains_db, dict(gains_db)
        self._write(
            rf.Measured(
                slot,
                powers={node: reading.power for node, reading in readings.items()},
                on=dict(sorted(self._gains_db.items() - before.items())),
                off=sorted(before.keys() - self._gains_db.keys()),
                clipped=[node for node, reading in readings.items() if reading.clipped],
            )
        )

    def ready(self, setup: Setup) -> None:
        self._protocol, self._created = setup.protocol, []
        counted_slots = setup.protocol.slots if setup.protocol else None
        self._write(rf.Ready(setup.start, dict(setup.infos), counted_slots))

    def step(self, step: Step) -> None:
        if self.load and self.wants_events and self._bytes > rf.MOST_TRAFFIC_BYTES:
            self._write(rf.Cut(step.slot))
            self.wants_events = False
        if not self.wants_events:
            return
        phase = phase_of(self._protocol, step.slot) if self._protocol and step.slot >= 0 else ""
        changed, self._phase = phase != self._phase, phase
        self._write(rf.Slot(step, self._elapsed_s(), phase if changed else None))

    def passed(self, passages: list[Passage]) -> None:
        if self.wants_events:
            self._write(rf.Datagrams(passages))

    def finished(self, result: Result) -> None:
        self._write(rf.Finished(result, self._elapsed_s()), sync=True)
        self._close()

    def carried(self, result: Traffic) -> None:
        self._write(rf.Carried(result, self._elapsed_s()), sync=True)
        self._close()

    def failed(self, error: BaseException) -> None:
        cause = str(problem_of(error))
        cause = "interrupted" if isinstance(error, KeyboardInterrupt) else cause
        with contextlib.suppress(RunFault):  # The first error is the one to report.
            self._write(rf.Failed(cause, self._elapsed_s()), sync=True)
        self._close()
        if self._earlier and self._created and isinstance(error, InputError):
            shutil.rmtree(self._earlier, ignore_errors=True)
        for path in reversed(self._created) if isinstance(error, InputError | DiskFault) else ():
            with contextlib.suppress(OSError):
                path.rmdir() if path.is_dir() else path.unlink()

    def _elapsed_s(self) -> float:
        return round(time.monotonic() - self._began, 6)

    def _refuse_to_replace(self, *names: str) -> None:
        """An empty journal is no record: a run was killed, or found the disk full, as it began."""
        journal = self.folder / rf.JOURNAL
        if os.path.lexists(journal) and (not journal.is_file() or journal.lstat().st_size):
            raise self._taken("a run record")
        for name in names:
            if os.path.lexists(self.folder / name):
                raise self._taken(f"a file named {name}")

    def _taken(self, held: str) -> InputError:
        return InputError(
            f"{self.folder}: already holds {held}, which is never overwritten; "
            "choose a new folder for the record"
        )

    def _create(self, files: Mapping[str, bytes]) -> None:
        """The journal comes first: of two runs that race for one folder, only one can lock it."""
        self._make_folder()
        self._refuse_to_replace(*files)
        self._journal = journal = io.FileIO(self.folder / rf.JOURNAL, "a")
        try:
            with contextlib.suppress(OSError):  # Some network file systems have no locks.
                try:
                    fcntl.flock(journal, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise self._taken("a run record") from None
            self._refuse_to_replace()
        except InputError:
            self._close()
            raise
        self._created.append(self.folder / rf.JOURNAL)
        for name, content in files.items():
            write_new(self.folder / name, content)
            self._created.append(self.folder / name)

    def _make_folder(self) -> None:
        """Making it is what takes a name, so that runs that start in one second get one each."""
        self._created += [x for x in reversed(self.folder.parents) if not os.path.lexists(x)]
        name = self.folder.name
        for number in itertools.count(2):
            try:
                self.folder.mkdir(parents=True)
            except FileExistsError:
                if not self._or_next or not os.path.lexists(self.folder):
                    return
                self.folder = self.folder.with_name(f"{name}-{number}")
            else:
                self._created.append(self.folder)
                return

    def _write(self, entry: rf.Entry, sync: bool = False) -> None:
        if self._journal is None:
            return
        line = rf.encode(entry)
        self._bytes += len(line)
        try:
            append(self._journal, line, sync)
        except OSError as error:
            self._close()
            kept = "no record is left" if self._created else "the record is whole up to there"
            raise DiskFault(
                f"{error.strerror}, so the run was stopped",
                remedy=f"{kept}. Make room, or record on another disk",
                place=str(self.folder / rf.JOURNAL),
            ).numbered_as(error) from None

    def _close(self) -> None:
        journal, self._journal = self._journal, None
        if journal:
            journal.close()


def phase_of(protocol: Protocol, slot: int) -> str:
    """The protocol's words for a slot. They are only a label, so a bug in them stops no run."""
    try:
        return str(protocol.stage(slot))
    except Exception as error:
        return f"stage() raised {type(error).__name__}"


def _input_files(testbed: Testbed, protocol: LoadedProtocol) -> dict[str, bytes]:
    files = {}
    rooms_mw = testbed.matrices_mw if len(testbed.matrices_mw) > 1 else None
    for name, powers_mw in ((rf.MATRIX, testbed.rss_mw), (rf.ROOMS, rooms_mw)):
        if powers_mw is not None:
            np.save(matrix := io.BytesIO(), np.ascontiguousarray(powers_mw, dtype="<f8"))
            files[name] = matrix.getvalue()
    sources = {rf.PROFILE: testbed.calibration}
    if protocol.source:
        sources[rf.PROTOCOL] = Path(protocol.source.rpartition(".py")[0] + ".py")
    for name, path in sources.items():
        try:
            if path:
                files[name] = path.read_bytes()
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}; check the path") from None
    return files
