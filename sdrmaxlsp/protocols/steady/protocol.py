"""The parameters of ``steady``, and its face to the node interface."""

from typing import Annotated, Any, ClassVar

import msgspec
from msgspec import Meta

from sdrmaxlsp.protocols.api import LinkEnd, Program, Setting, TrafficProtocol
from sdrmaxlsp.protocols.steady.fixed import (
    USUAL_FRAMES,
    FixedSender,
    FixedTimetable,
    receive_fixed,
)
from sdrmaxlsp.protocols.steady.receiver import receive
from sdrmaxlsp.protocols.steady.sender import Sender
from sdrmaxlsp.protocols.steady.timetable import Timetable

_USUAL_PLACES, _PLACES_PER_LINK = 64, (2, 16)
"""The frame has the usual size, unless that is too few or too many for the links."""
_DATA_SLOTS_PER_LINK, _LEAST_DATA_SLOTS = 56, 160
_OPENED_PER_LINK = 0.6
_STARTUP_PERIODS = 12


class SteadyOptions(msgspec.Struct, frozen=True):
    """The testbed's ``[protocol.steady]`` table. None follows the number of links."""

    frame: Annotated[int, Meta(ge=2, le=65536)] | None = None
    """Slots in the frame. A link gets its share of the air in steps of one of them."""
    frames: Annotated[int, Meta(ge=2, le=1000)] | None = None
    """Frames between acknowledgements. Fewer mend faster, and spend more slots on control."""
    fixed: bool = False
    """Each link keeps its share of the frame, busy or not. It is the default with users' data."""


class Steady(TrafficProtocol):
    """Links take empty places by carrier sense, and join occupied ones where a tone allows it."""

    Options = SteadyOptions
    assumes_silence = True
    options_for_data: ClassVar[dict[str, Any]] = {"fixed": True}

    def __init__(self, setting: Setting, options: SteadyOptions) -> None:
        super().__init__(setting, options)
        links = setting.links
        places, frames = _places_and_frames(links, options)
        opened = max(round(_OPENED_PER_LINK * links), 4)
        self.timetable = (
            FixedTimetable.of(setting, places, frames)
            if options.fixed
            else Timetable(links, places, frames, opened, _STARTUP_PERIODS)
        )
        self._periods = self.timetable.periods()
        self._period = next(self._periods)

    def sender(self, end: LinkEnd) -> Program:
        return (FixedSender if self.options.fixed else Sender)(
            end, self.setting, self.timetable
        ).run()

    def receiver(self, end: LinkEnd) -> Program:
        return (receive_fixed if self.options.fixed else receive)(end, self.setting, self.timetable)

    def constants(self) -> dict[str, Any]:
        fixed = {"fixed": True} if self.options.fixed else {}
        return {"frame": self.timetable.places, "frames": self.timetable.frames, **fixed}

    @classmethod
    def unacknowledged(cls, links: int, options: SteadyOptions) -> int:
        places, frames = _places_and_frames(links, options)
        return places * frames

    def is_control(self, slot: int) -> bool:
        if slot < self._period.greetings.start:
            self._period = next(periods := self.timetable.periods())
            self._periods = periods
        while slot >= self._period.stop:
            self._period = next(self._periods)
        return slot >= self._period.acks.start

    def duplex_needs(self) -> list[tuple[float, float]]:
        return []


def _places_and_frames(links: int, options: SteadyOptions) -> tuple[int, int]:
    if options.fixed:
        return max(options.frame or 0, links), options.frames or USUAL_FRAMES
    least, most = (per_link * links for per_link in _PLACES_PER_LINK)
    places = options.frame or min(max(_USUAL_PLACES, least), most)
    data_slots = max(_DATA_SLOTS_PER_LINK * links, _LEAST_DATA_SLOTS)
    return places, options.frames or max(round(data_slots / places), 3)
