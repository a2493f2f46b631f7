"""What one cell holds: a number and its unit, or a code for a missing value."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1e3, "ft": 0.3048, "in": 0.0254}
METRES |= {"yd": 0.9144, "mi": 1609.344, "dm": 0.1}
MILLIWATTS = {"w": 1e3, "mw": 1.0, "uw": 1e-3, "nw": 1e-6, "pw": 1e-9}
DECIBELS = {"dbm": 0.0, "db": 0.0, "dbfs": 0.0, "dbw": 30.0}
POWER_UNITS = MILLIWATTS | DECIBELS

_SPELLINGS = {
    "m": "meter meters metre metres mètre mètres metro metros metri mtr mts м метры метров 米 미터",
    "cm": "centimeter centimeters centimetre centimetres zentimeter centimetros centimetri "
    "centimètres centímetros см 厘米 センチ",
    "mm": "millimeter millimeters millimetre millimetres milimetros millimetri мм 毫米",
    "km": "kilometer kilometers kilometre kilometres kilometros chilometri км 公里 千米",
    "ft": "foot feet pies pieds ' ′",
    "in": 'inch inches " ′′',
    "yd": "yard yards yds",
    "mi": "mile miles",
    "w": "watt watts вт",
    "mw": "milliwatt milliwatts мвт",
    "uw": "μw",
    "dbm": "дбм dbmw",
    "db": "дб decibel decibels",
}
UNITS = {unit: unit for unit in METRES | POWER_UNITS}
UNITS |= {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}

_MISSING = re.compile(
    r"[-–—_?.*/x]*|#?n[./]?[apdrsv]\.?|<na>|null|none|nil|missing|unheard|lost|time ?out|k\.a\."
    r"|no (?:signal|data|reading)|not (?:heard|measured|received)|(?:below|under) floor"
)
_NUMBER = re.compile(
    r"(?P<sign>[+-]?) ?(?P<digits>\d{1,3}(?:[ '’_]\d{3})+(?:[.,]\d+)?|\d[\d.,]*|[.,]\d+)"
    r"(?P<exponent>e[+-]?\d{1,3})?(?P<minus>-?) ?(?P<unit>\D*)",
    re.ASCII,
)
# Most cells: no unit, and no point that might separate thousands.
_ORDINARY = re.compile(r"-?[0-9]+(?:\.(?:[0-9]{1,2}|[0-9]{4,}))?")
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
_DASHES = dict.fromkeys(map(ord, "−–—‐‑‒"), "-") | {ord("٫"): ".", ord("\u200e"): ""}

NUMERIC_CODES = (0, 99, 100, 127, 128, 250, 255, 999, 9999, 32767, 32768, 65535)
"""Numbers, of either sign, that radios and people write where there was no reading."""
MAX_DB = 300.0
"""No power or loss in decibels is further from zero than this."""


class Number(NamedTuple):
    """A number as written. Its two values differ where it could be either, as 1,234 could."""

    with_point: float
    with_comma: float
    unit: str | None
    mark: str | None
    """The decimal mark that this spelling proves."""


@lru_cache(maxsize=4096)
def parse_number(cell: str) -> Number | None:
    """The finite number in ``cell``, or None if it holds anything else."""
    if len(cell) > 64:
        return None
    if _ORDINARY.fullmatch(cell):
        return Number(float(cell), float(cell), None, "." if "." in cell else None)
    text = unicodedata.normalize("NFKC", cell).translate(_DASHES).lower().lstrip("'=")
    text = re.sub(r" ?(?:±|\+/-) ?[\d.,]+|(?<=m):$", "", text)
    bracketed = text.startswith("(") and text.endswith(")")
    match = _NUMBER.fullmatch(text[1:-1] if bracketed else text)
    if not match:
        return None
    unit = UNITS.get(match["unit"].strip("()[]. "))
    signs = [sign for sign in (match["sign"], match["minus"], "-" * bracketed) if sign]
    if (match["unit"] and not unit) or len(signs) > 1:
        return None
    digits = re.sub("[ '’_]", "", match["digits"])
    point, comma = (
        float("".join(signs) + plain + (match["exponent"] or "")) if plain else None
        for plain in (_plain(digits, ".", ","), _plain(digits, ",", "."))
    )
    if point is not None and comma is not None and not match["exponent"]:
        return Number(point, comma, unit, None)
    mark = "," if point is None or (comma is not None and "," in digits) else "."
    value = comma if mark == "," else point
    if value is None or not math.isfinite(value):
        return None
    return Number(value, value, unit, None if digits.isdigit() else mark)


def plain_number(cell: object) -> float | None:
    """A number that has no thousands mark, such as decibels, with either decimal mark."""
    number = parse_number(str(cell)) if cell else None
    return min(number.with_point, number.with_comma, key=abs) if number else None


def _plain(digits: str, decimal: str, thousands: str) -> str | None:
    whole, _, fraction = digits.partition(decimal)
    if (fraction and not fraction.isdigit()) or digits.endswith(","):
        return None
    if thousands in whole and not _GROUPED[thousands].fullmatch(whole):
        return None
    return f"{whole.replace(thousands, '')}.{fraction}"


def is_missing(cell: str) -> bool:
    """Whether ``cell`` is empty, or a usual way of writing that there is no value."""
    return bool(_MISSING.fullmatch(cell.lower()))


def is_no_power(cell: str) -> bool:
    """The same for a power, of which programs write none as NaN or as minus infinity."""
    return is_missing(cell) or cell.lower().replace("−", "-") in ("nan", "-inf", "-infinity")


def to_dbm(value: float, unit: str | None) -> float | None:
    """A power in dBm, or None for a linear power that is not positive."""
    if unit in MILLIWATTS:
        return 10 * (math.log10(value) + math.log10(MILLIWATTS[unit])) if value > 0 else None
    return value + DECIBELS[unit or "dbm"]


def numeric_codes(values_db: Iterable[float]) -> set[float]:
    """The values that stand for "no reading": usual codes that lie apart from all other values."""
    values = set(values_db)
    suspects = {value for value in values if abs(value) in NUMERIC_CODES}
    # These are ordinary readings and path losses, and are codes only with the other sign.
    ordinary = {value for value in values - suspects if abs(value) <= MAX_DB}
    sign = -1 if sum(ordinary) <= 0 else 1
    ordinary |= suspects & {sign * 99, sign * 100}
    codes = {value for value in suspects if abs(value) > MAX_DB}
    if ordinary:
        low, high = min(ordinary), max(ordinary)
        for value in suspects:
            apart_db = 5 if value == 0 else 25
            if not low - apart_db <= value <= high + apart_db:
                codes.add(value)
    return codes
