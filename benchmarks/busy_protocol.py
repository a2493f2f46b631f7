"""A protocol that schedules nothing, and keeps every node busy in every slot."""

import msgspec

from sdrmaxlsp import Protocol, Sense, Transmit, TransmitAndSense


class Busy(Protocol):
    """In half duplex the ends of a link take turns. In full duplex all send and sense at once."""

    class Options(msgspec.Struct):
        slots: int = 1000

    def sender(self, end):
        return self._work(0)

    def receiver(self, end):
        return self._work(1)

    def _work(self, turn):
        for slot in range(self.options.slots):
            if self.setting.full_duplex:
                yield TransmitAndSense(slot)
            else:
                yield Transmit(slot) if slot % 2 == turn else Sense(slot)
        return False
