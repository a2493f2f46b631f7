"""``survey --carry``: tells the user where to put which radio next, and sums up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sdrmaxlsp.calibration.model_check import DRIFT_RMS_DB
from sdrmaxlsp.errors import InputError, RunFault
from sdrmaxlsp.jobs import prompts
from sdrmaxlsp.jobs.caller import ask_to_transmit
from sdrmaxlsp.jobs.survey import carry_join
from sdrmaxlsp.jobs.survey.carry import Carry
from sdrmaxlsp.jobs.survey.carry_log import Logged
from sdrmaxlsp.jobs.survey.carry_plan import Wanted, plan, wanted_pairs
from sdrmaxlsp.jobs.survey.keywords import Pairs
from sdrmaxlsp.jobs.survey.pairs import Survey, distances_m
from sdrmaxlsp.text import some

MAX_PAIRS = 2000
_NOTABLE_DB = 3.0
_KEYS = "Enter measures, b takes the last move back, and q stops. The radios are muted meanwhile."

Move = dict[str, int]
"""The spot of each radio, by its name."""


@dataclass(frozen=True)
class Carried:
    """How a carried survey went. ``--json`` prints these fields."""

    radios: list[str]
    log: str
    moves: int
    moves_left: int
    drift_db: float | None
    """By how much the pair that was revisited had changed. None if that is not known."""
    radio_error_db: float
    """The largest difference between the radios that was taken out."""


def guide(carry: Carry, pairs: Pairs, ask: Callable[[str], str] | None) -> int:
    """Prompt until the plan is done or the user stops, and return the number of moves left."""
    wanted = _checked(wanted_pairs(carry.room, pairs), carry, pairs)
    if not (moves := _plan(carry, wanted)):
        carry.warnings.append(
            f"{carry.path} already holds every pair, so nothing was measured; to survey afresh, "
            "delete it or give another --out"
        )
        return 0
    prompts.say(
        f"{f'Resuming {carry.path}: ' * bool(carry.log)}{len(moves)} moves to go, for "
        f"{wanted.sum() // 2} pairs of spots. The last one revisits a pair, to measure the drift."
    )
    ask_to_transmit(carry.radios, carry.access.emulate)
    if not ask:
        prompts.say(_KEYS)
    standing: Move = {}
    unattended, typed = not carry.real, False
    while moves:
        prompt = _prompt(carry, moves, standing)
        if ask:
            answer = ask(prompt)
        else:
            # Simulated radios move by themselves, so a rehearsal with no input at all goes on.
            answer = prompts.ask(prompt, at_end="\n" if unattended and not typed else "q")
            typed |= answer != "\n"
        if (answer := answer.strip().lower()) in ("q", "quit"):
            break
        if answer in ("b", "back") and carry.log:
            carry.take_back()
            moves, standing = _plan(carry, wanted), {}
        elif answer:
            prompts.say(f"  {_KEYS}")
        else:
            known = len(carry.warnings)
            try:
                new = carry.measure(moves[0], drift=len(moves) == 1)
            except RunFault:
                prompts.say("  This move failed. The earlier ones are saved, and a rerun resumes.")
                raise
            for line in (", ".join(map(_in_words, new)), *carry.warnings[known:]):
                prompts.say(f"  {line}")
            standing = moves.pop(0)
            moves = [_revisit(carry)] if len(moves) == 1 else moves
    if not carry.log:
        raise InputError("no pair was measured; press Enter at each prompt, on a terminal")
    return len(moves)


def _checked(wanted: Wanted, carry: Carry, pairs: Pairs) -> Wanted:
    if not wanted.any():
        raise InputError(f"--pairs {pairs}: there are no links; list them, or leave --pairs out")
    if (count := wanted.sum() // 2) > MAX_PAIRS:
        raise InputError(
            f"{carry.room.label}: {count:,} pairs of spots are too many to carry radios to (at "
            f"most {MAX_PAIRS:,}); survey a part of the room"
        )
    return wanted


def _plan(carry: Carry, wanted: Wanted) -> list[Move]:
    """The moves that are left. The last stands for the revisit, whose pair is chosen then."""
    left, index = wanted.copy(), carry.room.index
    done = {(index[one.tx_spot], index[one.rx_spot]) for one in carry.log}
    for tx, rx in done:
        left[tx, rx] &= (rx, tx) not in done
    if not left.any() and carry.log[-1].purpose == "drift":
        return []
    apart_m = np.nan_to_num(distances_m(carry.room))
    steps = plan(left, len(carry.names), apart_m, carry.placements())
    moves = [dict(zip(carry.names, spots, strict=True)) for spots in steps]
    return [*moves, {} if moves else _revisit(carry)]


def _revisit(carry: Carry) -> Move:
    """The first pair that was heard well, with the same radio at each end as then."""
    own = [one for one in carry.log if {one.tx_radio, one.rx_radio} <= set(carry.names)]
    first = next(filter(carry_join.is_clear, own), (own or carry.log)[0])
    radios = (first.tx_radio, first.rx_radio) if own else carry.names[:2]
    spots = (carry.room.index[name] for name in (first.tx_spot, first.rx_spot))
    return dict(zip(radios, spots, strict=True))


def _prompt(carry: Carry, moves: Sequence[Move], standing: Move) -> str:
    nodes, done = carry.room.nodes, len({one.move for one in carry.log})
    words = [
        f"radio {radio} at spot {nodes[spot].name}"
        for radio, spot in moves[0].items()
        if standing.get(radio) != spot
    ]
    aside = [r for r, spot in standing.items() if r not in moves[0] and spot in moves[0].values()]
    words += [f"radio {radio} aside" for radio in aside]
    what = f"put {', '.join(words)}" if words else "leave the radios where they are"
    simulated = "" if carry.real else " (simulated)"
    return f"Move {done + 1} of {done + len(moves)}{simulated}: {what} > "


def _in_words(one: Logged) -> str:
    power = f"under {one.floor_dbm:.1f}" if one.read_dbm is None else f"{one.read_dbm:.1f}"
    return f"{one.tx_spot} → {one.rx_spot} {'over ' * one.clipped}{power} dBm"


def sum_up(carry: Carry, moves_left: int) -> tuple[Survey, list[float], Carried]:
    """The survey so far, the noise at each spot in dBFS, and how it went. Adds to the warnings."""
    log = carry_join.on_one_scale(carry.log)
    first = [one for one in log if one.purpose == "survey"]
    errors_db = carry_join.radio_errors_db(first)
    survey = carry_join.as_survey(first, errors_db, carry.room)
    error_db = max(map(abs, errors_db.values()), default=0.0)
    if error_db > _NOTABLE_DB / 2:
        carry.warnings.append(
            f"the radios read up to {error_db:.1f} dB off their average. That was taken out, so "
            "the survey is that of radios as strong as their average"
        )
    loud = survey.noise_dbm > np.nanmedian(survey.noise_dbm) + _NOTABLE_DB
    if loud.any():
        carry.warnings.append(
            f"spot {some(np.array(survey.names)[loud])}: the noise is over {_NOTABLE_DB:g} dB "
            "above the other spots', and a twin has one noise level; look for an interferer there"
        )
    drift_db = None if moves_left else _drift_db(log, carry.warnings)
    moves = len({one.move for one in log})
    noise_dbfs = carry_join.by_spot([x.noise_dbm - x.full_scale_dbm for x in log], log, carry.room)
    about = Carried(carry.names, str(carry.path), moves, moves_left, drift_db, round(error_db, 2))
    return survey, noise_dbfs.round(2).tolist(), about


def _drift_db(log: Sequence[Logged], warnings: list[str]) -> float | None:
    """The larger change of the revisited pair's two directions. One that vanished has its floor."""

    def ends(one: Logged) -> tuple[str, ...]:
        return one.tx_spot, one.rx_spot, one.tx_radio, one.rx_radio

    first = {ends(one): one for one in reversed(log) if one.purpose == "survey"}
    changes_db = [
        (one.floor_dbm if one.read_dbm is None else one.read_dbm) - (then.read_dbm or 0.0)
        for one in log
        if one.move == log[-1].move and (then := first.get(ends(one))) and carry_join.is_clear(then)
    ]
    if not changes_db:
        warnings.append("the drift is not known, since no pair was heard well by these radios")
        return None
    largest_db = max(changes_db, key=abs)
    if abs(drift_db := round(largest_db, 2)) > DRIFT_RMS_DB:
        warnings.append(
            f"the pair {log[-1].rx_spot}, {log[-1].tx_spot} changed by {drift_db:+.1f} dB since "
            "it was first measured, and the others may be as far off; mark each spot and the way "
            "the antennas face, keep the room still, and let the radios warm up"
        )
    return drift_db
