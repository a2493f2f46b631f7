"""Checks a schedule on the air."""

import math
import statistics
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.model.units import from_db, to_db
from sdrmaxlsp.radio.base import RadioInfo
from sdrmaxlsp.radio.trim import Trim

NO_SIGNAL_DB = -60.0
"""The SINR given to a link whose signal cannot be told from noise, or that shares a node."""

_FEWEST_ROUNDS = 3
_MOST_ROUNDS = 1000
_WANTED_ERROR_DB = 0.2
_STEADY_DB = 0.35
"""Readings that scatter more than this come from a fading channel, and need many more rounds."""
_FEWEST_FADING_ROUNDS = 40
_MOST_CLOSE_ROUNDS = 100
_SOFTER_DB = range(-10, -61, -10)
_LEAST_SCATTER_DB = 0.15
"""A few readings can agree by luck, so no less scatter than this is believed."""
_BURST_DB = 1.5
_FEWEST_BETWEEN_BURSTS = 8


@dataclass
class Measurement:
    """Readings at one chosen link's receiver, relative to full scale."""

    noise: float
    total: list[float] = field(default_factory=list)
    """With all chosen links on."""
    rest: list[float] = field(default_factory=list)
    """With all the others on: interference plus noise."""
    alone: list[float] = field(default_factory=list)
    """With this link alone, which a signal weaker than the rest needs."""
    softer: dict[float, list[float]] = field(default_factory=dict)
    """With this link alone, by how far it was turned down, if it clips. The lowest counts."""
    clipped: bool = False
    """Whether a reading that counts was clipped."""
    ranged: bool = False
    """Whether the interference was so loud that it was read at a lower RX gain."""
    shares_node: bool = False
    jitter_db: float = 0.0
    """The scatter that the sender's radio states for itself."""
    sifted: bool = True
    """Whether readings that hold a burst are left out. Release 0.1.0 counted them."""

    @property
    def sinr_db(self) -> float:
        if self.shares_node:
            return NO_SIGNAL_DB
        return max(to_db(self._signal() / self._mean(self.rest)), NO_SIGNAL_DB)

    @property
    def error_db(self) -> float:
        """The standard error of ``sinr_db``; 0 if there is no signal to speak of."""
        if self.shares_node or (signal := self._signal()) <= 0.1 * self.noise:
            return 0.0
        of_signal = _error(self._clear(self.alone or self.total)) / signal
        of_rest = _error(self._clear(self.rest)) / self._mean(self.rest)
        return to_db(1 + math.hypot(of_signal, of_rest))

    @property
    def weak(self) -> bool:
        return self._mean(self.total) < 3 * self._mean(self.rest)

    @property
    def settled(self) -> bool:
        rounds, every = len(self.rest), [x for x in (self.total, self.rest, self.alone) if x]
        clear = list(map(self._clear, every))
        if clear != every and min(map(len, clear)) < _FEWEST_BETWEEN_BURSTS:
            return False
        scatter = max(_error(x) * math.sqrt(len(x)) / statistics.fmean(x) for x in clear)
        steady = scatter < from_db(_STEADY_DB) - 1 and self.jitter_db < _STEADY_DB / 2
        enough = rounds >= (_FEWEST_ROUNDS if steady else _FEWEST_FADING_ROUNDS)
        return enough and self.error_db <= _WANTED_ERROR_DB

    def too_close(self, beta_db: float) -> bool:
        """Whether more rounds could still put this link on the other side of β."""
        rounds = len(self.rest)
        if rounds >= _MOST_CLOSE_ROUNDS or (error_db := self.error_db) < 1e-9:
            return False
        return abs(self.sinr_db - beta_db) < 3 * max(error_db, _LEAST_SCATTER_DB / rounds**0.5)

    def _clear(self, readings: list[float]) -> list[float]:
        """A reading far above others that agree has a burst in it. Under fading, none agree."""
        rising = sorted(readings)
        low, middle = rising[(len(rising) - 1) // 4], rising[len(rising) // 2]
        if not self.sifted or middle > low * from_db(_STEADY_DB):
            return readings
        most = middle * from_db(_BURST_DB)
        return [reading for reading in readings if reading <= most]

    def _mean(self, readings: list[float]) -> float:
        return statistics.fmean(self._clear(readings))

    def _signal(self) -> float:
        if self.softer:
            level_db = min(self.softer)
            return (self._mean(self.softer[level_db]) - self.noise) / from_db(level_db)
        if self.alone:
            return self._mean(self.alone) - self.noise
        return self._mean(self.total) - self._mean(self.rest)


def _error(values: list[float]) -> float:
    mean, count = statistics.fmean(values), len(values)
    return math.sqrt(sum((value - mean) ** 2 for value in values) / max(count - 1, 1) / count)


def data_gains(
    links: Mapping[int, tuple[int, int]],
    levels_db: Mapping[int, float],
    trims: Mapping[int, Trim],
    infos: Mapping[int, RadioInfo],
) -> dict[int, float]:
    """The TX gain of each sender. One with several links sends at the highest level."""
    rising = sorted(links, key=lambda link: levels_db.get(link, 0.0))
    wanted_db = {links[link][0]: levels_db.get(link, 0.0) for link in rising}
    return {tx: trims[tx].gain_for(wanted_db[tx], infos[tx]) for tx, _ in links.values()}


def measure_sinr(
    radios: Radios,
    links: Mapping[int, tuple[int, int]],
    trims: Mapping[int, Trim],
    noise: Mapping[int, float],
    beta_db: float = math.inf,
    levels_db: Mapping[int, float] | None = None,
) -> dict[int, Measurement]:
    """Measure the SINR of each link, given by its sender and receiver, with all of them on.

    Each receiver reads with all on, and again with its own sender off. Rounds repeat until the
    standard error is small, and for longer where the SINR is close to ``beta_db``. A link's SINR
    is a ratio of readings at one radio, so it needs no calibration. A link with no entry in
    ``levels_db`` sends at data power.
    """
    gains_db = data_gains(links, levels_db or {}, trims, radios.infos)
    uses = Counter(node for ends in links.values() for node in ends)
    found = {
        link: Measurement(
            noise[rx],
            shares_node=uses[tx] > 1 or uses[rx] > 1,
            jitter_db=radios.infos[tx].gain_jitter_db,
        )
        for link, (tx, rx) in links.items()
    }
    pending = [link for link in links if not found[link].shares_node]
    swamped, auto_range = set(), radios.control.auto_range
    for _ in range(_MOST_ROUNDS):
        if not pending:
            break
        radios.rest()  # Keying afresh makes each round's gain errors independent.
        all_on = radios.measure(gains_db, [links[link][1] for link in pending])
        others_db = dict(gains_db)
        for link in pending:
            (tx, rx), one = links[link], found[link]
            del others_db[tx]
            rest = radios.measure(others_db, [rx], auto_range)[rx]
            others_db = others_db | {tx: gains_db[tx]}
            one.total.append(all_on[rx].power)
            one.rest.append(rest.power)
            one.clipped |= all_on[rx].clipped or rest.clipped
            if rest.clipped:
                swamped.add(link)
            one.ranged |= auto_range and rest.power >= radios.infos[rx].clip_power
        for link in pending:
            (tx, rx), one = links[link], found[link]
            if one.alone or one.weak:
                one.alone.append(radios.measure({tx: gains_db[tx]}, [rx])[rx].power)
        pending = [n for n in pending if not found[n].settled or found[n].too_close(beta_db)]
    for link, (tx, rx) in links.items():
        if found[link].clipped and link not in swamped:
            _measure_softer(
                radios, tx, rx, trims[tx], (levels_db or {}).get(link, 0.0), found[link]
            )
    radios.emit({})
    return found


def _measure_softer(
    radios: Radios, tx: int, rx: int, trim: Trim, level_db: float, one: Measurement
) -> None:
    """Turn the sender down until its receiver no longer clips."""
    info = radios.infos[tx]
    gain_db = trim.gain_for(level_db, info)
    for wanted_db in _SOFTER_DB:
        louder_db, gain_db = gain_db, trim.gain_for(level_db + wanted_db, info)
        if not one.clipped or gain_db == louder_db:
            return
        readings = []
        for _ in range(max(len(one.rest), _FEWEST_ROUNDS)):
            radios.emit({})
            readings.append(radios.measure({tx: gain_db}, [rx])[rx])
        one.softer[trim.level_of(gain_db, info) - level_db] = [
            reading.power for reading in readings
        ]
        one.clipped = any(reading.clipped for reading in readings)
