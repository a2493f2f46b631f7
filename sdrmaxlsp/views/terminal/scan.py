"""A scan as text: a bar for each channel."""

from rich.console import Console
from rich.text import Text

from sdrmaxlsp.backends import traits_of
from sdrmaxlsp.console import plain, warning_lines
from sdrmaxlsp.jobs.scan.result import Scan

_BAR = 30


def print_scan(scan: Scan, console: Console) -> None:
    console.print(plain(f"{'MHz':>9}{'median':>8}{'peak dBm':>10}{'busy':>6}", "bold"))
    for one in scan.channels:
        marks = {
            "best": one.frequency_hz in scan.advised_hz,
            "the testbed's": one.frequency_hz in scan.own_hz,
            "not allowed": not one.allowed,
        }
        peak = f"{'>' * one.clipped}{one.peak_dbm:.0f}"
        console.print(
            Text.assemble(
                f"{one.frequency_hz / 1e6:9.7g}{one.median_dbm:8.0f}{peak:>10}",
                f"{one.busy_share:6.0%} ",
                (f"{'█' * round(_BAR * one.busy_share):{_BAR}} ", "red"),
                (", ".join(filter(marks.get, marks)), "green" if marks["best"] else "dim"),
            )
        )
    lines = warning_lines(scan.warnings)
    if trace := scan.trace:
        heard = f"{trace.seconds:.3g} s of {trace.frequency_hz / 1e6:.7g} MHz at {trace.node}"
        lines.append(plain(f"Wrote {trace.path}: {heard}, busy {trace.busy_share:.0%}."))
    where = "" if traits_of(scan.backend).real else f" ({scan.backend} radios)"
    lines.append(plain(scan.summary() + where, "bold"))
    if scan.saved:
        lines.append(plain("Saved in the testbed."))
    elif scan.chosen_hz and set(scan.chosen_hz) != set(scan.own_hz):
        lines.append(plain("To use them, add --save, or set frequencies_hz under [radio]."))
    elif scan.moves:
        lines.append(plain("To use it, add --save, or set frequency_hz under [radio]."))
    for line in lines:
        console.print(line, soft_wrap=True)
