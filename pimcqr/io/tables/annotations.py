"""Classify the rows around a header that are not data: units, descriptions and comments.

`numeric` maps the index of each numeric column to its name.
"""

import re
from collections.abc import Mapping, Sequence

from pimcqr.io.tables.cells import is_error_code, is_null, is_word, number_in, text_of
from pimcqr.io.tables.sheet import Cell, get_cell, is_blank
from pimcqr.io.tables.unit_names import find_temperature_scale, known_unit
from pimcqr.io.tables.vocabulary import TEMPERATURE, TYPE_LABEL, UNIT_WORDS, UNITS_LABEL

_TITLE = re.compile(rf"\W*(?:{TEMPERATURE})\w*\W+\D{{1,12}}", re.IGNORECASE)  # over several columns: "Temperatur °F"
_DESCRIBED_UNIT = re.compile(r"(?:[(\[]|\bin |, ?)([^()\[\],]{1,14})[)\]]?$|(°\s?[CF])\b")
_STATED_UNIT = re.compile(
    rf"\b(?:{UNIT_WORDS}|scale|temp\w*|温度|readings|values)\W*?(?:[:=,(\[]|\b[ie]n\b)\W*?((?:deg\w*\W?|°)?\w+|[℃℉])"
)


def is_annotation(cells: Sequence[Cell], numeric: Mapping[int, str]) -> bool:
    """Return whether the numeric columns hold words, or dashes that stand for no unit."""
    numeric_cells = [get_cell(cells, index) for index in numeric]
    is_dashed = set(map(text_of, numeric_cells)) - {""} in ({"-"}, {"[-]"}, {"–"})
    if is_dashed and not any(map(number_in, cells)):
        return all(is_null(cell) or known_unit(text_of(cell)) for cell in cells)
    return not any(map(number_in, numeric_cells)) and any(map(is_word, numeric_cells))


def is_comment(cells: Sequence[Cell], numeric: Mapping[int, str]) -> bool:
    """Return whether the row is a comment, or a single sentence such as a footer."""
    first = cells[0]
    if not isinstance(first, str) or first.lstrip()[:1].isdigit() or number_in(first):
        return False
    if first.lstrip().startswith(("#", "//")) and (not is_error_code(first) or first.strip() in ("#", "##", "###")):
        return not any(number_in(get_cell(cells, index)) for index in numeric)
    is_sentence = len(first.split()) > 3 or re.match(r"\W*(\w[\w ]*:|end\b|end_|#|```)", first, re.IGNORECASE)
    return bool(is_sentence) and all(map(is_blank, cells[1:]))


def is_units_label(cell: Cell) -> bool:
    return bool(UNITS_LABEL.fullmatch(text_of(cell)[:50]))


def parse_units_row(cells: Sequence[Cell], numeric: Mapping[int, str]) -> dict[int, str]:
    """Return each column's unit. An unknown one is returned as written, if the row is clearly a row of units."""
    texts = _select_texts(cells, numeric)
    if TYPE_LABEL.fullmatch(text_of(cells[0])[:50]):
        return {}
    unit_count = sum(bool(known_unit(text)) or (text[0] in "([" and text[-1] in ")]") for text in texts.values())
    if 2 * unit_count < len(texts) and not is_units_label(cells[0]):
        return {index: unit for index, text in texts.items() if (unit := known_unit(text))}
    return {index: known_unit(text) or text.strip("()[]") for index, text in texts.items() if not is_units_label(text)}


def find_described_units(cells: Sequence[Cell], numeric: Mapping[int, str]) -> dict[int, str]:
    """Return the units in descriptions such as "distance from the left edge (mm)"."""
    matches = {index: _DESCRIBED_UNIT.search(text[-200:]) for index, text in _select_texts(cells, numeric).items()}
    return {index: unit for index, match in matches.items() if match and (unit := known_unit(match[1] or match[2]))}


def find_stated_scales(cells: Sequence[Cell]) -> set[str]:
    """Return the temperature scales that a line such as "Units: °C" gives for the whole file."""
    line = ",".join(text for cell in cells[:10] if (text := text_of(cell)))[:300].casefold()
    stated = {known_unit(text) for text in _STATED_UNIT.findall(line)} & {"K", "C", "F"}
    titled = {find_temperature_scale(text) for text in map(text_of, cells[:10]) if _TITLE.fullmatch(text)}
    return {unit for unit in stated | titled if unit}


def _select_texts(cells: Sequence[Cell], numeric: Mapping[int, str]) -> dict[int, str]:
    texts = {index: text_of(get_cell(cells, index)) for index in numeric}
    return {
        index: text
        for index, text in texts.items()
        if not is_null(text.strip("()[]")) and text.casefold() != numeric[index].casefold()
    }
