"""A full schedule: repeat a protocol on the links left over until all are served."""

import math
import os
import random
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import msgspec

from sdrmaxlsp.agent.loader import load_protocol
from sdrmaxlsp.calibration.files.outputs import write_bytes
from sdrmaxlsp.controller.band_watch import BandWatch
from sdrmaxlsp.controller.sinr_check import NO_SIGNAL_DB, measure_sinr
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.caller import ask_to_transmit
from sdrmaxlsp.jobs.channels import start_afresh
from sdrmaxlsp.jobs.functions import takes
from sdrmaxlsp.jobs.inputs import prepare
from sdrmaxlsp.jobs.keywords import optional_path
from sdrmaxlsp.jobs.run.bench import open_for
from sdrmaxlsp.jobs.run.experiment import execute
from sdrmaxlsp.jobs.run.keywords import RunKeywords
from sdrmaxlsp.jobs.run.parameters import constants_in_force, settle_parameters
from sdrmaxlsp.jobs.run.recording import launch, recorder_for
from sdrmaxlsp.progress import progress_bars
from sdrmaxlsp.records.result import Result, RunOptions
from sdrmaxlsp.records.visits import in_one_room
from sdrmaxlsp.results import JobResult, Row, encode_json
from sdrmaxlsp.testbed.definition import Testbed, Tuned
from sdrmaxlsp.testbed.opening import keep_open
from sdrmaxlsp.testbed.profile import for_job, run_trims, with_profile

_ANSWER = "schedule.json"
PATIENCE = 10
"""How many runs in a row may serve no link."""


class FullSchedule(msgspec.Struct, JobResult, kw_only=True):
    """The answer of ``sdrmaxlsp schedule``. ``--json`` prints these fields."""

    length: int = 0
    """The number of sets, which is the data slots that it takes to serve each link once."""
    complete: bool = False
    sets: list[dict[str, float]] = []
    """The links of each set, with their measured SINR."""
    level_db: dict[str, float] = {}
    """The level at which each served link sends."""
    channel_hz: dict[str, float] = {}
    """The channel of each served link, if the testbed has ``frequencies_hz``."""
    unserved: dict[str, str] = {}
    """Why each link that is in no set was left."""
    runs: int = 0
    """Runs of the protocol, those that served nobody included."""
    slots: int = 0
    slots_on_air: int = 0
    retake_slots: int = 0
    protocol: str = ""
    beta_db: float
    warnings: list[str] = []
    records: list[str] = []
    """The folder of each run's record, on real radios or with ``out``."""
    delivery: dict[str, float] = {}
    """The share of its packets that each served link delivered, if packets were sent."""

    def rows(self) -> list[Row]:
        """One for each link. Sets count from 1."""
        served = [
            {
                "link": name,
                "set": number,
                "sinr_db": sinr_db,
                "delivery": self.delivery.get(name),
                "unserved": None,
            }
            for number, links in enumerate(self.sets, 1)
            for name, sinr_db in links.items()
        ]
        blank = dict.fromkeys(("set", "sinr_db", "delivery"))
        rows: list[Row] = [
            *served,
            *({"link": name, **blank, "unserved": why} for name, why in self.unserved.items()),
        ]
        if self.channel_hz:
            return [row | {"channel_hz": self.channel_hz.get(row["link"])} for row in rows]
        return rows

    def summary(self) -> str:
        served = sum(map(len, self.sets))
        return (
            f"{self.protocol} served {served} of {served + len(self.unserved)} links in "
            f"{self.length} sets"
        )


@takes(RunKeywords)
def schedule(given: RunKeywords) -> FullSchedule:
    """Serve every link, by repeating a protocol on the links left over.

    The keywords are those of ``run``. ``out`` is a folder, which gets ``schedule.json`` and a
    record for each run. Real radios transmit without a question.
    """
    testbed, checked = prepare(given.testbed, given)
    folder = optional_path(given.out)
    if folder and (
        taken := next((x for x in (_ANSWER, "run-1") if os.path.lexists(folder / x)), None)
    ):
        raise InputError(
            f"{folder}: already holds {taken}, which is never overwritten; choose a new folder"
        )
    ask_to_transmit(testbed, checked.emulate)
    with progress_bars() as progress, keep_open():

        def show(left: Testbed, _: FullSchedule) -> Testbed:
            progress("links", len(testbed.links) - len(left.links), len(testbed.links))
            return left

        full = serve_all(testbed, checked, show, folder)
    if folder:
        answer = msgspec.json.format(encode_json({"format": 1} | full.to_dict()))
        write_bytes(folder / _ANSWER, answer, rescue=True)
    return full


def serve_all(
    testbed: Testbed,
    options: RunOptions,
    narrow: Callable[[Testbed, FullSchedule], Testbed] = lambda left, full: left,
    folder: Path | None = None,
) -> FullSchedule:
    """A link counts as served when it is chosen and its measured SINR meets β.

    ``narrow`` is given the links that are left, and returns those of the next run.
    """
    if not testbed.links:
        raise InputError(f"{testbed.label}: there are no links; list them as link, tx, rx")
    testbed = in_one_room(testbed, options.seed)
    full = FullSchedule(beta_db=testbed.channel.beta_db)
    if not testbed.tuned and _tunes(testbed, options):
        testbed, full.warnings = tune_once(testbed, options)
    left, seed, seeds = testbed, options.seed, random.Random(options.seed)
    idle, probed = 0, False
    while (left := narrow(left, full)).links:
        own = replace(options, seed=seed, optimum=False, outage_s=0.0)
        result = launch(
            left, own, recorder_for(left, own, folder and folder / f"run-{full.runs + 1}")
        )
        served = _count(full, result)
        idle = 0 if served else idle + 1
        if idle and not probed:
            full.unserved |= _hopeless(left, options)
            probed = True
        elif idle == PATIENCE:
            full.unserved |= {link.name: _passed_over(link.name, result) for link in left.links}
        gone = served.keys() | full.unserved.keys()
        left = left.with_links([link for link in left.links if link.name not in gone])
        seed = seeds.getrandbits(63)
    full.length, full.complete = len(full.sets), not full.unserved
    return full


def _tunes(testbed: Testbed, options: RunOptions) -> bool:
    if load_protocol(options.protocol).name != "maxlsp":
        return False
    room = for_job(testbed, options.emulate)
    return constants_in_force(room, options) == "tuned"


def tune_once(testbed: Testbed, options: RunOptions) -> tuple[Testbed, list[str]]:
    """The testbed with constants tuned on all its links, so that later runs search for none."""
    protocol = load_protocol(options.protocol)
    found = settle_parameters(
        with_profile(testbed, options.emulate), options, protocol, execute, lambda _: None
    )
    separation, budget = (float(found.values[key]) for key in ("separation", "affectance_budget"))
    tuned = Tuned(separation, budget, duplex=options.duplex, power=options.power)
    return replace(testbed, tuned=tuned), found.warnings


def _count(full: FullSchedule, result: Result) -> dict[str, float]:
    """Add one run. Leaving out the links that missed β can only help the others."""
    served = {name: result.sinr_db[name] for name in result.meeting_beta}
    if served:
        full.sets.append(served)
        full.level_db |= {name: result.level_db[name] for name in served}
        full.channel_hz |= {name: hz for name, hz in result.channel_hz.items() if name in served}
    full.delivery |= {
        name: share for name, share in (result.delivery or {}).items() if name in served
    }
    if result.record:
        full.records.append(result.record)
    full.runs += 1
    full.slots += result.slots
    full.slots_on_air += result.slots_on_air
    full.retake_slots += result.retake_slots
    full.protocol = result.protocol
    full.warnings += [warning for warning in result.warnings if warning not in full.warnings]
    return served


def _hopeless(testbed: Testbed, options: RunOptions) -> dict[str, str]:
    """The links that miss β even when they have the air to themselves, on any channel."""
    testbed = with_profile(testbed, options.emulate)
    beta_db, best_db = testbed.channel.beta_db, dict.fromkeys(testbed.links, NO_SIGNAL_DB)
    with open_for(testbed, options) as radios:
        for channel_hz in testbed.channels_hz:
            start_afresh(radios, channel_hz)
            quiet = BandWatch(radios).settle()
            trims, _ = run_trims(testbed, radios, quiet)
            for link in testbed.links:
                ends = testbed.index[link.tx], testbed.index[link.rx]
                alone = measure_sinr(radios, {0: ends}, trims, quiet.median, beta_db)[0]
                best_db[link] = max(best_db[link], math.inf if alone.clipped else alone.sinr_db)
    return {
        link.name: f"can never be served: alone on the air it has {_level(sinr_db)}, and β is "
        f"{beta_db:g} dB; move its nodes closer, or raise the power"
        for link, sinr_db in best_db.items()
        if sinr_db < beta_db
    }


def _passed_over(name: str, last: Result) -> str:
    why = last.links[name].reason
    if name in last.sinr_db:
        why = f"chosen, but it had {_level(last.sinr_db[name])}"
    return f"{last.protocol} served no link in {PATIENCE} runs in a row; in the last: {why}"


def _level(sinr_db: float) -> str:
    return f"{sinr_db:.1f} dB" if sinr_db > NO_SIGNAL_DB else "no signal"
