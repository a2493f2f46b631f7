"""Checks, before a run, whether a testbed's radios can keep timed slots."""

import math
from collections.abc import Mapping

import msgspec
from msgspec.structs import replace

from sdrmaxlsp.agent.timed import LONGEST_LEAD_S
from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.controller.slots import clocks
from sdrmaxlsp.controller.slots.clocks import CommonTime
from sdrmaxlsp.errors import Problem
from sdrmaxlsp.model.units import to_db
from sdrmaxlsp.radio.base import Reading
from sdrmaxlsp.wire import timed_messages as t
from sdrmaxlsp.wire.slot import Emission

_AHEAD_S = 2.0
"""How long an offset must hold: a batch and its lead."""
_MARGIN = 1.5
_AUDIBLE = 10.0
"""Alignment is judged at a node that hears the sender at this many times its noise, or more."""
_TRIES = 3


class NodeTiming(msgspec.Struct, frozen=True):
    """One node's clock."""

    locked: bool | None
    """Whether it is locked to its external reference. None if it uses its own oscillator."""
    pps: bool
    error_s: float
    """A bound on the error of its offset."""
    slack_s: float | None = None
    aligned: bool | None = None
    """Whether its burst filled its own slot and no other. None if nobody listened or heard."""
    problems: list[Problem] = []


class Timing(msgspec.Struct, frozen=True):
    """The clocks of a testbed."""

    nodes: dict[int, NodeTiming]
    guard_s: float
    shortest_slot_s: float
    """The shortest timed slot to recommend, in whole milliseconds."""


def check_timing(radios: Radios, on_air: bool = True) -> Timing | None:
    """None if no open radio has a clock. ``on_air`` lets each send in turn, at data power."""
    nodes = sorted(node for node, info in radios.infos.items() if info.has_clock)
    if not nodes:
        return None
    clock = CommonTime(radios, nodes)
    guard_s = clock.guard_s(_AHEAD_S)
    shortest_s = math.ceil(1e3 * _MARGIN * clock.shortest_slot_s(guard_s)) / 1e3
    found = {node: _describe(clock, node) for node in nodes}
    strayed = set(clock.refresh())
    if on_air and len(nodes) > 1:
        slot_s = max(radios.control.slot_s, shortest_s)
        quiet = radios.measure({}, nodes)
        for node in nodes:
            found[node] = _try_slots(radios, clock, slot_s, node, quiet, found[node])
            strayed.update(clock.refresh())
    for node in strayed:
        found[node].problems.append(clocks.STRAYED)
    return Timing(found, guard_s, shortest_s)


def _describe(clock: CommonTime, node: int) -> NodeTiming:
    locked = clock.clocks[node].locked
    problems = [Problem.from_text(clock.pps_faults[node])] if node in clock.pps_faults else []
    if locked is False:
        problems.append(Problem("no lock to its 10 MHz reference", "check the cable"))
    return NodeTiming(locked, node in clock.pulsed, clock.error_s(node), problems=problems)


def _try_slots(
    radios: Radios,
    clock: CommonTime,
    slot_s: float,
    sender: int,
    quiet: Mapping[int, Reading],
    timing: NodeTiming,
) -> NodeTiming:
    """Compare a timed burst with a steady transmission, at the node that hears it best."""
    gains_db = {sender: radios.infos[sender].tx_gain_db}
    steady = radios.measure(gains_db, quiet.keys() - {sender})
    radios.emit({})
    heard = {n: r.power / quiet[n].power for n, r in steady.items()}
    audible = [node for node, snr in heard.items() if snr > _AUDIBLE]
    judge = max(audible, key=lambda n: (not steady[n].clipped, heard[n]), default=None)
    for attempt in range(_TRIES):
        lead_s = max(slot_s, min(slot_s * 3**attempt, LONGEST_LEAD_S))
        probe = _probe(radios, clock.beat(3, slot_s, lead_s), gains_db)
        problem = probe.voided
        timing = replace(timing, slack_s=probe.slack_s.get(sender))
        if not problem and judge is not None:
            problem = _misalignment(probe.powers[judge], steady[judge], quiet[judge])
            timing = replace(timing, aligned=not problem)
        if not problem:
            return timing
    return replace(timing, problems=[*timing.problems, problem] if problem else timing.problems)


def _probe(radios: Radios, beat: t.Beat, gains_db: Mapping[int, float]) -> t.ProbedSlots:
    senders = radios.split({node: Emission(gain_db) for node, gain_db in gains_db.items()})
    requests = {
        service: t.ProbeSlots(senders.get(service, {}), replace(beat, starts_s=own))
        for service, own in radios.split(beat.starts_s).items()
    }
    merged = t.ProbedSlots({}, {})
    for service, reply in radios.ask(requests, t.ProbedSlots).items():
        if reply.voided:
            return t.ProbedSlots({}, {}, reply.voided.at(radios.name_of(service)))
        merged.powers.update(reply.powers)
        merged.slack_s.update(reply.slack_s)
    return merged


def _misalignment(powers: list[float], steady: Reading, quiet: Reading) -> Problem | None:
    before, during, after = powers
    short_db = to_db(steady.power / during)
    if abs(short_db) > 1:
        cause = f"a timed burst was heard {short_db:.1f} dB under a steady one"
    elif max(before, after) > 2 * quiet.power + 0.01 * steady.power:
        cause = "a timed burst was heard in a neighbouring slot"
    else:
        return None
    return Problem(
        cause, "check its time_source and clock_tolerance_ppm options", topic="alignment"
    )
