"""A link's sender: it sends in the places that it holds, and leaves those that serve it badly."""

import itertools
from collections import Counter
from statistics import median

from sdrmaxlsp.protocols.api import (
    LinkEnd,
    Program,
    Received,
    ReceivePacket,
    SendPacket,
    Sense,
    Setting,
    Wait,
)
from sdrmaxlsp.protocols.resend import Outbox
from sdrmaxlsp.protocols.signals import Steps
from sdrmaxlsp.protocols.steady.contention import Contention
from sdrmaxlsp.protocols.steady.demand import LOW_BACKLOG_PERIODS, Demand
from sdrmaxlsp.protocols.steady.joining import Joining
from sdrmaxlsp.protocols.steady.places import Places
from sdrmaxlsp.protocols.steady.timetable import Period, Timetable

_BACKOFF_PERIODS = 4
_LISTEN_CHANCE = 0.2
"""The chance, in a period, that a link listens whether a shared place still is so."""
_MOST_LOSS = 0.2
"""A place is bad if it loses this share, beyond what fading takes from all of the link's places."""


class Sender:
    def __init__(self, end: LinkEnd, setting: Setting, timetable: Timetable) -> None:
        self.end, self.timetable = end, timetable
        self.outbox = Outbox(end.queue)
        self.places = Places(end, timetable)
        self.demand = Demand(end, timetable, self.places)
        self.contention = Contention(end, timetable, self.places)
        self.joining = Joining(end, setting, self.places)

    def run(self) -> Program:
        """The sender's whole program, in the order of a period's slots."""
        for period, following in itertools.pairwise(self.timetable.periods()):
            if period.greetings:
                yield from self.send(period.greetings[self.end.number], -1)
            for first in period.frames:
                yield from self.frame(period, first)
                self.contention.take_empty(self.demand.backlog_periods)
            ack = yield ReceivePacket(period.acks[self.end.number])
            self.leave_lossy_places(ack)
            yield from self.joining.end_trials(period)
            self.demand.update(period)
            yield from self.joining.plan(period, following.trials, ack)
            yield from self.contention.request_or_give_way(period, self.demand.backlog_periods)
            self.end.report("places_held", len(self.places.held))
        return None

    def send(self, slot: int, place: int) -> Steps[None]:
        """A packet, or else a filler, so that others see that the place is taken."""
        if self.outbox.waiting:
            self.outbox.sent((yield self.outbox.send(slot)), place)
        else:
            yield SendPacket(slot, None)

    def frame(self, period: Period, first: int) -> Steps[None]:
        """Send in the places held, and listen in those that may be taken."""
        places, joining, held = self.places, self.joining, self.places.held
        if not places.lacking:
            places.empty_for.clear()
        everywhere = places.lacking or first == period.frames[-1]
        for place in range(self.timetable.places) if everywhere else sorted(held | joining.planned):
            if place in joining.planned:
                joining.begin(first, place)
            if place in held:
                yield from self.use(period, first, place)
            else:
                places.hear(place, heard_mw := (yield Sense(first + place)))
                if place in joining.planned:
                    joining.cancel_if_louder(place, heard_mw)
        if first == period.frames[0]:
            for place in list(held)[: places.spare]:
                del held[place]
            places.spare = 0

    def use(self, period: Period, first: int, place: int) -> Steps[None]:
        """Send in a place. Now and then, or with nothing to send, listen whether it is shared."""
        places, own, slot = self.places, self.places.held[place], first + place
        own.check_in -= 1
        if not own.check_in:
            if (yield Sense(slot)) >= places.busy_mw:
                del places.held[place]
                places.lacking += 1
            return
        if not self.outbox.waiting and self.end.queue.now < slot - 1:
            yield Wait(slot - 1)
        due = first == period.frames[0] and (
            (self.demand.backlog_periods < LOW_BACKLOG_PERIODS and place in period.opened)
            or (own.shared and self.end.rng.random() < _LISTEN_CHANCE)
        )
        # The receiver, and links that look for empty places, must still find this one in use.
        may_listen = not (own.listened or first == period.frames[-1])
        leaving = may_listen and places.spare > 0 and not own.shared
        own.listened = leaving or (
            may_listen and not own.bad_periods and (due or not self.outbox.waiting)
        )
        if not own.listened:
            yield from self.send(slot, place)
            return
        own.shared = (yield Sense(slot)) >= places.busy_mw
        if leaving and not own.shared:
            # Of its spare places, one that it has to itself is worth most to others.
            del places.held[place]
            places.spare -= 1

    def leave_lossy_places(self, ack: Received) -> None:
        """Give up the places that keep losing packets."""
        places, demand, fates = self.places, self.demand, self.outbox.settle(ack)
        places.backoff = {place: left - 1 for place, left in places.backoff.items() if left > 1}
        sent = Counter(place for place, _ in fates)
        lost = Counter(place for place, arrived in fates if not arrived)
        usual_loss = median(lost[place] / sent[place] for place in sent) if sent else 0.0
        keeping_up = demand.backlog_periods < LOW_BACKLOG_PERIODS
        most_loss = min(_MOST_LOSS + 3 * usual_loss, 0.5) if keeping_up else 0.5
        for place in sent.keys() & places.held.keys():
            own = places.held[place]
            # Losses that have ended were due to a link that has since left.
            latest = [arrived for at, arrived in fates if at == place][-4 if own.shared else -2 :]
            bad = lost[place] > sent[place] * most_loss and not all(latest)
            own.bad_periods = own.bad_periods + 1 if bad else 0
            if own.bad_periods > 1:
                del places.held[place]
                if own.shared:
                    places.backoff[place] = _BACKOFF_PERIODS
        if kept := [arrived for place, arrived in fates if place in places.held]:
            demand.delivery += (sum(kept) / len(kept) - demand.delivery) / 8
