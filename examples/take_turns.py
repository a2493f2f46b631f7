"""Links try in turn, and any receiver that would miss β vetoes the newcomer."""

import msgspec

from sdrmaxlsp import Outcome, Protocol, Sense, Transmit


class TakeTurns(Protocol):
    """Each link's turn has three slots: trial, veto and commit."""

    class Options(msgspec.Struct):
        guard_db: float = 1.0

    def sender(self, end):
        trial = 3 * end.number
        yield Transmit(trial)
        if (yield Sense(trial + 1)) > end.sensor.floor_mw or not end.claim():
            return Outcome(False, "vetoed", trial + 1)
        yield Transmit(trial + 2)
        return True

    def receiver(self, end):
        needed = self.setting.beta * 10 ** (self.options.guard_db / 10)
        noise_mw = load_mw = end.sensor.noise_mw
        for turn in range(self.setting.links):
            extra_mw = (yield Sense(3 * turn)) - noise_mw
            if turn == end.number:
                signal_mw, extra_mw = extra_mw, 0.0
            if turn >= end.number and signal_mw < needed * (load_mw + extra_mw):
                yield Transmit(3 * turn + 1, level_db=10)
            if (yield Sense(3 * turn + 2)) > end.sensor.floor_mw:
                load_mw += extra_mw
            elif turn == end.number:
                return False
        return end.claim()
