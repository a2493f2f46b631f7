"""Turns what the nodes concluded, and what was measured, into a result's verdicts."""

import math
import random
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from sdrmaxlsp.backends import TWIN, traits_of
from sdrmaxlsp.controller.sinr_check import NO_SIGNAL_DB, Measurement, data_gains
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.baselines import MAX_OPTIMUM_LINKS
from sdrmaxlsp.model.layout import Channel
from sdrmaxlsp.model.optimum import Best, solve
from sdrmaxlsp.model.powers import best_with_powers
from sdrmaxlsp.model.rates import FpLinQ, FpLinQPower
from sdrmaxlsp.model.sinr import Instance, Scheduler
from sdrmaxlsp.model.units import Ladder, from_db, rounded_dbm
from sdrmaxlsp.plugins import load_plugin
from sdrmaxlsp.protocols.api import Outcome
from sdrmaxlsp.protocols.frame import Frame
from sdrmaxlsp.protocols.steps import EndReport
from sdrmaxlsp.radio.base import RadioInfo
from sdrmaxlsp.radio.trim import Trim
from sdrmaxlsp.records.result import Guarantee, LinkResult, Optimum, Result
from sdrmaxlsp.testbed.definition import Testbed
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


def central_outcomes(
    scheduler: Scheduler, testbed: Testbed, levels: Ladder, seed: int
) -> dict[int, Outcome]:
    """What a centralized scheduler decides, on radios that can set these levels."""
    outcomes = dict.fromkeys(range(len(testbed.links)), Outcome(False))
    for link, db in scheduler.levels_db(true_instance(testbed, seed), random.Random(seed)).items():
        outcomes[link] = (
            Outcome(True, level_db=db)
            if levels.covers(db)
            else Outcome(False, f"too soft to send: {db:.1f} dB is under the radios' range")
        )
    return outcomes


def joint_choice(scheduler: Scheduler, testbed: Testbed, seed: int) -> dict[str, float]:
    """Each link's channel, from a scheduler that ``chooses_channels``."""
    return _channels_of(
        testbed, scheduler.choose(joint_instance(testbed, seed), random.Random(seed))
    )


def _channels_of(testbed: Testbed, copies: Iterable[int]) -> dict[str, float]:
    count = len(testbed.links)
    return {
        testbed.links[copy % count].name: testbed.channels_hz[copy // count]
        for copy in sorted(copies, key=lambda copy: copy % count)
    }


def data_levels(outcomes: Mapping[int, Outcome], levels: Ladder) -> dict[int, float]:
    """Each chosen link's level, on a step that every radio can set."""
    return {
        link: min(levels.nearest(outcome.level_db), 0.0) if outcome.level_db else 0.0
        for link, outcome in outcomes.items()
        if outcome.chosen
    }


def link_ends(testbed: Testbed, links: Iterable[int]) -> dict[int, tuple[int, int]]:
    """The sender and the receiver of each of these links."""
    return {link: (int(testbed.senders[link]), int(testbed.receivers[link])) for link in links}


def levels_sent(
    testbed: Testbed,
    levels_db: Mapping[int, float],
    trims: Mapping[int, Trim],
    infos: Mapping[int, RadioInfo],
) -> dict[str, float]:
    """What each sender's gain step really sends, by its calibration. Data power is 0 dB."""
    ends = link_ends(testbed, levels_db)
    gains_db, sent = data_gains(ends, levels_db, trims, infos), {}
    for link, (tx, _) in ends.items():
        full = gains_db[tx] >= trims[tx].gain_for(0.0, infos[tx])
        level_db = 0.0 if full else trims[tx].level_of(gains_db[tx], infos[tx])
        sent[testbed.links[link].name] = round(min(level_db, 0.0), 3)
    return sent


def sum_rates(testbed: Testbed, sinr_db: Mapping[str, float]) -> tuple[float, float | None]:
    """The sum rate, and the weighted one unless every weight is 1."""
    weights = {link.name: link.weight for link in testbed.links}
    rates = {
        name: math.log2(1 + from_db(db - testbed.channel.gap_db))
        for name, db in sinr_db.items()
        if db > NO_SIGNAL_DB
    }
    weighted = round(math.fsum(weights[name] * rate for name, rate in rates.items()), 6)
    return round(math.fsum(rates.values()), 6), None if {*weights.values()} == {1} else weighted


def ignored_weights(testbed: Testbed, name: str, uses_weights: bool) -> list[str]:
    """A warning if the links' weights differ and the protocol does not heed them."""
    if uses_weights or len({link.weight for link in testbed.links}) == 1:
        return []
    return [f"{name} ignores the links' weights; priced, fplinq and max-weight use them"]


def link_results(testbed: Testbed, outcomes: Mapping[int, Outcome]) -> dict[str, LinkResult]:
    """The outcomes by link name, in dBm."""
    return {
        link.name: LinkResult(
            link.tx,
            link.rx,
            (length_m := testbed.length_m(number)) and round(length_m, 4),
            (outcome := outcomes[number]).chosen,
            outcome.reason or ("chosen" if outcome.chosen else "not chosen"),
            outcome.slot,
            rounded_dbm(outcome.reading_mw),
            rounded_dbm(outcome.threshold_mw),
        )
        for number, link in enumerate(testbed.links)
    }


def none_chosen(outcomes: Mapping[int, Outcome]) -> list[str]:
    """An empty schedule counts as feasible, so it must not pass without a word."""
    if any(outcome.chosen for outcome in outcomes.values()):
        return []
    reasons = Counter(outcome.reason for outcome in outcomes.values() if outcome.reason)
    said = "".join(
        f"; {n} of {len(outcomes)} gave the reason: {x}" for x, n in reasons.most_common(1)
    )
    return [f"no link was chosen{said}"]


def own_numbers(testbed: Testbed, reports: Iterable[EndReport]) -> dict[str, dict[str, float]]:
    """By name and then by link. What both ends report under one name is added."""
    numbers: dict[str, dict[str, float]] = {}
    for report in sorted(reports, key=lambda report: report.link):
        link = testbed.links[report.link].name
        for name, value in report.numbers.items():
            by_link = numbers.setdefault(name, {})
            by_link[link] = by_link.get(link, 0.0) + value
    return dict(sorted(numbers.items()))


def frames(testbed: Testbed, reports: Iterable[EndReport], slots: int) -> list[Frame[str]]:
    """Those that began within the run, with links by name."""
    by_channel: dict[float | None, list[str]] = {}
    for link in testbed.links:  # A program numbers the links of its own channel.
        by_channel.setdefault(link.channel_hz, []).append(link.name)
    begun = (
        (frame, report.link, by_channel[testbed.links[report.link].channel_hz])
        for report in reports
        for frame in report.frames
        if frame.slot < slots
    )
    return [
        Frame(
            frame.slot,
            frame.stop,
            names[frame.leader],
            [[names[link] for link in members] for members in frame.sets],
            frame.turns,
            frame.reason,
        )
        for frame, _, names in sorted(begun, key=lambda one: (one[0].slot, one[1]))
    ]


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


def guarantee(
    testbed: Testbed, backend: str, reasons: Sequence[str], probability: float
) -> Guarantee:
    """Add what the channel does to ``reasons``, which come from the protocol."""
    sim, found = testbed.sim, list(reasons)
    if traits_of(backend).real or testbed.rss_mw is not None:
        found.append("the channel is a real room's, not the exact path-loss law")
    elif (law := testbed.true_law) != testbed.channel:
        found.append(
            f"the room's law (α = {law.alpha:g}, {law.rss_1m_dbm:g} dBm at 1 m) is not the one "
            "that the protocol assumes"
        )
    elif sim.shadowing_db or sim.fading != "none":
        found.append("the channel has shadowing or fading, which the proof does not allow for")
    if len(testbed.channels_hz) > 1:
        found.append("the proof is for one channel")
    if testbed.has_positions:
        places_m = testbed.positions_m[testbed.linked_nodes]
        if np.linalg.matrix_rank(places_m - places_m[0], tol=1e-6) > 2:
            found.append("the nodes do not lie in one plane, as the proof assumes")
    if probability <= 0:
        found.append("failure_probability is so large that it promises nothing")
    return Guarantee(not found, found, None if found else round(probability, 15))


def sinr_warnings(beta_db: float, measured: Mapping[str, Measurement]) -> list[str]:
    """Say plainly which links break β, and which measurements are in doubt."""
    warnings = []
    if shared := [name for name, one in measured.items() if one.shares_node]:
        warnings.append(f"links {some(shared)} share nodes, so they cannot all be on")
    if low := {
        n: x.sinr_db for n, x in measured.items() if x.sinr_db < beta_db and n not in shared
    }:
        listed = some(
            f"{name} has {f'{db:.1f} dB' if db > NO_SIGNAL_DB else 'no signal'}"
            for name, db in low.items()
        )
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
    if ranged := [name for name, one in measured.items() if one.ranged and not one.clipped]:
        warnings.append(
            f"the interference at {some(ranged)} clips, and was read at a lower RX gain, so the "
            "SINR holds the error of that gain step; lower rx_gain_db"
        )
    return warnings


def knows_channel(testbed: Testbed, backend: str) -> bool:
    """On hardware, only a survey tells the channel. So too if a rehearsal departs from the law."""
    return testbed.rss_mw is not None or not (traits_of(backend).real or testbed.off_law)


def true_channel(testbed: Testbed, seed: int) -> Channel:
    channel: Channel = load_plugin("channels", TWIN)(testbed, seed)
    return channel


def true_instance(testbed: Testbed, seed: int) -> Instance:
    """The testbed's links on its true mean channel."""
    if len(testbed.links) > MAX_CENTRAL_LINKS:
        raise InputError(
            f"{testbed.label}: a full gain matrix is limited to {MAX_CENTRAL_LINKS} links, and "
            f"there are {len(testbed.links)}; use a distributed protocol, or fewer links"
        )
    return Instance(
        true_channel(testbed, seed).received_mw(testbed.senders, testbed.receivers),
        testbed.senders,
        testbed.receivers,
        np.array(testbed.lengths_m) if testbed.has_positions else None,
        from_db(testbed.channel.noise_dbm),
        from_db(testbed.channel.beta_db),
        np.array([link.weight for link in testbed.links]),
        from_db(testbed.channel.gap_db),
        np.array([link.name for link in testbed.links]),
    )


def joint_instance(testbed: Testbed, seed: int) -> Instance:
    """The testbed's links on all of its channels, with no leakage between those.

    One with a ``channel_hz`` has no signal on the others.
    """
    if (count := len(testbed.channels_hz)) == 1:
        return true_instance(testbed, seed)
    if count * len(testbed.links) > MAX_CENTRAL_LINKS:
        raise InputError(
            f"{testbed.label}: a full gain matrix is limited to {MAX_CENTRAL_LINKS} links on all "
            "channels together; use a distributed protocol, or fewer links or channels"
        )
    from scipy.linalg import block_diag

    first, *_ = rooms = [true_instance(testbed.on_channels(x), seed) for x in testbed.channels_hz]
    copies: dict[str, Any] = {
        name: np.tile(values, count)
        for name, values in vars(first).items()
        if isinstance(values, np.ndarray) and values.ndim == 1
    }
    received_mw = block_diag(*(room.received_mw for room in rooms))
    received_mw *= [x.channel_hz in (None, hz) for hz in testbed.channels_hz for x in testbed.links]
    return replace(first, received_mw=received_mw, channels=count, **copies)


def find_optimum(
    testbed: Testbed, backend: str, seed: int, seconds: float
) -> tuple[Optimum | None, list[str]]:
    """The optimum, or the reason why there is none."""
    if not knows_channel(testbed, backend):
        return None, ["no optimum without the channel; run `sdrmaxlsp survey` and set [sim] rss"]
    if len(testbed.links) > (most := MAX_OPTIMUM_LINKS // len(testbed.channels_hz)):
        return None, [f"no optimum: it is computed for up to {most} links"]
    optimum = _named(testbed, solve(joint_instance(testbed, seed), seconds))
    if testbed.survey and testbed.survey.doubts:
        return withdrawn(optimum, testbed), [
            "the optimum is not proven: it rests on a stale survey"
        ]
    if optimum.proven:
        return optimum, []
    return optimum, [
        f"the optimum is not proven: after {seconds:g} s it lies between {optimum.size} and "
        f"{optimum.bound}; raise --optimum-seconds"
    ]


def withdrawn(optimum: Optimum | None, testbed: Testbed) -> Optimum | None:
    """The optimum of a channel that is in doubt proves nothing, and bounds nothing."""
    return optimum and msgspec.structs.replace(optimum, proven=False, bound=len(testbed.links))


def with_yardstick(testbed: Testbed, result: Result, seconds: float) -> Result:
    """Add what a run that used levels, or aimed for rate, is fairly compared with."""
    if result.optimum is None or (result.promises_beta and not any(result.level_db.values())):
        return result
    if len(testbed.channels_hz) > 1:
        return result  # These yardsticks are for one channel.
    instance = true_instance(testbed, result.seed)
    if not result.promises_beta:
        on_off, powers = (
            round(instance.sum_rate(kind(None, None).levels_db(instance, random.Random(0))), 6)
            for kind in (FpLinQ, FpLinQPower)
        )
        return msgspec.structs.replace(result, fplinq_sum_rate=on_off, fplinq_power_sum_rate=powers)
    numbers = {link.name: number for number, link in enumerate(testbed.links)}
    known = [[numbers[name] for name in names] for names in (result.optimum.links, result.selected)]
    best = _named(testbed, best_with_powers(instance, known, seconds))
    stale = testbed.survey and testbed.survey.doubts
    return msgspec.structs.replace(
        result, best_with_powers=withdrawn(best, testbed) if stale else best
    )


def _named(testbed: Testbed, best: Best) -> Optimum:
    if len(testbed.channels_hz) == 1:
        names = [testbed.links[link].name for link in best.links]
        return Optimum(len(names), best.proven, best.bound, names)
    found_hz, bound = _channels_of(testbed, best.links), min(best.bound, len(testbed.links))
    return Optimum(len(found_hz), len(found_hz) == bound, bound, list(found_hz), found_hz)
