"""Settles how packets arrive at each link, and the capacity in those proportions."""

import math
from pathlib import Path
from typing import NamedTuple, cast, get_args

import numpy as np

from sdrmaxlsp.backends import traits_of
from sdrmaxlsp.calibration.files.records import Column, read_records, respeller
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.model.baselines import MAX_OPTIMUM_LINKS
from sdrmaxlsp.model.capacity import Capacity, capacity
from sdrmaxlsp.model.layout import Floats
from sdrmaxlsp.protocols.queue import Pattern, Source
from sdrmaxlsp.records import verdicts
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.records.traffic import Load
from sdrmaxlsp.records.tuned import tuned_instance
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.text import some, suggest

USUAL_LOAD = 0.5
MOST_FILE_PACKETS = 1_000_000
PATTERNS = [pattern for pattern in get_args(Pattern) if pattern not in ("file", "pipe")]
_COLUMNS = (
    Column("slot", "number"),
    Column("link", "text"),
    Column("packets", "number", required=False, aliases=("count",)),
)


class Offer(NamedTuple):
    sources: list[Source]
    capacity: Capacity | None
    load: float | None
    warnings: list[str]


class Demand(NamedTuple):
    pattern: Pattern
    rates: Floats
    scale_to: float | None
    """The share of capacity to which the rates are still to be scaled."""
    slots: list[list[int]]
    warnings: list[str]


def demand_of(testbed: Testbed, options: RunOptions, load: Load, backend: str) -> Demand:
    """``--rate`` is every link's. ``--load`` keeps the proportions of the links' own rates."""
    pattern = cast(Pattern, load.arrivals if load.arrivals in PATTERNS else "file")
    given = [f"--{key}" for key in ("rate", "load") if getattr(load, key) is not None]
    if len(given) > 1:
        raise InputError("--rate contradicts --load; leave one out")
    if given and pattern in ("saturated", "file"):
        raise InputError(f"{given[0]} has no say in --arrivals {load.arrivals}; leave one out")
    slots: list[list[int]] = [[] for _ in testbed.links]
    warnings: list[str] = []
    scale_to = load.load
    if pattern == "file":
        slots, warnings = _read_arrivals(testbed, load)
        rates = np.array([len(own) / load.duration for own in slots])
    elif load.rate is not None or pattern == "saturated":
        rates = np.full(len(slots), load.rate or 1.0)
    elif (listed := _listed_rates(testbed)) is not None:
        rates = listed
    else:
        rates, scale_to = np.ones(len(slots)), load.load or USUAL_LOAD
    if scale_to is not None and (why := _why_no_capacity(testbed, options, backend)):
        raise _no_load(testbed, why)
    return Demand(pattern, rates, scale_to, slots, warnings)


def settle_offer(
    testbed: Testbed, options: RunOptions, load: Load, backend: str, demand: Demand
) -> Offer:
    pattern, rates, scale_to, slots, warnings = demand
    most, why = _capacity(testbed, options, backend, rates)
    if scale_to is not None:
        if not (most and most.reached):
            raise _no_load(testbed, why)
        rates = rates * scale_to * most.reached / rates.sum()
    share = (
        float(rates.sum()) / most.reached
        if most and most.reached and pattern != "saturated"
        else None
    )
    burst = load.burst if pattern == "bursty" else 1.0
    sources = [
        Source(pattern, rate, load.queue_limit, burst, own)
        for rate, own in zip(rates.tolist(), slots, strict=True)
    ]
    return Offer(sources, most, share, warnings + [why] * (bool(why) and options.optimum))


def piped_offer(testbed: Testbed, load: Load) -> Offer:
    """Users' programs send what they will, so there are no proportions to give a capacity in."""
    return Offer([Source("pipe", 0.0, load.queue_limit)] * len(testbed.links), None, None, [])


def _listed_rates(testbed: Testbed) -> Floats | None:
    blank = [link.name for link in testbed.links if link.rate is None]
    if len(blank) == len(testbed.links):
        return None
    if blank:
        raise InputError(
            f"{testbed.label}: link {some(blank)} has no rate; give every link one, or none"
        )
    rates = np.array([link.rate for link in testbed.links], float)
    if not 0 < rates.max() <= 100:
        raise InputError(
            f"{testbed.label}: give rates in packets a slot, some above 0 and none over 100"
        )
    return rates


def _no_load(testbed: Testbed, why: str) -> InputError:
    return InputError(f"{testbed.label}: a load is a share of capacity, and {why}; or give --rate")


def _why_no_capacity(testbed: Testbed, options: RunOptions, backend: str) -> str:
    if not options.optimum:
        return "--no-optimum leaves the capacity out; drop that"
    if not verdicts.knows_channel(testbed, backend):
        return "the capacity is unknown without the channel; run `sdrmaxlsp survey --save`"
    if len(testbed.links) > MAX_OPTIMUM_LINKS:
        return f"the capacity is computed for up to {MAX_OPTIMUM_LINKS} links; use fewer"
    return ""


def _capacity(
    testbed: Testbed, options: RunOptions, backend: str, rates: Floats
) -> tuple[Capacity | None, str]:
    """The capacity, and why it is missing or unsure, if it is."""
    if why := _why_no_capacity(testbed, options, backend):
        return None, why
    instance, several = tuned_instance(testbed, options.seed), len(testbed.channels_hz) > 1
    most = capacity(instance, rates, options.optimum_seconds)
    if not most.reached:
        weak = np.flatnonzero((instance.tolerance_mw < 0) & (rates > 0))
        names = some(testbed.links[link].name for link in weak.tolist())
        remedy = "drop that link" + ", or give it another channel_hz" * several
        return most, f"the capacity is 0, since link {names} misses β even alone; {remedy}"
    if most.proven:
        assumed = "the capacity rests on an assumed leakage between channels, which no survey holds"
        return most, assumed * (several and traits_of(backend).real)
    return most, (
        f"the capacity is not proven: it lies between {most.reached:.3f} and {most.bound:.3f}; "
        "raise --optimum-seconds"
    )


def _read_arrivals(testbed: Testbed, load: Load) -> tuple[list[list[int]], list[str]]:
    path = Path(load.arrivals)
    if not path.is_file():
        raise InputError(
            f"--arrivals {path}: there is no such file; {suggest(load.arrivals, PATTERNS)}"
        )
    index = {link.name: number for number, link in enumerate(testbed.links)}
    records, respell = read_records(path, _COLUMNS, names=index), respeller(index)
    slots: list[list[int]] = [[] for _ in index]
    total = late = 0
    for row, line in zip(records.rows, records.lines, strict=True):
        name, slot = respell(str(row["link"])), cast(float, row["slot"])
        count = 1.0 if row["packets"] is None else cast(float, row["packets"])
        if name not in index:
            raise InputError(f"{path}, line {line}: unknown link {name!r}; {suggest(name, index)}")
        if not all(0 <= x < math.inf and x == int(x) for x in (slot, count)):
            raise InputError(f"{path}, line {line}: give slot and packets as whole numbers from 0")
        if slot >= load.duration:
            late += int(count)
        elif (total := total + int(count)) > MOST_FILE_PACKETS:
            raise InputError(
                f"{path}: has over {MOST_FILE_PACKETS:,} packets; use a shorter --duration"
            )
        else:
            slots[index[name]] += [int(slot)] * int(count)
    if not total:
        raise InputError(
            f"{path}: no packet arrives in the first {load.duration:,} slots; raise --duration"
        )
    left_out = [f"{path.name}: {late:,} packets arrive after the run's end; raise --duration"]
    return [sorted(own) for own in slots], records.notes + left_out * bool(late)
