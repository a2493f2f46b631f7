"""What both ends of a link share: how they measure each other, and the scale of their tones."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from statistics import fmean
from typing import Any, NamedTuple, TypeVar

from msgspec.structs import replace

from sdrmaxlsp.model.units import Ladder, to_db
from sdrmaxlsp.protocols.api import Action, LinkEnd, Outcome, Sense, Sensor, Setting, Transmit

T = TypeVar("T")
Steps = Generator[Action, Any, T]

MADE_WAY = "made way for another link"
SHARED_NODE = "shares a node with a chosen link"

GREETING_SLOTS = 4
"""Readings that each end takes of the other before a search."""

_UNIT_TO_NOISE = 0.5
_LEAST_SHARE = 0.75
_LEAST_SPREADS = 7
_FADE_SWINGS = 4.5
_FADED_SHARE = 0.15
"""A few readings can make a moving room look almost still, so allow at least this for a fade."""
_UNSTEADY_SPREADS = 3


class Partner(NamedTuple):
    """How one end hears the other."""

    signal_mw: float
    spread: float
    """The relative standard deviation of a reading."""
    least_mw: float
    """A reading under this cannot have the other end in it."""

    def faded_mw(self, sensor: Sensor, swing: float) -> float:
        """``least_mw`` in a room whose powers swing this much."""
        share = min(math.exp(-_FADE_SWINGS * swing), _FADED_SHARE)
        faded_mw = threshold_mw(sensor, share * self.signal_mw)
        return min(self.least_mw, faded_mw) if swing else self.least_mw


def read_all(slots: Sequence[int]) -> Steps[list[float]]:
    """One reading in each of these slots, taken even if no node transmits."""
    readings_mw = []
    for slot in slots:
        readings_mw.append((yield Sense(slot, always=True)))
    return readings_mw


def spread_of(readings_mw: Sequence[float], sensor: Sensor) -> float:
    """The detector's spread, unless these readings of one thing scatter clearly more."""
    mean_mw = fmean(readings_mw)
    variance = sum((reading - mean_mw) ** 2 for reading in readings_mw) / (len(readings_mw) - 1)
    scatter = math.sqrt(variance) / mean_mw
    return scatter if scatter > _UNSTEADY_SPREADS * sensor.spread + 1e-9 else sensor.spread


def meet(end: LinkEnd, slots: range) -> Steps[Partner]:
    """Measure the other end while it is alone on the air."""
    sensor = end.sensor
    readings_mw = yield from read_all(slots)
    signal_mw = max(fmean(readings_mw) - sensor.noise_mw, 0.0)
    return _partner(sensor, signal_mw, spread_of(readings_mw, sensor))


def widen_range(end: LinkEnd, partner: Partner) -> Partner:
    """A greeting over the ceiling was taken again at a lower gain, so thresholds may go as high."""
    sensor = end.sensor
    ceiling_mw = max(sensor.ceiling_mw, sensor.noise_mw + partner.signal_mw)
    end.sensor = replace(sensor, ceiling_mw=ceiling_mw)
    return _partner(end.sensor, partner.signal_mw, partner.spread)


def _partner(sensor: Sensor, signal_mw: float, spread: float) -> Partner:
    share = min(_LEAST_SHARE, math.exp(-_LEAST_SPREADS * spread))
    return Partner(signal_mw, spread, threshold_mw(sensor, share * signal_mw))


def greetings_stop(links: int, slots: int = GREETING_SLOTS) -> int:
    """A run begins with greetings: each link's sender, and then its receiver, alone on the air."""
    return 2 * slots * links


def _greeting(end: LinkEnd, slots: int) -> tuple[range, range]:
    middle = greetings_stop(end.number, slots) + slots
    return range(middle - slots, middle), range(middle, middle + slots)


def greet_receiver(end: LinkEnd, slots: int = GREETING_SLOTS) -> Steps[Partner | None]:
    """A sender's greeting. None if its receiver does not answer."""
    own_slots, answer_slots = _greeting(end, slots)
    for slot in own_slots:
        yield Transmit(slot)
    partner = yield from meet(end, answer_slots)
    return partner if end.sensor.noise_mw + partner.signal_mw > end.sensor.floor_mw else None


def greet_sender(
    end: LinkEnd, needed: Callable[[float], float], slots: int = GREETING_SLOTS
) -> Steps[Partner | Outcome]:
    """A receiver's greeting. It drops out unless its SNR is over ``needed(spread)``."""
    greeting_slots, own_slots = _greeting(end, slots)
    partner, sensor = (yield from meet(end, greeting_slots)), end.sensor
    reading_mw = sensor.noise_mw + partner.signal_mw
    viable_mw = max(sensor.noise_mw * (1 + needed(partner.spread)), sensor.floor_mw)
    if reading_mw <= viable_mw:
        reason = "not viable: too weak even alone"
        return Outcome(False, reason, greeting_slots[-1], reading_mw, viable_mw)
    for slot in own_slots:
        yield Transmit(slot)
    return partner


def threshold_mw(sensor: Sensor, signal_mw: float) -> float:
    """Noise plus ``signal_mw``, moved into the range that this detector can sense."""
    return max(min(sensor.noise_mw + signal_mw, _LEAST_SHARE * sensor.ceiling_mw), sensor.floor_mw)


def unit_mw(setting: Setting) -> float:
    """A tone's scale: it arrives this strong at a sender that would use up just its headroom."""
    return _UNIT_TO_NOISE * setting.noise_mw


def tone_db(setting: Setting, headroom_mw: float) -> float:
    """The level of a tone that stands for ``headroom_mw``. It is never above data power."""
    unit = unit_mw(setting)
    return to_db(unit / max(headroom_mw, unit))


def lacking_levels(levels: Ladder, span_db: float, step_db: float, instead: str) -> str | None:
    """The warning of a protocol that did something ``instead``, if the radios lack these levels."""
    if levels.step_db > step_db:
        need = f"steps of {step_db:g} dB or less, and theirs are {levels.step_db:g} dB"
    elif levels.min_db > -span_db:
        need = f"to go {span_db:g} dB under data power, and they go {abs(levels.min_db):g} dB"
    else:
        return None
    return f"{instead}: to choose levels, the radios' TX gains need {need}"


def bits(value: int, slots: range) -> Iterator[tuple[int, int]]:
    """Each slot with its bit of ``value``, highest first."""
    return ((slot, value >> (slots[-1] - slot) & 1) for slot in slots)
