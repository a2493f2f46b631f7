"""Makes a calibration profile: a survey, each node's gain steps, its offsets, and the law."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from sdrmaxlsp.backends import traits_of
from sdrmaxlsp.calibration.law.cautions import cautions
from sdrmaxlsp.calibration.law.fit import fit_path_loss
from sdrmaxlsp.calibration.offsets import (
    blend,
    reciprocity_groups,
    solve_against_law,
    solve_reciprocity,
)
from sdrmaxlsp.calibration.profile import (
    FORMAT,
    ONE_CHANNEL_FORMAT,
    Anchor,
    Law,
    NodeProfile,
    Point,
    Profile,
)
from sdrmaxlsp.controller.temperature import Temperatures
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.calibrate.evidence import check_evidence
from sdrmaxlsp.jobs.calibrate.gain_steps import measure_steps
from sdrmaxlsp.jobs.calibrate.walk import with_walk_gains
from sdrmaxlsp.jobs.calibrate.walk_file import WalkPoint, check_walk, read_walk
from sdrmaxlsp.jobs.channels import joined, naming, raised_floors
from sdrmaxlsp.jobs.keywords import check_choice
from sdrmaxlsp.jobs.survey.meter import CLEAR_SNR_DB, Access, Heard, Meter, on_each_channel
from sdrmaxlsp.jobs.survey.pairs import Survey, survey_warnings, take_survey
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.model.units import to_db
from sdrmaxlsp.radio.base import RadioInfo, driver_class
from sdrmaxlsp.radio.trim import Trim
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.opening import backend_of
from sdrmaxlsp.testbed.profile import SETTINGS
from sdrmaxlsp.testbed.survey_use import today
from sdrmaxlsp.text import in_mhz, some

MOST_RAISED_DB = 6.0
"""No radio is turned up further than this to meet the others. They come down instead."""

NOISE_ANCHOR_DB = 1.3
"""The assumed scatter of receivers: noise figures within ±2 dB, and antennas within ±1 dB."""

_LEAST_GAIN_SCATTER_DB = 0.5
_UNSURE_DB = 0.5
_LEAK_REPEATS = 12
_JITTER_SNR_DB = 15.0
"""A fainter leak varies by the noise, more than by the transmitter."""
_MOST_POINTS = 5000


class Reference(NamedTuple):
    """The true power at one node's input while another sends at its ``tx_gain_db``."""

    tx: str
    rx: str
    dbm: float


@dataclass(frozen=True)
class Recipe:
    """What goes into a profile."""

    walk: Path | None = None
    reference: Reference | None = None
    anchor: Anchor = "noise"
    gain_step_db: float = 2.0
    above_db: float = MOST_RAISED_DB
    noisy: Sequence[str] = ()
    """Nodes whose high noise floor is their own."""

    def check(self, testbed: Testbed) -> None:
        """Refuse what cannot work, before anything is transmitted."""
        check_choice("anchor", self.anchor, "noise", "law", "blend")
        for name in self.noisy:
            testbed.number_of(name, "--noisy")
        if not (0.1 <= self.gain_step_db <= 30 and 0 <= self.above_db <= 100):
            raise InputError("give --gain-step-db from 0.1 to 30, and --above-db from 0 to 100")
        if self.anchor != "noise":
            testbed.require_positions(f"--anchor {self.anchor}", "leave --anchor out")
        if self.anchor == "law" and len(testbed.nodes) < 5:
            raise InputError("--anchor law needs five nodes or more; leave it out")
        if reference := self.reference:
            for name in (reference.tx, reference.rx):
                testbed.number_of(name, "--reference")
            if reference.tx == reference.rx or not -150 <= reference.dbm <= 50:
                raise InputError(
                    "--reference takes a sender, another node and the dBm there, as: a b -52.5"
                )


@dataclass(frozen=True)
class Calibration:
    profile: Profile
    surveys: dict[float, Survey]
    """Each channel's, as calibrated radios would measure it."""
    warnings: list[str]

    @property
    def survey(self) -> Survey:
        return next(iter(self.surveys.values()))


def measure_radios(testbed: Testbed, access: Access, recipe: Recipe) -> "Measurements":
    """Measure all of the testbed's radios on each channel, whatever profile it has now."""
    walked, notes = read_walk(recipe.walk) if recipe.walk else ([], [])
    testbed, backend = replace(testbed, calibration=None), backend_of(testbed, access.emulate)
    if not traits_of(backend).real:
        testbed = with_walk_gains(testbed, walked)

    def measure(meter: Meter) -> Measured:
        if recipe.walk:
            hz = _walked_hz(testbed, walked)  # A walk is made on any one of the channels.
            infos = {
                name: msgspec.structs.replace(meter.infos[node], frequency_hz=hz)
                for name, node in testbed.index.items()
            }
            check_walk(recipe.walk, walked, infos, "walk again, into a new file")
        return _measure_channel(testbed, meter, recipe)

    return Measurements(testbed, backend, on_each_channel(testbed, access, measure), walked, notes)


def _walked_hz(testbed: Testbed, walked: Sequence[WalkPoint]) -> float:
    return min(testbed.channels_hz, key=lambda hz: sum(abs(hz - p.frequency_hz) for p in walked))


def _measure_channel(testbed: Testbed, meter: Meter, recipe: Recipe) -> "Measured":
    infos, progress = [meter.infos[node] for node in meter.nodes], meter.access.progress
    survey = take_survey(testbed, meter)
    warnings, trims = survey_warnings(survey, meter), []
    for node in meter.nodes:
        progress("gain steps", node, len(infos))
        heard_dbm = np.nan_to_num(survey.rss_dbm[node] - 1e3 * survey.clipped[node], nan=-1e4)
        heard_dbm[node] = -np.inf
        trim, notes = measure_steps(
            meter, node, int(heard_dbm.argmax()), recipe.gain_step_db, recipe.above_db
        )
        trims.append(trim)
        warnings += notes
    progress("gain steps", len(infos), len(infos))
    leaks = {
        node: meter.hear(node, [node], _LEAK_REPEATS)[node]
        for node in meter.nodes
        if driver_class(infos[node].driver).hears_itself
    }
    warnings += meter.finish()
    floors_db = np.array([to_db(meter.quiet.median[n]) - infos[n].rx_gain_db for n in meter.nodes])
    found = infos, trims, floors_db, meter.moved_db, meter.temperatures_c, survey
    return Measured(testbed, *found, warnings, leaks)


@dataclass(frozen=True)
class Measurements:
    """From each channel's corrections to one profile, with one law for all channels."""

    testbed: Testbed
    backend: str
    channels: Mapping[float, "Measured"]
    walked: Sequence[WalkPoint]
    notes: list[str]

    def solve(self, recipe: Recipe) -> Calibration:
        testbed, channels, tied_db = self.testbed, self.channels, None
        solved: dict[float, Corrected] = {}
        for channel_hz, measured in channels.items():
            with naming(testbed, channel_hz):
                solved[channel_hz] = measured.solve(recipe, tied_db)
            tied_db = solved[channel_hz].tied_db
        floors_db = {
            hz: dict(zip(testbed.index, one.floors_db.tolist(), strict=True))
            for hz, one in channels.items()
        }
        warnings = self.notes + joined({hz: one.warnings for hz, one in channels.items()})
        warnings += raised_floors(floors_db)
        if recipe.reference and len(channels) > 1:
            warnings.append(
                f"the reference ties {in_mhz(testbed.channels_hz[:1])} to true dBm; the other "
                "channels are taken to have the same noise"
            )
        if recipe.walk:
            hz = _walked_hz(testbed, self.walked)
            points = [channels[hz].walked(point, solved[hz].nodes) for point in self.walked]
        else:
            points = [point for one in solved.values() for point in _pairs(one.survey)]
        law = _law(points, warnings)
        scale_db = float(np.mean([one.scale_db for one in solved.values()]))
        profile = Profile(
            format=FORMAT if len(channels) > 1 else ONE_CHANNEL_FORMAT,
            date=today(),
            backend=self.backend,
            noise_dbm=round(testbed.channel.noise_dbm + scale_db, 6),
            absolute=recipe.reference is not None,
            anchor=recipe.anchor,
            nodes=[node for one in solved.values() for node in one.nodes],
            law=law,
            thresholds=law.thresholds() if law else None,
        )
        return Calibration(profile, {hz: one.survey for hz, one in solved.items()}, warnings)


class Corrected(NamedTuple):
    """One channel's part of a profile."""

    nodes: list[NodeProfile]
    survey: Survey
    scale_db: Floats
    """What is added to each node's readings."""
    tied_db: float
    """The part of that which comes from the reference."""


@dataclass
class Measured:
    """From a channel's readings on each node's own scale to one scale and data power for all."""

    testbed: Testbed
    infos: Sequence[RadioInfo]
    trims: Sequence[Trim]
    """Scales from the noise floors, and levels relative to each node's own data gain."""
    floors_db: Floats
    """In dBFS, less the RX gain."""
    moved_db: Mapping[int, float]
    temperatures_c: Temperatures
    survey: Survey
    warnings: list[str]
    leaks: Mapping[int, Heard] = field(default_factory=dict)
    """What each radio that can hear itself does. No room lies in that path."""

    def solve(self, recipe: Recipe, tied_db: float | None) -> Corrected:
        """``tied_db`` is what the reference gave, if it was read on another channel."""
        survey = self.survey
        errors_db = [
            [self._step_error_db(n, g) for g in row] for n, row in enumerate(survey.tx_gain_db)
        ]
        survey = survey.shifted(-np.array(errors_db))
        tx_db, rx_db, unsure_db = self._offsets(survey, recipe)
        tx_db = tx_db - self._common_level_db(tx_db)
        if recipe.reference and tied_db is None:
            tied_db = self._reference_db(survey.shifted(-rx_db), recipe.reference)
        scale_db = (tied_db or 0.0) - rx_db
        survey = survey.shifted(scale_db - tx_db[:, None])
        survey = replace(survey, noise_dbm=survey.noise_dbm + scale_db)
        full_scale_dbm = scale_db + [to_db(trim.full_scale_mw) for trim in self.trims]
        nodes = [
            self._node(
                node,
                full_scale_dbm,
                float(survey.noise_dbm[node]),
                float(tx_db[node]),
                unsure_db[node],
            )
            for node in range(len(self.infos))
        ]
        return Corrected(nodes, survey, scale_db, tied_db or 0.0)

    def _step_error_db(self, node: int, gain_db: float) -> float:
        info = self.infos[node]
        return self.trims[node].level_of(gain_db, info) - (gain_db - info.tx_gain_db)

    def _offsets(self, survey: Survey, recipe: Recipe) -> tuple[Floats, Floats, list[float | None]]:
        """What each node sends too much, what it reads too much on the scale of its noise floor,
        and the standard error of both."""
        clear_dbm = survey.clear_dbm(CLEAR_SNR_DB)
        main, *apart = reciprocity_groups(clear_dbm)
        if apart:
            names = some(
                survey.names[n] for group in [main, *apart][len(main) > 1 :] for n in group
            )
            self.warnings.append(
                f"node {names}: no pair that is heard well both ways joins it to the rest, so its "
                "TX offset against them is taken as zero; move it closer, or raise tx_gain_db"
            )
        found = solve_reciprocity(clear_dbm)
        models = [info.model for info in self.infos]
        check_evidence(survey.names, models, self.floors_db, found, self.moved_db, recipe.noisy)
        if (found.error_db or 0) > _UNSURE_DB:
            self.warnings.append(
                "the channel is not quite reciprocal, so offsets are unsure by "
                f"{found.error_db:.1f} dB; keep each node's two antennas alike and close together"
            )
        rx_db, anchor_db = blend(self._anchors(survey, found.terms_db, recipe))
        if len(set(models)) > 1 and recipe.anchor != "law":
            self.warnings.append(
                "radios of different makes are taken to have the same noise; each node's SNR "
                "is right, but its dBm are off by the difference"
            )
        errors_db = np.hypot(anchor_db, 0.0 if found.errors_db is None else found.errors_db)
        known = main if len(main) > 1 else []
        unsure_db = [
            round(db, 2) if n in known else None for n, db in enumerate(errors_db.tolist())
        ]
        return found.terms_db + rx_db, rx_db, unsure_db

    def _anchors(
        self, survey: Survey, terms_db: Floats, recipe: Recipe
    ) -> list[tuple[Floats, Floats | float]]:
        """Estimates of what each node reads too much, which reciprocity cannot give."""
        count, anchor = len(terms_db), recipe.anchor
        noisy = np.array([name in recipe.noisy for name in survey.names])
        # Of a receiver that is known to be noisy, the floor says only that it is at least usual.
        by_noise_db = np.hypot(NOISE_ANCHOR_DB, noisy * (self.floors_db - self.floors_db.min()))
        anchors: list[tuple[Floats, Floats | float]] = [(np.zeros(count), by_noise_db)]
        if anchor == "noise":
            return anchors
        alike = len({(info.model, info.tx_gain_db) for info in self.infos}) == 1
        if anchor == "blend" and alike and count > 2:
            # As the data sheet has it, the TX and the RX side are as likely to be what is off.
            scale_db = self.floors_db.mean() - self.floors_db
            scatter_db = max(float(np.std(terms_db + scale_db, ddof=1)) / 2, _LEAST_GAIN_SCATTER_DB)
            anchors.append(((scale_db - terms_db) / 2, scatter_db))
        shared = solve_against_law(survey.clear_dbm(CLEAR_SNR_DB), survey.distance_m)
        if shared is not None and shared.errors_db is not None:
            anchors.append((shared.terms_db - terms_db / 2, np.maximum(shared.errors_db, 0.01)))
        if anchor == "blend":
            return anchors
        if shared is None or shared.error_db is None:
            raise InputError(
                "--anchor law: these pairs cannot tell the nodes' offsets from the law's slope; "
                "add nodes at uneven distances, or leave it out"
            )
        if shared.error_db > _UNSURE_DB:
            self.warnings.append(
                f"the room scatters about its law, so offsets are unsure by {shared.error_db:.1f} "
                "dB; --anchor blend leans on the law only as far as it holds"
            )
        return anchors[-1:]

    def _common_level_db(self, tx_db: Floats) -> float:
        """The mean node's power, or less if some node cannot reach that."""
        reach_db = [
            tx_db[node]
            + trim.level_of(min(info.tx_gains.max_db, info.tx_gain_db + MOST_RAISED_DB), info)
            for node, (info, trim) in enumerate(zip(self.infos, self.trims, strict=True))
        ]
        level_db, names = min(float(min(reach_db)), 0.0), list(self.testbed.index)
        if level_db < -3:
            self.warnings.append(
                f"node {names[int(np.argmin(reach_db))]} is weak, so all others are turned down by "
                f"{-level_db:.0f} dB to match; check its TX antenna, or raise its tx_gain_db"
            )
        loud = [
            name
            for name, info, trim, own_db in zip(names, self.infos, self.trims, tx_db, strict=True)
            if own_db + trim.level_of(info.tx_gains.min_db, info) > level_db + _UNSURE_DB
        ]
        if loud:
            self.warnings.append(
                f"node {some(loud)}: louder than the others even at its lowest gain; fit an "
                "attenuator, and calibrate again"
            )
        return level_db

    def _reference_db(self, survey: Survey, reference: Reference) -> float:
        pair = self.testbed.index[reference.tx], self.testbed.index[reference.rx]
        if math.isnan(read_dbm := float(survey.clear_dbm(CLEAR_SNR_DB)[pair])):
            raise InputError(
                f"--reference: node {reference.rx} reads {reference.tx} too faintly, or clips; "
                "choose another pair, or change the attenuation"
            )
        return reference.dbm - read_dbm

    def _node(
        self,
        node: int,
        full_scale_dbm: Floats,
        noise_dbm: float,
        tx_db: float,
        unsure_db: float | None,
    ) -> NodeProfile:
        info, trim = self.infos[node], self.trims[node]
        at_no_gain_dbm = full_scale_dbm + [one.rx_gain_db for one in self.infos]
        alike = [one.model == info.model for one in self.infos]
        ends_c = self.temperatures_c.get(self.testbed.nodes[node].name)
        leak_dbm = jitter_db = None
        if leak := self.leaks.get(node):
            scale_db = float(full_scale_dbm[node]) - to_db(trim.full_scale_mw)
            leak_dbm = round(float(np.fmax(leak.rss_dbm, leak.floor_dbm)) + scale_db - tx_db, 2)
            if leak.rss_dbm - leak.floor_dbm > _JITTER_SNR_DB and not leak.clipped:
                jitter_db = round(leak.spread_db, 3)
        return NodeProfile(
            node=self.testbed.nodes[node].name,
            **{key: getattr(info, key) for key in SETTINGS},
            full_scale_dbm=round(float(full_scale_dbm[node]), 2),
            noise_dbm=round(noise_dbm, 2),
            tx_offset_db=round(tx_db, 2),
            rx_offset_db=round(float(at_no_gain_dbm[alike].mean() - at_no_gain_dbm[node]), 2),
            gains_db=trim.gains_db or (info.tx_gain_db,),
            levels_db=tuple(round(level_db + tx_db, 2) for level_db in trim.levels_db or (0.0,)),
            offset_error_db=unsure_db,
            position_m=self.testbed.nodes[node].position_m,
            temperature_c=round(sum(ends_c) / 2, 1) if ends_c else None,
            self_leakage_dbm=leak_dbm,
            gain_jitter_db=jitter_db,
        )

    def walked(self, point: WalkPoint, nodes: Sequence[NodeProfile]) -> Point:
        tx, rx = self.testbed.index[point.tx], self.testbed.index[point.rx]
        power_dbm = point.floor_dbm if point.rss_dbm is None else point.rss_dbm
        power_dbm += nodes[rx].full_scale_dbm - point.full_scale_dbm
        power_dbm -= nodes[tx].tx_offset_db + self._step_error_db(tx, point.keyed_gain_db)
        return Point(point.distance_m, round(power_dbm, 2), point.rss_dbm is None)


def _law(points: list[Point], warnings: list[str]) -> Law | None:
    try:
        if any(math.isnan(point.distance_m) for point in points):
            raise InputError("the nodes have no coordinates")
        fit = fit_path_loss(
            [p.distance_m for p in points],
            [p.rss_dbm for p in points],
            [p.censored for p in points],
        )
        if not 0.01 <= fit.alpha <= 12 or abs(fit.rss_1m_dbm) > 300:
            raise InputError(f"α = {fit.alpha:.2f} is no path loss; check the distances")
    except InputError as error:
        warnings.append(
            f"the profile holds no path-loss law: {error}. `sdrmaxlsp calibrate walk` "
            "measures one for --walk"
        )
        return None
    warnings += cautions(fit)
    figures = (round(value, 3) for value in (fit.alpha, fit.rss_1m_dbm, fit.sigma_db))
    alpha, rss_1m_dbm, sigma_db = figures
    shown = points[:: -(-len(points) // _MOST_POINTS)]
    return Law(alpha, rss_1m_dbm, sigma_db, fit.span_m, shown)


def _pairs(survey: Survey) -> list[Point]:
    used, hidden = (survey.heard & ~survey.clipped) | survey.under_floor, survey.under_floor
    power_dbm = np.where(hidden, survey.floor_dbm, survey.rss_dbm).round(2)
    columns = survey.distance_m.round(6)[used], power_dbm[used], hidden[used]
    return [Point(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]
