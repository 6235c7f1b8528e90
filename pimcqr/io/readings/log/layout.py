"""Find a log's header from the shape of the sheet, for when its headings are not known in advance."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from pimcqr.errors import InputError
from pimcqr.io.tables.cells import is_error_code, is_null, is_word, number_in, text_of
from pimcqr.io.tables.header import Header
from pimcqr.io.tables.limits import MAX_PREAMBLE_ROWS, MAX_SEARCHED_CELLS
from pimcqr.io.tables.sheet import Cell, Row, Sheet, get_cell, is_blank
from pimcqr.io.tables.timestamps import is_timestamp
from pimcqr.io.tables.unit_names import known_unit
from pimcqr.io.tables.vocabulary import MESSAGE, TIME, find_statistic

# The weight of a row, by its kind. A logger's settings also have numbers, but start with a label and have no time.
_LABELLED, _PLAIN, _TIMESTAMPED = 1, 4, 20
_CONCLUSIVE_WEIGHT = 200 * _TIMESTAMPED  # no list of settings is this long
_MAX_CANDIDATES = 100  # rows above the data among which the header is sought


@dataclass
class _Run:
    """Consecutive rows of numbers under one header."""

    candidates: list[Row]  # for the header
    first_cells: Sequence[Cell]
    weight: int
    row_count: int = 0
    number_count: int = 0


def is_labelled(cells: Sequence[Cell]) -> bool:
    """Return whether the row starts with a word."""
    first = cells[0]
    if not isinstance(first, str) or not first.lstrip(" \t#*[<'\"")[:1].isalpha():
        return False
    return not (is_null(first) or is_error_code(first) or is_timestamp(text_of(first)))


def has_timestamp(cells: Sequence[Cell]) -> bool:
    return any(isinstance(cell, str) and is_timestamp(text_of(cell)) for cell in cells)


def find_headers_by_shape(sheets: Sequence[Sheet]) -> list[Header]:
    """Return the header above the most numbers: for the best delimiter, or for each sheet, the largest first."""
    scored: list[tuple[int, Header]] = []
    for sheet in sheets:
        if sheet.delimiter == " " and any(len(header.cells) > 1 for _, header in scored):
            continue  # splitting at spaces separates a date from its time, and a heading from its unit
        try:
            scored += _score_sheet(sheet)
        except InputError:
            if not sheet.delimiter:  # quotes can be unbalanced under the wrong delimiter
                raise
    scored.sort(key=lambda item: -item[0])
    return [header for _, header in (scored[:1] if scored and sheets[0].delimiter else scored)]


def _score_sheet(sheet: Sheet) -> list[tuple[int, Header]]:
    runs = [(run, row) for run in _find_runs(sheet) if (row := _select_header(run, sheet.delimiter))]
    if not runs:
        return []
    best, (_, cells) = max(runs, key=lambda item: item[0].number_count * item[0].weight)
    row_number = next(row[0] for _, row in runs if row[1] == cells)  # concatenated files repeat the header
    # Commas in a file with tabs or semicolons are decimal marks, however well they happen to align.
    lines = ["".join(map(str, row)) for row in (cells, best.first_cells)]
    splits_numbers = sheet.delimiter == "," and any(all(other in line for line in lines) for other in "\t;")
    return [(0 if splits_numbers else best.number_count * best.weight, Header(sheet, row_number, cells))]


def _find_runs(sheet: Sheet) -> Iterator[_Run]:
    run, cell_count = None, 0
    text_rows: list[Row] = []  # since the last row of numbers
    for row_number, cells in islice(sheet.read_nonblank_rows(), MAX_PREAMBLE_ROWS):
        cell_count += len(cells)
        if cell_count > MAX_SEARCHED_CELLS or (run and run.row_count * run.weight >= _CONCLUSIVE_WEIGHT):
            break
        numeric = [index for index, cell in enumerate(cells) if number_in(cell)]
        weight = _LABELLED if is_labelled(cells) else _TIMESTAMPED if has_timestamp(cells) else _PLAIN
        is_aligned = run is not None and len(cells) == len(run.first_cells)
        if run and is_aligned and not numeric and has_timestamp(cells) and has_timestamp(run.first_cells):
            continue  # an event, or a scan that failed
        if not numeric or (weight == _LABELLED and not _is_mostly_numeric(cells) and not has_timestamp(cells[1:])):
            text_rows.append((row_number, cells))
            continue
        counts = (sum(not is_blank(get_cell(above, i)) for i in numeric) for _, above in text_rows[-_MAX_CANDIDATES:])
        has_header = any(count > len(numeric) / 2 and (count > 1 or len(cells) < 3) for count in counts)
        follows_settings = run is not None and run.weight == _LABELLED < weight
        if not run or has_header or follows_settings:
            if run:
                yield run
            # Settings are between the header and the data as often as above both.
            settings: list[Row] = run.candidates if run and follows_settings else []
            run = _Run([*settings, *text_rows][-_MAX_CANDIDATES:], cells, weight)
        elif run.weight == _LABELLED:
            run.candidates += text_rows
        may_number_channels = weight == _LABELLED and not any("." in text_of(cell) for cell in cells[1:])
        if may_number_channels and len(run.candidates) < 2 * _MAX_CANDIDATES:
            run.candidates.append((row_number, cells))
        text_rows = []
        run.row_count += 1
        run.number_count += len(numeric)
    if run:
        yield run


def _is_mostly_numeric(cells: Sequence[Cell]) -> bool:
    return sum(map(bool, map(number_in, cells[1:]))) >= sum(map(is_word, cells[1:]))


def _select_header(run: _Run, delimiter: str | None) -> Row | None:
    """Return the candidate that best distinguishes the run's numeric columns."""
    numeric = [index for index, cell in enumerate(run.first_cells) if number_in(cell)]
    last_headings = (text_of(get_cell(cells, numeric[-1]))[:30] for _, cells in run.candidates)
    if len(numeric) > 1 and any(map(MESSAGE.fullmatch, last_headings)):
        numeric.pop()  # a count of messages is not a channel, and has no entry in the row of channel tags
    column_count = max(index for index, cell in enumerate(run.first_cells) if not is_blank(cell)) + 1

    def score_row(row: Row) -> tuple[float, ...]:
        row_number, cells = row
        texts = {text_of(get_cell(cells, index)) for index in numeric} - {""}
        names = [text for text in texts if not (known_unit(text) or find_statistic(text) or is_timestamp(text))]
        has_time_heading = any(TIME.search(text_of(cell)[:50]) for cell in cells[:3])
        name_score = sum(0.4 if number_in(name) else 1.0 for name in names)
        return round(name_score, 1), has_time_heading, -sum(text.count(" ") > 1 for text in texts), row_number

    def can_be_header(cells: Sequence[Cell]) -> bool:
        if cells is run.first_cells or (delimiter and len(cells) < column_count):
            return False
        if run.weight == _LABELLED and len(cells) > 1 and _is_mostly_numeric(cells):
            return False
        return delimiter != " " or len(cells) == len(run.first_cells)

    best = max((row for row in run.candidates if can_be_header(row[1])), key=score_row, default=None)
    return best if best and score_row(best)[0] > 0 else None
