"""``sdrmaxlsp run``."""

from pathlib import Path
from typing import Any

import click

from sdrmaxlsp.cli import options as shared
from sdrmaxlsp.cli.measuring import calibration_option


@click.command()
@click.argument("testbed", type=shared.FILE, required=False)
@click.option(
    "--protocol",
    default="maxlsp",
    show_default=True,
    metavar="NAME|FILE.py",
    help="An installed protocol or baseline, or your own file.",
)
@shared.duplex_option
@shared.power_option
@click.option(
    "--constants",
    type=click.Choice(["proof", "tuned"]),
    help="[default: proof, unless the testbed holds tuned ones]",
)
@shared.set_option
@calibration_option
@shared.transport_option
@shared.emulate_option
@click.option("--slots", type=click.Choice(["barrier", "timed"]), help="[default: barrier]")
@click.option("--slot-s", type=float, help="The length of a timed slot, in seconds.")
@click.option("--every-slot", is_flag=True, help="Sense in silent slots too; jump over none.")
@click.option("--optimum/--no-optimum", default=True, help="Compare with the exact optimum.")
@click.option(
    "--optimum-seconds", type=float, default=30.0, show_default=True, help="Its time limit."
)
@click.option(
    "--packets", type=int, default=0, metavar="N", help="Then send N packets on each chosen link."
)
@click.option("--captures", default="", metavar="DIR", help="Keep each node's samples as SigMF.")
@shared.seed_option
@click.option(
    "--out",
    type=shared.FILE,
    metavar="DIR",
    help="Write the run record here.  [default: under runs/ for real radios, else none]",
)
@shared.yes_option
@shared.json_option
def command(
    testbed: Path | None,
    calibration: Path | None,
    slots: str | None,
    slot_s: float | None,
    out: Path | None,
    yes: bool,
    as_json: bool,
    **given: Any,
) -> None:
    """Schedule a testbed's links, and check the schedule on the air.

    With no TESTBED, use a built-in simulated lab.
    """
    from dataclasses import replace

    from sdrmaxlsp.cli.consent import confirm_transmit
    from sdrmaxlsp.jobs.run.recording import launch, recorder_for
    from sdrmaxlsp.model.options import check_table
    from sdrmaxlsp.records.result import RunOptions
    from sdrmaxlsp.testbed.file import load_testbed
    from sdrmaxlsp.views.terminal.live import LiveView
    from sdrmaxlsp.views.terminal.run import print_result

    options = check_table(given, RunOptions, lambda key: f"--{key.replace('_', '-')}")
    lab = load_testbed(testbed).with_control(slots=slots, slot_s=slot_s)
    if slot_s is not None and lab.control.slots != "timed":
        raise click.UsageError("barrier slots have no length; add --slots timed, or drop --slot-s")
    lab = replace(lab, calibration=calibration or lab.calibration)
    recorder = recorder_for(lab, options, out)
    confirm_transmit(lab, options.emulate, yes)
    result = launch(lab, options, recorder, [LiveView()])
    if as_json:
        shared.print_json(result)
    else:
        print_result(result)
