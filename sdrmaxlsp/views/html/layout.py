"""What every report page shares: its template, and its figures in two widths."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple
from xml.etree import ElementTree

import jinja2
from markupsafe import Markup

from sdrmaxlsp.text import printable
from sdrmaxlsp.views.figures import render as figures
from sdrmaxlsp.views.figures import style
from sdrmaxlsp.views.figures.style import Drawing

MARK = '<meta name="generator" content="sdrmaxlsp report">'


class Tile(NamedTuple):
    value: str
    label: str
    detail: str


def fill(
    template: str,
    drawings: Sequence[Drawing],
    draw: Callable[[], Sequence[Drawing]],
    tips: Sequence[str] = (),
    **values: Any,
) -> str:
    """Call this within ``house_style``. ``draw`` makes the ``drawings`` again, for a phone."""
    with style.at_width(style.PHONE_WIDTH_IN):
        narrow = [_inline_svg(drawing, f"narrow-{drawing.name}", tips) for drawing in draw()]
    usual = [_inline_svg(drawing, drawing.name, tips) for drawing in drawings]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        finalize=lambda x: printable(x) if type(x) is str else x,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = number
    both = list(zip(drawings, usual, narrow, strict=True))
    return environment.get_template(template).render(mark=Markup(MARK), drawings=both, **values)


def number(value: float | None, form: str = ",") -> str:
    return "" if value is None else format(value, form).replace("-", "−")


def _inline_svg(drawing: Drawing, prefix: str, tips: Sequence[str]) -> Markup:
    """The figure as an element of the page, in which a link leads to its row of the table."""
    root = ElementTree.fromstring(figures.render(drawing.figure, "svg", 200))
    for element in list(root.iter()):
        element.tag = element.tag.rpartition("}")[2]
        attributes: dict[str, Any] = {k.rpartition("}")[2]: x for k, x in element.items()}
        element.attrib = attributes
        if found := re.fullmatch(r"link-(\d+)", attributes.get("id", "")):
            _point_at_row(element, int(found[1]), tips[int(found[1])])
        _own_ids(element, prefix)
    for unwanted in root.findall("metadata"):
        root.remove(unwanted)
    root.attrib = {"viewBox": root.attrib["viewBox"], "role": "img", "aria-label": drawing.title}
    return Markup(re.sub(r">\s+<", "><", ElementTree.tostring(root, "unicode")))


def _point_at_row(element: ElementTree.Element, row: int, tip: str) -> None:
    element.tag = "a"
    element.attrib = {"href": f"#row-{row}"}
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
