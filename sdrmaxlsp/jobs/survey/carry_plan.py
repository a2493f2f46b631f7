"""Plans where a few radios stand, move by move, until all wanted pairs of spots are measured."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from sdrmaxlsp.jobs.survey.keywords import Pairs
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.testbed.definition import Testbed

Placement = tuple[int, ...]
"""The spot of each carried radio. All of them hear one another there, in both directions."""
Wanted = NDArray[np.bool_]
"""Pairs of spots, the same both ways."""


def wanted_pairs(testbed: Testbed, pairs: Pairs) -> Wanted:
    everyone, ends = range(len(testbed.nodes)), testbed.linked_nodes
    rows, columns = {
        "all": (everyone, everyone),
        "ends": (ends, ends),
        "links": (testbed.senders.tolist(), testbed.receivers.tolist()),
    }[pairs]
    wanted = np.zeros((len(everyone),) * 2, bool)
    wanted[np.ix_(rows, columns)] = wanted[np.ix_(columns, rows)] = True
    np.fill_diagonal(wanted, False)
    return wanted


def plan(
    wanted: Wanted, radios: int, apart_m: Floats, done: Sequence[Placement] = ()
) -> list[Placement]:
    """The placements that follow ``done``. Each moves one radio, to where it gains the most pairs.

    Among equals, the radio that is in the hand goes on, and to the nearest spot.
    """
    left, placements = wanted.copy(), list(done)
    while left.any():
        placements.append(step := _next(left, placements, apart_m) or _set_out(left, radios))
        left[np.ix_(step, step)] = False
    return _comparing_radios(placements, wanted)[len(done) :]


def _next(left: Wanted, placements: Sequence[Placement], apart_m: Floats) -> Placement | None:
    if not placements:
        return None
    now, before = placements[-1], placements[-2:][0]
    choices = []
    for radio, here in enumerate(now):
        gains = left[[spot for spot in now if spot != here]].sum(axis=0)
        gains[list(now)] = 0
        spot = int(np.lexsort((apart_m[here], -gains))[0])
        choices.append((-gains[spot], here == before[radio], apart_m[here, spot], radio, spot))
    loss, _, _, radio, spot = min(choices)
    return _with(now, radio, spot) if loss else None


def _set_out(left: Wanted, radios: int) -> Placement:
    """A fresh start, at the first spot that has pairs left."""
    spots = [int(left.any(axis=1).argmax())]
    while len(spots) < radios:
        gains = left[spots].sum(axis=0)
        gains[spots] = -1
        spots.append(int(gains.argmax()))
    return tuple(spots)


def _comparing_radios(placements: list[Placement], wanted: Wanted) -> list[Placement]:
    """Add the moves that it takes to tell a radio's antennas from the room.

    Two radios are always the same two. Of three or more, each has to repeat a pair of spots that
    others have measured.
    """
    while placements and (rank := _rank(placements)) < len(now := placements[-1]) - 1:
        if len(now) == 2:
            break
        tries = (step for step in _neighbours(now, wanted) if _rank([*placements, step]) > rank)
        if (step := next(tries, None)) is None:
            break
        placements = [*placements, step]
    return placements


def _neighbours(now: Placement, wanted: Wanted) -> Iterator[Placement]:
    """One radio goes to a free spot, or failing that, two change places."""
    for spot in np.flatnonzero(wanted.any(axis=1)).tolist():
        yield from (_with(now, radio, spot) for radio in range(len(now)) if spot not in now)
    for one, other in itertools.combinations(range(len(now)), 2):
        yield _with(_with(now, one, now[other]), other, now[one])


def _rank(placements: Sequence[Placement]) -> int:
    """How many differences between the radios these placements tell."""
    radios = np.eye(len(placements[0]))
    first: dict[frozenset[int], Floats] = {}
    differences = []
    for spots in placements:
        for one, other in itertools.combinations(range(len(spots)), 2):
            both = radios[one] + radios[other]
            differences.append(both - first.setdefault(frozenset((spots[one], spots[other])), both))
    return int(np.linalg.matrix_rank(np.array(differences)))


def _with(placement: Placement, radio: int, spot: int) -> Placement:
    return (*placement[:radio], spot, *placement[radio + 1 :])
