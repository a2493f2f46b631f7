"""One run with traffic: ready the radios, keep the slots, and account for the packets."""

import contextlib
import signal
import threading
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from sdrmaxlsp.agent.loader import load_protocol
from sdrmaxlsp.controller.packets import Courier
from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.controller.slots.tally import Step, Tally
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.run.bench import Bench, open_for
from sdrmaxlsp.jobs.run.experiment import execute
from sdrmaxlsp.jobs.run.parameters import settle_parameters
from sdrmaxlsp.jobs.run.programs import setting_of, split_start
from sdrmaxlsp.jobs.traffic.central import run_central
from sdrmaxlsp.jobs.traffic.sources import settle_offer
from sdrmaxlsp.protocols.api import Protocol, TrafficProtocol
from sdrmaxlsp.protocols.repeated import Repeated
from sdrmaxlsp.records import verdicts
from sdrmaxlsp.records.central import Dispatcher
from sdrmaxlsp.records.ledger import Ledger
from sdrmaxlsp.records.observer import Observer, Observers, Setup
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.records.traffic import Load, Traffic
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.opening import backend_of
from sdrmaxlsp.testbed.profile import for_job
from sdrmaxlsp.wire import messages as m

MAX_LINKS = 2000


def carry(
    testbed: Testbed, options: RunOptions, load: Load, observers: Sequence[Observer] = ()
) -> Traffic:
    """Bad input is refused before any radio is opened, where it can be."""
    observer = Observers(observers)
    try:
        result = _Carrying(for_job(testbed, options.emulate), options, load, observer).run()
    except BaseException as error:
        observer.failed(error)
        raise
    observer.carried(result)
    return result


class _Carrying:
    def __init__(
        self, testbed: Testbed, options: RunOptions, load: Load, observer: Observers
    ) -> None:
        if not 0 < len(testbed.links) <= MAX_LINKS:
            raise InputError(
                f"{testbed.label}: traffic takes 1 to {MAX_LINKS} links, and there are "
                f"{len(testbed.links)}; list them as link, tx, rx"
            )
        self.testbed, self.options, self.load, self.observer = testbed, options, load, observer
        self.backend = backend_of(testbed, options.emulate)
        self.loaded = loaded = load_protocol(options.protocol)
        if loaded.central and not verdicts.knows_channel(testbed, self.backend):
            raise InputError(
                f"{loaded.name} is centralized and needs the channel; run `sdrmaxlsp survey --save`"
            )
        if load.hold and loaded.carries_traffic:
            raise InputError(
                f"--hold is for a protocol that chooses one set; drop it for {loaded.name}"
            )
        self.parameters, _, notes = settle_parameters(
            testbed, options, loaded, execute, observer.stage
        )
        loaded.build(setting_of(testbed, options), self.parameters)
        self.offer = settle_offer(testbed, options, load, self.backend)
        self.warnings = [*testbed.notes, *notes, *self.offer.warnings]
        self.warnings += verdicts.ignored_weights(testbed, loaded.name, loaded.kind.uses_weights)
        if loaded.central and testbed.control.slots == "timed":
            self.warnings.append(f"{loaded.name} decides in every slot, so it ran in barrier slots")
        self.tally = Tally(every_slot=options.every_slot, duration=load.duration)
        self.ledger: Ledger | None = None
        self.constants: dict[str, object] = {}

    def run(self) -> Traffic:
        testbed, options, load, tally = self.testbed, self.options, self.load, self.tally
        self.observer.begin(testbed, options, self.loaded)
        self.observer.stage("open")
        band, completed, temperatures_c = None, False, {}
        try:
            with open_for(testbed, options, self.loaded) as radios:
                # It refuses radios that carry no packets.
                Courier(radios, self.backend, options.seed)
                bench = Bench(testbed, options, radios, self.observer, lengthen=False)
                with _ending_gently(tally):
                    self._on_air(radios, bench)
                completed = tally.duration == load.duration
                band, temperatures_c = bench.finish(), bench.temperatures_c
                self.warnings += bench.warnings
        except KeyboardInterrupt:
            if not (self.ledger and self.ledger.slots):
                raise
        assert self.ledger
        if completed:
            self.ledger.pass_to(load.duration)
        else:
            self.warnings.append(
                f"interrupted after {self.ledger.slots:,} of {load.duration:,} slots"
            )
        result, most = self.ledger.result(), self.offer.capacity
        if dropped := sum(link.dropped for link in result.links.values()):
            self.warnings.append(
                f"full queues dropped {dropped:,} packets; they hold --queue-limit "
                f"{load.queue_limit}"
            )
        survey = self.testbed.survey
        return replace(
            result,
            capacity=None if most is None else round(most.reached, 6),
            capacity_proven=most is not None and most.proven and not (survey and survey.doubts),
            load=None if self.offer.load is None else round(self.offer.load, 6),
            arrivals=load.arrivals,
            protocol=self.loaded.name,
            backend=self.backend,
            seed=options.seed,
            seconds=tally.seconds,
            retake_slots=tally.retake_slots,
            interrupted=not completed,
            constants=self.constants,
            numbers=verdicts.own_numbers(testbed, tally.reports),
            band=band,
            temperatures_c=temperatures_c,
            warnings=self.warnings + verdicts.caveats(testbed, tally.reports),
        )

    def _on_air(self, radios: Radios, bench: Bench) -> None:
        testbed, tally, observer = self.testbed, self.tally, self.observer
        start = bench.start(
            self.loaded, self.parameters, self.loaded.build(bench.setting, self.parameters)
        )
        ends = [
            replace(end, peer=int(testbed.receivers[end.link]), source=self.offer.sources[end.link])
            if end.role == "sender"
            else replace(end, peer=int(testbed.senders[end.link]))
            for end in start.ends
        ]
        start = replace(start, ends=ends, traffic=True, hold=self.load.hold)
        protocol = self.loaded.for_start(start)
        self.constants = protocol.constants()
        distributed = isinstance(protocol, TrafficProtocol)
        if isinstance(protocol, Repeated) and protocol.control_slots >= self.load.duration:
            self.warnings.append(
                f"{self.loaded.name} takes {protocol.control_slots:,} slots to choose a set, so it "
                "never came to send; raise --duration"
            )
        self.ledger = ledger = (
            Ledger(start, protocol.is_control)
            if isinstance(protocol, TrafficProtocol)
            else Ledger(start)
        )
        services = list(split_start(radios, start)) if distributed and start.keep_events else []

        def on_step(step: Step) -> None:
            ledger.step(step)
            observer.step(step)
            if services and not observer.wants_events:
                radios.ask(dict.fromkeys(services, m.StopEvents()), m.Done)
                services.clear()

        tally.on_step = on_step
        observer.ready(
            Setup(
                start,
                radios.infos,
                protocol if isinstance(protocol, Protocol) and distributed else None,
            )
        )
        observer.stage("protocol")
        if distributed:
            bench.keep_slots(start, tally)
        else:
            bench.watch_during(tally)
            instance = verdicts.true_instance(testbed, start.seed)
            run_central(radios, testbed, start, Dispatcher(protocol, instance, start), tally)  # type: ignore[arg-type]


@contextlib.contextmanager
def _ending_gently(tally: Tally) -> Iterator[None]:
    """The first Ctrl-C lets the slot end, so that the programs can still give their numbers."""

    def end(*_: object) -> None:
        tally.duration = 0
        signal.signal(signal.SIGINT, before)

    before = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(before):
        yield
        return
    signal.signal(signal.SIGINT, end)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
