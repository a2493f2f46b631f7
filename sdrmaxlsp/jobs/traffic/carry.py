"""One run with traffic: ready the radios, keep the slots, and account for the packets."""

import contextlib
import dataclasses
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from msgspec.structs import replace

from sdrmaxlsp.agent.loader import load_protocol
from sdrmaxlsp.controller.packets import Courier
from sdrmaxlsp.controller.pipes import close_pipes, open_pipes
from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.controller.slots.tally import Step, Tally
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.channels import tune_links
from sdrmaxlsp.jobs.run.bench import Bench, open_for
from sdrmaxlsp.jobs.run.experiment import execute
from sdrmaxlsp.jobs.run.parameters import settle_parameters
from sdrmaxlsp.jobs.run.programs import setting_of, split_start
from sdrmaxlsp.jobs.traffic.central import run_central
from sdrmaxlsp.jobs.traffic.channels import channels_in_use, leaves_a_choice, with_channels
from sdrmaxlsp.jobs.traffic.piped import most_waiting, unacknowledged
from sdrmaxlsp.jobs.traffic.ports import directions, pipe_ends
from sdrmaxlsp.jobs.traffic.sources import demand_of, piped_offer, settle_offer
from sdrmaxlsp.jobs.traffic.timing import AUTO, Pacer, format_for, settle_mode, simulated_slot_s
from sdrmaxlsp.protocols.api import Protocol, Setting, TrafficProtocol
from sdrmaxlsp.protocols.repeated import Repeated
from sdrmaxlsp.protocols.side_by_side import OnChannel, SideBySide, parts_of
from sdrmaxlsp.radio.modem.format import PacketFormat
from sdrmaxlsp.records import goodput, verdicts
from sdrmaxlsp.records.central import Dispatcher
from sdrmaxlsp.records.ledger import Ledger
from sdrmaxlsp.records.observer import Carriage, Observer, Observers, Setup
from sdrmaxlsp.records.options import Piped
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.records.traffic import Load, Traffic
from sdrmaxlsp.records.tuned import tuned_instance
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.opening import backend_of, keep_open
from sdrmaxlsp.testbed.profile import for_job
from sdrmaxlsp.text import in_mhz
from sdrmaxlsp.wire import messages as m
from sdrmaxlsp.wire.pipes import Passage

MAX_LINKS = 2000
ENDLESS = 10**9
"""The duration of a run that only its seconds or Ctrl-C can end."""
_LEAST_PACE = 0.9
OnOpen = Callable[[dict[str, str]], None]


def carry(
    testbed: Testbed,
    options: RunOptions,
    load: Load,
    observers: Sequence[Observer] = (),
    piped: Piped | None = None,
    on_open: OnOpen | None = None,
) -> Traffic:
    """Bad input is refused before any radio is opened, where it can be."""
    observer = Observers(observers)
    try:
        with keep_open() if leaves_a_choice(testbed) else contextlib.nullcontext():
            result = _Carrying(testbed, options, load, piped or Piped(), observer, on_open).run()
    except BaseException as error:
        observer.failed(error)
        raise
    observer.carried(result)
    return result


class _Carrying:
    def __init__(
        self,
        given: Testbed,
        options: RunOptions,
        load: Load,
        piped: Piped,
        observer: Observers,
        on_open: OnOpen | None,
    ) -> None:
        testbed = for_job(given, options.emulate)
        if not 0 < len(testbed.links) <= MAX_LINKS:
            raise InputError(
                f"{testbed.label}: traffic takes 1 to {MAX_LINKS} links, and there are "
                f"{len(testbed.links)}; list them as link, tx, rx"
            )
        self.testbed, self.options, self.observer = testbed, options, observer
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
        self.pipe_ends, self.on_open = pipe_ends(testbed, options, load, piped), on_open
        self.timed = testbed.control.slots == "timed" and not loaded.central
        self.slot_s = simulated_slot_s(testbed, self.backend, self.timed)
        load, self.seconds = _limits(load, piped, self.slot_s)
        self.load, limit = load, load.queue_limit
        self.most_waiting = most_waiting(testbed, options, limit) if piped.tun else limit
        self.long_packets = piped.has_pipes or load.mode is not None
        self.mode, doubts = (
            settle_mode(testbed, self.backend, AUTO if load.mode is None else load.mode)
            if self.long_packets
            else (None, [])
        )
        self.parameters, _, notes = settle_parameters(
            testbed, options, loaded, execute, observer.stage
        )
        demand = None if piped.has_pipes else demand_of(testbed, options, load, self.backend)
        testbed, self.channel_choice = with_channels(given, testbed, options, observer)
        self.testbed = testbed
        self.channel_hz = {link.name: link.channel_hz for link in testbed.links if link.channel_hz}
        self._build(setting_of(testbed, options))
        self.offer = (
            settle_offer(testbed, options, load, self.backend, demand)
            if demand
            else piped_offer(testbed, load)
        )
        self.warnings = [*testbed.notes, *notes, *doubts, *self.offer.warnings]
        self.warnings += verdicts.ignored_weights(testbed, loaded.name, loaded.kind.uses_weights)
        if loaded.central and testbed.control.slots == "timed":
            self.warnings.append(f"{loaded.name} decides in every slot, so it ran in barrier slots")
        self.tally = Tally(every_slot=options.every_slot, duration=load.duration)
        self.ledger: Ledger | None = None
        self.constants: dict[str, object] = {}
        self.form: PacketFormat | None = None
        self.flows = goodput.Flows(len(testbed.links), load.queue_limit, self.slot_s is not None)
        self.pacer = Pacer(self.tally)

    def run(self) -> Traffic:
        testbed, options, load, tally = self.testbed, self.options, self.load, self.tally
        self.observer.begin(testbed, options, self.loaded)
        self.observer.stage("open")
        band, completed, temperatures_c, wall_s = None, False, {}, None
        until_ctrl_c = bool(self.pipe_ends) and load.duration == ENDLESS and not self.seconds
        try:
            with open_for(testbed, options, self.loaded) as radios:
                # It refuses radios that carry no packets.
                Courier(radios, self.backend, options.seed)
                tune_links(radios, testbed, self.channel_hz)
                bench = Bench(testbed, options, radios, self.observer, lengthen=False)
                with _ending_gently(tally):
                    self._on_air(radios, bench)
                wall_s = self.pacer.elapsed_s
                completed = tally.duration == load.duration or self.pacer.ran_out or until_ctrl_c
                if self.pipe_ends:
                    close_pipes(radios)
                band, temperatures_c = bench.finish(), bench.temperatures_c
                self.warnings += bench.warnings
        except KeyboardInterrupt:
            if not (self.ledger and self.ledger.slots):
                raise
        assert self.ledger
        if not completed:
            of = f" of {load.duration:,}" * (load.duration != ENDLESS)
            self.warnings.append(f"interrupted after {self.ledger.slots:,}{of} slots")
        elif not (self.seconds or self.pipe_ends):
            self.ledger.pass_to(load.duration)
        result = self._in_seconds(self.ledger.result(), wall_s or tally.seconds)
        counts, most = result.datagrams, self.offer.capacity
        if dropped := counts.dropped if counts else sum(x.dropped for x in result.links.values()):
            self.warnings.append(
                f"full queues dropped {dropped:,} {'datagrams' if counts else 'packets'}; they "
                f"hold --queue-limit {load.queue_limit}{' packets' * bool(counts)}"
            )
            if counts and load.queue_limit < (held := unacknowledged(testbed, options)):
                self.warnings.append(
                    f"{self.loaded.name} holds up to {held:,} packets until they are acknowledged, "
                    "so a queue this short slows it; raise --queue-limit"
                )
        survey = self.testbed.survey
        return replace(
            result,
            channel_hz=self.channel_hz,
            channel_choice=self.channel_choice,
            capacity=None if most is None else round(most.reached, 6),
            capacity_proven=most is not None and most.proven and not (survey and survey.doubts),
            load=None if self.offer.load is None else round(self.offer.load, 6),
            arrivals="pipe" if self.pipe_ends else load.arrivals,
            protocol=self.loaded.name,
            backend=self.backend,
            seed=options.seed,
            seconds=tally.seconds,
            retake_slots=tally.retake_slots,
            interrupted=not completed,
            constants=self.constants,
            numbers=verdicts.own_numbers(testbed, tally.reports),
            frames=verdicts.frames(testbed, tally.reports, result.slots),
            band=band,
            temperatures_c=temperatures_c,
            warnings=self.warnings + verdicts.caveats(testbed, tally.reports),
        )

    @property
    def packet_bytes(self) -> int:
        return goodput.bytes_in(self.form)

    def _build(self, setting: Setting) -> tuple[Protocol, list[OnChannel]]:
        """A central scheduler sees all channels at once, and the leakage between them."""
        loaded, parameters = self.loaded, self.parameters
        whole = replace(setting, edition=loaded.edition)
        if loaded.central or not (channels := channels_in_use(self.testbed, self.options, whole)):
            return loaded.build(setting, parameters), []
        parts = []
        for one in channels:
            try:
                parts.append(loaded.build(one.setting, parameters))
            except InputError as error:
                where = f"at {in_mhz([one.channel_hz])}, whose links count from 0"
                raise InputError(f"{where}: {error}") from None
        return SideBySide(channels, parts), channels

    def _in_seconds(self, result: Traffic, wall_s: float) -> Traffic:
        form, pace = self.form, None
        slot_s = self.slot_s or round(wall_s / max(result.slots, 1), 9)
        if self.pipe_ends:
            result = self.flows.fill(result, slot_s)
            self.warnings += self.flows.warnings(list(result.links))
            pace = round(result.slots * slot_s / wall_s, 3) if self.slot_s and wall_s else None
        else:
            result = goodput.of_packets(result, slot_s, self.packet_bytes)
        if pace and pace < _LEAST_PACE:
            self.warnings.append(
                f"the simulation ran at {pace:.2f} of real time, so your programs saw that share "
                "of these rates, and longer delays; use fewer links, or an idle machine"
            )
        return replace(
            result,
            slot_s=slot_s,
            time_simulated=self.slot_s is not None,
            pace=pace,
            mode=form.mode if form else None,
            mode_bps=round(form.rate_bps, 1) if form else None,
            packet_bytes=self.packet_bytes,
        )

    def _open_ports(self, radios: Radios, ledger: Ledger) -> dict[int, str]:
        """The run's time counts from here."""

        def passed(passages: list[Passage]) -> None:
            self.flows.add(passages)
            self.observer.passed(passages)

        if not (self.pipe_ends and self.form):
            self.pacer = Pacer(self.tally, self.seconds)
            return {}
        limits = self.load.queue_limit, self.most_waiting
        enter = open_pipes(radios, self.pipe_ends, self.form, *limits, passed)
        if self.timed or self.slot_s:
            self.pacer = Pacer(self.tally, self.seconds, self.slot_s or 0.0)
        else:  # A silent slot on devices takes no time, so idle ones would only fill the record.
            self.pacer = Pacer(self.tally, self.seconds, self.form.capture_s, ledger.is_idle)
        return enter

    def _announce(self, enter: dict[int, str]) -> None:
        testbed, duration, ends = self.testbed, self.load.duration, self.pipe_ends
        lines = directions(testbed, ends, enter, bool(self.options.emulate)) if ends else []
        limits = None if duration == ENDLESS else duration, self.seconds
        self.observer.carrying(Carriage(*limits, self.slot_s, self.packet_bytes, lines))
        if ends and self.on_open:
            self.on_open({testbed.nodes[node].name: words for node, words in enter.items()})

    def _on_air(self, radios: Radios, bench: Bench) -> None:
        testbed, tally, observer = self.testbed, self.tally, self.observer
        built, channels = self._build(bench.setting)
        start = replace(bench.start(self.loaded, self.parameters, built), channels=channels)
        ends = [
            replace(end, peer=int(testbed.receivers[end.link]), source=self.offer.sources[end.link])
            if end.role == "sender"
            else replace(end, peer=int(testbed.senders[end.link]))
            for end in start.ends
        ]
        if self.long_packets:
            self.form = format_for(testbed, radios, self.mode, self.timed)
        form = self.form or start.form
        hold, piped = self.load.hold, bool(self.pipe_ends)
        start = replace(start, ends=ends, traffic=True, hold=hold, form=form, piped=piped)
        protocol = self.loaded.for_start(start)
        self.constants = protocol.constants()
        distributed = isinstance(protocol, TrafficProtocol)
        choices = [x.control_slots for x in parts_of(protocol) if isinstance(x, Repeated)]
        if choices and max(choices) >= self.load.duration:
            where = " on some channels" * (min(choices) < self.load.duration)
            self.warnings.append(
                f"{self.loaded.name} takes {max(choices):,} slots to choose a set, so it "
                f"never came to send{where}; raise --duration"
            )
        self.ledger = ledger = Ledger(start, protocol)
        services = list(split_start(radios, start)) if distributed and start.keep_events else []

        def on_step(step: Step) -> None:
            ledger.step(step)
            observer.step(step)
            if services and not observer.wants_events:
                radios.ask(dict.fromkeys(services, m.StopEvents()), m.Done)
                services.clear()

        tally.on_step = on_step
        instance = None if distributed else tuned_instance(testbed, start.seed)
        enter = self._open_ports(radios, ledger)
        observer.ready(
            Setup(
                start,
                radios.infos,
                protocol if isinstance(protocol, Protocol) and distributed else None,
            )
        )
        observer.stage("protocol")
        self._announce(enter)
        if instance is None:
            bench.keep_slots(start, tally)
        else:
            bench.watch_during(start, tally)
            run_central(radios, testbed, start, Dispatcher(protocol, instance, start), tally)  # type: ignore[arg-type]


def _limits(load: Load, piped: Piped, slot_s: float | None) -> tuple[Load, float | None]:
    """The load with its last slot, and the seconds by the wall. Simulated ones become slots."""
    if piped.seconds and slot_s and not piped.has_pipes:
        duration = min(max(round(piped.seconds / slot_s), 1), load.duration)
        return dataclasses.replace(load, duration=duration), None
    if load.duration == ENDLESS and piped.seconds and Path(load.arrivals).is_file():
        raise InputError(
            "a file of arrivals counts in slots", remedy="give --duration in place of --seconds"
        )
    return load, piped.seconds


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
