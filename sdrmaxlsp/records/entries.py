"""The run record's files, and the entries of its journal: one JSON object to a line."""

import math
from typing import Any

import msgspec

from sdrmaxlsp.controller.slots.tally import Step
from sdrmaxlsp.radio.base import RadioInfo
from sdrmaxlsp.records.options import Piped
from sdrmaxlsp.records.result import Result, RunOptions
from sdrmaxlsp.records.traffic import Load, Traffic
from sdrmaxlsp.tracing.lines import to_plain
from sdrmaxlsp.wire.messages import Start
from sdrmaxlsp.wire.pipes import Passage

FORMAT = 2
"""Format 2 adds keys and entries to format 1, and changes none."""
MOST_TRAFFIC_BYTES = 32 << 20
"""With traffic, slots are recorded until they fill this much."""
JOURNAL = "record.jsonl"
MATRIX = "rss_mw.npy"
ROOMS = "rooms_mw.npy"
"""A matrix for each channel, if they differ."""
PROFILE = "calibration.json"
PROTOCOL = "protocol.py"


class _Entry(msgspec.Struct, frozen=True, tag=str.lower, omit_defaults=True):
    """The ``type`` key of a line is its class's name in lower case."""


class Header(_Entry, frozen=True):
    """The first line: all that was known before a radio was opened."""

    format: int
    started: str
    """UTC, in ISO 8601."""
    versions: dict[str, str]
    backend: str
    options: RunOptions
    protocol: str
    digest: str
    central: bool
    """The protocol is a centralized baseline, so there are no node programs."""
    testbed: dict[str, Any]
    testbed_file: str
    law_source: str
    notes: list[str]
    files: dict[str, str]
    """The SHA-256 of each input that is kept beside the journal."""
    load: Load | None = None
    """Only a run with traffic has it."""
    pipes: Piped | None = None


class Stage(_Entry, frozen=True):
    """A new part of the run begins."""

    name: str
    at_s: float


class Measured(_Entry, frozen=True):
    """One measurement slot. Its transmitters are given as changes from the one before."""

    slot: int
    powers: dict[int, float]
    """By node, relative to full scale."""
    on: dict[int, float] = {}
    """The TX gain, in dB, of each node that began to transmit or changed its gain."""
    off: list[int] = []
    clipped: list[int] = []


class Ready(_Entry, frozen=True):
    """All that the node programs start from."""

    start: Start
    radios: dict[int, RadioInfo]
    counted_slots: int | None


class Slot(_Entry, frozen=True):
    """One protocol slot in which something happened."""

    step: Step
    at_s: float
    phase: str | None = None
    """The protocol's own words for what is going on, given only when they change."""


class Datagrams(_Entry, frozen=True):
    """The sizes and times of users' datagrams."""

    passages: list[Passage]


class Finished(_Entry, frozen=True):
    """The last line of a run that reached its end."""

    result: Result
    at_s: float


class Cut(_Entry, frozen=True):
    """The record of a run with traffic is full, and holds no later slot."""

    slot: int


class Carried(_Entry, frozen=True):
    """The last line of a run with traffic."""

    result: Traffic
    at_s: float


class Failed(_Entry, frozen=True):
    """The last line of a run that stopped early."""

    cause: str
    at_s: float


Entry = Header | Stage | Measured | Ready | Slot | Datagrams | Cut | Finished | Carried | Failed


def encode(entry: Entry) -> bytes:
    """One line of strict JSON."""
    if isinstance(entry, Slot | Measured | Datagrams):
        return _ENCODER.encode(entry) + b"\n"
    return _ENCODER.encode(_spell_out(msgspec.to_builtins(entry, enc_hook=to_plain))) + b"\n"


def decode(line: bytes) -> Entry:
    """The entry on one line. Raises ``msgspec.DecodeError``."""
    entry: Entry = _DECODER.decode(line)
    return entry


def _spell_out(value: Any) -> Any:
    """JSON has no infinity, and UTF-8 cannot hold the undecodable bytes of a file's name."""
    if isinstance(value, dict):
        return {key: _spell_out(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_spell_out(item) for item in value]
    if isinstance(value, str):
        return value.encode(errors="backslashreplace").decode()
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


_ENCODER = msgspec.json.Encoder(enc_hook=to_plain)
_DECODER = msgspec.json.Decoder(Entry, strict=False)  # Lax, so that "inf" is read as a number.
