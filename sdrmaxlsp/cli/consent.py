"""Asks before real radios transmit for the first time, and before another's code runs."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING

import click

from sdrmaxlsp.backends import traits_of
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.text import in_mhz, printable, some

if TYPE_CHECKING:
    from sdrmaxlsp.radio.base import RadioSpec
    from sdrmaxlsp.testbed.definition import Testbed
    from sdrmaxlsp.testbed.opening import DeviceName


def confirm_transmit(testbed: Testbed, emulate: DeviceName | None, yes: bool) -> None:
    """Show frequency and power, and return only if the user agrees.

    An answer at the prompt is remembered until a radio, a channel, the rate or a gain changes.
    ``yes`` counts for this command alone.
    """
    from sdrmaxlsp.testbed.opening import backend_of, radio_specs

    if yes or not traits_of(backend_of(testbed, emulate)).real:
        return
    specs = radio_specs(testbed)
    receipt = _receipt(testbed, specs)
    with contextlib.suppress(OSError):
        if receipt.exists():
            return
    click.echo(_describe(specs), err=True)
    if not (sys.stdin and sys.stdin.isatty()):
        raise InputError(
            f"{testbed.label}: real radios would transmit, and there is no terminal to ask on; "
            "check the settings above and add --yes"
        )
    if not _agrees("Transmit?"):
        raise InputError("nothing was transmitted; answer y, or try it first with --emulate")
    with contextlib.suppress(OSError):
        receipt.parent.mkdir(parents=True, exist_ok=True)
        receipt.touch()


def confirm_code(files: Sequence[Path], yes: bool) -> None:
    """Name the Python files that a folder brings along, and return only if the user agrees."""
    if not files:
        return
    lines = ["This runs Python code from the sweep's folder, which can do all that you can:"]
    click.echo("\n".join(map(printable, [*lines, *(f"  {file}" for file in files)])), err=True)
    if yes:
        return
    if not (sys.stdin and sys.stdin.isatty()):
        raise InputError("there is no terminal to ask on; read the files above and add --yes")
    if not _agrees("Run it?"):
        raise InputError("nothing was run; read the files above, and answer y")


def _agrees(question: str) -> bool:
    # click.confirm would put part of its prompt on stdout, which --json keeps for the result.
    click.echo(f"{question} [y/N] ", err=True, nl=False)
    return sys.stdin.readline().strip().lower() in ("y", "yes")


def _receipt(testbed: Testbed, specs: list[RadioSpec]) -> Path:
    import platformdirs

    facts = sorted(
        repr((s.driver, s.address, s.serial, node.agent, s.settings.tx_gain_db))
        for s, node in zip(specs, testbed.nodes, strict=True)
    )
    rate_hz = testbed.radio.sample_rate_hz
    tunings = [(hz, rate_hz, _span_hz(specs, hz)) for hz in testbed.channels_hz]
    digest = sha256(repr((*tunings, facts)).encode()).hexdigest()
    return platformdirs.user_state_path("sdrmaxlsp") / "consent" / digest


def _span_hz(specs: list[RadioSpec], channel_hz: float) -> tuple[float, float]:
    from sdrmaxlsp.radio.base import driver_class

    spans = [
        driver_class(spec.driver).emitted_span_hz(spec.settings.tuned(channel_hz)) for spec in specs
    ]
    return min(low for low, _ in spans), max(high for _, high in spans)


def _describe(specs: list[RadioSpec]) -> str:
    from sdrmaxlsp.radio.base import driver_class

    channels_hz = specs[0].settings.channels_hz
    spans = ", and from ".join(
        "{:.7g} to {:.7g} MHz".format(*(edge_hz / 1e6 for edge_hz in _span_hz(specs, hz)))
        for hz in channels_hz
    )
    groups: dict[tuple[str, float | None], list[str]] = {}
    for spec in specs:
        groups.setdefault((spec.driver, spec.settings.tx_gain_db), []).append(spec.node)
    lines = [
        f"{len(specs)} real radios will transmit at {in_mhz(channels_hz)}. "
        f"With carriers and images, they emit from {spans}."
    ]
    lines += [
        f"  {some(names)}: {driver}, {driver_class(driver).power_in_words(gain_db)}"
        for (driver, gain_db), names in groups.items()
    ]
    bursts: dict[str, list[str]] = {}
    for spec in specs if len(channels_hz) > 1 else ():
        bursts.setdefault(driver_class(spec.driver).retuning_in_words(spec), []).append(spec.node)
    lines += [f"  {some(names)}: {words}" for words, names in bursts.items() if words]
    lines += [
        "Adaptive power, surveys, calibration and `doctor --save` can use any gain up to the",
        "radio's highest, or up to its agent's --max-gain-db. You need the right to use this band,",
        "or cables with at least 30 dB of attenuation.",
    ]
    return "\n".join(map(printable, lines))
