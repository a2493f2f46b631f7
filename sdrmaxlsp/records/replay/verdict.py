"""Decides a recorded run again, from the record alone."""

import math
import os
from collections import Counter
from collections.abc import Mapping

import msgspec

from sdrmaxlsp.agent.loader import LoadedProtocol, is_path, load_protocol, protocol_reference
from sdrmaxlsp.controller.sinr_check import NO_SIGNAL_DB, Measurement, data_gains
from sdrmaxlsp.errors import InputError, RunFault
from sdrmaxlsp.model.sinr import Scheduler
from sdrmaxlsp.protocols.api import Held, Outcome, Protocol
from sdrmaxlsp.records import entries as rf
from sdrmaxlsp.records import verdicts
from sdrmaxlsp.records.choice import FOLDER, keeping
from sdrmaxlsp.records.reader import Record, settled
from sdrmaxlsp.records.replay.explain import Explanation, explain_link
from sdrmaxlsp.records.replay.packets import replay_traffic
from sdrmaxlsp.records.replay.slots import Difference, SlotReplay
from sdrmaxlsp.records.result import Optimum, Result, Visit
from sdrmaxlsp.records.traffic import Traffic
from sdrmaxlsp.records.visits import channels_after, folder_of, visit_channels
from sdrmaxlsp.results import JobResult, Row
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.text import in_mhz, some
from sdrmaxlsp.wire.messages import Start

_SAME_SINR_DB = 0.002
_OF_THE_RUN = (
    *("slots", "slots_on_air", "protocol_seconds", "optimum", "warnings", "complete", "failure"),
    *("beta_db", "protocol", "backend"),
)
"""What a visit's replay starts with."""


class Replay(msgspec.Struct, JobResult, kw_only=True):
    """The answer of a replay. ``--json`` prints these fields."""

    selected: list[str] = []
    """Decided again, up to the first difference or the record's end."""
    sinr_db: dict[str, float] = {}
    """Worked out again from the recorded measurements."""
    level_db: dict[str, float] = {}
    channel_hz: dict[str, float] = {}
    sum_rate: float | None = None
    promises_beta: bool = True
    feasible: bool | None = None
    """None unless the run is complete and reproduced."""
    slots: int
    slots_on_air: int
    protocol_seconds: float
    optimum: Optimum | None
    warnings: list[str]
    reproduced: bool = True
    difference: Difference | None = None
    complete: bool
    failure: str | None
    actions: int = 0
    """Transmissions and readings that came out as recorded."""
    decided: int = 0
    """Links whose outcome came out as recorded."""
    beta_db: float
    protocol: str
    backend: str
    explanation: Explanation | None = None
    traffic: Traffic | None = None
    """The recorded result of a run with traffic."""

    def rows(self) -> list[Row]:
        """One for each chosen link, or with traffic for each link."""
        if self.traffic:
            return self.traffic.rows()
        sinr_db = {name: x for name, x in self.sinr_db.items() if x > NO_SIGNAL_DB}
        return [
            {"link": n, "sinr_db": sinr_db.get(n), "level_db": self.level_db.get(n)}
            | ({"channel_hz": self.channel_hz[n]} if n in self.channel_hz else {})
            for n in self.selected
        ]

    def summary(self) -> str:
        verdict = "reproduced" if self.reproduced else "NOT REPRODUCED"
        return f"{self.protocol}: {verdict}, after {self.actions:,} actions"


def replay(
    folder: str | os.PathLike[str] | Record,
    protocol: object = None,
    trust_code: bool = False,
    *,
    explain: str | None = None,
) -> Replay:
    """Decide a recorded run again, from its readings.

    ``protocol`` replaces the recorded one, ``trust_code`` lets the record's own file run, and
    ``explain`` names a link whose deciding slot, reading and threshold to give.
    """
    record = folder if isinstance(folder, Record) else Record(folder)
    header, result, ready = record.header, record.result, record.ready
    counted = ready.counted_slots if ready else None
    found = Replay(
        slots=record.last_slot + 1 if counted is None else counted,
        slots_on_air=(result or record).slots_on_air,
        protocol_seconds=(result or record).protocol_seconds,
        optimum=result.optimum if result else None,
        warnings=record.warnings + (result.warnings if result else header.notes),
        complete=record.complete,
        traffic=record.traffic,
        explanation=None if explain is None else explain_link(record, explain),
        failure=record.failure,
        beta_db=record.testbed.channel.beta_db,
        protocol=header.protocol,
        backend=header.backend,
    )
    if record.traffic:
        found.slots, found.warnings = (
            record.traffic.slots,
            record.warnings + record.traffic.warnings,
        )
    if record.cut_at is not None:
        found.warnings.append(
            f"the record was full at slot {record.cut_at:,}, so later slots were not replayed"
        )
    several = len(record.testbed.channels_hz) > 1 and not header.load
    if ready is None:
        if several:
            found.warnings.append("its visits so far are records of their own, from visit-1 on")
        return found
    loaded = _load(record, protocol_reference(protocol) if protocol else None, trust_code)
    if loaded.digest != header.digest:
        found.warnings.append(
            f"the code of {loaded.name} is not that of the run: its hash is {loaded.digest[:12]}, "
            f"and the record's is {header.digest[:12]}"
        )
    try:
        _recompute(record, ready.start, loaded, found)
    except (InputError, RunFault, ArithmeticError, ValueError, MemoryError) as error:
        raise InputError(
            f"{record.journal}: {loaded.name} cannot work from the recorded values: {error}; "
            "replay with the release that made the record, or restore it from a copy"
        ) from error
    found.reproduced = found.difference is None
    return found


def _load(record: Record, reference: str | None, trust_code: bool) -> LoadedProtocol:
    """A name in a record can only ever pick a protocol that the user has installed."""
    header = record.header
    if reference:
        return load_protocol(reference)
    if rf.PROTOCOL in header.files:
        path = record.folder / rf.PROTOCOL
        if not trust_code:
            raise InputError(
                f"{path}: the run used this protocol file, and replaying would run its code. Add "
                "--trust-code if you trust it, or name your own copy with --protocol FILE.py"
            )
        record.kept(rf.PROTOCOL)
        wanted = header.options.protocol.partition(".py:")[2]
        return load_protocol(f"{path}:{wanted}" if wanted else str(path))
    if is_path(header.protocol):
        raise InputError(
            f"{record.journal}: names {header.protocol} as its protocol, which is not part of the "
            "record; name your own copy with --protocol FILE.py"
        )
    return load_protocol(header.protocol)


def _recompute(
    record: Record, start: Start, loaded: LoadedProtocol, found: Replay
) -> dict[int, Outcome]:
    """Fills in ``found``, and returns each link's outcome."""
    testbed = record.testbed
    protocol = loaded.for_start(start)
    scheduled = record.passed("protocol")
    if loaded.central != record.header.central:
        raise ValueError("only one of the two protocols is centralized")
    if start.traffic:
        found.difference, found.actions = replay_traffic(record, start, protocol)
        found.difference = _replay_choice(record, found) or found.difference
        return {}
    if len(testbed.channels_hz) > 1:
        outcomes = _replay_visits(record, start, loaded, protocol, found)
    elif isinstance(protocol, Scheduler):
        outcomes = verdicts.central_outcomes(protocol, testbed, start.setting.levels, start.seed)
        found.decided = len(testbed.links)
    else:
        player = SlotReplay(testbed, start, protocol)
        found.difference = player.play((entry.step for entry in record.slots()), scheduled)
        outcomes = settled(player.reports)
        found.actions, found.decided = player.actions, len(outcomes)
    levels_db = verdicts.data_levels(outcomes, start.setting.levels)
    infos = record.ready.radios if record.ready else {}
    found.level_db = verdicts.levels_sent(testbed, levels_db, start.trims, infos)
    found.selected, found.promises_beta = list(found.level_db), protocol.promises_beta
    if len(testbed.radio.frequencies_hz) == 1:
        found.channel_hz = dict.fromkeys(found.selected, testbed.radio.frequency_hz)
    if found.difference or not record.passed("verify"):
        return outcomes
    found.sinr_db = _measured_sinr_db(record, start, levels_db)
    found.sum_rate = verdicts.sum_rates(testbed, found.sinr_db)[0]
    if record.result:
        found.difference = _compare(record.result, found)
        found.feasible = None if found.difference else record.result.feasible
    return outcomes


def _replay_choice(record: Record, found: Replay) -> Difference | None:
    """Decide again the runs that chose the channels, and check that the links kept to them."""
    if not (record.traffic and (choice := record.traffic.channel_choice)):
        return None
    runs = [Record(record.folder / FOLDER / f"run-{n + 1}") for n in range(choice.runs)]
    won_hz: dict[str, float] = {}
    for run in runs:
        again = replay(run)
        found.actions += again.actions
        if odd := again.difference:
            where = f"in {FOLDER}/{run.folder.name}, {odd.recorded}"
            return msgspec.structs.replace(odd, recorded=where)
        won_hz |= {x: again.channel_hz[x] for x, db in again.sinr_db.items() if db >= again.beta_db}
    kept = keeping(runs[0].testbed, won_hz, deal=True).links
    for link, own in zip(record.testbed.links, kept, strict=True):
        if link != own:
            then, now = (f"on {in_mhz([x.channel_hz or 0])}" for x in (link, own))
            return Difference(then, now, link=link.name)
    return None


class _Departs(Exception):
    """A visit came out otherwise than its record says, so the later ones cannot be replayed."""


def _replay_visits(
    record: Record, start: Start, loaded: LoadedProtocol, protocol: Protocol, found: Replay
) -> dict[int, Outcome]:
    """Decide each visit again, and check that it had the channel and links that the rule gives."""
    testbed, levels_db = record.testbed, dict[str, float]()

    def play(number: int, view: Testbed, held: Mapping[str, Held] | None) -> Visit:
        own, name = record.visit(number), folder_of(number)
        part = Replay(**{key: getattr(found, key) for key in _OF_THE_RUN})
        if not (own.ready and own.result):
            raise InputError(f"{own.journal}: is unfinished")
        begun, links = own.ready.start, [link.name for link in view.links]
        if (
            (own.testbed.channels_hz, list(own.testbed.links)) != (view.channels_hz, view.links)
            or begun.setting.resumed != (held is not None)
            or any(end.held != (held or {}).get(end.name) for end in begun.ends)
        ):
            found.difference = Difference(f"{name} has one set of links", "it has another")
            raise _Departs
        if (begun.digest, begun.options) != (start.digest, start.options):
            found.difference = Difference(f"{name} has one protocol or options", "the run another")
            raise _Departs
        counted = own.ready.counted_slots
        part.slots = own.last_slot + 1 if counted is None else counted
        outcomes = _recompute(own, begun, loaded, part)
        found.actions += part.actions
        if odd := part.difference:
            found.difference = msgspec.structs.replace(odd, recorded=f"in {name}, {odd.recorded}")
            raise _Departs
        levels_db.update({links[n]: one.level_db for n, one in outcomes.items() if one.chosen})
        return Visit(view.radio.frequency_hz, links, part.selected, part.slots)

    if isinstance(protocol, Scheduler) and protocol.chooses_channels:
        found.channel_hz = verdicts.joint_choice(protocol, testbed, start.seed)
    else:
        resumes = isinstance(protocol, Protocol) and protocol.resumes
        try:
            visits = visit_channels(testbed, start.seed, resumes, play)
        except _Departs:
            return {}
        if record.result and record.result.visits != visits:
            found.difference = Difference("the result has one list of visits", "they give another")
        found.channel_hz, found.slots = channels_after(visits), sum(visit.slots for visit in visits)
    found.decided = len(testbed.links)
    return {
        number: Outcome(link.name in found.channel_hz, level_db=levels_db.get(link.name, 0.0))
        for number, link in enumerate(testbed.links)
    }


def _measured_sinr_db(
    record: Record, start: Start, levels_db: Mapping[int, float]
) -> dict[str, float]:
    """Sort each reading of the check on the air by who was transmitting."""
    testbed, infos = record.testbed, record.ready.radios if record.ready else {}
    ends = verdicts.link_ends(testbed, levels_db)
    data_db = data_gains(ends, levels_db, start.trims, infos)
    uses = Counter(node for pair in ends.values() for node in pair)
    measured, by_receiver = {}, {}
    for link, (tx, rx) in ends.items():
        noise = start.sensors[rx].noise_mw / start.trims[rx].full_scale_mw
        one = Measurement(
            noise, shares_node=uses[tx] > 1 or uses[rx] > 1, sifted=record.header.format > 1
        )
        measured[testbed.links[link].name] = one
        by_receiver[rx] = tx, levels_db[link], one
    senders, after_rest = len({tx for tx, _ in ends.values()}), False
    for gains_db, powers in record.measurements("verify"):
        for rx in powers.keys() & by_receiver.keys():
            tx, level_db, one = by_receiver[rx]
            if tx not in gains_db:
                one.rest.append(powers[rx])
            elif gains_db[tx] < data_db[tx]:
                down_db = start.trims[tx].level_of(gains_db[tx], infos[tx]) - level_db
                one.softer.setdefault(down_db, []).append(powers[rx])
            # With one link, all on and alone look alike. Alone follows rest, if the link is weak.
            elif len(gains_db) < senders or (
                senders == 1 and after_rest and (one.alone or one.weak)
            ):
                one.alone.append(powers[rx])
            else:
                one.total.append(powers[rx])
            after_rest = tx not in gains_db
    return {
        name: round(one.sinr_db, 3)
        for name, one in measured.items()
        if one.shares_node or (one.total and any(one.rest))
    }


def _compare(result: Result, found: Replay) -> Difference | None:
    """Hold the recorded result against what its own readings give."""
    if found.selected != result.selected:
        odd = min(set(found.selected) ^ set(result.selected), default=None)
        lists = (f"chose {some(names) or 'no link'}" for names in (result.selected, found.selected))
        return Difference(next(lists), next(lists), link=odd)
    for name, hz in result.channel_hz.items():
        if (again_hz := found.channel_hz[name]) != hz:
            return Difference(f"on {in_mhz([hz])}", f"on {in_mhz([again_hz])}", link=name)
    for name, sinr_db in result.sinr_db.items():
        again_db = found.sinr_db.get(name)
        if again_db is None or abs(again_db - sinr_db) > _SAME_SINR_DB:
            again = "no measurement" if again_db is None else f"an SINR of {again_db:.3f} dB"
            return Difference(f"an SINR of {sinr_db:.3f} dB", again, link=name)
    for name, level_db in result.level_db.items():
        if abs((again_db := found.level_db[name]) - level_db) > _SAME_SINR_DB:
            return Difference(f"a level of {level_db:g} dB", f"one of {again_db:g} dB", link=name)
    rates = result.sum_rate or found.sum_rate or 0, found.sum_rate or 0
    if not math.isclose(*rates, abs_tol=_SAME_SINR_DB * len(result.selected)):
        return Difference(f"a sum rate of {rates[0]:.3f}", f"one of {rates[1]:.3f}")
    if result.feasible != all(x >= found.beta_db for x in result.sinr_db.values()):
        verdicts = "not feasible", "feasible"
        return Difference(verdicts[result.feasible], verdicts[not result.feasible])
    if result.slots != found.slots:
        return Difference(f"{result.slots} slots", f"{found.slots} slots")
    return None
