"""Evaluates Pei and Vullikanti's protocol: its four variants, against the number of links.

    python examples/paper.py [FOLDER] [--links 8 16 32] [--seeds 3] [--jobs 1]

The folder gets a sweep with its scaling figure, and ``paper.pdf`` and ``paper.png``, which add the
paper's bounds on slots to that figure. A second call takes up where the first one stopped.
"""

import argparse
import math
from pathlib import Path

import matplotlib

import sdrmaxlsp

LINKS = 8, 16, 32, 64, 128, 256, 512
MOST_SOLVED = 128
"""Above this many links, the optimum takes long to prove."""
EXPONENTS = {
    ("half", "fixed"): 3,
    ("half", "adaptive"): 2,
    ("full", "fixed"): 2,
    ("full", "adaptive"): 1,
}
"""A variant takes O(g·log^k m) slots for m links, with this k. These layouts have g = 2 classes."""


def evaluate(folder, links, seeds, jobs=None):
    """Run every variant with the proof's constants. Each call to ``sweep`` adds to the folder."""
    for count in sorted(links):
        swept = sdrmaxlsp.sweep(
            layout="uniform",
            links=count,
            duplex=["half", "full"],
            power=["fixed", "adaptive"],
            constants="proof",
            optimum=count <= MOST_SOLVED,
            seeds=seeds,
            jobs=jobs,
            out=folder,
            plot=False,
        )
    return swept


def bound(swept, variant):
    """The variant's bound for each number of links, scaled to meet its slots at the fewest."""
    rows = [row for row in swept.rows() if (row["duplex"], row["power"]) == variant]
    growth = {row["links"]: math.log2(row["links"]) ** EXPONENTS[variant] for row in rows}
    constant = rows[0]["slots"] / growth[rows[0]["links"]]
    return {links: constant * value for links, value in growth.items()}


def draw(swept):
    figure = swept.plot()
    (axes,) = (axes for axes in figure.axes if axes.get_title("left") == "slots")
    for curve in axes.containers:
        name, colour = curve.get_label(), curve.lines[0].get_color()
        variant = "full" if "full" in name else "half", "adaptive" if "adapt" in name else "fixed"
        links, slots = zip(*bound(swept, variant).items(), strict=True)
        axes.plot(links, slots, ":", color=colour, linewidth=1.1)
        text = f" log{['', '²', '³'][EXPONENTS[variant] - 1]} m"
        axes.annotate(text, (links[-1], slots[-1]), color=colour, size=7, va="center")
    axes.autoscale(axis="y")
    axes.set_title("slots, and the paper's bounds (dotted)", loc="left", size=8)
    return figure


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, default=Path("runs/paper"))
    parser.add_argument("--links", type=int, nargs="+", default=LINKS, help="numbers of links")
    parser.add_argument("--seeds", type=int, default=3, help="layouts for each point")
    parser.add_argument("--jobs", type=int, help="processes; one for each core by default")
    given = parser.parse_args(arguments)
    if len(set(given.links)) < 2 or min(given.links) < 2:
        parser.error("--links: a curve needs at least two different numbers, each 2 or more")
    swept = evaluate(given.folder, given.links, given.seeds, given.jobs)
    swept.save_plot(given.folder / "scaling.pdf")
    figure = draw(swept)
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # TrueType, as journals ask.
        for name in ("paper.pdf", "paper.png"):
            figure.savefig(given.folder / name, dpi=150)
            print(given.folder / name)
    for warning in swept.warnings:
        print("warning:", warning)
    return swept


if __name__ == "__main__":
    main()
