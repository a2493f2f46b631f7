"""Pei and Vullikanti's distributed maximum link scheduling (arXiv 1208.0811)."""

from dataclasses import dataclass
from typing import Any

import msgspec

from sdrmaxlsp.model.classes import class_length_m, link_class
from sdrmaxlsp.model.units import from_db, to_db
from sdrmaxlsp.protocols.api import (
    Heard,
    LinkEnd,
    Listen,
    Outcome,
    Program,
    Protocol,
    Sense,
    Setting,
    Transmit,
)
from sdrmaxlsp.protocols.closing import announce, await_announcement
from sdrmaxlsp.protocols.constants import MaxLspOptions, departures, derive_constants
from sdrmaxlsp.protocols.dominating import Sweep, dominate
from sdrmaxlsp.protocols.ruling import Ruling, compete
from sdrmaxlsp.protocols.signals import Steps


@dataclass(frozen=True)
class ClassPlan:
    """The slots, control level and thresholds of one link class."""

    number: int
    check_slot: int | None
    sweep: Sweep | None
    ruling: Ruling
    wanted_db: float
    """P_i, before rounding to the radios' gain steps."""
    level_db: float
    rival_m: float
    """ω1."""
    rival_mw: float
    """Thres(ω1) − N, at ``level_db``."""
    member_mw: float
    """Thres(γ3·d_i) − N, at ``level_db``."""


class MaxLsp(Protocol):
    """The paper's protocol, in all four variants."""

    Options = MaxLspOptions
    assumes_silence = True
    auto_range = False
    slots: int

    def __init__(self, setting: Setting, options: MaxLspOptions) -> None:
        super().__init__(setting, options)
        self.used = derive_constants(setting, options)
        self.classes: list[ClassPlan] = []
        self.slots = 0
        for number in range(1, link_class(setting.longest_m, setting.shortest_m) + 1):
            self.classes.append(self._plan_class(number, self.slots))
            self.slots = self.classes[-1].ruling.stop

    @classmethod
    def wants_thresholds(cls, options: MaxLspOptions) -> bool:
        return options.detection is not None

    def signal_mw(self, distance_m: float) -> float:
        """P/d^α, or with ``detection``, what that share of senders at this distance exceed."""
        if detection := self.options.detection:
            return self.setting.signal_mw(distance_m, detection)
        return self.setting.law_mw(distance_m)

    def sender(self, end: LinkEnd) -> Program:
        """The paper's main algorithm, as one sender runs it."""
        setting = self.setting
        snr = self.signal_mw(end.length_m) / end.sensor.noise_mw
        needed = setting.beta * (1 + self.used.phi)
        if snr < needed:
            basis = "calibrated thresholds" if setting.thresholds else "law"
            figures = f"SNR {to_db(snr):.1f} dB by the {basis}, needs {to_db(needed):.1f}"
            return Outcome(False, f"not viable: too weak even alone ({figures})")

        own = link_class(end.length_m, setting.shortest_m)
        for shorter in self.classes[: own - 1]:
            if out := (yield from self.check_affectance(end, shorter)):
                return out
            if out := (yield from self.overhear_ruling(end, shorter)):
                return out
        if out := (yield from self.check_affectance(end, self.classes[own - 1])):
            return out
        outcome = yield from self.enter_ruling(end, self.classes[own - 1])
        if not outcome.chosen:
            return outcome

        for longer in self.classes[own:]:
            assert longer.check_slot is not None
            yield Transmit(longer.check_slot)
        return (yield from announce(end, self.slots, outcome))

    def receiver(self, end: LinkEnd) -> Program:
        return await_announcement(end, self.slots)

    def check_affectance(self, end: LinkEnd, plan: ClassPlan) -> Steps[Outcome | None]:
        """CheckA: quit if the links already chosen use up more than the budget."""
        if plan.check_slot is None:
            return None
        tolerance_mw = self.signal_mw(end.length_m) / self.setting.beta - end.sensor.noise_mw
        threshold_mw = _threshold(end, self.used.affectance_budget * tolerance_mw, "affectance")
        reading_mw = yield Sense(plan.check_slot, always=True)
        if reading_mw <= threshold_mw:
            return None
        reason = (
            f"hears too much from shorter links already chosen (affectance, class {plan.number})"
        )
        return Outcome(False, reason, plan.check_slot, reading_mw, threshold_mw)

    def overhear_ruling(self, end: LinkEnd, plan: ClassPlan) -> Steps[Outcome | None]:
        """A longer link's part in a ruling: quit on hearing a winner."""
        threshold_mw = _threshold(end, plan.rival_mw, "ruling")
        if heard := (yield Listen(plan.ruling.decisions, threshold_mw)):
            reason = f"heard a shorter link nearby that won first (ruling, class {plan.number})"
            return _lost(reason, heard, threshold_mw)
        return None

    def enter_ruling(self, end: LinkEnd, plan: ClassPlan) -> Steps[Outcome]:
        """A competitor's part: the dominating set if power is adaptive, then the ruling."""
        if plan.sweep:
            if not self.setting.levels.covers(plan.wanted_db):
                end.caveat(
                    f"class {plan.number} needs a control level of {plan.wanted_db:+.1f} dB, "
                    f"outside the radios' gain range, and used {plan.level_db:+.1f} dB"
                )
            threshold_mw = _threshold(end, plan.member_mw, "dominating-set")
            if heard := (yield from dominate(plan.sweep, plan.level_db, threshold_mw, end.rng)):
                reason = f"left the contest to a neighbour (dominating set, class {plan.number})"
                return _lost(reason, heard, threshold_mw)

        self.setting.note_distance(end, plan.rival_m)
        threshold_mw = _threshold(end, plan.rival_mw, "ruling")
        verdict = yield from compete(plan.ruling, plan.level_db, threshold_mw, end.rng)
        step = f"(ruling, class {plan.number})"
        if isinstance(verdict, Heard):
            reason = f"heard a nearby link of similar length that won first {step}"
            return _lost(reason, verdict, threshold_mw)
        if verdict is None:
            end.caveat("a ruling ended with a competitor undecided")
            return Outcome(False, f"had neither won nor lost when time ran out {step}")
        return Outcome(
            True, f"won among nearby links of similar length {step}", verdict, None, threshold_mw
        )

    def _plan_class(self, number: int, start: int) -> ClassPlan:
        setting, used = self.setting, self.used
        length_m = class_length_m(number, setting.shortest_m)
        member_mw = self.signal_mw(used.dominating_range * length_m)
        check_slot, sweep, wanted_db = None, None, 0.0
        if number > 1:
            check_slot, start = start, start + 1
        if setting.adaptive:
            wanted_db = to_db(setting.beta * setting.noise_mw / member_mw)
            sweep = Sweep(start, setting.links, used.dominating_slots)
            start = sweep.stop
        most_rivals = min(used.dominating_density, setting.links) if sweep else setting.links
        level_db = setting.levels.nearest(wanted_db)
        return ClassPlan(
            number,
            check_slot,
            sweep,
            Ruling(start, most_rivals, used.rounds, used.coordination_slots, setting.full_duplex),
            wanted_db,
            level_db,
            rival_m=used.separation * length_m,
            rival_mw=from_db(level_db) * self.signal_mw(used.separation * length_m),
            member_mw=from_db(level_db) * member_mw,
        )

    def constants(self) -> dict[str, Any]:
        levels_db = [plan.level_db for plan in self.classes]
        found = msgspec.structs.asdict(self.used) | {"class_levels_db": levels_db}
        if table := self.setting.thresholds:
            ranges_m = [plan.rival_m for plan in self.classes]
            found |= table.described(ranges_m, self.options.detection)
        return found

    def stage(self, slot: int) -> str:
        for plan in self.classes:
            if slot < plan.ruling.stop:
                step = "ruling" if slot >= plan.ruling.start else "dominating set"
                step = "affectance check" if slot == plan.check_slot else step
                return f"class {plan.number} of {len(self.classes)}: {step}"
        return "closing announcement"

    def duplex_needs(self) -> list[tuple[float, float]]:
        if not self.setting.full_duplex:
            return []
        return [(plan.level_db, plan.rival_mw) for plan in self.classes]

    def outside_proof(self) -> list[str]:
        return departures(self.setting, self.options)

    def proof_probability(self) -> float:
        """Each class has one ruling, and any of them may go wrong."""
        return max(1 - len(self.classes) * float(self.options.failure_probability), 0.0)


def _threshold(end: LinkEnd, signal_mw: float, purpose: str) -> float:
    """Noise plus ``signal_mw``, moved into the range that this node's detector can sense."""
    sensor = end.sensor
    wanted_mw = sensor.noise_mw + signal_mw
    if wanted_mw < sensor.floor_mw:
        end.caveat(f"the {purpose} threshold was raised to the detector's floor")
    # A clipped reading must count as loud. A lower threshold only makes more links quit.
    return max(min(wanted_mw, sensor.ceiling_mw / 2), sensor.floor_mw)


def _lost(reason: str, heard: Heard, threshold_mw: float) -> Outcome:
    return Outcome(False, reason, heard.slot, heard.power_mw, threshold_mw)
