"""What one cell says: its text, its number, or that it has none."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from pimcqr.io.tables.sheet import Cell
from pimcqr.io.tables.unit_names import known_unit

FORMULA_START = re.compile(r"['\s]*[-=+@#＝＋－＠]")  # "#" would start a comment

_NOTHING = {"", "-", "--", "---", "–", "—", "na", "n/a", "n.a.", "nan", "-nan", "+nan", "null", "none", "<na>", "\\n"}
_FAULT = re.compile(
    r"[-+]?(?:open(?: ?t/?c| circuit)?|burn ?out|over(?: ?load| ?flow| ?range)?|under(?: ?flow| ?range)?|ovld|ol|ovf"
    r"|unavailable|unknown|disconnected"
    r"|inf(?:inity)?|∞|err(?:or)?|fault|invalid|missing|no ?data|1\.#\w+)|#[\w/]+[!?]?|[-+*?#.]+"
)
_SECTION_MARK = re.compile(r"#[A-Z][a-z]\w*")  # #EndHeader, unlike a spreadsheet's #N/A
_NUMBER = re.compile(r"([-+]?) *((?! )[\d.,' ]*\d[.,]?)([eE][-+]?\d+)?\s*(\D.*)?", re.ASCII)
_GROUPED = re.compile(r"([1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d*))?")
_PLAIN = re.compile(r"(\d*)(?:([.,])(\d*))?")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "})
_TYPOGRAPHY |= {0xFEE0 + code: chr(code) for code in range(0x21, 0x7F)}  # full-width forms
_INVISIBLE = str.maketrans({"\u200b": None, "\u200e": None, "\u200f": None, "\xa0": " "})


class Number(NamedTuple):
    value: float  # taking a lone "." or "," as the decimal mark
    unit: str | None = None
    mark: str | None = None  # the decimal mark
    if_grouped: float | None = None  # its value if that mark could separate thousands instead: 1234 for "1,234"


def text_of(cell: Cell) -> str:
    """The text without padding, or the guards that keep a spreadsheet from interpreting it."""
    if not isinstance(cell, str):
        return "" if math.isnan(cell) else repr(cell).removesuffix(".0")
    text = cell.translate(_INVISIBLE).strip()
    if text.startswith("'") and FORMULA_START.match(text):
        return text[1:]
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def is_null(cell: Cell) -> bool:
    return text_of(cell).casefold() in _NOTHING


def is_error_code(cell: Cell) -> bool:
    """Whether this is how a logger or a spreadsheet says that it has no value."""
    text = text_of(cell)
    return bool(_FAULT.fullmatch(text.casefold())) and not _SECTION_MARK.fullmatch(text)


def is_word(cell: Cell) -> bool:
    """Return whether the cell is neither a number nor a way of writing that there is none."""
    return not (number_in(cell) or is_null(cell) or is_error_code(cell))


@lru_cache(maxsize=50_000)  # a logger writes the same few thousand numbers over and over
def number_in(cell: Cell) -> Number | None:
    if not isinstance(cell, str):
        return Number(cell) if math.isfinite(cell) else None
    text = text_of(cell).translate(_TYPOGRAPHY).removeprefix("'")
    if len(text) > 100 or not (match := _NUMBER.fullmatch(text)):
        return None
    sign, digits, exponent, suffix = match.groups("")
    unit = known_unit(suffix) if suffix else None
    if suffix and not unit:
        return None
    if_grouped = None
    grouped = _GROUPED.fullmatch(digits)
    if plain := _PLAIN.fullmatch(digits):
        whole, mark, fraction = plain.groups("")
        if grouped and not exponent:
            if_grouped = float(sign + whole + fraction)
    elif grouped:
        whole, mark, fraction = grouped[1].replace(grouped[2], ""), grouped[3], grouped[4] or ""
    else:
        return None
    value = float(f"{sign}{whole}.{fraction}{exponent}")
    return Number(value, unit, mark or None, if_grouped) if math.isfinite(value) else None
