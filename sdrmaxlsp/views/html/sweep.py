"""The page of a sweep."""

from collections.abc import Sequence

from sdrmaxlsp.backends import radios_in_words, traits_of
from sdrmaxlsp.jobs.sweep.result import MAX_POINTS, Swept
from sdrmaxlsp.views.figures.style import Drawing
from sdrmaxlsp.views.figures.sweep import drawings_of
from sdrmaxlsp.views.html.layout import fill
from sdrmaxlsp.views.sweep_labels import (
    TITLES,
    cell,
    contender_names,
    scene_names,
    shown_metrics,
    time_note,
)


def sweep_page(swept: Swept, name: str, drawings: Sequence[Drawing]) -> str:
    """Call this within ``house_style``."""
    tables, metrics = swept.tables, shown_metrics(swept.tables, roomy=True)
    scenes, contenders = scene_names(tables), contender_names(tables)
    common = set.intersection(*(set(scene.split(", ")) for scene in scenes))
    where = {s: ", ".join(part for part in s.split(", ") if part not in common) for s in scenes}
    rows = [
        {"protocol": contender}
        | ({"where": where[scene]} if len(where) > 1 else {})
        | {TITLES[metric][0]: cell(row, metric) for metric in metrics}
        | {"runs": row["runs"]}
        for row, scene, contender in zip(tables.summary, scenes, contenders, strict=True)
    ]
    backends = sorted({row["backend"] for row in tables.runs if row["backend"]})
    seeds = len({row["seed"] for row in tables.runs})
    crowded = [f"no figure: the summary has over {MAX_POINTS} rows"] * (not drawings)
    units = f" {time}." if (time := time_note(tables, metrics)) else ""
    return fill(
        "table.html",
        drawings,
        lambda: drawings_of(swept),
        title=name,
        subject="sweep",
        radios=" and ".join(map(radios_in_words, backends)) or "no radios",
        real=any(traits_of(backend).real for backend in backends),
        facts="; ".join(list(dict.fromkeys(scenes))[:3]) + "; …" * (len(set(scenes)) > 3),
        tone="doubtful" if swept.warnings else "good",
        verdict=f"{swept.summary()}, on {seeds:,} seed{'s' * (seeds != 1)}.",
        tiles=[],
        warnings=swept.warnings + crowded,
        heading="Means",
        rows=rows,
        settings={},
        footer=f"± and the ranges are 95% confidence intervals.{units} runs.csv holds each run.",
    )
