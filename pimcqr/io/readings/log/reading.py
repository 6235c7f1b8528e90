"""Read a file as a `Log`."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from pimcqr.errors import InputError
from pimcqr.io.readings.log.columns import Column, find_scale, find_unit_columns, read_column_unit, select_columns
from pimcqr.io.readings.log.finding import (
    Layout,
    build_missing_channels_error,
    find_all_layouts,
    find_named_layouts,
    get_header,
)
from pimcqr.io.readings.log.joining import Part, joined
from pimcqr.io.readings.log.long_form import LongForm, parse_channels, pivot_readings
from pimcqr.io.readings.log.record import Log, blank_codes, with_gaps_named
from pimcqr.io.readings.log.rows import MAX_SETTINGS, RowFilter, find_settings, get_metadata_rows
from pimcqr.io.readings.log.scanning import Scan, Scanner
from pimcqr.io.readings.log.times import Times, find_time_columns, read_times
from pimcqr.io.tables.annotations import find_stated_scales
from pimcqr.io.tables.cells import number_in, text_of
from pimcqr.io.tables.formats import open_sheets
from pimcqr.io.tables.frames import without_scratch
from pimcqr.io.tables.header import Header, find_headers
from pimcqr.io.tables.names import Names, fold
from pimcqr.io.tables.numbers import NumberParser
from pimcqr.io.tables.sheet import get_cell
from pimcqr.io.tables.table import Table
from pimcqr.io.tables.unit_names import known_unit
from pimcqr.listing import listed
from pimcqr.units import SYMBOLS


def read_log(path: Path | str, names: Mapping[str, str | None] | Iterable[str] | None = None) -> Log:
    """Read every numeric column, or else those of `names` that the file has, in the file's order.

    A mapping gives each name's heading in the file, or None. Where the file has no such heading, the name is tried.
    """
    requested = None if names is None else _build_names(names if isinstance(names, Mapping) else dict.fromkeys(names))
    sheets = open_sheets(Path(path), requested.headings if requested else (), keyed=True)
    layouts, warnings = (find_named_layouts(sheets, requested), []) if requested else find_all_layouts(sheets)
    parts = [_SheetReader(layout, requested).read() for layout in layouts]
    log, times = parts[0] if len(parts) == 1 else joined(parts, list(map(get_header, layouts)), str(path))
    warnings += [*log.warnings, *(times.warnings if times else [])]
    log = replace(log, source=without_scratch(log.source), warnings=list(map(without_scratch, warnings)))
    return with_gaps_named(replace(log, times=times.seconds if times else None))


def names_any(path: Path, names: Mapping[str, str | None]) -> bool:
    """Return whether the file's first rows have any of `names`, other than one that is a number."""
    requested = _build_names(names)
    headers = find_headers(open_sheets(path, requested.headings, keyed=True), requested)
    return any(not number_in(header.cells[index]) for header in headers for index in header.matches)


def _build_names(channels: Mapping[str, str | None]) -> Names:
    """A channel that several names share, as the inputs of two loggers do, is an alias of none of them."""
    counts = Counter(channels.values())
    aliases = {channel: name for name, channel in channels.items() if channel and counts[channel] == 1}
    return Names(list(channels), aliases=aliases)


class _SheetReader:
    """Read the log on one sheet. With no `names`, text among the readings is a warning and not an error."""

    def __init__(self, layout: Layout, names: Names | None) -> None:
        header = get_header(layout)
        self.layout, self.names, self.source = layout, names, header.sheet.source
        self.table = table = Table(header, header.found, find_settings(header))
        for _, cells in reversed(table.preamble[-MAX_SETTINGS:]):  # a row of scales, with any label
            if len(cells) > max(table.numeric):
                table.units = {i: scale for i in table.numeric if (scale := find_scale([cells[i]]))} | table.units
        units = {index: unit for index, unit in table.units.items() if known_unit(unit)}
        self.parser = NumberParser(header.sheet, table.numeric, units, is_log=True)
        header_names = Names([], aliases={text_of(header.cells[index]): name for index, name in table.numeric.items()})
        self.row_filter = RowFilter(table, Names([]) if isinstance(layout, LongForm) else names or header_names)
        self.time_columns = find_time_columns(header, get_metadata_rows(table), [cells for _, cells in table.sample])
        self.modes: dict[int, str] = {}

    def read(self) -> Part:
        return self._read_long(self.layout) if isinstance(self.layout, LongForm) else self._read_wide(self.layout)

    def _build_log(self, columns: list[Column], scan: Scan, ignored: list[str]) -> Log:
        warnings = scan.warnings + self._check_numbers()
        last_comments = [*self.table.comments, *self.row_filter.footer][-5:]
        stated = frozenset().union(*(find_stated_scales(row[1]) for row in self.table.preamble[:200] + last_comments))
        if not self.names and len(stated) == 1 and not any(column.unit in SYMBOLS for column in columns):
            columns = [column._replace(unit=column.unit or min(stated)) for column in columns]
        units = [known_unit(column.unit or "") for column in columns]
        unknown = listed((f"{c.name} ({c.unit})" for c in columns if c.unit and not known_unit(c.unit)), 3)
        if unknown and self.names:
            warnings.append(f"{self.source}: the text in brackets is no known unit, and is ignored: {unknown}.")
        blank_codes(scan.values, units)
        return Log(
            source=self.source,
            headings=[column.heading for column in columns],
            names=[column.name for column in columns],
            units=units,
            titles=[column.title for column in columns],
            values=scan.values,
            rows=scan.row_numbers,
            times=None,
            warnings=warnings,
            stated_units=stated,
            ignored=ignored,
            modes=self.modes,
        )

    def _scan(self, numeric_indices: list[int], text_indices: Iterable[int]) -> tuple[Scan, Times | None]:
        text_indices = list(dict.fromkeys([*self.time_columns.indices, *text_indices]))
        scan = Scanner(self.row_filter, self.parser, numeric_indices, text_indices).scan()
        if isinstance(self.layout, LongForm):  # the values show the decimal mark of the times
            cells = scan.cells[self.layout.value_index][:1000]
            self.parser.observe_cells(None, (cell for cell in cells if (n := number_in(cell)) and not n.if_grouped))
        return scan, read_times(self.time_columns, scan.cells, scan.row_numbers, self.table.header, self.parser)

    def _read_wide(self, header: Header) -> Part:
        self._check_not_transposed()
        columns = select_columns(self.table, unique=bool(self.names))
        if not columns:
            raise build_missing_channels_error(header, self.row_filter.names)
        indices = [column.indices[0] for column in columns] + [i for column in columns for i in column.indices[1:]]
        unit_columns = find_unit_columns(self.table, columns)
        mode_indices = [index for index, label in header.extras.items() if self.names and fold(label) == "mode"][:1]
        scan, times = self._scan(indices, [*unit_columns.values(), *mode_indices])
        for index in mode_indices:
            self.modes = dict(zip(scan.row_numbers.tolist(), map(text_of, scan.cells[index]), strict=True))
        units = {i: read_column_unit(self.table, j, scan.cells, scan.row_numbers) for i, j in unit_columns.items()}
        units |= self.parser.units
        columns = [column._replace(unit=units.get(column.indices[0], column.unit)) for column in columns]
        if len(indices) > len(columns):
            blank_codes(scan.values, [units.get(index) for index in indices])  # the midpoint of two codes is no code
            is_range = [len(column.indices) > 1 for column in columns]
            values, upper_values = np.hsplit(scan.values, [len(columns)])
            values[:, is_range] = (values[:, is_range] + upper_values) / 2
            scan = scan._replace(values=values.copy())
        used = {*self.time_columns.indices, *indices}
        ignored = [text for index, text in enumerate(map(text_of, header.cells)) if text and index not in used]
        return self._build_log(columns, scan, ignored), times

    def _read_long(self, form: LongForm) -> Part:
        unit_indices = [] if form.unit_index is None else [form.unit_index]
        scan, times = self._scan([], [form.channel_index, form.value_index, *unit_indices])
        columns, column_indices, values, ignored = parse_channels(form, scan, self.names, self.parser)
        if not columns:
            raise build_missing_channels_error(form.header, self.names or Names([]), ignored)
        matrix, first_rows = pivot_readings(column_indices, values, times, self.source)
        if form.unused:
            heading = self.table.numeric[form.value_index]
            scan.warnings.append(
                f"{self.source}: the readings are taken from {heading!r}, and not from {listed(form.unused)}."
            )
        times = times._replace(seconds=times.seconds[first_rows]) if times else None
        return self._build_log(columns, Scan(scan.row_numbers[first_rows], matrix, {}, scan.warnings), ignored), times

    def _check_numbers(self) -> list[str]:
        """Raise an InputError for the cells that could not be parsed, or return a warning about them."""
        words = {self.parser.names[key]: entries for key, entries in self.parser.words.items() if entries}
        if self.names:
            remedy = "Write a number, or leave the cell empty if the reading is missing."
            self.parser.errors += [
                (row, f"{name} is {text[:80]!r}. {remedy}") for name in words for row, text in words[name]
            ]
        self.parser.raise_errors()
        examples = [f"{name} is {entries[0][1][:30]!r} in row {entries[0][0]}" for name, entries in words.items()]
        return [f"{self.source}: not a number, so missing: {listed(examples, 5)}."] if examples else []

    def _check_not_transposed(self) -> None:
        for _, cells in self.table.annotations:
            for index, name in self.table.numeric.items():
                if self.names and (below := self.names.match(get_cell(cells, index))) and below.name != name:
                    raise InputError(
                        f"{self.table.sheet.place(self.table.header.number)}: {name} and {below.name} are in one "
                        "column. Give each sensor a column and each steady state a row, or each reading a row of "
                        "time, channel and value."
                    )
