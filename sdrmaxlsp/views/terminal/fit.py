"""A path-loss fit and its thresholds, for the terminal."""

from rich import box
from rich.table import Table

from sdrmaxlsp.console import make_console, plain
from sdrmaxlsp.jobs.fit.api import CONFIDENCE, Fit


def show(result: Fit) -> None:
    """Print what was read, the law, the thresholds and the warnings."""
    analysis, levels, unit = result.analysis, result.thresholds, result.unit
    console, fit = make_console(), analysis.fit

    def say(text: str, style: str = "") -> None:
        console.print(plain(text, style), soft_wrap=True)

    for note in analysis.notes:
        say(note, "dim")
    censored = f" ({fit.censored:,} censored)" if fit.censored else ""
    say(
        f"Used {fit.used:,} readings{censored} from {fit.span_m[0]:.4g} to {fit.span_m[1]:.4g} m, "
        f"skipped {sum(analysis.skipped.values()):,}."
    )

    law = Table(box=box.SIMPLE_HEAD)
    law.add_column("censored fit" if fit.censored else "least squares")
    law.add_column("value", justify="right")
    law.add_column(f"{CONFIDENCE:.0%} interval", justify="right")
    if analysis.plain:
        law.add_column("plain least squares", justify="right", style="dim")
    intervals = fit.intervals(CONFIDENCE)
    for key, label, digits in (
        ("alpha", "exponent α", 3),
        ("rss_1m_dbm", f"power at 1 m, {unit}", 2),
        ("sigma_db", "scatter σ, dB", 2),
    ):
        span = " to ".join(f"{end:.{digits}f}" for end in intervals[key] or ()) or "unknown"
        beside = [f"{getattr(analysis.plain, key):.{digits}f}"] if analysis.plain else []
        law.add_row(label, f"{getattr(fit, key):.{digits}f}", span, *beside)
    console.print(law)

    first = levels[0]
    say(f"Thresholds that detect a sender at each distance {100 * first.detection:g}% of the time:")
    table = Table(box=box.SIMPLE_HEAD)
    for heading in (
        "distance\nm",
        f"threshold\n{unit}",
        "margin\ndB",
        f"false alarms\nat {first.beyond_m / first.distance_m:g}× as far",
        f"under {100 * (1 - first.detection):.3g}%\nbeyond, m",
    ):
        table.add_column(heading, justify="right")
    table.add_column("")
    for level in levels:
        flags = ["extrapolated"] * level.extrapolated + ["under floor"] * level.under_floor
        table.add_row(
            f"{level.distance_m:g}",
            f"{level.threshold_dbm:.1f}",
            f"{level.margin_db:.1f}",
            f"{level.false_alarm:.1%}",
            "never" if level.clear_m is None else f"{float(f'{level.clear_m:.3g}'):g}",
            ", ".join(flags),
        )
    console.print(table)
    for warning in result.warnings:
        say(f"warning: {warning}", "yellow")
