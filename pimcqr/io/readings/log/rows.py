"""Separate a log's rows of data from its settings, messages, summaries and footer."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from pimcqr.errors import InputError
from pimcqr.io.readings.log.layout import has_timestamp, is_labelled
from pimcqr.io.tables import annotations
from pimcqr.io.tables.cells import is_word, number_in, text_of
from pimcqr.io.tables.header import Header
from pimcqr.io.tables.names import Names
from pimcqr.io.tables.sheet import Cell, Row, get_cell, is_blank
from pimcqr.io.tables.table import Table
from pimcqr.io.tables.unit_names import known_unit
from pimcqr.io.tables.vocabulary import MESSAGE, SUMMARY, find_statistic
from pimcqr.units import SYMBOLS

MAX_SETTINGS = 500  # rows; a longer run of labelled rows is data
_MIN_SAMPLE_ROWS, _MAX_SAMPLE_CELLS = 40, 50_000
_SECTION_MARKER = re.compile(r"\W+(begin|end)_?[a-z]", re.IGNORECASE)  # Keyence: #BeginMark to #EndMark
_STARTS_WITH_DIGIT = re.compile(r"\W*\d")


def read_rows_below(header: Header) -> Iterator[Row]:
    """Yield the first non-blank rows below `header`."""
    row_count = max(_MIN_SAMPLE_ROWS, min(MAX_SETTINGS, _MAX_SAMPLE_CELLS // len(header.cells)))
    return islice(header.sheet.read_nonblank_rows(header.number), row_count)


def find_settings(header: Header) -> list[Row]:
    """Return the labelled rows between `header` and unlabelled data, if they can only be a logger's settings."""

    def has_reading(cells: Sequence[Cell]) -> bool:
        return any(number_in(get_cell(cells, index)) for index in header.matches)

    settings: list[Row] = []
    for row_number, cells in read_rows_below(header):
        if is_labelled(cells) and has_timestamp(cells[1:]) and has_reading(cells):
            return []
        if not is_labelled(cells) and not annotations.is_annotation(cells, header.positions):
            is_delimited = has_timestamp(cells) or (settings and not has_reading(settings[-1][1]))
            return settings if is_delimited and 0 not in header.matches else []
        settings.append((row_number, cells))
    return []


def get_metadata_rows(table: Table) -> list[Sequence[Cell]]:
    """Return the rows above and below the header, ending with the nearest to the data."""
    return [cells for _, cells in (*table.preamble[-MAX_SETTINGS:], *table.annotations)]


class RowFilter:
    """Select the rows of data, in one pass over the sheet."""

    def __init__(self, table: Table, names: Names) -> None:
        self.table, self.names, self.in_section = table, names, False
        self.footer: list[Row] = []  # provisional: these rows are reconsidered if more data follows them
        metadata_rows = get_metadata_rows(table)
        self._has_labels = not table.sample or is_labelled(table.sample[0][1])
        self._has_timestamps = not self._has_labels and has_timestamp(table.sample[0][1])
        self._setting_labels = {cells[0] for cells in metadata_rows if is_labelled(cells)}
        last_cells = (get_cell(cells, len(table.header.cells) - 1) for cells in (table.header.cells, *metadata_rows))
        self._has_message_column = any(MESSAGE.fullmatch(text_of(cell)[:30]) for cell in last_cells)

    def select_rows(self, rows: Iterable[Row]) -> Iterator[Row]:
        column_count = len(self.table.header.cells)
        for row_number, cells in self._exclude_footer(rows):
            if self._is_metadata(row_number, cells):
                self.table.comments.append((row_number, cells))
            elif self._has_message_column and not all(number_in(c) or is_blank(c) for c in cells[column_count:]):
                yield row_number, cells[:column_count]  # a message may extend over further cells
            else:
                yield row_number, cells

    def list_skipped_rows(self) -> list[int]:
        """Return the numbers of the skipped rows that a user could have expected to be data."""
        table = self.table
        above = [
            row_number
            for row_number, cells in table.preamble
            if len(cells) >= len(table.header.cells) > 1
            and not is_labelled(cells)
            and all(number_in(cells[index]) for index in table.numeric)
        ]
        below = [row_number for row_number, cells in table.annotations if not self._is_description(cells)]
        return [*above, *below, *(row_number for row_number, _ in (*table.comments, *self.footer))]

    def _exclude_footer(self, rows: Iterable[Row]) -> Iterator[Row]:
        """The table ends at a row with words or no cells for its readings, unless a later row has mostly numbers."""
        for row_number, cells in rows:
            if row_number <= self.table.header_end or all(map(is_blank, cells)):
                continue
            readings = [cells[index] for index in self.table.numeric if index < len(cells)]
            if self.footer:
                is_data = sum(map(bool, map(number_in, readings))) >= max(1, sum(map(is_word, readings)))
            else:
                is_complete = len(readings) == len(self.table.numeric)
                is_data = any(map(number_in, readings)) or (is_complete and not any(map(is_word, readings)))
            self.footer.append((row_number, cells))
            if is_data:
                yield from self.footer
                self.footer.clear()

    def _is_description(self, cells: Sequence[Cell]) -> bool:
        texts = [text for index in self.table.numeric if (text := text_of(get_cell(cells, index)))]
        if all(known_unit(text) or find_statistic(text) for text in texts) or annotations.is_units_label(cells[0]):
            return True
        return is_labelled(cells) and 0 not in self.table.numeric and not any(map(_STARTS_WITH_DIGIT.match, texts))

    def _is_metadata(self, row_number: int, cells: Sequence[Cell]) -> bool:
        if not (self.in_section or is_labelled(cells)) or cells in self.table.header_rows:
            return False
        self._check_second_header(row_number, cells)
        if marker := _SECTION_MARKER.match(str(cells[0])):
            self.in_section = marker[1].lower() == "begin"
        if marker or self.in_section or self._has_labels:
            return bool(marker or self.in_section)
        has_reading = any(number_in(get_cell(cells, index)) for index in self.table.numeric)
        if 0 in self.table.numeric:  # where a word could also be a corrupt reading
            return len(self.table.numeric) > 1 and (not has_reading or bool(SUMMARY.fullmatch(str(cells[0]))))
        is_untimed = self._has_timestamps and not has_timestamp(cells)
        return not has_reading or cells[0] in self._setting_labels or is_untimed

    def _check_second_header(self, row_number: int, cells: Sequence[Cell]) -> None:
        """Reject the header of a concatenated file whose columns have another order or other units."""
        table = self.table
        header = Header.of(table.sheet, (row_number, cells), self.names)
        units = {index: match.unit for index, match in header.matches.items() if match.unit}
        units |= {i: unit for i, unit in annotations.parse_units_row(cells, table.numeric).items() if unit in SYMBOLS}
        has_other_units = any(known_unit(unit) and table.units.get(i, unit) != unit for i, unit in units.items())
        has_other_order = len(cells) > max(table.numeric) and header.positions != table.header.positions
        if has_other_units or (has_other_order and len(header.found) > 1 and not self.in_section):
            raise InputError(
                f"{table.sheet.place(row_number)}: a second header, with other "
                f"{'units' if has_other_units else 'columns'} than the first. Save each part as a file of its own, "
                "or make their columns alike."
            )
