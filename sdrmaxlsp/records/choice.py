"""Which channel a link keeps under traffic. A run and its replay both follow this rule."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
from msgspec.structs import replace

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.layout import Link
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.rows import listed_channel
from sdrmaxlsp.text import in_mhz

FOLDER = "choice"
"""Where in the record the runs that chose the channels keep their own."""


def keeping(testbed: Testbed, won_hz: Mapping[str, float], deal: bool = False) -> Testbed:
    """Links that share nodes keep the channel that one was given, or else the first that one won.

    With ``deal``, those that are left then take the channel with the fewest links.
    """
    order = {name: at for at, name in enumerate(won_hz)}
    groups, kept_hz = sharing_nodes(testbed), dict[str, float]()
    for group in groups:
        names = [link.name for link in group]
        first = min(order.keys() & names, key=order.__getitem__, default="")
        if channel_hz := _given_hz(testbed, group) or won_hz.get(first):
            kept_hz |= dict.fromkeys(names, channel_hz)
    for group in groups if deal else ():
        if group[0].name not in kept_hz:
            channel_hz = min(testbed.channels_hz, key=Counter(kept_hz.values()).__getitem__)
            kept_hz |= {link.name: channel_hz for link in group}
    return testbed.with_links([replace(x, channel_hz=kept_hz.get(x.name)) for x in testbed.links])


def sharing_nodes(testbed: Testbed) -> list[list[Link]]:
    """The links in groups that shared nodes hold together."""
    labels = np.arange(len(testbed.nodes))
    for tx, rx in zip(testbed.senders, testbed.receivers, strict=True):
        labels[labels == labels[rx]] = labels[tx]
    groups: dict[int, list[Link]] = {}
    for link, label in zip(testbed.links, labels[testbed.senders].tolist(), strict=True):
        groups.setdefault(label, []).append(link)
    return [*groups.values()]


def _given_hz(testbed: Testbed, group: list[Link]) -> float | None:
    listed_hz = testbed.channels_hz
    named = {listed_channel(x, listed_hz, testbed.label): x for x in group if x.channel_hz}
    if len(named) > 1:
        (one_hz, one), (other_hz, other), *_ = named.items()
        shared = {one.tx, one.rx} & {other.tx, other.rx}
        how = f"share node {min(shared)}" if shared else "are joined by links that share nodes"
        raise InputError(
            f"link {one.name} is at {in_mhz([one_hz])} and link {other.name} at "
            f"{in_mhz([other_hz])}, but they {how}, and a node has one radio",
            remedy="give them the same channel_hz, or leave one empty",
            place=testbed.label,
        )
    return min(named, default=None)
