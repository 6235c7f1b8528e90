"""Name a log's columns, find their units, and choose among several that have one name."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np

from pimcqr.errors import InputError
from pimcqr.io.readings.log.layout import is_labelled
from pimcqr.io.readings.log.rows import get_metadata_rows, read_rows_below
from pimcqr.io.readings.log.times import find_time_columns
from pimcqr.io.tables.cells import number_in, text_of
from pimcqr.io.tables.header import Header
from pimcqr.io.tables.names import Match, Names, fold, split_heading
from pimcqr.io.tables.sheet import Cell, get_cell
from pimcqr.io.tables.table import Table
from pimcqr.io.tables.unit_names import POWERS, find_temperature_scale, known_unit
from pimcqr.io.tables.vocabulary import COUNTER, NAME_LABEL, NUMBERED_CHANNEL, UNITS_LABEL, find_statistic
from pimcqr.units import SYMBOLS

_STATISTIC_RANKS = {None: 0, "mean": 1, "sample": 2}  # and last the midpoint of the minimum and the maximum
_SUFFIX_UNITS = (*SYMBOLS, *POWERS, "V", "mV", "mA", "%")  # "T_in" is not in inches


class Column(NamedTuple):
    name: str
    heading: str
    unit: str | None  # as the file gives it, known or not
    indices: tuple[int, ...]  # two where the reading is their midpoint

    @property
    def title(self) -> str:
        """A heading that has both the name and the unit."""
        if split_unit(self.heading) == (self.name, self.unit):
            return self.heading
        return f"{self.name} ({self.unit})" if self.unit else self.name


def split_unit(heading: str, other_headings: Sequence[str] = ()) -> tuple[str, str | None]:
    """Return the label and the unit in `heading`. Beside T_A and T_B, T_C is a name and not a temperature in °C."""
    _, *splits = split_heading(heading)
    for label, unit, doubt in splits:
        if doubt or not unit or not label:
            continue
        if _has_explicit_unit(heading):
            return label, unit
        if unit == "mA" and not heading.endswith(unit):  # T1_MA is a moving average
            continue
        pattern = re.compile(re.escape(label) + r"[ _/,]+(\w{1,2})")
        siblings = other_headings if pattern.fullmatch(heading) else ()  # a unit that is spelt out is not an index
        if unit in _SUFFIX_UNITS and all(known_unit(m[1]) for other in siblings if (m := pattern.fullmatch(other))):
            return label, unit
    return heading, find_temperature_scale(heading)


def match_names(header: Header, names: Names) -> Header:
    """Return `header` with `names` matched to its headings, or else to the list of channels above it."""
    headings = list(map(text_of, header.cells))
    matches = Header.of(header.sheet, (header.number, header.cells), names).matches
    for index, cells in _read_channel_list(header).items():
        listed_match = next((match._replace(doubt=match.doubt + 1) for match in map(names.match, cells) if match), None)
        if match := matches.get(index) or listed_match:
            matches[index] = match._replace(unit=match.unit or split_unit(headings[index])[1] or find_scale(cells))
    # A `channel` such as T1_F is matched whole. If all such headings have the same suffix, that is their unit.
    suffixes = {
        index: split_unit(headings[index])[1]
        for index, match in matches.items()
        if not match.unit and not match.doubt and fold(headings[index]) != fold(match.name)
    }
    if len(suffixes) > 1 and len(set(suffixes.values())) == 1:
        matches |= {index: matches[index]._replace(unit=unit) for index, unit in suffixes.items()}
    return replace(header, matches=matches)


def match_numeric_columns(header: Header) -> Header:
    """Return `header` with a match for every numeric column other than times and row counters."""
    headings = [" ".join(text_of(cell).split()) for cell in header.cells]
    rows = [cells for _, cells in read_rows_below(header)]
    rows = [cells for cells in rows if not is_labelled(cells)] or rows
    time_indices, channel_list = find_time_columns(header, [], rows).indices, _read_channel_list(header)
    name_counts = Counter(cells[0] for cells in channel_list.values())
    matches = {}
    for index, heading in enumerate(headings):
        if index in time_indices or not heading or COUNTER.fullmatch(heading):
            continue
        name, unit = split_unit(heading, headings if len(headings) < 1000 else ())
        if index == 0 and not unit and _is_counter([cells[0] for cells in rows[:10]]):
            continue
        if unit or any(number_in(get_cell(cells, index)) for cells in rows):
            entry = channel_list.get(index, [""])
            if is_labelled(entry) and name_counts[entry[0]] == 1:  # a text that several channels share is a setting
                name = text_of(entry[0]).strip('" ')
            matches[index] = Match(name, unit or find_scale(entry), 0 if _has_explicit_unit(heading) else 2)
    return replace(header, matches=matches)


def find_scale(cells: Sequence[Cell]) -> str | None:
    """Return the first temperature scale that fills one of `cells`. A bare K could be a thermocouple's type."""
    texts = map(text_of, cells)
    return next((scale for text in texts if known_unit(text) and (scale := find_temperature_scale(text))), None)


def _has_explicit_unit(heading: str) -> bool:
    return heading[-1] in ")]}" or bool(find_temperature_scale(heading))


def _is_counter(cells: list[Cell]) -> bool:
    texts = [text for text in map(text_of, cells) if text.isdecimal()]
    return len(texts) > 2 and texts[0] in ("0", "1", "01") and all(int(b) - int(a) == 1 for a, b in pairwise(texts))


def _read_channel_list(header: Header) -> dict[int, list[Cell]]:
    """For columns headed CH1 and the like, return the other cells of the preamble's rows that start with that channel.

    The channel's name comes first, if the list's own header says which cell that is.
    """

    def normalize_channel(label: str) -> str:
        return re.sub(r"(?<!\d)0+(?=\d)", "", fold(label))

    labels = enumerate(split_unit(text_of(cell))[0] for cell in header.cells)
    indices = {normalize_channel(label): index for index, label in labels if NUMBERED_CHANNEL.fullmatch(label)}
    entries: dict[int, list[Cell]] = {}
    name_index = 0
    preamble = takewhile(lambda row: row[0] < header.number, header.sheet.rows()) if indices else ()
    for first, *cells in (cells for _, cells in preamble if len(cells) > 1):
        if (channel := normalize_channel(text_of(first))) in indices:
            entries.setdefault(indices[channel], []).extend([*cells[name_index:], *cells[:name_index]])
        else:
            name_index = next((i for i, cell in enumerate(cells) if NAME_LABEL.fullmatch(text_of(cell)[:30])), 0)
    return entries


def select_columns(table: Table, *, unique: bool) -> list[Column]:
    """Return the best column for each name and quantity, or without `unique` all of them."""
    statistics, matches = _find_statistics(table), table.header.matches
    groups: dict[tuple[str, str], list[Column]] = defaultdict(list)
    for index, name in table.numeric.items():
        unit = table.units.get(index)
        groups[name, _get_quantity(unit)].append(Column(name, text_of(table.header.cells[index]), unit, (index,)))
    selected = []
    for (name, quantity), columns in groups.items():
        indices = [column.indices[0] for column in columns]
        is_range = sorted(str(statistics[i]) for i in indices) == ["max", "min"] and columns[0].unit == columns[1].unit
        ranks = {
            i: (matches[i].doubt, _STATISTIC_RANKS[statistics[i]]) for i in indices if statistics[i] in _STATISTIC_RANKS
        }
        is_secondary = (
            quantity not in ("temperature", "power") and {(name, "temperature"), (name, "power")} & groups.keys()
        )
        if unique and is_secondary:
            continue
        if is_range:
            columns = [columns[0]._replace(indices=tuple(indices))]
        elif unique and ranks:
            columns = [column for column in columns if ranks.get(column.indices[0]) == min(ranks.values())]
        elif unique:  # a lone "T1_Max" is not a reading of T1, but a column headed T1 is, whatever a row below says
            columns = [column for column in columns if not matches[column.indices[0]].statistic]
        if unique and len(columns) > 1:
            raise table.header.build_duplicate_error(columns[0].indices[0], columns[1].indices[0])
        selected += columns
    return sorted(selected, key=lambda column: column.indices)


def _get_quantity(unit: str | None) -> str:
    """Return "temperature", which is the default, "power", or else the unit's symbol."""
    symbol = known_unit(unit or "")
    if symbol is None or symbol in SYMBOLS:
        return "temperature"
    return "power" if symbol in POWERS else symbol


def _find_statistics(table: Table) -> dict[int, str | None]:
    """Return each column's statistic, from its heading or else from a row that consists mostly of statistics."""
    statistics = {index: table.header.matches[index].statistic for index in table.numeric}
    for cells in get_metadata_rows(table):
        in_row = {index: find_statistic(text_of(get_cell(cells, index))) for index in table.numeric}
        if 2 * sum(map(bool, in_row.values())) > len(in_row):
            return {index: statistics[index] or in_row[index] for index in table.numeric}
    return statistics


def find_unit_columns(table: Table, columns: Sequence[Column]) -> dict[int, int]:
    """Map each column with no unit to the column of units that follows it, or to the table's only one, by index."""
    units = {}
    for index, heading in enumerate(map(text_of, table.header.cells)):
        texts = [text_of(get_cell(cells, index)) for _, cells in table.sample[:3]]
        if index not in table.numeric and texts and all(map(known_unit, texts)):
            is_unambiguous = len(texts[0]) > 1 or texts[0] in "CF"  # a bare K is more often a thermocouple's type
            if UNITS_LABEL.match(heading) or (is_unambiguous and not heading):
                units[index] = known_unit(texts[0])
    bare = [column.indices for column in columns if not column.unit]
    if len(units) == 1 and not any(column.unit in SYMBOLS for column in columns):
        ((index, unit),) = units.items()
        if unit in SYMBOLS and UNITS_LABEL.fullmatch(text_of(table.header.cells[index])):
            return {indices[0]: index for indices in bare}
    return {indices[0]: indices[-1] + 1 for indices in bare if indices[-1] + 1 in units}


def read_column_unit(
    table: Table, index: int, cells: Mapping[int, Sequence[Cell]], row_numbers: np.ndarray
) -> str | None:
    """Return the one unit in the column of units at `index`."""
    first, *others = [cell for cell in dict.fromkeys(cells[index]) if known_unit(text_of(cell))] or [""]
    for other in others:
        if known_unit(text_of(other)) != known_unit(text_of(first)):
            raise InputError(
                f"{table.sheet.place(row_numbers[cells[index].index(other)])}: the unit in column {index + 1} changes "
                f"from {first} to {other}. Use one unit for the whole column."
            )
    return known_unit(text_of(first))
