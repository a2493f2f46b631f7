"""``priced`` on radios with too few TX gain steps: each link is on at data power, or off.

No tone can be made softer, so a number is told by the slots that are used. First each sender is
alone on the air once, and every receiver learns how loud it is. All links begin as on, since
a link that has the air to itself would veto every other. Then they take turns.

tell  The link's receiver tells its sender, in binary, the grade of the rate that they would get.
veto  There is a slot for each grade. The receiver of every other link that is on sends in those up
      to the grade of the rate that it would lose. The sender listens in that of its own grade.
show  The sender transmits unless it heard a veto, and every receiver updates its interference.
"""

import math
from dataclasses import dataclass

from sdrmaxlsp.protocols.api import LinkEnd, Outcome, Sense, Setting, Transmit
from sdrmaxlsp.protocols.signals import SHARED_NODE, Partner, Steps, bits, read_all

_BITS = 4
_GRADES = (1 << _BITS) - 1
_SLOTS = _BITS + _GRADES + 1
_TOP_RATE, _GRADE_RATIO = 20.0, 1.4
"""The rate of the highest grade in bit/s/Hz, and the ratio from one grade to the next."""
_OTHERS_TOO = 1.5
"""A sender hears only the largest loss, so each is overstated to stand for the rest."""
_FIRST_POWER = 6
"""Of two links that swamp each other, the one whose turn is first would leave, and never get back.
So the first sweep raises the weights to this power, and the lighter one leaves."""
SWEEPS = 3


@dataclass(frozen=True)
class OnOffTurns:
    """The timetable: a slot for each sender, and then sweeps, in which every link has one turn."""

    trials: int
    links: int
    sweeps: int

    @property
    def start(self) -> int:
        return self.trials + self.links

    @property
    def stop(self) -> int:
        return self.start + _SLOTS * self.sweeps * self.links

    def sweep_of(self, slot: int) -> int:
        return (slot - self.start) // (_SLOTS * self.links)

    def turn(self, sweep: int, number: int) -> tuple[range, range, int]:
        """The slots of the tell, of the vetoes from grade 1 up, and of the show."""
        vetoes = self.start + _SLOTS * (sweep * self.links + number) + _BITS
        return range(vetoes - _BITS, vetoes), range(vetoes, vetoes + _GRADES), vetoes + _GRADES


def switch(end: LinkEnd, turns: OnOffTurns, partner: Partner) -> Steps[Outcome]:
    """A sender's part. It ends as chosen, with its node, if it is still on."""
    outcome, floor_mw = Outcome(False), end.sensor.floor_mw
    yield Transmit(turns.trials + end.number)
    for sweep in range(turns.sweeps):
        tell, vetoes, show = turns.turn(sweep, end.number)
        grade = 0
        for reading_mw in (yield from read_all(tell)):
            grade = 2 * grade + (reading_mw > partner.least_mw)
        if not grade:
            outcome = Outcome(False)
        elif not end.claim():
            outcome = Outcome(False, SHARED_NODE)
        else:
            veto_mw = yield Sense(slot := vetoes[grade - 1])
            on = veto_mw <= floor_mw
            reason = (
                "gains more than it costs" if on else "would cost another link more than it gains"
            )
            outcome = Outcome(on, f"{reason} (veto)", slot, veto_mw, floor_mw)
        if outcome.chosen:
            yield Transmit(show)
        else:
            end.release()
    return outcome


def veto(
    end: LinkEnd, setting: Setting, turns: OnOffTurns, partner: Partner, least_sinr: float
) -> Steps[Outcome]:
    """A receiver's part, for a link that is of no use under ``least_sinr`` over the gap."""
    noise_mw, share = end.sensor.noise_mw, end.weight / setting.most_weight
    signal_mw, outcome = partner.signal_mw / setting.gap, Outcome(True)

    def heard_mw(reading_mw: float) -> float:
        # An infinite reading is this node's own sending, which a claim on the node settles.
        return reading_mw - noise_mw if noise_mw < reading_mw < math.inf else 0.0

    def rate(rest_mw: float) -> float:
        return math.log2(1 + signal_mw / rest_mw)

    louds_mw = []
    for slot in range(turns.trials, turns.start):
        louds_mw.append(heard_mw((yield Sense(slot))))
    shown_mw = louds_mw.copy()
    shown_mw[end.number] = 0.0
    for sweep in range(turns.sweeps):
        weight = share if sweep else share**_FIRST_POWER
        for number, loud_mw in enumerate(louds_mw):
            tell, vetoes, show = turns.turn(sweep, number)
            shown_mw[number] = 0.0
            if number != end.number:
                if outcome.chosen and noise_mw + loud_mw > end.sensor.floor_mw:
                    rest_mw = noise_mw + sum(shown_mw)
                    loss = rate(rest_mw) - rate(rest_mw + loud_mw)
                    for slot in vetoes[: _grade(_OTHERS_TOO * weight * loss)]:
                        yield Transmit(slot)
                shown_mw[number] = heard_mw((yield Sense(show)))
                continue
            rest_mw, free = noise_mw + sum(shown_mw), end.claim()
            useful = free and share > 0 and signal_mw > least_sinr * rest_mw
            for slot, bit in bits(max(_grade(weight * rate(rest_mw)), 1) if useful else 0, tell):
                if bit:
                    yield Transmit(slot)
            on = (yield Sense(show)) > partner.least_mw and useful
            reason = "too much interference from chosen links" if free else SHARED_NODE
            outcome = Outcome(on, "" if on else reason, tell[0] - 1, rest_mw)
            if not on:
                end.release()
    return outcome


def _grade(rate: float) -> int:
    """From 0, for next to nothing, to ``_GRADES``."""
    if rate <= 0:
        return 0
    return min(max(_GRADES + round(math.log(rate / _TOP_RATE, _GRADE_RATIO)), 0), _GRADES)
