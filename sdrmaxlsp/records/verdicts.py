"""Turns what the nodes concluded, and what was measured, into a result's verdicts."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from sdrmaxlsp.controller.sinr_check import Measurement
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.baselines import MAX_OPTIMUM_LINKS
from sdrmaxlsp.model.layout import Channel
from sdrmaxlsp.model.optimum import solve
from sdrmaxlsp.model.sinr import Instance
from sdrmaxlsp.model.units import from_db, to_db
from sdrmaxlsp.plugins import load_plugin
from sdrmaxlsp.protocols.api import Outcome
from sdrmaxlsp.protocols.steps import EndReport
from sdrmaxlsp.records.result import Guarantee, LinkResult, Optimum
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.opening import HARDWARE
from sdrmaxlsp.text import some

MAX_CENTRAL_LINKS = 5000


def settle(reports: Iterable[EndReport]) -> tuple[dict[int, Outcome], list[int]]:
    """Each link's outcome, and the links whose two ends disagree. Those are not chosen."""
    said = {(report.link, report.role): report.outcome for report in reports}
    outcomes, split = {}, []
    for link in sorted({link for link, _ in said}):
        sender = said.get((link, "sender")) or Outcome(False)
        receiver = said.get((link, "receiver"))
        if receiver and receiver.chosen != sender.chosen:
            split.append(link)
        refused = receiver and not receiver.chosen and (sender.chosen or not sender.reason)
        outcomes[link] = receiver if receiver and refused else sender
    return outcomes, split


def link_results(testbed: Testbed, outcomes: Mapping[int, Outcome]) -> dict[str, LinkResult]:
    """The outcomes by link name, in dBm."""

    def dbm(power_mw: float | None) -> float | None:
        return round(to_db(power_mw), 2) if power_mw and power_mw > 0 else None

    return {
        link.name: LinkResult(
            link.tx,
            link.rx,
            round(testbed.lengths_m[number], 4),
            (outcome := outcomes[number]).chosen,
            outcome.reason or ("chosen" if outcome.chosen else "not chosen"),
            outcome.slot,
            dbm(outcome.reading_mw),
            dbm(outcome.threshold_mw),
        )
        for number, link in enumerate(testbed.links)
    }


def caveats(testbed: Testbed, reports: Iterable[EndReport]) -> list[str]:
    """The programs' caveats, each once, with the links that raised it."""
    links: dict[str, set[int]] = {}
    for report in reports:
        for text in report.caveats:
            links.setdefault(text, set()).add(report.link)
    return [
        f"{text} (link {some(testbed.links[link].name for link in sorted(numbers))})"
        for text, numbers in sorted(links.items())
    ]


def guarantee(testbed: Testbed, backend: str, reasons: Sequence[str]) -> Guarantee:
    """Add what the channel does to ``reasons``, which come from the protocol."""
    sim, found = testbed.sim, list(reasons)
    if backend == HARDWARE or testbed.rss_mw is not None:
        found.append("the channel is a real room's, not the exact path-loss law")
    elif sim.shadowing_db or sim.fading != "none":
        found.append("the channel has shadowing or fading, which the proof does not allow for")
    places_m = testbed.positions_m[testbed.linked_nodes]
    if np.linalg.matrix_rank(places_m - places_m[0], tol=1e-6) > 2:
        found.append("the nodes do not lie in one plane, as the proof assumes")
    return Guarantee(not found, found)


def sinr_warnings(beta_db: float, measured: Mapping[str, Measurement]) -> list[str]:
    """Say plainly which links break β, and which measurements are in doubt."""
    warnings = []
    if shared := [name for name, one in measured.items() if one.shares_node]:
        warnings.append(f"links {some(shared)} share nodes, so they cannot all be on")
    if low := {name: one.sinr_db for name, one in measured.items() if one.sinr_db < beta_db}:
        listed = some(f"{name} has {sinr_db:.1f} dB" for name, sinr_db in low.items())
        warnings.append(f"the schedule breaks β = {beta_db:g} dB: {listed}")
    if close := [n for n, x in measured.items() if abs(x.sinr_db - beta_db) < 2 * x.error_db]:
        warnings.append(f"the SINR of {some(close)} is within measurement error of β")
    if clipped := [name for name, one in measured.items() if one.clipped]:
        warnings.append(
            f"the receiver of {some(clipped)} clipped, so the SINR given is wrong; lower rx_gain_db"
        )
    if softened := [name for name, one in measured.items() if one.softer and not one.clipped]:
        warnings.append(
            f"the receiver of {some(softened)} clips at data power, so its signal was measured "
            "with the sender turned down, and scaled up; lower rx_gain_db"
        )
    return warnings


def knows_channel(testbed: Testbed, backend: str) -> bool:
    """On hardware, only a survey tells the channel."""
    return backend != HARDWARE or testbed.rss_mw is not None


def true_instance(testbed: Testbed, seed: int) -> Instance:
    """The testbed's links on its true mean channel."""
    if len(testbed.links) > MAX_CENTRAL_LINKS:
        raise InputError(
            f"{testbed.label}: a full gain matrix is limited to {MAX_CENTRAL_LINKS} links, and "
            f"there are {len(testbed.links)}; use a distributed protocol, or fewer links"
        )
    channel: Channel = load_plugin("channels", "sim")(testbed, seed)
    return Instance(
        channel.received_mw(testbed.senders, testbed.receivers),
        testbed.senders,
        testbed.receivers,
        np.array(testbed.lengths_m),
        from_db(testbed.channel.noise_dbm),
        from_db(testbed.channel.beta_db),
    )


def find_optimum(
    testbed: Testbed, backend: str, seed: int, seconds: float
) -> tuple[Optimum | None, list[str]]:
    """The optimum, or the reason why there is none."""
    if not knows_channel(testbed, backend):
        return None, ["no optimum without the channel; run `sdrmaxlsp survey` and set [sim] rss"]
    if len(testbed.links) > MAX_OPTIMUM_LINKS:
        return None, [f"no optimum: it is computed for up to {MAX_OPTIMUM_LINKS} links"]
    best = solve(true_instance(testbed, seed), seconds)
    names = [testbed.links[link].name for link in best.links]
    optimum = Optimum(len(names), best.proven, best.bound, names)
    if best.proven:
        return optimum, []
    return optimum, [
        f"the optimum is not proven: after {seconds:g} s it lies between {optimum.size} and "
        f"{optimum.bound}; raise --optimum-seconds"
    ]
