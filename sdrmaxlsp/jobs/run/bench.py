"""Readies open radios for node programs: floors, scales, safety and the state of the band."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from functools import partial

from msgspec.structs import replace

from sdrmaxlsp.agent.loader import LoadedProtocol
from sdrmaxlsp.backends import traits_of
from sdrmaxlsp.controller import receivers
from sdrmaxlsp.controller.band_watch import Band, BandWatch
from sdrmaxlsp.controller.freshness import check_quickly
from sdrmaxlsp.controller.input_guard import guard_inputs
from sdrmaxlsp.controller.packets import Courier
from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.controller.slots.tally import Tally
from sdrmaxlsp.controller.temperature import Temperatures, read_temperatures_c, since_start
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.run.programs import ends_of, keep_slots, setting_of
from sdrmaxlsp.model.units import to_db
from sdrmaxlsp.protocols.api import Held, Protocol
from sdrmaxlsp.radio.modem.format import PacketFormat, pick_format
from sdrmaxlsp.radio.trim import common_levels
from sdrmaxlsp.records.observer import Observer
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.testbed.definition import Options, Testbed
from sdrmaxlsp.testbed.opening import backend_of, open_radios
from sdrmaxlsp.testbed.profile import run_trims
from sdrmaxlsp.text import some
from sdrmaxlsp.wire.messages import Start

_READINGS_AFTER, _LOOKS_AFTER = 5, 128


def open_for(
    testbed: Testbed, options: RunOptions, loaded: LoadedProtocol | None = None
) -> AbstractContextManager[Radios]:
    """The radios of the testbed's links. Their agents may run the protocol, if one is given."""
    return open_radios(
        testbed,
        transport=options.transport,
        emulate=options.emulate,
        seed=options.seed,
        nodes=testbed.linked_nodes,
        protocols=[loaded] if loaded and not loaded.central else [],
        captures=options.captures if loaded else "",
        links_only=not loaded or loaded.central,
    )


class Bench:
    """What ``run`` and ``traffic`` do alike, before, during and after the protocol."""

    def __init__(
        self,
        testbed: Testbed,
        options: RunOptions,
        radios: Radios,
        observer: Observer,
        lengthen: bool = True,
        held: Mapping[str, Held] | None = None,
    ) -> None:
        """``held`` is for a later visit to one of several channels."""
        self.testbed, self.radios, self._held = testbed, radios, held or {}
        self._options, self._observer = options, observer
        infos, backend = radios.infos, backend_of(testbed, options.emulate)
        radios.on_measurement = observer.measured
        self.warnings = [f"node {radios.name(n)}: {x}" for n in infos for x in infos[n].notes]
        self._start_c = read_temperatures_c(radios)
        self.temperatures_c: Temperatures = {}
        """Known after ``finish``."""
        observer.stage("noise")
        self._watch = BandWatch(radios, lengthen)
        self.quiet = quiet = self._watch.settle()
        self.trims, notes = run_trims(testbed, radios, quiet)
        self.warnings += notes
        calibrated, devices = testbed.calibration is not None, traits_of(backend).devices
        self.uncalibrated = devices and not calibrated
        if self.uncalibrated:
            self.warnings.append(
                "uncalibrated: each node takes its noise floor to be noise_dbm, so thresholds "
                "may be several dB off; see `sdrmaxlsp calibrate`"
            )
        if testbed.law_source == "assumed" and testbed.has_positions:
            self.warnings.append(
                f"the path-loss law is a guess (alpha = {testbed.channel.alpha:g}, rss_1m_dbm = "
                f"{testbed.channel.rss_1m_dbm:g}); calibrate, or set it under [channel]"
            )
        self.sensors = {
            node: receivers.sensor_of(info, self.trims[node], quiet.median[node], testbed.radio)
            for node, info in infos.items()
        }
        excess_db = {
            node: to_db(self.sensors[node].noise_mw) - testbed.channel.noise_dbm
            for node, info in infos.items()
            if calibrated or info.full_scale_dbm is not None
        }
        self.warnings += self._interference(quiet, "before")
        self.warnings += receivers.steady_interference(radios, quiet, excess_db)
        levels = common_levels(infos, self.trims)
        if devices:
            observer.stage("inputs")
            levels = guard_inputs(radios, self.trims, quiet.median, levels)
            self.warnings += check_quickly(radios)
        spread = max(sensor.spread for sensor in self.sensors.values())
        setting = setting_of(testbed, options, levels)
        self.setting = replace(setting, spread=spread, resumed=held is not None)

    def start(self, loaded: LoadedProtocol, parameters: Options, protocol: object) -> Start:
        """What the programs start from. Full duplex is first put to the test, if they need it."""
        if isinstance(protocol, Protocol) and (needs := protocol.duplex_needs()):
            self._observer.stage("leakage")
            self.trims = receivers.admit_full_duplex(
                self.radios, self.trims, self.sensors, needs, self.testbed.radio
            )
        broadcasts = isinstance(protocol, Protocol) and protocol.broadcasts
        return Start(
            protocol=loaded.name,
            digest=loaded.digest,
            options=parameters,
            setting=replace(self.setting, edition=loaded.edition),
            seed=self._options.seed,
            ends=ends_of(self.testbed, self._held),
            sensors={node: self.sensors[node] for node in self.testbed.linked_nodes},
            trims={node: self.trims[node] for node in self.testbed.linked_nodes},
            keep_events=self._observer.wants_events,
            auto_range=self.radios.control.auto_range
            and isinstance(protocol, Protocol)
            and protocol.auto_range,
            form=self._broadcast_format() if broadcasts else None,
            broadcasts=broadcasts,
        )

    def _broadcast_format(self) -> PacketFormat | None:
        """A long packet that takes no longer than the 32-byte one, so that no slot grows.

        None if the modem has none at this β, and a broadcast is then as long as a note.
        """
        testbed, options = self.testbed, self._options
        backend = backend_of(testbed, options.emulate)
        modem = Courier(self.radios, backend, options.seed).modem
        settings = next(iter(self.radios.specs.values())).settings
        slot_s = modem.capture_length(1) / settings.sample_rate_hz
        if not traits_of(backend).devices:
            slot_s = min(slot_s, testbed.sim.slot_s)
        try:
            return pick_format(settings, testbed.channel.beta_db, slot_s)
        except InputError:
            return None

    def watch_during(self, start: Start, tally: Tally) -> None:
        tally.between = partial(self._watch.glance, long_packets=start.piped)
        tally.between_every = self._watch.every

    def keep_slots(self, start: Start, tally: Tally) -> None:
        self.watch_during(start, tally)
        keep_slots(self.radios, start, tally)
        self.warnings += tally.warnings
        by_limit: dict[str, list[int]] = {}
        for node in sorted(tally.clipped):
            by_limit.setdefault(tally.limited.get(node, ""), []).append(node)
        for limit, nodes in by_limit.items():
            remedy = f"{limit}, so add attenuation or lower tx_gain_db" if limit else ""
            self.warnings.append(
                f"node {some(map(self.radios.name, nodes))}: "
                f"{sum(tally.clipped[node] for node in nodes)} readings clipped and count as "
                f"lower bounds; {remedy or 'lower rx_gain_db'}"
            )

    @property
    def busy(self) -> bool:
        return self._watch.busy

    def finish(self) -> Band | None:
        """Listen to the quiet once more, and say what the band was like."""
        radios = self.radios
        self._observer.stage("quiet")
        if self._watch.every and not self._watch.busy:
            self._watch.glance(_LOOKS_AFTER)
        self.warnings += self._interference(
            receivers.measure_quiet(radios, _READINGS_AFTER), "after"
        )
        band, notes = self._watch.verdict()
        self.warnings += notes
        self.temperatures_c, notes = since_start(radios, self._start_c)
        self.warnings += notes
        if radios.voided:
            self.warnings.append(
                f"{len(radios.voided)} voided operations were repeated: {some(radios.voided, 2)}"
            )
        return band

    def _interference(self, quiet: receivers.Quiet, when: str) -> list[str]:
        """Bursts have their own warning. This one is for what stays even between them."""
        if self._watch.busy:
            quiet = receivers.Quiet(quiet.median, quiet.least, quiet.least)
        return receivers.interference(self.radios, quiet, self.trims, self.sensors, when)
