"""``sdrmaxlsp.sweep``."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from sdrmaxlsp.agent.loader import protocol_reference
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.jobs.caller import as_option, ask_to_transmit, place
from sdrmaxlsp.jobs.declared import declared
from sdrmaxlsp.jobs.functions import checked, pools
from sdrmaxlsp.jobs.inputs import record_of
from sdrmaxlsp.jobs.keywords import check_choice, listed
from sdrmaxlsp.jobs.sweep.again import Repeat
from sdrmaxlsp.jobs.sweep.grid import Grid, name_rooms
from sdrmaxlsp.jobs.sweep.keywords import SweepKeywords
from sdrmaxlsp.jobs.sweep.result import MAX_POINTS, Swept
from sdrmaxlsp.jobs.sweep.runner import Sweep
from sdrmaxlsp.progress import progress_bars
from sdrmaxlsp.records.options import Running, Verified
from sdrmaxlsp.records.result import RunOptions
from sdrmaxlsp.records.traffic import Load
from sdrmaxlsp.results import NUMBERS
from sdrmaxlsp.testbed.definition import Testbed
from sdrmaxlsp.testbed.file import load_testbed

_SCALED = "poisson", "periodic", "bursty"
"""The arrivals whose rate a load can set."""


@pools(SweepKeywords)
def sweep(given: SweepKeywords) -> Swept:
    """Run every combination of rooms, layouts, protocols, variants, settings and seeds.

    ``layout``, ``links``, ``protocol``, ``duplex``, ``power``, ``constants``, ``load`` and each
    value of ``parameters`` may be one value or a list. Runs that ``out`` already holds are not
    repeated. Real radios transmit, and ``again`` runs a folder's code, without a question.
    """
    if given.again is not None:
        repeat = Repeat(Path(given.again), given)
        out, run = repeat.out, repeat.run
    elif given.on_air:
        raise InputError("--on-air is for --again; drop it")
    else:
        planned, out = _plan(given), Path("sweep" if given.out is None else given.out)
        run = partial(planned.run, out)
        for testbed in planned.testbeds_on_air():
            ask_to_transmit(testbed, given.emulate)
    with progress_bars() as progress:
        swept = run(progress)
    if given.plot and len(swept.tables.summary) > MAX_POINTS:
        swept.warnings.append(f"no plot: the summary has over {MAX_POINTS} rows")
    for picture in swept.pictures() if given.plot else ():
        for kind in ("png", "pdf"):
            picture.save_plot(path := out / f"{picture.name}.{kind}", given.width)
            swept.files.append(str(path))
        swept.files.append(str(out / f"{picture.name}{NUMBERS}"))
    return swept


def _plan(given: SweepKeywords) -> Sweep:
    """Check everything, and touch neither a radio nor the folder."""
    loads = [checked(Load, {"load": one})["load"] for one in listed(given.load)]
    traffic = [key for key in declared(Load) if key != "load" and vars(given).get(key) is not None]
    if given.arrivals is not None and given.arrivals not in _SCALED:
        raise InputError(
            f"--arrivals {given.arrivals} has no load to sweep; give one of {', '.join(_SCALED)}. "
            "`sdrmaxlsp traffic` also takes a file, or saturated"
        )
    if traffic and not loads:
        raise InputError(f"{as_option(traffic[0])} is for traffic; add --load 0.3,0.6")
    if loads and (given.packets or given.outage_s is not None):
        raise InputError("--packets and --outage-s are for runs that choose one set; drop --load")
    rooms = _rooms(given)
    protocols = [protocol_reference(one) for one in listed(given.protocol)]
    settings = {
        key: list(map(_as_typed, listed(typed))) for key, typed in (given.parameters or {}).items()
    }
    if empty := [key for key, values in settings.items() if not values]:
        raise InputError(f"--set {empty[0]}: there is no value; give one or more")
    grid = Grid(
        rooms,
        layouts=_axis(given, "layout") or ([] if rooms else ["uniform"]),
        links=_counts(given, "links"),
        channels=_counts(given, "channels"),
        draw=given.draw,
        protocols=protocols or (["steady"] if loads else Grid.protocols),
        duplex=_axis(given, "duplex") or Grid.duplex,
        power=_axis(given, "power") or Grid.power,
        constants=_axis(given, "constants"),
        settings=settings,
        seeds=range(given.first_seed, given.first_seed + given.seeds),
        loads=loads,
    )
    shared = {key: getattr(given, key) for key in (*declared(Running), *declared(Verified))}
    load = record_of(Load, replace(given, load=None))
    return Sweep(grid, RunOptions(**checked(RunOptions, shared)), given.jobs, given.scheduler, load)


def _counts(given: SweepKeywords, key: str) -> list[int]:
    counts = listed(getattr(given, key))
    if not all(hasattr(count, "__index__") and 1 <= count <= 2**62 for count in counts):
        raise InputError(f"{place(key)}: {key} takes whole numbers from 1")
    return list(map(int, counts))


def _rooms(given: SweepKeywords) -> dict[str, Testbed]:
    def several(source: Any) -> Any:
        return source if isinstance(source, list | tuple) else [source]

    loaded = [load_testbed(one) for group in several(given.testbeds) for one in several(group)]
    if given.calibration is not None:
        if len(loaded) != 1:
            raise InputError("--calibration: a profile holds for one testbed; give exactly one")
        loaded = [replace(loaded[0], calibration=Path(given.calibration))]
    return name_rooms(loaded)


def _axis(given: SweepKeywords, key: str) -> list[str]:
    values = listed(getattr(given, key))
    for value in values:
        check_choice(key, value, *declared(SweepKeywords)[key].choices)
    return values


def _as_typed(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)
