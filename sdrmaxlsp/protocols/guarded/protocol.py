"""The ``guarded`` protocol's parameters, and its face to the node interface."""

import math
from statistics import NormalDist
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.protocols.api import LinkEnd, Program, Protocol, Setting
from sdrmaxlsp.protocols.guarded.pace import Pace
from sdrmaxlsp.protocols.guarded.receiver import Target, receive
from sdrmaxlsp.protocols.guarded.sender import send
from sdrmaxlsp.protocols.guarded.timetable import plan, plan_with_powers
from sdrmaxlsp.protocols.signals import lacking_levels

_LEAST_SPAN_DB, _COARSEST_STEP_DB = 20.0, 1.0
"""With fewer levels than these, power control serves no more links than one power does."""
_STEADY_SPREAD = 0.045
"""Up to here, a sender's gain error is too small to be worth keying afresh for each reading."""


class GuardedOptions(msgspec.Struct, frozen=True):
    """The testbed's ``[protocol.guarded]`` table. None follows the number of links."""

    margin_db: Annotated[float, Meta(ge=0, le=100)] = 0.0
    """How far above β to aim, for a room that drifts."""
    guard: Annotated[float, Meta(ge=0, le=100)] = 2.5
    """The allowance for measurement error, in standard errors of the audit."""
    cycles: Annotated[int, Meta(ge=1, le=1000)] | None = None
    """How often each member offers its place to the others."""
    phases: Annotated[int, Meta(ge=1, le=256)] | None = None
    """Rounds in a cycle, and so the most members that can be close neighbours."""
    outage: Annotated[float, Meta(ge=1e-6, le=0.5)] = 0.1
    """The links' mean share of time under β while the room moves. It sizes a margin."""
    power_control: bool = False
    """Members turn down from data power, so that more of them fit."""


class Guarded(Protocol):
    """A local search on the air, then an audit. It uses no path-loss law and no link length."""

    Options = GuardedOptions
    assumes_silence = True
    latest_edition = 3
    slots: int

    def __init__(self, setting: Setting, options: GuardedOptions) -> None:
        super().__init__(setting, options)
        if options.power_control and options.phases:
            raise InputError("guarded has no phases with power_control; set only one of the two")
        links, edition = setting.links, setting.edition
        spread = setting.spread if edition > 2 else 0.0
        self.fallen_back = None
        if options.power_control and edition > 2:
            instead = "guarded ran without power control"
            self.fallen_back = lacking_levels(
                setting.levels, _LEAST_SPAN_DB, _COARSEST_STEP_DB, instead
            )
        if options.power_control and not self.fallen_back:
            self.timetable = plan_with_powers(links, options.cycles, spread, edition)
        else:
            self.timetable = plan(
                links, options.phases, options.cycles, spread, edition, setting.resumed
            )
            self.resumes = self.timetable.cycles > 1
        self.pace = Pace(
            self.timetable.stop, self.timetable.plays() if spread > _STEADY_SPREAD else {}
        )
        guard_spreads = options.guard * self.timetable.audit.error
        # Signal and interference each swing, whence the √2. Most members have more than the margin,
        # so one that has just that may take twice its share of the outage.
        swings = math.sqrt(2) * NormalDist().inv_cdf(max(1 - 2 * options.outage, 0.5))
        self.target = Target(setting.beta * from_db(options.margin_db), guard_spreads, swings)
        self.slots = self.pace.stop

    def sender(self, end: LinkEnd) -> Program:
        return self.pace.play(send(end, self.setting, self.timetable))

    def receiver(self, end: LinkEnd) -> Program:
        if self.setting.full_duplex or self.setting.adaptive:
            end.caveat("guarded has one variant, so --duplex and --power change nothing")
        if self.fallen_back:
            end.caveat(self.fallen_back)
        return self.pace.play(receive(end, self.setting, self.timetable, self.target))

    def constants(self) -> dict[str, Any]:
        timetable = self.timetable
        phases = None if timetable.power else timetable.phases
        return super().constants() | {"cycles": timetable.cycles, "phases": phases}

    def stage(self, slot: int) -> str:
        return self.timetable.stage(self.pace.planned(slot))

    def duplex_needs(self) -> list[tuple[float, float]]:
        return []
