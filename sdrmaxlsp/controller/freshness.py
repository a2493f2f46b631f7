"""Proves that readings are of their own slot: one node keys a known pattern, and others listen."""

import statistics
from collections import Counter
from collections.abc import Sequence

from sdrmaxlsp.controller.dead_radios import require_contact
from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.errors import Problem, RunFault
from sdrmaxlsp.text import some

PATTERN = "0010001100100000"
"""No shift of it is like itself, and its tail leaves room for the longest lag."""
REMEDY = "close other programs that use it, power it off and on, or update its firmware"
_QUICK_PATTERN = "0101100"
_LONGEST_LAG = 5
_CONTRAST = 2.0


def lag_of(pattern: str, powers: Sequence[float]) -> int | None:
    """By how many slots the pattern was heard late. None if it was not heard clearly.

    A burst from outside only adds power. So a punctual node may hear some, but a late one must
    have heard the shifted pattern and nothing else.
    """
    for lag in range(_LONGEST_LAG + 1):
        bits = ("0" * lag + pattern)[: len(pattern)]
        on, off = ([p for p, bit in zip(powers, bits, strict=True) if bit == b] for b in "10")
        if min(on) > _CONTRAST * (max(off) if lag else statistics.median(off)):
            return lag
    return None


def key_pattern(
    radios: Radios, sender: int, listeners: Sequence[int], pattern: str = PATTERN
) -> dict[int, int]:
    """The lag at each listener that heard ``sender`` clearly, at data power."""
    gains_db = {sender: radios.infos[sender].tx_gain_db}
    rounds = [radios.measure(gains_db if bit == "1" else {}, listeners) for bit in pattern]
    lags = {
        node: lag_of(pattern, [readings[node].power for readings in rounds])
        for node in listeners
        if all(node in readings for readings in rounds)
    }
    return {node: lag for node, lag in lags.items() if lag is not None}


def in_words(lag: int) -> str:
    heard = ("0" * lag + PATTERN)[: len(PATTERN)]
    return f"{lag} slot{'s' * (lag > 1)} late: keyed {PATTERN}, heard {heard}"


def check_quickly(radios: Radios) -> list[str]:
    """Key one node after another until every node has heard one on time. Returns warnings.

    A node that is alone on its channel serves no link, and has nobody to hear.
    """
    company = Counter(map(radios.channel_of, radios.infos))
    unproved = tested = {node for node in radios.infos if company[radios.channel_of(node)] > 1}
    for sender in list(radios.infos):
        if not (listeners := sorted(unproved - {sender})):
            continue
        lags = key_pattern(radios, sender, listeners, _QUICK_PATTERN)
        if suspects := [node for node, lag in lags.items() if lag]:
            lags = {node: 0 for node in lags if node not in suspects}
            lags |= key_pattern(radios, sender, suspects)
        if late := [
            Problem(
                f"it hears {radios.name(sender)} {in_words(lag)}",
                "no reading can be trusted, so run `sdrmaxlsp doctor`",
                node=radios.name(node),
            )
            for node, lag in lags.items()
            if lag
        ]:
            raise RunFault.of(*late)
        unproved = unproved - lags.keys()
    if not unproved:
        return []
    if unproved == tested:
        require_contact(radios, radios.specs[min(tested)].settings.frequencies_hz)
    return [
        f"node {some(map(radios.name, sorted(unproved)))}: it heard no other node clearly, so its "
        "readings could not be proved fresh; run `sdrmaxlsp doctor`"
    ]
