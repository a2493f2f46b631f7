"""``sdrmaxlsp calibrate``: a group whose subcommands live in `sdrmaxlsp.cli.calibrate`."""

import click

from sdrmaxlsp.cli import calibrate
from sdrmaxlsp.cli.main import LazyGroup


@click.group("calibrate", cls=LazyGroup, package=calibrate)
def command() -> None:
    """Turn measurements into a path-loss law, thresholds and a profile."""
