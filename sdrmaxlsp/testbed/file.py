"""Loads a testbed from its TOML file, or from the same data in a mapping."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

import msgspec

from sdrmaxlsp.agent.loader import load_protocol
from sdrmaxlsp.backends import is_simulated
from sdrmaxlsp.calibration.files.text import decode, read_bytes
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.model.options import check_table
from sdrmaxlsp.plugins import installed
from sdrmaxlsp.radio.base import RadioSettings
from sdrmaxlsp.testbed.channels import read_rooms, settle_channels
from sdrmaxlsp.testbed.definition import (
    FORMAT,
    Interferer,
    Options,
    SimSettings,
    Testbed,
    Tuned,
)
from sdrmaxlsp.testbed.law import ChannelTable, settle_law, survey_thresholds
from sdrmaxlsp.testbed.places import Places
from sdrmaxlsp.testbed.rate import settle_rate
from sdrmaxlsp.testbed.recordings import read_recordings
from sdrmaxlsp.testbed.rows import RowReader
from sdrmaxlsp.testbed.stamp import read_stamp
from sdrmaxlsp.text import suggest
from sdrmaxlsp.wire.settings import ControlSettings

TestbedSource = Testbed | Mapping[str, Any] | str | os.PathLike[str] | None

# Strings and comments match first, so that nothing inside them is changed.
_PASTED = re.compile(
    r"""(?P<kept>"{3}(?:\\.|[^\\])*?(?:"{3,5}|\Z)|'{3}.*?(?:'{3,5}|\Z)"""
    r"""|"(?:\\.|[^"\\\n])*"?|'[^'\n]*'?|#[^\n]*)"""
    r"|(?P<curly>[“”„‘][^“”‘’\n]{0,500}[“”’])|(?P<minus>[−–])"
    r"|^```\w*|[\xa0\u2009\u200b\u202f\u3000\ufeff]",
    re.DOTALL | re.MULTILINE,
)


class _TopLevel(msgspec.Struct, frozen=True):
    format: int
    nodes: Any
    channel: Any
    links: Any = ()
    calibration: str = ""
    radio: Any = {}
    sim: Any = {}
    control: Any = {}
    protocol: dict[str, Any] = {}
    tuned: Any = None


def load_testbed(source: TestbedSource = None, *, before_survey: bool = False) -> Testbed:
    """Read and check a testbed: a TOML file, a mapping laid out like one, or the built-in lab.

    Raises ``InputError`` with the file, the place and the cause. With ``before_survey``, a
    ``[sim] rss`` file that does not exist yet counts as not given.
    """
    if isinstance(source, Testbed):
        return source
    if isinstance(source, Mapping):
        return _build({"format": FORMAT, **source}, Places("testbed"), None, before_survey)
    if source is None:
        text = resources.files(__package__).joinpath("builtin_lab.toml").read_text("utf-8")
        return _build(tomllib.loads(text), Places("built-in lab", text), None)
    path = Path(source)
    if (path / "testbed.toml").is_file():
        path /= "testbed.toml"
    text, guess = decode(read_bytes(path), path)
    testbed = _build(parse_toml(text, path), Places(str(path), text), path, before_survey)
    return replace(testbed, notes=[f"{path}: {guess}", *testbed.notes]) if guess else testbed


def tidy_toml(text: str) -> str:
    """``text`` without what pasting from a page or a word processor adds. Line numbers hold."""

    def mend(match: re.Match[str]) -> str:
        if match["curly"]:
            return f'"{match["curly"][1:-1]}"'
        return match["kept"] or ("-" if match["minus"] else " ")

    return _PASTED.sub(mend, text)


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    """Parse TOML, or say which line is wrong and show it."""
    try:
        return tomllib.loads(tidy_toml(text))
    except (ValueError, RecursionError) as error:
        number = str(error).rpartition("at line ")[2].partition(",")[0]
        line = text.split("\n")[int(number) - 1].strip()[:80] if number.isdigit() else ""
        remedy = "write key = value, with text in straight quotes and a point in numbers"
        if path.suffix.lower() in (".csv", ".tsv", ".json", ".jsonl"):
            remedy = "give the testbed's .toml file, which names tables such as nodes.csv"
        elif re.search(r"=\s*(?:True|False|TRUE|FALSE|yes|no)\b", line):
            remedy = "write true or false, in lower case"
        elif "\\" in line:
            remedy = "write paths with forward slashes"
        shown = f" in {line!r}" if line else ""
        raise InputError(f"{path}: not valid TOML: {error}{shown}; {remedy}") from None


def _build(
    data: Mapping[str, Any], places: Places, path: Path | None, before_survey: bool = False
) -> Testbed:
    _check_format(data.get("format"), places.of("")("format"))
    top = check_table(data, _TopLevel, places.of(""))
    given = check_table(top.channel, ChannelTable, places.of("channel"))
    radio = check_table(top.radio, RadioSettings, places.of("radio"))
    sim = _sim(top.sim, places)
    control = check_table(top.control, ControlSettings, places.of("control"))
    tuned = None if top.tuned is None else check_table(top.tuned, Tuned, places.of("tuned"))
    protocol = {name: _options(name, table, places) for name, table in top.protocol.items()}

    reader = RowReader(path.parent if path else Path(), places)
    radio = settle_channels(radio, top.radio, places.of("radio")("frequencies_hz"), reader.notes)
    nodes = reader.nodes(top.nodes, measured=bool(sim.rss))
    if not nodes:
        raise InputError(f"{places.of('')('nodes')}: there are no nodes; list at least two")
    if "sample_rate_hz" not in top.radio:
        radio = settle_rate(radio, nodes)
    index = {node.name: number for number, node in enumerate(nodes)}
    links = reader.links(top.links, index, radio.frequencies_hz)
    rss_mw, table, survey = None, None, None
    rooms_mw: dict[float, Floats] = {}
    if before_survey and sim.rss and not os.path.lexists(reader.path(sim.rss)):
        reader.notes.append(f"[sim] rss: {sim.rss} does not exist yet, and is left out")
        sim = msgspec.structs.replace(sim, rss="")
    elif sim.rss:
        try:
            rss_mw, rooms_mw, table = read_rooms(reader, sim, index, radio)
            survey = read_stamp(table, nodes, sim.rss)
        except InputError as error:
            # Real radios need no earlier survey, and one of other nodes must not bar a new one.
            if not before_survey or any(is_simulated(node.radio) for node in nodes):
                raise
            reader.notes.append(f"[sim] rss is left out: {error}")
            rss_mw, rooms_mw, table, sim = None, {}, None, msgspec.structs.replace(sim, rss="")
    if before_survey and sim.rss_over_time and not os.path.lexists(reader.path(sim.rss_over_time)):
        sim = msgspec.structs.replace(sim, rss_over_time="")
    if control.keys:
        control = msgspec.structs.replace(control, keys=str(reader.path(control.keys)))
    calibration = reader.path(top.calibration) if top.calibration else None

    channel, law_source = settle_law(
        given, nodes, rss_mw, table, places.of("channel")("alpha"), reader.notes
    )
    return Testbed(
        nodes=nodes,
        links=links,
        channel=channel,
        radio=radio,
        sim=sim,
        control=control,
        protocol=protocol,
        tuned=tuned,
        calibration=calibration,
        rss_mw=rss_mw,
        rooms_mw=rooms_mw,
        survey=survey,
        recordings=read_recordings(sim, radio, channel.noise_dbm, reader, index),
        law_source=law_source,
        law_given=frozenset(k for k in ("alpha", "rss_1m_dbm") if getattr(given, k) is not None),
        sim_given=frozenset(top.sim),
        path=path,
        notes=reader.notes,
        thresholds=survey_thresholds(nodes, table, sim.rss),
    )


def _sim(table: Any, places: Places) -> SimSettings:
    """Each interferer is checked by itself first, so that an error names its own line."""
    if isinstance(table, Mapping) and "interference" in table:
        given = table["interference"]
        checked = [
            check_table(one, Interferer, places.of(f"sim.interference.{n}", "[[sim.interference]]"))
            for n, one in enumerate(given if isinstance(given, list | tuple) else [given], 1)
        ]
        table = {**table, "interference": checked}
    return check_table(table, SimSettings, places.of("sim"))


def _check_format(version: object, place: str) -> None:
    if version is None:
        raise InputError(f"{place}: format is missing; put `format = {FORMAT}` on the first line")
    if isinstance(version, int | float | str) and str(version).removesuffix(".0") == str(FORMAT):
        return
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{place}: format {version} is newer than this release reads ({FORMAT}); "
            "upgrade sdrmaxlsp"
        )
    raise InputError(f"{place}: there is no format {version!r}; write `format = {FORMAT}`")


def _options(name: str, table: object, places: Places) -> Options:
    """A ``[protocol.NAME]`` table. That of a protocol given by path is checked when it runs."""
    place = places.of(f"protocol.{name}")
    if not isinstance(table, Mapping):
        raise InputError(f"{place('')}: put {name} under [protocol.NAME], as [protocol.maxlsp]")
    if name in installed("protocols"):
        check_table(table, load_protocol(name).kind.Options, place)
    elif (remedy := suggest(name, installed("protocols"))).startswith("did you mean"):
        raise InputError(f"{place('')}: unknown protocol {name!r}; {remedy}")
    for key, value in table.items():
        if not isinstance(value, bool | int | float | str):
            raise InputError(f"{place(key)}: {key} cannot be {value!r}; give a number or text")
    return dict(table)
