"""``sdrmaxlsp.survey``."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sdrmaxlsp.calibration.files.outputs import together
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.caller import ask_to_transmit
from sdrmaxlsp.jobs.channels import joined, raised_floors
from sdrmaxlsp.jobs.functions import takes
from sdrmaxlsp.jobs.keywords import listed, optional_path
from sdrmaxlsp.jobs.survey import carry_guide, inputs, table
from sdrmaxlsp.jobs.survey.carry import Carry
from sdrmaxlsp.jobs.survey.carry_log import log_path
from sdrmaxlsp.jobs.survey.keywords import SurveyKeywords
from sdrmaxlsp.jobs.survey.meter import Access, Meter, on_each_channel, with_progress
from sdrmaxlsp.jobs.survey.over_time import BASELINE_REPEATS, Recording, Timetable, record
from sdrmaxlsp.jobs.survey.pairs import Survey, rounded, survey_warnings, take_survey
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.results import JobResult, Row, as_json
from sdrmaxlsp.testbed.channels import require_one_channel
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.opening import backend_of
from sdrmaxlsp.testbed.profile import load_profile
from sdrmaxlsp.testbed.save import check_savable

_COUNTS = "pairs", "heard", "under_floor", "not_measured", "ranged", "clipped"


@dataclass(frozen=True)
class Surveyed(JobResult):
    """The received power between all pairs of nodes. Its arrays are the first channel's."""

    pairs: Survey
    out: Path
    backend: str
    noise_dbfs: list[float]
    calibrated: bool
    recording: Recording | None
    saved: Path | None
    warnings: list[str]
    carried: carry_guide.Carried | None = None
    channels: dict[float, "Surveyed"] = field(default_factory=dict)
    """Each channel's own, if the testbed lists several."""

    @property
    def names(self) -> list[str]:
        return self.pairs.names

    @property
    def rss_dbm(self) -> Floats:
        """A row for each sender and a column for each receiver, with NaN under the floor."""
        return self.pairs.rss_dbm

    def to_dict(self) -> dict[str, Any]:
        pairs, names = self.pairs, self.names
        spreads_db = np.array([one.pairs.spread_db for one in self.channels.values() or [self]])
        spreads_db = spreads_db[np.isfinite(spreads_db)]
        plain: dict[str, Any] = as_json(
            {
                "out": str(self.out),
                "nodes": len(names),
                "pairs": len(names) * (len(names) - 1),
                "heard": int(pairs.heard.sum()),
                "under_floor": int(pairs.under_floor.sum()),
                "not_measured": int(pairs.unmeasured.sum()),
                "ranged": int(((pairs.lowered_db > 0) & ~pairs.clipped).sum()),
                "clipped": int(pairs.clipped.sum()),
                "spread_db": round(float(np.median(spreads_db)), 2) if spreads_db.size else 0.0,
                "noise_dbm": dict(zip(names, pairs.noise_dbm.round(2).tolist(), strict=True)),
                "noise_dbfs": dict(zip(names, self.noise_dbfs, strict=True)),
                "calibrated": self.calibrated,
                "backend": self.backend,
                "over_time": self.recording and self.recording.about,
                "carried": self.carried,
                "saved": self.saved and str(self.saved),
                "warnings": self.warnings,
            }
        )
        if parts := {hz: one.to_dict() for hz, one in self.channels.items()}:
            plain |= {key: sum(part[key] for part in parts.values()) for key in _COUNTS}
            own = *_COUNTS, "spread_db", "noise_dbm", "noise_dbfs"
            plain["channels"] = [
                {"frequency_hz": hz} | {key: part[key] for key in own} for hz, part in parts.items()
            ]
        return plain

    def rows(self) -> list[Row]:
        """One row for each ordered pair that was measured, on each channel."""
        if parts := self.channels.items():
            return [{"frequency_hz": hz} | row for hz, one in parts for row in one.rows()]
        keys, names = ("rss_dbm", "distance_m", "floor_dbm", "spread_db"), self.names
        return [
            {"tx": names[tx], "rx": names[rx]}
            | {key: rounded(getattr(self.pairs, key)[tx, rx]) for key in keys}
            for tx, rx in np.argwhere(self.pairs.heard | self.pairs.under_floor).tolist()
        ]

    def summary(self) -> str:
        counts = self.to_dict()
        heard, under, left_out = counts["heard"], counts["under_floor"], counts["not_measured"]
        rest = f", counting each of {len(self.channels)} channels" * bool(self.channels)
        rest += f", and left {left_out:,} unmeasured" * bool(left_out)
        return f"Heard {heard:,} of {heard + under:,} pairs{rest}"


@takes(SurveyKeywords)
def survey(given: SurveyKeywords) -> Surveyed:
    """Measure the received power between all pairs of nodes on each channel, into ``out``.

    With ``every`` and ``duration``, in seconds, go on measuring into ``over_time``. ``save`` names
    the files in the testbed. With ``carry``, it prompts before each move. Real
    radios transmit without any other question.
    """
    loaded = inputs.load_for_measuring(
        given.testbed, given.parameters, all_pairs=True, channels=True
    )
    if given.carry is not None:
        require_one_channel(loaded, "a carried survey")
    if (given.every, given.duration, given.over_time) != (None, None, None):
        require_one_channel(loaded, "a survey over time")
    home = check_savable(loaded) if given.save else None
    default = table.saved_survey_path(loaded, home.parent) if home else Path("rss.csv")
    path = optional_path(given.out) or default
    if given.carry is not None:
        return _carried(given, loaded, path, home)
    if given.pairs != "all":
        raise InputError("--pairs saves moves of carried radios; add --carry, or leave it out")
    ask_to_transmit(loaded, given.emulate)
    with with_progress(given) as access:
        backend, room = (
            backend_of(loaded, given.emulate),
            inputs.room_to_measure(loaded, given.emulate),
        )
        testbed = inputs.with_profile_if_any(room, optional_path(given.calibration), given.emulate)
        table.check_survey_output(path, backend)
        timetable = _timetable(
            given.every, given.duration, optional_path(given.over_time), path, list(testbed.index)
        )
        profile = load_profile(testbed) if testbed.calibration else None
        surveys, written = list[Survey](), list[str]()

        def measure(meter: Meter) -> Surveyed:
            pairs = take_survey(testbed, meter, repeats=BASELINE_REPEATS if timetable else None)
            doubts = [*survey_warnings(pairs, meter), *meter.finish()]
            surveys.append(pairs)
            if len(surveys) == len(testbed.channels_hz):  # Before a recording, which may be cut.
                with together(rescue=True):
                    written.extend(table.write_survey(path, surveys, room, backend, profile))
            if recording := record(meter, pairs, timetable) if timetable else None:
                doubts += recording.warnings + (meter.finish() if recording.about.complete else [])
            floors = list(meter.floors_dbfs.values())
            return Surveyed(pairs, path, backend, floors, meter.calibrated, recording, home, doubts)

        parts = on_each_channel(testbed, access, measure)
    first = parts[testbed.channels_hz[0]]
    floors = {hz: dict(zip(one.names, one.noise_dbfs, strict=True)) for hz, one in parts.items()}
    doubts = joined({hz: one.warnings for hz, one in parts.items()}) + raised_floors(floors)
    warnings = [*testbed.notes, *doubts, *written]
    if home:
        keys: dict[str, object] = {}
        if timetable and first.recording and first.recording.about.rounds:
            keys["sim.rss_over_time"] = timetable.path
        keys |= {"calibration": testbed.calibration} if given.calibration else {}
        warnings += table.save_survey(loaded, home, path, keys)
    channels = parts if len(parts) > 1 else {}
    return replace(first, warnings=list(dict.fromkeys(warnings)), channels=channels)


def _carried(given: SurveyKeywords, loaded: Testbed, path: Path, home: Path | None) -> Surveyed:
    """Only a finished survey is written to ``path``. Until then, its log holds the readings."""
    if (given.every, given.duration, given.over_time) != (None, None, None):
        raise InputError(
            "a survey over time needs a radio at every spot; leave out --carry, or --every, "
            "--duration and --over-time"
        )
    names = [name.strip() for one in listed(given.carry) for name in str(one).split(",")]
    access = Access(given.emulate, given.transport, given.seed, given.repeats)
    carry = Carry(loaded, names, optional_path(given.calibration), log_path(path), access)
    table.check_survey_output(path, carry.backend)
    moves_left = carry_guide.guide(carry, given.pairs, given.ask)
    pairs, noise_dbfs, about = carry_guide.sum_up(carry, moves_left)
    warnings, profile = carry.warnings, carry.profile
    if moves_left:
        path, home = carry.path, None
        warnings.append(f"stopped with {moves_left} moves to go; the same command resumes")
    else:
        warnings += survey_warnings(pairs, None)
        began = min(one.date for one in carry.log)
        with together(rescue=True):
            room = carry.as_stamped()
            warnings += table.write_survey(path, [pairs], room, carry.backend, profile, began)
    if home:
        keys = {"calibration": carry.radios.calibration} if given.calibration else {}
        warnings += table.save_survey(loaded, home, path, dict(keys))
    warnings = list(dict.fromkeys(warnings))
    return Surveyed(
        pairs, path, carry.backend, noise_dbfs, bool(profile), None, home, warnings, about
    )


def _timetable(
    every: float | None, duration: float | None, path: Path | None, out: Path, names: list[str]
) -> Timetable | None:
    if every is None and duration is None and path is None:
        return None
    if every is None or duration is None:
        raise InputError("a survey over time needs both --every and --duration, in seconds")
    timetable = Timetable(every, duration, path or out.with_name("rss_over_time.csv.gz"))
    if timetable.path.resolve() == out.resolve():
        raise InputError(f"{out}: --out and --over-time name the same file; change one")
    timetable.check(names)
    return timetable
