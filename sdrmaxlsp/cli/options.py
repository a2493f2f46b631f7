"""Options and output that several subcommands share."""

import contextlib
import functools
import os
import sys
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, get_args, get_origin

import click
import msgspec

from sdrmaxlsp.jobs.caller import Caller, as_option, called_by
from sdrmaxlsp.jobs.declared import Option, declared
from sdrmaxlsp.jobs.keywords import Probability
from sdrmaxlsp.results import JobResult, encode_json

Command = Callable[..., None]

FILE = click.Path(path_type=Path)
_JSON_STREAM = "sdrmaxlsp.json_stream"


def _reserve_stdout(ctx: click.Context, param: click.Parameter, as_json: bool) -> bool:
    """Send what a user's protocol or a library prints to stderr."""
    if as_json:
        ctx.meta[_JSON_STREAM] = sys.stdout
        ctx.with_resource(contextlib.redirect_stdout(sys.stderr))
    return as_json


json_option = click.option(
    "--json",
    "as_json",
    is_flag=True,
    callback=_reserve_stdout,
    help="Print one JSON object and nothing else.",
)
yes_option = click.option("--yes", is_flag=True, help="Transmit on real radios without asking.")


def _parse_settings(
    ctx: click.Context, param: click.Parameter, pairs: tuple[str, ...]
) -> dict[str, str]:
    """Values stay text here. The protocol's own options convert and check them."""
    for pair in pairs:
        if "=" not in pair:
            raise click.BadParameter(f"{pair!r} has no value; write KEY=VALUE")
    return {key.strip(): value.strip() for key, _, value in (p.partition("=") for p in pairs)}


def _parse_probability(ctx: click.Context, param: click.Parameter, text: str) -> float:
    """A probability above 0, written as 0.95 or as 95%."""
    try:
        value = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        value = 0.0
    if not 0 < value <= 1:
        raise click.BadParameter(f"{text!r} is no probability; write it as 0.95 or as 95%")
    return value


def options_of(
    kind: type, without: Collection[str] = (), /, **special: Mapping[str, Any]
) -> Callable[[Command], Command]:
    """Give a command a flag for each keyword of ``kind``, and make it the caller of its job.

    ``special`` has more arguments of ``click.option`` for some keywords. `cli.seeing` adds
    ``--trace``. The command's ``--yes``, if it has one, is used up here.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def as_caller(yes: bool = False, **given: Any) -> None:
            from sdrmaxlsp.cli.consent import confirm_code, confirm_transmit

            questions = (
                functools.partial(ask, yes=yes) for ask in (confirm_transmit, confirm_code)
            )
            with called_by(Caller(as_option, *questions)):
                command(**given)

        for name, option in reversed(declared(kind).items()):
            if not option.by_position and (name in special or name not in (*without, "trace")):
                flag = as_option(name)
                if bool in option.parts and option.default is not False:
                    flag = f"{flag}/--no-{flag[2:]}"
                click.option(flag, name, **{**arguments(option), **special.get(name, {})})(
                    as_caller
                )
        return as_caller

    return decorate


def arguments(option: Option) -> dict[str, Any]:
    """How click reads and shows an option of this type."""
    found: dict[str, Any] = {"help": option.help, "default": option.default}
    if bool in option.parts:
        return found | {"is_flag": True}
    found |= {
        "type": _type(option),
        "metavar": _metavar(option),
        "show_default": bool(option.default),
    }
    if option.annotation == Probability:
        found |= {"type": str, "callback": _parse_probability}
    if option.name == "parameters":
        found |= {"callback": _parse_settings}
    if option.default == () or Mapping in option.generics:
        found |= {"multiple": True, "default": ()}
    return found


def _type(option: Option) -> Any:
    first = option.parts[0]
    if option.choices:
        return click.Choice(option.choices)
    if os.PathLike in option.generics:
        return click.Path()
    if get_origin(first) is tuple:
        return get_args(first)
    return first if first in (int, float) else str


def _metavar(option: Option) -> str | None:
    for part in option.parts:
        if isinstance(part, str):
            return part
    if option.name.endswith(("_s", "seconds")):
        return "SECONDS"
    return "N" if int in option.parts else None


def print_json(result: object) -> None:
    """Write ``result`` as strict JSON, in which a number that is not finite becomes null."""
    encoded = encode_json(result.to_dict() if isinstance(result, JobResult) else result)
    stream = click.get_current_context().meta[_JSON_STREAM].buffer
    stream.write(msgspec.json.format(encoded) + b"\n")
    stream.flush()
