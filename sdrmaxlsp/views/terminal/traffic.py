"""The result of a run with traffic, as text for people."""

from collections import Counter

from rich import box
from rich.table import Table

from sdrmaxlsp.backends import radios_in_words
from sdrmaxlsp.console import plain, show, warning_lines
from sdrmaxlsp.records.traffic import LinkTraffic, Traffic
from sdrmaxlsp.text import in_mhz, rate_in_words, some, time_in_words

_MOST_ROWS = 60
_COLUMNS = "offered", "delivered", "lost", "queued", "mean delay", "99% delay"
_OF_DATAGRAMS = "datagrams", "delivered", "dropped", "too long", "mean delay", "99% delay"


def print_traffic(result: Traffic) -> None:
    """The links, the warnings, and last the totals."""
    links = result.links
    table = Table("link", box=box.SIMPLE_HEAD, collapse_padding=True, pad_edge=False)
    counts = _OF_DATAGRAMS if result.datagrams else _COLUMNS
    for column in (*["MHz"] * bool(result.channel_hz), *counts, "goodput", *result.numbers):
        whole = " " not in column and column not in result.numbers
        table.add_column(
            plain(column),
            justify="right",
            overflow="fold",
            no_wrap=whole,
            min_width=5 * (" " in column),
        )
    names = list(links)
    if len(names) > _MOST_ROWS:
        names = sorted(names, key=lambda n: links[n].delivered / max(links[n].offered, 1))[:20]
        table.caption = f"the 20 worst of {len(links):,}; --json has them all"
    for name in names:
        own = (
            f"{values[name]:.6g}" if name in values else "" for values in result.numbers.values()
        )
        channel = [f"{result.channel_hz[name] / 1e6:.10g}"] if result.channel_hz else []
        table.add_row(plain(name), *channel, *_cells(links[name]), *own)
    show(table, *warning_lines(result.warnings), *totals_in_words(result))
    show(plain(result.summary(), "bold"), result.record and f"Record: {result.record}")


def _cells(link: LinkTraffic) -> list[str]:
    if own := link.datagrams:
        cells = [f"{x:,}" for x in (own.offered, own.delivered, own.dropped, own.too_long)]
        cells += [
            "" if x is None else time_in_words(x) for x in (link.mean_delay_s, link.p99_delay_s)
        ]
    else:
        counts = link.offered, link.delivered, link.lost, link.queued
        delays = link.mean_delay_slots, link.p99_delay_slots
        cells = ["" if x is None else f"{x:,.0f}" for x in (*counts, *delays)]
    return [*cells, "" if link.goodput_bps is None else rate_in_words(link.goodput_bps)]


def time_kind(result: Traffic) -> str:
    return "simulated time" if result.time_simulated else "real time"


def _in_seconds(result: Traffic) -> list[str]:
    if result.slot_s is None or result.goodput_bps is None:
        return []
    mode = f", {result.mode} at {rate_in_words(result.mode_bps)}" if result.mode_bps else ""
    pace = "" if result.pace is None else f", which ran at {result.pace:.2f} of real time"
    goodput = f"Goodput: {rate_in_words(result.goodput_bps)}"
    if result.mean_delay_s is not None and result.p99_delay_s is not None:
        goodput += (
            f", with a delay of {time_in_words(result.mean_delay_s)} on average, and "
            f"{time_in_words(result.p99_delay_s)} or less for 99%"
        )
    return [
        f"A slot takes {time_in_words(result.slot_s)} of {time_kind(result)}{pace}. "
        f"A packet holds {result.packet_bytes:,} bytes{mode}",
        goodput,
    ]


def channels_in_words(result: Traffic) -> list[str]:
    if not result.channel_hz:
        return []
    how = "as the testbed gives them"
    if choice := result.channel_choice:
        how = (
            f"chosen beforehand by {choice.protocol} in {choice.slots:,} slots, "
            f"{choice.slots_on_air:,} of them on the air"
        )
    return [f"Channels: {in_mhz(sorted({*result.channel_hz.values()}))}, {how}"]


def _plans(result: Traffic) -> list[str]:
    if not result.frames:
        return []
    leaders = some(dict.fromkeys(frame.leader for frame in result.frames))
    counts = Counter(frame.reason for frame in result.frames if frame.reason)
    changes = ", ".join(f"{reason} ({count})" for reason, count in counts.items())
    return [f"Led by link {leaders}. Changes of plan: {changes}"]


def totals_in_words(result: Traffic) -> list[str]:
    load = "" if result.load is None else f" at {result.load:.2f} of capacity"
    throughput = f"Throughput: {result.throughput:.3f} packets a slot"
    if result.capacity is not None:
        throughput += (
            f"; the capacity{' with these channels' * bool(result.channel_hz)} is "
            f"{'' if result.capacity_proven else 'at least '}{result.capacity:.3f}"
        )
    source = "your own datagrams" if result.datagrams else f"{result.arrivals} arrivals{load}"
    lines = [
        f"{source}, seed {result.seed}, {radios_in_words(result.backend)}",
        throughput,
    ]
    if result.delivered:
        lines.append(
            f"Delay of packets delivered: {result.mean_delay_slots:,.1f} slots on average, and "
            f"{result.p99_delay_slots:,} or less for 99%. Fairness: {result.fairness:.3f}"
        )
    lines.append(
        f"Packets lost: {result.lost:,}. Still queued: {result.queued:,}. Control: "
        f"{result.control_share:.1%} of the slots"
    )
    return lines + channels_in_words(result) + _plans(result) + _in_seconds(result)
