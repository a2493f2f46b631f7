"""What a survey holds for: positions, settings, scale and date, as its own table states them."""

import contextlib
import datetime
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from sdrmaxlsp.calibration.files.pairs import PairTable
from sdrmaxlsp.calibration.files.reader.cells import plain_number
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.layout import Node

FORMAT = 4
"""Format 1 has no stamp, so only its distances can be checked. Format 4 has channels."""
WHOLE_FORMAT, PARTIAL_FORMAT = 2, 3
"""Without channels a survey keeps these, which earlier releases read. 3 has unmeasured pairs."""
SAME_PLACE_M = 0.02


@dataclass(frozen=True)
class SurveyStamp:
    """The origin of a testbed's measured matrix. Whatever its table does not say is left empty."""

    name: str
    surveyed: bool = False
    """Whether ``sdrmaxlsp survey`` wrote the table."""
    moved_m: Mapping[str, float] = field(default_factory=dict)
    """How far the testbed now puts a node, or a pair, from where it was. Infinite if it is new."""
    settings: Mapping[str, Mapping[str, float | None]] = field(default_factory=dict)
    """For each node, what the testbed asked for. None is the driver's default."""
    noise_dbm: float | None = None
    calibration: str = ""
    """The ``scale_id`` of the profile that was applied."""
    backend: str = ""
    air: str = ""
    """For a survey of simulated radios, what their room followed: ``law`` or ``table``."""
    date: datetime.date | None = None
    doubts: Sequence[str] | None = None
    """Why it may no longer hold. None until it has been checked for a use."""
    shadowing_db: float = 0.0
    """The testbed's own, once it is set aside because the survey holds it already."""
    channels_hz: Sequence[float] = ()
    """Those of the rows that were taken from it: for each of the testbed's, the nearest."""


def read_stamp(table: PairTable, nodes: Sequence[Node], name: str) -> SurveyStamp:
    now = {node.name: node.position_m for node in nodes if node.position_m}
    then, settings = {}, dict[str, dict[str, float | None]]()
    stamped_hz = set()
    for cells in table.stamps:
        numbers = {key: plain_number(cell) for key, cell in cells.items()}
        if (numbers["survey_format"] or 0) > FORMAT:
            raise InputError(
                f"{table.source}: format {cells['survey_format']} is newer than this release "
                f"reads ({FORMAT}); upgrade sdrmaxlsp"
            )
        if len(place := [v for a in "xyz" if (v := numbers.get(f"tx_{a}_m")) is not None]) == 3:
            then[cells["tx"]] = place
        if frequency_mhz := numbers.get("frequency_mhz"):
            stamped_hz.add(frequency_mhz * 1e6)
        for end, keys in (
            ("tx", ("tx_gain_db", "frequency_mhz", "sample_rate_mhz")),
            ("rx", ("rx_gain_db",)),
        ):
            known = {key: numbers[key] for key in keys if key in numbers}
            settings.setdefault(cells[end], {}).update(known)
    channels_hz = sorted(table.frequencies_hz or stamped_hz)
    if table.frequencies_hz:  # The stamps are those of all its channels, and not only of these.
        for known in settings.values():
            known["frequency_mhz"] = channels_hz[0] / 1e6
    moved_m = {node: math.dist(now[node], place) for node, place in then.items() if node in now}
    if then.keys() != now.keys():
        moved_m |= _changed_distances_m(table, {node.name: node for node in nodes})
    if table.stamps:
        listed = {end for pair in table.pairs for end in (pair.tx, pair.rx)}
        listed |= {end for ends in table.unmeasured for end in ends}
        moved_m |= {node.name: math.inf for node in nodes if node.name not in listed}
    first, date = table.stamps[0] if table.stamps else {}, None
    with contextlib.suppress(ValueError):
        date = datetime.date.fromisoformat(first.get("date", "")[:10])
    return SurveyStamp(
        name,
        table.surveyed or bool(table.stamps),
        {what: metres for what, metres in moved_m.items() if metres > SAME_PLACE_M},
        settings,
        plain_number(first.get("noise_dbm")),
        first.get("calibration", ""),
        first.get("backend", ""),
        first.get("air", ""),
        date,
        channels_hz=channels_hz,
    )


def _changed_distances_m(table: PairTable, now: Mapping[str, Node]) -> dict[str, float]:
    """By the node that all changed pairs have in common, if there is one, else by pair."""
    changes_m = {}
    for pair in table.pairs:
        if pair.distance_m is not None and (now_m := now[pair.tx].distance_m(now[pair.rx])):
            change_m = abs(now_m - pair.distance_m)
            # Other people round their distances.
            if change_m > (SAME_PLACE_M if table.surveyed else max(0.6, 0.1 * pair.distance_m)):
                changes_m[min(pair.tx, pair.rx), max(pair.tx, pair.rx)] = change_m
    if len(changes_m) > 1:
        node, count = Counter(end for pair in changes_m for end in pair).most_common(1)[0]
        if count == len(changes_m):
            return {node: max(changes_m.values())}
    return {" or ".join(pair): change_m for pair, change_m in changes_m.items()}
