"""Turns the reports that a leader has heard into the next period's plan."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from sdrmaxlsp.protocols.api import LinkEnd, Setting
from sdrmaxlsp.protocols.frame import REASONS, Frame, keep
from sdrmaxlsp.protocols.planned import planner
from sdrmaxlsp.protocols.planned.demand import Demand, Rate
from sdrmaxlsp.protocols.planned.messages import Plan, Report, mask_of
from sdrmaxlsp.protocols.planned.room import CERTAIN, Room
from sdrmaxlsp.protocols.planned.timetable import Period, Timetable

KEPT_ROLL_CALLS = 4
"""What a new leader starts from."""
_PATIENCE = 4
"""A link gets no turns once it has been out of touch for this many periods."""
_QUIET_EVERY = 4
_LEAST_CHANCE = 0.02
_LEAST_WEIGHT = 1e-3


class RollCall(NamedTuple):
    """What one receiver heard in one period."""

    period: Period
    plan: Plan | None
    reports: dict[int, bytes]


class Leader:
    most_steps = KEPT_ROLL_CALLS + planner.STEPS + 1
    """``plan`` has ended after this many steps."""

    def __init__(
        self, end: LinkEnd, setting: Setting, timetable: Timetable, quiet_db: float, reserve: float
    ) -> None:
        self._end, self._timetable, self._reserve = end, timetable, reserve
        self._can_be_quiet = quiet_db < 0
        self._room = Room(setting, quiet_db)
        self._planner = planner.Planner(self._room, end.rng, timetable.most_sets)
        self._rates = [Rate() for _ in range(timetable.links)]
        self._latest: dict[int, Report] = {}
        self._backlogs: dict[int, int] = {}
        self._in_touch: dict[int, int] = {}
        """The last period in which both ends of a link heard each other, and the plan if any."""
        self._taken = -1
        self._last: Plan | None = None
        self._expected_losses: dict[int, float] = {}
        self._reasons: set[str] = set()
        self._served: list[int] = []

    def plan(self, roll_calls: Iterable[RollCall], coming: Period) -> Iterator[None]:
        """Yields after each small piece of work. Then ``finish`` gives the plan."""
        self._reasons = set()
        for roll_call in roll_calls:
            if roll_call.period.number > self._taken:
                self._take(roll_call)
                yield
        links, slots = self._timetable.links, coming.stop - coming.start
        turns = len(coming.data_slots)
        alone = self._room.chances([(link,) for link in range(links)]).diagonal()
        demands = {
            link: Demand.of(
                max(self._latest[link].weight, _LEAST_WEIGHT),
                self._rates[link].per_slot * slots,
                self._backlogs[link],
                turns / links,
                self._timetable.window,
                self._reserve,
            )
            for link, period in sorted(self._in_touch.items())
            if coming.number - period <= _PATIENCE and alone[link] > _LEAST_CHANCE * CERTAIN
        }
        self._served = list(demands)
        yield from self._planner.improve(demands, turns)

    def finish(self, coming: Period) -> bytes | None:
        """None if there is no link to serve. A deaf receiver must not talk over a leader."""
        if not self._served:
            return None
        frame, last, links = self._planner.frame(), self._last, self._timetable.links
        plan = self._last = Plan(
            coming.number,
            self._end.number,
            mask_of(self._served),
            self._quiet_calls(coming),
            tuple(map(mask_of, frame)),
            tuple(frame.values()),
        )
        self._expected_losses = self._planner.expected_losses()
        if not last or last.number != coming.number - 1:
            self._reasons.add("a new leader")
        elif last.served != plan.served:
            self._reasons.add("links came or went")
        reason = next((one for one in REASONS if one in self._reasons), "")
        sets = [list(members) for members in frame]
        turns = list(plan.turns)
        keep(self._end.frames, Frame(coming.start, coming.stop, plan.leader, sets, turns, reason))
        return plan.pack(links)

    def _take(self, roll_call: RollCall) -> None:
        (period, plan, heard), links = roll_call, self._timetable.links
        self._taken = period.number
        reports = {link: Report.unpack(data, links) for link, data in heard.items()}
        codes, rows = np.zeros((links, links), np.int64), np.zeros(links, bool)
        # A call is loud unless the plan says otherwise. If it does, only its sender can tell.
        loud = np.array([bool(plan and not plan.quiet >> link & 1) for link in range(links)])
        quiet = np.zeros(links, bool)
        for link, report in reports.items():
            codes[:, link], rows[link] = np.frombuffer(report.row, ">u2"), True
            if report.note_slot > period.start:
                loud[link], quiet[link] = not report.note.quiet, report.note.quiet
                self._take_traffic(link, report, roll_call)
        self._room.note_common_nodes({link: one.node for link, one in self._latest.items()})
        self._room.note_common_nodes({link: one.note.node for link, one in self._latest.items()})
        if self._room.read(codes, loud[:, None] & rows, quiet[:, None] & rows):
            self._reasons.add("gains changed")

    def _take_traffic(self, link: int, report: Report, roll_call: RollCall) -> None:
        note, plan = report.note, roll_call.plan
        self._latest[link] = report
        if note.acknowledged and (not plan or (note.has_plan and report.has_plan)):
            self._in_touch[link] = roll_call.period.number
        if self._rates[link].note(report.note_slot, note.offered):
            self._reasons.add("demand changed")
        sent = max(note.position, report.arrived.bit_length())
        lost = sent - report.arrived.bit_count()
        self._backlogs[link] = note.waiting + lost
        # Only losses under this leader's own last plan say anything of its margins.
        own = plan == self._last and note.batch == roll_call.period.number and report.has_plan
        if not (own and sent and link in self._expected_losses):
            return
        if self._room.note_losses(link, sent, lost, self._expected_losses[link]):
            self._reasons.add("losses")

    def _quiet_calls(self, coming: Period) -> int:
        """Senders whose calls clip take turns. None is quiet twice running, to see it move."""
        if not self._can_be_quiet:
            return 0
        due = (np.arange(self._timetable.links) + coming.number) % _QUIET_EVERY == 0
        wanted = self._room.unread | (due & self._room.clipped.any(axis=1))
        return mask_of(np.flatnonzero(wanted).tolist()) & ~(self._last.quiet if self._last else 0)
