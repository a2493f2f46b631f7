"""Settles the parameters of a run's protocol."""

from collections.abc import Callable
from typing import NamedTuple

from sdrmaxlsp.agent.loader import LoadedProtocol
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.tune.search import DEFAULT_TARGET, Execute, Pair, Search, cautions
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.testbed.definition import Options, Testbed


class Parameters(NamedTuple):
    values: Options
    tuned: bool
    warnings: list[str]


def settle_parameters(
    testbed: Testbed,
    options: RunOptions,
    protocol: LoadedProtocol,
    execute: Execute,
    on_stage: Callable[[str], None],
) -> Parameters:
    """The testbed's table, then tuned constants, then the caller's own.

    Tuned constants that the testbed does not hold are searched for now, with ``execute``.
    """
    values = dict(testbed.protocol.get(protocol.name, {}))
    protocol.check_options(values | options.parameters, f"parameters of {protocol.name}")
    if options.constants == "tuned" and protocol.name != "maxlsp":
        raise InputError(f"--constants tuned is for maxlsp; drop it for {protocol.name}")
    wanted = options.constants or ("tuned" if testbed.tuned else "proof")
    if wanted == "proof" or protocol.name != "maxlsp":
        return Parameters(values | options.parameters, False, [])

    if held := testbed.tuned:
        pair, warnings = Pair(held.separation, held.affectance_budget), []
        if (held.duplex, held.power) != (options.duplex, options.power):
            warnings.append(
                f"the constants were tuned for {held.duplex} duplex and {held.power} power; "
                "tune again for this variant"
            )
        if held.layout not in ("", testbed.layout_digest):
            warnings.append(
                "the constants were tuned for other links, positions or β, and often break β "
                "elsewhere; tune again"
            )
    else:
        on_stage("tuning the constants")
        found = Search.on(testbed, options, execute, seed=0).best(DEFAULT_TARGET)
        pair, warnings = found.pair, cautions(testbed, found, DEFAULT_TARGET)
    return Parameters(values | pair._asdict() | options.parameters, True, warnings)
