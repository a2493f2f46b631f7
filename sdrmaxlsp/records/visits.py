"""Runs a protocol on each channel in turn. A run and its replay both follow this rule.

Whether a link takes part in a visit depends only on what its own two nodes hold.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import msgspec

from sdrmaxlsp.protocols.api import Held
from sdrmaxlsp.records.result import Visit
from sdrmaxlsp.testbed.definition import Testbed

BUDGET = 2
"""All visits together take at most this many times the slots of one full run for each channel."""
_MOST_VISITS = 8

Play = Callable[[int, Testbed, Mapping[str, Held] | None], Visit]
"""Is given a visit's number from 1, its channel and links, and on a later visit what each holds."""


def in_one_room(testbed: Testbed, seed: int) -> Testbed:
    """For runs that each have their own seed, and must all see the same shadowing."""
    if testbed.sim.room_seed is not None:
        return testbed
    return replace(testbed, sim=msgspec.structs.replace(testbed.sim, room_seed=seed))


def visit_channels(testbed: Testbed, seed: int, resumes: bool, play: Play) -> list[Visit]:
    """Each channel is visited once with the links that are left.

    A protocol that ``resumes`` then visits them again with all links, while some link is unserved
    and the budget lasts. A link with a ``channel_hz`` takes part only there.
    """
    testbed = in_one_room(testbed, seed)
    visits: list[Visit] = []
    count, next_slots = len(testbed.channels_hz), 0
    for step, channel_hz in enumerate(itertools.cycle(testbed.channels_hz)):
        held_hz, again = channels_after(visits), step >= count
        if len(held_hz) == len(testbed.links):
            break
        if again:
            left = BUDGET * count * visits[0].slots - sum(visit.slots for visit in visits)
            if (
                not resumes
                or left < (next_slots or visits[0].slots)
                or step >= _MOST_VISITS * count
            ):
                break
        holders = {
            node: link.name
            for link in testbed.links
            if held_hz.get(link.name, channel_hz) != channel_hz
            for node in (link.tx, link.rx)
        }
        links = [
            link
            for link in testbed.links
            if link.channel_hz in (None, channel_hz)
            and {holders.get(link.tx), holders.get(link.rx)} <= {None, link.name if again else None}
        ]
        if links:
            held: dict[str, Held] = {
                name: "here" if hz == channel_hz else "elsewhere" for name, hz in held_hz.items()
            }
            view = testbed.on_channels(channel_hz).with_links(links)
            visits.append(play(len(visits) + 1, view, held if again else None))
            next_slots = max(next_slots, visits[-1].slots * again)
    return visits


def channels_after(visits: Sequence[Visit]) -> dict[str, float]:
    """A link keeps its channel until it loses a later visit there, or wins one elsewhere."""
    held_hz: dict[str, float] = {}
    for visit in visits:
        held_hz = {name: hz for name, hz in held_hz.items() if hz != visit.channel_hz}
        held_hz |= dict.fromkeys(visit.selected, visit.channel_hz)
    return held_hz


def deciding_visits(visits: Sequence[Visit]) -> dict[str, int]:
    """For each link, the last visit that it won or, if it has no channel, that it took part in."""
    served = channels_after(visits)
    return {
        name: number
        for number, visit in enumerate(visits, 1)
        for name in visit.links
        if name in visit.selected or name not in served
    }


def folder_of(number: int) -> str:
    """Where in a run's record a visit keeps its own."""
    return f"visit-{number}"
