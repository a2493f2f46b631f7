"""Centralized schedulers for weighted sum rate. They promise no β."""

import inspect
import math
import random
from collections.abc import Callable
from typing import Annotated, Any, ClassVar

import msgspec
import numpy as np
from msgspec import Meta

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.model.sinr import Instance, Scheduler
from sdrmaxlsp.model.units import to_db

_FP_STEPS = 100
"""As in the code of the d2d benchmark."""
_FP_POWER_STEPS = 1000
"""Powers settle slowly. On d2d, 100 steps lack 2% of the final sum rate, and these 0.5%."""
_FP_OFF = 1e-8
"""FPLinQ's powers only tend to 0. Under this share of data power, a link is off."""


class RateScheduler(Scheduler):
    promises_beta = False
    uses_weights = True
    latest_edition: ClassVar[int] = 2

    @property
    def edition(self) -> int:
        """The rules to follow: a record's in its replay, and else the latest."""
        return self.setting.edition if self.setting else self.latest_edition


def fplinq_powers(instance: Instance, gap: float = 1.0, steps: int = _FP_STEPS) -> Floats:
    """Shen and Yu's fractional programming, from all on. Powers are shares of data power.

    A gap divides each link's own gain, and leaves its interference as it is.
    """
    gains, weights = instance.gains, instance.weights
    own = np.diagonal(gains) / gap
    np.fill_diagonal(gains, own)
    cross, powers = gains - np.diag(own), np.ones(len(own))
    for _ in range(steps):
        rest = powers @ cross + 1
        worth = weights * (1 + own * powers / rest) * own
        y_squared = worth * powers / (rest + own * powers) ** 2
        powers = np.minimum(worth * y_squared / np.maximum(gains @ y_squared, 1e-150) ** 2, 1)
    return powers


def _apart(instance: Instance, links: list[int]) -> list[int]:
    """Of links that share a node, which the published rules do not foresee, keep the best."""
    sharing, worth = instance.sharing(), _lone_rates(instance)
    kept: list[int] = []
    for link in sorted(links, key=lambda link: -worth[link]):
        if not sharing[link, kept].any():
            kept.append(link)
    return sorted(kept)


def _lone_rates(instance: Instance) -> Floats:
    return instance.weights * np.log2(1 + instance.signal_mw / instance.noise_mw / instance.gap)


class FpLinQ(RateScheduler):
    """FPLinQ as the d2d benchmark runs it: blind to the gap, and rounded to on or off."""

    def choose(self, instance: Instance, rng: random.Random) -> list[int]:
        return _apart(instance, np.flatnonzero(np.sqrt(fplinq_powers(instance)) > 0.5).tolist())


class FpLinQPower(RateScheduler):
    """FPLinQ at its best: it knows the gap, and keeps its powers."""

    latest_edition = 3

    def levels_db(self, instance: Instance, rng: random.Random) -> dict[int, float]:
        gap, steps = (instance.gap, _FP_POWER_STEPS) if self.edition > 2 else (1.0, _FP_STEPS)
        powers = fplinq_powers(instance, gap, steps)
        on = _apart(instance, np.flatnonzero(powers >= _FP_OFF).tolist())
        return {link: to_db(powers[link]) for link in on}


class ItLinQOptions(msgspec.Struct, frozen=True):
    eta: Annotated[float, Meta(gt=0, le=10)] | None = None
    """η, the exponent of a link's own SNR. A higher one admits more links. None means 0.7."""
    gamma: Annotated[float, Meta(ge=0, le=10)] | None = None
    """γ, the exponent of the least INR that a chosen link gets or causes. None means 0.25."""


class ItLinQPlus(RateScheduler):
    """The scheduling step of Yi and Caire's ITLinQ+, with the best weighted lone rate first.

    A link joins if, for each chosen link j, its SNR^η is at least the INR that it causes at j over
    (the least INR that j gets from the other chosen)^γ, and at least the INR that j causes at it
    over (the least INR that j causes at the others)^γ. A least INR is 1 while j has no other, and
    never counts as under 1, so that a pair that cannot hear each other blocks nobody.

    The default η and γ are tuned on d2d layouts. Up to edition 2 they were 0.9 and 0.1, and links
    came in falling weight alone.
    """

    Options = ItLinQOptions
    latest_edition = 3

    def constants(self) -> dict[str, Any]:
        usual = {"eta": 0.7, "gamma": 0.25} if self.edition > 2 else {"eta": 0.9, "gamma": 0.1}
        return usual | {key: x for key, x in super().constants().items() if x is not None}

    def choose(self, instance: Instance, rng: random.Random) -> list[int]:
        gains, sharing, used = instance.gains, instance.sharing(), self.constants()
        eta, gamma = used["eta"], used["gamma"]
        priority = _lone_rates(instance) if self.edition > 2 else instance.weights
        chosen: list[int] = []
        least_got = least_caused = np.ones(0)
        for link in np.argsort(-priority, kind="stable").tolist():
            caused, got = gains[link, chosen] / least_got, gains[chosen, link] / least_caused
            worst = max(caused.max(initial=0), got.max(initial=0))
            if gains[link, link] ** eta >= worst and not sharing[link, chosen].any():
                chosen.append(link)
                among = np.maximum(gains[np.ix_(chosen, chosen)], 1)
                np.fill_diagonal(among, np.inf if len(chosen) > 1 else 1)
                least_got, least_caused = among.min(axis=0) ** gamma, among.min(axis=1) ** gamma
        return sorted(chosen)


class GreedyRate(RateScheduler):
    """Best lone rate first. A link is taken if the weighted sum rate then rises."""

    def choose(self, instance: Instance, rng: random.Random) -> list[int]:
        sharing, best = instance.sharing(), 0.0
        chosen: list[int] = []
        for link in np.argsort(-_lone_rates(instance), kind="stable").tolist():
            rate = instance.sum_rate(dict.fromkeys([*chosen, link], 0.0))
            if rate > best and not sharing[link, chosen].any():
                chosen, best = [*chosen, link], rate
        return sorted(chosen)


class AllOn(RateScheduler):
    """No scheduling at all."""

    uses_weights = False

    def choose(self, instance: Instance, rng: random.Random) -> list[int]:
        return list(range(len(instance.senders)))


def scheduler_of(function: Callable[..., Any], name: str) -> type[Scheduler]:
    """A scheduler from ``function(gains, weights)``, which returns each link's level in dB.

    It is also given ``beta`` and ``gap``, both linear, the names of its ``links`` and their
    ``queues``, if it has parameters of those names.
    """

    class FromFunction(RateScheduler):
        promises_beta = bool(getattr(function, "promises_beta", False))
        latest_edition = 3

        def __init__(self, setting: Any, options: Any) -> None:
            super().__init__(setting, options)
            self._wanted = _wanted_by(function, self.edition)
            self.reads_queues = "queues" in self._wanted

        def levels_db(self, instance: Instance, rng: random.Random) -> dict[int, float]:
            one_each = np.ones(len(instance.senders), np.intp)
            known = {
                "beta": instance.beta,
                "gap": instance.gap,
                "links": None if instance.names is None else instance.names.tolist(),
                "queues": one_each if instance.queues is None else instance.queues,
            }
            try:
                extra = {key: known[key] for key in self._wanted}
                answer = function(instance.gains, instance.weights.copy(), **extra)
            except Exception as error:
                raise InputError(
                    f"scheduler {name}{_line_of(error)}: {type(error).__name__}: {error}; it is "
                    "called as schedule(gains, weights), so mend it"
                ) from error
            return _checked_levels(answer, len(instance.senders), f"scheduler {name}")

    return FromFunction


def _wanted_by(function: Callable[..., Any], edition: int) -> list[str]:
    """A ``links`` or ``queues`` with a default other than None is the function's own affair."""
    try:
        own = inspect.signature(function).parameters
    except ValueError:  # A compiled function may not tell.
        return []
    further = list(own.values())[2:] if edition >= 3 else []
    unset = [one.name for one in further if one.default is None or one.default is one.empty]
    return [*own.keys() & {"beta", "gap"}, *{*unset} & {"links", "queues"}]


def _line_of(error: Exception) -> str:
    inner = error.__traceback__ and error.__traceback__.tb_next
    return f", line {inner.tb_lineno}" if inner else ""


def _checked_levels(answer: Any, links: int, place: str) -> dict[int, float]:
    remedy = (
        f"return {links} levels in dB, one for each link: 0 is data power, and -inf or None is "
        "off. For on or off alone, return True or False"
    )
    try:
        entries = np.asarray(answer)
        if entries.shape != (links,):
            raise ValueError(f"its shape is {entries.shape}")
        given = answer if isinstance(answer, list | tuple) else entries.tolist()
        levels_db = [_level_db(entry) for entry in given]
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{place}: its answer is not levels ({error}); {remedy}") from None
    for link, level_db in enumerate(levels_db):
        if not level_db <= 0:
            raise InputError(f"{place}: entry {link} of its answer is {level_db:g}; {remedy}")
    return {link: level_db for link, level_db in enumerate(levels_db) if level_db > -math.inf}


def _level_db(entry: Any) -> float:
    if entry is None or isinstance(entry, bool | np.bool_):
        return 0.0 if entry else -math.inf
    return float(entry)
