"""``priced``: the largest weighted sum rate that links can find by pricing interference."""

from functools import partial
from typing import Annotated

import msgspec
from msgspec import Meta

from sdrmaxlsp.protocols import on_off
from sdrmaxlsp.protocols.api import LinkEnd, Outcome, Program, Protocol, Setting
from sdrmaxlsp.protocols.closing import announce, await_announcement
from sdrmaxlsp.protocols.signals import greet_receiver, greet_sender, greetings_stop, lacking_levels
from sdrmaxlsp.protocols.turns import Turns, ask_price, set_level

_WARM_SHARE = 0.7
"""Through this share of the sweeps, the gap grows from 0 to its true value."""
_OVERSHOOT = 0.6
_CALM_SWEEPS = 2
_LEAST_SINR = 0.05
"""Over the gap. A link under this carries next to nothing, and goes off."""
_LEAST_SPAN_DB, _COARSEST_STEP_DB = 30.0, 10.0
"""With fewer levels than these, prices find less rate than turning links on and off does."""


class PricedOptions(msgspec.Struct, frozen=True):
    """The testbed's ``[protocol.priced]`` table."""

    turns: Annotated[int, Meta(ge=1, le=1000)] = 22
    """How often each link chooses its level."""


class Priced(Protocol):
    """Each link in turn picks the level at which it wins as much rate as the others lose.

    That alone soon sticks, as a link that is off seldom finds it worth coming back. So the early
    sweeps pretend a smaller gap, which keeps links on while the levels spread out. On radios with
    too few levels, links only turn on or off.
    """

    Options = PricedOptions
    assumes_silence = True
    promises_beta = False
    uses_weights = True
    latest_edition = 3
    slots: int

    def __init__(self, setting: Setting, options: PricedOptions) -> None:
        super().__init__(setting, options)
        start, links = greetings_stop(setting.links), setting.links
        self.turns: Turns | on_off.OnOffTurns = Turns(start, links, options.turns)
        instead = "priced only turned links on or off"
        lacking = lacking_levels(setting.levels, _LEAST_SPAN_DB, _COARSEST_STEP_DB, instead)
        self.fallen_back = lacking if setting.edition > 2 else None
        if self.fallen_back:
            self.turns = on_off.OnOffTurns(start, links, min(options.turns, on_off.SWEEPS))
        self.slots = self.turns.stop

    def sender(self, end: LinkEnd) -> Program:
        if not (partner := (yield from greet_receiver(end))):
            return Outcome(False)
        if isinstance(self.turns, Turns):
            pick = partial(self.pick, end.weight / self.setting.most_weight)
            outcome = yield from set_level(end, self.setting, self.turns, partner, pick)
        else:
            outcome = yield from on_off.switch(end, self.turns, partner)
        return (yield from announce(end, self.slots, outcome)) if outcome.chosen else outcome

    def receiver(self, end: LinkEnd) -> Program:
        setting = self.setting
        if setting.full_duplex or setting.adaptive:
            end.caveat("priced has one variant, so --duplex and --power change nothing")
        if self.fallen_back:
            end.caveat(self.fallen_back)
        partner = yield from greet_sender(end, lambda _: _LEAST_SINR * setting.gap)
        if isinstance(partner, Outcome):
            return partner
        if isinstance(self.turns, Turns):
            price = partial(self.price, end.weight / setting.most_weight)
            outcome = yield from ask_price(
                end, setting, self.turns, partner, setting.gap, price, round_up=setting.edition > 2
            )
        else:
            outcome = yield from on_off.veto(end, setting, self.turns, partner, _LEAST_SINR)
        return (yield from await_announcement(end, self.slots)) if outcome.chosen else outcome

    def price(self, weight: float, sweep: int, shortfall: float, rest_mw: float) -> float:
        """w·S / (I·(I + S)), with S over the gap."""
        return weight / (rest_mw * (1 + shortfall * self._gap_share(sweep)))

    def pick(self, weight: float, sweep: int, need: float, harm: float, power: float) -> float:
        """w/h − gap·I/g."""
        need *= self._gap_share(sweep)
        best = weight / harm - need
        if best > 0 and power and sweep < self.turns.sweeps - _CALM_SWEEPS:
            best *= (best / power) ** _OVERSHOOT
        return min(best, 1.0) if min(best, 1.0) > _LEAST_SINR * need else 0.0

    def _gap_share(self, sweep: int) -> float:
        return min(sweep / (_WARM_SHARE * self.turns.sweeps), 1.0) ** 2

    def stage(self, slot: int) -> str:
        if slot < self.turns.start:
            return "links measure their own signal"
        turn = f"prices: turn {self.turns.sweep_of(slot) + 1} of {self.turns.sweeps}"
        return turn if slot < self.slots else "closing announcement"

    def duplex_needs(self) -> list[tuple[float, float]]:
        return []
