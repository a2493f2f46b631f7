"""A run's result as text for people."""

from collections import Counter
from typing import Any

from rich import box
from rich.table import Table
from rich.text import Text

from sdrmaxlsp.backends import radios_in_words
from sdrmaxlsp.console import plain, show, warning_lines
from sdrmaxlsp.controller.sinr_check import NO_SIGNAL_DB
from sdrmaxlsp.records.result import LinkResult, Result
from sdrmaxlsp.records.visits import deciding_visits
from sdrmaxlsp.text import in_mhz, some

_MOST_ROWS = 200


def print_result(result: Result) -> None:
    """The links that dropped out, the chosen links, and last the verdict."""
    if len(result.selected) < len(result.links):
        show(_dropped(result))
    show(_chosen(result) if result.selected else None, *_summary(result))


def _table(title: str, *columns: str) -> Table:
    table = Table(title=title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD)
    for column in columns:
        numeric = column.endswith((" m", " dB", " dBm", "MHz")) or column in (
            "visit",
            "slot",
            "links",
            "delivered",
            "outage",
        )
        table.add_column(column, justify="right" if numeric else "left", overflow="fold")
    return table


def _ends(link: LinkResult) -> Text:
    return plain(f"{link.tx} → {link.rx}")


def _chosen(result: Result) -> Table:
    extra = ["delivered"] if result.delivery is not None else []
    extra += ["level dB"] if any(result.level_db.values()) else []
    extra += ["outage"] if result.over_time else []
    length = ["length m"] if any(link.length_m for link in result.links.values()) else []
    margin = ["margin dB"] if result.promises_beta else []
    channel = ["MHz"] if result.channel_hz else []
    table = _table("Chosen", "link", "nodes", *channel, *length, "SINR dB", *margin, *extra)
    names = result.selected
    if len(names) > _MOST_ROWS:
        names = sorted(names, key=result.sinr_db.__getitem__)[:20]
        table.caption = f"the 20 weakest of {len(result.selected)}; --json has them all"
    for name in names:
        link, margin_db = result.links[name], result.sinr_db[name] - result.beta_db
        heard = result.sinr_db[name] > NO_SIGNAL_DB
        style = "green" if margin_db >= 0 else "bold red"
        table.add_row(
            plain(name),
            _ends(link),
            *([f"{result.channel_hz[name] / 1e6:.10g}"] if channel else []),
            *([f"{link.length_m:.2f}"] if length else []),
            f"{result.sinr_db[name]:.1f}" if heard else "none",
            *([Text(f"{margin_db:+.1f}" if heard else "", style=style)] if margin else []),
            *([f"{result.delivery[name]:.1%}"] if result.delivery is not None else []),
            *([f"{result.level_db[name]:.2f}"] if "level dB" in extra else []),
            *([f"{result.outage[name]:.1%}"] if result.over_time else []),
        )
    return table


def _dropped(result: Result) -> Table:
    dropped = {name: link for name, link in result.links.items() if not link.chosen}
    if len(dropped) > _MOST_ROWS:
        table = _table("Not chosen", "links", "why")
        reasons = Counter(link.reason.partition(":")[0] for link in dropped.values())
        for reason, count in reasons.most_common(_MOST_ROWS):
            table.add_row(str(count), plain(reason))
        return table
    visits = deciding_visits(result.visits)
    when = ["visit", "slot"] if visits else ["slot"]
    table = _table("Not chosen", "link", "why", *when, "read dBm", "threshold dBm")
    for name, link in dropped.items():
        powers = ("" if x is None else f"{x:.1f}" for x in (link.reading_dbm, link.threshold_dbm))
        slot = "" if link.slot is None else str(link.slot)
        visit = [str(visits[name])] if visits else []
        table.add_row(plain(name), plain(link.reason), *visit, slot, *powers)
    return table


def _thresholds_used(constants: dict[str, Any]) -> str:
    """Empty for a protocol that does not list them."""
    columns = (constants.get(key, ()) for key in ("thresholds_dbm", "threshold_distances_m"))
    used = [f"{dbm:.1f} dBm at {metres:.3g} m" for dbm, metres in zip(*columns, strict=False)]
    return f", for {constants['detection']:.0%} of senders: {some(used)}" if used else ""


def _summary(result: Result) -> list[Text]:
    chosen, meeting = len(result.selected), len(result.meeting_beta)
    backend = radios_in_words(result.backend)
    power = "a level for each link" if any(result.level_db.values()) else f"{result.power} power"
    lines = warning_lines(result.warnings)
    lines.append(
        plain(f"{result.protocol}, {result.duplex} duplex, {power}, seed {result.seed}, {backend}")
    )
    closing = f", and {result.closing_slots:,} to close" if result.closing_slots else ""
    if result.retake_slots:
        closing += f"; {result.retake_slots:,} more to read again what clipped"
    lines.append(
        plain(
            f"Slots: {result.slots:,} ({result.slots_on_air:,} on air, "
            f"{result.protocol_seconds:.2f} s){closing}"
        )
    )
    if result.visits:
        channels = in_mhz(dict.fromkeys(visit.channel_hz for visit in result.visits))
        lines.append(plain(f"Visits: {len(result.visits)}, at {channels}"))
    if source := result.constants.get("thresholds_from"):
        lines.append(plain(f"Thresholds: from {source}{_thresholds_used(result.constants)}"))
    if result.guarantee and result.guarantee.applies:
        lines.append(plain(result.guarantee.in_words()))
    for best, words in (
        (result.optimum, "Optimum" + " at one power" * any(result.level_db.values())),
        (result.best_with_powers, "Best known with powers"),
    ):
        if best and result.promises_beta:
            share = f"; this run reached {meeting / best.size:.0%} of it" if best.size else ""
            lines.append(plain(f"{words}: {best.size} ({best.proof}){share}"))
    if result.twin and (predicted_db := result.twin.sinr_db):
        apart_db = max(abs(result.sinr_db[name] - db) for name, db in predicted_db.items())
        basis = "survey" if result.twin.basis == "survey" else "path-loss law"
        lines.append(plain(f"Twin: the SINRs are up to {apart_db:.1f} dB from the {basis}'s"))
    if result.sum_rate is not None:
        weighted = result.weighted_sum_rate
        rate = f"Sum rate: {result.sum_rate:.2f} bit/s/Hz"
        rate += "" if weighted is None else f"; weighted, {weighted:.2f}"
        for ratio, rival in (
            (result.share_of_fplinq_power, "FPLinQ's with powers"),
            (result.share_of_fplinq, "on/off FPLinQ's"),
        ):
            rate += "" if ratio is None else f"; {ratio:.0%} of {rival}"
        lines.append(plain(rate))
    if result.over_time:
        mean = sum(result.outage.values()) / chosen
        lines.append(
            plain(
                f"Outage: the mean link was under β for {mean:.1%} of the next "
                f"{result.outage_s:g} s, and the worst for {max(result.outage.values()):.1%}"
            )
        )
    for name, values in result.numbers.items():
        lines.append(plain(f"{name}: {some(f'{link} {x:.6g}' for link, x in values.items())}"))
    if result.advice:
        lines.append(plain(result.advice, "cyan"))
    size = f"{chosen} of {len(result.links)} links chosen"
    if not chosen:
        lines.append(plain("No link was chosen.", "bold yellow"))
    elif not result.promises_beta:
        lines.append(plain(f"{size}, for rate; {meeting} also meet β", "bold green"))
    elif result.feasible:
        lines.append(plain(f"Feasible: {size}, all meet β = {result.beta_db:g} dB", "bold green"))
    else:
        verdict = f"NOT FEASIBLE: {size}, {chosen - meeting} below β = {result.beta_db:g} dB"
        lines.append(plain(verdict, "bold red"))
    if result.record:
        lines.append(plain(f"Record: {result.record}"))
    return lines
