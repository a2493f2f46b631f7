"""Fills in the report's page. It has no script, and needs no other file."""

from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

from sdrmaxlsp.backends import radios_in_words, traits_of
from sdrmaxlsp.records.reader import UNDECIDED, Record
from sdrmaxlsp.records.traffic import Traffic
from sdrmaxlsp.results import Row
from sdrmaxlsp.text import rate_in_words, time_in_words
from sdrmaxlsp.views.figures import render as figures
from sdrmaxlsp.views.figures.activity import Activity
from sdrmaxlsp.views.figures.style import Drawing
from sdrmaxlsp.views.html.layout import Tile, fill, number
from sdrmaxlsp.views.html.tables import LinkRow, link_rows, node_rows, settings
from sdrmaxlsp.views.terminal.traffic import channels_in_words, time_kind, totals_in_words

_MOST_ROWS = 1000
_IN_UNITS = {
    "goodput_bps": ("goodput kb/s", 1e3),
    "mean_delay_s": ("mean delay ms", 1e-3),
    "p99_delay_s": ("p99 delay ms", 1e-3),
}


def make_page(record: Record, activity: Activity, drawings: Sequence[Drawing]) -> str:
    """Call this within ``figures.house_style``."""
    header, result, rows = record.header, record.result, link_rows(record)
    shared: dict[str, Any] = {
        "drawings": drawings,
        "draw": lambda: figures.draw_all(record, activity),
        "title": _title(header.testbed_file),
        "subject": header.protocol,
        "radios": radios_in_words(header.backend),
        "real": traits_of(header.backend).real,
        "settings": settings(record),
    }
    if record.traffic:
        return _traffic_page(record, record.traffic, shared)
    ranked = sorted(enumerate(rows), key=lambda row: (not row[1].chosen, row[1].margin_db or 0))
    nodes = list(node_rows(record, activity))
    tone, verdict = _verdict(record)
    return fill(
        "page.html",
        **shared,
        tips=[_tip(row) for row in rows],
        header=header,
        result=result,
        failure=record.failure,
        tone=tone,
        verdict=verdict,
        tiles=_tiles(record, rows),
        warnings=[
            warning
            for warning in record.warnings + (result.warnings if result else header.notes)
            if not (record.failure and warning.endswith(record.failure))
        ],
        links=ranked[:_MOST_ROWS],
        more_links=max(len(rows) - _MOST_ROWS, 0),
        nodes=nodes[:_MOST_ROWS],
        more_nodes=max(len(nodes) - _MOST_ROWS, 0),
        timed=bool(activity.least_slack_s),
    )


def _title(testbed_file: str) -> str:
    """A file that is just called testbed.toml goes by its folder's name."""
    path = PurePath(testbed_file.replace("\\", "/"))
    return (path.parent.name if path.stem == "testbed" else "") or path.stem or "Link schedule"


def _verdict(record: Record) -> tuple[str, str]:
    if (result := record.result) is None:
        stage = record.stages[-1].name if record.stages else "open"
        where = f"in the {stage} stage"
        if stage == "protocol" and record.last_slot >= 0:
            where = f"after slot {record.last_slot:,}"
        what = "The record breaks off" if record.failure is None else "The run failed"
        return "bad", f"{what} {where}, so there is no schedule."
    chosen, beta = len(result.selected), f"β = {result.beta_db:g} dB"
    if not chosen:
        return "doubtful", "No link was chosen."
    if not result.promises_beta:
        return "good", f"Sum rate {result.sum_rate:.1f} bit/s/Hz. The protocol promises no β."
    if below := len(result.failing):
        verb = "is" if below == 1 else "are"
        return "bad", f"Not feasible: {below:,} of {chosen:,} chosen {verb} below {beta}."
    links = "the chosen link meets" if chosen == 1 else f"all {chosen:,} chosen links meet"
    return "good", f"Feasible: {links} {beta}."


def _tiles(record: Record, rows: Sequence[LinkRow]) -> list[Tile]:
    if (result := record.result) is None:
        decided = sum(row.reason != UNDECIDED for row in rows)
        return [
            Tile(f"{decided:,} of {len(rows):,}", "links decided", "before the run stopped"),
            Tile(f"{record.last_slot + 1:,}", "slots", f"{record.slots_on_air:,} on air"),
        ]
    meeting = len(result.meeting_beta)
    tiles = [
        Tile(f"{len(result.selected):,} of {len(rows):,}", "links chosen", f"{meeting:,} meeting β")
    ]
    for best, words in (
        (result.optimum, "of the optimum" + " at one power" * any(result.level_db.values())),
        (result.best_with_powers, "of the best known with powers"),
    ):
        if best and best.size and result.promises_beta:
            tiles.append(Tile(f"{meeting / best.size:.0%}", words, f"{best.size:,}, {best.proof}"))
    if result.sum_rate is not None:
        weighted = result.weighted_sum_rate
        detail = "bit/s/Hz" + ("" if weighted is None else f"; weighted, {weighted:,.1f}")
        tiles.append(Tile(f"{result.sum_rate:,.1f}", "sum rate", detail))
    for share, rate, kind in (
        (result.share_of_fplinq_power, result.fplinq_power_sum_rate, "with powers"),
        (result.share_of_fplinq, result.fplinq_sum_rate, "on/off"),
    ):
        if share is not None:
            tiles.append(Tile(f"{share:.0%}", "of FPLinQ's", f"{rate:,.1f}, {kind}"))
    if result.over_time:
        mean = sum(result.outage.values()) / len(result.outage)
        tiles.append(Tile(f"{mean:.1%}", "mean outage", f"over the next {result.outage_s:g} s"))
    if result.measured_db and result.promises_beta:
        weakest = min(result.measured_db, key=result.sinr_db.__getitem__)
        margin_db = number(result.sinr_db[weakest] - result.beta_db, "+.1f")
        tiles.append(Tile(f"{margin_db} dB", "weakest margin", f"link {weakest}"))
    if not record.header.central:
        retakes = f" and {result.retake_slots:,} for retakes" if result.retake_slots else ""
        detail = f"{result.slots_on_air:,} on air{retakes}, in {result.protocol_seconds:.2f} s"
        tiles.append(Tile(f"{result.slots:,}", "slots", detail))
    return tiles


def _tip(row: LinkRow) -> str:
    sinr = "" if row.sinr_db is None else f", SINR {row.sinr_db:.1f} dB"
    length = "" if row.length_m is None else f", {row.length_m:.2f} m"
    return f"{row.link}: {row.tx} → {row.rx}{length}{sinr}; {row.reason}"


def _traffic_page(record: Record, carried: Traffic, shared: dict[str, Any]) -> str:
    delays = carried.mean_delay_slots, carried.p99_delay_slots
    capacity = "" if carried.capacity is None else f"capacity {carried.capacity:.3f}"
    tiles = [
        Tile(f"{carried.throughput:.3f}", "packets a slot", capacity),
        Tile(
            number(delays[0], ",.1f") or "none",
            "slots of mean delay",
            f"99% within {number(delays[1])}" * bool(delays[1]),
        ),
        Tile(f"{carried.lost:,}", "packets lost", f"{carried.queued:,} still queued"),
        Tile(number(carried.fairness, ".3f") or "none", "fairness", "Jain's index; 1 is even"),
        Tile(f"{carried.control_share:.1%}", "control", "of the slots"),
    ]
    if carried.slot_s is not None and carried.goodput_bps is not None:
        mean_s, p99_s = carried.mean_delay_s, carried.p99_delay_s
        packet = f"{carried.packet_bytes:,} bytes a packet"
        tiles[:0] = [
            Tile(rate_in_words(carried.goodput_bps), "goodput", f"in {time_kind(carried)}"),
            Tile(
                "none" if mean_s is None else time_in_words(mean_s),
                "mean delay",
                "" if p99_s is None else f"99% within {time_in_words(p99_s)}",
            ),
            Tile(time_in_words(carried.slot_s), "a slot", f"{carried.mode or 'short'}, {packet}"),
        ]
    counts = carried.datagrams or carried
    kept_up = counts.delivered >= 0.95 * counts.offered > 0 and not carried.interrupted
    return fill(
        "table.html",
        **shared,
        facts=". ".join([totals_in_words(carried)[0], *channels_in_words(carried)]),
        tone="good" if kept_up else "doubtful",
        verdict=f"{carried.summary()}.",
        tiles=tiles,
        warnings=record.warnings + carried.warnings,
        heading="Links",
        rows=[_traffic_row(row, carried) for row in carried.rows()],
    )


def _traffic_row(row: Row, carried: Traffic) -> Row:
    """In units that people read. With a user's datagrams, it is those that are counted."""
    shown = {key: value for key, value in row.items() if key not in (*_IN_UNITS, "delivered_bytes")}
    if carried.datagrams:
        counts = {k: v for k, v in row.items() if k.startswith("datagrams_")}
        shown = {"link": row["link"], **counts, **{key: row[key] for key in carried.numbers}}
    if channel_hz := row.get("channel_hz"):
        shown.pop("channel_hz", None)
        shown = {"link": row["link"], "channel MHz": f"{channel_hz / 1e6:.10g}"} | shown
    for key, (heading, unit) in _IN_UNITS.items() if carried.slot_s else ():
        shown[heading] = None if row[key] is None else round(row[key] / unit, 1)
    return shown
