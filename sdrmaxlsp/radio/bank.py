"""Several radios driven from one process, so that a simulator can sense them all at once."""

import contextlib
import math
from collections.abc import Mapping, Sequence

from sdrmaxlsp.errors import RadioError, SlotVoided
from sdrmaxlsp.plugins import load_plugin
from sdrmaxlsp.radio.base import Radio, RadioSpec

_GAIN_TOLERANCE_DB = 0.26


def open_radio(spec: RadioSpec) -> Radio:
    """Open one radio with the driver that ``spec`` names."""
    radio: Radio = load_plugin("radios", spec.driver)(spec)
    return radio


def check_gain(asked_db: float, really_db: float) -> None:
    """Refuse a TX gain that is not the step that was asked for."""
    if abs(really_db - asked_db) > _GAIN_TOLERANCE_DB:
        raise RadioError(
            f"asked for {asked_db:g} dB of TX gain and got {really_db:g} dB, so the "
            "thresholds would be wrong; run `sdrmaxlsp doctor`"
        )


class RadioBank:
    """Open radios by node index. Subclasses may sense many of them faster than one by one."""

    def __init__(self, radios: Mapping[int, Radio]) -> None:
        self.radios = dict(radios)
        self.keyed: dict[int, float] = {}
        """The gain of each node that is transmitting."""

    @classmethod
    def open(cls, specs: Sequence[RadioSpec]) -> "RadioBank":
        """Open all of the radios, or none."""
        with contextlib.ExitStack() as opened:
            radios = {spec.index: opened.enter_context(open_radio(spec)) for spec in specs}
            opened.pop_all()
        return cls(radios)

    def key(self, gains_db: Mapping[int, float], slot: int) -> None:
        """Transmit from these nodes alone. Each gain must be on its radio's ladder."""
        for node in self.keyed.keys() - gains_db.keys():
            try:
                self.radios[node].mute()
            except SlotVoided as error:
                del self.keyed[node]
                raise error.too_late() from error
            del self.keyed[node]
        for node, gain_db in gains_db.items() - self.keyed.items():
            self.keyed[node] = math.nan  # Possibly on the air, even if the next line fails.
            check_gain(gain_db, self.radios[node].transmit(gain_db, slot))
            self.keyed[node] = gain_db

    def sense(self, nodes: Sequence[int], slot: int) -> tuple[list[float], list[int]]:
        """The power that each node reads, and the nodes that clipped."""
        readings = [self.radios[node].sense(slot) for node in nodes]
        clipped = [node for node, reading in zip(nodes, readings, strict=True) if reading.clipped]
        return [reading.power for reading in readings], clipped

    def close(self) -> None:
        """Close every radio, even if some of them fail."""
        self.keyed.clear()
        with contextlib.ExitStack() as closing:
            for radio in self.radios.values():
                closing.callback(radio.close)
