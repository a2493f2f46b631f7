"""A link's receiver: it acknowledges packets, and shows by tones how much more it can bear."""

import math
from statistics import fmean, median

from sdrmaxlsp.model.units import from_db, to_db
from sdrmaxlsp.protocols.api import LinkEnd, Program, ReceivePacket, Setting, Transmit
from sdrmaxlsp.protocols.resend import Inbox
from sdrmaxlsp.protocols.signals import tone_db
from sdrmaxlsp.protocols.steady.timetable import MOST_OPEN, Timetable

_LEAST_HEADROOM_SHARE = 0.05
_MARGIN_SIGMAS = 1.0
_MOVED_DB = 6.0
"""A signal that changes by this much is taken as it comes, and not averaged."""


def receive(end: LinkEnd, setting: Setting, timetable: Timetable) -> Program:
    """The receiver's whole program. It listens in every place, since its sender may take any."""
    inbox, noise_mw = Inbox(), end.sensor.noise_mw
    signal_db, swing_db = -math.inf, 0.0
    held: set[int] = set()
    before: set[int] = set()
    for period in timetable.periods():
        if period.greetings:
            inbox.note(received := (yield ReceivePacket(period.greetings[end.number])))
            heard_db = to_db(max(received.power_mw - noise_mw, 1e-3 * noise_mw))
            signal_db = (
                heard_db if abs(heard_db - signal_db) > _MOVED_DB else (signal_db + heard_db) / 2
            )
        readings_mw: dict[int, list[float]] = {place: [] for place in period.opened}
        own_mw: dict[int, list[float]] = {}
        disturbed: set[int] = set()
        for first in period.frames:
            # Its sender skips a frame now and then, to listen.
            members, before, held = held | before, held, set()
            on_trial = first in period.trials
            for place in range(timetable.places):
                received = yield ReceivePacket(first + place)
                if received.note is not None:
                    inbox.note(received)
                    held.add(place)
                    own_mw.setdefault(place, []).append(received.power_mw)
                elif on_trial and place in members and received.power_mw > from_db(signal_db):
                    disturbed.add(place)
                if place in readings_mw:
                    readings_mw[place].append(received.power_mw)

        if swings := [_swing_db(powers_mw) for powers_mw in own_mw.values() if len(powers_mw) > 1]:
            swing_db += (median(swings) - swing_db) / 4
        signal_mw = from_db(signal_db)
        margin = from_db(_MARGIN_SIGMAS * max(swing_db - to_db(1 + end.sensor.spread), 0.0))
        tolerance_mw = signal_mw / (setting.beta * margin) - noise_mw
        # A member may have been silent in one frame, and another may have joined in the last.
        others_mw = [max(readings_mw[place][-2:]) - noise_mw for place in period.opened]
        clear = sum(1 << at for at, other_mw in enumerate(others_mw) if other_mw < tolerance_mw)
        yield inbox.acknowledge(period.acks[end.number], clear.to_bytes(MOST_OPEN // 8))
        for place, slot in period.vetoes.items():
            if place in disturbed:
                yield Transmit(slot)
        for slot, place in zip(period.tones, period.opened, strict=True):
            if place in own_mw and (place in held or len(own_mw[place]) > 1):
                other_mw = fmean(own_mw[place][-3:]) - noise_mw - signal_mw
                yield tone(slot, setting, tolerance_mw, other_mw)
    return None


def tone(slot: int, setting: Setting, tolerance_mw: float, other_mw: float) -> Transmit:
    """It is the louder, the less interference this receiver can bear beyond ``other_mw``."""
    headroom_mw = max(tolerance_mw - max(other_mw, 0.0), _LEAST_HEADROOM_SHARE * tolerance_mw)
    return Transmit(slot, tone_db(setting, headroom_mw))


def _swing_db(powers_mw: list[float]) -> float:
    powers_dbm = [to_db(power_mw) for power_mw in powers_mw]
    mean_db = fmean(powers_dbm)
    return math.sqrt(sum((db - mean_db) ** 2 for db in powers_dbm) / (len(powers_dbm) - 1))
