"""What levels gain: more links with ``guarded``, and more rate with ``priced``.

    python benchmarks/power.py [DATA] [--sets 50] [--only links|rate] [--cache optima.json]

Rates are on the true mean channel, over on/off FPLinQ's, which is the benchmark's unit. The rival
to beat is fplinq-power. ITLinQ+ is tuned for each channel, on other layouts than it is scored on.
Slots on the air include those in which a reading that clipped was taken again.
"""

import itertools
import sys
from dataclasses import replace
from statistics import fmean

import numpy as np

import sdrmaxlsp
from rooms import Study, levels_of, mean_of, row, served
from sdrmaxlsp.model.powers import best_with_powers
from sdrmaxlsp.model.rates import AllOn, FpLinQ, FpLinQPower, GreedyRate, ItLinQOptions, ItLinQPlus
from sdrmaxlsp.records.verdicts import true_instance
from sdrmaxlsp.testbed.definition import SimSettings
from sdrmaxlsp.testbed.layouts import draw_links, generate

BASELINES = {
    "fplinq-power": FpLinQPower,
    "greedy-rate": GreedyRate,
    "itlinq+": ItLinQPlus,
    "all-on": AllOn,
}
BEST_SECONDS = 1.0
OTHER_SETS = 10
"""For each row but the benchmark's own."""
TUNING_SEEDS = range(20)
ETAS, GAMMAS = (0.5, 0.6, 0.65, 0.7, 0.75, 0.8, 0.9), (0.0, 0.1, 0.25, 0.35)


def links(study):
    row("Room", "Served", "Best known", "Proven", "Feasible", "Slots", head=True)
    means, feasible = [], []
    for name in ("Strasbourg", "Patwari", "Paris", "Lille"):
        runs, options = [], {"protocol": "guarded", "parameters": {"power_control": True}}
        for seed, testbed in study.link_sets(study.room(name)):
            result = sdrmaxlsp.run(testbed, seed=seed, optimum=False, **options)
            known = [list(levels_of(testbed, result))]
            best = best_with_powers(true_instance(testbed, seed), known, BEST_SECONDS)
            good, one = served(testbed, result), study.optimum(testbed, seed)
            runs.append((good / one, len(best.links) / one, best.proven, good == len(known[0])))
        shares, bests, proven, whole = zip(*runs, strict=True)
        counts = (f"{sum(flags)} of {len(runs)}" for flags in (proven, whole))
        row(name, mean_of(shares), f"{fmean(bests):.2f}", *counts, f"{result.slots:,}")
        means.append(fmean(shares))
        feasible += whole
    study.target(f"mean {fmean(means):.3f}, of 1.10", fmean(means) >= 1.1)
    study.target(f"lowest room {min(means):.3f}, of 1.0", min(means) >= 1)
    study.target(f"feasible runs {fmean(feasible):.1%}, of 99%", fmean(feasible) >= 0.99)


def gain_errors(testbed, seed):
    """Each radio's TX gain, and its RX gain, is off by up to 3 dB, and nobody knows."""
    tx, rx = 10 ** np.random.default_rng(seed).uniform(-0.3, 0.3, (2, len(testbed.nodes)))
    return replace(testbed, rss_mw=testbed.rss_mw * tx[:, None] * rx)


def on_radios(link_sets, **sim):
    return [(seed, replace(one, sim=SimSettings(**sim))) for seed, one in link_sets]


def sum_rate(kind, options, instance):
    return instance.sum_rate(kind(None, options).levels_db(instance, None))


def tuned_itlinq(testbeds):
    instances = [true_instance(testbed, 0) for testbed in testbeds]
    grid = itertools.starmap(ItLinQOptions, itertools.product(ETAS, GAMMAS))
    return max(grid, key=lambda one: fmean(sum_rate(ItLinQPlus, one, x) for x in instances))


def rate_row(name, link_sets, itlinq=None):
    """Without ``itlinq``, ITLinQ+ has its defaults, which are tuned on d2d."""
    runs, slots = [], []
    for seed, testbed in link_sets:
        instance = true_instance(testbed, seed)
        result = sdrmaxlsp.run(testbed, protocol="priced", seed=seed, optimum=False)
        kinds = FpLinQ, *BASELINES.values()
        unit, *rates = (sum_rate(kind, itlinq or ItLinQOptions(), instance) for kind in kinds)
        own = instance.sum_rate(levels_of(testbed, result))
        runs.append([own / rates[0], own / unit, *(rate / unit for rate in rates)])
        slots.append(
            (result.slots + 2 * len(testbed.links), result.slots_on_air + result.retake_slots)
        )
    ahead, priced, rival, *others = zip(*runs, strict=True)
    counted, on_air = map(fmean, zip(*slots, strict=True))
    cells = *map(mean_of, (rival, priced, ahead)), *(f"{fmean(x):.2f}" for x in others)
    row(name, len(runs), *cells, f"{counted:,.0f}", f"{on_air:,.0f}")
    return fmean(priced), round(counted)


def rate(study):
    rival, *others = BASELINES
    row("Channel", "Sets", rival, "priced", f"over {rival}", *others, "Slots", "On air", head=True)
    d2d = [(seed, generate("d2d", 50, seed)) for seed in study.seeds]
    share, slots = rate_row("d2d", d2d)
    few = d2d[:OTHER_SETS]
    clipping = on_radios(d2d, range_db=56.0)
    ranged, _ = rate_row("d2d, range of 56 dB", clipping)
    rate_row("d2d, that range, jitter of 1 dB", on_radios(few, range_db=56.0, gain_jitter_db=1.0))
    fixed = [(seed, one.with_control(auto_range=False)) for seed, one in clipping[:OTHER_SETS]]
    rate_row("d2d, range of 56 dB, no retakes", fixed)
    rate_row("d2d, levels down to −30 dB only", on_radios(few, min_level_db=-30.0))
    rate_row("d2d, data power only", on_radios(few, min_level_db=0.0))
    rate_row("d2d, gains off by ±3 dB", [(seed, gain_errors(one, seed)) for seed, one in few])
    for name, fading in (("Rician fading, K = 10 dB", "rician"), ("Rayleigh fading", "rayleigh")):
        rate_row(f"d2d, {name}", on_radios(few, fading=fading))
    for name in ("Strasbourg", "Patwari", "Paris", "Lille"):
        room = study.room(name)
        itlinq = tuned_itlinq(draw_links(room, len(room.links), seed) for seed in TUNING_SEEDS)
        rate_row(name, study.link_sets(room)[:OTHER_SETS], itlinq)
    study.target(f"priced {share:.3f} in {slots:,} slots, of 1.05", share >= 1.05 and slots <= 4000)
    study.target(f"priced {ranged:.3f} with a range of 56 dB, of 1.0", ranged >= 1)


if __name__ == "__main__":
    sys.exit(Study(__doc__, 50, [links, rate]).run())
