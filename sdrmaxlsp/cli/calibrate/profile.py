"""``sdrmaxlsp calibrate profile``."""

from pathlib import Path
from typing import Any, Literal

import click

from sdrmaxlsp.cli import measuring
from sdrmaxlsp.cli import options as shared
from sdrmaxlsp.errors import InputError


@click.command("profile")
@click.argument("testbed", type=shared.FILE)
@click.option(
    "--out",
    type=shared.FILE,
    help="The profile.  [default: the testbed's calibration, else calibration.json]",
)
@click.option("--walk", type=shared.FILE, help="Fit the law to this walk, not to the survey.")
@click.option("--rss", type=shared.FILE, help="Also write the calibrated survey, for [sim] rss.")
@click.option(
    "--reference",
    type=(str, str, float),
    metavar="TX RX DBM",
    help="The true power at RX's input while TX sends. It ties the scale to dBm.",
)
@click.option(
    "--anchor",
    type=click.Choice(["noise", "law"]),
    default="noise",
    show_default=True,
    help="Assume equal noise floors, or a room that follows a power law.",
)
@click.option(
    "--gain-step-db", default=2.0, show_default=True, help="Measure TX gains this far apart."
)
@click.option(
    "--above-db", default=6.0, show_default=True, help="Measure up to this far above tx_gain_db."
)
@measuring.access_options
def command(
    testbed: Path,
    out: Path | None,
    walk: Path | None,
    rss: Path | None,
    reference: tuple[str, str, float] | None,
    anchor: Literal["noise", "law"],
    gain_step_db: float,
    above_db: float,
    yes: bool,
    as_json: bool,
    **given: Any,
) -> None:
    """Measure each radio's offsets and gain steps and the room's law, and save them for runs."""
    import msgspec

    from calibration.files.outputs import check_output, keep_copy
    from calibration.profile import read_profile, write_profile
    from sdrmaxlsp.cli.consent import confirm_transmit
    from sdrmaxlsp.jobs.calibrate.profile import Recipe, Reference, calibrate
    from sdrmaxlsp.jobs.survey import pairs as surveys
    from sdrmaxlsp.views.terminal import survey as survey_text

    lab = surveys.load_for_survey(testbed)
    recipe = Recipe(walk, reference and Reference(*reference), anchor, gain_step_db, above_db)
    recipe.check(lab)
    out = out or lab.calibration or Path("calibration.json")
    check_output(out, read_profile, "a calibration profile")
    if rss:
        surveys.check_survey_output(rss)
        if rss.resolve() == out.resolve():
            raise InputError(f"{rss}: --rss and --out name the same file; change one")
    confirm_transmit(lab, given["emulate"], yes)
    with measuring.with_progress(**given) as access:
        made = calibrate(lab, access, recipe)
    warnings = [*lab.notes, *made.warnings, *keep_copy(out)]
    write_profile(out, made.profile)
    if rss:
        warnings += keep_copy(rss)
        surveys.write_survey(rss, made.survey)
    if as_json:
        shared.print_json(
            msgspec.structs.asdict(made.profile) | {"out": str(out), "warnings": warnings}
        )
    else:
        survey_text.show_profile(made.profile, out, lab, access, warnings)
