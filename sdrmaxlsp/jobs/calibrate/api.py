"""``sdrmaxlsp.calibrate``."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import msgspec

from sdrmaxlsp.backends import TWIN, traits_of
from sdrmaxlsp.calibration.files.outputs import check_output, keep_copy, together
from sdrmaxlsp.calibration.profile import Profile, read_profile, write_profile
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.calibrate.keywords import ProfileKeywords
from sdrmaxlsp.jobs.calibrate.profile import Recipe, Reference, measure_radios
from sdrmaxlsp.jobs.caller import ask_to_transmit
from sdrmaxlsp.jobs.functions import takes
from sdrmaxlsp.jobs.keywords import listed, optional_path
from sdrmaxlsp.jobs.survey import inputs, table
from sdrmaxlsp.jobs.survey.meter import with_progress
from sdrmaxlsp.jobs.survey.pairs import Survey
from sdrmaxlsp.results import JobResult, Row, as_json
from sdrmaxlsp.testbed.opening import backend_of
from sdrmaxlsp.testbed.save import check_savable


@dataclass(frozen=True)
class Calibrated(JobResult):
    """Each radio's corrections, the room's law, and the survey on their scale."""

    profile: Profile
    pairs: Survey
    """On the first channel."""
    out: Path
    rss: Path | None
    saved: Path | None
    warnings: list[str]
    channels: dict[float, Survey] = field(default_factory=dict)
    """Each channel's, if the testbed lists several."""

    def to_dict(self) -> dict[str, Any]:
        paths = {key: getattr(self, key) for key in ("out", "rss", "saved")}
        plain: dict[str, Any] = as_json(
            msgspec.structs.asdict(self.profile)
            | {key: path and str(path) for key, path in paths.items()}
            | {"warnings": self.warnings}
        )
        return plain

    def rows(self) -> list[Row]:
        """One row for each node, on each channel."""
        nodes = self.to_dict()["nodes"]
        return [{k: v for k, v in node.items() if not isinstance(v, list)} for node in nodes]

    def summary(self) -> str:
        law = self.profile.law
        found = f"α = {law.alpha:.2f}, {law.rss_1m_dbm:.1f} dBm at 1 m" if law else "no law"
        where = f" on {len(self.channels)} channels" * bool(self.channels)
        return f"Profile of {len(self.pairs.names)} {self.profile.backend} radios{where}: {found}"


@takes(ProfileKeywords)
def calibrate(given: ProfileKeywords) -> Calibrated:
    """Measure each radio's offsets and gain steps and the room's law, as ``calibrate profile``.

    ``save`` also writes the survey, and names both files in the testbed. Real radios transmit
    without a question. Raises ``RunFault``, and writes nothing, if the readings contradict
    one another.
    """
    loaded = inputs.load_for_measuring(
        given.testbed, given.parameters, all_pairs=True, channels=True
    )
    if given.emulate == TWIN:
        raise InputError("a twin's radios have no errors to find; emulate the make of radio")
    home = check_savable(loaded) if given.save else None
    tied = Reference(*given.reference) if given.reference else None
    recipe = Recipe(
        optional_path(given.walk),
        tied,
        given.anchor,
        given.gain_step_db,
        given.above_db,
        listed(given.noisy),
    )
    recipe.check(loaded)
    folder = home.parent if home else Path()
    path = optional_path(given.out) or loaded.calibration or folder / "calibration.json"
    rss_path = optional_path(given.rss) or (home and table.saved_survey_path(loaded, folder))
    ask_to_transmit(loaded, given.emulate)
    with with_progress(given) as access:
        backend = backend_of(loaded, given.emulate)
        _check_outputs(path, rss_path, backend)
        room = inputs.room_to_measure(replace(loaded, calibration=None), given.emulate)
        made = measure_radios(room, access, recipe).solve(recipe)
    with together(rescue=True):
        warnings = [*room.notes, *made.warnings, *keep_copy(path)]
        write_profile(path, made.profile)
        if rss_path:
            surveys = list(made.surveys.values())
            warnings += table.write_survey(rss_path, surveys, room, backend, made.profile)
        if home and rss_path:
            warnings += table.save_survey(loaded, home, rss_path, {"calibration": path})
    channels = made.surveys if len(made.surveys) > 1 else {}
    return Calibrated(made.profile, made.survey, path, rss_path, home, warnings, channels)


def _check_outputs(path: Path, rss: Path | None, backend: str) -> None:
    check_output(path, read_profile, "a calibration profile")
    earlier = read_profile(path) if path.exists() and path.stat().st_size else None
    if earlier and traits_of(earlier.backend).real and not traits_of(backend).real:
        raise InputError(
            f"{path} is a profile of real radios, and a rehearsal must not take its place; "
            "give another --out, or rehearse in a folder of its own"
        )
    if rss:
        table.check_survey_output(rss, backend)
        if rss.resolve() == path.resolve():
            raise InputError(f"{rss}: --rss and --out name the same file; change one")
