"""Slots against the number of links, for the paper's four variants, beside its four bounds.

    python benchmarks/slots.py [FIGURE.png]

Every point is a whole run on a uniform layout. Exits 1 if a target is missed.
"""

import math
import statistics
import sys

from matplotlib.figure import Figure

import sdrmaxlsp
from sdrmaxlsp.testbed.layouts import generate

SIZES = 16, 32, 64, 128, 200, 256, 512, 1024
SEEDS = range(3)
# Each variant's bound is O(g · log^k m), with this k.
VARIANTS = {
    ("half", "fixed"): 3,
    ("full", "fixed"): 2,
    ("half", "adaptive"): 2,
    ("full", "adaptive"): 1,
}
COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7"


def measure(links, duplex, power):
    """Mean slots, slots on air, and the bound without its constant."""
    results = [
        sdrmaxlsp.run(
            generate("uniform", links, seed), duplex=duplex, power=power, seed=seed, optimum=False
        )
        for seed in SEEDS
    ]
    assert all(result.feasible and result.selected for result in results)
    classes = statistics.fmean(len(result.constants["class_levels_db"]) for result in results)
    return (
        statistics.fmean(result.slots for result in results),
        statistics.fmean(result.slots_on_air for result in results),
        classes * math.log2(links) ** VARIANTS[duplex, power],
    )


def draw(found, path):
    figure = Figure(figsize=(7.5, 4.4), layout="constrained")
    axes = figure.subplots()
    for (variant, exponent), colour in zip(VARIANTS.items(), COLOURS, strict=True):
        slots, _, bounds = zip(*(found[links, variant] for links in SIZES), strict=True)
        name = "{} duplex, {} power".format(*variant)
        axes.plot(SIZES, slots, "o-", color=colour, markersize=4, label=name)
        scaled = [bound * slots[0] / bounds[0] for bound in bounds]
        bound = "g log{} m".format({1: "", 2: "²", 3: "³"}[exponent])
        axes.plot(SIZES, scaled, ":", color=colour, label=f"{bound}, scaled to meet it at 16")
    axes.set(xscale="log", yscale="log", xlabel="links, m", ylabel="slots")
    ticks = [links for links in SIZES if links != 200]
    axes.set_xticks(ticks, map(str, ticks))
    axes.set_xticks([], minor=True)
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right center", frameon=False, fontsize="small")
    figure.savefig(path, dpi=120)


def main():
    found = {}
    print("each cell: slots (on air) and slots over the bound g·log^k m")
    print("links" + "".join(f"{f'{d}, {p}, k={k}':>26}" for (d, p), k in VARIANTS.items()))
    for links in SIZES:
        found |= {(links, variant): measure(links, *variant) for variant in VARIANTS}
        cells = (found[links, variant] for variant in VARIANTS)
        texts = (
            f"{slots:.0f} ({on_air:.0f}) {slots / bound:5.1f}" for slots, on_air, bound in cells
        )
        print(f"{links:5d}" + "".join(f"{text:>26}" for text in texts), flush=True)
    if len(sys.argv) > 1:
        draw(found, sys.argv[1])
    at = {variant: found[200, variant][0] for variant in VARIANTS}
    full_wins = all(at["full", power] < at["half", power] for power in ("fixed", "adaptive"))
    adaptive_wins = all(at[duplex, "adaptive"] < at[duplex, "fixed"] for duplex in ("half", "full"))
    within = all(
        found[SIZES[-1], v][0] / found[SIZES[-1], v][2]
        <= found[SIZES[0], v][0] / found[SIZES[0], v][2]
        for v in VARIANTS
    )
    print(f"at 200 links, full duplex takes fewer slots than half: {full_wins}")
    print(f"at 200 links, adaptive power takes fewer slots than fixed: {adaptive_wins}")
    print(f"no variant grows faster than its bound: {within}")
    return full_wins and adaptive_wins and within


if __name__ == "__main__":
    all_met = main()
    print("\ntargets", "met" if all_met else "MISSED")
    sys.exit(not all_met)
