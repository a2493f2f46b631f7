"""Which radios measure β, and with how many packets. All is checked before any radio opens."""

import math
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.calibrate.beta_proposal import fewest_packets
from sdrmaxlsp.radio.modem.format import FEWEST_BLOCKS, MODES, PacketFormat, pick_format
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.text import suggest

MOST_PACKETS = 100_000
_USUAL_PACKETS = 210
_ALLOWED_LOSSES = 10
"""By default, enough packets that the target allows this many to be lost."""


@dataclass(frozen=True)
class Plan:
    """Nodes go by index."""

    sender: int
    receiver: int
    interferer: int | None
    target: float
    packets: int
    forms: list[PacketFormat]
    """The long packets to measure too, each as long as a slot."""

    @property
    def nodes(self) -> list[int]:
        return sorted(n for n in (self.sender, self.receiver, self.interferer) if n is not None)


def make_plan(
    testbed: Testbed,
    link: str | None = None,
    interferer: str | None = None,
    against_noise: bool = False,
    target: float = 0.9,
    packets: int | None = None,
    modes: bool = False,
) -> Plan:
    """By default the shortest link, and the other node that is nearest to its receiver."""
    if against_noise and interferer is not None:
        raise InputError("--against-noise contradicts --interferer; leave one out")
    sender, receiver = _ends(testbed, link)
    third = None if against_noise else _third(testbed, interferer, sender, receiver)
    forms = [_slot_long(testbed, mode) for mode in MODES] if modes else []
    return Plan(sender, receiver, third, target, _packets(target, packets), forms)


def _slot_long(testbed: Testbed, mode: str) -> PacketFormat:
    longest = pick_format(testbed.radio, 0.0, math.inf, mode)
    slot_s = max(testbed.control.slot_s, replace(longest, blocks=FEWEST_BLOCKS).capture_s)
    return pick_format(testbed.radio, 0.0, slot_s, mode)


def _ends(testbed: Testbed, link: str | None) -> tuple[int, int]:
    names = [one.name for one in testbed.links]
    if link is not None and link not in names:
        raise InputError(f"{testbed.label}: there is no link {link!r}; {suggest(link, names)}")
    if not names:
        return 0, _nearest(testbed, 0, [0])
    number = names.index(link) if link is not None else _shortest(testbed)
    return int(testbed.senders[number]), int(testbed.receivers[number])


def _shortest(testbed: Testbed) -> int:
    if testbed.has_positions:
        return int(np.argmin(testbed.lengths_m))
    ends = zip(testbed.senders.tolist(), testbed.receivers.tolist(), strict=True)
    return int(np.argmin([testbed.remoteness(tx)[rx] for tx, rx in ends]))


def _third(testbed: Testbed, name: str | None, sender: int, receiver: int) -> int | None:
    if name is None:
        return _nearest(testbed, receiver, [sender, receiver]) if len(testbed.nodes) > 2 else None
    if testbed.number_of(name) in (sender, receiver):
        raise InputError(
            f"node {name} is an end of the link that is measured, so it cannot interfere; "
            "choose another --interferer or --link"
        )
    return testbed.index[name]


def _nearest(testbed: Testbed, node: int, taken: list[int]) -> int:
    return next(int(n) for n in testbed.remoteness(node).argsort(kind="stable") if n not in taken)


def _packets(target: float, asked: int | None) -> int:
    if target >= 1 or fewest_packets(target) > MOST_PACKETS:
        raise InputError(
            f"--target {target:g}: not even {MOST_PACKETS:,} packets can show so sure a "
            "delivery; ask for 99.99% or less"
        )
    if asked is None:
        return min(
            max(_USUAL_PACKETS, math.ceil(_ALLOWED_LOSSES / (1 - target) - 1e-6)), MOST_PACKETS
        )
    if asked < fewest_packets(target):
        raise InputError(
            f"--packets {asked}: too few to show a delivery of {100 * target:g}%, even if all "
            f"arrive; send at least {fewest_packets(target)}, or lower --target"
        )
    return asked
