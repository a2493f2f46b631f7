"""A sweep and a full schedule as text for people."""

from rich import box
from rich.table import Table

from sdrmaxlsp.console import plain, show, warning_lines
from sdrmaxlsp.jobs.schedule.rounds import FullSchedule
from sdrmaxlsp.jobs.sweep.result import Swept
from sdrmaxlsp.jobs.sweep.table import CONSTANTS, RUNS
from sdrmaxlsp.text import in_mhz, some
from sdrmaxlsp.views.sweep_labels import (
    TITLES,
    cell,
    contender_names,
    scene_names,
    shown_metrics,
    time_note,
)

_MOST_ROWS = 200
_MOST_WARNINGS = 5
_FOR_EACH_SEED = f"the links of each seed have their own constants, which are in {RUNS}"


def print_sweep(swept: Swept) -> None:
    """One table for each scene."""
    summary = swept.tables.summary
    tables, metrics = dict[str, Table](), shown_metrics(swept.tables)
    constants = []
    names = zip(scene_names(swept.tables), contender_names(swept.tables), strict=True)
    for row, (scene, contender) in zip(summary[:_MOST_ROWS], names, strict=False):
        if scene not in tables:
            tables[scene] = Table(title=plain(scene, "bold"), title_justify="left", box=box.SIMPLE)
            tables[scene].pad_edge, tables[scene].collapse_padding = False, True
            tables[scene].add_column("protocol", overflow="fold")
            for heading in ("runs", *(TITLES[metric][0] for metric in metrics)):
                tables[scene].add_column(heading, justify="right", overflow="fold")
        cells = [str(row["runs"]), *(cell(row, m) for m in metrics)] if row["runs"] else ["refused"]
        tables[scene].add_row(plain(contender), *cells)
        if row["runs"] and row["constants"] in ("tuned", "safe") and CONSTANTS[0] in row:
            used = ", ".join(f"{name} = {row[name]:g}" for name in CONSTANTS if row[name])
            constants.append(plain(f"{contender} on {scene}: {used or _FOR_EACH_SEED}"))
    lines = [*constants, *warning_lines(swept.warnings)]
    if len(summary) > _MOST_ROWS:
        lines.append(plain(f"These are the first {_MOST_ROWS} of {len(summary):,} rows."))
    lines.append(plain("± and the ranges are 95% confidence intervals."))
    if time := time_note(swept.tables, metrics):
        lines.append(plain(f"{time}."))
    lines.append(plain(f"Runs: {swept.ran:,} now, {swept.resumed:,} done before"))
    lines.append(plain(f"Files: {', '.join(swept.files)}"))
    if swept.again and swept.reproduced:
        verdict = f"Reproduced: all {len(swept.runs):,} runs are as in {swept.again.folder}"
        lines.append(plain(verdict, "bold green"))
    elif swept.again:
        lines.append(plain(f"NOT reproduced: {swept.difference}", "bold red"))
    show(*tables.values(), *lines)


def print_full_schedule(full: FullSchedule) -> None:
    """The sets, the links left out, and last the length."""
    table = Table("set", "size", "least margin dB", "links", box=box.SIMPLE_HEAD)
    for number, links in enumerate(full.sets[:_MOST_ROWS], 1):
        margin_db = min(links.values()) - full.beta_db
        names = (
            f"{name} ({in_mhz([full.channel_hz[name]])})" if full.channel_hz else name
            for name in links
        )
        table.add_row(str(number), str(len(links)), f"{margin_db:+.1f}", plain(some(names, 12)))
    lines = warning_lines(full.warnings[:_MOST_WARNINGS])
    if (more := len(full.warnings) - _MOST_WARNINGS) > 0:
        lines.append(plain(f"and {more} more warnings; --json has them all", "yellow"))
    lines += [plain(f"link {name}: {why}") for name, why in [*full.unserved.items()][:_MOST_ROWS]]
    cost = f"{full.runs:,} runs, {full.slots:,} slots ({full.slots_on_air:,} on air)"
    if full.retake_slots:
        cost += f"; {full.retake_slots:,} more to read again what clipped"
    lines.append(plain(f"{full.protocol}: {cost}"))
    if full.records:
        lines.append(plain(f"Records: {some(full.records)}"))
    served = sum(map(len, full.sets))
    if full.complete:
        lines.append(
            plain(f"Length: {full.length}, and all {served} links are served", "bold green")
        )
    else:
        verdict = f"{served} of {served + len(full.unserved)} links are served"
        lines.append(plain(f"INCOMPLETE: {verdict}, in length {full.length}", "bold red"))
    show(table if full.sets else None, *lines)
