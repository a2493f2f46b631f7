"""Turns a matrix of senders by receivers into a row for each pair."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from sdrmaxlsp.calibration.errors import InputError
from sdrmaxlsp.calibration.files.reader.body import body_rows
from sdrmaxlsp.calibration.files.reader.cells import is_no_power, parse_number, plain_number
from sdrmaxlsp.calibration.files.reader.grid import Grid, quote
from sdrmaxlsp.calibration.files.reader.headers import end_of, is_summary, parse_heading, role_of

Senders = Literal["rows", "columns"]


class Axes(NamedTuple):
    """Where a matrix has its names."""

    top: int
    header: list[str]
    """With a cell in the corner, which R leaves out."""
    side: int
    """The column that names the rows."""


def find_axes(grid: Grid, names: Collection[str] = ()) -> Axes | None:
    """The first row that names nodes, as a column under it does.

    They are nodes if they are ``names``, if they stand on both axes, or if they head nothing but
    powers and the corner names no quantity.
    """
    known = {name.casefold() for name in names}
    for top, row in enumerate(grid.rows[:20]):
        below = [one for one in grid.rows[top + 1 : top + 1 + 2 * len(row)] if one[0][:2] != "# "]
        if not below:
            continue
        short = row[0] and len(below) > 1 and all(len(one) > len(row) and one[-1] for one in below)
        header = ["", *row] if short else row
        # The names stand in the first column that is used, or else under a corner further on.
        first = min(next(k for k, cell in enumerate(one) if cell) for one in below)
        corners = [k for k, cell in enumerate(header) if k > first and _is_corner(cell)]
        for side in [first, *corners[:1]] * (first < len(header)):
            down = {one[side].casefold() for one in below if side < len(one)} - {""}
            across = {cell.casefold() for k, cell in enumerate(header) if cell and k != side}
            if not across or any(map(_is_negative, across)) or all(map(_is_negative, down)):
                continue
            again, whole = len(across & down), len(across) >= len(row) - first - 2
            square = again > 1 and 2 * again > min(len(row) - first - 1, len(down))
            listed = all(2 * len(axis & known) > len(axis) for axis in (across, down))
            listed = listed and header[side].casefold() not in known
            if listed or (whole and (square or _heads_powers(header, side, below))):
                return Axes(top, header, side)
    return None


def _is_corner(cell: str) -> bool:
    heading = parse_heading(cell)
    return not heading.unit and all(map(end_of, heading.words))


def _is_negative(cell: str) -> bool:
    return (plain_number(cell) or 0) < 0


def _heads_powers(header: list[str], side: int, below: list[list[str]]) -> bool:
    named = [k for k, cell in enumerate(header) if cell and k != side]
    if not _is_corner(header[side]) or len(named) < 2:
        return False
    if any(role_of(parse_heading(header[k])) in ("power", "loss") for k in named):
        return False
    cells = [row[k] for row in below[:20] for k in named if k < len(row)]
    filled = [cell for cell in cells if not is_no_power(cell)]
    return bool(filled) and all(map(_is_negative, filled))


def bare_shape(grid: Grid) -> tuple[int, int] | None:
    """The rows and columns of a matrix that has nothing but numbers."""
    rows = [row for row in grid.rows if not row[0].startswith("#")]
    even = len(rows) > 1 and all(len(row) == len(rows[0]) > 1 for row in rows)
    numbers = even and all(parse_number(c) or is_no_power(c) for c in rows[0][1:] + rows[1][:1])
    return (len(rows), len(rows[0])) if numbers else None


def as_rows(
    grid: Grid,
    names: Sequence[str],
    respell: Callable[[str], str],
    senders: Senders | None,
    turn: str,
) -> Grid | None:
    """A matrix as the table ``tx,rx,rss_dbm`` without its diagonal, or None if it is no matrix."""
    told = senders is not None
    if not find_axes(grid, names):
        grid = _named_twice(grid, names, respell)
    if axes := find_axes(grid, names):
        down, across = _read_axes(grid, axes, names, respell)
        corner = parse_heading(axes.header[axes.side])
        ends = [end for word in corner.words if (end := end_of(word))]
        senders, how = senders or ("columns" if ends[:1] == ["rx"] else "rows"), "a matrix"
    elif shape := bare_shape(grid):
        if shape != (len(names), len(names)):
            raise InputError(
                f"{grid.source}: the matrix is {shape[0]} by {shape[1]}, and there are "
                f"{len(names)} nodes; give it a row and a column for each, in their order, or save "
                "it with names on both axes. A list of pairs needs the first line tx,rx,rss_dbm"
            )
        body = [i for i, row in enumerate(grid.rows) if not row[0].startswith("#")]
        down, across = dict(zip(body, names, strict=True)), dict(enumerate(names))
        how = "a matrix in the order of the nodes"
    elif _heads_nodes(grid, names, respell):
        raise InputError(
            f"{grid.source}: the header names nodes, as a matrix's does; under it, give a row for "
            "each sender, and put the senders' names in a first column, headed tx"
        )
    else:
        return None
    rows, lines = [["tx", "rx", "rss_dbm"]], [grid.lines[min(down)]]
    for i, name in down.items():
        row = grid.rows[i]
        for k, other in across.items():
            if other != name:
                value = row[k] if k < len(row) else ""
                if not (parse_number(value) or is_no_power(value)):
                    raise InputError(f"{grid.place(i)}: {quote([value])} is no power; correct it")
                rows.append([other, name, value] if senders == "columns" else [name, other, value])
                lines.append(grid.lines[i])
    order = {name: place for place, name in across.items()}
    filled = [row for row in rows[1:] if not (is_no_power(row[2]) or plain_number(row[2]) == 0)]
    sides = {order.get(tx, -1) < order.get(rx, -1) for tx, rx, _ in filled}
    if len(sides) == 1 and len(filled) > 2 and set(down.values()) == set(order):
        both = {(a, b): value for tx, rx, value in filled for a, b in ((tx, rx), (rx, tx))}
        rows[1:] = [[tx, rx, both.get((tx, rx), "")] for tx, rx, _ in rows[1:]]
        grid.notes.append("only one triangle of the matrix is filled, so it was mirrored")
    turned = senders == "columns"
    note = f"{how}, whose {'columns' if turned else 'rows'} are the senders"
    grid.notes += [] if told else [note if turned else f"{note}; {turn} turns it"]
    return replace(grid, rows=rows, lines=lines)


def _are_nodes(cells: list[str], names: Sequence[str], respell: Callable[[str], str]) -> bool:
    if len(set(cells)) < max(len(cells), 2):
        return False
    if names:
        return {respell(cell).casefold() for cell in cells} <= {name.casefold() for name in names}
    return not any(parse_number(cell) or is_no_power(cell) or _is_corner(cell) for cell in cells)


def _heads_nodes(grid: Grid, names: Sequence[str], respell: Callable[[str], str]) -> bool:
    """Whether the first row that is no title holds nodes, and no power as a listed pair would."""
    row = next((row for row in grid.rows if not _is_title(row)), [])
    inner = [cell for cell in row[1:3] if cell]
    alone = len(grid.rows) == 1
    return bool(names or alone) and _are_nodes(inner, names, respell)


def _is_title(row: list[str]) -> bool:
    return row[0].startswith("#") or not any(row[1:])


def _named_twice(grid: Grid, names: Sequence[str], respell: Callable[[str], str]) -> Grid:
    """A square matrix with names on one axis alone, as pandas saves it, gets them on both.

    Only a diagonal without readings shows that the axes have the same order.
    """
    first = next((i for i, row in enumerate(grid.rows) if not _is_title(row)), 0)
    rows, lines = grid.rows[first:], grid.lines[first:]
    count = len(rows)
    top = [*filter(None, rows[0])]
    if top == rows[0][: count - 1] and len(top) == count - 1 and _are_nodes(top, names, respell):
        nodes, body = top, rows[1:]
    elif len(rows[0]) > count and _are_nodes([row[0] for row in rows], names, respell):
        nodes, body, lines = [row[0] for row in rows], [row[1:] for row in rows], [0, *lines]
    else:
        return grid
    if any(len(row) < len(nodes) or any(row[len(nodes) :]) for row in body):
        return grid
    diagonal = [row[k] for k, row in enumerate(body)]
    if not all(is_no_power(cell) or plain_number(cell) == 0 for cell in diagonal):
        return grid
    note = "the matrix has names on one axis, so the other was taken to have the same order"
    rows = [["", *nodes], *([node, *row] for node, row in zip(nodes, body, strict=True))]
    return replace(grid, rows=rows, lines=lines, notes=[*grid.notes, note])


def _read_axes(
    grid: Grid, axes: Axes, names: Sequence[str], respell: Callable[[str], str]
) -> tuple[dict[int, str], dict[int, str]]:
    """The node of each row and of each column. Summaries and remarks are left out."""
    body = body_rows(grid, axes.top + 1, None)
    if body and {cell.strip("()[]").lower() for cell in grid.rows[body[0]]} <= {"", "-", "dbm"}:
        body = body[1:]  # a row of units
    labels = grid.column(body, axes.side)
    exact = set(names or labels)
    folded = {name.casefold(): name for name in (*labels, *names)}

    def node(cell: str) -> str:
        return cell if cell in exact else respell(folded.get(cell.casefold(), cell))

    width = 1 + max(k for k, cell in enumerate(axes.header) if cell or k == axes.side)
    down = {i: node(cell) for i, cell in zip(body, labels, strict=True)}
    used = [k for k in range(width) if k != axes.side and any(grid.column([axes.top, *body], k))]
    across = {k: node(axes.header[k]) for k in used}
    aside = {name for name in (*down.values(), *across.values()) if is_summary(name)}
    for k, name in across.items():
        cells = grid.column(body, k)
        if not (any(map(parse_number, cells)) or all(map(is_no_power, cells))):
            aside.add(name)
    if aside := aside - ({*names} or {*down.values()} & {*across.values()}):
        grid.notes.append(f"left out {quote(sorted(aside))}, as naming no node")
    down, across = ({k: n for k, n in axis.items() if n not in aside} for axis in (down, across))
    for axis in (list(down.values()), list(across.values())):
        if len(set(axis)) < len(axis) or not all(axis) or not axis:
            raise InputError(f"{grid.source}: a name is missing or repeated in {quote(axis)}")
    for i in down:
        row = grid.rows[i]
        if any(row[width:]) or (grid.separator and len(row) <= max(across)):
            raise InputError(
                f"{grid.place(i)}: {len(row) - 1} values for {len(across)} nodes; write NaN for "
                "a missing pair, and decimals with a point"
            )
    return down, across
