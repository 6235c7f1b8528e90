"""Read a log's columns: by block where its rows are rectangular, and by row where they are not."""

import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from functools import lru_cache
from itertools import compress, islice, takewhile, zip_longest
from typing import NamedTuple

import numpy as np

from pimcqr.errors import InputError
from pimcqr.io.readings.log.layout import is_labelled
from pimcqr.io.readings.log.rows import RowFilter
from pimcqr.io.tables.cells import number_in, text_of
from pimcqr.io.tables.columnar import CELLS_PER_BATCH
from pimcqr.io.tables.numbers import NumberParser
from pimcqr.io.tables.sheet import Block, BlockSchema, Cell, Row, get_cell
from pimcqr.io.tables.vocabulary import SUMMARY, TOTAL, find_statistic
from pimcqr.listing import listed

_MAX_LABEL_COLUMNS = 3  # a summary's label is in one of the first columns that hold no reading
_LINE_WITH_LABEL = re.compile(r"\n[^\w\n]*[^\W\d]")


class _Label(IntEnum):
    NONE = 0
    CASE = 1
    STATISTIC = 2  # such as "max", which can also name a case
    SUMMARY = 3
    TOTAL = 4


class Scan(NamedTuple):
    row_numbers: np.ndarray
    values: np.ndarray  # [rows, numeric columns]
    cells: dict[int, Sequence[Cell]]  # by column index
    warnings: list[str]


class Scanner:
    """Read `numeric_indices` as numbers, with `parser`, and `text_indices` as they are written."""

    def __init__(
        self, row_filter: RowFilter, parser: NumberParser, numeric_indices: Sequence[int], text_indices: Sequence[int]
    ) -> None:
        self.row_filter, self.table, self.parser = row_filter, row_filter.table, parser
        self.numeric_indices, self.text_indices = numeric_indices, text_indices
        other_indices = sorted(set(range(len(self.table.header.cells))) - set(numeric_indices))
        self.label_indices = other_indices[:_MAX_LABEL_COLUMNS]

    def scan(self) -> Scan:
        row_numbers, values = array("q"), array("d")  # these grow in place, where concatenation would copy
        cells: dict[int, list[Cell]] = {index: [] for index in self.text_indices}
        labels = {index: array("b") for index in self.label_indices}
        for batch in self._read_batches():
            row_numbers.frombytes(batch.row_numbers.astype(np.int64).tobytes())
            values.frombytes(batch.values.ravel().view(np.uint8).data)
            for index, column in cells.items():
                column += _intern_cells(batch.cells[index])
            for index, kinds in labels.items():
                kinds.frombytes(_classify_labels(batch.cells[index]))
        self.table.check_complete()
        numbers, matrix = np.array(row_numbers), np.frombuffer(values).reshape(len(row_numbers), -1 if values else 0)
        is_summary = np.any([_find_summaries(np.array(kinds), matrix) for kinds in labels.values()], axis=0)
        skipped = self.row_filter.list_skipped_rows()
        if is_summary.any():
            skipped += numbers[is_summary].tolist()
            numbers, matrix = numbers[~is_summary], matrix[~is_summary]
            cells = {index: list(compress(column, ~is_summary)) for index, column in cells.items()}
        warning = f"{self.table.sheet.source}: skipped as remarks, settings or summaries: row "
        return Scan(numbers, matrix, dict(cells), [f"{warning}{listed(sorted(skipped), 10)}."] if skipped else [])

    def _read_batches(self) -> Iterator[Scan]:
        sheet, sample = self.table.sheet, self.table.sample
        for index in self.numeric_indices:
            self.parser.observe_cells(index, (get_cell(cells, index) for _, cells in sample))
        schema = self._build_schema()
        if not schema or not sheet.read_blocks:
            yield from self._parse_rows(sheet.rows())
            return
        yield from self._parse_rows(takewhile(lambda row: row[0] < sample[0][0], sheet.rows()))
        for block in sheet.read_blocks(sample[0][0], schema):
            batch = self._convert_block(block, schema)
            yield from [batch] if batch else self._parse_rows(block.rows)

    def _build_schema(self) -> BlockSchema | None:
        """Return None if no block could be read without examining its rows."""
        headings, numeric_indices = self.table.header.cells, self.numeric_indices
        column_count = len(self.table.sample[0][1]) if self.table.sample else 0
        # A repeated header that consists of numbers would be read as data.
        has_numeric_header = numeric_indices and all(number_in(headings[index]) for index in numeric_indices)
        text_indices = sorted({*self.text_indices, *self.label_indices, *range(len(headings), column_count)})
        if has_numeric_header or max([*numeric_indices, *text_indices]) >= column_count:
            return None
        return BlockSchema(column_count, numeric_indices, text_indices, self._get_decimal_marks)

    def _get_decimal_marks(self) -> set[str]:
        return set().union(*map(self.parser.get_decimal_marks, self.numeric_indices)) or {"."}

    def _convert_block(self, block: Block, schema: BlockSchema) -> Scan | None:
        """Return None if any row of `block` might not be data."""
        if block.columns is None or self.row_filter.in_section or self.row_filter.footer:
            return None
        first_row, row_count = self.table.sample[0], len(block.columns)
        cells = {index: block.columns[str(index)].to_pylist() for index in schema.text_indices}
        numeric = block.columns.select(list(map(str, self.numeric_indices))).combine_chunks().to_batches()
        values = np.asarray(numeric[0].to_tensor(null_to_nan=True)) if self.numeric_indices else np.empty(0)
        has_extra_cells = any(any(column) for index, column in cells.items() if index >= len(self.table.header.cells))
        if has_extra_cells or (self.numeric_indices and np.isnan(values).all(axis=1).any()):
            return None
        first_cells = cells.get(0, ())
        if not is_labelled(first_row[1]) and _has_labels(first_cells) and any(is_labelled([c]) for c in first_cells):
            return None
        self.table.count_rows(first_row, row_count)
        for index in self.numeric_indices:
            self.parser.record_bare_numbers(index)
        return Scan(block.first_row_number + np.arange(row_count), values, cells, [])

    def _parse_rows(self, rows: Iterable[Row]) -> Iterator[Scan]:
        column_count = len(self.table.header.cells)
        min_cell_count = max(self.numeric_indices or self.text_indices) + 1
        data = self.table.data_among(self.row_filter.select_rows(rows))
        while batch := list(islice(data, 1 + CELLS_PER_BATCH // column_count)):
            for row_number, cells in batch:
                if len(cells) < min_cell_count:
                    raise InputError(
                        f"{self.table.sheet.place(row_number)}: {len(cells)} cells under a header of {column_count}, "
                        "so the row is cut short or has lost a cell. Export the file again, or delete the row."
                    )
            row_numbers = [row_number for row_number, _ in batch]
            columns = list(zip_longest(*(cells[:column_count] for _, cells in batch), fillvalue=""))
            columns += [("",) * len(batch)] * (column_count - len(columns))
            values = self.parser.parse_columns(row_numbers, {index: columns[index] for index in self.numeric_indices})
            yield Scan(np.array(row_numbers), np.array(values).T, dict(enumerate(columns)), [])


def _intern_cells(cells: Sequence[Cell]) -> Iterable[Cell]:
    """Store a channel's name once, however many rows repeat it."""
    interned: dict[Cell, Cell] = {}
    return cells if len(set(cells[:1000])) == 1000 else map(interned.setdefault, cells, cells)


def _has_labels(cells: Sequence[Cell]) -> bool:
    return bool(_LINE_WITH_LABEL.search("\n" + "\n".join([cell for cell in cells if isinstance(cell, str)])))


def _classify_labels(cells: Sequence[Cell]) -> bytes:
    return bytes(map(_classify_label, cells)) if _has_labels(cells) else bytes(len(cells))


@lru_cache(maxsize=1000)
def _classify_label(cell: Cell) -> _Label:
    text = text_of(cell)[:50]
    if not SUMMARY.fullmatch(text):
        return _Label.CASE if text[:1].isalpha() else _Label.NONE
    if TOTAL.fullmatch(text):
        return _Label.TOTAL
    return _Label.STATISTIC if find_statistic(text) else _Label.SUMMARY


def _find_summaries(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return a mask of summary rows. Beside "nominal", "max" is a case unless it is within the range of those above."""
    is_summary, is_total = labels >= _Label.STATISTIC, labels == _Label.TOTAL
    case_indices = np.flatnonzero(labels == _Label.CASE)
    if is_summary.all():  # rows that are all called "min", "max" and the like are cases, but their total is not
        return is_total & ~is_total[0]
    if not len(case_indices) or not is_summary.any():
        return is_summary
    if not values.size:  # long form: each row is one reading, and its label is a channel's name
        return np.zeros_like(is_summary)
    end = case_indices[-1] + 1
    is_outside = (values[end:] < np.fmin.reduce(values[:end])) | (values[end:] > np.fmax.reduce(values[:end]))
    is_summary[:end] = False
    is_summary[end:] &= ~((labels[end:] == _Label.STATISTIC) & is_outside.any(axis=1))
    return is_summary | is_total
