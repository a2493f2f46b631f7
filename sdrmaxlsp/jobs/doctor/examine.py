"""The order of the checks. Each goes on with the nodes that the earlier ones left."""

import math
from collections.abc import Callable
from functools import partial

from sdrmaxlsp.backends import traits_of
from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.errors import InputError, Problem, RunFault
from sdrmaxlsp.jobs.channels import start_afresh
from sdrmaxlsp.jobs.doctor import hearing, identity, libraries, timing
from sdrmaxlsp.jobs.doctor.balance import check_strength
from sdrmaxlsp.jobs.doctor.carriers import check_carriers
from sdrmaxlsp.jobs.doctor.channels import join_channels
from sdrmaxlsp.jobs.doctor.clocks import check_clocks
from sdrmaxlsp.jobs.doctor.findings import Diagnosis, Vitals
from sdrmaxlsp.jobs.doctor.gains import advise_gains
from sdrmaxlsp.jobs.doctor.linearity import check_linearity
from sdrmaxlsp.jobs.doctor.noise import check_noise
from sdrmaxlsp.jobs.doctor.probe import Probe
from sdrmaxlsp.jobs.doctor.strength import WEAK_DB, measure_strengths
from sdrmaxlsp.plugins import installed
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.opening import DeviceName, backend_of, open_radios, radio_specs
from sdrmaxlsp.testbed.rehearsal import lab_refusals
from sdrmaxlsp.testbed.usb import usb_warnings
from sdrmaxlsp.text import in_mhz

MAX_NODES = 512
"""Every pair is measured, so the time grows with the square of this."""
_PARTNERS = 2
_SLOT_MARGIN = 1.5


def examine_machine() -> Diagnosis:
    """Check the libraries alone. The simulator needs no driver's, so their lack is a warning."""
    diagnosis = Diagnosis()
    libraries.check_core(diagnosis)
    for driver in sorted(installed("radios")):
        if trouble := libraries.driver_trouble(diagnosis, driver):
            diagnosis.report("libraries", trouble, fails=False)
    return diagnosis


def examine_testbed(
    testbed: Testbed,
    emulate: DeviceName | None = None,
    on_stage: Callable[[str], None] = lambda _: None,
) -> Diagnosis:
    """Open every radio and check it. Each transmits in turn, never above its data power."""
    if len(testbed.nodes) > MAX_NODES:
        raise InputError(
            f"{testbed.label}: the doctor measures every pair, and {len(testbed.nodes)} nodes are "
            f"over its limit of {MAX_NODES}; check the testbed in parts"
        )
    diagnosis = Diagnosis(backend=backend_of(testbed, emulate))
    diagnosis.nodes = {node.name: Vitals() for node in testbed.nodes}
    libraries.check_core(diagnosis)
    troubles = lab_refusals(testbed, emulate)
    if traits_of(diagnosis.backend).real:
        troubles += map(Problem.from_text, usb_warnings(testbed.nodes))
    for trouble in troubles:
        diagnosis.report("reachability", trouble, fails=False)
    if nodes := _nodes_with_libraries(diagnosis, testbed, emulate):
        on_stage("opening the radios")
        unopened = partial(identity.note_unopened, diagnosis)
        try:
            with open_radios(testbed, emulate=emulate, nodes=nodes, on_failures=unopened) as radios:
                examine = _examine_channels if len(testbed.channels_hz) > 1 else examine_radios
                examine(radios, testbed, diagnosis, on_stage)
        except RunFault as fault:
            # A radio that cannot be closed must not cost the user all the other findings.
            for problem in fault.problems:
                diagnosis.report("reachability", problem)
    return diagnosis


def _examine_channels(
    radios: Radios, testbed: Testbed, diagnosis: Diagnosis, on_stage: Callable[[str], None]
) -> None:
    """Every check on every channel, each time from the testbed's own gains."""
    rx_gains_db = {node: info.rx_gain_db for node, info in radios.infos.items()}
    parts: dict[float, Diagnosis] = {}

    def say(channel_hz: float, stage: str) -> None:
        on_stage(f"{stage} at {in_mhz([channel_hz])}")

    try:
        for channel_hz in testbed.channels_hz:
            part = parts[channel_hz] = Diagnosis(backend=diagnosis.backend)
            part.nodes = {name: Vitals() for name in diagnosis.nodes}
            Probe(radios, part)  # A radio that cannot get there is lost on this channel.
            start_afresh(radios, channel_hz)
            radios.set_rx_gains({node: rx_gains_db[node] for node in radios.infos})
            examine_radios(radios, testbed, part, partial(say, channel_hz))
    finally:
        join_channels(diagnosis, parts)


def examine_radios(
    radios: Radios, testbed: Testbed, diagnosis: Diagnosis, on_stage: Callable[[str], None]
) -> None:
    """Check the radios that are open. Some RX gains may be lower afterwards."""
    probe = Probe(radios, diagnosis)
    identity.check_identity(probe)
    if probe.traits.real:  # Any other back end makes its serials up.
        identity.check_serials(probe)
    on_stage("measuring noise")
    noise = check_noise(probe, testbed)
    on_stage("testing each radio alone")
    for node in identity.check_self_tests(probe, noise.keys()):
        del probe.infos[node], noise[node]  # No gain would help it, so none must be advised.
    on_stage("keying a pattern")
    for node in timing.check_freshness(probe, list(noise)):
        probe.infos.pop(node, None)  # Every later check would draw wrong conclusions from it.
    on_stage("timing each radio")
    timing.check_latency(probe)
    on_stage("listening to each radio")
    heard = hearing.listen_to_each(probe, noise)
    on_stage("finding carriers")
    detuned = check_carriers(probe)
    on_stage("weighing each radio")
    strengths = {}
    if not probe.traits.idealized:  # Such radios are all alike, in any room.
        closer = hearing.listen_closer(probe, heard)
        strengths = measure_strengths(probe, closer, heard.noise.keys() - detuned, testbed)
        check_strength(probe, strengths)
        diagnosis.gains = advise_gains(probe, closer, strengths, testbed)
    weak = {node for node, radio in strengths.items() if radio.rx_db <= -WEAK_DB}
    hearing.check_floors(probe, heard, testbed, weak)
    hearing.check_links(probe, heard, testbed, detuned)
    hearing.check_clipping(probe, heard, testbed)
    on_stage("checking slot edges")
    misaligned = timing.check_alignment(probe, heard.clear_pairs(_PARTNERS))
    on_stage("stepping gains")
    check_linearity(probe, heard.clear_pairs(_PARTNERS, without=misaligned))
    on_stage("comparing clocks")
    timed_slot_s = check_clocks(probe)
    timing.note_repeats(probe)
    if timed_slot_s:
        diagnosis.slots, diagnosis.slot_s = "timed", timed_slot_s
    else:
        _recommend_barrier(probe)


def _nodes_with_libraries(
    diagnosis: Diagnosis, testbed: Testbed, emulate: DeviceName | None
) -> list[int]:
    """An agent elsewhere has libraries of its own, and speaks up when it is opened."""
    specs = radio_specs(testbed, emulate)
    local = [spec for spec in specs if emulate or not testbed.nodes[spec.index].agent]
    drivers = sorted({spec.driver for spec in local})
    troubles = {driver: libraries.driver_trouble(diagnosis, driver) for driver in drivers}
    lacking = set()
    for spec in local:
        if trouble := troubles[spec.driver]:
            diagnosis.report("libraries", trouble.at(spec.node))
            lacking.add(spec.index)
    return [spec.index for spec in specs if spec.index not in lacking]


def _recommend_barrier(probe: Probe) -> None:
    """A barrier slot waits for the slowest keying, and then for the slowest reading."""
    if timed := [probe.vitals(node) for node in probe.infos]:
        keying_s = max(vitals.keying_s or 0 for vitals in timed)
        reading_s = max(vitals.reading_s or 0 for vitals in timed)
        probe.diagnosis.slots = "barrier"
        probe.diagnosis.slot_s = math.ceil(1e3 * _SLOT_MARGIN * (keying_s + reading_s)) / 1e3
