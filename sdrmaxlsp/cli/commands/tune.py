"""``sdrmaxlsp tune``."""

from pathlib import Path
from typing import Any

import click

from sdrmaxlsp.cli import options as shared


@click.command()
@click.argument("testbed", type=shared.FILE)
@click.option(
    "--target",
    default="0.95",
    show_default=True,
    callback=shared.parse_probability,
    metavar="P",
    help="The wanted chance that a schedule is wholly feasible.",
)
@shared.duplex_option
@shared.power_option
@click.option(
    "--runs",
    type=click.IntRange(20, 100_000),
    default=200,
    show_default=True,
    metavar="N",
    help="How many fresh seeds to check on.",
)
@click.option("--save", is_flag=True, help="Keep the constants in the testbed, as [tuned].")
@shared.seed_option
@shared.json_option
def command(
    testbed: Path, target: float, runs: int, save: bool, seed: int, as_json: bool, **variant: Any
) -> None:
    """Find the constants that give the most links in this room.

    This runs on the testbed's simulated twin. No radio is opened.
    """
    import msgspec

    from sdrmaxlsp.jobs.run.experiment import execute
    from sdrmaxlsp.jobs.tune import verdict
    from sdrmaxlsp.jobs.tune.search import Search
    from sdrmaxlsp.records.result import RunOptions
    from sdrmaxlsp.testbed.definition import Tuned
    from sdrmaxlsp.testbed.file import load_testbed
    from sdrmaxlsp.testbed.profile import with_profile
    from sdrmaxlsp.testbed.save import check_savable, save_keys
    from sdrmaxlsp.views.terminal.run import make_console
    from sdrmaxlsp.views.terminal.tune import print_tuning

    lab = with_profile(load_testbed(testbed))
    if save:
        check_savable(lab)
    search = Search.on(lab, RunOptions(**variant), execute, seed)
    with make_console(stderr=True).status("screening constants") as status:
        search.on_run = lambda done: status.update(f"checking on fresh seeds: {done} runs")
        tuning = verdict.tune(lab, search, target, runs)
    if save and tuning.reached and lab.path:
        found = tuning.tuned
        pair = found.separation, found.affectance_budget
        tuned = Tuned(*pair, target, layout=lab.layout_digest, **variant)
        save_keys(lab.path, {"tuned": msgspec.structs.asdict(tuned)})
        tuning = msgspec.structs.replace(tuning, saved=str(lab.path))
    elif save:
        tuning.warnings.append("nothing was saved")
    if as_json:
        shared.print_json(tuning)
    else:
        print_tuning(tuning)
