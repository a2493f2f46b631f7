"""Who leads. A receiver votes once a period, and a leader needs a majority.

A majority of all links is always enough, and only one receiver can have it. In a room too large
for that, a majority of a receiver's *neighbours* will do, if none of them votes for a stranger.
Neighbours are the links whose reports are loud enough there, whether or not a packet was lost. So
where all hear all, the two rules are the same, and losses can never bring about a second leader.
"""

from collections import deque
from collections.abc import Collection
from typing import NamedTuple

_REMEMBERED = 4
"""A link counts toward a receiver's reach if it was heard in this many periods, and is no longer
a neighbour if it was not even loud in any of them.
"""


class Ballot(NamedTuple):
    vote: int
    reach: int
    """How many links' reports the voter hears."""


class Election:
    """One receiver's view. With a ``fixed`` leader there is nothing to elect."""

    def __init__(self, link: int, links: int, fixed: int | None) -> None:
        self._link, self._links, self._fixed = link, links, fixed
        self._heard: deque[dict[int, Ballot]] = deque(maxlen=_REMEMBERED)
        self._in_range: deque[set[int]] = deque(maxlen=_REMEMBERED)
        self._latest: dict[int, Ballot] = {}
        """Of every link that it has heard, and that is still in range."""
        self._neighbours: set[int] = set()
        self._leader: int | None = None

    @property
    def reach(self) -> int:
        """A few lost reports do not lower it, but going deaf does at once."""
        if not self._heard:
            return 0
        latest = self._heard[-1]
        hears_most = _is_majority(latest, self._neighbours)
        return len(set[int]().union(*self._heard) if hears_most else latest)

    def vote(self, leader: int | None) -> int:
        """For the widest reach, then the ``leader`` whose plan it has, then the lowest number."""
        if self._fixed is not None:
            return self._fixed
        reaches = {link: one.reach for link, one in self._heard[-1].items()} if self._heard else {}
        if leader is not None:
            # Its report may have been lost, but its plan shows that it is still there.
            known = self._latest.get(leader)
            reaches[leader] = known.reach if known else self.reach
        elif self._leader is not None and len(reaches) > 1:
            # No plan came, so it may have failed since its last report.
            reaches.pop(self._leader, None)
        self._leader = leader
        return max(reaches, key=lambda link: (reaches[link], link == leader, -link), default=0)

    def count(self, ballots: dict[int, Ballot], loud: set[int]) -> None:
        """Take in one period's ballots, its own among them, and whose reports were loud enough."""
        self._heard.append(ballots)
        self._in_range.append(loud | ballots.keys())
        near = set[int]().union(*self._in_range)
        self._latest = {link: one for link, one in (self._latest | ballots).items() if link in near}
        self._neighbours = loud | self._latest.keys()

    def leads_all(self) -> bool:
        if self._fixed is not None:
            return self._fixed == self._link
        return _is_majority(self._voters(), range(self._links))

    def leads_neighbours(self) -> bool:
        if self._fixed is not None:
            return False
        no_rival = all(ballot.vote in self._neighbours for ballot in self._latest.values())
        return no_rival and _is_majority(self._voters(), self._neighbours)

    def _voters(self) -> list[int]:
        return [link for link, ballot in self._heard[-1].items() if ballot.vote == self._link]


def _is_majority(some: Collection[int], everyone: Collection[int]) -> bool:
    """Of two halves, the one with the lowest number is."""
    return 2 * len(some) + (min(everyone) in some) > len(everyone)
