"""``sdrmaxlsp sweep``."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from sdrmaxlsp.cli import options as shared
from sdrmaxlsp.jobs.declared import Option, declared
from sdrmaxlsp.jobs.sweep.keywords import SweepKeywords


def _split(texts: tuple[str, ...]) -> list[str]:
    parts = [part.strip() for text in texts for part in text.split(",") if part.strip()]
    if texts and not parts:
        raise click.BadParameter("there is no value; give one, or several with commas between")
    return list(dict.fromkeys(parts))


def _axis(option: Option) -> dict[str, Any]:
    """An option that takes several values, with commas between or by being repeated."""
    plain = shared.arguments(option)
    kind = click.types.convert_type(plain["type"])

    def parse(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> list[Any]:
        return [kind.convert(part, param, ctx) for part in _split(texts)]

    metavar = ",".join(option.choices) or f"{plain['metavar']},…"
    return {"type": str, "multiple": True, "default": (), "callback": parse, "metavar": metavar}


def _settings(
    ctx: click.Context, param: click.Parameter, pairs: tuple[str, ...]
) -> dict[str, list[str]]:
    texts: dict[str, tuple[str, ...]] = {}
    for key, _, values in (pair.partition("=") for pair in pairs):
        texts[key.strip()] = (*texts.get(key.strip(), ()), values)
    return {key: _split(values) for key, values in texts.items()}


_AXES = {
    name: _axis(option)
    for name, option in declared(SweepKeywords).items()
    if Iterable in option.generics
}


@click.command()
@click.argument("testbeds", type=shared.FILE, nargs=-1)
@shared.options_of(
    SweepKeywords,
    parameters={"callback": _settings},
    jobs={"type": click.IntRange(1, 1024)},
    **_AXES,
)
@click.option(
    "--yes", is_flag=True, help="Do not ask before transmitting, or before --again runs code."
)
@shared.json_option
def command(testbeds: tuple[Path, ...], as_json: bool, **given: Any) -> None:
    """Run every combination of layouts, protocols, variants, settings and seeds.

    Runs that --out already holds are not repeated, so the same command resumes a sweep.
    """
    from sdrmaxlsp.jobs.sweep.api import sweep
    from sdrmaxlsp.views.terminal.sweep import print_sweep

    (shared.print_json if as_json else print_sweep)(sweep(testbeds, **given))
