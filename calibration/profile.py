"""The calibration profile: what was measured of each radio and of the room, as a JSON file."""

import datetime
import math
import re
from hashlib import sha256
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from sdrmaxlsp.calibration.errors import InputError
from sdrmaxlsp.calibration.files.outputs import write_bytes
from sdrmaxlsp.calibration.files.text import read_text
from sdrmaxlsp.calibration.law.quantiles import fit_thresholds, table_of_law
from sdrmaxlsp.calibration.threshold_table import ThresholdTable

FORMAT = 5
"""It lists each node once for each channel."""
ONE_CHANNEL_FORMAT = 4
"""A profile of one channel keeps this one, which earlier releases read."""
SAME_SETTING = 1e-5
"""Synthesizers round a little, and not always the same way."""

Decibels = Annotated[float, Meta(ge=-400, le=400)]
_Hertz = Annotated[float, Meta(gt=0, le=1e13)]
_Metres = Annotated[float, Meta(gt=0, le=1e10)]
Anchor = Literal["noise", "law", "blend"]

_REMEDY = "make it again with `sdrmaxlsp calibrate profile`"


class NodeProfile(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """One radio on one channel, the settings at which it was measured, and its corrections."""

    node: str
    driver: str
    serial: str
    frequency_hz: _Hertz
    sample_rate_hz: _Hertz
    tx_gain_db: Decibels
    rx_gain_db: Decibels
    full_scale_dbm: Decibels
    """The input power that reads as 1.0."""
    noise_dbm: Decibels
    tx_offset_db: Decibels
    """How far above the common data power it sends at ``tx_gain_db``."""
    rx_offset_db: Decibels
    """How much higher it reads than the mean radio of its model. ``full_scale_dbm`` holds this."""
    gains_db: Annotated[tuple[Decibels, ...], Meta(min_length=1)]
    levels_db: tuple[Decibels, ...]
    """What it sends at each of ``gains_db``, relative to the common data power."""
    offset_error_db: Annotated[float, Meta(ge=0, le=400)] | None = None
    """The standard error of each of its two offsets. Format 1 has neither this nor a position."""
    position_m: tuple[float, float, float] | None = None
    temperature_c: Annotated[float, Meta(ge=-400, le=400)] | None = None
    """Its mean while it was measured. None without a sensor, and before format 3."""
    self_leakage_dbm: Decibels | None = None
    """What it hears of itself at the common data power, or at most. None before format 4."""
    gain_jitter_db: Annotated[float, Meta(ge=0, le=400)] | None = None
    """How far that varies from one keying to the next. None if it is too faint to tell."""

    def __post_init__(self) -> None:
        steps = (*pairwise(self.gains_db), *pairwise(self.levels_db))
        if len(self.gains_db) != len(self.levels_db) or any(low >= high for low, high in steps):
            raise ValueError("gains_db and levels_db must be equally long, and both must rise")

    def is_at(self, frequency_hz: float) -> bool:
        return math.isclose(self.frequency_hz, frequency_hz, rel_tol=SAME_SETTING)


class Point(msgspec.Struct, frozen=True, array_like=True, forbid_unknown_fields=True):
    """One reading that went into the law."""

    distance_m: _Metres
    rss_dbm: Decibels
    censored: bool
    """The power is known only to lie under ``rss_dbm``."""


class Law(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The path-loss law at the common data power."""

    alpha: Annotated[float, Meta(gt=0, le=12)]
    rss_1m_dbm: Decibels
    sigma_db: Annotated[float, Meta(ge=0, le=400)]
    span_m: tuple[_Metres, _Metres]
    points: list[Point]

    def thresholds(self) -> ThresholdTable:
        """From its points, or if they are too few for a fit, from its figures."""
        try:
            return fit_thresholds(
                [point.distance_m for point in self.points],
                [point.rss_dbm for point in self.points],
                [point.censored for point in self.points],
            )
        except InputError:
            return table_of_law(self.alpha, self.rss_1m_dbm, self.sigma_db)


class Profile(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A whole calibration."""

    format: int
    date: datetime.date
    backend: str
    """``hardware``, ``emulated``, or the simulator on which it was made."""
    noise_dbm: Decibels
    """The mean noise floor on this profile's scale."""
    absolute: bool
    """Whether a reference reading tied the scale to true dBm."""
    anchor: Anchor
    """What was assumed where reciprocity is blind."""
    nodes: Annotated[list[NodeProfile], Meta(min_length=1)]
    law: Law | None
    """None if the readings did not determine one."""
    thresholds: ThresholdTable | None = None
    """None without a law, and before format 4."""

    def __post_init__(self) -> None:
        ordered = sorted(self.nodes, key=lambda one: (one.node, one.frequency_hz))
        for one, other in pairwise(ordered):
            if one.node == other.node and (self.format < FORMAT or one.is_at(other.frequency_hz)):
                raise ValueError("a node is listed twice")

    def nearest(self, frequency_hz: float) -> dict[str, NodeProfile]:
        """Each node by name, on this channel or else on the nearest one that was measured."""
        ranked = sorted(self.nodes, key=lambda one: -abs(one.frequency_hz - frequency_hz))
        return {node.node: node for node in (*self.nodes, *ranked)}

    def threshold_table(self) -> ThresholdTable:
        """The one that it holds, or before format 4, the one that its law's points give."""
        if not (table := self.thresholds or (self.law and self.law.thresholds())):
            raise InputError("it holds no path-loss law")
        return table

    @property
    def scale_id(self) -> str:
        """Changes when any correction does. A survey notes it."""
        facts = [(n.node, n.full_scale_dbm, n.gains_db, n.levels_db) for n in self.nodes]
        return "profile-" + sha256(msgspec.json.encode(facts)).hexdigest()[:8]


class _Header(msgspec.Struct):
    format: int


def read_profile(path: Path) -> Profile:
    """Read and check a profile. Raises ``InputError`` with the place and the cause."""
    text = read_text(path).encode("utf-8", "replace")
    try:
        version = msgspec.json.decode(text, type=_Header, strict=False).format
        if 1 <= version <= FORMAT:
            return msgspec.json.decode(text, type=Profile, strict=False)
    except (msgspec.DecodeError, RecursionError) as error:
        cause = re.sub(r"byte (\d+)", lambda at: _line_of(text, int(at[1])), str(error))
        cause = cause if text.strip() else "the file is empty"
        raise InputError(f"{path}: not a calibration profile: {cause}; {_REMEDY}") from None
    if version > FORMAT:
        raise InputError(
            f"{path}: format {version} is newer than this release reads ({FORMAT}); "
            "upgrade sdrmaxlsp"
        )
    raise InputError(f"{path}: there is no profile format {version}; {_REMEDY}")


def _line_of(text: bytes, byte: int) -> str:
    number = text.count(b"\n", 0, byte) + 1
    return f"line {number}"


def write_profile(path: Path, profile: Profile) -> None:
    """Write in one step, with a line for each node so that people can read it."""
    lines = []
    for key, value in msgspec.structs.asdict(profile).items():
        if key == "nodes":
            text = b"[\n    " + b",\n    ".join(map(_one_line, value)) + b"\n  ]"
        else:
            text = _one_line(value)
        lines.append(b'  "%s": %s' % (key.encode(), text))
    write_bytes(path, b"{\n" + b",\n".join(lines) + b"\n}\n")


def _one_line(value: object) -> bytes:
    return msgspec.json.format(msgspec.json.encode(value), indent=0)
