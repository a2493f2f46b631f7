"""How a sender joins a place that other links use: on trial, and only if none of them vetoes."""

import math
from collections import deque
from typing import NamedTuple

from sdrmaxlsp.protocols.api import LinkEnd, Received, Sense, Setting
from sdrmaxlsp.protocols.resend import ACK_BYTES
from sdrmaxlsp.protocols.signals import Steps, unit_mw
from sdrmaxlsp.protocols.steady.places import Held, Places
from sdrmaxlsp.protocols.steady.timetable import Period

_SAFE_AFFECTANCE, _MOST_AFFECTANCE = 0.8, 3.5
"""As the members' tones tell it. Between the two, a join is worth a try unless one like it has
failed, since the channel is not quite the same both ways."""
_MOST_JOINS = 4
"""In one period, and twice that during start-up."""
_MOVING_SHARE = 0.5
"""Of the places that a link has to itself, it tries to trade this share for shared ones."""
_EXTRA_MOVES = 1
"""It also tries to trade this many of its oldest places, so that the frame does not jam."""
_NEWCOMER_SPREADS = 4
_ALIKE_SPREADS = 2.5
_FAILURES_KEPT = 20


class _Join(NamedTuple):
    frame: int
    """The first slot of the frame in which to begin."""
    cancel_above_mw: float
    """A louder reading before then means that another link has joined first."""


class Joining:
    def __init__(self, end: LinkEnd, setting: Setting, places: Places) -> None:
        self.end, self.places, self.unit_mw = end, places, unit_mw(setting)
        self.planned: dict[int, _Join] = {}
        self.trials_mw: dict[int, float] = {}
        """The places joined in this period, with how loud their members were before."""
        self.failed_mw: deque[float] = deque(maxlen=_FAILURES_KEPT)
        """The same, of joins that failed. Loudness is all that tells one set from another."""

    def plan(self, period: Period, starts: range, ack: Received) -> Steps[None]:
        """Plan to join places that the receiver finds clear, where the members' tones are faint.

        Each join begins in one of the frames that ``starts`` has.
        """
        rng, sensor, places = self.end.rng, self.end.sensor, self.places
        moves = math.ceil(_MOVING_SHARE * places.alone) + min(len(places.held), _EXTRA_MOVES)
        wanted = places.lacking + moves
        clear = int.from_bytes(ack.note[ACK_BYTES:]) if ack.note else 0
        affectances = {}
        for at, (slot, place) in enumerate(zip(period.tones, period.opened, strict=True)):
            allowed = place not in places.held and place not in places.backoff
            if wanted and allowed and not places.empty_for[place] and clear >> at & 1:
                affectances[place] = ((yield Sense(slot)) - sensor.noise_mw) / self.unit_mw
        fitting = [place for place in affectances if affectances[place] < self._limit(place)]
        fitting.sort(key=lambda place: rng.random() * max(affectances[place], _SAFE_AFFECTANCE))
        louder = 1 + _NEWCOMER_SPREADS * sensor.spread
        self.planned = {}
        for place in fitting[: min(wanted, _MOST_JOINS * (1 + period.startup))]:
            # Likely joins and needed ones tend to begin first, and so to put off the others.
            risk = min(affectances[place] / _SAFE_AFFECTANCE / 2, 1.0)
            delay = rng.random() ** (2 - risk - 0.6 * (not places.lacking))
            louder_mw = places.heard_mw.get(place, math.inf) * louder
            self.planned[place] = _Join(starts[int(delay * len(starts))], louder_mw)

    def begin(self, frame: int, place: int) -> None:
        """Take a planned place on trial, if its frame has come."""
        if self.planned[place].frame == frame:
            del self.planned[place]
            self.places.take(place, Held(shared=True))
            self.trials_mw[place] = self.places.heard_mw[place]

    def cancel_if_louder(self, place: int, heard_mw: float) -> None:
        if heard_mw > self.planned[place].cancel_above_mw:
            del self.planned[place]

    def end_trials(self, period: Period) -> Steps[None]:
        """A trial has failed if a member vetoes it, or if it lost this link's own packets."""
        trials_mw, self.trials_mw, places = self.trials_mw, {}, self.places
        for place, slot in period.vetoes.items():
            if place in trials_mw and (
                place not in places.held or (yield Sense(slot)) > places.busy_mw
            ):
                places.held.pop(place, None)
                self.failed_mw.append(trials_mw[place])

    def _limit(self, place: int) -> float:
        heard_mw, alike = (
            self.places.heard_mw.get(place, 0),
            _ALIKE_SPREADS * self.end.sensor.spread,
        )
        failed_before = any(abs(mw - heard_mw) <= alike * mw for mw in self.failed_mw)
        return _SAFE_AFFECTANCE if failed_before else _MOST_AFFECTANCE
