"""How much of the time each chosen link is under β, with bursts and fading counted."""

from collections.abc import Mapping

import msgspec
import numpy as np

from sdrmaxlsp.controller.radios import Radios
from sdrmaxlsp.controller.sinr_check import NO_SIGNAL_DB
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.radio.dsp.bursts import BUSY_SIGMAS, look_spread, steady_power
from sdrmaxlsp.text import some

_POOR_OUTAGE = 0.2
_MOST_ROUNDS = 60
_FEWEST_LOOKS = 20
_POINTS = 100
_MOST_DRAWN = 24


class OverTime(msgspec.Struct, frozen=True):
    """The SINR of the links with the most outage, through the time that was watched."""

    time_s: list[float]
    median_db: dict[str, list[float]]
    least_db: dict[str, list[float]]


def watch_links(
    radios: Radios,
    links: Mapping[str, tuple[int, int]],
    gains_db: dict[int, float],
    beta_db: float,
    for_s: float,
) -> tuple[dict[str, float], OverTime]:
    """Each link's outage over the next ``for_s`` seconds, with all of ``gains_db`` on."""
    clock, ends = radios.clock, list(links.values())
    start_s = clock.now_s
    if clock.foresee:
        signal, rest = clock.foresee(ends, gains_db, start_s, for_s)
        clock.pause(for_s)
    else:
        signal, rest = _measure(radios, ends, gains_db, for_s)
    sinr_db = 10 * np.log10(np.maximum(signal / rest, 10 ** (NO_SIGNAL_DB / 10)))
    outage = dict(zip(links, (sinr_db < beta_db).mean(axis=1).round(4).tolist(), strict=True))
    drawn = set(sorted(outage, key=lambda name: -outage[name])[:_MOST_DRAWN])
    points = min(_POINTS, sinr_db.shape[1])
    parts = {
        name: np.array_split(row, points)
        for name, row in zip(links, sinr_db, strict=True)
        if name in drawn
    }
    return outage, OverTime(
        (start_s + for_s * (np.arange(points) + 0.5) / points).round(4).tolist(),
        {name: [round(float(np.median(x)), 1) for x in split] for name, split in parts.items()},
        {name: [round(float(x.min()), 1) for x in split] for name, split in parts.items()},
    )


def outage_warnings(outage: Mapping[str, float], for_s: float) -> list[str]:
    """Name the links that a mean would hide, the worst first."""
    poor = [name for name in outage if outage[name] > _POOR_OUTAGE]
    if not poor:
        return []
    poor.sort(key=lambda name: -outage[name])
    listed = some(f"{name} for {outage[name]:.0%}" for name in poor)
    return [
        f"chosen links were under β for much of the next {for_s:g} s: {listed}; if the band is "
        "busy, scan for a quiet one, and if the room moves, keep a margin, as with guarded's "
        "margin_db"
    ]


def _measure(
    radios: Radios, ends: list[tuple[int, int]], gains_db: dict[int, float], for_s: float
) -> tuple[Floats, Floats]:
    """In rounds: the signal from a reading with all on, and the rest from looks without it."""
    clock, count = radios.clock, max(radios.looks // len(ends), _FEWEST_LOOKS)
    start_s = clock.now_s
    recent: list[list[float]] = [[] for _ in ends]
    signals: list[list[Floats]] = [[] for _ in ends]
    rests: list[list[Floats]] = [[] for _ in ends]
    while not rests[0] or clock.now_s - start_s < for_s:
        totals = radios.measure(gains_db, [rx for _, rx in ends])
        for link, (tx, rx) in enumerate(ends):
            others_db = {node: gain_db for node, gain_db in gains_db.items() if node != tx}
            looks, window = radios.look(others_db, [rx], count)[rx], radios.infos[rx].window
            steady = float(steady_power(looks, window))
            # The scatter of a single look must not pass for an outage, nor a burst for the rest.
            burst = looks > steady * (1 + BUSY_SIGMAS / 2 * look_spread(window))
            rests[link].append(np.where(burst, looks, steady))
            recent[link] = [*recent[link][-4:], steady]
            between = min(steady, float(np.median(recent[link]))) if radios.looks else steady
            signals[link].append(np.full(count, totals[rx].power - between))
        radios.rest()
        clock.pause(start_s + for_s * len(rests[0]) / _MOST_ROUNDS + 1e-9 - clock.now_s)
    return np.array([np.hstack(x) for x in signals]), np.array([np.hstack(x) for x in rests])
