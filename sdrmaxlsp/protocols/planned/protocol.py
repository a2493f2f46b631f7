"""The parameters of ``planned``, and its face to the node interface."""

from functools import cached_property
from typing import Annotated, Any, ClassVar

import msgspec
from msgspec import Meta

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.protocols.api import LinkEnd, Program, Setting, TrafficProtocol
from sdrmaxlsp.protocols.planned.messages import MOST_LINKS
from sdrmaxlsp.protocols.planned.receiver import Receiver
from sdrmaxlsp.protocols.planned.sender import Sender
from sdrmaxlsp.protocols.planned.timetable import LONGEST_PERIOD, Period, Timetable

_QUIET_DB = -20.0
_AMPLE_BYTES = 1000
"""Stands in for a broadcast's length before the radios are open."""


class PlannedOptions(msgspec.Struct, frozen=True):
    """The testbed's ``[protocol.planned]`` table."""

    period: Annotated[int, Meta(ge=1, le=LONGEST_PERIOD)] | None = None
    """Slots from one plan to the next. Fewer follow changes sooner, and spend more on control."""
    leader: Annotated[int, Meta(ge=0)] | None = None
    """The link, counted from 0, whose receiver always leads. By default one is elected."""
    reserve: Annotated[float, Meta(ge=0, le=1)] = 0.0
    """The share of an equal split of the turns that every link keeps, even when it is idle."""


class Planned(TrafficProtocol):
    """The nodes measure the room in a roll call, and an elected leader broadcasts a frame."""

    Options = PlannedOptions
    assumes_silence = broadcasts = uses_weights = True
    options_for_data: ClassVar[dict[str, Any]] = {"reserve": 0.5}

    def __init__(self, setting: Setting, options: PlannedOptions) -> None:
        super().__init__(setting, options)
        if setting.links > MOST_LINKS:
            raise InputError(
                f"planned takes up to {MOST_LINKS} links, and there are {setting.links}",
                remedy="use steady",
            )
        if (options.leader or 0) >= setting.links:
            raise InputError(
                f"planned: leader is {options.leader}, and there is no such link",
                remedy=f"give a link's row, from 0 to {setting.links - 1}",
            )
        self._quiet_db = setting.levels.nearest(_QUIET_DB)
        self._period: Period | None = None
        """The one that ``is_control`` was last asked about."""

    @cached_property
    def timetable(self) -> Timetable:
        """Not made before the radios are open, when a broadcast's length is still unknown."""
        timetable = Timetable(self.setting.links, self.setting.broadcast_bytes, self.options.period)
        if timetable.period_slots < timetable.shortest:
            raise InputError(
                f"planned: a period of {timetable.period_slots} slots cannot hold its control",
                remedy=f"set period to {timetable.shortest} or more",
            )
        return timetable

    def sender(self, end: LinkEnd) -> Program:
        return Sender(end, self.timetable, self._quiet_db).run()

    def receiver(self, end: LinkEnd) -> Program:
        leader, reserve = self.options.leader, self.options.reserve
        return Receiver(end, self.setting, self.timetable, leader, self._quiet_db, reserve).run()

    def constants(self) -> dict[str, Any]:
        return {
            "period": self.timetable.period_slots,
            "leader": self.options.leader,
            "reserve": self.options.reserve,
            "control_slots": self.timetable.control_slots,
            "broadcast_bytes": self.setting.broadcast_bytes,
        }

    @classmethod
    def unacknowledged(cls, links: int, options: PlannedOptions) -> int:
        return Timetable(links, _AMPLE_BYTES, options.period).period_slots

    def is_control(self, slot: int) -> bool:
        if not (self._period and self._period.start <= slot < self._period.stop):
            self._period = self.timetable.period_at(slot)
        return self._period.is_control(slot)

    def duplex_needs(self) -> list[tuple[float, float]]:
        return []
