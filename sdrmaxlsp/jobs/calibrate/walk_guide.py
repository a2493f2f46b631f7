"""``sdrmaxlsp.walk``: tells the user where to carry the radio next, and fits the law."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import NormalDist, median

import msgspec

from sdrmaxlsp.calibration.files.outputs import check_output
from sdrmaxlsp.calibration.law.cautions import cautions
from sdrmaxlsp.calibration.law.fit import PathLossFit, fit_path_loss
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs import prompts
from sdrmaxlsp.jobs.calibrate.keywords import WalkKeywords
from sdrmaxlsp.jobs.calibrate.walk import Walk, remaining
from sdrmaxlsp.jobs.calibrate.walk_file import FURTHEST_M, NEAREST_M, WalkPoint
from sdrmaxlsp.jobs.caller import ask_to_transmit
from sdrmaxlsp.jobs.functions import takes
from sdrmaxlsp.jobs.keywords import listed
from sdrmaxlsp.jobs.survey.inputs import load_for_measuring
from sdrmaxlsp.jobs.survey.meter import Access
from sdrmaxlsp.results import JobResult, Row
from sdrmaxlsp.text import printable

_METRES = {"": 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}
_KEYS = "Enter measures. A number, as 2.3 or 230 cm, is the true distance. s skips, q stops."


class Walked(JobResult, msgspec.Struct, frozen=True):
    """The answer of ``calibrate walk``. ``--json`` prints these fields."""

    out: str
    tx: str
    rx: str
    points: list[Row]
    remaining_m: list[float]
    law: dict[str, float] | None
    warnings: list[str]
    alpha_interval: tuple[float, float] | None = None
    """95% confidence. It takes three points that were heard."""
    next_m: float | None = None
    """The distance at which one more spot would narrow that interval most."""

    def rows(self) -> list[Row]:
        """One for each point. ``rss_dbm`` is None under the floor."""
        return self.points

    def summary(self) -> str:
        return f"{len(self.points)} points are in {self.out}"


@takes(WalkKeywords)
def walk(given: WalkKeywords) -> Walked:
    """Measure power against distance with two radios, as ``calibrate walk``.

    It prompts before each point. Real radios transmit without any other question.
    """
    words = [word for one in listed(given.distances) for word in str(one).split(",")]
    planned_m = [_distance_m(word) for word in words]
    testbed, out = load_for_measuring(given.testbed, given.parameters), Path(given.out)
    access = Access(given.emulate, given.transport, given.seed, given.repeats)
    so_far = Walk(testbed, out, access, given.tx, given.rx)
    check_output(out, lambda _: None, "a walk")
    left_m = remaining(planned_m, so_far.points)
    if so_far.points:
        prompts.say(
            f"Resuming {out}: {len(so_far.points)} points are saved, and {len(left_m)} are to go."
        )
    if left_m:
        ask_to_transmit(testbed, given.emulate)
        if not given.ask:
            prompts.say(_KEYS)
        left_m = _guide(so_far, left_m, given.ask or prompts.ask)
    if not so_far.points:
        raise InputError("no point was measured; press Enter at each prompt, on a terminal")
    return _result(so_far, left_m)


def _result(walk: Walk, left_m: list[float]) -> Walked:
    points, warnings = walk.points, list(walk.warnings)
    law = interval = next_m = None
    try:
        fit = _fit(points)
        law = {key: round(getattr(fit, key), 3) for key in ("alpha", "rss_1m_dbm", "sigma_db")}
        warnings += cautions(fit)
        if found := fit.intervals()["alpha"]:
            interval = round(found[0], 3), round(found[1], 3)
            next_m = _most_telling_m(fit, points, left_m)
    except InputError as error:
        warnings.append(str(error))
    rows = [{"distance_m": point.distance_m, "rss_dbm": point.rss_dbm} for point in points]
    out = printable(str(walk.path))
    return Walked(out, walk.tx, walk.rx, rows, left_m, law, warnings, interval, next_m)


def _fit(points: Sequence[WalkPoint]) -> PathLossFit:
    return fit_path_loss(
        [point.distance_m for point in points],
        [point.floor_dbm if point.rss_dbm is None else point.rss_dbm for point in points],
        [point.rss_dbm is None for point in points],
    )


def _most_telling_m(fit: PathLossFit, points: Sequence[WalkPoint], left_m: list[float]) -> float:
    """Of the distances that the room is known to have. One counts as far as it will be heard."""
    floor_dbm = median(point.floor_dbm for point in points)
    scatter = NormalDist(0, max(fit.sigma_db, 1e-3))

    def gain(distance_m: float) -> float:
        heard = scatter.cdf(float(fit.mean_dbm(distance_m)) - floor_dbm)
        return heard * float(fit.alpha_narrowing(distance_m))

    return max(sorted({*left_m, *(point.distance_m for point in points)}), key=gain)


def _alpha_so_far(points: Sequence[WalkPoint]) -> str:
    try:
        fit = _fit(points)
    except InputError:
        return ""
    found = fit.intervals()["alpha"]
    return f"; so far α = {fit.alpha:.2f} ± {found[1] - fit.alpha:.2f}" if found else ""


def _distance_m(text: str) -> float:
    match = re.fullmatch(r"([0-9]+[.,]?[0-9]*|[.,][0-9]+)\s*([a-z]*)", text.strip().lower())
    if match and match[2] in _METRES:
        distance_m = round(float(match[1].replace(",", ".")) * _METRES[match[2]], 6)
        if NEAREST_M <= distance_m <= FURTHEST_M:
            return distance_m
    raise InputError(f"{text.strip()[:40]!r} is no distance; write one like 2.5 or 250 cm")


def _guide(walk: Walk, planned_m: list[float], ask: Callable[[str], str]) -> list[float]:
    """Prompt until the plan is done or the user stops, and return the distances left."""
    left_m = list(planned_m)
    who = f"Simulated node {walk.rx} moves to" if walk.simulated else f"Put node {walk.rx}"
    while left_m:
        answer = ask(f"{who} {left_m[0]:g} m from {walk.tx} > ").strip().lower()
        if answer in ("q", "quit"):
            break
        if answer in ("s", "skip"):
            del left_m[0]
            continue
        try:
            distance_m = _distance_m(answer) if answer else left_m[0]
        except InputError as error:
            prompts.say(f"  {error}")
            continue
        if (point := walk.measure(distance_m)) is None:
            prompts.say("  Clips at every gain, so it is not saved; move further away, or skip.")
            continue
        power = f"under {point.floor_dbm:.1f}" if point.rss_dbm is None else f"{point.rss_dbm:.1f}"
        prompts.say(f"  {distance_m:g} m: {power} dBm, saved{_alpha_so_far(walk.points)}")
        left_m = remaining(left_m, [point])
    return left_m
