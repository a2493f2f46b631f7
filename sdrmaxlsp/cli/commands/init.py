"""``sdrmaxlsp init``."""

import shlex
from pathlib import Path

import click

from firmware_cfg.starter import MAX_NODES, RADIOS, starter_testbed
from sdrmaxlsp.cli import options as shared
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.text import printable


@click.command()
@click.argument("path", type=shared.FILE, default="testbed.toml")
@click.option("--radio", type=click.Choice(RADIOS), default="pluto", show_default=True)
@click.option(
    "--nodes",
    type=click.IntRange(2, MAX_NODES),
    default=6,
    show_default=True,
    metavar="N",
    help="How many radios.",
)
@shared.json_option
def command(path: Path, radio: str, nodes: int, as_json: bool) -> None:
    """Write a commented testbed to start from.

    PATH is a new .toml file, or a folder for testbed.toml. Nothing is ever overwritten.
    """
    if path.is_dir() or (path.suffix.lower() != ".toml" and not path.is_file()):
        path /= "testbed.toml"
    _write_new(path, starter_testbed(radio, nodes))
    steps = _next_steps(path, radio)
    if as_json:
        shown = {"path": printable(str(path)), "radio": radio, "nodes": nodes}
        shared.print_json(shown | {"next": list(steps)})
        return
    facts = "positions and links" if radio == "sim" else "positions, links and serials"
    click.echo(f"Wrote {printable(str(path))}, with {nodes} {radio} nodes.")
    click.echo(f"Put your own {facts} in it, then:")
    width = max(map(len, steps))
    for step, purpose in steps.items():
        click.echo(f"  {step:{width}}  # {purpose}")


def _write_new(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("x", encoding="utf-8")
    except OSError as error:
        if path.is_symlink() or path.is_file():
            raise InputError(f"{path} exists and is left as it is; give another name") from None
        raise InputError(
            f"{path}: cannot be written ({error.strerror}); check the folder and its rights"
        ) from None
    try:
        with file:
            file.write(text)
    except BaseException:
        path.unlink()
        raise


def _next_steps(path: Path, radio: str) -> dict[str, str]:
    name = printable(shlex.quote(f"./{path}" if str(path).startswith("-") else str(path)))
    if radio == "sim":
        return {f"sdrmaxlsp run {name}": "schedule the links"}
    return {
        f"sdrmaxlsp run {name} --emulate {radio}": "rehearse with no hardware",
        f"sdrmaxlsp firmware {name} --out setup": "write the radios' and hosts' settings",
        f"sdrmaxlsp doctor {name}": "check the radios",
        f"sdrmaxlsp run {name}": "schedule the links on the air",
    }
