"""Clock lock, and timed slots on the air, for radios that have a clock."""

import contextlib

from sdrmaxlsp.control.timed_check import Timing, check_timing
from sdrmaxlsp.errors import RunFault
from sdrmaxlsp.experiment.doctor.findings import Diagnosis, cause_and_remedy
from sdrmaxlsp.experiment.doctor.probe import Probe

_LATE_HOST = ("--slot-s", "lead_s")
"""The remedies for a missed deadline name one of these."""


def check_clocks(probe: Probe) -> float | None:
    """Returns the timed slot length to recommend, if every radio can keep timed slots."""
    diagnosis, timed = probe.diagnosis, probe.fleet.control.slots == "timed"
    if timed:
        for node, info in probe.infos.items():
            if not info.has_clock:
                cause = "it has no clock, and the testbed asks for timed slots"
                diagnosis.fail("clock", probe.name(node), cause, 'set slots = "barrier"')
    if (timing := _timing(probe, timed)) is None:
        return None
    diagnosis.ran("clock")
    for node, clock in timing.nodes.items():
        probe.vitals(node).clock_error_s = round(clock.error_s, 7)
        for problem in clock.problems:
            _note(diagnosis, probe.name(node), problem, timed)
    sound = {node for node, clock in timing.nodes.items() if not clock.problems}
    return timing.shortest_slot_s if sound == probe.infos.keys() else None


def _note(diagnosis: Diagnosis, name: str | None, problem: str, timed: bool) -> None:
    cause, remedy = cause_and_remedy(problem)
    if any(word in remedy for word in _LATE_HOST):
        # Barrier slots have no deadline to miss.
        note = diagnosis.fail if timed else diagnosis.warn
        note("latency", name, f"in timed slots, {cause}", remedy)
    else:
        diagnosis.fail("alignment" if "burst was heard" in cause else "clock", name, cause, remedy)


def _timing(probe: Probe, timed: bool) -> Timing | None:
    """Start again without any radio that is lost meanwhile."""
    while True:
        count = len(probe.infos)
        try:
            return check_timing(probe.fleet)
        except RunFault as fault:
            with contextlib.suppress(RunFault):
                probe.fleet.emit({})
            probe.read(probe.infos)
            if len(probe.infos) == count:
                for name, problem in probe.diagnosis.by_node(fault):
                    _note(probe.diagnosis, name, problem, timed)
                return None
