"""Turns what a job is given, as keywords or as options, into a testbed and a run's options."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec

from sdrmaxlsp.agent.loader import protocol_reference
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.options import check_table
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.file import TestbedSource, load_testbed
from sdrmaxlsp.testbed.law import ChannelTable
from sdrmaxlsp.text import suggest

__all__ = ["as_option", "prepare", "protocol_reference", "with_settings"]

_TABLES = ("channel", "radio", "sim", "control")
_FILES = {"sim.rss", "sim.rss_senders", "sim.rss_sheet", "sim.rss_over_time", "sim.interference"}
_LAW = frozenset({"alpha", "rss_1m_dbm"})


def as_option(key: str) -> str:
    """How a command spells a keyword."""
    return "--set" if key == "parameters" else f"--{key.replace('_', '-')}"


def prepare(
    source: TestbedSource,
    keywords: Mapping[str, Any],
    place: Callable[[str], str] = lambda key: "options",
) -> tuple[Testbed, RunOptions]:
    """Check everything, and open nothing. Preparing its own answer again changes nothing.

    Beside the fields of ``RunOptions``, it takes ``calibration``, ``slots`` and ``slot_s``.
    Parameters with a dot, such as ``channel.beta_db``, change the testbed.
    """
    given = {k: os.fspath(v) if isinstance(v, os.PathLike) else v for k, v in keywords.items()}
    known = [*RunOptions.__struct_fields__, "calibration", "slots", "slot_s", "out"]
    for key in given:
        if key not in known:
            raise InputError(f"{place(key)}: unknown key {key!r}; {suggest(key, known)}")
    calibration, slots, slot_s = (given.pop(k, None) for k in ("calibration", "slots", "slot_s"))
    if "protocol" in given:
        given["protocol"] = protocol_reference(given["protocol"])
    for key in ("parameters", "captures"):
        if key in given and given[key] is None:
            del given[key]
    options = check_table(given, RunOptions, place)
    settings = {key: value for key, value in options.parameters.items() if "." in key}
    own = {key: value for key, value in options.parameters.items() if key not in settings}

    testbed = with_settings(load_testbed(source), settings, place("parameters"))
    testbed = testbed.with_control(slots=slots, slot_s=slot_s)
    if slot_s is not None and testbed.control.slots != "timed":
        raise InputError(
            f"{place('slot_s')}: barrier slots have no length; add --slots timed, or drop --slot-s"
        )
    if calibration is not None:
        if not isinstance(calibration, str):
            raise InputError(f"{place('calibration')}: give the path of a profile's file")
        testbed = replace(testbed, calibration=Path(calibration))
    return testbed, msgspec.structs.replace(options, parameters=own)


def with_settings(
    testbed: Testbed, settings: Mapping[str, object], place: str = "--set"
) -> Testbed:
    """The testbed with other values for keys named as ``table.key``."""
    changes: dict[str, dict[str, object]] = {}
    for name, value in settings.items():
        table, _, key = name.partition(".")
        if table not in _TABLES:
            raise InputError(f"{place}: {name} names no table; {suggest(table, _TABLES)}")
        if name in _FILES:
            raise InputError(f"{place}: {name} names a file; set it in the testbed")
        changes.setdefault(table, {})[key] = value
    for table, values in changes.items():
        before = getattr(testbed, table)
        kind = ChannelTable if table == "channel" else type(before)
        checked = check_table(msgspec.structs.asdict(before) | values, kind, lambda _: place)
        after = {key: getattr(checked, key) for key in values}
        changed: dict[str, Any] = {table: msgspec.structs.replace(before, **after)}
        testbed = replace(testbed, **changed)
    if law := _LAW & changes.get("channel", {}).keys():
        given = testbed.law_given | law
        source = "given" if given == _LAW else testbed.law_source
        testbed = replace(testbed, law_given=given, law_source=source)
    return testbed
