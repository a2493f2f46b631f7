"""One experiment: measure the receivers, schedule, check the schedule on the air, judge it."""

import copy
import math
import random
from collections.abc import Mapping, Sequence
from dataclasses import replace

import msgspec

from sdrmaxlsp.agent.loader import load_protocol
from sdrmaxlsp.backends import traits_of
from sdrmaxlsp.controller.outage import OverTime, outage_warnings, watch_links
from sdrmaxlsp.controller.packets import Courier, deliver
from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.controller.sinr_check import NO_SIGNAL_DB, data_gains, measure_sinr
from sdrmaxlsp.controller.slots.tally import Tally
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.channels import forget_channel, joined, tune_links
from sdrmaxlsp.jobs.run.advice import advice_for
from sdrmaxlsp.jobs.run.bench import Bench, open_for
from sdrmaxlsp.jobs.run.parameters import settle_parameters
from sdrmaxlsp.jobs.run.programs import setting_of
from sdrmaxlsp.jobs.run.twin import beside_twin
from sdrmaxlsp.model.sinr import Scheduler
from sdrmaxlsp.protocols.api import Held, Outcome, Protocol
from sdrmaxlsp.records import verdicts
from sdrmaxlsp.records.observer import Observer, Observers, Setup
from sdrmaxlsp.records.result import Result, RunOptions, Visit
from sdrmaxlsp.records.visits import channels_after, deciding_visits, visit_channels
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.opening import backend_of
from sdrmaxlsp.testbed.profile import for_job
from sdrmaxlsp.testbed.rows import listed_channel
from sdrmaxlsp.text import in_mhz, some
from sdrmaxlsp.wire.messages import Start

_OUTAGE_S, _REAL_OUTAGE_S = 10.0, 1.0
_COSTS = (
    *("slots", "slots_on_air", "closing_slots", "closing_slots_on_air"),
    *("retake_slots", "protocol_seconds"),
)


def execute(testbed: Testbed, options: RunOptions, observers: Sequence[Observer] = ()) -> Result:
    """Run one experiment. Bad input is refused before any radio is opened, where it can be."""
    observer = Observers(observers)
    try:
        experiment = _Experiment(for_job(testbed, options.emulate), options, observer)
        observer.begin(experiment.testbed, options, experiment.loaded)
        result = experiment.run()
    except BaseException as error:
        observer.failed(error)
        raise
    observer.finished(result)
    return result


def _leakage_warnings(result: Result, alone_db: Mapping[str, float]) -> list[str]:
    """Names the links that met β in their visits, when the other channels were silent."""
    spoilt = [
        f"{name} had {alone_db[name]:.1f} dB"
        for name in result.failing
        if alone_db.get(name, NO_SIGNAL_DB) >= result.beta_db
    ]
    if not (spoilt and result.promises_beta and len({*result.channel_hz.values()}) > 1):
        return []
    return [
        f"{some(spoilt)} while the other channels were silent, so leakage between channels may "
        "be the cause; space frequencies_hz further, or give the protocol a margin"
    ]


class _Experiment:
    """The steps of a run, and what they hand on to one another."""

    def __init__(self, testbed: Testbed, options: RunOptions, observer: Observer) -> None:
        if not testbed.links:
            raise InputError(f"{testbed.label}: there are no links; list them as link, tx, rx")
        self.testbed, self.options, self.observer = testbed, options, observer
        self.backend = backend_of(testbed, options.emulate)
        self.traits = traits_of(self.backend)
        self.warnings = list(testbed.notes)
        if not (self.traits.idealized or self.traits.real) and (
            testbed.sim.ideal or testbed.sim.fading != "none"
        ):
            self.warnings.append('[sim] ideal and fading apply only to radio = "sim", not to these')
        if options.captures and not self.traits.samples:
            self.warnings.append(
                f'radio = "{self.backend}" has no samples, so no captures were kept; '
                'use "sim-iq" or --emulate'
            )
        self.calibrated = testbed.calibration is not None
        self.loaded = load_protocol(options.protocol)
        self.central = self.loaded.central
        if self.loaded.carries_traffic:
            raise InputError(
                f"{self.loaded.name} works on queues, and chooses no one set; use `sdrmaxlsp "
                "traffic`"
            )
        if self.central and not verdicts.knows_channel(testbed, self.backend):
            raise InputError(
                f"{self.loaded.name} is centralized and needs the channel; run "
                "`sdrmaxlsp survey` and name its file as [sim] rss"
            )
        self.parameters, tuned, notes = settle_parameters(
            testbed, options, self.loaded, execute, observer.stage
        )
        self.warnings += notes
        kind = self.loaded.kind
        self.warnings += verdicts.ignored_weights(testbed, self.loaded.name, kind.uses_weights)
        self.outside_proof = ["the constants are tuned, and so outside the proof"] if tuned else []
        self.built = self.loaded.build(setting_of(self.testbed, options), self.parameters)
        for link in (link for link in testbed.links if link.channel_hz and self._several):
            listed_channel(link, testbed.channels_hz, testbed.label)
            if isinstance(self.built, Scheduler) and self.built.chooses_channels:
                raise InputError(
                    f"{self.loaded.name} chooses the channels itself, and link {link.name} has a "
                    "channel_hz",
                    remedy="leave channel_hz out, or use another protocol",
                    place=testbed.label,
                )
        self.held: Mapping[str, Held] | None = None
        """For a later visit to one of several channels."""
        self.verdicts: list[str] = []
        """The warnings that are about the chosen set, and not about the radios or the room."""
        self.outcomes: dict[int, Outcome] = {}

    def run(self) -> Result:
        testbed, options = self.testbed, self.options
        self.observer.stage("open")
        with open_for(testbed, options, self.loaded) as radios:
            result = self._on_channels(radios) if self._several else self._on_air(radios)
        optimum = None
        if options.optimum:
            self.observer.stage("optimum")
            optimum, notes = verdicts.find_optimum(
                testbed, self.backend, options.seed, options.optimum_seconds
            )
            self.warnings += notes
        result = msgspec.structs.replace(result, optimum=optimum, warnings=self.warnings)
        result = beside_twin(
            testbed, verdicts.with_yardstick(testbed, result, options.optimum_seconds)
        )
        return msgspec.structs.replace(result, advice=advice_for(result))

    @property
    def _several(self) -> bool:
        return len(self.testbed.channels_hz) > 1

    def _on_channels(self, radios: Radios) -> Result:
        """Give the links their channels, and then check them all at once."""
        testbed, built, seed = self.testbed, self.built, self.options.seed
        played: list[tuple[_Experiment, Result]] = []
        seeds, visits, deciding = random.Random(f"visits/{seed}"), list[Visit](), dict[str, int]()

        def play(number: int, view: Testbed, held: Mapping[str, Held] | None) -> Visit:
            own_seed = seeds.getrandbits(63) if played else seed
            played.append(
                self._play_visit(radios, self.observer.visit(number), view, held, own_seed)
            )
            result = played[-1][1]
            return Visit(view.radio.frequency_hz, list(result.links), result.selected, result.slots)

        if isinstance(built, Scheduler) and built.chooses_channels:
            channel_hz = verdicts.joint_choice(built, testbed, seed)
            outcomes = {link.name: Outcome(link.name in channel_hz) for link in testbed.links}
        else:
            self.observer.stage("visits")
            visits = visit_channels(
                testbed, seed, isinstance(built, Protocol) and built.resumes, play
            )
            channel_hz, deciding = channels_after(visits), deciding_visits(visits)
            outcomes = {
                name: played[number - 1][0].outcomes[visits[number - 1].links.index(name)]
                for name, number in deciding.items()
            }
        self.outcomes = {number: outcomes[link.name] for number, link in enumerate(testbed.links)}
        tune_links(radios, testbed, channel_hz)
        result = self._on_air(radios)
        numbers: dict[str, dict[str, float]] = {}
        alone_db = {}
        for name, number in deciding.items():
            own, link = played[number - 1][1], result.links[name]
            if not link.chosen:
                reason = f"{link.reason}, at {in_mhz([visits[number - 1].channel_hz])}"
                result.links[name] = msgspec.structs.replace(link, reason=reason)
            alone_db[name] = own.sinr_db.get(name, NO_SIGNAL_DB)
            for key, by_link in own.numbers.items():
                numbers.setdefault(key, {}).update({name: by_link[name]} if name in by_link else {})
        self.warnings += self._warnings_of([visit for visit, _ in played])
        result = msgspec.structs.replace(
            result,
            channel_hz={name: channel_hz[name] for name in result.selected},
            visits=visits,
            numbers=numbers,
            **{key: sum(getattr(one, key) for _, one in played) for key in _COSTS},
        )
        self.warnings += _leakage_warnings(result, alone_db)
        return result

    def _warnings_of(self, visits: Sequence["_Experiment"]) -> list[str]:
        """What only the visits found, each once and with its channels."""
        found: dict[float, list[str]] = {hz: [] for hz in self.testbed.channels_hz}
        for visit in visits:
            known = *visit.verdicts, *self.warnings
            found[visit.testbed.radio.frequency_hz] += [x for x in visit.warnings if x not in known]
        return joined(found)

    def _play_visit(
        self,
        radios: Radios,
        observer: Observer,
        view: Testbed,
        held: Mapping[str, Held] | None,
        seed: int,
    ) -> tuple["_Experiment", Result]:
        """A whole run on one channel. Every radio goes there, so that all inputs are guarded."""
        visit = copy.copy(self)
        visit.testbed, visit.observer, visit.held = view, observer, held
        visit.options = replace(self.options, seed=seed, optimum=False, packets=0, outage_s=0.0)
        visit.warnings, visit.outside_proof = [], list(self.outside_proof)
        try:
            observer.begin(view, visit.options, self.loaded)
            radios.tune_all(view.radio.frequency_hz)
            result = visit._on_air(radios)
            forget_channel(radios)
        except BaseException as error:
            observer.failed(error)
            raise
        observer.finished(msgspec.structs.replace(result, warnings=visit.warnings))
        return visit, result

    def _on_air(self, radios: Radios) -> Result:
        testbed, options = self.testbed, self.options
        courier = Courier(radios, self.backend, options.seed) if options.packets else None
        bench = Bench(testbed, options, radios, self.observer, held=self.held)
        self.outside_proof += ["the radios are uncalibrated"] * bench.uncalibrated
        quiet, setting = bench.quiet, bench.setting
        protocol = self.loaded.build(setting, self.parameters)
        start = bench.start(self.loaded, self.parameters, protocol)
        trims = start.trims
        bench.warnings = self.warnings = self.warnings + bench.warnings
        infos = {node: radios.infos[node] for node in testbed.linked_nodes}
        self.observer.ready(Setup(start, infos, None if self.central else protocol))
        self.observer.stage("protocol")
        tally = Tally()
        if not self._several:
            self.outcomes, tally = self._schedule(bench, protocol, start)
        outcomes = self.outcomes

        self.observer.stage("verify")
        levels_db = verdicts.data_levels(outcomes, setting.levels)
        chosen = verdicts.link_ends(testbed, levels_db)
        promised_db = testbed.channel.beta_db if protocol.promises_beta else -math.inf
        by_number = measure_sinr(radios, chosen, trims, quiet.median, promised_db, levels_db)
        measured = {testbed.links[link].name: one for link, one in by_number.items()}
        self.verdicts = verdicts.none_chosen(outcomes) + verdicts.sinr_warnings(
            promised_db, measured
        )
        self.warnings += self.verdicts
        delivery = None
        if courier:
            self.observer.stage("packets")
            shares, notes = deliver(courier, chosen, trims, by_number, options.packets, levels_db)
            delivery = {testbed.links[link].name: share for link, share in shares.items()}
            self.warnings += notes
        sinr_db = {name: round(one.sinr_db, 3) for name, one in measured.items()}
        gains_db = data_gains(chosen, levels_db, trims, radios.infos)
        apart = {
            testbed.links[n].name: ends
            for n, ends in chosen.items()
            if not by_number[n].shares_node
        }
        outage, outage_s, over_time = self._outage(radios, apart, gains_db, sinr_db)
        if over_time and protocol.promises_beta:
            self.warnings += outage_warnings(outage, outage_s)
        if band := bench.finish():
            self.outside_proof.append("the band was busy")
        if radios.clock.replays and testbed.recordings.moving:
            self.outside_proof.append("the channel moves")

        caveats = verdicts.caveats(testbed, tally.reports)
        guarantee = None
        if not self.central and (departures := protocol.outside_proof()) is not None:
            reasons = self.outside_proof + departures + caveats
            guarantee = verdicts.guarantee(
                testbed, self.backend, reasons, protocol.proof_probability()
            )
            why = "; ".join(guarantee.reasons)
            caveats = [f"the guarantee does not apply: {why}"] if why else []
            self.verdicts += caveats
        self.warnings += caveats

        counted = None if self.central else protocol.slots
        slots = tally.last_slot + 1 if counted is None else counted
        listed = testbed.radio.frequencies_hz
        sum_rate, weighted_sum_rate = verdicts.sum_rates(testbed, sinr_db)
        return Result(
            selected=list(measured),
            sinr_db=sinr_db,
            feasible=all(value >= testbed.channel.beta_db for value in sinr_db.values()),
            slots=slots,
            slots_on_air=tally.slots_on_air,
            closing_slots=max(tally.last_slot + 1 - slots, 0),
            closing_slots_on_air=tally.closing_slots_on_air,
            retake_slots=tally.retake_slots,
            protocol_seconds=tally.seconds,
            optimum=None,
            warnings=[],
            beta_db=testbed.channel.beta_db,
            protocol=self.loaded.name,
            duplex=options.duplex,
            power=options.power,
            seed=options.seed,
            backend=self.backend,
            calibrated=self.calibrated,
            constants=protocol.constants(),
            guarantee=guarantee,
            links=verdicts.link_results(testbed, outcomes),
            delivery=delivery,
            level_db=verdicts.levels_sent(testbed, levels_db, trims, radios.infos),
            sum_rate=sum_rate,
            weighted_sum_rate=weighted_sum_rate,
            promises_beta=protocol.promises_beta,
            unmeasured=[name for name, db in sinr_db.items() if db <= NO_SIGNAL_DB],
            outage=outage,
            outage_s=outage_s,
            over_time=over_time,
            band=band,
            temperatures_c=bench.temperatures_c,
            numbers=verdicts.own_numbers(testbed, tally.reports),
            channel_hz=dict.fromkeys(measured if listed else (), testbed.radio.frequency_hz),
        )

    def _outage(
        self,
        radios: Radios,
        links: dict[str, tuple[int, int]],
        gains_db: dict[int, float],
        sinr_db: dict[str, float],
    ) -> tuple[dict[str, float], float, OverTime | None]:
        """A simulated air that keeps still needs no watching."""
        beta_db, real = self.testbed.channel.beta_db, self.traits.real
        outage = {name: float(db < beta_db) for name, db in sinr_db.items()}
        for_s = self.options.outage_s
        for_s = (_REAL_OUTAGE_S if real else _OUTAGE_S) if for_s is None else for_s
        fades = self.traits.idealized and self.testbed.sim.fading != "none"
        if not for_s:
            return {}, 0.0, None
        if not links or not (real or fades or radios.clock.replays):
            return outage, for_s, None
        self.observer.stage("outage")
        watched, over_time = watch_links(radios, links, gains_db, beta_db, for_s)
        return outage | watched, for_s, over_time

    def _schedule(
        self, bench: Bench, protocol: Protocol | Scheduler, start: Start
    ) -> tuple[dict[int, Outcome], Tally]:
        testbed, options = self.testbed, self.options
        if isinstance(protocol, Scheduler):
            levels = start.setting.levels
            return verdicts.central_outcomes(protocol, testbed, levels, options.seed), Tally()
        tally = Tally(self.observer.step, protocol.slots, options.every_slot)
        bench.keep_slots(start, tally)
        outcomes, split = verdicts.settle(tally.reports)
        if split:
            names = some(testbed.links[link].name for link in split)
            self.warnings.append(f"the two ends of {names} disagree, so it is left out")
        return outcomes, tally
