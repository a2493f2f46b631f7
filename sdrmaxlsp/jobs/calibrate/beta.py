"""Measures delivery against SINR on one link, by stepping its sender's gain, and proposes β."""

import math
from dataclasses import replace

import msgspec
import numpy as np

from sdrmaxlsp.calibration.files.outputs import check_new
from sdrmaxlsp.controller.packets import MODELLED, Count, Courier
from sdrmaxlsp.controller.sinr_check import NO_SIGNAL_DB
from sdrmaxlsp.jobs.calibrate import beta_modes
from sdrmaxlsp.jobs.calibrate import beta_proposal as proposal
from sdrmaxlsp.jobs.calibrate.beta_modes import ModeNeed
from sdrmaxlsp.jobs.calibrate.beta_plan import Plan, make_plan
from sdrmaxlsp.jobs.calibrate.beta_proposal import Point
from sdrmaxlsp.jobs.calibrate.keywords import BetaKeywords
from sdrmaxlsp.jobs.caller import ask_to_transmit
from sdrmaxlsp.jobs.functions import takes
from sdrmaxlsp.jobs.keywords import optional_path
from sdrmaxlsp.jobs.survey.inputs import load_for_measuring, room_to_measure
from sdrmaxlsp.jobs.survey.meter import Access, Meter, open_meter, with_progress
from sdrmaxlsp.model.units import to_db
from sdrmaxlsp.radio.base import driver_class
from sdrmaxlsp.radio.modem.curve import harmful_power
from sdrmaxlsp.radio.modem.format import PacketFormat
from sdrmaxlsp.results import JobResult
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.opening import backend_of
from sdrmaxlsp.testbed.save import check_savable, save_keys

_INR_DB = 15.0
"""The interferer's power over the noise: enough to rule, and too little to clip."""
_LEAST_INR_DB = 3.0
_ABOVE_DB, _BELOW_DB = 10.0, 3.0
"""The SINR that the sender should be able to reach on either side of the interferer's power."""
_FIRST_DB, _LOWEST_DB, _HIGHEST_DB = 4.0, -10.0, 30.0
_COARSE_DB, _FINE_DB = 2.0, 0.5
_MOST_FINE_POINTS = 10
_USUAL_POINTS = 12
_HOPELESS = 0.05
_OVER_MUTED_DB = 10.0
"""A muted Pluto is only attenuated, and what it leaks is taken for noise."""
_PROBE_SNR_DB = 20.0
_PROBE_PACKETS = 4
_MOST_MODELLED_ROUNDS = 3000
_FEWEST_TIMINGS = 7
"""How the interferer's symbols fall on the sender's is fixed in a batch, and worth ±0.3 dB."""


class BetaResult(JobResult, msgspec.Struct, frozen=True, kw_only=True):
    """The answer of ``calibrate beta``. ``--json`` prints these fields."""

    beta_db: float | None
    """The proposal. None if the target was not met."""
    threshold_db: float | None
    """The lowest measured SINR from which on the target was met."""
    allowance_db: float
    """How much more SINR the modem needs if many senders interfere, in place of what did."""
    target: float
    testbed_beta_db: float
    sender: str
    receiver: str
    interferer: str | None
    interference_to_noise_db: float | None
    points: list[Point]
    backend: str
    modelled: bool
    warnings: list[str]
    modes: list[ModeNeed] = []
    """What each mode of long packets needs."""
    saved: str | None = None
    """The testbed into which the proposal was written."""


@takes(BetaKeywords)
def beta(given: BetaKeywords) -> BetaResult:
    """Measure the delivery of packets against SINR, and propose β, as ``calibrate beta``.

    Real radios transmit without a question.
    """
    testbed = load_for_measuring(given.testbed, given.parameters)
    home = check_savable(testbed) if given.save else None
    ends = given.link, given.interferer, given.against_noise
    plan = make_plan(testbed, *ends, given.target, given.packets, not given.skip_modes)
    if plot := optional_path(given.plot):
        check_new(plot, given.force, picture=True)
    ask_to_transmit(testbed, given.emulate)
    with with_progress(given) as access:
        result = measure_beta(testbed, plan, access)
    if home and result.beta_db is not None:
        save_keys(home, {"channel.beta_db": result.beta_db})
        result = msgspec.structs.replace(result, saved=str(home))
    elif home:
        result.warnings.append("nothing was saved")
    if plot:
        result.save_plot(plot, given.width)
    return result


def measure_beta(testbed: Testbed, plan: Plan, access: Access) -> BetaResult:
    """SINR is a ratio of readings at one radio, so no profile is needed or applied."""
    backend = backend_of(testbed, access.emulate)
    room = replace(room_to_measure(testbed, access.emulate), calibration=None)
    with open_meter(room, access, plan.nodes) as meter:
        courier = Courier(meter.radios, backend, access.seed)
        bench = _Bench(meter, courier, plan)
        points = bench.sweep()
        modes = bench.sweep_modes()
        warnings = [*testbed.notes, *meter.finish(), *bench.warnings]
    warnings += beta_modes.doubts(modes, bench.filtered_db, testbed.channel.beta_db)
    threshold_db = proposal.threshold_db(points, plan.target)
    interferers = len(bench.others_db)
    harmful = harmful_power(bench.inr, 1.0, courier.modem.noise_share, interferers)
    allowance_db = round(to_db((bench.inr + 1) / harmful), 2)
    name = meter.radios.name
    return BetaResult(
        beta_db=None if threshold_db is None else proposal.round_up(threshold_db + allowance_db),
        threshold_db=threshold_db,
        allowance_db=allowance_db,
        target=plan.target,
        testbed_beta_db=testbed.channel.beta_db,
        sender=name(plan.sender),
        receiver=name(plan.receiver),
        interferer=next(map(name, bench.others_db), None),
        interference_to_noise_db=round(to_db(bench.inr), 2) if interferers else None,
        points=points,
        modes=modes,
        backend=backend,
        modelled=courier.modelled,
        warnings=[*warnings, *_doubts(points, plan, threshold_db), *[MODELLED] * courier.modelled],
    )


class _Reach:
    """The powers that one sender can give the receiver, in dB over its noise, up to data power."""

    def __init__(self, meter: Meter, sender: int, receiver: int) -> None:
        self._info = info = meter.infos[sender]
        rss_dbm = meter.hear(sender, [receiver])[receiver].rss_dbm
        self.heard = math.isfinite(rss_dbm)
        self._at_data_db = rss_dbm - meter.noise_dbm(receiver)
        lowest_db = (
            info.tx_gains.min_db + _OVER_MUTED_DB * driver_class(info.driver).leaks_when_muted
        )
        self.high_db = self._at_data_db + min(meter.safe_level_db(sender), 0.0)
        self.low_db = min(self._at_data_db + lowest_db - info.tx_gain_db, self.high_db)

    def gain_db(self, over_noise_db: float) -> float:
        """The TX gain that comes nearest."""
        level_db = min(max(over_noise_db, self.low_db), self.high_db) - self._at_data_db
        return self._info.tx_gains.nearest(self._info.tx_gain_db + level_db)


class _Bench:
    """One link, and an interferer at a fixed gain if one can be of use."""

    def __init__(self, meter: Meter, courier: Courier, plan: Plan) -> None:
        self._meter, self._courier, self._plan = meter, courier, plan
        self._name = meter.radios.name
        self._noise_mw = meter.sensors[plan.receiver].noise_mw
        self._reach = _Reach(meter, plan.sender, plan.receiver)
        self._shifts: dict[int, float] = {}
        self._points: dict[float, Point] = {}
        self.warnings: list[str] = []
        self.others_db: dict[int, float] = {}
        self.inr = 0.0
        """The interferer's power over the noise."""
        self.filtered_db = -to_db(courier.modem.noise_share)
        """How much of the noise the receiver's filter removes. It removes no interference."""
        if plan.interferer is not None and self._reach.heard:
            self._set_interferer(plan.interferer)

    def sweep(self) -> list[Point]:
        """Coarse steps out to both ends of the curve, and then fine ones on its slope."""
        if not self._reach.heard:
            return []
        rest_db = to_db(self.inr + 1)
        lowest_db, highest_db = self._reach.low_db - rest_db, self._reach.high_db - rest_db
        top_db = bottom_db = min(max(_FIRST_DB, lowest_db), highest_db)
        while not self._meets(top_db) and top_db < min(highest_db, _HIGHEST_DB):
            top_db += _COARSE_DB
        self._at(top_db + _COARSE_DB)
        while self._at(bottom_db).delivery > _HOPELESS and bottom_db > max(lowest_db, _LOWEST_DB):
            bottom_db -= _COARSE_DB
        while top_db - _COARSE_DB > bottom_db and self._meets(top_db - _COARSE_DB):
            top_db -= _COARSE_DB
        between_db = np.arange(top_db, bottom_db, -_FINE_DB).tolist()
        for sinr_db in between_db[:_MOST_FINE_POINTS]:
            self._at(sinr_db)
        return sorted(self._points.values(), key=lambda one: one.sinr_db)

    def sweep_modes(self) -> list[ModeNeed]:
        forms, reach, needs = self._plan.forms, self._reach, []
        attempt = self._attempt if reach.heard and not self._courier.modelled else None
        for done, form in enumerate(forms):
            if attempt:
                self._meter.access.progress("modes", done, len(forms))
            reach_db = reach.low_db, reach.high_db
            needs.append(beta_modes.measure_mode(form, self.filtered_db, reach_db, attempt))
        return needs

    def _attempt(self, form: PacketFormat, snr_db: float) -> Point:
        plan, gain_db = self._plan, self._reach.gain_db(snr_db)
        most = proposal.fewest_packets(min(plan.target, beta_modes.TARGET))
        snr, clipped = self._over_noise({plan.sender: gain_db})
        delivered = self._courier.send_until_lost(plan.sender, plan.receiver, gain_db, form, most)
        sent = min(delivered + 1, most)
        return proposal.point(max(to_db(snr), NO_SIGNAL_DB), gain_db, sent, delivered, clipped)

    def _meets(self, sinr_db: float) -> bool:
        return self._at(sinr_db).delivery_low >= self._plan.target

    def _at(self, sinr_db: float) -> Point:
        """Measure at the gain nearest to this SINR, once."""
        gain_db = self._reach.gain_db(sinr_db + to_db(self.inr + 1))
        if gain_db not in self._points:
            done = len(self._points)
            self._meter.access.progress("packets", min(done, _USUAL_POINTS - 1), _USUAL_POINTS)
            self._points[gain_db] = self._measure(gain_db)
        return self._points[gain_db]

    def _measure(self, gain_db: float) -> Point:
        plan = self._plan
        snr, clipped = self._over_noise({plan.sender: gain_db})
        inr = self._over_noise(self.others_db)[0] if self.others_db else 0.0
        count = self._send({plan.sender: gain_db} | self.others_db)
        sinr_db = max(to_db(snr / (inr + 1)), NO_SIGNAL_DB)
        clipped |= count.clipped
        return proposal.point(sinr_db, gain_db, plan.packets, count.delivered, clipped)

    def _over_noise(self, gains_db: dict[int, float]) -> tuple[float, bool]:
        signal = self._meter.read(gains_db, [self._plan.receiver])[self._plan.receiver]
        return max(signal.power_mw, 0.0) / self._noise_mw, signal.clipped

    def _send(self, gains_db: dict[int, float]) -> Count:
        plan, rx = self._plan, self._plan.receiver
        link = {rx: plan.sender}
        if not self._courier.modelled:
            batches = _FEWEST_TIMINGS if self.others_db else 1
            return self._courier.send(gains_db, link, plan.packets, self._shifts, batches)[rx]
        # A state of the channel for each packet, as the bounds assume, while that stays quick.
        rounds = {rx: min(plan.packets, _MOST_MODELLED_ROUNDS)}
        return self._courier.draw(gains_db, link, plan.packets, self._meter.quiet.median, rounds)[
            rx
        ]

    def _set_interferer(self, node: int) -> None:
        own, other = self._reach, _Reach(self._meter, node, self._plan.receiver)
        inr_db = max(_INR_DB, own.low_db + _BELOW_DB)
        inr_db = max(min(inr_db, own.high_db - _ABOVE_DB, other.high_db), other.low_db)
        if not other.heard or other.high_db < _LEAST_INR_DB:
            why = "is too faint at the receiver; name a nearer one with --interferer"
        elif not _LEAST_INR_DB <= inr_db <= own.high_db - _ABOVE_DB:
            why = "would drown the link; choose a stronger --link, or raise tx_gain_db"
        else:
            self.others_db = {node: other.gain_db(inr_db)}
            self.inr = self._over_noise(self.others_db)[0]
            if not self._courier.modelled:
                self._align(node, other)
            return
        self.warnings.append(f"measured against noise, because node {self._name(node)} {why}")

    def _align(self, node: int, other: _Reach) -> None:
        """Put the interferer on the sender's carrier, so that β holds for any two oscillators."""
        rx, offsets = self._plan.receiver, []
        probe_db = max(_PROBE_SNR_DB, to_db(self.inr))
        for tx, reach in ((self._plan.sender, self._reach), (node, other)):
            counts = self._courier.send({tx: reach.gain_db(probe_db)}, {rx: tx}, _PROBE_PACKETS)
            if (offset := counts[rx].offset) is None:
                self.warnings.append(
                    f"node {self._name(tx)}: no packet of its arrived even alone, so the carriers "
                    "are not aligned and β may be 2 dB too low; run `sdrmaxlsp doctor`"
                )
                return
            offsets.append(offset)
        self._shifts = {node: offsets[0] - offsets[1]}


def _doubts(points: list[Point], plan: Plan, threshold_db: float | None) -> list[str]:
    """Why there is no proposal, or why it may be off."""
    if not points:
        return ["the receiver does not hear the sender; choose another --link, or raise the gains"]
    doubts, wanted = [], f"{100 * plan.target:g}%"
    met_db = [one.sinr_db for one in points if one.delivery_low >= plan.target]
    if not met_db:
        doubts.append(
            f"no SINR up to {points[-1].sinr_db:.1f} dB surely delivered {wanted}; choose a "
            "stronger --link, raise tx_gain_db or --packets, or look for outside interference"
        )
    elif met_db[0] != threshold_db:
        doubts.append(
            f"{wanted} was met at {met_db[0]:.1f} dB but not at every higher SINR; raise "
            "--packets, or look for outside interference"
        )
    elif len(met_db) == len(points):
        doubts.append(
            f"even the lowest SINR, {met_db[0]:.1f} dB, met the target, so β may be far too high; "
            "choose a longer --link, or add attenuation"
        )
    if clipped := sum(one.clipped for one in points):
        doubts.append(f"the receiver clipped at {clipped} of the points; lower rx_gain_db")
    return doubts
