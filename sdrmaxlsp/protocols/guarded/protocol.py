"""The two programs of ``guarded``: links take turns to join, and an audit follows."""

from typing import Annotated

import msgspec

from sdrmaxlsp.model.units import from_db
from sdrmaxlsp.protocols.api import LinkEnd, Outcome, Program, Protocol, Sense, Setting, Transmit
from sdrmaxlsp.protocols.guarded.audit import Audit, be_audited, measure, plane_order

_TURN = 6


class GuardedOptions(msgspec.Struct, frozen=True):
    """The testbed's ``[protocol.guarded]`` table."""

    guard_db: Annotated[float, msgspec.Meta(ge=0, le=60)] = 0.5


class Guarded(Protocol):
    """Needs no path-loss law: every decision rests on measured power."""

    Options = GuardedOptions
    slots: int

    def __init__(self, setting: Setting, options: GuardedOptions) -> None:
        super().__init__(setting, options)
        self.audit = Audit(_TURN * setting.links, plane_order(setting.links))
        self.slots = self.audit.stop + 2 * setting.links
        self.needed = setting.beta * from_db(options.guard_db)

    def sender(self, end: LinkEnd) -> Program:
        turn, floor_mw = _TURN * end.number, end.sensor.floor_mw
        yield Transmit(turn)
        if (yield Sense(turn + 2)) <= floor_mw:
            return Outcome(False)
        if not end.claim():
            return Outcome(False, "shares a node with a chosen link", turn + 2)
        yield Transmit(turn + 3)
        if (reading_mw := (yield Sense(turn + 4))) > floor_mw:
            end.release()
            return Outcome(False, "vetoed", turn + 4, reading_mw, floor_mw)
        yield Transmit(turn + 5)
        for later in range(turn + _TURN, self.audit.start, _TURN):
            yield Transmit(later + 1)
        yield from be_audited(end, self.audit)
        turn = self.audit.stop + 2 * end.number
        if (yield Sense(turn)) <= floor_mw:
            return Outcome(False)
        yield Transmit(turn + 1)
        return Outcome(True, "passed the audit", turn)

    def receiver(self, end: LinkEnd) -> Program:
        turn, floor_mw, noise_mw = _TURN * end.number, end.sensor.floor_mw, end.sensor.noise_mw
        limit_mw = ((yield Sense(turn)) - noise_mw) / self.needed / 1.1
        if (load_mw := (yield Sense(turn + 1))) > limit_mw:
            return Outcome(False, "too much interference", turn + 1, load_mw, limit_mw)
        if not end.claim():
            return Outcome(False, "shares a node with a chosen link", turn + 1)
        yield Transmit(turn + 2)
        if (yield Sense(turn + 5)) <= floor_mw:
            end.release()
            return Outcome(False)
        for later in range(turn + _TURN, self.audit.start, _TURN):
            if load_mw + (yield Sense(later + 3)) - noise_mw > limit_mw:
                yield Transmit(later + 4)
            load_mw += (yield Sense(later + 5)) - noise_mw
        signal_mw, rest_mw = yield from measure(end, self.audit)
        turn = self.audit.stop + 2 * end.number
        if signal_mw < self.needed * rest_mw:
            return Outcome(False, "failed the audit", turn, rest_mw, signal_mw / self.needed)
        yield Transmit(turn)
        return Outcome((yield Sense(turn + 1)) > floor_mw, "", turn + 1)
