"""Splits a table on spaces, which may also lie inside a heading or a clock."""

import re
from collections import Counter
from typing import NamedTuple

from sdrmaxlsp.calibration.files.reader.cells import UNITS, parse_number
from sdrmaxlsp.calibration.files.reader.headers import axis_of, parse_heading, role_of

_TIME = r"\d{1,2}:\d[^\s,;|]{0,30}(?:,\d{3}(?!\S))?"
_DATE = r"\d{1,4}[-./] ?\d{1,2}[-./] ?\d{1,4}"
_DAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? "
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_ZONE = r"(?: [ap]m)?(?: (?-i:UTC|[A-Z]{1,3}T)| [+-]\d\d:?[03]0)?"
CLOCK = re.compile(
    rf"(?i:\b{_DAY}{_MONTH}  ?\d\d? {_TIME}{_ZONE} \d{{4}}|\b(?:{_DAY})?"
    rf"(?:(?:{_DATE}|{_MONTH}  ?\d\d?(?:,? \d{{4}})?|\d\d?\.?[ -]{_MONTH}[ -]\d{{2,4}}),? )?"
    rf"{_TIME}{_ZONE})"
)
"""A time of day, with whatever date stands beside it."""

_WORDS = [
    re.compile(rf'(?<![ \t])([ \t]*)(?:"([^"]*)"(?!\S)|({phrase}[^ \t]+))')
    for phrase in (
        r"\d+[-./]\d+[-./]\d+ \d+:\d\S*|",
        rf"{CLOCK.pattern}(?!\S)|",
        "",
        r"(?:[^ \t]+ (?=[^ \t]))*",
    )
]
"""What may be one cell: a date with its time, a whole clock, one word, or all up to a wide gap."""
_LEADING_WORDS = {"path", "received", "transmit", "signal"}
_OFTEN_LEADING = {"rx", "tx", "mean", "avg", "noise"}
_SAMPLE_LINES = 150
_WIDE = 4


class Word(NamedTuple):
    text: str
    wide: bool
    """Whether more than one space stands before it."""


def split_on_spaces(text: str) -> list[tuple[int, list[str]]]:
    """Each line's number and cells, by the first way of splitting that gives each a heading."""
    sample = text[:100_000].split("\n")[:_SAMPLE_LINES]
    headed = (word for word in _WORDS if _is_headed(_rows(sample, word)))
    return list(enumerate(_rows(text.split("\n"), next(headed, _WORDS[0])), 1))


def _is_headed(rows: list[list[str]]) -> bool:
    """Whether the last row of words above the readings is as wide as they are."""
    usual, header = _usual_width(rows), list[str]()
    for row in filter(None, rows):
        if not any(map(parse_number, row[:256])):
            header = header if all(cell[:1] in "([" for cell in row) else row
        elif len(row) == usual:
            return len(header) == usual
    return False


def _usual_width(rows: list[list[str]]) -> int:
    """Of the rows with a number, if there are any."""
    widths = Counter(len(row) for row in rows[:1000] if any(map(parse_number, row[:256])))
    widths = widths or Counter(len(row) for row in rows if row)
    return widths.most_common(1)[0][0] if widths else 0


def _rows(lines: list[str], word: re.Pattern[str]) -> list[list[str]]:
    rows = [[one.text for one in _words(line, word)] for line in lines]
    usual = _usual_width(rows)
    for i, row in enumerate(rows):
        if usual < len(row) <= usual + 256:
            rows[i] = _phrases(_words(lines[i], word), usual) or row
    return rows


def _phrases(words: list[Word], count: int) -> list[str] | None:
    """``count`` cells, if closing the least likely gaps gives just so many."""
    gaps = [_WIDE, *map(_gap, words, words[1:])]
    for closed in range(_WIDE):
        if sum(gap > closed for gap in gaps) == count:
            phrases: list[str] = []
            for gap, word in zip(gaps, words, strict=True):
                phrases.append(word.text if gap > closed else f"{phrases.pop()} {word.text}")
            return phrases
    return None


def _gap(before: Word, after: Word) -> int:
    """How likely it is that a cell ends between two words."""
    if after.wide:
        return _WIDE
    if parse_number(before.text) or parse_number(after.text):
        return 3
    first, second = parse_heading(before.text), parse_heading(after.text)
    if before.text.lower() in _LEADING_WORDS or (second.unit and not second.words):
        return 0
    if before.text.lower() in _OFTEN_LEADING:
        return 1
    named = {role_of(heading) or axis_of(heading) for heading in (first, second)}
    return 3 if first.unit or before.text[-1:] in ")]" or len(named - {None}) == 2 else 2


def _words(line: str, pattern: re.Pattern[str]) -> list[Word]:
    """The words of a line, with a unit or comment sign kept beside the word it belongs to."""
    words: list[Word] = []
    for gap, quoted, text in pattern.findall(line):
        last = words[-1].text if words else ""
        if text and 0 < len(last) < 100 and _belongs(last, text, len(words) == 1):
            words[-1] = Word(f"{last} {text}", words[-1].wide)
        else:
            words.append(Word(text or quoted, gap != " "))
    return words


def _belongs(last: str, text: str, first: bool) -> bool:
    if first and last in ("#", "%"):
        return True
    if text[0] not in "([":
        unit = text.isalpha() and text.lower() in UNITS
        return unit and last[-1].isdigit() and bool(parse_number(last))
    if last[-1] in ")]":
        return False
    return text.strip("()[]").lower() in UNITS or not (parse_number(last) or parse_number(text))
