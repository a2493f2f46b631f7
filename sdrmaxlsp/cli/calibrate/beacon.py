"""``sdrmaxlsp calibrate beacon``."""

from __future__ import annotations

import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from sdrmaxlsp.cli import options as shared
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.caller import ask_to_transmit
from sdrmaxlsp.records.options import Reached
from sdrmaxlsp.text import in_mhz, printable, suggest

if TYPE_CHECKING:
    from sdrmaxlsp.testbed.opening import DeviceName, TransportName

_LOOK_S = 0.2


@click.command("beacon")
@click.argument("testbed", type=shared.FILE)
@click.argument("node")
@click.option(
    "--seconds", type=click.FloatRange(0, 600), default=20.0, show_default=True, help="How long."
)
@shared.options_of(Reached)
@shared.yes_option
def command(
    testbed: Path,
    node: str,
    seconds: float,
    emulate: DeviceName | None,
    transport: TransportName | None,
) -> None:
    """Transmit from NODE at its tx_gain_db, while you read a power meter for --reference.

    Of several channels, it uses the first.
    """
    from sdrmaxlsp.jobs.survey.inputs import load_for_measuring
    from sdrmaxlsp.testbed.opening import open_radios

    loaded = load_for_measuring(testbed, channels=True)
    where = f" at {in_mhz(loaded.channels_hz[:1])}" * (len(loaded.channels_hz) > 1)
    if (row := loaded.index.get(node)) is None:
        raise InputError(
            f"{loaded.label}: there is no node {node!r}; {suggest(node, loaded.index)}"
        )
    ask_to_transmit(loaded, emulate)
    with open_radios(loaded, transport=transport, emulate=emulate, nodes=[row]) as radios:
        gain_db = radios.infos[row].tx_gain_db
        click.echo(
            f"Node {printable(node)} transmits at gain {gain_db:g} dB for {seconds:g} s{where}."
        )
        end_s = time.monotonic() + seconds
        while (left_s := end_s - time.monotonic()) > 0:
            # Asking again shows at once if an agent has muted the node.
            radios.emit({row: gain_db})
            time.sleep(min(left_s, _LOOK_S))
        radios.emit({})
    click.echo("Muted.")
