"""``sdrmaxlsp.traffic``."""

import dataclasses
import os
from collections.abc import Callable, Sequence

from msgspec.structs import replace

from sdrmaxlsp.jobs.caller import ask_to_transmit
from sdrmaxlsp.jobs.functions import takes
from sdrmaxlsp.jobs.inputs import prepare, record_of
from sdrmaxlsp.jobs.run.recording import recorder_for
from sdrmaxlsp.jobs.traffic.carry import ENDLESS, carry
from sdrmaxlsp.jobs.traffic.keywords import TrafficKeywords
from sdrmaxlsp.jobs.traffic.live import TrafficView
from sdrmaxlsp.jobs.traffic.piped import TUN_WAITING, unacknowledged, with_data_options
from sdrmaxlsp.jobs.traffic.ports import with_reverse_links
from sdrmaxlsp.records.observer import Observer
from sdrmaxlsp.records.options import Piped
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.records.traffic import Load, Traffic
from sdrmaxlsp.testbed.definition import Testbed


@takes(TrafficKeywords)
def traffic(given: TrafficKeywords) -> Traffic:
    """Run a protocol for ``duration`` slots while packets arrive, and account for each packet.

    Give ``rate`` or ``load`` for invented packets, or ``udp`` or ``tun`` to carry your own data.
    Real radios transmit without a question.
    """
    piped = record_of(Piped, given)
    load = _load(given, piped)
    long_packets = piped.has_pipes or load.mode is not None
    testbed, options = prepare(given.testbed, given, long_packets)
    if piped.has_pipes:
        options = with_data_options(testbed, options)
    if piped.tun is not None:
        testbed = with_reverse_links(testbed)
        if given.queue_limit is None:
            limit = TUN_WAITING + unacknowledged(testbed, options)
            load = dataclasses.replace(load, queue_limit=limit)
    ask_to_transmit(testbed, options.emulate)
    view = TrafficView()
    return launch_traffic(testbed, options, load, given.out, [view], piped, given.on_open)


def _load(given: TrafficKeywords, piped: Piped) -> Load:
    load = record_of(Load, given)
    if given.duration is None and piped != Piped():
        load = dataclasses.replace(load, duration=ENDLESS)
    return load


def launch_traffic(
    testbed: Testbed,
    options: RunOptions,
    load: Load,
    out: str | os.PathLike[str] | None = None,
    views: Sequence[Observer] = (),
    piped: Piped | None = None,
    on_open: Callable[[dict[str, str]], None] | None = None,
) -> Traffic:
    """Run, and name the record in the result."""
    if (recorder := recorder_for(testbed, options, out)) is None:
        return carry(testbed, options, load, views, piped, on_open)
    recorder.load, recorder.pipes = load, None if piped == Piped() else piped
    result = carry(testbed, options, load, [recorder, *views], piped, on_open)
    return replace(result, record=str(recorder.folder))
