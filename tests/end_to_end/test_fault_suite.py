"""A few of the soak's injections, and proof that each of its checks can fail."""

import subprocess

import pytest

from support.faults.injection import inject
from support.faults.kinds import faults_of
from support.faults.lab import TIMEOUT_S, FaultLab

pytestmark = pytest.mark.pluto


@pytest.fixture(scope="module")
def standing():
    with FaultLab(seed=1) as lab:
        yield lab


@pytest.fixture
def lab(standing):
    yield standing
    standing.prepare = None


def struck(lab, fault, seed=0, on_air=True, **details):
    """A busy machine can end a run before its fault. Only the soak checks the stated times."""
    lab.timeout_s = TIMEOUT_S if faults_of(fault)[0].timeouts else 30
    for _ in range(3):
        if (outcome := inject(lab, fault, seed, on_air, **details)).struck:
            break
    return outcome


@pytest.mark.parametrize(
    "fault",
    ["agent-killed", "agent-frozen", "radio-link-lost", "ctrl-c"],
)
def test_a_fault_passes_every_check(lab, fault):
    outcome = struck(lab, fault)
    assert outcome.problems == []
    assert outcome.on_air


def test_a_fault_in_traffic_passes_every_check():
    with FaultLab(seed=1, job="traffic") as lab:
        outcome = struck(lab, "agent-killed")
    assert outcome.problems == []
    assert outcome.on_air


@pytest.mark.parametrize("fault", ["agent-killed+radio-unplugged", "radio-unplugged@open"])
def test_two_faults_at_once_and_one_while_a_radio_opens(lab, fault):
    outcome = struck(lab, fault, on_air="+" in fault)
    assert (outcome.problems, outcome.status) == ([], 1)


def test_interference_that_fills_most_of_the_first_quiet_check_is_reported(lab):
    outcome = struck(lab, "interference-before", seed=22, on_air=False)
    assert outcome.slot < 7
    assert outcome.problems == []


def without_supervisor():
    from sdrmaxlsp.agent import supervisor

    supervisor.silencer = lambda driver: None


def without_time_outs():
    from sdrmaxlsp.controller.agent_status import AgentStatus

    AgentStatus.check = lambda *_: None
    without_supervisor()  # Only to save their start-up.


def with_a_careless_controller():
    """It chooses every link and trusts that, drops slots from its record, and leaves a child."""
    from sdrmaxlsp.controller import sinr_check
    from sdrmaxlsp.protocols.api import Outcome
    from sdrmaxlsp.records import verdicts
    from sdrmaxlsp.records import writer as record

    verdicts.settle = lambda reports: ({0: Outcome(True), 1: Outcome(True)}, [])
    sinr_check.Measurement.sinr_db = 30.0
    record.Recorder.measured = lambda *_: None
    subprocess.Popen(["sleep", "600"], start_new_session=True)


def test_the_checks_see_a_wrong_schedule_a_lost_slot_and_a_process_left_behind(lab):
    lab.revive()
    lab.prepare = with_a_careless_controller
    problems = str(struck(lab, "late-once", settle_s=1).problems)
    assert "is called feasible" in problems
    assert "and the record holds" in problems
    assert "left behind" in problems


def test_the_checks_see_a_radio_left_on_when_there_is_no_supervisor(lab):
    lab.reset()
    lab.prepare = without_supervisor
    outcome = struck(lab, "agent-killed", settle_s=2)
    assert outcome.problems == [("radio", f"{[outcome.node]} stayed on the air")]


def test_the_checks_see_a_hang_when_there_is_no_time_out(lab):
    lab.reset()
    lab.prepare = without_time_outs
    outcome = struck(lab, "node-cut-off", hang_s=2 * TIMEOUT_S)
    assert outcome.problems == [("hang", "the run was still going 6 s after the fault")]
