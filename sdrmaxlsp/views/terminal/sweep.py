"""A sweep and a full schedule as text for people."""

import contextlib
import time
from collections.abc import Callable, Iterator

from rich import box
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table

from sdrmaxlsp.jobs.schedule.rounds import FullSchedule
from sdrmaxlsp.jobs.sweep.runner import Swept
from sdrmaxlsp.jobs.sweep.table import Row
from sdrmaxlsp.text import some
from sdrmaxlsp.views.sweep_labels import contender_names, scene_names
from sdrmaxlsp.views.terminal.run import make_console, plain

_MOST_ROWS = 200
_MOST_WARNINGS = 5
_PIPE_EVERY_S = 10.0


@contextlib.contextmanager
def progress(what: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and otherwise a plain line now and then. Both go to stderr."""
    console = make_console(stderr=True)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(
        *columns,
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as bar:
        task, shown = bar.add_task(what, total=None), time.monotonic()

        def update(done: int, total: int) -> None:
            nonlocal shown
            bar.update(task, completed=done, total=total)
            if not console.is_terminal and time.monotonic() - shown > _PIPE_EVERY_S:
                console.print(f"{done:,} of {total:,} {what}")
                shown = time.monotonic()

        yield update


def print_sweep(swept: Swept, files: list[str]) -> None:
    """One table for each scene."""
    console, summary = make_console(), swept.tables.summary
    tables: dict[str, Table] = {}
    names = zip(scene_names(swept.tables), contender_names(swept.tables), strict=True)
    for row, (scene, contender) in zip(summary[:_MOST_ROWS], names, strict=False):
        if scene not in tables:
            tables[scene] = Table(title=plain(scene, "bold"), title_justify="left", box=box.SIMPLE)
            tables[scene].add_column("protocol", overflow="fold")
            for column in ("runs", "meet β", "of optimum", "feasible", "slots"):
                tables[scene].add_column(column, justify="right", no_wrap=True)
        tables[scene].add_row(plain(contender), *_cells(row))
    for table in tables.values():
        console.print(table)
    lines = [plain(f"warning: {warning}", "yellow") for warning in swept.warnings]
    if len(summary) > _MOST_ROWS:
        lines.append(plain(f"These are the first {_MOST_ROWS} of {len(summary):,} rows."))
    lines.append(plain("± and the ranges are 95% confidence intervals."))
    lines.append(plain(f"Runs: {swept.ran:,} now, {swept.resumed:,} done before"))
    lines.append(plain(f"Files: {', '.join(files)}"))
    for line in lines:
        console.print(line, soft_wrap=True)


def _cells(row: Row) -> list[str]:
    if not row["runs"]:
        return ["refused"]
    feasible = f"{row['feasible']:.0%} ({100 * row['feasible_low']:.0f}–{row['feasible_high']:.0%})"
    sizes = _mean(row, "meeting_beta", 1), _mean(row, "share", 2)
    return [str(row["runs"]), *sizes, feasible, f"{row['slots']:,.0f}"]


def _mean(row: Row, metric: str, digits: int) -> str:
    mean, high = row[metric], row[f"{metric}_high"]
    if mean is None:
        return ""
    return f"{mean:.{digits}f}" + ("" if high is None else f" ± {high - mean:.{digits}f}")


def print_full_schedule(full: FullSchedule) -> None:
    """The sets, the links left out, and last the length."""
    console = make_console()
    table = Table("set", "size", "least margin dB", "links", box=box.SIMPLE_HEAD)
    for number, links in enumerate(full.sets[:_MOST_ROWS], 1):
        margin_db = min(links.values()) - full.beta_db
        table.add_row(str(number), str(len(links)), f"{margin_db:+.1f}", plain(some(links, 12)))
    if full.sets:
        console.print(table)
    lines = [plain(f"warning: {warning}", "yellow") for warning in full.warnings[:_MOST_WARNINGS]]
    if (more := len(full.warnings) - _MOST_WARNINGS) > 0:
        lines.append(plain(f"and {more} more warnings; --json has them all", "yellow"))
    lines += [plain(f"link {name}: {why}") for name, why in [*full.unserved.items()][:_MOST_ROWS]]
    cost = f"{full.runs:,} runs, {full.slots:,} slots ({full.slots_on_air:,} on air)"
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
    for line in lines:
        console.print(line, soft_wrap=True)
