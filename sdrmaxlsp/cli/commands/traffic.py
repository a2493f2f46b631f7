"""``sdrmaxlsp traffic``."""

from typing import Any

import click

from sdrmaxlsp.cli import options as shared
from sdrmaxlsp.jobs.traffic.keywords import TrafficKeywords


@click.command()
@click.argument("testbed", type=shared.FILE, required=False)
@shared.options_of(TrafficKeywords, ("on_open",))
@shared.yes_option
@shared.json_option
def command(as_json: bool, **given: Any) -> None:
    """Carry packets for a number of slots, and report throughput, loss and delay.

    The packets are invented, or with --udp or --tun they hold your own programs' data. With no
    TESTBED, use a built-in simulated lab. Ctrl-C gives the result so far.
    """
    from sdrmaxlsp.jobs.traffic.api import traffic
    from sdrmaxlsp.views.terminal.traffic import print_traffic

    (shared.print_json if as_json else print_traffic)(traffic(**given))
