"""Splits text into rows of cells, and works out which separator it uses."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable

from sdrmaxlsp.calibration.files.reader.cells import parse_number
from sdrmaxlsp.calibration.files.reader.spaces import CLOCK, split_on_spaces

SEPARATORS = ("\t", ";", ",", "|", " ")
"""In the order in which they are preferred when they fit equally well."""

Rows = tuple[list[list[str]], list[int]]
"""The rows that are not blank, and the line on which each starts."""

_SAMPLE_LINES = 150
_RULE = re.compile(r"^[ \t]*(?:(?:```|~~~)\w*|[|+:= -]*(?:---|===)[|+:= -]*)$", re.MULTILINE)
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
_LABELLED = re.compile(
    r"(?<![^\s,;|])([^\W\d][\w()\[\] ]{0,30}?) ?[=:] ?"
    r"([^\s;|=]{1,40}?(?: (?i:[cmk]?m|ft|dbm|dbfs|db))?)(?=[;|\s]|,(?!\d)|$)"
)


def tidy(text: str) -> str:
    """``text`` without what copying leaves behind: colour codes, invisible marks, ruled lines."""
    if not text.isascii() or "\x1b" in text or "\0" in text:
        text = _INVISIBLE.sub("", text)
        text = re.sub("[\xa0\u2007\u2009\u202f\u3000]", " ", text)
        text = text.replace("，", ",") if "," not in text else text
    if any(rule in text for rule in ("```", "~~~", "---", "===")):
        text = "\n".join(
            "" if len(line) < 400 and _RULE.match(line) else line for line in text.split("\n")
        )
    return text


def split_labelled(text: str) -> Rows | None:
    """A log of lines like ``distance=2, rssi=-48`` as a table, or None if it is anything else."""

    def pairs(line: str) -> dict[str, str]:
        return dict(_LABELLED.findall(line[:1000]))

    sample = [line for line in text[:100_000].split("\n")[:_SAMPLE_LINES] if line.strip()]
    # A table may have such labels in a column of remarks, but then it has other cells too.
    pure = [
        line
        for line in sample
        if len(re.findall(r"\w[^\s,;|]*", _LABELLED.sub("", line[:1000]))) < 2
    ]
    labels = Counter(tuple(pairs(line)) for line in pure)
    header, count = labels.most_common(1)[0] if labels else ((), 0)
    if len(header) < 2 or count < 2 or 2 * count <= len(sample):
        return None
    rows, lines = [], []
    for number, line in enumerate(text.split("\n"), 1):
        found = pairs(line)
        if not line.startswith("#") and any(name in found for name in header):
            rows.append([found.get(name, "") for name in header])
            lines.append(number)
    return ([list(header), *rows], [lines[0], *lines]) if rows else None


def find_separator(text: str, is_header: Callable[[list[str]], bool]) -> str:
    """The separator that gives the most even rows of the cleanest cells."""
    sample = "\n".join(text[:100_000].split("\n")[:_SAMPLE_LINES])
    # Under a heading that is the whole header, as over a list of names, spaces part nothing.
    if not any(sep in sample for sep in SEPARATORS[:-1]):
        heads = (line.strip() for line in sample.split("\n") if is_header(line.split() or [""]))
        if (head := next(heads, "")) and is_header([head]) and not next(heads, ""):
            return ","
    tables = {sep: split(sample, sep)[0] for sep in SEPARATORS if sep in sample or sep == " "}
    scores = {sep: _score(rows) for sep, rows in tables.items()}
    # Spaces may lie inside any cell, so they yield to a mark that parts most rows alike.
    if any(_parts_evenly(tables.get(sep, [])) for sep in ";|"):
        scores[" "] = 0.0
    ranked = sorted(tables, key=lambda sep: -scores[sep])
    headed = [sep for sep in ranked if any(map(is_header, tables[sep]))]
    # Spaces split any title into something like a header, so they have to earn their place.
    for sep in headed:
        if sep != " " and scores[sep] >= 0.3 * scores[ranked[0]]:
            even = Counter(map(len, tables[sep])).most_common(1)[0][0]
            if " " not in headed or any(len(r) == even and is_header(r) for r in tables[sep]):
                return sep
    return ranked[0]


def _parts_evenly(rows: list[list[str]]) -> bool:
    filled = Counter(sum(map(bool, row)) for row in rows if not row[0].startswith("#"))
    return any(width > 1 and 2 * count > filled.total() for width, count in filled.items())


def _score(rows: list[list[str]]) -> float:
    rows = [row for row in rows if not row[0].startswith("#")] or rows
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return 0.0
    usual = widths.most_common(1)[0][0]
    total = sum(
        sum(map(_is_clean, row[:40])) / len(row[:40]) * (1.0 if len(row) == usual else 0.5)
        for row in rows
        if len(row) > 1
    )
    return total / len(rows)


def _is_clean(cell: str) -> bool:
    """False for a cell that looks like several cells run together."""
    if parse_number(cell):
        return True
    rest = CLOCK.sub("", cell[:200]) if ":" in cell else cell
    numbers = sum(map(bool, map(parse_number, rest.split()))) + (rest != cell)
    return not re.search(r"[\t;,|]", rest) and numbers < 2


def split(text: str, separator: str) -> Rows:
    """Rows of trimmed cells."""
    if separator == " ":
        found = split_on_spaces(text)
    elif '"' in text:
        found = _split_quoted(text, separator)
    else:
        found = [(n, line.split(separator)) for n, line in enumerate(text.split("\n"), 1)]
    rows, lines = [], []
    for line, cells in found:
        row = [cell.strip() for cell in cells]
        if any(row):
            rows.append(row)
            lines.append(line)
    if separator == "|" and not any(row[0] for row in rows if len(row) > 1):
        rows = [row[1:] if len(row) > 1 else row for row in rows]  # a Markdown table's left edge
    return rows, lines


def _split_quoted(text: str, separator: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    found, line = [], 1
    try:
        for row in reader:
            if reader.line_num > line and _swallows_rows(row, separator):
                break
            found.append((line, row))
            line = reader.line_num + 1
        else:
            return found
    except csv.Error:
        pass
    # A stray quote, such as an inch or ditto mark, must not swallow the lines after it.
    rest = text.split("\n")[line - 1 :]
    return found + [(n, _split_line(one, separator)) for n, one in enumerate(rest, line)]


def _swallows_rows(row: list[str], separator: str) -> bool:
    return any("\n" in cell and cell.count(separator) >= max(len(row) - 1, 1) for cell in row)


def _split_line(line: str, separator: str) -> list[str]:
    if line.count('"') % 2 == 0:
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            pass
    return line.split(separator)
