"""``sdrmaxlsp traffic``."""

from pathlib import Path
from typing import Any

import click

from sdrmaxlsp.cli import options as shared
from sdrmaxlsp.cli.commands import run

_NOT_FROM_RUN = {"protocol", "packets", "outage_s", "optimum", "optimum_seconds"}


@click.command()
@click.option(
    "--protocol",
    default="steady",
    show_default=True,
    metavar="NAME|FILE.py",
    help="steady, tdma, aloha, queue-csma, max-weight, lqf, any protocol of `run`, or your own.",
)
@click.option("--rate", type=float, metavar="R", help="Packets a slot for each link.")
@click.option(
    "--load",
    type=float,
    metavar="X",
    help="The share of capacity.  [default: the links' rates, else 0.5]",
)
@click.option("--duration", type=int, default=10_000, show_default=True, metavar="N", help="Slots.")
@click.option(
    "--arrivals",
    default="poisson",
    show_default=True,
    metavar="KIND|FILE",
    help="poisson, periodic, bursty, saturated, or a table of slot,link.",
)
@click.option(
    "--burst", type=float, default=10.0, show_default=True, help="Packets in a mean burst."
)
@click.option(
    "--queue-limit", type=int, default=1000, show_default=True, help="Packets that a queue holds."
)
@click.option(
    "--hold", type=int, metavar="N", help="Data slots after each run of a protocol of `run`."
)
@click.option("--optimum/--no-optimum", default=True, help="Work out the exact capacity.")
@click.option(
    "--optimum-seconds", type=float, default=30.0, show_default=True, help="Its time limit."
)
def command(testbed: Path | None, out: Path | None, yes: bool, as_json: bool, **given: Any) -> None:
    """Carry packets for a number of slots, and report throughput, loss and delay.

    With no TESTBED, use a built-in simulated lab. Ctrl-C gives the result so far.
    """
    from sdrmaxlsp.cli.consent import confirm_transmit
    from sdrmaxlsp.jobs.inputs import as_option
    from sdrmaxlsp.jobs.traffic.api import prepare_traffic, traffic
    from sdrmaxlsp.views.terminal.traffic import print_traffic

    lab, options, _ = prepare_traffic(testbed, given, as_option)
    confirm_transmit(lab, options.emulate, yes)
    result = traffic(lab, out=out, **given)
    (shared.print_json if as_json else print_traffic)(result)


command.params += [param for param in run.command.params if param.name not in _NOT_FROM_RUN]
