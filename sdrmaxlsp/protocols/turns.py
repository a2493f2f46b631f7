"""Power control by prices. Links take turns to choose a level, in three slots each.

price  The receivers of the other links that are on each send a tone, as loud as a milliwatt more
       of interference is bad for them. The channel is about the same both ways, so one reading
       tells the sender the harm that it would do at data power.
tell   The link's receiver tells its sender their SINR, by the level of a tone.
show   The sender transmits alone at its new level, or stays silent. Each receiver adds up the
       last such reading of every other link, and so knows its interference.

Radios whose TX and RX gains are off make the channel lopsided, which would falsify the prices.
So the turns are preceded by echoes, from which each end learns its own part in that.

``priced`` and ``guarded`` differ in the price that a receiver asks and the level that a sender
picks. A power here is a share of data power.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from sdrmaxlsp.model.units import from_db, to_db
from sdrmaxlsp.protocols.api import LinkEnd, Listen, Outcome, Sense, Setting, Transmit
from sdrmaxlsp.protocols.signals import SHARED_NODE, Partner, Steps

_SLOTS = 3
_TELL_SCALE = 3.0
"""A shortfall x, the SINR aimed at over the SINR, is told at the power x / (x + this)."""
_HOPELESS = 0.9
_TONE_SLACK_DB = 3.0
_ECHO_SLOTS = 4
_ECHOING_LINKS = 12
_ECHO_TO_NOISE = 4.0
_MOST_LOPSIDED = 8.0
_OWN_SHARE = 0.75
"""Of what an end sees, in dB. The rest is put down to single paths, and not to its radio."""
_FADING_MEMORY = 0.6


@dataclass(frozen=True)
class Turns:
    """The timetable: the echoes, and then sweeps, in each of which every link has one turn."""

    echoes: int
    links: int
    sweeps: int

    @property
    def start(self) -> int:
        return self.echoes + _ECHO_SLOTS * self.links

    @property
    def stop(self) -> int:
        return self.first_slot(self.sweeps, 0)

    def first_slot(self, sweep: int, number: int) -> int:
        return self.start + _SLOTS * (sweep * self.links + number)

    def sweep_of(self, slot: int) -> int:
        return (slot - self.start) // (_SLOTS * self.links)


Pick = Callable[[int, float, float, float], float]
"""From the sweep, the power that would give the SINR aimed at, the harm done at data power, and
the present power, to the new power. 0 is off."""
Price = Callable[[int, float, float], float]
"""From the sweep, the shortfall, and interference plus noise in mW, to the harm done by 1 mW."""


def lopsidedness(
    end: LinkEnd, setting: Setting, turns: Turns, partner: Partner, sends: bool
) -> Steps[float]:
    """How much better the others hear this end than it hears them.

    Each end of a group of links calls once. The others all answer at once, each as much softer as
    it heard the call louder. On a reciprocal channel the answers arrive equally strong.
    """
    sensor, echo_mw = end.sensor, _ECHO_TO_NOISE * setting.noise_mw
    loudest_mw = min(echo_mw / from_db(setting.levels.min_db), sensor.ceiling_mw / 2)
    groups = math.ceil(turns.links / _ECHOING_LINKS)
    heard, answers_mw = 0, 0.0
    for number in range(end.number % groups, turns.links, groups):
        for sender in (False, True):
            slot = turns.echoes + _ECHO_SLOTS * number + 2 * sender
            if (number, sender) == (end.number, sends):
                yield Transmit(slot)
                answers_mw = (yield Sense(slot + 1)) - sensor.noise_mw
            elif echo_mw < (call_mw := (yield Sense(slot)) - sensor.noise_mw) < loudest_mw:
                yield Transmit(slot + 1, to_db(echo_mw / call_mw))
                heard += 1
    if partner.spread > sensor.spread or not (heard and answers_mw > 0):
        return 1.0
    seen = min(max(heard * echo_mw / answers_mw, 1 / _MOST_LOPSIDED), _MOST_LOPSIDED)
    return math.pow(seen, _OWN_SHARE)


def set_level(
    end: LinkEnd, setting: Setting, turns: Turns, partner: Partner, pick: Pick
) -> Steps[Outcome]:
    """A sender's part. It ends as chosen, with its level and its node, if it is still on."""
    sensor, power = end.sensor, 0.0
    audible = 2 * (sensor.floor_mw - sensor.noise_mw) / partner.signal_mw
    unit_mw = setting.noise_mw / (yield from lopsidedness(end, setting, turns, partner, True))
    outcome, fades, harm = Outcome(False), partner.spread > sensor.spread, 0.0
    for sweep in range(turns.sweeps):
        slot = turns.first_slot(sweep, end.number)
        price_mw = yield Sense(slot)
        tell_mw = yield Sense(slot + 1)
        told = max(tell_mw - sensor.noise_mw, 1e-3 * sensor.noise_mw) / partner.signal_mw
        read = min(max((price_mw - sensor.noise_mw) / unit_mw, 1e-9), 1e12)
        harm = read + _FADING_MEMORY * (harm - read) if fades and sweep else read
        if told > _HOPELESS:
            power, outcome = 0.0, Outcome(False)
        elif not end.claim():
            power, outcome = 0.0, Outcome(False, SHARED_NODE)
        else:
            need = _TELL_SCALE * told / (1 - told) * (power or 1)
            power = pick(sweep, need, harm, power)
            reason = "would cost other links more than it gains (price)"
            outcome = Outcome(False, reason, slot, price_mw)
        if power > 0:
            level_db = setting.levels.nearest(min(to_db(max(power, audible)), 0.0))
            power = from_db(level_db)
            outcome = Outcome(
                True, "gains more than it costs (price)", slot, price_mw, None, level_db
            )
            yield Transmit(slot + 2, level_db)
        else:
            end.release()
    return outcome


def ask_price(
    end: LinkEnd,
    setting: Setting,
    turns: Turns,
    partner: Partner,
    aim: float,
    price: Price,
    round_up: bool = False,
) -> Steps[Outcome]:
    """A receiver's part, for the SINR ``aim``. It ends as chosen if its sender is still on.

    A tone that the radio cannot make soft enough is left out, as it could scare off harmless
    links. With ``round_up`` it is sent at the lowest level instead. Otherwise a room in which all
    are swamped, and so ask little, hears no price at all and stays swamped.
    """
    noise_mw = end.sensor.noise_mw
    lowest = 0.0 if round_up else from_db(setting.levels.min_db - _TONE_SLACK_DB)
    unit_mw = setting.noise_mw / (yield from lopsidedness(end, setting, turns, partner, False))
    shown = _Shown(noise_mw, _SLOTS * turns.links)
    signal_mw, slot, outcome = 0.0, turns.start, Outcome(False)
    for sweep in range(turns.sweeps + 1):
        own = min(turns.first_slot(sweep, end.number), turns.stop)
        while signal_mw and slot < own:
            rest_mw = shown.rest_mw(slot)
            asked = price(turns.sweep_of(slot), aim * rest_mw / signal_mw, rest_mw)
            if (tone := asked * unit_mw) > lowest:
                yield Transmit(slot, to_db(min(tone, 1.0)))
            shown.add(slot + 2, (yield Sense(slot + 2)))
            slot += _SLOTS
        if sweep == turns.sweeps:
            break
        while heard := (yield Listen(range(slot + 2, own, _SLOTS), noise_mw)):
            shown.add(*heard)
            slot = heard.slot + 1
        rest_mw, free = shown.rest_mw(own), end.claim()
        shortfall = aim * rest_mw / (signal_mw or partner.signal_mw) if free else math.inf
        yield Transmit(own + 1, -to_db(1 + _TELL_SCALE / shortfall))
        reading_mw = yield Sense(own + 2)
        on = free and reading_mw > end.sensor.floor_mw
        signal_mw, slot = reading_mw - noise_mw if on else 0.0, own + _SLOTS
        reason = "too much interference from chosen links" if free else SHARED_NODE
        outcome = Outcome(on, "" if on else reason, own - 1, rest_mw)
        if not on:
            end.release()
    return outcome


class _Shown:
    """What the other links' senders have shown within the last sweep.

    Subtracting a large power from a running sum would leave its rounding error among the small
    ones. So the window is two stacks, and sums are only ever added to.
    """

    def __init__(self, noise_mw: float, sweep_slots: int) -> None:
        self._noise_mw, self._sweep_slots = noise_mw, sweep_slots
        self._newer: list[tuple[int, float]] = []
        """Slots with their powers, oldest first."""
        self._newer_mw = 0.0
        self._older: list[tuple[int, float]] = []
        """Slots, oldest last, each with the sum of its own power and those before it here."""

    def add(self, slot: int, reading_mw: float) -> None:
        # An infinite reading is this node's own sending, which a claim on the node settles.
        if self._noise_mw < reading_mw < math.inf:
            self._newer.append((slot, power_mw := reading_mw - self._noise_mw))
            self._newer_mw += power_mw

    def rest_mw(self, now: int) -> float:
        """Interference plus noise."""
        oldest, newer, older = now - self._sweep_slots, self._newer, self._older
        while older and older[-1][0] < oldest:
            older.pop()
        if newer and newer[0][0] < oldest:
            sum_mw = self._newer_mw = 0.0
            for slot, power_mw in reversed(newer):
                if slot >= oldest:
                    sum_mw += power_mw
                    older.append((slot, sum_mw))
            newer.clear()
        return self._noise_mw + self._newer_mw + (older[-1][1] if older else 0.0)
