"""Read logs that have a row for each reading: a time, a channel, a value and optionally a unit."""

from array import array
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pimcqr.io.readings.log.columns import Column, split_unit
from pimcqr.io.readings.log.rows import read_rows_below
from pimcqr.io.readings.log.scanning import Scan
from pimcqr.io.readings.log.times import Times, find_time_columns
from pimcqr.io.tables.cells import is_word, number_in, text_of
from pimcqr.io.tables.header import Header
from pimcqr.io.tables.limits import MAX_CELLS, MAX_COLUMNS, refuse_above
from pimcqr.io.tables.names import Match, Names
from pimcqr.io.tables.numbers import NumberParser
from pimcqr.io.tables.sheet import Cell, get_cell
from pimcqr.io.tables.unit_names import POWERS, known_unit
from pimcqr.io.tables.vocabulary import CHANNEL, COUNTER, UNITS_LABEL, VALUE
from pimcqr.units import SYMBOLS

_MAX_VARYING_COLUMNS = 3  # a table with more has a column for each channel, unless its rows cycle through channels


class LongForm(NamedTuple):
    header: Header  # whose only match is the column of values
    value_index: int
    channel_index: int
    unit_index: int | None
    match_count: int  # of the requested names, in the first rows
    unused: list[str]  # the headings of other numeric columns that vary, such as a quality code


def find_long_form(header: Header, names: Names | None) -> LongForm | None:
    """Return None unless one column names channels, and one other holds their values."""
    if len(header.cells) >= 100:
        return None
    rows = [cells for _, cells in read_rows_below(header)]
    time_indices = find_time_columns(replace(header, matches={}), [], rows).indices
    times = [tuple(get_cell(cells, index) for index in time_indices) for cells in rows]
    headings = {index: text_of(cell) for index, cell in enumerate(header.cells) if index not in time_indices}
    labels = {index: split_unit(heading)[0] for index, heading in headings.items()}
    texts = {index: [text_of(get_cell(cells, index)) for cells in rows] for index in headings}
    numeric = [index for index in headings if 2 * sum(map(bool, map(number_in, texts[index]))) >= len(rows)]

    def score_channel_column(index: int) -> float:
        has_channel_heading = bool(CHANNEL.fullmatch(labels[index]))
        if index in numeric and not has_channel_heading:
            return 0
        if names:  # a file sorted by channel may start with many rows of one that is not requested
            return len({match.name for match in map(names.match, set(texts[index])) if match}) + has_channel_heading / 2
        reading_count = len(set(zip(times, texts[index], strict=True)))
        shares_times = time_indices and len(set(times)) <= len(times) / 2 < reading_count
        return len(set(texts[index])) if shares_times or has_channel_heading else 0

    channel = max(headings, key=score_channel_column, default=None)
    if channel is None or not score_channel_column(channel):
        return None
    match_count, channels = int(score_channel_column(channel)), texts.pop(channel)
    if not time_indices and len(set(channels)) == len(rows):
        return None
    candidates = [index for index in numeric if index != channel and not COUNTER.fullmatch(labels[index])]
    by_label = [index for index in candidates or texts if VALUE.fullmatch(labels[index])]
    by_unit = [index for index in candidates if split_unit(headings[index])[1] in SYMBOLS]
    is_cyclic = 2 * len(set(channels)) <= len(rows) and 2 * sum(a != b for a, b in pairwise(channels)) > len(rows)
    value = next(
        (indices[0] for indices in (candidates, by_label, by_unit if is_cyclic else []) if len(indices) == 1), None
    )
    varying = [index for index in candidates if index != value and len(set(texts[index])) > 1]
    if value is None or (len(candidates) > _MAX_VARYING_COLUMNS and not is_cyclic):
        return None
    del texts[value]
    units = [
        i for i in texts if UNITS_LABEL.match(labels[i]) or 2 * sum(map(bool, map(known_unit, texts[i]))) > len(rows)
    ]
    unused = [headings[index] for index in varying]
    header = replace(header, matches={value: Match(headings[value] or "value", split_unit(headings[value])[1], 0)})
    return LongForm(header, value, channel, next(iter(units), None), match_count, unused)


def parse_channels(
    form: LongForm, scan: Scan, names: Names | None, parser: NumberParser
) -> tuple[list[Column], np.ndarray, np.ndarray, list[str]]:
    """Return the channels as columns, each row's column index (or −1) and value, and the channels not requested."""
    units = scan.cells.get(form.unit_index, [""] * len(scan.row_numbers))  # type: ignore[arg-type]
    groups: dict[tuple[Cell, Cell], array] = defaultdict(lambda: array("q"))
    for row, key in enumerate(zip(scan.cells[form.channel_index], units, strict=True)):
        groups[key].append(row)
    refuse_above(MAX_COLUMNS, len(groups), "channels", parser.sheet.source)
    columns: dict[tuple[str, bool], Column] = {}  # a temperature and a power may share a name
    column_indices, values = np.full(len(units), -1), np.full(len(units), np.nan)
    ignored: dict[str, None] = {}
    pending = []  # parsed once every channel has shown its decimal mark
    for (channel, unit_cell), rows in groups.items():
        heading, cells = text_of(channel), [scan.cells[form.value_index][row] for row in rows]
        match = names.match(heading) if names else Match(*split_unit(heading), 0)
        if not match or match.statistic in ("min", "max") or (not names and all(map(is_word, cells))):
            ignored[heading] = None
            continue
        cell_unit = next((number.unit for number in map(number_in, cells) if number), None)
        unit = known_unit(text_of(unit_cell)) or match.unit or text_of(unit_cell) or parser.units.get(form.value_index)
        key = match.name, (cell_unit or unit) in POWERS
        column = columns.setdefault(key, Column(match.name, heading, unit, (len(columns),)))
        parser.names[key] = match.name
        columns[key], column_indices[rows] = column._replace(unit=column.unit or unit), column.indices[0]
        if symbol := known_unit(unit or ""):
            parser.units.setdefault(key, symbol)
            if symbol != parser.units[key]:  # the parser converts, or rejects, a unit that is written in the cell
                cells = [f"{text_of(cell)} {symbol}" if number_in(cell) and not cell_unit else cell for cell in cells]
        parser.observe_cells(key, cells[:1000])
        pending.append((key, rows, cells))
    for key, rows, cells in pending:
        (values[rows],) = parser.parse_columns(scan.row_numbers[rows], {key: cells})
        columns[key] = columns[key]._replace(unit=parser.units.get(key) or columns[key].unit)
    return list(columns.values()), column_indices, values, list(ignored)


def pivot_readings(
    column_indices: np.ndarray, values: np.ndarray, times: Times | None, source: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix `[scans, columns]` of `values`, and the index of each scan's first reading."""
    seconds = np.zeros(len(values)) if times is None else times.seconds
    rows = np.flatnonzero(column_indices >= 0)
    rows = rows[np.argsort(seconds[rows], kind="stable")]
    scans = _assign_scans(column_indices[rows], seconds[rows])
    shape = scans[-1] + 1, column_indices.max() + 1
    refuse_above(MAX_CELLS, shape[0] * shape[1], "cells", source)
    matrix = np.full(shape, np.nan)
    matrix[scans, column_indices[rows]] = values[rows]
    return matrix, rows[np.flatnonzero(np.diff(scans, prepend=-1))]


def _assign_scans(columns: np.ndarray, seconds: np.ndarray) -> Sequence[int]:
    """Return each reading's scan index. A scan ends when a channel repeats, or after a gap of half the scan period."""
    order = np.argsort(columns, kind="stable")
    periods = np.diff(seconds[order])[np.diff(columns[order]) == 0]
    max_gap = float(np.median(periods)) / 2 if len(periods) else np.inf
    scans, scan_index, previous_time = [], -1, -np.inf
    scanned_columns: set[int] = set()
    for column, time in zip(columns.tolist(), seconds.tolist(), strict=True):
        if column in scanned_columns or time - previous_time > max_gap or scan_index < 0:
            scan_index, scanned_columns = scan_index + 1, set()
        scanned_columns.add(column)
        scans.append(scan_index)
        previous_time = time
    return scans
