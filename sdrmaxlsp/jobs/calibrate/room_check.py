"""Gathers what `calibration.model_check` needs, from the air or from saved surveys."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from sdrmaxlsp.calibration import model_check
from sdrmaxlsp.calibration.detection_check import Keyings, check_detection
from sdrmaxlsp.calibration.files.outputs import check_new
from sdrmaxlsp.calibration.model_check import Finding, Room
from sdrmaxlsp.calibration.threshold_table import ThresholdTable
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.calibrate.keywords import CheckKeywords
from sdrmaxlsp.jobs.caller import ask_to_transmit
from sdrmaxlsp.jobs.functions import takes
from sdrmaxlsp.jobs.keywords import optional_path
from sdrmaxlsp.jobs.survey import inputs
from sdrmaxlsp.jobs.survey.matrix import in_dbm
from sdrmaxlsp.jobs.survey.meter import Access, Meter, open_meter, with_progress
from sdrmaxlsp.jobs.survey.pairs import Survey, distances_m, survey_warnings, take_survey
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.model.units import to_db
from sdrmaxlsp.results import JobResult, Row
from sdrmaxlsp.testbed.channels import read_rooms
from sdrmaxlsp.testbed.definition import SimSettings, Testbed
from sdrmaxlsp.testbed.places import Places
from sdrmaxlsp.testbed.profile import load_profile
from sdrmaxlsp.testbed.rows import RowReader
from sdrmaxlsp.testbed.stamp import read_stamp
from sdrmaxlsp.testbed.survey_use import require_surveyed_channels, survey_doubts
from sdrmaxlsp.testbed.thresholds import thresholds_of
from sdrmaxlsp.testbed.unmeasured import require_whole

_MOST_RECEIVERS = 16
_KEYINGS = 5
_UNDER_CLIPPING_DB = 6.0
"""Two equal senders add 3 dB, and their sum must not clip."""

Findings = dict[str, Finding]


class Promise(NamedTuple):
    """The thresholds to try, and the share of senders that they should hear."""

    table: ThresholdTable
    detection: float


class Checked(JobResult, msgspec.Struct, frozen=True):
    """The answer of ``calibrate check``. Each property has ``holds``, ``summary`` and figures."""

    path_loss: Row
    reciprocity: Row
    additivity: Row
    drift: Row
    warnings: list[str]
    thresholds: Row = {}

    def rows(self) -> list[Row]:
        """One for each property. ``holds`` is None if it was not tested."""
        return [
            {"property": name, "holds": found["holds"], "summary": found["summary"]}
            for name, found in self.to_dict().items()
            if name != "warnings"
        ]

    def summary(self) -> str:
        tested = [row["holds"] for row in self.rows() if row["holds"] is not None]
        return f"The room has {sum(tested)} of the {len(tested)} properties that were tested"


@takes(CheckKeywords)
def check(given: CheckKeywords) -> Checked:
    """Test the thresholds, and how well the room obeys the model, as ``calibrate check``.

    Without ``survey``, real radios transmit without a question.
    """
    loaded = inputs.load_for_measuring(given.testbed, given.parameters, all_pairs=True)
    if loaded.survey and loaded.survey.surveyed and loaded.survey.moved_m:
        # Its powers belong to other distances than the nodes now have.
        loaded = replace(loaded, thresholds=None)
    room = inputs.room_to_measure(loaded, given.emulate)
    testbed = inputs.with_profile_if_any(room, optional_path(given.calibration), given.emulate)
    stated = replace(testbed, nodes=loaded.nodes)  # without the gains that emulation chose
    earlier_dbm, notes = read_survey(stated, Path(given.against)) if given.against else (None, [])
    if plot := optional_path(given.plot):
        check_new(plot, given.force, picture=True)
    promise, unpromised = None, {}
    try:
        testbed.require_positions("a threshold for a distance")
        promise = Promise(thresholds_of(testbed, bool(given.emulate)), given.detection)
    except InputError as error:
        if plot:
            raise
        unpromised = {"thresholds": Finding(None, str(error))}
    if promise:
        promise.table.at(1.0, promise.detection)  # It refuses a share that the table lacks.
    if given.survey:
        rss_dbm, warnings = read_survey(stated, Path(given.survey))
        findings = check_saved(testbed, rss_dbm, earlier_dbm, promise)
    else:
        ask_to_transmit(testbed, given.emulate)
        with with_progress(given) as access:
            findings, warnings = check_on_air(testbed, access, earlier_dbm, promise)
    parts = {
        name: {"holds": found.holds, "summary": found.summary, **found.figures}
        for name, found in (findings | unpromised).items()
    }
    result = Checked(**parts, warnings=list(dict.fromkeys([*testbed.notes, *notes, *warnings])))
    if plot:
        result.save_plot(plot, given.width)
    return result


def read_survey(testbed: Testbed, path: Path) -> tuple[Floats, list[str]]:
    """A saved matrix in dBm, with NaN for the unheard, and the reader's notes."""
    reader = RowReader(Path(), Places(testbed.label))
    reader.file(str(path), "survey")
    sim = SimSettings(rss=str(path))
    power_mw, _, table = read_rooms(reader, sim, testbed.index, testbed.radio)
    require_whole(power_mw, list(testbed.index), str(path), table.surveyed)
    stamp = read_stamp(table, testbed.nodes, str(path))
    require_surveyed_channels(testbed, stamp)
    profile = load_profile(testbed) if testbed.calibration else None
    doubts = survey_doubts(testbed, stamp, profile, live=True)
    return in_dbm(power_mw), [*reader.notes, *(f"{path} may be stale: {text}" for text in doubts)]


def check_saved(
    testbed: Testbed, rss_dbm: Floats, earlier_dbm: Floats | None, promise: Promise | None = None
) -> Findings:
    """All that can be checked without transmitting."""
    untested = Finding(None, "it takes radios; leave out --survey")
    found = _findings(testbed, rss_dbm, None, untested, earlier_dbm, rss_dbm)
    if promise:
        heard = np.isfinite(rss_dbm)
        # A node that is in no pair was more likely off than out of range.
        missing_dbm = np.where(np.outer(heard.any(axis=1), heard.any(axis=0)), -np.inf, np.nan)
        keyings = Keyings(np.where(heard, rss_dbm, missing_dbm)[None])
        found["thresholds"] = _kept(testbed, promise, keyings)
    return found


def check_on_air(
    testbed: Testbed, access: Access, earlier_dbm: Floats | None, promise: Promise | None = None
) -> tuple[Findings, list[str]]:
    """Survey and send in twos. Without an earlier survey, survey once more for the drift."""
    with open_meter(testbed, access) as meter:
        first = last = take_survey(testbed, meter)
        warnings = survey_warnings(first, meter)
        additivity = model_check.check_additivity(_sum_errors_db(meter, first))
        kept = {"thresholds": _kept(testbed, promise, _key_each(meter))} if promise else {}
        if earlier_dbm is None:
            earlier_dbm, last = first.rss_dbm, take_survey(testbed, meter, "second survey")
        warnings += meter.finish()
    floor_dbm = float(np.nanmedian(first.floor_dbm))
    found = _findings(testbed, first.rss_dbm, floor_dbm, additivity, earlier_dbm, last.rss_dbm)
    return found | kept, warnings


def _key_each(meter: Meter) -> Keyings:
    """Single readings, as protocols take them. A sender turns down only to spare an input."""
    count = len(meter.nodes)
    signal_dbm, floor_dbm = np.full((_KEYINGS, count, count), np.nan), np.zeros((count, count))
    clipped = np.zeros((count, count), bool)
    for tx in meter.nodes:
        trim, info = meter.trims[tx], meter.infos[tx]
        gain_db = trim.gain_for(min(meter.safe_level_db(tx), 0.0), info)
        sent_db = min(trim.level_of(gain_db, info) - trim.level_of(trim.gain_for(0, info), info), 0)
        for matrix_dbm in signal_dbm:
            for rx, read in meter.read(
                {tx: gain_db}, [n for n in meter.nodes if n != tx], 1
            ).items():
                sensor = meter.sensors[rx]
                floor_dbm[tx, rx] = to_db(max(sensor.floor_mw - sensor.noise_mw, 1e-30)) - sent_db
                matrix_dbm[tx, rx] = (
                    to_db(read.power_mw) - sent_db if read.power_mw > 0 else -np.inf
                )
                clipped[tx, rx] |= read.clipped
        meter.access.progress("thresholds", tx + 1, count)
    return Keyings(signal_dbm, floor_dbm, clipped)


def _kept(testbed: Testbed, promise: Promise, keyings: Keyings) -> Finding:
    room = Room(list(testbed.index), distances_m(testbed), testbed.channel.noise_dbm)
    found = check_detection(room, promise.table, promise.detection, keyings)
    same = _fitted_here(testbed, room)
    summary = f"{found.summary}. They are from {promise.table.source}"
    if same and found.holds:
        summary += ", made at these very spots; move the radios to try them on new ones"
    figures = {"source": promise.table.source, "same_spots": same}
    return Finding(found.holds, summary, figures | found.figures)


def _fitted_here(testbed: Testbed, room: Room) -> bool:
    """Thresholds that meet the pairs which they were fitted to look better than they are."""
    law = load_profile(testbed).law if testbed.calibration else None
    if law is None:
        return testbed.thresholds is not None
    then_m = np.round([point.distance_m for point in law.points], 3)
    return bool(np.isin(then_m, room.distance_m.round(6).round(3)).mean() > 0.9)


def _findings(
    testbed: Testbed,
    rss_dbm: Floats,
    floor_dbm: float | None,
    additivity: Finding,
    before_dbm: Floats | None,
    after_dbm: Floats,
) -> Findings:
    room = Room(list(testbed.index), distances_m(testbed), testbed.channel.noise_dbm)
    drift = Finding(None, "it takes two surveys; name the earlier with --against")
    if before_dbm is not None:
        drift = model_check.check_drift(room, before_dbm, after_dbm)
    return {
        "path_loss": model_check.check_path_loss(room, rss_dbm, floor_dbm),
        "reciprocity": model_check.check_reciprocity(room, rss_dbm),
        "additivity": additivity,
        "drift": drift,
    }


def _sum_errors_db(meter: Meter, survey: Survey) -> dict[str, float]:
    """At each receiver, its two loudest senders together against the sum of each alone.

    They are levelled first, since a sum that one of them dominates would prove nothing.
    """
    clear_dbm = np.nan_to_num(survey.clear_dbm(model_check.LOST_DB), nan=-np.inf)
    able = np.flatnonzero(np.isfinite(clear_dbm).sum(axis=0) >= 2).tolist()
    chosen = able[:: max(-(-len(able) // _MOST_RECEIVERS), 1)]
    errors_db = {}
    for done, node in enumerate(chosen, 1):
        senders = np.argsort(clear_dbm[:, node])[-2:].tolist()
        clips_at_dbm = to_db(meter.infos[node].clip_power * meter.trims[node].full_scale_mw)
        wanted_dbm = min(
            clips_at_dbm - _UNDER_CLIPPING_DB,
            *(clear_dbm[tx, node] + min(meter.safe_level_db(tx), 0.0) for tx in senders),
        )
        gains_db = {
            tx: meter.trims[tx].gain_for(float(wanted_dbm - clear_dbm[tx, node]), meter.infos[tx])
            for tx in senders
        }
        one, both, other = (
            meter.read({tx: gains_db[tx] for tx in keyed}, [node])[node]
            for keyed in (senders[:1], senders, senders[1:])
        )
        if not (one.clipped or both.clipped or other.clipped):
            error_db = to_db(both.power_mw) - to_db(one.power_mw + other.power_mw)
            errors_db[survey.names[node]] = float(np.clip(np.nan_to_num(error_db), -99, 99))
        meter.access.progress("sums", done, len(chosen))
    return errors_db
