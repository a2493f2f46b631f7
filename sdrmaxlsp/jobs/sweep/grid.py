"""What a sweep runs: scenes (where) by contenders (what) by seeds."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from sdrmaxlsp.agent.loader import LoadedProtocol, load_protocol
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.inputs import with_settings
from sdrmaxlsp.model.baselines import MAX_OPTIMUM_LINKS, Optimal
from sdrmaxlsp.model.options import check_table
from sdrmaxlsp.model.sinr import Scheduler
from sdrmaxlsp.radio.base import RadioSettings
from sdrmaxlsp.records.verdicts import MAX_CENTRAL_LINKS
from sdrmaxlsp.testbed import layouts
from sdrmaxlsp.testbed.definition import MAX_LINKS, Dbm, Options, SimSettings, Testbed
from sdrmaxlsp.text import suggest
from sdrmaxlsp.wire.settings import ControlSettings

MAX_RUNS = 200_000
DEFAULT_LINKS = 30
CHANNELS = "radio.channels"
"""A scene's setting, and so a column: how many of its testbed's channels it uses."""
D2D_LINKS = 50
"""As in the published benchmark."""

_Metres = Annotated[float, Meta(ge=1e-3, le=1e6)]
Values = dict[str, list[str]]
"""The values that each key takes, as they were typed."""


class _Shape(msgspec.Struct, frozen=True):
    """``layout.*``: the keywords of ``layouts.generate``."""

    spacing_m: _Metres | None = None
    shortest_m: _Metres | None = None
    longest_m: _Metres | None = None


class _Channel(msgspec.Struct, frozen=True):
    """``channel.*``: any one key of the ``[channel]`` table."""

    noise_dbm: Dbm | None = None
    beta_db: Annotated[float, Meta(ge=-60, le=100)] | None = None
    alpha: Annotated[float, Meta(gt=0, le=12)] | None = None
    rss_1m_dbm: Dbm | None = None
    gap_db: Annotated[float, Meta(ge=0, le=60)] | None = None


_TABLES: dict[str, type[msgspec.Struct]] = {
    "layout": _Shape,
    "channel": _Channel,
    "sim": SimSettings,
    "radio": RadioSettings,
    "control": ControlSettings,
}
_NEVER_BARE = {"radio", "control", "sim.alpha", "sim.rss_1m_dbm"}
"""Tables and keys that are named in full. A bare ``alpha`` is that of ``channel``."""
"""Their keys take the table's name, so that they cannot clash with a protocol's."""
_FILES = (
    "rss",
    "rss_senders",
    "rss_sheet",
    "rss_over_time",
    "interference",
    "keys",
    "frequencies_hz",
)


class Scene(msgspec.Struct, frozen=True):
    """A kind of layout or a room, at one size and with one value of each setting."""

    layout: str
    links: int
    drawn: bool
    """Whether each seed has its own links."""
    settings: Options = {}
    load: float | None = None
    """The traffic that is offered, as a share of capacity. None for a run that chooses one set."""

    def build(self, rooms: Mapping[str, Testbed], seed: int) -> Testbed:
        if (room := rooms.get(self.layout)) is None:
            shape = msgspec.structs.asdict(self._changed("layout", _Shape()))
            channel, sim = (
                self._changed("channel", layouts.channel_of(self.layout)),
                self._changed("sim", SimSettings()),
            )
            made = layouts.generate(
                self.layout, self.links, seed, channel=channel, sim=sim, **shape
            )
            return self.set_in(made)
        # Links are drawn first, so that every value of a setting meets the same link sets.
        return self.set_in(layouts.draw_links(room, self.links, seed) if self.drawn else room)

    def set_in(self, testbed: Testbed) -> Testbed:
        own = {key: value for key, value in self.settings.items() if not key.startswith("layout.")}
        if count := int(own.pop(CHANNELS, 0)):
            if count > (listed := len(testbed.radio.frequencies_hz)):
                raise InputError(
                    f"--channels {count}: {self.layout} lists {listed or 'none'} in frequencies_hz",
                    remedy="sweep a testbed that lists that many",
                )
            if "radio.frequency_hz" in own:
                raise InputError(
                    "--set radio.frequency_hz chooses one channel, and --channels a number of them",
                    remedy="leave one out",
                )
            testbed = testbed.on_channels(*testbed.channels_hz[:count])
        return with_settings(testbed, own)

    def _changed(self, table: str, before: Any) -> Any:
        prefix = f"{table}."
        own = {k.removeprefix(prefix): v for k, v in self.settings.items() if k.startswith(prefix)}
        return msgspec.structs.replace(before, **own)


class Contender(msgspec.Struct, frozen=True):
    """A protocol in one variant, with one value of each parameter."""

    protocol: str
    duplex: str = "half"
    power: str = "fixed"
    constants: str = ""
    parameters: Options = {}


class Job(msgspec.Struct, frozen=True):
    """One run, or without a contender, one optimum."""

    scene: Scene
    seed: int
    contender: Contender | None

    @property
    def key(self) -> bytes:
        return msgspec.json.encode(self, order="sorted")


@dataclass
class Grid:
    """The axes of a sweep, as ``sdrmaxlsp sweep`` takes them."""

    rooms: dict[str, Testbed] = field(default_factory=dict)
    layouts: Sequence[str] = ()
    links: Sequence[int] = ()
    draw: bool = False
    protocols: Sequence[str] = ("maxlsp",)
    duplex: Sequence[str] = ("half",)
    power: Sequence[str] = ("fixed",)
    constants: Sequence[str] = ()
    settings: Values = field(default_factory=dict)
    seeds: range = range(10)
    loads: Sequence[float] = ()
    channels: Sequence[int] = ()

    def loaded(self) -> dict[str, LoadedProtocol]:
        found: dict[str, LoadedProtocol] = {}
        for protocol in map(load_protocol, self.protocols):
            if found.setdefault(protocol.name, protocol).digest != protocol.digest:
                raise InputError(f"--protocol: two are named {protocol.name}; rename one file")
        return found

    def expand(self) -> tuple[list[Scene], list[Contender]]:
        """Check every value and the size, and only then list the combinations."""
        protocols = self.loaded()
        if not self.loads and (
            queued := [n for n, one in protocols.items() if one.carries_traffic]
        ):
            raise InputError(f"{queued[0]} works on queues, and needs traffic; add --load 0.3,0.6")
        loads: Sequence[float | None] = [*self.loads] or [None]
        scoped = self._scoped(protocols)
        places = list(self._places())
        _check_central(protocols, max((links for _, links, _ in places), default=0))
        variants = [
            (name, *variant) for name, one in protocols.items() for variant in self._variants(one)
        ]
        ways = {kind: _table_values(scoped, kind in self.rooms) for kind, _, _ in places}
        counts: list[Options] = [{CHANNELS: count} for count in self.channels] or [{}]
        scene_count = len(loads) * len(counts) * sum(_count(ways[kind]) for kind, _, _ in places)
        runs = scene_count * sum(_count(scoped[name]) for name, *_ in variants) * len(self.seeds)
        if runs > MAX_RUNS:
            raise InputError(
                f"the grid has {runs:,} runs, and a sweep takes at most {MAX_RUNS:,}; use fewer "
                "seeds or values, or split it with --first-seed"
            )
        scenes = [
            Scene(kind, links, drawn, _scene_settings(given) | count, load)
            for kind, links, drawn in places
            for given in _combinations(ways[kind])
            for load in loads
            for count in counts
        ]
        for scene in scenes:
            small = scene.layout not in self.rooms and scene.links <= MAX_LINKS
            trial = msgspec.structs.replace(scene, links=min(scene.links, 1)) if small else scene
            trial.build(self.rooms, self.seeds[0])
        contenders = [
            Contender(name, duplex, power, constants, _parameters(protocols[name], given))
            for name, duplex, power, constants in variants
            for given in _combinations(scoped[name])
        ]
        return scenes, contenders

    def _places(self) -> Iterator[tuple[str, int, bool]]:
        for kind in self.layouts:
            default = D2D_LINKS if kind == "d2d" else DEFAULT_LINKS
            yield from ((kind, links, True) for links in self.links or [default])
        for name, room in self.rooms.items():
            if self.links and not self.draw and not self.layouts:
                raise InputError(f"--links: {room.label} has its own; add --draw for fresh ones")
            if not room.links and not (self.draw and self.links):
                raise InputError(f"{room.label}: there are no links; add --draw --links N")
            sizes = self.links if self.draw and self.links else [len(room.links)]
            yield from ((name, links, self.draw) for links in sizes)

    def _variants(self, protocol: LoadedProtocol) -> list[tuple[str, str, str]]:
        if protocol.central:
            return [("half", "fixed", "")]
        constants = self.constants if protocol.name == "maxlsp" else ()
        return list(itertools.product(self.duplex, self.power, constants or [""]))

    def _scoped(self, protocols: Mapping[str, LoadedProtocol]) -> dict[str, Values]:
        """Hand each ``--set`` to its table or protocol. A bare key goes to each that has it."""
        kinds = _TABLES | {name: one.kind.Options for name, one in protocols.items()}
        fields = {
            scope: [
                f.encode_name
                for f in msgspec.structs.fields(kind)
                if scope not in _TABLES or f.name not in _FILES
            ]
            for scope, kind in kinds.items()
        }
        scoped: dict[str, Values] = {scope: {} for scope in kinds}
        for given, values in sorted(self.settings.items(), key=lambda item: "." in item[0]):
            scope, _, key = given.rpartition(".")
            takers = [
                s
                for s in kinds
                if key in fields[s]
                and (scope == s or not (scope or _NEVER_BARE & {s, f"{s}.{key}"}))
            ]
            if not takers:
                known = [f"{scope}.{key}" for scope in reversed(kinds) for key in fields[scope]]
                raise InputError(f"--set {given}: nothing here takes it; {suggest(given, known)}")
            if len(takers) > 1 and takers[0] in _TABLES:
                ways = " or ".join(f"{taker}.{key}" for taker in reversed(takers))
                raise InputError(f"--set {given}: it has several meanings; write {ways}")
            if takers == ["layout"] and not self.layouts:
                raise InputError(f"--set {given}: only generated layouts take it; add --layout")
            for taker in takers:
                scoped[taker][key] = values
        return scoped


def name_rooms(testbeds: Sequence[Testbed]) -> dict[str, Testbed]:
    """Name each room by its file, or by its folder if the file is ``testbed.toml``."""
    rooms: dict[str, Testbed] = {}
    for testbed in testbeds:
        path = (testbed.path or Path("lab")).resolve()
        name = path.parent.name if path.stem == "testbed" else path.stem
        if name in rooms or name in layouts.KINDS:
            raise InputError(f"{testbed.label}: the name {name!r} is taken; rename the file")
        rooms[name] = testbed
    return rooms


def _check_central(protocols: Mapping[str, LoadedProtocol], links: int) -> None:
    for name, protocol in protocols.items():
        most = MAX_OPTIMUM_LINKS if protocol.kind is Optimal else MAX_CENTRAL_LINKS
        if issubclass(protocol.kind, Scheduler) and links > most:
            raise InputError(f"{name} takes at most {most:,} links, not {links:,}; sweep it apart")


def _table_values(scoped: Mapping[str, Values], room: bool) -> Values:
    tables = [table for table in _TABLES if not (room and table == "layout")]
    return {f"{table}.{key}": values for table in tables for key, values in scoped[table].items()}


def _count(values: Values) -> int:
    return math.prod(map(len, values.values()))


def _combinations(values: Values) -> Iterator[dict[str, str]]:
    for picked in itertools.product(*values.values()):
        yield dict(zip(values, picked, strict=True))


def _typed(checked: Any, key: str, text: str) -> bool | int | float | str:
    """The value as its struct reads it, so that 1 and 1.0 name the same run."""
    value = msgspec.to_builtins(checked).get(key)
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"--set {key}: {text} is not a finite number; give one")
    return value if isinstance(value, bool | int | float | str) else text


def _parameters(protocol: LoadedProtocol, given: Mapping[str, str]) -> Options:
    checked = protocol.check_options(given, f"--set, for {protocol.name}")
    return {key: _typed(checked, key, text) for key, text in given.items()}


def _scene_settings(given: Mapping[str, str]) -> Options:
    settings: Options = {}
    for name, text in given.items():
        table, _, key = name.partition(".")
        checked = check_table({key: text}, _TABLES[table], lambda _: "--set")
        settings[name] = _typed(checked, key, text)
    return settings
