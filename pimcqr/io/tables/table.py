"""The one table type: a header, the rows around it, its columns' units, and its rows of data."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice, takewhile

from pimcqr.errors import InputError
from pimcqr.io.tables import annotations
from pimcqr.io.tables.header import Header
from pimcqr.io.tables.limits import MAX_CELLS, MAX_PREAMBLE_ROWS, refuse_above
from pimcqr.io.tables.sheet import Cell, Row, is_blank

_MAX_ANNOTATIONS = 10
_SAMPLE_ROW_COUNT = 20
_SPLIT_DECIMAL = re.compile(r"(?:^|,)[-+]?\d+,\d+(?:,|$)")


class Table:
    def __init__(self, header: Header, numbers: Collection[str], settings: Sequence[Row] = ()) -> None:
        """`numbers` names the numeric columns. `settings` are rows below the header that are known not to be data."""
        self.header, self.sheet = header, header.sheet
        self.numeric = {index: match.name for index, match in header.matches.items() if match.name in numbers}
        self.preamble = list(takewhile(lambda row: row[0] < header.number, self.sheet.read_nonblank_rows()))
        self.annotations = max(list(self._read_annotations()), list(settings), key=len)  # between header and data
        self.header_end = self.annotations[-1][0] if self.annotations else header.number
        self.units = self._find_units()  # by column index
        self.comments: list[Row] = []  # the rows skipped so far among the data
        # Concatenated files repeat everything that is above the data.
        self.header_rows = [header.cells, *(cells for _, cells in (*self.preamble[:50], *self.annotations))]
        self._row_count = 0
        self._rows_by_length: dict[int, Row] = {}

    @cached_property
    def sample(self) -> list[Row]:
        """The first rows of data, and perhaps a footer."""
        rows = self.sheet.read_nonblank_rows(self.header_end)
        return list(
            islice((row for row in rows if not annotations.is_comment(row[1], self.numeric)), _SAMPLE_ROW_COUNT)
        )

    def data_among(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Yield those of `rows` that are data. One from a text file may omit its last cells."""
        column_count = len(self.header.cells)
        for row_number, cells in rows:
            if row_number <= self.header_end or all(map(is_blank, cells)) or cells in self.header_rows:
                continue
            if annotations.is_comment(cells, self.numeric):
                self.comments.append((row_number, cells))
                continue
            self.count_rows((row_number, cells), 1)
            if not self.sheet.delimiter:
                cells = [*cells, *[""] * (column_count - len(cells))]
            elif not all(map(is_blank, cells[column_count:])) or (
                self.sheet.delimiter == " " and len(cells) != column_count
            ):
                raise self._build_alignment_error(row_number, cells)
            yield row_number, cells

    def count_rows(self, row: Row, row_count: int) -> None:
        """Record `row_count` rows of data that have as many cells as `row`."""
        self._row_count += row_count
        self._rows_by_length.setdefault(len(row[1]), row)
        refuse_above(MAX_CELLS, self._row_count * len(self.header.cells), "cells", self.sheet.source)

    def check_complete(self) -> None:
        """Run the checks that require all the rows to have been read."""
        if not self._row_count:
            raise InputError(f"{self.sheet.source}: no rows of data below the header. Add some, or export it again.")
        row_number, cells = self._rows_by_length[max(self._rows_by_length)]
        is_overlong = len(self._rows_by_length) > 1 and len(cells) > len(self.header.cells)
        if is_overlong and self.sheet.delimiter == "," and _SPLIT_DECIMAL.search(",".join(map(str, cells))):
            raise self._build_alignment_error(row_number, cells)  # a decimal comma displaced only empty cells

    def _build_alignment_error(self, row_number: int, cells: Sequence[Cell]) -> InputError:
        remedy = "Give every column a heading, and quote any cell that holds the delimiter."
        if self.sheet.delimiter == ",":
            remedy += " With decimal commas, separate the columns by semicolons or tabs."
        location = self.sheet.place(row_number)
        return InputError(f"{location}: {len(cells)} cells under a header of {len(self.header.cells)}. {remedy}")

    def _read_annotations(self) -> Iterator[Row]:
        count = 0
        for row_number, cells in self.sheet.read_nonblank_rows(self.header.number):
            if count < _MAX_ANNOTATIONS and annotations.is_annotation(cells, self.numeric):
                count += 1
                yield row_number, cells
            elif not annotations.is_comment(cells, self.numeric) or row_number > MAX_PREAMBLE_ROWS:
                return

    def _find_units(self) -> dict[int, str]:
        """Return the units from the header, or else from a row of units above or below it, or a description."""
        matches = self.header.matches
        units = {index: unit for index in self.numeric if (unit := matches[index].unit)}
        rows_above = [
            (row_number, cells)
            for row_number, cells in self.preamble
            if len(cells) > max(self.numeric, default=0)
            and (annotations.is_units_label(cells[0]) or row_number == self.header.number - 1)
        ]
        for row_number, cells in (*rows_above, *self.annotations):
            for index, unit in annotations.parse_units_row(cells, self.numeric).items():
                if index not in units or matches[index].doubt > 1:
                    units[index] = unit
                elif units[index] != unit:
                    raise InputError(
                        f"{self.sheet.place(row_number)}: {self.numeric[index]} is in {unit} here but in "
                        f"{units[index]} elsewhere in the header. Keep only the right unit."
                    )
        for _, cells in self.annotations:
            units = annotations.find_described_units(cells, self.numeric) | units
        return units
