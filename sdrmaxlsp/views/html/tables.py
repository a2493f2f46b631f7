"""The report's tables: links, radios and settings."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

from sdrmaxlsp.model.units import to_db
from sdrmaxlsp.records import entries as rf
from sdrmaxlsp.records.reader import Record
from sdrmaxlsp.views.figures.activity import Activity


class LinkRow(NamedTuple):
    """One link. The field names are the columns of ``links.csv``."""

    link: str
    tx: str
    rx: str
    length_m: float | None
    chosen: bool
    sinr_db: float | None
    margin_db: float | None
    delivery: float | None
    in_optimum: bool | None
    reason: str
    slot: int | None
    reading_dbm: float | None
    threshold_dbm: float | None
    level_db: float | None
    twin_sinr_db: float | None
    outage: float | None
    channel_hz: float | None


class NodeRow(NamedTuple):
    node: str
    position_m: str
    radio: str
    tx_gain_db: float
    rx_gain_db: float
    noise_dbm: float
    floor_dbm: float
    slack_ms: float | None


def link_rows(record: Record) -> list[LinkRow]:
    """In the testbed's order."""
    result, links = record.result, record.links()
    sinr_db = result.measured_db if result else {}
    delivery = (result.delivery if result else None) or {}
    best = set(result.optimum.links) if result and result.optimum else None
    beta_db, promised = record.testbed.channel.beta_db, result and result.promises_beta
    return [
        LinkRow(
            name,
            (link := links[name]).tx,
            link.rx,
            link.length_m,
            link.chosen,
            sinr_db.get(name),
            round(sinr_db[name] - beta_db, 3) if name in sinr_db and promised else None,
            delivery.get(name),
            None if best is None else name in best,
            link.reason,
            link.slot,
            link.reading_dbm,
            link.threshold_dbm,
            result.level_db.get(name, 0.0) if result and link.chosen else None,
            result.twin.sinr_db.get(name) if result and result.twin else None,
            result.outage.get(name) if result else None,
            result.channel_hz.get(name) if result else None,
        )
        for name in (one.name for one in record.testbed.links)
    ]


def node_rows(record: Record, activity: Activity) -> Iterator[NodeRow]:
    """The radios that took part, with settings as they were read back."""
    if record.ready is None:
        return
    for number, info in sorted(record.ready.radios.items()):
        node, sensor = record.testbed.nodes[number], record.ready.start.sensors[number]
        slack_s = activity.least_slack_s.get(number)
        yield NodeRow(
            node.name,
            f"{node.lat}°, {node.lon}°, {node.z_m:g}"
            if node.degrees
            else ", ".join(f"{x_m:g}" for x_m in node.position_m or ()),
            " ".join(filter(None, (info.model, info.serial))),
            info.tx_gain_db,
            info.rx_gain_db,
            to_db(sensor.noise_mw),
            to_db(sensor.floor_mw),
            None if slack_s is None else 1e3 * slack_s,
        )


def settings(record: Record) -> dict[str, dict[str, str]]:
    """Every setting of the run, by the name of its group."""
    header, result, ready = record.header, record.result, record.ready
    groups: dict[str, Mapping[str, Any]] = {
        "Run options": asdict(header.options),
        "Protocol constants": ending.constants
        if (ending := result or record.traffic)
        else ready.start.options
        if ready
        else {},
    }
    if header.load:
        groups["Traffic"] = asdict(header.load) | (asdict(header.pipes) if header.pipes else {})
    for name, table in header.testbed.items():
        if isinstance(table, dict):
            groups[f"Testbed [{name}]"] = table
    groups["Inputs"] = {
        "testbed": header.testbed_file or "not a file",
        f"SHA-256 of {header.protocol}": header.digest,
    } | {f"SHA-256 of {name}": x for name, x in header.files.items() if name != rf.PROTOCOL}
    versions = dict(header.versions)
    for info in ready.radios.values() if ready else ():
        for name, version in info.versions.items():
            if version not in versions.setdefault(name, version).split(", "):
                versions[name] += f", {version}"
    groups["Versions"] = versions | {"record format": header.format}
    return {
        title: {key: _shown(value) for key, value in table.items()}
        for title, table in groups.items()
        if table
    }


def _shown(value: Any) -> str:
    if value is None or value in ("", {}, []):
        return "not set"
    if isinstance(value, float):
        return f"{value:.10g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
