"""What the jobs on several channels have in common."""

import contextlib
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.errors import InputError, RunFault
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.text import in_mhz, some

T = TypeVar("T", bound=Hashable)
_RAISED_DB = 6.0
"""As for a busy channel in a scan."""


def start_afresh(radios: Radios, channel_hz: float) -> None:
    """Move all radios to a channel, without what they were set to or met on the last one."""
    radios.tune_all(channel_hz)
    forget_channel(radios)


def forget_channel(radios: Radios) -> None:
    """Drop the length of readings that suited this channel, and what was voided on it."""
    if radios.looks:
        radios.set_looks(0)
    radios.voided.clear()
    radios.repeated.clear()


def tune_links(radios: Radios, testbed: Testbed, channel_hz: Mapping[str, float]) -> None:
    """Put both ends of each of these links on its channel."""
    radios.tune(
        {
            testbed.index[node]: channel_hz[link.name]
            for link in testbed.links
            if link.name in channel_hz
            for node in (link.tx, link.rx)
        }
    )


@contextlib.contextmanager
def naming(testbed: Testbed, channel_hz: float) -> Iterator[None]:
    """An error within this says on which of several channels it came."""
    try:
        yield
    except (InputError, RunFault) as error:
        if len(testbed.channels_hz) == 1:
            raise
        where = f"at {in_mhz([channel_hz])}"
        named = (
            replace(one, place=f"{one.place}, {where}" if one.place else where)
            for one in error.problems
        )
        raise (InputError if isinstance(error, InputError) else RunFault).of(*named) from error


def where_found(by_channel: Mapping[float, Sequence[T]]) -> dict[T, str]:
    """Each item once, with words for its channels unless all have it."""
    found: dict[T, list[float]] = {}
    for channel_hz, items in by_channel.items():
        for item in dict.fromkeys(items):
            found.setdefault(item, []).append(channel_hz)
    return {
        item: "" if len(on_hz) == len(by_channel) else f"at {in_mhz(on_hz)}: "
        for item, on_hz in found.items()
    }


def joined(warnings: Mapping[float, Sequence[str]]) -> list[str]:
    return [where + text for text, where in where_found(warnings).items()]


def raised_floors(floors_db: Mapping[float, Mapping[str, float]]) -> list[str]:
    """A steady interferer that all nodes hear looks like noise, but not beside another channel."""
    lowest_db: dict[str, float] = {}
    for floors in floors_db.values():
        lowest_db |= {node: min(db, lowest_db.get(node, db)) for node, db in floors.items()}
    warnings = []
    for channel_hz, floors in floors_db.items():
        over_db = {node: db - lowest_db[node] for node, db in floors.items()}
        if raised := [node for node, db in over_db.items() if db > _RAISED_DB]:
            warnings.append(
                f"at {in_mhz([channel_hz])}: the noise floor of {some(raised)} is up to "
                f"{max(over_db.values()):.0f} dB over that on another channel, as from a steady "
                "interferer; `sdrmaxlsp scan` finds quiet channels"
            )
    return warnings
