"""Draws a record's figures, and renders them for the page or for a paper."""

import contextlib
import io
import warnings
from collections.abc import Iterable, Iterator

import matplotlib.style
from matplotlib.figure import Figure

from sdrmaxlsp.jobs.keywords import check_choice
from sdrmaxlsp.records.reader import Record
from sdrmaxlsp.records.replay.verdict import Replay
from sdrmaxlsp.results import NUMBERS, Width
from sdrmaxlsp.views.figures import answer, frames, law, over_time, room, slots, traffic, twin
from sdrmaxlsp.views.figures.activity import Activity
from sdrmaxlsp.views.figures.numbers import numbers_csv
from sdrmaxlsp.views.figures.registry import figure_of
from sdrmaxlsp.views.figures.style import GREY, STYLE, WIDTHS_IN, Drawing, at_width

# Without dates, one record always gives the same bytes.
_METADATA = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}
_DPI, _MOST_PIXELS_HIGH = 300, 20_000


@contextlib.contextmanager
def house_style() -> Iterator[list[warnings.WarningMessage]]:
    """Draw and render within this. It sets the user's own style aside, and collects warnings."""
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        yield seen


def for_paper(width: Width) -> contextlib.AbstractContextManager[None]:
    """Figures that are drawn within this span one column of a paper, or both."""
    check_choice("width", width, *WIDTHS_IN)
    return at_width(WIDTHS_IN[width])


def draw_all(record: Record, activity: Activity) -> list[Drawing]:
    """Every figure for which the record has data."""
    result = record.result
    if carried := record.traffic:
        band = over_time.band_activity(carried.band)
        shown = [traffic.course(carried), traffic.fates(carried)]
        if carried.frames:
            shown += [frames.last_frame(carried), frames.plans_over_time(carried)]
        return [*shown, band] if band else shown
    placed = record.testbed.has_positions
    drawings = (
        room.floor_plan(record) if placed else room.link_powers(record),
        result and answer.margins(result),
        result and twin.beside_twin(result),
        result and answer.levels(result),
        result and answer.against_optimum(result),
        result and over_time.sinr_against_time(result),
        result and over_time.band_activity(result.band),
        slots.timeline(record, activity),
        slots.readings(record, activity),
        law.calibration_curve(record) if placed else None,
    )
    return [drawing for drawing in drawings if drawing]


@figure_of.register
def _(record: Record) -> Figure | None:
    if record.traffic:
        return figure_of(record.traffic)
    drawing = (room.floor_plan if record.testbed.has_positions else room.link_powers)(record)
    return drawing.figure if drawing else None


@figure_of.register
def _(found: Replay) -> Figure | None:
    return figure_of(found.traffic)


def render(figure: Figure, kind: str, dpi: int) -> bytes:
    """The figure as ``pdf``, ``svg`` or ``png``."""
    picture = io.BytesIO()
    figure.savefig(picture, format=kind, dpi=dpi, metadata=_METADATA[kind])
    figure.set_layout_engine("none")  # It is slow, and once is enough.
    return picture.getvalue()


def files_of(figure: Figure, stem: str, endings: Iterable[str]) -> dict[str, bytes]:
    """What is written of every figure: a picture for each ending, such as ``pdf``, and a table."""
    dpi = min(_DPI, int(_MOST_PIXELS_HIGH / figure.get_figheight()))
    files = {f"{stem}.{ending}": render(figure, ending.lower(), dpi) for ending in endings}
    return files | {stem + NUMBERS: numbers_csv(figure)}


def stamp(drawing: Drawing, text: str) -> None:
    """A note in the corner, for a figure that leaves the page which says where it came from."""
    drawing.figure.supxlabel(text, fontsize=6, color=GREY, x=0.995, ha="right")
