"""Delivery against SINR, and the proposed β, as text for people."""

from rich import box
from rich.table import Table
from rich.text import Text

from sdrmaxlsp.backends import radios_in_words
from sdrmaxlsp.console import plain, show, warning_lines
from sdrmaxlsp.jobs.calibrate.beta import BetaResult
from sdrmaxlsp.radio.modem.format import fastest_mode

_BAR = 20


def setting_in_words(result: BetaResult) -> str:
    """Who sent, against what, and on what radios."""
    against = "noise"
    if result.interferer is not None:
        against = f"{result.interferer} at {result.interference_to_noise_db:.0f} dB over the noise"
    radios = radios_in_words(result.backend)
    return f"{result.sender} → {result.receiver} against {against}, on {radios}"


def show_beta(result: BetaResult) -> None:
    """The table, and last the proposal."""
    show(plain(setting_in_words(result), "bold"), _table(result) if result.points else None)
    if result.modes:
        title = "Long packets: the SINR that each mode needs among many interferers"
        show(plain(title, "bold"), _modes(result))
    show(*warning_lines(result.warnings), *_verdict(result))


def _table(result: BetaResult) -> Table:
    table = Table(box=box.SIMPLE_HEAD)
    for column in ("SINR dB", "TX gain dB", "packets", "delivered", "at least"):
        table.add_column(column, justify="right")
    table.add_column("")
    for one in result.points:
        met = one.delivery_low >= result.target
        table.add_row(
            f"{one.sinr_db:.1f}",
            f"{one.tx_gain_db:.2f}",
            f"{one.delivered}/{one.sent}",
            f"{one.delivery:.1%}",
            f"{one.delivery_low:.1%}",
            Text("█" * round(_BAR * one.delivery) + " clipped" * one.clipped, "green" * met),
        )
    return table


def _modes(result: BetaResult) -> Table:
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column("mode")
    for column in ("kb/s", "bytes", "listed dB", "measured dB"):
        table.add_column(column, justify="right")
    table.add_column("")
    for one in result.modes:
        measured = "not met" if one.points else "not measured"
        if one.measured_db is not None:
            measured = "≤ " * one.at_most + f"{one.measured_db:.1f}"
        table.add_row(
            one.mode,
            f"{one.rate_bps / 1e3:,.0f}",
            f"{one.packet_bytes:,}",
            f"{one.listed_db:.1f}",
            measured,
            "the testbed's β picks it" * (one.mode == fastest_mode(result.testbed_beta_db)),
        )
    return table


def _verdict(result: BetaResult) -> list[Text]:
    if result.beta_db is None:
        return [plain("No β can be proposed.", "bold red")]
    now_db = result.testbed_beta_db
    verdict = "is too low for this target" if now_db < result.beta_db else "is enough"
    return [
        plain(
            f"At least {100 * result.target:g}% arrived from {result.threshold_db:.1f} dB on. "
            f"Many interferers at once need {result.allowance_db:.1f} dB more."
        ),
        plain(f"The testbed's β of {now_db:g} dB {verdict}."),
        plain(f"Proposed, under [channel]: beta_db = {result.beta_db:.1f}", "bold green"),
        plain(f"Saved in {result.saved}." if result.saved else "Add --save to keep it."),
    ]
