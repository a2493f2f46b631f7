"""Keeps a pair that a carried survey or a matrix left out from passing for a silent one."""

from collections.abc import Sequence

import numpy as np

from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.text import some


def require_link_pairs(testbed: Testbed) -> None:
    """Every SINR rests on each link's sender at each link's receiver."""
    if testbed.rss_mw is not None:
        senders, receivers = (
            sorted({*ends.tolist()}) for ends in (testbed.senders, testbed.receivers)
        )
        _require(testbed, senders, receivers, "these links need", "--pairs links")


def require_pairs_among(testbed: Testbed, nodes: Sequence[int] | None, user: str) -> None:
    """Refuse unless all pairs of these nodes, or of all, were measured. ``user`` needs them."""
    nodes = range(len(testbed.nodes)) if nodes is None else nodes
    only_ends = len(nodes) < len(testbed.nodes) and {*nodes} <= {*testbed.linked_nodes}
    _require(testbed, nodes, nodes, user, "--pairs ends" if only_ends else "--pairs all")


def require_whole(rss_mw: Floats, names: Sequence[str], place: str, surveyed: bool) -> None:
    """The same for a survey's table by itself."""
    pairs = np.argwhere(np.isnan(rss_mw)).tolist()
    _refuse(pairs, names, place, "this job needs", "--pairs all" * surveyed)


def _require(
    testbed: Testbed, senders: Sequence[int], receivers: Sequence[int], user: str, option: str
) -> None:
    for unmeasured in filter(np.any, map(np.isnan, testbed.matrices_mw)):
        found = np.argwhere(unmeasured[np.ix_(senders, receivers)]).tolist()
        pairs = [[senders[tx], receivers[rx]] for tx, rx in found]
        option *= not testbed.survey or testbed.survey.surveyed
        _refuse(pairs, list(testbed.index), testbed.sim.rss or testbed.label, user, option)


def _refuse(
    pairs: Sequence[Sequence[int]], names: Sequence[str], place: str, user: str, option: str
) -> None:
    if pairs:
        listed = some((f"{names[tx]} → {names[rx]}" for tx, rx in pairs), 3)
        raise InputError(
            f"{user} pairs that were not measured ({listed})",
            remedy=f"give the same `sdrmaxlsp survey --carry` again with {option}, which adds them"
            if option
            else "add them to the matrix, with NaN for a pair that is not heard. A central "
            "scheduler needs only the senders of the links at their receivers",
            place=place,
        )
