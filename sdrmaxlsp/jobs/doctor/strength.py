"""How strongly each radio sends and hears, told apart from where it stands.

A path loses as much one way as the other, so the two directions of a pair differ only by the
radios. That shows a weak transmitter or a weak receiver, wherever it is. A radio that is weak both
ways looks just like one behind a wall, and is told from it by its own leak.
"""

import math
import statistics
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from sdrmaxlsp.jobs.doctor.differences import Pair, solve
from sdrmaxlsp.jobs.doctor.hearing import Hearing
from sdrmaxlsp.jobs.doctor.noise import measure_noise
from sdrmaxlsp.jobs.doctor.probe import Probe
from sdrmaxlsp.model.units import from_db, to_db
from sdrmaxlsp.testbed.definition import Testbed

UNIT_SPREAD_DB = 6.0
"""Sound units of one model differ by up to this much."""
NOTABLE_DB = 10.0
WEAK_DB = 15.0
_LEAK_LEVELS_DB = (0.0, -20.0, -40.0, -60.0)


@dataclass
class Strength:
    """One radio. What is said of the unit leaves out the gains that it was given."""

    model: str
    floor_db: float
    """Its front end's noise in dBFS, less the RX gain."""
    floor_is_own: bool
    """If not, muted radios or an interferer hide that noise, and ``floor_db`` is a guess."""
    leak_db: float = math.inf
    """What it reads of itself, less both gains. Unless ``leak_heard``, the most that can be."""
    leak_heard: bool = False
    leak_over_db: float = 0.0
    """Its leak, over the usual one of its model."""
    tx_raised_db: float = 0.0
    rx_raised_db: float = 0.0
    """Each gain, over the median of its model."""
    quiet_db: float = 0.0
    """How far its floor is under its model's."""
    tx_db: float = 0.0
    rx_db: float = 0.0
    """Each side of the unit, over the others of its model."""
    level_db: float | None = None
    """Its data power, over that of the loudest model. None if there is nobody to compare with."""
    rival: int | None = None
    """The one other radio, if its other side may just as well be the weak one."""
    shaded_db: float = 0.0
    """What its paths lose both ways, beyond what distance and the unit explain."""

    @property
    def seems_sound_alone(self) -> bool:
        """Whether its floor and its leak are like its model's."""
        least_leak_db = -WEAK_DB if self.leak_heard else 0.0
        return self.leak_over_db >= least_leak_db and self.quiet_db < WEAK_DB

    @property
    def lacks_rx_gain(self) -> bool:
        """Gain mends a loss that took the noise down too, and none ahead of the receiver."""
        noise_fell = self.rx_db + self.quiet_db > -NOTABLE_DB or not self.floor_is_own
        return self.rx_db <= -WEAK_DB and noise_fell


def measure_strengths(
    probe: Probe, hearing: Hearing, nodes: Collection[int], testbed: Testbed
) -> dict[int, Strength]:
    """Of those among ``nodes`` that can be measured."""
    radios = _measure_alone(probe, hearing, [n for n in nodes if n not in hearing.overloaded])
    scales_db = {}
    for peers in _by_model(radios, radios):
        usual_tx_db = statistics.median(probe.infos[node].tx_gain_db for node in peers)
        usual_rx_db = statistics.median_low(hearing.rx_gains_db[node] for node in peers)
        # Makes differ far less in their noise than in what a gain means.
        clear = [node for node in peers if radios[node].floor_is_own] or peers
        floor_db = statistics.median_high(radios[node].floor_db for node in clear)
        leaks_db = _relative_leaks_db({node: radios[node] for node in peers})
        for node in peers:
            radio, rx_gain_db = radios[node], hearing.rx_gains_db[node]
            radio.tx_raised_db = probe.infos[node].tx_gain_db - usual_tx_db
            radio.rx_raised_db = rx_gain_db - usual_rx_db
            radio.quiet_db = floor_db - radio.floor_db if radio.floor_is_own else 0.0
            radio.leak_over_db, scales_db[node] = leaks_db[node], rx_gain_db + floor_db
    paths_db = {
        (tx, rx): to_db(max(power, hearing.faintest[rx])) - radios[tx].tx_raised_db - scales_db[rx]
        for tx, row in hearing.signal.items()
        for rx, power in row.items()
        if tx in radios and rx in radios
    }
    measured, at_least = {}, {}
    for (tx, rx), path_db in paths_db.items():
        if hearing.measurable(tx, rx) and (rx, tx) in paths_db:
            if hearing.measurable(rx, tx):
                measured[tx, rx] = path_db - paths_db[rx, tx]
            elif path_db > paths_db[rx, tx]:
                at_least[tx, rx] = path_db - paths_db[rx, tx]
    for surplus_db in solve(measured, at_least):
        models = [_compare(radios, peers, surplus_db) for peers in _by_model(radios, surplus_db)]
        loudest_db = max(
            statistics.median_high(
                [db for node, db in own.items() if radios[node].tx_db > -WEAK_DB] or own.values()
            )
            for own in models
        )
        for levels_db in models:
            for node, level_db in levels_db.items():
                radios[node].level_db = level_db - loudest_db
    for radio in radios.values():
        if radio.level_db is None and radio.leak_over_db <= -2 * WEAK_DB:
            radio.tx_db = radio.rx_db = radio.leak_over_db / 2
    _note_shade(radios, {pair: paths_db[pair] for pair in measured}, testbed)
    return radios


def _measure_alone(probe: Probe, hearing: Hearing, nodes: list[int]) -> dict[int, Strength]:
    """Each floor and leak, at the highest RX gain, where the converter adds least."""
    before_db = {node: probe.infos[node].rx_gain_db for node in nodes if probe.has(node)}
    infos = {node: probe.infos[node] for node in before_db}
    probe.radios.set_rx_gains({node: info.rx_gains.max_db for node, info in infos.items()})
    radios = {}
    for node, noise in measure_noise(probe, infos, 3).items():
        info = infos[node]
        raised = from_db(info.rx_gains.max_db - hearing.rx_gains_db[node])
        floor = noise if noise < info.clip_power / 10 else hearing.noise[node] * raised
        own = max(floor - hearing.muted[node] * raised, floor / 10)
        floor_db = to_db(own) - info.rx_gains.max_db
        radio = radios[node] = Strength(info.model, floor_db, own > 0.7 * noise and floor == noise)
        for level_db in _LEAK_LEVELS_DB:
            gains_db = info.tx_gain_db + probe.key(node, level_db) + info.rx_gains.max_db
            if (reading := probe.read_settled([node]).get(node)) and not reading.clipped:
                radio.leak_db = to_db(max(reading.power - noise, noise)) - gains_db
                radio.leak_heard = reading.power > 2 * noise
                break
    probe.mute()
    probe.radios.set_rx_gains(before_db)
    return {node: radio for node, radio in radios.items() if probe.has(node)}


def _by_model(radios: Mapping[int, Strength], nodes: Iterable[int]) -> list[list[int]]:
    peers: dict[str, list[int]] = defaultdict(list)
    for node in nodes:
        peers[radios[node].model].append(node)
    return list(peers.values())


def _compare(
    radios: Mapping[int, Strength], peers: list[int], surplus_db: Mapping[int, float]
) -> dict[int, float]:
    """Split each unit's surplus of TX over RX between its sides, and give each one's level."""
    leaks_db = {node: radios[node].leak_over_db for node in peers}
    for node in peers:
        # A large step in the floor may be an interferer, and so is left to the other signs.
        if abs(radios[node].quiet_db) <= UNIT_SPREAD_DB:
            radios[node].rx_db = -radios[node].quiet_db
    sent_db = {node: surplus_db[node] + radios[node].rx_db for node in peers}
    sound = [node for node in peers if radios[node].seems_sound_alone] or peers
    if len(sound) == 2:
        highest_db = max(leaks_db[node] for node in sound)
        sound = [node for node in sound if leaks_db[node] > highest_db - WEAK_DB]
    usual_db = statistics.median(sent_db[node] for node in sound)
    for node in peers:
        radios[node].tx_db = sent_db[node] - usual_db
    if len(sound) == 2 and abs(sent_db[sound[0]] - sent_db[sound[1]]) > NOTABLE_DB:
        usual_db = max(sent_db[node] for node in sound)
        for node, rival in (sound, sound[::-1]):
            radios[node].tx_db, radios[node].rival = sent_db[node] - sent_db[rival], rival
    for node in peers:
        radio = radios[node]
        # No unit gains so much by itself, unless its leak says so too.
        amplified = radio.rival is None and leaks_db[node] > radio.tx_db / 2
        if radio.tx_db > NOTABLE_DB and not amplified:
            radio.tx_db, radio.rx_db = 0.0, radio.rx_db - radio.tx_db
        if (both_db := (leaks_db[node] - radio.tx_db - radio.rx_db) / 2) <= -WEAK_DB:
            radio.tx_db, radio.rx_db = radio.tx_db + both_db, radio.rx_db + both_db
    return {node: usual_db + radios[node].tx_db + radios[node].tx_raised_db for node in peers}


def _relative_leaks_db(peers: Mapping[int, Strength]) -> dict[int, float]:
    """Each leak over the usual one, or 0 where nothing is known."""
    known = {node: radio for node, radio in peers.items() if radio.leak_db < math.inf}
    leaks_db = dict.fromkeys(peers, 0.0)
    ranked = sorted(known.values(), key=lambda radio: radio.leak_db)
    if ranked and (usual := ranked[len(ranked) // 2]).leak_heard:
        for node, radio in known.items():
            over_db = radio.leak_db - usual.leak_db
            leaks_db[node] = over_db if radio.leak_heard else min(over_db, 0.0)
    return leaks_db


def _note_shade(
    radios: Mapping[int, Strength], paths_db: Mapping[Pair, float], testbed: Testbed
) -> None:
    """Compare each node's paths with the other nodes', all brought to one length."""
    if not testbed.has_positions:
        return
    at_1m_db = {
        (tx, rx): path_db
        - (radios[tx].level_db or 0.0)
        + radios[tx].tx_raised_db
        - radios[rx].rx_db
        + testbed.channel.alpha * to_db(math.dist(*testbed.positions_m[[tx, rx]]))
        for (tx, rx), path_db in paths_db.items()
    }
    for node, radio in radios.items():
        own = [db for pair, db in at_1m_db.items() if node in pair]
        others = [db for pair, db in at_1m_db.items() if node not in pair]
        if own and others:
            radio.shaded_db = statistics.median(others) - statistics.median(own)
