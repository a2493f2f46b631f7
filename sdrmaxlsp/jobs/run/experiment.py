"""One experiment: measure the receivers, schedule, check the schedule on the air, judge it."""

import math
from collections.abc import Sequence

import msgspec

from sdrmaxlsp.agent.loader import load_protocol
from sdrmaxlsp.controller import receivers
from sdrmaxlsp.controller.packets import Courier, deliver
from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.controller.sinr_check import measure_sinr
from sdrmaxlsp.controller.slots.tally import Tally
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.run.parameters import settle_parameters
from sdrmaxlsp.jobs.run.programs import ends_of, keep_slots, setting_of
from sdrmaxlsp.jobs.run.twin import beside_twin
from sdrmaxlsp.model.sinr import Scheduler
from sdrmaxlsp.model.units import to_db
from sdrmaxlsp.protocols.api import Outcome, Protocol, Sensor
from sdrmaxlsp.radio.trim import Trim, common_levels
from sdrmaxlsp.records import verdicts
from sdrmaxlsp.records.observer import Observer, Observers, Setup
from sdrmaxlsp.records.result import Result, RunOptions
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.opening import EMULATED, HARDWARE, backend_of, open_radios
from sdrmaxlsp.testbed.profile import run_trims, with_profile
from sdrmaxlsp.text import some
from sdrmaxlsp.wire.messages import Start

_READINGS_AFTER = 5


def execute(testbed: Testbed, options: RunOptions, observers: Sequence[Observer] = ()) -> Result:
    """Run one experiment. Bad input is refused before any radio is opened, where it can be."""
    observer = Observers(observers)
    try:
        experiment = _Experiment(with_profile(testbed, options.emulate), options, observer)
        observer.begin(experiment.testbed, options, experiment.loaded)
        result = experiment.run()
    except BaseException as error:
        observer.failed(error)
        raise
    observer.finished(result)
    return result


class _Experiment:
    """The steps of a run, and what they hand on to one another."""

    def __init__(self, testbed: Testbed, options: RunOptions, observer: Observer) -> None:
        if not testbed.links:
            raise InputError(f"{testbed.label}: there are no links; list them as link, tx, rx")
        self.testbed, self.options, self.observer = testbed, options, observer
        self.backend = backend_of(testbed, options.emulate)
        self.warnings = list(testbed.notes)
        if self.backend not in ("sim", HARDWARE) and (
            testbed.sim.ideal or testbed.sim.fading != "none"
        ):
            self.warnings.append('[sim] ideal and fading apply only to radio = "sim", not to these')
        if self.backend == "sim" and options.captures:
            self.warnings.append(
                'radio = "sim" has no samples, so no captures were kept; use "sim-iq" or --emulate'
            )
        self.calibrated = testbed.calibration is not None
        self.loaded = load_protocol(options.protocol)
        self.central = issubclass(self.loaded.kind, Scheduler)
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
        self.loaded.build(setting_of(self.testbed, options), self.parameters)

    def run(self) -> Result:
        testbed, options = self.testbed, self.options
        self.observer.stage("open")
        with open_radios(
            testbed,
            transport=options.transport,
            emulate=options.emulate,
            seed=options.seed,
            nodes=testbed.linked_nodes,
            protocols=[] if self.central else [self.loaded],
            captures=options.captures,
        ) as radios:
            radios.on_measurement = self.observer.measured
            result = self._on_air(radios)
        optimum = None
        if options.optimum:
            self.observer.stage("optimum")
            optimum, notes = verdicts.find_optimum(
                testbed, self.backend, options.seed, options.optimum_seconds
            )
            self.warnings += notes
        result = msgspec.structs.replace(result, optimum=optimum, warnings=self.warnings)
        return beside_twin(
            testbed, verdicts.with_yardstick(testbed, result, options.optimum_seconds)
        )

    def _on_air(self, radios: Radios) -> Result:
        testbed, options = self.testbed, self.options
        courier = Courier(radios, self.backend, options.seed) if options.packets else None
        quiet, trims, sensors = self._measure_receivers(radios)
        setting = setting_of(testbed, options, common_levels(radios.infos, trims))
        protocol = self.loaded.build(setting, self.parameters)
        if not self.central and (needs := protocol.duplex_needs()):
            self.observer.stage("leakage")
            trims = receivers.admit_full_duplex(radios, trims, sensors, needs, testbed.radio)
        start = Start(
            protocol=self.loaded.name,
            digest=self.loaded.digest,
            options=self.parameters,
            setting=setting,
            seed=options.seed,
            ends=ends_of(testbed),
            sensors=sensors,
            trims=trims,
            keep_events=self.observer.wants_events,
        )
        self.observer.ready(Setup(start, radios.infos, None if self.central else protocol))
        self.observer.stage("protocol")
        outcomes, tally = self._schedule(radios, protocol, start)

        self.observer.stage("verify")
        levels_db = verdicts.data_levels(outcomes, setting.levels)
        chosen = verdicts.link_ends(testbed, levels_db)
        promised_db = testbed.channel.beta_db if protocol.promises_beta else -math.inf
        by_number = measure_sinr(radios, chosen, trims, quiet.median, promised_db, levels_db)
        measured = {testbed.links[link].name: one for link, one in by_number.items()}
        self.warnings += verdicts.sinr_warnings(promised_db, measured)
        delivery = None
        if courier:
            self.observer.stage("packets")
            shares, notes = deliver(courier, chosen, trims, by_number, options.packets, levels_db)
            delivery = {testbed.links[link].name: share for link, share in shares.items()}
            self.warnings += notes
        self.observer.stage("quiet")
        after = receivers.measure_quiet(radios, _READINGS_AFTER)
        self.warnings += receivers.interference(radios, after, trims, sensors, "after")
        if radios.voided:
            self.warnings.append(
                f"{len(radios.voided)} voided operations were repeated: {some(radios.voided, 2)}"
            )

        caveats = verdicts.caveats(testbed, tally.reports)
        guarantee = None
        if not self.central and (departures := protocol.outside_proof()) is not None:
            reasons = self.outside_proof + departures + caveats
            guarantee = verdicts.guarantee(
                testbed, self.backend, reasons, protocol.proof_probability()
            )
            why = "; ".join(guarantee.reasons)
            caveats = [f"the guarantee does not apply: {why}"] if why else []
        self.warnings += caveats

        counted = None if self.central else protocol.slots
        slots = tally.last_slot + 1 if counted is None else counted
        sinr_db = {name: round(one.sinr_db, 3) for name, one in measured.items()}
        sum_rate, weighted_sum_rate = verdicts.sum_rates(testbed, sinr_db)
        return Result(
            selected=list(measured),
            sinr_db=sinr_db,
            feasible=all(value >= testbed.channel.beta_db for value in sinr_db.values()),
            slots=slots,
            slots_on_air=tally.slots_on_air,
            closing_slots=max(tally.last_slot + 1 - slots, 0),
            closing_slots_on_air=tally.closing_slots_on_air,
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
        )

    def _measure_receivers(
        self, radios: Radios
    ) -> tuple[receivers.Quiet, dict[int, Trim], dict[int, Sensor]]:
        """Each node's noise floor, scale and detector limits."""
        testbed, infos = self.testbed, radios.infos
        self.warnings += [f"node {radios.name(n)}: {x}" for n in infos for x in infos[n].notes]
        self.observer.stage("noise")
        quiet = receivers.measure_quiet(radios)
        trims, notes = run_trims(testbed, radios, quiet)
        self.warnings += notes
        if self.backend in (HARDWARE, EMULATED) and not self.calibrated:
            self.outside_proof.append("the radios are uncalibrated")
            self.warnings.append(
                "uncalibrated: each node takes its noise floor to be noise_dbm, so thresholds "
                "may be several dB off; see `sdrmaxlsp calibrate`"
            )
        if testbed.law_source == "assumed":
            self.warnings.append(
                f"the path-loss law is a guess (alpha = {testbed.channel.alpha:g}, rss_1m_dbm = "
                f"{testbed.channel.rss_1m_dbm:g}); calibrate, or set it under [channel]"
            )
        sensors = {
            node: receivers.sensor_of(info, trims[node], quiet.median[node], testbed.radio)
            for node, info in infos.items()
        }
        excess_db = {
            node: to_db(sensors[node].noise_mw) - testbed.channel.noise_dbm
            for node, info in infos.items()
            if self.calibrated or info.full_scale_dbm is not None
        }
        self.warnings += receivers.interference(radios, quiet, trims, sensors, "before")
        self.warnings += receivers.steady_interference(radios, quiet, excess_db)
        return quiet, trims, sensors

    def _schedule(
        self, radios: Radios, protocol: Protocol | Scheduler, start: Start
    ) -> tuple[dict[int, Outcome], Tally]:
        testbed, options = self.testbed, self.options
        if isinstance(protocol, Scheduler):
            levels = start.setting.levels
            return verdicts.central_outcomes(protocol, testbed, levels, options.seed), Tally()
        tally = Tally(self.observer.step, protocol.slots, options.every_slot)
        keep_slots(radios, start, tally)
        outcomes, split = verdicts.settle(tally.reports)
        self.warnings += tally.warnings
        if split:
            names = some(testbed.links[link].name for link in split)
            self.warnings.append(f"the two ends of {names} disagree, so it is left out")
        if tally.clipped:
            self.warnings.append(
                f"node {some(map(radios.name, sorted(tally.clipped)))}: "
                f"{sum(tally.clipped.values())} readings clipped and count as lower bounds; "
                "lower rx_gain_db"
            )
        return outcomes, tally
