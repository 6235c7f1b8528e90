"""Convert columns of cells to numbers: the one rule for separators, and for units written in cells."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from pimcqr.errors import Problems
from pimcqr.io.tables.cells import Number, is_word, number_in, text_of
from pimcqr.io.tables.sheet import Cell, Sheet
from pimcqr.io.tables.unit_names import rescaled
from pimcqr.units import SYMBOLS

_MAX_ERRORS = 60


class NumberParser:
    """Parse the columns of one table, which are identified by any key.

    `1,234` and `1.234` are ambiguous. The decimal mark is that of the unambiguous numbers in the same column, or else
    in the whole table. If there are none, it is the point, or either mark where semicolons delimit the cells.
    A log's temperatures are never in the thousands, so they are unambiguous, except for codes such as -9,999.
    """

    def __init__(self, sheet: Sheet, names: Mapping[Any, str], units: Mapping[Any, str], is_log: bool = False) -> None:
        self.sheet, self.names, self.is_log = sheet, dict(names), is_log
        self.units = dict(units)  # a column with no unit takes that of its first cell with one
        self.errors: list[tuple[int, str]] = []  # row numbers and messages
        self.words: dict[Any, list[tuple[int, str]]] = defaultdict(list)  # row numbers and texts that are no number
        self._cell_units: dict[Hashable, set[str | None]] = {key: set() for key in names if key not in units}
        self._column_marks: dict[Hashable, set[str]] = defaultdict(set)
        self._table_marks: set[str] = set()
        self._temperature_marks: set[str] = set()
        self._has_large_integers: set[Hashable] = set()

    def observe_cells(self, key: Hashable, cells: Iterable[Cell]) -> None:
        """Record the decimal marks in `cells`, as evidence for the columns that are parsed afterwards."""
        for number in filter(None, map(number_in, set(cells))):
            if not number.mark:
                if abs(number.value) >= 100:
                    self._has_large_integers.add(key)
            elif number.if_grouped is None:
                self._column_marks[key].add(number.mark)
                self._table_marks.add(number.mark)
            elif self._is_temperature(key, number):
                self._temperature_marks.add(number.mark)

    def get_decimal_marks(self, key: Hashable) -> set[str]:
        """Return the decimal marks that apply to the column: one, unless the table shows neither or both."""
        return self._column_marks[key] or self._table_marks or self._temperature_marks

    def parse_columns(
        self, row_numbers: Sequence[int] | np.ndarray, columns: Mapping[Any, Sequence[Cell]]
    ) -> list[np.ndarray]:
        """Return each of `columns` in its unit, with NaN for a cell that is null or listed in `words` or `errors`."""
        plain = {key: self._parse_plain_cells(key, cells) for key, cells in columns.items()}
        for key, values in plain.items():
            if values is None:
                self.observe_cells(key, columns[key])
        return [
            self._parse_cells(key, row_numbers, columns[key]) if values is None else values
            for key, values in plain.items()
        ]

    def raise_errors(self) -> None:
        """Raise an InputError for `errors`, in row order, and for bare numbers among cells that have units."""
        errors = sorted(self.errors, key=lambda error: error[0])
        problems = Problems(f"{self.sheet.place(row)}: {message}" for row, message in errors)
        for key, units in self._cell_units.items():
            if None in units and len(units) > (2 if self.is_log else 1):
                mixture = " and ".join(sorted(filter(None, units), key=str.casefold))
                problems.add(
                    f"{self.sheet.source}: column {self.names[key]} mixes {mixture} and no unit. "
                    "Give each number its unit, or name one in the heading."
                )
        problems.raise_any()

    def record_bare_numbers(self, key: Hashable) -> None:
        """Record that the column has numbers with no unit that were not passed to `parse_columns`."""
        self._cell_units.get(key, set()).add(None)

    def _parse_plain_cells(self, key: Hashable, cells: Sequence[Any]) -> np.ndarray | None:
        """Return None unless every cell is a bare number with the decimal mark that its column is known to have."""
        if self.is_log and all(isinstance(cell, float) for cell in cells):
            self.record_bare_numbers(key)
            return np.array(cells, float)
        marks = self.get_decimal_marks(key)
        with suppress(ValueError, TypeError):
            text = "\0".join(cells)
            if self.is_log and len(marks) < 2 and not any(each in text for each in {".", ",", "_"} - marks):
                values = np.fromiter((float(cell.replace(",", ".")) for cell in cells), float, len(cells))
                self.record_bare_numbers(key)
                return values
        return None

    def _parse_cells(self, key: Hashable, row_numbers: Sequence[int] | np.ndarray, cells: Sequence[Cell]) -> np.ndarray:
        values = dict.fromkeys(cells, math.nan)
        for cell in values:
            try:
                if number := number_in(cell):
                    values[cell] = self._convert_unit(key, self._resolve_separator(key, number, cell), number.unit)
                elif len(self.words[key]) < _MAX_ERRORS and is_word(cell):
                    self.words[key].append((row_numbers[cells.index(cell)], text_of(cell)))
            except ValueError as error:
                if len(self.errors) < _MAX_ERRORS:
                    self.errors.append((row_numbers[cells.index(cell)], f"{self.names[key]} {error}"))
        return np.fromiter(map(values.__getitem__, cells), float, len(cells))

    def _is_temperature(self, key: Hashable, number: Number) -> bool:
        is_error_code = abs(number.if_grouped or 0) in (7999, 9999) and self.get_decimal_marks(key)
        return self.is_log and not is_error_code and (number.unit or self.units.get(key)) in (None, *SYMBOLS)

    def _resolve_separator(self, key: Hashable, number: Number, cell: Cell) -> float:
        if number.if_grouped is None or self._is_temperature(key, number):
            return number.value
        marks, delimiter = self.get_decimal_marks(key), self.sheet.delimiter
        if len(marks) == 1:
            return number.value if number.mark in marks else number.if_grouped
        is_default_mark = number.mark == "." or delimiter == ";"
        # After 600, a spreadsheet in a decimal-comma locale may write 1.200.
        may_be_grouped = delimiter in (";", "\t") and key in self._has_large_integers
        if not marks and is_default_mark and not may_be_grouped:
            return number.value
        raise ValueError(
            f"is {cell!r}, where the separator could mark decimals or thousands. Use one decimal mark in the whole "
            "table, and no thousands separators."
        )

    def _convert_unit(self, key: Hashable, value: float, unit: str | None) -> float:
        if key in self._cell_units and (value or not self.is_log):
            self._cell_units[key].add(unit)
        converted = rescaled(value, unit, self.units.setdefault(key, unit)) if unit else value
        if converted is None:
            raise ValueError(
                f"is in {unit} here but in {self.units[key]} above, so the column mixes {unit} and {self.units[key]}. "
                "Use one unit for all of it."
            )
        return converted
