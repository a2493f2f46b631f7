"""The constants of the paper's protocol: the proof's, unless the user sets others."""

import math
from typing import Annotated

import msgspec
from msgspec import Meta

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.units import to_db
from sdrmaxlsp.protocols.api import Detection, Setting

_Positive = Annotated[float, Meta(gt=0, le=1e6)]


class MaxLspOptions(msgspec.Struct, frozen=True):
    """The testbed's ``[protocol.maxlsp]`` table. None means derived, as the proof needs."""

    psi: Annotated[float, Meta(gt=0, lt=1)] = 0.5
    """ψ: the share of a link's tolerance that shorter links may use."""
    phi: _Positive = 1.0
    """φ: a link is viable if its SNR is at least β(1 + φ)."""
    separation: _Positive | None = None
    """γ1: winners of class i are at least γ1·d_i apart."""
    affectance_budget: _Positive | None = None
    """A sender quits if the chosen links use more than this share of its tolerance."""
    dominating_range: _Positive | None = None
    """γ3: class i's control power is heard at SNR β from γ3·d_i away. γ1 by default."""
    dominating_density: Annotated[int, Meta(ge=1, le=1 << 20)] = 16
    """C9: the most members of the dominating set that the ruling allows for in one ball."""
    dominating_slots: Annotated[int, Meta(ge=1, le=1000)] = 4
    """Slots between doublings of the probability of joining the dominating set."""
    failure_probability: Annotated[float, Meta(ge=1e-15, lt=1)] = 1e-3
    """The chance that one ruling may go wrong, from which C4 and C5 follow."""
    c4: Annotated[float, Meta(gt=0, le=1000)] | None = None
    """C4, which sets the rounds in each phase of the ruling."""
    c5: Annotated[float, Meta(gt=0, le=1000)] | None = None
    """C5, which sets the slots that the ruling takes to coordinate."""
    detection: Detection | None = None
    """Use calibrated thresholds, which hear a sender at their distance with this probability."""


class Constants(msgspec.Struct, frozen=True):
    """Every constant in force."""

    separation: float
    affectance_budget: float
    phi: float
    dominating_range: float
    dominating_density: int
    dominating_slots: int
    rounds: int
    """C4·log2(n): rounds in each phase of the ruling."""
    coordination_slots: int
    """C5·log2(n) in half duplex, 1 in full duplex."""


def proof_exists(setting: Setting) -> bool:
    return proof_exists_for(setting.alpha, setting.beta)


def proof_exists_for(alpha: float, beta: float) -> bool:
    """The proof needs interference from afar to converge, and β above 1."""
    # A fit to a law with α = 2 lands a rounding error to either side of it.
    return alpha > 2 + 1e-6 and beta > 1


def proof_separation(setting: Setting, options: MaxLspOptions) -> float:
    """γ1."""
    alpha, beta, psi, phi = setting.alpha, setting.beta, options.psi, options.phi
    rings = 36 * beta / (1 - psi) * (alpha - 1) / (alpha - 2) * (1 + phi) / phi
    return math.pow(rings, 1 / alpha) + 2


def proof_budget(setting: Setting, options: MaxLspOptions) -> float:
    """The affectance that a sender may see and stay in, capped where the proof needs it."""
    alpha, phi = setting.alpha, options.phi
    slack = 1 - math.pow(phi / (setting.beta * (1 + phi)), 1 / alpha)
    return min(options.psi * math.pow(slack, alpha), phi / (1 + phi))


def derive_constants(setting: Setting, options: MaxLspOptions) -> Constants:
    """Fill in what the user left out."""
    if not proof_exists(setting) and None in (options.separation, options.affectance_budget):
        raise InputError(
            "the proof's constants need α > 2 and β > 0 dB, and this testbed has "
            f"α = {setting.alpha:.2f} (alpha) and β = {to_db(setting.beta):.3g} dB. Ways on: "
            "--constants tuned; --protocol guarded, which needs no path-loss law; or set both "
            "separation and affectance_budget under [protocol.maxlsp]"
        )
    separation = options.separation or proof_separation(setting, options)
    log_nodes = math.log2(setting.nodes)
    links, failure = setting.links, options.failure_probability
    # A competitor with no rival left stands with probability 1/2 in each round of the last phase.
    rounds = options.c4 * log_nodes if options.c4 else math.log2(2 * links / failure)
    # Two rivals both outlast half-duplex coordination only if all their coin flips agree.
    flips = options.c5 * log_nodes if options.c5 else math.log2(links**2 / failure)
    return Constants(
        separation=separation,
        affectance_budget=options.affectance_budget or proof_budget(setting, options),
        phi=options.phi,
        dominating_range=options.dominating_range or separation,
        dominating_density=options.dominating_density,
        dominating_slots=options.dominating_slots,
        rounds=math.ceil(rounds),
        coordination_slots=1 if setting.full_duplex else max(1, math.ceil(flips)),
    )


def departures(setting: Setting, options: MaxLspOptions) -> list[str]:
    """The ways in which the constants in force are weaker than the proof's."""
    if not proof_exists(setting):
        return [f"the proof needs α > 2 and β > 0 dB, and α is {setting.alpha:.2f}"]
    used = derive_constants(setting, options)
    unset = dict.fromkeys(("separation", "affectance_budget", "c4", "c5"))
    proof = derive_constants(setting, msgspec.structs.replace(options, **unset))
    found = [
        f"{name} is {getattr(used, name):.3g}, below the proof's {getattr(proof, name):.3g}"
        for name in ("separation", "rounds", "coordination_slots")
        if getattr(used, name) < getattr(proof, name)
    ]
    if options.detection:
        found.append("the thresholds are calibrated, and not the law's own")
    if used.affectance_budget > proof.affectance_budget:
        found.append(
            f"affectance_budget is {used.affectance_budget:.3g}, "
            f"above the proof's {proof.affectance_budget:.3g}"
        )
    return found
