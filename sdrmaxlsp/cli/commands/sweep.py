"""``sdrmaxlsp sweep``."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from sdrmaxlsp.cli import options as shared

F = TypeVar("F", bound=Callable[..., Any])


def _split(texts: tuple[str, ...]) -> list[str]:
    parts = [part.strip() for text in texts for part in text.split(",") if part.strip()]
    if texts and not parts:
        raise click.BadParameter("there is no value; give one, or several with commas between")
    return list(dict.fromkeys(parts))


def _axis(flag: str, name: str, kind: Any, text: str, metavar: str = "") -> Callable[[F], F]:
    """An option that takes several values, with commas between or by being repeated."""

    def parse(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> list[Any]:
        return [kind.convert(part, param, ctx) for part in _split(texts)]

    metavar = metavar or ",".join(getattr(kind, "choices", ()))
    return click.option(flag, name, multiple=True, callback=parse, metavar=metavar, help=text)


def _settings(
    ctx: click.Context, param: click.Parameter, pairs: tuple[str, ...]
) -> dict[str, list[str]]:
    texts: dict[str, tuple[str, ...]] = {}
    for key, _, values in (pair.partition("=") for pair in pairs):
        texts[key.strip()] = (*texts.get(key.strip(), ()), values)
    return {key: _split(values) for key, values in texts.items()}


@click.command()
@click.argument("testbeds", type=shared.FILE, nargs=-1)
@_axis(
    "--layout",
    "layout",
    click.Choice(["uniform", "clustered", "grid", "line", "d2d"]),
    "Generated layouts.  [default: uniform, if there is no testbed]",
)
@_axis("--links", "links", click.IntRange(1), "Numbers of links.  [default: 30; 50 for d2d]", "N,…")
@click.option("--draw", is_flag=True, help="Draw fresh links in each testbed for each seed.")
@_axis(
    "--protocol",
    "protocol",
    click.STRING,
    "[default: maxlsp; steady with --load]",
    "NAME|FILE.py,…",
)
@_axis("--duplex", "duplex", click.Choice(["half", "full"]), "[default: half]")
@_axis("--power", "power", click.Choice(["fixed", "adaptive"]), "[default: fixed]")
@_axis("--constants", "constants", click.Choice(["proof", "tuned"]), "For maxlsp.")
@click.option(
    "--set",
    "parameters",
    multiple=True,
    callback=_settings,
    metavar="[SCOPE.]KEY=VALUE,…",
    help="Values of a setting. SCOPE is a protocol, layout, channel, sim, radio or control.",
)
@_axis("--load", "load", click.FLOAT, "Carry traffic, at these shares of capacity.", "X,…")
@click.option("--duration", type=int, metavar="N", help="Slots of traffic.  [default: 10000]")
@click.option("--arrivals", metavar="KIND|FILE", help="As for traffic.  [default: poisson]")
@click.option("--burst", type=float, help="As for traffic.")
@click.option("--queue-limit", type=int, metavar="N", help="As for traffic.")
@click.option("--hold", type=int, metavar="N", help="As for traffic.")
@click.option("--seeds", type=click.IntRange(1, 2**31), default=10, help="How many.  [default: 10]")
@click.option("--first-seed", type=click.IntRange(0, 2**62), default=0, metavar="N")
@click.option("--out", type=shared.FILE, default="sweep", show_default=True, metavar="DIR")
@click.option("--jobs", type=click.IntRange(1, 1024), help="Processes.  [default: one per core]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
@shared.calibration_option
@click.option(
    "--packets", type=int, default=0, metavar="N", help="Send N packets on each chosen link."
)
@click.option("--outage-s", type=float, help="How long to watch the chosen links.")
@shared.transport_option
@shared.emulate_option
@click.option("--every-slot", is_flag=True, help="Sense in silent slots too; jump over none.")
@click.option("--optimum/--no-optimum", default=True, help="Compare with the exact optimum.")
@click.option("--optimum-seconds", type=float, default=30.0, help="Its limit.  [default: 30]")
@click.option("--plot/--no-plot", default=True, help="Draw the comparison.")
@shared.yes_option
@shared.json_option
def command(
    testbeds: tuple[Path, ...], out: Path, plot: bool, yes: bool, as_json: bool, **given: Any
) -> None:
    """Run every combination of layouts, protocols, variants, settings and seeds.

    Runs that --out already holds are not repeated, so the same command resumes a sweep.
    """
    from sdrmaxlsp.cli.consent import confirm_transmit
    from sdrmaxlsp.jobs.sweep.api import carry_out, plan
    from sdrmaxlsp.views.terminal.sweep import print_sweep

    planned = plan(testbeds, **given)
    for testbed in planned.testbeds_on_air():
        confirm_transmit(testbed, given["emulate"], yes)
    (shared.print_json if as_json else print_sweep)(carry_out(planned, out, plot))
