"""Settles the parameters of a run's protocol."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, NamedTuple

from sdrmaxlsp.agent.loader import LoadedProtocol
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.tune.search import DEFAULT_TARGET, Execute, Pair, Search, cautions
from sdrmaxlsp.jobs.tune.twin import MAX_TUNED_LINKS
from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.protocols.constants import proof_exists_for
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.records.verdicts import knows_channel
from sdrmaxlsp.testbed.definition import Options, Testbed
from sdrmaxlsp.testbed.opening import backend_of

SAFE = Pair(separation=1e6, affectance_budget=1e-6)
"""So cautious that thresholds lie at the detector's floor: a sender yields to all that it hears."""


class Parameters(NamedTuple):
    values: Options
    tuned: bool
    warnings: list[str]


def constants_in_force(testbed: Testbed, options: RunOptions) -> Literal["proof", "tuned", "safe"]:
    """Which constants ``maxlsp`` starts from. ``testbed`` must have its profile applied."""
    if options.constants:
        return options.constants
    if testbed.tuned:
        return "tuned"
    channel, own = testbed.channel, testbed.protocol.get("maxlsp", {}) | options.parameters
    if proof_exists_for(channel.alpha, from_db(channel.beta_db)) or own.keys() & Pair._fields:
        return "proof"
    has_twin = testbed.rss_mw is not None or (
        testbed.law_source != "assumed"
        and knows_channel(testbed, backend_of(testbed, options.emulate))
    )
    return "tuned" if has_twin and len(testbed.links) <= MAX_TUNED_LINKS else "safe"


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
    if protocol.name != "maxlsp" or (wanted := constants_in_force(testbed, options)) == "proof":
        return Parameters(values | options.parameters, False, [])
    no_proof = (
        f"the proof has no constants for α = {testbed.channel.alpha:.2f} and "
        f"β = {testbed.channel.beta_db:g} dB"
    )
    if wanted == "safe":
        remedy = "run `sdrmaxlsp survey --save` to have them tuned for this room"
        if len(testbed.links) > MAX_TUNED_LINKS:
            remedy = f"they are tuned for up to {MAX_TUNED_LINKS} links, so try --protocol guarded"
        warning = f"{no_proof}, so the most cautious ones were used, with no guarantee; {remedy}"
        return Parameters(values | SAFE._asdict() | options.parameters, False, [warning])

    if testbed.tuned:
        held = testbed.tuned.for_variant(options.duplex, options.power)
        pair, warnings = Pair(held.separation, held.affectance_budget), []
        if (held.duplex, held.power) != (options.duplex, options.power):
            warnings.append(
                f"the constants were tuned for {held.duplex} duplex and {held.power} power; "
                "tune again for this variant"
            )
        as_run = replace(testbed, protocol={"maxlsp": values | options.parameters})
        if held.layout not in ("", as_run.layout_digest):
            warnings.append(
                "the constants were tuned for other links, positions or β, or another detection, "
                "and often break β elsewhere; tune again"
            )
    else:
        on_stage("tuning the constants")
        found = Search.on(testbed, options, execute, seed=0).best(DEFAULT_TARGET)
        pair, warnings = found.pair, cautions(testbed, found, DEFAULT_TARGET)
        if not options.constants:
            warnings.insert(
                0,
                f"{no_proof}, so they were tuned for these links on the twin (separation = "
                f"{pair.separation:g}, affectance_budget = {pair.affectance_budget:g}); "
                "`sdrmaxlsp tune --save` keeps them for later runs",
            )
    return Parameters(values | pair._asdict() | options.parameters, True, warnings)
