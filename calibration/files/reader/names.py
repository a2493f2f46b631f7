"""Finds the distance in the name of a file, folder, sheet or variable, or in a title."""

import re
import unicodedata
from typing import NamedTuple

from sdrmaxlsp.calibration.files.reader.cells import METRES, UNITS
from sdrmaxlsp.calibration.files.reader.headers import DISTANCE, HEIGHT

_NUMBER = r"(?<![\d.,])(?P<before>\d{1,3}[_-])?(?P<number>\d{1,7}(?:[.,p]\d{1,6})?)(?!\d)"
_LENGTH = re.compile(
    rf"(?P<word>[^\W\d_]*)[\W_]{{0,3}}?{_NUMBER}(?P<space>[ _-]?)(?P<unit>[^\W\d_]*)"
)
_ACRONYM = re.compile(r"(?<![^\W_])[mp]2m(?![^\W_])")


class Length(NamedTuple):
    """A distance as a name gives it."""

    value: float | None
    """None if it can be read in two ways, as ``1_5m`` can."""
    unit: str | None


def lengths_in(name: str) -> list[Length]:
    """Numbers with a unit of length, or behind a word for distance. Those with both come alone."""
    text = _ACRONYM.sub("", unicodedata.normalize("NFKC", name[:200]).lower())
    found: dict[Length, bool] = {}
    at = 0
    while match := _LENGTH.search(text, at):
        unit, word = UNITS.get(match["unit"]), match["word"]
        if unit not in METRES or (unit == "in" and match["space"]):
            unit = None
        at = match.end() if unit else match.end("number")
        # Other letters make the number something else, as in 3D or 868MHz.
        is_length = bool(unit or match["space"] or not match["unit"])
        named = (DISTANCE.has(word) and is_length) or (word == "d" and bool(unit))
        # In "run1_5m" the 1 counts runs.
        joined = match["before"] and word and not named and match.end("word") == match.start(2)
        number = re.sub("[,p]", ".", match["number"])
        unsure = (match["before"] and not joined) or re.search(r",\d{3}$", match["number"])
        if (unit or named) and not HEIGHT.has(word):
            found[Length(None if unsure else float(number), unit)] = named and bool(unit)
    with_unit = [length for length in found if length.unit]
    return [length for length in found if found[length]] or with_unit or list(found)


def states_length(heading: str) -> bool:
    """True for "Sender at 8 m distance", which is a title, and false for "distance1_m"."""
    return any(length.unit for length in lengths_in(heading.replace("_m", " (m)")))
