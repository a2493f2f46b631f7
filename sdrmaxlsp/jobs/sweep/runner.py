"""Runs a grid of experiments into a folder, and skips those that the folder already holds."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path

import msgspec

from sdrmaxlsp.backends import traits_of
from sdrmaxlsp.errors import InputError, RunFault
from sdrmaxlsp.jobs.run.parameters import constants_in_force
from sdrmaxlsp.jobs.sweep import pools
from sdrmaxlsp.jobs.sweep.grid import Contender, Grid, Job, Scene
from sdrmaxlsp.jobs.sweep.inputs import FOLDER, keep_inputs
from sdrmaxlsp.jobs.sweep.job import Carried, Constants, Ran, Refused, Work, code_of
from sdrmaxlsp.jobs.sweep.journal import Entry, Journal
from sdrmaxlsp.jobs.sweep.result import Swept, warnings_of
from sdrmaxlsp.jobs.sweep.table import RUNS, SUMMARY, optimum_job, tabulate
from sdrmaxlsp.model.baselines import MAX_OPTIMUM_LINKS
from sdrmaxlsp.progress import Progress
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.records.traffic import Load
from sdrmaxlsp.records.verdicts import knows_channel
from sdrmaxlsp.testbed.copy import digest_with_tables
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.opening import backend_of, keep_open
from sdrmaxlsp.testbed.profile import with_profile

PLOTS = "comparison.png", "comparison.pdf", "scaling.png", "scaling.pdf", "load.png", "load.pdf"


class Batch:
    """Jobs, and what they share. Making one touches neither a radio nor a file."""

    def __init__(
        self, work: Work, jobs: Sequence[Job], workers: int | None, scheduler: str | None
    ) -> None:
        self._work, self._scheduler = work, scheduler
        self._release = version("sdrmaxlsp")
        confined = [one.only_here for one in work.protocols.values() if one.only_here]
        if confined and (scheduler or (workers or 1) > 1):
            raise InputError(confined[0])
        self._workers = self._count_workers(1 if confined else workers)
        self._hashes = {name: _hash_room(room) for name, room in work.rooms.items()}
        self.jobs = list({job.key: job for job in jobs}.values())

    def testbeds_on_air(self) -> list[Testbed]:
        """Each room at each of its settings, for whoever must agree to them."""
        rooms = self._work.rooms
        scenes = {Job(job.scene, 0, None).key: job.scene for job in self.jobs}.values()
        return [scene.set_in(rooms[scene.layout]) for scene in scenes if scene.layout in rooms]

    def run(
        self,
        folder: Path,
        progress: Progress = lambda *_: None,
        remedy: str = "repeat the command to go on",
    ) -> Swept:
        """Do what is left. The tables are written even if the sweep is cut short."""
        runs = [job for job in self.jobs if job.contender]
        with Journal(folder, (RUNS, SUMMARY, *PLOTS, FOLDER)) as journal:
            self._check_unchanged(journal)
            warnings = keep_inputs(folder, self._work, self.jobs)
            # A refusal costs nothing to repeat, and its cause may have been mended.
            done = {key for key, e in journal.entries.items() if not isinstance(e.answer, Refused)}
            left = [job for job in self.jobs if job.key not in done]
            resumed = count = sum(job.key in done for job in runs)
            progress("runs", count, len(runs))
            try:
                try:
                    with contextlib.closing(self._answers(left, journal)) as answers:
                        for job, answer in answers:
                            journal.add(Entry(job, answer, self._inputs(job)))
                            count += job.contender is not None
                            progress("runs", count, len(runs))
                finally:
                    tables = tabulate(journal.entries)
                    tables.write(folder)
            except (RunFault, KeyboardInterrupt) as error:
                cause = str(error) or "interrupted"
                raise RunFault(f"{cause}\nfinished runs are kept in {folder}; {remedy}") from error
        refusals = [
            a.reason for j in runs if isinstance(a := journal.entries[j.key].answer, Refused)
        ]
        if len(refusals) == len(runs):
            raise InputError(f"every run was refused: {refusals[0]}")
        files = [str(folder / name) for name in (RUNS, SUMMARY)]
        return Swept(tables, len(runs) - resumed, resumed, warnings + warnings_of(tables), files)

    def _count_workers(self, wanted: int | None) -> int:
        options = self._work.options
        backends = {
            traits_of(backend_of(room, options.emulate)) for room in self._work.rooms.values()
        }
        if any(traits.real for traits in backends):
            if self._scheduler or (wanted or 1) > 1:
                raise InputError(
                    "real radios share one air, so runs go one at a time; drop --jobs and "
                    "--scheduler"
                )
            return 1
        # Such a run is many processes already, and emulated devices suffer when they are starved.
        crowded = options.transport == "zmq" or any(traits.devices for traits in backends)
        return wanted or (1 if crowded else pools.usable_cores())

    def _answers(self, jobs: Sequence[Job], journal: Journal) -> pools.Answers:
        """Of the runs that can share tuned constants, one goes ahead and finds them."""
        known, sharing = self._tuned(journal), dict[bytes, list[Job]]()
        for job in jobs:
            if (key := self._work.tuning_key(job)) and key not in known:
                sharing.setdefault(key, []).append(job)
        waiting = {job.key for group in sharing.values() for job in group[1:]}
        with keep_open():
            for waits in (False, True):
                turn = [job for job in jobs if (job.key in waiting) == waits]
                yield from self._pool(replace(self._work, tuned=self._tuned(journal)), turn)

    def _tuned(self, journal: Journal) -> dict[bytes, Constants]:
        return {
            key: entry.answer.constants
            for entry in journal.entries.values()
            if isinstance(entry.answer, Ran | Carried) and entry.answer.constants
            if (key := self._work.tuning_key(entry.job))
        }

    def _pool(self, work: Work, jobs: Sequence[Job]) -> pools.Answers:
        if jobs and self._scheduler:
            return pools.on_cluster(work, jobs, self._scheduler)
        if (workers := min(self._workers, len(jobs))) > 1:
            return pools.on_cores(work, jobs, workers)
        return pools.one_by_one(work, jobs)

    def _inputs(self, job: Job) -> dict[str, str]:
        inputs = {"the release of sdrmaxlsp": self._release}
        if job.scene.layout in self._hashes:
            inputs[f"testbed {job.scene.layout}"] = self._hashes[job.scene.layout]
        if job.contender:
            name, options = job.contender.protocol, self._work.options
            inputs[f"protocol {name}"] = self._work.protocols[name].digest[:16]
            inputs["--emulate"] = options.emulate or ""
            inputs["--packets"] = str(options.packets)
            inputs["--every-slot"] = str(options.every_slot)
            inputs["--outage-s"] = str(options.outage_s)
        if job.scene.load:
            facts = self._work.traffic.encoded()
            inputs["the traffic's duration or arrivals"] = sha256(facts).hexdigest()[:16]
        return inputs

    def _check_unchanged(self, journal: Journal) -> None:
        """Rows that look alike must come from the same inputs."""
        now = {name: value for job in self.jobs for name, value in self._inputs(job).items()}
        for entry in journal.entries.values():
            changed = [name for name, was in entry.inputs.items() if now.get(name, was) != was]
            if changed and not isinstance(entry.answer, Refused):
                raise InputError(
                    f"{journal.path.parent}: {changed[0]} has changed since the runs in this "
                    "folder were made, and they must not be mixed; use another --out"
                )


class Sweep(Batch):
    """The jobs of a grid, which is checked first."""

    def __init__(
        self,
        grid: Grid,
        options: RunOptions,
        workers: int | None = None,
        scheduler: str | None = None,
        traffic: Load | None = None,
    ) -> None:
        """``options`` holds what all runs share: the transport, emulation and the optimum."""
        scenes, contenders = grid.expand()
        self._rooms, self._options = grid.rooms, options
        jobs = []
        for scene in scenes:
            named = [self._as_run(scene, grid.seeds[0], contender) for contender in contenders]
            for seed in grid.seeds:
                jobs += self._optimum_jobs(scene, seed)
                jobs += [Job(scene, seed, contender) for contender in named]
        codes = {name: code_of(protocol) for name, protocol in grid.loaded().items()}
        work = Work(grid.rooms, codes, options, traffic or Load())
        super().__init__(work, jobs, workers, scheduler)

    def _as_run(self, scene: Scene, seed: int, contender: Contender) -> Contender:
        """Where the default constants are not the proof's, the rows must say so."""
        if contender.protocol != "maxlsp" or contender.constants:
            return contender
        try:
            room = with_profile(scene.build(self._rooms, seed), self._options.emulate)
        except InputError:
            return contender  # Its runs will be refused, and say why.
        kind = constants_in_force(room, replace(self._options, parameters=contender.parameters))
        return contender if kind == "proof" else msgspec.structs.replace(contender, constants=kind)

    def _optimum_jobs(self, scene: Scene, seed: int) -> list[Job]:
        options, room = self._options, self._rooms.get(scene.layout)
        if not options.optimum or scene.load or scene.links > MAX_OPTIMUM_LINKS:
            return []
        if room and not knows_channel(room, backend_of(room, options.emulate)):
            return []
        shadowed = room and scene.settings.get("sim.shadowing_db", room.sim.shadowing_db)
        return [optimum_job(scene, seed, varies=scene.drawn or bool(shadowed))]


def _hash_room(room: Testbed) -> str:
    """Of all that can change a result. Mending a timeout or a key folder does not."""
    facts = {name: value for name, value in room.to_dict().items() if name != "control"}
    stated = msgspec.json.encode([facts, room.control.slots], order="sorted")
    return digest_with_tables(room, stated)[:16]
