"""Does one job of a sweep, in whatever process it lands."""

import contextlib
import math
import statistics
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import msgspec

from sdrmaxlsp.agent.loader import LoadedProtocol, load_protocol
from sdrmaxlsp.errors import InputError, RunFault
from sdrmaxlsp.jobs.run.experiment import execute
from sdrmaxlsp.jobs.run.parameters import settle_parameters
from sdrmaxlsp.jobs.run.recording import launch, recorder_for
from sdrmaxlsp.jobs.sweep.grid import Contender, Job
from sdrmaxlsp.jobs.traffic.api import launch_traffic
from sdrmaxlsp.jobs.tune.search import Pair
from sdrmaxlsp.records import verdicts
from sdrmaxlsp.records.result import Result, RunOptions
from sdrmaxlsp.records.traffic import Load, Traffic
from sdrmaxlsp.testbed.definition import Testbed, Tuned
from sdrmaxlsp.testbed.opening import backend_of
from sdrmaxlsp.testbed.profile import for_job, with_profile

BY_THE_CLOCK = "slot_s", "goodput_bps", "mean_delay_s", "p99_delay_s"
_OF_TRAFFIC = (
    *("throughput", "capacity", "offered", "lost"),
    *("mean_delay_slots", "p99_delay_slots", "fairness", "control_share"),
    *("mode_bps", "packet_bytes", *BY_THE_CLOCK),
)
Figures = dict[str, int | float]
"""Without ``int``, a count would come back from the journal as 3.0."""


class Constants(msgspec.Struct, frozen=True):
    """Those with which ``maxlsp`` ran, and what there is to say of them."""

    separation: float
    affectance_budget: float
    warnings: list[str]


class Ran(msgspec.Struct, frozen=True, tag="run"):
    """What a sweep keeps of a result. It holds no clock time, so a repeat gives the same."""

    sinr_db: dict[str, float]
    beta_db: float
    slots: int
    slots_on_air: int
    backend: str
    warnings: list[str]
    record: str | None = None
    """The folder of its record, which only a run on real radios has."""
    promises_beta: bool = True
    against_survey: bool = False
    """Whether it contradicted the survey on which the optimum rests."""
    figures: Figures = {}
    """Further columns: the sum rate, delivery, outage, and the protocol's own numbers."""
    constants: Constants | None = None


class Carried(msgspec.Struct, frozen=True, tag="traffic"):
    """What a sweep keeps of a run with traffic."""

    slots: int
    backend: str
    warnings: list[str]
    record: str | None
    figures: Figures
    constants: Constants | None = None
    mode: str | None = None
    time_simulated: bool | None = None


class Solved(msgspec.Struct, frozen=True, tag="optimum"):
    size: int
    proven: bool


class Refused(msgspec.Struct, frozen=True, tag="refused"):
    """This protocol does not apply here, as with the proof's constants where α ≤ 2."""

    reason: str


Answer = Ran | Carried | Solved | Refused


@dataclass(frozen=True)
class Code:
    """A protocol as it was when the sweep began."""

    reference: str
    digest: str
    text: bytes | None
    """The file's bytes, if it was given by path."""
    only_here: str = ""
    """Why no other process can load it, if none can."""


def code_of(protocol: LoadedProtocol) -> Code:
    text = split_source(protocol.source)[0].read_bytes() if protocol.source else None
    return Code(protocol.source or protocol.name, protocol.digest, text, protocol.only_here)


@dataclass(frozen=True)
class Work:
    """What all jobs of a sweep share. Each worker gets it once."""

    rooms: dict[str, Testbed]
    protocols: dict[str, Code]
    options: RunOptions
    traffic: Load
    """For scenes with a load."""
    tuned: dict[bytes, Constants] = field(default_factory=dict)
    """What earlier runs found, by ``tuning_key``."""

    def tuning_key(self, job: Job) -> bytes | None:
        """The same for all runs that one search serves, and None if this run needs none.

        Constants depend on the links, the settings and the variant, but not on the load. They
        depend on the seed only where it draws the links.
        """
        room = self.rooms.get(job.scene.layout)
        if not job.contender or job.contender.constants != "tuned" or (room and room.tuned):
            return None
        scene = msgspec.structs.replace(job.scene, load=None)
        return Job(scene, job.seed if scene.drawn else -1, job.contender).key


def perform(work: Work, job: Job) -> Answer:
    """Run or solve. A fault names the job, so that it can be repeated by itself."""
    try:
        testbed = job.scene.build(work.rooms, job.seed)
        if job.contender is None:
            return _solve(for_job(testbed, work.options.emulate), work.options, job.seed)
        return _run(work, testbed, job.contender, job)
    except InputError as error:
        return Refused(str(error))
    except RunFault as error:
        name = job.contender.protocol if job.contender else "the optimum"
        where = f"{name} on {job.scene.layout}, {job.scene.links} links, seed {job.seed}"
        raise RunFault(f"{where}: {error}") from None


def _solve(testbed: Testbed, options: RunOptions, seed: int) -> Answer:
    backend = backend_of(testbed, options.emulate)
    best, notes = verdicts.find_optimum(testbed, backend, seed, options.optimum_seconds)
    return Solved(best.size, best.proven) if best else Refused(notes[0])


def _run(work: Work, testbed: Testbed, contender: Contender, job: Job) -> Answer:
    with _available(work.protocols[contender.protocol]) as reference:
        own: dict[str, Any] = msgspec.structs.asdict(contender)
        asked = contender.constants if contender.constants in ("proof", "tuned") else None
        own |= {"protocol": reference, "constants": asked}
        options = replace(work.options, seed=job.seed, **own)
        testbed, used = _with_constants(work, testbed, options, job)
        answer: Ran | Carried
        if job.scene.load is not None:
            hold = None if load_protocol(reference).carries_traffic else work.traffic.hold
            load = replace(work.traffic, load=job.scene.load, hold=hold)
            answer = _keep_traffic(launch_traffic(testbed, options, load))
        else:
            options = replace(options, optimum=False)
            answer = _keep(launch(testbed, options, recorder_for(testbed, options, None)))
    warnings = list(dict.fromkeys([*answer.warnings, *(used.warnings if used else ())]))
    return msgspec.structs.replace(answer, constants=used, warnings=warnings)


def _with_constants(
    work: Work, testbed: Testbed, options: RunOptions, job: Job
) -> tuple[Testbed, Constants | None]:
    """The testbed, with which the run has nothing left to tune. The proof's need no mention."""
    if not job.contender or job.contender.constants in ("", "proof"):
        return testbed, None
    key = work.tuning_key(job)
    if not (used := work.tuned.get(key or b"")):
        room, protocol = with_profile(testbed, options.emulate), load_protocol(options.protocol)
        found = settle_parameters(room, options, protocol, execute, lambda _: None)
        separation, budget = (float(found.values[name]) for name in Pair._fields)
        used = Constants(separation, budget, found.warnings)
    if key:
        pair = used.separation, used.affectance_budget
        testbed = replace(testbed, tuned=Tuned(*pair, duplex=options.duplex, power=options.power))
    return testbed, used


def _keep_traffic(carried: Traffic) -> Carried:
    if carried.interrupted:
        raise KeyboardInterrupt  # A part of a run must not stand in the tables as a whole one.
    figures = {name: getattr(carried, name) for name in _OF_TRAFFIC}
    figures["delivered_share"] = carried.delivered / carried.offered if carried.offered else None
    kept = carried.slots, carried.backend, carried.warnings, carried.record
    numbers = _finite(figures, carried.numbers)
    return Carried(*kept, numbers, mode=carried.mode, time_simulated=carried.time_simulated)


def _keep(result: Result) -> Ran:
    counts = result.slots, result.slots_on_air
    figures = {
        "retake_slots": result.retake_slots,
        "sum_rate": result.sum_rate,
        "weighted_sum_rate": result.weighted_sum_rate,
        "delivery": statistics.fmean(result.delivery.values()) if result.delivery else None,
        "outage": statistics.fmean(result.outage.values()) if result.outage else None,
    }
    return Ran(
        result.sinr_db,
        result.beta_db,
        *counts,
        result.backend,
        result.warnings,
        result.record,
        result.promises_beta,
        bool(result.twin and result.twin.basis == "survey" and result.twin.disagree),
        _finite(figures, result.numbers),
    )


def _finite(figures: Mapping[str, float | None], own: Mapping[str, Mapping[str, float]]) -> Figures:
    """JSON holds no other. Of a protocol's own numbers, the mean and the total over its links."""
    named = dict(figures)
    for name, by_link in own.items():
        total = sum(by_link.values())
        named |= {f"number.{name}": total / len(by_link), f"number.{name}.total": total}
    return {k: round(v, 6) for k, v in named.items() if v is not None and math.isfinite(v)}


@contextlib.contextmanager
def _available(code: Code) -> Iterator[str]:
    """A reference to the very code that the sweep began with.

    A cluster's worker may not have the user's file, and the user may have edited it since.
    """
    if code.text is None:
        if load_protocol(code.reference).digest != code.digest:
            raise RunFault("a worker has another version of it; install the same one everywhere")
        yield code.reference
        return
    path, suffix = split_source(code.reference)
    if path.is_file() and path.read_bytes() == code.text:
        yield code.reference
        return
    with tempfile.TemporaryDirectory(prefix="sdrmaxlsp-") as folder:
        copy = Path(folder, path.name)
        copy.write_bytes(code.text)
        yield f"{copy}{suffix}"


def split_source(source: str) -> tuple[Path, str]:
    """``FILE.py:Class`` as the file and ``:Class``."""
    stem, _, suffix = source.rpartition(".py")
    return Path(f"{stem}.py"), suffix
