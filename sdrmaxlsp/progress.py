"""Progress bars for long work."""

import contextlib
from collections.abc import Callable, Iterator

Progress = Callable[[str, int, int], None]
"""Told a stage's name, how much of it is done, and how much there is."""


@contextlib.contextmanager
def progress_bars() -> Iterator[Progress]:
    """Show a bar for each stage on stderr, if that is a terminal."""
    from rich import progress as bar
    from rich.console import Console

    console = Console(stderr=True, force_jupyter=False)
    columns = *bar.Progress.get_default_columns(), bar.MofNCompleteColumn()
    tasks: dict[str, bar.TaskID] = {}
    with bar.Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bars:

        def show(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=total)
            bars.update(tasks[stage], completed=done, total=total)

        yield show
