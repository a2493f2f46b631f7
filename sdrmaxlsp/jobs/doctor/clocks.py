"""Clock lock, and timed slots on the air, for radios that have a clock."""

from sdrmaxlsp.controller.slots.clocks import STRAYED
from sdrmaxlsp.controller.slots.timed_check import Timing, check_timing
from sdrmaxlsp.errors import Problem, RunFault
from sdrmaxlsp.jobs.doctor.findings import ANY_REMEDY, Diagnosis
from sdrmaxlsp.jobs.doctor.probe import Probe


def check_clocks(probe: Probe) -> float | None:
    """Returns the timed slot length to recommend, if every radio can keep timed slots."""
    diagnosis, timed = probe.diagnosis, probe.radios.control.slots == "timed"
    if timed:
        for node, info in probe.infos.items():
            if not info.has_clock:
                cause = "it has no clock, and the testbed asks for timed slots"
                diagnosis.fail("clock", probe.name(node), cause, 'set slots = "barrier"')
    if (timing := _timing(probe, timed)) is None:
        return None
    diagnosis.ran("clock")
    problems = problems_by_node(timing)
    for node, clock in timing.nodes.items():
        probe.vitals(node).clock_error_s = round(clock.error_s, 7)
        for problem in problems[node]:
            _note(diagnosis, problem.at(probe.name(node)), timed)
    sound = {node for node in problems if not problems[node]}
    return timing.shortest_slot_s if sound == probe.infos.keys() else None


def problems_by_node(timing: Timing) -> dict[int, list[Problem]]:
    """All clocks are compared with one. If several others all stray from it, that one is wrong."""
    problems = {node: clock.problems for node, clock in timing.nodes.items()}
    steady = [node for node in problems if STRAYED not in problems[node]]
    if len(steady) == 1 and len(problems) > 2 and not timing.nodes[steady[0]].error_s:
        problems = {node: [p for p in own if p != STRAYED] for node, own in problems.items()}
        problems[steady[0]].append(STRAYED)
    return problems


def _note(diagnosis: Diagnosis, problem: Problem, timed: bool) -> None:
    name, cause, remedy = problem.node, problem.cause, problem.remedy or ANY_REMEDY
    if problem.topic == "latency":
        # Barrier slots have no deadline to miss.
        note = diagnosis.fail if timed else diagnosis.warn
        note("latency", name, f"in timed slots, {cause}", remedy)
    else:
        diagnosis.fail(
            "alignment" if problem.topic == "alignment" else "clock", name, cause, remedy
        )


def _timing(probe: Probe, timed: bool) -> Timing | None:
    """Start again without any radio that is lost meanwhile."""
    while True:
        count = len(probe.infos)
        on_lost, probe.radios.on_lost = probe.radios.on_lost, None
        try:
            timing = check_timing(probe.radios)
            probe.radios.on_lost = on_lost
            return timing
        except RunFault as fault:
            probe.radios.on_lost = on_lost
            probe.mute()
            probe.read(probe.infos)
            if len(probe.infos) == count:
                for problem in fault.problems:
                    _note(probe.diagnosis, problem, timed)
                return None
