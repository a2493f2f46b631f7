"""What a rehearsal must tell the user: what the lab would refuse, and where the room departs."""

import math
from collections.abc import Iterator
from dataclasses import replace

from sdrmaxlsp.agent.limits import Limits
from sdrmaxlsp.backends import EMULATED, TWIN, is_simulated
from sdrmaxlsp.errors import InputError, Problem
from sdrmaxlsp.radio.base import Radio, RadioSpec, cannot_retune, driver_class
from sdrmaxlsp.testbed.backend import backend_class
from sdrmaxlsp.testbed.channels import crowding
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.opening import DeviceName, backend_of, radio_specs
from sdrmaxlsp.testbed.twin import before_rehearsal
from sdrmaxlsp.testbed.twin_radios import with_radio_limits
from sdrmaxlsp.text import some
from sdrmaxlsp.wire.endpoint import parse_endpoint

_NOTABLE_SHIFT_DB = 1.0
_REFUSED = "the lab would refuse this"


def rehearsed(testbed: Testbed, emulate: DeviceName | None) -> Testbed:
    """The testbed with a note of each thing for which the lab would refuse any job."""
    refusals = [str(refusal) for refusal in lab_refusals(testbed, emulate)]
    return _noting(testbed, refusals) if refusals else testbed


def lab_refusals(testbed: Testbed, emulate: DeviceName | None) -> list[Problem]:
    """What a rehearsal lets pass, though real radios would not."""
    found = _refusals(testbed, emulate) if emulate and not _is_simulated(testbed) else ()
    return [Problem(f"{_REFUSED}: {refusal.cause}", refusal.remedy) for refusal in found]


def rehearsed_run(testbed: Testbed, emulate: DeviceName | None) -> Testbed:
    """The same for a job that relies on the room as it is stated, and does not measure it."""
    if not emulate or _is_simulated(testbed):
        return testbed
    notes = []
    if (stamp := testbed.survey) and stamp.air:
        notes.append(f"{_REFUSED}: {stamp.name} comes from a rehearsal; survey the real room")
    if emulate == TWIN:
        testbed = with_radio_limits(testbed)
    shifted = _shifted_db(testbed, emulate)
    if shifted and not testbed.calibration:
        listed = some((f"{node} {db:+.0f} dB" for node, db in shifted.items()), 4)
        notes.append(
            f"at their gains, radios are louder or fainter than the testbed says ({listed}); "
            "a profile and a survey made at these gains take that in"
        )
    return replace(_noting(rehearsed(testbed, emulate), notes), off_law=bool(shifted))


def _is_simulated(testbed: Testbed) -> bool:
    return all(is_simulated(node.radio) for node in testbed.nodes)


def _noting(testbed: Testbed, notes: list[str]) -> Testbed:
    return replace(testbed, notes=list(dict.fromkeys([*testbed.notes, *notes])))


def _shifted_db(testbed: Testbed, emulate: DeviceName) -> dict[str, float]:
    """A twin's radios all send one power, so for it these are what the lab's would do."""
    room = testbed if emulate == TWIN else before_rehearsal(testbed)
    specs = radio_specs(room, None if emulate == TWIN else emulate)
    shifts_db = backend_class(EMULATED).tx_shifts_db(room, specs)
    return {node: db for node, db in shifts_db.items() if abs(db) > _NOTABLE_SHIFT_DB}


def _refusals(testbed: Testbed, emulate: DeviceName) -> Iterator[Problem]:
    try:
        backend_of(testbed)
    except InputError as error:
        # Radios were carried over a surveyed room whose spots own none. Its twin is the goal.
        if not (emulate == TWIN and testbed.survey):
            yield error.problem
    if testbed.control.slots == "timed" and (
        lacking := [node.name for node in testbed.nodes if node.radio == "pluto"]
    ):
        cause = f"node {some(lacking)}: a Pluto has no clock for timed slots"
        yield Problem(cause, "use --slots barrier")
    if crowded := crowding(radio_specs(testbed)):
        yield crowded
    nodes: dict[Problem, list[str]] = {}
    for spec in radio_specs(testbed):
        if not is_simulated(spec.driver):
            for found in _refusals_of(spec, testbed.nodes[spec.index].agent, testbed.control.keys):
                nodes.setdefault(found, []).append(spec.node)
    for found, names in nodes.items():
        yield Problem(f"node {some(names)}: {found.cause}", found.remedy)


def _refusals_of(spec: RadioSpec, agent: str, keys: str) -> Iterator[Problem]:
    """As far as is known without opening the radio."""
    driver, settings, limits = driver_class(spec.driver), spec.settings, Limits.of_testbed(spec)
    if driver.needs_address and not (agent or spec.address or spec.serial):
        yield Problem("no address or serial is given", "`sdrmaxlsp init --find` lists them")
    if agent and not keys and not parse_endpoint(agent, f"node {spec.node}").loopback:
        yield Problem("an agent on another host needs keys", "run `sdrmaxlsp keys`")
    if len(settings.channels_hz) > 1 and driver is not Radio and not driver.can_retune():
        yield cannot_retune(spec.driver).problem
    rate_hz = driver.nearest_rate_hz(spec, settings.sample_rate_hz)
    if not math.isclose(rate_hz, settings.sample_rate_hz, rel_tol=0.005):
        yield Problem(f"its nearest sample rate is {rate_hz:.0f} S/s", "change sample_rate_hz")
    gain_db = driver.default_tx_gain_db if settings.tx_gain_db is None else settings.tx_gain_db
    try:
        limits.check_band(spec)
        if gain_db is not None:
            limits.check_gain(gain_db)
    except InputError as error:
        yield error.problem
