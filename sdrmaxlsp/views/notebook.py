"""Shows a job's result in a notebook: a line, its warnings, a picture and a table."""

import base64
import importlib
import io
import os
import pkgutil
from html import escape
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from sdrmaxlsp.calibration.files.outputs import check_new, together, write_bytes
from sdrmaxlsp.errors import InputError
from sdrmaxlsp.results import JobResult, Row, Width
from sdrmaxlsp.views import figures
from sdrmaxlsp.views.figures import render
from sdrmaxlsp.views.figures.registry import figure_of
from sdrmaxlsp.views.figures.style import STYLE

_MOST_ROWS = 30


def plot(result: JobResult, width: Width) -> Figure:
    """The result's figure. A notebook shows it even if pyplot was never imported."""
    with render.for_paper(width):
        figure = _draw(result)
    if figure is None:
        raise InputError(f"{result.summary()}: there is nothing to draw; see rows()")
    figure._repr_html_ = lambda: _image(figure)  # type: ignore[method-assign]
    return figure


def save(result: JobResult, name: str | os.PathLike[str], width: Width) -> None:
    path = Path(name)
    check_new(path, force=True, picture=True)
    with render.house_style():
        files = render.files_of(plot(result, width), path.stem, [path.suffix[1:]])
    with together():
        for file, content in files.items():
            write_bytes(path.with_name(file), content)


def as_html(result: JobResult) -> str:
    parts = [f"<p><b>{escape(result.summary())}</b></p>"]
    parts += [f"<p>Warning: {escape(text)}</p>" for text in getattr(result, "warnings", ())]
    if figure := _draw(result):
        parts.append(_image(figure))
    return "\n".join([*parts, _table(result.rows())])


def _draw(result: JobResult) -> Figure | None:
    for module in pkgutil.iter_modules(figures.__path__):
        importlib.import_module(f"{figures.__name__}.{module.name}")
    with matplotlib.rc_context(STYLE):
        return figure_of(result)


def _image(figure: Figure) -> str:
    picture = io.BytesIO()
    with matplotlib.rc_context(STYLE):
        figure.savefig(picture, format="png", dpi=110)
    encoded = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="" style="max-width: 100%" src="data:image/png;base64,{encoded}">'


def _table(rows: list[Row]) -> str:
    shown = rows[:_MOST_ROWS]
    columns = list(dict.fromkeys(key for row in shown for key in row))
    lines = ["".join(f"<th>{escape(column)}</th>" for column in columns)]
    lines += ["".join(f"<td>{_cell(row.get(key))}</td>" for key in columns) for row in shown]
    more = len(rows) - len(shown)
    rest = f"<p>{more:,} more rows are in <code>rows()</code>.</p>" if more else ""
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + f"</table>{rest}"


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return "" if value is None else escape(str(value))
