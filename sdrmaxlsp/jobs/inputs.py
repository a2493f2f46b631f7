"""Turns what a job is given, as keywords or as options, into a testbed and a run's options."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from sdrmaxlsp.agent.loader import protocol_reference
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.caller import place
from sdrmaxlsp.jobs.declared import declared
from sdrmaxlsp.jobs.functions import checked
from sdrmaxlsp.model.options import check_table
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.file import TestbedSource, load_testbed
from sdrmaxlsp.testbed.law import ChannelTable
from sdrmaxlsp.text import suggest

T = TypeVar("T")

_TABLES = ("channel", "radio", "sim", "control")
_FILES = {"sim.rss", "sim.rss_senders", "sim.rss_sheet", "sim.rss_over_time", "sim.interference"}
_LAW = frozenset({"alpha", "rss_1m_dbm"})


def record_of(kind: Callable[..., T], given: object) -> T:
    """Those of a job's keywords that ``kind`` has, checked. None leaves a field at its default."""
    values = {
        key: os.fspath(value) if isinstance(value, os.PathLike) else value
        for key, value in vars(given).items()
        if key in declared(kind) and (value is not None or key == "protocol")
    }
    if "protocol" in values:
        values["protocol"] = protocol_reference(values["protocol"])
    return kind(**checked(kind, values))


def prepare(
    source: TestbedSource, given: object, long_packets: bool = False
) -> tuple[Testbed, RunOptions]:
    """Check a job's keywords, and open nothing.

    ``calibration``, ``slots``, ``slot_s`` and parameters with a dot, such as ``channel.beta_db``,
    change the testbed. With ``long_packets``, barrier slots have a length too.
    """
    calibration, slots, slot_s = map(vars(given).get, ("calibration", "slots", "slot_s"))
    options = record_of(RunOptions, given)
    settings = {key: value for key, value in options.parameters.items() if "." in key}
    own = {key: value for key, value in options.parameters.items() if key not in settings}

    testbed = with_settings(load_testbed(source), settings, place("parameters"))
    testbed = testbed.with_control(slots=slots, slot_s=slot_s)
    if slot_s is not None and testbed.control.slots != "timed" and long_packets:
        testbed = with_settings(testbed, {"sim.slot_s": slot_s}, place("slot_s"))
    elif slot_s is not None and testbed.control.slots != "timed":
        raise InputError(
            f"{place('slot_s')}: barrier slots have no length; add --slots timed, or drop --slot-s"
        )
    if calibration is not None:
        if not isinstance(calibration, str | os.PathLike):
            raise InputError(f"{place('calibration')}: give the path of a profile's file")
        testbed = replace(testbed, calibration=Path(calibration))
    return testbed, replace(options, parameters=own)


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
        if name == "radio.frequencies_hz":
            raise InputError(
                f"{place}: channels are listed in the testbed; set frequencies_hz there"
            )
        changes.setdefault(table, {})[key] = value
    for table, values in changes.items():
        before = getattr(testbed, table)
        kind = ChannelTable if table == "channel" else type(before)
        checked = check_table(msgspec.structs.asdict(before) | values, kind, lambda _: place)
        after = {key: getattr(checked, key) for key in values}
        changed: dict[str, Any] = {table: msgspec.structs.replace(before, **after)}
        if "frequency_hz" in after and testbed.radio.frequencies_hz:  # It chooses among them.
            testbed = testbed.on_channels(after["frequency_hz"])
            changed[table] = msgspec.structs.replace(testbed.radio, **after)
        testbed = replace(testbed, **changed)
    if law := _LAW & changes.get("channel", {}).keys():
        given = testbed.law_given | law
        source = "given" if given == _LAW else testbed.law_source
        testbed = replace(testbed, law_given=given, law_source=source)
    return replace(testbed, sim_given=testbed.sim_given | changes.get("sim", {}).keys())
