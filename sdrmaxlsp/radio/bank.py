"""Several radios driven from one process, so that a simulator can sense them all at once."""

import contextlib
from collections.abc import Mapping, Sequence

from sdrmaxlsp.errors import RadioError, SlotVoided
from sdrmaxlsp.plugins import load_plugin
from sdrmaxlsp.radio.base import Radio, RadioSpec


def open_radio(spec: RadioSpec) -> Radio:
    """Open one radio with the driver that ``spec`` names."""
    radio: Radio = load_plugin("radios", spec.driver)(spec)
    return radio


class RadioBank:
    """Open radios by node index. Subclasses may sense many of them faster than one by one."""

    def __init__(self, radios: Mapping[int, Radio]) -> None:
        self.radios = dict(radios)
        self.keyed: set[int] = set()

    @classmethod
    def open(cls, specs: Sequence[RadioSpec]) -> "RadioBank":
        """Open all of the radios, or none."""
        with contextlib.ExitStack() as opened:
            radios = {spec.index: opened.enter_context(open_radio(spec)) for spec in specs}
            opened.pop_all()
        return cls(radios)

    def key(self, gains_db: Mapping[int, float], slot: int) -> dict[int, float]:
        """Transmit from these nodes alone, and return the gains really set."""
        for node in self.keyed - gains_db.keys():
            try:
                self.radios[node].mute()
            except SlotVoided as error:
                # Others have already acted on that transmission, so a retry cannot mend it.
                self.keyed.discard(node)
                raise RadioError(f"{error}; that voids a slot that cannot be repeated") from error
            self.keyed.discard(node)
        self.keyed.update(gains_db)
        return {node: self.radios[node].transmit(gain, slot) for node, gain in gains_db.items()}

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
