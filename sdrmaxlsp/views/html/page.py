"""Fills in the report's page. It has no script, and needs no other file."""

import re
from collections.abc import Sequence
from importlib import resources
from pathlib import PurePath
from typing import Any, NamedTuple
from xml.etree import ElementTree

import jinja2
from markupsafe import Markup

from sdrmaxlsp.records.reader import UNDECIDED, Record
from sdrmaxlsp.testbed.opening import HARDWARE
from sdrmaxlsp.text import printable
from sdrmaxlsp.views.backends import radios_in_words
from sdrmaxlsp.views.figures import render as figures
from sdrmaxlsp.views.figures.activity import Activity
from sdrmaxlsp.views.figures.style import Drawing
from sdrmaxlsp.views.html.tables import LinkRow, link_rows, node_rows, settings

MARK = '<meta name="generator" content="sdrmaxlsp report">'
_MOST_ROWS = 1000


class Tile(NamedTuple):
    value: str
    label: str
    detail: str


def make_page(record: Record, activity: Activity, drawings: Sequence[Drawing]) -> str:
    """Call this within ``figures.house_style``."""
    header, result, rows = record.header, record.result, link_rows(record)
    ranked = sorted(enumerate(rows), key=lambda row: (not row[1].chosen, row[1].margin_db or 0))
    nodes = list(node_rows(record, activity))
    tone, verdict = _verdict(record)
    return _template().render(
        mark=Markup(MARK),
        title=_title(header.testbed_file),
        header=header,
        result=result,
        failure=record.failure,
        radios=radios_in_words(header.backend),
        real=header.backend == HARDWARE,
        tone=tone,
        verdict=verdict,
        tiles=_tiles(record, rows),
        warnings=[
            warning
            for warning in record.warnings + (result.warnings if result else header.notes)
            if not (record.failure and warning.endswith(record.failure))
        ],
        drawings=[(drawing, _inline_svg(drawing, rows)) for drawing in drawings],
        links=ranked[:_MOST_ROWS],
        more_links=max(len(rows) - _MOST_ROWS, 0),
        nodes=nodes[:_MOST_ROWS],
        more_nodes=max(len(nodes) - _MOST_ROWS, 0),
        timed=bool(activity.least_slack_s),
        settings=settings(record),
    )


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True,
        finalize=lambda x: printable(x) if type(x) is str else x,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = _number
    source = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    return environment.from_string(source)


def _number(value: float | None, form: str = ",") -> str:
    return "" if value is None else format(value, form).replace("-", "−")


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
        (result.optimum, "of the optimum" + " at one power" * bool(result.best_with_powers)),
        (result.best_with_powers, "of the best known with powers"),
    ):
        if best and best.size and result.promises_beta:
            tiles.append(Tile(f"{meeting / best.size:.0%}", words, f"{best.size:,}, {best.proof}"))
    if result.sum_rate is not None:
        weighted = result.weighted_sum_rate
        detail = "bit/s/Hz" + ("" if weighted is None else f"; weighted, {weighted:,.1f}")
        tiles.append(Tile(f"{result.sum_rate:,.1f}", "sum rate", detail))
    if (share := result.share_of_fplinq) is not None:
        tiles.append(Tile(f"{share:.0%}", "of FPLinQ's", f"{result.fplinq_sum_rate:,.1f}, on/off"))
    if result.selected and result.promises_beta:
        weakest = min(result.selected, key=result.sinr_db.__getitem__)
        margin_db = _number(result.sinr_db[weakest] - result.beta_db, "+.1f")
        tiles.append(Tile(f"{margin_db} dB", "weakest margin", f"link {weakest}"))
    if not record.header.central:
        detail = f"{result.slots_on_air:,} on air, in {result.protocol_seconds:.2f} s"
        tiles.append(Tile(f"{result.slots:,}", "slots", detail))
    return tiles


def _inline_svg(drawing: Drawing, rows: Sequence[LinkRow]) -> Markup:
    """The figure as an element of the page, in which a link leads to its row of the table."""
    root = ElementTree.fromstring(figures.render(drawing, "svg", 200))
    for element in list(root.iter()):
        element.tag = element.tag.rpartition("}")[2]
        attributes: dict[str, Any] = {k.rpartition("}")[2]: x for k, x in element.items()}
        element.attrib = attributes
        if found := re.fullmatch(r"link-(\d+)", attributes.get("id", "")):
            _point_at_row(element, int(found[1]), rows[int(found[1])])
        _own_ids(element, drawing.name)
    for unwanted in root.findall("metadata"):
        root.remove(unwanted)
    root.attrib = {"viewBox": root.attrib["viewBox"], "role": "img", "aria-label": drawing.title}
    return Markup(re.sub(r">\s+<", "><", ElementTree.tostring(root, "unicode")))


def _point_at_row(element: ElementTree.Element, number: int, row: LinkRow) -> None:
    element.tag = "a"
    element.attrib = {"href": f"#row-{number}"}
    sinr = "" if row.sinr_db is None else f", SINR {row.sinr_db:.1f} dB"
    tip = f"{row.link}: {row.tx} → {row.rx}, {row.length_m:.2f} m{sinr}; {row.reason}"
    # A thin line is hard to point at, so a wide and invisible copy lies over it.
    for line in list(element):
        ElementTree.SubElement(element, "path", {"d": line.get("d", ""), "class": "reach"})
    ElementTree.SubElement(element, "title").text = printable(tip)


def _own_ids(element: ElementTree.Element, prefix: str) -> None:
    """Figures on one page must not share identifiers."""
    for key, value in element.items():
        if key == "id":
            element.set(key, f"{prefix}-{value}")
        elif element.tag != "a" and value.startswith(("#", "url(#")):
            element.set(key, value.replace("#", f"#{prefix}-", 1))
