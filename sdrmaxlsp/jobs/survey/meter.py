"""Uses a testbed's radios as power meters: noise taken out, readings repeated, gains ranged."""

import contextlib
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from sdrmaxlsp.backends import traits_of
from sdrmaxlsp.controller import receivers
from sdrmaxlsp.controller.band_watch import BandWatch
from sdrmaxlsp.controller.dead_radios import require_contact
from sdrmaxlsp.controller.input_guard import MARGIN_DB
from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.controller.temperature import Temperatures, read_temperatures_c, since_start
from sdrmaxlsp.jobs.channels import naming, start_afresh
from sdrmaxlsp.jobs.survey.keywords import Measuring
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.model.units import from_db, to_db
from sdrmaxlsp.progress import Progress, progress_bars
from sdrmaxlsp.radio.base import driver_class
from sdrmaxlsp.radio.trim import Trim
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.opening import (
    DeviceName,
    TransportName,
    backend_of,
    open_radios,
)
from sdrmaxlsp.testbed.profile import profile_trims
from sdrmaxlsp.text import in_mhz, some

T = TypeVar("T")

RANGING_STEP_DB = 10.0
CLEAR_SNR_DB = 6.0
"""Above this, an error of 0.5 dB in the noise floor moves a result by under 0.15 dB."""

_FEWEST_REPEATS = 5
_MOST_REPEATS = 200
_LONGEST_S = 8.0
_WANTED_ERROR_DB = 0.12
_BURST_SIGMAS = 8
"""So far out that even Rayleigh fading loses under 0.1 dB of its mean."""
_EXACT_FLOOR = 1e-9
"""The share of the noise under which an exact reading is lost in rounding."""
_PROBE_LEVEL_DB = -30.0
_PROBE_REPEATS = 2
_NOISE_DRIFT_DB = 1.0


@dataclass(frozen=True)
class Access:
    """How to reach the radios, and how often to read them."""

    emulate: DeviceName | None = None
    transport: TransportName | None = None
    seed: int = 0
    repeats: int | None = None
    """None repeats until the means have settled."""
    progress: Progress = lambda stage, done, total: None


@contextlib.contextmanager
def with_progress(given: Measuring) -> Iterator[Access]:
    """An `Access` that shows a bar for each stage."""
    with progress_bars() as progress:
        yield Access(given.emulate, given.transport, given.seed, given.repeats, progress)


class Signal(NamedTuple):
    """What one receiver read above its noise."""

    power_mw: float
    spread_db: float
    """The standard deviation of one reading, relative to the signal."""
    clipped: bool


class Heard(NamedTuple):
    """One pair, referred to data power."""

    rss_dbm: float
    """NaN under the floor, and a lower bound if ``clipped``."""
    floor_dbm: float
    spread_db: float
    tx_gain_db: float
    """The gain at which it was measured."""
    lowered_db: float
    """How far the two gains together were lowered to stop the clipping."""
    clipped: bool


class Meter:
    """Open radios with known noise floors. Powers are on the scale of ``trims``."""

    def __init__(self, testbed: Testbed, radios: Radios, access: Access) -> None:
        self.radios, self.access = radios, access
        self.opened_s = radios.clock.now_s
        self.infos = dict(radios.infos)
        """The radios at the testbed's gains, from which ranging departs for a while."""
        self.nodes = sorted(self.infos)
        self.calibrated = testbed.calibration is not None
        self.trims: dict[int, Trim] = {}
        self._warnings = [
            f"node {radios.name(n)}: {x}" for n, i in self.infos.items() for x in i.notes
        ]
        if self.calibrated:
            self.trims, notes = profile_trims(testbed, radios)
            self._warnings += notes
        self._watch = BandWatch(radios)
        self.quiet = quiet = self._watch.settle()
        noise_mw = from_db(testbed.channel.noise_dbm)
        self.trims = self.trims or receivers.nominal_trims(self.infos, quiet, noise_mw)
        self.sensors = {
            node: receivers.sensor_of(info, self.trims[node], quiet.median[node], testbed.radio)
            for node, info in self.infos.items()
        }
        excess_db = {n: to_db(self.sensors[n].noise_mw / noise_mw) for n in self.nodes}
        self._warnings += self._interference(quiet, "before")
        self._warnings += receivers.steady_interference(
            radios, quiet, excess_db if self.calibrated else {}
        )
        self._bursts: Counter[int] = Counter()
        self._unsettled: set[int] = set()
        self._safe_db: dict[int, float] = {}
        self.moved_db: dict[int, float] = {}
        """How far each noise floor had moved at the last `finish`."""
        self._start_c = read_temperatures_c(radios)
        self.temperatures_c: Temperatures = {}
        """Up to the last `finish`."""

    def glance(self) -> None:
        """Look for bursts that have begun since, and make later readings proof against them."""
        if self._watch.every:
            self._watch.glance()

    @property
    def floors_dbfs(self) -> dict[str, float]:
        return {self.radios.name(n): round(to_db(self.quiet.median[n]), 2) for n in self.nodes}

    def noise_dbm(self, node: int) -> float:
        return to_db(self.sensors[node].noise_mw)

    def read(
        self, gains_db: Mapping[int, float], listeners: Sequence[int], repeats: int | None = None
    ) -> dict[int, Signal]:
        """Key these senders afresh for each repeat, and average at each listener."""
        radios, repeats = self.radios, self.access.repeats or repeats
        scale_mw = np.array([self._full_scale_mw(node) for node in listeners])
        noise_mw = np.array([self.sensors[node].noise_mw for node in listeners])
        steady = np.array([self.sensors[node].spread for node in listeners])
        most = np.array([self.infos[node].clip_power for node in listeners])
        clipped, rounds = np.zeros(len(listeners), bool), list[Floats]()
        # Readings that outlast outside bursts are long, and a sender may stay on only so long.
        most_repeats = min(
            _MOST_REPEATS, _LONGEST_S / radios.reading_s if radios.looks else math.inf
        )
        while True:
            readings = radios.measure(gains_db, listeners)
            radios.emit({})
            powers = np.array([readings[node].power for node in listeners])
            clipped |= (powers > most) | [readings[node].clipped for node in listeners]
            rounds.append(powers * scale_mw)
            if len(rounds) < (repeats or _FEWEST_REPEATS) and not clipped.all():
                continue
            total_mw, deviation_mw, kept = _average(np.array(rounds), steady)
            signal_mw = total_mw - noise_mw
            clear = ~clipped & (signal_mw > noise_mw * from_db(CLEAR_SNR_DB))
            wanted_mw = signal_mw * (from_db(_WANTED_ERROR_DB) - 1)
            unsettled = clear & (deviation_mw / np.sqrt(kept) > wanted_mw)
            if repeats or not unsettled.any() or len(rounds) >= most_repeats:
                break
        # Twice the wanted error is still good enough not to trouble the user.
        rough = clear & (deviation_mw / np.sqrt(kept) > 2 * wanted_mw)
        if repeats == self.access.repeats:  # A quick reading is meant to follow changes.
            self._unsettled.update(np.array(listeners)[rough].tolist())
        found = {}
        for k, node in enumerate(listeners):
            if kept[k] < len(rounds) and not clipped[k]:
                self._bursts[node] += len(rounds) - int(kept[k])
            spread_db = to_db(1 + deviation_mw[k] / signal_mw[k]) if signal_mw[k] > 0 else math.nan
            found[node] = Signal(float(signal_mw[k]), spread_db, bool(clipped[k]))
        return found

    def hear(
        self, sender: int, listeners: Sequence[int], repeats: int | None = None
    ) -> dict[int, Heard]:
        """What each listener receives of one sender."""
        return self._hear_from(sender, listeners, min(self.safe_level_db(sender), 0.0), repeats)

    def safe_level_db(self, sender: int) -> float:
        """The highest level that spares every input, found from a faint transmission."""
        if sender not in self._safe_db:
            limits_dbm = {n: driver_class(self.infos[n].driver).safe_input_dbm for n in self.nodes}
            frail = [n for n in self.nodes if n != sender and limits_dbm[n] < math.inf]
            spare_db = [
                limits_dbm[node] - float(np.fmax(heard.rss_dbm, heard.floor_dbm))
                for node, heard in self._hear_from(
                    sender, frail, _PROBE_LEVEL_DB, _PROBE_REPEATS
                ).items()
            ]
            self._safe_db[sender] = min(spare_db, default=math.inf) - MARGIN_DB
        return self._safe_db[sender]

    def lowered_db(self, node: int) -> float:
        """How far a node's RX gain now lies under the testbed's."""
        return self.infos[node].rx_gain_db - self.radios.infos[node].rx_gain_db

    def lower_rx(self, nodes: Sequence[int], step_db: float = RANGING_STEP_DB) -> bool:
        """Move RX gains down, or with a negative step back up. False if none can move."""
        before = [self.radios.infos[node].rx_gain_db for node in nodes]
        self.radios.set_rx_gains(
            {
                node: min(gain_db - step_db, self.infos[node].rx_gain_db)
                for node, gain_db in zip(nodes, before, strict=True)
            }
        )
        return before != [self.radios.infos[node].rx_gain_db for node in nodes]

    def restore_rx(self, nodes: Sequence[int]) -> None:
        self.radios.set_rx_gains({n: self.infos[n].rx_gain_db for n in nodes if self.lowered_db(n)})

    def finish(self) -> list[str]:
        """Listen to the quiet once more, and return all that casts doubt on the readings."""
        radios = self.radios
        after = receivers.measure_quiet(radios, _FEWEST_REPEATS)
        warnings = self._warnings + self._watch.verdict()[1] + self._interference(after, "after")
        self.temperatures_c, notes = since_start(radios, self._start_c)
        warnings += notes
        self.moved_db = moved_db = {
            n: abs(to_db(after.median[n] / self.quiet.median[n])) for n in self.nodes
        }
        if moved := [radios.name(n) for n, db in moved_db.items() if db > _NOISE_DRIFT_DB]:
            warnings.append(
                f"node {some(moved)}: the noise floor moved by up to {max(moved_db.values()):.1f} "
                "dB meanwhile; let the radios warm up, and repeat"
            )
        if self._bursts:
            warnings.append(
                f"node {some(map(radios.name, sorted(self._bursts)))}: left out "
                f"{self._bursts.total()} readings far above their repeats, as from outside bursts"
            )
        if self._unsettled:
            warnings.append(
                f"node {some(map(radios.name, sorted(self._unsettled)))}: readings scatter, so "
                f"some means are unsure by over {2 * _WANTED_ERROR_DB:g} dB; keep the room still, "
                "or raise --repeats"
            )
        if radios.voided:
            warnings.append(
                f"{len(radios.voided)} voided operations were repeated: {some(radios.voided, 2)}"
            )
        return warnings

    def _interference(self, quiet: receivers.Quiet, when: str) -> list[str]:
        return receivers.interference(self.radios, quiet, self.trims, self.sensors, when)

    def _full_scale_mw(self, node: int) -> float:
        return self.trims[node].full_scale_mw * from_db(self.lowered_db(node))

    def _hear_from(
        self, sender: int, listeners: Sequence[int], level_db: float, repeats: int | None = None
    ) -> dict[int, Heard]:
        """Where a reading clips, lower the sender first: that leaves the receiver's scale alone."""
        trim, info = self.trims[sender], self.infos[sender]
        gain_db = first_db = trim.gain_for(level_db, info)
        found, pending = {}, list(listeners)
        while pending:
            sent_db = trim.level_of(gain_db, info)
            for node, signal in self.read({sender: gain_db}, pending, repeats).items():
                sensor = self.sensors[node]
                floor_mw = max(sensor.floor_mw - sensor.noise_mw, _EXACT_FLOOR * sensor.noise_mw)
                heard = signal.clipped or signal.power_mw > floor_mw
                found[node] = Heard(
                    to_db(signal.power_mw) - sent_db if heard else math.nan,
                    to_db(floor_mw) - sent_db,
                    signal.spread_db if heard else math.nan,
                    gain_db,
                    first_db - gain_db + self.lowered_db(node),
                    signal.clipped,
                )
            pending = [node for node in pending if found[node].clipped]
            # A Pluto's lowest gain is its muted one, and what that leaks counts as noise.
            if gain_db - 2 * RANGING_STEP_DB >= info.tx_gains.min_db:
                gain_db = info.tx_gains.nearest(gain_db - RANGING_STEP_DB)
            elif not self.lower_rx(pending):
                break
        self.restore_rx(listeners)
        return found


def _average(rounds: Floats, steady: Floats) -> tuple[Floats, Floats, Floats]:
    """Each column's mean, standard deviation and count, without bursts from outside.

    ``steady`` is the relative spread that each receiver has in a still room.
    """
    median = np.median(rounds, axis=0)
    sigma = np.maximum(1.48 * np.median(np.abs(rounds - median), axis=0), steady * median)
    keep = rounds <= median * (1 + 1e-9) + _BURST_SIGMAS * sigma
    count = keep.sum(axis=0)
    mean = np.where(keep, rounds, 0.0).sum(axis=0) / count
    squares = np.where(keep, (rounds - mean) ** 2, 0.0).sum(axis=0)
    return mean, np.sqrt(squares / np.maximum(count - 1, 1)), count


@contextlib.contextmanager
def open_meter(
    testbed: Testbed, access: Access, nodes: Sequence[int] | None = None, in_range: bool = True
) -> Iterator[Meter]:
    """Open the radios and measure their noise. The testbed's profile applies, if it names one.

    Unless ``in_range`` is false, it is a fault if no device hears another.
    """
    with open_radios(
        testbed, transport=access.transport, emulate=access.emulate, seed=access.seed, nodes=nodes
    ) as radios:
        yield _ready(testbed, radios, access, in_range)


def on_each_channel(testbed: Testbed, access: Access, job: Callable[[Meter], T]) -> dict[float, T]:
    """Open all radios once, and give ``job`` a meter with each channel's own noise in turn."""
    found: dict[float, T] = {}
    with open_radios(
        testbed, transport=access.transport, emulate=access.emulate, seed=access.seed
    ) as radios:
        for channel_hz in testbed.channels_hz:
            where = f" at {in_mhz([channel_hz])}" * (len(testbed.channels_hz) > 1)
            with naming(testbed, channel_hz):
                if found:
                    start_afresh(radios, channel_hz)
                found[channel_hz] = job(_ready(testbed, radios, _saying(access, where), True))
    return found


def _saying(access: Access, where: str) -> Access:
    return replace(access, progress=lambda stage, *count: access.progress(stage + where, *count))


def _ready(testbed: Testbed, radios: Radios, access: Access, in_range: bool) -> Meter:
    meter = Meter(testbed, radios, access)
    if in_range and traits_of(backend_of(testbed, access.emulate)).devices:
        require_contact(radios)
    return meter
