"""Names a dead transmitter or a deaf receiver, which a job would take for a far neighbour.

A radio that hears its own leak has neither fault. Of one that does not, its neighbours tell which
side has failed, or that it is only well isolated. Each test is first made faintly, since nothing
has yet shown that data power spares the inputs.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial

from msgspec.structs import replace

from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.errors import Problem, RunFault
from sdrmaxlsp.radio.base import RadioInfo, driver_class
from sdrmaxlsp.tracing.lines import log
from sdrmaxlsp.wire import messages as m
from sdrmaxlsp.wire.slot import Listening

_LEVELS_DB = (-30.0, 0.0)
_ROUNDS = 6
_CLEAR_SIGMAS = 6.0
_FAINT_DB = 45.0
"""This far under its highest gain, a sound radio with good isolation can miss its own leak."""
_REPLUG = "replug it, or power it off and on, and if that does not help, try another radio"


@dataclass
class SelfTests:
    sound: list[int] = field(default_factory=list)
    """The nodes that were shown both to send and to receive."""
    faults: dict[int, Problem] = field(default_factory=dict)
    repairs: dict[int, str] = field(default_factory=dict)
    """A note on each node that passed only after a repair."""


def self_test(radios: Radios) -> SelfTests:
    """Test each open radio of a kind that can hear itself, at data power or less."""
    tests = SelfTests()
    for node, info in list(radios.infos.items()):
        if not driver_class(info.driver).hears_itself:
            continue
        witness, repair = _witness(radios, node), ""
        if witness is None and (repair := _repair(radios, node)):
            log.info("node %s was not heard, so %s", radios.name(node), repair)
            witness = _witness(radios, node)
        fault = None if witness == node else _fault(radios, node, witness)
        if node not in radios.infos:
            continue
        if fault:
            tests.faults[node] = fault
            continue
        tests.sound.append(node)
        if repair:
            tests.repairs[node] = f"its transmitter sent nothing until {repair}"
    return tests


def require_live_radios(radios: Radios) -> None:
    """Raise for every radio that fails its test. A repair is added to the radio's notes."""
    tests = self_test(radios)
    if tests.faults:
        raise RunFault.of(*tests.faults.values())
    for node, note in tests.repairs.items():
        radios.infos[node] = replace(radios.infos[node], notes=[*radios.infos[node].notes, note])


def require_contact(radios: Radios, channels_hz: Iterable[float] = ()) -> None:
    """Raise if no radio hears another, on these channels or else where they are tuned."""
    nodes = list(radios.infos)
    own_hz = {node: radios.channel_of(node) for node in nodes}
    for tuning_hz in [dict.fromkeys(nodes, hz) for hz in channels_hz] or [own_hz]:
        radios.tune(tuning_hz)
        if len(nodes) < 2 or any(_hearers(radios, node, nodes) for node in nodes):
            radios.tune(own_hz)
            return
    raise RunFault(
        "no node hears any other, so there is nothing to measure; check the antennas or "
        "cables, move the radios closer or raise their gains, and run `sdrmaxlsp doctor`"
    )


def _witness(radios: Radios, node: int) -> int | None:
    """A node that hears this one, which is the node itself if that will do."""
    for level_db in _LEVELS_DB:
        if node not in radios.infos:
            break
        gain_db = _gain_db(radios.infos[node], level_db)
        own_waveform = partial(radios.listen, Listening("waveform"), {node: node})
        if radios.while_on({node: gain_db}, own_waveform).waveforms:
            return node
        if heard := _hearers(radios, node, radios.infos, [level_db]):
            return heard[0]
    return None


def _repair(radios: Radios, node: int) -> str:
    asked = {radios.service_of[node]: m.Repair(node)} if node in radios.infos else {}
    return "".join(reply.repair for reply in radios.ask(asked, m.Repaired).values())


def _fault(radios: Radios, node: int, witness: int | None) -> Problem | None:
    """What is wrong, if anything, with a radio that does not hear itself."""
    if not (info := radios.infos.get(node)):
        return None
    if witness is None and (spare_db := info.tx_gains.max_db - info.tx_gain_db) > _FAINT_DB:
        return Problem(
            f"nobody hears it, not even itself, but its gain is {spare_db:g} dB under its highest",
            f"raise its tx_gain_db from {info.tx_gain_db:g}, or else replug it",
            node=radios.name(node),
        )
    others = (other for other in list(radios.infos) if other != node)
    if any(_hearers(radios, other, [node]) for other in others):
        if witness is not None:
            return None
        cause = "its transmitter is dead: it hears others, but nobody hears it, not even itself"
    elif witness is not None:
        cause = f"its receiver is deaf: {radios.name(witness)} hears it, but it hears nobody"
    else:
        cause = "its transmitter is dead or its receiver is deaf: it does not even hear itself"
    return Problem(cause, _REPLUG, node=radios.name(node))


def _hearers(
    radios: Radios, sender: int, nodes: Iterable[int], levels_db: Iterable[float] = _LEVELS_DB
) -> list[int]:
    """Those of ``nodes`` that hear the sender, at the lowest level at which any does."""
    listeners = [node for node in nodes if node != sender]
    for level_db in levels_db:
        if not listeners or sender not in radios.infos:
            break
        keyed = {sender: _gain_db(radios.infos[sender], level_db)}
        rounds = [radios.measure(gains, listeners) for _ in range(_ROUNDS) for gains in (keyed, {})]
        heard = []
        for node in radios.infos.keys() & listeners:
            powers = [readings[node].power for readings in rounds]
            # Bursts from outside only add power, so the lowest readings are compared.
            floor = sorted(powers[1::2])[1]
            spread = 1 / math.sqrt(radios.infos[node].window or math.inf)
            if min(powers[::2]) > floor * (1 + _CLEAR_SIGMAS * spread):
                heard.append(node)
        if heard:
            return sorted(heard)
    return []


def _gain_db(info: RadioInfo, level_db: float) -> float:
    return info.tx_gains.nearest(info.tx_gain_db + level_db)
